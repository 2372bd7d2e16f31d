"""Putting the report together."""

import logging
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from jaxlea.core import checks
from jaxlea.core.errors import InputError, nearest_hint
from jaxlea.studies.comparison import PROBLEM, Comparison, compare, compare_by_suite, group_title, with_outcomes
from jaxlea.studies.records import Manifest
from jaxlea.studies.report import competition, latex, plots, tables
from jaxlea.studies.report.curves import Curves, targets_reached
from jaxlea.studies.report.methods import methods
from jaxlea.studies.report.output import METHODS, PAGE, PREVIEW, WORKBOOK, Draft, refuse_to_overwrite, slug
from jaxlea.studies.report.sources import CELL, Evidence, gather, require_few_enough
from jaxlea.studies.statistics import ALPHA

_ALL = "all problems"
_CSV = {
    "summary": "The statistics of each algorithm on each problem.",
    "wilcoxon": "The rank-sum test of each rival against the baseline on each problem, and its effect size.",
    "standings": "The mean ranks and the records in each group of problems.",
    "timing": "The seconds and the versions behind each cell.",
    "ecdf": "The share of targets that each algorithm had reached after a number of evaluations.",
}
_ALWAYS = [PAGE, METHODS, PREVIEW, WORKBOOK, *(f"tables/{name}.csv" for name in ("summary", "wilcoxon", "standings"))]
_log = logging.getLogger("jaxlea")


def write_report(
    *sources: str | Path, out: str | Path | None = None, baseline: str | None = None, alpha: float | None = None
) -> Path:
    """Write report.html, with its tables and figures beside it, and return the path of the page.

    Args:
        sources: Folders of studies, and CSV files in the form of runs.csv.
        out: The folder to write to. By default that of the first source.
        baseline: The algorithm that the others are tested against. By default the study's, or else the first.
        alpha: The significance level of every test. By default the study's, or else 0.05.

    Example:
        >>> study = {"algorithms": ["de"], "iterations": 2, "problems": [{"suite": "cec2022", "functions": [1]}]}
        >>> write_report(run_study(study, "results", report=False).folder).name
        'report.html'
    """
    paths = [Path(source) for source in sources]
    if not paths:
        raise InputError("A report needs the folder of a study, or a CSV file of runs.")
    if alpha is not None and not 0 < (alpha := checks.number("alpha", alpha)) < 1:
        raise InputError(f"alpha, the significance level, must lie between 0 and 1, such as 0.05, not {alpha:g}.")
    evidence = gather(paths)
    stated = (study.manifest.settings["alpha"] for study in evidence.studies if "alpha" in study.manifest.settings)
    folder = Path(out) if out is not None else paths[0] if paths[0].is_dir() else paths[0].parent
    refuse_to_overwrite(folder, _ALWAYS)
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(record=True) as caught:
        draft = Draft(Path(scratch))
        _Page(evidence, _choose_baseline(evidence, baseline), alpha or next(stated, ALPHA), draft).write()
        draft.publish(folder)
    # Matplotlib warns of a character that its font lacks in every figure. Once is enough.
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        _log.warning("While writing the report: %s", message)
    if foreign := [*filter(latex.needs_unicode_engine, {*evidence.runs.algorithm, *evidence.runs.problem})]:
        _log.warning("pdfLaTeX will show %r by its characters' numbers: XeLaTeX and LuaLaTeX can set it.", min(foreign))
    return folder / PAGE


def check_ahead(manifest: Manifest, folder: Path) -> None:
    """Raise now whatever the report on this study would raise once it has run."""
    require_few_enough(len({entry.algorithm for entry in manifest.cells}))
    titles = {group_title(entry.problem, entry.dim) for entry in manifest.cells}
    names = {*_ALWAYS, *(f"tables/{name}.csv" for name in _CSV)}
    for title in titles | {_ALL} if len(titles) > 1 else titles:
        names |= {f"tables/{slug(f'{kind} {title}')}.tex" for kind in ("standings", "results", "wilcoxon")}
        names |= {f"figures/{slug(f'{kind} {title}')}.pdf" for kind in ("critical difference", "timing", "ecdf")}
    for entry in manifest.cells:
        problem, dim = entry.problem, entry.dim
        kinds = ("fronts" if entry.yardstick else "convergence", "box plot")
        names |= {f"figures/{slug(f'{kind} {problem} {dim}-D')}.pdf" for kind in kinds}
        if competition.is_function(problem):
            names.add(f"tables/{slug(f'competition {group_title(problem, dim)} {entry.algorithm}')}.tex")
            names.add("{}/{}.txt".format(*_record_name(entry.algorithm, problem, dim)))
    refuse_to_overwrite(folder, names)


def _record_name(algorithm: str, problem: str, dim: int) -> tuple[str, str]:
    suite, _, number = problem.partition(":")
    return suite, f"{slug(algorithm) or 'algorithm'}_{number}_{dim}"


def _choose_baseline(evidence: Evidence, asked: str | None) -> str:
    algorithms = list(evidence.runs.algorithm.unique())
    if asked is None:
        preferred = [study.manifest.baseline for study in evidence.studies]
        return next(name for name in preferred + algorithms if name in algorithms)
    if asked not in algorithms:
        raise InputError(f"The baseline {asked!r} is not among the algorithms.{nearest_hint(asked, algorithms)}")
    return asked


class _Page:
    """Figures are drawn as the template reaches them and streamed to disk, so one problem's are in memory at a time."""

    def __init__(self, evidence: Evidence, baseline: str, alpha: float, draft: Draft) -> None:
        self.evidence, self.baseline, self.alpha, self.draft = evidence, baseline, alpha, draft
        self.reached: list[pd.DataFrame] = []
        self.trials = with_outcomes(evidence.runs).groupby(PROBLEM, sort=False)
        self.styles = {name: index for index, name in enumerate(evidence.runs.algorithm.unique())}

    def write(self) -> None:
        suites = compare_by_suite(self.evidence.runs, self.baseline, self.alpha)
        overall = [compare(self.evidence.runs, self.baseline, _ALL, self.alpha)] if len(suites) > 1 else []
        self._write_csv(suites, overall)
        sections = [self._ranking(comparison) for comparison in overall]
        sections += [self._ranking(comparison) | self._details(comparison) for comparison in suites]
        if self.reached:
            self._csv("ecdf", pd.concat(self.reached))
        paragraph = methods(self.evidence, self.baseline, self.alpha)
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("jaxlea.studies.report", "."), autoescape=True, trim_blocks=True
        )
        page = environment.get_template("page.html").stream(
            sections=sections,
            methods=paragraph,
            evidence=self.evidence,
            algorithms=len(self.styles),
            problems=self.trials.ngroups,
        )
        page.dump(str(self.draft.folder / PAGE), encoding="utf-8")
        self.draft.finish(paragraph)

    def _csv(self, name: str, frame: pd.DataFrame) -> None:
        self.draft.csv(name, _CSV[name], frame)

    def _write_csv(self, suites: list[Comparison], overall: list[Comparison]) -> None:
        tested = {"baseline": self.baseline, "alpha": self.alpha}
        self._csv("summary", pd.concat(suite.summary for suite in suites))
        self._csv("wilcoxon", pd.concat(suite.wilcoxon for suite in suites).assign(**tested))
        standings = [group.standings.assign(problems=group.title, **tested) for group in suites + overall]
        self._csv("standings", pd.concat(standings))
        if self.evidence.studies:
            cells = pd.concat(study.cells.assign(study=study.name) for study in self.evidence.studies)
            self._csv("timing", cells[["study", *CELL, "compile_seconds", "run_seconds", "environment"]])

    def _ranking(self, comparison: Comparison) -> dict[str, Any]:
        title, friedman = comparison.title, comparison.friedman
        problems = comparison.summary[PROBLEM].drop_duplicates()
        figures = []
        if friedman:
            ranks = comparison.standings.set_index("algorithm").mean_rank
            diagram = plots.critical_difference(title, ranks, friedman.critical_difference(self.alpha))
            figures.append(self.draft.figure(f"critical difference, {title}", diagram, overview=True))
        figures += self._ecdf(title, problems)
        seconds = self.evidence.runs.merge(problems).groupby("algorithm", sort=False).seconds.mean().dropna()
        if len(seconds):
            figures.append(self.draft.figure(f"timing, {title}", plots.timing(title, seconds, self.styles)))
        standings = self.draft.table(f"standings {title}", tables.standings_table(comparison))
        return {"title": title, "count": len(problems), "friedman": friedman, "standings": standings, "charts": figures}

    def _ecdf(self, title: str, problems: pd.DataFrame) -> list[dict[str, str]]:
        """Over the problems on which every algorithm that has histories has them."""
        if not self.evidence.studies:
            return []
        cells = pd.concat(study.cells for study in self.evidence.studies)
        cells = cells[cells.front_size == 0].merge(problems).merge(self.evidence.runs[CELL].drop_duplicates())
        cells = cells[cells.groupby(PROBLEM).algorithm.transform("size") == cells.algorithm.nunique()]
        if cells.empty:
            return []
        shared = map(self.trials.get_group, cells[PROBLEM].drop_duplicates().itertuples(index=False, name=None))
        reached = targets_reached(((trials, self._curves(trials)) for trials in shared), cells.spent.max())
        self.reached.append(reached.assign(problems=title))
        return [self.draft.figure(f"ECDF, {title}", plots.ecdf(title, reached, self.styles), overview=True)]

    def _curves(self, trials: pd.DataFrame) -> dict[str, Curves]:
        curves = {}
        for _, goal in trials.drop_duplicates("algorithm").iterrows():
            store, key = self.evidence.histories.get(tuple(goal[CELL]), (None, ""))
            if store and (result := store.read_cell(key)):
                curves[goal.algorithm] = Curves.of(result, goal)
        return curves

    def _median_fronts(self, trials: pd.DataFrame) -> dict[str, np.ndarray]:
        """Of each algorithm's feasible trials, the front of the one with the median hypervolume."""
        fronts = {}
        for algorithm, own in trials[trials.feasible].groupby("algorithm", sort=False):
            median = own.sort_values("value", kind="stable").iloc[(len(own) - 1) // 2]
            store, key = self.evidence.histories.get(tuple(median[CELL]), (None, ""))
            stored = result.fronts if store and (result := store.read_cell(key)) else None
            if stored is not None and median.trial < len(stored):  # runs.csv may have been edited
                fronts[str(algorithm)] = stored[median.trial]
        return fronts

    def _details(self, comparison: Comparison) -> dict[str, Any]:
        details = {"Results": self.draft.table(f"results {comparison.title}", tables.results_table(comparison))}
        if len(comparison.wilcoxon):
            tests = tables.wilcoxon_table(comparison)
            details["Rank-sum tests"] = self.draft.table(f"wilcoxon {comparison.title}", tests)
        each = competition.tables_of(comparison) if competition.is_function(comparison.summary.problem[0]) else {}
        entries = [self.draft.table(f"competition {comparison.title} {name}", table) for name, table in each.items()]
        return {"details": details, "competition": entries, "figures": self._problem_figures(comparison)}

    def _problem_figures(self, comparison: Comparison) -> Iterator[dict[str, str]]:
        for problem, dim in comparison.summary[PROBLEM].drop_duplicates().itertuples(index=False):
            trials, title = self.trials.get_group((problem, dim)), f"{problem}, {dim}-D"
            cells = {} if (problem, dim) in self.evidence.yardsticks else self._curves(trials)
            if cells:
                figure = plots.convergence(title, trials.measure.iloc[0], cells, self.styles)
                yield self.draft.figure(f"convergence, {title}", figure)
            for algorithm, curves in cells.items() if competition.is_function(problem) else ():
                suite, name = _record_name(algorithm, problem, dim)
                self.draft.record(suite, name, competition.record(suite, dim, curves))
            if yardstick := self.evidence.yardsticks.get((problem, dim)):
                figure = plots.fronts(title, self._median_fronts(trials), yardstick.maximize, self.styles)
                yield self.draft.figure(f"fronts, {title}", figure)
            yield self.draft.figure(f"box plot, {title}", plots.boxes(title, trials, self.styles))
