"""Inputs of the kinds that have broken graphical-lasso tools."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from jointgraph.verify.battery.cases.case import Case
from jointgraph.verify.battery.cases.known import one_pair
from jointgraph.verify.battery.cases.maker import Maker


def builders(maker: Maker) -> dict[str, Callable[[], Case]]:
    """The group's cases, by label."""
    return {
        "indefinite-pair": partial(one_pair, maker, 1, 1.2, 0.5, 0.02),
        "indefinite-pair-small-lambda": partial(one_pair, maker, 1, 1.2, 0.1, 0.02),
        "slightly-indefinite": partial(_negatively_correlated, maker, -0.34, False),
        "very-indefinite": partial(_negatively_correlated, maker, -0.7, True),
        "mixed-scales": partial(_mixed_scales, maker),
        "three-samples": partial(_few_samples, maker, 1, 60, 3, 0.05),
        "five-samples": partial(_few_samples, maker, 2, 20, 5, 0.05),
        "rank-one": partial(_few_samples, maker, 1, 6, 2, 0.01),
        "duplicated-column": partial(_dependent_column, maker, [0]),
        "summed-columns": partial(_dependent_column, maker, [0, 1]),
        "singular-unpenalized": partial(_singular_unpenalized, maker),
        "singular-covariances": partial(_singular_covariances, maker),
        "float32-covariances": partial(_single_precision, maker),
        "per-edge-lambda": partial(_per_edge, maker, 0.5, 2.0),
        "zero-and-infinite-lambdas": partial(_per_edge, maker, 0.0, np.inf),
    }


def _negatively_correlated(maker: Maker, correlation: float, unbounded: bool) -> Case:
    """Four variables can share no correlation below -1/3, and a regression's three none below -1/2.

    So at -0.34 a lambda of 0.1 leaves every objective bounded, and at -0.7 none.
    """
    matrix = np.where(np.eye(4), 1.0, correlation)
    return Case(maker.copies(2, matrix, 0.1, 0.02), unbounded=unbounded)


def _mixed_scales(maker: Maker) -> Case:
    scales = np.array([1.0, 100.0, 0.01, 10.0, 0.1])
    tables = [table * scales for table in maker.samples(maker.count(2), 5)]
    return Case(maker.recipe(tables, 0.1, 0.05, standardize=False))


def _few_samples(maker: Maker, K: int, p: int, n: int, lambda1: float) -> Case:
    # Distinct ranks keep a column of so few samples from being constant.
    tables = [
        table + 0.01 * table.argsort(axis=0).argsort(axis=0)
        for table in maker.samples(maker.count(K), p, n)
    ]
    return Case(maker.recipe([table.round(3) for table in tables], lambda1, lambda1 / 5))


def _dependent_column(maker: Maker, sources: list[int]) -> Case:
    tables = maker.samples(maker.count(2), 4)
    tables = [np.c_[table, table[:, sources].sum(axis=1)] for table in tables]
    return Case(maker.recipe(tables, 0.1, 0.05))


def _singular_unpenalized(maker: Maker) -> Case:
    """The likelihood has no maximum, and least squares has many minimisers."""
    recipe = maker.recipe(maker.samples(1, 5, n=4) * maker.count(1), 0.0, 0.0)
    return Case(recipe, unbounded=maker.is_precision)


def _singular_covariances(maker: Maker) -> Case:
    recipe = _few_samples(maker, 2, 6, 4, 0.1).recipe
    matrices = list(recipe.build().data.covariances)
    return Case(replace(recipe, tables=matrices, n_samples=[4] * len(matrices)))


def _single_precision(maker: Maker) -> Case:
    recipe = maker.ordinary(K=2)
    data = recipe.build().data
    matrices = data.covariances.astype(np.float32).astype(np.float64)
    matrices[:, 0, 1] += 1e-12
    return Case(replace(recipe, tables=list(matrices), n_samples=data.n_samples.tolist()))


def _per_edge(maker: Maker, low: float, high: float) -> Case:
    recipe = maker.ordinary()
    factors = np.triu(maker.rng.uniform(0.5, 1.5, (5, 5)), 1)
    factors[0, 1], factors[2, 3], factors[1, 2], factors[0, 4] = high, high, low, low
    lambda1 = recipe.arguments["lambda1"] * (factors + factors.T + np.eye(5))
    return Case(recipe.having(lambda1=lambda1.round(4)))
