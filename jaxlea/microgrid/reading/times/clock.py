"""The local clock, and telling its changes from a missing or a doubled hour.

Times are minutes since 1900, which is also where a file without dates starts. Wall time is what the clock shows.
Elapsed time starts out the same, and runs on evenly when the clock jumps.
"""

import dataclasses
import functools
from datetime import date, datetime, time, timedelta
from typing import Any, Literal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from jaxlea.microgrid.reading.spelling.stamps import DAY

Calendar = Literal["dated", "typical year", "undated"]
ZERO = np.datetime64("1900-01-01T00:00")
# Without --timezone, a day may be short or long only where one of these changes its clocks on that date and hour.
_USUAL_ZONES = (
    "Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "Australia/Sydney", "Pacific/Auckland",
)  # fmt: skip


@dataclasses.dataclass(frozen=True)
class Clock:
    jumps: dict[int, int] = dataclasses.field(default_factory=dict)  # by the wall time from which it jumps, in order

    @classmethod
    def of_offsets(cls, utc: np.ndarray, offsets: np.ndarray) -> "Clock":
        """From the offsets at some times in order. A change falls on the last full hour before it shows."""
        changed = np.flatnonzero(np.diff(offsets)) + 1
        return cls({int(utc[at] + offsets[at - 1]) // 60 * 60: int(offsets[at] - offsets[at - 1]) for at in changed})

    def elapsed(self, wall: Any, is_repeat: Any = False) -> Any:
        """`is_repeat` picks the second pass through the hour that comes twice."""
        elapsed = wall
        for at, jump in self.jumps.items():
            elapsed = elapsed - jump * (wall >= at + (jump if jump > 0 else jump * is_repeat))
        return elapsed

    def wall(self, elapsed: Any) -> tuple[Any, Any]:
        """The wall time, and whether it is shown for the second time."""
        wall, is_repeat = elapsed, np.zeros(np.shape(elapsed), bool)
        for at, jump in self.jumps.items():
            is_repeat = is_repeat | ((wall >= at) & (wall < at - jump))
            wall = wall + jump * (wall >= at)
        return wall, is_repeat


def minute_of(day: date) -> int:
    return (day - date(1900, 1, 1)).days * DAY


def date_of(wall: int) -> date:
    return date(1900, 1, 1) + timedelta(int(wall) // DAY)


def labels(wall: Any, calendar: Calendar) -> list[str]:
    if calendar == "undated":
        return [f"{minute // 60:02}:{minute % 60:02}" for minute in np.atleast_1d(wall).tolist()]
    texts = np.datetime_as_string(ZERO + np.atleast_1d(wall).astype("m8[m]")).tolist()
    return [text.replace("T", " ")[0 if calendar == "dated" else 5 :] for text in texts]


def offsets_in(zone: str, utc: np.ndarray) -> np.ndarray:
    times = pd.DatetimeIndex(ZERO + utc.astype("m8[m]"))
    local = times.tz_localize("UTC").tz_convert(ZoneInfo(zone)).tz_localize(None)
    return ((local - times) // pd.Timedelta(minutes=1)).to_numpy()


@functools.lru_cache(maxsize=4096)
def possible_changes(midnight: int, timezone: str | None) -> tuple[tuple[int, bool], ...]:
    """The wall time at which an hour of that day starts that is skipped, or else repeated (True)."""
    changes = []
    for zone in map(ZoneInfo, [timezone] if timezone else _USUAL_ZONES):
        start = datetime.combine(date_of(midnight), time(), zone)
        for hour in range(24 if start.utcoffset() != (start + timedelta(1)).utcoffset() else 0):
            moment = start.replace(hour=hour)
            if (before := moment.timestamp()) != (after := moment.replace(fold=1).timestamp()):
                changes.append((midnight + 60 * hour, after > before))
    return tuple(changes)


def find_changes(
    wall: np.ndarray, filled: np.ndarray, ends: bool, zone: str | None
) -> tuple[Clock, np.ndarray, np.ndarray]:
    """The clock that rows without offsets show, how far it has jumped at each, and which rows exist on it.

    A stamp at the very moment of a change may show either time, if it `ends` its interval or was taken a little early.
    """
    jumps, exists = {}, np.ones(len(wall), bool)
    passes = np.zeros(len(wall), int)  # 1 and 2 for the two passes through a repeated hour
    for midnight in np.unique(wall // DAY).astype(int).tolist():
        for hour, repeats in possible_changes(midnight * DAY, zone):
            rows = np.flatnonzero(wall // DAY == midnight)
            since = wall[rows] - hour
            if repeats and (found := _passes(since, rows, ends)) is not None:
                jumps[hour + 60], passes[rows] = -60, found
                break
            if not repeats and (_skips(since, ends, hour) or _skips(since[filled[rows]], ends, hour)):
                jumps[hour] = 60
                exists[rows] = filled[rows] | (since < 0) | (since >= 60 + (ends and 0 in since[filled[rows]]))
                break
    clock, settled = Clock(jumps), wall - (passes == 1)
    return clock, np.round(settled - clock.elapsed(settled, passes == 2)).astype(int), exists


def _skips(since: np.ndarray, ends: bool, hour: int) -> bool:
    is_empty = not np.any((since > 0) & (since < 60)) and not (0 in since and (60 in since or not ends))
    before, after = np.any((since >= -60) & (since <= 0)), np.any((since >= 60) & (since < 120 + ends))
    return bool(is_empty and after and (before or hour % DAY == 0))


def _passes(since: np.ndarray, rows: np.ndarray, ends: bool) -> np.ndarray | None:
    times = pd.Series(since).groupby(since)
    count, turn = times.transform("size").to_numpy(), times.cumcount().to_numpy()
    doubled = count == 2 * count.min()
    inside = (since >= 0) & (since < 60 + ends)
    if not doubled.any() or np.any(doubled & ~inside) or np.any(~doubled & (since > 0) & (since < 60)):
        return None
    # With several registers, either all rows of a time stand together, or each register has its own block.
    stand_together = np.ptp(rows[doubled]) < doubled.sum()
    return doubled * (1 + (turn >= count // 2 if stand_together else turn % 2))
