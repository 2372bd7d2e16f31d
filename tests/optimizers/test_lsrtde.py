import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np

import jaxlea
from jaxlea.optimizers import lsrtde
from tests.optimizers.history import GivenDraws, history, living, rows_of
from tests.optimizers.replay import LOWER, PROBLEM, UPPER, bowl

FIRST, BUDGET, WIDTH = 70, 1000, 32


@functools.cache
def states():
    return history(jaxlea.lsrtde, PROBLEM, 50, population_size=FIRST, max_evaluations=BUDGET, rescale=False)


def test_generations_cost_what_the_schedule_says():
    spent, size = FIRST, FIRST
    for state in states():
        assert (state.evaluations, state.size) == (spent, size)
        spent = min(spent + size, BUDGET)
        size = int(FIRST + (4 - FIRST) * spent / BUDGET)
    assert spent == BUDGET
    jax.tree.map(np.testing.assert_array_equal, *states()[-2:])


def test_successes_push_out_the_oldest_and_compete_for_the_top():
    for old, new in itertools.pairwise(states()[:20]):
        trials = new.contest.points[: old.size]
        count = round(new.success_rate * old.size)
        younger = old.newest.points[: old.size][np.argsort(old.newest.births[: old.size])[count:]]
        arrived = rows_of(living(new.newest, new.size)[0]) | rows_of(living(new.members, new.size)[0])
        successes = np.array([trial for trial in trials if tuple(trial) in arrived]).reshape(-1, 3)
        assert 0 < len(successes) <= count
        for members, others in ((new.newest, younger), (new.members, living(old.members, old.size)[0])):
            contest = np.concatenate([others, successes])
            np.testing.assert_array_equal(living(members, new.size)[0], contest[np.argsort(bowl(contest))[: new.size]])


def test_ranks_are_drawn_with_exponential_weights(x64):
    u = (np.arange(20_000) + 0.5) / 20_000
    ranks = lsrtde.favoured_rank(GivenDraws(u), jnp.int32(10), 3.0, jnp.full(len(u), 2))
    weights = np.exp(-0.3 * np.arange(10)) * (np.arange(10) != 2)
    np.testing.assert_allclose(np.bincount(ranks) / len(u), weights / weights.sum(), atol=1e-4)


def test_trials_follow_the_success_rate(x64):
    state, random = states()[3].replace(success_rate=np.float64(0.2)), np.random.default_rng(0)
    size, top, newest = int(state.size), state.members.points, state.newest.points
    u, normals = random.uniform(size=(6, WIDTH)), random.normal(size=(2, WIDTH))
    chances, redrawn = random.uniform(size=(2, WIDTH, 3))
    draws = GivenDraws(*u[:4], normals[0][:, None], u[4], normals[1], u[5], chances, redrawn)
    state.rate_memory.centres[:] = [0.3, 0.5, 0.7, 0.9, 1.0]
    generation = lsrtde.Generation(jaxlea.Gate(PROBLEM, rescale=False), FIRST, 5)
    trials, (parent_scores, realised) = generation.trials(jax.device_put(state), WIDTH, draws)

    def pick(share, count, *taken):
        left = [j for j in range(count) if j not in taken]
        return left[int(share * len(left))]

    for k in range(WIDTH):
        i = pick(u[0, k], size)
        elite = pick(u[1, k], int(0.7 * size * np.exp(-7 * 0.2)), i)
        mass = np.cumsum(np.exp(-3 * np.arange(size) / size) * (np.arange(size) != elite))
        r1 = np.searchsorted(mass, u[2, k] * mass[-1])
        scale = 0.4 + 0.25 * np.tanh(5 * 0.2) + 0.02 * normals[0, k]
        mutant = newest[i] + scale * (top[elite] - newest[i] + newest[r1] - top[pick(u[3, k], size, elite, r1)])
        rate = state.rate_memory.centres[pick(u[4, k], 5)] + 0.05 * normals[1, k]
        crossed = (chances[k] < rate) | (np.arange(3) == pick(u[5, k], 3))
        y = np.where(crossed, mutant, newest[i])
        np.testing.assert_allclose(
            trials[k], np.where((y < LOWER) | (y > UPPER), LOWER + redrawn[k] * (UPPER - LOWER), y)
        )
        assert parent_scores.value[k] == state.newest.scores.value[i]
        np.testing.assert_allclose(realised[k], crossed.mean())
