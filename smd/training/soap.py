"""SOAP (Vyas et al., arXiv:2409.11321): Adam, in the eigenbases of a matrix's rows and columns.

The paper's model must draw sharp functions of a few smooth features, such as a site from its x and
y. Those directions have little variance, and only a preconditioner lets them learn at full speed.
"""

import math
from collections import defaultdict
from typing import Any

import torch
from torch import Tensor

from smd.training.matrix_optimizer import MatrixOptimizer

_MEMORY = 0.99  # of the squares and the covariances
_FIRST_TURNS, _STEPS_BETWEEN_TURNS = 10, 20
# Adam's own ratios stay under this. But a turn moves some mean into directions with no squares,
# such as the difference of two equal features, whose weights would then grow without bound.
_MOST_RATIO = 2.5
_FLOOR = 1e-6  # on the eigenvalues, as a share of their sum, so that Cholesky's method holds


class Soap(MatrixOptimizer):
    """SOAP for the groups marked "muon", and AdamW for the others.

    Matrices of one shape go in one batch, whose state the first of them holds.
    """

    def _step_matrices(self, group: dict[str, Any]) -> None:
        batches = defaultdict(list)
        for parameter in group["params"]:
            batches[parameter.shape].append(parameter)
        for matrices in batches.values():
            self._step_batch(matrices, group)

    def _step_batch(self, matrices: list[Tensor], group: dict[str, Any]) -> None:
        slopes = torch.stack(
            [torch.zeros_like(one) if one.grad is None else one.grad for one in matrices]
        )
        for matrix in matrices:
            matrix.grad = None  # AdamW passes over it.
        state = self.state[matrices[0]]
        if not state:
            state.update(_first_state(slopes))
        state["steps"] = steps = state["steps"] + 1
        state["rows"].baddbmm_(slopes, slopes.mT, beta=_MEMORY)
        state["columns"].baddbmm_(slopes.mT, slopes, beta=_MEMORY)
        if steps <= _FIRST_TURNS or steps % _STEPS_BETWEEN_TURNS == 0:
            _turn_bases(state)
        left, right, momentum = state["left"], state["right"], group["momentum"]
        turned = left.mT @ slopes @ right
        state["mean"].lerp_(turned, 1 - momentum)
        state["square"].lerp_(turned.square(), 1 - _MEMORY)
        ratios = state["mean"] / state["square"].sqrt().add_(1e-12)
        updates = left @ ratios.clamp_(-_MOST_RATIO, _MOST_RATIO) @ right.mT
        rate = group["lr"] * math.sqrt(1 - _MEMORY**steps) / (1 - momentum**steps)
        torch._foreach_mul_(matrices, 1 - group["lr"] * group["weight_decay"])
        torch._foreach_sub_(matrices, updates.unbind(), alpha=rate)


def _first_state(slopes: Tensor) -> dict[str, Any]:
    count, *sizes = slopes.shape
    left, right = (torch.eye(size).to(slopes).repeat(count, 1, 1) for size in sizes)
    blank = {"mean": slopes, "square": slopes, "rows": left, "columns": right}
    zeros = {name: torch.zeros_like(like) for name, like in blank.items()}
    return {"steps": 0, "left": left, "right": right, **zeros}


def _turn_bases(state: dict[str, Any]) -> None:
    mean = state["left"] @ state["mean"] @ state["right"].mT
    state["left"], rows = _nearer_eigenvectors(state["rows"], state["left"])
    state["right"], columns = _nearer_eigenvectors(state["columns"], state["right"])
    square = state["square"].take_along_dim(rows[:, :, None], 1)
    state["square"] = square.take_along_dim(columns[:, None], 2)
    state["mean"] = state["left"].mT @ mean @ state["right"]


def _nearer_eigenvectors(covariance: Tensor, basis: Tensor) -> tuple[Tensor, Tensor]:
    """A step of power iteration, by falling eigenvalue, and the old place of each new column.

    Cholesky's method stands in for QR, which a GPU takes one matrix at a time.
    """
    old = basis.double()
    trace = covariance.diagonal(dim1=1, dim2=2).sum(1).double()[:, None, None]
    new = covariance.double() @ old / (trace + 1e-60) + _FLOOR * old
    order = (old * new).sum(1).argsort(dim=1, descending=True, stable=True)
    new = new.take_along_dim(order[:, None], 2)
    new /= new.norm(dim=1, keepdim=True)
    upper, failed = torch.linalg.cholesky_ex(new.mT @ new, upper=True)
    new = torch.linalg.solve_triangular(upper, new, upper=True, left=False)
    kept = old.take_along_dim(order[:, None], 2)
    return torch.where(failed[:, None, None] > 0, kept, new).to(basis.dtype), order
