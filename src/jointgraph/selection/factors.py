"""The deviance and the parameters of a fit with a low-rank part.

A penalised fit lets edges make up for shrunk factors, and factors for shrunk edges. So the graph
and the ranks are refitted without a penalty, which makes a factor analysis with a sparse residual.
"""

import numpy as np

from jointgraph.core.types import Floats, Ints
from jointgraph.fast.latent.profile import profile
from jointgraph.results.solution import Solution
from jointgraph.selection.support import Support

_STEPS, _HALVINGS = 100, 30
# Far below the price of one parameter, which is at least 2; and the steps that it is gained over.
_NEGLIGIBLE_DEVIANCE, _WINDOW = 0.05, 4


def parameters(solution: Solution) -> Ints:
    """The dimension of the semidefinite matrices of each condition's rank, of shape (K,)."""
    ranks = solution.ranks
    return ranks * solution.problem.shape[1] - ranks * (ranks - 1) // 2


def deviance(solution: Solution, support: Support, refit: bool) -> float:
    """Minus twice the log-likelihood of the solution's own data, up to a constant."""
    if refit:
        return _refitted(solution, support)
    data, precision = solution.problem.data, solution.precision()
    losses = (data.covariances * precision).sum(axis=(1, 2)) - np.linalg.slogdet(precision)[1]
    return float(data.n_samples @ losses)


def _refitted(solution: Solution, support: Support) -> float:
    """The deviance at a local minimum over the solution's zeros, ties and ranks."""
    refit = _Refit(solution, support)
    x, length = refit.start, 0.5
    state = refit.at(x)
    assert state is not None
    values = [state[0]]
    for _ in range(_STEPS):
        _, gradient, curvature = state
        for _ in range(_HALVINGS):
            move = -length * gradient / curvature
            if (state := refit.at(x + move)) is not None and state[0] <= max(values[-_WINDOW:]):
                break
            length /= 3
        else:
            break
        x, change = x + move, state[1] - gradient
        values.append(state[0])
        if len(values) > _WINDOW and np.ptp(values[-_WINDOW:]) < _NEGLIGIBLE_DEVIANCE:
            break
        # Barzilai and Borwein's step, where the deviance curves upwards.
        bend = float(move @ change)
        length = min(bend / (change**2 / curvature).sum() if bend > 0 else np.inf, 10 * length)
    return min(values)


class _Refit:
    """The deviance as a function of the sparse part's free parameters."""

    def __init__(self, solution: Solution, support: Support) -> None:
        data, (K, p, _) = solution.problem.data, solution.problem.shape
        self.sizes, self.ranks = data.n_samples, solution.ranks
        # One more sample's worth of each variance keeps a perfect fit finite.
        self.samples = data.covariances * (self.sizes / (self.sizes + 1))[:, None, None]
        self.samples[:, np.arange(p), np.arange(p)] = data.variances
        k, pair = np.nonzero(support.owners >= 0)
        own, every = np.divmod(np.arange(K * p), p)
        ends = np.sort([support.rows[pair], support.columns[pair]], axis=0)
        self.places = np.r_[k, own], np.r_[ends[0], every], np.r_[ends[1], every]
        tied = support.owners[k, pair] * len(support.rows) + pair
        keys = np.r_[tied, -1 - np.arange(K * p)]
        _, first, self.owners = np.unique(keys, return_index=True, return_inverse=True)
        self.worth = self.sizes[self.places[0]] * (1.0 + (self.places[1] != self.places[2]))
        self.start = solution.sparse.to_dense()[self.places][first]

    def at(self, x: Floats) -> tuple[float, Floats, Floats] | None:
        """The deviance, its gradient and its rough curvature; None outside the domain."""
        (k, rows, columns), sparse = self.places, np.zeros(self.samples.shape)
        sparse[k, rows, columns] = sparse[k, columns, rows] = x[self.owners]
        parts = []
        for matrix, samples, rank in zip(sparse, self.samples, self.ranks.tolist(), strict=True):
            if (part := profile(matrix, samples, 0.0, most=rank)) is None:
                return None
            parts.append(part)
        slopes = (self.samples - np.array([part.inverse for part in parts]))[self.places]
        variances = np.array([part.sparse_inverse.diagonal() for part in parts])
        return (
            float(self.sizes @ [part.value for part in parts]),
            np.bincount(self.owners, self.worth * slopes).astype(np.float64),
            np.bincount(
                self.owners, self.worth * variances[k, rows] * variances[k, columns]
            ).astype(np.float64),
        )
