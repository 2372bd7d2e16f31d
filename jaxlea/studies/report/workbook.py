"""Every table of a report in one xlsx file, with numbers as numbers and labels as text."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import openpyxl
import pandas as pd
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from jaxlea.studies.report.tables import Table

_LONGEST_NAME = 31  # Excel's limit
_BOLD = Font(name="Calibri", size=11, bold=True)


class Workbook:
    """The first sheet lists the others with their captions, since a sheet's name is short."""

    def __init__(self) -> None:
        self._sheets: list[tuple[str, str, list[str], Iterable[Iterable[tuple[Any, bool]]]]] = []

    def add_frame(self, name: str, caption: str, frame: pd.DataFrame) -> None:
        rows = (((value, False) for value in row) for row in frame.itertuples(index=False))
        self._sheets.append((name, caption, list(frame.columns), rows))

    def add_table(self, name: str, table: Table) -> None:
        rows = (row for block in table.blocks for row in block)
        cells = (((cell.text if cell.number is None else cell.number, cell.bold) for cell in row) for row in rows)
        self._sheets.append((name, table.caption, table.header, cells))

    def save(self, path: Path) -> None:
        book = openpyxl.Workbook(write_only=True)
        names = ["contents"]
        for name, *_ in self._sheets:
            names.append(_unused(name, names))
        listing = [[(name, False), (sheet[1], False)] for name, sheet in zip(names[1:], self._sheets, strict=True)]
        sheets = [("", "", ["sheet", "content"], listing), *self._sheets]
        for name, (_, _, header, rows) in zip(names, sheets, strict=True):
            sheet = book.create_sheet(name)
            sheet.freeze_panes = "A2"
            for column, title in enumerate(header, start=1):
                wanted = _LONGEST_NAME if name == "contents" else max(14, min(len(title) + 2, 40))
                sheet.column_dimensions[get_column_letter(column)].width = wanted
            sheet.append([_cell(sheet, title, True) for title in header])
            for row in rows:
                sheet.append([_cell(sheet, value, bold) for value, bold in row])
        book.save(path)


def _unused(name: str, taken: list[str]) -> str:
    name = candidate = re.sub(r"[^a-z0-9-]", "-", name)[:_LONGEST_NAME]
    for copy in range(2, len(taken) + 2):
        if candidate in taken:
            candidate = f"{name[: _LONGEST_NAME - 1 - len(str(copy))]}-{copy}"
    return candidate


def _cell(sheet: Any, value: Any, bold: bool) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        value = None if math.isnan(value) else str(value)
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value) if isinstance(value, str) else value)
    if isinstance(value, str):
        cell.data_type = "s"  # or "=1+1" would be a formula
    if bold:
        cell.font = _BOLD
    return cell
