"""One column of dual block ascent on the log-determinant loss.

With t the column's off-diagonal part and d its diagonal entry, the subproblem is to minimise

    sum_k w_k [t_k' W_k t_k / (2 d_k) + s_k' t_k + (s_kjj d_k - log d_k) / 2] + penalty(t),

which is jointly convex.
"""

import math
from typing import NamedTuple

import numpy as np

from jointgraph.core.types import Floats
from jointgraph.fast.kernels.descent import (
    coordinate_pass,
    extrapolate,
    minimize,
    new_trail,
    patience,
)
from jointgraph.fast.kernels.machine.calls import call_solver
from jointgraph.fast.kernels.model import fetch_row, multiply, new_model, penalty_value
from jointgraph.fast.kernels.structures import (
    SOLVED,
    STALLED,
    UNBOUNDED,
    Model,
    Penalty,
    Source,
    Units,
    WorkingSet,
    any_int,
)
from jointgraph.fast.kernels.vectors import dot, square
from jointgraph.fast.runtime.jit import leaf, step

# A diagonal entry this far above 1 / s_jj means that W is no longer positive definite.
_BLOWN_UP = 1e12
_PASSES, _NEWTON_STEPS = 150, 80


class Block(NamedTuple):
    """A log-determinant problem on p variables, and the diagonal of its answer so far."""

    covariances: Floats  # (K, p, p); the diagonal is not read
    variances: Floats  # (p, K): the diagonal, with a lasso on it folded in
    weights: Floats  # (K,)
    units: Units
    sparse_diagonal: bool  # a sparsity penalty on the diagonal that could not be folded in
    coupled_diagonal: bool
    diagonal: Floats  # (p, K): the precision's diagonal


@leaf
def quadratic_form(model: Model, k: int) -> float:
    """``t_k' W_k t_k``."""
    return dot(model.x[k], model.product[k])


@leaf
def fit_diagonal(block: Block, j: int, model: Model) -> bool:
    """Minimise over an unpenalised d, in closed form; False if W has lost definiteness."""
    for k in range(len(block.weights)):
        variance, q = block.variances[j, k], quadratic_form(model, k)
        # Updates leave their rounding in the product, so a vanished t can give a q just below 0.
        if not -1e-14 < variance * q < _BLOWN_UP * _BLOWN_UP:
            return False
        block.diagonal[j, k] = (1.0 + math.sqrt(1.0 + 4.0 * variance * q)) / (2.0 * variance)
        model.factor[k] = block.weights[k] / block.diagonal[j, k]
    return True


@leaf
def room(block: Block, j: int) -> float:
    """The least share of a variance that the other variables leave unexplained.

    An error in W well below it cannot cost positive definiteness.
    """
    least = 1.0
    for k in range(len(block.weights)):
        least = min(least, 1.0 / (block.diagonal[j, k] * block.variances[j, k]))
    return least


@leaf
def accuracy(block: Block, j: int, tol: float) -> float:
    """The accuracy asked of column j."""
    return min(tol, 0.01 * room(block, j))


@step
def solve_column(
    block: Block,
    j: int,
    penalty: Penalty,
    active: WorkingSet,
    size: int,
    source: Source,
    tol: float,
) -> tuple[int, float, int, Model]:
    """Alternate a coordinate pass over t with the best d, and then try the penalty's other solvers.

    Returns a status, how far from optimal the column was found, the passes and the solved model.
    """
    K = len(block.weights)
    model = new_model(active, size, penalty, j, block.units)
    for k in range(K):
        model.factor[k] = block.weights[k] / block.diagonal[j, k]
        for a in range(size):
            i = active.members[a]
            model.linear[k, a] = block.weights[k] * block.covariances[k, j, i]
            model.diagonal[a, k], model.loaded[a, k] = block.variances[i, k], False
    # Apart from this loop, the one above waits for all its scattered entries at once.
    for k in range(K):
        for a in range(size):
            if model.x[k, a] != 0:
                fetch_row(model, source, a, k)
    multiply(model.gram, model.x, model.product)
    found, passes = 0.0, 0
    if not (block.sparse_diagonal or block.coupled_diagonal):
        trail = new_trail(model)
        for passes in range(patience(model) if penalty.uneven else _PASSES):
            change = coordinate_pass(model, penalty, source, passes)
            found = change if passes == 0 else found
            solved = change <= accuracy(block, j, tol)
            if not solved:
                extrapolate(model, penalty, trail, passes)
            if not fit_diagonal(block, j, model):
                return UNBOUNDED, found, passes + 1, model
            if solved:
                return SOLVED, found, passes + 1, model
    if penalty.column:
        for k in range(K):
            for a in range(size):
                fetch_row(model, source, a, k)
        status, first_step = call_solver(penalty.column, (block, j, penalty, active, model, tol))
        return status, max(found, first_step), 3 * _PASSES, model
    return STALLED, found, 3 * _PASSES, model


def newton_column(
    block: Block, j: int, penalty: Penalty, active: WorkingSet, column: Model, tol: float
) -> tuple[int, float]:
    """Proximal Newton on t and d together, d being one more edge with its own penalty."""
    joint = with_diagonal(block, j, penalty, active, len(column.gram))
    status, found = STALLED, 0.0
    for steps in range(_NEWTON_STEPS):
        expand_column(block, j, column, joint)
        before, goal = penalty_value(joint, penalty, joint.x, True), accuracy(block, j, tol)
        change = coordinate_pass(joint, penalty, None, any_int(0))
        found = change if steps == 0 else found
        outcome, reached = minimize(joint, penalty, max(0.1 * goal, 1e-15), 0.0)
        if outcome != SOLVED and not penalty.newton:
            break
        penalty_change = penalty_value(joint, penalty, joint.x, True) - before
        missed = damped_step(block, j, column, joint, penalty_change)
        if not room(block, j) * _BLOWN_UP > 1 or not missed < np.inf:
            return UNBOUNDED, found
        if missed <= max(goal, reached) or penalty.stop[0]:
            status = SOLVED
            break
    if not (block.sparse_diagonal or block.coupled_diagonal or fit_diagonal(block, j, column)):
        return UNBOUNDED, found
    return status, found


@step
def with_diagonal(block: Block, j: int, penalty: Penalty, active: WorkingSet, size: int) -> Model:
    """A model on the working set and d. The column holds half of the diagonal's penalty."""
    active.members[size] = j
    joint = new_model(active, size + 1, penalty, j, block.units)
    at_edge, at_pair = j * (penalty.lasso.shape[1] > 1), j * (len(penalty.strength) > 1)
    if block.sparse_diagonal:
        joint.ridge[size] = 0.5 * penalty.ridge
        for k in range(len(block.weights)):
            joint.lasso[size, k] = 0.5 * penalty.lasso[k, at_edge, at_edge]
    if block.coupled_diagonal:
        joint.strength[size], joint.coupled[size] = 0.5 * penalty.strength[at_pair, at_pair], 0.5
        for k in range(len(block.weights) if penalty.skips else 0):
            # The sign of a zero marks an absent variable.
            mark = penalty.lasso[k, at_edge, at_edge]
            joint.lasso[size, k] = math.copysign(joint.lasso[size, k], mark)
    return joint


@leaf
def expand_column(block: Block, j: int, column: Model, joint: Model) -> None:
    """Fill `joint` with the second-order expansion at the column's t and d."""
    size, K, _ = column.gram.shape
    for k in range(K):
        d, q = block.diagonal[j, k], quadratic_form(column, k)
        joint.factor[k] = block.weights[k] / d
        for a in range(size + 1):
            for b in range(joint.gram.shape[2]):
                joint.gram[a, k, b] = column.gram[a, k, b] if a < size and b < size else 0.0
        for a in range(size):
            joint.gram[a, k, size] = joint.gram[size, k, a] = -column.product[k, a] / d
            joint.x[k, a] = column.x[k, a]
            joint.linear[k, a] = column.linear[k, a] + joint.factor[k] * column.product[k, a]
        joint.gram[size, k, size], joint.x[k, size] = (q / d + 0.5) / d, d
        joint.linear[k, size] = 0.5 * block.weights[k] * (block.variances[j, k] - (2 + q / d) / d)
        for a in range(size + 1):
            joint.diagonal[a, k] = joint.gram[a, k, a]
    multiply(joint.gram, joint.x, joint.product)


@step
def damped_step(block: Block, j: int, column: Model, joint: Model, penalty_change: float) -> float:
    """Move t and d towards the joint model's minimiser; return the gradient that it missed."""
    size, K, padded = column.gram.shape
    move, bent = np.zeros((K, padded)), np.empty((K, padded))
    growth, curvature = np.empty(K), np.zeros(K)
    slope, missed, fastest = penalty_change, 0.0, 0.0
    for k in range(K):
        growth[k] = joint.x[k, size] / block.diagonal[j, k] - 1.0
        for a in range(size):
            # The part of t's move that is not a mere rescaling along with d.
            move[k, a] = joint.x[k, a] - (1.0 + growth[k]) * column.x[k, a]
            slope += joint.linear[k, a] * (joint.x[k, a] - column.x[k, a])
        at_start = joint.linear[k, size] + 0.5 * joint.factor[k]
        slope += at_start * growth[k] * block.diagonal[j, k]
    multiply(column.gram, move, bent)
    for k in range(K):
        fastest = max(fastest, abs(growth[k]))
        for a in range(size):
            curvature[k] += joint.factor[k] * move[k, a] * bent[k, a]
            missed = max(missed, abs(growth[k] * joint.factor[k] * bent[k, a]) * column.unit[a, k])
        left = curvature[k] + block.weights[k] * square(growth[k])
        missed = max(missed, left / block.diagonal[j, k] * joint.unit[size, k])
    length = 1.0
    while length * fastest > 0.2:
        change = 0.9 * length * slope
        for k in range(K):
            grown = length * growth[k]
            if grown <= -0.9:
                change = np.inf
                break
            change += 0.5 * square(length) * curvature[k] / (1.0 + grown)
            change += 0.5 * block.weights[k] * (grown - math.log1p(grown))
        if change <= 0:
            break
        length /= 2
    for k in range(K):
        for a in range(size):
            column.x[k, a] = (1.0 - length) * column.x[k, a] + length * joint.x[k, a]
        block.diagonal[j, k] = (1.0 - length) * block.diagonal[j, k] + length * joint.x[k, size]
    multiply(column.gram, column.x, column.product)
    return missed if length == 1 else max(missed, 1.0)
