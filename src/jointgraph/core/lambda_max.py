"""The least lambda1 at which the graph is empty."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jointgraph.core.data import Dataset
from jointgraph.core.losses import Cholesky, LogDet, Neighborhood, Scio
from jointgraph.core.objective import Objective
from jointgraph.core.offsets import null_predictors
from jointgraph.core.penalties.edges import EdgePenalty, weigh
from jointgraph.core.resources import cut, serial_blas
from jointgraph.core.types import Bools, Floats, Ints
from jointgraph.core.wide import blended_block, least_off_diagonal

_SAMPLE, _HEIGHT, _WIDTH = 256, 256, 512
# Short of 1 by more than rounding, so that the screen never decides a close case.
_INSIDE = 1 - 1e-9
_LEAST_RISE = 2.0**-52


def lambda_max(problem: Objective) -> float:
    """Return the least scalar lambda1 for which the empty graph meets the KKT conditions.

    A concave bridge is stationary at zero for any lambda1, so it gets its lasso's value: that is
    where its solver, which starts from the lasso, first returns no edge.
    """
    p, found, factors = problem.shape[1], 0.0, _factors(problem)
    is_outside = _screen(problem)
    # One triangle holds all the variables, or repeats the other.
    is_uniform = problem.thresholds.shape[1] == len(problem.coupling_strengths) == 1
    is_half = isinstance(problem.loss, LogDet | Cholesky)
    is_half |= isinstance(problem.loss, Neighborhood) and is_uniform
    with serial_blas():
        for tile in cut(0, p, _HEIGHT):
            for part in cut(0, tile.stop if is_half else p, _WIDTH):
                pull = _empty_pull(problem, factors, tile, part)
                i, j = np.divmod(np.flatnonzero(is_outside(pull, found)), pull.shape[2])
                rows, columns = i + tile.start, j + part.start
                kept = problem.loss.is_variable(rows, columns) & (rows != columns)
                if kept.any():
                    pull = pull[:, i[kept], j[kept]]
                    found = _raise_until_zero(problem, rows[kept], columns[kept], pull, found)
                if found == np.inf:
                    return found
    return found


def _screen(problem: Objective) -> Callable[[Floats, float], Bools]:
    """A test of which pulls (K, r, c) a lambda1 does not plainly hold at zero."""
    unit = problem.with_lambdas(1.0)
    lasso = least_off_diagonal(unit.thresholds)[:, None, None]
    inradius = 0.0 if problem.coupling is None else problem.coupling.inradius
    radius = inradius * least_off_diagonal(unit.coupling_strengths[None])[0] if inradius else 0.0

    def is_outside(pull: Floats, strength: float) -> Bools:
        if problem.sparsity is None:
            excess, reach = pull, strength * radius
        else:
            floor = strength * lasso if strength > 0 else 0.0
            excess, reach = pull - np.clip(pull, -floor, floor), radius
        if not reach > 0:
            return np.asarray(excess.any(axis=0))
        excess = excess / reach
        return np.asarray(np.einsum("krc,krc->rc", excess, excess) > _INSIDE)

    return is_outside


def _factors(problem: Objective) -> Floats:
    """Each row's multiple (K, p) of S that is minus the gradient at the best empty graph."""
    data, loss, weights = problem.data, problem.loss, problem.weights
    factor = np.ones(data.variances.shape)
    if isinstance(loss, LogDet):
        factor *= -1
    elif isinstance(loss, Scio):
        factor /= -data.variances
    elif isinstance(loss, Cholesky):
        free = np.average(data.variances, axis=0, weights=problem.row_weights)
        factor /= free if loss.variances is None else loss.variances
    for family, columns in data.family_columns.items():
        if family.name != "gaussian" and data.samples is not None:
            # Every family's score is linear in y, so the gradient is a multiple of S.
            means = np.array([table[:, columns].mean(axis=0) for table in data.samples])
            eta = family.link(means)
            at_zero, at_one = (family.derivatives(np.full(eta.shape, y), eta)[0] for y in (0, 1))
            factor[:, columns] = at_zero - at_one
    return weights[:, None] * factor


def _empty_pull(problem: Objective, factors: Floats, tile: slice, part: slice) -> Floats:
    """Minus the loss's gradient at the best answer without edges, of shape (K, tile, part)."""
    pull = factors[:, tile, None] * blended_block(problem, tile, part)
    for k, offsets in enumerate(problem.data.offsets or ()):
        _pull_counts(problem.data, k, offsets, tile, part, problem.weights[k], pull[k])
    return pull


def _pull_counts(
    data: Dataset, k: int, offsets: Floats, tile: slice, part: slice, weight: float, pull: Floats
) -> None:
    """Set the count nodes' rows of `pull` (tile, part). With offsets they are no multiple of S."""
    table = (data.samples or ())[k]
    centred = (table[:, part] - table[:, part].mean(axis=0)) * data.present[k, part]
    for family, columns in data.family_columns.items():
        nodes = columns[(tile.start <= columns) & (columns < tile.stop)]
        if family.is_count and len(nodes):
            counts = table[:, nodes]
            slopes, _ = family.derivatives(counts, null_predictors(family, counts, offsets))
            slopes = slopes * data.present[k, nodes]
            pull[nodes - tile.start] = -weight / len(table) * slopes.T @ centred


def _raise_until_zero(
    problem: Objective, rows: Ints, columns: Ints, pull: Floats, found: float
) -> float:
    """Raise `found` until it zeroes every edge, beginning with the few largest that it misses."""
    unit = replace(problem.with_lambdas(1.0).penalty_on(rows, columns), power=1.0)
    if problem.power > 1:
        return np.inf if (np.linalg.norm(pull, axis=0) > unit.strength).any() else found
    scales_coupling = problem.sparsity is None and problem.coupling is not None
    size, edges, least_rise = np.abs(pull).max(axis=0), np.arange(len(rows)), _LEAST_RISE
    while len(edges) and found < np.inf:
        is_few = len(edges) <= _SAMPLE
        tried = edges if is_few else edges[np.argpartition(-size[edges], _SAMPLE)[:_SAMPLE]]
        while (
            found < np.inf
            and (rises := _rises(unit.take(tried), scales_coupling, pull[:, tried], found)).any()
        ):
            # Rounding may leave a residue that Newton's own steps would never clear.
            if rises.max() < least_rise * found:
                rises[rises > 0], least_rise = least_rise * found, 2 * least_rise
            found, tried = found + float(rises.max()), tried[rises > 0]
        if is_few or found == np.inf:
            break
        edges = edges[_rises(unit.take(edges), scales_coupling, pull[:, edges], found) > 0]
    return found


def _rises(unit: EdgePenalty, scales_coupling: bool, pull: Floats, strength: float) -> Floats:
    """For each edge, Newton's step from `strength` towards the least that zeroes it.

    The length of the proximal point is convex in the strength, so a step never goes too far.
    """
    if scales_coupling:
        z = replace(unit, strength=strength * unit.strength).prox(pull, 1.0)
    else:
        lasso = np.where(np.isinf(unit.lasso), np.inf, weigh(unit.lasso, np.array(strength)))
        z = replace(unit, lasso=lasso).prox(pull, 1.0)
    size = np.abs(z).max(axis=0)
    z = z / (size + (size == 0))
    slope = unit.value(z) if scales_coupling else unit.separable(z).sum(axis=0)
    return np.divide(
        size * (z * z).sum(axis=0), slope, np.where(size > 0, np.inf, 0), where=slope > 0
    )
