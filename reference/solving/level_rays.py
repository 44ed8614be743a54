"""Semidefinite directions within the covariances' null spaces that cost no penalty at all.

The log-determinant falls along them. `require_bounded` finds those made of one null vector. Here
are the others: sums of several, whose penalised entries cancel, or differ by condition only on
the diagonal.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from jointgraph.certificate.existence import NEGATIVE, null_space, too_weak
from jointgraph.core.types import Floats
from jointgraph.reference.assembly.terms import Terms
from jointgraph.reference.solving import conic

# The constraints are a dense matrix, which may hold this many entries.
_MAX_ENTRIES = 1e7
# An eigenvalue of a direction of trace one is positive beyond doubt from here on.
_POSITIVE = 1e-6
# Up to this dimension of a null space, Clarabel's semidefinite cones are cheap.
_SMALL_CONE = 30


def require_no_level_ray(terms: Terms) -> None:
    """Raise `UnboundedProblemError` if such a direction is found, and holds to within rounding."""
    costs = _costs(terms)
    is_alone = np.diff(costs.indptr) == 1
    is_held = np.isin(np.arange(costs.shape[1]), costs[is_alone].indices).reshape(terms.K, -1)
    if is_held[:, terms.rows != terms.columns].all():
        return
    bases = [
        np.linalg.qr((null_space(terms.problem, [k], np.arange(terms.p)) * scale).T)[0]
        for k, scale in enumerate(terms.units.scale)
    ]
    if not 0 < max(costs.shape[0], 1) * sum(b.shape[1] ** 2 for b in bases) <= _MAX_ENTRIES:
        return
    if (proposal := _proposal(terms, costs, bases)) is None:
        return
    # Within the proposal's range it is definite, so that a small correction leaves it a direction.
    spectra = [np.linalg.eigh(inner) for inner in proposal]
    bases = [
        basis @ vectors[:, values > _POSITIVE]
        for basis, (values, vectors) in zip(bases, spectra, strict=True)
    ]
    flat = np.concatenate([np.diag(values[values > _POSITIVE]).ravel() for values, _ in spectra])
    entries = _entries(terms, bases)
    constraints = (costs @ entries).toarray()
    correction = np.linalg.lstsq(constraints, constraints @ flat, 1e-10)[0]
    ray = (entries @ (flat - correction)).reshape(terms.K, -1)
    largest = np.abs(ray).max(axis=1)
    rounding = NEGATIVE * terms.p * (abs(costs) @ np.repeat(largest, ray.shape[1]))
    is_level = (np.abs(costs @ ray.ravel()) <= rounding).all()
    if is_level and largest.any() and np.linalg.norm(correction) < _POSITIVE / 2:
        raise too_weak(terms.problem, int(largest.argmax()))


def _costs(terms: Terms) -> sparse.csr_array:
    """Linear forms in the K * m entries, which all vanish only where the penalty does."""
    K, coupling = terms.K, terms.problem.coupling
    is_held = ~terms.movable | (terms.lasso > 0) | (terms.ridge > 0)
    patterns = [(terms.smoothing, terms.smooth)]
    if coupling is not None and coupling.norm(np.eye(K)).any():
        ties_are_free = not coupling.norm(np.ones((K, 1)))[0]
        patterns.append(
            (np.diff(np.eye(K), axis=0) if ties_are_free else np.eye(K), terms.strength)
        )
    common = sparse.diags_array(terms.common.ravel())
    forms = [
        sparse.kron(rows, sparse.diags_array(1.0 * (on > 0))) @ common for rows, on in patterns
    ]
    if terms.problem.skips_conditions:
        acts = (terms.strength > 0) | ((terms.smooth > 0) & terms.smoothing.any())
        forms = [terms.fusion(1.0 * acts) @ common]
    costs = sparse.csr_array(sparse.vstack([sparse.diags_array(1.0 * is_held.ravel()), *forms]))
    costs.eliminate_zeros()
    costs = costs[np.diff(costs.indptr) > 0]
    return sparse.csr_array(sparse.diags_array(1 / abs(costs).sum(axis=1)) @ costs)


def _entries(terms: Terms, bases: list[Floats]) -> sparse.csr_array:
    """The map from each condition's flattened M to the entries of ``basis @ M @ basis.T``."""
    blocks = [basis[terms.rows, :, None] * basis[terms.columns, None] for basis in bases]
    flat = [((block + block.mT) / 2).reshape(len(block), -1) for block in blocks]
    return sparse.csr_array(sparse.block_diag(flat))


def _proposal(terms: Terms, costs: sparse.csr_array, bases: list[Floats]) -> list[Floats] | None:
    """Each condition's semidefinite M, of total trace one, if a conic solver finds them."""
    sizes = [basis.shape[1] for basis in bases]
    inner = {k: cp.Variable((size, size), PSD=True) for k, size in enumerate(sizes) if size}
    flat = cp.hstack([cp.vec(matrix, order="C") for matrix in inner.values()])
    constraints = [cp.sum([cp.trace(matrix) for matrix in inner.values()]) == 1]
    if costs.shape[0]:
        constraints.append(costs @ _entries(terms, bases) @ flat == 0)
    solver = "SCS" if max(sizes) > _SMALL_CONE else "CLARABEL"
    if not conic.run(cp.Problem(cp.Minimize(0), constraints), solver):
        return None
    return [np.asarray(inner[k].value) if k in inner else np.zeros((0, 0)) for k in range(terms.K)]
