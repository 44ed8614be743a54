"""The search for a user's uneven step: the lengths that it tries, and when it stops."""

from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jointgraph as jg
from jointgraph.certificate import steps
from jointgraph.losses import Scio
from jointgraph.penalties import Group
from tests.verify.penalty.couplings import variant

# From x = LENGTH, a gradient of one leads to zero: a move of 2 in the metric of the step.
LENGTH = np.array([[1.0], [4]])


def penalty_of(coupling, K=2, m=1):
    problem = jg.Problem(jg.Dataset.from_covariances([np.eye(2)] * K, 9), Scio(), None, coupling)
    return problem.penalty_on(np.zeros(m, dtype=int), np.ones(m, dtype=int))


def at_zero(doubt, length=LENGTH):
    """A stacked step that ends at zero."""
    return np.array([*np.zeros((3, *length.shape)), doubt * np.sqrt(length)])


@pytest.mark.parametrize("size", [1e-15, 1e15])
@pytest.mark.parametrize(
    ("lengths", "is_searched"), [([1], False), ([1, 1 + 1e-13], False), ([1, 1 + 1e-11], True)]
)
def test_only_lengths_that_differ_in_twelve_digits_need_a_search(size, lengths, is_searched):
    length = size * np.array(lengths)[:, None]
    step = steps.proximal_step(
        penalty_of(variant(Group(1)), len(length)), length, 0 * length, length
    )
    assert (step.doubt is not None) == is_searched


@pytest.mark.parametrize(("strength", "noise"), [(0, 0), (1, 1e-15 * 6 / 2)])
def test_a_subgradient_has_the_rounding_of_the_steps_start_unless_it_is_zero(strength, noise):
    x, ones = np.full((2, 1), 4.0), np.ones((2, 1))
    assert_allclose(
        steps.proximal_step(penalty_of(Group(strength)), x, -ones, 2 * ones).noise, noise
    )


def test_a_step_is_open_while_its_doubt_is_above_a_thousandth_of_its_move():
    length = np.tile(4 * LENGTH, 3)
    best = at_zero(np.array([3.9e-3, 4e-3, 4.1e-3]), length)
    assert steps._is_open(length, length, best).tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("ends", "expected"),
    [([3, 21], [3, 21]), ([3, 27], [3, 9, 27]), ([125, 1], [1, 5, 25, 125])],
)
def test_the_lengths_rise_from_the_shortest_to_the_longest_by_less_than_eightfold(
    monkeypatch, ends, expected
):
    length = np.array(ends, dtype=float)[:, None]
    monkeypatch.setattr(steps, "_improve", improve := Mock(return_value=at_zero(0, length)))
    steps._by_even_steps(penalty_of(Group(1)), length, 0 * length, length)
    assert_allclose([call.args[1].item() for call in improve.call_args_list], expected)


def test_lengths_whose_ratio_overflows_are_tried_at_their_ends_only(monkeypatch):
    length = np.array([[1e-200], [1e200]])
    monkeypatch.setattr(steps, "_improve", improve := Mock(return_value=at_zero(0, length)))
    with np.errstate(over="ignore"):
        steps._by_even_steps(penalty_of(Group(1)), length, 0 * length, length)
    assert improve.call_count == 2


@pytest.mark.parametrize(
    "doubts", [[1e-3], [1, 1e-3], [1, 0.9], [1, 0.89, 0.79, 0.78], 0.5 ** np.arange(-6, 6)]
)
def test_passes_go_on_while_the_step_is_open_and_its_doubt_falls_by_a_tenth(monkeypatch, doubts):
    results = [at_zero(doubt) for doubt in np.repeat(doubts, 2)]
    monkeypatch.setattr(steps, "_improve", improve := Mock(side_effect=results))
    steps._by_even_steps(penalty_of(Group(1)), LENGTH, np.ones((2, 1)), LENGTH)
    assert improve.call_count == len(results)


@pytest.mark.parametrize(
    "doubts",
    [
        [1, 1, 1],
        [0.9, 0.9, 0.9],
        [0.89, 0.89, 0.89, 0.89],
        [1, 1, 0.5, 0.7, 0.6, 0.8],
        [1e-3, 1e-4, 1e-5, 1e-6],
    ],
)
def test_a_length_is_left_after_three_steps_without_such_a_gain_and_the_best_is_kept(
    monkeypatch, doubts
):
    zeros = np.zeros((2, 1))
    # Each of these is the exact step but for its noise, which is then the whole doubt.
    results = [steps.Step(zeros, zeros, np.array([[doubt / 2], [0]])) for doubt in doubts]
    monkeypatch.setattr(steps, "_project", project := Mock(side_effect=results))
    best = steps._improve(penalty_of(Group(1)), np.ones(1), LENGTH, zeros + 1, LENGTH, at_zero(1))
    assert project.call_count == len(doubts)
    assert_allclose(best[-1], min(doubts) * np.sqrt(LENGTH))
    assert best[2].any() == (min(doubts) < 1)


def test_lengths_that_differ_by_exactly_that_share_are_even():
    apart = 4504 * 2.0**-52
    length = np.array([[apart / 1e-12 - apart], [apart / 1e-12]])
    assert length[1] - length[0] == 1e-12 * length[1]
    assert steps.proximal_step(penalty_of(variant(Group(1))), length, length, length).doubt is None
