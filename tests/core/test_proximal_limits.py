"""The proximal maps at exact zeros and ties, and at magnitudes far from 1."""

from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jointgraph.core.penalties import proximal

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("unit", [2.0**-100, 2.0**100])
def test_fusing_all_pairs_does_not_depend_on_the_unit(unit):
    rng = np.random.default_rng(0)
    step = 10 ** rng.uniform(0, 3, (7, 100))
    v = 3 * rng.normal(size=step.shape) * step**0.9
    found = proximal.fuse_all_pairs(unit * v, unit * step)
    assert_array_equal(found / unit, proximal.fuse_all_pairs(v, step))


def test_entries_that_fuse_at_zero_have_settled():
    found = proximal.fuse_all_pairs(np.array([[1.0], [-2]]), np.array([[4.0], [8]]))
    assert found.tolist() == [[0], [0]]


def test_an_order_is_given_up_after_one_pass_for_each_ordered_pair_and_one_more(monkeypatch):
    monkeypatch.setattr(proximal, "_order_of_pulls", turn := Mock(return_value=np.c_[[2, 1, 0]]))
    assert np.isnan(proximal.fuse_all_pairs(np.c_[[0.0, 50, 99]], np.c_[[1.0, 2, 3]])).all()
    assert turn.call_count == 3**2 + 1


@pytest.mark.parametrize("level", [0, 1e-30, 1e30])
def test_entries_within_rounding_of_each_other_are_sorted_as_one_tie(level):
    fitted = level * np.c_[[1, 1 + 1e-15]]
    ranked = fitted + (level or 1) * np.c_[[1, -1]]
    order = proximal._order_of_pulls(ranked, np.ones((2, 1)), np.zeros(1), fitted)
    assert order.ravel().tolist() == [1, 0]


def test_the_heaviest_entry_of_a_tie_pulls_against_the_others_whatever_its_rounding():
    fitted, mass = np.c_[[0.0, 1, 1, 1]], np.c_[[1, 1e-20, 1, 1e-20]]
    # The last digit of the heavy entry would put it last.
    ranked = np.c_[[0, 2, 1 + 2**-52, 3]]
    order = proximal._order_of_pulls(ranked, mass, np.zeros(1), fitted)
    assert order.ravel().tolist() == [0, 2, 1, 3]


def test_an_entry_without_a_step_or_a_threshold_stays_exactly_where_it_is():
    v = np.c_[[0.1, 0.0, 3.3]]
    assert_array_equal(proximal.shrink_power(v, 0 * v, 1.5), v)
    assert_array_equal(proximal.shrink_norm(v, 0 * v), v)
    assert_array_equal(proximal.shrink_norm(v[::2], 0 * v[::2]), v[::2])


def test_a_bridge_beside_a_group_is_exactly_zero_up_to_the_groups_strength():
    v = np.array([[2.0, 2], [0, 0]])
    found = proximal.shrink_power_and_norm(v, np.ones((2, 2)), 2, np.array([2.0, 0]))
    assert_allclose(found, [[0, 2 / 3], [0, 0]])


def test_a_bridge_beside_a_group_finds_each_columns_root_however_small():
    v, threshold = np.array([[2.0, 2, 2e100]]), np.array([[1, 1e60, 1]])
    found = proximal.shrink_power_and_norm(v, threshold, 2, v[0] / 2)
    assert_allclose(found, v / 2 / (1 + 2 * threshold))
