"""The penalty's side of a log-determinant problem, on some edges of its upper triangle."""

from typing import Protocol

import numpy as np

from jointgraph.core.types import Floats, Ints
from jointgraph.fast.kernels.projection import coupling_norms, proximal_step
from jointgraph.fast.kernels.skipping import ridge_slopes
from jointgraph.fast.kernels.structures import Penalty, Units
from jointgraph.fast.violators import unit_steps


class Terms(Protocol):
    """What a block has besides its covariances; see `BlockProblem`."""

    @property
    def variances(self) -> Floats: ...
    @property
    def weights(self) -> Floats: ...
    @property
    def units(self) -> Units: ...
    @property
    def sparse_diagonal(self) -> bool: ...
    @property
    def coupled_diagonal(self) -> bool: ...


class Edges:
    """Some edges with the `covariances` there. Arrays have shape (K, m).

    Standardising multiplies an entry by its `units`, and `steps` are the kernels' unit steps.
    """

    def __init__(
        self, terms: Terms, penalty: Penalty, rows: Ints, columns: Ints, covariances: Floats
    ) -> None:
        self.terms, self.rows, self.columns = terms, rows, columns
        self.off, variances = rows != columns, terms.variances.T
        self.samples = np.where(self.off, covariances, variances[:, rows])
        self.units = np.sqrt(variances[:, rows]) * np.sqrt(variances[:, columns])
        self.use(penalty)
        self.steps = np.empty(self.units.shape)
        for part, edges in self.parts:
            self.steps[:, edges] = unit_steps(part, terms.units, rows[edges], columns[edges])

    def use(self, penalty: Penalty) -> None:
        """Take the penalty as it was built in this process, with its `stop`."""
        terms, self.penalty = self.terms, penalty
        # The sign of a zero on the diagonal marks an absent variable.
        K = len(terms.weights)
        zeros = np.copysign(0.0, penalty.lasso) if penalty.skips else np.zeros((K, 1, 1))
        diagonal = penalty._replace(
            lasso=penalty.lasso if terms.sparse_diagonal else zeros,
            strength=penalty.strength if terms.coupled_diagonal else np.zeros((1, 1)),
        )
        self.parts = (penalty, np.flatnonzero(self.off)), (diagonal, np.flatnonzero(~self.off))

    def __getstate__(self) -> dict[str, object]:
        # A kernel's address means nothing to another process.
        return {key: value for key, value in vars(self).items() if key not in ("penalty", "parts")}

    def smooth_gradient(self, x: Floats) -> Floats:
        """That of the ridge and the fused ridge."""
        ridge = 2 * self.penalty.ridge * (self.off | self.terms.sparse_diagonal) * x
        fusion = self.penalty.hessian @ (x - x[0])
        if self.penalty.skips:
            held = np.isfinite(self.penalty.lasso[:, self.rows, self.columns])
            fusion = self.penalty.link * ridge_slopes(x, held, self.penalty.skips)
        return ridge + (self.off | self.terms.coupled_diagonal) * fusion

    def prox(self, v: Floats, length: float = 1.0) -> Floats:
        """The proximal map, with `length` times the `steps`."""
        z, units = np.empty(v.shape), self.terms.units
        units = units._replace(step=length * units.step)
        for part, edges in self.parts:
            values = v[:, edges].T.copy()
            proximal_step(part, units, self.rows[edges], self.columns[edges], values)
            z[:, edges] = values.T
        return z

    def value(self, x: Floats) -> Floats:
        """The penalty of each edge, of shape (m,)."""
        values, p = (x * self.smooth_gradient(x)).sum(axis=0) / 2, len(self.terms.variances)
        for part, edges in self.parts:
            at, own = (self.rows[edges], self.columns[edges]), x[:, edges]
            lasso = np.broadcast_to(part.lasso, (len(x), p, p))[:, *at]
            values[edges] += (np.where(own != 0, lasso, 0.0) * np.abs(own) ** part.power).sum(
                axis=0
            )
            if part.strength.any():
                norms = coupling_norms(part, own.T.copy())
                strength = np.broadcast_to(part.strength, (p, p))[at]
                values[edges] += np.where(norms > 0, strength, 0.0) * norms
        return values
