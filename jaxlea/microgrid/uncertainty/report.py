"""Hedged plans in words, as rows of risk.csv, and as a picture."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxlea.microgrid.columns import energy_column
from jaxlea.microgrid.output import RISK, rows_csv
from jaxlea.microgrid.summary import rounded
from jaxlea.microgrid.uncertainty.outlook import Hedge, Outlook, doubts_of

_FIGURES = {
    "mean_cost": "mean",
    "standard_error": "standard_error",
    "percentile_95": "percentile_95",
    "tail_mean": "tail_mean",
    "unserved_chance": "unserved_chance",
    "mean_unserved_kwh": "unserved_kwh",
    "seen_cost": "seen_cost",
}
_MOST_DRAWN = 7  # days


def _named(hedge: Hedge) -> dict[str, Outlook]:
    return {"this plan": hedge.chosen, "best fixed reserve": hedge.reserve, "forecast's optimum": hedge.optimum}


def risk_rows(hedges: Sequence[Hedge]) -> list[dict[str, Any]]:
    return [
        {"day": hedge.plan.day.name, "plan": name, "forecast_cost": rounded(outlook.plan.cost)}
        | {column: rounded(getattr(outlook, figure)) for column, figure in _FIGURES.items()}
        | {"risk": hedge.risk, "reserve_share": hedge.reserve_share if name == "best fixed reserve" else None}
        | {"seen_scenarios": hedge.seen, "unseen_scenarios": hedge.unseen}
        for hedge in hedges
        if hedge.plan.feasible
        for name, outlook in _named(hedge).items()
    ]


def risk_files(hedges: Sequence[Hedge]) -> dict[str, Any]:
    feasible = [hedge for hedge in hedges if hedge.plan.feasible]
    return dict(zip(RISK, (rows_csv(risk_rows(feasible)), _figure(feasible)), strict=True)) if feasible else {}


def describe_risk(hedges: Sequence[Hedge]) -> Iterator[str]:
    for hedge in (each for each in hedges if each.plan.feasible):
        tail = f"worst {100 * (1 - hedge.risk):g}%" if hedge.risk else ""
        yield ""
        yield f"Cost in {hedge.unseen:,} scenarios that the search did not see ({hedge.plan.day.name})"
        yield _row("", "as forecast", "mean", "std. error", "95th pct.", "unserved", tail)
        for name, each in _named(hedge).items():
            name += f" ({hedge.reserve_share:.0%})" * (name == "best fixed reserve")
            costs = (_shown(cost) for cost in (each.plan.cost, each.mean, each.standard_error, each.percentile_95))
            yield _row(name, *costs, _shown(each.unserved_chance, ".1%"), tail and _shown(each.tail_mean))
        yield from _verdict(hedge, f"the mean of the {tail}" if tail else "the mean cost")
    yield from (f"WARNING: {doubt}" for doubt in doubts_of(hedges))


def _row(name: str, *cells: str) -> str:
    return (f"  {name:<25}" + "".join(f"{cell:>12}" for cell in cells)).rstrip()


def _shown(value: float, form: str = "z,.2f") -> str:
    return format(value, form) if math.isfinite(value) else "-"


def _verdict(hedge: Hedge, aim: str) -> Iterator[str]:
    (gain, error), optimum = hedge.gain, hedge.optimum.plan
    yield "'unserved' is the chance of any unserved load. The reserve is a share of the load."
    if hedge.plan is hedge.reserve.plan:
        yield f"Method: the MILP (HiGHS), with the fixed reserve for which {aim} is least in {hedge.seen:,} scenarios."
    else:
        yield f"Method: the compiled search from the MILP's plans, for {aim} in {hedge.seen:,} other scenarios."
        if math.isfinite(error):
            share = f" ({gain / hedge.reserve.tail_mean:z.1%})" if hedge.reserve.tail_mean > 0 else ""
            doubt = ": too little to tell them apart" * (abs(gain) < 2 * error)
            yield f"Gain over the fixed reserve: {gain:z,.2f}{share}, with a standard error of {error:,.2f}{doubt}."
    if hedge.milp_timed_out:
        yield "The MILP stopped at its time limit, so a better fixed reserve may exist. --time-limit gives it longer."
    if optimum.bound_timed_out:
        gap = "an unknown distance" if optimum.gap is None else f"up to {optimum.gap:.2%}"
        yield f"The forecast's optimum lies {gap} below the one shown."
    if hedge.timed_out:
        yield "The search stopped at its time limit. --time-limit gives it longer."


def _figure(hedges: Sequence[Hedge]) -> Any:
    """A row for each day: the bands of each battery's energy, and the share of scenarios that pass each cost."""
    from jaxlea.files.figures import new_figure, style_axes
    from jaxlea.microgrid.plots import BLACK, BLUE, VERMILION, cost_label

    drawn, model = hedges[:_MOST_DRAWN], hedges[0].plan.horizon.model
    figure = new_figure(11 if model.batteries else 6, 0.6 + 3.4 * len(drawn))
    for hedge, panels in zip(drawn, figure.subplots(len(drawn), 1 + bool(model.batteries), squeeze=False), strict=True):
        if model.batteries:
            _draw_bands(panels[0], hedge)
        for (name, each), colour in zip(_named(hedge).items(), (BLUE, VERMILION, BLACK), strict=True):
            if hedge.unseen:
                panels[-1].ecdf(each.costs, complementary=True, color=colour, label=f"{name}: mean {each.mean:,.0f}")
                panels[-1].legend(frameon=False, fontsize=8, loc="upper right")
        if hedge.unseen:  # the optimum's worst days would squeeze the rest into a line
            low, high = np.quantile([hedge.chosen.costs, hedge.reserve.costs], [0, 0.99])
            high = max(high, np.quantile(hedge.optimum.costs, 0.75))
            panels[-1].set_xlim(low - 0.02 * (high - low) - 0.01, high + 0.1 * (high - low) + 0.01)
        title = f"Cost in {hedge.unseen:,} unseen scenarios, {hedge.plan.day.name}"
        style_axes(panels[-1], title=title, xlabel=cost_label(model), ylabel="share of scenarios that cost more")
    if len(hedges) > len(drawn):
        figure.suptitle(f"The first {len(drawn)} of {len(hedges)} days", fontsize=10)
    return figure


def _draw_bands(axes: Any, hedge: Hedge) -> None:
    from jaxlea.files.figures import plain, style_axes
    from jaxlea.microgrid.plots import BATTERY_COLOURS, label_steps

    plan, model = hedge.plan, hedge.plan.horizon.model
    for k, unit in enumerate(model.batteries):
        look = {"color": BATTERY_COLOURS[k % len(BATTERY_COLOURS)]}
        axes.plot(np.append(unit.initial_kwh, plan.table[energy_column(model, unit)]), label=plain(unit.name), **look)
        for limit in (unit.min_kwh, unit.max_kwh):
            axes.axhline(limit, linewidth=0.7, linestyle=":", **look)
        for bands in hedge.chosen.energy_kwh[k : k + 1]:
            bands = np.insert(bands, 0, unit.initial_kwh, axis=1)
            for low, high in ((0, -1), (1, -2)):
                axes.fill_between(range(bands.shape[1]), bands[low], bands[high], alpha=0.22, linewidth=0, **look)
    axes.legend(frameon=False, fontsize=8)
    style_axes(axes, title="Energy as planned, and in the middle 50% and 90% of the scenarios", ylabel="kWh")
    label_steps(axes, plan.day.times)
