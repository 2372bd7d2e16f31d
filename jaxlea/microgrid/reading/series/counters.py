"""A meter's rising readings: telling them from a load that rises, and turning them into power."""

from typing import Literal

import numpy as np
import pandas as pd

from jaxlea.microgrid.reading.origin import Origin
from jaxlea.microgrid.reading.series.series import LONGEST_BRIDGE, Series, merged
from jaxlea.microgrid.reading.spelling import names
from jaxlea.microgrid.reading.spelling.stamps import DAY
from jaxlea.microgrid.reading.table.table import some

Verdict = Literal["sure", "likely", "possible", "no"]  # that a column is a counter: read so, asked, warned of, or not
_JUMP = 1000  # times the usual rise: another meter, not energy


def holds_readings(origin: Origin, values: np.ndarray, is_energy: bool | None) -> bool:
    """Whether the column is a counter, or a question where it might be. `is_energy` is None without a unit."""
    source = origin.source
    if source.is_price or source.counter == "no" or origin.scenarios:
        return False
    at, readings = _readings(origin, values)
    if np.isinf(readings).mean() > 0.1:  # the duplicates come first
        return False
    at, readings = at[np.isfinite(readings)], readings[np.isfinite(readings)]
    verdict = "sure" if source.counter else _verdict(origin, at, readings, is_energy) if _climbs(at, readings) else "no"
    may_be_idle = is_energy is not False and not names.says(origin.name, names.POWERS)
    if verdict in ("possible", "no") and may_be_idle and _creeps(at, readings, is_energy):
        verdict = "likely"
    doubt = (
        f"may be a meter's counter. If it is, give --counter {source.series}=yes"
        + f" --unit {source.series}=kWh (or Wh or MWh)" * (not is_energy)
        + f". If each row stands for itself, give --counter {source.series}=no."
    )
    if verdict == "possible":
        origin.warn(f"only rises, so it {doubt}")
    if verdict == "likely" or (verdict == "sure" and not is_energy):
        origin.ask(doubt)
    if verdict == "sure" and origin.timeline.written.are_spans and source.stamps is None:
        origin.ask("is a counter. Was it read at the start or the end of each row's span? Give --stamps start or end.")
    return verdict == "sure"


def _verdict(origin: Origin, at: np.ndarray, readings: np.ndarray, is_energy: bool | None) -> Verdict:
    """Of readings that climb: whether a load could do so too."""
    name, rises = origin.name, np.diff(readings)
    is_named, of_power = names.says(name, names.COUNTERS), names.says(name, names.POWERS, names.SERIES["wind"])
    falls, ups, hours = rises < 0, rises[rises > 0], (at[-1] - at[0]) / 60
    rates = ups / np.diff(at)[rises > 0]
    is_straight = np.mean(np.isclose(rates, np.median(rates), 0.02)) > 0.9  # as in a made-up example, and on no meter
    if is_straight and not is_named and (not is_energy or (of_power and origin.timeline.written.are_spans)):
        return "no"
    is_real = len(ups) >= 8 and not is_straight
    is_long = len(ups) >= 8 and np.diff([at[0], *at[1:][falls], at[-1]]).max() > 30 * 60  # no load rises for so long
    age = readings.max() / (ups.sum() / hours)  # the hours that it takes to count this far
    is_far = is_real and (is_long or age > (300 if len(ups) > 40 and is_energy else 1000))
    if is_energy and (is_far or (is_named and len(ups) > 2)):
        return "sure"

    if is_energy is False:  # against its label
        signs = [is_real and is_named, is_far and (hours > 48 or not falls.any())]
    else:
        is_old = age > (1000 if of_power else 300 if len(ups) < 5 else 100) and (len(ups) > 2 or is_energy)
        signs = [is_named, is_old, is_long]
    if not is_real or np.any(falls & ~_resets(readings)):  # such as a load that rises through each day
        return "likely" if any(signs) else "no"

    # A young counter has only its shape to show.
    from_zero = falls.any() or readings[0] <= min(ups.max(), 0.15 * readings.max())
    if is_energy is not False:
        signs += [from_zero and hours >= 12 and (is_energy or not of_power), len(ups) > 40 and not of_power]
    if hours >= 20:
        is_no_load = not (of_power or names.is_named(name, "load")) and (is_energy or from_zero or names.words_of(name))
        signs += [falls.any(), is_energy is not None and is_no_load]
    return "likely" if any(signs) else "possible" if hours >= 20 else "no"


def _climbs(at: np.ndarray, readings: np.ndarray) -> bool:
    """With hardly a fall, but for one reset a day."""
    rises = np.diff(readings)
    if np.sum(rises > 0) < max(1, 3 * int(np.sum(rises < 0))):
        return False
    resets = np.sum(_resets(readings))
    return resets <= 1 + (at[-1] - at[0]) / DAY and np.sum(rises < 0) - resets <= len(rises) / 50


def _resets(readings: np.ndarray) -> np.ndarray:
    rises = np.diff(readings)
    return (rises < 0) & (readings[1:] <= max(rises.max(), 0.1 * readings.max()))


def _creeps(at: np.ndarray, readings: np.ndarray, is_energy: bool | None) -> bool:
    """Counters that stand idle, run both ways or have glitches still move very little for their height."""
    if len(at) < 5 or (np.allclose(np.diff(readings, 2), 0) and (not is_energy or np.all(readings % 10 == 0))):
        return False  # a made-up constant or ramp
    hourly = np.interp(np.arange(at[0], at[-1] + 60, 60), at, readings)
    change = max(np.quantile(np.abs(np.diff(hourly)), 0.7), np.ptp(np.quantile(hourly, [0.2, 0.8])) / len(hourly), 1)
    return np.median(np.abs(readings)) > 500 * change


def series_of(origin: Origin, values: np.ndarray) -> Series:
    """The mean power in each step. A rise is spread evenly between its two readings, unless they lie far apart."""
    source, timeline = origin.source, origin.timeline
    at, readings = _readings(origin, values)
    step = max(int(np.gcd(timeline.rows.length.mode()[0], 60)), 5)
    edges = np.arange(np.ceil(at[0] / step), at[-1] // step + 1).astype(int) * step
    at, readings = at[np.isfinite(readings)], readings[np.isfinite(readings)]
    if len(edges) < 2 or len(at) < 2:
        origin.ask(f"has too few readings to give any {source.series}.")
    rises, faults, repairs = _rises(at, readings)
    longest = 60 + 60 * LONGEST_BRIDGE * (source.gaps == "interpolate")
    unknown = np.isnan(rises) | ((np.diff(at) > longest) & (rises != 0))

    def in_each_step(amounts: np.ndarray) -> np.ndarray:
        return np.diff(np.interp(edges, at, np.append(0, np.cumsum(amounts)), left=np.nan, right=np.nan))

    power = np.where(in_each_step(unknown) > 0, np.nan, in_each_step(np.nan_to_num(rises)) * 60 / step)
    origin.details.append(f"a meter's counter, whose rise is taken (--counter {source.series}=no keeps the readings)")
    if repairs:
        origin.details.append(some([f"{text} after {timeline.label(time)}" for time, text in repairs.items()], 4))
    series = Series(origin, edges[:-1], np.diff(edges), power[:, None] * source.scale)
    series.resets = faults
    return series


def _readings(origin: Origin, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The minute of each reading, and the reading. A meter that says 0 and then carries on was offline."""
    order = np.argsort(at := origin.timeline.rows["at"].to_numpy(), kind="stable")
    first, readings = merged(at[order], values[order], origin.filled[order], origin.source.duplicates)
    held = pd.Series(readings[:, 0]).where(readings[:, 0] > 0)
    is_offline = (readings[:, 0] == 0) & (held.bfill() >= held.ffill()) & (held.ffill() > 0.5 * held.max())
    return at[order][first], np.where(is_offline, np.nan, readings[:, 0])


def _rises(at: np.ndarray, readings: np.ndarray) -> tuple[np.ndarray, dict[float, str], dict[float, str]]:
    """The energy from each reading to the next, then the faults and the repairs by the time of the reading before."""
    rises, faults, repairs = np.diff(readings), {}, {}
    ups = rises[rises > 0] if np.any(rises > 0) else np.zeros(1)
    plausible, rates = 3 * np.quantile(ups, 0.9), rises / np.diff(at)
    is_jump = (rises > _JUMP * np.median(ups)) & (rates > _JUMP * np.median(ups) / np.median(np.diff(at)))
    for index in np.flatnonzero((rises < 0) | is_jump):
        before, after = readings[index : index + 2]
        event, rolled = f"from {before:.10g} to {after:.10g}", 10 ** np.ceil(np.log10(max(before, 1))) + after - before
        if after < before and rolled <= plausible < before / 10:
            rises[index], repairs[at[index]] = rolled, f"a rollover {event}"
        elif 0 <= after <= min(plausible, before / 2) and (at[index] % DAY == 0 or (index and rises[index - 1] == 0)):
            rises[index], repairs[at[index]] = after, f"a reset {event}"  # nothing was counted and lost before it
        else:
            rises[index], faults[at[index]] = np.nan, f"the counter goes {event}, as after a reset or a new meter"
    return rises, faults, repairs
