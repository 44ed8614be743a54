"""For models on which coordinate descent crawls: proximal points, by semismooth Newton.

With H the model's Hessian and t a long step, the proximal point of x0 is z = prox(x0 - t g(y)) at
a root of H (y - z). That equation is the gradient of a convex function of y, so Newton's method
with a line search finds it, even where H is singular. It needs only the proximal kernel, whose
Jacobian is taken by differences.
"""

import numpy as np

from jointgraph.core.types import Floats
from jointgraph.fast.kernels.edge import STEPS, shrink
from jointgraph.fast.kernels.elimination import solve_in_place
from jointgraph.fast.kernels.machine.calls import call_solver
from jointgraph.fast.kernels.model import (
    fusion_curvature,
    multiply,
    penalty_value,
    smooth_slope,
    standardizer,
)
from jointgraph.fast.kernels.structures import SOLVED, STALLED, UNBOUNDED, Model, Penalty, any_int
from jointgraph.fast.kernels.vectors import square
from jointgraph.fast.runtime.jit import leaf, step

_PROXIMAL_POINTS = 40
_NEWTON_STEPS = 40
_POLISHING_PASSES = 5


def follow_proximal_points(model: Model, penalty: Penalty, tol: float) -> tuple[int, float]:
    """Take ever longer proximal steps until a coordinate pass finds nothing left to do."""
    K, padded = model.x.shape
    size = len(model.gram)
    steps, start, move = np.empty((size, K)), np.empty((K, padded)), np.empty((K, padded))
    reach, last, idle = 1e3, np.inf, 0
    for _ in range(_PROXIMAL_POINTS):
        for a in range(size):
            most = 0.0
            for k in range(K):
                most, start[k, a] = max(most, model.factor[k] * model.gram[a, k, a]), model.x[k, a]
            for k in range(K):
                curvature = model.factor[k] * model.gram[a, k, a] if penalty.uneven else most
                curvature += min(most, model.coupled[a] * penalty.smoothness) * (
                    penalty.uneven != 0
                )
                steps[a, k] = reach / (curvature + 2.0 * model.ridge[a])
        found = proximal_point(model, penalty, steps, tol)
        for k in range(K):
            for a in range(padded):
                move[k, a] = model.x[k, a] - start[k, a] if a < len(steps) else 0.0
        if is_recession(model, penalty, move):
            return UNBOUNDED, last
        multiply(model.gram, model.x, model.product)
        passes = any_int(_POLISHING_PASSES)
        _, change = call_solver(penalty.descent, (model, penalty, tol, tol, passes))
        if change <= tol:
            return SOLVED, change
        idle = idle + 1 if change > 0.9 * last else 0
        if penalty.stop[0] or idle > 8:
            break
        reach, last = (min(30 * reach, 1e10) if found else reach / 10), min(last, change)
    return STALLED, last


@step
def proximal_point(model: Model, penalty: Penalty, steps: Floats, tol: float) -> bool:
    """Replace the model's x by its proximal point; leave it alone if that is not found."""
    K, padded = model.x.shape
    space = np.zeros((7, K, padded))
    y, v, z, miss, bent, direction = space[0], space[1], space[2], space[3], space[4], space[5]
    apply_hessian(model, penalty, model.x, bent)
    for k in range(K):
        for a in range(len(steps)):
            y[k, a] = model.x[k, a]
            v[k, a] = y[k, a] - steps[a, k] * (bent[k, a] + model.linear[k, a])
    for _ in range(_NEWTON_STEPS):
        error, progress = miss_along(model, penalty, steps, y, v, direction, bent, 0.0, space), 0.0
        for k in range(K):
            for a in range(len(steps)):
                progress = max(
                    progress, abs(z[k, a] - model.x[k, a]) * model.unit[a, k] / steps[a, k]
                )
        # An uneven error is measured more kindly, and could hide a rise of the objective.
        if error <= max((1e-3 if penalty.uneven else 0.1) * progress, 0.1 * tol):
            for k in range(K):
                for a in range(len(steps)):
                    model.x[k, a] = z[k, a]
            return True
        if penalty.stop[0] or not error < np.inf:
            break
        newton_direction(model, penalty, steps, v, z, miss, direction)
        apply_hessian(model, penalty, direction, bent)
        length = 1.0
        # The search's sums do not see a light condition, so a step that helps all is taken first.
        if not penalty.uneven or not (
            miss_along(model, penalty, steps, y, v, direction, bent, 1.0, space) < 0.9 * error
        ):
            length = line_search(model, penalty, steps, y, v, z, direction, bent)
        if length == 0:
            break
        for k in range(K):
            for a in range(len(steps)):
                y[k, a] += length * direction[k, a]
                v[k, a] -= length * steps[a, k] * bent[k, a]
    return False


@leaf
def apply_hessian(model: Model, penalty: Penalty, x: Floats, out: Floats) -> None:
    """``out = H x``, smooth penalties included; both have shape (K, M)."""
    multiply(model.gram, x, out)
    for k in range(len(x)):
        for a in range(len(model.gram)):
            out[k, a] *= model.factor[k]
            if penalty.smoothness + penalty.ridge > 0:
                out[k, a] += smooth_slope(model, penalty, x, k, a)


@leaf
def miss_along(
    model: Model,
    penalty: Penalty,
    steps: Floats,
    y: Floats,
    v: Floats,
    direction: Floats,
    bent: Floats,
    length: float,
    space: Floats,
) -> float:
    """The standardised size of H (y - z) after a move. It fills in z and y - z, in `space`."""
    z, miss, errors, error = space[2], space[3], space[6], 0.0
    prox_along(model, penalty, steps, v, bent, length, z)
    for k in range(len(y)):
        for a in range(len(steps)):
            miss[k, a] = y[k, a] + length * direction[k, a] - z[k, a]
    apply_hessian(model, penalty, miss, errors)
    for k in range(len(y)):
        for a in range(len(steps)):
            held = 1.0 + model.coupled[a] * penalty.smoothness / (
                model.factor[k] * model.gram[a, k, a]
            )
            error = max(
                error, abs(errors[k, a]) * model.unit[a, k] / (held if penalty.uneven else 1.0)
            )
    return error


@leaf
def prox_edge(model: Model, penalty: Penalty, a: int, steps: Floats) -> None:
    """The proximal map of edge a, on ``model.work[:K]``."""
    K = len(model.x)
    for k in range(K):
        model.work[K + k], model.work[STEPS * K + k] = model.lasso[a, k], steps[a, k]
    shrink(penalty, model.work, K, model.strength[a])


@leaf
def prox_along(
    model: Model, penalty: Penalty, steps: Floats, v: Floats, bent: Floats, length: float, z: Floats
) -> None:
    """``z = prox(v - length * steps * bent)``."""
    for a in range(len(steps)):
        for k in range(len(v)):
            model.work[k] = v[k, a] - length * steps[a, k] * bent[k, a]
        prox_edge(model, penalty, a, steps)
        for k in range(len(v)):
            z[k, a] = model.work[k]


@step
def prox_jacobians(model: Model, penalty: Penalty, steps: Floats, v: Floats, z: Floats) -> Floats:
    """`steps` times each edge's Jacobian at v, on z's support, of shape (m, K, K)."""
    K = len(v)
    jacobians = np.zeros((len(steps), K, K))
    for a in range(len(steps)):
        outer = inner = 0.0
        for k in range(K):
            outer, inner = max(outer, abs(v[k, a])), max(inner, abs(z[k, a]))
        for moved in range(K):
            if z[moved, a] == 0:
                continue
            if penalty.uneven:
                outer, inner = abs(v[moved, a]) + abs(z[moved, a]), abs(z[moved, a])
            for k in range(K):
                model.work[k] = v[k, a]
            # Away from zero, so that the difference stays on the same piece.
            model.work[moved] += np.sign(z[moved, a]) * max(
                1e-7 * np.sqrt(outer * inner), 1e-12 * outer
            )
            shift = model.work[moved] - v[moved, a]
            prox_edge(model, penalty, a, steps)
            for k in range(K):
                if z[k, a] != 0:
                    jacobians[a, k, moved] = steps[a, moved] * (model.work[k] - z[k, a]) / shift
    return jacobians


@step
def newton_direction(
    model: Model,
    penalty: Penalty,
    steps: Floats,
    v: Floats,
    z: Floats,
    miss: Floats,
    direction: Floats,
) -> None:
    """Solve ``(I + t J H) direction = -miss``, whose rows off z's support are trivial."""
    K, padded = z.shape
    jacobians, bent = prox_jacobians(model, penalty, steps, v, z), np.empty((K, padded))
    joint = penalty.smoothness > 0
    for a in range(len(steps)):
        joint |= model.strength[a] > 0
        for k in range(K):
            direction[k, a] = -miss[k, a] if z[k, a] == 0 else 0.0
    apply_hessian(model, penalty, direction, bent)
    support = np.empty((2, K * len(steps)), np.intp)
    width = K if joint else 1
    for first in range(0, K, width):
        n = 0
        for k in range(first, first + width):
            for a in range(len(steps)):
                support[0, n], support[1, n] = k, a
                n += z[k, a] != 0
        if n == 0:
            continue
        matrix, target = np.empty((n, n)), np.empty(n)
        for r in range(n):
            k, a = support[0, r], support[1, r]
            target[r] = -miss[k, a]
            for other in range(K):
                target[r] -= jacobians[a, k, other] * bent[other, a]
            for s in range(n):
                other, b = support[0, s], support[1, s]
                entry = jacobians[a, k, other] * model.factor[other] * model.gram[a, other, b]
                if a == b:
                    entry += 2.0 * model.ridge[a] * jacobians[a, k, other] + (r == s)
                    for via in range(K):
                        smooth = model.coupled[a] * fusion_curvature(model, penalty, a, via, other)
                        entry += jacobians[a, k, via] * smooth
                matrix[r, s] = entry * standardizer(model, a, k) / standardizer(model, b, other)
            target[r] *= standardizer(model, a, k)
        solve_in_place(matrix, target)
        for r in range(n):
            k, a = support[0, r], support[1, r]
            direction[k, a] = target[r] / standardizer(model, a, k)


@leaf
def line_search(
    model: Model,
    penalty: Penalty,
    steps: Floats,
    y: Floats,
    v: Floats,
    z: Floats,
    direction: Floats,
    bent: Floats,
) -> float:
    """Bisect for a length at which the convex function's slope has nearly vanished."""
    low, high, length, initial = 0.0, 1.0, 0.0, 0.0
    for trial in range(50):
        prox_along(model, penalty, steps, v, bent, length, z)
        slope = 0.0
        for k in range(len(y)):
            for a in range(len(steps)):
                slope += bent[k, a] * (y[k, a] + length * direction[k, a] - z[k, a])
        if trial == 0:
            if not slope < 0:
                return 0.0
            initial, length = -slope, 1.0
        elif abs(slope) <= 0.1 * initial or (trial == 1 and slope < 0):
            return length
        else:
            low, high = (length, high) if slope < 0 else (low, length)
            length = (low + high) / 2
    return low


@step
def is_recession(model: Model, penalty: Penalty, move: Floats) -> bool:
    """Whether the objective falls without end along `move`: no curvature, and a net descent."""
    bent = np.empty(move.shape)
    multiply(model.gram, move, bent)
    # A condition with curvature along the move cannot follow it, however light it is.
    for k in range(len(move)):
        curvature = length = 0.0
        for a in range(len(model.gram)):
            curvature += move[k, a] * bent[k, a]
            length += model.gram[a, k, a] * square(move[k, a])
        for a in range(len(model.gram) if curvature > 1e-14 * length else 0):
            move[k, a] = 0.0
    stiffness = length = slope = size = 0.0
    for k in range(len(move)):
        for a in range(len(model.gram)):
            own = model.factor[k] * model.gram[a, k, a] * square(move[k, a])
            stiffness += own if penalty.power > 1 and model.lasso[a, k] > 0 else 0.0
            stiffness += move[k, a] * smooth_slope(model, penalty, move, k, a)
            length += own
            slope += model.linear[k, a] * move[k, a]
            size += abs(model.linear[k, a] * move[k, a])
    if stiffness > 1e-14 * length:
        return False
    return slope + penalty_value(model, penalty, move, False) < -1e-7 * size
