"""A sweep of dual block ascent: solve each column, and write it back into W."""

import numpy as np

from jointgraph.core.types import Floats, Ints, Reals
from jointgraph.fast.kernels.column import Block, accuracy, quadratic_form, solve_column
from jointgraph.fast.kernels.machine.memory import LINE, prefetch
from jointgraph.fast.kernels.structures import (
    SOLVED,
    STALLED,
    UNBOUNDED,
    Dual,
    Penalty,
    Rows,
    Source,
    any_int,
)
from jointgraph.fast.kernels.working_set import (
    add_violators,
    combine_rows,
    drop_zeros,
    load_row,
    new_rows,
    new_working_set,
    store_row,
    weigh_difference,
)
from jointgraph.fast.runtime.jit import kernel, leaf, step

# Writing a column of W touches a cache line per entry, so only its row is written at once, and
# this many columns follow together.
_BATCH = 32
_ROWS_AHEAD = 12
_ROUNDS = 60


@kernel
def sweep_columns(
    block: Block,
    dual: Dual,
    penalty: Penalty,
    first: int,
    start: Rows,
    tol: float,
    slack: float,
    budget: float,
) -> tuple[int, float, float, Rows]:
    """Update the columns from `first` on, one for each row of `start`, each to accuracy `tol`.

    An edge that violates the KKT conditions by less than `slack` waits for the next sweep.
    Returns the worst status, the
    largest violation that a column was found with, the work done and the new columns. It stops
    early once the work exceeds `budget` and, without Newton's method, at a column that stalls.
    """
    K, p, _ = block.covariances.shape
    count = len(start.starts) - 1
    active, rows = new_working_set(K, p), new_rows(count, K, start.starts[count] + 32 * count)
    status, change, work, unwritten = SOLVED, 0.0, 0.0, first
    for j in range(first, first + count):
        size, source = (
            load_row(active, start, j - first),
            Source(dual, active.members, unwritten, j),
        )
        for _ in range(_ROUNDS):
            outcome, found, passes, model = solve_column(
                block, j, penalty, active, size, source, tol
            )
            work += K * column_work(size, p, passes)
            status, change = max(status, outcome), max(change, found)
            if status == UNBOUNDED or (status == STALLED and not penalty.newton):
                write_columns(dual, unwritten, j, any_int(0), p)
                return status, change, work, first_rows(rows, j - first)
            size = drop_zeros(active, size, model.x, any_int(-1))
            for k in range(K):
                d, t, slopes = block.diagonal[j, k], active.values[k, :size], active.gradient[k]
                own, sample = (1.0 + quadratic_form(model, k) / d) / d, block.covariances[k, j]
                if len(dual.single):
                    write_row(dual.single[k], j, active.members, t, d, own)
                    weigh_difference(block.weights[k], sample, dual.single[k, j], slopes)
                else:
                    write_row(dual.double[k], j, active.members, t, d, own)
                    weigh_difference(block.weights[k], sample, dual.double[k, j], slopes)
            goal = accuracy(block, j, tol)
            size, worst = add_violators(active, size, penalty, j, p, block.units, 0.01 * goal)
            change = max(change, worst)
            if worst <= accuracy(block, j, slack) or outcome != SOLVED or penalty.stop[0]:
                break
        write_columns(dual, j, j + 1, unwritten, j)
        if j + 1 - unwritten == _BATCH or j + 1 == first + count or work > budget:
            write_columns(dual, unwritten, j + 1, any_int(0), p)
            unwritten = j + 1
        rows = store_row(rows, j - first, active, size)
        if work > budget:
            return status, change, work, first_rows(rows, j + 1 - first)
    return status, change, work, rows


@leaf
def column_work(size: float, p: int, passes: int) -> float:
    """What a working set costs in each condition, in units of about a nanosecond."""
    return size * (passes * (8.0 + size / 32) + size / 4 + p / 24)


@step
def first_rows(rows: Rows, count: int) -> Rows:
    """The rows that are filled in."""
    return Rows(rows.starts[: count + 1], rows.columns, rows.values)


@leaf
def write_row(matrix: Reals, j: int, members: Ints, t: Floats, d: float, own: float) -> None:
    """Set row j of one W to ``-W t / d``, with `own` on the diagonal."""
    combine_rows(matrix, members, t, -1.0 / d, matrix[j])
    matrix[j, j] = own


@leaf
def write_columns(dual: Dual, first: int, stop: int, top: int, bottom: int) -> None:
    """Copy the rows first:stop of W to their columns, within the rows top:bottom."""
    mirror(dual.single, first, stop, top, bottom)
    mirror(dual.double, first, stop, top, bottom)


@leaf
def mirror(matrices: Reals, first: int, stop: int, top: int, bottom: int) -> None:
    """That, in one precision."""
    for k in range(len(matrices)):
        matrix = matrices[k]
        for i in range(np.uintp(top), np.uintp(bottom)):
            for ahead in range(first, stop + LINE, LINE):
                prefetch(matrix[i], _ROWS_AHEAD * len(matrix) + ahead)
            for j in range(np.uintp(first), np.uintp(stop)):
                matrix[i, j] = matrix[j, i]
