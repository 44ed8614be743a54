"""The points that a proximal map's result is held against."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jointgraph.certificate.couplings import prox
from jointgraph.certificate.couplings.inputs import Inputs
from jointgraph.penalties import Group
from tests.verify.penalty.couplings import steered

PULL = np.array([1, 2, 4, 1, -1, 3]) / 4
Z = np.array([2.0, 2, 2, -2, 0, 1])


def moves(z, pivot, m=1, **draws):
    """From z, at which a lasso of 1 leaves 4 PULL to the coupling; both ways, as (2, n, K, m)."""
    pull = PULL[: len(z)]
    v = z + 4 * pull + np.sign(np.where(z == 0, pull, z))
    v, z = np.tile(v[:, None], m), np.tile(z[:, None], m)
    inputs = Inputs(v, np.ones(v.shape), np.ones(m), np.ones(m))
    found = prox._moves(inputs, z, steered(integers=np.full(m, pivot), **draws))
    steps = found - z[:, None] / (abs(z).max() or 1)
    return np.array(np.split(steps.swapaxes(0, 1), 2))


def test_the_moves_slide_a_tie_break_it_in_each_way_or_follow_the_pull():
    forth, back = moves(Z, 1, uniform=np.zeros((12, 1)))[..., 0]
    expected = {
        "the pivot": [0, 1, 0, 0, 0, 0],
        "its tie": [1, 1, 1, 0, 0, 0],
        "the tie up to it": [1, 1, 0, 0, 0, 0],
        "the tie from it on": [0, 1, 1, 0, 0, 0],
        "those that pull as much or more": [0, 1, 1, 0, 0, 0],
        "those that pull as much or less": [1, 1, 0, 0, 0, 0],
        "its magnitude": [1, 1, 1, -1, 0, 0],
        "its level set": [1, 1, 1, 0, 0, 0],
        "the upward pull": PULL.clip(min=0),
        "the downward pull": PULL.clip(max=0),
        "the pull": PULL,
        "its contrasts": PULL - PULL.mean(),
    }
    assert_allclose(forth, list(expected.values()), atol=1e-15)
    assert_allclose(back, -forth, atol=1e-15)


def test_at_zero_the_moves_are_whole_directions_with_the_signs_of_the_pull():
    forth = moves(0 * Z, 1)[0, ..., 0]
    assert_allclose(forth[[1, 6, 10]], [np.ones(6), np.sign(PULL), PULL])


def test_entries_are_tied_if_they_are_less_than_a_billionth_apart():
    forth = moves(np.array([1, 1e-9, 0, 0.9e-9]), 2)[0, ..., 0]
    assert (forth[[1, 6]] != 0).tolist() == [[False, False, True, True]] * 2


def test_each_move_has_a_length_of_its_own_within_three_decades():
    decades = np.log10(moves(Z, 1, 500)[0, :8, 1])
    assert_allclose([decades.min(), decades.max()], [-3, 0], atol=0.01)
    assert np.ptp(decades, axis=0).min() > 0.1


def one_edge(v, lasso=(0, 0), strength=0):
    columns = (np.array(part, dtype=float)[:, None] for part in (v, lasso))
    return Inputs(*columns, np.array([strength], dtype=float), np.ones(1))


def test_the_best_rival_leaves_a_forced_zero_alone():
    inputs = one_edge((4, 4), (np.inf, 0), 3)
    found = prox._best_of_pool(Group(1), inputs, np.zeros((2, 1)), np.random.default_rng(0))
    assert found.ravel().tolist() == [0, 1]


def test_no_point_is_called_better_than_the_right_one():
    z = np.array([3.0, 4])
    assert prox._better(Group(1), one_edge(z), 0, z, np.array([1.0, 0])) is None


@pytest.mark.parametrize("step", [1, 2**-0.5, 2**-20])
def test_a_better_point_is_sought_on_the_way_from_the_result_to_its_rival(step):
    z, rival = np.array([2.0, 0]), np.array([0.0, 1])
    best = z + step * (2 * rival - z)
    assert_allclose(prox._better(Group(1), one_edge(best), 0, z, rival), best, rtol=1e-12)
