"""The convex problems whose solutions lead to a stationary point of one that is not convex."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jointgraph.certificate.existence import is_fitted_exactly
from jointgraph.core.errors import UnboundedProblemError
from jointgraph.core.losses import Cholesky
from jointgraph.core.penalties.sparsity import Lasso
from jointgraph.core.problem import Problem
from jointgraph.core.resources import require_memory
from jointgraph.core.sparse import SparseCoef
from jointgraph.core.types import Floats, Ints

# A noise variance below this share of the variable's own may come from an exact fit.
_EXACT_FIT = 1e-9


def convex_step(problem: Problem, coef: SparseCoef | None) -> Problem:
    """Freeze a concave bridge's slopes and the Cholesky variances at `coef`.

    The first step, without a `coef`, is the lasso with the variables' own variances.
    """
    if problem.power < 1:
        K, p, _ = problem.shape
        require_memory(16 * K * p * p, f"a concave bridge on {p} variables", "use gamma=1")
        strength = problem.lambda1
        if coef is not None:
            scale, size = (
                np.broadcast_to(problem.thresholds, problem.shape),
                np.abs(coef.to_dense()),
            )
            strength = np.where(scale > 0, np.inf, 0.0)
            slopes = problem.power * size[size > 0] ** (problem.power - 1)
            strength[size > 0] = scale[size > 0] * slopes
        problem = replace(problem, sparsity=Lasso(strength))
    if isinstance(problem.loss, Cholesky) and problem.loss.variances is None:
        problem = replace(problem, loss=Cholesky(residual_variances(problem, coef)))
    return problem


def residual_variances(problem: Problem, coef: SparseCoef | None) -> Floats:
    """Each row's mean squared residual, averaged over the conditions, of shape (p,)."""
    data, covariances = problem.data, problem.covariances
    squares = data.variances.copy()
    if coef is not None:
        for j in range(data.n_variables):
            entries = slice(coef.row_starts[j], coef.row_starts[j + 1])
            columns, b = coef.columns[entries], coef.values[:, entries]
            fitted = np.einsum("ka,kab->kb", b, covariances[:, columns[:, None], columns])
            squares[:, j] += (b * (fitted - 2 * covariances[:, j, columns])).sum(axis=1)
    return best_variances(problem, np.arange(data.n_variables), squares, np.arange)


def best_variances(
    problem: Problem, nodes: Ints, squares: Floats, predictors: Callable[[int], Ints]
) -> Floats:
    """The variances of `nodes`, from their mean squared residuals (K, nodes) on `predictors`."""
    data = problem.data
    variances = np.average(squares, axis=0, weights=problem.row_weights[:, nodes])
    own = np.average(data.variances[:, nodes], axis=0, weights=problem.weights)
    nearly = nodes[variances < _EXACT_FIT * own].tolist()
    if exact := [j for j in nearly if is_fitted_exactly(problem, j, predictors(j))]:
        raise UnboundedProblemError(
            f"variable {data.variables[exact[0]]!r} is fitted exactly by the earlier ones, "
            "so its noise variance falls to 0 and the Cholesky objective has no lower bound; "
            "raise lambda1, or fix variances="
        )
    return np.maximum(variances, 1e-16 * own)
