"""Cutting a forecast to the time that is left."""

import re
from collections.abc import Sequence

import jax

from jaxlea.core.errors import InputError
from jaxlea.microgrid.forecast import Day

_START = re.compile(
    r"(?:(?P<date>[\d-]+)[ T]?)??(?:(?P<hour>\d\d?):(?P<minute>\d\d)(?::\d\d)?)?(?: (?P<pass>first|second))?"
)


def days_from(days: Sequence[Day], start: str) -> list[Day]:
    """The days from the step in which `start` lies.

    Args:
        start: as "2026-06-02 14:00", or "14:00" where that is clear. In the hour that a clock change repeats, add
            "first" or "second".

    >>> days_from(read_forecast().days, "22:00")[0].times
    ('22:00', '23:00')
    """
    found = _START.fullmatch(str(start).strip())
    if not found or not (found["date"] or found["hour"]) or int(found["minute"] or 0) > 59:
        raise InputError(f"--from takes a local time such as '2026-06-02 14:00' or 14:00, not {start!r:.40}.")
    minutes = days[0].forecast.step_minutes
    clock = f"{int(found['hour'] or 0):02}:{int(found['minute'] or 0) // minutes * minutes:02}"
    places = [
        (index, step)
        for index, day in enumerate(days)
        for step, time in enumerate(day.times)
        if time.endswith(clock) and (not found["date"] or _is_on(time, found["date"]))
    ]
    if not places:
        raise InputError(
            f"--from {start} is not in the forecast, which runs from {days[0].times[0]} to {days[-1].times[-1]}."
        )
    labels = [days[index].times[step] for index, step in places]
    if len(set(labels)) > 1:
        raise InputError(f"--from {start} is in several days of the forecast: write it as {labels[0]!r}.")
    if len(places) > 1 and not found["pass"]:
        raise InputError(
            f"The clocks go back, and {labels[0]} comes twice: write --from '{labels[0]} first' or second."
        )
    index, step = places[-1 if found["pass"] == "second" else 0]
    day = days[index]
    rest = jax.tree.map(lambda series: series[step:], day.forecast)
    return [Day(day.name, day.times[step:], rest), *days[index + 1 :]]


def _is_on(time: str, date: str) -> bool:
    own = time.rpartition(" ")[0]
    return bool(own) and (date.endswith(own) or own == f"day {date}")  # a typical year has no year
