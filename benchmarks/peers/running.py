"""Time a peer along some problems, by the runs of which `jg.verify.compare` is made."""

import io
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from importlib import import_module
from types import FrameType, ModuleType
from typing import NamedTuple

import numpy as np

import jointgraph as jg
from benchmarks.timing import TOL, MissingPeerError
from jointgraph.verify.battery.watching import Point, Solver, StopSolver
from jointgraph.verify.comparison.runs import Run, timed
from jointgraph.verify.isolation.serving import Referee

Problems = list[jg.Problem]


class Timing(NamedTuple):
    """Seconds to the residual shown. If that is above `TOL`, the time is a lower bound."""

    seconds: float
    residual: float
    points: tuple[Point, ...] = ()

    @property
    def reached(self) -> bool:
        return self.residual <= TOL


def require(module: str) -> ModuleType:
    """Import a peer's module."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingPeerError(f"{module.split('.')[0]} is not installed") from error


class _Alarm(Referee):
    """Stops a peer in this process, which unlike a kill keeps its kernels and its warm start."""

    def run(self, solve: Solver, problem: jg.Problem, seconds: float, skips: bool) -> Run:
        previous = signal.signal(signal.SIGALRM, self._expire)
        try:
            signal.setitimer(signal.ITIMER_REAL, seconds)
            return timed(solve, problem, TOL, self, skips * seconds)
        except StopSolver:
            return Run("timeout", seconds)
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, previous)

    @contextmanager
    def aside(self) -> Iterator[None]:
        remaining, _ = signal.setitimer(signal.ITIMER_REAL, 0)
        yield
        signal.setitimer(signal.ITIMER_REAL, remaining)

    def _expire(self, _: int, frame: FrameType) -> None:
        # Raising inside the return from a peer's compiled code would crash it; try again soon.
        if "numba" not in frame.f_code.co_filename:
            raise StopSolver
        signal.setitimer(signal.ITIMER_REAL, 0.001)


def along(solve: Solver, problems: Problems, budget: float, skips: bool = False) -> Timing:
    """Sum over the problems, within `budget`. The points are those of the last."""
    seconds = worst = 0.0
    for problem in problems:
        with redirect_stdout(io.StringIO()):
            run = _Alarm().run(solve, problem, max(budget - seconds, 1e-3), skips)
        # scikit-learn gives up with this error, which bounds its time as a stop does.
        if run.status == "crash" and not run.message.startswith("FloatingPointError"):
            raise RuntimeError(run.message)
        least = min((point.certificate.kkt_residual for point in run.points), default=np.inf)
        seconds, worst = seconds + run.seconds, max(worst, least)
        if least == np.inf or (seconds >= 0.99 * budget and least > TOL):
            break
    return Timing(seconds, worst, tuple(run.points))


def tighten(attempt: Callable[[float], Timing], tol: float, power: float = 1.0) -> Timing:
    """Lower a peer's own tolerance until it reaches `TOL`, and return that run's time alone.

    The residual is taken to go as ``tol ** (1 / power)``, so each step aims just below `TOL`.
    """
    best = attempt(tol)
    for _ in range(6):
        if best.reached or not np.isfinite(best.residual):
            break
        tol *= min(0.7 * TOL / best.residual, 0.5) ** power
        timing = attempt(tol)
        if not timing.residual <= best.residual:
            break
        best = timing
    return best
