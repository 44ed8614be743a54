"""Conditions that weigh very differently, and how to take them apart where nothing ties them."""

from dataclasses import replace
from typing import Any

import numpy as np

from jointgraph.core.data import Dataset
from jointgraph.core.losses import Cholesky, Latent, LogDet, Neighborhood
from jointgraph.core.penalties.sparsity import AdaptiveLasso
from jointgraph.core.problem import Problem

# Up to this ratio of curvatures, one step length and one sum serve all conditions.
_EVEN = 16.0


def is_uneven(problem: Problem) -> bool:
    """Whether some coefficient's curvature, by weight or by units, differs much by condition."""
    if problem.shape[0] == 1:
        return False
    power = 4 if isinstance(problem.loss, LogDet) else 2
    sizes = np.log(problem.weights)[:, None] + power * np.log(problem.deviations)
    return bool((sizes - sizes.min(axis=0)).max() > np.log(_EVEN))


def should_split(problem: Problem) -> bool:
    """Whether the conditions are separate problems, of which a heavy one would hide a light one."""
    shares_variances = isinstance(problem.loss, Cholesky) and problem.loss.variances is None
    return not (problem.is_coupled or shares_variances) and is_uneven(problem)


def condition_alone(problem: Problem, k: int) -> Problem:
    """The part of an uncoupled problem that concerns condition k."""
    data, loss, sparsity = problem.data, problem.loss, problem.sparsity
    labels: dict[str, Any] = {"conditions": [data.conditions[k]], "variables": data.variables}
    if data.raw_samples is None or problem.blend != 1:
        alone = Dataset.from_covariances([problem.covariances[k]], data.n_samples[k], **labels)
    else:
        tables = [data.raw_samples[k]]
        offsets = None if data.offsets is None else [data.offsets[k]]
        alone = Dataset(
            tables,
            data.standardize,
            data.families,
            dispersion=data.dispersion,
            offsets=offsets,
            **labels,
        )
    if isinstance(sparsity, AdaptiveLasso):
        sparsity = replace(sparsity, pilot=sparsity.pilot[[k]])
    if sparsity is not None and np.ndim(sparsity.strength) in (1, 3):
        sparsity = replace(sparsity, strength=np.asarray(sparsity.strength)[[k]])
    loss = Neighborhood() if isinstance(loss, Neighborhood) else loss
    if isinstance(loss, Latent) and np.ndim(loss.mu):
        loss = replace(loss, mu=np.asarray(loss.mu)[[k]])
    return Problem(alone, loss, sparsity, None, problem.weights[[k]], problem.name)
