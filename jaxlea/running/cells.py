"""A cell is one algorithm with its options on one problem. Cells of one signature share a compiled program."""

import functools
import inspect
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxlea.core import fingerprint, settings
from jaxlea.core.definition import Definition
from jaxlea.core.errors import InputError, nearest_hint
from jaxlea.core.gate import Gate
from jaxlea.core.optimizer import Optimizer
from jaxlea.core.problem import Problem
from jaxlea.core.run_options import RunOptions, UnknownOptionError
from jaxlea.core.snapshots import Snapshots, require_concrete
from jaxlea.optimizers.registry import Factory, factory_for

LINEAR_MEMORY = "In many dimensions use sep_cmaes or open_es, whose memory is linear in the dimension."


@dataclass(frozen=True)
class Cell:
    factory: Factory
    options: Mapping[str, Any]
    optimizer: Optimizer  # on the user's own problem
    snapshots: Snapshots

    @property
    def problem(self) -> Problem:
        """In the precision of the run. Its functions are traced when this is first read."""
        return self.snapshots.of(self.optimizer.gate)[0]

    @property
    def static_options(self) -> dict[str, Any]:
        """The options that the compiled program depends on. The others reach it as data."""
        traced = {"x0", "population", *_field_names(self.optimizer.params)}
        return {name: value for name, value in self.options.items() if name not in traced}

    @property
    def takes_turns(self) -> bool:
        """Whether individuals move one after another."""
        order = inspect.signature(self.factory).parameters.get("update")
        return self.options.get("update", order and order.default) == "sequential"

    @functools.cached_property
    def signature(self) -> Hashable:
        problem, of_problem = self.snapshots.of(self.optimizer.gate)
        options = fingerprint.of_content(sorted(self.static_options.items()))
        shared = (of_problem, self.snapshots.dtype, options, _shapes(self.optimizer.settings))
        if str(getattr(self.factory, "__module__", "")).startswith("jaxlea.optimizers"):
            return shared, self.factory
        # A user's factory may build an option into its functions, though a hyperparameter has the same name.
        snapshot = Definition.of(problem).snapshot
        with settings.for_a_run(self.snapshots.dtype):
            return shared, fingerprint.of_content(self.optimizer, _without_data), snapshot and snapshot.gradient_key


def _without_data(part: Any) -> Any:
    if isinstance(part, Optimizer):
        return part.gate, part.start, part.advance, part.welcome, part.finished
    if isinstance(part, Gate):
        data = ("_x0", "_first_points", "problem", "measured_problem")
        return type(part), *((name, value is None if name in data else value) for name, value in vars(part).items())
    return () if isinstance(part, Problem) else part


def make_cell(problem: Problem, algorithm: str | Factory, options: Mapping[str, Any], dtype: Any = "float64") -> Cell:
    """Check the options, without compiling anything. In place of a dtype, the cells of one call share `Snapshots`."""
    if not isinstance(problem, Problem):  # first, since SciPy's users put the bounds where the algorithm goes
        raise InputError(f"Expected a jaxlea.Problem, not {problem!r}: wrap it as Problem(fn, bounds=...).")
    factory = factory_for(algorithm, problem.objectives)
    snapshots = dtype if isinstance(dtype, Snapshots) else Snapshots(dtype)
    require_concrete((problem, [*options.values()]))
    try:
        with settings.for_a_run(snapshots.dtype):
            optimizer = factory(problem, **options)
    except UnknownOptionError as error:
        valid = option_names(factory, problem)
        raise InputError(
            f"{algorithm_name(factory)} has no option {error.option!r}; it has {', '.join(valid)}."
            + nearest_hint(error.option, valid)
        ) from None
    except InputError as error:
        if str(error).startswith("population_size must be at most") and "population_size" not in options:
            raise InputError(f"{algorithm_name(factory)}'s default {error} {LINEAR_MEMORY}") from None
        raise
    if not isinstance(optimizer, Optimizer):
        raise InputError(f"A factory must return a jaxlea.Optimizer, not {type(optimizer).__name__}.")
    if optimizer.gate.problem is not problem:
        raise InputError("The factory must build its optimizer on the problem that it is given.")
    return Cell(factory, options, optimizer, snapshots)


def algorithm_name(factory: Any) -> str:
    return getattr(factory, "__name__", None) or algorithm_name(getattr(factory, "func", type(factory)))


def option_names(factory: Factory, problem: Problem) -> list[str]:
    parameters = inspect.signature(factory).parameters.values()
    names = [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]
    if all(parameter.default is not parameter.empty for parameter in parameters if parameter.name in names):
        names += _field_names(factory(problem).params)
    return list(dict.fromkeys([*names, *RunOptions.__annotations__]))


def _field_names(params: Any) -> list[str]:
    paths = [path for path, _ in jax.tree.leaves_with_path(params) if path]
    return [jax.tree_util.keystr(path[-1:], simple=True) for path in paths]


def _shapes(tree: Any) -> Hashable:
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple((np.shape(leaf), str(getattr(leaf, "dtype", type(leaf)))) for leaf in leaves)
