"""Tables with several kinds of row for each time: registers, areas or meters."""

import re
import shlex

import numpy as np

from jaxlea.core.errors import InputError
from jaxlea.microgrid.reading.columns import flows_against, is_identifier, is_opposed
from jaxlea.microgrid.reading.numbers import as_text
from jaxlea.microgrid.reading.rows import is_value, tidy
from jaxlea.microgrid.reading.source import Source
from jaxlea.microgrid.reading.table import Table, some, words_of


def filtered(table: Table, source: Source) -> Table:
    """The rows that --where keeps: those with the value, or else with it as whole words. A bar means 'or'."""
    for condition in source.where:
        name, _, wanted = condition.partition("=")
        if source.borrows_options and not table.matches(name):
            continue
        column, key = table.column_named(name, "--where"), tidy(wanted).casefold()
        texts = table.each(column, lambda cell: as_text(cell).casefold())
        held = set(texts)
        kept = _fitting(key, held) or [text for part in key.split("|") for text in _fitting(part.strip(), held)]
        if not kept:
            seen = some([repr(as_text(cell)) for cell in table.cells[column].unique()], 10)
            raise InputError(
                f"{table.path}: no row has {wanted!r} in column {table.label(column)}, which holds {seen}."
            )
        table = table.only(np.isin(texts, kept))
    return table


def _fitting(key: str, held: set[str]) -> list[str]:
    pattern = re.compile(rf"(?<![^\W_]){re.escape(key)}(?![^\W_])")
    return [key] if key in held else [text for text in held if key and not is_value(text) and pattern.search(text)]


def doubt_the_directions(table: Table, source: Source) -> None:
    """A two-way meter may give each time one row, labelled with the way that the energy went."""
    for column, labels in table.labels_by_column.items():
        wanted = [label for label in labels if not flows_against(words_of(label), source.series)]
        if 0 < len(wanted) < len(labels) < 9:
            condition = shlex.quote(f"{source.series}={table.names[column] or column + 1}={'|'.join(wanted)}")
            raise InputError(
                f"{table.path}: column {table.label(column)} holds {some(list(map(repr, labels)))}, which flow "
                f"opposite ways. Keep the rows of the {source.series}, as with --where {condition}."
            )


def advice_on_duplicates(table: Table, source: Source, rows: np.ndarray) -> str:
    """The options that settle `rows`, which have one time."""
    for column, name in enumerate(table.names):
        kinds = list(dict.fromkeys(map(as_text, table.cells[column].iloc[rows])))
        if len(kinds) > 1 and (is_identifier(table, column) or not any(map(is_value, kinds))) and all(kinds):
            kind = min(kinds, key=lambda kind: is_opposed(words_of(kind), source.series))
            # 'Offtake Night' gives way to 'Offtake Day', so the word that they share keeps both.
            counts, word = table.cells[column].map(as_text).value_counts(), kind.split()[0]
            family = [each for each in counts.index if each.split()[:1] == [word]]
            is_family = len(family) > 1 and len(set(family) & set(kinds)) == 1
            condition = f"{source.series}=" * source.is_own_file + f"{name or column + 1}={word if is_family else kind}"
            quoted = shlex.quote(condition) if "'" in condition else f"'{condition}'"
            return (
                f"Column {table.label(column)} holds {some([repr(each) for each in counts.index])}. Keep one kind of "
                f"row, as with --where {quoted}. To add up the rows that are kept, use --duplicates sum."
            )
    return "Settle it with --duplicates first, last, mean or sum."
