"""Both bounds, over every part of a problem and every reading of its covariances."""

from collections.abc import Iterable, Iterator
from math import inf

import numpy as np
from flint import arb, fmpq

from jointgraph.core.losses import Cholesky, LogDet, Scio
from jointgraph.core.problem import Problem
from jointgraph.core.resources import serial_blas
from jointgraph.core.types import Floats
from jointgraph.verify.proofs.optimum.arithmetic import (
    NoMinimumError,
    round_down,
    round_up,
    working_precision,
)
from jointgraph.verify.proofs.optimum.logdet.duals import logdet_bounds
from jointgraph.verify.proofs.optimum.model import Model, model_of, parts_of
from jointgraph.verify.proofs.optimum.nodewise.curvature import curvature_floors
from jointgraph.verify.proofs.optimum.nodewise.definite import definite_bounds
from jointgraph.verify.proofs.optimum.nodewise.row import rows_of
from jointgraph.verify.proofs.optimum.nodewise.singular import singular_bounds
from jointgraph.verify.proofs.optimum.objective import Point, log_variances, objective, point_of
from jointgraph.verify.proofs.optimum.readings import readings

# The search for dual points ends at a gap this small, relative to the loss's own scale.
_CLOSE = 1e-12


def enclose(problem: Problem, coef: Floats) -> tuple[float, float, str]:
    """Both bounds, from an answer of shape (K, p, p), and why the upper is infinite if it is."""
    lower, upper = inf, -inf
    with working_precision(), serial_blas():
        parts = parts_of(problem)
        points = [point_of(part, coef) for part in parts]
        excluded = _stand_in_losses(problem)
        for index, reading in enumerate(readings(problem)):
            models = [model_of(part, reading) for part in parts]
            value = np.concatenate(list(map(objective, models, points))).sum() - excluded
            upper = max(upper, round_up(value))
            if lower == -inf:
                continue
            try:
                lower = min(lower, round_down(lower_bound(models, points) - excluded))
            except NoMinimumError:
                if index == 0:
                    lower = -inf
                elif value.is_finite():
                    # Rounding has cost this reading its optimum; its objective is still enclosed.
                    lower = min(lower, round_down(value))
    flaw = next((point.flaw for point in points if point.flaw), "the objective overflows")
    return lower, upper, flaw if upper == inf else ""


def _stand_in_losses(problem: Problem) -> arb:
    """The least loss of the absent variables' stand-ins, which is no part of the objective."""
    loss, total = problem.loss, arb(0)
    for k, j in np.argwhere(~problem.data.present):
        variance, weight = arb(problem.covariances[k, j, j]), arb(problem.weights[k])
        fixed = loss.variances if isinstance(loss, Cholesky) else None
        noise = arb(1 if fixed is None else fixed[j])
        if isinstance(loss, LogDet):
            total += weight * (1 + variance.log())
        elif isinstance(loss, Scio):
            total -= weight / (2 * variance)
        else:
            total += weight * (variance / noise + noise.log()) / 2
    return total


def lower_bound(models: list[Model], points: list[Point]) -> arb:
    """A ball around a lower bound on the sum of the models' optima; it may be minus infinity.

    Raises
    ------
    NoMinimumError
        If one of them is found to have none.
    """
    total = arb(0)
    with np.errstate(all="ignore"):
        if isinstance(models[0].part.loss, LogDet):
            for model, point in zip(models, points, strict=True):
                scale = arb(model.part.weights.sum() * len(model.part.edges))
                total += _best(logdet_bounds(model, point), objective(model, point)[0], scale)
            return total
        curvatures = [curvature_floors(model) for model in models]
        for model, point, curvature in zip(models, points, curvatures, strict=True):
            constants = log_variances(model.part)
            values = objective(model, point) - constants
            for row in rows_of(model):
                x, floor = point.exact[:, row.index], curvature.floors[:, row.index]
                if floor[row.allowed].all():
                    bounds = definite_bounds(row, x, floor)
                else:
                    bounds = singular_bounds(row, x, curvature.is_semidefinite)
                scale = arb(row.constant) if row.constant else abs(values[row.index])
                total += _best(_guarded(bounds), values[row.index], scale)
            total += constants.sum()
    return total


def _guarded(bounds: Iterable[fmpq]) -> Iterator[arb]:
    """The bounds found before a guess in floating point breaks down, as balls."""
    try:
        yield from map(arb, bounds)
    except (OverflowError, FloatingPointError, np.linalg.LinAlgError):
        return


def _best(bounds: Iterable[arb], value: arb, scale: arb) -> arb:
    """The highest of `bounds`, or the first that is close to `value`."""
    best = arb.neg_inf()
    for bound in bounds:
        if bound > best:
            best = bound
        if value - best < _CLOSE * scale:
            break
    return best
