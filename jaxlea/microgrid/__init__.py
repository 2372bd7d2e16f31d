"""Day-ahead scheduling of a microgrid, after Hu and Li (2026), section 4."""

from jaxlea.microgrid.auditing import audit
from jaxlea.microgrid.cost import Schedule
from jaxlea.microgrid.forecast import Day, Forecast, reference_day
from jaxlea.microgrid.output import write_plans
from jaxlea.microgrid.plan import Plan
from jaxlea.microgrid.plant import Plant, read_plant
from jaxlea.microgrid.problems import cost_and_penalty, operating_problem, operating_schedule, penalty_problem
from jaxlea.microgrid.reading.assembly import read_forecast, read_series
from jaxlea.microgrid.reading.scenarios import read_actual, read_scenarios
from jaxlea.microgrid.scheduling import dispatch

__all__ = [
    "Day",
    "Forecast",
    "Plan",
    "Plant",
    "Schedule",
    "audit",
    "cost_and_penalty",
    "dispatch",
    "operating_problem",
    "operating_schedule",
    "penalty_problem",
    "read_actual",
    "read_forecast",
    "read_plant",
    "read_scenarios",
    "read_series",
    "reference_day",
    "write_plans",
]
