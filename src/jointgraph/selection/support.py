"""The free parameters of a solution: which entries are non-zero, and which are fused."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from jointgraph.core.losses import Cholesky
from jointgraph.core.penalties.couplings import Cooperative, Fused, FusedRidge, Group
from jointgraph.core.problem import Problem
from jointgraph.core.sparse import SparseCoef
from jointgraph.core.types import Bools, Floats, Ints
from jointgraph.results.comparison import holders
from jointgraph.results.graph import edge_weights
from jointgraph.results.solution import Solution


@dataclass(frozen=True)
class Support:
    """The pairs of variables that are linked in some condition.

    Attributes
    ----------
    rows, columns : ndarray of shape (m,)
        Each pair once.
    owners : ndarray of shape (K, m)
        The first condition that holds the same fused value, or -1 for a zero.
    directed : bool
        Whether a pair enters its row's regression only, as in a Cholesky factor.
    """

    rows: Ints
    columns: Ints
    owners: Ints
    directed: bool

    @classmethod
    def of(cls, solution: Solution, rule: str) -> Self:
        """The graph that `rule` reports or, for the Cholesky loss, the factor."""
        problem, coef = solution.problem, solution.sparse
        directed = isinstance(problem.loss, Cholesky)
        graph = coef if directed else edge_weights(problem, coef, rule)
        held = holders(graph, problem.data.present)
        owners = np.where(graph.values != 0, _owners(problem, pair_values(coef, graph), held), -1)
        return cls(graph.rows, graph.columns, owners, directed)

    @property
    def free(self) -> Bools:
        """One entry for each parameter, of shape (K, m)."""
        return self.owners == np.arange(len(self.owners))[:, None]

    def sample_sizes(self, n_samples: Ints) -> Floats:
        """How many samples bear on each parameter, of shape (df,)."""
        k, pair = np.nonzero(self.owners >= 0)
        sizes = np.zeros(self.owners.shape)
        np.add.at(sizes, (self.owners[k, pair], pair), n_samples[k])
        return sizes[self.free]


def pair_values(coef: SparseCoef, graph: SparseCoef) -> Floats:
    """The sum of both directions' coefficients at the graph's m pairs, of shape (K, m)."""
    return coef.at(graph.rows, graph.columns) + coef.at(graph.columns, graph.rows)


def _owners(problem: Problem, values: Floats, held: Bools) -> Ints:
    coupling = problem.coupling
    own = np.broadcast_to(np.arange(len(values))[:, None], values.shape)
    if problem.blend == 0:
        return np.broadcast_to((values != 0).argmax(axis=0), values.shape)
    never_fuses = isinstance(coupling, Group | Cooperative | FusedRidge)
    if coupling is None or never_fuses or not np.any(coupling.strength):
        return own
    if isinstance(coupling, Fused) and coupling.fuse == "chain":
        # The chain passes over a condition that lacks the pair, as if it repeated the last value.
        values = np.take_along_axis(values, np.maximum.accumulate(own * held, axis=0), axis=0)
        return np.maximum.accumulate(own * (values != np.roll(values, 1, axis=0)), axis=0)
    return np.array([(values == value).argmax(axis=0) for value in values])
