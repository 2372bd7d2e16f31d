"""The front by the compiled search: plans at several prices of carbon, and a search for both objectives from them."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlea.core.problem import Problem
from jaxlea.microgrid.cost import emitted, total_cost
from jaxlea.microgrid.forecast import Forecast
from jaxlea.microgrid.model import Model
from jaxlea.microgrid.plan import Horizon, Plan, audited
from jaxlea.microgrid.problems import decoded, schedules_of
from jaxlea.microgrid.search.genes import genes_of
from jaxlea.microgrid.search.searching import Search
from jaxlea.microgrid.simple_rule import run_simply
from jaxlea.running.pareto import pareto

WEIGHTS = (0, 0.05, 0.12, 0.25, 0.5, 1, 3, 30)  # of the emissions, where 1 makes them count as much as the cost
_POPULATION = 100
_EVALUATIONS = 60_000


def searched(horizon: Horizon, search: Search, pool: Executor) -> list[Plan]:
    model, forecast = horizon.model, horizon.day.forecast
    simple = audited(horizon, run_simply(model, forecast).schedule)
    price = sum(abs(cost) for part, cost in simple.costs.items() if part != "unserved") / (simple.emissions or 1)
    priced = [horizon._replace(model=_with_carbon_price(model, weight * price, 1 + weight)) for weight in WEIGHTS]
    plans = [audited(horizon, plan.schedule) for plan in search.plans(priced, pool)]
    if not plans[0].feasible:
        return plans[:1]
    starts = np.array([genes_of(model, forecast, plan.schedule) for plan in plans])
    most_unserved = plans[0].schedule.unserved_kw.sum()
    limit = np.ones(starts.shape[1])
    problem = Problem(_both, -limit, limit, args=(model, forecast, most_unserved), constraints=_missed, objectives=2)
    population = starts[np.arange(_POPULATION) % len(starts)]
    how = {"max_evaluations": _EVALUATIONS, "seed": search.seed, "cache": search.cache}
    found = pareto(problem, population=population, population_size=_POPULATION, **how)
    plans += [audited(horizon, each) for each in schedules_of(found.front.coordinates, model, forecast)]
    return [plan for plan in plans if plan.feasible and plan.schedule.unserved_kw.sum() <= most_unserved + 1e-5]


def _with_carbon_price(model: Model, price: float, dearer: float) -> Model:
    """Unserved load becomes `dearer` with the rest, so that shedding is no way to emit less."""
    return replace(
        model,
        generators=tuple(replace(unit, fuel_price=unit.fuel_price + price * unit.co2_kg) for unit in model.generators),
        grid=replace(model.grid, surcharge=model.grid.surcharge + price * model.grid.co2_kg),
        unserved_cost=dearer * model.unserved_cost,
    )


def _both(x: jax.Array, model: Model, forecast: Forecast, _: Any) -> jax.Array:
    schedule = decoded(x, model, forecast)[0]
    return jnp.stack([total_cost(model, forecast, schedule), emitted(model, forecast.dt, schedule)])


def _missed(x: jax.Array, model: Model, forecast: Forecast, most_unserved: Any) -> jax.Array:
    schedule, violation = decoded(x, model, forecast)
    return violation + jnp.maximum(schedule.unserved_kw.sum() - most_unserved - 1e-6, 0)
