"""The duality gap of a latent problem.

A dual point is ``W = S + U / w``, where U is a subgradient of the penalty at zero and
``U + mu I`` is semidefinite. The gap is a sum of three terms that are never negative:

    w * sum(e - 1 - log e)  +  (penalty(T) - <U, T>)  +  <U + mu I, L>,

where e are the eigenvalues of ``W (T - L)``. The subgradient of a proximal step meets the first
constraint. Shrinking its edge vectors towards zero keeps that one, and brings about the second.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from jointgraph.certificate import duality
from jointgraph.certificate.judgement import ROUNDING, Bound
from jointgraph.certificate.stationarity import Stationarity
from jointgraph.certificate.steps import proximal_step
from jointgraph.core.types import Floats

# Below this distance of e from 1, its square bounds the first term closely.
_NEAR = 1e-2


class Dual:
    """Dual points for one answer, from the quickest to the safest.

    Parameters
    ----------
    state : Stationarity
        On every edge at which T or its proximal step may differ from zero.
    low_rank, roots, inverse : ndarray of shape (K, p, p)
        L, and the lower Cholesky factors and the inverses of ``T - L``.
    """

    def __init__(
        self, state: Stationarity, low_rank: Floats, roots: Floats, inverse: Floats
    ) -> None:
        self.state, self.problem = state, state.problem
        self.low_rank, self.roots, self.inverse = low_rank, roots, inverse
        self.weights = self.problem.weights[:, None, None]
        self.mu = np.broadcast_to(self.problem.mu, len(roots))
        self.copies = 1.0 + (state.rows != state.columns)
        self.diagonal = np.einsum("kij,kij->ki", roots, roots)

    def bound(self, limit: float) -> Bound:
        """The best bound that is needed to judge the answer against `limit`."""
        best = Bound.none(len(self.mu), 1)
        for found in self._bounds():
            best = best.best_with(found)
            if best.ratio.max() <= limit:
                return best
        return best if np.isfinite(best.gap).all() else best.best_with(self._from_samples())

    def _bounds(self) -> Iterator[Bound]:
        """At the subgradient nearest to the gradient, made feasible in two ways."""
        state = self.state
        # A step of Newton's length keeps the subgradient's rounding harmless.
        leverage = self.diagonal[:, state.rows] * self.diagonal[:, state.columns]
        step = proximal_step(state.penalty, state.x, state.gradient, leverage / self.weights[:, 0])
        slack = duality.slack_of_step(state.penalty, state.x, step)
        u = self.weights * (self.inverse - self.problem.covariances)
        noise = ROUNDING * np.abs(u)
        for matrices, entries in ((u, step.subgradient), (noise, step.noise)):
            matrices[:, state.rows, state.columns] = entries
            matrices[:, state.columns, state.rows] = entries
        if np.isfinite(u).all():
            for room in (_even_room, _local_room):
                yield self._at(
                    u, noise, slack, self._shares(np.array([*map(room, u, noise, self.mu)]))
                )

    def _from_samples(self) -> Bound:
        """Where that W is not definite: S, shrunk towards its diagonal as far as is feasible."""
        state, p = self.state, self.problem.shape[1]
        u = -self.weights * self.problem.covariances * ~np.eye(p, dtype=bool)
        rows, columns = np.triu_indices(p)
        variances = self.problem.data.variances
        steps = 1 / (self.weights[:, 0] * variances[:, rows] * variances[:, columns])
        gauges = duality.gauges(self.problem.penalty_on(rows, columns), u[:, rows, columns], steps)
        u /= gauges.max(axis=None if self.problem.is_coupled else 1, keepdims=True)[:, None]
        noise, listed = ROUNDING * np.abs(u), np.s_[:, state.rows, state.columns]
        slack = duality.slack_of_feasible(state.penalty, state.x, u[listed], noise[listed])
        return self._at(
            u, noise, slack, self._shares(np.array([*map(_even_room, u, noise, self.mu)]))
        )

    def _shares(self, room: Floats) -> Floats:
        """What to keep of each entry of U, (K, p, p), if ``U / mu + I + diag(room)`` is feasible.

        A coupling's subgradient stays one only if all conditions keep the same share.
        """
        if self.problem.is_coupled:
            room = np.broadcast_to(room.max(axis=0), room.shape)
        kept = (1 + room) ** -0.5
        return np.asarray(kept[:, :, None] * kept[:, None])

    def _at(self, u: Floats, noise: Floats, slack: duality.Slack, shares: Floats) -> Bound:
        """The bound at ``shares * u``, given the `slack` at u, which is known to within `noise`."""
        state, problem, weights = self.state, self.problem, self.problem.weights
        listed = np.s_[:, state.rows, state.columns]
        # The slack is linear in U, and at U = 0 it is the penalty.
        kept, lost = shares[listed], 1 - shares[listed]
        alone = (
            np.abs(u[listed] * state.x) if problem.is_coupled else state.penalty.separable(state.x)
        )
        edges = (kept * slack.own + lost * alone) @ self.copies
        misfit, blur = self._misfits(shares * u, noise)
        cone, cone_blur = self._complementarity(shares * u, noise)
        total = None
        if problem.is_coupled:
            coupled = (kept[0] * slack.total + lost[0] * state.value) @ self.copies
            total = np.array([weights @ misfit + cone.sum() + coupled])
        own = weights * misfit + cone + edges
        rounding = weights * blur + cone_blur + slack.rounding @ self.copies
        return Bound.of(own[:, None], total, rounding[:, None], problem.shape[1] * weights[:, None])

    def _complementarity(self, u: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """``<U + mu I, L>`` with its rounding, and that rounding alone; both of shape (K,)."""
        # An infinite mu has a finite objective only at L = 0.
        priced = np.where(np.isinf(self.mu), 0, self.mu) * self.low_rank.trace(0, 1, 2)
        sizes = ((noise + ROUNDING * np.abs(u)) * np.abs(self.low_rank)).sum(axis=(1, 2))
        rounding = sizes + ROUNDING * priced
        return np.maximum(priced + (u * self.low_rank).sum(axis=(1, 2)), 0) + rounding, rounding

    def _misfits(self, u: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """Upper bounds (K,) on ``sum(e - 1 - log e)``, and as much of them as is rounding."""
        dual = self.problem.covariances + u / self.weights
        deviations = np.sqrt(np.abs(dual.diagonal(0, 1, 2)))[:, None]
        reach = ROUNDING * ((deviations @ np.abs(self.roots)) ** 2).sum(axis=(1, 2))
        errors = (noise / self.weights) ** 2 @ self.diagonal[:, :, None]
        reach += np.sqrt((self.diagonal[:, None] @ errors).ravel())
        offsets = self.roots.mT @ dual @ self.roots - np.eye(dual.shape[1])
        return np.array([*map(_misfit, offsets, reach)]), reach**2 / 2


def _misfit(offset: Floats, reach: float) -> float:
    """The most that ``sum(d - log(1 + d))`` is over the eigenvalues d of a matrix near `offset`."""
    distance = float(np.linalg.norm(offset)) + reach
    if distance < _NEAR:
        return distance**2 / (2 * (1 - distance))
    if not distance < np.inf:
        return np.inf
    ends = np.linalg.eigvalsh(offset) + np.array([[-reach], [reach]])
    return float((ends - np.log1p(ends)).max(axis=0).sum()) if ends.min() > -1 else np.inf


def _even_room(u: Floats, noise: Floats, mu: float) -> Floats:
    """One r for all p variables that makes ``U / mu + (1 + r) I`` semidefinite."""
    if np.linalg.norm(u) + np.linalg.norm(noise) < mu / 2:
        return np.zeros(len(u))
    least = scipy.linalg.eigvalsh(u, subset_by_index=(0, 0))[0]
    least -= _eigenvalue_error(u) + noise.sum(axis=1).max()
    return np.full(len(u), max(-least / mu - 1, 0.0))


def _local_room(u: Floats, noise: Floats, mu: float) -> Floats:
    """An r for each variable, which spares those that the negative part does not touch.

    A matrix lies below the diagonal of its absolute row sums.
    """
    values, vectors = np.linalg.eigh(u)
    negative = (vectors * np.maximum(-values - mu, 0)) @ vectors.T
    return np.asarray(((np.abs(negative) + noise).sum(axis=1) + _eigenvalue_error(u)) / mu)


def _eigenvalue_error(u: Floats) -> float:
    return float(ROUNDING * np.sqrt(len(u)) * np.linalg.norm(u))
