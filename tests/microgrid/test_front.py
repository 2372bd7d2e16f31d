"""Cost against emissions."""

import itertools

import numpy as np
import pytest

from jaxlea import InputError
from jaxlea.indicators import hypervolume
from jaxlea.microgrid import Day, audit, emissions_front
from tests.microgrid.test_site import DIESEL, GRID, day, site

SITE = site([DIESEL | {"co2_kg": 2.7, "start_cost": 3}], grid=GRID | {"max_import_kw": 90, "co2_kg": 0.2})
LOAD, PRICE = np.array([60, 110, 80]), np.array([0.7, 0.45, 0.9])


def every_schedule():
    """The cost and the emissions of all outputs in whole kW that serve the load."""
    choices = [[kw for kw in (0, *range(20, 101)) if 0 <= load - kw <= 90] for load in LOAD]
    kw = np.array(list(itertools.product(*choices)))
    fuel, starts = np.where(kw > 0, 4 + 0.3 * kw, 0).sum(1), (np.diff(1 * (kw > 0), prepend=0) > 0).sum(1)
    return np.stack([fuel + 3 * starts + (LOAD - kw) @ PRICE, 2.7 * fuel + 0.2 * (LOAD - kw).sum(1)], axis=1)


@pytest.mark.parametrize(("method", "least"), [("auto", 0.99), ("search", 0.98)])
def test_the_front_is_that_of_all_schedules(method, least):
    front, exact = emissions_front(day(LOAD, PRICE), SITE, method=method, time_limit=600), every_schedule()
    values = np.array([(plan.cost, plan.emissions) for plan in front])
    assert all(audit(SITE, plan.table) == [] and plan.energy("unserved_kw") < 1e-4 for plan in front)
    assert (np.diff(values, axis=0) * [1, -1] > 0).all()
    assert values.min(axis=0) == pytest.approx(exact.min(axis=0), rel=1e-4)
    corner = values.max(axis=0)
    assert least < hypervolume(values, corner) / hypervolume(exact, corner) < 1.01


def test_an_island_with_one_generator_has_one_plan():
    (plan,) = emissions_front(day([50, 120]), site([DIESEL | {"co2_kg": 2}]))
    assert (plan.emissions, plan.energy("unserved_kw")) == pytest.approx((2 * (19 + 34), 20))


def test_a_front_needs_emissions_and_one_horizon():
    with pytest.raises(InputError, match="co2_kg"):
        emissions_front(day([50]), site([DIESEL]))
    with pytest.raises(InputError, match="--whole"):
        emissions_front([Day(name, ("00:00",), day([50])) for name in "ab"], SITE)
