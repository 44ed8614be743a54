"""A large block's solver: descent on a growing set of edges, for as long as that is the cheaper."""

import numpy as np

from jointgraph.core.elimination import MOST_NEIGHBORS, plan_elimination
from jointgraph.core.resources import require_memory, total_memory
from jointgraph.core.types import Bools, Floats, Ints, Reals
from jointgraph.fast.kernels.rows import admissible
from jointgraph.fast.kernels.structures import Penalty
from jointgraph.fast.logdet.polish import Entries
from jointgraph.fast.logdet.screening import dense_bytes, require_room
from jointgraph.fast.logdet.solver import BlockSolver
from jointgraph.fast.logdet.sparse.block import LazyBlock
from jointgraph.fast.logdet.sparse.descent import Descent
from jointgraph.fast.logdet.sparse.fronts import lay_out, step_cost
from jointgraph.fast.logdet.starts import WarmStart
from jointgraph.fast.logdet.support import Edges
from jointgraph.fast.runtime.interrupts import abandon_if, interrupts_deferred
from jointgraph.fast.violators import pulls, strongest

_STEPS_PER_ITERATION = 10
# The residual at which a set of edges is searched for what it lacks; sooner if that is much.
_ROUGH, _ROUGHER = 3e-4, 1e-2
# A search may double a variable's edges, or add so many.
_LEAST_GROWTH = 6
# Nominal seconds, for each entry of (K, p, p), that sparing the memory of the dense route is worth.
# It must pay for so many steps. What needs more than that is slow on the dense route too.
_ALLOWANCE, _STEPS_OF_ALLOWANCE = 1e-6, 120
# Steps without progress, at a residual below `_NOISY`, that mean it is rounding.
_PATIENCE, _NOISY = 100, 1e-10


class _DenseIsBetterError(Exception):
    """The graph or its factor has filled in, or descent is too slow."""


class SparseSolver:
    """It has the methods of `BlockSolver`, and hands over to one if it must."""

    def __init__(self, block: LazyBlock, warm: WarmStart | None) -> None:
        self.block, self.warm, self.steps = block, warm, 0
        self.descent: Descent | None = None
        self.fallback: BlockSolver | None = None
        self.target, self.goal, self.is_complete, self.spent = 0.0, _ROUGH, False, 0.0
        p, K = block.variances.shape
        # With no room for the dense route, there is nothing to compare with.
        fits = dense_bytes(K, np.array([p])) <= total_memory()
        self.allowance = _ALLOWANCE * K * p * p if fits else np.inf

    @property
    def iterations(self) -> int:
        """Ten steps count as one sweep."""
        swept = self.fallback.iterations if self.fallback else 0
        return -(-self.steps // _STEPS_PER_ITERATION) + swept

    def refine(self, target: float, budget: int, stop: Bools, n_threads: int = 1) -> None:
        """Iterate until the estimated residual is below `target`, or `budget` times."""
        limit = self.iterations + budget
        if self.fallback is None:
            try:
                return self._descend(self.block.recipe.build(stop), target, limit, n_threads)
            except _DenseIsBetterError:
                self.descent = None
            p, K = self.block.variances.shape
            require_room(K, np.array([p]))
            self.fallback = BlockSolver(self.block.dense(), self.warm)
        self.fallback.refine(target, max(limit - self.iterations, 1), stop, n_threads)

    def _descend(self, penalty: Penalty, target: float, limit: int, n_threads: int) -> None:
        descent = self.descent or self._begin(penalty)
        descent.edges.use(penalty)
        # A lower target means that the certificate has refused, perhaps for a missing edge.
        self.is_complete &= target >= self.target
        self.target, best, idle = target, np.inf, 0
        while self.steps < limit * _STEPS_PER_ITERATION:
            if descent.residual <= self.goal and not self.is_complete:
                entries = self._grown(descent, penalty, n_threads)
                # The old factor makes room for the new.
                descent.elimination = None
                descent, best = self._settle_on(penalty, *entries), np.inf
                continue
            if self.is_complete and descent.residual <= target:
                return
            before, self.steps = descent.factorizations, self.steps + 1
            with interrupts_deferred(penalty.stop):
                has_moved = descent.step()
            self.spent += self.cost * (descent.factorizations - before)
            best, idle = min(best, descent.residual), (idle + 1) * (descent.residual >= best)
            if best < _NOISY and (idle > _PATIENCE or not has_moved):
                return
            if self.spent > self.allowance or (not has_moved and self.allowance < np.inf):
                raise _DenseIsBetterError
            if not has_moved:
                return

    def _begin(self, penalty: Penalty) -> Descent:
        """Start from the earlier answer if it is positive definite, and else from no edges."""
        if self.warm is not None:
            coef = self.warm.coef
            coef = admissible(coef, coef.rows <= coef.columns, penalty.lasso, penalty.strength)
            try:
                return self._settle_on(penalty, coef.rows, coef.columns, coef.values)
            except (np.linalg.LinAlgError, _DenseIsBetterError):
                pass
        every = np.arange(len(self.block.variances))
        return self._settle_on(penalty, every, every, 1 / self.block.variances.T)

    def _settle_on(self, penalty: Penalty, rows: Ints, columns: Ints, x: Floats) -> Descent:
        """Plan for these edges of the upper triangle, and start descent at x (K, m)."""
        p, K = self.block.variances.shape
        if 2 * len(rows) > MOST_NEIGHBORS * p:
            raise _DenseIsBetterError
        plan = plan_elimination(rows, columns, p)
        self.order, self.cost = plan.order, step_cost(plan, K)
        if self.spent + _STEPS_OF_ALLOWANCE * self.cost > self.allowance:
            raise _DenseIsBetterError
        job = f"this problem, whose block of {p} variables has a factor that fills in,"
        require_memory(8 * K * plan.entries, job, "raise lambda1")
        # Such a factor is no longer sparse, and every step would cost a dense inversion.
        if self.allowance == np.inf and plan.entries > p * p:
            raise _DenseIsBetterError
        edges = Edges(self.block, penalty, rows, columns, self.block.covariances_at(rows, columns))
        with interrupts_deferred(penalty.stop):
            self.descent = Descent(edges, lay_out(plan, rows, columns), x)
        abandon_if(penalty.stop)
        return self.descent

    def _grown(self, descent: Descent, penalty: Penalty, n_threads: int) -> Entries:
        """The non-zero edges, and at zero the strongest of those that should join them."""
        assert descent.elimination is not None
        (p, K), (rows, columns, x) = self.block.variances.shape, _nonzero(descent)
        inverse = descent.elimination.inverse_columns
        low, high, gradient = self.block.search(penalty, self.order, inverse, n_threads)
        is_new = ~np.isin(low * p + high, rows * p + columns)
        low, high = low[is_new], high[is_new]
        with interrupts_deferred(penalty.stop):
            sizes = pulls(penalty, self.block.units, low, high, gradient[:, is_new])
        room = np.maximum(np.bincount(np.r_[rows, columns], minlength=p), _LEAST_GROWTH)
        chosen = strongest(np.r_[low, high], np.r_[sizes, sizes], room)
        chosen = np.unique(np.tile(np.arange(len(low)), 2)[chosen])
        self.is_complete = self.goal == _ROUGH and sizes.max(initial=0.0) <= 2 * _ROUGH
        self.goal = _ROUGHER if len(chosen) < 0.8 * np.count_nonzero(sizes > _ROUGHER) else _ROUGH
        rows, columns = np.r_[rows, low[chosen]], np.r_[columns, high[chosen]]
        order = np.argsort(rows * p + columns)
        return rows[order], columns[order], np.c_[x, np.zeros((K, len(chosen)))][:, order]

    def rest(self, target: float) -> None:
        """Free what the dense route holds, if it has reached `target`."""
        if self.fallback:
            self.fallback.rest(target)

    def precision(self) -> Entries:
        """Rows (m,), columns (m,) and values (K, m) of the answer so far."""
        if self.fallback:
            return self.fallback.precision()
        assert self.descent is not None
        rows, columns, x = _nonzero(self.descent)
        off = rows != columns
        return np.r_[rows, columns[off]], np.r_[columns, rows[off]], np.c_[x, x[:, off]]

    @property
    def dual(self) -> Reals | None:
        """W, of shape (K, p, p), which only the dense route has."""
        return self.fallback.dual if self.fallback else None


def _nonzero(descent: Descent) -> Entries:
    kept = descent.x.any(axis=0)
    return descent.edges.rows[kept], descent.edges.columns[kept], descent.x[:, kept]
