"""The certificate of the neighbourhood, Cholesky and SCIO losses, which are quadratic by row."""

import math
from dataclasses import dataclass

import numpy as np

from jointgraph.certificate import duality
from jointgraph.certificate.candidate import RejectedError
from jointgraph.certificate.existence import correlations, is_semidefinite
from jointgraph.certificate.judgement import ROUNDING, Bound, Measurement, gap_limit, is_plausible
from jointgraph.certificate.nodewise import sampled, tiles
from jointgraph.certificate.nodewise.memory import per_data
from jointgraph.certificate.nodewise.tightening import RowLoss, tighten_rows
from jointgraph.certificate.stationarity import STRETCH, Stationarity
from jointgraph.certificate.verdict import Violation
from jointgraph.core.losses import Cholesky, Scio
from jointgraph.core.problem import Problem
from jointgraph.core.resources import cut, map_threads, row_tiles
from jointgraph.core.sparse import SparseCoef
from jointgraph.core.types import Floats, Ints
from jointgraph.core.wide import held_at_zero, is_wide

# Up to here a factorisation costs nothing, and it gives a gap of second order in the residual.
_SMALL = 64


def measure(
    problem: Problem, coef: SparseCoef, tol: float, bounded: bool, threads: int
) -> Measurement:
    """Measure a `coef` that is zero wherever the loss has no variable."""
    rows = _Rows(problem, coef, threads)
    state, (K, p, _) = rows.state, problem.shape
    noise = state.as_residual(rows.noise)
    if bounded and problem.is_convex and math.isfinite(rows.objective):
        bound = _bound(rows, gap_limit(tol), is_plausible(state.least, noise, tol))
    else:
        bound = Bound.none(K, p)
    return Measurement(rows.objective, state.residual, state.least, state.worst, noise, bound)


def _bound(rows: "_Rows", limit: float, plausible: bool) -> Bound:
    """The best bound that is needed to judge the answer against `limit`."""
    p = rows.problem.shape[1]
    is_quick = p > _SMALL and rows.is_regression
    bound = rows.at_scaled_residuals() if is_quick else rows.at_subgradient()
    if (n_wide := np.count_nonzero(bound.ratio.max(axis=0) > limit)) == 0:
        return bound
    if is_quick and plausible and (rows.is_wide or n_wide > p / _SMALL):
        bound = bound.best_with(rows.at_subgradient())
    elif rows.is_regression and not is_quick:
        bound = bound.best_with(rows.at_scaled_residuals())
    if plausible:
        tighten_rows(rows.problem, bound, np.arange(p), limit, rows.loss_of)
    return bound


@per_data
def _whitening(problem: Problem) -> tuple[Floats, Floats] | None:
    """The inverse Cholesky factors of the correlations, and their inverses' diagonals (K, p)."""
    data, p = problem.data, problem.shape[1]
    if data.samples is not None and problem.blend == 1 and data.n_samples.min() <= p:
        return None
    try:
        whiten = np.linalg.inv(np.linalg.cholesky(correlations(problem) - ROUNDING * p * np.eye(p)))
    except np.linalg.LinAlgError:
        return None
    return whiten, (whiten**2).sum(axis=1)


def noise_variances(problem: Problem, coef: SparseCoef) -> Floats:
    """The Cholesky loss's variances, of shape (p,): the fixed ones, or the best for `coef`."""
    K, p, _ = problem.shape
    if not is_wide(problem):
        return np.concatenate([_tile(problem, coef, tile)[-1] for tile in row_tiles(p, K * p)])
    parts = (sampled.Residuals(problem, coef, tile) for tile in cut(0, p, sampled.HEIGHT))
    return np.concatenate([_noise(problem, part.tile, part.squares) for part in parts])


def _noise(problem: Problem, tile: slice, squares: Floats) -> Floats:
    """The variances of some rows, from their mean squared residuals (K, rows); 1 if it has none."""
    loss = problem.loss
    if not isinstance(loss, Cholesky):
        return np.ones(squares.shape[1])
    best = np.average(squares, axis=0, weights=problem.row_weights[:, tile])
    noise = best if loss.variances is None else loss.variances[tile]
    if not (noise > 0).all():
        j = tile.start + int(noise.argmin())
        raise RejectedError("the noise variance is zero", Violation.at(problem.data, 0, j, j))
    return np.asarray(noise)


def _wide_tile(
    problem: Problem, coef: SparseCoef, tile: slice
) -> tuple[Ints, Ints, Floats, Floats, Floats, Floats]:
    """As `_tile`, from the samples."""
    residuals = sampled.Residuals(problem, coef, tile)
    noise = _noise(problem, tile, residuals.squares)
    factors = problem.weights[:, None] / (noise if isinstance(problem.loss, Cholesky) else 1.0)
    rows, columns, x, gradient = residuals.suspects(factors)
    return rows + tile.start, columns, x, gradient, residuals.squares, noise


def _tile(
    problem: Problem, coef: SparseCoef, tile: slice
) -> tuple[Ints, Ints, Floats, Floats, Floats, Floats]:
    """For some rows: the suspect edges, x and the gradient there, quadratic forms and variances."""
    K, p, _ = problem.shape
    covariances, loss = problem.covariances, problem.loss
    nodes = np.arange(tile.start, tile.stop)
    entries = slice(coef.row_starts[tile.start], coef.row_starts[tile.stop])
    rows, slopes = coef.rows[entries] - tile.start, np.empty((K, len(nodes), p))
    for k in range(K):
        product = tiles.times(coef, k, tile, covariances[k])
        np.subtract(product, 0 if isinstance(loss, Scio) else covariances[k, tile], out=slopes[k])
    flat = slopes.reshape(K, -1)
    terms = coef.values[:, entries] * flat.take(rows * p + coef.columns[entries], axis=1)
    squares, diagonal = tiles.row_sums(rows, terms, len(nodes)), flat[:, tile.start :: p + 1]
    if isinstance(loss, Scio):
        diagonal -= 1
    else:
        squares -= diagonal
    noise = _noise(problem, tile, squares)
    factors = problem.weights[:, None] / noise
    uniform = factors if isinstance(loss, Cholesky) else factors[:, :1]
    rows, columns, x = tiles.suspects(problem, coef, tile, uniform[:, :, None], slopes)
    gradient = factors.take(rows, axis=1) * flat.take(rows * p + columns, axis=1)
    return rows + tile.start, columns, x, gradient, squares, noise


class _Rows:
    """Every row at one answer. Arrays of shape (K, p) have one entry a row."""

    def __init__(self, problem: Problem, coef: SparseCoef, n_threads: int) -> None:
        K, p, _ = problem.shape
        self.is_wide = is_wide(problem)
        if self.is_wide:
            work, parts = _wide_tile, cut(0, p, sampled.HEIGHT)
        else:
            problem.data.blended_covariances(problem.blend, n_threads)
            work, parts = _tile, row_tiles(p, K * p)
        found = map_threads(lambda tile: work(problem, coef, tile), parts, n_threads)
        joined = (
            found[0]
            if len(found) == 1
            else [np.concatenate(a, -1) for a in zip(*found, strict=True)]
        )
        rows, columns, x, gradient, squares, variances = joined
        self.problem, self.coef, self.is_scio = problem, coef, isinstance(problem.loss, Scio)
        self.is_regression = not self.is_scio and is_semidefinite(problem)
        weights, deviations = problem.weights[:, None], problem.deviations
        self.units = units = deviations.take(columns, axis=1)
        self.factors = weights / variances
        self.outcomes = 1 / deviations if self.is_scio else deviations
        self.losses = self.factors * squares / 2
        self.scale = self.factors * np.maximum(self.outcomes**2, squares)
        # The sum of the sizes of a residual's terms, which sets the rounding.
        self.sizes = self.outcomes + tiles.row_sums(rows, np.abs(x) * units, p)

        curvature = weights * units**2
        if isinstance(problem.loss, Cholesky):
            # The noise variance has the outcome's units, and leaves a standardised step at one.
            own = problem.data.variances
            nearest = np.clip(variances, own.min(axis=0), own.max(axis=0))
            curvature /= np.clip(nearest, variances / STRETCH, variances * STRETCH)[rows]
        unit = units / self.outcomes.take(rows, axis=1)
        self.state = state = Stationarity(problem, rows, columns, x, gradient, unit, curvature)
        self.noise = ROUNDING * (self.factors * self.sizes).take(rows, axis=1) * units
        self.noise += state.smooth_noise
        values = self.losses + weights * (np.log(variances) / 2)
        if self.is_scio:
            values -= weights * coef.diagonal()
        if problem.data.absence is not None:
            values *= problem.data.present
        self.objective = float(values.sum() + state.value.sum())

    def at_scaled_residuals(self) -> Bound:
        """The usual dual point of a regression: its residual, scaled down until it is feasible."""
        state, p = self.state, self.problem.shape[1]
        penalty, rows, u = state.penalty, state.rows, -state.gradient
        shares = tiles.feasible_shares(
            penalty, rows, p, duality.widened(u, self.noise), state.length
        )
        share, lost = shares.take(rows, axis=1), (1 - shares) ** 2
        slack = duality.slack_of_feasible(penalty, state.x, share * u, share * self.noise)
        smooth = lost.take(rows, axis=1) * state.x * state.smooth / 2
        rounding = lost * ROUNDING * self.factors * self.sizes**2
        misfit = lost * np.maximum(self.losses, 0)
        return tiles.row_bound(penalty, rows, misfit, rounding, smooth, slack, self.scale)

    def at_subgradient(self) -> Bound:
        """The dual point one Newton step away, if every covariance matrix is clearly definite."""
        problem, state, (K, p, _) = self.problem, self.state, self.problem.shape
        if self.is_wide:
            return self._at_local_subgradient()
        if (found := _whitening(problem)) is None:
            return Bound.none(K, p)
        (whiten, inverse), step, units = found, state.step, self.units
        mismatch = np.zeros((K, p, p))
        mismatch[:, state.columns, state.rows] = (state.gradient + step.subgradient) / units
        # A row's Hessian is a part of the whole matrix, whose inverse is no smaller than its own.
        distance = np.sqrt(((whiten @ mismatch) ** 2).sum(axis=1))
        errors = inverse.take(state.columns, axis=1) * ((self.noise + step.noise) / units) ** 2
        everywhere = (
            inverse.sum(axis=1, keepdims=True) * (ROUNDING * self.factors * self.sizes) ** 2
        )
        reach = np.sqrt(tiles.row_sums(state.rows, errors, p) + everywhere)
        return self._at_distance(distance, reach)

    def _at_local_subgradient(self) -> Bound:
        """The same for each row on its listed columns alone, which need be definite only there.

        That gap bounds how far the gradient can move on the way to that smaller problem's optimum.
        If no other column could leave zero on the way, the two problems have the same optimum.
        """
        problem, state, step = self.problem, self.state, self.state.step
        mismatch, errors = state.gradient + step.subgradient, self.noise + step.noise
        at = problem, state.rows, state.columns
        distance, reach = sampled.local_distances(*at, mismatch / self.units, errors / self.units)
        bound = self._at_distance(distance, reach)
        gaps = bound.gap.sum(axis=0) if problem.is_coupled else bound.gap
        moves = np.sqrt(2 * gaps * self.factors) + ROUNDING * self.factors * self.sizes
        room = sampled.MARGIN / 2 * held_at_zero(problem) / problem.deviations.max(axis=1)
        is_safe = (moves <= room[:, None]).all(axis=0)
        return Bound(*(np.where(is_safe, part, np.inf) for part in bound))

    def _at_distance(self, distance: Floats, reach: Floats) -> Bound:
        """The bound from the Newton step's length (K, p), which rounding may raise by `reach`."""
        state, step = self.state, self.state.step
        rounding = reach**2 / (2 * self.factors)
        misfit = (distance + reach) ** 2 / (2 * self.factors) - rounding
        slack, smooth = duality.slack_of_step(state.penalty, state.x, step), np.zeros(state.x.shape)
        return tiles.row_bound(
            state.penalty, state.rows, misfit, rounding, smooth, slack, self.scale
        )

    def loss_of(self, j: int, columns: Ints, conditions: Ints) -> RowLoss:
        """Row j in some conditions."""
        problem = self.problem
        matrices: list[_Held | sampled.Covariances] = [
            sampled.Covariances(problem, k) if self.is_wide else _Held(problem.covariances[k])
            for k in conditions
        ]
        factors, deviations = self.factors[conditions, j], self.problem.deviations[conditions]
        x, deviations = self.coef.at(np.full(len(columns), j), columns), deviations[:, columns]
        own = np.ones(1), np.array([j])
        linear = [columns == j if self.is_scio else m.combine(*own)[columns] for m in matrices]
        row = _Row(
            x[conditions],
            -factors[:, None] * np.array(linear),
            factors[:, None] * deviations**2,
            self.scale[conditions, j],
            self.is_regression,
            matrices,
            columns,
            factors,
            self.losses[conditions, j],
            self.sizes[conditions, j],
        )
        row.gradient += row.bend(row.x)
        return row


@dataclass
class _Held:
    """A covariance matrix in memory, with the methods of `sampled.Covariances`."""

    matrix: Floats

    def block(self, variables: Ints) -> Floats:
        return self.matrix[np.ix_(variables, variables)]

    def combine(self, weights: Floats, rows: Ints) -> Floats:
        return weights @ self.matrix[rows]


@dataclass
class _Row(RowLoss):
    """The last three have shape (K,), and are as in `_Rows`."""

    covariances: list[_Held | sampled.Covariances]
    columns: Ints
    factors: Floats
    losses: Floats
    sizes: Floats

    def hessians(self, edges: Ints) -> list[Floats]:
        pairs = zip(self.factors, self.covariances, strict=True)
        return [factor * matrix.block(self.columns[edges]) for factor, matrix in pairs]

    def bend(self, move: Floats) -> Floats:
        used = np.flatnonzero(move.any(axis=0))
        parts = zip(move[:, used], self.covariances, strict=True)
        products = [matrix.combine(part, self.columns[used]) for part, matrix in parts]
        return self.factors[:, None] * np.array(products)[:, self.columns]

    def noise(self, move: Floats) -> Floats:
        return ROUNDING * np.sqrt(self.diagonal) * self._size(move)[:, None]

    def misfit(self, move: Floats, share: float) -> tuple[Floats, Floats]:
        """Half the squared distance from the residual at x to a share of that at ``x + move``."""
        lost, slope = 1 - share, (self.gradient * move).sum(axis=1)
        misfit = lost**2 * self.losses - share * lost * slope
        misfit += share**2 * (move * self.bend(move)).sum(axis=1) / 2
        moved = (np.abs(move) * np.sqrt(self.diagonal)).sum(axis=1)
        return misfit, ROUNDING * (lost * self._size(0 * move) + share * moved) ** 2

    def _size(self, move: Floats) -> Floats:
        moved = (np.abs(move) * np.sqrt(self.diagonal)).sum(axis=1)
        return np.sqrt(self.factors) * self.sizes + moved
