"""Problems at the edges: thresholds, ties and the smallest sizes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from jointgraph.certificate.duality import gauges
from jointgraph.core.types import Floats
from jointgraph.verify.battery.cases.case import Case
from jointgraph.verify.battery.cases.known import empty
from jointgraph.verify.battery.cases.maker import Maker

# One pair of variables for each pattern of correlation over four conditions.
_PATTERNS = np.array(
    [[1, 0, 0, 0], [0, 1, 0, 0], [1, 1, 0, 0], [0, 1, 1, 0], [0, 1, 1, 1], [1] * 4, [1, -1, 1, -1]]
).T


def builders(maker: Maker) -> dict[str, Callable[[], Case]]:
    """The group's cases, by label."""
    found: dict[str, Callable[[], Case]] = {
        "above-lambda-max": partial(_near_lambda_max, maker, 1.5),
        "at-lambda-max": partial(_near_lambda_max, maker, 1.0),
        # One small edge each, down to a size that only a tight tol can see.
        **{
            f"below-lambda-max-1e-{digits}": partial(_near_lambda_max, maker, 1 - 10.0**-digits)
            for digits in (2, 3, 4, 5)
        },
        "barely-unscreened": partial(_barely_unscreened, maker),
        "tied-edges": lambda: Case(maker.copies(2, (np.eye(5) + 1) / 2, 0.15, 0.05)),
        "identical-conditions": lambda: Case(maker.tuned(maker.samples(1, 5) * maker.count(3))),
        "p-above-n": lambda: Case(maker.tuned(maker.samples(maker.count(2), 12, n=8))),
        "one-condition": lambda: Case(maker.tuned(maker.samples(1, 6))),
        "one-variable": lambda: empty(
            maker, maker.recipe(maker.samples(maker.count(2), 1), 0.1, 0.1)
        ),
        "two-variables": lambda: Case(maker.ordinary(p=2)),
    }
    if maker.has_lambda2:
        found["zero-lambda1"] = lambda: Case(maker.ordinary().having(lambda1=0.0))
        found["zero-lambda2"] = lambda: Case(maker.ordinary().having(lambda2=0.0))
        found["strong-coupling"] = lambda: Case(maker.ordinary().having(lambda2=5.0))
    # A screening rule reads these options apart from the solver proper, and can misread them alone.
    has_weights = "weights" not in maker.unsupported
    for option in ["weights"] * has_weights + ["per-edge"] + ["per-condition"] * maker.has_lasso:
        found[f"barely-unscreened-{option}"] = partial(_barely_unscreened, maker, option)
    return found


def _near_lambda_max(maker: Maker, factor: float) -> Case:
    recipe = maker.ordinary()
    recipe = recipe.having(lambda1=factor * recipe.build().lambda_max)
    return empty(maker, recipe) if factor >= 1 else Case(recipe)


def _barely_unscreened(maker: Maker, option: str = "") -> Case:
    """Separate pairs, each 1% beyond the point at which its edge appears.

    A screening rule that is too bold, or that leaves out a run of conditions, drops one of them.
    """
    patterns = _PATTERNS[: maker.count(4)]
    patterns = patterns[:, patterns.any(axis=0)]
    K, m = patterns.shape
    first, second = 2 * np.arange(m), 2 * np.arange(m) + 1
    matrices = np.tile(np.eye(2 * m), (K, 1, 1))
    matrices[:, first, second] = matrices[:, second, first] = 0.9 * patterns
    recipe = maker.recipe(list(matrices), 0.1, 0.05, n_samples=[50] * K)
    factors, places = np.array([1.6, 0.7, 1.3, 0.9])[:K], np.arange(2 * m)
    options: dict[str, dict[str, Floats]] = {
        "weights": {"weights": factors},
        "per-edge": {"lambda1": (0.06 + 0.02 * (np.add.outer(places, places) % 5)).round(2)},
        "per-condition": {"lambda1": factors / 10},
    }
    recipe = recipe.having(**options.get(option, {}))
    problem = recipe.build()
    pulls = problem.weights[:, None] * problem.covariances[:, first, second]
    excess = gauges(problem.penalty_on(first, second), pulls, np.ones(pulls.shape)).max(axis=0)
    matrices[:, first, second] = matrices[:, second, first] = 0.9 * patterns * 1.01 / excess
    return Case(replace(recipe, tables=list(matrices)))
