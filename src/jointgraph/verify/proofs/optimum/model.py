"""A problem restated in rationals, and cut into the sets of conditions that stand alone."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from flint import fmpq

from jointgraph.core.losses import Cholesky, LogDet, Loss, Scio
from jointgraph.core.penalties.couplings import Cooperative, Coupling, Fused, FusedRidge, Group
from jointgraph.core.penalties.sparsity import ElasticNet
from jointgraph.core.problem import Problem
from jointgraph.core.types import Bools, Floats
from jointgraph.verify.proofs.optimum.arithmetic import (
    ZERO,
    Balls,
    Rationals,
    balls,
    rational,
    rationals,
    zeros,
)
from jointgraph.verify.proofs.optimum.penalties.fusion import AllPairsEdge, ChainEdge
from jointgraph.verify.proofs.optimum.penalties.groups import CooperativeEdge, GroupEdge
from jointgraph.verify.proofs.optimum.penalties.holders import SplitEdge
from jointgraph.verify.proofs.optimum.penalties.lasso import Edge
from jointgraph.verify.proofs.optimum.readings import Reading


@dataclass(frozen=True)
class Part:
    """K conditions that no penalty ties to the others, with all but their covariances.

    Attributes
    ----------
    conditions : slice
    weights : ndarray of shape (K,)
    variances : ndarray of shape (p,)
        Those of the Cholesky loss, and otherwise ones.
    allowed : ndarray of shape (K, p, p)
        The entries that may be non-zero.
    edges : list of p lists of p Edge
    ridge, fused_ridge : ndarray of shape (K, K)
        Each is the Q of a penalty ``x'Qx / 2`` on edge vectors.
    is_sparse, is_coupled : ndarray of shape (p, p)
        Where the first and the second apply.
    """

    conditions: slice
    loss: Loss
    weights: Rationals
    variances: Rationals
    allowed: Bools
    edges: list[list[Edge]]
    ridge: Rationals
    fused_ridge: Rationals
    is_sparse: Bools
    is_coupled: Bools

    @cached_property
    def has_squares(self) -> bool:
        """Whether there is an elastic net or a fused ridge."""
        return any(self.ridge.flat) or any(self.fused_ridge.flat)

    def squares(self, i: int, j: int) -> Rationals:
        """The whole Q of an edge, of shape (K, K)."""
        return self.ridge * int(self.is_sparse[i, j]) + self.fused_ridge * int(
            self.is_coupled[i, j]
        )


@dataclass(frozen=True)
class Model:
    """A part under one reading of its covariances, which have shape (K, p, p)."""

    part: Part
    covariances: Rationals
    is_gram: bool

    @cached_property
    def covariance_balls(self) -> Balls:
        """Balls around the covariances."""
        return balls(self.covariances)


def model_of(part: Part, reading: Reading) -> Model:
    """Give a part its covariances."""
    return Model(part, reading.covariances[part.conditions], reading.is_gram)


def parts_of(problem: Problem) -> list[Part]:
    """All conditions together or, where no coupling acts, each alone."""
    K = problem.shape[0]
    if problem.coupling is not None and np.any(problem.coupling.strength):
        return [_part(problem, slice(0, K))]
    return [_part(problem, slice(k, k + 1)) for k in range(K)]


def _part(problem: Problem, conditions: slice) -> Part:
    loss, coupling, weights = problem.loss, problem.coupling, problem.weights[conditions]
    K, p = len(weights), problem.shape[1]
    off_diagonal = ~np.eye(p, dtype=bool)
    is_sparse = off_diagonal | (isinstance(loss, LogDet) and loss.penalize_diagonal)
    is_coupled = off_diagonal | (isinstance(loss, LogDet) and loss.fuse_diagonal)
    is_variable = np.tri(p, k=-1, dtype=bool) if isinstance(loss, Cholesky) else off_diagonal
    is_variable = is_variable | isinstance(loss, LogDet | Scio)
    has_norm = isinstance(coupling, Group | Cooperative | Fused)
    strengths = np.where(is_coupled, coupling.strength if coupling and has_norm else 0.0, 0.0)
    lasso = np.where(is_sparse, np.broadcast_to(problem.thresholds, problem.shape)[conditions], 0)
    lasso = np.where(is_variable & np.isfinite(strengths), lasso, np.inf)
    present = problem.data.present[conditions]
    held = present[:, :, None] & present[:, None]
    lasso = np.where(held | ~is_variable, lasso, np.where(off_diagonal, np.inf, 0.0))
    variances = loss.variances if isinstance(loss, Cholesky) else None
    ridge = rational(problem.sparsity.ridge) if isinstance(problem.sparsity, ElasticNet) else ZERO
    return Part(
        conditions,
        loss,
        rationals(weights),
        rationals(np.ones(p) if variances is None else variances),
        np.isfinite(lasso),
        _edges(coupling, lasso, strengths, held),
        rationals(2 * np.eye(K)) * ridge,
        _fused_ridge(coupling, K),
        is_sparse,
        is_coupled,
    )


def _edges(
    coupling: Coupling | None, lasso: Floats, strengths: Floats, held: Bools
) -> list[list[Edge]]:
    """The penalty at each position. `strengths` has shape (p, p), and the others (K, p, p)."""

    @cache
    def edge(strength: float, *weights: float) -> Edge:
        bounds = tuple(None if weight == np.inf else rational(weight) for weight in weights)
        if strength in (0, np.inf):
            return Edge(bounds)
        if isinstance(coupling, Fused):
            fused = ChainEdge if coupling.fuse == "chain" else AllPairsEdge
            return fused(bounds, rational(strength))
        grouped = GroupEdge if isinstance(coupling, Group) else CooperativeEdge
        return grouped(bounds, rational(strength))

    table = np.concatenate([strengths[None], lasso]).transpose(1, 2, 0).tolist()
    edges = [[edge(*entry) for entry in row] for row in table]
    for i, j in np.argwhere(held.any(axis=0) & ~held.all(axis=0)).tolist():
        own, others = (np.flatnonzero(held[:, i, j] == flag).tolist() for flag in (True, False))
        # A single holder has nothing to be fused with.
        strength = 0.0 if len(own) == 1 and isinstance(coupling, Fused) else strengths[i, j]
        pieces = (
            (tuple(own), edge(float(strength), *lasso[own, i, j].tolist())),
            (tuple(others), edge(0.0, *lasso[others, i, j].tolist())),
        )
        edges[i][j] = SplitEdge(edges[i][j].lasso, pieces)
    return edges


def _fused_ridge(coupling: Coupling | None, K: int) -> Rationals:
    """Q, of shape (K, K), such that ``x'Qx / 2`` is the fused ridge."""
    matrix = zeros((K, K))
    if isinstance(coupling, FusedRidge):
        twice = fmpq(2) * rational(coupling.strength)
        for k in range(K if coupling.fuse == "ring" else K - 1):
            for a, b in ((k, (k + 1) % K), ((k + 1) % K, k)):
                matrix[a, a] += twice
                matrix[a, b] -= twice
    return matrix
