"""What Muon and SOAP share."""

from collections.abc import Callable
from typing import Any

import torch


class MatrixOptimizer(torch.optim.AdamW):
    """A subclass steps the groups marked "muon", and AdamW the others."""

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                if group["muon"]:
                    self._step_matrices(group)
        super().step()
        return loss

    def __setstate__(self, state: dict[str, Any]) -> None:
        # AdamW's version expects a step count in the state of every parameter.
        torch.optim.Optimizer.__setstate__(self, state)

    def _step_matrices(self, group: dict[str, Any]) -> None:
        """It must clear their gradients, so that AdamW passes over them."""
        raise NotImplementedError
