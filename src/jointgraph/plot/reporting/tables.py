"""The rows of the report's tables about the fitted networks."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

import jointgraph
from jointgraph.inference.outcome import FALSE_DISCOVERY_RATE
from jointgraph.io.options import listing
from jointgraph.plot.reporting.rendering import probability, signed
from jointgraph.plot.reporting.subject import Subject
from jointgraph.results.comparison import holders, node_sums

_MOST_ROWS, _MOST_CELLS, _HUBS = 200, 2400, 5


class ConditionRow(NamedTuple):
    """`hubs` are positions of variables, each with its number of edges."""

    name: str
    n_samples: int
    n_edges: int
    hubs: list[tuple[int, int]]


class EdgeRow(NamedTuple):
    """A weight is empty where there is no edge, and "n/a" where a variable is absent."""

    ends: tuple[int, int]
    weights: list[str]
    verdict: str
    differs: bool


def most_rows(subject: Subject) -> int:
    """How long a table with a column for each condition may be."""
    return min(_MOST_ROWS, max(1, _MOST_CELLS // subject.data.n_conditions))


def conditions(subject: Subject) -> list[ConditionRow]:
    """One row per condition, in the order used."""
    graph = subject.graph
    degrees = node_sums(graph, graph.values != 0).astype(int)
    hubs = np.lexsort((-node_sums(graph, np.abs(graph.values)), -degrees))[:, :_HUBS]
    return [
        ConditionRow(name, n, degree.sum() // 2, [(j, degree[j]) for j in best if degree[j]])
        for name, n, degree, best in zip(
            subject.conditions, subject.data.n_samples, degrees, hubs, strict=True
        )
    ]


def edges(subject: Subject) -> list[EdgeRow]:
    """The strongest edges, each with the verdict of its pair's test."""
    graph = subject.graph
    chosen = np.argsort(-subject.strengths, kind="stable")[: most_rows(subject)]
    rows, columns, weights = graph.rows[chosen], graph.columns[chosen], graph.values.T[chosen]
    weights = np.where(holders(graph, subject.data.present).T[chosen], weights, np.nan)
    return [
        EdgeRow((i, j), [_weight(w) for w in row], _verdict(q), q < FALSE_DISCOVERY_RATE)
        for i, j, row, q in zip(
            rows, columns, weights.tolist(), subject.q_values(rows, columns), strict=True
        )
    ]


def _weight(weight: float) -> str:
    if weight == 0:
        return ""
    if math.isnan(weight):
        return "n/a"
    return signed(weight, 3) if abs(weight) >= 5e-4 else f"{weight:.0e}"


def _verdict(q_value: float) -> str:
    if math.isnan(q_value):
        return "not tested"
    verdict = "differs" if q_value < FALSE_DISCOVERY_RATE else "none found"
    return f"{verdict}, q = {probability(q_value)}"


def frequent(frame: pd.DataFrame, columns: Sequence[str]) -> tuple[list[list[object]], int]:
    """The first rows of a stability table with a frequency of a half or more, and their count."""
    frame = frame[frame["frequency"] >= 0.5]
    rows = frame[[*columns, "frequency"]].head(_MOST_ROWS).itertuples(index=False)
    return [[*names, f"{frequency:.2f}"] for *names, frequency in rows], len(frame)


def settings(subject: Subject, more: Mapping[str, object]) -> dict[str, str]:
    """The problem's own settings, then the caller's."""
    data, solution = subject.data, subject.solution
    scaling = "standardised within each condition" if data.standardize else "not standardised"
    lacking = {
        f"Absent from {name}": listing([subject.variables[j] for j in np.flatnonzero(~own)], 40)
        for name, own in zip(subject.conditions, data.present, strict=True)
        if not own.all()
    }
    ranks = zip(solution.ranks, subject.conditions, strict=True)
    hidden = {"Hidden variables": ", ".join(f"{rank} in {name}" for rank, name in ranks)}
    return {
        "Model": solution.problem.name,
        **(hidden if solution.problem.is_latent else {}),
        "Order of conditions": " \N{RIGHTWARDS ARROW} ".join(subject.conditions),
        "Variables": ", ".join(dict.fromkeys(data.families))
        + f"; {'given as covariances' if data.samples is None else scaling}"
        + "; counts have offsets" * (data.offsets is not None),
        **lacking,
        "Rule for edges": subject.rule,
        "Solver": f"{solution.method}, jointgraph {jointgraph.__version__}",
    } | {name: str(value) for name, value in more.items()}
