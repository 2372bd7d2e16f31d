"""A column's cells as numbers, without those that only stand in for a missing value."""

import itertools
import re

import numpy as np
import pandas as pd

from jaxlea.core.errors import InputError
from jaxlea.files.numbers import evident_decimal
from jaxlea.microgrid.reading.source import Source
from jaxlea.microgrid.reading.spelling.cells import as_text, split_number, to_number
from jaxlea.microgrid.reading.spelling.names import FLAGS, says
from jaxlea.microgrid.reading.table.table import Table

# The digits of runs of nines or eights, and of the ends of the integers, wherever the decimal mark stands.
_PLACEHOLDER = re.compile(r"9{3,}|8{4,}|3276[78]|65535|214748364[78]|429496729[56]")
_NO_DATA = re.compile(
    r"missing|invalid|\bno ?(?:data|read|value)|not (?:avail|read|meas)|unavail|\bbad\b|fehl(?:t|end)|ungültig|"
    r"kein \w*wert|keine daten|ontbre|geen data|manquant|mancante|mangler|saknas|puuttu|sin dat|欠測|缺失",
    re.IGNORECASE,
)
_AT_REST = r"off|idle|closed|stand\w*|stop\w*|sleep\w*|inactive|aus|ok|zero"


def read_numbers(table: Table, column: int, source: Source) -> tuple[np.ndarray, str]:
    """The numbers of a column, with NaN for other cells, and its decimal mark."""
    own, others = table.cells[column].unique(), itertools.chain(*table.samples)
    decimal = source.decimal or evident_decimal(split_number(cell)[0] for cell in own)
    decimal = decimal or evident_decimal(split_number(cell)[0] for cell in others)
    for row, cell in enumerate(() if decimal else table.cells[column]):
        point, comma = to_number(cell, "point"), to_number(cell, "comma")
        if point != comma and not (table.commas_separate and "," not in str(cell)):
            raise InputError(
                f"{table.place(row, column)}: {cell} could mean {point:g} or {comma:g}. "
                "Settle it with --decimal point or --decimal comma."
            )
    mark = decimal or "point"
    numbers = table.each(column, lambda cell: to_number(cell, mark)).astype(float)
    return np.where(np.isfinite(numbers), numbers, np.nan), mark


def placeholders(table: Table, numbers: np.ndarray, source: Source) -> dict[int, str]:
    """The rows whose number stands for no value, each with the reason to think so."""
    if source.placeholders == "keep":
        return {}
    large = np.unique(numbers[np.abs(numbers) >= 999])
    codes = [each for each in large if abs(each) > 1e19 or _PLACEHOLDER.fullmatch(re.sub(r"\D", "", as_text(each)))]
    others = numbers[~np.isin(numbers, codes) & ~np.isnan(numbers)]
    low, high = 1.5 * others.min(initial=0), 1.5 * others.max(initial=0) if len(others) else 999
    rows = np.flatnonzero(np.isin(numbers, [code for code in codes if not low <= code <= high]))
    found = {row: f"{numbers[row]:.10g} looks like a placeholder" for row in rows.tolist()}

    zeros = numbers == 0
    for column, name in enumerate(table.names if zeros.any() and not zeros.all() else ()):
        if says(name, FLAGS) or column in table.labels_by_column:
            labels = table.each(column, as_text)
            # A code that only ever goes with 0 says the same in any language. But PV and wind rest under their own.
            by_code = source.series == "load" and says(name, FLAGS) and len(set(labels)) < 9
            beside_values = set(labels[np.abs(numbers) > 0])
            for label in pd.unique(labels[zeros]):
                if _NO_DATA.search(label) or (by_code and label not in beside_values and not says(label, _AT_REST)):
                    reason = f"column {table.label(column)} flags this 0 with {label!r}"
                    found |= dict.fromkeys(np.flatnonzero(zeros & (labels == label)).tolist(), reason)
    return found
