"""The `jaxlea` program. Commands import pandas, Matplotlib and Dask only when they run, to start quickly."""

import sys
from typing import Annotated

import typer

import jaxlea
from jaxlea.cli.dispatch import dispatch, plant
from jaxlea.cli.listing import listing
from jaxlea.cli.process import keep_compiled_programs
from jaxlea.cli.replay import replay
from jaxlea.cli.report import report
from jaxlea.cli.run import run
from jaxlea.cli.study import study
from jaxlea.cli.sweep import sweep
from jaxlea.core.errors import InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (run, sweep, study, report, dispatch, replay, plant):
    app.command()(command)
app.command("list")(listing)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxlea {jaxlea.__version__}")
        raise typer.Exit


@app.callback()
def _program(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Population-based optimization on JAX."""
    if context.invoked_subcommand in ("study", "report"):
        keep_compiled_programs()


def main() -> None:
    try:
        app(prog_name="jaxlea")
    except (InputError, OSError) as error:
        print(f"jaxlea: {error}", file=sys.stderr)
        sys.exit(2)
