import io

import numpy as np
import pytest

from jaxlea.studies.comparison import with_outcomes
from jaxlea.studies.report import competition
from jaxlea.studies.report.curves import TARGETS, Curves, targets_reached


def test_the_ecdf_counts_the_pairs_of_trial_and_target(runs_of):
    generator = np.random.default_rng(0)
    spent = np.cumsum(generator.integers(1, 50, (5, 30)), axis=1)
    errors = 1e3 * np.cumprod(generator.random((5, 30)), axis=1)
    runs = with_outcomes(runs_of({"p": {"a": errors[:, -1]}}, optimum=0.0))
    reached = targets_reached([(runs, {"a": Curves(spent, errors, np.ones(5, bool), 0)})], spent.max())
    for evaluations, share in zip(reached.evaluations, reached.share, strict=True):
        best = np.where(spent <= evaluations, errors, np.inf).min(axis=1)
        assert share == pytest.approx((best[:, None] < TARGETS).mean())
    assert reached.share.iloc[-1] > 0.8


def test_infeasible_points_reach_no_target():
    errors = np.array([[0.0, 50, 0.5], [0, 0, 0]])
    curves = Curves(np.array([[10, 20, 30]] * 2), errors, np.array([True, False]), 30)
    assert curves.first_below(errors, np.array([100, 1, 0.1])).tolist() == [[10, 30, np.inf], [np.inf] * 3]


def test_the_competitions_records_are_read_at_their_shares_of_the_budget():
    spent = np.arange(0, 200_001, 100)[None]
    curves = Curves(spent, np.maximum(150_000.0 - spent, 0), np.ones(1, bool), 200_000)
    older, newer = (np.loadtxt(io.StringIO(competition.record(suite, 10, curves))) for suite in competition.SUITES)
    assert (len(older), *older[:5], older[-1]) == (14, 148_000, 146_000, 144_000, 140_000, 130_000, 0)
    assert (len(newer), *newer[[0, 5, 10, 15, 16]]) == (17, 149_800, 148_000, 130_000, 0, 150_000)
