"""The latent certificate's allowances for rounding, against their formulas on dense arrays."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jointgraph as jg
from jointgraph.certificate import duality
from jointgraph.certificate.latent import candidate, conditions, dual
from tests.certificate.textbook import uneven_data

WEIGHTS, MU = np.array([0.4, 2.5, 1.7]), np.array([0.3, 0.5, 0.8])
PROBLEM = jg.problems.latent(uneven_data(3), 0.01, 0, MU, weights=WEIGHTS)
PRECISION = 0.95 * np.linalg.inv(PROBLEM.covariances)
PRECISION = (PRECISION + PRECISION.mT) / 2
LOW_RANK = np.multiply.outer([0.01, 0.02, 0.03], np.outer([1, -2, 3], [1, -2, 3]) + np.eye(3))
U = np.multiply.outer([0.02, -0.03, 0.05], [[0, 1, -2], [1, 0, 3], [-2, 3, 0]])
NOISE = np.multiply.outer([0.003, 0.002, 0.001], [[1, 2, 3], [2, 4, 5], [3, 5, 6]])
# Its eigenvalues are -4, 2 and 4, and its Frobenius norm is 6.
INDEFINITE = np.array([[-1.0, 3, 0], [3, -1, 0], [0, 0, 4]])


@pytest.fixture
def measured(monkeypatch):
    """Its `bound` is the `Dual` itself."""
    monkeypatch.setattr(dual.Dual, "bound", lambda found, _: found)
    coef = jg.SparseCoef.from_dense(PRECISION + LOW_RANK)
    return conditions.measure(PROBLEM, coef, LOW_RANK, 1e-6, True)


def test_the_residuals_noise_is_that_of_the_standardised_inverse(measured):
    figures = []
    for matrix, deviations in zip(PRECISION, PROBLEM.deviations, strict=True):
        scaled = np.diag(deviations) @ matrix @ np.diag(deviations)
        figures.append(np.linalg.norm(scaled, np.inf) * np.linalg.inv(scaled).trace())
    assert_allclose(measured.noise, 1e-15 * max(figures))


def test_the_complementarity_allows_for_each_of_its_terms(coarse, measured):
    found, rounding = measured.bound._complementarity(U, NOISE)
    prices = MU[:, None, None] * np.eye(3)
    expected = np.einsum("kij,kij->k", NOISE + coarse * (abs(U) + prices), abs(LOW_RANK))
    assert_allclose(rounding, expected)
    assert_allclose(found, np.einsum("kij,kji->k", U + prices, LOW_RANK) + expected)


def test_a_dual_matrix_is_judged_at_the_worse_end_of_each_eigenvalues_reach(coarse, measured):
    found, rounding = measured.bound._misfits(U, NOISE)
    w, diagonal = WEIGHTS[:, None, None], PRECISION.diagonal(0, 1, 2)
    W, roots = PROBLEM.covariances + U / w, np.linalg.cholesky(PRECISION)
    products = np.einsum("ki,kij->kj", W.diagonal(0, 1, 2) ** 0.5, abs(roots))
    reach = coarse * (products**2).sum(axis=1)
    reach += np.sqrt(np.einsum("ki,kij,kj->k", diagonal, (NOISE / w) ** 2, diagonal))
    ends = np.linalg.eigvals(W @ PRECISION).real + np.multiply.outer([-1, 1], reach)[..., None]
    assert_allclose(rounding, reach**2 / 2)
    assert_allclose(found, (ends - 1 - np.log(ends)).max(axis=0).sum(axis=1))


def test_the_blur_sums_the_rounding_of_the_three_terms(measured):
    found = measured.bound
    found._misfits = lambda *_: (np.zeros(3), np.full(3, 2.0))
    found._complementarity = lambda *_: (np.zeros(3), np.full(3, 5.0))
    slack = duality.Slack(np.zeros(6), np.zeros((3, 6)), np.full((3, 6), 7.0))
    blur = found._at(U, NOISE, slack, np.ones(U.shape)).blur[:, 0]
    # The six listed edges stand for nine entries.
    assert_allclose(blur, (2 * WEIGHTS + 5 + 9 * 7) / (3 * WEIGHTS))


def test_the_distance_and_its_reach_stand_for_the_eigenvalues_only_below_a_hundredth():
    assert_allclose(dual._misfit(np.diag([0.003, -0.004]), 0.002), 0.007**2 / (2 * 0.993))
    assert_allclose(dual._misfit(np.array([[0.01]]), 0.0), 0.01 - np.log(1.01))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("offset", [-0.75, -1.25, np.inf, np.nan])
def test_a_dual_matrix_that_may_be_singular_or_is_not_finite_proves_nothing(offset):
    assert dual._misfit(np.array([[0, 0, 0], [0, offset, 0], [0, 0, 0]]), 0.25) == np.inf


def test_an_offset_that_overflows_is_not_decomposed(monkeypatch):
    monkeypatch.delattr(np.linalg, "eigvalsh")
    assert dual._misfit(np.full((3, 3), np.inf), 0.0) == np.inf


@pytest.mark.parametrize(("size", "mu"), [(1, 3.0), (5000, 20.0)])
def test_the_even_room_covers_the_noise_and_the_eigenvalues_error(coarse, size, mu):
    least = -4 - coarse * 3**0.5 * 6 - size * 0.003 * (3 + 5 + 6)
    assert_allclose(dual._even_room(INDEFINITE, size * NOISE[0], mu), [-least / mu - 1] * 3)


def test_the_local_room_covers_them_row_by_row(coarse):
    # Below -3 lies one eigenvalue, by 1, and its vector is (1, -1, 0) / sqrt(2).
    expected = np.array([1, 1, 0]) + 0.003 * np.array([6, 11, 14]) + coarse * 3**0.5 * 6
    assert_allclose(dual._local_room(INDEFINITE, NOISE[0], 3.0), expected / 3)


@pytest.mark.parametrize(("units", "passes"), [(1.9, True), (2.1, False)])
def test_a_low_rank_part_may_be_indefinite_by_the_rounding_of_its_diagonal(coarse, units, passes):
    # Scaled to a unit diagonal, its least eigenvalue is -units * coarse, and p is 2.
    matrix = np.outer([3, 50], [3, 50]) * (1 + units * coarse * (1 - np.eye(2)))
    assert candidate._is_semidefinite(matrix) == passes
