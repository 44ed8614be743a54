"""Conditions that weigh very differently, and how to take them apart where nothing ties them."""

from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from jointgraph.core.data import Dataset
from jointgraph.core.losses import Cholesky, Latent, LogDet, Loss, Neighborhood
from jointgraph.core.penalties.couplings import Coupling
from jointgraph.core.penalties.sparsity import AdaptiveLasso, Lasso
from jointgraph.core.problem import Problem
from jointgraph.core.types import Ints
from jointgraph.core.wide import is_wide

Part = TypeVar("Part", bound=Loss | Lasso | Coupling | None)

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
    if problem.is_coupled or shares_variances or not is_uneven(problem):
        return False
    # A blended condition on its own would need its p x p covariances.
    return problem.blend == 1 or not is_wide(problem)


def condition_alone(problem: Problem, k: int) -> Problem:
    """The part of an uncoupled problem that concerns condition k and its variables."""
    data, loss, sparsity = problem.data, problem.loss, problem.sparsity
    kept = np.flatnonzero(data.present[k])
    names = [data.variables[j] for j in kept]
    labels: dict[str, Any] = {"conditions": [data.conditions[k]], "variables": names}
    if data.raw_samples is None or problem.blend != 1:
        matrix = problem.covariances[k][np.ix_(kept, kept)]
        alone = Dataset.from_covariances([matrix], data.n_samples[k], **labels)
    else:
        tables = [data.raw_samples[k].take(kept, axis=1)]
        offsets = [data.offsets[k]] if data.offsets and data.takes_offset[kept].any() else None
        alone = Dataset(
            tables,
            data.standardize,
            [data.families[j] for j in kept],
            dispersion=data.dispersion[kept],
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
    if len(kept) < data.n_variables:
        loss, sparsity = on_variables(loss, kept), on_variables(sparsity, kept)
    return Problem(alone, loss, sparsity, None, problem.weights[[k]], problem.name)


def on_variables(part: Part, kept: Ints) -> Part:
    """A loss or a penalty whose arrays cover the variables `kept` only."""
    if part is None:
        return part
    if isinstance(part, Cholesky) and part.variances is not None:
        return replace(part, variances=part.variances[kept])
    values = {field.name: getattr(part, field.name) for field in fields(part)}
    per_edge = {name: value for name, value in values.items() if np.ndim(value) >= 2}
    return replace(part, **{name: v[..., kept[:, None], kept] for name, v in per_edge.items()})
