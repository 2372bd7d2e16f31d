"""What a cell holds: nothing, a number, which may have a unit typed beside it, a time, or text."""

import functools
import re
import unicodedata
from datetime import datetime, time, timedelta
from typing import Any

import numpy as np

from jaxlea.files.numbers import MARKS, read_number
from jaxlea.microgrid.reading.spelling.stamps import DAY, NO_STAMP, Stamp, read_stamp
from jaxlea.microgrid.reading.spelling.units import CURRENCY_SIGNS, is_only_a_unit

Cell = str | float  # a workbook's and JSON's numbers arrive as numbers, and have no decimal mark to doubt
SERIAL_DAYS = range(20_000, 80_000)  # a spreadsheet's dates from 1954 to 2119

_UNIX_SECONDS = range(10**9, 4 * 10**9)
_TIDY = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-") | dict.fromkeys("\u200b\ufeff"))
_MISSING = re.compile(r"-{0,3}|\?|#?n/a|n/e|n\.?a\.?|nan|null|none|unavailable|unknown", re.IGNORECASE)
_BOOKKEEPERS_MINUS = re.compile(r"^\((\$?[\d.,]*\d[.,]\d+)\)$|^([\d.,]*\d[.,]\d+)-$")
_SHAPE = re.compile(rf"([+-]?)([{CURRENCY_SIGNS}]?) ?([+-]?[.,]?\d(?:[\d.,'’]| (?=\d{{3}}))*(?:[eE][+-]?\d+)?) ?(.*)")


def tidy(text: str) -> str:
    text = " ".join((text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_TIDY)).split())
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text  # as it is kept from Excel's guesses


def to_cell(value: Any) -> Cell:
    """From a value in a workbook or in JSON."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if abs(value) < 1e300 else ""
    if isinstance(value, datetime) and value.year <= 1900:  # 24:00, as a workbook stores it
        value = value - datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="seconds")
    return "" if value is None else re.sub(r"^/Date\((\d+).*\)/$", r"\1", tidy(str(value)))  # .NET's Unix time


def as_text(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else cell


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_MISSING.fullmatch(cell))


def split_number(cell: Cell) -> tuple[str, str]:
    """The digits of a cell, and the unit beside them. Both are empty where the cell is no text of that shape."""
    match = isinstance(cell, str) and _SHAPE.fullmatch(_BOOKKEEPERS_MINUS.sub(r"-\1\2", cell))
    if not match or (match[4] and not is_only_a_unit(match[4])):
        return "", ""
    return match[1] + match[3], match[2] + match[4]


@functools.lru_cache(maxsize=4096)
def to_number(cell: Cell, decimal: str) -> float | None:
    if isinstance(cell, float):
        return cell
    number = read_number(cell, decimal)
    return read_number(digits, decimal) if number is None and (digits := split_number(cell)[0]) else number


def any_number(cell: Cell) -> float | None:
    """For hours, months and the like, which never have a thousands mark."""
    number = to_number(cell, "point")
    return to_number(cell, "comma") if number is None or "," in str(cell) else number


def is_number(cell: Cell) -> bool:
    return any(to_number(cell, decimal) is not None for decimal in MARKS)


def to_stamp(cell: Cell, minus_is_offset: bool = True) -> Stamp:
    """Of a cell that is known to be a time, which may also be a spreadsheet's serial number or Unix time."""
    if stamp := read_stamp(as_text(cell), minus_is_offset):
        return stamp
    if (number := any_number(cell)) is None or not 0 < number < 1e15 or as_text(cell).startswith("0"):
        return NO_STAMP
    if int(number) in SERIAL_DAYS:
        days, minute = divmod(round(number * DAY), DAY)
        return Stamp(str(np.datetime64("1899-12-30") + days), 60 * minute)
    for seconds in (int(number), int(number / 1000)):
        if seconds in _UNIX_SECONDS:
            return Stamp(str(np.datetime64(seconds // 86400, "D")), seconds % 86400, offset=0)
    return NO_STAMP


def spelled_time(cell: Cell) -> str | None:
    """Whether a text spells a "date", a "clock" time, or a "stamp" of both."""
    if not (isinstance(cell, str) and (stamp := read_stamp(cell, True))):
        return None
    return "clock" if stamp.date is None else "date" if stamp.second is None else "stamp"


def has_clock(cell: Cell) -> bool:
    return spelled_time(cell) in ("clock", "stamp")


def is_time(cell: Cell) -> bool:
    """Whether a cell is a time on its face. Of numbers, only whole minutes of Unix time and compact dates are."""
    number = any_number(cell)
    stamp = to_stamp(cell) if number is None or number > 1e7 else NO_STAMP
    return stamp != NO_STAMP and (number is None or (stamp.second or 0) % 60 == 0)


@functools.lru_cache(maxsize=4096)
def is_value(cell: Cell) -> bool:
    """Whether a cell is data, a number or a time, and not a name."""
    return bool(spelled_time(cell)) or is_number(cell)
