"""Which problems can be proved, and the refusal of all others."""

import numpy as np

from jointgraph.core.arguments import as_floats
from jointgraph.core.errors import InputError
from jointgraph.core.losses import Cholesky, LogDet, Neighborhood, Scio
from jointgraph.core.penalties.couplings import Cooperative, Fused, FusedRidge, Group
from jointgraph.core.penalties.sparsity import AdaptiveLasso, Bridge, ElasticNet, Lasso
from jointgraph.core.problem import Problem
from jointgraph.core.sparse import CoefLike, SparseCoef, checked
from jointgraph.core.types import Floats

MAX_VARIABLES = 200
MAX_ENTRIES = 200_000
# A proof holds K x K matrices of rationals, whatever p is.
MAX_CONDITIONS = 100

# A subclass may mean anything, so the types must match exactly.
_COVERED = {
    "loss": (LogDet, Neighborhood, Cholesky, Scio),
    "sparsity": (Lasso, AdaptiveLasso, ElasticNet),
    "coupling": (Group, Cooperative, Fused, FusedRidge),
}


def require_covered(problem: Problem) -> None:
    """Refuse a problem that is too large, or that has a part without a proof."""
    for role, kinds in _COVERED.items():
        part = getattr(problem, role)
        is_lasso = type(part) is Bridge and part.gamma == 1
        if part is not None and type(part) not in kinds and not is_lasso:
            names = ", ".join(kind.__name__ for kind in kinds)
            raise InputError(
                f"prove does not cover the {role} {type(part).__name__}; "
                f"it covers {names}, and none of their subclasses"
            )
    if not problem.is_convex:
        raise InputError(
            "prove does not cover the Cholesky loss with free variances, which is not convex; "
            "give variances"
        )
    if problem.data.absence is not None and _has_uneven_squares(problem):
        raise InputError(
            "with absent variables, prove covers neither a fused ridge nor an elastic net on the "
            "diagonal; certify does"
        )
    K, p, _ = problem.shape
    if K > MAX_CONDITIONS:
        raise InputError(f"prove takes at most {MAX_CONDITIONS} conditions; this problem has {K:,}")
    if p > MAX_VARIABLES or K * p * p > MAX_ENTRIES:
        raise InputError(
            f"prove takes at most {MAX_VARIABLES} variables and {MAX_ENTRIES:,} coefficients; "
            f"this problem has {p:,} and {K * p * p:,}"
        )


def _has_uneven_squares(problem: Problem) -> bool:
    """Whether absent variables would give the edges different squared penalties."""
    is_fused = isinstance(problem.coupling, FusedRidge) and problem.coupling.strength > 0
    on_diagonal = isinstance(problem.loss, LogDet) and problem.loss.penalize_diagonal
    return is_fused or (on_diagonal and problem.ridge > 0)


def as_dense(problem: Problem, coef: CoefLike) -> Floats:
    """Return `coef` as an array of the problem's shape, (K, p, p)."""
    if hasattr(coef, "certificate"):
        raise InputError("coef must be an array, not a whole solution; pass solution.coef")
    if not isinstance(coef, SparseCoef):
        coef = as_floats(coef, "coef")
    if coef.shape != problem.shape:
        raise InputError(f"coef has shape {coef.shape}; expected {problem.shape}")
    dense = checked(coef).to_dense() if isinstance(coef, SparseCoef) else coef
    # An absent variable's diagonal entry is no part of an answer, so its stand-in gets its best.
    k, j = np.nonzero(~problem.data.present)
    dense[k, j, j] = isinstance(problem.loss, LogDet | Scio) / problem.data.variances[k, j]
    return dense
