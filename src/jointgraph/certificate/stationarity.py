"""The KKT residual, on the few edges at which it can differ from zero."""

import numpy as np

from jointgraph.certificate.judgement import ROUNDING
from jointgraph.certificate.steps import proximal_step
from jointgraph.certificate.verdict import Violation
from jointgraph.core.penalties.couplings import Fused
from jointgraph.core.penalties.edges import EdgePenalty
from jointgraph.core.problem import Problem
from jointgraph.core.types import Bools, Floats, Ints

# A unit step is kept until the problem's own numbers change the curvature by more than this factor.
STRETCH = 1e4
# So few edges are quicker to step from than to screen a second time.
_FEW = 100


def may_leave_zero(
    problem: Problem,
    slopes: Floats,
    factors: Floats,
    rows: slice | Ints,
    columns: slice | Ints,
    among: Bools,
) -> Bools:
    """Flag those `among` a tile's edges (r, c) whose gradient is not plainly a subgradient at zero.

    The gradient is ``factors * slopes``, with `slopes` of shape (K, r, c) and `factors` of shape
    (K, 1, 1) or (K, r, 1). An edge that is zero and is not flagged has no residual.
    """
    lasso, radius = problem.thresholds, problem.coupling_strengths
    if problem.power != 1:
        lasso = np.where(np.isinf(lasso) | ((problem.power < 1) & (lasso > 0)), np.inf, 0.0)
    if lasso.shape[1] > 1:
        lasso = lasso[:, rows][:, :, columns]
    inradius = 0.0 if problem.coupling is None else problem.coupling.inradius
    limits = lasso / factors
    if inradius == 0 or not np.count_nonzero(radius):
        flags = among & ((slopes > limits) | (slopes < -limits)).any(axis=0)
        if (
            np.count_nonzero(flags) > _FEW
            and type(problem.coupling) is Fused
            and limits.shape[1:] == (1, 1)
            and not problem.skips_conditions
        ):
            found = np.flatnonzero(flags)
            gradient = factors[:, 0] * slopes.reshape(len(slopes), -1).take(found, axis=1)
            screened = _passes_chain_rule(gradient, lasso[:, 0], problem.coupling.strength)
            flags.reshape(-1)[found[screened]] = False
        return flags
    if len(radius) > 1:
        radius = radius[rows][:, columns]
    # One temporary: with several, the allocator hands their pages back after every tile.
    excess = np.abs(slopes)
    if np.count_nonzero(lasso):
        excess -= limits
        np.maximum(excess, 0, out=excess)
    excess *= factors
    return among & (np.einsum("krc,krc->rc", excess, excess) > (inradius * radius) ** 2)


def _passes_chain_rule(gradient: Floats, lasso: Floats, fusion: float) -> Bools:
    """Yang et al.'s condition (3) on gradients (K, m), which is cheaper than the proximal map.

    Over every run of conditions, the summed gradient is within the lasso's sum, plus `fusion` for
    each end of the run that has a neighbour. Fusing all pairs only allows more.
    """
    K, lasso = len(gradient), np.broadcast_to(lasso, (len(gradient), 1))
    passes = np.ones(gradient.shape[1], dtype=bool)
    for sign in (np.add, np.subtract):
        worst_run = np.zeros(gradient.shape[1])
        for k in range(K):
            sign(worst_run, gradient[k], out=worst_run)
            worst_run -= lasso[k]
            passes &= worst_run <= (fusion if k < K - 1 else 0.0)
            np.maximum(worst_run, -fusion, out=worst_run)
    return passes


def positions(flags: Bools) -> tuple[Ints, Ints]:
    """`np.nonzero` of a matrix, which is several times quicker on the flat array."""
    return np.divmod(flags.ravel().nonzero()[0], flags.shape[1])


class Stationarity:
    """The KKT residual on m edges: a unit step in each condition's own standardised units.

    Parameters
    ----------
    rows, columns : ndarray of shape (m,)
    x, loss_gradient : ndarray of shape (K, m)
    unit : ndarray of shape (K, m)
        Standardising multiplies x by it.
    curvature : ndarray of shape (K, m)
        What a curvature of one, at weight one, is in the problem's own units.

    Attributes
    ----------
    residual, least : float
        The KKT residual, and a lower bound on it, which differs only if the step has a doubt.
    worst : Violation or None
    """

    def __init__(
        self,
        problem: Problem,
        rows: Ints,
        columns: Ints,
        x: Floats,
        loss_gradient: Floats,
        unit: Floats,
        curvature: Floats,
    ) -> None:
        self.problem, self.rows, self.columns = problem, rows, columns
        self.x, self.loss_gradient, self.unit = x, loss_gradient, unit
        self.penalty = penalty = problem.penalty_on(rows, columns)
        self.smooth, self.smooth_noise = penalty.smooth_gradient(x), smooth_noise(penalty, x)
        self.gradient, self.value = loss_gradient, penalty.value(x)
        if penalty.has_squares:
            self.gradient = loss_gradient + self.smooth
            self.value += 0.5 * (x * self.smooth).sum(axis=0)
        self.length = step_lengths(penalty, curvature)
        self.step = step = proximal_step(penalty.linearized(x), x, self.gradient, self.length)
        # A move below the rounding of x is lost, which must not let a huge x pass.
        miss = np.maximum(np.abs(x - step.point), 1e-16 * np.abs(x))
        self.residual, self.worst = self._largest(miss if step.doubt is None else miss + step.doubt)
        self.least = self.residual if step.doubt is None else self._largest(miss - step.doubt)[0]

    def _largest(self, miss: Floats) -> tuple[float, Violation | None]:
        """The largest of `miss` (K, m) in standardised units, and its place. NaN is infinite."""
        residuals = miss * self.unit
        if residuals.size == 0:
            return 0.0, None
        k, edge = divmod(int(residuals.argmax()), residuals.shape[1])
        if (largest := float(residuals[k, edge])) <= 0:
            return 0.0, None
        where = Violation.at(self.problem.data, k, self.rows[edge], self.columns[edge])
        return (largest if largest > 0 else np.inf), where

    def as_residual(self, noise: Floats) -> float:
        """The most that an error of `noise` (K, m) in the gradient adds to the residual."""
        return float((noise * self.length * self.unit).max(initial=0.0))


def step_lengths(penalty: EdgePenalty, curvature: Floats) -> Floats:
    """One over `curvature` (K, m); less for a light condition that a ridge holds in place."""
    if not penalty.has_squares:
        return 1 / curvature
    stiffness = 2 * penalty.ridge + penalty.coupled * penalty.hessian.diagonal().max()
    return (1 + stiffness / curvature.max(axis=0)) / (curvature + stiffness)


def smooth_noise(penalty: EdgePenalty, x: Floats) -> Floats:
    """The rounding of the penalty's smooth gradient at x, of shape (K, m)."""
    if not penalty.has_squares:
        return np.zeros(x.shape)
    sizes = np.abs(x)
    return ROUNDING * (2 * penalty.ridge * sizes + penalty.fusion_sizes(sizes))
