"""Douglas-Rachford splitting, for problems too flat or too ill-conditioned for Newton steps.

The precision P, the sparse part T and the low-rank part L each take their own proximal step, and
are then projected on ``P = T - L``. The state holds all three, each in units in which its step is
one, and Anderson's method extrapolates it.
"""

from collections.abc import Iterator

import numpy as np

from jointgraph.certificate.existence import too_weak
from jointgraph.core.errors import UnboundedProblemError
from jointgraph.core.types import Floats
from jointgraph.fast.latent.model import Model, Point

_SIGNS = np.array([1.0, -1.0, 1.0])[:, None, None]
# Steps between two changes of units, at first; and between two evaluations of the sparse part.
_FIRST_ROUND, _STRIDE = 30, 5
_DEPTH, _HISTORY_ENTRIES = 30, 2**24
# T and L step this share of the length that would balance them, and at most so much further than P.
_CAUTION, _LONGEST = 0.3, 1e4
# An extrapolation is undone if the squared change grows by more than this factor.
_GROWTH = 4.0


def split(model: Model, point: Point) -> Iterator[Point]:
    """Iterates from `point`, without end. Where T is not definite, the last one is repeated."""
    hidden = model.pack(point.low_rank)
    parts, u, length = np.array([point.x - hidden, point.x, hidden]), -point.gradient, _FIRST_ROUND
    while True:
        splitting = _Splitting(model, parts)
        state = splitting.state_at(parts, u)
        mixer = _Mixer(state.size)
        for step in range(1, length + 1):
            parts, u, change = splitting.step(state)
            state = mixer.next(state, change)
            if step % _STRIDE == 0:
                point = model.point(parts[1]) or point
                yield point
        _require_no_ray(model, parts)
        length += _STRIDE * (length // (3 * _STRIDE))


class _Splitting:
    """The iteration, in units that balance each of the `parts` (3, K, m) with its dual."""

    def __init__(self, model: Model, parts: Floats) -> None:
        self.model, self.is_free = model, model.prices < np.inf
        precision, diagonal = model.unpack(parts[0]), model.places.diagonal()
        # The dual of P is its inverse, and that of L has mu / w all along its diagonal.
        own = np.sqrt(np.abs(parts[0][:, diagonal] / np.linalg.inv(precision).diagonal(0, 1, 2)))
        prices = np.where(self.is_free, model.prices, 0)[:, None]
        cheap = np.sqrt((parts[0] + parts[2])[:, diagonal] / model.prices[:, None]) / own
        longer = own * np.clip(_CAUTION * cheap, 1, _LONGEST)
        self.reach = longer / np.sqrt(model.weights)
        self.steps = model.products(self.reach)
        self.lengths = np.array([model.products(reach) for reach in (own, longer, longer)])
        self.roots = np.sqrt(self.lengths)
        self.linear = np.array([model.samples, prices * (model.rows == model.columns)])
        self.metric = np.sqrt(model.copies) / self.roots

    def state_at(self, parts: Floats, u: Floats) -> Floats:
        """The state (3, K, m) whose proximal points are `parts`, if they and u are optimal."""
        return self.metric * (parts - _SIGNS * self.lengths * u / self.model.weights)

    def step(self, state: Floats) -> tuple[Floats, Floats, Floats]:
        """The proximal points (3, K, m), the penalty's subgradient, and the state's change."""
        model, z, roots = self.model, state / self.metric, self.roots[::2]
        values, vectors = np.linalg.eigh(model.unpack(z[::2] / roots - roots * self.linear))
        larger = (np.abs(values[0]) + np.sqrt(values[0] ** 2 + 4)) / 2
        values[0] = np.where(values[0] > 0, larger, 1 / larger)
        values[1] = np.maximum(values[1], 0) * self.is_free[:, None]
        precision, hidden = map(model.pack, (vectors * values[:, :, None]) @ vectors.mT)
        sparse = model.prox(z[1], self.reach)
        parts = np.array([roots[0] * precision, sparse, roots[1] * hidden])
        excess = (_SIGNS * (2 * parts - z)).sum(axis=0) / self.lengths.sum(axis=0)
        change = self.metric * (parts - z - _SIGNS * self.lengths * excess)
        return parts, (z[1] - sparse) / self.steps, change


class _Mixer:
    """Anderson's extrapolation, undone whenever it lengthens the step."""

    def __init__(self, size: int) -> None:
        depth = int(np.clip(_HISTORY_ENTRIES // size, 3, _DEPTH))
        self.changes, self.results = np.empty((2, depth, size))
        self.gram, self.count = np.empty((depth, depth)), 0
        self.last: tuple[Floats, Floats, float] | None = None

    def next(self, state: Floats, change: Floats) -> Floats:
        """The state to step from, after a step that moved `state` by `change`."""
        result, change = (state + change).ravel(), change.ravel()
        size, last = float(change @ change), self.last
        if last is not None and self.count and not size <= _GROWTH * last[2]:
            self.count, self.last = 0, None
            return last[0].reshape(state.shape)
        self.last = result, change, size
        if last is None or size == 0:
            return result.reshape(state.shape)
        slot, self.count = self.count % len(self.gram), self.count + 1
        used = min(self.count, len(self.gram))
        self.results[slot], self.changes[slot] = result - last[0], change - last[1]
        self.gram[slot, :used] = self.gram[:used, slot] = self.changes[:used] @ self.changes[slot]
        gram = self.gram[:used, :used]
        damped = gram + np.diag(1e-10 * gram.diagonal() + 1e-10 * size)
        shares = np.linalg.solve(damped, self.changes[:used] @ change)
        return np.asarray(result - shares @ self.results[:used]).reshape(state.shape)


def _require_no_ray(model: Model, parts: Floats) -> None:
    """Raise if the objective falls for ever along the multiples of P and L, both semidefinite."""
    precision, _, hidden = parts
    prices = np.where(model.prices < np.inf, model.prices, 0)
    terms = model.weights * model.samples * precision
    traces = model.weights[:, 0] * prices * (hidden @ (2 - model.copies))
    slopes = terms @ model.copies + traces
    if slopes.sum() + model.penalty_of(precision + hidden) < -1e-9 * np.abs(terms).sum():
        raise UnboundedProblemError(f"{too_weak(model.problem, int(slopes.argmin()))} or mu")
