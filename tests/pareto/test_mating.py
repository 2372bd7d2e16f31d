"""The operators' distributions, against pymoo's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pymoo.operators.crossover.sbx import cross_sbx
from pymoo.operators.mutation.pm import mut_pm
from scipy.stats import ks_2samp

import jaxlea
from jaxlea import Draws, Score
from jaxlea.optimizers.pareto.mating import MatingParams, crossed, mutated, tournament

pytestmark = pytest.mark.usefixtures("x64")
COUNT = 20_000
LOWER, UPPER = np.array([0.0, -5, 2, 10]), np.array([1.0, 5, 2, 1000])
MOTHERS, FATHERS = np.tile([0.01, 4, 2, 500], (COUNT, 1)), np.tile([0.4, -1, 2, 1000], (COUNT, 1))
PARAMS = MatingParams(crossover_rate=1.0, crossover_eta=3.0, mutation_rate=1.0, mutation_eta=5.0)


def drawn(operator, *arguments):
    gate = jaxlea.Gate(jaxlea.Problem(jnp.sum, LOWER, UPPER), rescale=False)
    return np.array(jax.jit(lambda *arguments: operator(gate, Draws(jax.random.key(0)), *arguments))(*arguments))


def assert_alike(ours, theirs):
    assert (ours[:, 2] == 2).all()
    for column in (0, 1, 3):
        assert ks_2samp(ours[:, column], theirs[:, column]).statistic < 0.02


def test_crossover_spreads_children_as_pymoo_does():
    rates = [np.full((COUNT, 1), rate) for rate in (3.0, 0.5, 0.5)]
    theirs = cross_sbx(np.stack([MOTHERS, FATHERS]), LOWER, UPPER, *rates, random_state=np.random.default_rng(0))
    for own, other in zip(drawn(crossed, MOTHERS, FATHERS, PARAMS), theirs, strict=True):
        assert_alike(own, other)


def test_mutation_moves_coordinates_as_pymoo_does():
    rates = np.full(COUNT, 5.0), np.full(COUNT, 0.25)
    theirs = mut_pm(MOTHERS, LOWER, UPPER, *rates, at_least_once=False, random_state=np.random.default_rng(0))
    assert_alike(drawn(mutated, MOTHERS, PARAMS), theirs)


def test_rates_of_zero_change_nothing():
    never = PARAMS.replace(crossover_rate=0.0, mutation_rate=0.0)
    assert (drawn(crossed, MOTHERS, FATHERS, never) == [MOTHERS, FATHERS]).all()
    assert (drawn(mutated, MOTHERS, never) == MOTHERS).all()


def test_a_tournament_goes_by_violation_then_dominance_then_merit():
    score = Score(value=jnp.array([[0, 0], [2, 2], [1, 1], [0, 3.0]]), violation=jnp.array([1.0, 0, 0, 0]))
    winners = drawn(lambda gate, draws: tournament(draws, COUNT, score, jnp.array([9, 5, 1, 3])))
    np.testing.assert_allclose(np.bincount(winners, minlength=4) / COUNT, [0, 2 / 6, 2 / 6, 2 / 6], atol=0.015)
