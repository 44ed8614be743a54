"""Descend several warm-started paths in step, so that each can stop as soon as it has turned."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from jointgraph.core.problem import Problem
from jointgraph.fast.kernels.penalty import WithKernel
from jointgraph.fast.run import Start
from jointgraph.fast.runtime.parallel import has_backend, map_jobs
from jointgraph.results.graph import edge_weights
from jointgraph.results.solution import Solution
from jointgraph.selection import factors, grid
from jointgraph.selection.criteria import information_criterion
from jointgraph.selection.fitting import CERTIFIED, UNBOUNDED, Fit, Job, Settings, at
from jointgraph.selection.methods import Criterion, Method, Point, is_tied
from jointgraph.selection.progress import Progress
from jointgraph.selection.strides import Strides
from jointgraph.selection.support import Support

# Uncertified points in a row after which a default path gives up: lower ones are harder still.
_FAILURES = 3
# How often the default lambda2 may double while the largest is the best.
_EXTENSIONS = 4
# The points of a default path, until the first has shown how many it takes.
_USUAL_POINTS = 20
# What one path may hold of dual matrices, which save an inversion at each point.
_DUAL_BYTES = 2**27
_WORTH_THREADS = 3000


@dataclass
class Path:
    """The points tried at one lambda2, in descending order of lambda1.

    `starts` holds each task's last fit, made at lambda1 = `last`.
    """

    lambda2: float
    starts: list[Start | None]
    last: float = np.inf
    points: list[Point] = field(default_factory=list)

    @property
    def certified(self) -> list[Point]:
        """The points that may be selected."""
        return [point for point in self.points if point.status == CERTIFIED]


class Search:
    """The paths of one call of `select`.

    Parameters
    ----------
    lambda1 : list of float
        In descending order.
    adaptive : bool
        Whether a path may stop early and add points. A user's grid is tried as it is.

    Attributes
    ----------
    is_barren : bool
        Set it to end each path at its first point, where the graph is empty.
    """

    def __init__(
        self,
        problem: Problem,
        method: Method,
        lambda1: list[float],
        adaptive: bool,
        settings: Settings,
        gamma: float,
        progress: Progress,
    ) -> None:
        self.problem, self.method, self.settings, self.gamma = problem, method, settings, gamma
        self.lambda1, self.adaptive, self.progress = lambda1, adaptive, progress
        self.paths: list[Path] = []
        whole = partial(_describe, criterion=method.criterion, rule=settings.rule)
        pairs = zip(method.resamples, method.measures, strict=True)
        self.tasks: list[tuple[Problem, Callable[[Solution], object]]] = [(problem, whole)]
        self.tasks += [(part.problem, measure) for part, measure in pairs if part.problem]
        self.strides = None
        # Strides rely on a price that grows as lambda1 falls, and factors then give way to edges.
        if adaptive and isinstance(method, Criterion) and not problem.is_latent:
            self.strides = Strides(problem, method, lambda1)
        self.is_barren = False

    @property
    def points(self) -> list[Point]:
        """Every point tried, path by path."""
        return [point for path in self.paths for point in path.points]

    def descend(self, lambda2: list[float], later_paths: int = 0) -> None:
        """Add a path for each lambda2. About `later_paths` more will follow."""
        paths = [Path(value, [None] * len(self.tasks)) for value in lambda2]
        earlier, self.paths = self.paths, self.paths + paths
        usual = min(len(self.lambda1), _USUAL_POINTS if self.adaptive else np.inf)
        usual = len(earlier[0].points) if earlier else int(usual)
        while steps := [(path, v) for path in paths if (v := self._next(path)) is not None]:
            jobs = [self._jobs(path, value) for path, value in steps]
            fits = iter(self._run([job for group in jobs for job in group]))
            for (path, value), group in zip(steps, jobs, strict=True):
                found = [next(fits) for _ in group]
                path.starts = [f.start(job.problem) for f, job in zip(found, group, strict=True)]
                path.last = value
                path.points.append(self._point(value, path.lambda2, found))
                path.points.sort(key=lambda point: -point.lambda1)
            left = sum(max(usual - len(path.points), self.adaptive) for path, _ in steps)
            left += later_paths * max(usual, len(paths[0].points))
            self.progress.update(len(steps) * len(self.tasks), left * len(self.tasks))
        for path in paths:
            path.starts = []

    def explore_lambda2(self) -> None:
        """Search without a coupling, then with couplings on the scale that this reveals."""
        is_coupled = grid.has_lambda2(self.problem) and self.problem.data.n_conditions > 1
        is_coupled &= not self.is_barren
        if not self.paths:
            self.descend([0.0], is_coupled * grid.usual_paths(len(self.lambda1) > 1))
        if not is_coupled:
            return
        anchor = None
        if len(self.lambda1) > 1:
            best = self.best()
            anchor = self.lambda1[0] if best is None else best.lambda1
        self.descend(grid.default_lambda2(self.problem, anchor))
        for _ in range(_EXTENSIONS):
            best, largest = self.best(), self.paths[-1].lambda2
            if best is None or not 0 < best.lambda2 == largest:
                break
            self.descend([2 * largest])

    def best(self) -> Point | None:
        """The method's choice among the certified points; of equals, the least coupled."""
        method = self.method
        picks = [method.pick(path.certified) for path in self.paths if path.certified]
        if not picks:
            return None
        least = min(map(method.shortfall, picks))
        picks = [point for point in picks if is_tied(method.shortfall(point), least)]
        if method.compares_paths or len(picks) == 1:
            return picks[0]
        return min(picks, key=self.extended_bic)

    def extended_bic(self, point: Point) -> float:
        """Of a certified point, whatever the method."""
        solution = self.solution(point)
        support = Support.of(solution, self.settings.rule)
        return sum(information_criterion(solution, support, "ebic", self.gamma, refit=True))

    def solution(self, point: Point) -> Solution:
        """A certified point's fit to all the data."""
        return Solution(at(self.problem, point.lambda1, point.lambda2), *point.answer)

    def _next(self, path: Path) -> float | None:
        points, certified, strides = path.points, path.certified, self.strides
        if not points:
            return strides.first(path.lambda2) if strides else self.lambda1[0]
        if self.is_barren:
            return None
        if strides:
            onward = None if self._has_ended(path) else strides.onward(certified, points[-1])
            scores = (point.score for other in self.paths for point in other.certified)
            return onward or strides.between(points, min(scores, default=np.inf))
        if self.adaptive and certified and self.method.has_turned(certified):
            value = self.method.refinement(certified)
            return None if any(point.lambda1 == value for point in points) else value
        if (self.adaptive and self._has_ended(path)) or len(points) >= len(self.lambda1):
            return None
        return self.lambda1[len(points)]

    def _has_ended(self, path: Path) -> bool:
        """Whether lower values of lambda1 would fail, or add nothing."""
        last = path.points[-1]
        failures = sum(point.status != CERTIFIED for point in path.points[-_FAILURES:])
        if last.status == UNBOUNDED or failures == _FAILURES:
            return True
        return grid.lambda1_is_negligible(self.problem, last.lambda1, path.lambda2)

    def _jobs(self, path: Path, lambda1: float) -> list[Job]:
        starts, sparser = path.starts, [p for p in path.certified if p.lambda1 > lambda1]
        if self.strides and sparser and sparser[-1].lambda1 != path.last:
            earlier = at(self.problem, sparser[-1].lambda1, path.lambda2)
            starts = [Fit(CERTIFIED, sparser[-1].answer).start(earlier)]
        room = _DUAL_BYTES / len(self.tasks)
        return [
            Job(at(problem, lambda1, path.lambda2), start, measure, self.settings, room)
            for (problem, measure), start in zip(self.tasks, starts, strict=True)
        ]

    def _run(self, jobs: list[Job]) -> list[Fit]:
        (K, p, _), n_jobs = self.problem.shape, self.settings.n_jobs
        # Small fits are mostly Python, which threads only slow down.
        is_small = K * p * p < _WORTH_THREADS and self.problem.data.is_gaussian
        if (len(jobs) == 1 or is_small) and not has_backend():
            return [job.run(n_jobs) for job in jobs]
        return map_jobs(WithKernel(Job.run, self.problem.coupling), jobs, n_jobs)

    def _point(self, lambda1: float, lambda2: float, fits: list[Fit]) -> Point:
        whole, *parts = fits
        for fit in fits:
            if fit.status != CERTIFIED:
                where = "" if fit is whole else "in a resample, "
                return Point(lambda1, lambda2, fit.status, reason=where + fit.reason)
        n_edges, df, deviance, price = whole.measured
        score = self.method.score(n_edges, deviance + price, [fit.measured for fit in parts])
        return Point(lambda1, lambda2, CERTIFIED, score, n_edges, df, whole.answer, price=price)


def _describe(
    solution: Solution,
    criterion: Callable[[Solution, Support], tuple[float, float]] | None,
    rule: str,
) -> tuple[int, int, float, float]:
    """The numbers of edges and of free parameters, and a criterion's deviance and price."""
    support = Support.of(solution, rule)
    n_edges = (support.owners >= 0).sum()
    if support.directed:
        n_edges = np.count_nonzero(edge_weights(solution.problem, solution.sparse, rule).values)
    terms = (np.nan, np.nan) if criterion is None else criterion(solution, support)
    return int(n_edges), int(support.free.sum() + factors.parameters(solution).sum()), *terms
