"""The unit of a column, wherever the file states it. A unit that cannot be tied to the column is a question."""

import re
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd

from jaxlea.core.errors import InputError
from jaxlea.microgrid.reading.columns import is_named_power, is_named_price, read_numbers
from jaxlea.microgrid.reading.numbers import as_text, is_missing, split_number
from jaxlea.microgrid.reading.series import Origin
from jaxlea.microgrid.reading.source import Source
from jaxlea.microgrid.reading.table import Table, has_word, some, words_of
from jaxlea.microgrid.reading.units import (
    Unit,
    find_currency,
    find_unit,
    hints_at_a_unit,
    is_a_multiple,
    is_only_a_unit,
    is_other_quantity,
    is_price,
    mentions,
    plain,
    without_units,
)

_HIGH_PRICE, _HIGH_IN_JSON = 10.0, 2.0  # price APIs often give cents, and do not say so
_UNIT_WORDS = r"units?|uom|\w*einheit|unit[éeà]s?|unidade?s?|eenheid|enhe[dt]|yksikkö|jedno(?:stka|tka)|单位|単位|단위"
_EXAMPLES = {True: "/kWh, /MWh or ct/kWh", False: "kW, W or MW, or kWh, Wh or MWh in each row"}
_SIZES = r"capacity|size|peak|nominal|rated|installed|max\w*|limit|contract\w*|sum|annual|\w*leistung|souscrite"


class _Stated(NamedTuple):
    units: list[Unit]  # one, or several that differ from row to row
    factors: float | np.ndarray
    origin: str


def in_base_units(origin: Origin, measures: list[int], details: list[str]) -> tuple[np.ndarray, bool | None]:
    """The rows in kW, kWh or money per kWh, and whether they are energy. That is None where no unit is tied to them.

    `measures` are all the columns that could hold a series.
    """
    source, table = origin.source, origin.table
    parts, kinds = [], set()
    for column in origin.columns:
        stated = _unit_of(table, column, measures, source)
        numbers, decimal = read_numbers(table, column, source)
        parts.append(numbers * (stated.factors if stated else 1))
        kinds.add(stated.units[0].is_energy if stated else None)
        found = [f"{' and '.join(unit.name for unit in stated.units)} {stated.origin}".strip()] if stated else []
        details += [each for each in found + ["decimal comma"] * (decimal == "comma") if each not in details]
    if len(kinds) > 1:
        _ask(table, column, source, "is in another unit than the columns that it is added to")
    columns = pd.DataFrame(parts)
    take_turns = (columns.abs() > 0).sum().max() == 1  # the register that is not in use may be empty
    return columns.sum(skipna=take_turns, min_count=1).to_numpy()[origin.members], kinds.pop()


def as_power(origin: Origin, values: np.ndarray, is_energy: bool | None, details: list[str]) -> np.ndarray:
    """The energy of each row as its mean power. Values without a unit stay as they are, unless there is a doubt."""
    source, table, column = origin.source, origin.table, origin.columns[0]
    lengths = origin.timeline.rows.length.to_numpy()
    details += [f"{minutes}-minute rows" for minutes in np.unique(lengths[lengths != 60])[:3]]
    if is_energy is None:
        _doubt_the_default(table, column, source, bool(np.all(lengths == 60)))
        details.append(f"no unit stated, taken as {'per kWh' if source.is_price else 'kW'}")
    typical = pd.Series(values.ravel() * source.scale).abs().median()
    if is_energy is None and source.is_price and typical > (_HIGH_IN_JSON if table.is_json else _HIGH_PRICE):
        doubt = f"about {typical:.3g} is a lot for a kWh. Settle it with --unit {source.series}=/MWh, ct/kWh or /kWh."
        is_plain = table.names[column].casefold() == source.series and not table.is_json  # as schedule.csv has it
        if source.scale == 1 and not is_plain:
            raise InputError(f"{table.path}: column {table.label(column)} states no unit, and {doubt}")
        details.append(f"but {doubt}")
    if is_energy and origin.timeline.is_coarse:
        raise InputError(
            f"{table.path}: column {table.label(column)} holds energy, in rows more than an hour apart. "
            "Download it by the hour or finer, or give --interval 60 if rows are missing."
        )
    return values * (60 / lengths)[:, None] if is_energy else values


def _unit_of(table: Table, column: int, measures: list[int], source: Source) -> _Stated | None:
    given = None if source.unit is None else find_unit(source.unit, source.is_price)
    if source.unit is not None and given is None:
        examples = _EXAMPLES[source.is_price]
        raise InputError(f"--unit {source.series}={source.unit} is not a unit of {source.series}: use {examples}.")
    name = table.names[column]
    named = find_unit(name, source.is_price)
    if given and not (source.borrows_options and named):
        return _Stated([given], given.factor, "as given")
    said = [*table.remark_lines, name] if source.is_price else table.remark_lines
    if not source.is_scaled and (line := next(filter(is_a_multiple, said), None)):
        _ask(table, column, source, f"may need --scale or another unit, since the file says {line[:80]!r}")
    by_row = _by_row(table, column, measures, source, named is not None)
    if named and by_row and by_row.units != [named]:
        _ask(table, column, source, f"could be in {' or '.join(sorted({u.name for u in [named, *by_row.units]}))}")
    if named or by_row:
        return _Stated([named], named.factor, "") if named else by_row
    if not source.is_price and (is_other_quantity(name) or is_price(name)):
        raise InputError(f"{table.path}: column {name!r} is not a power. If it is, add --unit {source.series}=kW.")
    remarked = list(_in_remarks(table, column, measures, source.is_price))
    units = {unit for unit, is_own in remarked if is_own} or {unit for unit, _ in remarked}
    if len(units) > 1:
        _ask(table, column, source, f"could be in {' or '.join(sorted(unit.name for unit in units))}")
    return next((_Stated([unit], unit.factor, "from the text around the table") for unit in units), None)


def _doubt_the_default(table: Table, column: int, source: Source, is_hourly: bool) -> None:
    """Ask, unless kW, or money per kWh, gives the same as every unit that the file mentions."""
    labels = [text for texts in table.labels_by_column.values() for text in texts]
    file_name = re.sub(r"\d[ _]?[kmg]?w", " ", table.path.stem, flags=re.IGNORECASE)  # without a plant's size
    names = [name for name in table.names if source.is_price or not is_named_price(name)]
    for text in [*names, *table.remark_lines, *labels, file_name]:
        for unit, _ in mentions(text, source.is_price):
            if unit.factor != 1 or (unit.is_energy and not is_hourly):
                _ask(table, column, source, f"states no unit, but the file mentions {unit.name} in {text[:80]!r}")
    said = [f"{name}: {as_text(cells[0])}" for name, cells in zip(table.names, table.samples, strict=True) if cells]
    for text in said + table.remark_lines:
        names_a_unit = re.match(rf"\W*(?:\w+[-. _]?)?(?:{_UNIT_WORDS}) ?[:;=] ?[^\W\d]", text, re.IGNORECASE)
        if names_a_unit and (without_units(text) == plain(text) or (source.is_price and "mwh" in text.lower())):
            _ask(table, column, source, f"states no unit, and {text[:80]!r} may name one")
    for text in [table.names[column], *map(without_units, table.remark_lines)]:
        if hints_at_a_unit(text, source.is_price):
            _ask(table, column, source, f"states no unit that is known, and {text[:80]!r} may name one")
    if not (source.is_price or is_hourly or source.is_scaled or is_named_power(table.words(column))):
        _ask(table, column, source, "states no unit, and may hold the energy of each row")


def _ask(table: Table, column: int, source: Source, doubt: str) -> NoReturn:
    option = f"--unit {source.series}=UNIT ({_EXAMPLES[source.is_price]})"
    raise InputError(f"{table.path}: column {table.label(column)} {doubt}. Settle it with {option}.")


def _by_row(table: Table, column: int, measures: list[int], source: Source, is_named: bool) -> _Stated | None:
    """Units beside the numbers, in a column of their own, or in a label such as 'Import (kWh)'."""
    texts, origin, keep = np.full(len(table.cells), ""), "", ""
    if re.search(r"[^\d\s.,'+eE-]", "".join(map(as_text, table.cells[column].unique()))):
        texts = table.each(column, lambda cell: split_number(cell)[1])
    if not any(find_unit(text, source.is_price) or is_other_quantity(text) for text in set(texts)):
        beside = _unit_column(table, column, measures, source.is_price, is_named)
        if beside is None:
            return None
        texts, origin = table.each(beside, as_text), f"from column {table.label(beside)}"
        keep = f" (--where '{table.names[beside]}=VALUE' keeps one kind)"
    filled = ~table.each(column, is_missing, bool)
    found = {text: find_unit(text, source.is_price) for text in dict.fromkeys(texts[filled]) if text}
    units = list(dict.fromkeys(filter(None, found.values())))
    if None in found.values() or len({unit.is_energy for unit in units}) > 1:
        _ask(table, column, source, f"has rows in {some(list(map(repr, found)))}{keep * (len(found) > 1)}")
    factors = {text: unit.factor for text, unit in found.items() if unit}
    unlabelled = units[0].factor if len(units) == 1 else np.nan
    return _Stated(units, np.array([factors.get(text, unlabelled) for text in texts]), origin) if units else None


def _unit_column(table: Table, column: int, measures: list[int], of_price: bool, is_named: bool) -> int | None:
    def is_of_units(at: int) -> bool:
        return has_word(table.words(at), _UNIT_WORDS) or all(is_only_a_unit(as_text(c)) for c in table.samples[at])

    def states_one(text: str) -> bool:
        return bool(mentions(text, of_price)) or (not of_price and is_only_a_unit(text) and is_other_quantity(text))

    holders = [at for at, texts in table.labels_by_column.items() if at != column and any(map(states_one, texts))]
    proper = [at for at in holders if is_of_units(at) and not has_word(table.words(at), "status|flag|quality")]
    # Among several columns of numbers, a unit belongs to the one that it is named after or stands behind.
    others = [at for at in measures if at != column and not has_word(table.words(at), "costs?|temp\\w*")]
    unitless = [at for at in others if without_units(table.names[at]) == plain(table.names[at])]
    own = [at for at in proper if table.words(column) and set(table.words(column)) < set(table.words(at))]
    own = own or [at for at in proper if at == column + 1]
    own = own or ([] if unitless or is_named else proper or holders)
    return own[0] if len(own) == 1 else None


def _in_remarks(table: Table, column: int, measures: list[int], of_price: bool) -> Iterator[tuple[Unit, bool]]:
    """The units that the remarks state for this column (True), or for the whole table (False)."""
    lines = list(table.remark_lines)
    for upper, lower in zip(table.remarks, table.remarks[1:], strict=False):  # metadata under their own names
        pairs = zip(map(as_text, upper.cells), map(as_text, lower.cells), strict=False)
        lines += [f"{name}: {value}" for name, value in pairs if re.fullmatch(_UNIT_WORDS, name.casefold())]
    for line in lines:
        since = 0
        for unit, match in mentions(line, of_price):
            start = match.end() - len(match[0].lstrip())
            subject, rest, since = match.string[since:start], match.string[match.end() :], match.end()
            words = words_of(subject)
            is_figure = re.search(r"(?<![\w/.:-])[\d.,]*\d[;°]? ?$", subject) and not of_price
            if is_figure or re.match(r"[)\]]? ?[:;=] ?-?[\d.,]+ ?(;|$)", rest) or has_word(words, _SIZES):
                continue  # such as the size of the plant, or a total
            if _is_about(subject, table.names[column]):
                yield unit, True
            elif not any(_is_about(subject, table.names[at]) for at in measures):
                is_legend = len(measures) > 1 and re.match(r"\W*[^:=]{1,20}[:=]", subject) and not of_price
                is_statement = re.search(r"(?:^\W*|\b[ie][nm] |[(\[:;=\"] ?)$", subject) or of_price
                if has_word(words, _UNIT_WORDS) or (is_statement and not is_legend):
                    yield unit, False


def _is_about(subject: str, name: str) -> bool:
    flags = re.IGNORECASE if len(name) > 2 else 0
    return bool(name and re.search(rf"(?<![^\W_]){re.escape(plain(name))}(?![^\W_])", subject, flags))


def currency_of(table: Table, column: int) -> str | None:
    first_cells = [as_text(cell) for cells in table.samples for cell in cells[:1]]
    own = [as_text(cell) for cell in table.samples[column][:1]]
    texts = (table.names[column], *own, *filter(is_only_a_unit, first_cells), *table.remark_lines)
    return next(filter(None, map(find_currency, texts)), None)
