"""The organisers' shifts, rotations and shuffles, as `scripts/pack_cec_constants.py` packs them."""

import functools
from importlib import resources
from typing import NamedTuple

import numpy as np


class Constants(NamedTuple):
    """One row for each component. A function without a hybrid has the shuffle that moves nothing."""

    shifts: np.ndarray
    rotations: np.ndarray
    shuffles: np.ndarray


def key(field: str, number: int, dim: int) -> str:
    return f"f{number}_d{dim}_{field}"


@functools.lru_cache(maxsize=64)
def load(suite: str, number: int, dim: int) -> Constants:
    """Unpack the arrays of one function, and no others. Callers share them, and must not change them."""
    with (resources.files(__package__) / "data" / f"{suite}.npz").open("rb") as file, np.load(file) as archive:
        return Constants(*(archive[key(field, number, dim)] for field in Constants._fields))
