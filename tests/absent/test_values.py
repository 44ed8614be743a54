"""Figures where one variable is absent from one condition, against their closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jointgraph as jg
from jointgraph.certificate.existence import free_pairs
from jointgraph.core.wide import blended_block
from tests.routes import large_routes

TABLES = np.random.default_rng(0).normal(size=(2, 9, 3)) * [2, 3, 5]
TABLES[1, :, 2] = np.nan
OWN = [np.cov(TABLES[0].T, bias=True), np.cov(TABLES[1, :, :2].T, bias=True)]


def lacking():
    return jg.Dataset(list(TABLES), False, absent="allow")


@pytest.mark.parametrize("hidden", [0.0, 0.25])
def test_an_absent_variable_adds_nothing_to_the_objective(hidden):
    data, options = lacking(), {"weights": [2, 3]}
    problem = jg.problems.group_glasso(data, 0.1, 0.1, **options)
    if hidden:
        problem = jg.problems.latent(data, 0.1, 0.1, 7.0, **options)
    held = data.present[:, None] * np.eye(3)
    found = jg.certify(problem, (1 + hidden) * held, low_rank=hidden * held)
    assert_allclose(found.objective, 2 * OWN[0].trace() + 3 * OWN[1].trace() + 7 * 5 * hidden)


@pytest.mark.parametrize("blend", [1.0, 0.5])
def test_a_block_is_blended_among_its_holders(blend):
    with large_routes():
        problem = jg.problems.intertwined(lacking(), 0.1, blend=blend)
        found = blended_block(problem, slice(0, 1), slice(1, 3))[:, 0]
    shared = np.array([own[0, 1] for own in OWN])
    assert_allclose(found[:, 0], blend * shared + (1 - blend) * shared.mean())
    assert_allclose(found[:, 1], [OWN[0][0, 2], 0])
    assert blend != 1 or "_dense" not in vars(problem.data)


def test_an_absent_variable_has_no_regression():
    found = jg.certify(jg.problems.group(lacking(), 0.1, weights=[2, 3]), np.zeros((2, 3, 3)))
    assert_allclose(found.objective, (2 * OWN[0].trace() + 3 * OWN[1].trace()) / 2)


def test_a_users_coupling_is_refused_only_where_a_variable_is_absent():
    class Mine(jg.penalties.Group):
        pass

    parts = jg.losses.Neighborhood(), None, Mine(0.1)
    assert jg.Problem(jg.Dataset([TABLES[0]] * 2, absent="allow"), *parts).is_coupled
    with pytest.raises(jg.InputError, match="what the Mine coupling means"):
        jg.Problem(lacking(), *parts)


def test_an_absent_variables_diagonal_is_ignored_and_its_edge_is_rejected():
    problem, coef = jg.problems.group_glasso(lacking(), 0.1, 0.1), np.array([np.eye(3)] * 2)
    coef[1, 2, 2] = -7
    assert_allclose(jg.certify(problem, coef).objective, OWN[0].trace() + OWN[1].trace())
    coef[1, 0, 2] = coef[1, 2, 0] = 0.01
    assert "has an edge in a condition that lacks it" in jg.certify(problem, coef).reason


def test_an_absent_variables_intercept_is_ignored():
    data = jg.Dataset(list(np.abs(TABLES)), families="exponential", absent="allow")
    problem = jg.Problem(data, jg.losses.ExponentialFamily(), jg.penalties.Lasso(1e3))
    empty, best = np.zeros((2, 3, 3)), np.nan_to_num(np.log(np.abs(TABLES).mean(axis=1)), nan=5.0)
    assert jg.certify(problem, empty, best).optimal
    assert not jg.certify(problem, empty, best + 1).optimal


def test_a_pairs_only_holder_has_nothing_to_be_fused_with():
    single, tied = free_pairs(jg.problems.fmgl(lacking(), 0.0, 0.1))
    assert single[:, 0, 1:].tolist() == [[False, True], [False, False]]
    assert tied[0, 1:].tolist() == [True, False]


def test_a_fused_ridge_bends_only_an_edge_that_two_conditions_hold():
    problem = jg.Problem(lacking(), jg.losses.LogDet(), None, jg.penalties.FusedRidge(1.5, "chain"))
    hessians = problem.penalty_on(np.zeros(3, dtype=int), np.arange(3)).hessians
    assert_allclose(hessians, np.multiply.outer([[3, -3], [-3, 3]], [0, 1, 0]))


def test_a_group_norm_passes_over_no_condition():
    penalty = jg.problems.group(lacking(), 1.0).penalty_on(np.array([0]), np.array([2]))
    assert_allclose(penalty.norm(np.array([[3.0], [4.0]])), 5)
