"""Which dual points of a latent problem are tried, and what happens exactly on a border."""

from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jointgraph as jg
from jointgraph.certificate import duality
from jointgraph.certificate.judgement import Bound
from jointgraph.certificate.latent import conditions, dual
from jointgraph.certificate.latent.candidate import screen_low_rank

WHITE = jg.problems.latent(jg.Dataset.from_covariances([np.eye(3)] * 2, 9), 0.1, 0.1, 1.0)
IDENTITY, ZERO = np.array([np.eye(3)] * 2), np.zeros((2, 3, 3))


def dual_of(monkeypatch, problem, coef):
    with monkeypatch.context() as patch:
        patch.setattr(dual.Dual, "bound", lambda found, _: found)
        sparse = jg.SparseCoef.from_dense(coef)
        return conditions.measure(problem, sparse, np.zeros(coef.shape), 1e-6, True).bound


def bound_at(ratio):
    return Bound(*np.full((3, 2, 1), float(ratio)))


@pytest.mark.parametrize(
    ("ratios", "expected"), [([3, 2], 3), ([4, 2], 2), ([4, 5], 4), ([np.inf, np.inf], 1)]
)
def test_the_search_ends_at_the_limit_and_the_last_resort_is_for_an_infinite_gap(
    monkeypatch, ratios, expected
):
    found = dual_of(monkeypatch, WHITE, IDENTITY)
    found._bounds, found._from_samples = lambda: map(bound_at, ratios), lambda: bound_at(1)
    assert_allclose(found.bound(3.0).ratio, expected)


@pytest.mark.parametrize("lambda2", [0.0, 0.1])
def test_a_conditions_own_slack_grows_by_what_shrinking_takes_from_it(monkeypatch, lambda2):
    problem, off = WHITE.with_lambdas(0.1, lambda2), 1 - np.eye(3)
    found = dual_of(monkeypatch, problem, IDENTITY + np.multiply.outer([0.25, 0], off))
    found._misfits = found._complementarity = lambda *_: np.zeros((2, 2))
    slack = duality.Slack(np.zeros(6), *np.zeros((2, 2, 6)))
    u = (0.1 + lambda2) * np.multiply.outer([1, 0], off)
    ratio = found._at(u, ZERO, slack, np.full(u.shape, 0.75)).ratio
    # A quarter of <U, T> is lost, on six entries of the first condition, whose scale is 3.
    assert_allclose(ratio[0], 0.25 * 6 * (0.1 + lambda2) * 0.25 / 3)


def test_one_condition_under_a_group_norm_has_the_gap_of_a_lasso():
    data = jg.Dataset.from_covariances([[[1, 0.6], [0.6, 1]]], 9)
    found = [
        jg.certify(problem, [[[1.2, -0.4], [-0.4, 1.2]]], low_rank=np.zeros((1, 2, 2)))
        for problem in (jg.problems.latent(data, *pair, 0.15) for pair in ((0.1, 0.2), (0.3, 0)))
    ]
    # U is shrunk to -mu off the diagonal, which leaves W a correlation of 0.45.
    expected = (2.4 - 0.48) - np.log(1.28) + 0.24 - (2 + np.log(1 - 0.45**2))
    assert_allclose([each.duality_gap for each in found], expected)


def test_each_edge_is_listed_once(monkeypatch):
    data = jg.Dataset.from_covariances([[[1, 0, 0.6], [0, 1, 0], [0.6, 0, 1]]] * 2, 9)
    state = dual_of(monkeypatch, jg.problems.latent(data, 0.1, 0.1, 1.0), IDENTITY).state
    assert np.c_[state.rows, state.columns].tolist() == [[0, 0], [0, 2], [1, 1], [2, 2]]


@pytest.mark.parametrize("place", [(1, 0, 2), (1, 2, 2)])
def test_a_low_rank_part_may_leave_the_domain_by_exactly_tol(place):
    low_rank = ZERO.copy()
    low_rank[place] = -0.25
    assert screen_low_rank(WHITE, low_rank, np.ones(ZERO.shape), 0.25)[1].max() == 0.25


def test_the_sparse_part_takes_the_blame_for_an_equal_residual(monkeypatch):
    coef = IDENTITY.copy()
    coef[1, 2, 2] = 2
    residual = jg.certify(WHITE, coef, low_rank=ZERO).kkt_residual
    assert residual == pytest.approx(0.5)
    monkeypatch.setattr(conditions, "_cone_misses", lambda *_: np.full(ZERO.shape, residual))
    assert jg.certify(WHITE, coef, low_rank=ZERO).worst.index == (1, 2, 2)


def test_an_infinite_mu_measures_a_low_rank_part_in_the_variables_units():
    data = jg.Dataset.from_covariances(1e-8 * IDENTITY, 9)
    problem = jg.problems.latent(data, 1e-9, 1e-9, np.inf)
    found = jg.certify(problem, 1.25e8 * IDENTITY, low_rank=0.25e8 * IDENTITY)
    assert found.kkt_residual == pytest.approx(0.25)


def test_it_asks_for_room_for_sixteen_dense_answers(monkeypatch):
    monkeypatch.setattr(conditions, "require_memory", spy := Mock())
    jg.certify(WHITE, IDENTITY, low_rank=ZERO)
    assert spy.call_args.args[0] == 16 * IDENTITY.nbytes


def test_a_step_that_overflows_is_an_infinite_miss_in_its_own_condition():
    pull = np.array([np.full((3, 3), np.inf), np.eye(3) / 4])
    misses = conditions._cone_misses(IDENTITY, pull, np.ones(2))
    assert_allclose(misses, [np.full((3, 3), np.inf), np.eye(3) / 4])
