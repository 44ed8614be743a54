"""Peers in Python that stop at a tolerance of their own: scikit-learn, skglm, pyhuge, CVXPY."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import block_diag

import jointgraph as jg
from benchmarks.peers.running import Problems, Timing, along, require, tighten
from benchmarks.timing import TOL, MissingPeerError, best_time, residual


@dataclass
class _Symmetrized:
    """One precision matrix, made exactly symmetric when it is read, which is off the clock."""

    matrix: np.ndarray

    def __array__(self, *_: object, **__: object) -> np.ndarray:
        return (self.matrix + self.matrix.T)[None] / 2


def _one_graph(fit: Callable[..., np.ndarray], problems: Problems, budget: float) -> Timing:
    """Time ``fit(S, lambda1)``. As we are, a quick peer is judged by its best run."""

    def solve(problem: jg.Problem) -> _Symmetrized:
        return _Symmetrized(fit(problem.covariances[0].copy(), problem.lambda1))

    if (timing := along(solve, problems, budget)).seconds > 0.02 or timing.residual == np.inf:
        return timing
    with warnings.catch_warnings(action="ignore"):
        return timing._replace(seconds=best_time(lambda: [*map(solve, problems)], 0.05)[0])


def sklearn_glasso(problems: Problems, budget: float) -> Timing:
    """`graphical_lasso`, whose public form has no warm start."""
    graphical_lasso = require("sklearn.covariance").graphical_lasso

    def fit(tol: float, S: np.ndarray, lambda1: float) -> np.ndarray:
        return graphical_lasso(S, lambda1, tol=tol, enet_tol=tol)[1]

    return tighten(lambda tol: _one_graph(partial(fit, tol), problems, budget), 1e-5)


def skglm_glasso(problems: Problems, budget: float) -> Timing:
    """`GraphicalLasso`, with our objective. Its default, dual, algorithm has no warm start."""
    estimator = getattr(require("skglm"), "GraphicalLasso", None)
    if estimator is None:
        raise MissingPeerError("this version of skglm has no GraphicalLasso")

    def fit(tol: float, S: np.ndarray, lambda1: float) -> np.ndarray:
        model = estimator(lambda1, tol=tol, inner_tol=tol / 10, max_iter=1000)
        return model.fit(S, mode="precomputed").precision_

    return tighten(lambda tol: _one_graph(partial(fit, tol), problems, budget), 1e-3)


def pyhuge_glasso(problems: Problems, budget: float) -> Timing:
    """huge's core, with no tolerance to tighten. Its `mb` returns no coefficients to certify.

    It penalises the diagonal, so lambda is taken off that first, and a path gets no warm start.
    The result need not be a covariance matrix, so it goes to the solver behind `huge_glasso`.
    """
    run_glasso = require("pyhuge.core")._run_glasso

    def fit(S: np.ndarray, lambda1: float) -> np.ndarray:
        S.flat[:: len(S) + 1] -= lambda1
        return run_glasso(S, np.array([lambda1]), scr=False, cov_output=False)[1][0]

    return _one_graph(fit, problems, budget)


def skglm_group(problems: Problems, budget: float) -> Timing:
    """One group lasso per node, on the conditions' block-diagonal design, warm along a path."""
    skglm, data = require("skglm"), problems[0].data
    K, p, _ = problems[0].shape
    # Scaled so that skglm's mean over all samples is our sum of the conditions' means.
    factors = np.sqrt(problems[0].weights * data.n_samples.sum() / data.n_samples)
    tables = [factor * table for factor, table in zip(factors, data.samples, strict=True)]
    design = block_diag(*tables).reshape(-1, K, p).transpose(0, 2, 1)
    outcomes, coefs = np.vstack(tables), np.zeros((len(problems), K, p, p))

    def attempt(tol: float) -> Timing:
        seconds = 0.0
        for j in range(p):
            others = np.delete(np.arange(p), j)
            X, y = (
                np.asfortranarray(design[:, others].reshape(len(design), -1)),
                outcomes[:, j].copy(),
            )
            model = skglm.GroupLasso(K, tol=tol, fit_intercept=False, warm_start=True)
            for problem, coef in zip(problems, coefs, strict=True):
                began = time.perf_counter()
                model.set_params(alpha=problem.lambda1).fit(X, y)
                seconds += time.perf_counter() - began
                coef[:, j, others] = model.coef_.reshape(p - 1, K).T
            if seconds > budget:
                return Timing(seconds, np.inf)
        return Timing(seconds, max(map(residual, problems, coefs)))

    return tighten(attempt, TOL)


def cvxpy_reference(problems: Problems, budget: float) -> Timing:
    """Our own CVXPY statement, solved to the same residual."""
    return along(partial(jg.reference.solve, tol=TOL), problems, budget)
