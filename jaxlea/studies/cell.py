"""A cell, the unit of a study's work: the trials of one algorithm on one problem."""

import functools
import hashlib
import json
import platform
import threading
import traceback
from collections.abc import Callable, Hashable
from contextlib import nullcontext
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import jax

from jaxlea.core import compiling, settings
from jaxlea.core.problem import Problem
from jaxlea.optimizers.registry import factory_for
from jaxlea.running import layout, minimize
from jaxlea.running.cells import make_cell
from jaxlea.running.job import state_bytes
from jaxlea.running.pareto import pareto
from jaxlea.running.result import Result
from jaxlea.studies import fronts
from jaxlea.studies.problems import StudyProblem
from jaxlea.studies.records import CellResult
from jaxlea.studies.user_code import UserCode

_LONGEST_FAILURE = 300
_FEW_TRIALS = 16
_one_python_objective = threading.Lock()  # a simulator need not be thread-safe


@dataclass(frozen=True)
class Cell:
    problem: StudyProblem
    algorithm: str | UserCode
    options: dict[str, Any]  # for the factory, limits included
    repeats: dict[str, Any]  # for `minimize`: trials, seed, dtype and batch_size
    program: Hashable  # cells for which this is equal share a compiled program
    sized_by_hand: bool = False  # otherwise the batch_size in `repeats` only names the cell, on every device alike

    @property
    def settings(self) -> dict[str, Any]:
        """All that decides the numbers. Labels do not, so renaming computes nothing."""
        code = self.algorithm
        algorithm = code if isinstance(code, str) else {"factory": code.name, "code": code.digest}
        return self.problem.identity | {"algorithm": algorithm, "options": self.options} | self.repeats

    @functools.cached_property
    def key(self) -> str:
        return hashlib.sha256(json.dumps(self.settings, sort_keys=True).encode()).hexdigest()[:24]

    @property
    def effort(self) -> float:
        """A rough cost beside other cells, for the time left: coordinates evaluated by a population of 30."""
        return self.problem.dim * (self.options.get("max_evaluations") or 30 * self.options.get("iterations", 500))


@dataclass(frozen=True)
class Failure:
    """What a cell raised, as text: the class of a model's own exception may not exist where the study runs."""

    sentence: str
    traceback: str = ""

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        first_line = str(error).strip().partition("\n")[0][:_LONGEST_FAILURE]
        return cls(f"{type(error).__name__}: {first_line}", "".join(traceback.format_exception(error)))


def factory_of(algorithm: str | UserCode) -> Callable[..., Any]:
    return factory_for(algorithm) if isinstance(algorithm, str) else algorithm.load_object()


def attempt(cell: Cell, threads: int | None) -> CellResult | Failure:
    try:
        return _compute(cell, threads)
    except BaseException as error:  # a model's sys.exit must not end a worker
        return Failure.of(error)


def _compute(cell: Cell, threads: int | None) -> CellResult:
    """Run a cell, here or on a worker. The numbers do not depend on `threads`."""
    problem, factory = cell.problem.load(), factory_of(cell.algorithm)
    repeats = cell.repeats if cell.sized_by_hand else cell.repeats | {"batch_size": _width(cell, problem, factory)}
    with _one_python_objective if problem.model.calls_python else nullcontext():
        solve: Any = minimize if problem.objectives == 1 else pareto
        result = solve(problem, factory, threads=threads, **repeats, **cell.options)
    return CellResult(
        **(_arrays_of(result) if problem.objectives == 1 else fronts.arrays_of(result)),
        evaluations=result.evaluations,
        feasible=result.feasible,
        record={
            "settings": cell.settings,
            "layout": result.layout,
            "environment": _environment(),
            "compile_seconds": result.compile_seconds,
            "run_seconds": result.run_seconds,
            "stochastic": problem.stochastic,
            "objectives": problem.objectives,
        },
    )


def _arrays_of(result: Result) -> dict[str, Any]:
    return {
        "value": result.best_value,
        "best_x": result.coordinates,
        "history": result.history,
        "history_evaluations": result.history_evaluations,
        "standard_error": result.standard_errors,
    }


def _width(cell: Cell, problem: Problem, factory: Callable[..., Any]) -> int | None:
    """That of `minimize`. On a CPU it is worked out for a fixed number of cores, so that any gives the same numbers."""
    if compiling.on_accelerator():
        return None
    trials, dtype = cell.repeats["trials"], cell.repeats["dtype"]
    with settings.for_a_run(dtype):
        made = make_cell(problem, factory, cell.options, dtype)
        state = state_bytes(made)
    threads = 1 if trials <= _FEW_TRIALS else 2
    run = layout.first_guess_of_run_bytes(state)
    return layout.choose(trials, state, run, None, threads, problem.model.calls_python, made.takes_turns).batch_size


@functools.cache
def _environment() -> dict[str, str]:
    versions = {package: version(package) for package in ("jaxlea", "jax", "jaxlib", "numpy")}
    device = f"{jax.devices()[0].device_kind} ({platform.system()} {platform.machine()})"
    return versions | {"python": platform.python_version(), "device": device}
