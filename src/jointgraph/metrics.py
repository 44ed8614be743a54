"""Precision and recall, for edges and for the differences between graphs."""

from dataclasses import dataclass
from itertools import combinations, pairwise
from math import comb
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from jointgraph.core.arguments import as_floats, one_of
from jointgraph.core.errors import InputError
from jointgraph.core.sparse import SparseCoef
from jointgraph.core.types import Bools
from jointgraph.results.graph import edge_weights
from jointgraph.results.solution import Solution
from jointgraph.simulate.simulation import Simulation

# An array is (K, p, p) or (p, p), and its non-zero entries are the edges.
GraphsLike: TypeAlias = Simulation | Solution | ArrayLike

__all__ = ["Scores", "difference_scores", "edge_scores"]


@dataclass(frozen=True)
class Scores:
    """Counts of undirected pairs, and their ratios. A ratio of 0 to 0 is NaN.

    Attributes
    ----------
    true_positives, false_positives, false_negatives, true_negatives : int
    """

    true_positives: int
    false_positives: int
    false_negatives: int
    true_negatives: int

    @property
    def precision(self) -> float:
        """The share of what was found that is true."""
        return _share(self.true_positives, self.false_positives)

    @property
    def recall(self) -> float:
        """The share of what is true that was found: the true positive rate."""
        return _share(self.true_positives, self.false_negatives)

    @property
    def false_positive_rate(self) -> float:
        """The share of what is false that was found."""
        return _share(self.false_positives, self.true_negatives)

    @property
    def f1(self) -> float:
        """The harmonic mean of precision and recall."""
        return _share(2 * self.true_positives, self.false_positives + self.false_negatives)


def edge_scores(truth: GraphsLike, estimate: GraphsLike, *, rule: str = "and") -> Scores:
    """Compare estimated edges with the true ones, summing the counts over the conditions.

    Parameters
    ----------
    truth, estimate : Simulation, Solution, or array-like of shape (K, p, p) or (p, p)
        In an array, any non-zero entry off the diagonal counts. Conditions and variables are
        matched by position.
    rule : {"and", "or"}
        Whether an edge needs both of its entries, or either.

    Returns
    -------
    Scores
    """
    true, found, held, present = _aligned(truth, estimate, rule)
    return _count(true & held, found & held, present)


def difference_scores(
    truth: GraphsLike, estimate: GraphsLike, *, rule: str = "and", between: str = "all_pairs"
) -> Scores:
    """Compare the estimated differences between graphs with the true ones.

    A positive is a pair of variables that is an edge in one of two conditions and not in the
    other, whichever way round. The counts are summed over the pairs of conditions.

    Parameters
    ----------
    truth, estimate : Simulation, Solution, or array-like of shape (K, p, p)
        As for `edge_scores`, with K at least 2.
    rule : {"and", "or"}
    between : {"all_pairs", "chain"}
        Compare every two conditions, or each with the next.

    Returns
    -------
    Scores
    """
    is_chain = one_of(between, "between", ("all_pairs", "chain")) == "chain"
    true, found, held, present = _aligned(truth, estimate, rule)
    if len(true) < 2:
        raise InputError("differences need at least 2 conditions, and there is 1")
    conditions = range(len(true))
    one, other = np.transpose(
        list(pairwise(conditions) if is_chain else combinations(conditions, 2))
    )
    true, found = (held[one] & held[other] & (x[one] != x[other]) for x in (true, found))
    return _count(true, found, present[one] & present[other])


def _share(part: int, rest: int) -> float:
    return part / (part + rest) if part + rest else np.nan


def _count(true: Bools, found: Bools, present: Bools) -> Scores:
    n_pairs = sum(comb(int(p), 2) for p in present.sum(axis=1))
    hits, false, missed = (int(x.sum()) for x in (true & found, found & ~true, true & ~found))
    return Scores(hits, false, missed, n_pairs - hits - false - missed)


def _aligned(
    truth: GraphsLike, estimate: GraphsLike, rule: str
) -> tuple[Bools, Bools, Bools, Bools]:
    """Both sets of graphs, as (K, m) on the m pairs that either uses; and what counts.

    That is the pairs (K, m), and the variables (K, p), that no solution's condition lacks.
    """
    one_of(rule, "rule", ("and", "or"))
    true, found = _edges(truth, "truth", rule), _edges(estimate, "estimate", rule)
    if true.shape != found.shape:
        raise InputError(f"truth has shape {true.shape}, and estimate has shape {found.shape}")
    p = true.n_variables
    rows, columns = np.divmod(np.union1d(*(x.rows * p + x.columns for x in (true, found))), p)
    rows, columns = rows[rows < columns], columns[rows < columns]
    present = np.ones(true.shape[:2], dtype=bool)
    for graphs in (truth, estimate):
        present &= graphs.problem.data.present if isinstance(graphs, Solution) else True
    held = present[:, rows] & present[:, columns]
    return true.at(rows, columns) != 0, found.at(rows, columns) != 0, held, present


def _edges(graphs: GraphsLike, name: str, rule: str) -> SparseCoef:
    """Matrices whose upper triangles are non-zero at the edges."""
    if isinstance(graphs, Simulation):
        return graphs.sparse
    if isinstance(graphs, Solution):
        return edge_weights(graphs.problem, graphs.sparse, rule)
    array = as_floats(graphs, name)
    if array.ndim not in (2, 3) or array.shape[-1] != array.shape[-2] or array.size == 0:
        raise InputError(f"{name} has shape {array.shape}; expected (K, p, p) or (p, p)")
    if np.isnan(array).any():
        raise InputError(f"{name} is NaN at {tuple(np.argwhere(np.isnan(array))[0].tolist())}")
    entries = array.reshape(-1, *array.shape[-2:]) != 0
    combine = np.logical_and if rule == "and" else np.logical_or
    return SparseCoef.from_dense(combine(entries, entries.transpose(0, 2, 1)))
