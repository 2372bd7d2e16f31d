"""What the time columns say of each row, as it is written."""

import dataclasses
import re
from typing import NoReturn

import numpy as np
import pandas as pd

from jaxlea.core.errors import InputError
from jaxlea.microgrid.reading.clock import Calendar, minute_of, possible_changes
from jaxlea.microgrid.reading.dates import read_dates, year_for_typical
from jaxlea.microgrid.reading.numbers import any_number, as_text
from jaxlea.microgrid.reading.source import Source
from jaxlea.microgrid.reading.stamps import DAY, LONGEST_DAY, NO_STAMP, Stamp, month_number
from jaxlea.microgrid.reading.table import Table
from jaxlea.microgrid.reading.time_columns import SLOTS, is_in_utc, marks_the_end, marks_the_start, to_stamp

_LARGEST_NUMBER = 10**6
_LENGTHS = {
    15: r"15[ -]?min|quarter.?h|viertelst|kwartier|\bptu\b",
    30: r"30[ -]?min|half.?h|settlement.?period|時刻コード",
    60: "hourly",
}
_OFTEN_FINER = {96, 144, 288, 672} | {days * per_day for days in (365, 366) for per_day in (48, 96, 144, 288)}
_ASK_THE_INTERVAL = "give the minutes of each row, as with --interval 15 or --interval 60"


@dataclasses.dataclass(frozen=True)
class Times:
    """For each row: `second` of wall time, and where they are stated, the `length` and the `offset` in minutes."""

    rows: pd.DataFrame
    calendar: Calendar
    column: int
    marks_ends: bool | None  # None where nothing says which


def read_times(table: Table, columns: dict[str, int], source: Source, notes: list[str]) -> Times:
    role = next((role for role in ("stamp", "clock", "hour", "step", "minute") if role in columns), None)
    column = columns[role] if role else 0
    stamps = {each: _stamps(table, columns[each]) for each in ("stamp", "date", "clock") if each in columns}
    midnights, calendar = _midnights(table, columns, stamps.get("stamp", stamps.get("date")), source, notes)
    ends: bool | None = False
    if role in ("stamp", "clock"):
        rows = stamps[role].drop(columns="date").astype(float).fillna({"second": 0})
        if calendar != "undated":
            rows["second"] = _with_closing_midnights(rows.second, pd.Series(midnights))
        if "until" in columns:
            until = table.each(columns["until"], lambda cell: (to_stamp(cell) or NO_STAMP).second).astype(float)
            rows["length"] = ((until - rows.second) / 60).round() % DAY
        ends = _marks_ends(table, column, rows, source)
    else:
        if role:
            minutes, length = _numbered(table, columns, midnights, calendar, source, notes)
        else:
            minutes, length = _unnumbered(table, midnights, source, notes)
        rows = pd.DataFrame({"second": 60.0 * minutes, "length": length, "offset": np.nan}, dtype=float)
    if not {"stamp", "date", "day"} & set(columns):
        rows["second"] = _past_midnight(rows.second, notes)
    if calendar == "dated" and role and is_in_utc(table, column):
        rows = rows.fillna({"offset": 0})
    if source.interval is not None:
        rows = rows.fillna({"length": int(source.interval)})
    return Times(rows.assign(second=(rows.second + 60 * midnights).round().astype(int)), calendar, column, ends)


def is_newest_first(seconds: pd.Series) -> bool:
    return bool(np.sign(seconds.diff()).sum() < 0)


def _marks_ends(table: Table, column: int, rows: pd.DataFrame, source: Source) -> bool | None:
    if source.stamps is not None or rows.length.notna().any():  # a range starts at its first time
        return source.stamps == "end" and rows.length.isna().all()
    if marks_the_end(table, column) or (rows.second.max() == 60 * DAY and rows.second.min() > 0):
        return True
    return False if marks_the_start(table, column) else None


def _refuse(table: Table, wrong: np.ndarray, column: int) -> NoReturn:
    row = int(np.argmax(wrong))
    raise InputError(f"{table.place(row, column)}: {table.cells.iat[row, column]!r:.60} is not a date or a time.")


def _stamps(table: Table, column: int) -> pd.DataFrame:
    # The end of a range differs from row to row, and an offset does so twice a year.
    tails = {match[0] for cell in table.cells[column].unique() if (match := re.search(r"-\d\d:?\d\d$", str(cell)))}
    stamps = table.each(column, lambda cell: to_stamp(cell, len(tails) in (1, 2)) or NO_STAMP)
    rows = pd.DataFrame(list(stamps), columns=Stamp._fields).astype({"second": float})
    # A date may stand only in the first row of its day.
    continues = (table.cells[column].to_numpy() == "") & ~(rows.second > 0).any()
    rows["date"] = rows.date.where(~continues, rows.date.ffill())
    if (wrong := np.where(rows.date.isna(), rows.second.isna(), rows.second > 60 * DAY)).any():
        _refuse(table, wrong, column)
    return rows


def _numbers(table: Table, column: int) -> np.ndarray:
    numbers = table.each(column, lambda cell: month_number(as_text(cell)) or any_number(cell)).astype(float)
    if (wrong := ~((numbers >= 0) & (numbers <= _LARGEST_NUMBER))).any():
        _refuse(table, wrong, column)
    return numbers


def _midnights(
    table: Table, columns: dict[str, int], stamps: pd.DataFrame | None, source: Source, notes: list[str]
) -> tuple[np.ndarray, Calendar]:
    if stamps is not None:
        column, texts = columns["stamp" if "stamp" in columns else "date"], stamps.date.fillna("")
    elif "month" in columns and "day" in columns:
        column = columns["day"]
        days, months = _numbers(table, column), _numbers(table, columns["month"])
        typical = np.full(len(days), year_for_typical(bool(np.any((months == 2) & (days == 29)))))
        years = _numbers(table, columns["year"]) if "year" in columns else typical
        texts = pd.Series([f"{year:g}-{month:g}-{day:g}" for year, month, day in zip(years, months, days, strict=True)])
    else:
        days = _numbers(table, columns["day"]) if "day" in columns else np.zeros(len(table.cells))
        return (days - days.min()).astype(int) * DAY, "undated"
    places = {text: table.place(row, column) for row, text in texts.drop_duplicates().items()}
    pattern = re.search(r"(dd|tt|jj)\Wmm|(mm\Wdd)\Wyy", table.names[column], re.IGNORECASE)
    dates, has_year = read_dates(places, source.date_order or (pattern and ("mdy" if pattern[2] else "dmy")), notes)
    has_year &= "month" not in columns or "year" in columns
    midnights = texts.map({text: minute_of(day) for text, day in dates.items()}).to_numpy(int)
    return midnights, "dated" if has_year else "typical year"


def _with_closing_midnights(seconds: pd.Series, midnights: pd.Series) -> pd.Series:
    """A 00:00 that comes after the last hour of its own date is that date's 24:00, unless the date starts over."""
    if is_newest_first(seconds):
        seconds, midnights = seconds[::-1], midnights[::-1]
    others = seconds.where(seconds > 0).groupby(midnights)
    starts_over = (seconds.groupby(midnights).transform("first") == 0) & others.bfill().notna()
    return seconds.mask((seconds == 0) & (others.ffill() >= 60 * (DAY - 60)) & ~starts_over, 60 * DAY)


def _past_midnight(seconds: pd.Series, notes: list[str]) -> pd.Series:
    """Times without dates that run on through midnight, as from 12:00 to 11:00, count on into the next day."""
    wraps = seconds.diff() <= -60 * DAY / 2
    if not wraps.any() or is_newest_first(seconds):
        return seconds
    notes.append("the times run on past midnight")
    return seconds + 60 * DAY * wraps.cumsum()


def _stated_length(source: Source, texts: list[str]) -> int | None:
    found = (minutes for minutes, words in _LENGTHS.items() for text in texts if re.search(words, text, re.IGNORECASE))
    return int(source.interval) if source.interval else next(found, None)


def _unnumbered(table: Table, midnights: np.ndarray, source: Source, notes: list[str]) -> tuple[np.ndarray, int]:
    """Rows without a time of day follow each other from 00:00 on."""
    days = pd.Series(midnights).groupby(midnights)
    counts, length = set(days.size()), _stated_length(source, [*table.names, *table.remark_lines])
    if days.ngroups > 1:
        is_clear = {SLOTS.get(count) for count in counts} == {length or 60}
    else:  # a longer table of several columns more likely has times that were not recognised
        is_one_column = len(table.names) == 1 and not counts & _OFTEN_FINER
        is_clear = length is not None or max(counts) <= LONGEST_DAY or is_one_column
    if not is_clear:
        raise InputError(
            f"{table.path} has no column of times or hours for its {len(midnights)} rows: add one, name it with "
            f"--time-column, or {_ASK_THE_INTERVAL}."
        )
    length = length or 60
    notes.append(f"no column of times, so each row is taken as {length} minutes from 00:00 on (--interval changes it)")
    return _by_the_clock(length * days.cumcount().to_numpy(), length, midnights, source.timezone), length


def _numbered(
    table: Table, columns: dict[str, int], midnights: np.ndarray, calendar: Calendar, source: Source, notes: list[str]
) -> tuple[np.ndarray, int | None]:
    """The minute of the day from hours, slots or minutes, and the length of a slot."""
    role = next(role for role in ("hour", "step", "minute") if role in columns)
    column, has_days = columns[role], bool({"date", "day"} & set(columns))
    numbers = _numbers(table, column)
    if role == "minute":
        return numbers, None
    if numbers.max() < 1 and len(set(numbers)) > 4:
        notes.append("times are fractions of a day")
        return np.round(DAY * numbers), None
    within, length = np.zeros(len(numbers)), None
    if role == "hour" and "minute" in columns:
        within = _numbers(table, columns["minute"])
    elif role == "hour" and "step" in columns and 1 < (parts := _numbers(table, columns["step"])).max() <= 12:
        within = (parts - parts.min()) * 60 / (np.ptp(parts) + 1 or 1)
    elif role == "step" or has_days or source.interval:
        length = _stated_length(source, [table.names[column]] * (role == "step"))
        if length is None and numbers.max() > LONGEST_DAY:
            is_slot = has_days or table.words(column)[-1:] not in (["t"], ["step"], ["timestep"])
            length = SLOTS.get(round(numbers.max()) + (numbers.min() == 0)) if is_slot else None
            if length is None:
                raise InputError(
                    f"{table.place(np.argmax(numbers), column)}: {numbers.max():g} is not an hour of a day. "
                    f"If the column counts rows, {_ASK_THE_INTERVAL}."
                )
    slot = length or 60
    # From 1 to 23 is either a day without its first hour, or more likely the short day of a clock change.
    from_one = numbers.min() == 1 or (numbers.min() > 1 and numbers.max() == DAY / slot) or marks_the_end(table, column)
    from_one = source.stamps == "end" if source.stamps else from_one and (numbers.min() > 0 or slot == 60)
    slots = "hours" if slot == 60 else f"periods of {slot} minutes"
    notes.append(f"{slots} are numbered from " + ("1, so the first starts at 00:00" if from_one else "0"))
    minutes = slot * (numbers - from_one)
    if calendar == "dated":
        minutes = _by_the_clock(minutes, slot, midnights, source.timezone)
    if has_days and minutes.max() >= DAY:
        place = table.place(np.argmax(minutes), column)
        raise InputError(f"{place}: the day has no such hour. If clocks change, give --timezone.")
    return minutes + within, length


def _by_the_clock(minutes: np.ndarray, slot: int, midnights: np.ndarray, timezone: str | None) -> np.ndarray:
    """Markets count the slots of a clock change's day straight through, to 23 or to 25 hours."""
    minutes = minutes.copy()
    for midnight in np.unique(midnights).tolist():
        for hour, repeats in possible_changes(midnight, timezone):
            rows, jump = midnights == midnight, -60 if repeats else 60
            if np.array_equal(np.unique(minutes[rows]), np.arange(0, DAY - jump, slot)):
                minutes[rows] += jump * (minutes[rows] >= hour - midnight + 60 * repeats)
                break
    return minutes
