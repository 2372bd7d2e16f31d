"""The pure functions that run a batch: `start`, `advance` by a chunk of steps, and under noise `conclude`."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlea.core import evaluation
from jaxlea.core.optimizer import Optimizer, Settings, init_key, step_key
from jaxlea.core.scores import select
from jaxlea.core.state import State
from jaxlea.running.cells import Cell

LAUNCH_STEPS = 8  # on a GPU a loop of unknown length makes the host wait at each turn, so a launch has a fixed one


def most_steps(width: int) -> int:
    """Of one chunk. Its log has room for so many."""
    return 1024 if width <= 32 else 256


class Lanes(NamedTuple):
    """What tells the runs of a batch apart. Each leaf has one row for each run."""

    settings: Settings
    seed: Any  # (width, 2): the words of the seed
    trial: Any
    target: Any  # a run stops at this score or below


class Log(NamedTuple):
    best_value: Any
    evaluations: Any
    iteration: Any


class Chunk(NamedTuple):
    state: Any
    keys: Any
    log: Log  # (width, steps); the rows past the steps taken hold -1 as their iteration
    stopped: Any
    progress: Any
    report: dict[str, Any]


class _SoFar(NamedTuple):
    taken: Any
    states: Any
    log: Log  # (steps, width)

    def after(self, states: Any, entry: Log) -> "_SoFar":
        write = functools.partial(jax.lax.dynamic_update_index_in_dim, index=self.taken, axis=0)
        return _SoFar(self.taken + 1, states, jax.tree.map(write, self.log, entry))


class Functions:
    """The pure functions of a batch. `data` are the problem's leaves, and `varies` marks those with a row a run."""

    def __init__(self, cell: Cell, varies: Sequence[bool], hands_over: bool = False) -> None:
        problem = evaluation.handing_over(cell.problem) if hands_over else cell.problem
        self._cell, self._structure = cell, jax.tree.structure(problem)
        self._axes = [0 if each else None for each in varies]

    def start(self, data: list[Any], lanes: Lanes) -> Chunk:
        def start_one(optimizer: Optimizer, lane: Lanes) -> Chunk:
            key = jax.random.fold_in(_as_key(lane.seed), lane.trial)
            state = optimizer.init_with(lane.settings, init_key(key))
            return _chunk(optimizer, state, jax.random.key_data(key), lane.target)

        return self._each(start_one, data, lanes)

    def advance_once(self, data: list[Any], states: Any, keys: jax.Array, targets: jax.Array) -> Chunk:
        return self._each(_chunk, data, self._each(_step, data, states, keys, targets), keys, targets)

    def advance(self, data: list[Any], states: Any, keys: jax.Array, targets: jax.Array, steps: jax.Array) -> Chunk:
        def stopped(states: Any) -> jax.Array:
            return self._each(_stopped, data, states, targets)

        def step(so_far: _SoFar) -> _SoFar:
            states = self._each(_step, data, so_far.states, keys, targets)
            return so_far.after(states, _log_entry(states))

        def steps_until_one_stops(before: _SoFar) -> _SoFar:
            """Keeping a stopped run as it is takes a pass over all states, so that waits until there is one."""
            halted = stopped(before.states)

            def step_all(so_far: _SoFar) -> _SoFar:
                states = self._each(_step_regardless, data, so_far.states, keys)
                return so_far.after(states, select(halted, _log_entry(before.states), _log_entry(states)))

            def goes_on(so_far: _SoFar) -> jax.Array:
                is_first = so_far.taken == before.taken
                return is_first | ((so_far.taken < steps) & ~(halted | stopped(so_far.states)).any())

            after = jax.lax.while_loop(goes_on, step_all, before)
            return after._replace(states=select(halted, before.states, after.states))

        shape = (most_steps(len(targets)), len(targets))
        empty = jax.tree.map(lambda entry: jnp.full(shape, -1, entry.dtype), _log_entry(states))
        _, states, log = jax.lax.while_loop(
            lambda so_far: (so_far.taken < steps) & ~stopped(so_far.states).all(),
            steps_until_one_stops if self._cell.optimizer.halts_by_copying else step,
            _SoFar(np.int32(0), states, empty),
        )
        return self._each(_chunk, data, states, keys, targets)._replace(log=_by_run(log))

    def launch(self, data: list[Any], states: Any, keys: jax.Array, targets: jax.Array, steps: jax.Array) -> Chunk:
        """`advance` for an accelerator. The steps past `steps` change nothing."""

        def step_and_log(states: Any, taken: Any) -> tuple[Any, Log]:
            states = self._each(functools.partial(_step, halt=taken >= steps), data, states, keys, targets)
            return states, _log_entry(states)

        states, log = jax.lax.scan(step_and_log, states, np.arange(LAUNCH_STEPS, dtype=np.int32))
        return self._each(_chunk, data, states, keys, targets)._replace(log=_by_run(log))

    def conclude(self, data: list[Any], states: Any, keys: jax.Array, targets: jax.Array) -> Chunk:
        def conclude_one(optimizer: Optimizer, state: Any, key: jax.Array, target: jax.Array) -> Chunk:
            return _chunk(optimizer, optimizer.conclude(state, True), key, target)._replace(stopped=jnp.bool(True))

        return self._each(conclude_one, data, states, keys, targets)

    def optimizer(self, data: list[Any]) -> Optimizer:
        return self._cell.factory(jax.tree.unflatten(self._structure, data), **self._cell.options)

    def _each(self, function: Callable[..., Any], data: list[Any], *rows: Any) -> Any:
        axes = (self._axes, *[0] * len(rows))
        return jax.vmap(lambda data, *row: function(self.optimizer(data), *row), axes)(data, *rows)


def _stopped(optimizer: Optimizer, state: Any, target: jax.Array) -> jax.Array:
    return optimizer.finished(state) | optimizer.gate.reached(state, target)


def _step(optimizer: Optimizer, state: Any, key: jax.Array, target: jax.Array, halt: Any = False) -> Any:
    return optimizer.step_unless(state, step_key(_as_key(key), state), halt | optimizer.gate.reached(state, target))


def _step_regardless(optimizer: Optimizer, state: Any, key: jax.Array) -> Any:
    return optimizer.step_regardless(state, step_key(_as_key(key), state))


def _chunk(optimizer: Optimizer, state: Any, key: jax.Array, target: jax.Array) -> Chunk:
    log = jax.tree.map(lambda entry: entry[None], _log_entry(state))
    return Chunk(state, key, log, _stopped(optimizer, state, target), state.progress(), optimizer.gate.report(state))


def _as_key(words: jax.Array) -> jax.Array:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def _log_entry(state: State) -> Log:
    return Log(state.best_value, state.evaluations, state.iteration)


def _by_run(log: Log) -> Log:
    return jax.tree.map(lambda entries: jnp.swapaxes(entries, 0, 1), log)
