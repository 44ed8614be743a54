"""What the kernels are handed, and what they work on."""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from jointgraph.core.types import Bools, Floats, Ints, Reals
from jointgraph.fast.runtime.jit import Routine

SOLVED, STALLED, UNBOUNDED = 0, 1, 2
# Passes of coordinate descent between two extrapolations.
DEPTH = 5
# Numba would compile a function again for each constant that it is called with.
any_int = cast(Callable[[int], int], np.intp)


class Penalty(NamedTuple):
    """A problem's penalty. An axis of length 1 in place of p means the same value on every edge."""

    prox: Routine | int  # the proximal kernel; compiled code sees a routine as its address
    uneven: Routine | int  # its version with a step for each condition; 0 if one step serves all
    lasso: Floats  # (K, p, p)
    strength: Floats  # (p, p)
    power: float
    ridge: float
    hessian: Floats  # (K, K): the coupling's smooth part
    smoothness: float  # its largest eigenvalue
    floor: Floats  # (K,): an edge stays zero while its gradient, shrunk by this, ...
    radius: float  # ... is no longer than this
    stop: Bools  # (1,): set from outside to abandon the work
    skips: int = 0  # if a fusion passes over the marks in `lasso`: `skipping.CHAIN` or RING
    link: float = 0.0  # then, in place of `hessian`: the curvature of one squared difference
    descent: Routine | int = 0  # the solvers of a model, as far as they are needed
    splitting: Routine | int = 0
    newton: Routine | int = 0
    column: Routine | int = 0


class Units(NamedTuple):
    """Each condition's standardised units, its weight divided out. All have shape (p, K).

    A gradient at (j, i) is standardised by ``gradient[j] * inverse[i]``, and a unit step there has
    the length ``step[j] * inverse[i]**2``.
    """

    inverse: Floats
    gradient: Floats
    step: Floats


class Rows(NamedTuple):
    """The non-zero edge vectors of consecutive rows; row r owns starts[r]:starts[r + 1]."""

    starts: Ints  # (rows + 1,)
    columns: Ints  # (m,)
    values: Floats  # (m, K)


class WorkingSet(NamedTuple):
    """The edges of one row that may be non-zero. Only the first `size` places are in use."""

    members: Ints  # (p,): their columns
    values: Floats  # (K, p): their coefficients
    gradient: Floats  # (K, p): the loss's gradient, by column
    excess: Floats  # (p,): scratch for the search
    flags: Bools  # (p + LANES,): likewise
    outsiders: Ints  # (p,): likewise
    work: Floats  # the proximal kernel's arguments and scratch, then K step lengths
    mixture: Floats  # (DEPTH + 1, LANES): scratch for an extrapolation's weights


class Dual(NamedTuple):
    """W, of shape (K, p, p), in one precision. The other is empty, so one kernel serves both."""

    single: Reals
    double: Reals


class Source(NamedTuple):
    """Where a model finds a row of its Gram matrices when it first needs it."""

    dual: Dual
    members: Ints  # (m,)
    first: int  # the columns first:stop are out of date, and are read from their rows
    stop: int


class Model(NamedTuple):
    """``sum_k factor_k x_k' G_k x_k / 2 + linear_k' x_k`` plus the penalty, on m edges.

    Rows of length M are padded with zeros to whole vector lanes.
    """

    gram: Floats  # (m, K, M): gram[a, k] is row a of G_k
    diagonal: Floats  # (m, K): the diagonals of the G_k
    loaded: Bools  # (m, K): which rows of `gram` are filled in
    factor: Floats  # (K,)
    linear: Floats  # (K, M)
    x: Floats  # (K, M)
    product: Floats  # (K, M): G_k x_k
    lasso: Floats  # (m, K)
    strength: Floats  # (m,)
    ridge: Floats  # (m,)
    coupled: Floats  # (m,): the factor of the coupling's smooth part
    unit: Floats  # (m, K): turns a gradient into standardised units
    work: Floats
    mixture: Floats
