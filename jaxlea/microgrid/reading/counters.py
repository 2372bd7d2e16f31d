"""A meter's rising readings: telling them from a load that rises, and turning them into power."""

import re

import numpy as np
import pandas as pd

from jaxlea.core.errors import InputError
from jaxlea.microgrid.reading.series import LONGEST_BRIDGE, Origin, Series, merged
from jaxlea.microgrid.reading.stamps import DAY
from jaxlea.microgrid.reading.table import some

_COUNTER = re.compile(
    r"[ck]umul|counter|reading|lifetime|today|daily|\bindex|z[äa]e?hler|meterstand|compteur|lectura|累[计計積]|積算|示数"
)
_POWER = re.compile(r"load|demand|last\b|power|leistung|负荷|負荷")
_JUMP = 1000  # times the usual rise: another meter, not energy


def holds_readings(origin: Origin, values: np.ndarray, is_energy: bool | None) -> bool:
    """Whether the column is a counter, or a question where it might be. `is_energy` is None without a unit."""
    source, column = origin.source, origin.columns[0]
    if source.is_price or source.counter == "no" or origin.names:
        return False
    at, readings = _readings(origin, values)
    if np.isinf(readings).mean() > 0.1:  # the duplicates come first
        return False
    name = " ".join(origin.table.words(column))
    at, readings = at[np.isfinite(readings)], readings[np.isfinite(readings)]
    verdict = source.counter == "yes" or _is_counter(at, readings, name, is_energy, origin.timeline.has_ranges)
    if verdict is False and is_energy is not False and not _POWER.search(name) and _creeps(at, readings, is_energy):
        verdict = None
    where, series = f"{source.path}: column {origin.table.label(column)}", source.series
    if verdict is None or (verdict and not is_energy):
        raise InputError(
            f"{where} may be a meter's counter. If it is, give --counter {series}=yes"
            + f" --unit {series}=kWh (or Wh or MWh)" * (not is_energy)
            + f". If each row stands for itself, give --counter {series}=no."
        )
    if verdict and origin.timeline.has_ranges and source.stamps is None:
        raise InputError(f"{where} is a counter, but when in each row's span was it read? Give --stamps start or end.")
    return verdict


def series_of(origin: Origin, values: np.ndarray, details: list[str]) -> Series:
    """The mean power in each step. A rise is spread evenly between its two readings, unless they lie far apart."""
    source, timeline = origin.source, origin.timeline
    at, readings = _readings(origin, values)
    step = max(int(np.gcd(timeline.rows.length.mode()[0], 60)), 5)
    edges = np.arange(np.ceil(at[0] / step), at[-1] // step + 1).astype(int) * step
    at, readings = at[np.isfinite(readings)], readings[np.isfinite(readings)]
    if len(edges) < 2 or len(at) < 2:
        raise InputError(f"{source.path} has too few readings to give any {source.series}.")
    rises, faults, repairs = _rises(at, readings)
    longest = 60 + 60 * LONGEST_BRIDGE * (source.gaps == "interpolate")
    unknown = np.isnan(rises) | ((np.diff(at) > longest) & (rises != 0))

    def in_each_step(amounts: np.ndarray) -> np.ndarray:
        return np.diff(np.interp(edges, at, np.append(0, np.cumsum(amounts)), left=np.nan, right=np.nan))

    power = np.where(in_each_step(unknown) > 0, np.nan, in_each_step(np.nan_to_num(rises)) * 60 / step)
    details.append(f"a meter's counter, whose rise is taken (--counter {source.series}=no keeps the readings)")
    details += [some([f"{text} after {timeline.label(time)}" for time, text in repairs.items()], 4)] * bool(repairs)
    return Series.of_intervals(origin, edges[:-1], np.diff(edges), power[:, None] * source.scale, {}, faults)


def _readings(origin: Origin, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The minute of each reading, and the reading. A meter that says 0 and then carries on was offline."""
    order = np.argsort(at := origin.timeline.rows["at"].to_numpy(), kind="stable")
    first, readings, _ = merged(at[order], values[order], origin.filled[order], origin.source.duplicates)
    held = pd.Series(readings[:, 0]).where(readings[:, 0] > 0)
    is_offline = (readings[:, 0] == 0) & (held.bfill() >= held.ffill()) & (held.ffill() > 0.5 * held.max())
    return at[order][first], np.where(is_offline, np.nan, readings[:, 0])


def _is_counter(at: np.ndarray, readings: np.ndarray, name: str, is_energy: bool | None, spans: bool) -> bool | None:
    """None where it is in doubt."""
    rises = np.diff(readings)
    falls, ups = rises < 0, rises[rises > 0]
    if len(ups) < max(1, 3 * falls.sum()):
        return False
    hours, resets = (at[-1] - at[0]) / 60, falls & (readings[1:] <= max(ups.max(), 0.1 * readings.max()))
    if resets.sum() > 1 + hours / 24 or (falls & ~resets).sum() > len(rises) / 50:
        return False

    is_named, of_power, rates = bool(_COUNTER.search(name)), bool(_POWER.search(name)), ups / np.diff(at)[rises > 0]
    is_straight = np.mean(np.isclose(rates, np.median(rates))) > 0.9  # as in a made-up example, and on no meter
    is_real = len(ups) >= 8 and not is_straight
    is_long = len(ups) >= 8 and np.diff([at[0], *at[1:][falls], at[-1]]).max() > 30 * 60  # no load rises for so long
    never_falls = is_real and len(ups) > 40 and not falls.any()
    height = readings.max() / (ups.sum() / hours)  # the hours that it takes to count this far
    if is_energy is False:
        return None if is_real and ((is_long and hours > 48) or (height > 1000 and not falls.any())) else False
    is_far = is_long or height > (300 if len(ups) > 40 else 1000)
    if is_energy and ((is_named and len(ups) > 2) or (is_real and is_far)):
        return True
    if is_straight and not is_named and (not is_energy or (of_power and spans)):
        return False
    is_high = height > (1000 if of_power else 300 if len(ups) < 5 else 100) and (len(ups) > 2 or is_energy)
    starts_at_zero = is_real and hours >= 12 and (resets.any() or readings[0] <= min(ups.max(), 0.15 * readings.max()))
    is_like_one = (starts_at_zero or never_falls) and (is_energy or not of_power)
    return None if is_named or is_high or is_long or is_like_one else False


def _creeps(at: np.ndarray, readings: np.ndarray, is_energy: bool | None) -> bool:
    """Counters that stand idle, run both ways or have glitches still move very little for their height."""
    if len(at) < 5 or (not is_energy and np.allclose(np.diff(readings, 2), 0)):  # a made-up constant or ramp
        return False
    hourly = np.interp(np.arange(at[0], at[-1] + 60, 60), at, readings)
    hourly_change = np.quantile(np.abs(np.diff(hourly)), 0.7)
    return np.median(np.abs(readings)) > 500 * max(hourly_change, 1)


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
