"""The bits of `jax.random`'s default generator, with its rounds unrolled. On a CPU, JAX keeps them in a loop.

Threefry-2x32 with 20 rounds is by Salmon, Moraes, Dror and Shaw (2011).
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlea.core.compiling import once

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)


def bits(keys: jax.Array, *, bit_width: int, shape: tuple[int, ...]) -> jax.Array:
    first, second = _blocks(keys, shape)
    if bit_width == 64:
        return once((first.astype(jnp.uint64) << np.uint64(32)) | second.astype(jnp.uint64))
    return once((first ^ second).astype(f"uint{bit_width}"))


def split(keys: jax.Array, *, shape: tuple[int, ...]) -> jax.Array:
    return _as_keys(*_blocks(keys, shape))


def fold_in(keys: jax.Array, numbers: jax.Array) -> jax.Array:
    words = jax.random.key_data(keys)
    return _as_keys(*_encrypt(words[..., 0], words[..., 1], numbers.astype(jnp.uint32)))


def _as_keys(first: jax.Array, second: jax.Array) -> jax.Array:
    return jax.random.wrap_key_data(jnp.stack(once((first, second)), axis=-1), impl="threefry2x32")


def _blocks(keys: jax.Array, shape: tuple[int, ...]) -> tuple[jax.Array, jax.Array]:
    words = jax.random.key_data(keys).reshape(*keys.shape, *(1,) * len(shape), 2)
    return _encrypt(words[..., 0], words[..., 1], jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape))


def _encrypt(first_key: jax.Array, second_key: jax.Array, counter: Any) -> tuple[jax.Array, jax.Array]:
    schedule = (first_key, second_key, first_key ^ second_key ^ _PARITY)
    a, b = first_key, counter + second_key
    for group in range(1, 6):
        for rotation in _ROTATIONS[(group - 1) % 2]:
            a = a + b
            b = a ^ ((b << np.uint32(rotation)) | (b >> np.uint32(32 - rotation)))
        a, b = a + schedule[group % 3], b + schedule[(group + 1) % 3] + np.uint32(group)
    return a, b
