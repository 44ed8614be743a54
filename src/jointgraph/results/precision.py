"""The precision matrices that a Gaussian answer estimates."""

import numpy as np
from scipy.linalg import block_diag

from jointgraph.core.errors import InputError
from jointgraph.core.losses import Cholesky, LogDet, Scio
from jointgraph.core.penalties.couplings import Cooperative, Fused, FusedRidge, Group
from jointgraph.core.problem import Problem
from jointgraph.core.sparse import SparseCoef
from jointgraph.core.types import Floats, Ints
from jointgraph.results.graph import cholesky_precision

# A share of a variable's sum of squares, or of the sample size, that is only rounding.
_NOTHING_LEFT = 1e-9
# Fused coefficients closer than this share of their size are tied.
_TIE = 1e-9


def precision_matrices(problem: Problem, coef: SparseCoef) -> Floats:
    """Return symmetric estimates of the precision matrices, of shape (K, p, p).

    Only the log-determinant and Cholesky losses guarantee positive definite ones.
    """
    data = problem.data
    for variable, family in zip(data.variables, data.families, strict=True):
        if family != "gaussian":
            raise InputError(
                f"only Gaussian data have a precision matrix, and variable {variable!r} is "
                f"{family}; use coef or edges()"
            )
    if isinstance(problem.loss, LogDet):
        return coef.to_dense()
    if isinstance(problem.loss, Cholesky):
        return _symmetrized(cholesky_precision(problem, coef).to_dense())
    columns = coef.to_dense()
    if not isinstance(problem.loss, Scio):
        variances = [_residual_variance(problem, columns[:, j], j) for j in range(coef.shape[1])]
        columns = (np.eye(len(variances)) - columns) / np.array(variances)[:, None]
    return _symmetrized(columns)


def _symmetrized(matrices: Floats) -> Floats:
    """Keep the smaller in magnitude of each pair of entries; a tie goes to the upper one."""
    mirrored = matrices.transpose(0, 2, 1)
    upper = np.triu(np.where(np.abs(matrices) <= np.abs(mirrored), matrices, mirrored))
    return upper + np.triu(upper, 1).transpose(0, 2, 1)


def _residual_variance(problem: Problem, row: Floats, j: int) -> float:
    """SSE / (sum(n) - trace of the hat matrix) of node j (Li, Liu and Liu, section 2.4.1).

    `row` has shape (K, p). The conditions share the variance.
    """
    data, columns = problem.data, np.flatnonzero(row.any(axis=0))
    used = np.r_[j, columns]
    covariances = problem.covariances[:, used[:, None], used]
    residual = np.c_[np.ones(len(row)), -row[:, columns]]
    sizes = data.n_samples * data.present[:, j]
    squares = np.einsum("k,ka,kab,kb->", sizes, residual, covariances, residual)
    total, n = sizes @ data.variances[:, j], sizes.sum()
    left = n - _degrees_of_freedom(problem, j, columns, row[:, columns], covariances[:, 1:, 1:])
    if not (squares > _NOTHING_LEFT * total and left > _NOTHING_LEFT * n):
        raise InputError(
            f"the regression of variable {data.variables[j]!r} leaves no residual, so it gives no "
            "precision matrix; raise lambda1"
        )
    return float(squares / left)


def _degrees_of_freedom(
    problem: Problem, j: int, columns: Ints, x: Floats, covariances: Floats
) -> float:
    """The trace of the hat matrix with infinitely many noise rows, at edge vectors x (K, m).

    A zero coefficient has noise of infinite variance, which takes it out of the fit.
    """
    active = np.flatnonzero(x)
    if len(active) == 0:
        return 0.0
    keep = np.ix_(active, active)
    gram = block_diag(*(problem.weights[:, None, None] * covariances))[keep]
    augmented = gram + _noise_gram(problem, j, columns, x)[keep]
    scale = np.sqrt(np.outer(augmented.diagonal(), augmented.diagonal()))
    inverse = np.linalg.pinv(augmented / scale, rtol=1e-13, hermitian=True)
    return float((inverse * gram / scale).sum())


def _noise_gram(problem: Problem, j: int, columns: Ints, x: Floats) -> Floats:
    """The Hessian, of shape (K m, K m), of the quadratic that touches the penalty at x."""
    K, m = x.shape
    penalty, coupling = problem.penalty_on(np.full(m, j), columns), problem.coupling
    size = np.where(x == 0, 1.0, np.abs(x))
    diagonal = penalty.power * penalty.lasso * size ** (penalty.power - 2) + 2 * penalty.ridge
    gram = np.einsum("klm,mn->kmln", penalty.hessians, np.eye(m)).reshape(K * m, K * m)
    held = np.ones((K, m), dtype=bool) if penalty.held is None else penalty.held
    if isinstance(coupling, Group | Cooperative):
        parts = [x] if isinstance(coupling, Group) else [np.maximum(x, 0), np.minimum(x, 0)]
        norms = sum((part != 0) * np.linalg.norm(part, axis=0) for part in parts)
        diagonal += penalty.strength / np.where(x == 0, 1.0, norms)
    elif isinstance(coupling, Fused):
        for a, b in zip(*np.triu_indices(K, 1), strict=True):
            is_next = ~held[a + 1 : b].any(axis=0) | (coupling.fuse == "all_pairs")
            if (links := penalty.strength * (held[a] & held[b] & is_next)).any():
                gap = np.maximum(np.abs(x[a] - x[b]), _TIE * np.abs(x).max(axis=0))
                difference = np.eye(K)[a] - np.eye(K)[b]
                gram += np.kron(np.outer(difference, difference), np.diag(links / gap))
    elif not isinstance(coupling, FusedRidge | None):
        raise InputError(
            f"the degrees of freedom of the {type(coupling).__name__} coupling are unknown, so its "
            "regressions give no precision matrix; use partial_correlations()"
        )
    return gram + np.diag(diagonal.ravel())
