import numpy as np

from jaxlea.studies.comparison import compare, compare_by_suite, with_outcomes

LOW, HIGH = [1, 2, 3, 4, 10], [11, 12, 13, 14, 15]


def test_summary_records_and_ranks_of_a_small_example(runs_of):
    wins = {f"s:{number}": {"a": LOW, "b": HIGH} for number in range(5)}
    result = compare(runs_of(wins | {"s:5": {"a": HIGH, "b": LOW}, "s:6": {"a": LOW, "b": LOW}}), "a", "")
    assert result.summary.loc[0, ["mean", "std", "best", "median"]].tolist() == [4, np.sqrt(12.5), 1, 3]
    # Each difference has p = 2/252, and seven times that is above 0.05.
    assert result.standings.loc[1, ["record", "record_holm"]].tolist() == ["5/1/1", "0/7/0"]
    np.testing.assert_allclose(result.standings.mean_rank, [8.5 / 7, 12.5 / 7])


def test_errors_below_the_threshold_tie(runs_of):
    result = compare(runs_of({"p": {"a": [1e-12] * 9, "b": [9e-9] * 9}}, optimum=0.0), "a", "")
    assert list(result.summary["mean"]) == [0, 0]
    assert list(result.standings.mean_rank) == [1.5, 1.5]
    assert list(result.wilcoxon.sign) == ["="]


def test_a_maximised_problem_favours_high_values(runs_of):
    for optimum, best in ((np.nan, [10, 15]), (20.0, [10, 5])):
        result = compare(runs_of({"p": {"a": LOW, "b": HIGH}}, maximize=True, optimum=optimum), "a", "")
        assert list(result.summary.best) == best
        assert list(result.standings.mean_rank) == [2, 1]
        assert list(result.wilcoxon.sign) == ["-"]


def test_infeasible_and_nan_trials_lose(runs_of):
    runs = runs_of({"p": {"cheat": LOW, "fair": HIGH, "broken": [np.nan] * 5}})
    result = compare(runs.assign(feasible=(runs.algorithm != "cheat") | (runs.trial == 4)), "fair", "")
    assert list(result.summary.feasible) == [1, 5, 0]
    assert list(result.standings.mean_rank) == [2, 1, 3]
    assert result.wilcoxon.set_index("algorithm").sign["broken"] == "+"


def test_ranks_use_the_problems_that_all_have_run(runs_of):
    runs = runs_of({"s:1": {"a": LOW, "b": HIGH}, "s:2": {"b": LOW}, "mine.py:f": {"b": LOW}})
    suite, own = compare_by_suite(runs, "a")
    assert (suite.title, suite.friedman.problems, list(suite.standings.record)) == ("s 10-D", 1, ["", "1/0/0"])
    assert (own.title, own.friedman, len(own.wilcoxon)) == ("own problems", None, 0)


def test_the_threshold_holds_at_any_offset(runs_of):
    for optimum in (0.0, 300.0, 1000.0, 2700.0):
        runs = runs_of({"p": {"a": optimum + np.array([5e-9, 9.9e-9, 1.01e-8, 1.4e-8])}}, optimum=optimum)
        assert list(with_outcomes(runs).outcome > 0) == [False, False, True, True]


def test_the_effect_size_is_the_share_of_pairs_that_the_baseline_wins(runs_of):
    own, theirs = np.random.default_rng(0).integers(0, 5, (2, 9))
    wins = np.mean((own[:, None] < theirs) + (own[:, None] == theirs) / 2)
    for maximize, expected in ((False, wins), (True, 1 - wins)):
        result = compare(runs_of({"p": {"a": own, "b": theirs}}, maximize=maximize), "a", "")
        np.testing.assert_allclose(result.wilcoxon.a12, expected)
