"""Several fine-tunings of one pretraining run, whose logits are averaged as the paper's are."""

from pathlib import Path

from omegaconf import DictConfig

from smd.model.checkpoint import Checkpoint

MOST_MEMBERS = 100


def member_steps(config: DictConfig, *, fine_tunes: bool) -> list[int]:
    """The step of pretraining that each member starts from. Empty for a run with no ensemble."""
    groups = config.finetune.ensemble
    if not groups:
        return []
    if any(len(group) != 2 for group in groups) or sum(n for _, n in groups) > MOST_MEMBERS:
        raise ValueError(
            "finetune.ensemble must hold pairs of [step of pretraining, members], with at most "
            f"{MOST_MEMBERS} members in all."
        )
    if not fine_tunes:
        raise ValueError("finetune.ensemble needs data.root, and finetune.epochs above 0.")
    last, checks = config.trainer.max_steps, config.validation.checks
    if not last or config.trainer.max_time is not None or not config.validation.keep_all:
        raise ValueError(
            "finetune.ensemble starts from the saved steps of pretraining. "
            "Set trainer.max_steps, trainer.max_time=null and validation.keep_all=true."
        )
    saved = {-(-last * check // checks) for check in range(1, checks + 1)}
    if missing := [step for step, _ in groups if step not in saved]:
        raise ValueError(
            f"finetune.ensemble names step {missing[0]}, but pretraining saves one step in "
            f"{last / checks:,.0f}, up to {last:,}. Name one of those, or change validation.checks."
        )
    return [step for step, members in groups for _ in range(members)]


def member_folder(run: Path, number: int) -> Path:
    return run / f"member_{number}"


def saved_step(pretraining: Path, step: int) -> Checkpoint:
    return Checkpoint.load(pretraining / f"step_{step}.safetensors")
