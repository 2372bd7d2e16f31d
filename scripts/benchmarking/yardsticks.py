"""What a user would write or pick instead of jaxlea. Nothing here imports it.

Run as a script, this is the plain JAX program whose cold start the benchmark times.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import random

SIZE, DIM, ITERATIONS, TRIALS = 30, 30, 500, 30
EPS = 2.2e-16

Objective = Callable[[jax.Array], jax.Array]
Trial = Callable[[jax.Array], tuple[jax.Array, jax.Array]]  # key -> best value, evaluations

_generator = np.random.default_rng(0)
SHIFT = _generator.uniform(-80, 80, DIM)
ROTATION = np.linalg.qr(_generator.normal(size=(DIM, DIM))).Q


def plain_rastrigin(x: jax.Array) -> jax.Array:
    """CEC2017 F5 as one would type it, with a shift and rotation of its own."""
    z = (0.0512 * (x - SHIFT)) @ ROTATION.T
    return (z**2 + 10 - 10 * jnp.cos(2 * jnp.pi * z)).sum(-1)


def plain_msilea(key: jax.Array) -> tuple[jax.Array, jax.Array]:
    """MSILEA with all pairs at once, on jax.random and jax.numpy alone."""
    shape = (2, SIZE // 2, DIM)

    def improved(leader, best, points, values):
        winner = values.argmin()
        is_better = values.ravel()[winner] < best
        return jnp.where(is_better, points.reshape(SIZE, DIM)[winner], leader), jnp.minimum(values.min(), best)

    def value_phase(pairs, values, leader, tau, keys):
        a, b = pairs
        delta = jnp.where((values[0] <= values[1])[:, None], a - b, b - a)
        moved = (
            pairs
            + (0.2 + 0.5 * tau) * random.uniform(keys[0], shape) * (leader - pairs)
            + 0.3 * jnp.sqrt(1 - tau) * random.uniform(keys[1], shape) * jnp.stack([delta, -delta])
            + (0.6 * (1 - tau) + 0.1) * abs(leader**2 + a * b - leader * pairs) * random.normal(keys[2], shape)
        )
        return jnp.where(abs(moved) > 100, 200 * (abs(moved) / 100 % 1) - 100, moved)

    def takes_roles(pairs, values, leader, spread):
        quality = abs(values[0] - values[1]) / (abs(values).sum(0) + EPS)
        apart = jnp.linalg.norm(pairs[0] - pairs[1], axis=-1)
        from_leader = jnp.linalg.norm(pairs - leader, axis=-1).min(0)
        return 0.4 * quality + 0.3 * (apart - from_leader) / spread < 0

    def role(pairs, tau, key):
        radius = jnp.where(tau < 0.4, 0.7 - 0.35 * (tau / 0.4) ** 0.7, 0.35 * (1 - ((tau - 0.4) / 0.6) ** 2))
        product = pairs[0] * pairs[1]
        low, high = product.min(-1, keepdims=True), product.max(-1, keepdims=True)
        return random.normal(key, shape) * ((product - low) / (high - low + EPS) + radius)

    def reflection(pairs, keys):
        delta = jnp.take_along_axis(pairs / 200, random.randint(keys[0], shape, 0, DIM), -1).mean(0)
        return (3 * random.uniform(keys[1], shape) - 1.5) * pairs / (pairs[::-1] + EPS) * delta

    def iterate(carry, inputs):
        (points, values, leader, best, spent), (t, key) = carry, inputs
        keys, tau = random.split(key, 8), jnp.minimum(t / ITERATIONS, 1)
        spread = jnp.sqrt(((points - leader) ** 2).mean(0)).mean() + EPS
        shuffled = random.permutation(keys[0], SIZE).reshape(2, -1)
        pairs, values = points[shuffled], values[shuffled]
        stimulus = (0.5 + random.uniform(keys[1], shape[1:2])) * (values[0] - values[1]) ** 2
        attracted = stimulus / (stimulus.max() + stimulus.min() + EPS) < 0.5

        learned = value_phase(pairs, values, leader, tau, keys[2:5])
        learned_values = jnp.where(attracted, plain_rastrigin(learned), jnp.inf)
        leader, best = improved(leader, best, learned, learned_values)
        pairs, values = jnp.where(attracted[:, None], learned, pairs), jnp.where(attracted, learned_values, values)

        roles = attracted & takes_roles(pairs, values, leader, spread)
        steps = jnp.where(roles[:, None], role(pairs, tau, keys[5]), reflection(pairs, keys[6:]))
        points = jnp.clip(leader + spread * steps, -100, 100).reshape(SIZE, DIM)
        values = plain_rastrigin(points)
        return (points, values, *improved(leader, best, points, values), spent + SIZE + 2 * attracted.sum()), None

    start_key, key = random.split(key)
    points = random.uniform(start_key, (SIZE, DIM), minval=-100, maxval=100)
    values = plain_rastrigin(points)
    first = (points, values, points[values.argmin()], values.min(), jnp.asarray(SIZE))
    (*_, best, spent), _ = jax.lax.scan(iterate, first, (jnp.arange(ITERATIONS) + 1, random.split(key, ITERATIONS)))
    return best, spent


def evosax_trial(name: str, objective: Objective, dim: int = DIM) -> Trial:
    from evosax import algorithms

    strategy = getattr(algorithms, name)(population_size=SIZE, solution=jnp.zeros(dim))
    params = strategy.default_params

    def generation(state, key):
        ask_key, tell_key = random.split(key)
        points, state = strategy.ask(ask_key, state, params)
        points = jnp.clip(points, -100, 100)
        state, _ = strategy.tell(tell_key, points, objective(points), state, params)
        return state, None

    def trial(key):
        points_key, init_key, key = random.split(key, 3)
        points = random.uniform(points_key, (SIZE, dim), minval=-100, maxval=100)
        state = strategy.init(init_key, points, objective(points), params)
        # evosax's first state has other dtypes than its later ones, which scan refuses.
        later, _ = jax.eval_shape(generation, state, key)
        state = jax.tree.map(lambda leaf, like: jnp.asarray(leaf, like.dtype), state, later)
        state, _ = jax.lax.scan(generation, state, random.split(key, ITERATIONS))
        return state.best_fitness, SIZE * (ITERATIONS + 1)

    return trial


def all_trials(trial: Trial) -> Callable[[], int]:
    """A call that runs the trials in float64 under one vmap, and returns the evaluations spent."""
    compiled = jax.jit(jax.vmap(trial))

    def call() -> int:
        with jax.enable_x64(True):
            best, spent = jax.device_get(compiled(random.split(random.key(0), TRIALS)))
        if not np.isfinite(best).all():
            raise RuntimeError("The yardstick did not reach finite values.")
        return int(spent.sum())

    return call


if __name__ == "__main__":
    print(all_trials(plain_msilea)())
