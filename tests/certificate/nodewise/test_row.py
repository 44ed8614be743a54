"""The steps of one row's closer look, on a loss whose Hessian and noise are given."""

from dataclasses import dataclass
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jointgraph as jg
from jointgraph.certificate import duality
from jointgraph.certificate.judgement import Bound
from jointgraph.certificate.nodewise import tightening
from jointgraph.certificate.steps import Step, proximal_step
from jointgraph.losses import Neighborhood
from jointgraph.penalties import ElasticNet, Fused, Group, Lasso

CURVED = [[[4, 1], [1, 2]], [[0.3, -0.1], [-0.1, 0.5]]]


@dataclass
class Given(tightening.RowLoss):
    """Its `hessians` are too large by the factor `overstated`, and its misfit rounds by `floor`."""

    matrices: np.ndarray
    errors: float = 0.0
    overstated: float = 1.0
    floor: float = 0.0

    def hessians(self, edges):
        return list(self.overstated * self.matrices[:, edges[:, None], edges])

    def bend(self, move):
        return np.einsum("kij,kj->ki", self.matrices, move)

    def noise(self, move):
        return np.full(move.shape, self.errors)

    def misfit(self, move, share):
        return (move * self.bend(move)).sum(axis=1) / 2, np.full(len(move), self.floor)


def problem_of(K, p, sparsity=None, coupling=None):
    data = jg.Dataset.from_covariances([np.eye(p)] * K, 9)
    return jg.Problem(data, Neighborhood(), sparsity, coupling)


def row_of(matrices, x, gradient, *penalties, scale=1.0, is_scalable=True, **options):
    """The last row of a problem with these `penalties`."""
    matrices = np.array(matrices, dtype=float)
    (K, m, _), diagonal = matrices.shape, matrices.diagonal(0, 1, 2)
    x, gradient = np.zeros((K, m)) + x, np.zeros((K, m)) + gradient
    loss = Given(x, gradient, diagonal, np.ones(K) * scale, is_scalable, matrices, **options)
    penalty = problem_of(K, m + 1, *penalties).penalty_on(np.full(m, m), np.arange(m))
    return tightening._Row(loss, penalty)


def step_of(row):
    return proximal_step(row.penalty, row.x, row.loss.gradient, row.length)


def cancel(row, error=0.0):
    zeros = np.zeros(row.x.shape)
    return row._cancel(zeros, zeros, error, zeros == 0, zeros[0] != 0)


def bound_at(*ratios):
    return Bound(*np.array([ratios, ratios, np.zeros(np.shape(ratios))], dtype=float))


@pytest.fixture(autouse=True)
def _as_in_certify():
    with np.errstate(invalid="ignore"):
        yield


def test_a_step_is_one_over_the_curvature_however_slight():
    assert_allclose(row_of([np.diag([1e-12, 4])], 0, 0).length, [[1e12, 0.25]])


def test_a_ridge_adds_its_rounding_at_the_answer_and_the_move():
    row = row_of([[[1]]], -3, 0, ElasticNet(0, 0.5), errors=2e-15)
    assert_allclose(row._noise(np.array([[4.0]])), 1e-15 * (2 + 3 + 4))


def test_what_two_newton_steps_leave_of_the_gradient_counts_as_noise():
    gradient = np.array([[1, -2], [0.4, 3]])
    found = cancel(row_of(CURVED, 1, gradient, errors=0.1, overstated=2), error=0.02)
    # Each step goes half of the way.
    inverse, noise = np.linalg.inv(CURVED), 0.1 + 0.02 + abs(gradient) / 4
    assert_allclose(found.move, -0.75 * np.einsum("kij,kj->ki", inverse, gradient))
    squares = (inverse.diagonal(0, 1, 2) / 2 * noise**2).sum(axis=1)
    assert_allclose([*found.reach**2, found.whole_reach**2], [*squares, squares.sum()])
    assert not found.doubt.any()


@pytest.mark.parametrize("deviation", [1e-3, 1e3])
def test_a_flat_direction_needs_a_gradient_that_is_known_to_eleven_digits(deviation):
    inside, outside = (
        cancel(row_of(np.full((1, 2, 2), deviation**2), [2, -3], 0, scale=9, errors=noise))
        for noise in np.array([0.9e-11, 1.1e-11]) * deviation * 3
    )
    assert outside is None
    assert_allclose(inside.doubt, 1e-15 * (5 * deviation) ** 2)


def test_rounding_and_reach_lengthen_each_conditions_distance():
    row = row_of([[[2]], [[2]]], 0, 0, floor=7, scale=[1, 100])
    found = tightening._Correction(np.array([[3.0], [0]]), np.array([8**0.5, 0]), 0.0)
    bound = row._bound(found, 0.5, duality.Slack(np.zeros(1), *np.full((2, 2, 1), 0.25)))
    # The first condition's misfit is 9, and half of its reach adds 1 to the root.
    assert_allclose(bound.ratio, (np.sqrt(9 + 7) + 1) ** 2 + 0.25)
    assert_allclose(bound.blur, (np.sqrt(7) + 1) ** 2 + 0.25)


def test_the_reach_of_a_free_edge_is_noise_in_the_others(monkeypatch):
    monkeypatch.setattr(duality, "widened", spy := Mock(wraps=duality.widened))
    row = row_of([[[4, 1], [1, 9]]], 0, 0, Lasso(np.tile([0, 5, 0], (3, 1))), errors=0.1)
    row._at_scaled_scores(np.zeros((1, 2)))
    assert_allclose(spy.call_args.args[1], [[0, 0.1 + 3 * 0.1 / 2]])


def test_the_level_of_a_free_tie_costs_no_rounding():
    low, high = (
        row_of([[[1]], [[2]]], level, [[0.1], [-0.1]], None, Fused(1), errors=1e-3)
        for level in (0, 1e6)
    )
    zeros = np.zeros((2, 1))
    assert_allclose(high._at_scaled_scores(zeros), low._at_scaled_scores(zeros))


@pytest.mark.parametrize(
    ("score", "noise", "is_roundings"),
    [(1, 0.25, True), (1.5, 0.5, True), (1.5, 0.4, False), (1, 0.001, False)],
)
def test_a_share_is_put_down_to_rounding_if_the_scores_may_be_feasible(score, noise, is_roundings):
    row = row_of([[[1]]], 9, score, Lasso(1), errors=noise)
    found = row._at_scaled_scores(np.zeros((1, 1)))
    assert (found.blur == found.ratio).item() == is_roundings


@pytest.mark.parametrize("kind", [Lasso, Group])
def test_an_edge_that_infinity_holds_at_zero_takes_no_part_in_the_newton_step(kind):
    held = kind(np.tile([0, np.inf, 0], (3, 1)))
    row = row_of(CURVED[:1], 0, [3, 5], *([held] if kind is Lasso else [None, held]))
    assert_allclose(row._at_subgradient(step_of(row)).gap, 3**2 / (2 * 4))


@pytest.mark.parametrize(
    ("is_scalable", "limit", "margin"), [(True, 1e-6, 0), (False, 1e-6, 1e-8), (False, 0.1, 1e-7)]
)
def test_scores_that_cannot_be_scaled_are_aimed_a_hundredth_of_the_limit_inside(
    is_scalable, limit, margin
):
    row = row_of([[[2]]], 1, -3, Lasso(1), is_scalable=is_scalable)
    row._at_scaled_scores = row._at_subgradient = spy = Mock(return_value=bound_at([9]))
    row.tighten(bound_at([9]), limit)
    move = spy.call_args_list[-2].args[0]
    assert_allclose(1 + row._gradient(move), margin, atol=1e-14)


@pytest.mark.parametrize(
    ("largest", "ratio", "calls"), [(2, 1, [1, 0]), (2, 2, [5, 5]), (1, 2, [5, 0])]
)
def test_the_search_ends_at_the_limit_and_a_long_row_takes_only_its_scores(
    monkeypatch, largest, ratio, calls
):
    monkeypatch.setattr(tightening, "_LARGEST_ROW", largest)
    row, ways = row_of(CURVED[:1], 1, 1), [Mock(return_value=bound_at([ratio])) for _ in range(2)]
    row._at_scaled_scores, row._at_subgradient = ways
    row.tighten(bound_at([9]), 1.0)
    assert [way.call_count for way in ways] == calls


def test_newtons_move_goes_to_zero_on_an_empty_face_and_nowhere_on_too_large_a_one(monkeypatch):
    row, zeros = row_of(CURVED[:1], [1, 2], [4, 1]), np.zeros((1, 2))
    empty, full = Step(zeros, zeros, zeros), Step(row.x, zeros, zeros)
    monkeypatch.setattr(tightening, "_LARGEST_FACE", 2)
    assert_allclose(row._newton_move(full, 1.0), [[-1, 0]], atol=1e-14)
    monkeypatch.setattr(tightening, "_LARGEST_FACE", 1)
    assert row._newton_move(full, 1.0) is None
    assert row._newton_move(empty, 1.0).tolist() == [[-1, -2]]


@pytest.mark.parametrize(
    ("coupling", "after", "expected"),
    [
        (None, 0, [(2, [1]), (0, [0])]),
        (Group(1), 0, [(2, [0, 1]), (0, [0, 1])]),
        (None, 1, [(2, [1])]),
    ],
)
def test_rows_above_the_limit_are_taken_widest_first_until_one_refutes_the_answer(
    monkeypatch, coupling, after, expected
):
    monkeypatch.setattr(tightening, "_Row", rows := Mock())
    rows.return_value.tighten = lambda best, _: best._replace(ratio=after * best.ratio)
    bound, loss_of = bound_at([2, 1, 1], [1, 1, 3]), Mock()
    tightening.tighten_rows(problem_of(2, 3, None, coupling), bound, np.arange(3), 1.0, loss_of)
    assert [(c.args[0], c.args[2].tolist()) for c in loss_of.call_args_list] == expected


def test_rows_that_are_equally_wide_are_taken_in_their_order_on_any_processor(monkeypatch):
    monkeypatch.setattr(tightening, "_Row", rows := Mock())
    rows.return_value.tighten = lambda best, _: best._replace(ratio=0 * best.ratio)
    bound, loss_of = bound_at([3, 2] * 20), Mock()
    tightening.tighten_rows(problem_of(1, 40), bound, np.arange(40), 1.0, loss_of)
    assert [c.args[0] for c in loss_of.call_args_list] == [*range(0, 40, 2), *range(1, 40, 2)]
