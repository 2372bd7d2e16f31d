"""JSON as rows. A series may be a list of records or of pairs, parallel lists, or an object keyed by time."""

import json
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from jaxlea.core.errors import InputError
from jaxlea.microgrid.reading.numbers import as_text, is_number
from jaxlea.microgrid.reading.rows import Row, has_clock, is_stamp, is_value, to_cell
from jaxlea.microgrid.reading.time_columns import SLOTS, is_time, part_named

Found = tuple[str, pd.DataFrame]  # a table, with the keys that lead to it


def json_rows(path: Path, text: str, wanted: str | None) -> tuple[list[Row], list[Row], str]:
    """The remarks, the names followed by the data, and where they were found, in words."""
    remarks: list[str] = []
    try:
        found = list(_tables(_parse(text), "", remarks))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    numeric = [(key, table) for key, table in found if table.map(lambda each: is_number(to_cell(each))).any(axis=None)]
    others, found = found, [(key, table) for key, table in numeric if _has_times(table)] or numeric
    for key, table in others:  # such as a list of the fields and their units
        if not any(table is each for _, each in found):
            remarks += [f"{key}: {_words(values)}" for values in table.to_numpy(object)[:50]]
    if not found:
        raise InputError(f"{path} is JSON, but holds no list of numbers.")
    if wanted is not None:
        found = [each for each in found if f".{each[0]}".casefold().endswith(f".{wanted}".casefold())] or found
    alike = defaultdict(list)  # such as today's prices and tomorrow's
    for key, table in found:
        alike[frozenset(table.columns)].append((key, table))
    groups = [group for group in alike.values() if sum(len(table) for _, table in group) > 1] or list(alike.values())
    if len(groups) > 1:
        keys = ", ".join(dict.fromkeys(repr(key) for key, _ in found[:25]))
        raise InputError(f"{path} has the lists {keys}: choose one with --sheet NAME.")
    keys = ", ".join(dict.fromkeys(repr(key) for key, _ in groups[0] if key))
    table = pd.concat(
        [table.assign(list=key) if ", " in keys or (key and table.shape[1] > 1) else table for key, table in groups[0]]
    )
    rows = enumerate([table.columns, *table.to_numpy(object)])
    data = [Row(number, [to_cell(value) for value in values]) for number, values in rows]
    return [Row(0, [remark]) for remark in remarks], data, f"JSON, a row for each entry{f' of {keys}' * bool(keys)}"


def _parse(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return [json.loads(line) for line in text.splitlines() if line.strip()]


def _tables(node: Any, key: str, remarks: list[str]) -> Iterator[Found]:
    name = key.rpartition(".")[2]
    if isinstance(node, list) and node:
        yield from _tables_of_list(node, key, remarks)
    elif isinstance(node, dict) and node and (all(map(is_time, node)) or _are_slots(list(node))):
        records = [each if isinstance(each, dict) else {name or "value": each} for each in node.values()]
        yield key, pd.json_normalize(records).assign(**{"period" if _are_slots(list(node)) else "time": list(node)})
    elif isinstance(node, dict):
        lists = _parallel_lists(node)
        if "columns" in lists and _is_list_of(node.get("data", node.get("values")), list):
            table = pd.DataFrame(node.get("data", node.get("values")), columns=lists["columns"], dtype=object)
            yield key, table.assign(time=lists["index"]) if "index" in lists else table
            node, lists = {name: value for name, value in node.items() if not isinstance(value, list)}, {}
        length = max(map(len, lists.values()), default=0)
        if length:
            longest = {each: items for each, items in lists.items() if len(items) == length}
            yield key, pd.DataFrame(longest, dtype=object)
            remarks += [f"{each}: {_words(items)}" for each, items in lists.items() if each not in longest]
        for child, value in node.items():
            if child not in lists and not (length and _named_lists(value)):
                yield from _tables(value, f"{key}.{child}".lstrip("."), remarks)
    elif isinstance(node, str | int | float):
        remarks.append(f"{key}: {as_text(to_cell(node))}")


def _tables_of_list(items: list[Any], key: str, remarks: list[str]) -> Iterator[Found]:
    if _is_list_of(items, list) and all(_is_list_of(each, dict) for each in items):  # a list of records for each meter
        items = [record for each in items for record in each]
    if not _is_list_of(items, dict):
        table = pd.DataFrame(items if _is_list_of(items, list) else {0: items}, dtype=object)
        name = key.rpartition(".")[2] or "value"
        yield key, table.rename(columns=lambda at: f"{name} {at}" if table.shape[1] > 2 else f"{name}{' 0' * (not at)}")
        return
    inner = [(item, *found) for item in items for found in _tables(item, key, [])]
    inner = [each for each in inner if _has_times(each[2]) or len(each[2]) in SLOTS]
    if not inner:
        yield key, pd.json_normalize(items)
    for item, inner_key, table in inner:  # such as several meters, each with its type, its unit and its values
        labels = pd.json_normalize(item).iloc[0].items()
        words = {name: text for name, text in labels if isinstance(text, str) and _is_a_label(name, text)}
        yield inner_key, table.assign(**{name: text for name, text in words.items() if name not in table})


def _parallel_lists(node: dict[str, Any]) -> dict[str, list[Any]]:
    lists = {name: items for name, items in node.items() if _is_list_of(items, str | int | float | None)}
    return lists | {name: items for value in node.values() if lists for name, items in _named_lists(value).items()}


def _named_lists(value: Any) -> dict[str, list[Any]]:
    """[{"name": "Solar", "data": [0, 1]}] as {"Solar": [0, 1]}."""
    named = {}
    for item in value if _is_list_of(value, dict) else ():
        lists = [each for each in item.values() if _is_list_of(each, int | float | None)]
        if len(lists) == 1:
            named[" ".join(each for each in item.values() if isinstance(each, str))] = lists[0]
    return named


def _words(values: Any) -> str:
    return "; ".join(each for each in values if isinstance(each, str))


def _is_list_of(value: Any, kind: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(each, kind) for each in value)


def _has_times(table: pd.DataFrame) -> bool:
    return any(is_time(to_cell(value)) for value in table.iloc[0])


def _are_slots(keys: list[str]) -> bool:
    return len(keys) in SLOTS and all(key.isdecimal() and int(key) <= len(keys) for key in keys)


def _is_a_label(name: str, text: str) -> bool:
    return not is_value(text) or (part_named(name) in ("day", "time") and is_stamp(text) and not has_clock(text))
