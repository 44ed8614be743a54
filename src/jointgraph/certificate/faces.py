"""The directions in which a penalty is flat or smooth, and Newton steps along them.

A *basis* has shape (K * m, q); its columns are flattened (K, m) arrays of edge vectors.
"""

import numpy as np

from jointgraph.certificate.judgement import ROUNDING
from jointgraph.core.penalties.couplings import Cooperative, Coupling, Group
from jointgraph.core.penalties.edges import EdgePenalty
from jointgraph.core.types import Bools, Floats, Ints

# A dependence among the variables that holds to within rounding is taken as exact, but only while
# the gradient, in standardised units, is known this well.
_EXACT = 1e-11


def leaders(penalty: EdgePenalty, z: Floats, weight: Floats) -> Ints:
    """For each entry of z (K, m), the condition of most `weight` that a norm has tied it to."""
    tied = (np.abs(z)[:, None] == np.abs(z)) & (penalty.strength > 0)
    tied |= np.eye(len(z), dtype=bool)[:, :, None]
    return np.where(tied, weight, -1).argmax(axis=1)


def face_directions(penalty: EdgePenalty, z: Floats) -> Floats:
    """A basis of the moves that keep the zeros and the ties of z."""
    labels = leaders(penalty, z, np.ones(z.shape)) * z.shape[1] + np.arange(z.shape[1])
    return (labels.reshape(-1, 1) == np.unique(labels[z != 0])) * np.sign(z).reshape(-1, 1)


def face_curvature(penalty: EdgePenalty, z: Floats) -> Floats:
    """The Hessian of the bridge and of the Euclidean norms on z's face, of shape (K, K, m)."""
    K, power = len(z), penalty.power
    with np.errstate(divide="ignore"):
        bridge = power * (power - 1) * penalty.lasso * np.abs(z) ** (power - 2)
    curvature = np.eye(K)[:, :, None] * np.where(z != 0, bridge, 0)
    parts = [z] if isinstance(penalty.coupling, Group) else []
    if isinstance(penalty.coupling, Cooperative):
        parts = [np.maximum(z, 0), np.minimum(z, 0)]
    for part in parts:
        norm = np.where(part.any(axis=0), np.linalg.norm(part, axis=0), np.inf)
        across = np.eye(K)[:, :, None] * (part != 0) - part[:, None] * part / norm**2
        curvature += across * np.where(norm < np.inf, penalty.strength / norm, 0)
    return curvature


def free_entries(
    coupling: Coupling | None, K: int, lasso: Floats, strength: Floats, held: Bools | None = None
) -> tuple[Bools, Bools]:
    """The entries on which no norm acts, and the edges on which none acts if they are tied.

    They have the shapes of `lasso`, (K, ...), and of `strength`. A norm may be one-sided, so a
    direction is free only if its opposite is too. If some entries are not `held`, (K, ...), a tie
    leaves those out, and an edge's only holder has nothing to be fused with.
    """
    bare, acts, ties_are_free = lasso == 0, strength > 0, False
    if coupling is not None and bare.any():
        moves = np.c_[np.eye(K), np.ones(K)]
        costs = coupling.norm(moves) + coupling.norm(-moves)
        acts, ties_are_free = acts & costs[:K].any(), not costs[K]
    if held is None:
        return bare & ~acts, bare.all(axis=0) & acts & ties_are_free
    acts = acts & (held.sum(axis=0) > ties_are_free)
    return bare & held & ~acts, (bare | ~held).all(axis=0) & acts & ties_are_free


def directions(single: Bools, tied: Bools, held: Bools | None = None) -> Floats:
    """An orthonormal basis of some `single` entries (K, m) and some `tied` edges (m,).

    A tie joins the entries that are `held`, (K, m); by default all.
    """
    (K, m), entries, edges = single.shape, np.flatnonzero(single), np.flatnonzero(tied)
    basis = np.zeros((K * m, len(entries) + len(edges)))
    basis[entries, np.arange(len(entries))] = 1
    ties = K**-0.5 if held is None else held[:, edges] / np.sqrt(held[:, edges].sum(axis=0))
    basis.reshape(K, m, basis.shape[1])[:, edges, len(entries) + np.arange(len(edges))] = ties
    return basis


class Curvature:
    """A semidefinite (q, q) matrix, split into the directions that it curves and the flat ones."""

    def __init__(self, hessian: Floats) -> None:
        size = np.sqrt(np.maximum(hessian.diagonal(), 1e-300))
        scaled = np.nan_to_num(hessian / np.outer(size, size), posinf=0, neginf=0)
        values, vectors = np.linalg.eigh(scaled)
        curved, vectors = values > ROUNDING * len(values), vectors / size[:, None]
        # The inverse is ``root @ root.T``.
        self.root, self.flat = vectors[:, curved] / np.sqrt(values[curved]), vectors[:, ~curved]

    def move(self, gradient: Floats) -> Floats:
        """The Newton step that cancels `gradient` (q,) in the curved directions."""
        return -self.root @ (gradient @ self.root)

    def is_level(self, gradient: Floats, noise: Floats, blur: Floats) -> bool:
        """Whether no more than `noise` (q,) is left of `gradient` in the flat directions.

        `blur` holds the squares of the noise in standardised units.
        """
        is_known = self.flat.size == 0 or bool((blur <= _EXACT**2).all())
        return is_known and bool((np.abs(gradient @ self.flat) <= noise @ np.abs(self.flat)).all())

    def reach(self, noise: Floats) -> float:
        """The length, in the matrix's own metric, of the step that `noise` (q,) would cause."""
        return float(np.linalg.norm(self.root.T * noise))

    def spread(self, noise: Floats) -> Floats:
        """The step that each entry of `noise` (q,) would cause, as the columns of (q, q)."""
        return self.root @ (self.root.T * noise)
