"""How many hidden variables a low-rank part stands for."""

import numpy as np

from jointgraph.core.problem import Problem
from jointgraph.core.types import Floats, Ints

# An eigenvalue below this share of the largest is the rounding of a product of factors.
_ROUNDING = 1e-12


def count_ranks(problem: Problem, low_rank: Floats | None) -> Ints:
    """Each condition's rank, of shape (K,), judged in its standardised units."""
    if low_rank is None:
        return np.zeros(problem.shape[0], np.intp)
    units = problem.deviations[:, :, None] * problem.deviations[:, None]
    values = np.linalg.eigvalsh(np.nan_to_num(low_rank * units, posinf=0, neginf=0))
    return np.asarray((values > _ROUNDING * np.abs(values[:, -1:])).sum(axis=1))
