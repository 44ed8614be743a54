"""One call of `solve`: its settings, its certificates and its history."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from jointgraph.certificate import Certificate, certify
from jointgraph.certificate.candidate import without_absent_edges
from jointgraph.core.conditions import should_split
from jointgraph.core.problem import Problem
from jointgraph.core.sparse import SparseCoef
from jointgraph.core.types import Floats, Ints, Reals
from jointgraph.results.joining import solve_by_condition
from jointgraph.results.solution import Solution

_HISTORY_COLUMNS = ["iteration", "seconds", "objective", "kkt_residual", "active"]


@dataclass(frozen=True)
class Start:
    """A warm start; if they are known, also its problem and its blocks' dual matrices."""

    coef: SparseCoef
    intercept: Floats | None = None
    problem: Problem | None = None
    duals: Sequence[tuple[Ints, Reals]] = ()


@dataclass
class Run:
    """What every method is given. A method is a function ``(run, **options) -> Solution``."""

    problem: Problem
    method: str
    tol: float
    max_iter: int | None
    start: Start | None
    n_threads: int
    keeps_history: bool
    _rows: list[tuple[float, ...]] = field(default_factory=list)
    _began: float = field(default_factory=time.perf_counter)

    @property
    def splits(self) -> bool:
        """Whether to solve `by_condition`. A history needs all conditions to move in step."""
        return self.problem.shape[0] > 1 and not self.keeps_history and should_split(self.problem)

    def by_condition(self, solve: Callable[["Run"], Solution]) -> Solution:
        """Solve each condition of an uncoupled problem alone, and certify them together."""

        def solve_one(k: int, problem: Problem, tol: float) -> Solution:
            start = None
            if self.start is not None and self.problem.data.present[k].all():
                coef = self.start.coef
                entries = coef.rows, coef.columns, coef.values[[k]]
                start = Start(SparseCoef.from_entries(*entries, coef.n_variables))
            return solve(replace(self, problem=problem, tol=tol, start=start))

        found, n_iter = solve_by_condition(self.problem, self.tol, solve_one)
        return replace(found, method=self.method, n_iter=n_iter)

    def check(
        self,
        coef: SparseCoef | Floats,
        intercept: Floats | None = None,
        low_rank: Floats | None = None,
    ) -> Certificate:
        """Certify an iterate, and add it to the history if there is one."""
        now = time.perf_counter()
        coef = self._as_answer(coef)
        certificate = certify(
            self.problem, coef, intercept, self.tol, n_jobs=self.n_threads, low_rank=low_rank
        )
        if self.keeps_history:
            active = int(np.count_nonzero(coef.values[:, coef.rows != coef.columns]))
            measured = certificate.objective, certificate.kkt_residual, active
            self._rows.append((len(self._rows) + 1, now - self._began, *measured))
            # Watching a solver is not part of its time.
            self._began += time.perf_counter() - now
        return certificate

    def record(self, coef: SparseCoef | Floats, intercept: Floats | None = None) -> None:
        """Add an iterate to the history; this costs nothing when there is none."""
        if self.keeps_history:
            self.check(coef, intercept)

    def finish(
        self,
        coef: SparseCoef | Floats,
        intercept: Floats | None,
        n_iter: int,
        certificate: Certificate | None = None,
    ) -> Solution:
        """Wrap the answer. Pass its `certificate` if `check` has just computed it."""
        coef = self._as_answer(coef)
        if intercept is not None and self.problem.data.absence is not None:
            intercept = np.where(self.problem.data.present, intercept, 0.0)
        certificate = certificate or self.check(coef, intercept)
        history = pd.DataFrame(self._rows, columns=_HISTORY_COLUMNS) if self.keeps_history else None
        return Solution(self.problem, coef, intercept, certificate, self.method, n_iter, history)

    def _as_answer(self, coef: SparseCoef | Floats) -> SparseCoef:
        """What a method made of the stand-ins of absent variables is no part of its answer."""
        coef = coef if isinstance(coef, SparseCoef) else SparseCoef.from_dense(coef)
        return without_absent_edges(self.problem, coef)
