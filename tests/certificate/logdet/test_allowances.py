"""The log-determinant gap's allowances for rounding, against their formulas on dense arrays."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jointgraph as jg
from jointgraph.certificate import duality
from jointgraph.certificate.logdet import dual, residual
from jointgraph.losses import LogDet
from jointgraph.penalties import ElasticNet, Lasso
from tests.certificate.textbook import Textbook, uneven_data

WEIGHTS, UPPER = np.array([0.4, 2.5, 1.7]), np.triu_indices(3)


def answer(sparsity):
    """A dense answer near the optimum of a weak penalty."""
    problem = jg.Problem(uneven_data(3), LogDet(), sparsity, None, WEIGHTS)
    inverse = np.linalg.inv(problem.covariances)
    coef = 0.99 * (inverse + inverse.mT) / 2
    return problem, jg.SparseCoef.from_dense(coef), Textbook(problem, coef)


def dual_of(monkeypatch, problem, coef):
    monkeypatch.setattr(dual.Dual, "bound", lambda found, *_: found)
    return residual.measure(problem, coef, 1e-6, True, 1).bound


def conditioning(book):
    """Bounds, in standardised units, on the norm of T and on the trace of its inverse."""
    excess = (np.linalg.inv(book.x) / book.unit).diagonal(0, 1, 2) - 1
    return (abs(book.x) * book.unit).sum(axis=2).max(axis=1), (1 + abs(excess)).sum(axis=1)


def misfit(distance):
    return distance**2 / (2 * (1 - distance))


@pytest.mark.parametrize("ridge", [0, 1e3])
def test_the_residuals_noise_is_that_of_the_inverse_and_of_a_ridge(monkeypatch, ridge):
    problem, coef, book = answer(ElasticNet(0.01, ridge))
    norm, trace = conditioning(book)
    smooth = 2 * book.ridge * abs(book.x) * book.length * book.unit
    expected = 1e-15 * ((norm * trace).max() + smooth.max())
    assert_allclose(dual_of(monkeypatch, problem, coef).noise, expected)


def test_the_quick_bound_lengthens_the_mismatch_by_the_noise(monkeypatch, coarse):
    problem, coef, book = answer(ElasticNet(0.01, 0.2))
    norm, trace = conditioning(book)
    start = abs(book.x - book.length * book.gradient)
    errors = coarse * book.off * (start / book.length + 2 * book.ridge * abs(book.x))

    def length(matrices):
        return norm * np.linalg.norm(matrices / book.w / book.unit, axis=(1, 2))

    reach, found = length(errors) + coarse * norm * trace, dual_of(monkeypatch, problem, coef)
    slack = duality.slack_of_step(found.state.penalty, found.state.x, found.state.step)
    distance, bound = found._near()
    assert_allclose(distance, (length(book.gradient + book.u) + reach).max())
    # Only the edges above the diagonal are listed, and the diagonal has no slack.
    expected = misfit(reach) + 2 * slack.rounding.sum(axis=1) / WEIGHTS
    assert_allclose(3 * (bound.blur[:, 0] - coarse), expected)


def test_a_dual_matrix_is_judged_at_the_worse_end_of_each_eigenvalues_reach(coarse):
    problem, coef, book = answer(ElasticNet(0.01, 0.2))
    block, W = dual._Block(problem, coef, np.arange(3)), book.S * (1.3 * np.eye(3) + book.off) / 1.3
    block._use(*UPPER)
    found = block._at_matrices(W, np.full((3, 6), 0.02), duality.Slack(*[np.zeros((3, 6))] * 3))
    roots, diagonal = np.linalg.cholesky(book.x), book.x.diagonal(0, 1, 2)
    products = np.einsum("ki,kij->kj", W.diagonal(0, 1, 2) ** 0.5, abs(roots))
    errors = (0.02 + coarse * 2 * book.ridge * abs(book.x)) / book.w
    reach = coarse * (products**2).sum(axis=1)
    reach += np.sqrt(np.einsum("ki,kij,kj->k", diagonal, errors**2, diagonal))
    mu = np.linalg.eigvals(W @ book.x).real
    ends = mu + np.multiply.outer([-1, 1], reach)[..., None]
    assert_allclose(3 * (found.blur[:, 0] - coarse), misfit(reach))
    by_ends = (ends - 1 - np.log(ends)).max(axis=0).sum(axis=1)
    by_distance = misfit(np.linalg.norm(mu - 1, axis=1) + reach)
    assert_allclose(3 * (found.ratio[:, 0] - coarse), np.minimum(by_ends, by_distance))


def gap_at(offset):
    """Of the answer 1 to a problem with one variable, at the dual point ``1 + offset``."""
    problem = jg.Problem(jg.Dataset.from_covariances([[[1]]], 9), LogDet(), Lasso(1))
    block = dual._Block(problem, jg.SparseCoef.from_dense(np.ones((1, 1, 1))), np.arange(1))
    block._use(*np.triu_indices(1))
    zeros = np.zeros((1, 1))
    found = block._at_matrices(np.array([[[1 + offset]]]), zeros, duality.Slack(*[zeros] * 3))
    return found.gap.item()


def test_near_the_inverse_the_distance_stands_for_the_eigenvalues(coarse):
    reach = coarse * 1.002
    assert_allclose(gap_at(0.002) - coarse, misfit(0.002 + reach))


def test_eigenvalues_are_computed_beyond_ten_times_the_near_distance(monkeypatch):
    monkeypatch.setattr(dual, "ROUNDING", 0.0)
    monkeypatch.setattr(dual, "_NEAR", 1 / 64)
    assert_allclose(gap_at(10 / 64), misfit(10 / 64))
    assert_allclose(gap_at(10.5 / 64), 10.5 / 64 - np.log1p(10.5 / 64))


@pytest.mark.filterwarnings("error")
def test_a_singular_dual_point_or_a_distance_of_nine_tenths_proves_nothing(monkeypatch):
    monkeypatch.setattr(dual, "ROUNDING", 0.0)
    assert gap_at(-1.0) == dual._misfit(np.array([0.9])).item() == np.inf
