"""`formulate`: a problem as a CVXPY program."""

import cvxpy as cp
import numpy as np

from jointgraph.core.errors import InputError
from jointgraph.core.problem import Problem
from jointgraph.reference.assembly.latent import latent_objective
from jointgraph.reference.assembly.limits import require_statable
from jointgraph.reference.assembly.objective import objective, stand_in_losses, value_at_zero
from jointgraph.reference.assembly.terms import Terms


def formulate(problem: Problem) -> cp.Problem:
    """State a problem in CVXPY, to read, to extend or to solve with any solver.

    Parameters
    ----------
    problem : Problem

    Returns
    -------
    cvxpy.Problem
        Its value is the certificate's objective. ``var_dict["coef"]`` has shape (K, p, p), in the
        data's units, and the exponential-family loss adds ``var_dict["intercept"]``, (K, p).
        A latent problem adds ``var_dict["low_rank"]``, (K, p, p).
        Solve it with ``canon_backend="SCIPY"``, or CVXPY warns that it chose that backend for a
        variable of three dimensions.

    Raises
    ------
    InputError
        If the problem is not convex, or too large for CVXPY.
    UnboundedProblemError
        If a regression is unbounded at any lambda, or is separated.
    """
    require_statable(problem)
    if not problem.is_convex:
        raise InputError(
            "the Cholesky loss with free variances is not convex, so CVXPY cannot state it. Fix "
            "them with variances= to state its convex step; reference.solve iterates such steps"
        )
    terms = Terms(problem, standardize=False)
    coef = cp.Variable(problem.shape, name="coef")
    entries = cp.vec(coef, order="C")
    places = np.arange(coef.size).reshape(problem.shape)

    movable = places[:, terms.rows, terms.columns][terms.movable]
    parts = [entries[movable]] if len(movable) else []
    if terms.has_intercepts:
        parts.append(cp.vec(cp.Variable(problem.shape[:2], name="intercept"), order="C"))

    constraints = []
    if (fixed := terms.matrices(terms.movable.astype(np.float64)) == 0).any():
        constraints.append(entries[places[fixed]] == 0)
    if terms.symmetric and (upper := np.triu(~fixed, 1)).any():
        constraints.append(entries[places[upper]] == entries[places.mT[upper]])
    if problem.is_latent:
        hidden = cp.Variable(problem.shape, name="low_rank")
        matrices = [hidden[k] for k in range(problem.shape[0])]
        for matrix, mu in zip(matrices, np.broadcast_to(problem.mu, len(matrices)), strict=True):
            constraints += [matrix == matrix.T, matrix >> 0] if mu < np.inf else [matrix == 0]
        value = latent_objective(terms, parts[0], matrices)
    else:
        value = objective(terms, cp.hstack(parts)) if parts else value_at_zero(terms)
    if problem.data.absence is not None:
        value = value - stand_in_losses(terms)
    return cp.Problem(cp.Minimize(value), constraints)
