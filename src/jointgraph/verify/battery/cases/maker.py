"""Seeded data and lambdas for the battery, kept within what the solver supports."""

from collections.abc import Sequence
from typing import Any
from zlib import crc32

import numpy as np
from numpy.typing import ArrayLike

from jointgraph.core.types import Floats, LambdaLike
from jointgraph.verify.battery.recipes import (
    COUPLING_OBJECTIVES,
    PRECISION_OBJECTIVES,
    Recipe,
    parameters,
)

# The main forms of an objective, by the feature that each needs.
_VARIANTS: dict[str, dict[str, dict[str, Any]]] = {
    "fmgl": {"chain": {}, "all_pairs": {"fuse": "all_pairs"}},
    "panda": {"group_coupling": {}, "fused_ridge": {"coupling": "fused_ridge"}},
    "intertwined": {"default": {}, "mostly_own": {"blend": 0.8}, "mostly_pooled": {"blend": 0.3}},
}


def rounded(value: float, digits: int = 3) -> float:
    """`value` to a few significant digits, which keeps printed problems short."""
    return float(f"{value:.{digits}g}")


class Maker:
    """Builds the recipes of one objective.

    A solver that lacks weights, a variant, or one or several conditions gets problems without
    them, where skipping would leave it few.
    """

    def __init__(self, objective: str, unsupported: frozenset[str], seed: int) -> None:
        self.objective, self.unsupported, self.seed = objective, unsupported, seed
        self.parameters = parameters(objective)
        self.has_lambda2 = "lambda2" in self.parameters
        self.has_lasso = objective not in COUPLING_OBJECTIVES
        self.is_precision = objective in PRECISION_OBJECTIVES
        variants = _VARIANTS.get(objective, {}).items()
        self.variants = [options for needs, options in variants if needs not in unsupported] or [{}]
        self.rng = np.random.default_rng(seed)

    def start(self, label: str) -> None:
        """Give the next case a stream of its own, so that no case depends on which others run."""
        self.rng = np.random.default_rng([self.seed, crc32(label.encode())])

    def count(self, K: int) -> int:
        """The supported number of conditions that is nearest to K."""
        if "several_conditions" in self.unsupported:
            return 1
        return max(K, 2) if "one_condition" in self.unsupported else K

    def samples(self, K: int, p: int, n: int | None = None) -> list[Floats]:
        """Samples of networks whose edges are shared, missing or reversed between conditions."""
        rng, tables = self.rng, []
        links = np.eye(p, k=-1) + np.tril(rng.random((p, p)) < 1.5 / p, -2)
        shared = links * rng.uniform(0.4, 1.0, (p, p)) * rng.choice([-1, 1], (p, p))
        for _ in range(K):
            own = shared * rng.choice([1.0, 0.0, -1.0], (p, p), p=[0.65, 0.15, 0.2])
            noise = rng.standard_normal((n or rng.integers(3 * p + 10, 8 * p + 30), p))
            tables.append(np.linalg.solve(np.eye(p) - own, noise.T).T.round(3))
        return tables

    def recipe(
        self,
        tables: Sequence[Floats],
        lambda1: LambdaLike,
        lambda2: LambdaLike = 0.0,
        **options: Any,
    ) -> Recipe:
        """The objective on samples or, with `n_samples`, on covariances."""
        fields = ("n_samples", "standardize", "families", "dispersion")
        data = {name: options.pop(name) for name in fields if name in options}
        lambdas = {"lambda1": lambda1} | ({"lambda2": lambda2} if self.has_lambda2 else {})
        weights = {"weights": "equal"} if "weights" in self.unsupported else {}
        return Recipe(
            self.objective, tables, lambdas | self.variants[0] | weights | options, **data
        )

    def copies(self, K: int, matrix: ArrayLike, lambda1: float, lambda2: float = 0.0) -> Recipe:
        """The objective with the same covariance matrix in every condition."""
        K = self.count(K)
        return self.recipe([np.asarray(matrix)] * K, lambda1, lambda2, n_samples=[50] * K)

    def tuned(self, tables: Sequence[Floats], share: float = 0.3, **options: Any) -> Recipe:
        """The objective at `share` of lambda_max, with a coupling that matters."""
        recipe = self.recipe(tables, 1.0, **options)
        if self.has_lambda2:
            size = recipe.build().lambda_max
            recipe = recipe.having(lambda2=rounded(self.rng.uniform(0.04, 0.2) * size))
        return recipe.having(lambda1=rounded(share * recipe.build().lambda_max))

    def ordinary(self, K: int = 3, p: int = 5, share: float = 0.3, **options: Any) -> Recipe:
        """A well-conditioned problem with a graph that is neither empty nor full."""
        return self.tuned(self.samples(self.count(K), p), share, **options)

    def threshold(self, recipe: Recipe) -> float:
        """The lasso that a recipe of identical, equally weighted conditions reduces to."""
        settings, root = recipe.settings, np.sqrt(recipe.n_conditions)
        if not self.has_lasso:
            return float(settings["lambda1"] / root)
        grouped = self.objective == "group_glasso" or settings.get("coupling") == "group"
        return float(settings["lambda1"] + grouped * settings.get("lambda2", 0.0) / root)
