"""A Newton finish on the precision's settled support, for the last digits.

The columns of dual ascent agree with each other only to rounding times the condition number.
Newton's method on the primal fixed point x = prox(x - gradient) removes that disagreement.
"""

from collections.abc import Callable

import numpy as np
import scipy

from jointgraph.core.types import Floats, Ints
from jointgraph.fast.kernels.structures import Penalty
from jointgraph.fast.logdet.block import BlockProblem
from jointgraph.fast.logdet.support import Edges

Entries = tuple[Ints, Ints, Floats]

_NEWTON_STEPS = 8
_KRYLOV_STEPS = 150
# Numbers that the Krylov basis may hold.
_KRYLOV_ROOM = 2**26


class Support(Edges):
    """The upper triangle's non-zero edges, in a block that is held densely."""

    def __init__(self, problem: BlockProblem, penalty: Penalty, rows: Ints, columns: Ints) -> None:
        super().__init__(problem, penalty, rows, columns, problem.covariances[:, rows, columns])
        self.problem = problem

    def matrices(self, x: Floats) -> Floats:
        full = np.zeros(self.problem.covariances.shape)
        full[:, self.rows, self.columns] = full[:, self.columns, self.rows] = x
        return full

    def gradient(self, x: Floats, inverse: Floats) -> Floats:
        """The gradient at x, given the inverse of the standardised matrices."""
        misfit = self.samples - self.units * inverse[:, self.rows, self.columns]
        return self.problem.weights[:, None] * misfit + self.smooth_gradient(x)

    def newton_matrix(self, v: Floats, z: Floats, inverse: Floats) -> Callable[[Floats], Floats]:
        """The standardised derivative of x - prox(x - gradient); the prox's is by differences."""
        shifts = 1e-7 * np.where(z < 0, -1, 1) * np.maximum(np.abs(v), 1e-3 / self.units)
        moved = [v + shifts * unit[:, None] for unit in np.eye(len(v))]
        jacobian = np.array([(self.prox(w) - z) / (w - v)[k] for k, w in enumerate(moved)])
        jacobian *= (z != 0)[:, None] & (z != 0)

        def apply(flat: Floats) -> Floats:
            d = flat.reshape(v.shape)
            bent = (inverse @ self.matrices(d) @ inverse)[:, self.rows, self.columns]
            bent *= self.problem.weights[:, None] * self.units
            change = d / self.units - self.steps * (bent + self.smooth_gradient(d / self.units))
            return (d - self.units * np.einsum("lkm,lm->km", jacobian, change)).ravel()

        return apply


def polish(
    problem: BlockProblem, penalty: Penalty, entries: Entries, target: float
) -> tuple[Entries, float]:
    """Improve the `entries` of a nearly optimal precision; also return their residual."""
    rows, columns, values = entries
    upper = rows <= columns
    support = Support(problem, penalty, rows[upper], columns[upper])
    x = best = values[:, upper]
    least, room = np.inf, min(_KRYLOV_STEPS, max(_KRYLOV_ROOM // x.size, 10))
    for _ in range(_NEWTON_STEPS):
        try:
            inverse = np.asarray(np.linalg.inv(support.matrices(x * support.units)), np.float64)
        except np.linalg.LinAlgError:
            break
        v: Floats = x - support.steps * support.gradient(x, inverse)
        z = support.prox(v)
        miss = (z - x) * support.units
        if not (residual := float(np.abs(miss).max())) < least:
            break
        best, least = x, residual
        if residual <= target or penalty.stop[0]:
            break
        linalg = scipy.sparse.linalg
        operator = linalg.LinearOperator(
            (x.size,) * 2, support.newton_matrix(v, z, inverse), dtype=float
        )
        step, _ = linalg.gmres(operator, miss.ravel(), rtol=1e-4, restart=room, maxiter=2)
        x = _with_pattern_of(z, x + step.reshape(x.shape) / support.units, support.steps)
    rows = np.concatenate([support.rows, support.columns[support.off]])
    columns = np.concatenate([support.columns, support.rows[support.off]])
    return (rows, columns, np.concatenate([best, best[:, support.off]], axis=1)), least


def _with_pattern_of(z: Floats, x: Floats, steps: Floats) -> Floats:
    """Give x, of shape (K, m), exactly the zeros and ties of z."""
    tied = (z[:, None] == z) * (steps.min(axis=0) / steps)
    return np.where(z == 0, 0.0, (tied * x).sum(axis=1) / tied.sum(axis=1))
