"""The cells of a table: their shots, the weights that serve each, and how to train those."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace

import stim

from smd.analysis.evaluation.cases import Case, DeviceCase, SampledCase
from smd.analysis.statistics.fits import MIN_FIT_ROUNDS
from smd.analysis.statistics.results import Setting
from smd.analysis.statistics.summaries import grouped
from smd.codes.memory import memory_circuit
from smd.data.devices import Experiment, find_experiments
from smd.data.model_files import dem_of
from smd.data.splits import SPLITS
from smd.model.checkpoint import Checkpoint
from smd.model.lattice.alignment import LayoutMismatch, align
from smd.model.lattice.layout import survey
from smd.model.store import load_checkpoints, shipped_files
from smd.paper.published import Point

DATA_ADVICE = (
    "Figure 5 needs Google's Sycamore shots. Download them from "
    "https://doi.org/10.5281/zenodo.6804040, unpack them, and add --data FOLDER."
)
_ROUNDS_OF_A_LAYOUT = 5


@dataclass(frozen=True)
class Cell:
    """One simulated experiment, or all the runs of one patch of a device in one basis."""

    heading: str
    cases: list[Case]
    checkpoints: tuple[str, ...]  # of the paper's model. Several make an ensemble.
    training_command: str
    point: Point | None = None


def simulated_cells(points: Sequence[Point], given: Sequence[str], seed: int) -> list[Cell]:
    """Each of `given` takes the shipped checkpoint's place wherever it fits the layout."""
    own, cells = _loaded(given), []
    for (noise, distance), group in grouped(points, lambda one: (one.noise, one.distance)).items():
        short = replace(group[0], rounds=min(group[0].rounds, _ROUNDS_OF_A_LAYOUT))
        fitting = [name for name, one in own.items() if _fits(one, dem_of(circuit_of(short)))]
        suffix = "" if noise == "depolarizing" else "_Z"
        chosen = tuple(fitting) or _shipped(f"paper_{noise}_d{distance}{suffix}")
        command = _command(noise, distance, f"output=runs/{noise}_d{distance}")
        cells += [Cell(heading_of(one), [_case(one, seed)], chosen, command, one) for one in group]
    _check_all_serve(given, cells)
    return cells


def device_cells(root: str, given: Sequence[str], distances: Sequence[int] | None) -> list[Cell]:
    """A checkpoint that saw a device's shots serves their patches, and is scored on the others."""
    experiments = [
        one
        for one in find_experiments(root)
        if one.device == "sycamore"
        and one.rounds >= MIN_FIT_ROUNDS
        and one.distance in (distances or [one.distance])
    ]
    if not experiments:
        raise ValueError(
            f"{root} holds no such run of {MIN_FIT_ROUNDS} rounds or more. {DATA_ADVICE}"
        )
    own, cells = _loaded(given), []
    patches = grouped(experiments, lambda one: (one.distance, one.basis, one.patch))
    for (distance, basis, patch), runs in patches.items():
        serving = [name for name, one in own.items() if _serves(one, runs)]
        chosen = tuple(serving) or _shipped(f"paper_sycamore_d{distance}_{basis}_{patch}")
        seen = {split for name in chosen for split in _seen_splits(load_checkpoints(name)[0], runs)}
        splits = tuple(seen.intersection(SPLITS)) or ("even",)
        cases: list[Case] = [DeviceCase(one, splits=splits) for one in runs]
        words = f"basis={basis}", f"data.root={root}", f"output=runs/sycamore_d{distance}_{basis}"
        heading = str(replace(cases[0].setting, rounds=None))
        cells.append(Cell(heading, cases, chosen, _command("sycamore", distance, *words)))
    _check_all_serve(given, cells)
    return cells


def circuit_of(point: Point) -> stim.Circuit:
    return memory_circuit(
        noise=point.noise, distance=point.distance, p=point.p, rounds=point.rounds
    )


def heading_of(point: Point) -> str:
    return f"d={point.distance} p={point.p}" + f" rounds={point.rounds}" * (point.rounds > 1)


def _case(point: Point, seed: int) -> SampledCase:
    circuit = circuit_of(point)
    facts = point.distance, point.p, "Z", None, point.rounds, circuit.num_observables
    return SampledCase(Setting(f"surface {point.noise}", None, *facts), str(circuit), True, seed)


def _command(experiment: str, distance: int, *words: str) -> str:
    recipe = "trainer=gpu", "budget=paper", f"experiment={experiment}", f"distance={distance}"
    return shlex.join(["smd", "train", *recipe, *words])


def _shipped(name: str) -> tuple[str, ...]:
    return (name,) if name in shipped_files() else ()


def _loaded(names: Sequence[str]) -> dict[str, Checkpoint]:
    loaded = {name: load_checkpoints(name)[0] for name in names}
    for checkpoint in loaded.values():
        if checkpoint.custom:
            raise ValueError(
                "smd reproduce cannot run a model of your own class. Score it with "
                "`smd evaluate --decoder neural model=module:Class`."
            )
    return loaded


def _fits(checkpoint: Checkpoint, dem: stim.DetectorErrorModel) -> bool:
    if checkpoint.lattice is not None:
        try:
            align(survey(dem).layout, checkpoint.lattice.layout)
        except LayoutMismatch:
            return False
    return True


def _seen_splits(checkpoint: Checkpoint, runs: list[Experiment]) -> set[str]:
    fingerprints = {one.fingerprint for one in runs}
    return {split for shots, split in checkpoint.provenance.seen_shots if shots in fingerprints}


def _serves(checkpoint: Checkpoint, runs: list[Experiment]) -> bool:
    if checkpoint.provenance.seen_shots:
        return bool(_seen_splits(checkpoint, runs))
    return _fits(checkpoint, runs[0].calibration_model())


def _check_all_serve(given: Sequence[str], cells: list[Cell]) -> None:
    for name in given:
        if not any(name in cell.checkpoints for cell in cells):
            raise ValueError(
                f"{name} was trained on {load_checkpoints(name)[0].provenance.data}, and fits no "
                "cell of this table. Leave it out, or choose the table of its noise and distance."
            )
