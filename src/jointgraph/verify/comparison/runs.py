"""Time one solver on one problem."""

import math
import sys
from copy import deepcopy
from dataclasses import dataclass, field, fields, replace
from typing import cast

from jointgraph.core.problem import Problem
from jointgraph.core.sparse import SparseCoef
from jointgraph.verify.battery.watching import Point, Solver, Watch
from jointgraph.verify.isolation.serving import Referee
from jointgraph.verify.isolation.worker import LostCallError, Worker

SOLVED, INACCURATE = "solved", "inaccurate"


@dataclass(frozen=True, eq=False)
class Run:
    """One call. `points` are its certified answers in turn, and `coef` is the last of them."""

    status: str
    seconds: float
    message: str = ""
    points: list[Point] = field(default_factory=list)
    coef: SparseCoef | None = None
    warnings: list[str] = field(default_factory=list)


def private_copy(problem: Problem) -> Problem:
    """The problem with the same head start for everyone: its covariances, and no other cache."""
    parts = {part.name: getattr(problem, part.name) for part in fields(problem)}
    copy = Problem(**deepcopy(parts))
    if copy.data.holds_covariances:
        _ = copy.covariances
    _ = copy.data.samples
    return copy


def timed(
    solve: Solver, problem: Problem, tol: float, referee: Referee, skipping: float = 0
) -> Run:
    """Call `solve` on a copy of `problem`. `skipping` is as for `Watch`."""
    with referee.aside():
        given, watch = private_copy(problem), Watch(problem, tol, referee, skipping)
        # Our own kernels start in plain Python, which would slow whoever uses them first.
        if jit := sys.modules.get("jointgraph.fast.runtime.jit"):
            jit.compile_from_now_on()
    answer = watch.run(solve, given)
    run = Run(answer.kind, watch.conclude(), answer.message, watch.points, None, watch.warnings)
    if answer.kind == "false_unbounded":
        return replace(run, status="unbounded", message="the solver called the problem unbounded")
    if answer.coef is None:
        return run
    with referee.aside():
        run = replace(run, coef=SparseCoef.from_dense(answer.coef))
    if (certificate := watch.points[-1].certificate).stationary:
        return replace(run, status=SOLVED)
    message = "; ".join(filter(None, [certificate.reason, answer.message]))
    return replace(run, status=INACCURATE, message=message)


class Entrant:
    """A solver in a race."""

    def __init__(self, worker: Worker) -> None:
        self.worker, self.is_warm = worker, False

    def best_run(self, problem: Problem, tol: float, repeats: int) -> Run:
        """The quickest of some runs, or the first that fails: luck is no win."""
        runs: list[Run] = []
        while len(runs) < repeats:
            was_warm, run = self.is_warm, self._run(problem, tol)
            # The first answer of a process pays for imports and compiling, and is not timed.
            if run.status != SOLVED and (was_warm or run.status != INACCURATE):
                return run
            runs += [run] * was_warm
        return min(runs, key=lambda run: run.seconds)

    def _run(self, problem: Problem, tol: float) -> Run:
        try:
            run = self.worker.call(timed, problem, tol)
        except LostCallError as lost:
            self.is_warm = False
            points = cast(list[Point], lost.notes)
            return Run(lost.kind, self.worker.seconds or math.nan, str(lost), points)
        self.is_warm |= run.coef is not None
        return run
