"""Add a hidden variable to a planted log-determinant problem."""

from dataclasses import replace

import numpy as np

from jointgraph.core.data import Dataset
from jointgraph.core.problem import Problem
from jointgraph.core.types import Floats


def plant(plain: Problem, coef: Floats) -> tuple[Problem, Floats]:
    """A latent problem with the sparse part `coef` (K, p, p), and its low-rank part.

    `coef` solves `plain`, whose mu is infinite. Its subgradient U stays. At the mu that makes
    ``U + mu I`` singular, L may be any multiple of the null vector's square.
    """
    inverse, weights = np.linalg.inv(coef), plain.weights[:, None, None]
    values, vectors = np.linalg.eigh(weights * (inverse - plain.covariances))
    # A subgradient without a negative eigenvalue leaves no room for a factor.
    has_room, null = values[:, 0] < -1e-9 * plain.weights, vectors[:, :, :1]
    # Half of the multiple at which the precision matrix would be singular.
    low_rank = has_room[:, None, None] * (null @ null.mT) / (2 * null.mT @ inverse @ null)
    covariances = plain.covariances + np.linalg.inv(coef - low_rank) - inverse
    data = Dataset.from_covariances((covariances + covariances.mT) / 2, plain.data.n_samples)
    return replace(plain, data=data).with_mu(np.where(has_room, -values[:, 0], 1.0)), low_rank
