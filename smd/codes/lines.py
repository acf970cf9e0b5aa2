"""Lines of a stim circuit. Stim parses text far faster than it appends instructions."""

from collections.abc import Iterable, Sequence

from smd.codes.css import Check, Position

NEXT_TIME = "SHIFT_COORDS(0, 0, 1)"


def gate(name: str, targets: Iterable[object], rate: float = 0.0) -> list[str]:
    """One instruction, or none if it has no targets."""
    text = " ".join(map(str, targets))
    return [f"{name}({rate:.15g}) {text}" if rate else f"{name} {text}"] if text else []


def channel(name: str, targets: Iterable[object], rate: float) -> list[str]:
    """One noise instruction, or none if it does nothing."""
    return gate(name, targets, rate) if rate else []


def reset(basis: str, targets: Sequence[int], flip: float) -> list[str]:
    name, error = ("RX", "Z_ERROR") if basis == "X" else ("R", "X_ERROR")
    return [*gate(name, targets), *channel(error, targets, flip)]


def qubit_coordinates(positions: Iterable[Position]) -> list[str]:
    return [f"QUBIT_COORDS({x}, {y}) {qubit}" for qubit, (x, y) in enumerate(positions)]


def detector(check: Check, records: Iterable[int]) -> str:
    x, y = check.position
    return f"DETECTOR({x}, {y}, 0, {check.tag}) {_records(records)}"


def observable(index: int, records: Iterable[int]) -> str:
    return f"OBSERVABLE_INCLUDE({index}) {_records(records)}"


def repeat(count: int, body: list[str]) -> list[str]:
    return [f"REPEAT {count} {{", *body, "}"] if count > 1 else body * count


def _records(offsets: Iterable[int]) -> str:
    return " ".join(f"rec[{offset}]" for offset in offsets)
