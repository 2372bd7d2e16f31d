"""What a study's folder holds: the result of each cell, and the list of its cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field

from jaxlea.studies.fronts import Yardstick
from jaxlea.studies.runs_csv import COLUMNS
from jaxlea.studies.statistics import errors_of

FORMAT = 1


@dataclass(frozen=True)
class CellResult:
    """The trials of one algorithm on one problem. Every array has the trials as its first axis.

    Example:
        >>> study = {"algorithms": ["de"], "iterations": 2, "problems": [{"suite": "cec2022", "functions": [1]}]}
        >>> load_cell(run_study(study, "results", report=False).folder, "cec2022:1", "de").best_x.shape[1]
        10
    """

    value: np.ndarray
    evaluations: np.ndarray
    feasible: np.ndarray
    best_x: np.ndarray  # (trials, dim); the leaves of a pytree stand side by side
    history: np.ndarray
    history_evaluations: np.ndarray
    record: dict[str, Any]  # settings, layout, environment, compile_seconds and run_seconds
    standard_error: np.ndarray | None = None  # of `value`, where the problem is stochastic
    fronts: np.ndarray | None = None  # (trials, n, M), padded with NaN. `best_x` is then (trials, n, dim)


class Entry(BaseModel):
    """One cell of the study, finished or not."""

    key: str = Field(pattern=r"^[0-9a-f]+$")
    problem: str
    dim: int
    algorithm: str
    optimum: float | None
    maximize: bool
    failure: str | None = None
    yardstick: Yardstick | None = None  # with several objectives


class Launch(BaseModel):
    """One time that the study was started and had cells to compute."""

    started: str
    executor: str
    cells: int = 0
    wall_seconds: float = 0.0


class Manifest(BaseModel):
    """study.json: which cells make up the study as it was last run."""

    format: int = FORMAT
    settings: dict[str, Any]
    baseline: str
    launches: list[Launch] = []
    runs_digest: str | None = None
    cells: list[Entry]


def rows_of(entry: Entry, result: CellResult) -> pd.DataFrame:
    optimum = np.nan if entry.optimum is None else entry.optimum
    rows = pd.DataFrame(
        entry.model_dump(include={"problem", "dim", "algorithm", "maximize"})
        | {
            "trial": np.arange(len(result.value)),
            "value": result.value.astype(float),
            "evaluations": result.evaluations,
            "error": errors_of(result.value, optimum, entry.maximize),
            "feasible": result.feasible,
            "optimum": optimum,
        }
    )[COLUMNS]
    return rows if result.standard_error is None else rows.assign(standard_error=result.standard_error.astype(float))
