"""Under noise, the answer is not a lucky draw, and its value is an honest estimate."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxlea


def truth(x):
    return ((x - 1) ** 2).sum(-1)


def noisy(x, key):
    """The noise differs from point to point, so shared keys do not cancel it, and it is widest far from the optimum."""
    return truth(x) + jnp.sin(40 * x) @ jax.random.normal(key, x.shape) * (0.3 + truth(x) / 4)


def on_islands(problem, **options):
    return jaxlea.islands(jaxlea.de(problem, population_size=10, **options), 2, migration_interval=5)


@pytest.mark.parametrize("algorithm", ["auto", "pso", on_islands])
def test_the_truth_lies_within_two_standard_errors(algorithm):
    problem = jaxlea.Problem(noisy, [-3] * 3, [3] * 3, stochastic=True)
    result = jaxlea.minimize(problem, algorithm, trials=300, max_evaluations=3000)
    deviations = (result.best_value - truth(result.best_x)) / result.standard_errors
    assert (result.evaluations == 3000).all()
    assert 0.91 < np.mean(abs(deviations) < 2) < 0.99
    assert abs(deviations.mean()) < 0.25
    assert np.median(truth(result.best_x)) < 0.3


def test_compared_points_share_their_random_numbers():
    problem = jaxlea.Problem(lambda x, key: truth(x) + 1e3 * jax.random.normal(key), [-3] * 3, [3] * 3, stochastic=True)
    result = jaxlea.minimize(problem, "de", population_size=20, max_evaluations=8000)
    assert truth(result.x) < 10 and truth(result.population[0]).max() < 1e-6
    assert result.standard_error == pytest.approx(1e3 / np.sqrt(800 * 2 / 3), rel=0.2)


def test_a_python_objective_gets_no_key_and_pays_for_the_estimate():
    random, calls = np.random.default_rng(0), []

    def measure(x):
        calls.append(x)
        return -truth(x) + random.normal()

    problem = jaxlea.Problem.from_python(measure, [-3] * 2, [3] * 2, stochastic=True, maximize=True)
    result = jaxlea.minimize(problem, "open_es", population_size=16, max_evaluations=1500)
    assert len(calls) == result.nfev == 1500
    assert truth(result.x) < 0.5
    assert abs(result.fun + truth(result.x)) < 4 * result.standard_error < 0.5


def test_an_objective_without_a_key_is_told_its_signature():
    with pytest.raises(jaxlea.InputError, match=r"fn\(x, key"):
        jaxlea.minimize(jaxlea.Problem(truth, [0], [1], stochastic=True))


def test_the_default_reaches_a_far_optimum_in_many_dimensions():
    def far(x, key):
        return jnp.mean((x - 100) ** 2) + jnp.sin(40 * x[:4]) @ jax.random.normal(key, (4,)) / 10

    problem = jaxlea.Problem.unbounded(far, np.zeros(60), scale=0.1, stochastic=True)
    result = jaxlea.minimize(problem, max_evaluations=20_000)
    assert np.mean((result.x - 100) ** 2) < 0.2
    assert abs(result.fun - np.mean((result.x - 100) ** 2)) < 4 * result.standard_error
