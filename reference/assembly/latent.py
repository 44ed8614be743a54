"""The objective of a latent problem, as one CVXPY expression."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from jointgraph.reference import losses
from jointgraph.reference.assembly.objective import (
    coupling_penalty,
    edges_of,
    matrices_of,
    sparsity_penalty,
)
from jointgraph.reference.assembly.terms import Terms


def latent_objective(
    terms: Terms, point: cp.Expression, low_rank: Sequence[cp.Expression]
) -> cp.Expression:
    """The objective at a point and K matrices L, (p, p), in the units of `terms`.

    The caller keeps each L semidefinite, and at zero where its mu is infinite.
    """
    problem, edges = terms.problem, edges_of(terms, point)
    total = sparsity_penalty(terms, edges) + coupling_penalty(terms, edges)
    prices = np.where(np.isinf(problem.mu), 0, problem.mu / problem.weights)
    for k, sparse in enumerate(matrices_of(terms, edges)):
        loss = losses.log_determinant(sparse - low_rank[k], terms.covariances[k])
        trace = cp.sum(cp.multiply(np.diag(terms.units.scale[k] ** -2), low_rank[k]))
        total += terms.weights[k, 0] * (loss + prices[k] * trace)
    return total
