"""The engine of the exponential-family loss."""

import numpy as np

from jointgraph.core.sparse import SparseCoef
from jointgraph.core.types import Floats, Ints
from jointgraph.fast.kernels import families
from jointgraph.fast.kernels.glm import Samples, solve_glm_rows
from jointgraph.fast.kernels.penalty import row_units
from jointgraph.fast.kernels.structures import Penalty, Rows
from jointgraph.fast.nodewise.engine import KernelArguments, NodewiseEngine

_INTERCEPT_STEPS = 500


def _settle(counts: Floats, r: Floats, depths: Floats, intercepts: Floats) -> Floats:
    """The intercepts (m,) of negative binomial `counts` (n, m) at `depths` (n,), from a guess."""
    for _ in range(_INTERCEPT_STEPS):
        means = np.outer(depths, np.exp(intercepts))
        rest = r / (r + means)
        curvature = ((counts + r) * rest * means / (r + means)).sum(axis=0)
        newton = (rest * (counts - means)).sum(axis=0) / curvature
        # Damped like this, a step cannot pass the root.
        intercepts = intercepts + np.copysign(np.log1p(np.abs(newton)), newton)
        if (np.abs(newton) < 1e-9).all():
            break
    return intercepts


class GlmEngine(NodewiseEngine):
    """The exponential-family loss. Predictors are centred here, and the intercepts put back."""

    def depth(self) -> float:
        return super().depth() + float(self.problem.data.n_samples.sum()) / 10

    def prepare(self, coef: SparseCoef | None) -> SparseCoef | None:
        data = self.problem.data
        tables = data.samples or ()
        self.means = np.array([table.mean(axis=0) for table in tables])
        codes = np.array([families.CODES[name] for name in data.families])
        self.samples = Samples(
            np.vstack(tables).T.copy(),
            np.vstack([table - table.mean(axis=0) for table in tables]).T.copy(),
            np.concatenate([[0], np.cumsum(data.n_samples)]),
            self.problem.weights / data.n_samples,
            codes,
            data.dispersion,
            np.concatenate(data.offsets or [np.zeros(data.n_samples.sum())]),
            data.takes_offset.copy(),
        )
        deviations, step = self.problem.deviations, 1 / self.problem.weights[:, None]
        outcomes = np.where(codes == families.GAUSSIAN, deviations, 1.0)
        self.units = row_units(deviations, step / outcomes, step)
        # Without its intercepts, a far-off start could overflow; the empty graph never does.
        start = self.start
        is_foreign = start is not None and start.problem and start.problem.data is not data
        if coef is None or start is None or start.intercept is None or is_foreign:
            self.intercepts = self._empty_intercepts(codes).T.copy()
            return None
        intercepts = start.intercept + self._shifts(start.coef)
        if data.absence is not None:
            intercepts = np.where(data.present, intercepts, self._empty_intercepts(codes))
        self.intercepts = intercepts.T.copy()
        return coef

    def _empty_intercepts(self, codes: Ints) -> Floats:
        """The best intercepts (K, p) of the empty graph."""
        data = self.problem.data
        intercepts = families.null_predictors(codes, self.means)
        nodes = np.flatnonzero(data.takes_offset & (codes == families.NEGATIVE_BINOMIAL))
        for k, offsets in enumerate(data.offsets or ()):
            # This is exact for a Poisson node, and a start for a negative binomial one.
            intercepts[k, data.takes_offset] -= np.log(np.exp(offsets).mean())
            counts, r = (data.samples or ())[k][:, nodes], data.dispersion[nodes]
            intercepts[k, nodes] = _settle(counts, r, np.exp(offsets), intercepts[k, nodes])
        return intercepts

    def _shifts(self, coef: SparseCoef) -> Floats:
        """What the predictors' means add to each eta, of shape (K, p)."""
        terms = coef.values * self.means[:, coef.columns]
        return np.array([np.bincount(coef.rows, part, coef.n_variables) for part in terms])

    def run_kernel(self, penalty: Penalty, nodes: Ints, arguments: KernelArguments) -> Rows:
        loss = self.samples, self.intercepts
        return solve_glm_rows(*loss, penalty, self.units, nodes, *arguments)

    def answer(self) -> tuple[SparseCoef, Floats | None]:
        coef, _ = super().answer()
        return coef, self.intercepts.T - self._shifts(coef)
