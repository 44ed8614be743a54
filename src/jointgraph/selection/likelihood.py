"""How well a solution explains samples: those that it was fitted to, or new ones.

The log-determinant and Cholesky losses have a likelihood. The others have a pseudo-likelihood: the
product of each variable's density given the rest.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from jointgraph.core.errors import InputError
from jointgraph.core.losses import LogDet, Scio
from jointgraph.core.types import Floats, Ints
from jointgraph.results.solution import Solution

_LOG_TWO_PI = np.log(2 * np.pi)


def log_likelihoods(
    solution: Solution, k: int, raw: Floats, offsets: Floats | None = None
) -> Floats:
    """The log-density, of shape (n,), of unstandardised samples (n, p) under condition k.

    They are centred and scaled as the training samples were, never by their own moments. They
    need `offsets` (n,) if the training samples had them. Variables that k lacks are ignored.
    """
    data = solution.problem.data
    assert data.raw_samples is not None
    if offsets is None and data.offsets is not None:
        raise InputError("the model was fitted with offsets, so these samples need offsets too")
    training, present = data.raw_samples[k], data.present[k]
    gaussian = (np.array(data.families) == "gaussian") & present
    is_centred = data.standardize or solution.intercept is None
    centre = training.mean(axis=0) * (gaussian & is_centred)
    scale = np.where(gaussian & data.standardize, training.std(axis=0), 1.0)
    table = np.where(present, (raw - centre) / scale, 0.0)
    if isinstance(solution.problem.loss, LogDet):
        precision = _matrix(solution, k)
        losses = (((table @ precision) * table).sum(axis=1) - _log_det(precision)) / 2
        losses += np.log(precision.diagonal()[~present]).sum() / 2
    else:
        losses = _node_losses(solution, k, table, offsets).compress(present, axis=1).sum(axis=1)
    return -losses - np.log(scale).sum() - gaussian.sum() * _LOG_TWO_PI / 2


def total_log_likelihood(
    solution: Solution, tables: Sequence[Floats], offsets: Sequence[Floats] | None
) -> float:
    """The sum of `log_likelihoods` over one table per condition."""
    known: Sequence[Floats | None] = offsets or [None for _ in tables]
    parts = enumerate(zip(tables, known, strict=True))
    return float(sum(log_likelihoods(solution, k, *part).sum() for k, part in parts))


def training_deviance(solution: Solution) -> float:
    """Minus twice the log-likelihood of the solution's own data, up to a constant."""
    data = solution.problem.data
    if data.raw_samples is not None:
        return -2 * total_log_likelihood(solution, data.raw_samples, data.offsets)
    total = 0.0
    for k, n in enumerate(data.n_samples):
        if isinstance(solution.problem.loss, LogDet):
            precision = _matrix(solution, k)
            total += n * (precision.multiply(data.covariances[k]).sum() - _log_det(precision))
        else:
            squares = _mean_squares(solution, k)
            noise = noise_estimate(squares, data.variances[k], n)
            total += n * (squares / noise + np.log(noise)).sum()
    return float(total)


def noise_estimate(mean_squares: Floats, variances: Floats, n: Floats | Ints | int) -> Floats:
    """A residual variance that stays positive when a regression fits perfectly.

    It adds one sample's worth of the variable's own variance, as the unit-information prior behind
    BIC does.
    """
    return (n * np.maximum(mean_squares, 0) + variances) / (n + 1)


def _node_losses(solution: Solution, k: int, table: Floats, offsets: Floats | None) -> Floats:
    """Each variable's loss given the others, of shape (n, p)."""
    data = solution.problem.data
    eta = _predictors(solution, k, table)
    if offsets is not None:
        eta[:, data.takes_offset] += offsets[:, None]
    losses = np.empty(table.shape)
    with np.errstate(over="ignore"):
        noise = noise_estimate(_mean_squares(solution, k), data.variances[k], data.n_samples[k])
        for family, columns in data.family_columns.items():
            loss = family.loss(table[:, columns], eta[:, columns])
            if family.name == "gaussian":
                loss = loss / noise[columns] + np.log(noise[columns]) / 2
            losses[:, columns] = loss
    return losses


def _mean_squares(solution: Solution, k: int) -> Floats:
    """The mean squared residual of each regression on the training data, of shape (p,)."""
    data = solution.problem.data
    if data.samples is None:
        residual = scipy.sparse.eye_array(data.n_variables) - _regressions(solution, k)
        return np.asarray(residual.multiply(residual @ data.covariances[k]).sum(axis=1))
    table = data.samples[k]
    return (table - _predictors(solution, k, table)).var(axis=0)


def _predictors(solution: Solution, k: int, table: Floats) -> Floats:
    eta = (_regressions(solution, k) @ table.T).T
    return eta if solution.intercept is None else eta + solution.intercept[k]


def _regressions(solution: Solution, k: int) -> "scipy.sparse.csr_array":
    """The matrix whose row j predicts variable j."""
    matrix = _matrix(solution, k)
    if isinstance(solution.problem.loss, Scio):
        return scipy.sparse.eye_array(matrix.shape[0]) - matrix / matrix.diagonal()[:, None]
    return matrix


def _matrix(solution: Solution, k: int) -> "scipy.sparse.csr_array":
    coef = solution.sparse
    if solution.low_rank is not None:
        return scipy.sparse.csr_array(solution.coef[k] - solution.low_rank[k])
    return scipy.sparse.csr_array((coef.values[k], (coef.rows, coef.columns)), shape=coef.shape[1:])


def _log_det(precision: "scipy.sparse.csr_array") -> float:
    factors = scipy.sparse.linalg.splu(
        precision.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0
    )
    return float(np.log(np.abs(factors.U.diagonal())).sum())
