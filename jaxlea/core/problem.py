"""An optimization problem, as a pytree."""

import copy
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxlea.core import arguments, checks, compiling, lapack, settings, spaces, unbounded
from jaxlea.core import bounds as boxes
from jaxlea.core import constraints as constraint_terms
from jaxlea.core.bounds import PyTree
from jaxlea.core.cache import Cache
from jaxlea.core.errors import InputError
from jaxlea.core.host import HostModel
from jaxlea.core.model import Measurement, Model
from jaxlea.core.snapshot import Snapshot, take

MAX_OBJECTIVES = 64
_evaluators = Cache(48)


class _Static(NamedTuple):
    model: Model
    integers: tuple[bool, ...] | None
    maximize: Any
    optimum: float | None
    name: str | None
    snapshot: Snapshot | None = None
    hands_over: bool = False


@jax.tree_util.register_pytree_node_class
class Problem:
    """Minimise `fn(x, *args)` over the box from `lower` to `upper`.

    The leaves of this pytree are the bounds and `args`, so a batch of problems is a `vmap`.

    Args:
        fn: takes one point, shaped like the bounds, and returns a scalar. JAX must be able to trace it.
        lower, upper: arrays, or matching pytrees of arrays. Equal bounds fix a coordinate.
        bounds: in their place, (low, high) pairs, a SciPy `Bounds`, or a dict of `Real`, `Integer` and `Choice`.
        args: arrays or pytrees of arrays.
        constraints: `constraints(x, *args)` returns values that are <= 0 where `x` is feasible. It may also be a
            SciPy `LinearConstraint` or `NonlinearConstraint`, or a list of any of these.
        equalities: `equalities(x, *args)` returns values within `tolerance` of 0 where `x` is feasible.
        integers: a boolean mask, shaped like the bounds, of the coordinates that are whole numbers.
        maximize: look for the largest value. With several objectives, it may be a flag for each.
        stochastic: the objective is `fn(x, key, *args)`, and its mean over the keys is minimised.
        has_aux: the objective returns `(value, extras)`, and `result.aux` holds the extras of `result.x`.
        objectives: the number of values that `fn` returns. `jaxlea.pareto` solves a problem with several.
        fast_math: on a CPU, compute sines, logarithms and their kin by twins that vectorise.
        optimum: the best value possible, where it is known.
        name: a label for plots and tables.

    Example:
        >>> problem = Problem(lambda x: (x[0] - 1) ** 2 + x[1] ** 2, bounds=[(-5, 5), (0, 1)])
        >>> float(problem([3, 1]))
        5.0
    """

    def __init__(
        self,
        fn: Callable[..., Any],
        lower: PyTree = None,
        upper: PyTree = None,
        *,
        bounds: Any = None,
        args: tuple[Any, ...] = (),
        constraints: Any = None,
        equalities: Any = None,
        tolerance: float = 1e-4,
        integers: PyTree = None,
        maximize: bool | Sequence[bool] = False,
        stochastic: bool = False,
        has_aux: bool = False,
        objectives: int = 1,
        fast_math: bool = True,
        optimum: float | None = None,
        name: str | None = None,
    ) -> None:
        region = spaces.chosen_region(lower, upper, bounds, integers)
        self.lower, self.upper = boxes.checked_bounds(region.lower, region.upper)
        self.args = arguments.checked(args)
        self._origin: unbounded.Origin | None = None
        self._captured: Any = ()
        if not callable(fn):
            raise InputError(f"fn must be one function of a point, not {fn!r}.")
        if isinstance(region.space, spaces.Named) and not isinstance(bounds, spaces.Region):
            region.space.require_traceable()
        model = Model(
            fn,
            constraint_terms.checked("constraints", constraints),
            constraint_terms.checked("equalities", equalities),
            checks.number("tolerance", tolerance, 0),
            region.space,
            checks.flag("stochastic", stochastic),
            checks.flag("has_aux", has_aux),
            checks.size("objectives", objectives, 1, MAX_OBJECTIVES),
            checks.flag("fast_math", fast_math),
            arguments.flattened_table(args),
        )
        self._static = _Static(
            model,
            boxes.checked_integers(region.integers, self.lower, self.upper),
            _checked_signs(maximize, model.objectives),
            None if optimum is None else checks.number("optimum", optimum),
            name,
        )

    @classmethod
    def unbounded(cls, fn: Callable[..., Any], start: PyTree, scale: PyTree = 0.1, **options: Any) -> Self:
        """A problem without bounds, whose search begins around `start`.

        Args:
            start: any pytree of arrays, such as a Flax or Equinox model's parameters.
            scale: the size of the first steps: a number, or a pytree like `start`.
            options: the other keywords of `Problem`.
        """
        for name in options.keys() & {"lower", "upper", "bounds"}:
            raise InputError(f"A problem that has a start and a scale takes no {name}.")
        region, origin = unbounded.region_around(start, scale)
        problem = cls(fn, bounds=region, **options)
        problem._origin = origin
        return problem

    @classmethod
    def from_python(
        cls,
        fn: Callable[..., Any],
        lower: PyTree = None,
        upper: PyTree = None,
        *,
        args: tuple[Any, ...] = (),
        batched: bool = False,
        executor: Executor | None = None,
        **options: Any,
    ) -> Self:
        """A problem whose functions JAX cannot trace. They get NumPy points, once per counted evaluation.

        Args:
            args: any Python objects. They reach the functions as they are, and are not traced.
            batched: the functions take many points along a first axis, and return one result for each.
            executor: a `concurrent.futures` executor over which the points of each batch are spread.
            options: the other keywords of `Problem`, or `start` and `scale` in place of bounds. A stochastic
                objective gets no key.
        """
        if "start" in options:
            problem = cls.unbounded(fn, **options, **({} if lower is None else {"lower": lower}))
        else:
            if options.get("bounds") is not None:
                options["bounds"] = spaces.region_of(options["bounds"])  # whose choices need not be numbers
            problem = cls(fn, lower, upper, **options)
        own = {"args": arguments.as_tuple(args), "batched": checks.flag("batched", batched), "executor": executor}
        return problem._with(model=HostModel(**vars(problem._model), **own))  # type: ignore[arg-type]

    @property
    def fn(self) -> Callable[..., Any]:
        return self._model.fn

    @property
    def constraints(self) -> Any:
        return self._model.constraints

    @property
    def equalities(self) -> Any:
        return self._model.equalities

    @property
    def tolerance(self) -> float:
        return self._model.tolerance

    @property
    def stochastic(self) -> bool:
        return self._model.stochastic

    @property
    def objectives(self) -> int:
        return self._model.objectives

    @property
    def integers(self) -> PyTree:
        """The mask of whole-numbered coordinates, shaped like the bounds; None where there are none."""
        mask = self._static.integers
        return None if mask is None else boxes.unflatten(np.array(mask), self.lower)

    @property
    def maximize(self) -> Any:
        """A flag; or with several objectives, a tuple of one for each."""
        return self._static.maximize

    @property
    def optimum(self) -> float | None:
        return self._static.optimum

    @property
    def name(self) -> str | None:
        return self._static.name

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return boxes.dimension(self.lower)

    def __call__(self, x: PyTree, key: jax.Array | None = None) -> jax.Array:
        """The objective at one point, or at a batch along leading axes. A stochastic one needs a key, or one each."""
        if key is None and self.stochastic and not isinstance(self._model, HostModel):
            raise InputError("A stochastic problem is called with a key, as in problem(x, jax.random.key(0)).")
        return self._measure_anywhere(x, key)[0]

    def violation(self, x: PyTree) -> jax.Array:
        """The sum of the amounts by which `x` breaks the constraints: 0 where it is feasible."""
        value, violation = self._measure_anywhere(x)
        return jnp.zeros_like(value if self.objectives == 1 else value[..., 0]) if violation is None else violation

    def __repr__(self) -> str:
        return f"Problem({self.name or getattr(self.fn, '__name__', self.fn)!r})"

    def tree_flatten(self) -> tuple[tuple[PyTree, ...], _Static]:
        return (self.lower, self.upper, self.args, self._origin, self._captured), self._static

    @classmethod
    def tree_unflatten(cls, static: _Static, children: tuple[PyTree, ...]) -> Self:
        problem = object.__new__(cls)
        problem.lower, problem.upper, problem.args, problem._origin, problem._captured = children
        problem._static = static
        return problem

    @property
    def _model(self) -> Model:
        return self._static.model

    def _with(self, **changes: Any) -> Self:
        problem = copy.copy(self)
        problem._static = self._static._replace(**changes)
        return problem

    def _bare(self, dtype: Any) -> Self:
        """The problem in `dtype` and without its labels, which must not cause a compilation."""
        problem = self._with(optimum=None, name=None)
        problem.lower, problem.upper = boxes.cast_inward(self.lower, self.upper, dtype)
        problem.args, problem._origin = arguments.in_precision((self.args, self._origin), dtype)
        return problem

    def _as_it_is_now(self, point: Any, key: Any = None) -> Self:
        """With a snapshot of its traced functions, for points and keys like these."""
        if self._static.snapshot is not None:
            return self
        key = jax.ShapeDtypeStruct((), jax.random.key_dtype("threefry2x32")) if key is None else key
        args = arguments.in_precision(self.args, point.dtype)
        taken, captured = take(self._model, self.lower, args, point, key, bool(self._static.integers))
        problem = self._with(snapshot=taken)
        problem.args, problem._captured = args, captured
        return problem

    def _program_key(self) -> Any:
        """All that a compiled program depends on, for a snapshot or a Python objective."""
        model, static = self._model, self._static
        leaves, structure = jax.tree.flatten(self.tree_flatten()[0])
        types = tuple((np.shape(leaf), str(getattr(leaf, "dtype", type(leaf)))) for leaf in leaves)
        computed = static.snapshot.key if static.snapshot else (model.constrained, getattr(model, "counts", None))
        kind = (model.stochastic, model.objectives, model.tolerance, model.space.logarithmic, type(model.space))
        return computed, kind, structure, types, static.integers, static.maximize, compiling.on_accelerator()

    def _with_counted_constraints(self) -> Self:
        model = self._model
        if not isinstance(model, HostModel) or not model.constrained or model.counts is not None:
            return self
        middle = boxes.flatten(self.lower) / 2 + boxes.flatten(self.upper) / 2
        middle = np.where(self._static.integers or False, np.round(middle), middle)
        return self._with(model=model.with_counts(middle, self.lower))

    def _measure(self, points: jax.Array, wanted: Any, keys: Any = None) -> Measurement:
        """Flat points `(n, D)`. Only a Python objective skips those not wanted, and it takes no keys."""
        if isinstance(self._model, HostModel):
            return self._model.measure(points, wanted, self.lower, self._static.hands_over)
        if self.stochastic and keys is None:
            keys = jax.random.key(0, impl="threefry2x32")
        keys = keys if self.stochastic else None
        now = self._as_it_is_now(points.sum(0), keys[0] if keys is not None and keys.ndim else keys)
        return now._static.snapshot.measure(points, keys, now.args, now._captured)  # type: ignore[union-attr]

    @settings.lenient()
    def _measure_anywhere(self, x: PyTree, key: Any = None) -> tuple[jax.Array, jax.Array | None]:
        flat = boxes.flatten_batch(self._model.space.raw(x), self.lower)
        flat = flat if jnp.issubdtype(flat.dtype, jnp.floating) else flat.astype(float)
        if self._static.integers:
            flat = jnp.where(np.array(self._static.integers), boxes.whole(flat), flat)
        batch, keys = flat.shape[:-1], None
        if key is not None and self.stochastic:
            keys = checks.key("key", key)
            if keys.ndim:
                batch = jnp.broadcast_shapes(batch, keys.shape)
                flat, keys = jnp.broadcast_to(flat, (*batch, self.dim)), jnp.broadcast_to(keys, batch).reshape(-1)
        measured = _measured(self._bare(flat.dtype), flat.reshape(math.prod(batch), self.dim), keys)
        return jax.tree.map(lambda each: each.reshape(batch + each.shape[1:]), measured)


def _measured(problem: Problem, points: jax.Array, keys: Any) -> tuple[jax.Array, jax.Array | None]:
    def measure(problem: Problem, points: jax.Array, keys: Any) -> Any:
        return problem._measure(points, np.ones(len(points), bool), keys)[:2]

    if isinstance(problem._model, HostModel) or not boxes.is_concrete((problem, points, keys)):
        return measure(problem, points, keys)
    key_type = None if keys is None else jax.ShapeDtypeStruct((), keys.dtype)
    now = problem._as_it_is_now(jax.ShapeDtypeStruct(points.shape[1:], points.dtype), key_type)
    leaves, structure = jax.tree.flatten((now, points, keys))
    if not boxes.is_concrete(leaves) or jax.config.jax_disable_jit:  # type: ignore[attr-defined]
        return measure(now, points, keys)
    with jax.core.eval_context():
        whole = lapack.without_deadlock(lambda *leaves: measure(*jax.tree.unflatten(structure, leaves)))
        signature = (now._program_key(), points.shape, settings.precision(), None if keys is None else keys.shape)
        return _evaluators.get(signature, lambda: compiling.jit(whole).lower(*leaves).compile())(*leaves)


def _checked_signs(maximize: Any, objectives: int) -> bool | tuple[bool, ...]:
    flags = [*maximize] if np.ndim(maximize) else [maximize] * objectives
    if len(flags) != objectives:
        raise InputError(f"maximize must be one flag, or one for each of the {objectives} objectives.")
    checked = tuple(checks.flag("maximize", flag) for flag in flags)
    return checked[0] if objectives == 1 else checked
