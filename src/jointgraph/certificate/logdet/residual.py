"""The objective and the KKT residual: block by block, then the pairs between blocks."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jointgraph.certificate.candidate import RejectedError
from jointgraph.certificate.judgement import Bound, Measurement, gap_limit, is_plausible
from jointgraph.certificate.logdet import tiled
from jointgraph.certificate.logdet.blocks import BUNDLE, blocks_of
from jointgraph.certificate.logdet.dual import Dual
from jointgraph.certificate.logdet.factor import IndefiniteError
from jointgraph.certificate.logdet.inversion import invert_entries
from jointgraph.certificate.stationarity import STRETCH, Stationarity, may_leave_zero, positions
from jointgraph.core.losses import LogDet
from jointgraph.core.problem import Problem
from jointgraph.core.resources import map_threads, require_memory, row_tiles
from jointgraph.core.sparse import SparseCoef
from jointgraph.core.types import Floats, Ints

# A tile of a block passes through several steps, and should stay in the cache meanwhile.
_TILE_ENTRIES = 2**16


class _Edges(NamedTuple):
    """Positions (m,) in the upper triangle, with T and ``S - inverse(T)`` there, (K, m)."""

    rows: Ints
    columns: Ints
    x: Floats
    slopes: Floats


def measure(
    problem: Problem, coef: SparseCoef, tol: float, bounded: bool, n_threads: int
) -> Measurement:
    """Measure a symmetric `coef`."""
    loss, (rows, columns, x, slopes) = _differentiate(problem, coef, n_threads)
    deviations, weights = _deviations(problem), problem.weights[:, None]
    unit = deviations.take(rows, axis=1) * deviations.take(columns, axis=1)
    state = Stationarity(problem, rows, columns, x, weights * slopes, unit, weights * unit**2)
    dual = Dual(state, coef, deviations)
    objective = loss + float(dual.copies @ state.value) - stand_in_losses(problem)
    if bounded and problem.is_convex and math.isfinite(objective):
        bound = dual.bound(gap_limit(tol), is_plausible(state.least, dual.noise, tol))
    else:
        bound = Bound.none(len(x), 1)
    return Measurement(objective, state.residual, state.least, state.worst, dual.noise, bound)


def stand_in_losses(problem: Problem) -> float:
    """What the stand-ins of absent variables add to the loss. Each is at its own optimum."""
    if problem.data.absence is None:
        return 0.0
    stand_ins = ~problem.data.present * (1 + np.log(problem.data.variances))
    return float(problem.weights @ stand_ins.sum(axis=1))


def _deviations(problem: Problem) -> Floats:
    """The variables' units (K, p). A lasso on the diagonal adds to the variances, and may rule."""
    loss = problem.loss
    if not (isinstance(loss, LogDet) and loss.penalize_diagonal and problem.power == 1):
        return problem.deviations
    added = problem.thresholds.diagonal(0, 1, 2) / problem.weights[:, None]
    return np.sqrt(np.maximum(problem.data.variances, added / STRETCH**0.5))


def _differentiate(problem: Problem, coef: SparseCoef, n_threads: int) -> tuple[float, _Edges]:
    """The loss, and the edges at which the residual may be non-zero."""
    (K, p, _), upper = problem.shape, (coef.rows <= coef.columns).nonzero()[0]
    rows, columns, values = coef.rows[upper], coef.columns[upper], coef.values.take(upper, axis=1)
    blocks = blocks_of(rows, columns, p)
    largest = max(map(len, blocks))
    if plan := tiled.sparse_plan(problem, rows, columns, largest):
        try:
            loss, parts = tiled.differentiate(problem, plan, rows, columns, values, n_threads)
        except IndefiniteError as error:
            raise _indefinite(problem, error.condition) from None
        return loss, _joined(parts)
    require_memory(24 * K * largest**2, f"checking a block of {largest} variables", "use fewer")
    if len(blocks) == 1:
        return _within(problem, blocks[0], rows, columns, values, n_threads)
    block_of, place = np.empty(p, dtype=np.intp), np.empty(p, dtype=np.intp)
    for number, block in enumerate(blocks):
        block_of[block], place[block] = number, np.arange(len(block))
    order = np.argsort(block_of[rows], kind="stable")
    entries = np.split(order, np.searchsorted(block_of[rows[order]], np.arange(1, len(blocks))))

    def check(number: int, threads: int = 1) -> tuple[float, _Edges]:
        own = entries[number]
        local = place[rows[own]], place[columns[own]], values.take(own, axis=1)
        return _within(problem, blocks[number], *local, threads)

    # Threads share a large block, and take the small blocks whole.
    large = [number for number, block in enumerate(blocks) if len(block) > 2 * BUNDLE]
    small = [number for number, block in enumerate(blocks) if len(block) <= 2 * BUNDLE]
    checked = [check(number, n_threads) for number in large]
    checked += map_threads(check, small, n_threads if len(small) > 4 else 1)
    loss, found = sum(part for part, _ in checked), [edges for _, edges in checked]
    tiles = row_tiles(p, K * p)
    found += map_threads(lambda tile: _between(problem, block_of, tile), tiles, n_threads)
    return loss, _joined(found)


def _joined(parts: Sequence[tuple[Ints, Ints, Floats, Floats]]) -> _Edges:
    return _Edges(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)))


def _indefinite(problem: Problem, k: int) -> RejectedError:
    condition = problem.data.conditions[k]
    return RejectedError(
        f"the precision matrix of condition {condition!r} is not positive definite"
    )


def _within(
    problem: Problem, block: Ints, rows: Ints, columns: Ints, x: Floats, n_threads: int
) -> tuple[float, _Edges]:
    """The same for one block, from the entries of its upper triangle in its own numbering."""
    K, size = len(x), len(block)
    whole = slice(None) if size == problem.shape[1] else block
    covariances = problem.data.covariance_block(whole, whole)
    slopes, n_threads = np.zeros((K, size, size)), n_threads if size > BUNDLE else 1

    def invert(k: int) -> float:
        logdet = invert_entries(rows, columns, x[k], slopes[k], max(n_threads // K, 1))
        if logdet is None:
            raise _indefinite(problem, k)
        return logdet

    logdets, places = map_threads(invert, range(K), n_threads), rows * size + columns
    traces = (covariances.reshape(K, -1).take(places, axis=1) * x) @ (1.0 + (rows != columns))
    factors, flags = problem.weights[:, None, None], block[:, None] < block
    flags.ravel()[places] = False

    def flag(tile: slice) -> None:
        rest = slice(tile.start, None)
        part, among = slopes[:, tile, rest], flags[tile, rest]
        np.subtract(covariances[:, tile, rest], part, out=part)
        among[:] = may_leave_zero(problem, part, factors, block[tile], block[rest], among)

    map_threads(
        flag, row_tiles(size, K * size, _TILE_ENTRIES), n_threads if size > 4 * BUNDLE else 1
    )
    if len(zeros := flags.ravel().nonzero()[0]):
        places = np.concatenate([places, zeros])
        x = np.concatenate([x, np.zeros((K, len(zeros)))], axis=1)
        rows, columns = np.divmod(places, size)
    edges = _Edges(block[rows], block[columns], x, slopes.reshape(K, -1).take(places, axis=1))
    return float(problem.weights @ (traces - logdets)), edges


def _between(problem: Problem, block_of: Ints, tile: slice) -> _Edges:
    """The same for pairs in different blocks, where T and its inverse are zero."""
    rest, factors = slice(tile.start, None), problem.weights[:, None, None]
    slopes, apart = (
        problem.data.covariance_block(tile, rest),
        block_of[tile, None] != block_of[rest],
    )
    rows, columns = positions(may_leave_zero(problem, slopes, factors, tile, rest, apart))
    rows, columns = rows[rows < columns], columns[rows < columns]
    slopes = slopes[:, rows, columns]
    return _Edges(rows + tile.start, columns + tile.start, np.zeros(slopes.shape), slopes)
