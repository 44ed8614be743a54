"""The penalty's side of a duality gap. Arrays have shape (K, m), one column an edge.

For a dual point with penalty part u, the gap is a sum of terms that are never negative: the loss's
misfit, and the penalty's *slack* ``P(x) - u'x + P*(u)``. No two large values are subtracted.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jointgraph.certificate.judgement import ROUNDING
from jointgraph.certificate.steps import Step
from jointgraph.core.penalties.edges import EdgePenalty, weigh
from jointgraph.core.types import Bools, Floats

_GAUGE_STEPS = 100
# The entries that one call of a norm is given, where several points could share it.
_BATCH = 2**14


class Slack(NamedTuple):
    """Each edge's slack (m,), and the parts (K, m) that one condition, or rounding, causes."""

    total: Floats
    own: Floats
    rounding: Floats


def slack_of_step(penalty: EdgePenalty, x: Floats, step: Step) -> Slack:
    """The slack at the subgradient that a proximal step found."""
    return _slack(penalty, x, step.point, step.subgradient, step.noise)


def slack_of_feasible(penalty: EdgePenalty, x: Floats, u: Floats, noise: Floats) -> Slack:
    """The slack at a `u`, known to within `noise`, whose `gauges` are 1."""
    if penalty.power == 1:
        return _slack(penalty, x, np.zeros(x.shape), u, noise)
    # The group norm takes what the bridge cannot, and then as much as it can in the direction of x.
    bare, norm = penalty.lasso == 0, np.linalg.norm(x, axis=0)
    room = np.sqrt(np.maximum(penalty.strength**2 - (bare * u**2).sum(axis=0), 0))
    direction = np.where(bare | np.isinf(penalty.lasso), 0, np.where(norm > 0, x, u))
    length = np.linalg.norm(direction, axis=0)
    room = np.where(norm > 0, room, np.minimum(room, length))
    taken = np.where(bare, u, weigh(room, direction / np.where(length > 0, length, 1)))
    rest = np.where(bare, 0, np.abs(u - taken) + noise)
    with np.errstate(divide="ignore"):
        best = (rest / (penalty.power * penalty.lasso)) ** (1 / (penalty.power - 1))
    conjugate = (1 - 1 / penalty.power) * np.where(rest > 0, rest * best, 0)
    sizes = weigh(penalty.lasso, np.abs(x) ** penalty.power)
    rounding = ROUNDING * (sizes + conjugate + np.abs(u * x)) + noise * np.abs(x)
    own = np.maximum(sizes - (u - taken) * x + conjugate, 0) + rounding
    shared = np.maximum(weigh(penalty.strength, norm) - (taken * x).sum(axis=0), 0)
    return Slack(own.sum(axis=0) + shared, own, rounding)


def _slack(penalty: EdgePenalty, x: Floats, z: Floats, u: Floats, noise: Floats) -> Slack:
    """``P(x) - P(z) - u'(x - z)``, for a subgradient u at z.

    A condition's own part is what moving it alone from x to z would save.
    """
    sizes, smaller, move = penalty.separable(x), penalty.separable(z), x - z
    own = sizes - smaller - u * move
    rounding = ROUNDING * (sizes + smaller + np.abs(u * x)) + noise * np.abs(move)
    total = (own + rounding).sum(axis=0)
    if penalty.coupling is not None and penalty.has_norm:
        norms = weigh(penalty.strength, _norms_between(penalty, x, z))
        total += (1 + ROUNDING) * norms[-2] - norms[-1]
        own += (1 - ROUNDING) * norms[-2] - norms[:-2]
    return Slack(np.maximum(total, 0), np.maximum(own, 0) + rounding, rounding)


def _norms_between(penalty: EdgePenalty, x: Floats, z: Floats) -> Floats:
    """The norms, (K + 2, m), with each condition alone moved from x to z, with none, and all."""
    K, m = x.shape
    moved = np.eye(K, K + 2, dtype=bool)[:, :, None]
    moved[:, -1] = True
    norms, count = np.empty((K + 2, m)), max(1, _BATCH // max(x.size, 1))
    for first in range(0, K + 2, count):
        points = np.where(moved[:, first : first + count], z[:, None], x[:, None])
        norms[first : first + count] = penalty.norm(points.reshape(K, -1)).reshape(points.shape[1:])
    return norms


def gauges(penalty: EdgePenalty, u: Floats, step: Floats) -> Floats:
    """The least t >= 1 that makes u / t dual feasible: one an edge if a norm couples it.

    This is Newton's method on the distance from u to t times the subdifferential at zero. `step`
    only puts the conditions on one scale.
    """
    if penalty.power > 1:
        penalty = replace(penalty, lasso=np.where(penalty.lasso > 0, np.inf, 0.0), power=1.0)
    if not penalty.has_norm:
        with np.errstate(divide="ignore"):
            return np.fmax(np.abs(u) / penalty.lasso, 1)
    if not penalty.takes_uneven_steps or (step <= 4 * step.min(axis=0)).all():
        step = step.min(axis=0)
    t, edges = np.ones(u.shape[1]), np.arange(u.shape[1])
    for _ in range(_GAUGE_STEPS):
        part, length = penalty.take(edges), step.take(edges, axis=-1)
        pull = u.take(edges, axis=1)
        excess = part.prox(length * pull, length * t[edges])
        # A long step would hide the excess of a condition with a short one, so look in both units.
        outside = ~(_is_rounding(excess, length * pull) & _is_rounding(excess / length, pull))
        with np.errstate(divide="ignore", invalid="ignore"):
            rise = (excess**2 / length).sum(axis=0) / part.value(excess)
        t[edges[outside]] += np.maximum(rise, ROUNDING * t[edges])[outside]
        edges = edges[outside & np.isfinite(t[edges])]
        if len(edges) == 0:
            break
    t[edges] = np.inf
    return np.broadcast_to(np.where(np.isnan(t), np.inf, t), u.shape)


def _is_rounding(excess: Floats, whole: Floats) -> Bools:
    return np.abs(excess).max(axis=0) <= ROUNDING * np.abs(whole).max(axis=0)


def widened(u: Floats, noise: Floats) -> Floats:
    """`u` moved away from zero by its `noise`, so that rounding cannot make it seem feasible."""
    return u + np.copysign(noise, u)


def with_reach(misfit: Floats | float, reach: Floats | float) -> Floats:
    """A misfit, which is half a squared distance, once that distance has grown by `reach`."""
    return (np.sqrt(np.maximum(misfit, 0)) + reach / np.sqrt(2)) ** 2
