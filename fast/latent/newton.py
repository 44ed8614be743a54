"""Proximal Newton steps on the profiled loss, with the curvature that it has without L.

The low-rank part only flattens the loss. A factor for each condition, taken from the last step's
secant, makes up for that.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from jointgraph.core.types import Floats
from jointgraph.fast.latent.curvature import Curvature
from jointgraph.fast.latent.model import Model, Point

# A step must improve on the worst of so many earlier values, up to this share of rounding.
_MEMORY, _ROUNDING = 5, 1e-13
_TRIALS, _FLATTEST = 20, 1e4
# The most gradient steps on one quadratic model, and the share of its residual that they may leave.
_STEPS, _FORCING = 15, 0.2
# The squared cosine between a move and its change of gradient, from which the long length is used.
_ALIGNED = 0.8


def descend(model: Model, point: Point) -> Iterator[Point]:
    """The iterates from `point`, for as long as a step can be found."""
    flatness, lengths = np.ones(model.weights.shape), np.full(model.weights.shape, 0.5)
    values = deque([point.value], _MEMORY)
    size = model.problem.shape[1] * float(model.weights.sum())
    while True:
        quadratic, ceiling = _Quadratic(model, point), max(values)
        for _ in range(_TRIALS):
            x, bend, lengths = quadratic.minimize(flatness, lengths)
            whole = np.zeros(point.x.shape)
            whole[:, point.live] = x
            found = model.point(whole, point)
            if found is not None and found.value <= ceiling + _ROUNDING * (size + abs(ceiling)):
                break
            flatness = flatness / 3
        else:
            return
        yield found
        change = found.gradient.take(point.live, axis=1) - quadratic.gradient
        modelled, true = (quadratic.inner(x - quadratic.x, part) for part in (bend, change))
        secant = np.divide(modelled, true, out=np.full(true.shape, np.inf), where=true > 0)
        flatness = np.clip(secant, flatness / 10, np.minimum(4 * flatness, _FLATTEST))
        values.append(found.value)
        point = found


class _Quadratic:
    """The model about a point, on its m live edges."""

    def __init__(self, model: Model, point: Point) -> None:
        self.model, self.live, live = model, point.live, point.live
        self.x, self.gradient = point.x.take(live, axis=1), point.gradient.take(live, axis=1)
        self.curvature = Curvature(point.inverses, model.rows[live], model.columns[live])
        variances = np.array([inverse.diagonal() for inverse in point.inverses])
        self.reach = 1 / (np.sqrt(model.weights) * variances)
        self.steps, self.copies = model.products(self.reach, live), model.copies[live, None]

    def inner(self, first: Floats, second: Floats) -> Floats:
        """Each condition's inner product (K, 1), over both triangles."""
        return (first * second) @ self.copies

    def minimize(self, flatness: Floats, lengths: Floats) -> tuple[Floats, Floats, Floats]:
        """Proximal gradient steps of Barzilai and Borwein, at the curvature over `flatness`.

        Returns the best x, the curvature times its move, and the `lengths` (K, 1) to go on with.
        """
        weights, x, bend = self.model.weights, self.x, np.zeros(self.x.shape)
        best, least, enough = (x, bend), np.inf, 0.0
        for _ in range(_STEPS):
            steps = lengths * flatness * self.steps
            v = x - steps * (self.gradient + bend / flatness)
            move = self.model.prox(v, np.sqrt(lengths * flatness) * self.reach, self.live)
            x, move = move, move - x
            change = weights * self.curvature.times(move)
            bend = bend + change
            # The model's gradient plus the penalty's subgradient, before the step and after it.
            before, after = (
                float((self.inner(miss, miss * self.steps) / weights).sum())
                for miss in (move / steps, move / steps - change / flatness)
            )
            enough, lengths = enough or _FORCING**2 * before, self._lengths(move, change, lengths)
            if after < least:
                best, least = (x, bend), after
            if after <= enough:
                break
        return *best, lengths

    def _lengths(self, move: Floats, change: Floats, last: Floats) -> Floats:
        """The long secant length where the move is nearly an eigenvector, else the short one."""
        curvature = self.inner(move, change)
        with np.errstate(divide="ignore", invalid="ignore"):
            long = self.inner(move, move / self.steps) / curvature
            short = curvature / self.inner(change * (move != 0), change * self.steps)
        return np.where(curvature > 0, np.where(short < _ALIGNED * long, short, long), last)
