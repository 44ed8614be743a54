"""At lambda_max the empty graph is stationary, and just below it is not."""

from unittest.mock import Mock

import numpy as np
import pytest

import jointgraph as jg
from jointgraph.core import lambda_max as module
from jointgraph.losses import Cholesky, ExponentialFamily, LogDet, Neighborhood, Scio
from jointgraph.penalties import AdaptiveLasso, Bridge, Cooperative, Fused, Group, Lasso
from tests import models
from tests.certificate.textbook import uneven_data
from tests.models import mixed

PILOT = np.random.default_rng(0).uniform(0.2, 2, (3, 5, 5))


def empty_graph(problem):
    inverse = isinstance(problem.loss, LogDet | Scio) / problem.data.variances
    return inverse[:, :, None] * np.eye(5)


@pytest.mark.parametrize(
    ("loss", "sparsity", "coupling"),
    [
        (LogDet(), Lasso(1), Fused(0.5)),
        (Neighborhood(0.5), None, Cooperative(1)),
        (Neighborhood(), AdaptiveLasso(1, PILOT), Group(3 * PILOT[0])),
        (Scio(), Lasso(1), Group(0.1)),
        (Cholesky(), Lasso(1), None),
        (Cholesky(np.arange(2.0, 7)), None, Group(1)),
        (ExponentialFamily(), Lasso(1), None),
    ],
)
def test_lambda_max_is_where_the_empty_graph_stops_being_stationary(
    monkeypatch, loss, sparsity, coupling
):
    monkeypatch.setattr(module, "_SAMPLE", 1)
    monkeypatch.setattr(module, "_HEIGHT", 2)
    monkeypatch.setattr(module, "_WIDTH", 3)
    counts = mixed(["exponential"] * 3 + ["negative_binomial", "gaussian"], (20, 30, 25))
    data = counts if type(loss) is ExponentialFamily else uneven_data(5)
    problem = jg.Problem(data, loss, sparsity, coupling, [0.4, 2.5, 1.7])
    for share, is_stationary in ((1, True), (1 - 1e-7, False)):
        found = jg.certify(problem.with_lambdas(share * problem.lambda_max), empty_graph(problem))
        assert (found.kkt_residual < 1e-13) == is_stationary


def star(*values):
    """Two conditions in which variable 0 has the given covariances with the others."""
    matrices = np.tile(np.eye(len(values) + 1), (2, 1, 1))
    matrices[:, 0, 1:] = matrices[:, 1:, 0] = np.transpose(values)
    return jg.Dataset.from_covariances(matrices, 9)


def test_the_largest_covariance_need_not_be_the_last_to_go(monkeypatch):
    monkeypatch.setattr(module, "_SAMPLE", 1)
    assert jg.problems.group(star([0.45, 0], [0.3, 0.4]), 1).lambda_max == pytest.approx(0.5)


@pytest.mark.parametrize(("group", "expected"), [(0.625, 0), (0.62, np.inf)])
def test_a_convex_bridge_leaves_the_zeros_to_the_group(group, expected):
    problem = jg.Problem(star([0.375, 0.5]), LogDet(), Bridge(1, 0.5), Group(group))
    assert problem.lambda_max == expected


def test_a_concave_bridge_has_its_lassos_value_and_fusion_alone_has_none():
    data = star([0.3, 0.4], [0, 0])
    assert jg.Problem(data, LogDet(), Bridge(1, 1.5)).lambda_max == pytest.approx(0.4)
    assert jg.Problem(data, LogDet(), None, Fused(1)).lambda_max == np.inf


@pytest.mark.parametrize("edge", [(0, 4), (4, 0)])
def test_one_cheap_edge_in_either_triangle_sets_lambda_max(monkeypatch, edge):
    monkeypatch.setattr(module, "_HEIGHT", 2)
    data, strengths = models.gaussian(), np.full((5, 5), 10.0)
    strengths[edge] = 0.0
    expected = np.abs(data.covariances[:, 0, 4]).max()
    problem = jg.problems.panda(data, 1.0, strengths, weights="equal")
    assert problem.lambda_max == pytest.approx(expected)
    pilot = np.broadcast_to(np.where(strengths > 0, 1e-3, 1.0), (3, 5, 5))
    for coupling in (None, Group(strengths)):
        problem = jg.Problem(data, Neighborhood(), AdaptiveLasso(1.0, pilot), coupling)
        assert problem.lambda_max == pytest.approx(expected)


def test_a_condition_that_is_held_at_zero_leaves_lambda_max_to_the_others():
    data, pilot = models.gaussian(sizes=(30, 20)), np.ones((2, 5, 5)) * [[[0]], [[1]]]
    problem = jg.Problem(data, Neighborhood(), AdaptiveLasso(1.0, pilot), Group(0.1))
    assert problem.lambda_max == pytest.approx(np.abs(np.triu(data.covariances[1], 1)).max() - 0.1)


@pytest.mark.parametrize("gamma", [0.5, 1.0, 1.5])
def test_tiles_do_not_change_lambda_max(monkeypatch, gamma):
    def found():
        data = models.gaussian(9, standardize=False)
        top = np.linalg.norm(data.covariances * (1 - np.eye(9)), axis=0).max()
        return [
            jg.problems.panda(data, 1.0, share * top, gamma=gamma, weights="equal").lambda_max
            for share in (0.0, 0.3, 0.99, 1.01)
        ]

    whole = found()
    monkeypatch.setattr(module, "_HEIGHT", 2)
    monkeypatch.setattr(module, "_WIDTH", 1)
    assert found() == pytest.approx(whole)
    assert whole[-1] == 0 < whole[-2]


@pytest.mark.parametrize(
    ("residue", "expected"), [(1e-30, [0, 1, 3, 7, 15]), (2.0**-42, [0, 1, 2, 4, 8])]
)
def test_a_residue_of_rounding_is_cleared_by_rises_that_double_from_the_last_digit(
    monkeypatch, residue, expected
):
    rises = Mock(side_effect=[np.array(part) for part in ([residue, 0], *[[residue]] * 3, [0])])
    monkeypatch.setattr(module, "_rises", rises)
    problem, edges = jg.Problem(star([0.3, 0.4]), LogDet(), Lasso(1)), np.array([[0, 1], [1, 0]])
    module._raise_until_zero(problem, *edges, np.ones((2, 2)), 1024.0)
    tried = [call.args for call in rises.call_args_list]
    assert [(found - 1024) / np.spacing(1024.0) for *_, found in tried] == expected
    assert [pull.shape[1] for _, _, pull, _ in tried] == [2, 1, 1, 1, 1]


def test_a_predictors_origin_does_not_enter_the_pull_on_a_count_with_offsets():
    table, offsets = np.array([[1, 3], [4, -1], [0, 2], [9, -4]]), [np.sin(np.arange(4))]
    near, far = (
        jg.Dataset([table + np.array([0, origin])], False, ["poisson", "gaussian"], offsets=offsets)
        for origin in (0, 2.0**50)
    )
    problems = [jg.problems.group(data, 1) for data in (near, far)]
    pulls = [module._empty_pull(q, module._factors(q), slice(0, 1), slice(0, 2)) for q in problems]
    assert pulls[1][0, 0, 1] == pytest.approx(pulls[0][0, 0, 1], rel=1e-12)


@pytest.mark.parametrize(
    ("loss", "family", "expected"),
    [
        (LogDet(), "gaussian", -1),
        (Scio(), "gaussian", -1 / 2),
        (ExponentialFamily(), "poisson", 1),
        (ExponentialFamily(), "exponential", 1 / 3),
    ],
)
def test_the_pull_is_minus_the_gradient_at_the_empty_graph(loss, family, expected):
    # The first variable has mean 3 and variance 2, and a covariance of 1 with the second.
    data = jg.Dataset([[[1, 1], [3, 2], [3, 2], [5, 3]]], False, family)
    problem = jg.Problem(data, loss, Lasso(1), None, [5])
    pull = module._empty_pull(problem, module._factors(problem), slice(0, 1), slice(1, 2))
    assert pull.item() == pytest.approx(5 * expected)
