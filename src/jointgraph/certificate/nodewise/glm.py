"""The certificate of the exponential-family loss."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jointgraph.certificate import duality
from jointgraph.certificate.candidate import RejectedError
from jointgraph.certificate.judgement import ROUNDING, Bound, Measurement, gap_limit, is_plausible
from jointgraph.certificate.nodewise import tiles
from jointgraph.certificate.nodewise.memory import per_data
from jointgraph.certificate.nodewise.tightening import RowLoss, tighten_rows
from jointgraph.certificate.scores import Fit, LocalFit, balanced, null_scales, offset_scales
from jointgraph.certificate.stationarity import Stationarity
from jointgraph.certificate.verdict import Violation
from jointgraph.core.families import Family
from jointgraph.core.problem import Problem
from jointgraph.core.resources import map_threads, row_tiles
from jointgraph.core.sparse import SparseCoef
from jointgraph.core.types import Bools, Floats, Ints


def measure(
    problem: Problem,
    coef: SparseCoef,
    intercept: Floats | None,
    tol: float,
    bounded: bool,
    n_threads: int,
) -> Measurement:
    """Measure `coef` with `intercept` (K, p), or with the best intercepts."""
    K, p, _ = problem.shape
    design = _design_of(problem)

    def measure_tile(nodes: slice) -> Measurement:
        tile = _Tile(problem, design, coef, nodes, intercept)
        found = tile.stationarity()
        if not (bounded and problem.is_convex and np.isfinite(found.objective)):
            return found
        bound = tile.at_scaled_scores()
        if is_plausible(found.least, found.noise, tol):
            tighten_rows(problem, bound, np.arange(p)[nodes], gap_limit(tol), tile.loss_of)
        return found._replace(bound=bound)

    cuts = row_tiles(p, K * p + 4 * int(problem.data.n_samples.sum()))
    parts = map_threads(measure_tile, cuts, n_threads)
    worst = max(parts, key=lambda part: part.residual)
    return worst._replace(
        objective=sum(part.objective for part in parts),
        least=max(part.least for part in parts),
        bound=Bound(*np.concatenate([part.bound for part in parts], axis=2)),
    )


class _Design(NamedTuple):
    """The samples as `outcomes` and as `predictors`, each of shape (p, n_k).

    A Gaussian variable's origin is arbitrary, so as a predictor it is centred. `shifts` (K, p) is
    what that took away, and `means` is what remains. `scales` (K, p) are those of `null_scales`,
    or of `offset_scales`.
    """

    outcomes: list[Floats]
    predictors: list[Floats]
    shifts: Floats
    means: Floats
    scales: Floats


@per_data
def _design_of(problem: Problem) -> _Design:
    data = problem.data
    outcomes = [np.ascontiguousarray(table.T) for table in data.samples or ()]
    means = np.array([table.mean(axis=1) for table in outcomes])
    shifts, scales = means * (np.array(data.families) == "gaussian"), np.empty(means.shape)
    pairs = zip(outcomes, shifts, strict=True)
    predictors = [table - shift[:, None] if shift.any() else table for table, shift in pairs]
    for family, nodes in data.family_columns.items():
        scales[:, nodes] = null_scales(family, means[:, nodes], problem.deviations[:, nodes])
    for k, offsets in enumerate(data.offsets or ()):
        for family, nodes in data.family_columns.items():
            if family.is_count:
                # Offsets may explain a count exactly, and its scale must not vanish then.
                floor = np.minimum(scales[k, nodes], 1.0)
                left = offset_scales(family, outcomes[k][nodes], offsets)
                scales[k, nodes] = np.maximum(left, floor)
    return _Design(outcomes, predictors, shifts, means - shifts, scales)


def _settle_stand_ins(fit: Fit, lacking: Bools) -> None:
    """Give the `lacking` nodes their best intercepts, which are no part of an answer."""
    if lacking.any():
        best = replace(fit)
        best.fit_intercepts()
        fit.eta[lacking] = best.eta[lacking]


class _Tile:
    """Some nodes at one answer."""

    def __init__(
        self,
        problem: Problem,
        design: _Design,
        coef: SparseCoef,
        tile: slice,
        intercept: Floats | None,
    ) -> None:
        self.problem, self.tables, self.means = problem, design.predictors, design.means
        self.coef, self.tile, self.weights = coef, tile, problem.weights[:, None]
        families: list[tuple[Family, Ints | slice]] = [
            (family, nodes[(tile.start <= nodes) & (nodes < tile.stop)] - tile.start)
            for family, nodes in problem.data.family_columns.items()
        ]
        if len(families) == 1:
            families = [(families[0][0], slice(None))]
        self.fits = [
            Fit(families, y[tile], tiles.times(coef, k, tile, self.tables[k]))
            for k, y in enumerate(design.outcomes)
        ]
        self.offset_sizes = np.zeros((len(self.fits), len(self.fits[0].y)))
        for k, offsets in enumerate(problem.data.offsets or ()):
            counts = problem.data.takes_offset[tile]
            self.fits[k].eta[counts] += offsets
            self.offset_sizes[k, counts] = np.abs(offsets).max()
        for k, fit in enumerate(self.fits):
            if intercept is None:
                fit.fit_intercepts()
            else:
                shift = design.shifts[k, :, None]
                moved = tiles.times(coef, k, tile, shift) if shift.any() else 0.0
                fit.eta += intercept[k, tile, None] + moved
                if problem.data.absence is not None:
                    _settle_stand_ins(fit, ~problem.data.present[k, tile])
        self.losses = np.array([fit.losses() for fit in self.fits])
        if not np.isfinite(self.losses).all():
            k, j = np.argwhere(~np.isfinite(self.losses))[0] + [0, tile.start]
            raise RejectedError("the loss overflows", Violation.at(problem.data, k, j, j))
        self.first, self.second = zip(*(fit.derivatives() for fit in self.fits), strict=True)
        self.scores = list(map(balanced, self.first, self.second))
        # A Gaussian's mean squared residual counts instead of its variance if it is more.
        is_gaussian = np.array([name == "gaussian" for name in problem.data.families[tile]])
        self.units = np.where(is_gaussian, problem.deviations[:, tile], 1.0)
        self.scale = self.weights * np.maximum(
            design.scales[:, tile], 2 * is_gaussian * self.losses
        )
        # A predictor's typical size, mean included, which sets the rounding.
        self.magnitudes, self.shifts = np.hypot(design.means, problem.deviations), design.shifts
        self._find_suspects()

    def _find_suspects(self) -> None:
        """The edges that are non-zero or may leave zero; rows count from the tile's start."""
        problem, K = self.problem, len(self.fits)
        products = np.empty((2, K, len(self.first[0]), problem.shape[1]))
        for k, table in enumerate(self.tables):
            np.matmul(self.first[k], table.T, out=products[0, k])
            np.matmul(self.scores[k], table.T, out=products[1, k])
        factors = (problem.weights / problem.data.n_samples)[:, None, None]
        self.rows, columns, x = tiles.suspects(problem, self.coef, self.tile, factors, *products)
        places = self.rows * problem.shape[1] + columns
        gradient, self.balanced_gradient = factors[:, 0] * products.reshape(2, K, -1).take(
            places, 2
        )
        deviations = problem.deviations.take(columns, axis=1)
        unit, curvature = deviations / self.units.take(self.rows, 1), self.weights * deviations**2
        nodes = self.rows + self.tile.start
        self.state = Stationarity(problem, nodes, columns, x, gradient, unit, curvature)

    def stationarity(self) -> Measurement:
        """The objective and the KKT residual, without a bound."""
        state, rows, (K, n) = self.state, self.rows, self.losses.shape
        residual, worst = state.residual, state.worst
        drift = np.abs([slopes.mean(axis=1) for slopes in self.first]) / self.units
        if (largest := float(drift.max())) > residual:
            k, j = np.add(divmod(drift.argmax(), n), [0, self.tile.start])
            residual, worst = largest, Violation.at(self.problem.data, k, j, j)
        terms = np.abs(state.x) * np.hypot(self.magnitudes, self.shifts).take(state.columns, axis=1)
        sizes = tiles.row_sums(rows, terms, n) + self.units + self.offset_sizes
        sizes += np.abs([fit.eta.mean(axis=1) for fit in self.fits])
        errors = ROUNDING * sizes * np.array([part.mean(axis=1) for part in self.second])
        noise = (
            self.weights * errors.take(rows, axis=1) * self.magnitudes.take(state.columns, axis=1)
        )
        level = max(
            state.as_residual(noise + state.smooth_noise), float((errors / self.units).max())
        )
        losses = self.problem.row_weights[:, self.tile] * self.losses
        objective = float(losses.sum() + state.value.sum())
        return Measurement(
            objective, residual, max(state.least, largest), worst, level, Bound.none(K, n)
        )

    def at_scaled_scores(self) -> Bound:
        """The usual dual point: the scores, scaled down until they are feasible."""
        state, rows = self.state, self.rows
        penalty, x, smooth = state.penalty, state.x, state.smooth
        sizes = np.sqrt([np.einsum("jn,jn->j", s, s) / s.shape[1] for s in self.first])
        noise = (
            ROUNDING * self.weights * sizes.take(rows, 1) * self.magnitudes.take(state.columns, 1)
        )
        u, noise = -(self.balanced_gradient + smooth), noise + state.smooth_noise

        def at(shares: Floats) -> Bound:
            share, scores = (
                shares.take(rows, axis=1),
                [a[:, None] * b for a, b in zip(shares, self.scores, strict=True)],
            )
            found = np.array(list(map(Fit.misfits, self.fits, self.losses, scores)))
            misfit, rounding = self.weights * found.swapaxes(0, 1)
            slack = duality.slack_of_feasible(penalty, x, share * u, share * noise)
            lost = (1 - share) ** 2 * x * smooth / 2
            return tiles.row_bound(penalty, rows, misfit, rounding, lost, slack, self.scale)

        shares = tiles.feasible_shares(
            penalty, rows, sizes.shape[1], duality.widened(u, noise), state.length
        )
        bound = at(shares)
        # Far from the optimum, zero scores may do better; they are always feasible.
        return bound if (bound.ratio < 0.1).all() else bound.best_with(at(0 * shares))

    def loss_of(self, j: int, columns: Ints, conditions: Ints) -> RowLoss:
        """Node j in some conditions, with the intercepts minimised out."""
        row, families = j - self.tile.start, self.problem.data.node_types
        models = []
        for k in conditions:
            fit = Fit([(families[j], slice(None))], self.fits[k].y[[row]], self.fits[k].eta[[row]])
            design = self.tables[k][columns] - self.means[k, columns, None]
            models.append(LocalFit(fit, design, float(self.weights[k, 0])))
        return _Row(
            self.coef.at(np.full(len(columns), j), columns)[conditions],
            np.array([model.gradient for model in models]),
            np.array([model.diagonal for model in models]),
            self.scale[conditions, row],
            True,
            models,
        )


@dataclass
class _Row(RowLoss):
    fits: list[LocalFit]

    def hessians(self, edges: Ints) -> list[Floats]:
        return [fit.hessian(edges) for fit in self.fits]

    def bend(self, move: Floats) -> Floats:
        return np.array(list(map(LocalFit.bend, self.fits, move)))

    def noise(self, move: Floats) -> Floats:
        return np.array(list(map(LocalFit.noise, self.fits, move)))

    def misfit(self, move: Floats, share: float) -> tuple[Floats, Floats]:
        found = np.array(
            [fit.misfit(part, share) for fit, part in zip(self.fits, move, strict=True)]
        )
        return found[:, 0], found[:, 1]
