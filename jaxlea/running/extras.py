"""The extras of `has_aux`, at the points of a result."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlea.core import bounds
from jaxlea.core.host import HostModel
from jaxlea.running.cells import Cell
from jaxlea.running.execute import Execution
from jaxlea.running.request import Request


def extras_at(cell: Cell, points: np.ndarray, request: Request, execution: Execution) -> list[Any]:
    """A Python objective's were kept, unless they were found before a checkpoint. A traced one is called once more."""
    if isinstance(cell.problem.model, HostModel):
        return [_kept(cell, flat, execution) for flat in points]
    problem, model = cell.problem, cell.problem.model
    keys = [jax.random.key(request.seed % 2**31, impl="threefry2x32")] if model.stochastic else []

    def at(flat: Any) -> Any:
        x = model.space.traced(bounds.unflatten(jnp.asarray(flat), problem.lower))
        return model.fn(x, *keys, *jax.tree.map(jnp.asarray, problem.args))[1]

    if len(points) < 2:
        return [jax.device_get(at(flat)) for flat in points]
    like: list[Any] = []

    def arrays_at(flat: Any) -> list[Any]:
        """`vmap` carries arrays only. Any other extra cannot depend on the point."""
        leaves, structure = jax.tree.flatten(at(flat))
        like[:] = structure, [None if isinstance(leaf, jax.Array) else leaf for leaf in leaves]
        return [leaf if isinstance(leaf, jax.Array) else None for leaf in leaves]

    columns = [*zip(jax.device_get(jax.vmap(arrays_at)(points)), like[1], strict=True)]
    rows = ([same if each is None else each[row] for each, same in columns] for row in range(len(points)))
    return [jax.tree.unflatten(like[0], leaves) for leaves in rows]


def _kept(cell: Cell, flat: np.ndarray, execution: Execution) -> Any:
    model: Any = cell.problem.model
    place = (id(model), flat.tobytes())
    if place not in execution.extras and execution.reason not in ("running", "interrupted"):
        model.answer(flat[None], cell.problem.lower, lambda _, extras: execution.extras.update({place: extras}))
    return execution.extras.get(place)
