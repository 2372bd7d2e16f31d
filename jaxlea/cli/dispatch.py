"""`jaxlea dispatch`, and `jaxlea plant`, which prints a plant file to start from."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxlea.cli.forecast_options import own_files, with_forecast_options
from jaxlea.cli.options import parse_value
from jaxlea.core.errors import InputError

_STATE = (
    "What was measured: a battery's kWh or a generator's kW. NAME.hours=H says for how long a generator has been on or "
    "off, and peak=KW is the highest import so far. Repeat for more."
)
_CHAIN = "Each day starts where the one before ended. That is the default, but for a plant of version 1."


def _option(*names: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar)


@with_forecast_options
def dispatch(
    forecast: Annotated[Path | None, typer.Argument(help="Text or xlsx. Without it, the built-in example day.")] = None,
    plant: Annotated[Path | None, _option(help="A file like that of `jaxlea plant`. Without it, the paper's.")] = None,
    out: Annotated[Path, _option(help="The folder for the plan. An earlier plan there is replaced.")] = Path("plan"),
    day: Annotated[str | None, _option(metavar="DATE", help="One day of the forecast, as 2023-01-17.")] = None,
    start: Annotated[
        str | None, _option("--from", metavar="TIME", help="Plan from then, as '2026-06-02 14:00'.")
    ] = None,
    state: Annotated[list[str] | None, _option(metavar="NAME=VALUE", help=_STATE)] = None,
    step: Annotated[
        int | None, _option(metavar="MINUTES", help="By default the forecast's own; 60 for version 1.")
    ] = None,
    whole: Annotated[bool, _option("--whole", help="Plan all hours as one horizon, not day by day.")] = False,
    chain: Annotated[bool | None, _option("--chain/--no-chain", help=_CHAIN)] = None,
    method: Annotated[str, _option(metavar="auto|milp|search", help="How to find the plan.")] = "auto",
    certify: Annotated[bool, _option("--certify", help="Add the MILP's lower bound to a search's plan.")] = False,
    time_limit: Annotated[float, _option(help="Seconds for each day.")] = 60,
    gap: Annotated[float | None, _option(help="The MILP stops this near to its bound, as 0.001 for 0.1%.")] = None,
    check: Annotated[bool, _option("--check", help="Only read the files, and print their values.")] = False,
    as_json: Annotated[bool, _option("--json", help="Print the summary as one JSON object.")] = False,
    algorithm: Annotated[str | None, _option(metavar="NAME", help="The algorithm of the search.")] = None,
    evaluations: Annotated[int | None, _option(help="For each trial of the search.")] = None,
    rounds: Annotated[int | None, _option(help="Rounds of the search's local refinement; 0 for none.")] = None,
    seed: Annotated[int, _option(help="The same seed gives the same plan.")] = 0,
    *,
    reading_options: dict[str, Any],
) -> None:
    """Schedule a microgrid from a forecast of load, PV, wind and prices.

    The exit status is 1 if some day has no feasible schedule.
    """
    from jaxlea import microgrid
    from jaxlea.microgrid import output, summary, understanding

    the_plant, measured = microgrid.read_plant(plant) if plant else microgrid.Plant(), _state(state)
    days, notes = understanding.read_for(
        the_plant,
        forecast,
        day=day,
        whole=whole,
        step=step,
        start=start,
        state=measured,
        refuse=not check,
        **reading_options,
    )
    print(*notes, "", sep="\n", file=sys.stderr if as_json or check else sys.stdout, flush=True)
    if check:
        print(output.forecast_csv(days), end="")
        return

    output.check_folder(out, inputs=(forecast, plant, *own_files(reading_options)))
    how: dict[str, Any] = {"state": measured, "time_limit": time_limit, "gap": gap, "seed": seed}
    how |= {"algorithm": algorithm, "evaluations": evaluations}
    plans = microgrid.dispatch(
        days, the_plant, method=method, chain=chain, certify=certify, rounds=rounds, progress=True, **how
    )
    files = [str(path) for path in output.write_folder(out, the_plant, plans, {})]
    if as_json:
        print(json.dumps({"days": [summary.figures(plan) for plan in plans], "files": files, "notes": notes}))
    else:
        written = f"Wrote {', '.join(files)}" if files else f"Nothing was written. Any plan in {out} is an earlier one."
        print(*summary.describe(plans), "", written, sep="\n")
    raise typer.Exit(0 if all(plan.feasible for plan in plans) else 1)


def _state(words: list[str] | None) -> dict[str, Any]:
    state = {}
    for word in words or []:
        name, _, value = (part.strip() for part in word.partition("="))
        if not name or not value:
            raise InputError(f"--state takes NAME=VALUE, as store=310, not {word!r}.")
        if name in state:
            raise InputError(f"--state names {name} twice.")
        state[name] = parse_value(value)
    return state


def plant() -> None:
    """Print a commented plant file to start from, as in: jaxlea plant > site.toml"""
    from jaxlea.microgrid.plants import TEMPLATE

    print(TEMPLATE.read_text(encoding="utf-8"), end="")
