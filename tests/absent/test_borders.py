"""Labels, thresholds and single conditions at their borders, where conditions lack variables."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jointgraph as jg
from jointgraph.certificate.existence import null_space, unboundedness
from jointgraph.core.conditions import condition_alone, on_variables
from jointgraph.losses import Cholesky, LogDet, Neighborhood
from jointgraph.penalties import Fused, FusedRidge, Lasso
from tests.absent import ragged
from tests.absent.ragged import NAMES


def allowing(tables, standardize=True, **options):
    return jg.Dataset(tables, standardize, absent="allow", **options)


def test_a_stand_in_is_standardised_like_any_variable():
    for table in allowing(ragged.frames(["a", "b"], [2, 7])).samples:
        assert_allclose([table.mean(axis=0), table.std(axis=0) - 1], 0, atol=1e-12)


@pytest.mark.parametrize("labels", [[2, 0, 1], [1, 2.5, 3], [("a", 1), ("a",), ("b", 1, 2)]])
def test_labels_keep_their_types_and_their_order(labels):
    header = pd.Index(labels, dtype=object, tupleize_cols=False)
    whole = pd.DataFrame(np.arange(12.0).reshape(4, 3) ** 2, columns=header)
    data = allowing([whole, whole.iloc[:, 1:]])
    assert repr(data.variables) == repr(tuple(labels))
    assert data.present.tolist() == [[True, True, True], [False, True, True]]


@pytest.mark.parametrize(("lacking", "names"), [("", "edcba"), ("e", "vwxyz")])
def test_variables_renames_unless_it_names_the_columns_of_frames_that_differ(lacking, names):
    tables = ragged.frames(["", lacking], [6, 6])
    data = allowing(tables, variables=list(names))
    assert data.variables == tuple(names)
    assert_array_equal(data.raw_samples[0], tables[0])
    with pytest.raises(jg.InputError, match=r"\bvariables\b.* 5"):
        allowing(tables, variables=["a"])


@pytest.mark.parametrize("has_names", [False, True])
def test_the_rows_of_a_matrix_go_by_name_or_else_follow_its_columns(has_names):
    whole = pd.DataFrame([[4.0, 1, 0], [1, 9, 2], [0, 2, 16]], list("abc"), list("abc"))
    part = whole.loc[["b", "c"], ["c", "b"]]
    part = part if has_names else part[::-1].reset_index(drop=True)
    data = jg.Dataset.from_covariances([whole, part], 9, absent="allow")
    assert data.covariances[1].tolist() == [[4, 0, 0], [0, 9, 2], [0, 2, 16]]


@pytest.mark.parametrize("matrix", [[[1, 0.5], [0, 0]], [[1, 0], [0.5, 0]]])
def test_one_covariance_keeps_a_variable_from_being_absent(matrix):
    with pytest.raises(jg.InputError, match="variable 1 has variance 0"):
        jg.Dataset.from_covariances([np.eye(2), matrix], 9, absent="allow")


@pytest.mark.filterwarnings("error")
def test_lambda_max_with_offsets_is_the_largest_score_of_a_holder():
    counts = pd.DataFrame({"a": [1.0, 4, 2, 9], "b": [3.0, 1, 0, 5]})
    depths = np.array([1.0, 2, 1, 3])
    offsets = [np.log(depths), 9 * np.array([0, 1, 0, 1])]
    data = allowing([counts, counts[["a"]]], families="poisson", offsets=offsets)
    residuals = counts - np.outer(depths, counts.sum() / depths.sum())
    scores = residuals["a"] @ counts["b"], residuals["b"] @ counts["a"]
    problem = jg.Problem(data, jg.losses.ExponentialFamily(), Lasso(1), weights=[1, 1])
    assert problem.lambda_max == pytest.approx(np.abs(scores).max() / 4)


@pytest.mark.parametrize("as_matrices", [False, True])
def test_a_condition_alone_has_its_own_variables_variances_and_lambdas(as_matrices):
    tables, lambdas = ragged.frames(["", "bd"], [9, 8]), np.add.outer(range(5), range(5)) + 1.0
    data = allowing(tables, False)
    if as_matrices:
        data = jg.Dataset.from_covariances([x.cov(ddof=0) for x in tables], 9, absent="allow")
    alone = condition_alone(jg.Problem(data, Cholesky(np.arange(1.0, 6)), Lasso(lambdas)), 1)
    assert alone.data.variables == tuple("ace")
    assert_allclose(alone.covariances, [tables[1].cov(ddof=0)])
    assert alone.loss.variances.tolist() == [1, 3, 5]
    assert alone.sparsity.strength.tolist() == [[1, 3, 5], [3, 5, 7], [5, 7, 9]]


@pytest.mark.parametrize("part", [None, Cholesky(), Neighborhood(), Lasso(0.5)])
def test_a_part_without_arrays_serves_any_variables(part):
    assert repr(on_variables(part, np.array([0, 2]))) == repr(part)


def test_a_condition_without_counts_has_no_offsets():
    table = pd.DataFrame({"x": [0.5, 1, 3], "y": [1.0, 0, 4]})
    offsets = [np.arange(3.0)] * 2
    data = allowing([table, table[["x"]]], families={"y": "poisson"}, offsets=offsets)
    problem = jg.Problem(data, jg.losses.ExponentialFamily(), Lasso(1))
    assert condition_alone(problem, 0).data.offsets is not None
    assert condition_alone(problem, 1).data.offsets is None


def test_a_long_chain_joins_its_holders_in_their_order():
    holds = np.arange(50) % 3 != 1
    matrices = [np.diag([1.0, own]) for own in holds]
    data = jg.Dataset.from_covariances(matrices, 9, absent="allow")
    penalty = jg.Problem(data, Neighborhood(), None, Fused(1)).penalty_on(np.r_[0], np.r_[1])
    # The holders' entries rise from 0 to 48, so their steps add up to that.
    x = (np.arange(50.0) * holds)[:, None]
    assert penalty.norm(x).tolist() == penalty.take(np.r_[0]).norm(x).tolist() == [48]


def test_the_penalty_of_complete_data_has_no_holders_in_any_condition():
    problem = jg.Problem(jg.Dataset.from_covariances([np.eye(2)] * 2, 9), LogDet(), Lasso([1, 2]))
    alone = problem.penalty_on(np.r_[0], np.r_[1]).among(np.r_[1])
    assert (alone.lasso.tolist(), alone.held) == ([[2]], None)


def one_absent_edge(size, other=0.0):
    data = jg.Dataset.from_covariances([np.eye(2), np.diag([1.0, 0])], 9, absent="allow")
    coef = [[[other, 0], [0, 0]], [[0, size], [0, 0]]]
    return jg.certify(jg.Problem(data, Neighborhood(), Lasso(1)), coef, tol=2**-20)


def test_an_absent_edge_of_exactly_tol_is_not_rejected():
    assert one_absent_edge(2**-20).optimal
    assert "lacks it" in one_absent_edge(np.nextafter(2**-20, 1)).reason


@pytest.mark.parametrize(("other", "worst"), [(2**-24, (1, 0, 1)), (2**-23, (0, 0, 0))])
def test_another_stray_entry_is_the_worst_only_if_it_is_larger(other, worst):
    found = one_absent_edge(2**-24, other)
    assert (found.kkt_residual, found.worst.index) == (other, worst)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_dependence_is_judged_by_the_rounding_of_the_raw_values(unit):
    def n_dependences(noise):
        tables = ragged.frames(["", "d"], [20, 20])
        table = tables[0] + 1e6
        table["c"] = table["a"] + table["b"] + noise * table["c"].sub(1e6)
        problem = jg.Problem(allowing([unit * table, tables[1]]), LogDet())
        return len(null_space(problem, [0], np.arange(3)))

    assert (n_dependences(0), n_dependences(1e-5)) == (1, 0)


def twins(lacking, lambdas, fuse_diagonal=False):
    """Why a fused problem is unbounded, if b repeats a wherever both are held."""
    tables = ragged.frames(lacking, [20, 20])
    tables = [table.assign(b=table["a"]) if {"a", "b"} <= {*table} else table for table in tables]
    data = allowing(tables, variables=NAMES)
    return unboundedness(jg.problems.fmgl(data, lambdas, 0.1, fuse_diagonal=fuse_diagonal))


def on_the_twins(value, elsewhere):
    lambdas = np.full((5, 5), elsewhere)
    lambdas[0, 1] = lambdas[1, 0] = value
    return lambdas


def test_a_lasso_on_the_dependent_pair_alone_bounds_a_fused_problem():
    assert not twins(["", "e"], on_the_twins(0.1, 0.0))
    assert "singular" in twins(["", "e"], on_the_twins(0.0, 0.1))


def test_a_fused_diagonal_does_not_hold_twins_that_one_condition_has():
    assert not twins(["", "a"], on_the_twins(0.0, 0.1), fuse_diagonal=True)
    assert "singular" in twins(["", "ab"], on_the_twins(0.0, 0.1), fuse_diagonal=True)


def test_complete_data_hold_every_pair_in_any_number_of_conditions():
    data = jg.Dataset.from_covariances([np.ones((2, 2))] * 3, 9)
    assert "singular" in unboundedness(jg.Problem(data, LogDet(), Lasso([0] * 3), FusedRidge(1)))


@pytest.mark.parametrize("size", [1.0, 1e4, 1e8, 1e12])
def test_no_point_is_optimal_along_a_dependence_of_which_one_condition_holds_a_part(size):
    """The twins' matrices grow together at no cost, and the third condition need not follow."""
    matrices = [np.ones((2, 2)), np.ones((2, 2)), np.diag([1.0, 0])]
    problem = jg.problems.fmgl(jg.Dataset.from_covariances(matrices, 9, absent="allow"), 0, 0.1)
    far = np.full((2, 2), 0.25) + size * np.array([[1, -1], [-1, 1]])
    found = jg.certify(problem, [far, far, np.eye(2)])
    assert not found.optimal
    assert found.duality_gap == np.inf
