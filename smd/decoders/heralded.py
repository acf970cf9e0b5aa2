"""The stage that turns heralds into priors by shot."""

import numpy as np
from scipy.special import logit

from smd.decoders.model import DecoderModel
from smd.decoders.staged import StagedDecoder
from smd.decoders.stages import SUREST, Ask, Outcome, Windows


class HeraldStage:
    """`inner` decodes the model without its heralds."""

    def __init__(self, model: DecoderModel, inner: StagedDecoder) -> None:
        assert model.heralds is not None
        self._heralds, self.inner = model.heralds, inner

    @property
    def plan(self) -> str:
        first = (
            f"1. Priors by shot from the model's {self._heralds.count:,} heralds: "
            "each says which errors are likely."
        )
        later = (line.split(". ", 1) for line in self.inner.plan.splitlines())
        return "\n".join([first, *(f"{int(number) + 1}. {text}" for number, text in later)])

    def decide(self, windows: Windows, ask: Ask) -> tuple[Outcome, None]:
        shots, priors = self._heralds.read(windows.shots, windows.priors)
        decoded = self.inner._decode_given(shots, priors, ask.probabilities, ask.gap_limit)
        outcome = Outcome.of_flips(decoded.predictions, decoded.gave_up)
        if decoded.probabilities is not None:
            leads = np.clip(np.abs(logit(decoded.probabilities)), 1e-9, SUREST)
            outcome.logits = np.sign(outcome.logits) * leads
        outcome.risks, outcome.gaps = decoded.failure_probabilities, decoded.gaps
        return outcome, None
