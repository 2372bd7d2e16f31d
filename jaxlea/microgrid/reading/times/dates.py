"""The dates of a whole column, whose order of day and month no single cell may tell."""

import re

import numpy as np
import pandas as pd

from jaxlea.core.errors import InputError
from jaxlea.microgrid.reading.spelling.stamps import date_readings
from jaxlea.microgrid.reading.table.table import Table
from jaxlea.microgrid.reading.times.clock import ZERO, Calendar, date_of

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def read_dates(
    table: Table, column: int, texts: pd.Series, order: str | None, notes: list[str]
) -> tuple[np.ndarray, Calendar]:
    """The midnight that starts each row's day, in minutes. A typical year stands in 2001 or 2000."""
    if order is None and (pattern := re.search(r"(dd|tt|jj)\Wmm|(mm\Wdd)\Wyy", table.names[column], re.IGNORECASE)):
        order = "mdy" if pattern[2] else "dmy"
    codes, distinct = pd.factorize(texts)
    readings = list(map(date_readings, distinct))
    every = [reading for each in readings for reading in each.values()]
    typical = 2000 if any(reading[1:] == (2, 29) for reading in every) else 2001
    tried = {
        each: np.array([_midnight(*reading.get(each, (0, 0, 0)), typical) for reading in readings])
        for each in ([order] if order else _ORDERS)
    }

    def at(index: np.integer) -> str:
        return f"{table.place(np.argmax(codes == index), column)}: {distinct[index]!r}"

    fitting = {each: days for each, days in tried.items() if days.min() >= 0}
    if not fitting:
        nearest = min(tried.values(), key=lambda days: np.sum(days < 0))
        raise InputError(f"{at(np.argmin(nearest))} is not a date{f' in the order {order}' if order else ''}.")
    differ = np.ptp(list(fitting.values()), axis=0) > 0
    unbroken = [each for each, days in fitting.items() if set(np.diff(np.unique(days))) == {24 * 60}]
    if not differ.any():
        chosen, reason = next(iter(fitting)), "as given" if order else "the only reading that fits"
    elif len(unbroken) == 1:
        chosen, reason = unbroken[0], "only then do the days follow each other"
    elif "dmy" in fitting and all("." in text for text in distinct):
        chosen, reason = "dmy", "as is usual with dots; --date-order changes it"
    else:
        meanings = (f"{date_of(days[differ][0])} (--date-order {each})" for each, days in fitting.items())
        raise InputError(f"{at(np.argmax(differ))} could be {' or '.join(meanings)}.")
    if differ.any() or len(fitting) < len(_ORDERS):
        notes.append(f"dates are {_ORDERS[chosen]} ({reason})")
    return fitting[chosen][codes], "dated" if any(year for year, _, _ in every) else "typical year"


def _midnight(year: int, month: int, day: int, typical: int) -> int:
    """Negative where there is no such date."""
    try:
        return int((np.datetime64(f"{year or typical}-{month:02}-{day:02}") - ZERO).astype(int)) if year <= 2200 else -1
    except ValueError:
        return -1
