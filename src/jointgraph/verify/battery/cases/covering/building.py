"""The problem for a row of the design, built so that each of its levels changes the answer.

Variable j is strongly tied to variable j - 1 in every condition, and the lambdas are a fraction of
that pull. The extreme lambdas sit on such edges, and no two numbers of an option are alike.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any
from zlib import crc32

import numpy as np
from numpy.random import Generator

from jointgraph.certificate.existence import unboundedness
from jointgraph.core.data import Dataset
from jointgraph.core.types import Floats, LambdaLike
from jointgraph.verify.battery.cases.case import Case
from jointgraph.verify.battery.cases.covering.design import Row
from jointgraph.verify.battery.cases.covering.levels import space
from jointgraph.verify.battery.cases.maker import Maker
from jointgraph.verify.battery.recipes import Recipe

# Each also gets a case to itself, whose failure names the option at fault.
_ALONE = (
    *("unstandardized", "sample-size-weights", "given-weights", "per-condition-lambda"),
    *("penalize-diagonal", "fuse-diagonal", "ridge-chain", "cholesky", "scio", "bridge"),
    *("elastic-net", "adaptive-lasso", "mixed-families", "offsets"),
)
# The last two, which can lose every edge, are plain; two dispersions are always at work.
_FAMILIES = (
    *("negative_binomial", "exponential", "poisson", "bernoulli"),
    *("negative_binomial", "gaussian", "gaussian"),
)
# The variable whose edges to all earlier ones have the extreme value. One edge might be absent.
_EXTREME_AT = {
    "zeros-in-lambda1": 1,
    "zeros-in-lambda2": 2,
    "infinities-in-lambda1": 3,
    "zeros-in-pilot": 4,
    "infinities-in-lambda2": 5,
}
_FIXED: dict[str, dict[str, Any]] = {
    "equal-weights": {"weights": "equal"},
    "sample-size-weights": {"weights": "sample_size"},
    "penalize-diagonal": {"penalize_diagonal": True},
    "fuse-diagonal": {"fuse_diagonal": True},
    "all-pairs": {"fuse": "all_pairs"},
    "ridge-ring": {"coupling": "fused_ridge"},
    "ridge-chain": {"coupling": "fused_ridge", "fuse": "chain"},
    "cholesky": {"form": "cholesky"},
    "scio": {"form": "scio"},
    "squares": {"gamma": 0.0},
    "all-own": {"blend": 1.0},
    "all-pooled": {"blend": 0.0},
}
# An argument's values. None is round, since a solver that fixes it would choose a round one.
_DRAWN = {
    "mostly-own": ("blend", (0.58, 0.67, 0.83, 0.92)),
    "mostly-pooled": ("blend", (0.08, 0.17, 0.31, 0.42)),
    "bridge": ("gamma", (0.17, 0.36, 0.61, 0.78)),
    "elastic-net": ("ridge", (0.07, 0.16, 0.37, 1.3)),
    "adaptive-lasso": ("pilot_exponent", (0.35, 0.6, 0.8, 1.3, 1.7, 2.2)),
}


def builders(maker: Maker) -> dict[str, Callable[[], Case]]:
    """The cases of single options and then those of the design, by label."""
    found = rows(maker.objective, maker.unsupported).items()
    return {label: partial(_case, maker, row) for label, row in found}


@cache
def rows(objective: str, unsupported: frozenset[str]) -> dict[str, Row]:
    """The levels of each case, by label. They do not depend on the seed."""
    found = {}
    for level in _ALONE:
        row = space(objective, unsupported, despite=level).plainest(level)
        if row and level in row:
            found[level] = row
    design = space(objective, unsupported).covering()
    return found | {f"combined-{number:02d}": row for number, row in enumerate(design, 1)}


def _case(maker: Maker, row: Row) -> Case:
    """The row's problem. The seed only reorders and mirrors its variables.

    Those are symmetries, so an option that changes the answer at one seed does at every seed.
    """
    rng = np.random.default_rng(crc32(" ".join(sorted(row)).encode()))
    recipe = _drawn(rng, maker, row)
    # By chance, unpenalised predictors can separate a binary variable.
    while recipe.families and unboundedness(recipe.build()):
        recipe = _drawn(rng, maker, row)
    p = recipe.n_variables
    is_gaussian = np.array(recipe.families or ["gaussian"] * p) == "gaussian"
    signs = np.where(is_gaussian, maker.rng.choice([-1.0, 1.0], p), 1.0)
    mirror = np.outer(signs, signs) if "covariances" in row else signs
    recipe = replace(recipe, tables=[table * mirror for table in recipe.tables])
    order = range(p) if "cholesky" in row else maker.rng.permutation(p).tolist()
    return Case(recipe.take(range(recipe.n_conditions), order))


def _drawn(rng: Generator, maker: Maker, row: Row) -> Recipe:
    data = _data(rng, maker, row)
    return data.having(**_options(rng, row, data), **_lambdas(rng, maker, row, data))


def _data(rng: Generator, maker: Maker, row: Row) -> Recipe:
    """Conditions of unequal sizes, as samples or as covariances."""
    counts = {"one-condition": 1, "two-conditions": 2, "twelve-conditions": 12}
    K = next((counts[level] for level in row & counts.keys()), int(rng.integers(4, 6)))
    p = 1 if "one-variable" in row else len(_FAMILIES)
    sizes = rng.choice(np.arange(24, 60, 3), K, replace=False)
    if "wide" in row:
        # Every other condition, so that the rest still tell the edges from noise.
        sizes[::2] = p - 1
    tables = [_latent(rng, k, n, p) for k, n in enumerate(sizes)]
    is_correlation = "covariances" in row and "unstandardized" in maker.unsupported
    units = np.ones((K, p)) if is_correlation else rng.uniform(0.7, 1.4, (K, p))
    recipe = Recipe(maker.objective, tables, standardize="standardized" in row)
    if row & {"mixed-families", "offsets"}:
        return _observed(rng, recipe, units, "offsets" in row)
    if "indefinite" in row:
        matrices = [_indefinite(rng, table.T @ table / len(table)) for table in tables]
    elif "covariances" in row:
        matrices = list(Dataset(tables).covariances)
    else:
        means = rng.uniform(-1, 1, (K, 1, p))
        moved = zip(tables, units, means, strict=True)
        return replace(recipe, tables=[(x * unit + mean).round(3) for x, unit, mean in moved])
    scaled = [matrix * np.outer(unit, unit) for matrix, unit in zip(matrices, units, strict=True)]
    return replace(recipe, tables=scaled, n_samples=sizes.tolist())


def _latent(rng: Generator, k: int, n: int, p: int) -> Floats:
    """Standardised samples (n, p) of condition k. Its last variable has no edge, if n allows."""
    noise = rng.standard_normal((n, p))
    noise -= noise.mean(axis=0)
    if n > p:
        # Uncorrelated noise leaves the strength of a link nothing to chance.
        noise = np.linalg.qr(noise)[0]
    links = np.tril(rng.uniform(-0.4, 0.4, (p, p)) * (rng.random((p, p)) < 1.5 / p), -2)
    chain = rng.uniform(0.5, 0.8, p - 1)
    chain[1::2] *= (-1) ** k
    links += np.diag(chain, -1)
    links[-1] /= 100
    table = np.linalg.solve(np.eye(p) - links, noise.T).T
    return table / table.std(axis=0)


def _indefinite(rng: Generator, matrix: Floats) -> Floats:
    """A correlation matrix with one negative eigenvalue, but none once any variable is left out."""
    signs, precision = rng.choice([-1.0, 1.0], len(matrix)), np.linalg.inv(matrix)
    # By interlacing, that is so if the inverse has one such eigenvalue and a negative diagonal.
    bent = np.linalg.inv(precision - 4 * precision.diagonal().max() * np.outer(signs, signs))
    return (bent + bent.T) / (2 * np.sqrt(np.outer(bent.diagonal(), bent.diagonal())))


def _observed(rng: Generator, latent: Recipe, units: Floats, has_offsets: bool) -> Recipe:
    """Variables of every family, which rise with the standardised samples of `latent`."""
    offsets = [has_offsets * rng.uniform(-0.4, 0.6, len(z)).round(2) for z in latent.tables]
    is_gaussian = np.array(_FAMILIES) == "gaussian"
    tables = []
    for z, unit, offset in zip(latent.tables, units, offsets, strict=True):
        table = np.where(is_gaussian, z * unit + 0.5, np.exp(0.6 + 0.6 * z + offset[:, None]) // 1)
        table[:, 1] = np.exp(0.6 * z[:, 1])
        table[:, 3] = z[:, 3] > 0
        # One sample on each side of 0 is flipped, since a threshold alone invites separation.
        if len(z) > len(_FAMILIES):
            table[[z[:, 3].argmin(), z[:, 3].argmax()], 3] = 1, 0
        tables.append(table.round(3))
    return replace(
        latent,
        tables=tables,
        families=_FAMILIES,
        dispersion=_spread(rng, 0.6, 4.0, len(_FAMILIES)).tolist(),
        offsets=offsets if has_offsets else None,
    )


def _options(rng: Generator, row: Row, data: Recipe) -> dict[str, Any]:
    K, p = data.n_conditions, data.n_variables
    options: dict[str, Any] = {}
    for level in sorted(row):
        options |= _FIXED.get(level, {})
        if level in _DRAWN:
            name, values = _DRAWN[level]
            options[name] = float(rng.choice(values))
    if "given-weights" in row:
        options["weights"] = _spread(rng, 0.7, 2.1, K)
    if "cholesky" in row:
        options["variances"] = _spread(rng, 0.4, 1.3, p)
    if "pilot_exponent" in options:
        pilot = rng.uniform(0.6, 1.5, (K, p, p)) * rng.choice([-1, 1], (K, p, p))
        _set_extreme(pilot, row, "zeros-in-pilot", 0)
        options["pilot"] = pilot.round(2)
    return options


def _lambdas(rng: Generator, maker: Maker, row: Row, data: Recipe) -> dict[str, LambdaLike]:
    K, p = data.n_conditions, data.n_variables
    is_symmetric = maker.is_precision or "asymmetric_lambda" in maker.unsupported

    def by_edge(name: str, count: int) -> Floats:
        factors = rng.uniform(0.5, 1.5, (count, p, p))
        _set_extreme(factors, row, f"zeros-in-{name}", 0)
        _set_extreme(factors, row, f"infinities-in-{name}", np.inf)
        if name == "lambda1" and "zeros-in-lambda1" in row:
            # A pilot's zero must hold even where it divides a zero.
            _set_extreme(factors, row, "zeros-in-pilot", 0)
        return np.tril(factors) + np.tril(factors, -1).mT if is_symmetric else factors

    lambda1: LambdaLike = float("zero-lambda1" not in row)
    if "per-edge-lambda1" in row:
        lambda1 = by_edge("lambda1", 1)[0]
    elif "per-entry-lambda1" in row:
        lambda1 = by_edge("lambda1", K)
    elif "per-condition-lambda" in row:
        lambda1 = _spread(rng, 0.5, 1.5, K)
        # Condition 1 has more samples than variables, so it can do without a penalty.
        lambda1[1:2] *= "zeros-in-lambda1" not in row
        lambda1[2:3] += np.inf if "infinities-in-lambda1" in row else 0
    lambda2: LambdaLike = float("zero-lambda2" not in row)
    if "per-edge-lambda2" in row:
        lambda2 = by_edge("lambda2", 1)[0]

    # A penalty's pull on one condition: a group's is shared among K, and all pairs' adds up.
    first = 1.0 if maker.has_lasso else np.sqrt(K)
    is_grouped = "group" in row or maker.objective == "group_glasso"
    second = np.sqrt(K) if is_grouped else 2 / K if "all-pairs" in row else 1.0
    lambdas = {"lambda1": first * rng.uniform(0.07, 0.12) * np.asarray(lambda1)}
    if maker.has_lambda2:
        lambdas["lambda2"] = second * rng.uniform(0.03, 0.06) * np.asarray(lambda2)
    return {name: x.round(4) if x.ndim else round(float(x), 4) for name, x in lambdas.items()}


def _set_extreme(matrices: Floats, row: Row, level: str, value: float) -> None:
    """Write `value` below the diagonal of the odd matrices, whose conditions are never wide."""
    if level in row:
        j = _EXTREME_AT[level]
        matrices[min(1, len(matrices) - 1) :: 2, j, :j] = value


def _spread(rng: Generator, low: float, high: float, count: int) -> Floats:
    """`count` numbers in any order, one from each equal part of the range, and well apart."""
    places = (rng.permutation(count) + rng.uniform(0.3, 0.7, count)) / count
    return (low + (high - low) * places).round(3)
