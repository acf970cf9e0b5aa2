"""The live graphs of some shots in doubt, joined into one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

# native/question.h has the same numbers, and decoders/osd/inquiry.h says what each feature is.
NODE_FEATURES, HUB_FEATURES, MEMBER_FEATURES, MOST_CLASSES = 21, 6, 8, 8
_COLUMNS = {
    "features": NODE_FEATURES,
    "detector_features": HUB_FEATURES,
    "loop_features": HUB_FEATURES,
    "member_features": MEMBER_FEATURES,
    "gaps": MOST_CLASSES,
}
_FLOATS = {*_COLUMNS, "log_odds", "costs", "biases", "tie_weights", "happened", "stays", "leaves"}


@dataclass(frozen=True)
class TannerBatch:
    """Arrays or tensors, of float32 and int32. A node is a plausible component of an error.

    Lists lie end to end, beside the places where they start.
    """

    num_shots: int
    # By node.
    features: Any
    log_odds: Any  # propagation's posterior
    costs: Any  # given the other basis, but not its own detectors
    shots: Any
    # Detectors. A bias is (1 - odds) / (1 + odds) of all that is not live, negated if it fired.
    detector_features: Any
    biases: Any
    detector_starts: Any
    detector_nodes: Any
    node_detector_starts: Any
    node_detectors: Any
    edge_nodes: Any  # the node of each item of `node_detectors`
    # Loops: cheap sets of nodes that fire nothing.
    loop_features: Any
    loop_starts: Any
    loop_nodes: Any
    node_loop_starts: Any
    node_loops: Any
    # Ties, which join the two components of one error. Each is listed from both ends.
    partner_starts: Any
    partners: Any
    tie_weights: Any
    # The classes that the search found, and the nodes of their explanations.
    gaps: Any  # (shots, MOST_CLASSES): each one's cost over the first's, and huge where absent
    members: Any
    member_classes: Any  # places in the flattened `gaps`
    member_features: Any
    # Labels.
    true_classes: Any  # by shot; -1 if the search missed it
    happened: Any  # by node: 0 or 1, and -1 in a real shot
    # By member of the true class, if the errors are known, and else 0: 1 if it happened, and if
    # not, its share of the cluster in which the true errors differ from the explanation.
    stays: Any
    leaves: Any
    null_sizes: Any
    null_nodes: Any
    null_owners: Any

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray]) -> "TannerBatch":
        """From flat arrays, of which empty ones may be left out."""
        flat = {
            name: arrays.get(name, np.zeros(0, np.float32 if name in _FLOATS else np.int32))
            for name in _ARRAYS
        }
        shaped = {name: flat[name].reshape(-1, count) for name, count in _COLUMNS.items()}
        return cls(len(flat["true_classes"]), **flat | shaped)

    def map(self, convert: Callable[[Any], Any]) -> "TannerBatch":
        return TannerBatch(self.num_shots, *(convert(getattr(self, name)) for name in _ARRAYS))


_ARRAYS = [field.name for field in fields(TannerBatch)][1:]
