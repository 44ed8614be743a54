"""One warm-started fit that reports its failure instead of raising or warning."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from jointgraph.certificate.existence import require_bounded
from jointgraph.core.arguments import as_count, as_positive, one_of
from jointgraph.core.errors import InputError, UnboundedProblemError
from jointgraph.core.penalties.edges import weigh
from jointgraph.core.problem import Problem
from jointgraph.core.resources import serial_blas
from jointgraph.core.types import Ints, Lambda, Reals
from jointgraph.fast import auto
from jointgraph.fast.run import Run, Start
from jointgraph.fast.runtime.parallel import worker_count
from jointgraph.results.solution import Solution

CERTIFIED, UNCERTIFIED, UNBOUNDED = "certified", "uncertified", "unbounded"


@dataclass(frozen=True)
class Settings:
    """The checked arguments that every fit of a search shares."""

    rule: str
    tol: float
    max_iter: int | None
    n_jobs: int

    @classmethod
    def checked(cls, rule: str, tol: float, max_iter: int | None, n_jobs: int | None) -> Self:
        """Check a user's arguments."""
        return cls(
            one_of(rule, "rule", ("and", "or")),
            as_positive(tol, "tol"),
            None if max_iter is None else as_count(max_iter, "max_iter"),
            worker_count(n_jobs),
        )


@dataclass(frozen=True)
class Fit:
    """What comes back from a worker, without the data.

    Attributes
    ----------
    answer : tuple
        The fields of a certified `Solution` after its problem; otherwise empty.
    measured : object
        What the job's `measure` made of a certified solution.
    reason : str
        Why there is none.
    duals : sequence
        The log-determinant's dual matrices, as in `Start`.
    """

    status: str
    answer: tuple[Any, ...] = ()
    measured: Any = None
    reason: str = ""
    duals: Sequence[tuple[Ints, Reals]] = ()

    def start(self, problem: Problem) -> Start | None:
        """This fit of `problem` as a warm start."""
        # Zero is stationary for a concave bridge, so its path would never leave the empty graph.
        if not self.answer or problem.power < 1:
            return None
        return Start(self.answer[0], self.answer[1], problem, self.duals)


@dataclass(frozen=True)
class Job:
    """A self-contained fit, for any joblib backend. It passes on up to `room` bytes of duals."""

    problem: Problem
    start: Start | None
    measure: Callable[[Solution], object]
    settings: Settings
    room: float = np.inf

    def run(self, n_threads: int = 1) -> Fit:
        """Solve and measure. `fast.solve` would warn, and warning filters are not thread-safe."""
        tol, max_iter = self.settings.tol, self.settings.max_iter
        with serial_blas():
            try:
                require_bounded(self.problem)
                run = Run(self.problem, "auto", tol, max_iter, self.start, n_threads, False)
                found, start = auto.solve_and_pass_on(run)
            except UnboundedProblemError as error:
                return Fit(UNBOUNDED, reason=str(error))
            except InputError as error:
                # A dense point may not fit in memory where the sparser ones did.
                return Fit(UNCERTIFIED, reason=str(error))
            if not found.converged:
                return Fit(UNCERTIFIED, reason=found.certificate.reason)
            answer: tuple[Any, ...]
            answer = found.sparse, found.intercept, found.certificate, found.method, found.n_iter
            answer += (None, found.low_rank)
            duals = start.duals if start else ()
            is_small = sum(dual.nbytes for _, dual in duals) <= self.room
            return Fit(CERTIFIED, answer, self.measure(found), duals=duals if is_small else ())


def at(problem: Problem, lambda1: float, lambda2: float | None = None) -> Problem:
    """The problem at a grid point. Where its own lambda is an array, the point scales that."""

    def scaled(own: Lambda, value: float | None) -> Lambda | None:
        if value is None or np.ndim(own) == 0:
            return value
        return np.where(np.isinf(own), np.inf, weigh(np.array(value), np.nan_to_num(own, posinf=0)))

    return problem.with_lambdas(scaled(problem.lambda1, lambda1), scaled(problem.lambda2, lambda2))
