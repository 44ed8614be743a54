"""Regularisation paths and grids: warm-started solves, each one certified."""

from functools import partial

import numpy as np

from jointgraph.certificate import Certificate
from jointgraph.certificate.existence import require_bounded
from jointgraph.core.arguments import as_count, as_floats, as_positive
from jointgraph.core.errors import InputError
from jointgraph.core.problem import Problem, require_problem
from jointgraph.core.resources import serial_blas
from jointgraph.core.sparse import SparseCoef
from jointgraph.core.types import Floats, LambdaLike
from jointgraph.fast import auto
from jointgraph.fast.emptying import emptying_lambda
from jointgraph.fast.kernels.penalty import WithKernel
from jointgraph.fast.run import Run
from jointgraph.fast.runtime.parallel import map_jobs, worker_count
from jointgraph.results.solution import Solution, warn_if_unconverged

# A solution's fields after its problem.
Answer = tuple[SparseCoef, Floats | None, Certificate, str, int, None, Floats | None]


def path(
    problem: Problem,
    lambda1: LambdaLike | None = None,
    lambda2: LambdaLike | None = None,
    *,
    n_lambdas: int = 30,
    min_ratio: float = 0.1,
    tol: float = 1e-6,
    max_iter: int | None = None,
    n_jobs: int | None = None,
) -> list[Solution]:
    """Solve a problem along a path of lambda1, or on a grid of both lambdas.

    Parameters
    ----------
    problem : Problem
        It supplies everything but the lambdas given here.
    lambda1 : array-like of shape (n,), optional
        By default `n_lambdas` values, spaced geometrically from ``problem.lambda_max`` down to
        `min_ratio` times that.
    lambda2 : float or array-like of shape (r,), optional
        One row of the grid for each; the problem's own by default. Rows are jobs of the active
        joblib backend.
    n_lambdas : int
    min_ratio : float
    tol, max_iter, n_jobs
        As for `solve`.

    Returns
    -------
    list of Solution
        The r * n points row by row, in the order given. Each has its lambdas in its `problem`.

    Warns
    -----
    ConvergenceWarning
        For each point that the certificate rejects.
    """
    n_threads, tol = worker_count(n_jobs), as_positive(tol, "tol")
    max_iter = None if max_iter is None else as_count(max_iter, "max_iter")
    bases = [require_problem(problem)]
    if lambda2 is not None:
        bases = [problem.with_lambdas(lambda2=value) for value in _values(lambda2, "lambda2")]
    if lambda1 is None:
        lambda1 = _default_path(bases, as_count(n_lambdas, "n_lambdas"), min_ratio)
    rows = [[base.with_lambdas(value) for value in _values(lambda1, "lambda1")] for base in bases]
    work = partial(_solve_row, tol=tol, max_iter=max_iter, n_threads=max(1, n_threads // len(rows)))
    solutions = []
    for row, answers in zip(
        rows, map_jobs(WithKernel(work, problem.coupling), rows, n_threads), strict=True
    ):
        for point, answer in zip(row, answers, strict=True):
            where = f"This is the path's point lambda1 = {point.lambda1:g}; raise max_iter or tol."
            solutions.append(warn_if_unconverged(Solution(point, *answer), where))
    return solutions


def _values(given: LambdaLike, name: str) -> list[float]:
    values = np.atleast_1d(as_floats(given, name))
    if values.ndim != 1 or len(values) == 0:
        raise InputError(f"{name} must be a non-empty list of numbers, not of shape {values.shape}")
    return list(values.tolist())


def _default_path(problems: list[Problem], n_lambdas: int, min_ratio: float) -> Floats:
    if as_positive(min_ratio, "min_ratio") > 1:
        raise InputError(f"min_ratio must be at most 1, not {min_ratio}")
    largest = max(map(emptying_lambda, problems))
    if largest == np.inf:
        raise InputError("no lambda1 empties this problem's graph, so give lambda1 explicitly")
    return largest * np.geomspace(1, min_ratio, n_lambdas)


def _solve_row(
    problems: list[Problem], tol: float, max_iter: int | None, n_threads: int
) -> list[Answer]:
    """Solve from the sparsest problem down. The answers travel back without the data."""
    answers: dict[int, Answer] = {}
    start = None
    with serial_blas():
        for place in np.argsort(
            -np.array([problem.lambda1 for problem in problems]), kind="stable"
        ):
            problem = problems[place]
            require_bounded(problem)
            found, start = auto.solve_and_pass_on(
                Run(problem, "auto", tol, max_iter, start, n_threads, keeps_history=False)
            )
            answer = found.sparse, found.intercept, found.certificate, "auto", found.n_iter
            answers[place] = *answer, None, found.low_rank
    return [answers[place] for place in range(len(problems))]
