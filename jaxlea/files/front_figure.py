"""The figure of one or more Pareto fronts."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from jaxlea.files.figures import ONE_COLUMN, TWO_COLUMNS, new_figure, plain, series_style, style_axes

_MOST_IN_LEGEND = 17
_LEGEND_ROW = 0.17  # inches


class Series(NamedTuple):
    label: str
    values: np.ndarray  # (n, M)
    style: int


def front_figure(title: str, fronts: Sequence[Series], names: Sequence[str], maximize: Sequence[bool]) -> Figure:
    """A scatter plot for two objectives, one for each pair of three, and parallel coordinates beyond."""
    fronts = [front._replace(values=front.values[np.isfinite(front.values).all(1)]) for front in fronts]
    labels = [f"{name} (max)" if larger else name for name, larger in zip(names, maximize, strict=True)]
    listed = sum(bool(front.label) for front in fronts) * (len(fronts) <= _MOST_IN_LEGEND)
    longest = max(len(front.label) for front in fronts)
    width = ONE_COLUMN if len(names) == 2 and longest <= 30 else max(TWO_COLUMNS, 0.5 * len(names))
    columns = max(1, int(width // (0.55 + 0.075 * longest)))
    figure = new_figure(width, 2.8 + _LEGEND_ROW * -(-listed // columns))
    if len(names) > 3:
        _draw_parallel(figure.subplots(), fronts, labels)
    else:
        pairs = list(itertools.combinations(range(len(names)), 2))
        for axes, (across, up) in zip(figure.subplots(1, len(pairs), squeeze=False)[0], pairs, strict=True):
            for front in fronts:
                style = series_style(front.style) | {"linestyle": "none", "markersize": 3, "markeredgewidth": 0.5}
                axes.plot(front.values[:, across], front.values[:, up], label=plain(front.label), alpha=0.75, **style)
            style_axes(axes, xlabel=labels[across], ylabel=labels[up])
            axes.locator_params(nbins=5)
    figure.suptitle(plain(title), fontsize=9, wrap=True)
    if listed:
        entries = figure.axes[0].get_legend_handles_labels()
        figure.legend(*entries, loc="outside lower center", frameon=False, fontsize=8, columnspacing=1, ncols=columns)
    return figure


def _draw_parallel(axes: Axes, fronts: Sequence[Series], labels: list[str]) -> None:
    """A line for each point. Each objective has a scale of its own, whose ends are printed."""
    halves, places = np.concatenate([front.values for front in fronts]) / 2, np.arange(len(labels))
    low, high = (halves.min(0), halves.max(0)) if len(halves) else np.zeros((2, len(labels)))
    for front in fronts:
        heights = (front.values / 2 - low) / np.where(high > low, high - low, 1)
        lines = np.stack(np.broadcast_arrays(places, heights), axis=-1)
        style = series_style(front.style)
        look = {"color": style["color"], "linestyle": style["linestyle"]}
        axes.add_collection(LineCollection(list(lines), linewidth=0.6, alpha=0.5, **look))
        axes.plot([], [], label=plain(front.label), **look)
    for place in range(len(labels)):
        axes.text(place, -0.03, f"{2 * low[place]:.4g}", ha="center", va="top", fontsize=8)
        axes.text(place, 1.03, f"{2 * high[place]:.4g}", ha="center", va="bottom", fontsize=8)
    style_axes(axes)
    axes.vlines(places, 0, 1, color="black", linewidth=0.8)
    axes.grid(visible=False)
    axes.set_xticks(places, [plain(label) for label in labels])
    axes.set(xlim=(-0.3, len(labels) - 0.7), ylim=(-0.12, 1.12), yticks=[])
    axes.spines[["left", "bottom"]].set_visible(False)
