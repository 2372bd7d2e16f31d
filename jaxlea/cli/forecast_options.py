"""The options that say how forecast files are read, for every command that reads them."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

_HELP = (
    "--where and the options after it hold for every file. To limit one to a series, put the series first, as in "
    "--where price=PriceArea=DK1."
)
_OWN_FILES = {"load": "load", "pv": "PV output", "wind": "wind output", "price": "price", "sell_price": "selling price"}
_BY_SERIES = {
    "column": ("SERIES=NAME", "A series' column, as price=SE3, or several to add, as load=T1+T2."),
    "unit": ("SERIES=UNIT", "A series' unit, as load=MW or price=/MWh."),
    "scale": ("SERIES=FACTOR", "Multiply a series, after its unit is converted."),
    "where": ("COLUMN=VALUE", "Keep only the rows with this value or word."),
    "sheet": ("NAME", "The sheet of a workbook, or the list in a JSON file."),
    "encoding": ("NAME", "The encoding of a text file, as cp1250."),
    "decimal": ("point|comma", "The decimal mark."),
    "time_column": ("NAME", "The column of times."),
    "date_order": ("dmy|mdy|ymd", "The order of day, month and year."),
    "stamps": ("start|end", "Which end of its interval a row's time marks."),
    "timezone": ("ZONE", "The local zone, as Europe/Berlin."),
    "gaps": ("skip|interpolate", "Leave out days with a gap, or bridge it."),
    "duplicates": ("first|last|mean|sum", "What to do with rows of the same time."),
    "interval": ("MINUTES", "The length of each row, where the file has no times or only numbers them."),
    "counter": ("yes|no", "Whether the values are a meter's rising readings."),
    "night": ("zero", "Read PV that is missing at night as 0."),
    "placeholders": ("keep", "Read -9999, or a 0 that is flagged as missing, as a value and not as a gap."),
    "negatives": ("zero", "Read a negative load, PV or wind as 0."),
}


def with_forecast_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options to `command`, which gets them as `reading_options`: keywords for `read_forecast`."""

    @functools.wraps(command)
    def wrapped(*arguments: Any, **given: Any) -> None:
        from jaxlea.microgrid.reading.source import options_from_words

        files = {series: given.pop(series, None) for series in _OWN_FILES}
        options = options_from_words(**{name: given.pop(name, None) for name in _BY_SERIES})
        command(*arguments, **given, reading_options=files | options)

    own = [each for each in inspect.signature(command).parameters.values() if each.name != "reading_options"]
    own += [
        _parameter(series, str | None, "FILE|NUMBER", f"The {name} from a file of its own, or as a constant.")
        for series, name in _OWN_FILES.items()
    ]
    own += [_parameter(name, list[str] | None, *texts) for name, texts in _BY_SERIES.items()]
    wrapped.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {each.name: each.annotation for each in own}
    wrapped.__doc__ = f"{inspect.getdoc(command)}\n\n{_HELP}"
    return wrapped


def own_files(reading_options: dict[str, Any]) -> list[str | None]:
    """What was given for single series: files, constants or None."""
    return [reading_options[series] for series in _OWN_FILES]


def _parameter(name: str, kind: Any, metavar: str, text: str) -> inspect.Parameter:
    option = typer.Option(metavar=metavar, help=text)
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option])
