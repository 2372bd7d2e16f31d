"""An optimizer: three pure functions around an algorithm's own two."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxlea.core import barriers, lanes, noise, scores
from jaxlea.core.draws import Draws, fold_in
from jaxlea.core.gate import Gate
from jaxlea.core.scores import Score
from jaxlea.core.settings import lenient
from jaxlea.core.state import Limits, State, replace_worst

_NOISE_STREAM = 2**30  # far from the keys that an algorithm asks for


class Settings(NamedTuple):
    """The numbers that a run starts from. They are data, so one compiled program serves any of them."""

    params: Any
    limits: Limits
    x0: Any
    first_points: Any


@dataclass(frozen=True, eq=False, repr=False)
class Optimizer:
    """`init`, `step` and `done`: pure functions that work under `jit`, `vmap`, `scan` and `shard_map`.

    Args:
        gate: the problem and the limits.
        params: the numeric hyperparameters, as a dataclass or dict. Read them from `state.params`, and one
            compiled program serves all their values.
        start: `start(state, draws)` turns a state that has seen no point into the algorithm's first state.
        advance: `advance(state, draws)` makes one iteration. Counting it, and stopping, are done for it.
        welcome: `welcome(state, point, score)` takes in a migrant. By default it replaces the worst individual.
        finished: `finished(state)` says whether the run has ended. By default, at a limit.
        method: what the result calls it. By default, the name of its factory.

    Example:
        >>> optimizer = de(Problem(jnp.sum, [0, 0], [1, 1]), population_size=4)
        >>> state = optimizer.init(jax.random.key(0))
        >>> int(jit(optimizer.step)(state, jax.random.key(1)).evaluations)
        8
    """

    gate: Gate
    params: Any
    start: Callable[[State, Draws], Any]
    advance: Callable[[Any, Draws], Any]
    welcome: Callable[[Any, jax.Array, Score], Any] = replace_worst
    finished: Callable[[Any], jax.Array] = State.at_limit
    method: str | None = None

    def __repr__(self) -> str:
        limits = {"iterations": self.gate.iterations, "max_evaluations": self.gate.max_evaluations}
        leaves = jax.tree.leaves_with_path(self.params)
        numbers = limits | {jax.tree_util.keystr(path[-1:], simple=True): leaf for path, leaf in leaves}
        words = ", ".join(f"{name}={value}" for name, value in numbers.items() if value is not None)
        return f"Optimizer({self.gate.problem!r}, {textwrap.shorten(words, 100, placeholder=' ...')})"

    def init(self, key: jax.Array) -> Any:
        """The first state, with its population evaluated."""
        return self.init_with(self.settings, key)

    def step(self, state: Any, key: jax.Array) -> Any:
        """One iteration. After the end of the run it changes nothing."""
        state = self.step_unless(state, key, halt=False)
        return state if state.noise_contest is None else self.conclude(state, self.finished(state))

    def done(self, state: Any) -> jax.Array:
        return self.finished(state) if state.noise_contest is None else state.noise_contest.concluded

    @property
    def settings(self) -> Settings:
        limits = Limits(iterations=self.gate.iterations, evaluations=self.gate.max_evaluations)
        return Settings(self.params, limits, self.gate._x0, self.gate._first_points)

    @lenient()
    def init_with(self, settings: Settings, key: jax.Array) -> Any:
        """`init`, from settings that may be traced."""
        params, limits = jax.tree.map(_as_array, (settings.params, settings.limits))
        budget, stochastic = limits.evaluations, self.gate.problem.stochastic
        if stochastic and budget is not None:
            limits = Limits(iterations=limits.iterations, evaluations=budget - noise.reserve(budget))
        blank = self.gate.blank(params, limits, settings.x0).replace(first_points=settings.first_points)
        state = self.start_from(blank, key)
        return lanes.varying_like(state, noise.begun(state, budget)) if stochastic else state

    def start_from(self, blank: State, key: jax.Array) -> Any:
        """The first state, from one that has seen no point. A wrapper starts the optimizer inside it so."""
        if self.gate.problem.stochastic and blank.noise_key is None:
            blank = blank.replace(noise_key=jax.random.key_data(fold_in(key, _NOISE_STREAM)))
        inputs = (key, self.gate.problem, blank)
        state = self.start(lanes.varying_like(inputs, blank), Draws(key)).replace(first_points=None)
        strongly_typed = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), state)
        return lanes.varying_like(inputs, strongly_typed)

    @lenient()
    def step_unless(self, state: Any, key: jax.Array, halt: Any) -> Any:
        """A step that also changes nothing where `halt` holds."""
        if not self.gate.problem.stochastic:
            return self._search_step(state, key, halt)
        halt = halt | self.finished(state)
        rescored = noise.rescored(self.gate, self._masked(state, halt).replace(noise_contest=None))
        after = self._search_step(rescored, key, halt).replace(limits=state.limits)
        if state.noise_contest is not None:
            after = after.replace(noise_contest=noise.followed(self.gate, state.noise_contest, after))
        return scores.select(halt, state, after)

    def _search_step(self, state: Any, key: jax.Array, halt: Any) -> Any:
        halt = halt | self.finished(state)
        advanced = self.step_regardless(self._masked(state, halt), key)
        return scores.select(halt, state, advanced.replace(limits=state.limits))

    @lenient()
    def step_regardless(self, state: Any, key: jax.Array) -> Any:
        """The algorithm's own iteration, even after the end of the run. It does nothing about noise."""
        advanced = barriers.placed(lambda state, key: self.advance(state, Draws(key)), state, key)
        return advanced.replace(iteration=state.iteration + 1, limits=state.limits)

    @property
    def halts_by_copying(self) -> bool:
        """Whether `step_unless` is `step_regardless`, followed by a choice between the whole old and new state."""
        return not (self.gate.problem.stochastic or self.gate.calls_python)

    def _masked(self, state: Any, halt: jax.Array) -> Any:
        """A halted step is discarded, but its calls of a Python objective would be real. Zero limits mask them."""
        return state.replace(limits=state.limits.zero_where(halt)) if self.gate.calls_python else state

    @lenient()
    def conclude(self, state: Any, due: Any) -> Any:
        """The end of a stochastic run: a contest for the answer, and a fresh estimate of its value."""
        return noise.concluded(self.gate, state, jnp.asarray(due))


def _as_array(value: Any) -> jax.Array:
    dtype = jnp.result_type(value)
    return jnp.asarray(value, float if jnp.issubdtype(dtype, jnp.floating) else dtype if dtype == "bool" else int)


def init_key(run_key: jax.Array) -> jax.Array:
    return fold_in(run_key, 0)


def step_key(run_key: jax.Array, state: State) -> jax.Array:
    """A step's key follows from its number, so a run can be cut into chunks and resumed."""
    return fold_in(run_key, state.iteration + 1)


@lenient()
def run(optimizer: Optimizer, key: jax.Array) -> Any:
    """The last state of one whole run: `init`, then every `step`.

    Example:
        >>> int(run(de(Problem(jnp.sum, [0, 0], [1, 1]), max_evaluations=100), jax.random.key(0)).evaluations)
        100
    """
    return jax.lax.while_loop(
        lambda state: lanes.anywhere(~optimizer.done(state)),
        lambda state: optimizer.step(state, step_key(key, state)),
        optimizer.init(init_key(key)),
    )
