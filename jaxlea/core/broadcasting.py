"""Broadcasting that is asked for. jaxlea's code leans on no implicit promotion of ranks, which hides wrong axes."""

from typing import Any

import jax.numpy as jnp


def aligned(like: Any, *arrays: Any) -> list[Any]:
    """The arrays with new leading axes, up to the rank of `like`. Scalars stay as they are."""
    return [array[(None,) * (jnp.ndim(like) - array.ndim)] if jnp.ndim(array) else array for array in arrays]
