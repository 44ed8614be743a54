"""Symmetric matrices kept as lower triangles, row after row, and their inversion.

Each row is padded to whole lanes, and rows of zeros complete the last group of four.
"""

import math

from jointgraph.core.types import Floats
from jointgraph.fast.kernels.machine.simd import LANES, filled, lanes, load, store
from jointgraph.fast.runtime.jit import leaf, vectorized

# The rows of scratch that `invert` needs, each as long as the matrix's last.
PANEL_ROWS = 3 * LANES


@leaf
def row_start(i: int) -> int:
    """Where row i begins."""
    group = i >> 3
    return LANES * (group + 1) * (4 * group + (i & 7))


@leaf
def triangle_length(p: int) -> int:
    """The room for a matrix of p rows."""
    return row_start(p + -p % 4)


@leaf
def invert(triangle: Floats, p: int, panel: Floats) -> float:
    """Overwrite a matrix with *minus* its inverse, by the sweep operator on eight pivots at a time.

    Returns the log-determinant, or NaN if the matrix is not positive definite. At the sizes for
    which this is used, LAPACK takes two to four times as long.
    """
    rows, pivots, ratios = panel[:LANES], panel[LANES : 2 * LANES], panel[2 * LANES :]
    logdet, product = 0.0, 1.0
    for first in range(0, p, LANES):
        count = min(LANES, p - first)
        read_panel(triangle, p, first, count, rows)
        for r in range(count):
            if not rows[r, first + r] > 0:
                return math.nan
            product *= rows[r, first + r]
            if not 1e-20 < product < 1e20:
                logdet, product = logdet + math.log(product), 1.0
            sweep_panel(rows, p, first, count, r, pivots[r], ratios[r])
        subtract_products(triangle, p, count, pivots, ratios)
        write_panel(triangle, p, first, count, rows)
    return logdet + math.log(product)


@leaf
def read_panel(triangle: Floats, p: int, first: int, count: int, rows: Floats) -> None:
    """Copy `count` whole rows of the symmetric matrix, from `first` on."""
    for r in range(count):
        row, source = rows[r], triangle[row_start(first + r) :]
        for at in lanes(p - p % LANES, p):
            store(row, at, filled(0.0))
        for at in lanes(0, first + 1):
            store(row, at, load(source, at))
    for i in range(first + 1, p):
        source = triangle[row_start(i) + first :]
        for r in range(min(count, i - first)):
            rows[r, i] = source[r]


@leaf
def write_panel(triangle: Floats, p: int, first: int, count: int, rows: Floats) -> None:
    """Copy them back."""
    for r in range(count):
        row, target = rows[r], triangle[row_start(first + r) :]
        for at in lanes(0, first + 1):
            store(target, at, load(row, at))
    for i in range(first + LANES, p):
        target = triangle[row_start(i) + first :]
        for r in range(LANES):
            target[r] = rows[r, i]


@leaf
def sweep_panel(
    rows: Floats, p: int, first: int, count: int, r: int, pivot: Floats, ratio: Floats
) -> None:
    """Sweep the panel on its row r. That row is kept in `pivot`, and over its pivot in `ratio`."""
    own, inverse = rows[r], 1.0 / rows[r, first + r]
    for at in lanes(0, p):
        entries = load(own, at)
        store(pivot, at, entries)
        store(ratio, at, entries * inverse)
        store(own, at, entries * inverse)
    own[first + r] = -inverse
    for s in range(count):
        if s != r:
            other, share = rows[s], ratio[first + s]
            for at in lanes(0, p):
                store(other, at, load(other, at) - share * load(pivot, at))
            other[first + r] = share


@vectorized
def subtract_products(triangle: Floats, p: int, count: int, pivots: Floats, ratios: Floats) -> None:
    """``matrix -= ratios' pivots`` for `count` rows of each, on four of the matrix's at a time."""
    for i in range(0, p, 4):
        row0, row1 = triangle[row_start(i) :], triangle[row_start(i + 1) :]
        row2, row3 = triangle[row_start(i + 2) :], triangle[row_start(i + 3) :]
        for at in lanes(0, i + 1):
            a, b, c, d = load(row0, at), load(row1, at), load(row2, at), load(row3, at)
            for r in range(count):
                pivot, shares = load(pivots[r], at), ratios[r, i:]
                a, b = a - shares[0] * pivot, b - shares[1] * pivot
                c, d = c - shares[2] * pivot, d - shares[3] * pivot
            store(row0, at, a)
            store(row1, at, b)
            store(row2, at, c)
            store(row3, at, d)
