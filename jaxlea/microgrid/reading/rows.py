"""Delimited text or a workbook as rows of tidy cells."""

import csv
import io
import itertools
import re
import unicodedata
import warnings
import zipfile
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from jaxlea.core.errors import InputError
from jaxlea.files.text import MEGABYTE, decode_text, read_bytes
from jaxlea.microgrid.reading.numbers import Cell, is_number
from jaxlea.microgrid.reading.stamps import NO_STAMP, Stamp, read_stamp

LARGEST_FILE = 64 * MEGABYTE
_LARGEST_UNPACKED = 4 * LARGEST_FILE
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_LINES_TO_SNIFF = 300
_TIDY = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-") | dict.fromkeys("\u200b\ufeff"))
_OLD_EXCEL, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[Cell]

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


def is_value(cell: Cell) -> bool:
    """Whether a cell is data, a number or a time, and not a name."""
    return is_number(cell) or is_stamp(cell)


def is_stamp(cell: Cell) -> bool:
    return _stamp(cell) != NO_STAMP


def has_clock(cell: Cell) -> bool:
    return _stamp(cell).second is not None


def is_clock(cell: Cell) -> bool:
    return has_clock(cell) and _stamp(cell).date is None


def _stamp(cell: Cell) -> Stamp:
    return (read_stamp(cell, True) if isinstance(cell, str) else None) or NO_STAMP


def read_content(path: Path, encoding: str | None) -> str | bytes:
    """The text of a file, or the bytes of a workbook."""
    data = read_bytes(path, LARGEST_FILE)
    if data.startswith(_OLD_EXCEL):
        raise InputError(f"{path} is an old or encrypted Excel file: save it as xlsx or CSV.")
    if data.startswith(_ZIP):
        return data
    try:
        data = data.decode(encoding).encode() if encoding else data
    except (LookupError, UnicodeError):
        raise InputError(f"{path} cannot be read with --encoding {encoding}.") from None
    return decode_text(data, str(path), "name it with --encoding NAME, or save it as UTF-8")


def text_rows(path: Path, text: str) -> tuple[list[Row], str]:
    """The rows that are not empty, and how the file is laid out, in words."""
    if text.lstrip().startswith("<"):
        raise InputError(f"{path} is XML or a web page: download it as CSV, xlsx or JSON.")
    try:
        separator = max(_SEPARATORS, key=lambda separator: _fit(text, separator))
        return list(_split(text, separator)), f"separated by {_SEPARATORS[separator]}"
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}.") from None


def tidy(text: str) -> str:
    text = " ".join((text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_TIDY)).split())
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text  # as it is kept from Excel's guesses


def _row(number: int, cells: list[Cell]) -> Row:
    while cells and cells[-1] == "":
        cells.pop()
    return Row(number, cells)


def _split(text: str, separator: str) -> Any:
    if separator == " ":  # keep a date with its time
        text = re.sub(r"(\d[-/.]\d+) (\d\d?:\d\d)", "\\1\u00a0\\2", text)
    # A comment may hold a lone quotation mark, which would swallow the rows after it.
    lines = (line.replace('"', "'") if line.startswith("#") else line for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows = (_row(reader.line_num, [tidy(cell) for cell in cells]) for cells in reader)
    return (row for row in rows if row.cells)


def _fit(text: str, separator: str) -> float:
    """How well `separator` cuts the text: by the values that it yields, and by a row of names as wide as theirs."""
    rows = [row.cells for row in itertools.islice(_split(text[: MEGABYTE // 8], separator), _LINES_TO_SNIFF)]
    counts = [sum(map(is_value, cells)) for cells in rows]
    narrowest = min((len(cells) for cells, count in zip(rows, counts, strict=True) if count == max(counts)), default=0)
    has_names = any(len(cells) >= narrowest for cells, count in zip(rows, counts, strict=True) if not count)
    # Spaces also lie inside ranges and beside other separators, so they have to win clearly.
    return sum(counts) * (3 if has_names else 1) * (0.2 if separator == " " else 1)


def workbook_rows(path: Path, data: bytes, sheet: str | None) -> tuple[list[Row], str]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > _LARGEST_UNPACKED:
            raise InputError(f"{path} unpacks to more than the limit of {_LARGEST_UNPACKED // MEGABYTE} MB.")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            name = _choose_sheet(path, workbook, sheet)
            return list(_sheet_rows(workbook[name])), f"sheet {name!r}"
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise InputError(f"{path} is not an xlsx workbook, or is damaged ({type(error).__name__}).") from None


def _choose_sheet(path: Path, workbook: Any, wanted: str | None) -> str:
    names = [sheet.title for sheet in workbook.worksheets]
    if wanted is not None:
        matches = [name for name in names if name.casefold() == wanted.casefold()]
    else:
        matches = [name for name in names if _holds_numbers(workbook[name])] or names[:1]
    if len(matches) != 1:
        raise InputError(f"{path} has the sheets {', '.join(map(repr, matches or names))}: choose one with --sheet.")
    return matches[0]


def _holds_numbers(sheet: Any) -> bool:
    return sum(any(map(is_value, row.cells)) for row in itertools.islice(_sheet_rows(sheet), _LINES_TO_SNIFF)) >= 3


def _sheet_rows(sheet: Any) -> Any:
    sheet.reset_dimensions()  # some programs write a wrong size, which would cut the table short
    rows = (_row(number, list(map(to_cell, values))) for number, values in enumerate(sheet.values, 1))
    return (row for row in rows if row.cells)


def to_cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if abs(value) < 1e300 else ""
    if isinstance(value, datetime) and value.year <= 1900:  # 24:00, as a workbook stores it
        value = value - datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="seconds")
    return "" if value is None else re.sub(r"^/Date\((\d+).*\)/$", r"\1", tidy(str(value)))  # .NET's Unix time
