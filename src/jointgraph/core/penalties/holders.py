"""The certificate's fusion among the conditions that hold an edge. `held` has shape (K, m)."""

from collections.abc import Iterator

import numpy as np

from jointgraph.core.penalties.couplings import Coupling
from jointgraph.core.penalties.proximal import soft_threshold
from jointgraph.core.types import Bools, Floats, Ints


def by_count(held: Bools) -> Iterator[tuple[Ints, Ints]]:
    """For each count c >= 2: the holders (c, q), in order, of the q edges that have so many."""
    counts, order = held.sum(axis=0), np.argsort(~held, axis=0, kind="stable")
    for count in np.unique(counts[counts > 1]):
        edges = np.flatnonzero(counts == count)
        yield order[:count, edges], edges


def norm(coupling: Coupling, held: Bools, x: Floats) -> Floats:
    """`Coupling.norm` of each edge's holders, of shape (m,)."""
    norms = np.zeros(x.shape[1])
    for holders, edges in by_count(held):
        norms[edges] = coupling.norm(x[holders, edges])
    return norms


def prox(coupling: Coupling, held: Bools, v: Floats, lasso: Floats, strength: Floats) -> Floats:
    """`Coupling.prox` on each edge's holders; the other entries meet the lasso alone."""
    x = soft_threshold(v, lasso)
    for holders, edges in by_count(held):
        own = strength[holders, edges] if strength.ndim == 2 else strength[edges]
        x[holders, edges] = coupling.prox(v[holders, edges], lasso[holders, edges], own)
    return x


def hessians(coupling: Coupling, held: Bools) -> Floats:
    """`Coupling.hessian` of each edge's holders, of shape (K, K, m)."""
    found = np.zeros((len(held), *held.shape))
    for holders, edges in by_count(held):
        found[holders[:, None], holders, edges] = coupling.hessian(len(holders))[:, :, None]
    return found
