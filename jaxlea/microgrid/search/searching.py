"""Plans by the compiled search: a batched run of an algorithm on the decoder, then a local refinement of each day."""

import math
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jaxlea.core import shelf
from jaxlea.core.cache import Cache
from jaxlea.microgrid.model import SiteSchedule
from jaxlea.microgrid.plan import Horizon, Plan, audited
from jaxlea.microgrid.problems import problem_of
from jaxlea.microgrid.search.genes import gene_count, genes_of
from jaxlea.microgrid.search.refinement import LANES, SETTLING_ROUNDS, Pool, empty_pool, refine, take
from jaxlea.microgrid.simple_rule import run_simply
from jaxlea.running import minimize_each

ALGORITHMS = {1: "msilea", 2: "pso"}  # by version. A site's refinement needs no good start, and PSO compiles soonest
EVALUATIONS = 3000
_TRIALS = 4
_FEWEST_ROUNDS = 20
_ROUNDS_IN_ALL = 1000  # a few days can have many rounds each in the time that compiling takes
_PATIENCE = 0.6  # rounds without a gain, for each step of each generator
_GAIN = 1e-5
_CHUNK_STEPS = 600  # rounds times steps between two looks at the clock

_programs = Cache(64)


@dataclass(frozen=True)
class Search:
    """Without `rounds`, a refinement ends when it stops gaining, or after `seconds`."""

    algorithm: Any
    evaluations: int
    rounds: int | None
    seed: int
    threads: int
    seconds: float
    days: int  # in the whole job
    cache: Any

    def plans(self, horizons: Sequence[Horizon], pool: Executor, hint: SiteSchedule | None = None) -> Iterator[Plan]:
        """`hint` is a schedule to start from, for a single horizon."""
        started = time.monotonic()
        alike: dict[Any, list[int]] = {}
        for index, horizon in enumerate(horizons):
            shape = horizon.day.forecast.steps, jax.tree.structure((horizon.model, horizon.day.forecast))
            alike.setdefault(shape, []).append(index)
        compiling = pool.map(
            lambda same: _compile(horizons[same[0]], self.cache), alike.values()
        )  # while the search runs
        genes: dict[int, np.ndarray] = {}
        for same in alike.values():
            problems = [problem_of(horizons[index].model, horizons[index].day.forecast) for index in same]
            how = {"trials": _TRIALS, "max_evaluations": self.evaluations, "seed": self.seed, "threads": self.threads}
            results = minimize_each(problems, self.algorithm, cache=self.cache, **how)
            genes |= {index: result.best_x for index, result in zip(same, results, strict=True)}
        list(compiling)
        seconds = self.seconds - (time.monotonic() - started) / max(len(horizons), 1)
        return pool.map(lambda index: self._refined(horizons[index], genes[index], hint, seconds), range(len(horizons)))

    def _refined(self, horizon: Horizon, genes: np.ndarray, hint: SiteSchedule | None, seconds: float) -> Plan:
        deadline, model, forecast = time.monotonic() + seconds, horizon.model, horizon.day.forecast
        pool = _advance(horizon, empty_pool(model, forecast.steps), genes, self.seed, -1, 0, 0)
        search_cost = _best_cost(pool)
        rounds = max(_ROUNDS_IN_ALL // self.days, _FEWEST_ROUNDS) if self.rounds is None else self.rounds
        if rounds and (model.version > 1 or hint is not None):
            starts = [run_simply(model, forecast).schedule, *([] if hint is None else [hint])]
            pool = _advance(horizon, pool, np.array([genes_of(model, forecast, each) for each in starts]), 0, -1, 0, 0)

        patience = max(_PATIENCE * len(model.generators) * forecast.steps, _FEWEST_ROUNDS)
        done, gained_at, shaking = 0, 0, max(rounds - SETTLING_ROUNDS, 0)
        while done < shaking:
            before, stop = _best_cost(pool), min(done + max(_CHUNK_STEPS // forecast.steps, 1), shaking)
            pool, done = _advance(horizon, pool, genes, self.seed, done, stop, rounds), stop
            if before - _best_cost(pool) > _GAIN * abs(_best_cost(pool)):
                gained_at = done
            if self.rounds is None and (done - gained_at >= patience or time.monotonic() > deadline):
                break
        pool = _advance(horizon, pool, genes, self.seed, shaking, rounds, rounds)
        plan = audited(horizon, take(pool.kept.schedule, 0))
        cost = plan.cost if plan.feasible else math.inf  # of the rounded numbers
        return replace(plan, search_cost=cost if search_cost == _best_cost(pool) else search_cost, refined_cost=cost)


def _best_cost(pool: Pool) -> float:
    return float(pool.kept.cost[0]) if pool.kept.violation[0] == 0 else math.inf


def _compile(horizon: Horizon, cache: Any) -> None:
    model, steps = horizon.model, horizon.day.forecast.steps
    with jax.enable_x64(), shelf.using(cache):
        _advance(horizon, empty_pool(model, steps), np.zeros((1, gene_count(model, steps))), 0, 0, 0, 0)


def _advance(horizon: Horizon, pool: Pool, genes: np.ndarray, *counts: int) -> Pool:
    model = jax.tree.map(lambda leaf: np.asarray(leaf, float), horizon.model)  # one program for every kind of number
    inputs = model, horizon.day.forecast, pool, genes[np.arange(LANES) % len(genes)], *map(np.int64, counts)
    key = refine, jax.tree.structure(inputs), tuple(map(np.shape, jax.tree.leaves(inputs)))
    with jax.enable_x64():  # a setting of each thread
        return jax.device_get(_programs.get(key, lambda: _refining(key, inputs, pool))(*inputs))


def _refining(key: Any, inputs: tuple[Any, ...], result: Pool) -> Any:
    """The compiled `refine`. Where it is on disk, it is not even traced."""
    stock, structures = shelf.current(), (jax.tree.structure((inputs, {})), jax.tree.structure(result))
    if (label := stock.note(key)) and (program := stock.program(label, *structures)):
        return program
    program = stock.compile(stock.lower(refine, *inputs))
    if label := stock.labels.get(id(program)):
        stock.keep_note(key, label)
    return program
