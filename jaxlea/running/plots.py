"""Figures of one result or one sweep."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from jaxlea.core.errors import InputError
from jaxlea.files import figures
from jaxlea.running.result import Runs

_MOST_LABELLED_CELLS = 100
_MOST_TICKS = 15


def plot_convergence(runs: Runs, algorithm: str, path: Path) -> None:
    """The median over the trials, and the band between the quartiles."""
    errors, quantity = _errors(runs, runs.history)
    figure = figures.new_figure()
    axes = figure.subplots()
    figures.draw_convergence(axes, runs.history_evaluations, errors, algorithm)
    figures.style_axes(axes, title=f"{algorithm} on {_title(runs)}", xlabel="evaluations", ylabel=quantity)
    figures.save_figure(figure, path)


def plotted_options(grid: dict[str, list[Any]]) -> list[str]:
    names = [name for name, values in grid.items() if len(values) > 1] or list(grid)[:1]
    if len(names) > 2:
        raise InputError(f"A plot shows one or two swept options, not {len(names)} ({', '.join(names)}).")
    return names


def plot_sweep(runs: Runs, grid: dict[str, list[Any]], path: Path) -> None:
    names = plotted_options(grid)
    errors, quantity = _errors(runs, runs.best_value.reshape(*(len(grid[name]) for name in names), -1))
    with np.errstate(invalid="ignore"):
        low, median, high = np.quantile(errors, [0.25, 0.5, 0.75], axis=-1)
    figure = figures.new_figure()
    axes = figure.subplots()
    if len(names) == 1:
        _draw_line(axes, grid[names[0]], low, median, high)
        figures.style_axes(axes, title=_title(runs), xlabel=names[0], ylabel=quantity)
    else:
        figures.style_axes(axes, title=_title(runs, "median"), xlabel=names[1], ylabel=names[0])
        image = _draw_heat_map(axes, grid[names[0]], grid[names[1]], median)
        figure.colorbar(image, label=quantity)
    figures.save_figure(figure, path)


def _draw_line(axes: Axes, values: list[Any], low: np.ndarray, median: np.ndarray, high: np.ndarray) -> None:
    numeric = all(isinstance(value, int | float) and np.isfinite(value) for value in values)
    x = np.array(values) if numeric else np.arange(len(values))
    order = np.argsort(x)
    axes.plot(x[order], median[order], **figures.series_style(0))
    axes.fill_between(x[order], low[order], high[order], color=figures.COLOURS[0], alpha=0.15, linewidth=0)
    axes.set_yscale("log" if _spans_decades(median) else "linear")
    if not numeric:
        axes.set_xticks(*_ticks(values))


def _draw_heat_map(axes: Axes, rows: list[Any], columns: list[Any], median: np.ndarray) -> Any:
    norm = LogNorm() if _spans_decades(median) else Normalize()
    image = axes.imshow(np.ma.masked_invalid(median), origin="lower", aspect="auto", cmap="cividis", norm=norm)
    axes.grid(visible=False)
    axes.set_xticks(*_ticks(columns))
    axes.set_yticks(*_ticks(rows))
    if median.size <= _MOST_LABELLED_CELLS:
        for (row, column), value in np.ndenumerate(median):
            colour = "white" if np.isfinite(value) and norm(value) < 0.5 else "black"
            axes.text(column, row, f"{value:.4g}", ha="center", va="center", fontsize=8, color=colour)
    return image


def _ticks(values: list[Any]) -> tuple[range, list[str]]:
    places = range(0, len(values), -(-len(values) // _MOST_TICKS))
    labels = [f"{values[place]:g}" if isinstance(values[place], float) else str(values[place]) for place in places]
    return places, [figures.plain(label) for label in labels]


def _spans_decades(values: np.ndarray) -> bool:
    finite = values[np.isfinite(values)]
    return finite.size > 0 and bool(finite.min() > 0 and finite.max() > 100 * finite.min())


def _errors(runs: Runs, values: np.ndarray) -> tuple[np.ndarray, str]:
    problem = runs.problem
    if isinstance(problem, list) or problem.optimum is None:
        return values, "best value"
    return (
        problem.optimum - values if problem.maximize else values - problem.optimum
    ), "error (distance from the optimum)"


def _title(runs: Runs, summary: str = "median and quartiles") -> str:
    trials = runs.best_value.shape[-1]
    is_list = isinstance(runs.problem, list)
    name = "each problem" if is_list else f"{runs.problem.name or 'the problem'}, {runs.problem.dim}-D"
    return name if trials == 1 else f"{name}: {summary} of {trials} trials"
