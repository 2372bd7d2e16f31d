"""The one gate through which every algorithm reaches the objective."""

from collections.abc import Callable, Mapping
from typing import Any, TypedDict

import jax
import jax.numpy as jnp
import numpy as np

from jaxlea.core import barriers, bounds, checks, scores
from jaxlea.core.box import Box, OpenBox, clip
from jaxlea.core.compiling import once
from jaxlea.core.draws import Draws, fold_in
from jaxlea.core.errors import InputError, warn
from jaxlea.core.host import HostModel
from jaxlea.core.model import Measurement
from jaxlea.core.problem import Problem
from jaxlea.core.scores import Score
from jaxlea.core.state import Limits, PopulationState, S, State

DEFAULT_ITERATIONS = 500


class RunOptions(TypedDict, total=False):
    """The options that every factory takes and hands to its `Gate`."""

    iterations: int | None
    max_evaluations: int | None
    x0: Any
    population: Any
    rescale: bool


class Gate:
    """An algorithm's view of a problem: flat points in a box, and scores to minimise.

    The gate maps points to the user's coordinates, rounds integers, keeps the budget, counts, ranks NaN as worst,
    applies the sign and the constraints, and remembers the best point.

    Args:
        iterations: the most steps; 500 where neither limit is given.
        max_evaluations: the budget. The run ends exactly on it, unless `iterations` comes first.
        x0: a point that the first population holds.
        population: points that the first population holds. Of too many, the best are kept.
        rescale: search in [-100, 100]^D. False searches in the user's own coordinates.
        adapts_steps: the algorithm learns the size of its steps, so an unbounded problem keeps an even scale.
        reads_constraints: the algorithm calls `evaluate_in_full`.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        iterations: int | None = None,
        max_evaluations: int | None = None,
        x0: Any = None,
        population: Any = None,
        rescale: bool = True,
        adapts_steps: bool = False,
        reads_constraints: bool = False,
        **unknown: Any,
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"Expected a jaxlea.Problem, not {problem!r}: wrap it as Problem(fn, lower, upper).")
        if unknown:
            raise UnknownOptionError(next(iter(unknown)))
        self._check_objectives(problem)
        self._has_default_limit = iterations is None and max_evaluations is None
        if self._has_default_limit:
            iterations = DEFAULT_ITERATIONS
        self.problem = problem
        self.dim = problem.dim
        self.iterations = None if iterations is None else checks.count("iterations", iterations)
        self.max_evaluations = None if max_evaluations is None else checks.count("max_evaluations", max_evaluations)
        raw, ends = problem._model.space.raw, (problem.lower, problem.upper)
        self._x0 = None if x0 is None else bounds.checked_point("x0", raw(x0), *ends)
        self._first_points = None
        if population is not None:
            self._first_points = bounds.checked_points("population", _along_first_axis(population, raw), *ends)
        elif x0 is None and problem._origin is not None:
            self._x0 = problem._origin.start
        self._rescale, self._adapts_steps = checks.flag("rescale", rescale), adapts_steps
        self._measured = problem._with_counted_constraints() if reads_constraints else problem
        if not self._rescale and bounds.is_concrete(ends):
            _doubt_overflowing_width(problem)

    def _check_objectives(self, problem: Problem) -> None:
        if problem.objectives > 1:
            raise InputError(
                f"This algorithm is for one objective, and the problem has {problem.objectives}: solve it with "
                "jaxlea.pareto and auto, nsga2, nsga3, moead or pareto_mix."
            )

    @property
    def _box(self) -> Box:
        is_bounded = self.problem._origin is None
        return Box(self.problem, self._rescale) if is_bounded else OpenBox(self.problem, self._adapts_steps)

    @property
    def first_share(self) -> float:
        """The share of the box's width, around its centre, in which a search begins: 1 unless it is unbounded."""
        return 1.0 if self.problem._origin is None else OpenBox.first_share(self._adapts_steps)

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
    def units(self) -> jax.Array:
        """For each coordinate, the length in the user's units of a step of 1 in an evenly scaled search box."""
        return self._box.units

    @property
    def has_x0(self) -> bool:
        """Whether the user gave a starting point. It is then the `leader` of the state that `start` receives."""
        return self._x0 is not None

    def clip(self, points: jax.Array) -> jax.Array:
        """The nearest points in the search box. NaN goes to the lower bound."""
        box = self._box
        return once(clip(points, box.lower, box.upper))

    def uniform(self, draws: Draws, count: int) -> jax.Array:
        """`count` random points in the search box, or for an unbounded problem near its start."""
        box, share = self._box, draws.uniform((count, self.dim))
        if self.first_share < 1:
            return (2 * share - 1) * self.first_share * box.upper
        return clip((1 - share) * box.lower + share * box.upper, box.lower, box.upper)

    def populate(self, state: State, draws: Draws, count: int) -> PopulationState:
        """A first population: uniform in the box, holding the user's own points if there are any, and evaluated."""
        box, population = self._box, self.uniform(draws, count)
        x = box.to_user(population)
        if self.has_x0:
            population, x = population.at[0].set(state.leader), x.at[0].set(bounds.flatten(state.best_x))
        if state.first_points is not None:
            given = box.admissible(jnp.asarray(state.first_points, float))
            first, rest = int(self.has_x0), self.has_x0 + len(given)
            population = jnp.concatenate([population[:first], box.from_user(given), population[rest:]])
            x = jnp.concatenate([x[:first], given, x[rest:]])
        state, first_scores, _ = self._admit(state.replace(first_points=None), population, x, None)
        if len(population) > count:
            kept = self._order(first_scores)[:count]
            population, first_scores = population[kept], first_scores[kept]
        return state.extend(PopulationState, population=population, scores=first_scores)

    def evaluate(self, state: S, candidates: jax.Array, wanted: jax.Array | None = None) -> tuple[S, Score]:
        """Score candidates `(..., D)` in the search box, and return the state with its count and best updated.

        Clip the candidates first: one outside the box is scored at the nearest point inside. A candidate that is not
        `wanted` (a mask over the leading axes), or that the budget has no room for, is not counted, cannot become the
        best, and gets the worst score.
        """
        return self.evaluate_in_full(state, candidates, wanted)[:2]

    def evaluate_in_full(
        self, state: S, candidates: jax.Array, wanted: jax.Array | None = None
    ) -> tuple[S, Score, Measurement]:
        """`evaluate`, and also each candidate's `inequalities` and `equalities`, as the user's functions gave them."""
        batch, points = candidates.shape[:-1], candidates.reshape(-1, self.dim)
        if wanted is not None:
            wanted = jnp.broadcast_to(wanted, batch).reshape(-1)
        state, *rows = self._admit(state, points, self._box.to_user(points), wanted)
        new_scores, measured = jax.tree.map(lambda leaf: leaf.reshape(batch + leaf.shape[1:]), rows)
        return state, new_scores, measured

    def noise_key(self, state: State) -> jax.Array | None:
        """The key that a stochastic objective gets for every point of this iteration."""
        if state.noise_key is None:
            return None
        return fold_in(jax.random.wrap_key_data(state.noise_key, impl="threefry2x32"), state.iteration + 1)

    def _admit(
        self, state: S, points: jax.Array, x: jax.Array, wanted: jax.Array | None, measured: Measurement | None = None
    ) -> tuple[S, Score, Measurement]:
        """`points` are in the search box, and `x` are the same points in the user's coordinates."""
        x = once(x)
        counted = self._affordable(state, wanted, len(points))
        if measured is None:
            with jax.named_scope(barriers.OBJECTIVE):
                measured = self._measured._measure(x, counted, self.noise_key(state))
        if measured.done is not None:
            counted &= measured.done
        new_scores = once(self._score(measured.value, measured.violation, counted))
        state = state.replace(evaluations=state.evaluations + counted.sum(dtype=state.evaluations.dtype))
        return self._remember_best(state, points, x, new_scores), new_scores, measured

    def _order(self, first_scores: Score) -> jax.Array:
        return scores.order(first_scores)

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
        value = self._user_value(score)
        if self.problem.stochastic:  # the leader's own score was lucky, and `noise` keeps a running estimate
            value = jnp.where((state.iteration == 0) | ~jnp.isfinite(state.best_value), value, state.best_value)
        return state.replace(
            leader=clip(leader, self.lower, self.upper),
            leader_score=score,
            best_x=bounds.unflatten(best_x, self.problem.lower),
            best_value=value,
        )

    def _reached(self, state: State, target: jax.Array) -> jax.Array:
        """Whether the best point is feasible and as good as `target`, which is in the user's sign or NaN."""
        value = state.best_value
        settled = not self.problem.stochastic or state.iteration >= 10  # the running estimate has seen some draws
        return state.feasible & settled & (value >= target if self.problem.maximize else value <= target)

    def _report(self, state: State) -> dict[str, jax.Array]:
        """What a result takes from the last state, beside its best point."""
        report = {f"spent/{name}": spent for name, spent in state.evaluations_by_method().items()}
        if (individuals := state.scored_members()) is not None:
            x, living = self._box.to_user(individuals[0]), state.living_mask()
            report["population"] = x if living is None else jnp.where(living[:, None], x, jnp.nan)
        if state.noise_contest is not None:
            report |= {"standard_error": state.noise_contest.standard_error, "standing": state.noise_contest.standing}
        return report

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


def _along_first_axis(points: Any, raw: Callable[[Any], Any]) -> Any:
    """A list of dicts, as one dict of lists."""
    if isinstance(points, list | tuple) and points and all(isinstance(point, Mapping) for point in points):
        trees = [bounds.as_arrays("population", raw(point)) for point in points]
        return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)
    return raw(points)


def _doubt_overflowing_width(problem: Problem) -> None:
    halves = bounds.flatten(problem.upper) / 2 - bounds.flatten(problem.lower) / 2
    if (too_wide := halves > float(jnp.finfo(jnp.result_type(float)).max) / 8).any():
        name = bounds.coordinate_name(problem.lower, int(too_wide.argmax()))
        warn(f"At {name} the box is so wide that steps overflow with rescale=False. {bounds.OPEN_SIDES}")


def _running_count(mask: jax.Array) -> jax.Array:
    if len(mask) > 64:
        return jnp.cumsum(mask, dtype=jnp.int32)
    places = jnp.arange(len(mask))  # XLA's cumsum is slow on short rows
    return (mask[:, None] & (places[:, None] <= places)).sum(0, dtype=jnp.int32)
