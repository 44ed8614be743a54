import numpy as np
import pytest

import jointgraph as jg
from jointgraph.certificate.nodewise.glm import _design_of
from jointgraph.core import lambda_max
from jointgraph.core.conditions import condition_alone


def counts_at_depths():
    """Two conditions of three counts and a Gaussian, and the counts' means at the empty graph."""
    rng = np.random.default_rng(0)
    offsets = [rng.normal(size=n) for n in (30, 40)]
    tables = [
        np.c_[
            rng.poisson(np.exp(o[:, None] + rng.normal(1, 0.5, (len(o), 3)))),
            rng.normal(size=len(o)),
        ]
        for o in offsets
    ]
    data = jg.Dataset(tables, False, ["poisson"] * 3 + ["gaussian"], offsets=offsets)
    rates = [t[:, :3].sum(axis=0) / np.exp(o).sum() for t, o in zip(tables, offsets, strict=True)]
    means = [np.outer(np.exp(o), rate) for o, rate in zip(offsets, rates, strict=True)]
    return data, tables, means, np.log(rates)


@pytest.mark.parametrize("height", [4, 2, 1])
def test_lambda_max_is_the_largest_score_at_the_depths(monkeypatch, height):
    data, tables, means, _ = counts_at_depths()
    monkeypatch.setattr(lambda_max, "_HEIGHT", height)
    monkeypatch.setattr(lambda_max, "_WIDTH", height)
    scores = []
    for weight, table, mean in zip((2, 3), tables, means, strict=True):
        centred = table - table.mean(axis=0)
        residuals = np.c_[table[:, :3] - mean, centred[:, 3]]
        scores.append(weight * residuals.T @ centred / len(table) * (1 - np.eye(4)))
    problem = jg.problems.independent(data, 1, weights=[2, 3])
    assert problem.lambda_max == pytest.approx(np.abs(scores).max())


def test_the_empty_graph_is_optimal_at_the_rates_and_judged_on_what_depth_leaves():
    data, tables, means, rates = counts_at_depths()
    problem, empty = jg.problems.independent(data, 1e3), np.zeros((2, 4, 4))
    intercept = np.c_[rates, [table[:, 3].mean() for table in tables]]
    assert jg.certify(problem, empty, intercept).optimal
    pairs = zip(tables, means, strict=True)
    pearson = [((table[:, :3] - mean) ** 2).sum(axis=0) / mean.sum(axis=0) for table, mean in pairs]
    np.testing.assert_allclose(_design_of(problem).scales[:, :3], np.maximum(pearson, 1))
    np.testing.assert_array_equal(condition_alone(problem, 1).data.offsets, data.offsets[1:])
    assert data.takes_offset.tolist() == [True, True, True, False]


def test_a_count_that_depth_explains_exactly_keeps_a_scale():
    depths = np.array([1.0, 5, 20, 40])
    data = jg.Dataset([np.c_[depths, [3, 1, 4, 1]]], families="poisson", offsets=[np.log(depths)])
    assert _design_of(jg.problems.independent(data, 1)).scales[0, 0] == 1


def test_the_gap_allows_for_a_curvature_that_counts_as_none():
    """These rows can slide along the null vectors at no cost, where rounding is worth x² eps."""
    data = jg.Dataset.from_covariances([[[1, 1], [1, 1]], [[1, -1], [-1, 1]]], 20)
    problem = jg.problems.panda(data, 0.06, 0.005, "fused_ridge", "scio", fuse="chain")
    coef = jg.fast.solve(problem, 1e-9).coef
    sizes = (np.abs(coef).sum(axis=2) ** 2).sum()
    assert 1e-15 * sizes <= jg.certify(problem, coef).duality_gap <= 2e-15 * sizes


def test_offsets_add_to_the_predictor_and_the_pull_has_the_scores_sign():
    data, tables, means, _ = counts_at_depths()
    problem, coef = jg.problems.independent(data, 0.0, weights="equal"), np.zeros((2, 4, 4))
    empty = jg.certify(problem, coef, np.zeros((2, 4))).objective
    coef[0, 0, 1] = 0.01
    move, depths = 0.01 * tables[0][:, 1], np.exp(data.offsets[0])
    change = (depths * np.expm1(move) - tables[0][:, 0] * move).mean()
    assert jg.certify(problem, coef, np.zeros((2, 4))).objective - empty == pytest.approx(change)
    score = ((tables[0][:, 0] - means[0][:, 0]) * tables[0][:, 1]).mean()
    pull = lambda_max._empty_pull(problem, lambda_max._factors(problem), slice(0, 4), slice(0, 4))
    assert pull[0, 0, 1] == pytest.approx(score)
