"""What a problem keeps to itself, laid out for the packages that fingerprint or store it."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxlea.core import evaluation
from jaxlea.core.gate import Gate
from jaxlea.core.host import HostModel
from jaxlea.core.model import Model
from jaxlea.core.problem import Problem
from jaxlea.core.snapshot import Snapshot


class Definition(NamedTuple):
    args: tuple[Any, ...]  # as the functions get them
    integers: tuple[bool, ...] | None
    snapshot: Snapshot | None
    captured: Any  # the data of the snapshot

    @classmethod
    def of(cls, problem: Problem) -> "Definition":
        model, static = problem.model, problem._static
        args = model.args if isinstance(model, HostModel) else problem.args
        return cls(args, static.integers, static.snapshot, problem._captured)


def with_model(problem: Problem, model: Model) -> Problem:
    return problem._with(model=model)


def measure_flat(problem: Problem, point: np.ndarray) -> np.ndarray:
    """The values at one flat point, and then its violation if there are constraints, from one evaluation."""
    x = problem.point_at(point[None])
    return np.concatenate([np.ravel(part) for part in jax.tree.leaves(evaluation.measure_anywhere(problem, x))])


def given_points(gate: Gate) -> tuple[Any, Any]:
    """The checked `x0` and `population`, or None for each."""
    return gate._x0, gate._first_points
