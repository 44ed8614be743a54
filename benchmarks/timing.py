"""What every measurement shares. The release imports this too, so it uses only released names."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import jointgraph as jg

TOL = 1e-6


class MissingPeerError(Exception):
    """The peer is not installed."""


def best_time(work: Callable[[], Any], seconds: float = 0.4, least: int = 3) -> tuple[float, Any]:
    """The shortest of several runs, and the last result. A slow job runs only twice."""
    times: list[float] = []
    while (
        len(times) < 2
        or (sum(times) < seconds and len(times) < 50)
        or (len(times) < least and sum(times) < 4 * seconds)
    ):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


def residual(problem: jg.Problem, coef: Any, intercept: Any = None) -> float:
    """Our certificate's residual; a precision matrix is first made exactly symmetric."""
    if isinstance(problem.loss, jg.losses.LogDet):
        coef = (coef + np.swapaxes(coef, 1, 2)) / 2
    return jg.certify(problem, coef, intercept).kkt_residual
