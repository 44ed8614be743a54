"""Choose among the methods for a latent problem, and stop when the certificate agrees."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from jointgraph.core.arguments import frozen
from jointgraph.core.losses import LogDet
from jointgraph.core.problem import Problem
from jointgraph.core.resources import require_memory
from jointgraph.fast.latent.model import Model, Point
from jointgraph.fast.latent.newton import descend
from jointgraph.fast.latent.splitting import split
from jointgraph.fast.run import Run
from jointgraph.results.solution import Solution

MAX_ITER = 2000
# Newton steps give way to splitting once so many of them have not gained a digit.
_PATIENCE = 20
# Iterations without a better residual, after which an uncertified answer is given up.
_IDLE = 400
# Arrays of the answer's dense size, at the peak.
_COPIES = 40


def without_latent(problem: Problem) -> Problem:
    """The same problem with its low-rank part held at zero."""
    assert isinstance(problem.loss, LogDet)
    return replace(problem, loss=LogDet(problem.loss.penalize_diagonal, problem.loss.fuse_diagonal))


def solve_latent(run: Run, solve_plain: Callable[[Run], Solution]) -> Solution:
    """Solve a latent problem. `solve_plain` solves one that has no low-rank part."""
    K, p, _ = run.problem.shape
    require_memory(8.0 * _COPIES * K * p * p, "this latent problem", "use fewer variables")
    model, target, count = Model(run.problem), run.tol, 0
    best = start = _first_point(model, run)
    limit, improved = run.max_iter or MAX_ITER, 0
    for count, point in enumerate(_iterates(model, start, run, solve_plain), 1):
        if point.residual <= best.residual:
            best, improved = point, count if point.residual < best.residual else improved
        if point.residual <= target or run.keeps_history:
            found = _certified(run, model, point, count)
            if found.converged:
                return found
            if point.residual <= target:
                target = point.residual / 3
                # A residual far above the estimate means that a followed basis lacks a direction.
                model.follows &= found.certificate.kkt_residual <= 10 * run.tol
        if count >= limit or count - improved > _IDLE:
            break
    return found if run.keeps_history and count else _certified(run, model, best, count)


def _first_point(model: Model, run: Run) -> Point:
    """The warm start, unless the empty graph is better."""
    empty = model.point(model.empty_graph())
    assert empty is not None
    if run.start is None:
        return empty
    with np.errstate(over="ignore", invalid="ignore"):
        warm = model.point(run.start.coef.at(model.rows, model.columns))
    return warm if warm is not None and warm.value < empty.value else empty


def _iterates(
    model: Model, start: Point, run: Run, solve_plain: Callable[[Run], Solution]
) -> Iterator[Point]:
    """Newton steps while they gain, and then splitting."""
    point, mark, idle = start, np.inf, 0
    for point in descend(model, start):
        yield point
        mark, idle = (point.residual, 0) if point.residual < mark / 10 else (mark, idle + 1)
        if idle == _PATIENCE or point.value < start.value - _bottomless(model):
            break
    if not any(factors.size for factors in point.factors):
        # The answer may have no low-rank part, and then the plain solver minds hard data less.
        plain = Run(without_latent(run.problem), "auto", run.tol, None, None, run.n_threads, False)
        found = model.point(solve_plain(plain).sparse.at(model.rows, model.columns))
        if found is not None and found.value <= point.value + 1e-9 * abs(point.value):
            yield found
            point = found
    yield from split(model, point)


def _bottomless(model: Model) -> float:
    """A fall of the objective that takes eigenvalues beyond double precision, or no minimum."""
    return 40 * model.problem.shape[1] * float(model.weights.sum())


def _certified(run: Run, model: Model, point: Point, count: int) -> Solution:
    coef, low_rank = model.unpack(point.x), frozen(point.low_rank)
    return replace(
        run.finish(coef, None, count, run.check(coef, None, low_rank)), low_rank=low_rank
    )
