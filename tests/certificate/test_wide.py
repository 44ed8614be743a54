"""The certificate of the quadratic losses from the samples, against that from the covariances."""

from functools import cache
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jointgraph as jg
from jointgraph.certificate.judgement import Bound
from jointgraph.certificate.nodewise import quadratic, sampled
from jointgraph.core import wide
from jointgraph.core.sparse import SparseCoef
from jointgraph.core.wide import held_at_zero, is_wide
from tests import models
from tests.routes import WIDE, large_routes


@cache
def answer(name):
    return jg.fast.solve(WIDE[name](), 1e-11)


def wrong_answers(coef):
    yield coef * 1.001
    yield coef * np.eye(coef.shape[1])
    missing, (i, j) = coef.copy(), np.argwhere(np.tril(coef[0], -1))[-1]
    missing[:, i, j] = 0
    yield missing
    extra = coef.copy()
    extra[1, -1, 0] += 1e-3
    yield extra


@pytest.mark.parametrize("name", WIDE)
def test_figures_and_verdicts_are_those_from_the_covariances(name):
    best, problem = answer(name), WIDE[name]()
    expected = best.problem.lambda_max
    for coef in [best.coef, *wrong_answers(best.coef)]:
        dense = jg.certify(best.problem, coef)
        with large_routes():
            found = jg.certify(problem, coef, n_jobs=1)
        assert found.status == dense.status
        assert found.stationary == (coef is best.coef)
        assert found.objective == pytest.approx(dense.objective, rel=1e-13)
        assert found.kkt_residual == pytest.approx(dense.kkt_residual, abs=1e-12)
        assert found.duality_gap >= found.objective - best.certificate.objective - 1e-12
    with large_routes():
        assert problem.lambda_max == pytest.approx(expected, rel=1e-12)
    assert "_dense" not in vars(problem.data)


@pytest.mark.parametrize("name", ["scio", "ridge", "intertwined", "cholesky"])
def test_the_local_bound_is_true_and_of_second_order(name):
    best = answer(name)
    with large_routes():
        problem = WIDE[name]()
        coef = SparseCoef.from_dense(best.coef * (1 + 1e-5))
        rows = quadratic._Rows(problem, coef, 1)
        gap = rows.at_subgradient().gap.sum()
    excess = rows.objective - best.certificate.objective
    assert 0 < 0.999 * excess <= gap <= 3 * excess


def test_the_local_bound_is_withheld_where_an_unlisted_column_could_matter():
    # Variable 2 does not pull on row 0 until variable 1 has entered it.
    correlations = np.array([[1, 0.6, 0.0], [0.6, 1, -0.7], [0.0, -0.7, 1]])
    table = np.random.default_rng(0).normal(size=(20, 3))
    table = np.linalg.qr(table - table.mean(axis=0))[0] @ np.linalg.cholesky(correlations).T
    with large_routes():
        problem = jg.problems.independent(jg.Dataset([table]), 0.1)
        empty = SparseCoef.from_dense(np.zeros((1, 3, 3)))
        rows = quadratic._Rows(problem, empty, 1)
        assert rows.state.columns[rows.state.rows == 0].tolist() == [1]
        assert rows.at_subgradient().gap[0, 0] == np.inf


@pytest.mark.parametrize("lambda2", [0.0, 0.2])
def test_the_local_bound_holds_while_the_gradient_cannot_cross_the_margin(lambda2):
    def problem():
        data = models.gaussian(30, (25, 20, 28), standardize=False)
        return jg.problems.panda(data, 2.5, lambda2, weights=[2, 3, 4])

    coef = jg.fast.solve(problem(), 1e-10).coef * (1 + np.geomspace(3e-3, 3e-2, 30))[:, None]
    with large_routes() as patch:
        rows = quadratic._Rows(problem(), SparseCoef.from_dense(coef), 1)
        found = rows.at_subgradient().gap
        patch.setattr(quadratic, "held_at_zero", lambda _: np.full(3, np.inf))
        local = rows.at_subgradient().gap
    gaps, weights = local.sum(axis=0) if lambda2 else local, np.array([[2], [3], [4]])
    moves = np.sqrt(2 * gaps * weights * rows.problem.data.variances.max(axis=1, keepdims=True))
    is_safe = (moves <= 0.01 * (2.5 + lambda2 / 3**0.5)).all(axis=0)
    assert 5 < is_safe.sum() < 25
    assert_allclose(found, np.where(is_safe, local, np.inf))


def test_a_missing_diagonal_of_scio_is_noticed_under_any_lambda():
    with large_routes():
        found = jg.certify(WIDE["scio"]().with_lambdas(5.0), np.zeros((3, 30, 30)), n_jobs=1)
    assert found.kkt_residual == pytest.approx(1.0)


def test_the_noise_variances_are_the_mean_squared_residuals():
    best = answer("free variances")
    pairs = zip(best.problem.data.samples, best.coef, strict=True)
    squares = [(x - x @ coef.T).var(axis=0) for x, coef in pairs]
    expected = np.average(squares, axis=0, weights=best.problem.weights)
    assert_allclose(quadratic.noise_variances(best.problem, best.sparse), expected)
    with large_routes():
        problem = WIDE["free variances"]()
        assert_allclose(quadratic.noise_variances(problem, best.sparse), expected)
    assert "_dense" not in vars(problem.data)


def test_a_column_within_the_margin_is_listed():
    with large_routes():
        problem = WIDE["intertwined"]()
        empty = SparseCoef.from_dense(np.zeros(problem.shape))
        for share, count in ((0.9, 2), (1.1, 0)):
            near = problem.with_lambdas(problem.lambda_max * (1 + share * sampled.MARGIN))
            assert len(quadratic._Rows(near, empty, 1).state.rows) == count


@pytest.mark.parametrize("name", ["scio", "intertwined"])
def test_a_row_is_tightened_from_the_samples_as_from_the_covariances(name, monkeypatch):
    best = answer(name)
    monkeypatch.setattr(quadratic._Rows, "at_subgradient", lambda _: Bound.none(3, 30))
    coef = best.coef.copy()
    coef[:, 3] *= 1 + 1e-6
    sparse, row = SparseCoef.from_dense(coef), (3, np.arange(4, 30), np.array([0, 2]))
    dense = quadratic._Rows(best.problem, sparse, 1).loss_of(*row)
    with large_routes():
        found = jg.certify(problem := WIDE[name](), coef, tol=1e-5)
        loss, edges = quadratic._Rows(problem, sparse, 1).loss_of(*row), np.array([4, 2, 9])
        assert_allclose(loss.gradient, dense.gradient, atol=1e-13)
        assert_allclose(loss.hessians(edges), dense.hessians(edges), atol=1e-13)
        assert_allclose(loss.bend(dense.gradient), dense.bend(dense.gradient), atol=1e-12)
    assert found.optimal
    assert found.duality_gap >= found.objective - best.certificate.objective
    assert "_dense" not in vars(problem.data)


def test_local_distances_are_infinite_where_the_columns_are_dependent():
    tables = models.samples(30, (6, 9))
    tables[1][:, 3] = tables[1][:, 1] - tables[1][:, 2]
    problem = jg.problems.group(jg.Dataset(tables, standardize=False), 0.5)
    sets = {0: [1, 2, 3], 2: [4, 5, 7], 3: [8], 5: list(range(10, 17)), 6: list(range(10, 30))}
    sets[7] = list(range(8, 30))
    rows = np.repeat(list(sets), list(map(len, sets.values())))
    columns = np.concatenate(list(sets.values()))
    vectors, errors = np.random.default_rng(0).normal(size=(2, 2, len(rows)))
    lengths, reach = sampled.local_distances(problem, rows, columns, vectors, errors)
    singular = [[0, 5], [0, 6], [0, 7], [1, 0], [1, 6], [1, 7]]
    assert np.argwhere(np.isinf(lengths)).tolist() == singular
    assert np.argwhere(np.isinf(reach)).tolist() == singular
    assert not lengths[:, [1, 4]].any()
    for k, j in [(0, 0), (0, 2), (1, 2), (1, 3), (1, 5)]:
        inverse = np.linalg.inv(np.atleast_2d(np.corrcoef(tables[k][:, sets[j]].T)))
        vector, error = vectors[k, rows == j], errors[k, rows == j]
        assert lengths[k, j] ** 2 == pytest.approx(vector @ inverse @ vector)
        assert reach[k, j] ** 2 == pytest.approx(error @ error * np.linalg.norm(inverse, 2))


def test_what_is_held_at_zero_is_a_box_within_the_subdifferential():
    data, lambdas = models.gaussian(4), 1 - np.eye(4)
    lambdas[0, 1] = 0.3
    assert_allclose(held_at_zero(jg.problems.group(data, 0.6)), [0.6 / 3**0.5] * 3)
    assert_allclose(held_at_zero(jg.problems.panda(data, lambdas, 0.6)), [0.3 + 0.6 / 3**0.5] * 3)
    assert_allclose(held_at_zero(jg.problems.independent(data, [0.1, 0.2, 0.3])), [0.1, 0.2, 0.3])
    assert_allclose(held_at_zero(jg.problems.fmgl(data, 0.2, 0.6)), [0.2] * 3)


def test_only_a_sparse_quadratic_problem_with_few_samples_is_wide(monkeypatch):
    monkeypatch.setattr("jointgraph.core.data._DENSE_ENTRIES", 0)
    data = models.gaussian(20, (9, 9, 9))
    monkeypatch.setattr(wide, "WIDE_ENTRIES", 1200)
    assert not is_wide(jg.problems.group(data, 0.3))
    monkeypatch.setattr(wide, "WIDE_ENTRIES", 1199)
    assert is_wide(jg.problems.group(data, 0.3))
    assert not is_wide(jg.problems.group(models.gaussian(20, (10, 10, 10)), 0.3))
    assert not is_wide(jg.problems.independent(data, [0.3, 0.0, 0.3]))
    assert not is_wide(jg.problems.panda(data, 0.3, 0.1, gamma=0.5))
    assert not is_wide(jg.problems.fmgl(data, 0.3, 0.1))
    assert data.covariances.shape == (3, 20, 20)
    assert not is_wide(jg.problems.group(data, 0.3))


def test_local_distances_allow_for_rounding(coarse):
    problem, ones = WIDE["group"](), np.ones((3, 2))
    lengths, _ = sampled.local_distances(problem, np.array([0, 0]), np.array([1, 2]), ones, ones)
    assert_allclose(lengths[:, 0] ** 2, 2 / (1 + problem.covariances[:, 1, 2] - 20 * coarse))


def test_the_local_bound_allows_for_rounding(coarse, monkeypatch):
    distances = Mock(return_value=(None, None))
    monkeypatch.setattr(sampled, "local_distances", distances)
    monkeypatch.setattr(quadratic._Rows, "_at_distance", lambda *_: Bound(*np.zeros((3, 3, 30))))
    with large_routes():
        rows = quadratic._Rows(WIDE["cooperative"](), answer("cooperative").sparse, 1)
    moves = coarse * rows.factors * rows.sizes * rows.problem.deviations.max(axis=1, keepdims=True)
    room = np.sort(moves, axis=1)[:, 19:21].mean(axis=1)
    monkeypatch.setattr(quadratic, "held_at_zero", lambda _: 100 * room)
    is_safe = np.isfinite(rows.at_subgradient().gap[0])
    assert 0 < is_safe.sum() < 30
    assert is_safe.tolist() == (moves <= room[:, None]).all(axis=0).tolist()
    errors = (rows.noise + rows.state.step.noise) / rows.units
    assert_allclose(distances.call_args.args[-1], errors)


def test_a_move_that_just_fills_the_room_keeps_the_local_bound(monkeypatch):
    with large_routes():
        problem = jg.problems.independent(jg.Dataset([[[1, 1], [1, -1], [-1, 1], [-1, -1]]]), 1.0)
        rows = quadratic._Rows(problem, SparseCoef.from_dense(np.zeros((1, 2, 2))), 1)
    monkeypatch.setattr(quadratic, "ROUNDING", 0.0)
    monkeypatch.setattr(sampled, "MARGIN", 1.0)
    # A gap of 1/8 moves the gradient by at most 1/2, which is half the margin.
    rows._at_distance = lambda *_: Bound(*np.full((3, 1, 2), 0.125))
    assert rows.at_subgradient().gap.tolist() == [[0.125, 0.125]]


@pytest.mark.filterwarnings("error")
def test_an_eigenvalue_that_rounding_just_explains_is_not_definite(monkeypatch):
    monkeypatch.setattr(sampled, "ROUNDING", 0.1)
    problem = jg.problems.independent(jg.Dataset([[[1, 1], [1, -1], [-1, 1], [-1, -1]]]), 1.0)
    found = sampled.local_distances(problem, np.array([0]), np.array([1]), *np.zeros((2, 1, 1)))
    assert [part[0, 0] for part in found] == [np.inf, np.inf]
