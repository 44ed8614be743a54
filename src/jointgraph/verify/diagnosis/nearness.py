"""Tell a right answer that was rounded, or stopped a little early, from a wrong one."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jointgraph.certificate import certify
from jointgraph.core.problem import Problem
from jointgraph.core.types import Floats

ROUNDED, NEARLY_CONVERGED = "rounded", "nearly converged"

# The largest residuals that are put down to an early stop, and to rounding.
_NEAR, _COARSE = 1e-3, 3e-2
# The effect of rounding is measured at this multiple of it, where it drowns the residual itself.
_MAGNIFIED, _DRAWS = 30.0, 3
# The residual may be this many times the largest effect that was drawn.
_SLACK = 2.0
_DIGITS = range(1, 13)
# Short numbers, such as 0.25, may be exact: it takes this many values or digits to show rounding.
_EVIDENT = 4


class NearMiss(NamedTuple):
    """How a rejected answer looks, `ROUNDED` or `NEARLY_CONVERGED`, and that in a sentence."""

    looks: str
    message: str


def near_miss(
    problem: Problem, coef: Floats, intercept: Floats | None, tol: float
) -> NearMiss | None:
    """Judge an answer of shape (K, p, p) that misses `tol`. None if it is not just inexact."""
    coarse = certify(problem, coef, intercept, _COARSE)
    residual = coarse.kkt_residual
    if not residual <= _COARSE:
        return None
    numbers = np.append(coef, [] if intercept is None else intercept)
    values, places = np.unique(numbers, return_inverse=True)

    def residual_at(moved: Floats) -> float:
        entries, rest = np.split(moved[places], [coef.size])
        offsets = None if intercept is None else rest.reshape(intercept.shape)
        # At this tolerance, an entry that differs from its mirror image still has a residual.
        return certify(problem, entries.reshape(coef.shape), offsets, 1.0).kkt_residual

    # Four decimals are also five significant digits; the coarser grid is the truer name.
    for words, steps in sorted(_precisions(values), key=lambda found: -np.log(found[1]).sum()):
        if coarse.stationary and residual <= _SLACK * _effect(residual_at, values, steps, residual):
            message = (
                f"The answer looks right but rounded to {words}, which accounts for its KKT "
                f"residual of {residual:.1e}. Keep all 17 digits, or raise tol."
            )
            return NearMiss(ROUNDED, message)
    # The gap, too, must be that of a near miss: under a small lambda every residual is small.
    if tol < _NEAR and certify(problem, coef, intercept, _NEAR).stationary:
        message = (
            f"The answer looks nearly converged (KKT residual {residual:.1e}). Tighten the "
            "solver's stopping rule, give it more iterations, or raise tol."
        )
        return NearMiss(NEARLY_CONVERGED, message)
    return None


def _precisions(values: Floats) -> Iterator[tuple[str, Floats]]:
    """Each short format that holds the distinct `values` (m,), and its spacing (m,) at each."""
    if not values.any():
        return
    least = _EVIDENT if np.count_nonzero(values) < _EVIDENT else 2
    magnitudes = np.floor(np.log10(np.where(values == 0, 1.0, np.abs(values))))
    for words, exponents in (("significant digits", magnitudes + 1), ("decimals", 0 * values)):
        for digits in _DIGITS:
            steps = 10.0 ** (exponents - digits)
            with np.errstate(all="ignore"):
                counts = values / steps
                is_held = np.allclose(counts, counts.round(), rtol=1e-15, atol=0)
            # Past 1e13 steps, every double is close to a whole number of them.
            if is_held and np.abs(counts).max() < 1e13:
                if digits >= least:
                    yield f"{digits} {words}", steps
                break
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    if np.array_equal(single, values):
        yield "single precision", np.abs(np.spacing(single)).astype(np.float64)


def _effect(
    residual_at: Callable[[Floats], float], values: Floats, steps: Floats, residual: float
) -> float:
    """The residual that errors of half a step cause. Zeros stay, and equal values stay equal."""
    rng, effects = np.random.default_rng(0), [0.0]
    for _ in range(_DRAWS):
        errors = rng.choice([-0.5, 0.5], len(values)) * steps * (values != 0)
        # An ill-conditioned precision matrix does not stay definite under magnified errors.
        for factor in (_MAGNIFIED, _MAGNIFIED**0.5):
            if np.isfinite(moved := residual_at(values + factor * errors)):
                effects.append((moved - residual) / factor)
                break
    return max(effects)
