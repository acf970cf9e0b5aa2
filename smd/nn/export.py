"""Trained models as ONNX files and torch.export programs, for any number of shots and defects."""

import io
import logging
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from smd.data.files import StrPath, atomic_path, check_writable, refuse_to_overwrite
from smd.extras import require
from smd.model.architecture import FEATURE_COUNTS, POOLED_READOUTS
from smd.model.checkpoint import Checkpoint, check_model_choice
from smd.model.store import load_checkpoints
from smd.nn.batch import Batch
from smd.nn.custom import AnyNetwork, CustomNetwork, ModelChoice, network_of
from smd.nn.kernels.padded import PaddedKernels
from smd.nn.loading import inputs_key
from smd.nn.modules import masked_mean
from smd.nn.rows import Rows, reads_rows_alone

TOLERANCE = 1e-3
_COUNTING_TOLERANCE = 0.1  # Its fixed weights magnify rounding.
_SITE_COLUMNS, _TIME_COLUMN = [0, 1, 3, 10, 11], 2
_FIELDS = ("features", "mask", "dense")
# The shots, the most defects and the time slices of the traced batch, and of those that check it.
_TRACED, _CHECKED = (5, 7, 6), ((3, 19, 11), (1, 1, 2))
Runner = Callable[[dict[str, Tensor]], Any]


def export(checkpoints: list[str], out: StrPath, model: ModelChoice = None) -> list[str]:
    """Write `out` if it gives our logits on batches of other sizes. Returns its inputs' names."""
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
    traced = Batch(_random_rows(members[0], *_TRACED))
    names = _fields_read(networks, traced)
    try:
        with _quiet(), torch.no_grad():
            program = _program(_Padded(networks, names), traced, names)
            content, run = (_as_onnx if suffix == ".onnx" else _as_archive)(program, names)
            worst = max(_distance(run, networks, members[0], names, size) for size in _CHECKED)
    except ImportError:
        raise
    # Tracing, conversion and the runtime each have errors of their own.
    except Exception as error:
        reason = str(error.__cause__ or error).strip().partition("\n")[0][:400]
        raise ValueError(
            f"This model cannot be exported for every size of batch ({type(error).__name__}: "
            f"{reason}). Its forward must not branch on values or loop over a length in Python: "
            "see smd.nn.recur."
        ) from error
    if not worst <= (_COUNTING_TOLERANCE if any(one.is_counting for one in members) else TOLERANCE):
        raise ValueError(
            f"The exported model's logits differ from ours by {worst:.1e}, so nothing was written. "
            "Its forward may depend on the sizes of the batch that was traced."
        )
    with atomic_path(out) as scratch:
        scratch.write_bytes(content)
    return names


def _check_exportable(member: Checkpoint) -> None:
    sizes = member.architecture
    if sizes.readout == "pairing":
        reason = "it sums over the matchings of a graph that smd builds for each shot"
    elif not reads_rows_alone(member):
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

    def __init__(self, networks: list[AnyNetwork], names: list[str]) -> None:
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


class _Fields(SimpleNamespace):
    def __len__(self) -> int:
        raise TypeError("len(batch) would fix the number of shots: use a field's .shape[0]")


def _fields_read(networks: list[AnyNetwork], batch: Batch) -> list[str]:
    read = set()
    for network in networks:
        if isinstance(network, CustomNetwork):
            network.model(batch)
        else:
            read |= {"features", "mask"}
    # A batch keeps each field that it has built.
    return [name for name in _FIELDS if name in read or name in vars(batch)]


def _program(module: nn.Module, batch: Batch, names: list[str]) -> torch.export.ExportedProgram:
    shots, defects, slices = map(torch.export.Dim, ("shots", "defects", "slices"))
    shapes = {name: {0: shots, 1: slices if name == "dense" else defects} for name in names}
    inputs = tuple(getattr(batch, name) for name in names)
    return torch.export.export(module.eval(), inputs, dynamic_shapes=(tuple(shapes.values()),))


def _as_onnx(program: torch.export.ExportedProgram, names: list[str]) -> tuple[bytes, Runner]:
    import onnxruntime

    converted = torch.onnx.export(
        program, input_names=names, output_names=["logits"], dynamo=True, verbose=False
    )
    assert converted is not None
    axes: dict[Any, str] = {}
    for value in converted.model.graph.inputs:
        second = "slices" if value.name == "dense" else "defects"
        axes |= dict(zip(map(str, value.shape or ()), ("shots", second), strict=False))
    converted.rename_axes(axes)
    for node in converted.model.graph.all_nodes():
        node.metadata_props.clear()  # Stack traces, with the paths of this machine.
    content = converted.model_proto.SerializeToString()
    options = onnxruntime.SessionOptions()
    options.log_severity_level, options.intra_op_num_threads = 4, torch.get_num_threads()
    session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    return content, lambda inputs: session.run(None, {k: v.numpy() for k, v in inputs.items()})[0]


def _as_archive(program: torch.export.ExportedProgram, names: list[str]) -> tuple[bytes, Runner]:
    archive = io.BytesIO()
    torch.export.save(program, archive)
    loaded = torch.export.load(io.BytesIO(archive.getvalue())).module()
    return archive.getvalue(), lambda inputs: loaded(*inputs.values()).numpy()


def _distance(
    run: Runner, networks: list[AnyNetwork], member: Checkpoint, names: list[str], size: Any
) -> float:
    rows = _random_rows(member, *size)
    ours = torch.stack([network(rows) for network in networks]).mean(dim=0).numpy()
    theirs = run({name: getattr(Batch(rows), name) for name in names})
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
