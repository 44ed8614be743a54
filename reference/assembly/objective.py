"""Assemble the losses and the penalties into one CVXPY expression."""

from collections.abc import Callable
from functools import partial

import cvxpy as cp
import numpy as np
from scipy import sparse

from jointgraph.certificate.existence import is_semidefinite
from jointgraph.core.families import Family
from jointgraph.core.losses import Cholesky, Scio
from jointgraph.core.penalties.couplings import FusedRidge
from jointgraph.core.types import Floats
from jointgraph.reference import losses, penalties
from jointgraph.reference.assembly.derivatives import smooth_derivatives
from jointgraph.reference.assembly.registry import coupling_expression
from jointgraph.reference.assembly.terms import Terms


def objective(terms: Terms, point: cp.Expression) -> cp.Expression:
    """The whole objective at a point."""
    edges = edges_of(terms, point)
    if terms.symmetric or terms.has_intercepts or is_semidefinite(terms.problem):
        smooth = _loss(terms, point, edges) + _quadratic_penalty(terms, edges)
    else:
        # With an indefinite S only the sum is convex, and only in the entries that can move.
        gradient, hessian = smooth_derivatives(terms, np.zeros(point.size))
        curved = cp.quad_form(point, cp.psd_wrap(hessian)) / 2
        smooth = value_at_zero(terms) + gradient @ point + curved
    return smooth + sparsity_penalty(terms, edges) + coupling_penalty(terms, edges)


def edges_of(terms: Terms, point: cp.Expression) -> cp.Expression:
    """A point's edge vectors, of shape (K, m)."""
    if terms.movable.size == 0:
        return cp.Constant(np.zeros((terms.K, 1)))
    place = sparse.eye_array(len(terms.unknown), format="csr")[: terms.movable.size]
    return cp.reshape(place[:, terms.unknown] @ point, terms.movable.shape, order="C")


def matrices_of(terms: Terms, edges: cp.Expression) -> list[cp.Expression]:
    """Each condition's coefficients, of shape (p, p)."""
    p, rows, columns = terms.p, terms.rows, terms.columns
    if len(rows) == 0:
        return [cp.Constant(np.zeros((p, p)))] * terms.K
    every = sparse.eye_array(p * p, format="csc")
    place = every[:, rows * p + columns]
    if terms.symmetric:
        place = place.maximum(every[:, columns * p + rows])
    return [cp.reshape(place @ edges[k], (p, p), order="C") for k in range(terms.K)]


def sparsity_penalty(terms: Terms, edges: cp.Expression) -> cp.Expression:
    """The lasso or the bridge, on the edges that it touches."""
    touched = np.flatnonzero(terms.lasso.any(axis=0))
    if len(touched) == 0:
        return cp.Constant(0.0)
    if terms.problem.power == 1:
        return penalties.lasso(edges[:, touched], terms.lasso[:, touched])
    # An entry of no weight would leave its cone unbounded above.
    touched = np.flatnonzero(terms.lasso)
    entries = cp.vec(edges, order="C")[touched]
    return penalties.bridge(entries, terms.lasso.ravel()[touched], 2 - terms.problem.power)


def coupling_penalty(terms: Terms, edges: cp.Expression) -> cp.Expression:
    """The coupling's norm, on the edges that it touches."""
    touched = np.flatnonzero(terms.strength)
    if terms.problem.coupling is None or len(touched) == 0:
        return cp.Constant(0.0)
    if terms.problem.skips_conditions:
        return _among_holders(terms, cp.multiply(terms.common * terms.strength, edges))
    scaled = cp.multiply((terms.common * terms.strength)[:, touched], edges[:, touched])
    return coupling_expression(terms.problem.coupling, scaled)


def _among_holders(terms: Terms, edges: cp.Expression) -> cp.Expression:
    """The coupling at unit strength, on each edge in the conditions that hold it."""
    coupling, total = terms.problem.coupling, cp.Constant(0.0)
    assert coupling is not None
    parts = (edges[holders][:, some] for holders, some in terms.patterns)
    return sum((coupling_expression(coupling, part) for part in parts), total)


def _quadratic_penalty(terms: Terms, edges: cp.Expression) -> cp.Expression:
    total = penalties.ridge(edges, terms.ridge) if terms.ridge.any() else cp.Constant(0.0)
    if not (terms.smooth.any() and terms.smoothing.any()):
        return total
    coupling = terms.problem.coupling
    scaled = cp.multiply(terms.common * np.sqrt(terms.smooth), edges)
    if isinstance(coupling, FusedRidge) and terms.problem.skips_conditions:
        return total + coupling.strength * _among_holders(terms, scaled)
    if isinstance(coupling, FusedRidge):
        return total + coupling.strength * coupling_expression(coupling, scaled)
    return total + cp.sum_squares(terms.smoothing @ scaled)


def _loss(terms: Terms, point: cp.Expression, edges: cp.Expression) -> cp.Expression:
    total: cp.Expression = cp.Constant(0.0)
    for k, coef in enumerate(matrices_of(terms, edges)):
        if terms.symmetric:
            total += terms.weights[k, 0] * losses.log_determinant(coef, terms.covariances[k])
        elif terms.has_intercepts:
            first = point.size - (terms.K - k) * terms.p
            total += _family_loss(terms, k, coef, point[first : first + terms.p])
        else:
            total += _quadratic_loss(terms, k, coef)
    return total


def _quadratic_loss(terms: Terms, k: int, coef: cp.Expression) -> cp.Expression:
    values, roots = terms.spectra
    root, weights = roots[k][:, values[k] > 0], terms.weights[k]
    if np.ptp(weights) > 0:
        # Each condition's own units give its rows different weights, and noise variances of one.
        scale = np.diag(weights**0.5)
        if isinstance(terms.problem.loss, Scio):
            return cp.sum_squares(scale @ coef @ root) / 2 - cp.trace(scale**2 @ coef)
        return cp.sum_squares(scale @ (root - coef @ root)) / 2
    if isinstance(terms.problem.loss, Scio):
        return weights[0] * losses.scio(coef, root)
    if isinstance(terms.problem.loss, Cholesky):
        return weights[0] * losses.cholesky(coef, root, terms.variances)
    return weights[0] * losses.neighborhood(coef, root)


def _family_loss(
    terms: Terms, k: int, coef: cp.Expression, intercept: cp.Expression
) -> cp.Expression:
    x, y = terms.regressions[k]
    n = x.shape[1]
    eta = coef @ x + cp.outer(intercept, np.ones(n)) + terms.offsets[k]
    total: cp.Expression = cp.Constant(0.0)
    for family, nodes in terms.problem.data.family_columns.items():
        # Only a solver needs a stand-in's loss, which keeps that node's intercept in place.
        if not len(nodes := nodes[terms.standardize | terms.problem.data.present[k, nodes]]):
            continue
        pointwise = family_function(family)(y[nodes], eta[nodes])
        total = total + cp.sum(terms.node_weights[k, nodes] @ pointwise) / n
    return total


def family_function(family: Family) -> Callable[[Floats, cp.Expression], cp.Expression]:
    """The family's loss as a function of y and eta, entry by entry."""
    if family.name == "negative_binomial":
        return partial(losses.negative_binomial, r=family.dispersion)
    return getattr(losses, family.name)


def stand_in_losses(terms: Terms) -> float:
    """What the stand-ins of absent variables add to `objective` at their best, in its own units."""
    data, loss = terms.problem.data, terms.problem.loss
    if data.absence is None or terms.has_intercepts:
        return 0.0
    if terms.symmetric:
        rows = 1 + np.log(data.variances)
    elif isinstance(loss, Scio):
        rows = -0.5 / data.variances
    else:
        rows = (data.variances / terms.variances + np.log(terms.variances)) / 2
    return float((terms.weights * rows)[~data.present].sum())


def value_at_zero(terms: Terms) -> cp.Expression:
    """A quadratic loss at zero coefficients."""
    if isinstance(terms.problem.loss, Scio):
        return cp.Constant(0.0)
    rows = terms.covariances.diagonal(0, 1, 2) / terms.variances + np.log(terms.variances)
    return cp.Constant((terms.weights * rows).sum() / 2)
