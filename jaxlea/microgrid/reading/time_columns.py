"""Which columns say when a row is."""

import dataclasses
import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from jaxlea.core.errors import InputError
from jaxlea.microgrid.reading.numbers import Cell, any_number, as_text
from jaxlea.microgrid.reading.source import Source
from jaxlea.microgrid.reading.stamps import DAY, Stamp, read_stamp
from jaxlea.microgrid.reading.table import Table, words_of
from jaxlea.microgrid.reading.units import find_unit

_PARTS = {
    "year": "year yr jahr année año 年",
    "month": "month mo monat mois mes 月",
    "day": "day tag jour día dia giorno dag 日",
    "hour": "hour hours hr h he stunde heure hora ora uur godzina hodina 小时 时刻 时段",
    "minute": "minute minutes min",
    "step": "period step timestep interval slot t periodo sp ptu quarter halfhour 時刻コード コマ",
    "time": "time timestamp datetime date datum zeit uhrzeit zeitstempel fecha unix epoch seconds ts 时间 日期",
}
_FILLERS = "of the ending beginning starting start end number no index local utc settlement delivery trading opr at"
_STARTS = re.compile(r"start|begin|\bfrom\b|\bvo[nm]\b|\bvan\b|\bfr[aå]n?\b|début|desde|inicio|inizio|\bod$|開始|开始")
_ENDS = re.compile(
    r"\b(?:ends?|ending|to|until|till?|bis|ende|fin|stop|he|tot|hasta|eind|slut)\b|end(?:time|date)|\bdo$|終了|结束"
)
_OF_ISSUE = re.compile(r"issue|publi|creat|revis|updat|modif")
# The minutes of a slot by the number of them in a day, which may have 23 or 25 hours.
SLOTS = {hours * 60 // minutes: minutes for minutes in (5, 10, 15, 30, 60) for hours in (23, 24, 25)}
_SERIAL_DAYS = range(20_000, 80_000)  # a spreadsheet's dates from 1954 to 2119
_UNIX_SECONDS = range(10**9, 4 * 10**9)


def time_columns(table: Table, source: Source) -> tuple[dict[str, int], list[int]]:
    """The columns to use by their role, and all that hold times.

    The roles are "stamp" (a date with a time), "date", "clock", "until", and the numbered parts from "year" to "step".
    """
    roles = {column: role for column in range(len(table.names)) if (role := _role(table, column))}
    if "hour" not in roles.values() and {"stamp", "clock"} & set(roles.values()):  # where 'Min' is a minimum
        roles = {column: role for column, role in roles.items() if role != "minute"}
    forced = None
    if source.time_column is not None and (table.matches(source.time_column) or not source.borrows_options):
        forced = table.column_named(source.time_column, "--time-column")
        roles[forced] = _role(table, forced, "time") or "hour"
        roles[forced] = "step" if roles[forced] == "hour" and _role(table, forced) == "step" else roles[forced]
    elif set(roles.values()) == {"date"}:
        roles |= {column: "step" for column in range(len(table.names)) if _counts_slots(table, column)}
    timely = [column for column in roles if column == forced or not _OF_ISSUE.search(_name(table, column))]
    timely = timely if {"stamp", "date", "day"} & {roles[column] for column in timely} else list(roles)
    used: dict[str, list[int]] = {}
    for column in timely:
        used.setdefault(roles[column], []).append(column)

    if "stamp" in used and (forced is None or roles[forced] == "stamp"):
        wanted = ["stamp"]
    else:
        time_of_day = [roles[forced]] if forced is not None and roles[forced] != "date" else []
        choices = (["clock"], ["hour", "minute", "step"], ["step"], ["minute"])
        time_of_day = time_of_day or next((each for each in choices if each[0] in used), [])
        wanted = [*(["date"] if "date" in used else ["year", "month", "day"]), *time_of_day]
    wanted = [role for role in wanted if role in used]
    chosen = {role: forced if forced in used[role] else _choose(table, used[role], role) for role in wanted}
    for role in {"stamp", "clock"} & set(chosen):
        on_its_clock = [at for at in used[role] if is_in_utc(table, at) == is_in_utc(table, chosen[role])]
        ends = [at for at in on_its_clock if marks_the_end(table, at)]
        chosen |= {"until": ends[0]} if ends and not marks_the_end(table, chosen[role]) else {}
    return chosen, list(roles)


def marks_the_end(table: Table, column: int) -> bool:
    return bool(_ENDS.search(_name(table, column)))


def marks_the_start(table: Table, column: int) -> bool:
    return bool(_STARTS.search(_name(table, column)))


def is_in_utc(table: Table, column: int) -> bool:
    name, utc = table.names[column], r"(utc|gmt)(?! ?[+-] ?0?[1-9])"
    # PVGIS gives every time in UTC, and says so only on its site.
    said = rf"(?<!\w){re.escape(name)} in UTC"
    said += "" if "local" in name.casefold() else rf"|\btime ?(zone|s|stamps)\W+(are )?(in )?{utc}|^PVGIS \(c\)"
    is_beside = any(set(cells) == {"UTC"} for cells in table.samples[column + 1 : column + 2])
    return (
        is_beside or bool(re.search(utc, name, re.I)) or any(re.search(said, line, re.I) for line in table.remark_lines)
    )


def part_named(name: str) -> str | None:
    words = [word for word in words_of(name) if word not in _FILLERS.split()]
    if words in (["hour", "day"], ["hour", "year"], ["time", "h"]):
        return "hour"
    part = next((part for part, names in _PARTS.items() if words and set(words) <= set(names.split())), None)
    is_step = words in (["time", "step"], ["time", "slot"], ["half", "hour"], ["quarter", "hour"])
    return part or ("step" if is_step else "time" if words[-1:] == ["time"] else None)


def to_stamp(cell: Cell, minus_is_offset: bool = True) -> Stamp | None:
    """A cell that is known to be a time, which may also be a spreadsheet's serial number or Unix time."""
    if stamp := read_stamp(as_text(cell), minus_is_offset):
        return stamp
    if (number := any_number(cell)) is None or not 0 < number < 1e15:
        return None
    if int(number) in _SERIAL_DAYS:
        days, minute = divmod(round(number * DAY), DAY)
        return Stamp(str(np.datetime64("1899-12-30") + days), 60 * minute)
    for seconds in (int(number), int(number / 1000)):
        if seconds in _UNIX_SECONDS:
            return Stamp(str(np.datetime64(seconds // 86400, "D")), seconds % 86400, offset=0)
    return None


def with_clocks(table: Table) -> Table:
    """Times of day that are written as the numbers 0 to 2345, or 0.00 to 23.45, as what they are."""
    for column, name in enumerate(table.names):
        if table.is_numeric[column] and part_named(name) in ("time", "hour"):
            numbers = table.each(column, any_number).astype(float)
            digits = np.round(numbers * (100 if numbers.max() <= 24 else 1))
            has_minutes = numbers.max() > 24 or 30 in digits % 100  # 0.5 is a decimal hour
            if has_minutes and 2300 <= digits.max() <= 2400 and np.isin(digits % 100, range(0, 60, 5)).all():
                clocks = [f"{each // 100:.0f}:{each % 100:02.0f}" for each in digits]
                table = dataclasses.replace(table, cells=table.cells.copy())
                table.cells[column] = np.array(clocks, object)
    return table


def is_time(cell: Cell) -> bool:
    """Whether a cell is a time on its face. Of numbers, only whole minutes of Unix time and compact dates are."""
    number = any_number(cell)
    stamp = to_stamp(cell) if number is None or number > 1e7 else None
    return stamp is not None and (number is None or (stamp.second or 0) % 60 == 0)


def _name(table: Table, column: int) -> str:
    return " ".join(table.words(column))


def _role(table: Table, column: int, part: str | None = None) -> str | None:
    cells, part = table.samples[column], part or part_named(table.names[column])
    if not cells or (column >= table.labels_until > 0):
        return None
    if part is None:
        are_times = len(set(cells)) > 1 and not find_unit(table.names[column], False) and all(map(is_time, cells))
        part = "time" if are_times or (column == 0 and _are_serial_times(table.cells[0][:10])) else None
    kind, count = Counter(_kind(cell, part) for cell in cells).most_common(1)[0]
    if kind == "stamp":
        seconds = {stamp.second for cell in cells if (stamp := to_stamp(cell))}
        return "date" if seconds <= {0, None} else "stamp"  # workbooks write a date as its midnight
    return kind if count >= len(cells) / 2 else None


def _are_serial_times(cells: Iterable[Cell]) -> bool:
    days = [any_number(cell) or 0 for cell in cells]
    minutes = set(np.round(np.diff(days) * DAY, 1))
    return len(days) > 2 and _SERIAL_DAYS.start < days[0] < _SERIAL_DAYS.stop and minutes <= set(SLOTS.values())


def _kind(cell: Cell, part: str | None) -> str | None:
    number = any_number(cell)
    if (number is None or part in ("time", "day")) and (stamp := to_stamp(cell)):
        return "stamp" if stamp.date else "clock"
    if number is None:
        return "month" if part == "month" else None
    return "hour" if part == "time" else part


def _counts_slots(table: Table, column: int) -> bool:
    """Whether a column, under whatever name, counts through each day."""
    if not table.is_numeric[column] or column >= len(table.names) - 1:
        return False
    numbers = table.each(column, any_number).astype(float)
    distinct = np.unique(numbers)
    return len(distinct) in SLOTS and distinct[0] in (0, 1) and bool(np.all(np.diff(distinct) == 1))


def _choose(table: Table, columns: list[int], role: str) -> int:
    """Of several columns in one role, the start of the interval in local time."""
    preferences = (
        lambda column: role != "date" or not marks_the_end(table, column),  # a single day's own date never varies
        lambda column: len(set(table.samples[column])) > 1,  # not the time of issue
        lambda column: not marks_the_end(table, column),
        lambda column: not is_in_utc(table, column),
        lambda column: "local" in table.words(column),
    )
    for is_preferred in preferences:
        columns = list(filter(is_preferred, columns)) or columns
    if any(table.samples[column] != table.samples[columns[0]] for column in columns):
        raise InputError(
            f"{table.path}: the time could be in the columns {table.labels(columns)}. Choose one with --time-column."
        )
    return columns[0]
