"""Compare the conditions' networks, given as the weights (K, m) of the edges i < j."""

import numpy as np
import pandas as pd

from jointgraph.core.arguments import as_count, as_flag
from jointgraph.core.data import Dataset
from jointgraph.core.sparse import SparseCoef
from jointgraph.core.types import Bools, Floats, Labels


def holders(graph: SparseCoef, present: Bools) -> Bools:
    """Which conditions (K, m) hold both ends of each edge, given their variables (K, p)."""
    return present[:, graph.rows] & present[:, graph.columns]


def is_shared(graph: SparseCoef, present: Bools, signed: bool = False) -> Bools:
    """Which edges (m,) are in every condition that holds both ends, with one sign if `signed`."""
    marks = np.sign(graph.values) if as_flag(signed, "signed") else graph.values != 0
    return np.abs(marks.sum(axis=0)) == holders(graph, present).sum(axis=0)


def weight_table(data: Dataset, graph: SparseCoef, chosen: Bools) -> pd.DataFrame:
    """The weights of the `chosen` edges: one row for each, and one column per condition."""
    variables = _index(data.variables, "variable")
    ends = [variables[graph.rows[chosen]], variables[graph.columns[chosen]]]
    return pd.DataFrame(
        np.where(holders(graph, data.present), graph.values, np.nan)[:, chosen].T,
        index=pd.MultiIndex.from_arrays(ends, names=["source", "target"]),
        columns=_index(data.conditions, "condition"),
    )


def node_sums(graph: SparseCoef, values: Floats | Bools) -> Floats:
    """Add up `values` (K, m) over the edges of each variable; of shape (K, p)."""
    p = graph.n_variables
    return np.array(
        [np.bincount(graph.rows, row, p) + np.bincount(graph.columns, row, p) for row in values],
        dtype=np.float64,
    )


def degree_table(data: Dataset, graph: SparseCoef) -> pd.DataFrame:
    """The number of edges of each variable (rows) in each condition (columns)."""
    return pd.DataFrame(
        node_sums(graph, graph.values != 0).T.astype(np.int64),
        index=_index(data.variables, "variable"),
        columns=_index(data.conditions, "condition"),
    )


def hub_table(data: Dataset, graph: SparseCoef, n: int) -> pd.DataFrame:
    """The `n` best-connected variables of each condition, by degree and then by strength."""
    degree, strength = node_sums(graph, graph.values != 0), node_sums(graph, np.abs(graph.values))
    best = np.lexsort((-strength, -degree))[:, : as_count(n, "n")]
    k, rank = np.nonzero(np.take_along_axis(degree, best, axis=1))
    j = best[k, rank]
    return pd.DataFrame(
        {
            "condition": _index(data.conditions, "condition")[k],
            "variable": _index(data.variables, "variable")[j],
            "degree": degree[k, j].astype(np.int64),
            "strength": strength[k, j],
        }
    )


def _index(labels: Labels, name: str) -> pd.Index:
    return pd.Index(labels, name=name, tupleize_cols=False)
