"""From a decoder's correction to error instructions that explain a shot and give its prediction."""

import numpy as np
from scipy import sparse

from smd.data.bits import Bits
from smd.decoders.model import DecoderModel
from smd.decoders.stages import Correction
from smd.graph.problem import product_mod_2, toggled


def errors_behind(
    model: DecoderModel, shots: Bits, flips: Bits, correction: Correction
) -> sparse.csr_array:
    """The correction, completed. Its columns are the error instructions of `dem.flattened()`."""
    errors = correction.errors
    if errors is None:
        errors = sparse.csr_array((len(shots), len(model.problem.costs)), dtype=np.uint8)
    if model.graph is not None:
        errors = toggled(errors, model.errors_along(_edges(model, shots, errors, correction.edges)))
    return model.instructions.likeliest(model.mender.mended(errors, shots, flips))


def _edges(
    model: DecoderModel, shots: Bits, errors: sparse.csr_array, edges: sparse.csr_array | None
) -> sparse.csr_array:
    """The given ones, and a matching of the defects that they and `errors` leave."""
    graph = model.graph
    assert graph is not None
    if edges is None:
        edges = sparse.csr_array((len(shots), graph.num_edges), dtype=np.uint8)
    fired = toggled(
        product_mod_2(errors, model.problem.detectors), product_mod_2(edges, graph.edge_detectors)
    ).tocoo()
    left = model.problem.syndromes(shots).copy()
    np.bitwise_xor.at(left, (fired.row, fired.col >> 3), (1 << (fired.col & 7)).astype("u1"))
    return toggled(edges, model.matcher.correction(left).edges)
