"""A block whose covariances stay in the data, and the search of its pairs for new edges."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jointgraph.core.data import Dataset
from jointgraph.core.elimination import MOST_NEIGHBORS
from jointgraph.core.resources import cut, threads_within
from jointgraph.core.types import Floats, Ints
from jointgraph.fast.kernels.penalty import PenaltyRecipe, precision_units
from jointgraph.fast.kernels.rows import read_only
from jointgraph.fast.kernels.structures import Penalty, Units
from jointgraph.fast.logdet.block import BlockProblem
from jointgraph.fast.runtime.interrupts import abandon_if, interrupts_deferred
from jointgraph.fast.runtime.parallel import map_stoppable
from jointgraph.fast.violators import pulls, suspects

_WIDTH, _HEIGHT, _PROBED = 256, 512, 64
# An edge is found if its gradient, times this, would move it. That usually saves the next search.
_MARGIN = 1.01


@dataclass(frozen=True)
class LazyBlock:
    """A `BlockProblem` on some `variables` of the data, before its covariances are computed."""

    data: Dataset
    variables: Ints
    variances: Floats
    weights: Floats
    recipe: PenaltyRecipe
    sparse_diagonal: bool
    coupled_diagonal: bool

    @cached_property
    def units(self) -> Units:
        """The standardised units, in which W has a unit diagonal."""
        return precision_units(np.sqrt(self.variances.T), self.weights)

    def dense(self) -> BlockProblem:
        """The same problem with its covariances."""
        index = slice(None) if len(self.variables) == self.data.n_variables else self.variables
        return BlockProblem(
            read_only(self.data.covariance_block(index, index)),
            self.variances,
            self.weights,
            self.recipe,
            self.sparse_diagonal,
            self.coupled_diagonal,
            self.data.conditions,
        )

    def looks_sparse(self) -> bool:
        """Whether few pairs pass the screening rule, to judge by some variables' pairs."""
        p, penalty, count = len(self.variables), self.recipe.build(), 0
        # A regular sample could fall in step with a regular graph's hubs.
        probed = np.random.default_rng(0).choice(p, min(_PROBED, p), replace=False)
        for part in cut(0, p, 4 * _HEIGHT):
            found = self._among(penalty, probed, np.arange(part.start, part.stop), 0.0)
            if (count := count + len(found[0])) > MOST_NEIGHBORS * len(probed):
                return False
        return True

    def covariances_at(self, rows: Ints, columns: Ints) -> Floats:
        """S at m positions, of shape (K, m)."""
        parts = []
        for part in cut(0, len(rows), _WIDTH):
            (first, i), (second, j) = (
                np.unique(self.variables[ends[part]], return_inverse=True)
                for ends in (rows, columns)
            )
            parts.append(self.data.covariance_block(first, second)[:, i, j])
        return np.concatenate(parts, axis=1)

    def search(
        self, penalty: Penalty, order: Ints, inverse: Callable[[slice], Floats], n_threads: int
    ) -> tuple[Ints, Ints, Floats]:
        """The pairs i < j that would leave zero, or nearly, and the loss's gradient there (K, m).

        `inverse` gives some columns of W, with the variables in `order`.
        """
        p, K = self.variances.shape

        def scan(tile: slice) -> list[tuple[Ints, Ints, Floats]]:
            abandon_if(penalty.stop)
            columns, found = inverse(tile), []
            for part in cut(tile.start, p, _HEIGHT):
                i, j, gradient = self._among(penalty, order[part], order[tile], columns[:, part])
                below = part.start + i > tile.start + j
                low, high = np.sort([order[part][i[below]], order[tile][j[below]]], axis=0)
                found.append((low, high, gradient[:, below]))
            return found

        n_threads = threads_within(n_threads, 8 * K * p * _WIDTH)
        tiles = map_stoppable(scan, cut(0, p, _WIDTH), n_threads, penalty.stop)
        parts = zip(*(part for found in tiles for part in found), strict=True)
        rows, columns, gradient = (np.concatenate(part, axis=-1) for part in parts)
        return rows, columns, gradient

    def _among(
        self, penalty: Penalty, rows: Ints, columns: Ints, inverse: Floats | float
    ) -> tuple[Ints, Ints, Floats]:
        """The same for the places in one tile."""
        slopes = self.data.covariance_block(self.variables[rows], self.variables[columns])
        slopes -= inverse
        slopes *= _MARGIN * self.weights[:, None, None]
        i, j = suspects(penalty, slopes)
        with interrupts_deferred(penalty.stop):
            moves = pulls(penalty, self.units, rows[i], columns[j], slopes[:, i, j]) > 0
        return i[moves], j[moves], slopes[:, i[moves], j[moves]] / _MARGIN
