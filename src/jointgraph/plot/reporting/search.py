"""The data that the page's search reads, within a fixed number of numbers."""

import numpy as np

from jointgraph.core.types import Floats, Ints
from jointgraph.inference.outcome import FALSE_DISCOVERY_RATE
from jointgraph.plot.reporting.rendering import probability
from jointgraph.plot.reporting.subject import Subject
from jointgraph.results.comparison import holders, node_sums

_NUMBERS_OF_EDGES, _NUMBERS_OF_FINDINGS = 240_000, 60_000


def search_index(subject: Subject) -> dict[str, object]:
    """What ``search.js`` documents at its top."""
    graph, tests = subject.graph, subject.tests
    pairs = np.column_stack([graph.rows, graph.columns])
    weights = np.where(holders(graph, subject.data.present), graph.values, np.nan).T
    kept = _fair_share(pairs, subject.strengths, _NUMBERS_OF_EDGES // (3 + len(graph.values)))
    degrees = node_sums(graph, np.ones((1, len(pairs))))[0]
    index: dict[str, object] = {
        "variables": subject.variables,
        "conditions": subject.conditions,
        "level": FALSE_DISCOVERY_RATE,
        "edges": _rows(pairs[kept], subject.q_values(*pairs[kept].T), weights[kept]),
        "degrees": degrees.astype(int).tolist(),
        "tests": None,
        "first": int(degrees.argmax()),
    }
    if tests is not None:
        found, most = tests.pairs[: tests.n_found], _NUMBERS_OF_FINDINGS // (3 + len(graph.values))
        kept = _fair_share(found, -np.arange(len(found), dtype=float), most)
        index["tests"] = {
            "conditions": tests.conditions,
            "findings": _rows(found[kept], tests.q_values[kept], tests.estimates[kept, :, 0]),
            "counts": np.bincount(found.ravel(), minlength=graph.n_variables).tolist(),
        }
        index["first"] = int(found[0, 0]) if len(found) else index["first"]
    return index


def _fair_share(pairs: Ints, merits: Floats, most: int) -> Ints:
    """Every variable's best pair, then its second, until there are `most`; by merit."""
    by_merit = np.argsort(-merits, kind="stable")
    ends = pairs[by_merit].ravel()
    by_end = np.argsort(ends, kind="stable")
    ranks = np.empty(len(ends), dtype=np.intp)
    ranks[by_end] = np.arange(len(ends)) - np.searchsorted(ends[by_end], ends[by_end])
    return by_merit[np.sort(np.argsort(ranks.reshape(-1, 2).min(axis=1), kind="stable")[:most])]


def _rows(pairs: Ints, q_values: Floats, values: Floats) -> list[list[float | None]]:
    """[i, j, q, *thousandths], in which only a true zero is 0, and NaN is None."""
    thousandths = np.sign(values) * np.maximum(np.abs(1000 * values).round(), 1)
    distinct, places = np.unique(q_values, return_inverse=True)
    rounded = [None if np.isnan(q) else float(probability(q)) for q in distinct.tolist()]
    whole = np.nan_to_num(thousandths).astype(int).astype(object)
    whole[np.isnan(values)] = None
    rows = zip(pairs.tolist(), places.tolist(), whole.tolist(), strict=True)
    return [[*pair, rounded[place], *numbers] for pair, place, numbers in rows]
