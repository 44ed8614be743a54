"""The gradient of a large sparse answer, with the inverse and S taken in tiles."""

import numpy as np

from jointgraph.certificate.logdet.factor import Factor
from jointgraph.certificate.stationarity import may_leave_zero, positions
from jointgraph.core.elimination import MOST_NEIGHBORS, Plan, is_large, plan_elimination
from jointgraph.core.problem import Problem
from jointgraph.core.resources import (
    cut,
    map_threads,
    require_memory,
    threads_within,
    total_memory,
)
from jointgraph.core.types import Floats, Ints

_WIDTH, _HEIGHT = 256, 512
# A factorisation that holds more than so many dense matrices is no quicker than inverting one.
_MOST_FILL = 2


def sparse_plan(problem: Problem, rows: Ints, columns: Ints, largest: int) -> Plan | None:
    """A plan for the upper triangle's entries, unless the `largest` block is better off dense."""
    K, p, _ = problem.shape
    if not is_large(K, largest) or 2 * len(rows) > MOST_NEIGHBORS * p:
        return None
    plan = plan_elimination(rows, columns, p)
    if plan.entries > _MOST_FILL * largest**2 and 24 * K * largest**2 <= total_memory():
        return None
    job = f"checking a block of {largest} variables, whose factor fills in,"
    require_memory(8 * K * plan.entries, job, "use fewer")
    return plan


def differentiate(
    problem: Problem, plan: Plan, rows: Ints, columns: Ints, x: Floats, n_threads: int
) -> tuple[float, list[tuple[Ints, Ints, Floats, Floats]]]:
    """The loss at the upper triangle's entries x (K, m), and the edges that may have a residual.

    Those come in parts: rows, columns, and T and ``S - inverse(T)`` there.
    """
    (K, p, _), order, factors = problem.shape, plan.order, problem.weights[:, None, None]
    ends = np.sort([plan.places[rows], plan.places[columns]], axis=0)
    by_row = np.argsort(ends[0], kind="stable")
    (low, high), x = ends[:, by_row], x[:, by_row]
    factor = Factor(low, high, x, plan.starts)

    def check(tile: slice) -> tuple[Floats, list[tuple[Ints, Ints, Floats, Floats]]]:
        inverse, traces, found = factor.inverse_columns(tile), np.zeros(K), []
        stored = np.arange(*low.searchsorted([tile.start, tile.stop]))
        for part in cut(tile.start, p, _HEIGHT):
            own = stored[(part.start <= high[stored]) & (high[stored] < part.stop)]
            at = high[own] - part.start, low[own] - tile.start
            slopes = problem.data.covariance_block(order[part], order[tile])
            traces += (slopes[:, *at] * x[:, own]) @ (1.0 + (low[own] != high[own]))
            slopes -= inverse[:, part.start - tile.start : part.stop - tile.start]
            is_zero = np.arange(part.start, part.stop)[:, None] > np.arange(tile.start, tile.stop)
            is_zero[at] = False
            zeros = positions(
                may_leave_zero(problem, slopes, factors, order[part], order[tile], is_zero)
            )
            i, j = np.concatenate([at, zeros], axis=1)
            values = np.concatenate([x[:, own], np.zeros((K, len(zeros[0])))], axis=1)
            first, second = np.sort([order[part][i], order[tile][j]], axis=0)
            found.append((first, second, values, slopes[:, i, j]))
        return traces, found

    checked = map_threads(check, cut(0, p, _WIDTH), threads_within(n_threads, 8 * K * p * _WIDTH))
    traces = np.sum([part for part, _ in checked], axis=0)
    loss = float(problem.weights @ (traces - factor.logdets))
    return loss, [edges for _, found in checked for edges in found]
