"""Which column holds a series."""

import re

from jaxlea.core.errors import InputError
from jaxlea.microgrid.reading.source import Source
from jaxlea.microgrid.reading.spelling import names
from jaxlea.microgrid.reading.spelling.cells import any_number, as_text, is_number
from jaxlea.microgrid.reading.spelling.names import says, words_of
from jaxlea.microgrid.reading.spelling.units import find_unit, is_only_a_unit, is_other_quantity, is_price
from jaxlea.microgrid.reading.table.table import Table

_ANY_YIELD = re.compile(rf"(?:(?:energy|power|total|ac) )*(?:{names.MAKING})(?: (?:energy|power|total|ac|\d+))*")


def is_identifier(table: Table, column: int) -> bool:
    cells, name = set(map(as_text, table.samples[column])), table.names[column]
    is_serial = 0 < len(cells) < 3 and all(re.fullmatch(r"\d{8,}", cell) for cell in cells)
    last_word = "".join(words_of(name)[-1:])
    is_measure = find_unit(name, False) or find_unit(name, True) or says(last_word, *names.SERIES.values())
    return not is_measure and (is_serial or says(last_word, names.IDENTIFIERS))


def measures(table: Table, time_columns: list[int]) -> list[int]:
    """The columns that could hold a series. Text never does, whatever its name."""
    columns = range(table.labels_until, len(table.names))
    return [at for at in columns if at not in time_columns and table.is_numeric[at] and not is_identifier(table, at)]


def value_columns(table: Table, source: Source, time_columns: list[int]) -> list[int]:
    """The column of a series, or those that --column adds up. Empty where a shared file does not have the series."""
    series, wanted = source.series, source.column
    if wanted is not None:
        parts = [wanted] if table.matches(wanted) or "+" not in wanted else wanted.split("+")
        if not source.borrows_options or all(map(table.matches, parts)):
            return [_given(table, part, source) for part in parts]
    found, is_sure = _candidates(table, source, time_columns)
    if (is_sure and len(found) == 1) or not (found or source.is_own_file):
        return found
    choose = f"--column {series}=NAME"
    if not source.is_own_file and series not in ("load", "price"):
        choose += f", or leave it out with --{series.replace('_', '-')} 0"
    if not found:
        raise InputError(
            f"{table.path} has no column that looks like {series} among {table.labels()}: name one with {choose}."
        )
    columns = f"the column{'s' * (len(found) > 1)} {table.labels(found)}"
    to_add = " NAME+NAME adds columns." * (len(found) > 1 and not source.is_price)
    raise InputError(f"{table.path}: the {series} could be in {columns}. Choose one with {choose}.{to_add}")


def _given(table: Table, wanted: str, source: Source) -> int:
    fitting = [column for column in table.matches(wanted) if table.is_numeric[column]]
    fitting = [column for column in fitting if is_price(table.names[column]) == source.is_price] or fitting
    column = fitting[0] if len(fitting) == 1 else table.column_named(wanted, f"--column {source.series}=")
    if (cells := table.samples[column]) and not any(map(is_number, cells)):
        raise InputError(f"{table.path}: column {table.label(column)} holds text such as {cells[0]!r:.40}.")
    return column


def _candidates(table: Table, source: Source, time_columns: list[int]) -> tuple[list[int], bool]:
    """The columns that fit the series best, and whether one alone may be taken without a question."""
    series, of_price, name, numeric = source.series, source.is_price, table.names, measures(table, time_columns)
    with_name = [at for at in range(len(name)) if at not in time_columns and names.is_named(name[at], series)]
    named, faulty = [at for at in with_name if at in numeric], [at for at in with_name if _is_faulty(table, at, series)]
    suitable = [at for at in numeric if names.suits(name[at], series)]
    with_unit = [at for at in suitable if find_unit(name[at], of_price) and is_price(name[at]) == of_price]
    plain = [at for at in named if names.is_plainly_named(name[at], series)]
    if len(named) == 1 and series == "load" and not plain:
        named = sorted({*named, *(at for at in with_unit if _is_a_part(table, named[0], at))})

    if source.is_own_file:
        if named and with_unit and not {*named} & {*with_unit} and (series == "wind" or not plain):
            return sorted(named + with_unit), False  # such as 'Wind' beside 'Power (kW)'
        found = named or with_unit or (faulty if faulty and len(suitable) != 1 else suitable)
        is_other = len(numeric) == 1 and is_other_quantity(name[numeric[0]]) and not (faulty or of_price)
        if found == numeric or is_other or not found:  # of a single column, any question is about its unit
            return numeric, bool(found) or is_other
    else:
        found = plain if len(plain) == 1 else named or faulty
        if not found and series in ("load", "price"):
            found = [at for at in with_unit if of_price or is_only_a_unit(name[at])]
        elif not found and series == "pv":
            return [at for at in suitable if _ANY_YIELD.fullmatch(" ".join(words_of(name[at])))], False
    # The load and the price must be somewhere, so even a doubtful name will do where it has no rival.
    is_needed = series in ("load", "price") and found == named and set(suitable) <= set(found)
    doubtful = names.DOUBTFUL if of_price else f"{names.DOUBTFUL}|costs?|charges"
    return found, is_needed or not any(says(name[at], doubtful) for at in found)


def _is_a_part(table: Table, *columns: int) -> bool:
    """Whether the first of two columns may be only a part of the load: by their names, or since they take turns."""
    one, other = (table.each(at, lambda cell: bool(any_number(cell)), bool) for at in columns)
    take_turns = other.any() and not (one & other).any()
    of_the_grid = says(table.names[columns[0]], "grid|netzverbrauch") and not says(table.names[columns[0]], "load")
    return take_turns or of_the_grid or all(says(table.names[at], names.REGISTERS) for at in columns)


def _is_faulty(table: Table, column: int, series: str) -> bool:
    """A column with the series' name but few numbers, or none, is a fault to report."""
    cells = table.samples[column]
    is_text = not any(map(is_number, cells)) if cells else series == "sell_price"
    return not (table.is_numeric[column] or is_text or is_identifier(table, column))
