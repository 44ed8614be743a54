"""Look for a direction along which the objective falls for ever.

A solver's own status is not enough: with a singular S the log-determinant loss falls only
logarithmically, and a solver stops at a large finite answer. Nor is its value: a solver only
proposes a direction, which counts once it has been checked in NumPy, under the true penalty.
"""

from collections.abc import Iterator
from functools import cache

import cvxpy as cp
import numpy as np
from scipy import linalg, sparse

from jointgraph.certificate.existence import NEGATIVE, is_semidefinite, null_space, too_weak
from jointgraph.certificate.judgement import ROUNDING
from jointgraph.core.conditions import is_uneven
from jointgraph.core.losses import Scio
from jointgraph.core.problem import Problem
from jointgraph.core.types import Bools, Floats
from jointgraph.reference.assembly.objective import (
    coupling_penalty,
    edges_of,
    matrices_of,
    sparsity_penalty,
)
from jointgraph.reference.assembly.terms import Terms
from jointgraph.reference.solving import conic
from jointgraph.reference.solving.cleaning import without_dust
from jointgraph.reference.solving.level_rays import require_no_level_ray

# Up to this many variables, Clarabel's semidefinite cones are cheap.
_SMALL_CONE = 30
# The solvers see norms weakened to this; the check does not.
_STRONGEST = 1e4
# Entries of a proposal below each of these are tried as zeros.
_DUST = (1e-14, 1e-11, 1e-8, 1e-5)


def require_minimizer(problem: Problem) -> None:
    """Raise `UnboundedProblemError` for what `require_bounded` leaves to the penalty's strength."""
    terms = Terms(problem, standardize=True)
    is_convex_form = is_semidefinite(problem)
    if terms.has_intercepts or not terms.unknown.any():
        return
    if is_convex_form and not (terms.symmetric or isinstance(problem.loss, Scio)):
        return
    is_suspect = terms.spectra[0][:, 0] <= NEGATIVE * terms.p
    if not is_suspect.any():
        return
    if terms.symmetric:
        require_no_level_ray(terms)
        if is_convex_form:
            return
    weakened = Terms(problem, standardize=True, limit=_STRONGEST)
    for moving in _moving_conditions(problem, is_suspect):
        rays = _precision_rays if terms.symmetric else _row_rays
        for ray, blur in rays(weakened, moving):
            if (k := _falling_condition(terms, ray, blur, is_suspect)) is not None:
                raise too_weak(problem, k)


def _moving_conditions(problem: Problem, is_suspect: Bools) -> Iterator[Bools]:
    """All together; then each alone, where a heavy one could hide it."""
    yield np.ones(len(is_suspect), dtype=bool)
    if is_uneven(problem):
        yield from np.eye(len(is_suspect), dtype=bool)[is_suspect]


def _slopes(terms: Terms) -> Floats:
    """The loss's slope by entry (K, m), far along a semidefinite or an uncurved direction."""
    weights = terms.weights[:, terms.rows]
    if isinstance(terms.problem.loss, Scio):
        return -weights * (terms.rows == terms.columns)
    entries = weights * terms.covariances[:, terms.rows, terms.columns]
    return terms.copies * entries if terms.symmetric else -entries


def _held(terms: Terms) -> Bools:
    """The entries (K, m) that cannot move, or whose penalty grows faster than any slope."""
    return ~terms.movable | (terms.ridge > 0) | ((terms.lasso > 0) & (terms.problem.power > 1))


def _falling_condition(terms: Terms, ray: Floats, blur: Floats, is_suspect: Bools) -> int | None:
    """The condition to blame, if the objective certainly falls along `ray` (K, m).

    `blur` (K, m) bounds the error of each entry's contribution to the loss's slope.
    """
    common = terms.common * ray
    differences, sizes = terms.smoothing @ common, np.abs(terms.smoothing) @ np.abs(common)
    is_resisted = (np.abs(differences) > NEGATIVE * sizes).any(axis=0) & (terms.smooth > 0)
    is_resisted |= (_held(terms) & (ray != 0)).any(axis=0)
    own = _slopes(terms) * ray + (1 + NEGATIVE) * terms.lasso * np.abs(ray) + blur
    total = np.where(is_resisted, np.inf, own.sum(axis=0))
    if terms.problem.coupling is not None and terms.problem.skips_conditions:
        for holders, edges in terms.patterns:
            norms = terms.problem.coupling.norm(common[np.ix_(holders, edges)])
            total[edges] += (1 + NEGATIVE) * terms.strength[edges] * norms
    elif terms.problem.coupling is not None:
        total += (1 + NEGATIVE) * terms.strength * terms.problem.coupling.norm(common)
    parts = np.zeros_like(terms.rows) if terms.symmetric else terms.rows
    totals = np.bincount(parts, total)
    if not totals.min() < 0:
        return None
    return int(np.where(is_suspect, own[:, parts == totals.argmin()].sum(axis=1), np.inf).argmin())


def _steepest(
    terms: Terms, moving: Bools, edges: cp.Expression, constraints: list[cp.Constraint]
) -> Floats | None:
    """The direction (K, m) of least slope, as far as a conic solver can tell."""
    heaviest = terms.weights[moving].max(axis=0)[terms.rows]
    scaled = edges @ sparse.diags_array(1 / heaviest)
    slope = cp.sum(cp.multiply(_slopes(terms), scaled)) + coupling_penalty(terms, scaled)
    if terms.problem.power == 1:
        slope = slope + sparsity_penalty(terms, scaled)
    solver = "SCS" if terms.symmetric and terms.p > _SMALL_CONE else "CLARABEL"
    if not conic.run(cp.Problem(cp.Minimize(slope), constraints), solver):
        return None
    return np.asarray(edges.value)


def _precision_rays(terms: Terms, moving: Bools) -> Iterator[tuple[Floats, Floats]]:
    """Semidefinite directions that no quadratic penalty should resist, with their blur."""
    is_free, on_diagonal = moving[:, None] & ~_held(terms), terms.rows == terms.columns
    is_smoothed = terms.smoothing.any() & (terms.smooth > 0)
    is_free &= ~is_smoothed | is_free.all(axis=0)
    if not is_free[:, on_diagonal].any():
        return
    edges = cp.multiply(is_free, edges_of(terms, cp.Variable(int(terms.unknown.sum()))))
    matrices = matrices_of(terms, edges)
    constraints: list[cp.Constraint] = [matrices[k] >> 0 for k in np.flatnonzero(moving)]
    constraints.append(cp.sum(edges[:, np.flatnonzero(on_diagonal)]) == 1)
    if is_smoothed.any():
        common = cp.multiply(terms.common, edges)[:, np.flatnonzero(is_smoothed)]
        constraints.append(terms.smoothing @ common == 0)
    if (proposal := _steepest(terms, moving, edges, constraints)) is None:
        return
    for dust in _DUST:
        ray = without_dust(terms, proposal, dust) * terms.unit * is_free
        ray[np.abs(ray).max(axis=1) <= dust] = 0
        tie = (terms.common * ray)[terms.common.argmin(axis=0), np.arange(ray.shape[1])]
        ray = np.where(is_smoothed, tie / terms.common, ray)
        values = np.linalg.eigvalsh(terms.matrices(ray))
        lift = np.maximum(ROUNDING * terms.p * values[:, -1] - values[:, 0], 0)[:, None]
        lift = np.where(is_smoothed, (lift * terms.common).max(axis=0) / terms.common, lift)
        ray += on_diagonal * lift
        yield (
            ray,
            NEGATIVE * terms.p * np.abs(ray) * (np.abs(_slopes(terms)) + terms.weights[:, :1]),
        )


def _row_rays(terms: Terms, moving: Bools) -> Iterator[tuple[Floats, Floats]]:
    """Directions in which no row of a quadratic loss is curved, with their blur."""
    is_free, (K, m) = moving[:, None] & ~_held(terms), terms.movable.shape

    @cache
    def flat(k: int, columns: tuple[int, ...]) -> tuple[Floats, float]:
        return _flat_directions(terms, k, list(columns))

    bases, places, errors = [], [], np.zeros((K, m))
    for j in np.unique(terms.rows):
        entries = np.flatnonzero(terms.rows == j)
        blocks = []
        for k in range(K):
            free = is_free[k, entries]
            vectors, errors[k, entries] = flat(k, tuple(terms.columns[entries[free]]))
            blocks.append(np.eye(len(entries))[:, free] @ vectors)
        basis = linalg.block_diag(*blocks)
        if basis.size and terms.smoothing.any():
            ties = np.kron(terms.smoothing, np.diag(terms.smooth[entries] > 0))
            ties = ties * terms.common[:, entries].ravel() / np.abs(terms.smoothing).max()
            _, values, vectors = np.linalg.svd(ties @ basis)
            basis = basis @ vectors[np.count_nonzero(values > NEGATIVE) :].T
        bases.append(basis)
        places.append((m * np.arange(K)[:, None] + entries).ravel())
    if not any(basis.size for basis in bases):
        return
    span = sparse.csr_array(sparse.block_diag(bases))[np.argsort(np.concatenate(places))]
    shares = cp.Variable(span.shape[1])
    edges = cp.reshape(span @ shares, (K, m), order="C")
    if (proposal := _steepest(terms, moving, edges, [shares >= -1, shares <= 1])) is None:
        return
    largest = np.abs(terms.matrices(proposal)).max(axis=2)[:, terms.rows]
    rounding = NEGATIVE * terms.weights[:, terms.rows]
    for dust in _DUST:
        # An entry goes only if it is rounding; a condition's whole row may go, and stay uncurved.
        ray = np.where((largest > dust) & (np.abs(proposal) > _DUST[0] * largest), proposal, 0.0)
        yield ray, (largest > dust) * largest * (errors * np.abs(_slopes(terms)) + rounding)


def _flat_directions(terms: Terms, k: int, columns: list[int]) -> tuple[Floats, float]:
    """An orthonormal basis (q, r) of condition k's null space on q columns, and its error."""
    if not columns:
        return np.zeros((0, 0)), 0.0
    vectors = (null_space(terms.problem, [k], np.array(columns)) * terms.units.scale[k, columns]).T
    vectors = np.linalg.qr(vectors)[0]
    matrix, rounding = terms.covariances[k][np.ix_(columns, columns)], NEGATIVE * len(columns)
    vectors = vectors[:, np.abs(((matrix @ vectors) * vectors).sum(axis=0)) <= rounding]
    # Rounding turns a null vector towards the least curved of the other directions.
    others = np.sort(np.abs(np.linalg.eigvalsh(matrix)))[vectors.shape[1] :]
    return vectors, rounding / max(others.min(initial=1.0), rounding)
