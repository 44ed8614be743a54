"""Multifrontal elimination of K matrices with one pattern, and the parts of their inverses."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from jointgraph.core.elimination import Plan
from jointgraph.core.types import Bools, Floats, Ints
from jointgraph.fast.runtime.interrupts import abandon_if

# Nominal seconds: of a front, of one of its entries, and of a multiplication.
_PER_FRONT, _PER_ENTRY, _PER_PRODUCT = 6e-5, 1.5e-8, 2e-11


def step_cost(plan: Plan, K: int) -> float:
    """Nominal seconds of one factorisation with its `Elimination.inverse_entries`."""
    sizes, pivots = plan.sizes, np.diff(plan.starts)
    products = pivots @ (pivots**2.0 + 6 * sizes * (sizes - pivots))
    return float(
        _PER_FRONT * len(sizes) + K * (_PER_ENTRY * sizes @ sizes + _PER_PRODUCT * products)
    )


class Front(NamedTuple):
    """A dense matrix on some pivots, and then their border."""

    pivots: slice
    border: Ints
    size: int
    parent: int  # the front that receives the Schur complement
    within: Ints  # the border's places in that front
    edges: Ints  # the pattern's entries that start in a pivot
    cells: Ints  # their flat places in this front

    def cells_in(self, parent: "Front") -> Ints:
        """The flat places of the border's square in the parent."""
        return (self.within[:, None] * parent.size + self.within).ravel()


def lay_out(plan: Plan, rows: Ints, columns: Ints) -> list[Front]:
    """The fronts of a plan for one triangle's positions (m,)."""
    starts = plan.starts.tolist()
    low, high = np.sort([plan.places[rows], plan.places[columns]], axis=0)
    by_row = np.argsort(low, kind="stable")
    groups = np.split(by_row, low[by_row].searchsorted(starts[1:-1]))
    members = [np.r_[starts[f] : starts[f + 1], border] for f, border in enumerate(plan.borders)]
    fronts = []
    for f, (border, edges) in enumerate(zip(plan.borders, groups, strict=True)):
        parent = int(plan.starts.searchsorted(border[0], "right")) - 1 if len(border) else -1
        size, within = len(members[f]), members[parent].searchsorted(border)
        cells = (low[edges] - starts[f]) * size + members[f].searchsorted(high[edges])
        fronts.append(Front(slice(*starts[f : f + 2]), border, size, parent, within, edges, cells))
    return fronts


class Elimination:
    """The matrices with `values` (K, m) on a pattern. `LinAlgError` unless all are definite.

    Of a front ``[[A, B], [B', C]]`` it keeps inv(A) in `corners`, and ``-inv(A) B`` in `links`.
    """

    def __init__(self, fronts: list[Front], values: Floats, stop: Bools) -> None:
        K, self.fronts, self.shape = len(values), fronts, values.shape
        self.corners: list[Floats] = []
        self.links: list[Floats] = []
        self.logdets, begun = np.zeros(K), dict[int, Floats]()
        for f, front in enumerate(fronts):
            abandon_if(stop)
            flat = begun.pop(f) if f in begun else np.zeros((K, front.size**2))
            # Only the upper triangle is kept complete.
            flat[:, front.cells] += values.take(front.edges, axis=1)
            matrices, m = flat.reshape(K, front.size, -1), front.size - len(front.border)
            self.corners.append(self._inverted(matrices[:, :m, :m]))
            self.links.append(self.corners[-1] @ -matrices[:, :m, m:])
            if front.parent >= 0:
                rest = matrices[:, m:, m:] + matrices[:, :m, m:].mT @ self.links[-1]
                if front.parent not in begun:
                    begun[front.parent] = np.zeros((K, fronts[front.parent].size ** 2))
                cells = front.cells_in(fronts[front.parent])
                for target, part in zip(begun[front.parent], rest, strict=True):
                    np.add.at(target, cells, part.ravel())

    def _inverted(self, corners: Floats) -> Floats:
        inverses = np.empty(corners.shape)
        for k, corner in enumerate(corners):
            root, failed = lapack.dpotrf(corner.T, lower=True)
            if failed:
                raise np.linalg.LinAlgError
            self.logdets[k] += 2 * np.log(root.diagonal()).sum()
            half = lapack.dpotri(root, lower=True, overwrite_c=True)[0]
            np.add(half, half.T, out=inverses[k])
        inverses.reshape(len(inverses), -1)[:, :: corners.shape[1] + 1] /= 2
        return inverses

    def inverse_entries(self) -> Floats:
        """The inverses on the pattern, of shape (K, m), by Takahashi's recurrence."""
        K, entries = self.shape[0], np.empty(self.shape)
        # The inverses on the fronts between the present one and its root.
        path: list[tuple[int, Floats]] = []
        for f in reversed(range(len(self.fronts))):
            front, whole, link = self.fronts[f], self.corners[f], self.links[f]
            while path and path[-1][0] != front.parent:
                path.pop()
            if path:
                m, b = link.shape[1:]
                outer = path[-1][1].take(front.cells_in(self.fronts[front.parent]), axis=1)
                corner, whole = whole, np.empty((K, m + b, m + b))
                whole[:, m:, m:] = outer = outer.reshape(K, b, b)
                whole[:, :m, m:] = across = link @ outer
                whole[:, m:, :m], whole[:, :m, :m] = across.mT, corner + across @ link.mT
            path.append((f, whole.reshape(K, -1)))
            entries[:, front.edges] = path[-1][1].take(front.cells, axis=1)
        return entries

    def inverse_columns(self, tile: slice) -> Floats:
        """The inverses' columns `tile`, (K, p, columns), valid from the tile's first row on."""
        p, width = self.fronts[-1].pivots.stop, tile.stop - tile.start
        solved, is_touched = np.zeros((self.shape[0], p, width)), np.zeros(p, dtype=bool)
        solved[:, tile], is_touched[tile] = np.eye(width), True
        parts = zip(self.fronts, self.corners, self.links, strict=True)
        later = [part for part in parts if part[0].pivots.stop > tile.start]
        for front, corner, link in later:
            if len(touched := is_touched[front.pivots].nonzero()[0]):
                given = solved[:, front.pivots].take(touched, axis=1)
                solved[:, front.border] += link.take(touched, axis=1).mT @ given
                solved[:, front.pivots] = corner.take(touched, axis=1).mT @ given
                is_touched[front.border] = True
        for front, _, link in reversed(later):
            solved[:, front.pivots] += link @ solved.take(front.border, axis=1)
        return solved
