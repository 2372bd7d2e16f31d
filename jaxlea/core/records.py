"""The kind of class that states, parameters and scores are."""

import dataclasses
from typing import Any, TypeVar, dataclass_transform

import jax

T = TypeVar("T")


@dataclass_transform(frozen_default=True)
def record(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass and a pytree of its fields, as `chex.dataclass` would. Chex is slow to import.

    Example:
        >>> @record
        ... class Params:
        ...     pull: float
        >>> jax.tree.leaves(Params(pull=0.5).replace(pull=0.7))
        [0.7]
    """
    made: Any = dataclasses.dataclass(cls, frozen=True)
    names = [field.name for field in dataclasses.fields(made)]
    made.replace = dataclasses.replace
    made.to_tuple = lambda self: tuple(getattr(self, name) for name in names)
    return jax.tree_util.register_dataclass(made, data_fields=sorted(names), meta_fields=[])
