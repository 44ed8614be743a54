"""Proximal gradient steps on the profiled loss, with the step lengths of Barzilai and Borwein."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from jointgraph.core.types import Floats
from jointgraph.fast.latent.model import Model, Point

# A step must improve on the worst of so many earlier values.
_MEMORY = 8
_TRIALS, _ROUNDING = 30, 1e-13
_FIRST_LENGTH, _LONGEST = 0.5, 1e6
# The squared cosine between a move and its change of gradient, from which the long length is used.
_ALIGNED = 0.8


def descend(model: Model, point: Point) -> Iterator[Point]:
    """The iterates from `point`, for as long as a step can be found.

    An entry's step is a length, one for each condition, over the curvature that ``-log det T`` has
    there.
    """
    lengths = np.full(model.weights.shape, _FIRST_LENGTH)
    values = deque([point.value], _MEMORY)
    size = model.problem.shape[1] * float(model.weights.sum())
    while True:
        live, unit = point.live, 1 / (np.sqrt(model.weights) * point.variances)
        x, gradient = point.x.take(live, axis=1), point.gradient.take(live, axis=1)
        steps, ceiling = model.products(unit, live), max(values)
        for _ in range(_TRIALS):
            moved = model.prox(x - lengths * steps * gradient, np.sqrt(lengths) * unit, live)
            whole = np.zeros(point.x.shape)
            whole[:, live] = moved
            found = model.point(whole, point)
            if found is not None and found.value <= ceiling + _ROUNDING * (size + abs(ceiling)):
                break
            lengths = lengths / 3
        else:
            return
        yield found
        change = found.gradient.take(live, axis=1) - gradient
        secant = _secant_lengths(moved - x, change, steps, model.copies[live, None])
        lengths = np.fmin(secant, np.minimum(10 * lengths, _LONGEST))
        values.append(found.value)
        point = found


def _secant_lengths(move: Floats, change: Floats, steps: Floats, copies: Floats) -> Floats:
    """The long length (K, 1) where the move is nearly an eigenvector, and else the short one."""
    curvature = (move * change) @ copies
    with np.errstate(divide="ignore", invalid="ignore"):
        long = (move * move / steps) @ copies / curvature
        short = curvature / ((change * change * steps * (move != 0)) @ copies)
    return np.where(curvature > 0, np.where(short < _ALIGNED * long, short, long), np.inf)
