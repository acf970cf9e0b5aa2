"""Trained models as ONNX files and torch.export programs, for any number of shots and defects."""

import io
import json
import logging
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import stim
import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.torch_version import TorchVersion

from smd.data.bits import pack
from smd.data.files import StrPath, atomic_path, check_writable, refuse_to_overwrite
from smd.extras import require
from smd.model.checkpoint import Checkpoint, check_model_choice
from smd.model.lattice.layout import survey
from smd.model.store import load_checkpoints
from smd.networks.base import Network
from smd.networks.custom.batch import Batch
from smd.networks.custom.module import CustomNetwork, ModelChoice
from smd.networks.kernels.padded import PaddedKernels
from smd.networks.kinds import network_of
from smd.networks.mamba.batch import RowReader, Rows
from smd.networks.mamba.config import FEATURE_COUNTS, POOLED_READOUTS
from smd.networks.mamba.events import EventFields
from smd.networks.mamba.layers import masked_mean
from smd.nn.loading import inputs_key
from smd.version import __version__

TOLERANCE = 1e-3
_COUNTING_TOLERANCE = 0.1  # Its fixed weights magnify rounding.
_SITE_COLUMNS, _TIME_COLUMN = [0, 1, 3, 10, 11], 2
# The shots, the most defects and the time slices of the traced batch, and of those that check it.
_TRACED, _CHECKED = (5, 7, 6), ((3, 19, 11), (1, 1, 2))
_OLDEST_TORCH = "2.13"  # as in the export extra
_AXES = {"features": "defects", "mask": "defects", "dense": "slices"}
_READS = {
    "features": "float32 (shots, defects, 13), as smd.nn.Batch.features",
    "mask": "bool (shots, defects), as smd.nn.Batch.mask",
    "dense": "float32 (shots, slices, sites), as smd.nn.Batch.dense",
}
_Inputs = dict[str, Tensor]
Runner = Callable[[_Inputs], Any]


@dataclass(frozen=True)
class _Plan:
    """What to export, with the inputs to trace it on, and others with the rows that they mean."""

    module: Callable[[], nn.Module]
    traced: _Inputs
    checks: list[tuple[_Inputs, Rows]]
    metadata: dict[str, str]


def export(
    checkpoints: list[str],
    out: StrPath,
    model: ModelChoice = None,
    dem: stim.DetectorErrorModel | None = None,
    circuit: stim.Circuit | None = None,
) -> dict[str, str]:
    """Write `out` if it gives our logits on batches of other sizes. Returns its metadata.

    With `dem` it reads that model's detection events, and predicts its observables. The
    metadata then holds the `circuit` of that model.
    """
    suffix = Path(out).suffix.lower()
    if suffix not in (".onnx", ".pt2"):
        raise ValueError(
            f"End {os.fspath(out)} with .onnx, or with .pt2 for a torch.export program."
        )
    refuse_to_overwrite(out, checkpoints)
    check_writable(out)
    members = [member for name in checkpoints for member in load_checkpoints(name)]
    check_model_choice(members, model)
    for member in members:
        _check_exportable(member)
    if len({inputs_key(member) for member in members}) > 1:
        raise ValueError("These checkpoints have different lattices. Export each on its own.")
    for package in ("onnx", "onnxscript", "onnxruntime") if suffix == ".onnx" else ():
        require(package, extra="export")
    networks = [network_of(member, "torch", model).requires_grad_(False) for member in members]
    plan = _for_batches(networks, members[0])
    if dem is not None:
        plan = _for_events(plan, members[0], dem)
    names = " ".join(Path(name).name for name in checkpoints)
    metadata = plan.metadata | {"checkpoints": names, "smd_version": __version__}
    if circuit is not None:
        metadata["circuit"] = str(circuit)
    try:
        with _quiet(), torch.no_grad():
            convert = _as_onnx if suffix == ".onnx" else _as_archive
            content, run = convert(_program(plan), list(plan.traced), metadata)
            worst = max(_distance(run(inputs), networks, rows) for inputs, rows in plan.checks)
    # Tracing, conversion and the runtime each have errors of their own.
    except Exception as error:
        reason = str(error.__cause__ or error).strip().partition("\n")[0][:400]
        _blame_old_torch(reason)
        if isinstance(error, ImportError):
            raise
        raise ValueError(
            f"This model cannot be exported for every size of batch ({type(error).__name__}: "
            f"{reason}). Its forward must not branch on values or loop over a length in Python: "
            "see smd.nn.recur."
        ) from error
    if not worst <= (_COUNTING_TOLERANCE if any(one.is_counting for one in members) else TOLERANCE):
        _blame_old_torch(f"the logits are off by {worst:.1e}")
        raise ValueError(
            f"The exported model's logits differ from ours by {worst:.1e}, so nothing was written. "
            "Its forward may depend on the sizes of the batch that was traced."
        )
    with atomic_path(out) as scratch:
        scratch.write_bytes(content)
    return metadata


def _blame_old_torch(reason: str) -> None:
    if TorchVersion(torch.__version__) < _OLDEST_TORCH:
        raise ImportError(
            f"Export needs torch {_OLDEST_TORCH} or later, and torch {torch.__version__} failed "
            f'({reason}). Run: pip install "torch>={_OLDEST_TORCH}"'
        )


def _for_batches(networks: list[Network], member: Checkpoint) -> _Plan:
    assert member.lattice is not None
    traced, *checked = (_random_rows(member, *size) for size in (_TRACED, *_CHECKED))
    names = _fields_read(networks, Batch(traced))

    def inputs(rows: Rows) -> _Inputs:
        return {name: getattr(Batch(rows), name) for name in names}

    metadata = {
        "reads": "; ".join(f"{name}: {_READS[name]}" for name in names),
        "predicts": "logits: the log odds that each observable of the training circuit flipped. "
        "Another circuit's observables may differ from those by stabilizers: export with "
        "--circuit to predict them",
        "layout": json.dumps(member.lattice.layout.to_json()),
    }
    checks = [(inputs(rows), rows) for rows in checked]
    return _Plan(lambda: _Padded(networks, names).eval(), inputs(traced), checks, metadata)


def _for_events(inner: _Plan, member: Checkpoint, dem: stim.DetectorErrorModel) -> _Plan:
    assert member.lattice is not None
    surveyed = survey(dem)
    reader = RowReader(surveyed, member.lattice)
    fields = EventFields(reader, member.lattice, surveyed.layout.num_slices)
    sampled = dem.compile_sampler(seed=0).sample(32)[0]
    noise = np.random.default_rng(0).random(sampled.shape) < 8 / max(24, dem.num_detectors)
    batches = sampled, noise, np.zeros_like(noise[:1])
    checks = [
        ({"events": torch.tensor(one)}, reader.read(pack(one)).map(torch.from_numpy))
        for one in batches
    ]
    metadata = {
        "reads": f"events: bool (shots, {dem.num_detectors}), the circuit's detection events, "
        "in its order",
        "predicts": f"logits: float32 (shots, {dem.num_observables}), the log odds that each of "
        "the circuit's observables flipped",
    }

    def module() -> nn.Module:
        # torch cannot trace a scan whose length depends on values, but it can call a traced one.
        traced = _program(inner).module(check_guards=False)
        return _FromEvents(fields, traced, list(inner.traced))

    return _Plan(module, {"events": torch.tensor(noise[:5])}, checks, metadata)


def _check_exportable(member: Checkpoint) -> None:
    if member.custom and member.custom.graphs:
        raise ValueError(
            "A model that takes dem, or has no lattice, cannot be exported. Use smd.nn.load_model."
        )
    if member.custom:
        return
    sizes = member.architecture
    if member.kind == "tanner":
        reason = "it reads a graph that smd builds for each shot"
    elif sizes.readout == "pairing":
        reason = "it sums over the matchings of a graph that smd builds for each shot"
    elif not member.architecture.reads_rows_alone:
        reason = "it reads more of a shot than the paper's 13 features"
    elif sizes.readout not in POOLED_READOUTS or (sizes.scan and sizes.both_directions):
        reason = "it does not scan one way and take the mean, as the paper's model does"
    else:
        return
    raise ValueError(
        f"This network cannot be exported: {reason}. The paper_* checkpoints, model=paper, "
        "model=dense and models of your own can."
    )


class _Padded(nn.Module):
    """The mean logits of some networks, from the named fields of a batch."""

    def __init__(self, networks: list[Network], names: list[str]) -> None:
        super().__init__()
        self.members, self.names = nn.ModuleList(networks), names

    def forward(self, *fields: Tensor) -> Tensor:
        batch = _Fields(**dict(zip(self.names, fields, strict=True)))
        return torch.stack([self._logits(member, batch) for member in self.members]).mean(dim=0)

    @staticmethod
    def _logits(network: Any, batch: Any) -> Tensor:
        if isinstance(network, CustomNetwork):
            return network.model(batch)
        # One more row of padding lets a batch have no defect at all.
        hidden = network.embedder(functional.pad(batch.features, (0, 0, 0, 1)))
        for layer in network.layers:
            hidden = layer(hidden, None, PaddedKernels())
        return network.readout.of_means(masked_mean(hidden[:, :-1], batch.mask))


class _FromEvents(nn.Module):
    def __init__(self, fields: EventFields, padded: nn.Module, names: list[str]) -> None:
        super().__init__()
        self.fields, self.padded, self.names = fields, padded, names

    def forward(self, *inputs: Tensor) -> Tensor:
        made = {"dense": self.fields.dense(*inputs)}
        if self.names != ["dense"]:
            made["features"], made["mask"] = self.fields.features_and_mask(made["dense"])
        return self.padded(*(made[name] for name in self.names)) * self.fields.signs(made["dense"])


class _Fields(SimpleNamespace):
    def __len__(self) -> int:
        raise TypeError("len(batch) would fix the number of shots: use a field's .shape[0]")


def _fields_read(networks: list[Network], batch: Batch) -> list[str]:
    read = set()
    for network in networks:
        if isinstance(network, CustomNetwork):
            network.model(batch)
        else:
            read |= {"features", "mask"}
    # A batch keeps each field that it has built.
    return [name for name in _READS if name in read or name in vars(batch)]


def _program(plan: _Plan) -> torch.export.ExportedProgram:
    dims = {name: torch.export.Dim(name) for name in ("shots", *_AXES.values())}
    shapes = tuple(
        {0: dims["shots"]} | ({1: dims[_AXES[name]]} if name in _AXES else {})
        for name in plan.traced
    )
    inputs = tuple(plan.traced.values())
    return torch.export.export(plan.module(), inputs, dynamic_shapes=(shapes,))


def _as_onnx(
    program: torch.export.ExportedProgram, names: list[str], metadata: dict[str, str]
) -> tuple[bytes, Runner]:
    import onnxruntime

    converted = torch.onnx.export(
        program, input_names=names, output_names=["logits"], dynamo=True, verbose=False
    )
    assert converted is not None
    axes: dict[Any, str] = {}
    for value in converted.model.graph.inputs:
        labels = ["shots", _AXES[value.name]] if value.name in _AXES else ["shots"]
        axes |= dict(zip(map(str, value.shape or ()), labels, strict=False))
    converted.rename_axes(axes)
    for node in converted.model.graph.all_nodes():
        node.metadata_props.clear()  # Stack traces, with the paths of this machine.
    converted.model.metadata_props.update(metadata)
    content = converted.model_proto.SerializeToString()
    options = onnxruntime.SessionOptions()
    options.log_severity_level, options.intra_op_num_threads = 4, torch.get_num_threads()
    session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    return content, lambda inputs: session.run(None, {k: v.numpy() for k, v in inputs.items()})[0]


def _as_archive(
    program: torch.export.ExportedProgram, names: list[str], metadata: dict[str, str]
) -> tuple[bytes, Runner]:
    archive = io.BytesIO()
    torch.export.save(program, archive, extra_files={"metadata.json": json.dumps(metadata)})
    loaded = torch.export.load(io.BytesIO(archive.getvalue())).module()
    return archive.getvalue(), lambda inputs: loaded(*inputs.values()).numpy()


def _distance(theirs: np.ndarray, networks: list[Network], rows: Rows) -> float:
    ours = torch.stack([network(rows) for network in networks]).mean(dim=0).numpy()
    return float(np.nan_to_num(np.abs(theirs - ours), nan=np.inf).max())


def _random_rows(member: Checkpoint, shots: int, most: int, slices: int) -> Rows:
    """The first shot has `most` defects, and the second none."""
    assert member.lattice is not None
    layout, rng = member.lattice.layout, torch.Generator().manual_seed(0)
    sizes = torch.tensor([most, 0, *range(1, shots)][:shots])
    total, sites = int(sizes.sum()), len(layout.sites)
    positions = torch.randint(slices * sites, (total,), generator=rng)
    # A counting network reads a site from its coordinates, so those must be a real one's.
    features = torch.randint(2, (total, FEATURE_COUNTS["paper"]), generator=rng).float()
    described = torch.tensor(member.lattice.tables.site_features)[positions % sites]
    features[:, _SITE_COLUMNS], features[:, _TIME_COLUMN] = described, positions // sites / slices
    return Rows.of(
        None,
        offsets=functional.pad(sizes.cumsum(0), (1, 0)).int(),
        positions=positions,
        features=features,
        gauge=torch.zeros(shots, layout.num_observables),
        longest_shot=most,
        slices=slices,
        sites=sites,
    )


@contextmanager
def _quiet() -> Iterator[None]:
    """The exporters report on their own workings, at length."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stderr(io.StringIO()):
            yield
    finally:
        logging.disable(before)
