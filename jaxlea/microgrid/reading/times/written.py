"""What the time columns say of each row, as it is written."""

import dataclasses
import re

import numpy as np
import pandas as pd

from jaxlea.microgrid.reading.source import Source
from jaxlea.microgrid.reading.spelling.cells import to_stamp
from jaxlea.microgrid.reading.spelling.names import ENDS, OF_ISSUE, STARTS, says
from jaxlea.microgrid.reading.spelling.stamps import DAY, Stamp
from jaxlea.microgrid.reading.table.table import Table
from jaxlea.microgrid.reading.tidy.time_columns import stated_offset
from jaxlea.microgrid.reading.times.clock import Calendar, find_changes, labels
from jaxlea.microgrid.reading.times.dates import read_dates
from jaxlea.microgrid.reading.times.numbered import numbered, read_part, unnumbered
from jaxlea.microgrid.reading.times.zones import other_zones


@dataclasses.dataclass(frozen=True)
class Times:
    """For each row: `second` of wall time, and where they are stated, the `length` and the `offset` in minutes."""

    rows: pd.DataFrame
    calendar: Calendar
    column: int
    marks_ends: bool | None  # None where nothing says which
    are_spans: bool  # whether the file says that its rows are intervals, so that a counter may be read at either end


def read_times(table: Table, columns: dict[str, int], source: Source, notes: list[str]) -> Times:
    role = next((role for role in ("stamp", "clock", "hour", "step", "minute") if role in columns), None)
    column = columns[role] if role else 0
    name = table.names[column]
    stamps = {each: _stamps(table, columns[each]) for each in ("stamp", "date", "clock") if each in columns}
    midnights, calendar = _midnights(table, columns, stamps.get("stamp", stamps.get("date")), source, notes)
    if role in ("stamp", "clock"):
        rows = _of_clocks(table, columns.get("until"), stamps[role], midnights, notes)
        ends = _marks_ends(name, rows, source)
        # Changes that all fall on the full hour are hourly statistics, filed under the start of their hour.
        are_spans = says(name, STARTS) or (says(name, OF_ISSUE) and np.mean(rows.second % 3600 == 0) > 0.5)
    else:
        if role:
            minutes, length = numbered(table, columns, midnights, calendar == "dated", source, notes)
        else:
            minutes, length = unnumbered(table, midnights, source, notes)
        rows = pd.DataFrame({"second": 60.0 * minutes, "length": length, "offset": np.nan}, dtype=float)
        ends, are_spans = False, bool(role) and read_part(table, column).min() == 1
    are_spans = (are_spans and not says(name, ENDS)) or (rows.length.notna().any() and source.interval is None)
    if not {"stamp", "date", "day"} & set(columns):
        rows["second"] = _past_midnight(rows.second, notes)
    rows["second"] = (rows.second + 60 * midnights).round().astype(int)
    if source.interval is not None:
        rows = rows.fillna({"length": int(source.interval)})
    offset = stated_offset(table, column) if calendar == "dated" and role and rows.offset.isna().any() else None
    if offset and source.timezone:  # rows that show the zone's clock changes keep no fixed offset
        wall = rows.second.to_numpy() // 60
        if not find_changes(wall, np.ones(len(wall), bool), bool(ends), source.timezone)[0].jumps:
            notes.append(f"times are {offset / 60:+g} h from UTC all year, as the file states")
            rows = rows.fillna({"offset": offset})
    if offset is None and source.timezone and calendar == "dated" and rows.offset.isna().all():
        notes += other_zones(table, column, source.timezone, int(labels(rows.second.max() // 60, calendar)[0][:4]))
    return Times(rows.fillna({"offset": 0}) if offset == 0 else rows, calendar, column, ends, bool(are_spans))


def is_newest_first(seconds: pd.Series) -> bool:
    return bool(np.sign(seconds.diff()).sum() < 0)


def _stamps(table: Table, column: int) -> pd.DataFrame:
    # The end of a range differs from row to row, and an offset does so twice a year.
    tails = {match[0] for cell in table.cells[column].unique() if (match := re.search(r"-\d\d:?\d\d$", str(cell)))}
    stamps = table.each(column, lambda cell: to_stamp(cell, len(tails) in (1, 2)))
    rows = pd.DataFrame(list(stamps), columns=Stamp._fields).astype({"second": float})
    # A date may stand only in the first row of its day.
    continues = (table.cells[column].to_numpy() == "") & ~(rows.second > 0).any()
    rows["date"] = rows.date.where(~continues, rows.date.ffill())
    table.refuse(
        np.where(rows.date.isna(), rows.second.isna(), rows.second > 60 * DAY), column, "is not a date or a time"
    )
    return rows


def _midnights(
    table: Table, columns: dict[str, int], stamps: pd.DataFrame | None, source: Source, notes: list[str]
) -> tuple[np.ndarray, Calendar]:
    if stamps is not None:
        column = columns["stamp" if "stamp" in columns else "date"]
        return read_dates(table, column, stamps.date.fillna(""), source.date_order, notes)
    if "month" in columns and "day" in columns:
        parts = [read_part(table, columns[part]) for part in ("year", "month", "day") if part in columns]
        texts = pd.Series(["-".join(f"{part:g}" for part in date) for date in zip(*parts, strict=True)])
        return read_dates(table, columns["day"], texts, "ymd" if "year" in columns else "mdy", [])
    days = read_part(table, columns["day"]) if "day" in columns else np.zeros(len(table.cells))
    return (days - days.min()).astype(int) * DAY, "undated"


def _of_clocks(
    table: Table, until: int | None, stamps: pd.DataFrame, midnights: np.ndarray, notes: list[str]
) -> pd.DataFrame:
    rows = stamps.drop(columns="date").astype(float).fillna({"second": 0})
    if midnights.min() > 0:  # with dates
        rows["second"] = _with_closing_midnights(rows.second, pd.Series(midnights))
    if until is not None:
        ends = table.each(until, lambda cell: to_stamp(cell).second).astype(float)
        rows["length"] = ((ends - rows.second) / 60).round() % DAY
    if len(rows) > 2 and np.mean(rows.length.between(DAY - 60, DAY - 2)) > 0.5:
        notes.append("from and until are the wrong way round, so the earlier time starts each row")
        backwards = DAY - rows.length.median()
        rows = rows.assign(second=rows.second - 60 * backwards, length=backwards)
    return rows


def _marks_ends(name: str, rows: pd.DataFrame, source: Source) -> bool | None:
    if source.stamps is not None or rows.length.notna().any():  # a range starts at its first time
        return source.stamps == "end" and rows.length.isna().all()
    if says(name, ENDS) or (rows.second.max() == 60 * DAY and rows.second.min() > 0):
        return True
    return False if says(name, STARTS) else None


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
