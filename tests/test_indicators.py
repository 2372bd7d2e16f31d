import doctest

import moocore
import numpy as np
import pytest

from jaxlea import InputError, indicators
from jaxlea.indicators import hypervolume, igd_plus, nondominated


def sets(objectives, count=60):
    """Clouds, fronts and grids full of ties, with some points beyond the reference."""
    rng = np.random.default_rng(objectives)
    for index in range(count):
        cloud = rng.random((rng.integers(1, 80), objectives)) * 1.3
        yield [cloud, cloud / np.linalg.norm(cloud, axis=1, keepdims=True), np.round(cloud * 4) / 4][index % 3]


def test_the_examples_hold():
    assert doctest.testmod(indicators) == (0, 3)


@pytest.mark.parametrize("objectives", [2, 3])
def test_the_hypervolume_is_exact(objectives):
    for values in sets(objectives):
        reference = np.linspace(1, 1.25, objectives)
        assert hypervolume(values, reference) == pytest.approx(moocore.hypervolume(values, ref=reference), rel=1e-12)


@pytest.mark.parametrize("objectives", [4, 5, 8])
def test_the_estimate_beyond_three_objectives_is_close_in_any_units(objectives):
    units = 10.0 ** np.arange(objectives)
    for values in sets(objectives, 6):
        exact = moocore.hypervolume(values * units, ref=1.1 * units)
        assert hypervolume(values * units, 1.1 * units) == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_igd_plus_and_the_mask_match_moocore(objectives):
    front = np.random.default_rng(0).random((50, objectives))
    for values in sets(objectives):
        assert igd_plus(values, front) == pytest.approx(moocore.igd_plus(values, ref=front), rel=1e-12)
        mask = nondominated(values)
        assert sorted(values[mask].tolist()) == sorted(values[moocore.is_nondominated(values)].tolist())


def test_each_objective_has_its_own_sign():
    values, front, flags = next(sets(3)), np.eye(3), [False, True, False]
    signs = np.where(flags, -1, 1)
    assert hypervolume(values * signs, signs, maximize=flags) == hypervolume(values, [1, 1, 1]) > 0
    assert igd_plus(values * signs, front * signs, maximize=flags) == igd_plus(values, front)
    assert (nondominated(-values, maximize=True) == nondominated(values)).all()


def test_empty_and_infinite_sets():
    assert hypervolume([], [1, 1]) == hypervolume([[0, np.inf]], [1, 1]) == 0
    assert hypervolume([[0, -np.inf]], [1, 1]) == igd_plus(np.zeros((0, 2)), [[0, 0]]) == np.inf
    assert nondominated([]).shape == (0,)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hypervolume([[0, 0], [0, np.nan]], [1, 1]), "Row 1 of values holds NaN"),
        (lambda: hypervolume([[0, 0, 0]], [1, 1]), r"shape \(n, 2\)"),
        (lambda: hypervolume([[0, 0]], 1.1), "one finite number for each"),
        (lambda: hypervolume([[0, 0], [1]], [1, 1]), "real numbers"),
        (lambda: hypervolume([[0, 0]], [1, 1], maximize=[1, -1]), "maximize must be"),
        (lambda: igd_plus([[0, 0]], []), "at least one row"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
