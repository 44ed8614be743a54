"""Which columns of the samples the residuals of some rows pull on."""

import numpy as np
import scipy

from jointgraph.core.losses import Cholesky, Scio
from jointgraph.core.problem import Problem
from jointgraph.core.resources import cut
from jointgraph.core.sparse import SparseCoef
from jointgraph.core.types import Floats, Ints, Reals
from jointgraph.core.wide import blend_shares, held_at_zero
from jointgraph.fast.kernels.structures import Penalty, Units
from jointgraph.fast.runtime.interrupts import abandon_if
from jointgraph.fast.violators import pulls, strongest, suspects

_WIDTH = 1024
# A search may double a row's columns, or add so many.
_LEAST_GROWTH = 32
# A column is proposed if its gradient, times this, would move it.
_MARGIN = 1.01
# The error of a product in single precision, as a share of its factors' norms.
_SINGLE = 1e-5


class Search:
    """The gradient of row j in condition k is ``residual[k][j] @ samples[k].T``.

    Under a blend, a condition's samples are those of all conditions side by side.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.shares, factors = problem, blend_shares(problem), problem.data.factors
        self.sources = [np.flatnonzero(shares) for shares in self.shares]
        self.held, self.longest = held_at_zero(problem), problem.deviations.max(axis=1)
        variances = problem.data.variances
        self.has_range = 1e-12 < variances.min() <= variances.max() < 1e12
        self.has_range &= 1e-12 < self.held.min() <= self.held.max() < 1e12
        single = [factor.astype(np.float32) for factor in factors] if self.has_range else factors
        self.samples = {np.float32: single, np.float64: factors}

    def new_columns(
        self,
        penalty: Penalty,
        factors: Floats,
        units: Units,
        held: SparseCoef,
        nodes: Ints,
        tol: float,
    ) -> tuple[Ints, Ints]:
        """Rows and columns, not listed in `held`, for those `nodes` that miss `tol` without them.

        `factors` (p, K) weighs each row's loss.
        """
        p, residuals = held.n_variables, self._residuals(held, nodes, factors)
        known = held.rows * p + held.columns
        counts = np.bincount(held.rows[held.values.any(axis=0)], minlength=p)
        places, columns = self._proposed(penalty, units, residuals, nodes, known, counts)
        gradient = np.zeros((len(residuals), len(columns)))
        for source, factor in enumerate(self.problem.data.factors):
            chosen = factor[columns]
            for k in np.flatnonzero(self.shares[:, source]):
                gradient[k] += np.einsum("mn,mn->m", residuals[k][source][places], chosen)
        rows = nodes[places]
        is_kept = np.isin(rows, rows[pulls(penalty, units, rows, columns, gradient) > tol])
        return rows[is_kept], columns[is_kept]

    def _residuals(self, held: SparseCoef, nodes: Ints, factors: Floats) -> list[dict[int, Floats]]:
        """For each condition and each source of its samples, weighted residuals (nodes, n)."""
        entries, samples = np.isin(held.rows, nodes), self.problem.data.factors
        at = nodes.searchsorted(held.rows[entries]), held.columns[entries]
        is_regression, residuals = not isinstance(self.problem.loss, Scio), []
        for k, values in enumerate(held.values[:, entries]):
            rows = scipy.sparse.csr_array((values, at), shape=(len(nodes), held.n_variables))
            residuals.append(
                {
                    source: (rows @ samples[source] - is_regression * samples[source][nodes])
                    * (self.shares[k, source] * factors[nodes, k, None])
                    for source in self.sources[k].tolist()
                }
            )
        return residuals

    def _proposed(
        self,
        penalty: Penalty,
        units: Units,
        residuals: list[dict[int, Floats]],
        nodes: Ints,
        known: Ints,
        counts: Ints,
    ) -> tuple[Ints, Ints]:
        """Places in `nodes` and columns: for each row, the strongest that may move."""
        p, loss, dtype = len(counts), self.problem.loss, self._precision_for(residuals)
        rough: list[dict[int, Reals]]
        rough = [{s: (_MARGIN * r).astype(dtype) for s, r in own.items()} for own in residuals]
        room = np.maximum(counts[nodes], _LEAST_GROWTH)

        def best(found: list[tuple[Ints, Ints, Reals]]) -> tuple[Ints, Ints, Floats]:
            i, j, slopes = (np.concatenate(part, axis=-1) for part in zip(*found, strict=True))
            new = (
                loss.is_variable(nodes[i], j) & (nodes[i] != j) & ~np.isin(nodes[i] * p + j, known)
            )
            i, j, slopes = i[new], j[new], slopes[:, new].astype(np.float64)
            sizes = pulls(penalty, units, nodes[i], j, slopes)
            chosen = strongest(i, sizes, room)
            chosen = chosen[sizes[chosen] > 0]
            return i[chosen], j[chosen], slopes[:, chosen]

        found: list[tuple[Ints, Ints, Reals]] = []
        tile = np.empty((len(rough), len(nodes), _WIDTH), dtype)
        for part in cut(0, nodes[-1] + 1 if isinstance(loss, Cholesky) else p, _WIDTH):
            abandon_if(penalty.stop)
            slopes = tile[:, :, : part.stop - part.start]
            for out, ((first, residual), *others) in zip(
                slopes, map(dict.items, rough), strict=True
            ):
                np.matmul(residual, self.samples[dtype][first][part].T, out=out)
                for source, residual in others:
                    out += residual @ self.samples[dtype][source][part].T
            i, j = suspects(penalty, slopes)
            found.append((i, j + part.start, slopes[:, i, j]))
            if sum(len(i) for i, _, _ in found) > 8 * room.sum():
                found = [best(found)]
        return best(found)[:2]

    def _precision_for(self, residuals: list[dict[int, Floats]]) -> type[np.float32 | np.float64]:
        """Single precision, which is twice as quick, if its error is within the margin."""
        lengths = [
            sum((part**2).sum(axis=1) / self.shares[k, source] for source, part in own.items())
            for k, own in enumerate(residuals)
        ]
        errors = _SINGLE * np.sqrt(np.max(lengths, axis=1)) * self.longest
        is_safe = self.has_range and (errors < (_MARGIN - 1) * self.held).all()
        return np.float32 if is_safe else np.float64
