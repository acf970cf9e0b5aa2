"""Decoding from a check matrix and priors, with the error itself as the answer."""

from functools import cached_property
from typing import Any

import numpy as np
import stim
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from smd.arrays import as_array
from smd.codes.gf2 import as_binary_matrix, supports
from smd.data.limits import MAX_OBSERVABLES
from smd.decoders.base import Decoder
from smd.decoders.registry import check_options, decoder_class
from smd.graph.error_model import ErrorModel
from smd.graph.instructions import Repricer
from smd.graph.problem import Problem

_NAMES = ("osd", "beam", "bposd", "cascade", "neural", "maxsat", "tesseract")


class ProblemDecoder(Decoder):
    """A decoder that needs only matrices, and so takes an `ErrorModel` in place of stim's."""

    def __init__(self, dem: stim.DetectorErrorModel | ErrorModel) -> None:
        model = dem if isinstance(dem, ErrorModel) else ErrorModel.from_dem(dem)
        self.num_detectors = model.num_detectors
        self.num_observables = model.num_observables
        self._problem = Problem.from_model(model)

    @cached_property
    def _repricer(self) -> Repricer:
        return Repricer(self._instructions, self._problem)


def check_matrix_decoder(
    name: str, check_matrix: Any, *, priors: ArrayLike, **options: Any
) -> Decoder:
    """Build a decoder from a check matrix. As in `ldpc`, its answer is the error itself.

    Args:
        name: "osd", "beam", "bposd", "cascade", "neural", "maxsat" or "tesseract".
        check_matrix: 0s and 1s of shape (checks, errors), dense or sparse.
        priors: Each error's probability, or one for all of them.
        **options: Those of `make_decoder`.

    Returns:
        A decoder whose detectors are the checks, and whose observables are the errors.

    Examples:
        >>> import smd
        >>> smd.check_matrix_decoder("beam", [[1, 1, 0], [0, 1, 1]], priors=0.1).decode([1, 1])
        array([0, 1, 0], dtype=uint8)
    """
    if name not in _NAMES:
        raise ValueError(f"{name!r} takes no check matrix. Choose from: {', '.join(_NAMES)}.")
    kind: Any = decoder_class(name)
    check_options(name, options)
    detectors = as_binary_matrix(check_matrix, "check_matrix").T.tocsr()
    count = detectors.shape[0]
    chances = _as_priors(priors, count)
    if name == "cascade":
        # The network is trained to predict a few logical flips, not every error.
        return kind(_as_dem(chances, detectors), **{"network": False} | options)
    if name == "neural" and options.get("checkpoint") is None:
        options["checkpoint"] = "tanner"
    each_error = sparse.eye_array(count, dtype=np.uint8, format="csr")
    return kind(ErrorModel(chances, detectors, each_error), **options)


def _as_dem(chances: NDArray[np.float64], detectors: sparse.csr_array) -> stim.DetectorErrorModel:
    """A model in which each error flips an observable of its own."""
    if len(chances) > MAX_OBSERVABLES:
        raise ValueError(
            f"The check matrix has {len(chances):,} columns; the limit of 'cascade' is "
            f"{MAX_OBSERVABLES:,}. Use 'osd'."
        )
    lines = [f"detector D{check}" for check in range(detectors.shape[1])]
    for column, (chance, checks) in enumerate(zip(chances, supports(detectors), strict=True)):
        lines.append(f"error({chance:.17g}) {' '.join(f'D{check}' for check in checks)} L{column}")
    return stim.DetectorErrorModel("\n".join(lines))


def _as_priors(priors: ArrayLike, count: int) -> NDArray[np.float64]:
    chances = as_array(priors)
    if chances.shape not in ((), (count,)):
        raise ValueError(
            f"Expected one prior, or one for each of the {count} columns, "
            f"but got shape {chances.shape}."
        )
    if chances.dtype.kind not in "iuf" or not ((chances >= 0) & (chances <= 1)).all():
        raise ValueError("Priors must be probabilities from 0 to 1, not weights or logarithms.")
    return np.full(count, chances, dtype=np.float64)
