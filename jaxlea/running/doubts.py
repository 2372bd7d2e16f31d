"""Warnings about a finished run whose box may have decided the answer."""

import numpy as np

from jaxlea.core import bounds
from jaxlea.core.errors import warn
from jaxlea.core.gate import Gate
from jaxlea.core.unbounded import REACH
from jaxlea.running.result import Runs

_COARSEST = {"float64": 1e-6, "float32": 1e-3}  # of a coordinate, or of 1 where it is smaller


def doubt_the_box(gate: Gate, runs: Runs) -> None:
    doubt_the_points(gate, runs.coordinates[runs.feasible][:, : gate.dim])


def doubt_the_points(gate: Gate, x: np.ndarray) -> None:
    problem = gate.problem
    if problem.origin is not None:
        if (far := (abs(x - problem.origin.start) > 0.99 * REACH * problem.origin.scale).any(0)).any():
            warn(
                f"At {bounds.coordinate_name(problem.lower, int(far.argmax()))} the answer lies {REACH:.0e} scales "
                "from the start, which is as far as the search goes. Give a larger scale, if there is an optimum."
            )
    elif gate.rescale and len(x):
        grid = np.finfo(x.dtype).eps * abs(x - (bounds.flatten(problem.lower) / 2 + bounds.flatten(problem.upper) / 2))
        whole = problem.integers is not None and bounds.flatten(problem.integers)
        coarse = grid > np.where(whole, 1, _COARSEST[x.dtype.name] * np.maximum(abs(x), 1))
        coarse = coarse.any(0) & ~np.array(problem.model.space.logarithmic or False)
        if coarse.any():
            place = int(coarse.argmax())
            warn(
                f"At {bounds.coordinate_name(problem.lower, place)} the box is so wide that, rescaled, its points near "
                f"the answer lie {grid[:, place].max():.1g} apart. Narrow the bounds, give rescale=False, or use "
                "Real(log=True) or Problem.unbounded."
            )
