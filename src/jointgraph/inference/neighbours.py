"""Each variable's neighbours, by forward selection in the pool and in every condition at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import chdtri

from jointgraph.core.resources import map_threads, row_tiles
from jointgraph.core.types import Bools, Floats, Ints
from jointgraph.inference.groups import NEGLIGIBLE, Group
from jointgraph.inference.products import InnerProducts

NOBODY = -1
# How many false neighbours a variable may expect. Those from the pool only cost a degree of
# freedom. Those from one condition overfit it, which looks like a difference.
_FALSE_IN_POOL = 1.0
_FALSE_IN_CONDITION = 0.01
# With less of its variance left, a variable is rounding and adds no direction.
_DETERMINED = 1e-10
_TILE_ENTRIES = 2**16


@dataclass(frozen=True)
class _View:
    """The pool or a condition, and the deviance that a neighbour must reach in it."""

    correlations: InnerProducts
    freedom: int
    threshold: float

    @classmethod
    def of(cls, group: Group, false_neighbours: float) -> Self:
        threshold = chdtri(1, false_neighbours / len(group.vectors))
        return cls(InnerProducts(group.vectors), group.freedom, threshold)


class _Regressions:
    """The regressions of t targets in one group, each on the neighbours that it has so far."""

    def __init__(self, view: _View, targets: Ints, most: int) -> None:
        self.view, self.targets = view, targets
        self.neighbours = np.empty((len(targets), 0), dtype=np.intp)
        # Row s combines a target's neighbours into the s-th vector of an orthonormal basis.
        self.whitening = np.zeros((len(targets), most, most))
        # Of what is left of the target and of every variable: shape (t, p).
        self.products = view.correlations.with_all(targets[:, None], np.ones((len(targets), 1)))
        self.squares = np.ones_like(self.products)

    def best_candidates(self) -> tuple[Ints, Floats]:
        """Each target's best next neighbour, and its deviance beyond the threshold."""
        rows = np.arange(len(self.targets))
        gains = self.products**2
        gains /= self.squares
        gains[rows, self.targets] = 0
        best = gains.argmax(axis=1)
        explained = np.minimum(gains[rows, best] / self.squares[rows, self.targets], 1 - NEGLIGIBLE)
        weight = max(self.view.freedom - self.neighbours.shape[1] - 1.5, 0)
        return best, -weight * np.log1p(-explained) - self.view.threshold

    def keep(self, growing: Bools) -> None:
        """Forget the targets that are finished."""
        if not growing.all():
            self.targets, self.neighbours = self.targets[growing], self.neighbours[growing]
            self.whitening = self.whitening[growing]
            self.products, self.squares = self.products[growing], self.squares[growing]

    def add(self, neighbours: Ints) -> None:
        """Regress one more neighbour out of each target's problem."""
        rows, step = np.arange(len(neighbours)), self.neighbours.shape[1]
        earlier, weights = self.whitening[:, :step, :step], self.whitening[:, step, : step + 1]
        overlaps = self.view.correlations.with_set(neighbours, self.neighbours)[:, None]
        weights[:, :step], weights[:, step] = -(overlaps @ earlier.mT @ earlier)[:, 0], 1
        left = self.squares[rows, neighbours]
        weights *= ((left > _DETERMINED) / np.sqrt(left))[:, None]
        self.neighbours = np.column_stack([self.neighbours, neighbours])
        along = self.view.correlations.with_all(self.neighbours, weights)
        self.products -= along * along[rows, self.targets][:, None]
        self.squares -= np.square(along, out=along)
        np.maximum(self.squares, NEGLIGIBLE, out=self.squares)


def select_neighbours(
    groups: Sequence[Group], pooled: Group, most: int, n_threads: int = 1
) -> Ints:
    """Each variable's neighbours, strongest first, of shape (p, most), padded with NOBODY."""
    p = len(pooled.vectors)
    views = [_View.of(pooled, _FALSE_IN_POOL), *(_View.of(g, _FALSE_IN_CONDITION) for g in groups)]
    neighbours = np.full((p, most), NOBODY)

    def fill(tile: slice) -> None:
        targets = np.arange(p)[tile]
        _grow([_Regressions(view, targets, most) for view in views], neighbours)

    map_threads(fill, row_tiles(p, p, _TILE_ENTRIES), n_threads)
    return neighbours


def _grow(views: list[_Regressions], neighbours: Ints) -> None:
    """Give each target the candidate of the view with most evidence, while any view has some."""
    for step in range(neighbours.shape[1]):
        candidates, evidence = map(
            np.array, zip(*(v.best_candidates() for v in views), strict=True)
        )
        growing = evidence.max(axis=0) > 0
        if not growing.any():
            return
        chosen = candidates[evidence.argmax(axis=0), np.arange(len(growing))][growing]
        neighbours[views[0].targets[growing], step] = chosen
        for view in views:
            view.keep(growing)
            view.add(chosen)
