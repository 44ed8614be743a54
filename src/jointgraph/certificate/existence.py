"""Whether a problem plainly has no finite minimiser. Every witness asks this first.

What is raised here is certain, but for one convention: a dependence among variables that holds to
within the rounding of the stored numbers is taken as exact.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.linalg import block_diag

from jointgraph.certificate.faces import free_entries
from jointgraph.certificate.judgement import ROUNDING
from jointgraph.core.errors import SeparationError, UnboundedProblemError
from jointgraph.core.losses import Cholesky, ExponentialFamily, LogDet
from jointgraph.core.problem import Problem
from jointgraph.core.separation import separated_sample
from jointgraph.core.types import Bools, Floats, Ints

# Eigenvalues of a correlation matrix above -NEGATIVE * p count as zero, not as negative.
NEGATIVE = 1e-14
_NEARLY_SINGULAR = 1e-7
_MOST_CLIQUES, _MOST_EIGENVALUES = 10_000, 1000


def require_bounded(problem: Problem) -> None:
    """Raise `UnboundedProblemError` for negative curvature, separation, or a free null space.

    Whether a penalty is strong enough for an indefinite log-determinant problem, or for a
    singular SCIO problem, only solving it tells.
    """
    if "_is_bounded" in vars(problem):
        return
    if isinstance(problem.loss, ExponentialFamily):
        if has_bare_entries(problem):
            _require_no_separation(problem)
    elif isinstance(problem.loss, LogDet):
        if has_bare_entries(problem):
            _require_penalized_null_spaces(problem, problem.loss)
    elif not is_semidefinite(problem):
        _require_convex_rows(problem)
    vars(problem)["_is_bounded"] = True


def unboundedness(problem: Problem) -> str:
    """What `require_bounded` would raise, or an empty string."""
    try:
        require_bounded(problem)
    except UnboundedProblemError as error:
        return str(error)
    return ""


def correlations(problem: Problem) -> Floats:
    """The loss's covariances, each in its own condition's units, of shape (K, p, p)."""
    return problem.covariances / (problem.deviations[:, :, None] * problem.deviations[:, None])


def is_semidefinite(problem: Problem) -> bool:
    """Whether every covariance matrix that the loss sees is positive semidefinite."""
    if problem.data.samples is not None:
        return True
    known = vars(problem.data).setdefault("_semidefinite", {})
    if problem.blend not in known:
        p = problem.shape[1]
        try:
            for matrix in problem.covariances:
                np.linalg.cholesky(matrix + np.diag(NEGATIVE * p * matrix.diagonal()))
            known[problem.blend] = True
        except np.linalg.LinAlgError:
            known[problem.blend] = False
    return bool(known[problem.blend])


def null_space(problem: Problem, conditions: list[int], variables: Ints) -> Floats:
    """Combinations of q `variables` without variance in all of `conditions`, as rows of (r, q).

    Samples resolve a variance of 1e-30, where their covariance matrix stops at 1e-15. Each
    condition sees the part of a combination that it holds, and no variable that all lack is used.
    """
    held = problem.data.present[conditions][:, variables]
    used = held.any(axis=0)
    if not used.any():
        return np.zeros((0, len(variables)))
    found = _null_vectors(problem, conditions, variables[used], held[:, used])
    vectors = np.zeros((len(found), len(variables)))
    vectors[:, used] = found
    return vectors


def _null_vectors(problem: Problem, conditions: list[int], variables: Ints, held: Bools) -> Floats:
    data, deviations = problem.data, problem.deviations[conditions][:, variables]
    sizes = np.exp(np.log(deviations).mean(axis=1))
    unit = np.sqrt(((deviations / sizes[:, None]) ** 2).sum(axis=0))
    if data.samples is None or data.raw_samples is None:
        matrices = data.covariance_block(variables, variables)[conditions] * held[:, None]
        pooled = (matrices / sizes[:, None, None] ** 2).sum(axis=0) / np.outer(unit, unit)
        vectors = np.linalg.eigh(pooled)[1].T / unit
        variances = ((vectors @ matrices) * vectors).sum(axis=2)
        errors = ROUNDING * len(variables) * (deviations**2 @ vectors.T**2)
        return vectors[(variances <= errors).all(axis=0)]
    tables = [data.samples[k][:, variables] * own for k, own in zip(conditions, held, strict=True)]
    tables = [(table - table.mean(axis=0)) / np.sqrt(len(table)) for table in tables]
    stacked = np.vstack([table / size for table, size in zip(tables, sizes, strict=True)]) / unit
    vectors = np.linalg.svd(stacked, full_matrices=len(stacked) < len(variables))[2] / unit
    is_null = np.ones(len(vectors), dtype=bool)
    for k, table, deviation in zip(conditions, tables, deviations, strict=True):
        raw = data.raw_samples[k][:, variables]
        # An absent variable is NaN. Its share of a vector still rounds the others' shares.
        magnitudes = deviation * np.hypot(1, np.nan_to_num(raw.mean(axis=0) / raw.std(axis=0)))
        is_null &= (
            np.linalg.norm(table @ vectors.T, axis=0) <= 2 * ROUNDING * np.abs(vectors) @ magnitudes
        )
    return vectors[is_null]


def is_singular(problem: Problem, conditions: list[int], variables: Ints) -> bool:
    """Whether one combination of `variables` has no variance in any of `conditions`."""
    data = problem.data
    count = np.count_nonzero(data.present[conditions][:, variables].any(axis=0))
    if data.samples is not None and sum(data.n_samples[k] - 1 for k in conditions) < count:
        return True
    return len(null_space(problem, conditions, variables)) > 0


def is_fitted_exactly(problem: Problem, j: int, earlier: Ints | None = None) -> bool:
    """Whether variable j, wherever it is held, is a combination of the earlier ones or of these."""
    earlier = np.arange(j) if earlier is None else earlier
    return all(
        len(null_space(problem, [k], np.append(earlier, j)))
        > (len(null_space(problem, [k], earlier)) if len(earlier) else 0)
        for k in np.flatnonzero(problem.data.present[:, j]).tolist()
    )


def precision_note(problem: Problem) -> str:
    """For a failed solve: a sentence on the covariance matrix that may be to blame, if one is."""
    if problem.shape[1] > _MOST_EIGENVALUES:
        return ""
    least = np.linalg.eigvalsh(correlations(problem))[:, 0]
    if least.min() > _NEARLY_SINGULAR:
        return ""
    return (
        f" The correlation matrix of condition {problem.data.conditions[least.argmin()]!r} has the "
        f"eigenvalue {least.min():.1e}, so at a small lambda the answer, and whether there is one, "
        "may be beyond what double precision can decide."
    )


def too_weak(problem: Problem, k: int) -> UnboundedProblemError:
    """The error for a penalty that does not make up for condition k's covariance matrix."""
    kind = "singular"
    if not is_semidefinite(problem):
        least = np.linalg.eigvalsh(correlations(problem)[k])[0]
        if least < -NEGATIVE * problem.shape[1]:
            kind = f"indefinite (as a correlation matrix, it has the eigenvalue {least:.3g})"
    return UnboundedProblemError(
        f"the covariance matrix of condition {problem.data.conditions[k]!r} is {kind}, and the "
        "penalty is too weak to make up for that, so the objective is unbounded; raise lambda1"
    )


def has_bare_entries(problem: Problem) -> bool:
    """Whether the sparsity penalty is zero anywhere. If not, no direction is free."""
    return bool(np.count_nonzero(problem.thresholds) < problem.thresholds.size)


def free_pairs(problem: Problem) -> tuple[Bools, Bools]:
    """The edges on which no norm acts: in one condition, and if all conditions move together.

    The two broadcast to (K, p, p) and to (p, p).
    """
    K, absence = problem.shape[0], problem.data.absence
    held = None if absence is None else absence.pairs()
    return free_entries(problem.coupling, K, problem.thresholds, problem.coupling_strengths, held)


def _costless_pairs(problem: Problem) -> tuple[Bools, Bools]:
    """Those of `free_pairs` on which no smooth penalty acts either."""
    K, (single, tied) = problem.shape[0], free_pairs(problem)
    hessian = np.zeros((K, K)) if problem.coupling is None else problem.coupling.hessian(K)
    if hessian.any():
        ties_are_free = np.abs(hessian.sum(axis=1)).max() <= ROUNDING * np.abs(hessian).max()
        held = _held_pairs(problem)
        tied = (tied | (single | ~held).all(axis=0)) & ties_are_free
        single = single & (held.sum(axis=0) == 1) & problem.skips_conditions
    return single & (problem.ridge == 0), tied & (problem.ridge == 0)


def _held_pairs(problem: Problem) -> Bools:
    """Which conditions hold both ends of a pair; it broadcasts to (K, p, p)."""
    absence = problem.data.absence
    return np.ones((1, 1, 1), dtype=bool) if absence is None else absence.pairs()


def _require_penalized_null_spaces(problem: Problem, loss: LogDet) -> None:
    """A precision matrix grows for ever along a null vector whose edges all cost nothing."""
    (K, p, _), (single, tied) = problem.shape, _costless_pairs(problem)
    choices = [([k], single[k % len(single)]) for k in range(K)]
    if tied.any():
        choices.append((list(range(K)), tied | (single | ~_held_pairs(problem)).all(axis=0)))
    for conditions, free in choices:
        if not free.any():
            continue
        diagonal = problem.penalty_on(np.arange(p), np.arange(p))
        may_grow = ~diagonal.lasso[conditions].any(axis=0)
        if len(conditions) < K and loss.fuse_diagonal:
            is_alone = problem.skips_conditions & (problem.data.present.sum(axis=0) == 1)
            may_grow &= (diagonal.strength == 0) | is_alone
        for clique in islice(_cliques(free, np.flatnonzero(may_grow)), _MOST_CLIQUES):
            if len(clique) > 1 and is_singular(problem, conditions, clique):
                raise too_weak(problem, conditions[0])


def _cliques(joined: Bools, variables: Ints) -> Iterator[Ints]:
    """The largest sets of `variables` whose pairs are all `joined`, which broadcasts to (p, p)."""
    if len(joined) == 1:
        yield variables
    elif (edges := np.argwhere(np.triu(joined[np.ix_(variables, variables)], 1))).size:
        import networkx as nx

        yield from (variables[sorted(part)] for part in nx.find_cliques(nx.Graph(edges.tolist())))


def _require_convex_rows(problem: Problem) -> None:
    """A row whose Hessian has a negative eigenvalue outgrows any norm."""
    K, p, _ = problem.shape
    data, matrices = problem.data, problem.covariances * problem.weights[:, None, None]
    for j in range(p):
        columns = np.flatnonzero(problem.loss.is_variable(np.full(p, j), np.arange(p)))
        penalty = problem.penalty_on(np.full(len(columns), j), columns)
        movable = (np.isfinite(penalty.lasso) & np.isfinite(penalty.strength)).ravel()
        if not movable.any():
            continue
        hessian = block_diag(*matrices[:, columns[:, None], columns])
        if isinstance(problem.loss, Cholesky) and problem.loss.variances is not None:
            hessian /= problem.loss.variances[j]
        hessian += np.einsum("klm,mn->kmln", penalty.hessians, np.eye(len(columns))).reshape(
            hessian.shape
        )
        ridge = penalty.ridge + (penalty.lasso if penalty.power == 2 else np.zeros((K, 1)))
        hessian = hessian[np.ix_(movable, movable)] + np.diag(2 * ridge.ravel()[movable])
        size = np.sqrt(hessian.diagonal())
        values, vectors = np.linalg.eigh(hessian / np.outer(size, size))
        if values[0] < -NEGATIVE * p * max(values[-1] / p, 1):
            k = np.flatnonzero(movable)[np.abs(vectors[:, 0]).argmax()] // len(columns)
            raise UnboundedProblemError(
                f"the covariance matrix of condition {data.conditions[k]!r} is indefinite, so the "
                f"regression of variable {data.variables[j]!r} is unbounded at any lambda. Use "
                "fmgl or group_glasso, or make the matrix positive semidefinite"
            )


def _require_no_separation(problem: Problem) -> None:
    """Look, among the directions that cost no penalty, for one along which the loss only falls."""
    p, (single, tied) = problem.shape[1], _costless_pairs(problem)
    single, tied = np.broadcast_to(single, problem.shape), np.broadcast_to(tied, (p, p))
    for j, family in enumerate(problem.data.families):
        if family not in ("gaussian", "exponential") and (single[:, j].any() or tied[j].any()):
            others = np.arange(p) != j
            own = [np.flatnonzero(mask & others) for mask in single[:, j]]
            if any(map(len, own)) or (tied[j] & others).any():
                _check_directions(problem, j, own, np.flatnonzero(tied[j] & others))


def _check_directions(problem: Problem, j: int, own: list[Ints], shared: Ints) -> None:
    data = problem.data
    tables = [(table - table.mean(axis=0)) / data.scale for table in data.samples or ()]
    parts = [table[:, columns] for table, columns in zip(tables, own, strict=True)]
    blocks = [np.c_[np.ones(len(part)), part / part.std(axis=0)] for part in parts]
    # Where the outcome or a predictor is absent, its stand-in must neither separate nor hinder.
    held = data.present[:, shared] & data.present[:, [j]]
    common = [table[:, shared] * own for table, own in zip(tables, held, strict=True)]
    design = np.c_[block_diag(*blocks), np.vstack(common)]
    y = np.concatenate([table[:, j] for table in data.samples or ()])
    sample = separated_sample(design, y, data.families[j])
    if sample is not None:
        k = np.searchsorted(np.cumsum(data.n_samples), sample, side="right")
        raise SeparationError(
            f"variable {data.variables[j]!r} is separated by its unpenalised predictors in "
            f"condition {data.conditions[k]!r}, so it has no finite fit; use a positive lambda1"
        )
