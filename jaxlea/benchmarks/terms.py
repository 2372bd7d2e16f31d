"""A function in a given dimension, spelled out as components that are sums of terms. Both evaluators read this."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxlea.benchmarks import constants, formulas
from jaxlea.benchmarks.group import Formula, padded
from jaxlea.benchmarks.suites import FUNCTIONS, LUNACEK, SCHAFFER_F7, Component


class Term(NamedTuple):
    """A formula on a run of coordinates, taken from the rotated point or from the one that is only shifted."""

    formula: Formula
    start: int
    length: int
    rotated: bool = True


class Numbers(NamedTuple):
    """The numbers of a function. The first axis of each is the component."""

    shifts: np.ndarray
    rotations: np.ndarray  # these multiply from the right, and also shuffle and pad
    coefficients: np.ndarray  # a row for each term, with its values at the term's coordinates
    factors: np.ndarray
    biases: np.ndarray  # with the function's offset
    decays: np.ndarray  # of the weight, with the squared distance


Structure = tuple[tuple[Term, ...], ...]


def structure(suite: str, number: int, dim: int) -> Structure:
    """The terms of each component."""
    components = FUNCTIONS[suite][number].components
    return tuple(tuple(term for term, _ in _terms(component, np.ones(dim))) for component in components)


def numbers(suite: str, number: int, dim: int, shape: tuple[int, int] | None = None) -> Numbers:
    """`shape` leaves room for so many components and terms, and fills it with zeros."""
    offset, components = FUNCTIONS[suite][number]
    rows, terms = shape or (len(components), max(map(len, structure(suite, number, dim))))
    wide = padded(dim)
    out = Numbers(*(np.zeros((rows, *s)) for s in [(dim,), (dim, wide), (terms, wide), (), (), ()]))
    published = zip(components, *constants.load(suite, number, dim), strict=True)
    for k, (component, shift, rotation, shuffle) in enumerate(published):
        signs = np.where(shift < 0, -1.0, 1.0)
        if component.shares == ((LUNACEK, 10),):
            rotation = rotation * signs
        out.shifts[k] = shift
        out.rotations[k, :, :dim] = rotation[shuffle].T if component.rotated else np.eye(dim)
        for t, (term, coefficients) in enumerate(_terms(component, signs)):
            out.coefficients[k, t, term.start : term.start + term.length] = coefficients
        out.factors[k] = component.factor
        out.biases[k] = component.bias + offset
        out.decays[k] = 1 / (2 * dim * component.width**2)
    return out


def _terms(component: Component, signs: np.ndarray) -> list[tuple[Term, np.ndarray]]:
    terms, start = [], 0
    for base, tenths in component.shares:
        length = tenths * signs.size // 10
        # The evaluators hand Schaffer's F7 the first coordinates rather than its own group.
        term = Term(base.formula, 0 if base is SCHAFFER_F7 else start, length)
        terms.append((term, base.coefficients(np.arange(length, dtype=float))))
        if base is LUNACEK:
            funnels = Term(formulas.lunacek_funnels, start, length, rotated=len(component.shares) > 1)
            terms.append((funnels, signs[:length]))
        start += length
    return terms


def rotate(shifted: jax.Array, rotation: ArrayLike) -> jax.Array:
    # A GPU's default precision would keep 10 bits of a float32.
    return jnp.matmul(shifted, rotation, precision="highest")


def blend(x: jax.Array, sums: jax.Array, numbers: Numbers) -> jax.Array:
    """The weighted mean of the components, given the sum of each one's terms."""
    tiny = float(jnp.finfo(x.dtype).tiny)
    # The first floor lets a component outweigh all others at its own shift. The second makes vanished weights equal.
    distances = jnp.maximum(jnp.sum((x[None] - numbers.shifts) ** 2, axis=1), tiny**0.6)
    weights = jnp.maximum(jnp.exp(-distances * numbers.decays) * jax.lax.rsqrt(distances), tiny)
    weights = jnp.where(numbers.factors == 0, 0, weights)  # unused rows
    weights /= jax.lax.stop_gradient(jnp.max(weights))  # or the gradient would overflow
    return jnp.sum(weights * (numbers.factors * sums + numbers.biases)) / jnp.sum(weights)
