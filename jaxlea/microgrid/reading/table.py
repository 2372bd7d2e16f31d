"""Finding the table among a file's rows: its column names, its data, and the remarks above and below it."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxlea.core.errors import InputError, nearest_hint
from jaxlea.microgrid.reading.numbers import Cell, as_text, is_missing, is_number
from jaxlea.microgrid.reading.rows import Row, has_clock, is_stamp, is_value, tidy
from jaxlea.microgrid.reading.units import is_only_a_unit, without_units

ROWS_TO_SEARCH = 500
_ROWS_TO_SAMPLE = 200
_FAULTY_NUMBER = re.compile(r"#[A-Z/0]+[!?]|-?inf\w*|\D{0,8}\d+[.,]\d+\S?", re.IGNORECASE)
_MOST_CELLS = 50_000_000


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    path: Path
    names: list[str]
    cells: pd.DataFrame  # its index holds the rows' numbers in the file, and its columns count from 0
    remarks: list[Row]
    commas_separate: bool = False
    is_json: bool = False
    labels_until: int = 0  # where the times ran across, the columns before this one only describe a row

    @classmethod
    def of(cls, path: Path, names: list[str], rows: list[Row], remarks: list[Row], **traits: Any) -> "Table":
        width = len(names)
        if not 0 < width * len(rows) <= _MOST_CELLS:
            raise InputError(f"{path} has {f'more than {_MOST_CELLS:,} cells' if rows else 'no rows of numbers'}.")
        padded = [cells if len(cells) == width else (cells + [""] * width)[:width] for _, cells in rows]
        return cls(path, names, pd.DataFrame(padded, [row.number for row in rows], dtype=object), remarks, **traits)

    def only(self, rows: np.ndarray) -> "Table":
        return dataclasses.replace(self, cells=self.cells.iloc[rows])

    def each(self, column: int, function: Callable[[Cell], Any], dtype: Any = object) -> np.ndarray:
        """`function` of each cell of a column, called once for equal cells."""
        codes, distinct = pd.factorize(self.cells[column].to_numpy())
        return np.fromiter(map(function, distinct), dtype, len(distinct))[codes]

    def place(self, row: int | np.integer, column: int) -> str:
        return f"{self.path}, row {self.cells.index[row]}, column {self.label(column)}"

    def label(self, column: int) -> str:
        return repr(self.names[column]) if self.names[column] else str(column + 1)

    def labels(self, columns: Iterable[int] | None = None) -> str:
        return some([self.label(column) for column in (range(len(self.names)) if columns is None else columns)], 25)

    @functools.cached_property
    def samples(self) -> list[list[Cell]]:
        """For each column, some of its filled cells, from the whole length of the table."""
        filled = ([cell for cell in cells if not is_missing(cell)] for cells in self.cells.to_numpy().T)
        return [cells[:: len(cells) // _ROWS_TO_SAMPLE * 2 + 1] for cells in filled]

    @functools.cached_property
    def is_numeric(self) -> list[bool]:
        return [bool(cells) and sum(map(is_number, cells)) >= len(cells) / 2 for cells in self.samples]

    @functools.cached_property
    def labels_by_column(self) -> dict[int, list[str]]:
        """The different texts among the samples of each column that is not numeric."""
        texts = (at for at, is_numeric in enumerate(self.is_numeric) if not is_numeric)
        return {at: list(dict.fromkeys(map(as_text, self.samples[at]))) for at in texts}

    @functools.cached_property
    def remark_lines(self) -> list[str]:
        return ["; ".join(as_text(cell) for cell in row.cells if cell != "")[:2000] for row in self.remarks]

    def words(self, column: int) -> list[str]:
        return words_of(self.names[column])

    def matches(self, wanted: str) -> list[int]:
        """The columns that a user may mean: by the name, by the position from 1, or by a part of the name."""
        key, names = tidy(wanted).casefold(), [name.casefold() for name in self.names]
        if key not in names and key.isdecimal() and 1 <= int(key) <= len(names):
            return [int(key) - 1]
        return [column for column, name in enumerate(names) if (name == key if key in names else key in name)]

    def column_named(self, wanted: str, option: str) -> int:
        matches = self.matches(wanted)
        if len(matches) > 1:
            numbered = some([f"{column + 1} ({self.label(column)})" for column in matches], 25)
            raise InputError(f"{self.path}: {wanted!r} fits the columns {numbered}. Give {option} the number of one.")
        if not matches:
            hint = nearest_hint(wanted, map(str.casefold, self.names)) or f" Its columns are {self.labels()}."
            raise InputError(f"{self.path} has no column {wanted!r} for {option}.{hint}")
        return matches[0]


def words_of(text: str) -> list[str]:
    """The words of a name, in lower case and without its unit."""
    return re.findall(r"[^\W\d_]+|\d+", without_units(text).casefold())


def has_word(words: list[str], pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words)


def some(names: list[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def find_table(path: Path, rows: list[Row], commas_separate: bool) -> Table:
    """The table of a file whose times run down."""
    start = _first_data_row(rows[:ROWS_TO_SEARCH])
    if start is None:
        raise InputError(f"{path} has no rows of numbers." if rows else f"{path} is empty.")
    above, (body, below) = rows[:start], split_footer(rows[start:])
    names = [""] * max(len(row.cells) for row in body[:ROWS_TO_SEARCH])
    while above and all(is_missing(cell) or not re.search(r"\w", str(cell)) for cell in above[-1].cells):  # a rule
        above.pop()
    if above and (len(above[-1].cells) > 1 or len(names) < 4):  # one cell over many is a title
        header = above.pop()
        names = _names(above, _texts(header, len(names)))
        body = [row for row in body if row.cells != header.cells]  # files that were joined end to end
        _refuse_overlong_rows(path, body, len(header.cells), names, commas_separate)
    if len(body) == 1 and (above or below or not any(names)) and not any(map(is_stamp, body[0].cells)):
        raise InputError(f"{path} has no rows of numbers, but for row {body[0].number}.")
    if len(names) == 1 and body:
        body = _with_empty_rows(body, rows[start - 1].number if start else 0)
    return Table.of(path, names, body, above + below)


def _with_empty_rows(body: list[Row], header: int) -> list[Row]:
    """In a single column an empty line is an empty cell. Dropping it would move all later values an hour."""
    cells, last = dict(body), body[-1].number
    first = header + 1 if (last - header) % 24 == 0 else body[0].number
    is_spaced = last - first >= 1.5 * len(body) or (len(body) % 24 == 0 and (last - first + 1) % 24)
    return body if is_spaced else [Row(number, cells.get(number, [])) for number in range(first, last + 1)]


def split_footer(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Totals, legends and footnotes start with words, and have no time."""
    first, column, end = rows[0].cells, _key_column(rows[0]), len(rows)
    while end > 1 and not is_value(rows[end - 1].at(column)):
        opening = next(as_text(cell) for cell in rows[end - 1].cells if cell != "")
        is_sentence = len(re.findall(r"[^\W\d_]{2,}", opening)) > 1
        if not is_sentence and (re.match(r"[-+]?\d", opening) or len(first) == len(rows[end - 1].cells) == 1):
            break
        end -= 1
    return rows[:end], rows[end:]


def is_of_units(row: Row) -> bool:
    texts = list(map(as_text, row.cells))
    return len(texts) > 1 and not any(map(is_value, texts)) and (is_only_a_unit(texts[-1]) or texts[-1] == "-")


def _texts(row: Row, width: int) -> list[str]:
    return [as_text(row.at(column)).lstrip("# ") for column in range(max(width, len(row.cells)))]


def _names(above: list[Row], names: list[str]) -> list[str]:
    """The names of a header of several rows: with a row of units, or with names that need their group's."""
    if not above or (len(above[-1].cells) == 1 and len(names) > 1):
        return names
    upper = _texts(above[-1], len(names))[: len(names)]
    of_units = sum(map(is_only_a_unit, names)) >= max(1, sum(map(bool, names)) / 2)
    if not of_units and sum(map(is_only_a_unit, upper)) >= len(names) / 2:
        return [f"{name} {unit * is_only_a_unit(unit)}".strip() for unit, name in zip(upper, names, strict=True)]
    if not of_units:
        needy = [not name or names.count(name) > 1 for name in names]
        return [f"{group * needs} {name}".strip() for group, name, needs in zip(upper, names, needy, strict=True)]
    # Loggers stack a device, a channel and its type over the units, and leave the corner empty.
    stack = [_texts(row, len(names)) for row in itertools.takewhile(lambda row: row.at(0) == "", reversed(above))]
    stack = [texts for texts in stack if len(set(texts[1:])) > 1] or stack or [upper]
    return [" ".join(filter(None, parts)) for parts in zip(*reversed(stack), names, strict=False)]


def _first_data_row(rows: list[Row]) -> int | None:
    """The start of the first run of rows full of values. A title may hold a number too, but titles come in no runs."""
    counts = [sum(map(is_value, row.cells)) for row in rows]
    needed = 2 if sum(count >= 2 for count in counts) >= min(3, sum(map(bool, counts))) else 1
    runs = [list(run) for is_data, run in itertools.groupby(range(len(rows)), lambda i: counts[i] >= needed) if is_data]
    if not runs:
        return None
    start = next(run for run in runs if len(run) >= min(6, max(map(len, runs))))[0]
    model = rows[start]
    alike = [at for at in range(start) if list(map(_kind, rows[at].cells)) == list(map(_kind, model.cells))]
    if alike and has_clock(model.at(_key_column(model))):  # a note among the first rows does not make titles of them
        start = alike[0]
    while start and _is_like(rows[start - 1], model, is_first=start == 1):
        start -= 1
    # Names may be numbers, such as those of meters. Then only the word over the times shows that they are names.
    first, second = rows[start], rows[min(start + 1, len(rows) - 1)]
    has_names = start and len(rows[start - 1].cells) >= len(first.cells)
    return start + bool(not has_names and is_stamp(second.at(0)) and as_text(first.at(0)).replace(" ", "").isalpha())


def _is_like(row: Row, model: Row, is_first: bool) -> bool:
    """A row with faulty cells still has its time, or most of its numbers."""
    if len(row.cells) == len(model.cells) == 1 and not is_first and _FAULTY_NUMBER.fullmatch(as_text(row.at(0))):
        return True
    fits = [is_value(row.at(column)) for column, cell in enumerate(model.cells) if is_value(cell)]
    is_blank = all(map(is_missing, row.cells)) and not any(map(is_stamp, model.cells))
    return is_value(row.at(_key_column(model))) or sum(fits) >= len(fits) / 2 or is_blank


def _kind(cell: Cell) -> tuple[bool, bool]:
    return has_clock(cell), is_value(cell)


def _key_column(row: Row) -> int:
    """That of the first time, or else of the first number."""
    return max(range(len(row.cells)), key=lambda at: (is_stamp(row.at(at)), is_value(row.at(at))))


def _refuse_overlong_rows(path: Path, body: list[Row], named: int, names: list[str], commas_separate: bool) -> None:
    """Numbers beyond the last name mean that a separator has cut some cell in two, and shifted the others."""
    named = max([named] + [column + 1 for column, name in enumerate(names) if name])
    for row in body:
        if len(row.cells) > named and any(map(is_value, row.cells[named:])) and is_value(row.cells[0]):
            hint = " A decimal comma needs quotation marks, or semicolons between the columns." * commas_separate
            raise InputError(f"{path}, row {row.number} has {len(row.cells)} cells under {named} column names.{hint}")
