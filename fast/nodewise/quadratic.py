"""The engine of the losses that are quadratic in each row."""

import numpy as np

from jointgraph.certificate.existence import null_space
from jointgraph.core.errors import UnboundedProblemError
from jointgraph.core.losses import Cholesky, Scio
from jointgraph.core.sparse import SparseCoef
from jointgraph.core.types import Floats, Ints
from jointgraph.core.wide import blended_block
from jointgraph.fast.kernels import quadratic
from jointgraph.fast.kernels.penalty import row_units
from jointgraph.fast.kernels.projection import coupling_norms
from jointgraph.fast.kernels.rows import read_only
from jointgraph.fast.kernels.structures import SOLVED, UNBOUNDED, Penalty, Rows
from jointgraph.fast.nodewise.engine import KernelArguments, NodewiseEngine

# An eigenvalue of a correlation matrix above this is not mistaken for zero.
_CURVED = 1e-10
# The share of a ray's terms by which it must fall, which a null vector's rounding cannot reach.
_CLEARLY = 1e-3
# How near a direction must lie to a null space to count as inside it.
_TIED = 1e-9


def _complement(rows: Floats) -> Floats:
    """The projection away from the span of `rows`, of shape (r, q)."""
    basis = np.linalg.qr(rows.T)[0]
    return np.asarray(np.eye(len(basis)) - basis @ basis.T)


class QuadraticEngine(NodewiseEngine):
    """The neighbourhood, Cholesky and SCIO losses."""

    def prepare(self, coef: SparseCoef | None) -> SparseCoef | None:
        problem, loss, p = self.problem, self.problem.loss, self.problem.shape[1]
        self.load_covariances()
        weights, deviations = problem.weights[:, None], problem.deviations
        self.form, self.factors = quadratic.NEIGHBORHOOD, np.tile(problem.weights, (p, 1))
        outcomes, step = deviations, 1 / weights
        if isinstance(loss, Scio):
            self.form, outcomes = quadratic.SCIO, 1 / deviations
            if coef is None or not coef.diagonal().all():
                coef = SparseCoef(np.arange(p), np.arange(p), 1 / problem.data.variances, p)
        self.units = row_units(deviations, step / outcomes, step)
        if isinstance(loss, Cholesky):
            self.form, own = quadratic.CHOLESKY, problem.data.variances
            empty = np.average(own, axis=0, weights=problem.weights)
            self.use_variances(np.arange(p), empty if loss.variances is None else loss.variances)
        return coef

    def load_covariances(self) -> None:
        """Get what `run_kernel` reads."""
        problem = self.problem
        self.covariances = read_only(
            problem.data.blended_covariances(problem.blend, self.n_threads)
        )

    def use_variances(self, nodes: Ints, variances: Floats) -> None:
        """Give some rows of the Cholesky loss these noise variances."""
        weights, own = self.problem.weights, self.problem.data.variances[:, nodes]
        self.factors[nodes] = weights / variances[:, None]
        # The stricter of the loss's own curvature and the residual's unit one.
        unit = np.clip(variances, own.min(axis=0), own.max(axis=0))
        step = np.clip(unit, variances, 1e4 * variances)[:, None] / weights
        self.units.step[nodes] = step
        self.units.gradient[nodes] = step / self.problem.deviations[:, nodes].T

    def run_kernel(self, penalty: Penalty, nodes: Ints, arguments: KernelArguments) -> Rows:
        loss = self.covariances, self.form, self.factors
        return quadratic.solve_quadratic_rows(*loss, penalty, self.units, nodes, *arguments)

    def check_bounded(self, status: Ints) -> None:
        if self.form != quadratic.SCIO or (status == SOLVED).all():
            return
        problem, coef, columns = self.problem, self.answer()[0], np.empty(0, np.intp)
        for j in np.flatnonzero(status != SOLVED).tolist():
            if not np.array_equal(columns, columns := self.columns_of(j, coef)):
                spaces = [null_space(problem, [k], columns) for k in range(problem.shape[0])]
                flat, deviations = np.array(list(map(len, spaces))), problem.deviations[:, columns]
                scales = deviations[:, :, None] * deviations[:, None]
                values = np.linalg.eigvalsh(blended_block(problem, columns, columns) / scales)
                # The kernel cannot tell a null direction from one of very little curvature.
                is_plain = (flat >= (values < _CURVED).sum(axis=1)).all()
            if not flat.any():
                continue
            row, x = (j, columns, spaces), coef.at(np.full(len(columns), j), columns)
            is_reported = is_plain and status[j] == UNBOUNDED and self._has_free_ray(*row)
            if is_reported or self._falls(*row, x):
                raise UnboundedProblemError(
                    f"the SCIO objective of variable {problem.data.variables[j]!r} is unbounded: "
                    f"the covariance matrix of condition {problem.data.conditions[flat.argmax()]!r}"
                    " is singular, and lambda1 is too small to hold its null space; raise lambda1"
                )

    def columns_of(self, j: int, coef: SparseCoef) -> Ints:
        """The columns among which to look for a direction in which row j falls without end."""
        return np.arange(coef.n_variables)

    def _has_free_ray(self, j: int, columns: Ints, spaces: list[Floats]) -> bool:
        """Whether row j has a null direction that escapes the ridges, however weak they are.

        Under a fused ridge, it is the same in every condition but for the diagonal.
        """
        penalty, units = self.penalty, self.problem.deviations[:, columns[columns != j]]
        if penalty.ridge or not penalty.smoothness:
            return not penalty.ridge
        parts, common = [space[:, columns != j] for space in spaces], units.max(axis=0)
        outside = np.vstack([_complement(part * common) for part in parts])
        tied = np.linalg.svd(outside)[2][-1] / common
        return all(
            np.linalg.norm(_complement(part * own) @ (tied * own))
            < _TIED * np.linalg.norm(tied * own)
            for part, own in zip(parts, units, strict=True)
        )

    def _falls(self, j: int, columns: Ints, spaces: list[Floats], x: Floats) -> bool:
        """Whether row j falls without end along the part of x (K, columns) in the null `spaces`."""
        penalty, (K, p, _) = self.penalty, self.problem.shape
        if penalty.power != 1 or penalty.ridge or penalty.smoothness or not np.isfinite(x).all():
            return False
        ray, deviations = np.zeros(x.shape), self.problem.deviations[:, columns]
        for k, (space, units) in enumerate(zip(spaces, deviations, strict=True)):
            ray[k] = np.linalg.lstsq((space * units).T, x[k] * units)[0] @ space
        others = np.where(columns == j, 0.0, ray)
        norms = coupling_norms(penalty, others.T.copy())
        lasso = np.where(others != 0, np.broadcast_to(penalty.lasso, (K, p, p))[:, j, columns], 0.0)
        strength = np.where(norms > 0, np.broadcast_to(penalty.strength, (p, p))[j, columns], 0.0)
        cost = (lasso * np.abs(others)).sum() + strength @ norms
        gains = self.factors[j] * ray[:, columns.searchsorted(j)]
        return bool(
            gains.sum() - cost > _CLEARLY * (self.factors[j] @ np.abs(ray).max(axis=1) + cost)
        )
