"""`jaxlea dispatch`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxlea.cli.forecast_options import own_files, with_forecast_options


@with_forecast_options
def dispatch(
    forecast: Annotated[Path | None, typer.Argument(help="Text or xlsx. Without it, the built-in example day.")] = None,
    out: Annotated[Path, typer.Option(help="The folder for the plan. An earlier plan there is replaced.")] = Path(
        "plan"
    ),
    day: Annotated[str | None, typer.Option(metavar="DATE", help="One day of the forecast, as 2023-01-17.")] = None,
    plant: Annotated[Path | None, typer.Option(help="A plant file (TOML). Without it, the paper's plant.")] = None,
    certify: Annotated[bool, typer.Option("--certify", help="Add the MILP's lower bound, and the gap to it.")] = False,
    time_limit: Annotated[float | None, typer.Option(help="Seconds a day for the MILP.  [default: 60]")] = None,
    whole: Annotated[bool, typer.Option("--whole", help="Plan all hours as one horizon, not day by day.")] = False,
    check: Annotated[bool, typer.Option("--check", help="Only read the files, and print their hourly values.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as one JSON object.")] = False,
    algorithm: Annotated[str | None, typer.Option(metavar="NAME", help="The algorithm of the search.")] = None,
    evaluations: Annotated[int | None, typer.Option(help="For each trial of the search.")] = None,
    rounds: Annotated[int | None, typer.Option(help="Rounds of local refinement; 0 for none.")] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same plan.")] = 0,
    *,
    reading_options: dict[str, Any],
) -> None:
    """Schedule a microgrid from a forecast of load, PV, wind and price.

    The exit status is 1 if some day has no feasible schedule.
    """
    from jaxlea import microgrid
    from jaxlea.microgrid import output, summary

    the_plant = microgrid.read_plant(plant) if plant else microgrid.Plant()
    reading = microgrid.read_forecast(forecast, day=day, whole=whole, **reading_options)
    notes = summary.understood(the_plant, reading)
    print(*notes, "", sep="\n", file=sys.stderr if as_json or check else sys.stdout, flush=True)
    if check:
        print(output.forecast_csv(reading.days), end="")
        return

    output.check_folder(out, inputs=(forecast, plant, *own_files(reading_options)))
    settings = {"time_limit": time_limit, "algorithm": algorithm, "evaluations": evaluations, "rounds": rounds}
    given: dict[str, Any] = {name: value for name, value in settings.items() if value is not None}
    plans = microgrid.dispatch(reading.days, the_plant, certify=certify, seed=seed, progress=True, **given)
    files = [str(path) for path in microgrid.write_plans(out, the_plant, plans)]
    if as_json:
        print(json.dumps({"days": [summary.figures(plan) for plan in plans], "files": files, "notes": notes}))
    else:
        written = f"Wrote {', '.join(files)}" if files else f"Nothing was written. Any plan in {out} is an earlier one."
        print(*summary.describe(the_plant, plans), "", written, sep="\n")
    raise typer.Exit(0 if all(plan.feasible for plan in plans) else 1)
