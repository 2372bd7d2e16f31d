"""Any file as a table with one row for each time. Layouts whose times run across are turned."""

import dataclasses
import itertools
import re
from pathlib import Path

from jaxlea.core.errors import InputError
from jaxlea.microgrid.reading.json_rows import json_rows
from jaxlea.microgrid.reading.numbers import Cell, as_text, is_missing, is_number
from jaxlea.microgrid.reading.rows import (
    Row,
    has_clock,
    is_clock,
    is_stamp,
    is_value,
    read_content,
    text_rows,
    workbook_rows,
)
from jaxlea.microgrid.reading.source import Source
from jaxlea.microgrid.reading.stamps import DAY
from jaxlea.microgrid.reading.table import ROWS_TO_SEARCH, Table, find_table, is_of_units, split_footer
from jaxlea.microgrid.reading.time_columns import SLOTS, is_time, part_named
from jaxlea.microgrid.reading.units import mentions, without_units

_SLOT = re.compile(r"(?P<word>[^\W\d]*)[ _]?(?P<n>\d{1,3})(?:q(?P<quarter>[1-4]))? ?[h时時点시]?", re.IGNORECASE)
_NEM12_FLOWS = {"E": "import", "B": "export", "Q": "reactive", "K": "reactive"}


def read_table(source: Source) -> tuple[Table, str]:
    """The table, and how the file is laid out, in words."""
    path, content = source.path, read_content(source.path, source.encoding)
    if isinstance(content, str) and re.match(r'\s*(\{\s*["}]|\[\s*[\[{"\d\]-])', content):
        remarks, (header, *body), layout = json_rows(path, content, source.sheet)
        return Table.of(
            path, list(map(as_text, header.cells)), body, remarks, commas_separate=True, is_json=True
        ), layout
    rows, layout = text_rows(path, content) if isinstance(content, str) else workbook_rows(path, content, source.sheet)
    table, how = _table_of(path, rows, layout.endswith("commas"))
    table = dataclasses.replace(table, commas_separate=layout.endswith("commas"))
    return table, f"{layout}, {how}data from row {table.cells.index[0]} to {table.cells.index[-1]}"


def _table_of(path: Path, rows: list[Row], commas_separate: bool) -> tuple[Table, str]:
    if any(_is_nem12(*pair) for pair in itertools.pairwise(rows[:20])):
        return _nem12(path, rows), "NEM12, whose clocks do not change, "
    rows = _implied_header(rows) + rows
    for at, header in enumerate(rows[:-1][:ROWS_TO_SEARCH]):
        start = at + 1 + (is_of_units(rows[at + 1]) and at + 2 < len(rows))
        if times := _times_across(header, rows[start]):
            return _turned(path, rows[:at] + rows[at + 1 : start], header, rows[start:], times), "times across, "
        if at > 50 and any(map(is_stamp, header.cells)):  # by now the times run down
            break
    return find_table(path, _dated_by_headings(rows), commas_separate), ""


def _implied_header(rows: list[Row]) -> list[Row]:
    """Numbered slots, for a file with nothing but a day's values in each row, after their date."""
    first = rows[0].cells if rows else [""]
    lead = ["date"] if is_stamp(first[0]) and not has_clock(first[0]) else []
    values = first[len(lead) :]
    is_one_a_day = len({row.at(0) for row in rows}) == len(rows) if lead else len(rows) == 1
    if is_one_a_day and len(values) in SLOTS and all(map(is_number, values)):
        return [Row(0, [*lead, *(f"slot {number + 1}" for number in range(len(values)))])]
    return []


def _dated_by_headings(rows: list[Row]) -> list[Row]:
    """A date in a row of its own holds for the times of day right under it."""
    dated, day = [], ""
    for row, below in itertools.pairwise([*rows, Row(0, [])]):
        first = as_text(row.at(0))
        if len(row.cells) == 1 and is_stamp(first) and not has_clock(first) and is_clock(below.at(0)):
            day = first
        else:
            dated.append(Row(row.number, [f"{day} {first}", *row.cells[1:]]) if day and is_clock(first) else row)
    return dated


def _times_across(header: Row, below: Row) -> dict[int, Cell]:
    """The times, dates or slot numbers of a header by their column. Empty where the row is no such header."""
    texts = {at: without_units(as_text(cell)).strip(" _()[]") for at, cell in enumerate(header.cells)}
    # A word may follow the time, as in '1 am Usage'.
    bare = {at: text if is_stamp(text) else text.rpartition(" ")[0].strip() for at, text in texts.items()}
    timed = {at: text for at, text in bare.items() if is_stamp(text) and not is_stamp(below.at(at))}
    with_numbers = {text for at, text in timed.items() if is_number(below.at(at))}
    if len(set(timed.values())) > 2 and sum(map(is_number, below.cells)) >= len(timed) / 4:
        # A time may head both a value and its flag.
        is_flag = {at: not (is_number(below.at(at)) or is_missing(below.at(at))) for at in timed}
        return {at: text for at, text in timed.items() if not (is_flag[at] and text in with_numbers)}
    return _slots_across(texts, below)


def _slots_across(texts: dict[int, str], below: Row) -> dict[int, Cell]:
    slots = {at: match for at in texts if (match := _SLOT.fullmatch(texts[at]))}
    numbers = [4 * int(m["n"]) - 4 + int(m["quarter"]) if m["quarter"] else int(m["n"]) for m in slots.values()]
    if len(numbers) not in SLOTS or numbers[0] > 1 or numbers != list(range(numbers[0], numbers[0] + len(numbers))):
        return {}
    # Numbered meters or scenarios beside a column of times are no slots.
    lead = range(min(slots))
    has_times = any(has_clock(below.at(at)) or part_named(texts[at]) in ("hour", "step") for at in lead)
    is_timed = part_named(slots[min(slots)]["word"]) in ("hour", "step")
    is_series = any(not is_value(below.at(at)) for at in lead) and not any(is_stamp(below.at(at)) for at in lead)
    return dict(zip(slots, map(float, numbers), strict=True)) if is_timed or is_series or not has_times else {}


def _turned(path: Path, above: list[Row], header: Row, rows: list[Row], times: dict[int, Cell]) -> Table:
    lead, first = min(times), times[min(times)]
    rows = [row for row in rows if row.cells != header.cells]
    # Behind the times, words such as a unit describe the row too. Of a total, only the name counts.
    behind = range(max(times) + 1, len(header.cells))
    sides = [*range(lead), *(at for at in behind if not _SLOT.fullmatch(as_text(header.at(at))))]
    names = [as_text(header.at(at)) for at in sides]

    def labels_of(row: Row) -> list[Cell]:
        return ["" if at > lead and is_value(row.at(at)) else row.at(at) for at in sides]

    unit = " ".join(match[0] for price in (True, False) for _, match in mentions(as_text(header.at(lead)), price))
    time_name = "period" if isinstance(first, float) else "time"
    is_dated = any(is_time(rows[0].at(at)) or part_named(names[at]) == "day" for at in range(lead))
    if is_dated or (is_stamp(first) and not has_clock(first)):  # a row for each day, or a column
        rows, below = split_footer(rows)
        long = [Row(row.number, [*labels_of(row), times[at], row.at(at)]) for row in rows for at in _slots(row, times)]
        names += [time_name, f"value {unit}".strip()]
        return Table.of(path, names, long, above + below, labels_until=len(names) - 1)

    series = [row for row in rows if any(is_number(row.at(at)) for at in times)]
    remarks = [*above, Row(header.number, list(names[:lead])), *(row for row in rows if row not in series)]
    labels = [" ".join([*map(as_text, labels_of(row)), unit]).strip() for row in series]
    day = [] if isinstance(first, str) and re.search(r"\d[-/.]\d+[-/.]\d", first) else _day_in(remarks)
    slots = max((_slots(row, times) for row in series), key=len, default=[])
    long = [Row(header.number, [*day, times[at], *(row.at(at) for row in series)]) for at in slots]
    return Table.of(path, ["date"] * len(day) + [time_name, *labels], long, remarks)


def _slots(row: Row, times: dict[int, Cell]) -> list[int]:
    """A numbered header has room for the longest day, so other days leave their last hour or two empty."""
    columns = list(times)
    filled = max((count for count, at in enumerate(columns, 1) if not is_missing(row.at(at))), default=0)
    is_numbered = isinstance(times[columns[0]], float)
    if is_numbered and SLOTS.get(filled) != SLOTS[len(columns)]:
        return columns[: DAY // SLOTS[len(columns)]]
    return columns[:filled] if is_numbered else columns


def _day_in(remarks: list[Row]) -> list[Cell]:
    """The one date that the titles give. A cell of its own counts before a date in a sentence."""
    cells = [as_text(cell) for row in remarks for cell in row.cells]
    within = [text for cell in cells for text in re.findall(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}", cell)]
    for texts in (cells, within):
        if dates := {text for text in texts if is_stamp(text) and not has_clock(text)}:
            return list(dates) if len(dates) == 1 else []
    return []


def _is_nem12(meter: Row, day: Row) -> bool:
    return [as_text(row.at(0)) for row in (meter, day)] == ["200", "300"] and len(day.cells) > 25


def _nem12(path: Path, rows: list[Row]) -> Table:
    """Australia's meter data: a record 200 names a channel, and each record 300 after it holds one day."""
    long, channel, minutes = [], [], 0
    for row in rows:
        record = list(map(as_text, row.cells))
        if record[0] == "200":
            suffix, length = as_text(row.at(4)), as_text(row.at(8))
            channel = [row.at(1), f"{suffix} {_NEM12_FLOWS.get(suffix[:1], '')}".strip(), row.at(7)]
            minutes = int(length) if length.isdecimal() else 0
        elif record[0] == "300":
            values = list(itertools.takewhile(lambda cell: not as_text(cell)[:1].isalpha(), row.cells[2:]))
            if len(values) * minutes != DAY:
                raise InputError(f"{path}, row {row.number}: {len(values)} values of {minutes} minutes make no day.")
            values = [""] * len(values) if row.at(2 + len(values)) == "N" else values  # the flag for no data
            starts = (f"{record[1]} {at // 60:02}{at % 60:02}" for at in range(0, DAY, minutes))
            long += [Row(row.number, [*channel, start, value]) for start, value in zip(starts, values, strict=True)]
    return Table.of(path, ["NMI", "register", "unit", "start", "value"], long, [], labels_until=4)
