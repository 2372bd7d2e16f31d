"""Rank tests on plain arrays, in which smaller is better."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

ALPHA = 0.05
SOLVED_BELOW = 1e-8  # the CEC organisers count a smaller error as 0
_DIGITS = 12


def without_noise(values: ArrayLike) -> np.ndarray:
    """`values` to 12 significant digits, so that runs which ended in the same minimum tie in a rank test."""
    array = np.asarray(values, dtype=float)
    return np.reshape([float(f"{value:.{_DIGITS}g}") for value in array.flat], array.shape)


def errors_of(values: ArrayLike, optimum: ArrayLike, maximize: ArrayLike = False) -> np.ndarray:
    """How far `values` fall short of `optimum`, counting less than 1e-8 as 0. NaN where the optimum is NaN."""
    errors = np.where(maximize, -1.0, 1.0) * (np.asarray(values, dtype=float) - np.asarray(optimum, dtype=float))
    return np.where(np.abs(errors) < SOLVED_BELOW, 0.0, errors)


def rank_sum(first: ArrayLike, second: ArrayLike) -> tuple[float, bool]:
    """Wilcoxon's two-sided rank-sum test: its p-value, and whether `first` tends to be the smaller."""
    one, other = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
    if np.unique(np.concatenate([one, other])).size == 1:
        return 1.0, False
    test = stats.mannwhitneyu(one, other)
    return float(test.pvalue), bool(test.statistic < one.size * other.size / 2)


def a12(first: ArrayLike, second: ArrayLike) -> float:
    """Vargha and Delaney's effect size: the chance that a draw of `first` is the smaller, with a tie as a half."""
    one, other = np.asarray(first, dtype=float), np.sort(np.asarray(second, dtype=float))
    not_larger = np.searchsorted(other, one, side="left") + np.searchsorted(other, one, side="right")
    return float(1 - not_larger.mean() / (2 * other.size))


def holm(p_values: ArrayLike) -> np.ndarray:
    """Holm's step-down adjustment of a family of p-values, in the order given."""
    p = np.asarray(p_values, dtype=float)
    order = np.argsort(p)
    adjusted = np.empty_like(p)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(p.size, 0, -1))
    return np.minimum(adjusted, 1.0)


@dataclass(frozen=True)
class Friedman:
    """Friedman's test over several problems, with the post-hoc comparisons that Demšar (2006) recommends."""

    mean_ranks: np.ndarray
    problems: int
    statistic: float
    p_value: float

    @property
    def _standard_error(self) -> float:
        count = self.mean_ranks.size
        return float(np.sqrt(count * (count + 1) / (6 * self.problems)))

    def critical_difference(self, alpha: float = ALPHA) -> float:
        """Nemenyi's test: two mean ranks differ where they are further apart than this."""
        studentized = stats.studentized_range.ppf(1 - alpha, self.mean_ranks.size, np.inf)
        return float(studentized / np.sqrt(2) * self._standard_error)

    def against(self, control: int) -> tuple[np.ndarray, np.ndarray]:
        """The p-values of each mean rank against that of `control`, plain and by Holm. NaN for the control itself."""
        plain = 2 * stats.norm.sf(np.abs(self.mean_ranks - self.mean_ranks[control]) / self._standard_error)
        adjusted = np.insert(holm(np.delete(plain, control)), control, np.nan)
        plain[control] = np.nan
        return plain, adjusted


def friedman(scores: ArrayLike) -> Friedman:
    """Rank two or more algorithms (columns) within each problem (row). Ties share their ranks."""
    ranks = stats.rankdata(scores, axis=1)
    if (ranks == ranks[0, 0]).all():
        statistic, p_value = 0.0, 1.0
    elif ranks.shape[1] == 2:
        # SciPy asks for three columns. With two, Friedman's statistic is the chi-square of the counts of wins.
        statistic, p_value = stats.chisquare((ranks == 1).sum(axis=0))
    else:
        statistic, p_value = stats.friedmanchisquare(*ranks.T)
    return Friedman(ranks.mean(axis=0), len(ranks), float(statistic), float(p_value))
