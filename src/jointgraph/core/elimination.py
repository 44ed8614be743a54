"""In which order, and in which groups, to eliminate the variables of a sparse graph.

A plan is only a schedule. It never sees a matrix's values, and any plan gives the same inverse.
"""

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import scipy

from jointgraph.core.resources import interruptibly
from jointgraph.core.types import Floats, Ints

# Above so many entries in (K, p, p), dense work on a block takes a GiB or more.
LARGE_ENTRIES = 2**25
# A graph with more neighbours a variable than this is not worth planning for.
MOST_NEIGHBORS = 256
# Fronts are joined while they store at most so many zeros, or this share of their entries.
_FREE_ZEROS, _ZERO_SHARE = 1200, 0.25


def is_large(K: int, size: int) -> bool:
    """Whether a block of `size` variables should be spared dense arrays, if its graph allows."""
    return K * size * size > LARGE_ENTRIES


@dataclass(frozen=True)
class Plan:
    """Front f eliminates the variables ``order[starts[f]:starts[f + 1]]``, its pivots, together.

    That joins all the later variables in ``borders[f]``, which lists sorted places in `order`.
    """

    order: Ints
    starts: Ints
    borders: list[Ints]

    @cached_property
    def places(self) -> Ints:
        """Each variable's place in `order`, of shape (p,)."""
        return np.argsort(self.order)

    @cached_property
    def sizes(self) -> Floats:
        """Each front's pivots and border together."""
        return np.diff(self.starts) + np.array(list(map(len, self.borders)), dtype=np.float64)

    @property
    def entries(self) -> float:
        """The most numbers that factorising one matrix holds at once."""
        return float(self.sizes @ self.sizes + 2 * self.sizes.max() ** 2)


@dataclass(eq=False)
class _Front:
    pivots: list[int]
    border: set[int]
    nonzeros: int
    children: list["_Front"] = field(default_factory=list)

    def accepts(self, other: "_Front", border: int) -> bool:
        """Whether the two waste little as one front, whose border would have this size."""
        size = len(self.pivots) + len(other.pivots)
        stored = size * (size + 1) // 2 + size * border
        return stored - self.nonzeros - other.nonzeros <= max(_FREE_ZEROS, _ZERO_SHARE * stored)

    def absorb(self, other: "_Front") -> None:
        """Take over the other's pivots and children."""
        # The shorter list is the one that is copied.
        for name in ("pivots", "children"):
            short, long = sorted((getattr(self, name), getattr(other, name)), key=len)
            long.extend(short)
            setattr(self, name, long)
        self.nonzeros += other.nonzeros


def plan_elimination(rows: Ints, columns: Ints, p: int) -> Plan:
    """A plan with little fill for the graph on p variables that has these edges (m,)."""
    rank = _minimum_degree(rows, columns, p)
    ends = np.sort([rank[rows], rank[columns]], axis=0)[:, rows != columns]
    later = scipy.sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(p, p))
    waiting, fronts = _packed(_roots(later.indptr.tolist(), later.indices.tolist())), []
    while waiting:
        fronts.append(waiting.pop())
        waiting += _packed(fronts[-1].children)
    fronts.reverse()
    ranks = np.concatenate([front.pivots for front in fronts])
    place = np.argsort(ranks)
    return Plan(
        np.argsort(rank)[ranks],
        np.cumsum([0] + [len(front.pivots) for front in fronts]),
        [np.sort(place[list(front.border)]) for front in fronts],
    )


def _minimum_degree(rows: Ints, columns: Ints, p: int) -> Ints:
    """Each variable's turn. SciPy offers the ordering only with a factor, which is kept trivial."""
    sparse = scipy.sparse
    ends = rows.astype(np.intc), columns.astype(np.intc)
    graph = sparse.csc_array((np.full(len(rows), 1e-3 / p), ends), shape=(p, p))
    factorize = partial(
        sparse.linalg.spilu,
        sparse.csc_array(graph + graph.T + sparse.eye_array(p)),
        drop_tol=0.5,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )
    # On a graph that fills in, this can take many seconds.
    return np.asarray(interruptibly(factorize).perm_c, dtype=np.intp)


def _roots(starts: list[int], later: list[int]) -> list[_Front]:
    """Eliminate 0, 1, 2, ...; j's later neighbours are ``later[starts[j]:starts[j + 1]]``."""
    p = len(starts) - 1
    # A front waits for the first variable of its border; those without one wait to the end.
    waiting: list[list[_Front]] = [[] for _ in range(p + 1)]
    for j in range(p):
        children, waiting[j] = sorted(waiting[j], key=lambda child: -len(child.border)), []
        widest = children[0].border if children else {j}
        added = set(later[starts[j] : starts[j + 1]]).union(*(c.border for c in children[1:]))
        added -= widest
        size = len(widest) - 1 + len(added)
        front = _Front([j], widest, size + 1)
        for child in children:
            if front.accepts(child, size):
                front.absorb(child)
            else:
                front.children.append(child)
                if child.border is widest:
                    front.border = widest.copy()
        front.border |= added
        front.border.remove(j)
        waiting[j + 1 if j + 1 in front.border else min(front.border, default=p)].append(front)
    return waiting[p]


def _packed(siblings: list[_Front]) -> list[_Front]:
    """Join small fronts of one parent, such as the leaves of a hub."""
    packs: list[_Front] = []
    for front in sorted(siblings, key=lambda sibling: len(sibling.border)):
        if packs and packs[-1].accepts(front, len(border := packs[-1].border | front.border)):
            packs[-1].absorb(front)
            packs[-1].border = border
        else:
            packs.append(front)
    return packs
