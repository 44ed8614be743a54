"""When a quadratic nodewise loss is read from the samples, and its covariances in blocks."""

import numpy as np

from jointgraph.core.losses import ExponentialFamily, LogDet
from jointgraph.core.objective import Objective
from jointgraph.core.types import Floats, Ints

# Up to so many entries, half a GiB, holding (K, p, p) covariances is the quicker way.
WIDE_ENTRIES = 2**26
# So it is unless they are this many times the samples.
_LEAST_SAVING = 2


def is_wide(problem: Objective) -> bool:
    """Whether S is large, the samples are much smaller, and a penalty keeps the answer sparse."""
    data, (K, p, _) = problem.data, problem.shape
    enough = max(WIDE_ENTRIES, _LEAST_SAVING * p * int(data.n_samples.sum()))
    if K * p * p <= enough or data.holds_covariances or data.absence is not None:
        return False
    is_quadratic = not isinstance(problem.loss, LogDet | ExponentialFamily)
    return is_quadratic and problem.power == 1 and bool(held_at_zero(problem).all())


def held_at_zero(problem: Objective) -> Floats:
    """An edge whose gradient is within these sizes (K,) is plainly optimal at zero, at power 1."""
    K, lasso, strength = problem.shape[0], problem.thresholds, problem.coupling_strengths
    inradius = 0.0 if problem.coupling is None else problem.coupling.inradius
    ball = inradius * least_off_diagonal(strength[None]) / K**0.5 if inradius else 0.0
    return np.broadcast_to(least_off_diagonal(lasso) + ball, K)


def least_off_diagonal(matrices: Floats) -> Floats:
    """The least entry off each diagonal of (K, p, p); an axis of length 1 stands for all p."""
    size = matrices.shape[1]
    return matrices.min(axis=(1, 2), where=~np.eye(size, dtype=bool) | (size == 1), initial=np.inf)


def blend_shares(problem: Objective) -> Floats:
    """The share of condition l's covariances in those that condition k sees, at [k, l]."""
    sizes = problem.data.n_samples
    return problem.blend * np.eye(len(sizes)) + (1 - problem.blend) * sizes / sizes.sum()


def blended_block(problem: Objective, rows: slice | Ints, columns: slice | Ints) -> Floats:
    """``problem.covariances[:, rows][:, :, columns]``, without forming them if they are large."""
    if problem.blend != 1 and problem.data.holds_covariances:
        return problem.covariances[:, rows][:, :, columns]
    if problem.blend != 1 and problem.data.absence is not None:
        return problem.covariances[:, rows][:, :, columns]
    block = problem.data.covariance_block(rows, columns)
    return block if problem.blend == 1 else np.tensordot(blend_shares(problem), block, 1)
