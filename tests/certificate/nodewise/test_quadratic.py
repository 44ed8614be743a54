"""The quadratic rows' allowances for rounding, and the order in which their bounds are tried."""

from fractions import Fraction
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jointgraph as jg
from jointgraph.certificate import duality
from jointgraph.certificate.candidate import RejectedError
from jointgraph.certificate.judgement import Bound
from jointgraph.certificate.nodewise import quadratic, tiles
from jointgraph.losses import Cholesky, Neighborhood, Scio
from jointgraph.penalties import ElasticNet, Lasso
from tests.certificate.textbook import Textbook, uneven_data

CHOLESKY = Cholesky(np.array([0.7, 30, 6, 9]))
every_loss = pytest.mark.parametrize(
    "loss", [Neighborhood(), CHOLESKY, Scio()], ids=["neighborhood", "cholesky", "scio"]
)


def answer(loss, sparsity, size=0.3):
    """The rows at a dense answer, its textbook, and the sizes (K, p, 1) of a residual's terms."""
    problem = jg.Problem(uneven_data(), loss, sparsity, None, [0.4, 2.5, 1.7])
    coef = size * np.random.default_rng(0).normal(size=problem.shape)
    coef *= loss.is_variable(*np.indices((4, 4)))
    book = Textbook(problem, coef)
    sizes = book.outcome + (abs(coef) * book.column_sd).sum(axis=2, keepdims=True)
    return quadratic._Rows(problem, jg.SparseCoef.from_dense(coef), 1), book, sizes


def dense(rows, values):
    matrices = np.zeros(rows.problem.shape)
    matrices[:, rows.state.rows, rows.state.columns] = values
    return matrices


@every_loss
def test_a_gradients_noise_is_a_rounding_of_each_of_its_terms(loss):
    rows, book, sizes = answer(loss, ElasticNet(0.2, 0.6))
    terms = book.factor * sizes * book.column_sd + 2 * book.ridge * abs(book.x)
    assert_allclose(dense(rows, rows.noise), 1e-15 * terms * book.variable)


@pytest.mark.parametrize("size", [1e-6, 1, 1e6])
def test_that_noise_covers_the_gradients_true_error(size):
    rows, book, _ = answer(Neighborhood(), Lasso(0.2), size)
    exact = np.frompyfunc(Fraction, 1, 1)
    truth = exact(book.w) * ((exact(book.x) - exact(np.eye(4))) @ exact(book.S))
    errors = abs(exact(dense(rows, rows.state.gradient)) - truth).astype(float)[:, book.off]
    assert 0.01 < (errors / dense(rows, rows.noise)[:, book.off]).max() < 1


@pytest.mark.parametrize("loss", [Neighborhood(), CHOLESKY], ids=["neighborhood", "cholesky"])
def test_scaled_residuals_allow_for_the_share_of_the_loss_that_is_lost(coarse, loss):
    rows, book, sizes = answer(loss, Lasso(0.2))
    noise = dense(rows, rows.noise)
    share = book.shares(abs(book.gradient) + noise)
    edges = (coarse * (book.lasso + share * abs(book.gradient)) + share * noise) * abs(book.x)
    expected = coarse * book.factor * ((1 - share) * sizes) ** 2 + edges.sum(2, keepdims=True)
    blur = rows.at_scaled_residuals().blur
    assert_allclose((blur - coarse) * rows.scale, expected[..., 0], atol=1e-12)


@every_loss
def test_a_newton_step_is_lengthened_by_what_the_noise_could_add(coarse, loss):
    rows, book, sizes = answer(loss, Lasso(0.2))
    state, correlations = rows.state, book.S / book.row_sd / book.column_sd
    inverse = np.linalg.inv(correlations - 4 * coarse * np.eye(4))
    mismatch = (book.gradient + book.u) * book.variable / book.column_sd
    distance = np.sqrt((mismatch @ inverse * mismatch).sum(axis=2))
    # The gradient and the step err on the suspects, and the gradient on every other edge too.
    noise = dense(rows, rows.noise + state.step.noise) / book.column_sd
    squares = noise**2 + (coarse * book.factor * sizes) ** 2
    reach = np.sqrt((squares * inverse.diagonal(0, 1, 2)[:, None]).sum(axis=2))
    slack, found = duality.slack_of_step(state.penalty, state.x, state.step), rows.at_subgradient()
    for share, length, part in (
        (found.ratio, distance + reach, slack.own),
        (found.blur, reach, slack.rounding),
    ):
        expected = length**2 / (2 * book.factor[..., 0]) + dense(rows, part).sum(axis=2)
        assert_allclose((share - coarse) * rows.scale, expected)


def test_a_move_adds_its_own_terms_to_a_rows_rounding():
    rows, book, sizes = answer(Neighborhood(), Lasso(0.2))
    row, move = rows.loss_of(3, np.arange(3), np.arange(3)), np.sin(np.arange(9.0)).reshape(3, 3)
    weights, deviations, sizes = book.w[:, 0], book.column_sd[:, 0, :3], sizes[:, 3]
    moved = (abs(move) * deviations).sum(axis=1, keepdims=True)
    assert_allclose(row.noise(move), 1e-15 * weights * (sizes + moved) * deviations)
    expected = 1e-15 * weights * (0.3 * sizes + 0.7 * moved) ** 2
    assert_allclose(row.misfit(move, 0.7)[1], expected[:, 0])


@pytest.mark.parametrize("coupled", [False, True])
def test_a_rows_bound_adds_the_rounding_of_the_loss_to_that_of_its_edges(coupled):
    slack = duality.Slack(np.array([5.0, 7]), np.array([[5.0, 7]]), np.array([[0.1, 0.2]]))
    misfit, rounding, scale = np.array([[[100.0]], [[1]], [[10]]])
    penalty, rows = Mock(is_coupled=coupled), np.zeros(2, dtype=int)
    found = tiles.row_bound(penalty, rows, misfit, rounding, np.zeros((1, 2)), slack, scale)
    assert_allclose(np.ravel(found), [113, 11.3, 0.13])


def test_an_edge_that_is_free_in_one_condition_is_a_suspect_in_its_own_row():
    lasso, zeros = np.ones((3, 2, 2)), np.zeros((3, 2, 2))
    lasso[2, 0, 1] = 0
    problem, coef = (
        jg.Problem(uneven_data(2), Scio(), Lasso(lasso)),
        jg.SparseCoef.from_dense(zeros),
    )
    for j, expected in enumerate([[0, 1], [1]]):
        found = tiles.suspects(problem, coef, slice(j, j + 1), np.ones((3, 1, 1)), zeros[:, :1])
        assert found[1].tolist() == expected


@pytest.mark.parametrize(
    ("p", "n_wide", "expected"),
    [
        (64, 0, ["at_subgradient"]),
        (64, 1, ["at_subgradient", "at_scaled_residuals", "tighten_rows"]),
        (128, 0, ["at_scaled_residuals"]),
        (128, 2, ["at_scaled_residuals", "tighten_rows"]),
        (128, 3, ["at_scaled_residuals", "at_subgradient", "tighten_rows"]),
    ],
)
def test_many_rows_are_factorised_only_if_more_than_one_in_64_is_too_wide(
    monkeypatch, p, n_wide, expected
):
    # The other rows are exactly at the limit, which is enough.
    bound = Bound(*np.tile(1.0 + (np.arange(p) < n_wide), (3, 1, 1)))
    rows = Mock(is_regression=True, is_wide=False, problem=Mock(shape=(1, p, p)))
    rows.at_subgradient.return_value = rows.at_scaled_residuals.return_value = bound
    monkeypatch.setattr(quadratic, "tighten_rows", rows.tighten_rows)
    quadratic._bound(rows, 1.0, True)
    assert [name for name, *_ in rows.method_calls] == expected


def test_both_of_two_tiles_count(monkeypatch):
    monkeypatch.setattr(quadratic, "row_tiles", lambda *_: [slice(0, 1), slice(1, 4)])
    rows, book, _ = answer(Neighborhood(), Lasso(0.2))
    assert_allclose(rows.objective, book.objective)


def test_a_zero_noise_variance_is_placed_within_its_tile():
    problem = jg.Problem(uneven_data(4, [9]), Cholesky())
    with pytest.raises(RejectedError) as caught:
        quadratic._noise(problem, slice(2, 4), np.array([[1.0, 0.0]]))
    assert caught.value.where.index == (0, 3, 3)
