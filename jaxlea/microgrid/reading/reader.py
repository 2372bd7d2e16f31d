"""The stages that make a series of a file, and the account of what was understood."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jaxlea.core.errors import InputError
from jaxlea.microgrid.forecast import ALL_SERIES
from jaxlea.microgrid.reading import columns, counters, unit_search
from jaxlea.microgrid.reading.layouts import read_table
from jaxlea.microgrid.reading.numbers import is_missing
from jaxlea.microgrid.reading.registers import doubt_the_directions, filtered
from jaxlea.microgrid.reading.series import Origin, Series
from jaxlea.microgrid.reading.source import Source
from jaxlea.microgrid.reading.table import Table
from jaxlea.microgrid.reading.time_columns import is_in_utc, marks_the_end, time_columns, with_clocks
from jaxlea.microgrid.reading.timeline import doubt_the_stamps, read_timeline
from jaxlea.microgrid.reading.times import Times, read_times

# From a table and its time columns: the rows of each scenario side by side, and their names.
Members = Callable[[Table, list[int]], tuple[np.ndarray, list[str]]]


@dataclasses.dataclass
class _Opened:
    table: Table
    members: np.ndarray
    names: list[str]
    times: Times
    time_columns: list[int]
    notes: list[str]
    used: list[int] = dataclasses.field(default_factory=list)
    is_shared: bool = False


class Reader:
    """Series that share a file and its options share the work of opening it."""

    def __init__(self, members: Members = lambda table, _: (np.arange(len(table.cells))[:, None], [])) -> None:
        self._members = members
        self._opened: dict[Any, _Opened] = {}
        self._series_notes: list[str] = []
        self.currency: str | None = None
        self.without_unit: set[str] = set()

    def read(self, source: Source) -> Series | None:
        """None where a file of several series does not have this one."""
        opened = self._open(source)
        table, chosen = opened.table, self._choose(opened, source)
        if not chosen:
            return None
        filled = ~np.all([table.each(column, is_missing, bool) for column in chosen], axis=0)[opened.members[:, 0]]
        timeline = read_timeline(table, opened.times, filled, source, opened.notes)
        rows = timeline.rows.row.to_numpy()
        origin = Origin(source, table, chosen, timeline, opened.members[rows], filled[rows], opened.names)

        measures = columns.measures(table, opened.time_columns)
        if source.is_own_file and not source.where and len(measures) == 1 and timeline.rows.start.is_unique:
            doubt_the_directions(table, source)

        details = [f"{source.series}: column {' + '.join(map(table.label, chosen))} of {table.path.name}"]
        values, is_energy = unit_search.in_base_units(origin, measures, details)
        if counters.holds_readings(origin, values, is_energy):
            series = counters.series_of(origin, values, details)
        else:
            doubt_the_stamps(table, opened.times, timeline, _may_start_at_one(opened, origin))
            values = unit_search.as_power(origin, values, is_energy, details)
            series = Series.of_rows(origin, values * source.scale)
        self.note(", ".join(details + [f"times {source.scale:g}"] * (source.scale != 1)))
        if is_energy is None:
            self.without_unit.add(source.series)
        if source.series == "price" and source.scale == 1:
            self.currency = unit_search.currency_of(table, chosen[0])
        return series

    def _open(self, source: Source) -> _Opened:
        of_times = (source.time_column, source.date_order, source.stamps, source.timezone, source.interval)
        key = (source.path, source.sheet, source.encoding, source.where, of_times)
        if key not in self._opened:
            table, layout = read_table(source)
            table = with_clocks(filtered(table, source))
            used, every = time_columns(table, source)
            members, names = self._members(table, list(used.values()))
            notes = [layout, *(f"rows with {condition}" for condition in source.where)]
            notes += [f"time in {table.labels(used.values())}"] * bool(used)
            times = read_times(table.only(members[:, 0]), used, source, notes)
            self._opened[key] = _Opened(table, members, names, times, every, notes)
        return self._opened[key]

    def _choose(self, opened: _Opened, source: Source) -> list[int]:
        chosen = columns.value_columns(opened.table, source, opened.time_columns)
        if set(chosen) & set(opened.used) and source.column is None and source.series != "sell_price":
            raise InputError(
                f"{source.path}: column {opened.table.label(chosen[0])} fits two series. "
                f"Choose with --column {source.series}=NAME, or leave one out with --{source.series} 0."
            )
        opened.used += chosen
        opened.is_shared |= bool(chosen) and not source.is_own_file
        return chosen

    def note(self, text: str) -> None:
        self._series_notes.append(text)

    def columns_of(self, path: Path) -> str:
        return next(opened.table for opened in self._opened.values() if opened.table.path == path).labels()

    def notes(self) -> list[str]:
        lines = []
        for opened in self._opened.values():
            unused = columns.measures(opened.table, opened.time_columns + opened.used) if opened.is_shared else []
            notes = opened.notes + [f"not used: {opened.table.labels(unused)}"] * bool(unused)
            lines += [f"{opened.table.path.name}: {'; '.join(dict.fromkeys(notes))}"] * bool(opened.used)
        return list(dict.fromkeys(lines + self._series_notes))


def _may_start_at_one(opened: _Opened, origin: Origin) -> bool:
    """A day of UTC starts at 01:00 in much of Europe, and so may the next 24 hours, or a file in the plain form."""
    table, column = opened.table, origin.columns[0]
    in_utc = opened.times.rows.offset.eq(0).all() or any(
        is_in_utc(table, each) and not marks_the_end(table, each) for each in opened.time_columns
    )
    is_ahead = len(origin.members) <= 25 and (table.words(column) == [origin.source.series] or opened.is_shared)
    return in_utc or is_ahead or table.names[column] in ALL_SERIES.values()
