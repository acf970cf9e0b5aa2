"""What may make a network answer poorly on a model."""

from smd.decoders.model import DecoderModel
from smd.decoders.neural.choice import GENERAL, why_not_general
from smd.decoders.neural.likeness import noise_excess, rates_fit, rounds_are_alike
from smd.model.checkpoint import VALIDATION_ERRORS, Checkpoint, Provenance
from smd.model.lattice.alignment import align
from smd.networks.mamba.config import POOLED_READOUTS

_TOLERATED_NOISE_FACTOR = 1.5
_TOLERATED_LOSS = 1.25  # against Tesseract
_ROUNDS_THAT_CARRY_OVER = 5
_SHORTEST_PART = 10


def caution(model: DecoderModel, name: str, network: Checkpoint) -> str | None:
    if network.kind == "pairs":
        return _general_caution(model, name)
    if network.lattice is None:
        return None  # It takes any model, or else `smd.nn` compares it with those of its training.
    survey, trained = model.survey, network.provenance
    if not model.is_matchable and (warning := _unmatchable_caution(trained)):
        return warning
    advice = "Expect lower accuracy, or leave out checkpoint."
    if noise_excess(survey, trained) > _TOLERATED_NOISE_FACTOR:
        least, greatest = trained.firing_rates
        return (
            f"This noise is far from the checkpoint's ({trained.data}): detectors fire at "
            f"{survey.firing_rate:.2%}, against {least:.2%} to {greatest:.2%} in training. {advice}"
        )
    if trained.rounds[1] < min(survey.num_rounds, _ROUNDS_THAT_CARRY_OVER):
        return (
            f"The checkpoint ({trained.data}) saw at most {trained.rounds[1]} rounds, too few to "
            f"carry over to {survey.num_rounds}. {advice}"
        )
    if network.custom or network.architecture.readout in POOLED_READOUTS:
        fewest, most = _rounds_of_a_mean(network)
        if not fewest <= survey.num_rounds <= most and network.custom:
            return (
                f"The checkpoint ({trained.data}) saw {trained.rounds[0]} to {trained.rounds[1]} "
                f"rounds, and its model may not carry over to {survey.num_rounds}. {advice}"
            )
        if not fewest <= survey.num_rounds <= most:
            return (
                f"The checkpoint ({trained.data}) takes the mean of a shot's defects, which serves "
                f"only {fewest} to {most} rounds, not {survey.num_rounds}. {advice}"
            )
    alignment = align(survey.layout, network.lattice.layout)
    fits = rates_fit(survey, alignment, trained) and rounds_are_alike(model.dem)
    # In a short run the first and last rounds, which always differ, hide the others.
    if not fits and survey.num_rounds >= _ROUNDS_THAT_CARRY_OVER:
        return (
            f"The checkpoint ({trained.data}) cannot see rates, and this model's differ from "
            f"those of its training in some places or rounds. {advice}"
        )
    return None


def _rounds_of_a_mean(network: Checkpoint) -> tuple[int, int]:
    trained = network.provenance
    recipe = trained.recipes[-1] if trained.recipes else {}
    if stated := recipe.get("validation", {}).get("served_rounds"):
        return stated[0], stated[1]
    fewest, most = trained.rounds
    if not trained.corner:
        # Sampled circuits are drawn in proportion to their rounds, so the shortest are hardly seen.
        fewest = max(fewest, most // _SHORTEST_PART)
    elif not network.custom:
        # A device's single round is unlike its longer runs, and matching decodes it better.
        fewest = max(fewest, min(2, most))
    # A mean is no better than matching at twice its longest run, and a count at 5/4 of it.
    return fewest, 9 * most // 8 if network.is_counting else 3 * most // 2


def _unmatchable_caution(trained: Provenance) -> str | None:
    errors = trained.recipes[-1].get(VALIDATION_ERRORS) if trained.recipes else None
    if errors is None:
        return (
            "On a code that cannot be matched, a network often fails far more than 'tesseract', "
            "and this one was never compared with it. Compare them with `smd evaluate`."
        )
    if errors["network"] > _TOLERATED_LOSS * errors["tesseract"]:
        return (
            f"In validation this checkpoint failed on {errors['network']:.2%} of shots, and "
            f"'tesseract' on {errors['tesseract']:.2%}. Use checkpoint='tanner'."
        )
    return None


def _general_caution(model: DecoderModel, name: str) -> str | None:
    """A user's own network may have learned a model that the shipped ones do poorly on."""
    if model.is_matchable and not name.startswith(GENERAL):
        return None
    if reason := why_not_general(model):
        return f"{name} may fail far more often than 'tanner', as {reason}. Leave out checkpoint."
    return None
