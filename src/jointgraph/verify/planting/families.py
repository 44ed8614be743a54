"""Plant regressions of any family. Counts cannot be tuned to an answer, so lambda1 is instead."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit

from jointgraph.core.data import Dataset
from jointgraph.core.problem import Problem
from jointgraph.core.tables import node_types
from jointgraph.core.types import Bools, FamiliesLike, Floats, Ints
from jointgraph.verify.planting.controls import Controls
from jointgraph.verify.planting.edges import coupling_subgradient, ridge_gradient

_NEWTON_STEPS = 100


def sample(
    rng: np.random.Generator,
    n_samples: Ints,
    p: int,
    degree: float,
    families: FamiliesLike,
    dispersion: ArrayLike,
) -> tuple[Dataset, Bools]:
    """Data whose variables depend on each other along a random graph, and that graph (p, p)."""
    types = node_types(families, dispersion, tuple(range(p)))
    names = np.array([family.name for family in types])
    parents = np.tril(rng.random((p, p)) * (p - 1) < degree, -1)
    links, tables = parents * rng.choice([-0.8, 0.8], (p, p)), []
    for n in n_samples:
        noise = rng.standard_normal((n, p))
        z = noise + noise @ (links * (rng.random((p, p)) < 0.8)).T
        z = (z - z.mean(axis=0)) / z.std(axis=0)
        rate = np.exp(0.8 + 0.6 * z)
        observed = [z, z > 0, rate / 2]
        kinds = [names == name for name in ("gaussian", "bernoulli", "exponential")]
        tables.append(np.select(kinds, observed, np.floor(rate)))
    return Dataset(tables, families=families, dispersion=dispersion), parents | parents.T


def plant(
    rng: np.random.Generator, template: Problem, graph: Bools, controls: Controls
) -> tuple[Floats, Floats, Floats]:
    """A lambda1 (K, p, p) for `template`, with the coefficients and intercepts that solve it.

    The coefficients go part of the way down the gradient at zero. Wherever the loss still pulls
    outwards, more than the other penalties pull back, the excess is that entry's lambda1.
    """
    data, weights = template.data, template.weights[:, None, None]
    coef = np.zeros(template.shape)
    _, gradient, curvature = _fit(data, coef)
    steps = -gradient / (curvature[:, :, None] * data.variances[:, None])
    coef = graph * steps * rng.uniform(0.5, 1, coef.shape) / (1 + graph.sum(axis=1, keepdims=True))
    while True:
        intercept, gradient, _ = _fit(data, coef)
        coupled = coupling_subgradient(rng, template, coef, controls.margin)
        excess = -weights * gradient - ridge_gradient(template, coef)
        excess -= template.coupling_strengths * coupled
        if not (inward := (coef != 0) & (excess * coef <= 0)).any():
            break
        coef[inward] = 0
    with np.errstate(divide="ignore", invalid="ignore"):
        holding = np.fmax(np.abs(excess) / (1 - controls.margin), template.lambda1)
    return np.where(coef == 0, holding, np.abs(excess)), coef, intercept


def _fit(data: Dataset, coef: Floats) -> tuple[Floats, Floats, Floats]:
    """The best intercepts (K, p) for `coef`, and there the gradient and mean curvatures (K, p)."""
    names, found = np.array(data.families), []
    for table, matrix in zip(data.samples or (), coef, strict=True):
        means = table.mean(axis=0)
        centred, level = table - means, np.zeros(len(means))
        linear = centred @ matrix.T
        for _ in range(_NEWTON_STEPS):
            slope, curvature = _derivatives(names, data.dispersion, table, linear + level)
            step = slope.sum(axis=0) / curvature.sum(axis=0)
            if np.abs(step).max() < 1e-14:
                break
            level -= np.clip(step, -1, 1)
        found.append(
            (level - matrix @ means, slope.T @ centred / len(table), curvature.mean(axis=0))
        )
    intercept, gradient, curvature = map(np.array, zip(*found, strict=True))
    return intercept, gradient, curvature


def _derivatives(
    names: NDArray[np.str_], r: Floats, y: Floats, eta: Floats
) -> tuple[Floats, Floats]:
    """The first two derivatives in eta (n, p) of each column's loss."""
    mean, chance, share = np.exp(eta), expit(eta), expit(eta - np.log(r))
    by_family = {
        "gaussian": (eta - y, np.ones(eta.shape)),
        "bernoulli": (chance - y, chance * (1 - chance)),
        "poisson": (mean - y, mean),
        "exponential": (1 - y / mean, y / mean),
        "negative_binomial": ((y + r) * share - y, (y + r) * share * (1 - share)),
    }
    slope, curvature = np.select([names == name for name in by_family], [*by_family.values()])
    return slope, curvature
