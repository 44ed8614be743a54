"""The quadratic losses on wide data: no p x p array, only small Gram matrices and residuals.

Each row is solved on a few candidate columns. Its residual then meets every column of the samples,
and the columns that it pulls on become candidates, until it pulls on none.
"""

import numpy as np

from jointgraph.core.losses import Cholesky
from jointgraph.core.resources import require_memory
from jointgraph.core.sparse import SparseCoef
from jointgraph.core.types import Floats, Ints
from jointgraph.core.wide import blended_block
from jointgraph.fast.convex_steps import best_variances
from jointgraph.fast.kernels import quadratic
from jointgraph.fast.kernels.penalty import PenaltyRecipe
from jointgraph.fast.kernels.rows import entries_of, read_only, rows_of
from jointgraph.fast.kernels.structures import SOLVED, STALLED, Penalty, Rows, Units
from jointgraph.fast.nodewise.engine import KernelArguments
from jointgraph.fast.nodewise.quadratic import QuadraticEngine
from jointgraph.fast.nodewise.search import Search
from jointgraph.fast.runtime.interrupts import abandon_if

# The candidates of the rows that share one Gram matrix.
_BATCH = 256
_ROUNDS, _VARIANCE_STEPS = 200, 2000


class SampledEngine(QuadraticEngine):
    """It also takes the Cholesky loss with free variances, which each row finds for itself."""

    def load_covariances(self) -> None:
        problem, (K, p, _) = self.problem, self.problem.shape
        # Three and a half copies of the samples, and the certificate's work on ten edges a row.
        n_bytes = p * (28.0 * problem.data.n_samples.sum() + 3000 * K)
        require_memory(n_bytes, f"the regressions of {p} variables", "use fewer variables")
        self.recipe, self.search = PenaltyRecipe.of(problem), Search(problem)
        self.is_free = isinstance(problem.loss, Cholesky) and problem.loss.variances is None

    def run_kernel(self, penalty: Penalty, nodes: Ints, arguments: KernelArguments) -> Rows:
        start, tol, max_rounds, outcome = arguments
        K, p, _ = self.problem.shape
        # The candidates are listed too, with coefficients of zero.
        rows, columns, values = entries_of([start])
        held = _sorted(rows + nodes[0], columns, values, p)
        outcome[:] = SOLVED, 0
        if len(held.rows):
            outcome[:, 0] = self._solve(penalty, held, nodes, tol)
        waiting = np.flatnonzero(outcome[:, 0] == SOLVED)
        while len(waiting):
            loss = self.factors, self.units
            rows, columns = self.search.new_columns(penalty, *loss, held, nodes[waiting], tol)
            waiting = np.unique(rows) - nodes[0]
            outcome[waiting, 0] = STALLED
            waiting = waiting[outcome[waiting, 1] < max_rounds]
            values = np.c_[held.values, np.zeros((K, len(rows)))]
            held = _sorted(np.r_[held.rows, rows], np.r_[held.columns, columns], values, p)
            outcome[waiting, 0] = self._solve(penalty, held, nodes[waiting], tol)
            outcome[waiting, 1] += 1
            waiting = waiting[outcome[waiting, 0] == SOLVED]
        found = SparseCoef.from_entries(held.rows, held.columns, held.values, p)
        return rows_of(found, nodes[0], nodes[-1] + 1, K)

    def _solve(self, penalty: Penalty, held: SparseCoef, nodes: Ints, tol: float) -> Ints:
        """Solve some rows of `held` in place, each on its own columns; return their status."""
        firsts, stops = held.rows.searchsorted([nodes, nodes + 1])
        status, batches = np.empty(len(nodes), np.intp), np.cumsum(stops - firsts + 1) // _BATCH
        for batch in np.unique(batches):
            some = batches == batch
            entries = np.flatnonzero(np.isin(held.rows, nodes[some]))
            part = _Batch(self, penalty, nodes[some], held.rows[entries], held.columns[entries])
            held.values[:, entries], status[some] = part.solve(held.values[:, entries], tol)
        return status

    def columns_of(self, j: int, coef: SparseCoef) -> Ints:
        return np.union1d(coef.columns[coef.rows == j], j)


class _Batch:
    """Some rows on their candidates' joint Gram matrix. Each is held to its own candidates."""

    def __init__(
        self, engine: SampledEngine, penalty: Penalty, nodes: Ints, rows: Ints, columns: Ints
    ) -> None:
        self.engine, self.nodes = engine, nodes
        self.variables = variables = np.union1d(nodes, columns)
        self.places, self.owners = variables.searchsorted(nodes), nodes.searchsorted(rows)
        self.columns = variables.searchsorted(columns)
        self.gram = read_only(blended_block(engine.problem, variables, variables))
        recipe, K, size = engine.recipe.on(variables), len(self.gram), len(variables)
        at, lasso = (self.places[self.owners], self.columns), np.full((K, size, size), np.inf)
        lasso[:, *at] = np.broadcast_to(recipe.lasso, lasso.shape)[:, *at]
        self.penalty = penalty._replace(lasso=lasso, strength=recipe.strength)

    def solve(self, x: Floats, tol: float) -> tuple[Floats, Ints]:
        """From x (K, m) to the answer and the rows' status, and the variances if they are free."""
        engine = self.engine
        for _ in range(_VARIANCE_STEPS):
            x, status = self._descend(x, tol)
            if not engine.is_free:
                break
            before = engine.factors[self.nodes, 0]
            engine.use_variances(self.nodes, self._variances(x))
            if np.abs(engine.factors[self.nodes, 0] / before - 1).max() <= tol:
                break
        return x, status

    def _descend(self, x: Floats, tol: float) -> tuple[Floats, Ints]:
        engine, variables, count = self.engine, self.variables, len(self.nodes)
        used = np.flatnonzero(x.any(axis=0))
        starts = self.owners[used].searchsorted(np.arange(count + 1))
        start = Rows(starts, self.columns[used], x[:, used].T.copy())
        units, outcome = Units(*(u[variables] for u in engine.units)), np.zeros((count, 2), np.intp)
        loss = self.gram, engine.form, engine.factors[variables]
        found = quadratic.solve_quadratic_rows(
            *loss, self.penalty, units, self.places, start, tol, _ROUNDS, outcome
        )
        abandon_if(self.penalty.stop)
        answer = SparseCoef.from_entries(*entries_of([found]), len(variables))
        return answer.at(self.owners, self.columns), outcome[:, 0]

    def _variances(self, x: Floats) -> Floats:
        weights = np.zeros((len(x), len(self.nodes), len(self.variables)))
        weights[:, self.owners, self.columns] = -x
        weights[:, np.arange(len(self.nodes)), self.places] = 1.0
        squares = ((weights @ self.gram) * weights).sum(axis=2)

        def predictors(j: int) -> Ints:
            return self.variables[self.columns[self.nodes[self.owners] == j]]

        return best_variances(self.engine.problem, self.nodes, squares, predictors)


def _sorted(rows: Ints, columns: Ints, values: Floats, p: int) -> SparseCoef:
    order = np.argsort(rows * p + columns)
    return SparseCoef(rows[order], columns[order], values[:, order], p)
