"""Numbers in cells, which may have a unit typed beside them."""

import re

from jaxlea.files.numbers import MARKS, read_number
from jaxlea.microgrid.reading.units import CURRENCY_SIGNS, is_only_a_unit

Cell = str | float  # a workbook's and JSON's numbers arrive as numbers, and have no decimal mark to doubt

_MISSING = re.compile(r"-{0,3}|\?|#?n/a|n/e|n\.?a\.?|nan|null|none|unavailable|unknown", re.IGNORECASE)
_BOOKKEEPERS_MINUS = re.compile(r"^\((\$?[\d.,]*\d[.,]\d+)\)$|^([\d.,]*\d[.,]\d+)-$")
_SHAPE = re.compile(rf"([+-]?)([{CURRENCY_SIGNS}]?) ?([+-]?[.,]?\d(?:[\d.,'’]| (?=\d{{3}}))*(?:[eE][+-]?\d+)?) ?(.*)")


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_MISSING.fullmatch(cell))


def split_number(cell: Cell) -> tuple[str, str]:
    """The digits of a cell, and the unit beside them. Both are empty where the cell is no text of that shape."""
    match = isinstance(cell, str) and _SHAPE.fullmatch(_BOOKKEEPERS_MINUS.sub(r"-\1\2", cell))
    if not match or (match[4] and not is_only_a_unit(match[4])):
        return "", ""
    return match[1] + match[3], match[2] + match[4]


def to_number(cell: Cell, decimal: str) -> float | None:
    if isinstance(cell, float):
        return cell
    number = read_number(cell, decimal)
    return read_number(split_number(cell)[0], decimal) if number is None else number


def any_number(cell: Cell) -> float | None:
    """For hours, months and the like, which never have a thousands mark."""
    number = to_number(cell, "point")
    return to_number(cell, "comma") if number is None or "," in str(cell) else number


def is_number(cell: Cell) -> bool:
    return any(to_number(cell, decimal) is not None for decimal in MARKS)


def as_text(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else cell
