"""One regression's allowances for rounding, and when its gap gets a closer look."""

from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jointgraph as jg
from jointgraph.certificate import regression
from jointgraph.certificate.judgement import Bound
from jointgraph.certificate.scores import Fit
from tests.models import samples

TABLE = samples(4, (30,))[0] * [2, 3, 0.3, 5] + 1
X, Y, COEF = TABLE[:, :3], TABLE[:, 3], np.array([0.3, -0.2, 9.0])
CENTRED, ZEROS = X - X.mean(axis=0), np.zeros(3)


def dual_of(lambda1, fusion=0.0, columns=X):
    problem = jg.regression.sparse_fused_ridge(columns, Y, [0, 0, 1], lambda1, fusion, fuse="chain")
    eta = problem.centered @ COEF + Y.mean()
    return regression._Dual(problem, Fit([(problem.family, slice(None))], Y[None], eta[None]), COEF)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_residuals_noise_is_the_rounding_of_eta_passed_through_the_curvature(family):
    y, eta = abs(Y).round(), CENTRED @ COEF / 9 - 1
    problem = jg.regression.sparse_group_lasso(X, y, [0, 0, 1], 0.1, 0.1, family)
    fit = Fit([(problem.family, slice(None))], y[None], eta[None])
    size = abs(COEF / 9) @ np.sqrt((X**2).mean(axis=0)) + abs(eta).mean()
    factor = 1 / y.std() if family == "gaussian" else np.exp(eta).mean()
    found = regression._measure(problem, fit, COEF / 9, 0.0, 1e-6)
    assert_allclose(found.noise, 1e-15 * (1 + size * factor))


def test_a_fused_ridge_adds_the_rounding_of_its_pulls():
    dual, move = dual_of(0.5, 7.0), np.array([-1.0, 2, 3])
    assert_allclose(dual._noise(move) - dual.loss.noise(move), 4e-15 * 7 * np.array([1.3, 2.2, 0]))


def test_what_two_newton_steps_leave_of_the_gradient_counts_as_noise(coarse):
    dual, hessian, u = dual_of(0), CENTRED.T @ CENTRED / 30, np.array([1.0, 2, -1])
    # With twice the Hessian, each step goes half of the way.
    dual.loss.hessian = lambda _: 2 * hessian
    move, reach = dual.cancel(ZEROS, np.arange(3), u)
    rest = (dual.loss.gradient + u) / 4
    assert_allclose(hessian @ move, -3 * rest)
    noise = dual.loss.noise(move) + abs(rest)
    assert_allclose(reach**2, np.linalg.inv(2 * hessian).diagonal() @ noise**2)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
@pytest.mark.parametrize(("noise", "is_level"), [(0.9e-11, True), (1.1e-11, False)])
def test_a_flat_direction_needs_a_gradient_that_is_known_to_eleven_digits(unit, noise, is_level):
    dual = dual_of(0, columns=unit * X[:, [0, 0, 2]])
    dual.loss.noise = lambda _: noise * dual.problem.scale * dual.scale.item() ** 0.5
    assert np.isfinite(dual.cancel(ZEROS, np.arange(2), ZEROS)[1]) == is_level


@pytest.mark.usefixtures("coarse")
def test_the_scores_are_scaled_to_fit_with_their_noise_and_the_reach_of_a_free_column():
    dual = dual_of([0, 0.01, 0.01])
    move, reach = dual.cancel(ZEROS, np.array([0]), ZEROS)
    dual._at = spy = Mock(wraps=dual._at)
    dual.bound(ZEROS)
    _, share, u, noise, _ = spy.call_args.args
    assert_allclose(noise, (dual.loss.noise(move) + reach * X.std(axis=0)) * [0, 1, 1])
    assert_allclose(share * (abs(u) + noise).max(), 0.01)


def test_the_gap_and_its_blur_allow_for_the_norms_the_noise_and_the_reach(coarse):
    dual, u, noise = dual_of(0.5), np.array([0.1, 0.2, 0.3]), np.array([0.03, 0.02, 0.01])
    dual.loss.misfit = lambda *_: (5.0, 4.0)
    found, norms = dual._at(ZEROS, 0.6, u, noise, 2**0.5), 0.5 * abs(COEF).sum()
    error = coarse * norms + 0.6 * noise @ abs(COEF)
    assert_allclose(
        (found.ratio - coarse) * dual.scale, (3 + 1) ** 2 + norms - 0.6 * u @ COEF + error
    )
    assert_allclose((found.blur - coarse) * dual.scale, (2 + 1) ** 2 + error)


def spurious_answer():
    """An answer that is right but for a tiny coefficient in place of a zero, and its excess."""
    problem = jg.regression.sparse_group_lasso(X, Y, [0, 1, 2], [50, 50, 0.1], 0)
    pull = CENTRED[:, 2] @ Y / 30
    best = np.array([0, 0, (pull - 0.1 * np.sign(pull)) / X[:, 2].var()])
    coef = best + np.array([1e-3, 0, 0])
    objectives = [regression.certify(problem, point).objective for point in (coef, best)]
    return problem, coef, objectives[0] - objectives[1]


def test_a_closer_look_drops_a_spurious_coefficient_and_finds_the_optimum(monkeypatch):
    problem, coef, excess = spurious_answer()
    monkeypatch.setattr(regression, "gap_limit", lambda _: 0.0)
    assert_allclose(regression.certify(problem, coef, tol=1).duality_gap, excess, rtol=1e-9)


@pytest.mark.parametrize(("tol", "share", "looks"), [(1, 0.9, 2), (1, 1, 1), (1e-6, 0.9, 1)])
def test_only_a_plausible_answer_with_too_wide_a_gap_gets_one(monkeypatch, tol, share, looks):
    problem, coef, _ = spurious_answer()
    monkeypatch.setattr(regression, "gap_limit", lambda _: share)
    monkeypatch.setattr(
        regression._Dual, "bound", spy := Mock(return_value=Bound(*np.ones((3, 1, 1))))
    )
    regression.certify(problem, coef, tol=tol)
    assert spy.call_count == looks


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("lambda2", [0, 0.1])
def test_a_gradient_that_overflows_is_an_infinite_residual_and_no_warning(lambda2):
    problem = jg.regression.sparse_group_lasso(
        [[1e9], [-1e9]], [1, 2], [0], 0.1, lambda2, "poisson"
    )
    found = regression.certify(problem, [7e-7], 0.0)
    assert np.isfinite(found.objective)
    assert (found.status, found.kkt_residual) == ("rejected", np.inf)
    assert regression.certify(problem, [np.inf]).status == "rejected"


@pytest.mark.filterwarnings("error")
def test_a_curvature_that_underflows_is_no_warning_either():
    problem = jg.regression.sparse_group_lasso(
        np.c_[[-2, -1, 1, 2]], [0, 1, 1, 0], [0], 0, 0, "poisson"
    )
    assert regression.certify(problem, [1.0], -1e4).status == "rejected"
