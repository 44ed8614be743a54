"""The penalised quadratic on a working set: building it, and evaluating its parts."""

import numpy as np

from jointgraph.core.types import Floats, Ints, Reals
from jointgraph.fast.kernels.machine.calls import call_prox
from jointgraph.fast.kernels.machine.simd import lanes, load, store
from jointgraph.fast.kernels.skipping import is_absent, neighbour
from jointgraph.fast.kernels.structures import Model, Penalty, Source, Units, WorkingSet, any_int
from jointgraph.fast.kernels.vectors import aligned, fill
from jointgraph.fast.runtime.jit import leaf, step


@step
def new_model(active: WorkingSet, size: int, penalty: Penalty, row: int, units: Units) -> Model:
    """A model with the working set's penalty and coefficients; the caller fills in the loss."""
    K = len(penalty.floor)
    wide, narrow = aligned(any_int(3), K, size), np.empty((3, size))
    model = Model(
        aligned(size, K, size),
        np.empty((size, K)),
        np.empty((size, K), np.bool_),
        np.empty(K),
        wide[0],
        wide[1],
        wide[2],
        np.empty((size, K)),
        narrow[0],
        narrow[1],
        narrow[2],
        np.empty((size, K)),
        active.work,
        active.mixture,
    )
    for k in range(K):
        for a in range(wide.shape[2]):
            model.linear[k, a] = 0.0
            model.x[k, a] = active.values[k, a] if a < size else 0.0
    per_edge, per_pair = penalty.lasso.shape[1] > 1, len(penalty.strength) > 1
    for a in range(size):
        i = active.members[a]
        off_diagonal = i != row
        model.strength[a] = penalty.strength[row * per_pair, i * per_pair] if off_diagonal else 0.0
        model.ridge[a], model.coupled[a] = penalty.ridge * off_diagonal, off_diagonal
        for k in range(K):
            model.unit[a, k] = units.gradient[row, k] * units.inverse[i, k]
            lasso = penalty.lasso[k, row * per_edge, i * per_edge]
            model.lasso[a, k] = lasso if off_diagonal else 0.0
    return model


@leaf
def gather(row: Reals, members: Ints, size: int, target: Floats) -> None:
    """Copy the entries `members[:size]` of a row, and pad them with zeros."""
    for b in range(size):
        target[b] = row[np.uintp(members[b])]
    for b in range(size, len(target)):
        target[b] = 0.0


@leaf
def gather_gram(model: Model, matrices: Floats, members: Ints) -> None:
    """Copy ``matrices[:, members, members]`` into the model, contiguously."""
    for k in range(len(matrices)):
        for a in range(len(model.gram)):
            gather(matrices[k, members[a]], members, len(model.gram), model.gram[a, k])
            model.diagonal[a, k] = model.gram[a, k, a]


@leaf
def update_row(matrix: Reals, i: int, first: int, stop: int) -> None:
    """Read the entries first:stop of row i from its column."""
    for j in range(np.uintp(first), np.uintp(stop)):
        matrix[np.uintp(i), j] = matrix[j, np.uintp(i)]


@leaf
def fetch_row(model: Model, source: Source, a: int, k: int) -> None:
    """Bring one row of the source up to date, and gather it."""
    (single, double), members, first, stop = source
    target, size = model.gram[a, k], len(model.gram)
    if len(single):
        update_row(single[k], members[a], first, stop)
        gather(single[k, members[a]], members, size, target)
    else:
        update_row(double[k], members[a], first, stop)
        gather(double[k, members[a]], members, size, target)
    model.diagonal[a, k], model.loaded[a, k] = target[a], True


@leaf
def add_gram_row(out: Floats, gram: Floats, a: int, k: int, amount: float) -> None:
    """``out[k] += amount * gram[a, k]``."""
    target, row = out[np.uintp(k)], gram[np.uintp(a), np.uintp(k)]
    for at in lanes(0, len(target)):
        store(target, at, load(target, at) + amount * load(row, at))


@leaf
def multiply(gram: Floats, x: Floats, out: Floats) -> None:
    """``out[k] = G_k @ x[k]``; both have shape (K, M)."""
    for k in range(len(x)):
        fill(out[k], 0.0)
        for a in range(len(gram)):
            if x[k, a] != 0:
                add_gram_row(out, gram, a, k, x[k, a])


@leaf
def standardizer(model: Model, a: int, k: int) -> float:
    """What turns a move of one coefficient into the standardised gradient that it causes."""
    return model.unit[a, k] * model.factor[k] * model.diagonal[a, k]


@leaf
def fusion_curvature(model: Model, penalty: Penalty, a: int, k: int, other: int) -> float:
    """Entry (k, other) of the fused ridge's Hessian on edge a."""
    if penalty.skips == 0:
        return penalty.hessian[k, other]  # type: ignore[no-any-return]
    links = 2.0 * (other == k)
    for direction in (-1, 1):
        links -= 1.0 * (other == neighbour(model.lasso[a], k, direction, penalty.skips))
    return penalty.link * links


@leaf
def smooth_slope(model: Model, penalty: Penalty, x: Floats, k: int, a: int) -> float:
    """Entry (k, a) of the gradient of the ridge and the fused ridge at `x`."""
    slope = 0.0
    # The Hessian's rows sum to zero; differences keep a huge fusion from amplifying rounding.
    for other in range(len(x)):
        slope += fusion_curvature(model, penalty, a, k, other) * (x[other, a] - x[k, a])
    return model.coupled[a] * slope + 2.0 * model.ridge[a] * x[k, a]


@leaf
def penalty_value(model: Model, penalty: Penalty, x: Floats, with_smooth: bool) -> float:
    """The penalty at `x`, of shape (K, M)."""
    K, work, total = len(x), model.work, 0.0
    with_smooth &= penalty.smoothness + penalty.ridge > 0
    for a in range(len(model.gram)):
        for k in range(K):
            is_mark = penalty.skips > 0 and is_absent(model.lasso[a, k])
            work[k], work[K + k] = x[k, a], model.lasso[a, k] if is_mark else 0.0
            if x[k, a] != 0:
                size = abs(x[k, a]) if penalty.power == 1 else abs(x[k, a]) ** penalty.power
                total += model.lasso[a, k] * size
            if with_smooth:
                total += 0.5 * x[k, a] * smooth_slope(model, penalty, x, k, a)
        if model.strength[a] > 0:
            norm = call_prox(penalty.prox, work, K, 0.0, penalty.power)
            total += model.strength[a] * norm if norm > 0 else 0.0
    return total
