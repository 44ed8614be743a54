"""The objective of a latent problem, and its KKT conditions in T and in L.

With W the inverse of ``T - L``, the loss's gradient is ``w (S - W)`` in T, and the whole
objective's is ``mu I + w (W - S)`` in L, whose proximal map is the projection on the semidefinite
cone.
"""

import math

import numpy as np
import scipy

from jointgraph.certificate.candidate import RejectedError
from jointgraph.certificate.judgement import ROUNDING, Bound, Measurement, gap_limit
from jointgraph.certificate.latent.candidate import screen_low_rank
from jointgraph.certificate.latent.dual import Dual
from jointgraph.certificate.logdet.residual import stand_in_losses
from jointgraph.certificate.stationarity import STRETCH, Stationarity, may_leave_zero, positions
from jointgraph.certificate.verdict import Violation
from jointgraph.core.penalties.edges import weigh
from jointgraph.core.problem import Problem
from jointgraph.core.resources import require_memory
from jointgraph.core.sparse import SparseCoef
from jointgraph.core.types import Floats

# Arrays of the answer's dense size, at the peak.
_COPIES = 16


def measure(
    problem: Problem, coef: SparseCoef, low_rank: Floats | None, tol: float, bounded: bool
) -> Measurement:
    """Measure a symmetric `coef` with its `low_rank`, of shape (K, p, p)."""
    K, p, _ = problem.shape
    require_memory(8.0 * _COPIES * K * p * p, "this latent problem", "use fewer variables")
    weights, mu = problem.weights, np.broadcast_to(problem.mu, K)
    deviations = _deviations(problem)
    # Where mu outweighs a variance, L is measured as that price feels it, which also keeps the
    # rounding of the price out of the other variables' eigenvalues.
    prices = np.where(np.isinf(mu), 0, mu / weights)
    units, hidden_units = (
        _outer(deviations),
        _outer(np.sqrt(np.maximum(deviations**2, prices[:, None] / STRETCH))),
    )
    low_rank, stray = screen_low_rank(problem, low_rank, hidden_units, tol)
    sparse = coef.to_dense()
    precision = sparse - low_rank
    roots, inverse = _factorize(problem, precision)
    slopes = problem.covariances - inverse

    state = _sparse_conditions(problem, sparse, slopes, units)
    pull = (prices[:, None, None] * np.eye(p) - slopes) / hidden_units
    misses = np.fmax(stray, _cone_misses(low_rank * hidden_units, pull, mu))
    residual, worst = state.residual, state.worst
    if misses.max() > residual:
        residual = float(misses.max())
        worst = Violation.at(problem.data, *np.argwhere(misses == residual)[0])

    dual = Dual(state, low_rank, roots, inverse)
    logdets = 2 * np.log(roots.diagonal(0, 1, 2)).sum(axis=1)
    losses = (problem.covariances * precision).sum(axis=(1, 2)) - logdets
    traces = weigh(mu, low_rank.trace(0, 1, 2))
    objective = float(weights @ losses + traces.sum() + dual.copies @ state.value)
    objective -= stand_in_losses(problem)
    spectral = (np.abs(precision) * units).sum(axis=2).max(axis=1)
    noise = ROUNDING * float((spectral * (inverse / units).trace(0, 1, 2)).max())
    is_finite = bounded and math.isfinite(objective)
    bound = dual.bound(gap_limit(tol)) if is_finite else Bound.none(K, 1)
    return Measurement(objective, residual, residual, worst, noise, bound)


def _outer(deviations: Floats) -> Floats:
    return deviations[:, :, None] * deviations[:, None]


def _deviations(problem: Problem) -> Floats:
    """The variables' units (K, p). A lasso on the diagonal adds to the variances, and may rule."""
    every = np.arange(problem.shape[1])
    added = problem.penalty_on(every, every).lasso / problem.weights[:, None]
    return np.sqrt(np.maximum(problem.data.variances, added / STRETCH**0.5))


def _factorize(problem: Problem, precision: Floats) -> tuple[Floats, Floats]:
    """The lower Cholesky factors and the inverses of matrices (K, p, p)."""
    roots, inverse = np.empty(precision.shape), np.empty(precision.shape)
    for k, matrix in enumerate(precision):
        root, failed = scipy.linalg.lapack.dpotrf(matrix, lower=True)
        if not failed:
            lower, failed = scipy.linalg.lapack.dpotri(root, lower=True)
        if failed or not np.isfinite(lower).all():
            raise RejectedError(
                f"the precision matrix of condition {problem.data.conditions[k]!r}, "
                "coef - low_rank, is not positive definite"
            )
        roots[k], inverse[k] = root, lower + np.tril(lower, -1).T
    return roots, inverse


def _sparse_conditions(
    problem: Problem, sparse: Floats, slopes: Floats, units: Floats
) -> Stationarity:
    """The residual in T, on the edges of the upper triangle at which it may be non-zero."""
    every, weights = np.arange(problem.shape[1]), problem.weights[:, None]
    used = sparse.any(axis=0)
    zeros = ~used & (every[:, None] < every)
    flags = may_leave_zero(problem, slopes, weights[:, None], every, every, zeros)
    rows, columns = positions(flags | np.triu(used))
    x, slope, unit = (part[:, rows, columns] for part in (sparse, slopes, units))
    return Stationarity(problem, rows, columns, x, weights * slope, unit, weights * unit**2)


def _cone_misses(hidden: Floats, pull: Floats, mu: Floats) -> Floats:
    """``|L - projection(L - pull)|``, of shape (K, p, p). An infinite mu projects on zero."""
    misses = np.abs(hidden)
    for k in np.flatnonzero(mu < np.inf):
        moved = hidden[k] - pull[k]
        if not np.isfinite(moved).all():
            misses[k] = np.inf
            continue
        values, vectors = scipy.linalg.eigh(moved, subset_by_value=(0, np.inf))
        misses[k] = np.abs(hidden[k] - (vectors * values) @ vectors.T)
    return misses
