"""The default method: pick the engine for the loss, and tighten it until it is certified."""

from functools import partial
from typing import Protocol

import numpy as np

from jointgraph.core.arguments import as_flag
from jointgraph.core.losses import ExponentialFamily, LogDet
from jointgraph.core.problem import Problem
from jointgraph.core.sparse import SparseCoef
from jointgraph.core.types import Floats
from jointgraph.core.wide import is_wide
from jointgraph.fast.convex_steps import convex_step
from jointgraph.fast.latent.solver import solve_latent
from jointgraph.fast.logdet.engine import LogDetEngine
from jointgraph.fast.nodewise.glm import GlmEngine
from jointgraph.fast.nodewise.quadratic import QuadraticEngine
from jointgraph.fast.nodewise.sampled import SampledEngine
from jointgraph.fast.run import Run, Start
from jointgraph.results.solution import Solution

MAX_ITER = 2000
# Below this, an engine's own measure of progress is rounding.
_FINEST = 1e-15


class Engine(Protocol):
    """An algorithm's state on one convex problem."""

    iterations: int

    def refine(self, target: float, budget: int) -> None:
        """Iterate until the estimated residual is below `target`, or `budget` more times."""

    def answer(self) -> tuple[SparseCoef, Floats | None]:
        """The current coefficients and intercepts."""


def solve(run: Run, screening: bool = True) -> Solution:
    """Solve any problem."""
    return _solve(run, as_flag(screening, "screening"))[0]


def solve_and_pass_on(run: Run) -> tuple[Solution, Start | None]:
    """Solve, and also return the start that the next point of a path should use."""
    found, engine = _solve(run, screening=True)
    # Where the problem is not convex, a start could change which stationary point is found.
    if not found.converged or not run.problem.is_convex:
        return found, None
    duals = engine.duals() if isinstance(engine, LogDetEngine) else ()
    return found, Start(found.sparse, found.intercept, run.problem, duals)


def _solve(run: Run, screening: bool) -> tuple[Solution, Engine | None]:
    if run.splits:
        return run.by_condition(partial(solve, screening=screening)), None
    if run.problem.is_latent:
        return solve_latent(run, lambda plain: _solve(plain, screening)[0]), None
    # On wide data each row of the Cholesky loss finds its own variance, in far fewer searches.
    if not (run.problem.is_convex or is_wide(run.problem)):
        return _majorize(run, screening), None
    engine = _make_engine(run.problem, run.start, run.n_threads, screening)
    return _drive(run, engine), engine


def _make_engine(problem: Problem, start: Start | None, n_threads: int, screening: bool) -> Engine:
    """The engine of a convex problem's loss."""
    if isinstance(problem.loss, LogDet):
        return LogDetEngine(problem, start, n_threads, screening)
    if is_wide(problem):
        return SampledEngine(problem, start, n_threads)
    kind = GlmEngine if isinstance(problem.loss, ExponentialFamily) else QuadraticEngine
    return kind(problem, start, n_threads)


def _drive(run: Run, engine: Engine) -> Solution:
    """Refine until the certificate agrees; each refusal tells how far the estimate was off."""
    limit, target = run.max_iter or MAX_ITER, max(0.5 * run.tol, _FINEST)
    while True:
        before = engine.iterations
        engine.refine(target, 1 if run.keeps_history else limit - before)
        coef, intercept = engine.answer()
        certificate = run.check(coef, intercept)
        if certificate.stationary or engine.iterations >= limit:
            break
        if run.keeps_history and engine.iterations > before:
            continue
        if target == _FINEST:
            break
        miss = float(np.clip(0.5 * run.tol / max(certificate.kkt_residual, run.tol), 1e-3, 0.5))
        # A wide gap beside a small residual means little curvature, where every digit counts.
        is_flat = certificate.kkt_residual <= run.tol
        target = max(target * (min(target, 0.01) if is_flat else miss), _FINEST)
    return run.finish(coef, intercept, engine.iterations, certificate)


def _majorize(run: Run, screening: bool) -> Solution:
    """Solve convex problems that lie above the objective and touch it at the last answer."""
    start, target, steps = run.start, 0.1 * run.tol, 0
    best, idle = np.inf, 0
    while True:
        step = convex_step(run.problem, start.coef if steps and start else None)
        convex = _make_engine(step, start, run.n_threads, screening)
        convex.refine(max(target, _FINEST), MAX_ITER)
        coef, intercept = convex.answer()
        certificate, steps = run.check(coef, intercept), steps + 1
        idle = 0 if certificate.objective < best else idle + 1
        if certificate.stationary or steps >= (run.max_iter or MAX_ITER) or idle > 200:
            return run.finish(coef, intercept, steps, certificate)
        best, target = min(best, certificate.objective), target * (0.5 if idle else 1)
        start = Start(coef, intercept)
