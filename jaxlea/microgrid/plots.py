"""Pictures of a schedule."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxlea.files.figures import COLOURS, new_figure, plain, style_axes
from jaxlea.microgrid.columns import energy_column, label
from jaxlea.microgrid.cost import has_emissions
from jaxlea.microgrid.forecast import Forecast
from jaxlea.microgrid.model import Model, SiteSchedule
from jaxlea.microgrid.plan import Plan

BLUE, VERMILION, GREEN, BLACK, PURPLE, ORANGE, SKY = COLOURS
_GENERATOR_COLOURS = (
    VERMILION,
    GREEN,
    *(colormaps["tab20b"](k) for k in (8, 0, 12, 4, 10, 2, 14, 6, 9, 1, 13, 5, 11, 3)),
)
BATTERY_COLOURS = (PURPLE, "#7b4173", "#e7b5d3", "#5e3c99")
_MOST_HOURS_IN_FULL = 7 * 25
_TICKS = 12
_VISIBLE_KW = 1e-3


class Flow(NamedTuple):
    """A term of the balance, of one sign."""

    name: str
    kw: np.ndarray
    look: dict[str, Any]


def dispatch_figure(plans: Sequence[Plan]) -> Figure:
    """Supply stacked against the load, above the batteries' energy and the prices. Many days show as daily means."""
    model = plans[0].horizon.model
    is_daily = len(plans) > 1 and sum(plan.day.forecast.hours for plan in plans) > _MOST_HOURS_IN_FULL

    def joined(by_plan: Sequence[np.ndarray]) -> np.ndarray:
        return np.array([each.mean() for each in by_plan]) if is_daily else np.concatenate(by_plan)

    table = {name: joined([plan.table[name] for plan in plans]) for name in plans[0].table if name != "time"}
    edges, has_grid = np.arange(len(table["load_kw"]) + 1), bool(model.grid.max_import_kw or model.grid.max_export_kw)
    ratios = [4] + [1.1] * (bool(model.batteries) + has_grid)
    figure = new_figure(9.5, 6.5)
    panels = list(figure.subplots(len(ratios), sharex=True, height_ratios=ratios, squeeze=False)[:, 0])

    by_flow = zip(*(flows(model, plan.day.forecast, plan.schedule) for plan in plans), strict=True)
    draw_stack(
        panels[0], [same[0]._replace(kw=joined([flow.kw for flow in same])) for same in by_flow], table["load_kw"]
    )
    side_legend(panels[0])
    style_axes(panels[0], title=_title(plans), ylabel="daily mean power (kW)" if is_daily else "power (kW)")
    for k, (battery, colour) in enumerate(zip(model.batteries, itertools.cycle(BATTERY_COLOURS))):
        name, start = energy_column(model, battery), 0
        if is_daily:
            panels[1].stairs(table[name], edges, baseline=None, color=colour, label=plain(battery.name))
        for plan in () if is_daily else plans:
            levels = np.append(plan.horizon.model.batteries[k].initial_kwh, plan.table[name])
            panels[1].plot(
                start + np.arange(len(levels)), levels, color=colour, label=plain(battery.name) * (start == 0)
            )
            start += len(levels) - 1
        for limit in (battery.min_kwh, battery.max_kwh):
            panels[1].axhline(limit, color=colour, linewidth=0.7, linestyle=":")
    if model.batteries:
        side_legend(panels[1])
        style_axes(panels[1], ylabel="energy\n(kWh)")
    if has_grid:
        panels[-1].stairs(table["price"], edges, baseline=None, color=BLACK, label="price")
        if "sell_price" in table and table["sell_price"].any():
            panels[-1].stairs(
                table["sell_price"], edges, baseline=None, color=BLUE, linestyle="--", label="selling price"
            )
            side_legend(panels[-1])
        style_axes(panels[-1], ylabel=f"price\n({model.currency}/kWh)")
    label_steps(panels[-1], [plan.day.name for plan in plans] if is_daily else [t for p in plans for t in p.day.times])
    return figure


def _title(plans: Sequence[Plan]) -> str:
    model, cost = plans[0].horizon.model, sum(plan.cost for plan in plans)
    span = plans[0].day.name + f" to {plans[-1].day.name}" * (len(plans) > 1)
    title = f"Dispatch, {span}: {cost:,.2f} {model.currency}".rstrip()
    title += f", {sum(plan.emissions for plan in plans):,.0f} kg of CO2" * has_emissions(model)
    title += f", saving {sum(sum(plan.simple_rule_costs.values()) for plan in plans) - cost:z,.2f} over the simple rule"
    parts = {part: sum(plan.costs[part] for plan in plans) for part in plans[0].costs}
    fuel = sum(parts.pop(f"{unit.name}_fuel") for unit in model.generators)
    bill = (
        f"{part.replace('_', ' ')} {cost:,.0f}" for part, cost in ({"fuel": fuel} | parts).items() if abs(cost) >= 0.5
    )
    return f"{title}\n{', '.join(bill)}"


def cost_label(model: Model) -> str:
    return "cost" + f" ({model.currency})" * bool(model.currency)


def side_legend(axes: Axes) -> None:
    count = len(axes.get_legend_handles_labels()[1])
    axes.legend(
        loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9 if count < 16 else 6, ncols=1 + count // 28
    )


def label_steps(axes: Axes, labels: Sequence[str]) -> None:
    if len({label.rpartition(" ")[0] for label in labels}) == 1:
        labels = [label.split()[-1] for label in labels]
    every = max(1, round(len(labels) / _TICKS))
    tilt: dict[str, Any] = {"rotation": 30, "ha": "right"} if len(labels[0]) > 6 else {}
    axes.set_xticks(range(0, len(labels), every), labels[::every], parse_math=False, **tilt)
    axes.set_xlim(0, len(labels))


def flows(model: Model, forecast: Forecast, schedule: SiteSchedule) -> list[Flow]:
    """They sum to the load where the balance holds."""
    generators = zip(model.generators, schedule.generator_kw, itertools.cycle(_GENERATOR_COLOURS))
    batteries = list(zip(model.batteries, schedule.battery_kw, itertools.cycle(BATTERY_COLOURS)))
    sink = {"edgecolor": "white", "hatch": "///"}
    return [
        *[Flow(label(model, unit), kw, {"color": colour}) for unit, kw, colour in generators][::-1],
        Flow("wind", forecast.wind_kw, {"color": SKY}),
        Flow("PV", forecast.pv_kw, {"color": ORANGE}),
        Flow("bought", np.maximum(schedule.grid_kw, 0), {"color": BLUE}),
        *(Flow(f"{unit.name} discharging", np.maximum(kw, 0), {"color": colour}) for unit, kw, colour in batteries),
        Flow("unserved", schedule.unserved_kw, {"facecolor": "white", "edgecolor": BLACK, "hatch": "xxx"}),
        *(
            Flow(f"{unit.name} charging", np.minimum(kw, 0), sink | {"facecolor": colour})
            for unit, kw, colour in batteries
        ),
        Flow("sold", np.minimum(schedule.grid_kw, 0), sink | {"facecolor": BLUE}),
        Flow("curtailed", -schedule.curtailed_kw, {"color": "#bbbbbb"}),
    ]


def draw_stack(axes: Axes, flows: Sequence[Flow], load_kw: np.ndarray) -> None:
    """Sources stacked above zero, sinks below, and the load as a line."""
    edges = np.arange(len(load_kw) + 1)
    above, below = np.zeros(len(load_kw)), np.zeros(len(load_kw))
    for name, kw, look in flows:
        if np.abs(kw).max() > _VISIBLE_KW:
            base = above if kw.sum() > 0 else below
            axes.stairs(base + kw, edges, baseline=base.copy(), fill=True, linewidth=0, label=plain(name), **look)
            base += kw
    axes.stairs(load_kw, edges, baseline=None, color=BLACK, linewidth=1.6 if len(edges) < 200 else 0.8, label="load")
    axes.axhline(0, color=BLACK, linewidth=0.6)
    axes.use_sticky_edges = False
