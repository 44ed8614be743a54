"""Samples from large sparse connected graphs, drawn without a p x p array."""

from collections.abc import Callable

import numpy as np
import scipy
from numpy.typing import NDArray

# The release reads this file too, so it imports nothing of ours.
Floats, Ints = NDArray[np.float64], NDArray[np.intp]


def _descendants(parents: Ints, noise: Floats, correlation: float = 0.6) -> Floats:
    """Each variable but the first has this correlation with its parent, which comes before it."""
    table = noise.T.copy()
    for j in range(1, len(table)):
        table[j] = correlation * table[parents[j]] + (1 - correlation**2) ** 0.5 * table[j]
    return table.T


def _field(rows: Ints, columns: Ints, noise: Floats, pull: float) -> Floats:
    """A Gaussian field whose precision is I - pull A, with A the graph scaled to norm 1."""
    p = noise.shape[1]
    graph = scipy.sparse.csr_array((1.0 * (rows != columns), (rows, columns)), shape=(p, p))
    graph = graph + graph.T
    scale = scipy.sparse.diags_array(graph.sum(axis=1) ** -0.5)
    graph, table, term = pull * scale @ graph @ scale, noise.T.copy(), noise.T
    # The binomial series of the inverse square root.
    for power in range(1, int(-5 / np.log(pull))):
        term = (1 - 0.5 / power) * (graph @ term)
        table += term
    return table.T


def _chain(noise: Floats) -> Floats:
    return _descendants(np.arange(noise.shape[1]) - 1, noise)


def _tree(noise: Floats) -> Floats:
    p = noise.shape[1]
    return _descendants((np.random.default_rng(1).random(p) * np.arange(p)).astype(int), noise)


def _hubs(noise: Floats) -> Floats:
    """A chain of hubs with 49 leaves each."""
    return _descendants((np.arange(noise.shape[1]) - 1) // 50 * 50, noise)


def _band(noise: Floats) -> Floats:
    rows = np.tile(np.arange(noise.shape[1] - 3), 3)
    return _field(rows, rows + np.repeat([1, 2, 3], len(rows) // 3), noise, 0.93)


def _grid(noise: Floats) -> Floats:
    p = noise.shape[1]
    side, every = int(p**0.5), np.arange(p)
    across, down = every[:-1][every[1:] % side > 0], every[:-side]
    return _field(np.r_[across, down], np.r_[across + 1, down + side], noise, 0.93)


def _random(noise: Floats) -> Floats:
    """A chain and a random matching, so that nearly every variable has three neighbours."""
    p = noise.shape[1]
    first, second = np.random.default_rng(1).permutation(p)[: p // 2 * 2].reshape(2, -1)
    return _field(np.r_[: p - 1, first], np.r_[1:p, second], noise, 0.88)


GRAPHS: dict[str, Callable[[Floats], Floats]] = {
    "chain": _chain,
    "tree": _tree,
    "band": _band,
    "grid": _grid,
    "hubs": _hubs,
    "random": _random,
}


def connected(graph: str, p: int, K: int = 3, n: int = 300) -> list[Floats]:
    """K tables of shape (n, p) from one of `GRAPHS`."""
    rng = np.random.default_rng(0)
    return [GRAPHS[graph](rng.standard_normal((n, p))) for _ in range(K)]
