"""Solve the conditions of an uncoupled problem one by one, and join the answers."""

from collections.abc import Callable

import numpy as np

from jointgraph.certificate.stationarity import STRETCH
from jointgraph.core.conditions import condition_alone
from jointgraph.core.problem import Problem
from jointgraph.core.sparse import SparseCoef
from jointgraph.core.types import Bools
from jointgraph.results.solution import Solution


def solve_by_condition(
    problem: Problem, tol: float, solve: Callable[[int, Problem, float], Solution]
) -> tuple[Solution, int]:
    """The certified answer, and the most iterations that a condition took.

    `solve` takes a condition's number, its problem and a tolerance.
    """
    (K, p, _), present = problem.shape, problem.data.present
    alone = [condition_alone(problem, k) for k in range(K)]
    # Shared noise variances can give a condition a longer unit step than it has alone.
    for own_tol in (tol, tol / STRETCH):
        parts = [solve(k, part, own_tol) for k, part in enumerate(alone)]
        placed = [_placed(x.sparse, kept) for x, kept in zip(parts, present, strict=True)]
        keys = np.unique(np.concatenate([x.rows * p + x.columns for x in placed]))
        rows, columns = np.divmod(keys, p)
        coef = SparseCoef(rows, columns, np.vstack([x.at(rows, columns) for x in placed]), p)
        intercept = None
        if intercepts := [part.intercept[0] for part in parts if part.intercept is not None]:
            intercept = np.zeros((K, p))
            intercept[present] = np.concatenate(intercepts)
        low_rank = None
        if hidden := [part.low_rank.ravel() for part in parts if part.low_rank is not None]:
            low_rank = np.zeros((K, p, p))
            low_rank[present[:, :, None] & present[:, None]] = np.concatenate(hidden)
        found = Solution.from_coef(problem, coef, intercept, tol, low_rank=low_rank)
        if found.converged or not all(part.converged for part in parts):
            break
    return found, max(part.n_iter for part in parts)


def _placed(coef: SparseCoef, present: Bools) -> SparseCoef:
    """A condition's answer on the variables that it holds, numbered among all p."""
    kept = np.flatnonzero(present)
    return SparseCoef(kept[coef.rows], kept[coef.columns], coef.values, len(present))
