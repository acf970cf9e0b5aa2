"""All that a worker needs for a case's jobs, and the decoders that it builds from that."""

import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import stim

from smd.analysis.evaluation.cases import Case, DeviceCase
from smd.analysis.evaluation.code import SMD_HASH
from smd.analysis.evaluation.contenders import Contender
from smd.analysis.rare.splitting import Splitting
from smd.data.splits import ALL
from smd.decoders.base import Decoder
from smd.model.store import local_name


@dataclass(frozen=True, eq=False)
class Kit:
    """`contenders` are keyed by the identity of their results, and `identities` by label.

    `files` holds the content of checkpoints, by the name that the user gave.
    """

    case: Case
    contenders: dict[str, Contender]
    identities: dict[str, list[object]]
    allow_seen_shots: bool = False
    files: dict[str, bytes] = field(default_factory=dict)
    name: str = field(default_factory=lambda: uuid.uuid4().hex)
    smd_hash: str = SMD_HASH

    def carried(self) -> "Kit":
        """A copy that needs none of this machine's files."""
        names = {name for one in self.contenders.values() for name in _checkpoints(one)}
        paths = {name: Path(local_name(name)) for name in names}
        files = {name: path.read_bytes() for name, path in paths.items() if path.is_file()}
        return replace(self, case=self.case.carried(), files=files)


class Bench:
    """A kit, unpacked on a worker. It builds each decoder once, when a job first asks for it."""

    def __init__(self, kit: Kit) -> None:
        if kit.smd_hash != SMD_HASH:
            raise ValueError(
                "A worker runs other code of smd than this process does, so their counts cannot "
                "be added. Install one release on every machine, and start the workers again."
            )
        self.case, self.contenders, self._kit = kit.case, kit.contenders, kit
        self.decoders: dict[str, Decoder] = {}
        self._paths = {
            name: Path(tempfile.gettempdir(), f"smd-{uuid.uuid4().hex}", Path(name).name)
            for name in kit.files
        }

    @contextmanager
    def files_on_disk(self) -> Iterator[None]:
        """For one job at a time, as a cluster ends its idle workers with no chance to clear up."""
        with ExitStack() as stack:
            for name, path in self._paths.items():
                path.parent.mkdir(mode=0o700)
                stack.callback(shutil.rmtree, path.parent)
                path.write_bytes(self._kit.files[name])
            yield

    def decoder(self, key: str) -> Decoder:
        if key not in self.decoders:
            contender = self.contenders[key]
            if paths := [str(self._paths.get(name, name)) for name in _checkpoints(contender)]:
                contender = replace(contender, options=contender.options | {"checkpoint": paths})
            try:
                decoder = build_for_case(
                    contender, self.case, self._dem, allow_seen_shots=self._kit.allow_seen_shots
                )
            except ValueError as error:
                error.args = (self.as_given(str(error)),)
                raise
            if contender.identity() != self._kit.identities[contender.label]:
                raise ValueError(
                    f"The checkpoint of {contender.label} changed during the evaluation. "
                    "Evaluate a copy while training goes on."
                )
            self.decoders[key] = decoder
        return self.decoders[key]

    def as_given(self, text: str) -> str:
        """With the user's names for the checkpoints that were unpacked here."""
        for name, path in self._paths.items():
            text = text.replace(str(path), name)
        return text

    def checkpoints(self, key: str) -> tuple[str, ...]:
        return tuple(map(self.as_given, self.decoders[key].checkpoints))

    @cached_property
    def splitting(self) -> Splitting:
        return Splitting(self._dem)

    @cached_property
    def _dem(self) -> stim.DetectorErrorModel:
        return self.case.dem()


def _checkpoints(contender: Contender) -> list[str]:
    return list(contender.options.get("checkpoint", ()))


def build_for_case(
    contender: Contender, case: Case, dem: stim.DetectorErrorModel, *, allow_seen_shots: bool
) -> Decoder:
    """The contender's decoder, unless it was trained on shots that the case scores."""
    try:
        decoder = contender.build(dem)
    except ValueError as error:
        raise ValueError(f"{contender.label} on {case.setting}: {error}") from error
    seen = len(case.seen_by(decoder))
    if seen and not allow_seen_shots:
        splits = case.seen_splits(decoder) if isinstance(case, DeviceCase) else []
        others = "it on other shots"
        if isinstance(case, DeviceCase) and ALL not in splits and set(splits) - set(case.splits):
            others = f"the others with `--split {' '.join(splits)}`"
        raise ValueError(
            f"{contender.label} was trained on {seen:,} of the shots of {case.setting}, or on "
            f"shots with the same events. Score {others}, or pass --allow_seen_shots."
        )
    return decoder
