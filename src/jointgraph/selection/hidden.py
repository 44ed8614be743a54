"""Choose mu: one search of the lambdas for each value, from no hidden variable downwards."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jointgraph.core.errors import ConvergenceWarning, InputError
from jointgraph.core.problem import Problem
from jointgraph.results.solution import Solution
from jointgraph.selection import grid
from jointgraph.selection.criteria import information_criterion
from jointgraph.selection.fitting import UNCERTIFIED
from jointgraph.selection.methods import Point
from jointgraph.selection.outcome import (
    Selection,
    SelectionWarning,
    conclude,
    failures,
    point_table,
)
from jointgraph.selection.search import Search
from jointgraph.selection.support import Support

# The ratio of two neighbouring default values, and the most of them.
_RATIO, _MOST = 1.5, 24
# So many values in a row must add factors without a gain before the search ends.
_PATIENCE = 2
# Scores closer than this share of their size differ by the accuracy of a refit only.
_TIE = 1e-5


@dataclass
class Trial:
    """The search at one grid value of mu, and how its choice compares with the others."""

    mu: float
    search: Search
    merit: tuple[float, float] = (np.inf, np.inf)
    rank: int = 0

    def judge(self) -> None:
        """Take the method's shortfall or, where that says nothing of mu, the extended BIC too."""
        if (best := self.search.best()) is not None:
            method = self.search.method
            self.rank = int(self.search.solution(best).ranks.sum())
            if method.compares_paths:
                self.merit = 0.0, method.shortfall(best)
            else:
                self.merit = method.shortfall(best), self.search.extended_bic(best)

    def beats(self, other: "Trial") -> bool:
        """Whether it is better by more than a tie, which goes to the larger mu."""
        return (self.merit[0], self.merit[1] + _TIE * abs(self.merit[1])) < other.merit


def given_mu(problem: Problem, mu: ArrayLike | None) -> list[float] | None:
    """A user's grid in descending order, or None to search."""
    if mu is None:
        return None
    values = grid.given_values(mu, "mu")[::-1]
    _at(problem, values[-1])
    return values


def search_mu(
    problem: Problem,
    given: list[float] | None,
    lambda2: list[float] | None,
    begin: Callable[[Problem], Search],
) -> list[Trial]:
    """Search mu without a coupling, unless `lambda2` is given; then lambda2 at the best mu.

    `begin` makes the search of the lambdas for a problem.
    """
    trials: list[Trial] = []
    for mu in given or _default_mu(problem):
        trials.append(trial := Trial(mu, begin(_at(problem, mu))))
        trial.search.descend(lambda2 or [0.0])
        trial.judge()
        if given is None and (trial.search.is_barren or _has_turned(trials)):
            break
    if lambda2 is None:
        _best(trials).search.explore_lambda2()
    return trials


def _at(problem: Problem, mu: float) -> Problem:
    """The problem at a grid value, which scales its own mu if that is one for each condition."""
    return problem.with_mu(mu * problem.mu if np.ndim(problem.mu) else mu)


def _default_mu(problem: Problem) -> Iterator[float]:
    """One that rules hidden variables out at any lambda; then those at which they may enter."""
    factors = problem.weights / (problem.mu if np.ndim(problem.mu) else 1.0)
    if not factors.any():
        raise InputError("mu is infinite in every condition, so there is none to choose; give mu=1")
    apart = problem.covariances * ~np.eye(problem.shape[1], dtype=bool)
    # A fit's W is definite, so no eigenvalue of S - W reaches the norm of S.
    yield float(f"{2 * (factors * np.linalg.norm(problem.covariances, axis=(1, 2))).max():.3g}")
    if (top := float((factors * np.linalg.eigvalsh(apart)[:, -1]).max())) > 0:
        yield from (float(f"{top / _RATIO**step:.3g}") for step in range(1, _MOST))


def _best(trials: list[Trial]) -> Trial:
    best = trials[0]
    for trial in trials[1:]:
        best = trial if trial.beats(best) else best
    return best


def _has_turned(trials: list[Trial]) -> bool:
    """Whether the last few were all worse, although their graphs had more factors to draw on."""
    best, last = _best(trials), trials[-_PATIENCE:]
    # Above the noise, a factor can be too shrunk to replace its edges, and a lower mu still gain.
    if _is_above_noise(trials[-1].search.problem):
        return False
    return all(
        best.beats(trial) and (trial.rank > best.rank or not trial.search.best()) for trial in last
    )


def _is_above_noise(problem: Problem) -> bool:
    """Whether every mu exceeds the eigenvalues that chance gives to S, by Marchenko and Pastur."""
    data = problem.data
    chance = (1 + np.sqrt(data.present.sum(axis=1) / data.n_samples)) ** 2 - 1
    return bool((problem.mu > problem.weights * chance * data.variances.mean(axis=1)).all())


def conclude_mu(trials: list[Trial], name: str) -> Selection:
    """Wrap up the best trial, with the others' points in its table."""
    best = _best(trials)
    chosen = conclude(best.search, name, stacklevel=4)
    others = [p for trial in trials if trial is not best for p in trial.search.points]
    doubt = ""
    if len(trials) > 1 and best is trials[-1]:
        doubt = "The best mu lies at the lower end of the grid; try smaller values."
    elif len(trials) > 1 and best is trials[0] and chosen.solution.ranks.any():
        doubt = "The best mu lies at the upper end of the grid; try larger values."
    elif name == "ebic" and _has_idle_factors(chosen.solution, best.search):
        doubt = "This graph scores better without its factors, so they show no hidden variable."
    failed = failures(others, UNCERTIFIED)
    failed = failed and f"At other values of mu, {failed}"
    for note, category in ((doubt, SelectionWarning), (failed, ConvergenceWarning)):
        if note:
            warnings.warn(note, category, stacklevel=3)
    ranks = ", ".join(map(str, chosen.solution.ranks))
    if len(trials) > 1:
        by = "the same score" if best.search.method.compares_paths else "the extended BIC"
        how = f"Chose mu = {best.mu:.4g} of {len(trials)} by {by}"
    else:
        how = f"Used mu = {best.mu:.4g}"
    summary = [chosen.summary, f"{how}; hidden variables by condition: {ranks}.", doubt, failed]
    tables = [_table(trial, best.search.best()) for trial in trials]
    return replace(
        chosen,
        table=pd.concat(tables, ignore_index=True),
        summary=" ".join(filter(None, summary)),
        mu=best.mu,
    )


def _has_idle_factors(solution: Solution, search: Search) -> bool:
    """Whether they only helped the lasso to its graph, as they can with strong correlations."""
    if not solution.ranks.any():
        return False
    support = Support.of(solution, search.settings.rule)
    with_them, without = (
        sum(information_criterion(fit, support, "ebic", search.gamma, refit=True))
        for fit in (solution, replace(solution, low_rank=np.zeros(solution.problem.shape)))
    )
    return without < with_them


def _table(trial: Trial, chosen: Point | None) -> pd.DataFrame:
    points = trial.search.points
    ranks = [trial.search.solution(p).ranks.sum() if p.answer else None for p in points]
    table = point_table(points, chosen)
    table.insert(2, "mu", trial.mu)
    table.insert(5, "rank", pd.Series(ranks))
    return table
