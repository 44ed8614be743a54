"""Proximal gradient steps on the profiled loss, with the step lengths of Barzilai and Borwein."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from jointgraph.core.types import Floats
from jointgraph.fast.latent.model import Model, Point

# A step must improve on the worst of so many earlier values.
_MEMORY = 8
_HALVINGS = 40
_FIRST_LENGTH, _LONGEST = 0.5, 1e6


def descend(model: Model, point: Point) -> Iterator[Point]:
    """The iterates from `point`, for as long as a step can be found.

    An entry's step is a length, one for each condition, over the curvature that ``-log det T`` has
    there.
    """
    lengths = np.full(model.weights.shape, _FIRST_LENGTH)
    values = deque([point.value], _MEMORY)
    size = model.problem.shape[1] * float(model.weights.sum())
    while True:
        unit = 1 / (np.sqrt(model.weights) * point.variances)
        unit_steps, ceiling = model.products(unit), max(values)
        for _ in range(_HALVINGS):
            steps = lengths * unit_steps
            v = point.x - steps * point.gradient
            x = model.prox(v, np.sqrt(lengths) * unit, steps)
            found = model.point(x, (v - x) / steps, point)
            if found is not None and found.value <= ceiling + 1e-13 * (size + abs(ceiling)):
                break
            lengths = lengths / 3
        else:
            return
        yield found
        lengths = _next_lengths(model, point, found, unit_steps, lengths)
        values.append(found.value)
        point = found


def _next_lengths(model: Model, old: Point, new: Point, steps: Floats, lengths: Floats) -> Floats:
    """The long secant length (K, 1) where the move is nearly an eigenvector, else the short one."""
    live = np.flatnonzero((new.x != old.x).any(axis=0))
    move, change = new.x[:, live] - old.x[:, live], new.gradient[:, live] - old.gradient[:, live]
    steps, copies = steps[:, live], model.copies[live, None]
    curvature = (move * change) @ copies
    with np.errstate(divide="ignore", invalid="ignore"):
        long = (move * move / steps) @ copies / curvature
        short = curvature / ((change * change * steps * (move != 0)) @ copies)
    chosen = np.where(short < 0.6 * long, short, long)
    return np.minimum(
        np.where(curvature > 0, chosen, 2 * lengths), np.minimum(10 * lengths, _LONGEST)
    )
