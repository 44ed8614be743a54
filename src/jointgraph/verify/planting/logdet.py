"""Plant precision matrices: choose them and a subgradient, and derive the covariances."""

import numpy as np
from scipy.linalg import eigvalsh, inv

from jointgraph.core.losses import LogDet
from jointgraph.core.problem import Problem
from jointgraph.core.resources import serial_blas
from jointgraph.core.types import Floats, Ints
from jointgraph.verify.planting.controls import Controls
from jointgraph.verify.planting.edges import coupling_subgradient, edge_vectors, signs

# The share of inv(coef), in any direction, that the subgradient may take away.
_ROOM = 0.9


def plant(
    rng: np.random.Generator, template: Problem, p: int, controls: Controls
) -> tuple[Floats, Floats]:
    """Covariances (K, p, p) for the penalty and weights of `template`, and the answer to them."""
    K, (degree, condition_number, margin) = template.shape[0], controls
    n_edges = round(min(degree, p - 1) * p / 2)
    rows, columns = _distinct_pairs(rng, p, 2 * n_edges)
    # The pairs past n_edges are decoys: zero, with the shrunk subgradient of an edge.
    values = edge_vectors(rng, K, len(rows))
    pulls = _subgradient(rng, template, values, margin)
    values[:, n_edges:] = 0
    pulls[:, n_edges:] *= 1 - margin
    diagonal = edge_vectors(rng, K, p) / 4
    coef = _symmetric(rows, columns, values, diagonal)
    with serial_blas():
        _shift_to_condition_number(coef, condition_number)
        diagonal_pulls = _diagonal_subgradient(rng, template, coef.diagonal(0, 1, 2), margin)
        shifts = _symmetric(rows, columns, pulls, diagonal_pulls)
        shifts /= template.weights[:, None, None]
        covariances = np.array([inv(matrix) for matrix in coef])
        size = _covariance_scale(covariances, shifts)
    # Stationarity: w_k (S_k - inv(T_k)) + subgradient_k = 0.
    covariances = (covariances + covariances.transpose(0, 2, 1)) * (size / 2) - shifts
    return covariances, coef / size


def _distinct_pairs(rng: np.random.Generator, p: int, count: int) -> tuple[Ints, Ints]:
    """`count` random positions above the diagonal, or all of them if there are fewer."""
    rows, columns = np.triu_indices(p, 1)
    chosen = rng.choice(len(rows), min(count, len(rows)), replace=False)
    return rows[chosen], columns[chosen]


def _subgradient(rng: np.random.Generator, template: Problem, x: Floats, margin: float) -> Floats:
    """A subgradient of the whole penalty at non-zero edge vectors `x`, of shape (K, m)."""
    lasso = template.lambda1 * signs(rng, x, margin)
    return lasso + template.lambda2 * coupling_subgradient(rng, template, x, margin)


def _diagonal_subgradient(
    rng: np.random.Generator, template: Problem, x: Floats, margin: float
) -> Floats:
    """The same at the positive diagonals (K, p), for the penalties that apply there."""
    loss = template.loss
    assert isinstance(loss, LogDet)
    coupled = template.lambda2 * coupling_subgradient(rng, template, x, margin)
    return loss.penalize_diagonal * template.lambda1 + loss.fuse_diagonal * coupled


def _symmetric(rows: Ints, columns: Ints, values: Floats, diagonal: Floats) -> Floats:
    K, p = diagonal.shape
    matrices = np.zeros((K, p, p))
    matrices[:, rows, columns] = matrices[:, columns, rows] = values
    matrices[:, np.arange(p), np.arange(p)] = diagonal
    return matrices


def _shift_to_condition_number(matrices: Floats, target: float) -> None:
    """Add one multiple of the identity to all K matrices, which keeps their ties."""
    low, high = np.array([eigvalsh(matrix)[[0, -1]] for matrix in matrices]).T
    # A multiple of the identity has condition number 1 at any shift, and need only be positive.
    shifts = np.where(high > low, (high - target * low) / (target - 1), 1 - low)
    every = np.arange(matrices.shape[1])
    matrices[:, every, every] += shifts.max()


def _covariance_scale(inverses: Floats, shifts: Floats) -> float:
    """The factor c that gives variances of 1 on average, raised until c * inverse - shift > 0."""
    top = [shifts.shape[1] - 1] * 2
    needed = max(
        eigvalsh(shift, inverse, subset_by_index=top)[0]
        for shift, inverse in zip(shifts, inverses, strict=True)
    )
    return float(max(1 / inverses.diagonal(0, 1, 2).mean(), needed / _ROOM))
