"""Plans of elimination, against eliminating on a dense pattern."""

import numpy as np
import pytest

from jointgraph.core import elimination, resources
from jointgraph.core.elimination import is_large, plan_elimination
from tests.routes import PATTERNS


def filled(joined, plan):
    """Each front's border, by joining all later neighbours of its pivots."""
    joined = joined[np.ix_(plan.order, plan.order)]
    for start, stop in zip(plan.starts, plan.starts[1:], strict=False):
        border = stop + np.flatnonzero(joined[start:stop, stop:].any(axis=0))
        joined[np.ix_(border, border)] = True
        yield border.tolist()


@pytest.mark.parametrize("free_zeros", [0, 20, 1200])
@pytest.mark.parametrize("name", PATTERNS)
def test_a_border_is_what_its_front_joins(monkeypatch, name, free_zeros):
    monkeypatch.setattr(elimination, "_FREE_ZEROS", free_zeros)
    joined = PATTERNS[name](81)
    plan = plan_elimination(*np.triu(joined).nonzero(), 81)
    assert plan.order[plan.places].tolist() == list(range(81))
    assert (plan.starts[0], plan.starts[-1]) == (0, 81)
    assert [border.tolist() for border in plan.borders] == list(filled(joined, plan))
    assert plan.sizes.sum() == 81 + sum(map(len, plan.borders))
    assert plan.entries == (plan.sizes**2).sum() + 2 * plan.sizes.max() ** 2


@pytest.mark.parametrize(
    ("name", "widest", "most"),
    [("empty", 55, 20), ("chain", 55, 30), ("star", 55, 25), ("tree", 55, 35), ("grid", 90, 45)],
)
def test_fronts_are_few_and_small_in_any_numbering(name, widest, most):
    order = np.random.default_rng(0).permutation(900)
    joined = PATTERNS[name](900)[np.ix_(order, order)]
    plan = plan_elimination(*np.triu(joined).nonzero(), 900)
    assert plan.sizes.max() <= widest
    assert len(plan.sizes) <= most


def test_a_clique_is_one_front():
    assert plan_elimination(*np.triu_indices(120), 120).starts.tolist() == [0, 120]


def test_a_block_is_large_by_its_entries_in_all_conditions():
    assert [is_large(2, 4096), is_large(2, 4097), is_large(3, 4096)] == [False, True, True]


def test_a_call_in_the_background_hands_back_its_result_or_its_error():
    assert resources.interruptibly(lambda: 7) == 7
    with pytest.raises(ZeroDivisionError):
        resources.interruptibly(lambda: 1 / 0)


def test_threads_are_held_to_a_gibibyte():
    assert [resources.threads_within(8, 2.0**n) for n in (20, 28, 31)] == [8, 4, 1]


@pytest.mark.parametrize("p", [2, 1000])
def test_a_lone_edge_without_a_diagonal_has_a_plan(p):
    assert sorted(plan_elimination(np.array([0]), np.array([1]), p).order) == list(range(p))
