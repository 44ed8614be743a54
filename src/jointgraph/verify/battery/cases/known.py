"""Problems whose answers are known exactly."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from jointgraph.core.types import Floats
from jointgraph.verify.battery.cases.case import Case
from jointgraph.verify.battery.cases.maker import Maker
from jointgraph.verify.battery.recipes import Recipe
from jointgraph.verify.planting import planted


def builders(maker: Maker) -> dict[str, Callable[[], Case]]:
    """The group's cases, by label."""
    first, last = maker.variants[0], maker.variants[-1]
    found: dict[str, Callable[[], Case]] = {
        "one-pair": partial(one_pair, maker, 3, -0.6, 0.2, 0.1),
        "uncorrelated": lambda: empty(maker, maker.copies(2, np.diag([0.5, 1.0, 2.0]), 0.1, 0.1)),
        "unpenalized": partial(_unpenalized, maker),
        "planted": partial(_planted, maker, first),
        "planted-narrow-margin": partial(_planted, maker, last, margin=1e-3),
        "planted-ill-conditioned": partial(_planted, maker, first, condition_number=100.0),
    }
    if not maker.is_precision:
        found["planted-large"] = partial(_planted, maker, first, p=36, K=2)
    return found


def from_covariances(maker: Maker, recipe: Recipe, fitted: Floats) -> Case:
    """The case whose answer is the unpenalised fit to the matrices `fitted`, of shape (K, p, p)."""
    precision = np.linalg.inv(fitted).astype(np.float64)
    if maker.is_precision:
        return Case(recipe, exact=precision)
    regressions = np.eye(recipe.n_variables) - precision / precision.diagonal(0, 1, 2)[:, :, None]
    return Case(recipe, exact=regressions)


def empty(maker: Maker, recipe: Recipe) -> Case:
    """The case whose answer has no edge."""
    variances = recipe.build().data.variances
    return from_covariances(maker, recipe, variances[:, :, None] * np.eye(recipe.n_variables))


def one_pair(maker: Maker, K: int, correlation: float, lambda1: float, lambda2: float) -> Case:
    """Two variables in identical conditions: the penalty soft-thresholds their correlation."""
    recipe = maker.copies(K, [[1, correlation], [correlation, 1]], lambda1, lambda2)
    kept = np.sign(correlation) * (abs(correlation) - maker.threshold(recipe))
    if maker.is_precision and abs(kept) >= 1:
        return Case(recipe, unbounded=True)
    fitted = np.tile([[1, kept], [kept, 1]], (recipe.n_conditions, 1, 1))
    return from_covariances(maker, recipe, fitted)


def _unpenalized(maker: Maker) -> Case:
    recipe = maker.recipe(maker.samples(maker.count(2), 4), 0.0, 0.0)
    return from_covariances(maker, recipe, recipe.build().covariances)


def _planted(
    maker: Maker, variant: dict[str, Any], p: int = 10, K: int = 3, **controls: Any
) -> Case:
    K, seed = maker.count(K), int(maker.rng.integers(2**31))
    known = planted(
        maker.objective, p, K, lambda1=0.1, lambda2=0.05, seed=seed, **variant, **controls
    )
    tables = list(known.problem.data.covariances)
    return Case(maker.recipe(tables, 0.1, 0.05, n_samples=[100] * K, **variant), exact=known.coef)
