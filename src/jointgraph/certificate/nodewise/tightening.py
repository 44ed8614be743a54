"""A closer look at one row whose gap the quick dual point leaves too wide.

Newton steps on the answer's face lead to a better point, whose scores are the dual point. They
only choose it: every bound here holds wherever they end.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from jointgraph.certificate import duality, faces
from jointgraph.certificate.judgement import ROUNDING, Bound
from jointgraph.certificate.stationarity import smooth_noise, step_lengths
from jointgraph.certificate.steps import Step, proximal_step
from jointgraph.core.penalties.edges import EdgePenalty
from jointgraph.core.problem import Problem
from jointgraph.core.types import Bools, Floats, Ints

_NEWTON_STEPS = 4
# The most unknowns of a dense Newton system that is not needed for feasibility.
_LARGEST_FACE, _LARGEST_ROW = 1500, 300


@dataclass
class RowLoss(ABC):
    """The second-order model of one row's loss at x. Arrays have shape (K, m).

    Attributes
    ----------
    diagonal : ndarray
        The Hessian's.
    scale : ndarray of shape (K,)
        The objective's.
    is_scalable : bool
        Whether every share of a dual point is one too, as it is for a regression.
    """

    x: Floats
    gradient: Floats
    diagonal: Floats
    scale: Floats
    is_scalable: bool

    @abstractmethod
    def hessians(self, edges: Ints) -> list[Floats]:
        """Each condition's Hessian on some edges."""

    @abstractmethod
    def bend(self, move: Floats) -> Floats:
        """The Hessian times `move`."""

    @abstractmethod
    def noise(self, move: Floats) -> Floats:
        """The rounding of the gradient at ``x + move``."""

    @abstractmethod
    def misfit(self, move: Floats, share: float) -> tuple[Floats, Floats]:
        """The loss's part of the gap (K,) at a share of the scores there, and its rounding."""


def tighten_rows(
    problem: Problem,
    bound: Bound,
    nodes: Ints,
    limit: float,
    loss_of: Callable[[int, Ints, Ints], RowLoss],
) -> None:
    """Improve, in place, the `bound` of those `nodes` that miss `limit`.

    `loss_of` takes a node, its columns and some conditions.
    """
    K, p, _ = problem.shape
    wide = np.flatnonzero((bound.ratio > limit).any(axis=0))
    for place in wide[np.argsort(-bound.ratio[:, wide].max(axis=0), kind="stable")]:
        j = int(nodes[place])
        columns = np.flatnonzero(problem.loss.is_variable(np.full(p, j), np.arange(p)))
        penalty = problem.penalty_on(np.full(len(columns), j), columns)
        failing = np.flatnonzero(bound.ratio[:, place] > limit)
        for some in [np.arange(K)] if penalty.is_coupled else failing[:, None]:
            cells = some[:, None], [place]
            best = Bound(*(array[cells] for array in bound))
            best = _Row(loss_of(j, columns, some), penalty.among(some)).tighten(best, limit)
            for array, values in zip(bound, best, strict=True):
                array[cells] = values
            if best.refutes(limit).any():
                return


class _Correction(NamedTuple):
    """A move (K, m), and how far rounding may take it in each condition's metric and in all."""

    move: Floats
    reach: Floats
    whole_reach: float
    doubt: Floats | float = 0.0  # what a curvature that counts as none may be worth at x


class _Row:
    def __init__(self, loss: RowLoss, penalty: EdgePenalty) -> None:
        self.loss, self.penalty, self.x = loss, penalty, loss.x
        self.length = step_lengths(penalty, np.maximum(loss.diagonal, 1e-300))

    def tighten(self, best: Bound, limit: float) -> Bound:
        # Scores that cannot be scaled down are aimed just inside the feasible set.
        inside = 1.0 if self.loss.is_scalable else 1 - min(limit, 1e-5) / 100
        move: Floats | None = np.zeros(self.x.shape)
        for steps in range(_NEWTON_STEPS + 1):
            if move is None or not np.isfinite(move).all():
                break
            step = proximal_step(self.penalty, self.x + move, self._gradient(move), self.length)
            if steps or self.loss.is_scalable:
                best = best.best_with(self._at_scaled_scores(move))
            if best.ratio.max() > limit and self.x.size <= _LARGEST_ROW:
                best = best.best_with(self._at_subgradient(step))
            if best.ratio.max() <= limit:
                break
            move = self._newton_move(step, inside)
        return best

    def _gradient(self, move: Floats) -> Floats:
        smooth = self.penalty.smooth_gradient(self.x + move)
        return self.loss.gradient + self.loss.bend(move) + smooth

    def _noise(self, move: Floats) -> Floats:
        return self.loss.noise(move) + smooth_noise(self.penalty, np.abs(self.x) + np.abs(move))

    def _hessian(self, edges: Ints, hessians: list[Floats], curvature: Floats | float) -> Floats:
        """Of the loss and the smooth penalties on some edges, plus `curvature` (K, K, edges)."""
        penalty, K = self.penalty.take(edges), len(self.x)
        within = penalty.hessians + curvature
        within = within + 2 * np.eye(K)[:, :, None] * penalty.ridge
        hessian, each = block_diag(*hessians), np.arange(len(edges))
        hessian.reshape(K, len(edges), K, len(edges))[:, each, :, each] += within.transpose(2, 0, 1)
        return hessian

    def _newton_move(self, step: Step, inside: float) -> Floats | None:
        """From x to the minimiser of the second-order model on the stepped point's face."""
        edges, move = np.flatnonzero(step.point.any(axis=0)), step.point - self.x
        if not 0 < len(self.x) * len(edges) <= _LARGEST_FACE:
            return None if len(edges) else move
        penalty, z = self.penalty.take(edges), step.point[:, edges]
        basis = faces.face_directions(penalty, z)
        hessian = self._hessian(edges, self.loss.hessians(edges), faces.face_curvature(penalty, z))
        slope = (self._gradient(move) + inside * step.subgradient)[:, edges].ravel() @ basis
        along = faces.Curvature(basis.T @ hessian @ basis).move(slope)
        move[:, edges] += (basis @ along).reshape(z.shape)
        return move

    def _cancel(
        self, move: Floats, u: Floats, error: Floats | float, single: Bools, tied: Bools
    ) -> _Correction | None:
        """Move on along some directions to cancel ``gradient + u`` there; None if none does."""
        K, edges = len(self.x), np.flatnonzero(single.any(axis=0) | tied)
        if len(edges) == 0:
            return _Correction(move, np.zeros(K), 0.0)
        basis = faces.directions(single[:, edges], tied[edges], self.penalty.take(edges).held)
        hessians = self.loss.hessians(edges)
        reduced = basis.T @ self._hessian(edges, hessians, 0.0) @ basis
        curvature, move = faces.Curvature(reduced), move.copy()

        def left() -> Floats:
            return (self._gradient(move) + u)[:, edges].ravel() @ basis

        for _ in range(2):
            move[:, edges] += (basis @ curvature.move(left())).reshape(K, -1)
        errors = self._noise(move) + error
        noise, rest = errors[:, edges].ravel() @ basis, left()
        blur = (errors**2 / np.maximum(self.loss.diagonal, 1e-300))[:, edges] / self.loss.scale[
            :, None
        ]
        if not curvature.is_level(rest, noise, blur):
            return None
        spread = curvature.spread(noise + np.abs(rest))
        moves = (basis @ spread).reshape(K, len(edges), -1)
        squares = [(part * (h @ part)).sum() for h, part in zip(hessians, moves, strict=True)]
        whole = curvature.reach(noise + np.abs(rest))
        sizes = (np.abs(self.x) * np.sqrt(self.loss.diagonal))[:, edges].sum(axis=1)
        doubt = ROUNDING * sizes**2 * (curvature.flat.size > 0)
        return _Correction(move, np.sqrt(np.maximum(squares, 0)), whole, doubt)

    def _at_subgradient(self, step: Step) -> Bound:
        """The dual point whose penalty part is the step's subgradient. It needs curvature."""
        penalty, (K, m) = self.penalty, self.x.shape
        # An infinite strength holds an edge at zero only if the norm vanishes nowhere else.
        is_definite = penalty.coupling is not None and penalty.coupling.inradius > 0
        movable = np.isfinite(penalty.lasso) & ~(np.isinf(penalty.strength) & is_definite)
        arguments = step.subgradient, step.noise, movable, np.zeros(m, dtype=bool)
        if (found := self._cancel(np.zeros((K, m)), *arguments)) is None:
            return Bound.none(K, 1)
        return self._bound(found, 1.0, duality.slack_of_step(penalty, self.x, step))

    def _at_scaled_scores(self, move: Floats) -> Bound:
        """The scores after `move`, made orthogonal to all that is free, and scaled to fit."""
        K, penalty = len(self.x), self.penalty
        parts = penalty.lasso, penalty.strength, penalty.held
        single, tied = faces.free_entries(penalty.coupling, K, *parts)
        held = np.ones(self.x.shape, dtype=bool) if penalty.held is None else penalty.held
        if (found := self._cancel(move, np.zeros(self.x.shape), 0.0, single, tied)) is None:
            return Bound.none(K, 1)
        noise = self._noise(found.move) + np.sqrt(self.loss.diagonal) * found.reach[:, None]
        noise = np.where(single, 0.0, noise)
        u = np.where(single, 0.0, -self._gradient(found.move))
        x, wide = np.where(single, 0.0, self.x), duality.widened(u, noise)
        # The heaviest condition of a tie takes up what rounding left of their sum, which is zero.
        edges = np.flatnonzero(tied)
        heaviest = np.where(held, self.loss.diagonal, -1)[:, edges].argmax(axis=0)
        for array in (u, wide):
            array[heaviest, edges] = 0.0
            array[heaviest, edges] = -(held * array)[:, edges].sum(axis=0)
        x[:, edges] -= held[:, edges] * x[heaviest, edges]
        share = 1 / duality.gauges(self.penalty, wide, self.length).max(initial=1.0)
        if share < 1 and not self.loss.is_scalable:
            return Bound.none(K, 1)
        slack = duality.slack_of_feasible(self.penalty, x, share * u, share * noise)
        bound = self._bound(found, share, slack)
        # Where rounding alone may make the scores infeasible, what the share costs is its doing.
        if share < 0.999 and (np.abs(u) - noise <= share * np.abs(wide)).all():
            return bound._replace(blur=bound.ratio)
        return bound

    def _bound(self, found: _Correction, share: float, slack: duality.Slack) -> Bound:
        misfit, rounding = self.loss.misfit(found.move, share)
        rounding = rounding + found.doubt
        apart = self.x - share * (self.x + found.move)
        smooth = 0.5 * (apart * self.penalty.smooth_gradient(apart)).sum(axis=1)

        total = duality.with_reach(
            (misfit + smooth + rounding).sum(keepdims=True), share * found.whole_reach
        )
        total += slack.total.sum()
        own = duality.with_reach(misfit + rounding, share * found.reach) + slack.own.sum(axis=1)
        blur = duality.with_reach(rounding, share * found.reach) + slack.rounding.sum(axis=1)
        return Bound.of(own[:, None], total, blur[:, None], self.loss.scale[:, None])
