"""Problems with constraints, which are <= 0 where met, and three from engineering (Tanabe and Ishibuchi, 2020)."""

import math

import jax
import jax.numpy as jnp

ROOT_2 = math.sqrt(2)


def bnh(x: jax.Array) -> jax.Array:
    """Binh and Korn, 1997."""
    return jnp.stack([4 * (x**2).sum(), ((x - 5) ** 2).sum()])


def bnh_limits(x: jax.Array) -> list[jax.Array]:
    a, b = x
    return [((a - 5) ** 2 + b**2) / 25 - 1, 1 - ((a - 8) ** 2 + (b + 3) ** 2) / 7.7]


def osy(x: jax.Array) -> jax.Array:
    """Osyczka and Kundu, 1995."""
    a, b, c, d, e, _ = x
    return jnp.stack([-(25 * (a - 2) ** 2 + (b - 2) ** 2 + (c - 1) ** 2 + (d - 4) ** 2 + (e - 1) ** 2), (x**2).sum()])


def osy_limits(x: jax.Array) -> list[jax.Array]:
    a, b, c, d, e, f = x
    linear = [1 - (a + b) / 2, (a + b) / 6 - 1, (b - a) / 2 - 1, (a - 3 * b) / 2 - 1]
    return [*linear, ((c - 3) ** 2 + d) / 4 - 1, 1 - ((e - 3) ** 2 + f) / 4]


def tnk(x: jax.Array) -> jax.Array:
    """Tanaka and others, 1995."""
    return x


def tnk_limits(x: jax.Array) -> list[jax.Array]:
    return [1 + 0.1 * jnp.cos(16 * jnp.arctan2(x[0], x[1])) - (x**2).sum(), 2 * ((x - 0.5) ** 2).sum() - 1]


def welded_beam(x: jax.Array) -> jax.Array:
    """Cost and deflection, in the form that Deb uses."""
    weld, length, height, width = x
    return jnp.stack(
        [1.10471 * weld**2 * length + 0.04811 * height * width * (14 + length), 2.1952 / (width * height**3)]
    )


def welded_beam_limits(x: jax.Array) -> list[jax.Array]:
    weld, length, height, width = x
    load, span, throat = 6000, 14, ROOT_2 * weld * length
    radius = jnp.hypot(length, weld + height) / 2
    direct = load / throat
    twisting = direct * (span + length / 2) * radius / (length**2 / 12 + (weld + height) ** 2 / 4)
    shear = jnp.sqrt(direct**2 + twisting**2 + direct * twisting * length / radius)
    bending = 6 * load * span / (width * height**2)
    buckling = 64746.022 * (1 - 0.0282346 * height) * height * width**3
    return [shear / 13600 - 1, bending / 30000 - 1, (weld - width) / 4.875, 1 - buckling / load]


def re21(x: jax.Array) -> jax.Array:
    """A truss of four bars: its volume and its displacement."""
    a, b, c, d = x
    return jnp.stack([200 * (2 * a + ROOT_2 * b + jnp.sqrt(c) + d), 0.02 * (1 / a + ROOT_2 / b - ROOT_2 / c + 1 / d)])


def re34(x: jax.Array) -> jax.Array:
    """A vehicle in a crash: its mass, its deceleration and the intrusion of its toe board."""
    a, b, c, d, e = x
    mass = 1640.2823 + 2.3573285 * a + 2.3220035 * b + 4.5688768 * c + 7.7213633 * d + 4.4559504 * e
    deceleration = 6.5856 + a * (1.15 - 0.1106 * a - 0.3695 * d + 0.0861 * e) + b * (-1.0427 + 0.3628 * d)
    deceleration += c * (0.9738 - 0.3437 * c) + d * (0.8364 + 0.1764 * d)
    intrusion = -0.0551 + a * (0.0181 - 0.0073 * b) + b * (0.1024 - 0.0241 * b + 0.024 * c - 0.0118 * d)
    intrusion += c * (0.0421 - 0.0204 * d - 0.008 * e) + 0.0109 * d * d
    return jnp.stack([mass, deceleration, intrusion])


def re37(x: jax.Array) -> jax.Array:
    """A rocket's injector: its face's temperature, the length of the combustion, and its tip's temperature."""
    a, b, c, d = x
    face = 0.692 + a * (0.477 - 0.167 * a - 0.0129 * b - 0.0634 * c - 0.0521 * d)
    face += b * (-0.687 + 0.0796 * b - 0.0257 * c + 0.00156 * d)
    face += c * (-0.08 + 0.0877 * c + 0.00198 * d) + d * (-0.065 + 0.0184 * d)
    length = 0.153 + a * (-0.322 + 0.175 * a + 0.0185 * b - 0.251 * c + 0.0134 * d)
    length += b * (0.396 - 0.0701 * b + 0.179 * c + 0.0296 * d)
    length += c * (0.424 + 0.015 * c + 0.0752 * d) + d * (0.0226 + 0.0192 * d)
    tip = 0.37 + a * (-0.205 - 0.135 * a + 0.0141 * b + 0.208 * c + 0.353 * d) + b * (0.0307 + 0.0998 * b - 0.0301 * c)
    tip += c * (0.108 - 0.226 * c - 0.0497 * d) + d * (1.019 - 0.423 * d)
    tip += a * (0.202 * a * b - 0.281 * a * c - 0.342 * b * b - 0.184 * d * d) + b * c * (0.281 * (c - a) - 0.245 * b)
    return jnp.stack([face, length, tip])
