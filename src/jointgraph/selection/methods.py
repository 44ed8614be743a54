"""The ways to choose: how each scores a grid point, when it has seen enough, and what it picks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jointgraph.core.problem import Problem
from jointgraph.core.types import Floats, Ints
from jointgraph.results.graph import edge_weights
from jointgraph.results.solution import Solution
from jointgraph.selection import resampling
from jointgraph.selection.criteria import information_criterion
from jointgraph.selection.likelihood import total_log_likelihood
from jointgraph.selection.resampling import Resample
from jointgraph.selection.support import Support

# How many grid points in a row must fail to improve before a score counts as having turned.
_PATIENCE = 3
_BISECTIONS = 14
_CRITERIA = {"aic": "AIC", "bic": "BIC", "ebic": "the extended BIC"}


@dataclass(frozen=True, eq=False)
class Point:
    """One grid point. It has an `answer` and a score only if all its fits are certified."""

    lambda1: float
    lambda2: float
    status: str
    score: float = np.nan
    n_edges: int | None = None
    df: int | None = None
    answer: tuple[Any, ...] = ()
    reason: str = ""
    price: float = np.nan  # a criterion's part of the score, beside the deviance


class Method(ABC):
    """A path is the certified points at one lambda2, in descending order of lambda1.

    Attributes
    ----------
    description : str
        Completes "chosen by".
    compares_paths : bool
        Whether scores at different lambda2 say which is better. If not, the extended BIC does.
    criterion : callable or None
        What is measured on the fit to all the data.
    resamples : list of Resample
    measures : list of callable
        What is measured on the fit to each resample.
    """

    description: str
    compares_paths = True
    criterion: Callable[[Solution, Support], tuple[float, float]] | None = None
    resamples: Sequence[Resample] = ()
    measures: Sequence[Callable[[Solution], object]] = ()

    @abstractmethod
    def score(self, n_edges: int, criterion: float, measured: list[Any]) -> float:
        """A point's score, from its fit to all the data and those to the resamples."""

    @abstractmethod
    def has_turned(self, path: list[Point]) -> bool:
        """Whether a lower lambda1 is not worth trying."""

    def refinement(self, path: list[Point]) -> float | None:
        """A lambda1 between those of the default grid that is worth trying."""
        return None

    def shortfall(self, point: Point) -> float:
        """What is minimised among the paths' picks."""
        return point.score

    def pick(self, path: list[Point]) -> Point:
        """The lowest score. Of equals, which share a graph, the least shrunk that is not last."""
        least = min(point.score for point in path)
        ties = [point for point in path if is_tied(point.score, least)]
        return ties[-2] if len(ties) > 1 and ties[-1] is path[-1] else ties[-1]

    def complaint(self, point: Point) -> str:
        """How the chosen point misses the method's aim, if it does."""
        return ""


def is_tied(score: float, least: float) -> bool:
    """Whether a score equals the least, up to rounding."""
    return bool(score <= least + 1e-10 * abs(least))


class Criterion(Method):
    """AIC, BIC or the extended BIC."""

    def __init__(self, problem: Problem, name: str, gamma: float, refit: bool) -> None:
        self.criterion = partial(information_criterion, name=name, gamma=gamma, refit=refit)
        self.description = _CRITERIA[name] + (f" (gamma = {gamma:g})" if name == "ebic" else "")
        self.description += " of the refitted graph" if refit else " of the penalised fit"
        K, p, _ = problem.shape
        self.margin, self.complete = K * p / 2, K * p * (p - 1) // 2 if refit else np.inf

    def score(self, n_edges: int, criterion: float, measured: list[object]) -> float:
        return criterion

    def has_turned(self, path: list[Point]) -> bool:
        """The curve is jagged, so a rise counts only once the graph is well past the best."""
        best = min(path, key=lambda point: point.score)
        return best is not path[-1] and (path[-1].n_edges or 0) >= self.enough(best)

    def enough(self, best: Point) -> float:
        """The edges of a graph that is well past `best`."""
        return min(1.25 * (best.n_edges or 0) + self.margin, self.complete)


class CrossValidation(Method):
    """The mean negative log-likelihood of held-out samples."""

    def __init__(self, problem: Problem, n_folds: int, rng: np.random.Generator) -> None:
        data = problem.data
        resampling.require_samples(data, "cross-validation")
        self.description = f"{n_folds}-fold cross-validation within conditions"
        self.n_samples = int(data.n_samples.sum())
        self.resamples, self.measures = [], []
        for training, held_out in resampling.folds(data.n_samples, n_folds, rng):
            resample = Resample.of(problem, training)
            pairs = zip(data.raw_samples or (), held_out, strict=True)
            tables = [table[np.ix_(rows, resample.kept)] for table, rows in pairs]
            self.resamples.append(resample)
            offsets = resampling.offsets_of(data, held_out)
            self.measures.append(partial(_held_out_loss, tables=tables, offsets=offsets))

    def score(self, n_edges: int, criterion: float, measured: list[float]) -> float:
        return float(np.nan_to_num(sum(measured), nan=np.inf, posinf=np.inf) / self.n_samples)

    def has_turned(self, path: list[Point]) -> bool:
        best = min(path, key=lambda point: point.score)
        recent = [point.score for point in path[-_PATIENCE - 1 :]]
        rising = len(recent) > _PATIENCE and all(map(np.greater, recent[1:], recent[:-1]))
        return recent[-1] == np.inf > best.score or (rising and bool(path[-1].n_edges))


def _held_out_loss(solution: Solution, tables: list[Floats], offsets: list[Floats] | None) -> float:
    return -total_log_likelihood(solution, tables, offsets)


class Stars(Method):
    """Liu, Roeder and Wasserman's StARS: the densest graph that subsamples still agree on."""

    compares_paths = False

    def __init__(
        self, problem: Problem, count: int, limit: float, rule: str, rng: np.random.Generator
    ) -> None:
        resampling.require_samples(problem.data, "StARS")
        n, p, held = problem.data.n_samples, problem.shape[1], problem.data.present.sum(axis=1)
        self.description = f"StARS (instability at most {limit:g} over {count} subsamples)"
        self.limit, self.n_pairs = limit, max(int(held @ (held - 1)) // 2, 1)
        draws = resampling.subsamples(n, np.minimum(10 * np.sqrt(n), 0.8 * n), count, rng)
        self.resamples = [Resample.of(problem, draw) for draw in draws]
        self.measures = [partial(_edge_keys, kept=r.kept, p=p, rule=rule) for r in self.resamples]

    def score(self, n_edges: int, criterion: float, measured: list[Ints]) -> float:
        _, counts = np.unique(np.concatenate([[], *measured]), return_counts=True)
        shares = counts / len(self.resamples)
        return float((2 * shares * (1 - shares)).sum() / self.n_pairs)

    def has_turned(self, path: list[Point]) -> bool:
        return path[-1].score > self.limit

    def shortfall(self, point: Point) -> float:
        return max(point.score - self.limit, 0.0)

    def pick(self, path: list[Point]) -> Point:
        # A nearly complete graph is stable again, so only the first crossing counts.
        unstable = [i for i, point in enumerate(path) if point.score > self.limit]
        return path[max(unstable[0] - 1, 0)] if unstable else path[-1]

    def complaint(self, point: Point) -> str:
        if point.score <= self.limit:
            return ""
        if point.n_edges == 0:
            return (
                "The graph is empty, as the first edges already have instability "
                f"{point.score:.3g}, which is common with few variables; "
                "allow more with instability=, or use method 'ebic'."
            )
        return f"Even the largest lambda1 has instability {point.score:.3g}; try larger ones."


def _edge_keys(solution: Solution, kept: Ints, p: int, rule: str) -> Ints:
    graph = edge_weights(solution.problem, solution.sparse, rule)
    k, pair = np.nonzero(graph.values)
    return (k * p + kept[graph.rows[pair]]) * p + kept[graph.columns[pair]]


class EdgeCount(Method):
    """The distance from a target number of edges, summed over the conditions."""

    compares_paths = False

    def __init__(self, target: int) -> None:
        self.description, self.target = f"a target of {target} edges", target

    def score(self, n_edges: int, criterion: float, measured: list[object]) -> float:
        return float(abs(n_edges - self.target))

    def has_turned(self, path: list[Point]) -> bool:
        return (path[-1].n_edges or 0) >= self.target

    def refinement(self, path: list[Point]) -> float | None:
        over = [i for i, point in enumerate(path) if (point.n_edges or 0) > self.target]
        if not over or over[0] == 0 or any(point.score == 0 for point in path):
            return None
        high, low = path[over[0] - 1].lambda1, path[over[0]].lambda1
        return (high + low) / 2 if high - low > 0.1 * high * 2.0**-_BISECTIONS else None

    def complaint(self, point: Point) -> str:
        if point.score == 0:
            return ""
        return f"No lambda tried gives {self.target} edges; the nearest gives {point.n_edges}."
