"""The penalty's allowances for rounding, against their formulas."""

from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jointgraph as jg
from jointgraph.certificate import duality, stationarity
from jointgraph.certificate.steps import Step
from jointgraph.losses import Scio
from jointgraph.penalties import Bridge, ElasticNet, Fused, FusedRidge, Group, Lasso
from tests.verify.penalty.couplings import group, variant

X, U, NOISE = np.array([[[3.0], [-4]], [[0.5], [0.25]], [[0.01], [0.02]]])


def penalty_of(sparsity, coupling=None, K=2, m=1):
    data = jg.Dataset.from_covariances([np.eye(2)] * K, 9)
    problem = jg.Problem(data, Scio(), sparsity, coupling)
    return problem.penalty_on(np.zeros(m, dtype=int), np.ones(m, dtype=int))


def test_a_steps_slack_allows_for_each_of_its_terms_and_for_the_noise_over_the_move(coarse):
    z = np.array([[0.0], [-1]])
    found = duality.slack_of_step(penalty_of(Lasso(0.7), Group(2)), X, Step(z, U, NOISE))
    rounding = coarse * (0.7 * abs(X) + 0.7 * abs(z) + abs(U * X)) + NOISE * abs(X - z)
    separable = 0.7 * (abs(X) - abs(z)) - U * (X - z)
    assert_allclose(found.rounding, rounding)
    # The norm's rounding counts against the answer in the whole, and against no single condition.
    assert_allclose(found.total, (separable + rounding).sum() + 2 * (5 * (1 + coarse) - 1))
    alone = np.array([[4], [10**0.5]])
    assert_allclose(found.own, separable + rounding + 2 * (5 * (1 - coarse) - alone))


@pytest.mark.parametrize("size", [0, 1])
def test_a_squares_conjugate_is_taken_at_the_far_end_of_the_noise(coarse, size):
    x, u = size * X, size * U
    found = duality.slack_of_feasible(penalty_of(Bridge(0.7, 0)), x, u, NOISE)
    assert_allclose(penalty_of(Bridge(0.7, 0)).separable(x), 0.7 * x**2)
    conjugate = (abs(u) + NOISE) ** 2 / (4 * 0.7)
    rounding = coarse * (0.7 * x**2 + conjugate + abs(u * x)) + NOISE * abs(x)
    assert_allclose(found.rounding, rounding)
    assert_allclose(found.own, 0.7 * x**2 - u * x + conjugate + rounding)


@pytest.mark.parametrize("size", [2.0**-40, 2.0**40])
def test_an_excess_is_rounding_up_to_one_unit_of_the_whole(size):
    excess = size * np.array([[1e-15, 1.1e-15]])
    assert duality._is_rounding(excess, np.full((1, 2), size)).tolist() == [True, False]


def test_a_gauge_rises_by_a_rounding_unit_where_newtons_step_is_lost():
    def prox(_, v, lasso, strength):
        """It leaves a residue until the strength is a little more than is needed."""
        exact = group(v, lasso, strength)
        return np.where(strength < v * (1 + 1e-14), np.maximum(exact, 2e-15 * v), 0)

    # Newton's step from a residue divides by its norm.
    coupling = variant(Group(1), prox=prox, norm=lambda _, x: np.where(x < 1, 1e3 * x, x)[0])
    found = duality.gauges(penalty_of(None, coupling, K=1), np.array([[1e6]]), np.ones((1, 1)))
    assert_allclose(found, 1e6, rtol=1e-13)


@pytest.mark.filterwarnings("error")
def test_a_feasible_point_has_a_gauge_of_one():
    assert_allclose(duality.gauges(penalty_of(None, Group(1)), U, np.ones((2, 1))), 1)


def test_a_users_map_is_given_one_step_for_all_conditions():
    step = Mock(side_effect=group)
    found = duality.gauges(penalty_of(None, variant(Group(2), prox=step)), X, np.array([[1], [99]]))
    assert_allclose(found, 2.5)
    assert {call.args[2].shape for call in step.call_args_list} == {(1,)}


def test_a_smooth_gradients_noise_is_a_rounding_of_each_of_its_terms():
    penalty = penalty_of(ElasticNet(1, 0.3), FusedRidge(5, "chain"))
    assert_allclose(stationarity.smooth_noise(penalty, X), 1e-15 * (0.6 * abs(X) + 10 * (3 + 4)))
    assert not stationarity.smooth_noise(penalty_of(Lasso(1), Fused(1)), X).any()
