"""Solve the conditions of an uncoupled problem one by one, and join the answers."""

from collections.abc import Callable

import numpy as np

from jointgraph.certificate.stationarity import STRETCH
from jointgraph.core.conditions import condition_alone
from jointgraph.core.problem import Problem
from jointgraph.core.sparse import SparseCoef
from jointgraph.results.solution import Solution


def solve_by_condition(
    problem: Problem, tol: float, solve: Callable[[int, Problem, float], Solution]
) -> tuple[Solution, int]:
    """The certified answer, and the most iterations that a condition took.

    `solve` takes a condition's number, its problem and a tolerance.
    """
    K, p, _ = problem.shape
    alone = [condition_alone(problem, k) for k in range(K)]
    # Shared noise variances can give a condition a longer unit step than it has alone.
    for own_tol in (tol, tol / STRETCH):
        parts = [solve(k, part, own_tol) for k, part in enumerate(alone)]
        keys = np.unique(np.concatenate([x.sparse.rows * p + x.sparse.columns for x in parts]))
        rows, columns = np.divmod(keys, p)
        coef = SparseCoef(rows, columns, np.vstack([x.sparse.at(rows, columns) for x in parts]), p)
        intercepts = [part.intercept for part in parts if part.intercept is not None]
        hidden = [part.low_rank for part in parts if part.low_rank is not None]
        low_rank = np.vstack(hidden) if hidden else None
        found = Solution.from_coef(
            problem, coef, np.vstack(intercepts) if intercepts else None, tol, low_rank=low_rank
        )
        if found.converged or not all(part.converged for part in parts):
            break
    return found, max(part.n_iter for part in parts)
