"""Plant regressions, whose two coefficients for a pair must agree on its one covariance.

With B the coefficients and G a subgradient, stationarity asks for ``(I - B) S = c I + G / w``, and
S is symmetric only if B and G commute. So the variables sit on rings, where an entry depends only
on the distance around the ring: such circulant matrices all commute.
"""

from typing import NamedTuple

import numpy as np
from numpy.linalg import eigvalsh, inv

from jointgraph.core.errors import InputError
from jointgraph.core.losses import Cholesky, Neighborhood, Scio
from jointgraph.core.penalties.couplings import Cooperative, FusedRidge
from jointgraph.core.penalties.sparsity import AdaptiveLasso
from jointgraph.core.problem import Problem
from jointgraph.core.types import Bools, Floats, Ints
from jointgraph.verify.planting.controls import Controls
from jointgraph.verify.planting.edges import (
    coupling_subgradient,
    edge_vectors,
    ridge_gradient,
    signs,
)

# The fewest variables on a ring. Each ring has its own size, distances and values.
_RING = 12
# The share of the identity, in any direction, that SCIO's subgradient may take away.
_ROOM = 0.95


class Plant(NamedTuple):
    """Covariances, the answer to them, and the adaptive lasso's pilot, each of shape (K, p, p)."""

    covariances: Floats
    coef: Floats
    pilot: Floats


def plant(rng: np.random.Generator, template: Problem, controls: Controls) -> Plant:
    """Plant an answer for the loss, penalty, weights and sample sizes of `template`."""
    if template.blend == 0 and np.ptp(template.weights) > 0:
        raise InputError("planting with blend 0 needs equal weights")
    p = template.shape[1]
    degree = p if controls.degree >= p - 1 else controls.degree
    least = max(_RING, 4 * round(degree))
    whole = Plant(np.zeros(template.shape), np.zeros(template.shape), np.ones(template.shape))
    order, start, n_edges = rng.permutation(p), 0, 0
    while start < p:
        size = p - start if p - start < 3 * least else int(rng.integers(least, 2 * least))
        # Sorted, so that a ring's lower triangle is the whole's.
        members, start = np.sort(order[start : start + size]), start + size
        n_distances = round((degree * start / 2 - n_edges) / size)
        n_distances = min(max(n_distances, 0), size // 2)
        n_edges += n_distances * size
        ring = _Ring(rng, template, members, n_distances, controls)
        for matrices, block in zip(whole, ring.planted(), strict=True):
            matrices[:, members[:, None], members] = block
    return whole


class _Ring:
    """m variables, with an edge vector and a subgradient for each of some distances.

    The first `n_edges` distances are edges. As many more, if there is room, are decoys: zero, with
    the shrunk subgradient of an edge.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        template: Problem,
        members: Ints,
        n_edges: int,
        controls: Controls,
    ) -> None:
        self.rng, self.template, self.members, self.n_edges = rng, template, members, n_edges
        m, margin = len(members), controls.margin
        places, mirror = rng.permutation(m), rng.choice([-1.0, 1.0], m)
        apart = np.abs(places[:, None] - places)
        distances = np.arange(1, m // 2 + 1)

        # If every edge joins an odd place to an even one, the two kinds can have reciprocal units.
        # That makes the answer asymmetric, and leaves the subgradient of a norm as it is.
        has_squares = template.ridge > 0 or isinstance(template.coupling, FusedRidge)
        is_norm = template.power == 1 and not has_squares
        self.units = np.ones(m)
        if isinstance(template.loss, Neighborhood) and is_norm and m % 2 == 0 and m > 4 * n_edges:
            distances, self.units = distances[::2], np.where(places % 2, 1.25, 0.8)

        chosen = rng.permutation(distances)[: 2 * n_edges]
        self.chosen, self.distances = chosen, np.minimum(apart, m - apart)
        self.mirror = np.outer(mirror, mirror)
        values = self._values(len(chosen))
        self.pilot, self.lasso = np.ones(values.shape), template.thresholds[0, 0, 0]
        if isinstance(template.sparsity, AdaptiveLasso):
            self.pilot = rng.uniform(0.8, 2.0, values.shape)
            self.lasso = self.lasso / self.pilot**template.sparsity.exponent
        self.kinks = template.coupling_strengths * coupling_subgradient(
            rng, template, values, margin
        )
        if template.power == 1:
            self.kinks += self.lasso * signs(rng, values, margin)
        self.kinks[:, n_edges:] *= 1 - margin
        values[:, n_edges:] = 0
        if template.blend == 0:
            values[:], self.kinks[:] = values[0], self.kinks[0]
        self.values = values * self._reach(values, controls.condition_number)

    def planted(self) -> Plant:
        """The ring's blocks, of shape (K, m, m)."""
        loss = self.template.loss
        if isinstance(loss, Scio):
            covariances, coef = self._scio()
        elif isinstance(loss, Cholesky):
            covariances, coef = self._cholesky(loss)
        else:
            covariances, coef = self._neighborhood()
        pilot = 1 + self.mirror * self._circulant(self.pilot - 1)
        return Plant((covariances + covariances.mT) / 2, coef, pilot)

    def _circulant(self, vectors: Floats) -> Floats:
        """Matrices (K, m, m) from a vector for each chosen distance, with mirrored variables."""
        by_distance = np.zeros((len(vectors), len(self.members)))
        by_distance[:, self.chosen] = vectors
        return by_distance[:, self.distances] * self.mirror

    def _values(self, count: int) -> Floats:
        """Edge vectors (K, count), with zeros only where the penalty can hold one."""
        template, K = self.template, self.template.shape[0]
        values = edge_vectors(self.rng, K, count)
        holds: Bools = np.full(count, template.power == 1 and template.thresholds.any())
        if isinstance(template.coupling, Cooperative):
            holds = values.min(axis=0) * values.max(axis=0) >= 0
        if template.blend == 0:
            holds[:] = False
        return np.where((values == 0) & ~holds, self.rng.uniform(0.3, 0.5, values.shape), values)

    def _reach(self, values: Floats, condition_number: float) -> float:
        """The factor of `values` at which the worst I - B, or SCIO's I + B, is so conditioned."""
        sign = -1 if isinstance(self.template.loss, Scio) else 1
        low, high = eigvalsh(sign * self._circulant(values))[:, [0, -1]].T
        return float((condition_number - 1) / ((condition_number * high - low).max() or 1))

    def _matrices(self) -> tuple[Floats, Floats]:
        """B and G / w, of shape (K, m, m)."""
        x, power = self.values, self.template.power
        pulls = self.kinks + ridge_gradient(self.template, x)
        if power > 1:
            pulls += self.lasso * power * np.abs(x) ** (power - 1) * np.sign(x)
        pulls /= self.template.weights[:, None]
        return self._circulant(x), self._circulant(pulls)

    def _neighborhood(self) -> tuple[Floats, Floats]:
        blend, sizes = self.template.blend, self.template.data.n_samples
        identity = np.eye(len(self.members))
        while True:
            coef, pulls = self._matrices()
            inverses = inv(identity - coef)
            # Enough that, were there no edge, even the unblended matrices would stay above c / 2.
            needed = 2 * np.abs(eigvalsh(pulls)).max() * (2 / (blend or 1) - 1)
            c = max(1 / inverses.diagonal(0, 1, 2).mean(), needed)
            seen = inverses @ (c * identity + pulls)
            if blend == 0:
                shares = self.rng.uniform(0.5, 1.5, len(sizes))
                own = seen * (shares / np.average(shares, weights=sizes))[:, None, None]
            else:
                own = (seen - (1 - blend) * np.average(seen, axis=0, weights=sizes)) / blend
            if blend in (0, 1) or eigvalsh(own).min() > c / 10:
                return own * np.outer(self.units, self.units), coef * np.outer(
                    self.units, 1 / self.units
                )
            # Blending leaves the conditions only so far apart.
            self.values *= 0.8

    def _cholesky(self, loss: Cholesky) -> tuple[Floats, Floats]:
        """With L = I - B, stationarity fixes L S below its diagonal, and so L S L' there too."""
        assert loss.variances is not None
        coef, pulls = np.tril(self._matrices(), -1)
        identity = np.eye(len(self.members))
        below = np.tril(loss.variances[self.members, None] * pulls @ (identity - coef).mT, -1)
        noise = below + below.mT
        noise += max(1, -2 * eigvalsh(noise).min()) * identity
        mixing = inv(identity - coef)
        return mixing @ noise @ mixing.mT, coef

    def _scio(self) -> tuple[Floats, Floats]:
        """``T S = I - G / w``. No choice of units makes room for a larger G, so decoys give way."""
        identity = np.eye(len(self.members))
        for kept in range(len(self.chosen), self.n_edges - 1, -1):
            self.kinks[:, kept:] = 0
            coef, pulls = self._matrices()
            if eigvalsh(pulls).max() < _ROOM:
                return inv(identity + coef) @ (identity - pulls), identity + coef
        raise InputError(
            "SCIO's penalty is too strong to plant so many edges with definite covariances; "
            "lower the lambdas or the degree"
        )
