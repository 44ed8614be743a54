"""The deviance and the parameters of a fit with a low-rank part.

A penalised fit lets edges make up for shrunk factors, and factors for shrunk edges. So the graph
and the ranks are refitted without a penalty, which makes a factor analysis with a sparse residual.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from jointgraph.core.types import Floats, Ints
from jointgraph.fast.latent.profile import profile
from jointgraph.results.solution import Solution
from jointgraph.selection.support import Support

_STEPS, _HALVINGS, _MEMORY = 200, 30, 10
# Far below the price of one parameter, which is at least 2; and the steps that it is gained over.
_NEGLIGIBLE_DEVIANCE, _WINDOW = 0.005, 4


def parameters(solution: Solution) -> Ints:
    """The dimension of the semidefinite matrices of each condition's rank, of shape (K,)."""
    ranks, held = solution.ranks, solution.problem.data.present.sum(axis=1)
    return np.asarray(ranks * held - ranks * (ranks - 1) // 2)


def deviance(solution: Solution, support: Support, refit: bool) -> float:
    """Minus twice the log-likelihood of the solution's own data, up to a constant."""
    if refit:
        return _refitted(solution, support)
    data, precision = solution.problem.data, solution.precision()
    losses = (data.covariances * precision).sum(axis=(1, 2)) - np.linalg.slogdet(precision)[1]
    return float(data.n_samples @ losses)


def _refitted(solution: Solution, support: Support) -> float:
    """The deviance at a local minimum over the solution's zeros, ties and ranks, by L-BFGS."""
    refit = _Refit(solution, support)
    x, state = refit.start, refit.at(refit.start)
    assert state is not None
    values = [state.deviance]
    pairs: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
    for _ in range(_STEPS):
        move = -_quasi_newton(refit, state, pairs)
        for _ in range(_HALVINGS):
            enough = state.deviance + 1e-4 * (move @ state.gradient)
            if (reached := refit.at(x + move)) is not None and reached.deviance <= enough:
                break
            move /= 2
        else:
            break
        # With factors the deviance is not convex.
        if move @ (change := reached.gradient - state.gradient) > 0:
            pairs.append((move, change))
        x, state = x + move, reached
        values.append(state.deviance)
        if len(values) > _WINDOW and np.ptp(values[-_WINDOW:]) < _NEGLIGIBLE_DEVIANCE:
            break
    return state.deviance


class _State(NamedTuple):
    sparse: Floats  # (K, p, p)
    deviance: float
    gradient: Floats


def _quasi_newton(refit: "_Refit", state: _State, pairs: deque[tuple[Floats, Floats]]) -> Floats:
    """The two-loop recursion, over `pairs` of a move and the change in the gradient."""
    slope, shares = state.gradient, []
    for move, change in reversed(pairs):
        shares.append((move @ slope) / (move @ change))
        slope = slope - shares[-1] * change
    step = refit.precondition(state.sparse, slope)
    if pairs:
        move, change = pairs[-1]
        step *= (move @ change) / (change @ refit.precondition(state.sparse, change))
    for (move, change), share in zip(pairs, reversed(shares), strict=True):
        step += (share - (change @ step) / (move @ change)) * move
    return step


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

    def at(self, x: Floats) -> _State | None:
        """The deviance and its gradient; None outside the domain."""
        sparse, parts = self._matrices(x), []
        for matrix, samples, rank in zip(sparse, self.samples, self.ranks.tolist(), strict=True):
            if (part := profile(matrix, samples, 0.0, most=rank)) is None:
                return None
            parts.append(part)
        slopes = self.samples - np.array([part.inverse for part in parts])
        value = float(self.sizes @ [part.value for part in parts])
        return _State(sparse, value, self._sums(slopes))

    def precondition(self, sparse: Floats, slope: Floats) -> Floats:
        """Newton's step ``T G T`` for a complete graph without factors, on the free parameters.

        A diagonal scaling stalls on strong correlations. That overstates the deviance of their
        edges, and factors then win in their place.
        """
        totals = np.bincount(self.owners, self.worth)
        return self._sums(sparse @ self._matrices(slope / totals) @ sparse) / totals

    def _matrices(self, x: Floats) -> Floats:
        (k, rows, columns), matrices = self.places, np.zeros(self.samples.shape)
        matrices[k, rows, columns] = matrices[k, columns, rows] = x[self.owners]
        return matrices

    def _sums(self, matrices: Floats) -> Floats:
        """For each parameter, its entries in the upper triangles, weighted by their samples."""
        return np.bincount(self.owners, self.worth * matrices[self.places]).astype(np.float64)
