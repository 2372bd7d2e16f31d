"""What a plan costs over many scenarios: the mean of the worst of them, and the problem of minimising it."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlea.core.problem import Problem
from jaxlea.microgrid.forecast import Forecast
from jaxlea.microgrid.model import Model
from jaxlea.microgrid.operating_rule import scenario_costs
from jaxlea.microgrid.problems import decoded, violation
from jaxlea.microgrid.search.genes import gene_count
from jaxlea.microgrid.uncertainty.scenarios import by_step


def tail_weights(count: int, risk: float) -> np.ndarray:
    """Of the costs from the worst down, for the mean of the worst 1 - `risk`. The last may count in part."""
    size = max(round(count * (1 - risk), 9), 1)
    return np.minimum(size - np.arange(math.ceil(size)), 1) / size


def tail_mean(costs: np.ndarray, risk: float) -> float:
    """With a risk of 0, this is the mean."""
    weights = tail_weights(len(costs), risk)
    return float(np.sort(costs)[::-1][: len(weights)] @ weights)


def tail_error(costs: np.ndarray, risk: float, other: np.ndarray | None = None) -> float:
    """The standard error of `tail_mean`, or of its difference from that of `other` costs in the same scenarios."""

    def influence(each: np.ndarray) -> np.ndarray:
        return np.maximum(each - np.quantile(each, risk), 0) / (1 - risk)

    if len(costs) < 2:
        return math.nan
    return float(np.std(influence(costs) - (0 if other is None else influence(other)), ddof=1) / math.sqrt(len(costs)))


def risk_problem(model: Model, forecast: Forecast, scenarios: Forecast, risk: float) -> Problem:
    """The site's problem with the same variables and rules, and the cost of its schedule replayed in `scenarios`."""
    limit, weights = np.ones(gene_count(model, forecast.steps)), tail_weights(len(scenarios.load_kw), risk)
    args = model, forecast, by_step(scenarios), weights if risk else None
    return Problem(_replayed_cost, -limit, limit, args=args, constraints=violation, name="microgrid under errors")


def _replayed_cost(x: jax.Array, model: Model, forecast: Forecast, scenarios: Forecast, weights: Any) -> jax.Array:
    # Single precision is faster, and far finer than the scenarios are. The plan is made and judged in double.
    inputs = model, scenarios, decoded(x, model, forecast)[0]
    costs = scenario_costs(*jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.float32), inputs))
    if weights is None:
        return costs.astype(x.dtype).mean()
    return jax.lax.top_k(costs, len(weights))[0].astype(x.dtype) @ weights
