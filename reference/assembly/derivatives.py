"""The gradient and the Hessian of the objective's smooth part, for second-order models."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.special import expit

from jointgraph.core.families import Family
from jointgraph.core.losses import Scio
from jointgraph.core.types import Floats, Ints
from jointgraph.reference.assembly.terms import Terms

# Some entries' places among the edges and intercepts, their gradient, and their Hessian.
Block = tuple[Ints, Floats, Floats]


def smooth_derivatives(terms: Terms, point: Floats) -> tuple[Floats, sparse.csc_array]:
    """The derivatives of the loss plus the quadratic penalties: shapes (n,) and (n, n)."""
    edges, intercepts = terms.split(point)
    coef = terms.matrices(edges)
    blocks = _precision_blocks(terms, coef) if terms.symmetric else _rows(terms, coef, intercepts)
    places, gradients, hessians = zip(*blocks, strict=True)
    order = np.argsort(np.concatenate(places))
    gradient = np.concatenate(gradients)[order]
    hessian = sparse.csr_array(sparse.block_diag(hessians))[order][:, order]

    root = penalty_root(terms)
    penalty = sparse.csr_array(root.T @ root)
    gradient[: edges.size] += penalty @ edges.ravel()
    penalty.resize(hessian.shape)
    keep = np.flatnonzero(terms.unknown)
    return gradient[keep], sparse.csc_array((hessian + penalty)[keep][:, keep])


def penalty_root(terms: Terms) -> sparse.csr_array:
    """A, with K * m columns, such that the quadratic penalties have the Hessian A'A."""
    coupled = sparse.kron(terms.smoothing, sparse.diags_array(np.sqrt(terms.smooth)))
    if terms.problem.skips_conditions and terms.smoothing.any():
        coupled = terms.fusion(np.sqrt(vars(terms.problem.coupling)["strength"] * terms.smooth))
    coupled = coupled @ sparse.diags_array(terms.common.ravel())
    ridge = sparse.diags_array(np.sqrt(terms.ridge.ravel()))
    return sparse.csr_array(np.sqrt(2) * sparse.vstack([coupled, ridge]))


def congruence(terms: Terms, matrix: Floats) -> Floats:
    """The map from X to ``matrix @ X @ matrix``, in an orthonormal basis of symmetric matrices."""
    i, j = terms.rows, terms.columns
    products = matrix[i][:, i] * matrix[j][:, j] + matrix[i][:, j] * matrix[j][:, i]
    return np.sqrt(np.outer(terms.copies, terms.copies)) / 2 * products


def _precision_blocks(terms: Terms, coef: Floats) -> Iterator[Block]:
    i, j, copies = terms.rows, terms.columns, terms.copies
    for k, inverse in enumerate(np.linalg.inv(coef)):
        weight, inverse = terms.weights[k, 0], (inverse + inverse.T) / 2
        gradient = weight * copies * (terms.covariances[k] - inverse)[i, j]
        hessian = weight * np.sqrt(np.outer(copies, copies)) * congruence(terms, inverse)
        yield k * len(i) + np.arange(len(i)), gradient, hessian


def _rows(terms: Terms, coef: Floats, intercepts: Floats) -> Iterator[Block]:
    m = len(terms.rows)
    for k, j in np.ndindex(terms.K, terms.p):
        entries = np.flatnonzero(terms.rows == j)
        columns, places = terms.columns[entries], k * m + entries
        if terms.has_intercepts:
            x, y = terms.regressions[k]
            eta = intercepts[k, j] + coef[k, j] @ x + terms.offsets[k][j]
            slope, curvature = family_derivatives(terms.problem.data.node_types[j], y[j], eta)
            design = np.vstack([x[columns], np.ones(len(eta))])
            weight = terms.node_weights[k, j] / len(eta)
            places = np.append(places, terms.K * m + k * terms.p + j)
            scaled = design * np.sqrt(weight * curvature)
            yield places, weight * design @ slope, scaled @ scaled.T
        elif len(entries):
            covariance, weight = terms.covariances[k], terms.weights[k, j] / terms.variances[j]
            target = np.eye(terms.p)[j] if isinstance(terms.problem.loss, Scio) else covariance[j]
            gradient = weight * (coef[k, j] @ covariance - target)[columns]
            yield places, gradient, weight * covariance[np.ix_(columns, columns)]


def family_derivatives(family: Family, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
    """The first and second derivative in eta of the loss of each sample; all have shape (n,)."""
    if family.name == "gaussian":
        return eta - y, np.ones(len(y))
    if family.name == "poisson":
        return np.exp(eta) - y, np.exp(eta)
    if family.name == "exponential":
        return 1 - y / np.exp(eta), y / np.exp(eta)
    # The other two are logistic regressions of y successes in so many trials.
    trials: Floats | float = 1.0
    if family.name == "negative_binomial":
        trials, eta = y + family.dispersion, eta - np.log(family.dispersion)
    return (trials - y) * expit(eta) - y * expit(-eta), trials * expit(eta) * expit(-eta)
