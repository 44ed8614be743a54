"""Read a candidate's low-rank part, and reject one that is not symmetric and semidefinite."""

import numpy as np
from numpy.typing import ArrayLike

from jointgraph.certificate.candidate import RejectedError
from jointgraph.certificate.judgement import ROUNDING
from jointgraph.certificate.verdict import Violation
from jointgraph.core.arguments import as_floats, frozen
from jointgraph.core.errors import InputError
from jointgraph.core.problem import Problem
from jointgraph.core.types import Floats

_MISSING = "low_rank is missing: an answer to a latent problem is coef and low_rank together"
# A departure that rounding explains, even in a matrix that went through a text file.
_TEXT_ROUNDING = 1e-10


def as_low_rank(problem: Problem, low_rank: ArrayLike | None) -> Floats | None:
    """Return `low_rank` as a read-only array of shape (K, p, p), or None."""
    if low_rank is None:
        return None
    array = as_floats(low_rank, "low_rank")
    if array.shape != problem.shape:
        raise InputError(f"low_rank has shape {array.shape}; expected {problem.shape}")
    if not problem.is_latent and array.any():
        raise InputError("this problem has no low_rank; use jointgraph.problems.latent")
    return frozen(array) if problem.is_latent else None


def require_low_rank(problem: Problem, low_rank: ArrayLike | None) -> Floats | None:
    """The same for a solution, which cannot do without it."""
    if problem.is_latent and low_rank is None:
        raise InputError(_MISSING)
    return as_low_rank(problem, low_rank)


def screen_low_rank(
    problem: Problem, low_rank: Floats | None, units: Floats, tol: float
) -> tuple[Floats, Floats]:
    """Project `low_rank` on the semidefinite matrices; also return how far each entry moved.

    Both have shape (K, p, p), and the move is in the standardised `units`. As for `coef`, a move
    beyond `tol` is a rejection, and a smaller one counts towards the residual.
    """
    if low_rank is None:
        raise RejectedError(_MISSING)
    data, limit, scaled = problem.data, max(tol, _TEXT_ROUNDING), low_rank * units
    if not np.isfinite(scaled).all():
        where = Violation.at(data, *np.argwhere(~np.isfinite(scaled))[0])
        raise RejectedError("low_rank is not finite", where)
    stray = np.abs(scaled - scaled.mT)
    if stray.max() > limit:
        where = Violation.at(data, *np.argwhere(stray == stray.max())[0])
        raise RejectedError(f"low_rank is not symmetric (off by {stray.max():.1e})", where)
    projected = low_rank / 2 + low_rank.mT / 2
    for k, matrix in enumerate(projected * units):
        if _is_semidefinite(matrix):
            continue
        values, vectors = np.linalg.eigh(matrix)
        if values[0] < -limit:
            raise RejectedError(
                f"the low_rank of condition {data.conditions[k]!r} is not positive semidefinite "
                f"(standardised, it has the eigenvalue {values[0]:.1e})"
            )
        root = vectors * np.sqrt(np.maximum(values, 0))
        projected[k] = root @ root.T / units[k]
        stray[k] = np.maximum(stray[k], np.abs(root @ root.T - matrix))
    return projected, stray


def _is_semidefinite(matrix: Floats) -> bool:
    """Whether only the rounding of its own entries can keep `matrix` from being so."""
    if not matrix.any():
        return True
    try:
        np.linalg.cholesky(matrix + np.diag(ROUNDING * len(matrix) * matrix.diagonal()))
    except np.linalg.LinAlgError:
        return False
    return True
