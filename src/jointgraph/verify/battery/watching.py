"""Time one call of a solver, and certify its answer or its iterates off the clock."""

import inspect
import math
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

from jointgraph.certificate import Certificate
from jointgraph.core.problem import Problem
from jointgraph.verify.battery.answers import answer_of, fault_of
from jointgraph.verify.battery.grading import Answer
from jointgraph.verify.isolation.serving import Referee

# It takes a problem, and perhaps a `callback`. It returns an answer, or an iterator of answers.
Solver = Callable[..., object]

# Iterates may never end, so they must lower the residual by this factor in every so many.
_PROGRESS, _PATIENCE = 0.95, 2000


class Point(NamedTuple):
    """One certified iterate, with its number from 1 and the solver's time up to it."""

    iteration: int
    seconds: float
    certificate: Certificate


class StopSolver(BaseException):
    """Unwinds a solver from outside, past any ``except Exception`` of its own."""


class Watch:
    """Follows one call, and ends it at the first iterate that meets `tol`.

    In its first `skipping` seconds, up to four iterates in a row go unchecked while the residual is
    large. Any of them might have passed, so those that directly precede the end are not charged.
    """

    def __init__(self, problem: Problem, tol: float, referee: Referee, skipping: float = 0) -> None:
        self.problem, self.tol, self.referee, self.skipping = problem, tol, referee, skipping
        self.answer = Answer(kind="malformed", message="the solver yielded nothing")
        self.points: list[Point] = []
        self.warnings: list[str] = []
        self._seconds = self._began = 0.0
        self._is_checked = True
        self._count = self._to_skip = self._last_gain = 0
        self._least = self._unchecked_since = math.inf

    def run(self, solve: Solver, given: Problem) -> Answer:
        """Call `solve` on `given`, a copy of the problem. Returns its last answer, or its fault."""
        options = {"callback": self._see} if _needs_callback(solve) else {}
        # The verdict must not depend on the caller's warning filters.
        with warnings.catch_warnings(record=True, action="default") as caught, ExitStack() as stack:
            self._began = perf_counter()
            try:
                returned = solve(given, **options)
                if is_iterator := isinstance(returned, Iterator):
                    if isinstance(returned, Generator):
                        stack.callback(_close, returned)
                    returned = self._follow(returned)
                self._read_clock()
                if returned is not None or not (is_iterator or options):
                    with self.referee.aside():
                        self.answer = answer_of(self.problem, returned)
                    self._is_checked = False
            except StopSolver:
                self._read_clock()
            except (Exception, SystemExit) as error:
                self._read_clock()
                self.answer = fault_of(error)
        self.warnings = list(dict.fromkeys(str(warning.message) for warning in caught))
        return self.answer

    def conclude(self) -> float:
        """Certify an answer that was returned, not yielded, and give the seconds to charge."""
        if not self._is_checked:
            with self.referee.aside():
                self._check(self._count + 1)
        if self.points and self.points[-1].certificate.stationary:
            return min(self.points[-1].seconds, self._unchecked_since)
        return min(self._seconds, self._unchecked_since)

    def _read_clock(self) -> None:
        self._seconds = perf_counter() - self._began

    def _follow(self, iterates: Iterator[object]) -> object:
        """See every iterate, and return what a generator returns."""
        while True:
            try:
                iterate = next(iterates)
            except StopIteration as end:
                return end.value
            self._see(iterate)

    def _see(self, iterate: object) -> None:
        self._read_clock()
        self._count += 1
        if self._to_skip:
            self._to_skip -= 1
            self._unchecked_since = min(self._unchecked_since, self._seconds)
            return
        with self.referee.aside():
            self.answer = answer_of(self.problem, iterate)
            goes_on = self._check(self._count)
        self._began = perf_counter() - self._seconds
        if not goes_on:
            raise StopSolver

    def _check(self, iteration: int) -> bool:
        """Certify the latest answer. Returns whether a further one is wanted."""
        answer, self._is_checked = self.answer, True
        if answer.coef is None:
            return False
        certificate = answer.certified(self.problem, self.tol)
        self.points.append(Point(iteration, self._seconds, certificate))
        self.referee.note(self.points[-1])
        if certificate.stationary:
            return False
        residual, self._unchecked_since = certificate.kkt_residual, math.inf
        # At the pace so far, the skipped iterates end well within that time.
        if self._seconds * (1 + 7 / iteration) < self.skipping:
            self._to_skip = sum(residual > self.tol * 10**power for power in range(2, 6))
        if residual < _PROGRESS * self._least:
            self._least, self._last_gain = residual, iteration
        if has_stalled := iteration - self._last_gain >= _PATIENCE:
            message = f"stopped after {_PATIENCE} iterates without progress"
            self.answer = replace(answer, message=message)
        return not has_stalled


def _needs_callback(solve: Solver) -> bool:
    """An optional `callback` does not count: it may expect anything."""
    try:
        parameter = inspect.signature(solve).parameters.get("callback")
    except (TypeError, ValueError):
        return False
    return parameter is not None and parameter.default is parameter.empty


def _close(iterates: Generator[object, None, object]) -> None:
    """Let a generator tidy up. Its answer stands, whatever happens then."""
    with suppress(Exception):
        iterates.close()
