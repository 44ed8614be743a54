"""Dual block ascent on one block: how exactly to solve each sweep, and when to stop."""

import numpy as np

from jointgraph.core.resources import total_memory
from jointgraph.core.types import Reals
from jointgraph.fast.kernels.structures import Penalty
from jointgraph.fast.logdet.acceleration import DEPTH, Anderson
from jointgraph.fast.logdet.block import BlockProblem, DualState
from jointgraph.fast.logdet.polish import Entries, polish
from jointgraph.fast.logdet.starts import WarmStart, starts

# A sweep that leaves more than this share of the error is slow enough to extrapolate.
_SLOW = 0.2
# The violations below which single, and then double, precision sees only rounding.
_SINGLE_ROUNDING, _DOUBLE_ROUNDING = 1e-5, 2e-15
# Sweeps without progress after which a start is given up.
_PATIENCE = 25
# Violations below this that stop falling are the rounding of an ill-conditioned problem.
_NOISY = 1e-9
_LOOSEST = 0.004
_POLISH_BELOW = 1e-8
# Newton's method multiplies whole matrices, so a large block sweeps on down to this target.
_LARGE, _SWEEP_DOWN_TO = 100, 1e-11


class ColumnAscent:
    """Sweeps over the columns. One that needs more work than `most` raises `TooCostlyError`."""

    def __init__(self, problem: BlockProblem, warm: WarmStart | None, most: float) -> None:
        self.problem, self.warm, self.most = problem, warm, most
        self.state: DualState | None = None
        self.sweeps = self.failures = 0
        self.target, self.estimate = 0.0, np.inf
        self.polished: Entries | None = None

    def refine(self, penalty: Penalty, target: float, budget: int) -> None:
        """Sweep until the estimated residual is below `target`, or `budget` times."""
        stop, limit = penalty.stop, self.sweeps + budget
        state = self.state or self._begin(penalty)
        refused, self.target = target < self.target, target
        if refused and state.change > 0:
            # The certificate has refused what the estimate accepted.
            self.estimate = max(self.estimate, 2 * target)
            self._polish(state, penalty, target)
        while self.sweeps < limit and self.estimate > target and not stop[0]:
            self.sweeps, self.polished = self.sweeps + 1, None
            if not self._advance(state, penalty, target):
                self.failures += not state.is_guess
                state = self._begin(penalty)
        if refused and state.change > 0 and self.polished is None and not stop[0]:
            self._polish(state, penalty, target)

    def _polish(self, state: DualState, penalty: Penalty, target: float) -> None:
        can_sweep = target > _SWEEP_DOWN_TO and not self._is_at_rounding(state)
        if state.change < _POLISH_BELOW and not (can_sweep and len(state.diagonal) > _LARGE):
            self.polished, residual = polish(self.problem, penalty, self.precision(), target)
            if residual <= target or self._is_at_rounding(state):
                self.estimate = 0.0

    def precision(self) -> Entries:
        """Rows (m,), columns (m,) and values (K, m) of the answer so far."""
        assert self.state is not None
        return self.polished or self.state.precision()

    @property
    def dual(self) -> Reals:
        """W, of shape (K, p, p)."""
        assert self.state is not None
        return self.state.dual

    def _begin(self, penalty: Penalty) -> DualState:
        """Take the next start; each failure also makes the sweeps more careful."""
        ladder = starts(self.problem, penalty, self.warm, skip_guesses=self.state is not None)
        self.state, self.warm = next(ladder), None
        if self.failures > 1:
            self.state = next(ladder, self.state)
        self.anderson: Anderson | None = None
        self.rate, self.best, self.idle, self.age = 0.02, np.inf, 0, 0
        self.estimate = np.inf if self.state.change > 0 and self.failures < 5 else 0.0
        return self.state

    def _advance(self, state: DualState, penalty: Penalty, target: float) -> bool:
        """Make one sweep; False if this start has to be given up."""
        if self.age and state.change < _SINGLE_ROUNDING:
            state.dual = state.dual.astype(np.float64, copy=False)
        if self.anderson is None and self._is_worth_extrapolating(state):
            self.anderson = Anderson(state.dual)
        # A column is solved to the error that the sweep is expected to leave anyway.
        previous = state.change
        safe = _LOOSEST * state.margin / 30**self.failures
        slack = max(
            min(max(previous * self.rate**2, 0.1 * target) / 30**self.failures, safe), 1e-16
        )
        tol = min(slack, max(previous * _LOOSEST, 0.1 * target))
        if self.anderson:
            self.anderson.before_step(state.dual)
        if not state.sweep(penalty, tol, slack, most=self.most):
            return False
        if self.anderson:
            self.anderson.after_step(state.dual)
        self._estimate_error(state, previous, tol)
        return self.idle <= _PATIENCE or state.change < _NOISY or self.failures > 1

    def _estimate_error(self, state: DualState, previous: float, tol: float) -> None:
        # A sweep cannot vouch for more than it was asked.
        state.change = max(state.change, 0.3 * tol)
        self.age += 1
        self.idle = 0 if state.change < self.best else self.idle + 1
        self.best = min(self.best, state.change)
        # The second sweep still meets the start's error, so it says nothing about the rate.
        if self.age > 2:
            self.rate = min(max(state.change / previous, 0.5 * self.rate, 0.01), 0.9)
        self.estimate = max(state.change * (3 * self.rate if self.age > 2 else 1.0), 0.3 * tol)
        if state.dual.dtype == np.float32:
            self.estimate = max(self.estimate, 0.01 * _SINGLE_ROUNDING)
        elif self._is_at_rounding(state):
            self.estimate = 0.0

    def _is_at_rounding(self, state: DualState) -> bool:
        return state.change < _DOUBLE_ROUNDING or (self.idle > 4 and state.change < _NOISY)

    def _is_worth_extrapolating(self, state: DualState) -> bool:
        if self.rate <= _SLOW or self.failures >= 2:
            return False
        return bool((2 * DEPTH + 10) * state.dual.nbytes < min(total_memory() / 4, 2**30))
