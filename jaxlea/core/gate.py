"""The one gate through which every algorithm reaches the objective."""

from collections.abc import Callable
from typing import Any, TypedDict

import jax
import jax.numpy as jnp

from jaxlea.core import barriers, bounds, checks, scores
from jaxlea.core.box import Box, clip
from jaxlea.core.compiling import once
from jaxlea.core.draws import Draws
from jaxlea.core.errors import InputError
from jaxlea.core.host import HostModel
from jaxlea.core.problem import Problem
from jaxlea.core.scores import Score
from jaxlea.core.state import Limits, PopulationState, S, State

DEFAULT_ITERATIONS = 500


class RunOptions(TypedDict, total=False):
    """The options that every factory takes and hands to its `Gate`."""

    iterations: int | None
    max_evaluations: int | None
    x0: Any
    rescale: bool


class Gate:
    """An algorithm's view of a problem: flat points in a box, and scores to minimise.

    The gate maps points to the user's coordinates, rounds integers, keeps the budget, counts, ranks NaN as worst,
    applies the sign and the constraints, and remembers the best point.

    Args:
        iterations: the most steps; 500 where neither limit is given.
        max_evaluations: the budget. The run ends exactly on it, unless `iterations` comes first.
        x0: a point that the first population holds.
        rescale: search in [-100, 100]^D. False searches in the user's own coordinates.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        iterations: int | None = None,
        max_evaluations: int | None = None,
        x0: Any = None,
        rescale: bool = True,
        **unknown: Any,
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"Expected a jaxlea.Problem, not {problem!r}: wrap it as Problem(fn, lower, upper).")
        if unknown:
            raise UnknownOptionError(next(iter(unknown)))
        if iterations is None and max_evaluations is None:
            iterations = DEFAULT_ITERATIONS
        self.problem = problem
        self.dim = problem.dim
        self.iterations = None if iterations is None else checks.count("iterations", iterations)
        self.max_evaluations = None if max_evaluations is None else checks.count("max_evaluations", max_evaluations)
        self._x0 = None if x0 is None else bounds.checked_point("x0", x0, problem.lower, problem.upper)
        self._rescale = checks.flag("rescale", rescale)

    @property
    def _box(self) -> Box:
        return Box(self.problem, self._rescale)

    @property
    def _calls_python(self) -> bool:
        return isinstance(self.problem._model, HostModel)

    @property
    def lower(self) -> jax.Array:
        """The lower corner of the search box, `(D,)`."""
        return self._box.lower

    @property
    def upper(self) -> jax.Array:
        return self._box.upper

    @property
    def has_x0(self) -> bool:
        """Whether the user gave a starting point. It is then the `leader` of the state that `start` receives."""
        return self._x0 is not None

    def clip(self, points: jax.Array) -> jax.Array:
        """The nearest points in the search box. NaN goes to the lower bound."""
        box = self._box
        return once(clip(points, box.lower, box.upper))

    def uniform(self, draws: Draws, count: int) -> jax.Array:
        """`count` random points in the search box."""
        box, share = self._box, draws.uniform((count, self.dim))
        return clip((1 - share) * box.lower + share * box.upper, box.lower, box.upper)

    def populate(self, state: State, draws: Draws, count: int) -> PopulationState:
        """A first population: uniform in the box, holding `x0` if there is one, and evaluated."""
        box, population = self._box, self.uniform(draws, count)
        x = box.to_user(population)
        if self.has_x0:
            population, x = population.at[0].set(state.leader), x.at[0].set(bounds.flatten(state.best_x))
        state, first_scores = self._admit(state, population, x, None, self.problem._measure)
        return state.extend(PopulationState, population=population, scores=first_scores)

    def evaluate(self, state: S, candidates: jax.Array, wanted: jax.Array | None = None) -> tuple[S, Score]:
        """Score candidates `(..., D)` in the search box, and return the state with its count and best updated.

        Clip the candidates first: one outside the box is scored at the nearest point inside. A candidate that is not
        `wanted` (a mask over the leading axes), or that the budget has no room for, is not counted, cannot become the
        best, and gets the worst score.
        """
        batch, points = candidates.shape[:-1], candidates.reshape(-1, self.dim)
        if wanted is not None:
            wanted = jnp.broadcast_to(wanted, batch).reshape(-1)
        state, new_scores = self._admit(state, points, self._box.to_user(points), wanted, self.problem._measure)
        return state, new_scores.reshape(*batch)

    def _admit(
        self, state: S, points: jax.Array, x: jax.Array, wanted: jax.Array | None, measure: Callable[..., Any]
    ) -> tuple[S, Score]:
        """`points` are in the search box, and `x` are the same points in the user's coordinates."""
        x = once(x)
        counted = self._affordable(state, wanted, len(points))
        with jax.named_scope(barriers.OBJECTIVE):
            value, violation = measure(x, counted)
        new_scores = once(self._score(value, violation, counted))
        state = state.replace(evaluations=state.evaluations + counted.sum(dtype=state.evaluations.dtype))
        return self._remember_best(state, points, x, new_scores), new_scores

    def _affordable(self, state: State, wanted: jax.Array | None, count: int) -> jax.Array:
        counted = jnp.ones(count, bool) if wanted is None else wanted
        if state.limits.evaluations is not None:
            place = jnp.arange(1, count + 1) if wanted is None else _running_count(wanted)
            counted &= place <= state.limits.evaluations - state.evaluations
        if self._calls_python:
            counted &= ~state.at_limit()
        return counted

    def _score(self, value: jax.Array, violation: jax.Array | None, counted: jax.Array) -> Score:
        value = -value if self.problem.maximize else value
        largest = jnp.finfo(value.dtype).max
        usable = counted & (value < largest)
        if violation is not None:
            usable &= ~jnp.isnan(violation)
            violation = jnp.where(usable, jnp.minimum(violation, largest), largest)
        return Score(
            value=jnp.where(usable, jnp.where(value > -largest, value, -largest), largest), violation=violation
        )

    def _remember_best(self, state: S, points: jax.Array, x: jax.Array, new_scores: Score) -> S:
        best = (state.leader, bounds.flatten(state.best_x), state.leader_score)
        rows = range(len(points)) if len(points) <= 2 else [scores.best_index(new_scores)]
        for row in rows:
            best = scores.select(scores.better(new_scores[row], best[2]), (points[row], x[row], new_scores[row]), best)
        leader, best_x, score = best
        return state.replace(
            leader=clip(leader, self.lower, self.upper),
            leader_score=score,
            best_x=bounds.unflatten(best_x, self.problem.lower),
            best_value=self._user_value(score),
        )

    def _user_value(self, score: Score) -> jax.Array:
        unbounded = abs(score.value) == jnp.finfo(score.value.dtype).max
        value = jnp.where(unbounded, score.value * jnp.inf, score.value)
        return -value if self.problem.maximize else value

    def _blank(self, params: Any, limits: Limits, x0: jax.Array | None) -> State:
        """The state before any evaluation. `x0` is flat, in the user's coordinates."""
        box = self._box
        x = box.to_user(box.lower / 2 + box.upper / 2) if x0 is None else box.admissible(jnp.asarray(x0, float))
        zero = jnp.zeros((), float)
        score = scores.worst_like(Score(value=zero, violation=zero if self.problem._model.constrained else None))
        return State(
            best_x=bounds.unflatten(x, self.problem.lower),
            best_value=self._user_value(score),
            evaluations=jnp.zeros((), int),
            iteration=jnp.zeros((), int),
            params=params,
            limits=limits,
            leader=box.from_user(x),
            leader_score=score,
        )


class UnknownOptionError(InputError):
    def __init__(self, option: str) -> None:
        super().__init__(option)
        self.option = option

    def __str__(self) -> str:
        return f"This algorithm has no option {self.option!r}."


def _running_count(mask: jax.Array) -> jax.Array:
    if len(mask) > 64:
        return jnp.cumsum(mask, dtype=jnp.int32)
    places = jnp.arange(len(mask))  # XLA's cumsum is slow on short rows
    return (mask[:, None] & (places[:, None] <= places)).sum(0, dtype=jnp.int32)
