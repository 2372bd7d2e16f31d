"""Directions spread over the objectives, as rows of weights that sum to 1."""

import functools
import itertools
import math

import numpy as np


def usual_count(objectives: int) -> int:
    """100, 105, 120 and 126 for two to five objectives, which are whole lattices; 200 beyond."""
    counts = (_lattice_size(objectives, divisions) for divisions in itertools.count(1))
    return 200 if objectives > 5 else next(count for count in counts if count >= 100)


@functools.lru_cache(maxsize=16)
def spread_directions(objectives: int, count: int) -> np.ndarray:
    """Das and Dennis's finest lattice that fits in `count` (>= M); then, one by one, the farthest of other points."""
    divisions = next(each for each in itertools.count(1) if _lattice_size(objectives, each + 1) > count)
    chosen = list(_lattice(objectives, divisions))
    if len(chosen) < count:
        candidates = -np.log(_even_points(objectives, 8 * count))
        candidates /= candidates.sum(1, keepdims=True)
        distances = functools.reduce(np.minimum, (((candidates - point) ** 2).sum(1) for point in chosen))
        while len(chosen) < count:
            chosen.append(candidates[distances.argmax()])
            distances = np.minimum(distances, ((candidates - chosen[-1]) ** 2).sum(1))
    return np.array(chosen)


def _lattice_size(objectives: int, divisions: int) -> int:
    return math.comb(divisions + objectives - 1, objectives - 1)


def _lattice(objectives: int, divisions: int) -> np.ndarray:
    cuts = np.array(list(itertools.combinations_with_replacement(range(divisions + 1), objectives - 1)))
    return np.diff(cuts, prepend=0, append=divisions) / divisions


def _even_points(dim: int, count: int) -> np.ndarray:
    """Richtmyer's sequence in the open unit cube: the multiples of the roots of primes, less their whole parts."""
    primes = (n for n in itertools.count(2) if all(n % factor for factor in range(2, math.isqrt(n) + 1)))
    return np.arange(1, count + 1)[:, None] * np.sqrt(list(itertools.islice(primes, dim))) % 1
