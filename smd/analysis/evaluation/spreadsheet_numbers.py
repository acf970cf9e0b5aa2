"""Numbers as the spreadsheets of different countries save them."""

import re
from collections.abc import Sequence
from decimal import Decimal

_GROUP_MARKS = {".": ",", ",": "."}
_SPACES = " '’\u00a0\u202f"


def decimal_marks(counts: Sequence[str], others: Sequence[str], *, delimiter: str) -> str:
    """The marks under which the most cells make sense: one, or both if the file cannot tell."""

    def readable(mark: str) -> int:
        values = [_value(cell, mark) for cell in counts]
        whole = sum(value is not None and value == value.to_integral() for value in values)
        return whole + sum(_value(cell, mark) is not None for cell in others)

    point, comma = readable("."), readable(",")
    if point == comma:
        # Where the comma parts cells, it is not the decimal mark.
        return "." if delimiter == "," else ".,"
    return "." if point > comma else ","


def read_number(column: str, cell: str, marks: str) -> Decimal:
    values = {_value(cell, mark) for mark in marks} - {None}
    if len(values) > 1:
        raise ValueError(f"its {column} cell {cell!r} is ambiguous, so write it with no separator")
    value = values.pop() if values else None
    if value is None:
        raise ValueError(f"its {column} cell {cell[:40]!r} is not a number")
    return value


def read_count(column: str, cell: str, marks: str) -> int:
    value = read_number(column, cell, marks)
    if value != value.to_integral():
        raise ValueError(f"its {column} cell {cell!r} is not a whole number")
    if int(value.as_tuple().exponent) > 0:
        raise ValueError(f"its {column} cell {cell!r} may be rounded, so write all of its digits")
    return int(value)


def _value(cell: str, mark: str) -> Decimal | None:
    groups = _GROUP_MARKS[mark] + _SPACES
    # India groups by two digits, but for the last three.
    whole = rf"[0-9]{{0,18}}|[1-9][0-9]{{0,2}}(?:[{groups}][0-9]{{2,3}}){{0,6}}[{groups}][0-9]{{3}}"
    if not re.fullmatch(rf"[+-]?(?:{whole})(?:[{mark}][0-9]*)?(?:[eE][+-]?[0-9]{{1,2}})?", cell):
        return None
    plain = re.sub(f"[{groups}]", "", cell).replace(mark, ".")
    return Decimal(plain) if re.match(r"[+-]?\.?[0-9]", plain) else None
