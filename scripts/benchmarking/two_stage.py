"""The textbook rival of the search over scenarios: one MILP with the same on and off in all of them."""

import time

import jax
import numpy as np
from scipy import optimize, sparse

from jaxlea.microgrid import Forecast, Plan
from jaxlea.microgrid.milp.formulation import Formulation
from jaxlea.microgrid.milp.program import Arrays
from jaxlea.microgrid.milp.solving import solve
from jaxlea.microgrid.model import Model
from jaxlea.microgrid.plan import Horizon, audited

_GAP = 2e-3


def two_stage_plans(horizon: Horizon, scenarios: Forecast, seconds: float) -> dict[int, Plan]:
    """By the number of scenarios, which doubles until `seconds` are spent. The last solve may be cut short."""
    deadline, plans, count = time.monotonic() + seconds, {}, 4
    while count <= len(scenarios.load_kw) and (left := deadline - time.monotonic()) > 1:
        days = [jax.tree.map(lambda values, k=k: values[k], scenarios) for k in range(count)]
        if (is_on := _commitment(horizon.model, days, left)) is not None:
            form = Formulation(horizon.model, horizon.day.forecast)
            form.keep_commitment(is_on)
            if schedule := solve(form, 5).schedule:
                plans[count] = audited(horizon, schedule)
        count *= 2
    return plans


def _commitment(model: Model, days: list[Forecast], seconds: float) -> np.ndarray | None:
    """Each scenario has its own outputs and battery, which know its whole day. A surplus may be dumped."""
    forms = [Formulation(model, day) for day in days]
    parts = [form.program.assembled() for form in forms]
    for form, part in zip(forms, parts, strict=True):
        part.upper[form.curtailed] = np.inf
    on, size = np.concatenate(forms[0].on), len(parts[0].cost)
    picked = sparse.eye_array(size, format="csr")[on]
    same = sparse.kron(
        sparse.eye_array(len(days) - 1, len(days)) - sparse.eye_array(len(days) - 1, len(days), k=1), picked
    )
    matrix = sparse.vstack([sparse.block_diag([part.rows.A for part in parts]), same], format="csr")
    low, high = (
        np.concatenate([*(getattr(part.rows, side) for part in parts), np.zeros(same.shape[0])])
        for side in ("lb", "ub")
    )
    cost, lower, upper = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("cost", "lower", "upper")
    )
    integer = np.isin(np.arange(len(cost)), on)  # the rest is relaxed, so that it takes more scenarios
    x = Arrays(cost, lower, upper, integer, optimize.LinearConstraint(matrix, low, high)).solve(seconds, _GAP).x
    return None if x is None else x[on].reshape(len(model.generators), -1) > 0.5
