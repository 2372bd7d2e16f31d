"""Which column holds a series, and its cells as numbers."""

import itertools
import re

import numpy as np

from jaxlea.core.errors import InputError
from jaxlea.files.numbers import evident_decimal
from jaxlea.microgrid.reading.numbers import as_text, is_number, split_number, to_number
from jaxlea.microgrid.reading.source import Source
from jaxlea.microgrid.reading.table import Table, has_word, words_of
from jaxlea.microgrid.reading.units import find_unit, is_only_a_unit, is_other_quantity, is_price

_NAMES = {
    "load": r"loads?|(?:total)?demand|consum(?:ption|ed|os?|i)|usage|\w*last|\w*verbrauch|verbruik|consommation|"
    r"demanda|carga|forbru[gk]|förbrukning|kulutus|zużycie|spotřeba|нагрузка|потребление|"
    r"\w*(?:负荷|負荷|用电|需要|使用量|부하)\w*",
    "pv": r"pv|solar|photovolta\w+|fotovolta\w+|solaire|solare|zon|\w*(?:光伏|太陽光|태양광)\w*",
    "wind": r"wind|wind(?:power|kraft|energie)|wt|[ée]olien\w*|e[óo]lic[ao]|\w*(?:风[电机力]|風力|풍력)\w*",
    "price": r"\w*prices?|tariff?|\w*preise?|prix|precio|prezzo|preço|\w*prijs|\w*pris|hinta|cena|цена|lb?mp|rrp|"
    r"\w*(?:电价|価格|単価|プライス|가격)\w*",
}
_SELLING = r"export\w*|sell\w*|feed\w*|einspeis\w*|inje[ck]t\w*|teruglever\w*|vente|\w*(?:上网|売電)\w*"
_MAKING = r"produ[ck]\w+|generat(?:ion|ed)|yield|erzeugung|ertrag|opwek\w*|\w*(?:发电|発電)\w*"
_ANY_YIELD = rf"(?:(?:energy|power|total|ac) )*(?:{_MAKING})(?: (?:energy|power|total|ac|\d+))*"
_TAKING = r"import\w*|offtake|afname|\w*bezug|purchased?"
_OPPOSED = {
    "load": f"{_SELLING}|{_MAKING}|returned|surplus",
    "pv": _TAKING,
    "wind": _TAKING,
    "price": _SELLING,
    "sell_price": f"{_TAKING}|buy\\w*",
}
_NOT_ELECTRIC = (
    r"speed|direction|irradiance|radiation|temp(?:erature)?|factor|updated|modified|gas|water|voltage|reactive|"
    r"frequency|azimuth|elevation|zenith|angle|gusts?|soc|percent(?:age)?|probability|weight|[gd]hi|dni|poa"
)
_POWERS = (
    r"loads?|\w*demand\w*|\w*last|lastgang|carga|\w*power|\w*leistung|puissance|poten[czt]\w+|vermogen|p|p[ad]c|"
    r"нагрузка|мощность|\w*(?:负荷|負荷|功率|出力|需要|부하)\w*"
)
_ENERGIES = r"energ\w+|consum\w+|consommation|usage|\w*verbrauch|verbruik|volume|yield|ertrag|menge|\w*[电電]力?量\w*"
_REGISTERS = r"[hn]t|h[pc]|t|tariff?|day|night|tag|nacht|dag|\w*peak|high|low|normaal|laag|dal|phase"
_LAST_IN_ENGLISH = re.compile(r"\blast (?:year|month|week|day|reset|changed|seen|value)")
_IDENTIFIERS = (
    r"id|\w\w?id|geoid|code|serial|ean|mprn|mpan|nmi|status|flag|quality|version|area|zone|scenario|member|unnamed"
)
_DOUBTFUL = (
    r"min|max|minimum|maximum|capacity|installed|limit|share|error|std|curtail\w*|residual\w*|shed\w*|self|"
    r"eigen\w*|heat\w*|cooling|battery|charg\w+|loss\w*|congestion|previous|yesterday|controlled|dire[ck]t\w*|to"
)


def is_opposed(words: list[str], series: str) -> bool:
    """Whether a name speaks of the other direction, or of something that is not electricity."""
    return has_word(words, f"{_OPPOSED[series]}|{_NOT_ELECTRIC}")


def flows_against(words: list[str], series: str) -> bool:
    return has_word(words, _OPPOSED[series]) and not has_word(words, _NAMES.get(series, _SELLING))


def is_named_power(words: list[str]) -> bool:
    """Whether a name without a unit speaks of power, and not of the energy in each row."""
    return has_word(words, f"{_POWERS}|{_NAMES['pv']}|{_NAMES['wind']}") and not has_word(words, _ENERGIES)


def is_identifier(table: Table, column: int) -> bool:
    cells, name = set(map(as_text, table.samples[column])), table.names[column]
    is_serial = len(cells) < 3 and all(re.fullmatch(r"\d{8,}", cell) for cell in cells) and bool(cells)
    has_unit = find_unit(name, False) or find_unit(name, True)
    words = table.words(column)
    is_series = any(has_word(words[-1:], names) for names in _NAMES.values())
    is_named = has_word(words[-1:], _IDENTIFIERS) and words[-1] not in ("grid", "paid", "bid", "mid")
    return not has_unit and not is_series and (is_serial or is_named)


def measures(table: Table, time_columns: list[int]) -> list[int]:
    """The columns that could hold a series. Text never does, whatever its name."""
    return [
        column
        for column in range(table.labels_until, len(table.names))
        if column not in time_columns and table.is_numeric[column] and not is_identifier(table, column)
    ]


def value_columns(table: Table, source: Source, time_columns: list[int]) -> list[int]:
    """The column of a series, or those that --column adds up. Empty where a shared file does not have the series."""
    series, wanted = source.series, source.column
    if wanted is not None:
        parts = [wanted] if table.matches(wanted) or "+" not in wanted else wanted.split("+")
        if not source.borrows_options or all(map(table.matches, parts)):
            return [_given(table, part, source) for part in parts]
    sure, weak = _candidates(table, source, time_columns)
    if source.is_own_file and not source.where and _is_labelled_otherwise(table, series):
        sure, weak = [], sure or weak
    exact = [column for column in sure if "_".join(table.words(column)) == series]
    if len(exact) == 1 and not source.is_own_file:
        return exact
    if len(sure) == 1 or not (sure or weak or source.is_own_file):
        return sure
    leave_out = f", or leave it out with --{series.replace('_', '-')} 0" * (series not in ("load", "price"))
    choose = f"--column {series}=NAME{leave_out * (not source.is_own_file)}"
    if not sure and not weak:
        raise InputError(
            f"{table.path} has no column that looks like {series} among {table.labels()}: name one with {choose}."
        )
    to_add = "" if source.is_price or len(sure or weak) < 2 else " NAME+NAME adds columns."
    columns = f"the column{'s' * (len(sure or weak) > 1)} {table.labels(sure or weak)}"
    raise InputError(f"{table.path}: the {series} could be in {columns}. Choose one with {choose}.{to_add}")


def _given(table: Table, wanted: str, source: Source) -> int:
    series, fitting = source.series, [column for column in table.matches(wanted) if table.is_numeric[column]]
    fitting = [column for column in fitting if is_price(table.names[column]) == source.is_price] or fitting
    column = fitting[0] if len(fitting) == 1 else table.column_named(wanted, f"--column {series}=")
    if table.samples[column] and not any(map(is_number, table.samples[column])):
        text = table.samples[column][0]
        raise InputError(f"{table.path}: column {table.label(column)} holds text such as {text!r:.40}.")
    return column


def _candidates(table: Table, source: Source, time_columns: list[int]) -> tuple[list[int], list[int]]:
    """The columns that fit the series, and those that only might."""
    series, numeric = source.series, measures(table, time_columns)
    named = [at for at in range(len(table.names)) if at not in time_columns and _is_named(table, at, series)]
    faulty = [at for at in named if _is_faulty(table, at, series)]
    named = [at for at in named if at in numeric]
    suitable = [at for at in numeric if _suits(table, at, source)]
    with_unit = [at for at in suitable if _has_unit(table.names[at], source)]
    if len(named) == 1 and series == "load" and has_word(table.words(named[0]), _REGISTERS):  # one part of the load
        named = sorted({*named, *(at for at in with_unit if has_word(table.words(at), _REGISTERS))})

    if not source.is_own_file:
        found = named or faulty
        if series in ("load", "price"):
            found = found or [at for at in with_unit if source.is_price or is_only_a_unit(table.names[at])]
        elif series == "pv" and not found:
            return [], [at for at in suitable if re.fullmatch(_ANY_YIELD, " ".join(table.words(at)))]
    elif named and with_unit and not {*named} & {*with_unit}:  # such as 'Wind' beside 'Power (kW)'
        return [], sorted(named + with_unit)
    else:
        found = named or with_unit or (faulty if faulty and len(suitable) != 1 else suitable)
        is_other = len(numeric) == 1 and is_other_quantity(table.names[numeric[0]]) and not (faulty or source.is_price)
        if len(numeric) == 1 and (found == numeric or is_other):  # any question is then about its unit
            return numeric, []
    doubtful = _DOUBTFUL if source.is_price else f"{_DOUBTFUL}|costs?|charges"
    if not all(has_word(table.words(at), doubtful) for at in found):  # a doubtful rival is still worth a question
        return found, []
    return [], found or (numeric if source.is_own_file else [])


def _is_faulty(table: Table, column: int, series: str) -> bool:
    """A column with the series' name but few numbers, or none, is a fault to report."""
    cells = table.samples[column]
    is_text = not any(map(is_number, cells)) if cells else series == "sell_price"
    return not (table.is_numeric[column] or is_text or is_identifier(table, column))


def _is_labelled_otherwise(table: Table, series: str) -> bool:
    """Whether some column of labels says of every row that it flows the other way, such as 'Export' for a load."""
    kinds = (labels for labels in table.labels_by_column.values() if 0 < len(labels) < 5)
    return any(all(flows_against(words_of(label), series) for label in labels) for labels in kinds)


def _has_unit(name: str, source: Source) -> bool:
    return find_unit(name, source.is_price) is not None and is_price(name) == source.is_price


def _is_named(table: Table, column: int, series: str) -> bool:
    name, words = table.names[column], table.words(column)
    if is_other_quantity(name) or has_word(words, _NOT_ELECTRIC) or _LAST_IN_ENGLISH.search(" ".join(words)):
        return False
    if series == "sell_price":
        return has_word(words, _SELLING) and (is_named_price(name) or (is_price(name) and bool(find_unit(name, True))))
    if series == "price":
        return is_named_price(name) and not has_word(words, _SELLING)
    return has_word(words, _NAMES[series]) and not is_price(name) and not is_named_price(name)


def is_named_price(name: str) -> bool:
    return has_word(words_of(name), _NAMES["price"]) and not _is_energy(name)


def _is_energy(name: str) -> bool:
    """'Usage tariff 1 (kWh)' is no price, though 'Tariff (kWh)' is one."""
    words = words_of(name)
    is_register = has_word(words, r"tariff?") and has_word(words, rf"\d|low|high|{_NAMES['load']}|{_TAKING}")
    return is_register and find_unit(name, False) is not None


def _suits(table: Table, column: int, source: Source) -> bool:
    """Whether nothing in its name speaks against a column."""
    name, words = table.names[column], table.words(column)
    rivals = {"load", "pv", "wind"} if source.is_price else set(_NAMES) - {source.series}
    is_rival = any(_is_named(table, column, rival) for rival in rivals) and not (source.is_price and is_price(name))
    is_other = is_other_quantity(name) or (is_price(name) and not source.is_price)
    return not (is_rival or is_other or is_opposed(words, source.series))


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
