"""Where a path of lambda1 starts."""

from dataclasses import replace

import numpy as np

from jointgraph.core.data import Dataset
from jointgraph.core.errors import InputError
from jointgraph.core.problem import Problem
from jointgraph.fast.latent.solver import without_latent
from jointgraph.fast.solver import solve

# An answer on the very threshold could keep an edge of the size of its own error.
_MARGIN = 1 + 1e-4


def emptying_lambda(problem: Problem) -> float:
    """`lambda_max`, also of a latent problem, where it takes a solve and is good to four digits.

    The edges are then pulled by what the best low-rank part without edges leaves of S.
    """
    if not problem.is_latent:
        return problem.lambda_max
    if getattr(problem.loss, "penalize_diagonal", False):
        raise InputError(
            "a latent problem with a penalised diagonal has no default path; give lambda1"
        )
    empty = solve(problem.with_lambdas(np.inf), 1e-7, n_jobs=1)
    left = problem.covariances - np.linalg.inv(empty.precision())
    left = (left + left.mT) / 2
    every = np.arange(problem.shape[1])
    left[:, every, every] = problem.data.variances
    data = Dataset.from_covariances(left, problem.data.n_samples)
    return _MARGIN * replace(without_latent(problem), data=data).lambda_max
