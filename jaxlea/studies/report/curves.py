"""What the histories say: the best so far at given counts of evaluations, and the share of targets reached."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxlea.studies.records import CellResult
from jaxlea.studies.statistics import errors_of

TARGETS = np.logspace(2, -8, 51)  # the errors of the COCO platform's ECDFs
_ECDF_POINTS = 100


@dataclass(frozen=True)
class Curves:
    """The trials of one cell, in the measure of the tables: the error, or the value where no optimum is known."""

    spent: np.ndarray  # (trials, records)
    outcomes: np.ndarray
    feasible: np.ndarray  # (trials,)
    budget: int

    @classmethod
    def of(cls, result: CellResult, goal: pd.Series) -> "Curves":
        """`goal` is a row of this very cell in the table of runs: another source may count from another optimum."""
        history, spent = result.history, result.history_evaluations
        outcomes = errors_of(history, goal.optimum, goal.maximize) if goal.measure == "error" else history
        budget = result.record.get("settings", {}).get("options", {}).get("max_evaluations")
        return cls(spent, outcomes, result.feasible, budget or int(spent.max()))

    def at(self, evaluations: np.ndarray) -> np.ndarray:
        """Each trial's last record within each of these counts, or NaN before its first."""
        steps = np.array([np.searchsorted(counts, evaluations, side="right") - 1 for counts in self.spent])
        return np.where(steps >= 0, np.take_along_axis(self.outcomes, steps, axis=1), np.nan)

    def first_below(self, errors: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The evaluations after which each trial's `errors` stay under each target, or infinity.

        A value that is later given up belonged to an infeasible point, and so reaches nothing.
        """
        lasting = np.maximum.accumulate(np.nan_to_num(errors, nan=np.inf)[:, ::-1], axis=1)  # from the end
        below = np.array([np.searchsorted(row, targets, side="left") for row in lasting])
        first = np.take_along_axis(self.spent[:, ::-1], np.maximum(below - 1, 0), axis=1)
        return np.where((below > 0) & self.feasible[:, None], first, np.inf)


def targets_reached(problems: Iterable[tuple[pd.DataFrame, dict[str, Curves]]], most: int) -> pd.DataFrame:
    """The ECDF up to `most` evaluations: a row for each algorithm and count, with the share of targets reached.

    `problems` gives the runs of each problem and its curves by algorithm. Each problem weighs the same.
    """
    grid = np.unique(np.geomspace(1, most, _ECDF_POINTS).round())
    shares: dict[str, list[np.ndarray]] = {}
    spans: dict[str, list[int]] = {}
    for trials, cells in problems:
        goal = trials.iloc[0]
        best_found = trials.outcome.max() if goal.maximize else trials.outcome.min()
        for algorithm, curves in cells.items():
            errors = curves.outcomes
            if goal.measure != "error":
                errors = errors_of(errors, best_found, goal.maximize).clip(0)
            hits = np.sort(curves.first_below(errors, TARGETS), axis=None)
            shares.setdefault(algorithm, []).append(np.searchsorted(hits, grid, side="right") / hits.size)
            spans.setdefault(algorithm, []).extend([curves.spent.min(), curves.spent.max()])
    frames = []
    for algorithm, each in shares.items():
        first, last = np.searchsorted(grid, [min(spans[algorithm]), max(spans[algorithm])])
        frame = pd.DataFrame({"algorithm": algorithm, "evaluations": grid.astype(int), "share": np.mean(each, axis=0)})
        frames.append(frame[first : last + 1])
    return pd.concat(frames, ignore_index=True)
