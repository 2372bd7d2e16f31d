"""`jaxlea dispatch`, and `jaxlea plant`, which prints a plant file to start from."""

import json
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from jaxlea.cli.forecast_options import own_files, with_forecast_options
from jaxlea.cli.options import assignments, parse_value
from jaxlea.core.errors import InputError

_STATE = (
    "What was measured: a battery's kWh or a generator's kW. NAME.hours=H says for how long a generator has been on or "
    "off, and peak=KW is the highest import so far. Repeat for more."
)
_CHAIN = "Each day starts where the one before ended. That is the default, except for the paper's plant."
_ERRORS = "Plan for errors of these sizes, as load=0.10,pv=0.35. They last for hours: correlation=0.8 by default."


def _option(*names: str, help: str, **more: Any) -> Any:
    return typer.Option(*names, help=help, **more)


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
        int | None, _option(metavar="MINUTES", help="By default the forecast's, or 60 for the paper's plant.")
    ] = None,
    whole: Annotated[bool, _option("--whole", help="Plan all hours as one horizon, not day by day.")] = False,
    chain: Annotated[bool | None, _option("--chain/--no-chain", help=_CHAIN)] = None,
    scenarios: Annotated[Path | None, _option(help="Plan for an ensemble: a forecast with a column scenario.")] = None,
    errors: Annotated[list[str] | None, _option(metavar="SERIES=SHARE,...", help=_ERRORS)] = None,
    scenario_count: Annotated[int | None, _option(help="How many --errors makes for the search: 500.")] = None,
    risk: Annotated[float | None, _option(help="0.9 minimises the mean of the worst tenth of the scenarios.")] = None,
    front: Annotated[bool, _option("--front", help="Also find the Pareto front of cost against emissions.")] = False,
    point: Annotated[int | None, _option(min=1, help="Write this plan of the front. 1 is the cheapest.")] = None,
    max_emissions: Annotated[
        float | None, _option(min=0, metavar="KG", help="Write the front's cheapest plan that emits no more.")
    ] = None,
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

    Example: jaxlea dispatch site.csv --plant site.toml --out plan/

    The exit status is 1 if some day has no feasible schedule.
    """
    from jaxlea import microgrid
    from jaxlea.microgrid import output, summary, understanding

    is_hedged = scenarios is not None or errors is not None
    is_front = front or point is not None or max_emissions is not None
    tuning: dict[str, Any] = {"algorithm": algorithm, "evaluations": evaluations}
    unhedged = {"rounds": rounds, "certify": certify or None}
    if is_front:
        _refuse("does not go with a front", scenarios=scenarios, errors=errors, **tuning, **unhedged)
        _refuse("and --point each pick a plan: give one", max_emissions=None if point is None else max_emissions)
    if is_hedged:
        _refuse("does not go with --scenarios or --errors", **unhedged)
    else:
        _refuse("needs --scenarios or --errors", risk=risk, scenario_count=scenario_count)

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
    ensemble = scenarios and microgrid.read_scenarios(scenarios, days, **reading_options)
    if ensemble:
        notes += [f"{len(ensemble.names):,} scenarios:", *(f"  {note}" for note in ensemble.notes)]
    print(*notes, "", sep="\n", file=sys.stderr if as_json or check else sys.stdout, flush=True)
    if check:
        print(output.forecast_csv(days), end="")
        return

    further = output.RISK if is_hedged else output.FRONT if is_front else ()
    output.check_folder(out, (forecast, plant, scenarios, *own_files(reading_options)), further)
    how: dict[str, Any] = {"method": method, "state": measured, "time_limit": time_limit, "gap": gap, "seed": seed}
    how["cache"] = True
    if is_front:
        found = _on_the_front(days, the_plant, point, max_emissions, **how)
    elif is_hedged:
        how |= {"scenarios": ensemble, "errors": _errors(errors), "scenario_count": scenario_count, "risk": risk or 0}
        found = _hedged(days, the_plant, chain=chain, **how | tuning)
    else:
        how |= {"chain": chain, "certify": certify, "rounds": rounds, "progress": True}
        found = _Found(microgrid.dispatch(days, the_plant, **how | tuning), [], {}, {})
    files = [str(path) for path in output.write_folder(out, the_plant, found.plans, found.files)]
    if as_json:
        days_json = [summary.figures(plan) for plan in found.plans]
        print(json.dumps({"days": days_json, **found.figures, "files": files, "notes": notes}))
    else:
        written = f"Wrote {', '.join(files)}" if files else f"Nothing was written. Any plan in {out} is an earlier one."
        print(*summary.describe(found.plans, is_optimum=not further), *found.lines, "", written, sep="\n")
    raise typer.Exit(0 if all(plan.feasible for plan in found.plans) else 1)


class _Found(NamedTuple):
    """The plans to write, and what goes with them in the text, in the JSON and in the folder."""

    plans: list[Any]
    lines: list[str]
    figures: dict[str, Any]
    files: dict[str, Any]


def _hedged(days: Any, plant: Any, **how: Any) -> _Found:
    from jaxlea.microgrid import hedge
    from jaxlea.microgrid.uncertainty import outlook, report

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", outlook.TOO_FEW)  # the summary says it
        hedges = hedge(days, plant, progress=True, **how)
    figures: dict[str, Any] = {"risk": report.risk_rows(hedges), "warnings": outlook.doubts_of(hedges)}
    if how["scenarios"]:
        figures["held_out"] = [[how["scenarios"].names[row] for row in each.held_out] for each in hedges]
    return _Found([each.plan for each in hedges], [*report.describe_risk(hedges)], figures, report.risk_files(hedges))


def _on_the_front(days: Any, plant: Any, point: int | None, max_emissions: float | None, **how: Any) -> _Found:
    from jaxlea.microgrid import emissions_front
    from jaxlea.microgrid.front import report

    plans = emissions_front(days, plant, **how)
    at = report.chosen_index(plans, point, max_emissions)
    figures = {"front": report.front_rows(plans, at)}
    return _Found([plans[at]], [*report.describe_front(plans, at)], figures, report.front_files(plans, at))


def _refuse(why: str, **options: Any) -> None:
    for name in (name for name, value in options.items() if value is not None):
        raise InputError(f"--{name.replace('_', '-')} {why}.")


def _errors(words: list[str] | None) -> dict[str, Any] | None:
    if words is None:
        return None
    shares = {}
    for name, text in assignments("--errors", ",".join(words).split(",")).items():
        value = parse_value(text.removesuffix("%"))
        shares[name] = value / 100 if text.endswith("%") and not isinstance(value, str) else value
    return shares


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
    """Print a commented plant file to start from.

    To save it, write: jaxlea plant > site.toml
    """
    from jaxlea.microgrid.plants import TEMPLATE

    print(TEMPLATE.read_text(encoding="utf-8"), end="")
