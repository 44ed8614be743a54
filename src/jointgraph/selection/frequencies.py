"""Stability selection: how often subsamples find each edge, and each difference."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jointgraph.core.arguments import as_count, as_generator, as_positive
from jointgraph.core.data import Dataset
from jointgraph.core.errors import ConvergenceWarning, InputError, UnboundedProblemError
from jointgraph.core.problem import Problem, require_problem
from jointgraph.core.types import Bools, Floats, Ints, SeedLike
from jointgraph.fast.kernels.penalty import WithKernel
from jointgraph.fast.runtime.jit import compile_from_now_on
from jointgraph.fast.runtime.parallel import map_jobs
from jointgraph.results.graph import edge_weights
from jointgraph.results.solution import Solution
from jointgraph.selection import grid, resampling
from jointgraph.selection.fitting import CERTIFIED, UNBOUNDED, Fit, Job, Settings, at
from jointgraph.selection.outcome import Selection, SelectionWarning, counted
from jointgraph.selection.progress import Progress
from jointgraph.selection.resampling import Draw, Resample
from jointgraph.selection.support import pair_values

# The pairs i * p + j (m,), their edges' signs (K, m) and their coefficients (K, m).
Graph = tuple[Ints, Floats, Floats]


@dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """Frequencies over subsamples. Both tables start with the highest, and omit rows of zeros.

    Attributes
    ----------
    edges : DataFrame
        Columns condition, source, target and frequency.
    differences : DataFrame
        Columns first and second (two conditions), source, target, and four frequencies:
        frequency (the edge is in just one of the two, or has opposite signs), first_only,
        second_only, and unequal (the coefficients differ at all, which tells something only under
        a fused penalty).
    n_resamples : int
    n_constant : int
        How many subsamples left out a variable because it was constant in a condition. Its edges
        count as absent there.
    n_failed : int
        How many fits were uncertified or unbounded. They do not count at all.
    summary : str
    """

    edges: pd.DataFrame
    differences: pd.DataFrame
    n_resamples: int
    n_constant: int
    n_failed: int
    summary: str

    def __repr__(self) -> str:
        return self.summary


def stability(
    problem: Problem | Solution | Selection,
    *,
    lambda1: ArrayLike | None = None,
    n_resamples: int = 100,
    fraction: float = 0.5,
    rule: str = "and",
    tol: float = 1e-6,
    max_iter: int | None = None,
    random_state: SeedLike = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Stability:
    """Refit on subsamples of each condition, and count the edges and their differences.

    Parameters
    ----------
    problem : Problem, Solution or Selection
        It must have samples, and its lambdas are used.
    lambda1 : float or array-like of shape (n,), optional
        A path to follow instead. Each frequency is then the highest along it.
    n_resamples : int
    fraction : float
        The share of each condition's samples that is drawn, without replacement.
    rule, tol, max_iter, random_state, n_jobs, progress
        As for `select`.

    Returns
    -------
    Stability

    Warns
    -----
    SelectionWarning
        If a subsample made a variable constant.
    ConvergenceWarning
        If a fit was uncertified or unbounded.
    """
    problem = problem.solution if isinstance(problem, Selection) else problem
    problem = require_problem(problem.problem if isinstance(problem, Solution) else problem)
    data, settings = problem.data, Settings.checked(rule, tol, max_iter, n_jobs)
    resampling.require_samples(data, "stability selection")
    if as_positive(fraction, "fraction") >= 1:
        raise InputError(f"fraction must be below 1, not {fraction}")
    path = None if lambda1 is None else grid.given_values(lambda1, "lambda1")[::-1]
    count, rng = as_count(n_resamples, "n_resamples", 2), as_generator(random_state)
    draws = resampling.subsamples(data.n_samples, fraction * data.n_samples, count, rng)

    compile_from_now_on()
    follow = partial(_follow_path, problem=problem, path=path, settings=settings)
    work = WithKernel(follow, problem.coupling)
    results, batch = [], max(4 * settings.n_jobs, count // 10)
    with Progress(progress, "refitting on subsamples", "fewer of them would shorten that") as bar:
        for first in range(0, count, batch):
            results += map_jobs(work, draws[first : first + batch], settings.n_jobs)
            bar.update(len(results) - first, count - len(results))

    by_lambda = list(zip(*(fits for fits, _ in results), strict=True))
    n_failed, failures = _report_failures([fit for fits in by_lambda for fit in fits])
    n_constant, constants = resampling.report_constants(constant for _, constant in results)
    for note, category in ((failures, ConvergenceWarning), (constants, SelectionWarning)):
        if note:
            warnings.warn(note, category, stacklevel=2)
    graphs = [[fit.measured for fit in fits if fit.status == CERTIFIED] for fits in by_lambda]
    edges, differences = _tables(data, [found for found in graphs if found])
    n_edges, n_differences = (int((t["frequency"] >= 0.8).sum()) for t in (edges, differences))
    how = (
        f"Over {count} subsamples of {fraction:.0%} of each condition, a frequency of 0.8 is "
        f"reached by {counted(n_edges, 'edge')} and {counted(n_differences, 'difference')} "
        "between conditions."
    )
    summary = " ".join(filter(None, [how, failures, constants]))
    return Stability(edges, differences, count, n_constant, n_failed, summary)


def _follow_path(
    draw: Draw, problem: Problem, path: list[float] | None, settings: Settings
) -> tuple[list[Fit], tuple[Hashable, ...]]:
    """One subsample's fits, and the variables that it left out."""
    (K, p, _), part = problem.shape, Resample.of(problem, draw)
    if part.problem is None:
        empty = np.zeros(0, np.intp), np.zeros((K, 0)), np.zeros((K, 0))
        return [Fit(CERTIFIED, measured=empty)] * len(path or [0]), part.constant
    measure = partial(_graph, kept=part.kept, p=p, rule=settings.rule)
    fits, start = [], None
    for point in [part.problem] if path is None else [at(part.problem, value) for value in path]:
        fit = Job(point, start, measure, settings).run()
        start = fit.start(point)
        fits.append(Fit(fit.status, (), fit.measured, fit.reason))
    return fits, part.constant


def _graph(solution: Solution, kept: Ints, p: int, rule: str) -> Graph:
    graph = edge_weights(solution.problem, solution.sparse, rule)
    signs = np.sign(graph.values)
    values = pair_values(solution.sparse, graph) * np.abs(signs)
    return kept[graph.rows] * p + kept[graph.columns], signs, values


def _report_failures(fits: list[Fit]) -> tuple[int, str]:
    failed = [fit for fit in fits if fit.status != CERTIFIED]
    if len(failed) == len(fits):
        error = UnboundedProblemError if failed[0].status == UNBOUNDED else InputError
        raise error(f"no subsample has a certified fit: {failed[0].reason}")
    if not failed:
        return 0, ""
    return len(failed), (
        f"{len(failed)} of {len(fits)} fits were uncertified or unbounded, and are not counted "
        f"({failed[0].reason})."
    )


def _tables(data: Dataset, graphs: list[list[Graph]]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The two tables, from the certified graphs at each lambda1."""
    pairs, signs, values = (
        np.concatenate(part, axis=-1)
        for part in zip(*(graph for found in graphs for graph in found), strict=True)
    )
    keys, place = np.unique(pairs, return_inverse=True)
    entries = [sum(len(graph[0]) for graph in found) for found in graphs]
    cells = np.repeat(np.arange(len(graphs)), entries) * len(keys) + place
    totals = np.array([[len(found)] for found in graphs])

    def frequency(happened: Bools) -> Floats:
        counts = np.bincount(cells[happened], minlength=len(graphs) * len(keys))
        return (counts.reshape(len(graphs), len(keys)) / totals).max(axis=0)

    present, K = signs != 0, data.n_conditions
    edges = {"frequency": [frequency(row) for row in present]}
    couples = list(combinations(range(K), 2))
    # Two conditions differ only in a pair that both hold.
    held = data.present[:, pairs // data.n_variables] & data.present[:, pairs % data.n_variables]
    differences = {
        "frequency": [frequency(held[a] & held[b] & (signs[a] != signs[b])) for a, b in couples],
        "first_only": [frequency(present[a] & ~present[b] & held[b]) for a, b in couples],
        "second_only": [frequency(present[b] & ~present[a] & held[a]) for a, b in couples],
        "unequal": [frequency(held[a] & held[b] & (values[a] != values[b])) for a, b in couples],
    }
    sides = {"first": [a for a, _ in couples], "second": [b for _, b in couples]}
    return (
        _labelled(data, keys, {"condition": list(range(K))}, edges),
        _labelled(data, keys, sides, differences),
    )


def _labelled(
    data: Dataset, keys: Ints, sides: dict[str, list[int]], columns: dict[str, list[Floats]]
) -> pd.DataFrame:
    """One row per pair of variables and entry of `sides`, unless all its frequencies are zero."""
    arrays = {name: np.reshape(rows, (len(rows), len(keys))) for name, rows in columns.items()}
    side, pair = np.nonzero(np.any(list(arrays.values()), axis=0))
    conditions = pd.Index(data.conditions, tupleize_cols=False)
    variables = pd.Index(data.variables, tupleize_cols=False)
    source, target = np.divmod(keys[pair], data.n_variables)
    table = pd.DataFrame(
        {
            **{name: conditions[np.array(k, dtype=np.intp)[side]] for name, k in sides.items()},
            "source": variables[source],
            "target": variables[target],
            **{name: array[side, pair] for name, array in arrays.items()},
        }
    )
    return table.sort_values("frequency", ascending=False, kind="stable", ignore_index=True)
