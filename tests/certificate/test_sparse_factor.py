"""The certificate of a large sparse block, against NumPy and the dense route."""

from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jointgraph as jg
from jointgraph.certificate.logdet import dual, tiled
from jointgraph.certificate.logdet.factor import Factor, IndefiniteError
from jointgraph.certificate.logdet.spread import spread
from jointgraph.core import elimination, resources
from jointgraph.core.sparse import SparseCoef
from tests import models
from tests.routes import PATTERNS, large_routes

P = 40


def precisions(name, least=(0.1, 2.0)):
    links = np.random.default_rng(0).normal(size=(len(least), P, P)) * PATTERNS[name](P)
    links += links.mT
    return links + (least - np.linalg.eigvalsh(links)[:, 0])[:, None, None] * np.eye(P)


def factor_of(matrices, step):
    rows, columns = np.triu(matrices.any(axis=0)).nonzero()
    return Factor(rows, columns, matrices[:, rows, columns], np.r_[0:P:step, P])


def inverse_of(factor):
    lower = np.zeros((len(factor.logdets), P, P))
    for tile in resources.cut(0, P, 9):
        lower[:, tile.start :, tile] = factor.inverse_columns(tile)
    return np.tril(lower) + np.tril(lower, -1).mT


@pytest.mark.parametrize("step", [1, 7, P])
@pytest.mark.parametrize("name", PATTERNS)
def test_any_grouping_gives_the_inverse_and_the_determinant(name, step):
    factor = factor_of(matrices := precisions(name), step)
    assert_allclose(factor.logdets, np.linalg.slogdet(matrices)[1], rtol=1e-12)
    assert_allclose(inverse_of(factor), np.linalg.inv(matrices), atol=1e-12)


@pytest.mark.parametrize("step", [1, 7])
@pytest.mark.parametrize("name", ["chain", "star", "grid", "random"])
def test_an_ill_conditioned_inverse_is_within_the_allowance_for_rounding(name, step):
    (matrix,) = matrices = precisions(name, [1e-9])
    (inverse,), root = inverse_of(factor_of(matrices, step)), np.linalg.cholesky(matrix)
    allowance = 1e-15 * abs(matrix).sum(axis=1).max() * inverse.trace()
    assert np.linalg.norm(root.T @ inverse @ root - np.eye(P)) < allowance


@pytest.mark.parametrize("step", [1, 7, P])
@pytest.mark.parametrize("name", PATTERNS)
def test_one_slightly_negative_eigenvalue_is_found(name, step):
    with pytest.raises(IndefiniteError) as caught:
        factor_of(precisions(name, [1.0, -1e-9, 1.0]), step)
    assert caught.value.condition == 1


@pytest.mark.parametrize("name", PATTERNS)
def test_the_spread_bounds_the_eigenvalues_of_a_product(name):
    matrix, change = precisions(name)[0], precisions("scattered")[0] - 3 * np.eye(P)
    coef, at = SparseCoef.from_dense(matrix[None]), np.triu(change).nonzero()
    length, largest = spread(coef, coef.values[0], *at, change[at])
    values = np.linalg.eigvals(matrix @ change).real
    assert np.linalg.norm(values) <= length <= np.linalg.norm(values) * (1 + 1e-11)
    assert abs(values).max() <= largest
    assert largest == pytest.approx(min(length, (abs(matrix) @ abs(change)).sum(axis=1).max()))


def problem_of(name):
    data = models.gaussian(P, (60, 50, 70), standardize=name != "units")
    if name == "by edge":
        lambdas = np.random.default_rng(0).uniform(0.1, 0.3, (P, P))
        return jg.problems.group_glasso(data, lambdas + lambdas.T, lambdas * lambdas.T)
    if name == "units":
        return jg.problems.fmgl(data, 0.9, 0.1, weights=[1, 2, 3], penalize_diagonal=True)
    return models.LOGDET[name](data, 0.35)


NAMES = ["fmgl", "group_glasso", "by edge", "units"]


@pytest.fixture(scope="module")
def answers():
    return {name: jg.fast.solve(problem_of(name), 1e-11) for name in NAMES}


def wrong_answers(coef):
    yield from (coef * scale for scale in (1 + 1e-4, 0.97, 5.0))
    yield coef * np.eye(P)
    for i, j in np.argwhere(np.triu(coef[0], 1))[[0, -1]]:
        missing = coef.copy()
        missing[:, i, j] = missing[:, j, i] = 0
        yield missing
    extra = coef.copy()
    extra[1, 0, -1] = extra[1, -1, 0] = 1e-3
    yield extra


@pytest.mark.parametrize("name", NAMES)
def test_figures_and_verdicts_are_those_of_the_dense_route(answers, name):
    best, problem = answers[name], problem_of(name)
    for coef in [best.coef, *wrong_answers(best.coef)]:
        dense = jg.certify(best.problem, coef)
        with large_routes() as patch:
            patch.delattr(dual, "_Block")
            found = jg.certify(problem, coef, n_jobs=1)
        assert found.status == dense.status == ("optimal" if coef is best.coef else "rejected")
        assert found.objective == pytest.approx(dense.objective, rel=1e-13)
        assert found.kkt_residual == pytest.approx(dense.kkt_residual, abs=1e-12)
        assert found.duality_gap >= found.objective - best.certificate.objective - 1e-12
        if not dense.optimal and np.count_nonzero(coef != best.coef) < 7:
            assert found.worst == dense.worst
    assert "_dense" not in vars(problem.data)


@pytest.mark.parametrize("name", NAMES)
def test_the_gap_from_sparse_products_is_near_the_dense_one(answers, name):
    best = answers[name]
    for scale, looseness in ((1.0003, 1.02), (1.02, 2.0)):
        dense = jg.certify(best.problem, best.coef * scale).duality_gap
        with large_routes():
            found = jg.certify(problem_of(name), best.coef * scale, n_jobs=1)
        excess = found.objective - best.certificate.objective
        assert excess <= found.duality_gap <= looseness * dense


def test_a_verdict_that_hangs_on_the_gap_still_gets_the_dense_bound(answers, monkeypatch):
    monkeypatch.setattr(dual, "spread", lambda *_: (np.inf, np.inf))
    coef = answers["fmgl"].coef * 1.05
    with large_routes():
        assert jg.certify(problem_of("fmgl"), coef, tol=0.2, n_jobs=1).optimal


def test_an_indefinite_answer_is_rejected_though_its_determinant_is_positive(answers):
    coef = answers["fmgl"].coef.copy()
    values = np.linalg.eigvalsh(coef[2])
    coef[2] -= values[1:3].mean() * np.eye(P)
    assert np.linalg.det(coef[2]) > 0
    with large_routes():
        found = jg.certify(problem_of("fmgl"), coef)
    assert (found.status, found.kkt_residual, found.duality_gap) == ("rejected", np.inf, np.inf)
    assert "condition 2 is not positive definite" in found.reason


def test_the_route_follows_the_fill_and_the_memory(monkeypatch):
    problem = jg.problems.fmgl(jg.Dataset(models.samples(300, [5] * 3)), 0.3, 0.1)
    chain, ring = (np.triu(PATTERNS[name](300)).nonzero() for name in ("chain", "star"))
    full = np.triu(np.random.default_rng(0).random((300, 300)) < 0.5).nonzero()
    assert tiled.sparse_plan(problem, *chain, 300) is None
    monkeypatch.setattr(elimination, "LARGE_ENTRIES", 0)
    assert tiled.sparse_plan(problem, *chain, 300)
    assert tiled.sparse_plan(problem, *ring, 300)
    assert tiled.sparse_plan(problem, *full, 300) is None
    monkeypatch.setattr(tiled, "total_memory", lambda: 24 * 3 * 300**2)
    assert tiled.sparse_plan(problem, *full, 300) is None
    monkeypatch.setattr(tiled, "total_memory", lambda: 24 * 3 * 300**2 - 1)
    needs = []
    monkeypatch.setattr(tiled, "require_memory", lambda n_bytes, *_: needs.append(n_bytes))
    plan = tiled.sparse_plan(problem, *full, 300)
    assert needs == [24 * plan.entries]
    assert tiled.sparse_plan(problem, *np.triu_indices(300), 300) is None


def test_the_spread_allows_for_rounding(coarse):
    matrix, change, every = precisions("chain")[0], np.linspace(1, 2, P), np.arange(P)
    coef, product = SparseCoef.from_dense(matrix[None]), matrix * change
    length, largest = spread(coef, coef.values[0], every, every, change)
    sums = abs(product).sum(axis=1)
    assert length**2 == pytest.approx(np.trace(product @ product) + coarse * P * sums @ sums)
    assert largest == pytest.approx(sums.max() * (1 + coarse * P))


def test_the_misfit_from_the_spread_allows_for_rounding(answers, monkeypatch):
    misfits = []
    monkeypatch.setattr(dual, "spread", lambda *_: (2.0, 0.5))
    monkeypatch.setattr(dual.Dual, "_reach", lambda _: np.array([0.0, 0.25, 0.4]))
    monkeypatch.setattr(
        dual, "_bound", lambda _, x, *rest: misfits.append(x) or dual.Bound.none(3, 1)
    )
    with large_routes():
        jg.certify(problem_of("fmgl"), answers["fmgl"].coef * 1.1)
    assert misfits[-1].tolist() == [4.0, 2.25**2 / 0.5, np.inf]


def test_an_overflow_in_the_factor_is_taken_for_indefiniteness():
    matrix = np.eye(P)
    matrix[0, :3] = 1e-200, 1e-101, 1e300
    with np.errstate(over="ignore", invalid="ignore"), pytest.raises(IndefiniteError):
        factor_of(matrix[None], 1)


def test_the_spread_takes_a_change_that_leaves_the_last_variables_alone():
    coef, first = SparseCoef.from_dense(2 * np.eye(3)[None]), np.array([0])
    assert_allclose(spread(coef, coef.values[0], first, first, np.array([-3.0])), 6)


def test_a_plan_may_reach_the_limits_on_neighbours_and_on_fill(monkeypatch):
    problem, edges = problem_of("fmgl"), (np.arange(P), np.arange(P))
    monkeypatch.setattr(elimination, "LARGE_ENTRIES", 0)
    monkeypatch.setattr(tiled, "MOST_NEIGHBORS", 2)
    monkeypatch.setattr(tiled, "_MOST_FILL", elimination.plan_elimination(*edges, P).entries / 4)
    assert tiled.sparse_plan(problem, *edges, 2)


def test_each_thread_is_counted_with_one_tile_of_the_inverses(answers):
    with large_routes() as patch:
        patch.setattr(tiled, "threads_within", spy := Mock(return_value=1))
        jg.certify(problem_of("fmgl"), answers["fmgl"].coef, n_jobs=1)
        spy.assert_called_once_with(1, np.empty((3, P, tiled._WIDTH)).nbytes)


def test_a_front_of_a_chain_borders_on_one_variable():
    fronts = factor_of(precisions("chain"), 10).fronts
    assert [front.border.tolist() for front in fronts] == [[10], [20], [30], []]


def test_the_tiles_add_up_to_the_loss_and_list_every_stored_entry_once():
    matrices, problem = precisions("random", [0.5, 1, 2]), problem_of("units")
    at = np.triu(matrices[0]).nonzero()
    with large_routes():
        plan = elimination.plan_elimination(*at, P)
        loss, parts = tiled.differentiate(problem, plan, *at, matrices[:, *at], 1)
    rows, columns, x, slopes = (np.concatenate(part, -1) for part in zip(*parts, strict=True))
    losses = (problem.covariances * matrices).sum(axis=(1, 2)) - np.linalg.slogdet(matrices)[1]
    assert_allclose(loss, problem.weights @ losses)
    assert np.count_nonzero(x[0]) == len(at[0])
    assert_allclose(x, matrices[:, rows, columns])
    expected = problem.covariances - np.linalg.inv(matrices)
    assert_allclose(slopes, expected[:, rows, columns], atol=1e-12)
