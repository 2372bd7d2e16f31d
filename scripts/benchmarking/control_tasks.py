"""Control tasks with random starts and gusts. An episode's return lies between 0 and 1."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

STEPS, HIDDEN = 100, 48


class Task(NamedTuple):
    spread: np.ndarray  # of the first state, around `centre`
    centre: np.ndarray
    observe: Callable
    move: Callable  # from a state and an action in [-1, 1], to the next state and a reward
    actions: int = 1

    def first_weights(self) -> dict[str, np.ndarray]:
        inputs = jax.eval_shape(self.observe, self.centre).size
        shapes = {"w1": (inputs, HIDDEN), "b1": (HIDDEN,), "w2": (HIDDEN, self.actions), "b2": (self.actions,)}
        return {name: np.zeros(shape) for name, shape in shapes.items()}

    def episode(self, weights: dict[str, jax.Array], key: jax.Array) -> jax.Array:
        first_key, gust_key = jax.random.split(key)

        def step(state: jax.Array, gust: jax.Array) -> tuple[jax.Array, jax.Array]:
            hidden = jnp.tanh(self.observe(state) @ weights["w1"] + weights["b1"])
            return self.move(state, jnp.tanh(hidden @ weights["w2"] + weights["b2"]) + gust)

        first = self.centre + self.spread * jax.random.uniform(first_key, self.centre.shape, minval=-1)
        return jax.lax.scan(step, first, 0.15 * jax.random.normal(gust_key, (STEPS, self.actions)))[1].mean()


def _move_pendulum(state: jax.Array, action: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The motor is too weak to lift it in one swing."""
    angle, rate = state
    rate = jnp.clip(rate + 0.05 * (15 * jnp.sin(angle) + 6 * action[0]), -8, 8)
    angle += 0.05 * rate
    return jnp.stack([angle, rate]), (1 + jnp.cos(angle)) / 2


def _move_cart(state: jax.Array, action: jax.Array) -> tuple[jax.Array, jax.Array]:
    """A pole hangs from a cart, which should swing it up and stay near the middle."""
    place, speed, angle, rate = state
    sin, cos = jnp.sin(angle), jnp.cos(angle)
    push = (10 * action[0] + 0.05 * rate**2 * sin) / 1.1
    turning = (9.8 * sin - cos * push) / (0.5 * (4 / 3 - cos**2 / 11))
    speed, rate = speed + 0.04 * (push - 0.05 * turning * cos / 1.1), jnp.clip(rate + 0.04 * turning, -15, 15)
    place, angle = place + 0.04 * speed, angle + 0.04 * rate
    return jnp.stack([place, speed, angle, rate]), (1 + cos) / 2 / (1 + (place / 3) ** 4)


def _move_drone(state: jax.Array, action: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Two rotors in a plane, which should hover at the origin."""
    angle, thrust = state[2], 9.8 * (1 + 0.4 * action.sum())
    push = jnp.stack([-thrust * jnp.sin(angle), thrust * jnp.cos(angle) - 9.8, 10 * (action[0] - action[1])])
    speed = 0.99 * state[3:] + 0.04 * push
    place = state[:3] + 0.04 * speed
    return jnp.concatenate([place, speed]), 1 / (1 + place[0] ** 2 + place[1] ** 2)


TASKS = {
    "pendulum": Task(
        np.array([np.pi, 1.0]),
        np.zeros(2),
        lambda s: jnp.stack([jnp.cos(s[0]), jnp.sin(s[0]), s[1] / 4]),
        _move_pendulum,
    ),
    "cart-pole swing-up": Task(
        np.full(4, 0.5),
        np.array([0, 0, np.pi, 0]),
        lambda s: jnp.stack([s[0] / 2, s[1] / 2, jnp.cos(s[2]), jnp.sin(s[2]), s[3] / 5]),
        _move_cart,
    ),
    "drone": Task(np.array([1.5, 1.5, 0.4, 0.5, 0.5, 0.5]), np.zeros(6), lambda s: jnp.tanh(s / 2), _move_drone, 2),
}
