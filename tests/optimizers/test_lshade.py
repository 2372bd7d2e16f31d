"""L-SHADE and jSO, which share their generation."""

import dataclasses
import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxlea
from jaxlea.optimizers import jso, lshade
from jaxlea.optimizers.parts import shade
from jaxlea.optimizers.parts.archive import Archive
from jaxlea.optimizers.parts.success import Memory
from tests.optimizers.history import GivenDraws, history, living, rows_of
from tests.optimizers.replay import LOWER, PROBLEM, UPPER, bowl

FIRST, BUDGET = 70, 1000


@functools.cache
def states(name):
    return history(getattr(jaxlea, name), PROBLEM, 50, population_size=FIRST, max_evaluations=BUDGET, rescale=False)


@pytest.mark.parametrize("name", ["lshade", "jso"])
def test_generations_cost_what_the_schedule_says(name):
    spent, size = FIRST, FIRST
    for state in states(name):
        assert (state.evaluations, state.size) == (spent, size)
        spent = min(spent + size, BUDGET)
        size = int(FIRST + (4 - FIRST) * spent / BUDGET + 0.5)
    assert (spent, size) == (BUDGET, 4)
    jax.tree.map(np.testing.assert_array_equal, *states(name)[-2:])


def test_iterations_alone_set_the_schedule():
    sizes = [state.size for state in history(jaxlea.lshade, PROBLEM, 5, population_size=24, iterations=5)]
    assert sizes == [24, 20, 16, 12, 8, 4]


@pytest.mark.parametrize(("name", "archive_rate", "entries"), [("lshade", 2.6, 6), ("jso", 1, 5)])
def test_selection_archive_and_memory(name, archive_rate, entries):
    for old, new in itertools.pairwise(states(name)[:25]):
        parents, parent_values = living(old.members, old.size)
        survivors, values = living(new.survivors, old.size)
        np.testing.assert_allclose(values, bowl(survivors))
        assert (values <= parent_values).all()
        kept = np.argsort(values, kind="stable")[: new.size]
        np.testing.assert_array_equal(living(new.members, new.size)[0], survivors[kept])

        beaten = parents[values < parent_values]
        assert new.archive.size == min(old.archive.size + len(beaten), int(archive_rate * new.size + 0.5))
        before, after = (rows_of(state.archive.points[: state.archive.size]) for state in (old, new))
        assert after <= before | rows_of(beaten)
        assert len(beaten) < 5 or after & rows_of(beaten)

        changed = np.flatnonzero(new.scale_memory.centres != old.scale_memory.centres)
        assert list(changed) == ([old.scale_memory.turn] if len(beaten) else [])
        assert new.scale_memory.turn == (old.scale_memory.turn + bool(len(beaten))) % entries


def with_memories(name, spent, scales, rates):
    return states(name)[0].replace(
        evaluations=jnp.asarray(int(spent * BUDGET)),
        scale_memory=Memory(centres=jnp.array(scales), turn=0),
        rate_memory=Memory(centres=jnp.array(rates), turn=0),
    )


def positive_cauchy(centre, u):
    below_zero = 0.5 - np.arctan(centre / 0.1) / np.pi
    return np.minimum(1, centre + 0.1 * np.tan(np.pi * (below_zero + (1 - below_zero) * np.array(u) - 0.5)))


def test_lshade_draws_its_controls(x64):
    state = with_memories("lshade", 0, [0.2, 0.6], [-1.0, 0.95])
    u = [0.01, 0.5, 0.999]
    controls = lshade.controls(state, jnp.arange(3), GivenDraws([0.1, 0.6, 0.9], u, [3, -1, 1], [0, 0.5, 0.99]))
    np.testing.assert_allclose(controls.scale, positive_cauchy(np.array([0.2, 0.6, 0.6]), u))
    np.testing.assert_array_equal(controls.pull, controls.scale)
    np.testing.assert_allclose(controls.rate, [0, 0.85, 1])
    assert list(controls.elite) == [0, 4, 7]  # round(0.11 * 70) = 8


@pytest.mark.parametrize(
    ("spent", "least_rate", "most_scale", "pull", "elite"),
    [
        (0.1, 0.7, 0.7, 0.7, [1, 16]),
        (0.3, 0.6, 0.7, 0.8, [1, 14]),
        (0.55, 0.0, 0.7, 1.2, [0, 12]),
        (0.8, 0.0, 1.0, 1.2, [0, 10]),
    ],
)
def test_jso_holds_its_controls_to_the_schedule(x64, spent, least_rate, most_scale, pull, elite):
    state = with_memories("jso", spent, [0.3, 0.1], [0.2, 0.1])
    controls = jso.controls(state, jnp.arange(2, dtype=jnp.int32), GivenDraws([0.1, 0.9], 0.5, 0.0, [0, 0.99]))
    scale = np.minimum(positive_cauchy(np.array([0.3, 0.9]), 0.5), most_scale)
    np.testing.assert_allclose(controls.scale, scale)
    np.testing.assert_allclose(controls.pull, pull * scale)
    np.testing.assert_allclose(controls.rate, [max(0.2, least_rate), 0.9])
    assert list(controls.elite) == elite


@pytest.mark.parametrize("redraws", [False, True])
def test_trials_are_current_to_pbest_with_the_archive(x64, redraws):
    random, width = np.random.default_rng(0), 32
    retired = random.uniform(LOWER, UPPER, (40, 3))
    state = dataclasses.replace(states("lshade")[0], archive=Archive(points=retired, size=np.int32(40)))
    controls = shade.Controls(random.integers(8, size=width), *random.uniform(size=(3, width)))
    shares, chances = random.uniform(size=(3, width)), random.uniform(size=(width, 3))
    gate = jaxlea.Gate(PROBLEM, rescale=False)
    generation = shade.Shade(gate, FIRST, 6, 2.6, lambda *_: jax.device_put(controls), 0.0, redraws)
    trials, _ = generation.trials(jax.device_put(state), width + jnp.arange(width), GivenDraws(*shares, chances, 0.3))

    pool = np.concatenate([state.members.points[:FIRST], retired])
    for k, i in enumerate(range(width, 2 * width)):
        r1 = [j for j in range(FIRST) if j != i][int(shares[0, k] * (FIRST - 1))]
        r2 = [j for j in range(len(pool)) if j not in (i, r1)][int(shares[1, k] * (len(pool) - 2))]
        x = pool[i]
        mutant = x + controls.pull[k] * (pool[controls.elite[k]] - x) + controls.scale[k] * (pool[r1] - pool[r2])
        y = np.where((chances[k] < controls.rate[k]) | (np.arange(3) == int(3 * shares[2, k])), mutant, x)
        repaired = LOWER + 0.3 * (UPPER - LOWER) if redraws else (np.where(y < LOWER, LOWER, UPPER) + x) / 2
        np.testing.assert_allclose(trials[k], np.where((y < LOWER) | (y > UPPER), repaired, y))


def test_a_migrant_takes_its_place_in_the_order(x64):
    state, welcome = jax.device_put(states("lshade")[5]), jaxlea.lshade(PROBLEM).welcome
    points, values = living(state.members, state.size)
    value = (values[2] + values[3]) / 2
    joined = welcome(state, jnp.ones(3), jaxlea.Score(value=value))
    np.testing.assert_array_equal(living(joined.members, state.size)[0], np.insert(points, 3, 1, axis=0)[:-1])
    np.testing.assert_array_equal(living(joined.members, state.size)[1], np.insert(values, 3, value)[:-1])
    refused = welcome(state, jnp.ones(3), jaxlea.Score(value=values[-1] + 1))
    jax.tree.map(np.testing.assert_array_equal, refused, state)


@pytest.mark.parametrize(("name", "size"), [("lshade", 540), ("jso", 466), ("lsrtde", 600), ("de", 300)])
def test_the_first_population_in_30_dimensions(name, size):
    seen = jax.eval_shape(getattr(jaxlea, name)(jaxlea.cec2017(1)).init, jax.random.key(0))
    assert len(seen.population if name == "de" else seen.members.points) in range(size, size + 128)


@pytest.mark.parametrize(
    "option", [{"population_size": 3}, {"memory_size": 0}, {"archive_rate": -1}, {"elite_share": 0}, {"first_scale": 0}]
)
def test_refuses(option):
    with pytest.raises(jaxlea.InputError, match=next(iter(option))):
        jaxlea.jso(PROBLEM, **option)
