"""Minimum up and down times, step by step."""

from typing import Any

from jaxlea.microgrid.arrays import library_of, walk
from jaxlea.microgrid.model import Generator

_LONG = 1000.0  # hours: beyond any horizon
_ROUNDING = 1e-3  # hours: far below a step, and above what float32 loses


def first_hold(unit: Generator) -> Any:
    """The hours for which a unit must stay as it was before the horizon."""
    if unit.min_hours is None:
        return 0.0
    xp = library_of(unit)
    return xp.clip(xp.where(unit.kw_before > 0, *unit.min_hours) - unit.previous_hours, 0, _LONG)


def is_held(hold: Any) -> Any:
    return hold > _ROUNDING


def next_hold(unit: Generator, dt: float, hold: Any, was_on: Any, is_on: Any) -> Any:
    """The hours for which a unit must stay as it is, after one more step."""
    if unit.min_hours is None:
        return hold
    xp = library_of(unit, hold, is_on)
    return xp.where(is_on == was_on, hold, xp.where(is_on, *unit.min_hours)) - dt


def keeping_times(unit: Generator, dt: float, wanted: Any) -> Any:
    """The steps in which a unit runs if it follows `wanted`, but completes each run and each pause."""
    if unit.min_hours is None:
        return wanted
    xp = library_of(unit, wanted)

    def step(state: tuple[Any, Any], is_wanted: Any) -> tuple[Any, Any]:
        was_on, hold = state
        is_on = xp.where(is_held(hold), was_on, is_wanted)
        return (is_on, next_hold(unit, dt, hold, was_on, is_on)), is_on

    return walk(step, (xp.asarray(unit.kw_before > 0), xp.asarray(first_hold(unit), float)), wanted)[1]
