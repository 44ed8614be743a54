"""The values of lambda1 and lambda2 that a search tries."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from jointgraph.core.arguments import as_floats, as_strength
from jointgraph.core.errors import InputError
from jointgraph.core.losses import LogDet, Scio
from jointgraph.core.penalties.couplings import Fused, FusedRidge
from jointgraph.core.penalties.sparsity import Lasso
from jointgraph.core.problem import Problem
from jointgraph.core.types import Lambda
from jointgraph.fast.emptying import emptying_lambda
from jointgraph.fast.latent.solver import without_latent

# Multiples of the lambda1 that is best without a coupling.
_NORM_STEPS = (0.125, 0.25, 0.5, 1.0)
# Multiples of the loss's curvature.
_RIDGE_STEPS = (0.03, 0.1, 0.3, 1.0)
# With lambda1 fixed, lambda2 does all the work: multiples of lambda_max.
_FINE_STEPS = tuple(np.geomspace(0.004, 2, 25).tolist())


def given_values(given: ArrayLike, name: str) -> list[float]:
    """A user's grid, or one number, as distinct values in ascending order."""
    if isinstance(given, str | bool):
        raise InputError(f"{name} must be a number or a list of numbers, not {given!r}")
    values = np.atleast_1d(as_strength(as_floats(given, name), name))
    if values.ndim != 1 or len(values) == 0 or np.isinf(values).any():
        raise InputError(
            f"{name} must be one finite number or a non-empty list of them; "
            "per-edge strengths belong in the problem, and the grid then scales them"
        )
    return list(np.unique(values).tolist())


def has_lambda2(problem: Problem) -> bool:
    """Whether the problem has a coupling beside its sparsity penalty."""
    return problem.sparsity is not None and problem.coupling is not None


def default_lambda1(problem: Problem, n_lambdas: int, min_ratio: float) -> list[float]:
    """A geometric grid, descending from where the graph is empty at any lambda2."""
    if (top := _lambda_max(problem)) == 0:
        return [1.0]
    if problem.power > 1:
        # No lambda1 empties this graph, so start well above the lasso's.
        top *= 30
    low, high = _extremes(problem.lambda1)
    return list(
        np.unique(np.geomspace(top / low, top * min_ratio / high, n_lambdas))[::-1].tolist()
    )


def default_lambda2(problem: Problem, best_lambda1: float | None) -> list[float]:
    """Positive values, ascending, given the best lambda1 at lambda2 = 0 if it was searched for."""
    steps: tuple[float, ...]
    if isinstance(problem.coupling, FusedRidge):
        # lambda_max is a gradient; over the size of a coefficient it is a curvature.
        is_precision = isinstance(problem.loss, LogDet | Scio)
        unit = _lambda_max(problem) * (np.mean(problem.data.variances) if is_precision else 1)
        steps = _RIDGE_STEPS
    elif best_lambda1:
        unit, steps = (
            best_lambda1 * float(np.sqrt(np.prod(_extremes(problem.lambda1)))),
            _NORM_STEPS,
        )
    else:
        unit, steps = _lambda_max(problem), _FINE_STEPS
    unit /= _extremes(problem.lambda2)[1]
    return [float(f"{unit * step:.3g}") for step in steps] if unit > 0 else []


def usual_paths(searches_lambda1: bool) -> int:
    """How many values `default_lambda2` gives."""
    return len(_NORM_STEPS if searches_lambda1 else _FINE_STEPS)


def lambda1_is_negligible(problem: Problem, lambda1: float, lambda2: float) -> bool:
    """Whether a coupling that makes zeros has taken over, so that a lower lambda1 adds nothing."""
    if not has_lambda2(problem) or isinstance(problem.coupling, Fused | FusedRidge):
        return False
    first, second = _extremes(problem.lambda1)[1], _extremes(problem.lambda2)[0]
    return problem.power <= 1 and lambda1 * first < lambda2 * second / 20


def _lambda_max(problem: Problem) -> float:
    plain = problem.with_lambdas(1.0, 0.0)
    if problem.is_latent:
        is_circular = getattr(problem.loss, "penalize_diagonal", False)
        return emptying_lambda(without_latent(plain) if is_circular else plain)
    return (replace(plain, sparsity=Lasso(1.0)) if plain.power > 1 else plain).lambda_max


def _extremes(strength: Lambda) -> tuple[float, float]:
    """The least and the greatest factor by which an array of strengths scales a grid's value."""
    values = np.asarray(strength)
    values = values[np.isfinite(values) & (values > 0)]
    if np.ndim(strength) == 0 or len(values) == 0:
        return 1.0, 1.0
    return float(values.min()), float(values.max())
