"""Where conditions lack variables: which of them each pair is compared in, and given what.

Leaving a variable out changes the partial correlations of its neighbours. So a pair is compared
among the conditions that hold both its ends, given only variables that all of those hold.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from jointgraph.core.data import Dataset
from jointgraph.core.types import Bools, Ints
from jointgraph.inference.groups import sums_to_zero


@dataclass(frozen=True)
class Holders:
    """Some conditions, and the pairs that they hold and no other does.

    Attributes
    ----------
    members : ndarray of int
        Positions among the conditions that are compared.
    variables : ndarray of shape (q,)
        All that every member holds.
    elsewhere : ndarray of shape (others, q)
        Which of those the other conditions hold.
    n_pairs : int
    """

    members: Ints
    variables: Ints
    elsewhere: Bools
    n_pairs: int

    def owns(self, rows: slice) -> Bools:
        """For some of the q variables against all, whether no other condition holds both."""
        return ~(self.elsewhere[:, rows].T @ self.elsewhere)


def holder_sets(present: Bools) -> Iterator[Holders]:
    """Each set of two or more of the conditions of `present` (K, p) that has a pair of its own."""
    kinds, sizes = np.unique(present.T, axis=0, return_counts=True)
    counts: dict[tuple[bool, ...], int] = {}
    for a, b in combinations_with_replacement(range(len(kinds)), 2):
        count = int(sizes[a] * sizes[b] if a != b else sizes[a] * (sizes[a] - 1) // 2)
        if count and sum(key := tuple((kinds[a] & kinds[b]).tolist())) > 1:
            counts[key] = counts.get(key, 0) + count
    for key in sorted(counts, key=sum, reverse=True):
        holds = np.array(key)
        variables = np.flatnonzero(present[holds].all(axis=0))
        yield Holders(np.flatnonzero(holds), variables, present[~holds][:, variables], counts[key])


def restricted(data: Dataset, conditions: list[int], variables: Ints) -> Dataset:
    """Some conditions on variables that they all hold. Centred log-ratios are centred afresh."""
    is_centred = len(variables) > 2 and all(sums_to_zero(data, k) for k in conditions)
    names, spent = [data.variables[j] for j in variables], data.n_adjusted[conditions]
    labels = [data.conditions[k] for k in conditions]
    if data.raw_samples is not None:
        tables = [data.raw_samples[k][:, variables] for k in conditions]
        tables = [table - is_centred * table.mean(axis=1, keepdims=True) for table in tables]
        return Dataset(tables, conditions=labels, variables=names, n_adjusted=spent)
    matrices = data.covariance_block(variables, variables)[conditions]
    for axis in (1, 2) if is_centred else ():
        matrices = matrices - matrices.mean(axis=axis, keepdims=True)
    return Dataset.from_covariances(
        matrices, data.n_samples[conditions], conditions=labels, variables=names, n_adjusted=spent
    )
