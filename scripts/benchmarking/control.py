"""Policies from noisy episodes: the default beside evosax's strategies, at equal episodes."""

import itertools
import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxlea
from scripts.benchmarking.control_tasks import TASKS, Task
from scripts.benchmarking.measuring import print_table

EPISODES, TRIALS, SCALE = 20_000, 6, 0.1
PEERS = ("Open_ES", "SNES", "Sep_CMA_ES")
SIZES = (32, 128)


def true_returns(task: Task, policies: Any) -> np.ndarray:
    keys = jax.random.split(jax.random.key(987), 500)
    returns = jax.jit(jax.vmap(jax.vmap(task.episode, (None, 0)), (0, None)))(policies, keys)
    return np.asarray(returns.mean(1))


def ours(task: Task, algorithm: Any = "auto", **options: Any) -> tuple[np.ndarray, np.ndarray, float]:
    """The true and the claimed returns, and the episodes a second."""
    problem = jaxlea.Problem.unbounded(task.episode, task.first_weights(), SCALE, stochastic=True, maximize=True)
    result = jaxlea.minimize(problem, algorithm, trials=TRIALS, max_evaluations=EPISODES, dtype="float32", **options)
    return true_returns(task, result.best_x), result.best_value, result.evaluations.sum() / result.run_seconds


def evosax(task: Task, name: str, size: int) -> tuple[np.ndarray, float]:
    """Its answer is the mean of its distribution, and a generation shares one key, as ours does."""
    from evosax import algorithms

    start = jax.tree.map(jnp.float32, task.first_weights())
    own = {"optimizer": optax.adam(0.02), "std_schedule": optax.constant_schedule(SCALE)} if name == "Open_ES" else {}
    strategy = getattr(algorithms, name)(population_size=size, solution=start, **own)
    params = strategy.default_params if own else strategy.default_params.replace(std_init=SCALE)

    def generation(state: Any, key: jax.Array) -> tuple[Any, None]:
        ask_key, episode_key, tell_key = jax.random.split(key, 3)
        policies, state = strategy.ask(ask_key, state, params)
        returns = jax.vmap(task.episode, (0, None))(policies, episode_key)
        return strategy.tell(tell_key, policies, -returns, state, params)[0], None

    def trial(key: jax.Array) -> Any:
        state = strategy.init(key, start, params)
        return strategy.get_mean(jax.lax.scan(generation, state, jax.random.split(key, EPISODES // size))[0])

    keys = jax.random.split(jax.random.key(0), TRIALS)
    compiled = jax.jit(jax.vmap(trial)).lower(keys).compile()
    started = time.perf_counter()
    policies = jax.block_until_ready(compiled(keys))
    rate = TRIALS * EPISODES / (time.perf_counter() - started)
    return true_returns(task, policies), rate


def report() -> None:
    rows = []
    for label, task in TASKS.items():
        true, claimed, rate = ours(task)
        peers = {(name, size): evosax(task, name, size) for name, size in itertools.product(PEERS, SIZES)}
        best = [max(peers[name, size][0].mean() for size in SIZES) for name in PEERS]
        weights = sum(leaf.size for leaf in task.first_weights().values())
        fastest = max(each for _, each in peers.values())
        figures = (true.mean(), *best, abs(claimed - true).max())
        rows.append([label, str(weights), *(f"{each:.3f}" for each in figures), f"{rate / fastest:.1f}"])
    header = ["task", "weights", "auto", *PEERS, "largest error of our claim", "our episodes a second over evosax's"]
    print_table(f"The mean true return of {TRIALS} trials after {EPISODES:,} episodes", header, rows)
