"""Which dual points of the log-determinant loss are tried, and how much work each may take."""

import inspect
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.sparse import linalg

import jointgraph as jg
from jointgraph.certificate.judgement import Bound
from jointgraph.certificate.logdet import blocks, dual, residual
from jointgraph.certificate.steps import Step
from jointgraph.losses import LogDet
from jointgraph.penalties import Fused, Lasso
from tests.certificate.textbook import uneven_data

PROBLEM = jg.Problem(uneven_data(3, (9, 8)), LogDet(), Lasso(50), Fused(1), [0.4, 2.5])
DIAGONAL = np.eye(3) / PROBLEM.data.variances[:, None]


@pytest.mark.parametrize(
    ("sizes", "expected"),
    [
        ([3, 3], [6]),
        ([3, 4], [3, 4]),
        ([1, 1, 3, 1, 1, 1, 1, 4, 3], [2, 3, 1, 3, 4, 3]),
        ([3, 1, 2, 1, 2, 3], [1, 3, 2, 3, 3]),
    ],
)
def test_small_components_are_bundled_and_two_bundles_are_not_worth_a_cut(
    monkeypatch, sizes, expected
):
    monkeypatch.setattr(blocks, "BUNDLE", 3)
    joined = block_diag(*(np.ones((size, size)) for size in sizes))
    assert list(map(len, blocks.blocks_of(*joined.nonzero(), len(joined)))) == expected


def bound_at(ratio):
    return Bound(*np.full((3, 2, 1), float(ratio)))


def limits_of_blocks(monkeypatch, distance, ratio, plausible):
    """What the blocks are asked for, under a limit of 3, after such a quick bound."""
    monkeypatch.setattr(dual.Dual, "_near", lambda _: (distance, bound_at(ratio)))
    monkeypatch.setattr(dual, "blocks_of", lambda *_: [np.array([0]), np.array([1, 2])])
    monkeypatch.setattr(dual._Block, "bound", spy := Mock(return_value=bound_at(0)))
    monkeypatch.setattr(residual, "gap_limit", lambda _: 3.0)
    monkeypatch.setattr(residual, "is_plausible", lambda *_: plausible)
    jg.certify(PROBLEM, DIAGONAL)
    return [call.args[2] for call in spy.call_args_list]


@pytest.mark.parametrize(
    ("distance", "ratio", "plausible", "limits"),
    [(9e-4, 3, True, []), (9e-4, 4, False, []), (9e-4, 4, True, [1, 2]), (1e-3, 0, False, [1, 2])],
)
def test_blocks_share_the_limit_by_size_unless_a_near_bound_decides(
    monkeypatch, distance, ratio, plausible, limits
):
    assert limits_of_blocks(monkeypatch, distance, ratio, plausible) == limits


@pytest.mark.parametrize(("entries", "n_blocks"), [(4, 2), (3.99, 1), (1, 1), (0.99, 0)])
def test_a_block_needs_room_for_eight_matrices_a_condition(monkeypatch, entries, n_blocks):
    monkeypatch.setattr(dual, "total_memory", lambda: 8 * 2 * entries * DIAGONAL.itemsize)
    assert len(limits_of_blocks(monkeypatch, 1.0, 4, True)) == n_blocks


def block_of(coef=DIAGONAL, problem=PROBLEM):
    block = dual._Block(problem, jg.SparseCoef.from_dense(coef), np.arange(3))
    block._use(*np.triu_indices(3))
    return block


@pytest.mark.parametrize(
    ("largest", "ratios"),
    [
        (3, [1]),
        (2, [100]),
        (3, [100, 1]),
        (3, [100, 91]),
        (3, [100, 90, 80, 70]),
        (3, [np.inf, 50, 49]),
        (3, [np.inf] * 4),
    ],
)
def test_rounds_go_on_while_the_gap_is_too_wide_and_falls_by_a_tenth(monkeypatch, largest, ratios):
    monkeypatch.setattr(dual, "_LARGEST", largest)
    block = block_of()
    block._at = Mock(side_effect=map(bound_at, ratios))
    block._completion, block._towards_shrunk = Mock(return_value=0), Mock(return_value=bound_at(7))
    found = block.bound(*np.triu_indices(3), 1.0, True)
    assert block._at.call_count == len(ratios)
    # The mixtures are for a gap that is still infinite.
    assert_allclose(found.ratio, 7 if ratios[-1] == np.inf else ratios[-1])


def completion(block):
    return block._completion(Step(block.x, 0 * block.x, 0 * block.x))


def least_squares_of(monkeypatch, block):
    """The arguments of the completion's call of LSQR, by name."""
    signature = inspect.signature(linalg.lsqr)
    monkeypatch.setattr(linalg, "lsqr", spy := Mock(wraps=linalg.lsqr))
    completion(block)
    return signature.bind(*spy.call_args.args, **spy.call_args.kwargs).arguments


@pytest.mark.parametrize(("affordable", "steps"), [(1, 3), (50, 50), (1000, 300)])
def test_the_completion_is_solved_to_ten_digits_within_its_budget(monkeypatch, affordable, steps):
    # A step takes four products of matrices in each condition.
    monkeypatch.setattr(dual, "_BUDGET", affordable * 4 * 2 * 3**3)
    found = least_squares_of(monkeypatch, block_of())
    names = "damp", "atol", "btol", "conlim", "iter_lim"
    assert [found[name] for name in names] == [0, 1e-10, 1e-10, 0, steps]


def test_its_unknowns_weigh_alike_whatever_the_units_and_the_weights(monkeypatch):
    matrix = least_squares_of(monkeypatch, block_of())["A"] @ np.eye(6)
    assert_allclose(matrix.T @ matrix, 2 * np.eye(6))


def test_a_tie_at_one_is_completed_like_any_other():
    coef = np.tile(4 * np.eye(3) + np.eye(3)[[1, 0, 2]], (2, 1, 1))
    assert_allclose(completion(block_of(coef)), completion(block_of(coef * (1 + 1e-12))), atol=1e-7)


def test_nothing_is_completed_from_a_subgradient_that_is_not_a_number():
    block = block_of()
    assert not block._completion(Step(block.x, np.nan * block.x, 0 * block.x)).any()


@pytest.mark.parametrize(
    ("neighbors", "ratio", "plausible", "limits"),
    [(2, 3, True, []), (2, 4, True, [1, 2]), (2, 4, False, []), (1.9, 3, True, [1, 2])],
)
def test_a_large_sparse_block_gets_dense_work_only_if_products_leave_the_verdict_open(
    monkeypatch, neighbors, ratio, plausible, limits
):
    # The three listed entries count as two neighbours a variable.
    monkeypatch.setattr(dual, "MOST_NEIGHBORS", neighbors)
    monkeypatch.setattr(dual, "is_large", lambda K, size: (K, size) == (2, 2))
    monkeypatch.setattr(dual.Dual, "_by_products", lambda _: bound_at(ratio))
    assert limits_of_blocks(monkeypatch, 1.0, 9, plausible) == limits
