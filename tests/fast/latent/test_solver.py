"""The fast solver on latent problems."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jointgraph as jg
from jointgraph.fast.latent import curvature, profile, spectrum
from tests.hidden import confounded, latent

TABLES = confounded(8, 50, 3)
HARD = {
    "few samples": lambda: latent(confounded(30, 3), 0.05, 0.02, 2.0),
    "scales": lambda: latent([t * np.geomspace(0.01, 100, 8) for t in TABLES], standardize=False),
    "weights": lambda: latent(TABLES, weights=[1e-3, 1, 1e3], coupling="fused"),
    "uncoupled weights": lambda: latent(TABLES, lambda2=0, mu=[1e-4, 0.2, 3], weights=[1e-3, 1, 9]),
    "duplicate": lambda: latent([np.c_[table, table[:, 0]] for table in TABLES]),
    "tiny mu": lambda: latent(TABLES, mu=1e-4),
    "no lasso": lambda: latent(TABLES, 0, 0.1, coupling="fused", fuse_diagonal=True),
    "no edges": lambda: latent(TABLES, np.inf, np.inf),
    "one variable": lambda: latent([table[:, :1] for table in TABLES]),
    "cooperative": lambda: replace(latent(TABLES), coupling=jg.penalties.Cooperative(0.1)),
    "no penalty": lambda: replace(latent(TABLES), sparsity=None, coupling=None),
}


@pytest.mark.parametrize("name", HARD)
def test_hard_inputs_are_certified(name):
    solution = jg.fast.solve(HARD[name]())
    assert jg.certify(solution.problem, solution.coef, low_rank=solution.low_rank).optimal


def test_zeros_ties_and_ranks_are_exact():
    problem = latent(TABLES, 0.05, 0.08, 0.4, coupling="fused")
    fast, truth = jg.fast.solve(problem), jg.reference.solve(problem)
    assert_array_equal(fast.coef == 0, truth.coef == 0)
    ties = (fast.coef[1:] == fast.coef[:-1]) & (fast.coef[1:] != 0)
    assert ties.any()
    assert_array_equal(ties, (truth.coef[1:] == truth.coef[:-1]) & (truth.coef[1:] != 0))
    assert_array_equal(np.linalg.matrix_rank(fast.low_rank), truth.ranks)
    assert 0 < truth.ranks.max() < 4
    assert_array_equal(fast.low_rank, fast.low_rank.mT)


@pytest.mark.parametrize("mu", [5.0, np.inf])
def test_a_large_mu_gives_the_plain_answer(mu):
    problem = latent(TABLES, mu=mu)
    plain = jg.fast.solve(jg.problems.group_glasso(problem.data, 0.08, 0.04), 1e-9)
    solution = jg.fast.solve(problem, 1e-9)
    assert not solution.low_rank.any()
    assert_allclose(solution.coef, plain.coef, atol=1e-7)


@pytest.mark.parametrize("solve", [jg.fast.solve, jg.reference.solve])
def test_a_cheap_low_rank_part_can_leave_an_indefinite_problem_unbounded(solve):
    data = jg.Dataset.from_covariances([[[1, 1.2], [1.2, 1]]], 10)
    solution = solve(jg.problems.latent(data, 0.5, 0, 0.3))
    assert_allclose(np.linalg.inv(solution.precision()[0]), [[1, 0.9], [0.9, 1]], atol=1e-5)
    with pytest.raises(jg.UnboundedProblemError, match=r"indefinite.*lambda1 or mu"):
        solve(jg.problems.latent(data, 0.5, 0, 0.1))


def test_followed_eigenvectors_give_the_direct_answer(monkeypatch):
    problem, calls = latent(confounded(60, 200, 2, 2), 0.12, 0.04, 1.5), []
    monkeypatch.setattr(profile, "direct", lambda *a: calls.append(1) or spectrum.direct(*a))
    followed = jg.fast.solve(problem, 1e-9)
    assert len(calls) < followed.n_iter / 2
    monkeypatch.setattr(profile, "follow", lambda *_: None)
    assert_allclose(jg.fast.solve(problem, 1e-9).low_rank, followed.low_rank, atol=1e-7)
    assert followed.ranks.tolist() == [2, 2]


def test_a_basis_that_misses_a_direction_is_given_up(monkeypatch):
    blind = spectrum.Spectrum(np.zeros(0), np.zeros((8, 0)))
    monkeypatch.setattr(profile, "follow", lambda *_: blind)
    solution = jg.fast.solve(latent(mu=0.5))
    assert solution.converged
    assert solution.ranks.any()


def test_max_iter_history_and_warm_start():
    with pytest.warns(jg.ConvergenceWarning):
        early = jg.fast.solve(latent(), max_iter=2)
    assert (early.n_iter, early.converged) == (2, False)
    solution = jg.fast.solve(latent(), history=True)
    assert len(solution.history) == solution.n_iter
    assert solution.history["objective"].iloc[-1] == solution.certificate.objective
    assert jg.fast.solve(latent(), warm_start=solution).n_iter < solution.n_iter / 3
    assert jg.fast.solve(latent(), warm_start=-solution.coef).converged


def test_a_path_starts_where_the_first_edge_is_about_to_enter():
    path = jg.fast.path(latent(), n_lambdas=3, min_ratio=0.99**2)
    assert [len(solution.edges()) > 0 for solution in path] == [False, True, True]
    for solution in path:
        assert jg.certify(solution.problem, solution.coef, low_rank=solution.low_rank).optimal
    with pytest.raises(jg.InputError, match="give lambda1"):
        jg.fast.path(latent(penalize_diagonal=True))


@pytest.mark.parametrize("p", [10, 150])
def test_the_curvature_is_the_hessian_on_its_edges_densely_or_sparsely(p):
    rng, every = np.random.default_rng(0), np.arange(p)
    rows, columns = np.r_[every, every[:-3]], np.r_[every, every[3:]]
    inverses = np.array([np.cov(t.T) for t in confounded(p, 2 * p)]) * [[[1e-30]], [[1e30]]]
    move, dense = rng.normal(size=(2, len(rows))), np.zeros((2, p, p))
    dense[:, rows, columns] = dense[:, columns, rows] = move
    hessian = curvature.Curvature(np.triu(inverses), rows, columns)
    assert (hessian.moves is None) == (p == 10)
    expected = (inverses @ dense @ inverses)[:, rows, columns]
    sizes = np.abs(expected).max(axis=1, keepdims=True)
    assert_allclose(hessian.times(move) / sizes, expected / sizes, atol=1e-5)
