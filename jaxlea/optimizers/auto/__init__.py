"""The default algorithm. docs/auto.md describes it."""

from jaxlea.optimizers.auto.choice import auto

__all__ = ["auto"]
