"""Where a dependence counts as exact, and an eigenvalue as negative, in any units."""

from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jointgraph as jg
from jointgraph.certificate import existence
from jointgraph.losses import ExponentialFamily, LogDet, Neighborhood, Scio
from jointgraph.penalties import Fused, Group, Lasso
from tests.models import mixed, samples
from tests.verify.penalty.couplings import variant

any_unit = pytest.mark.parametrize("unit", [2.0**-10, 2.0**10])
either_side = pytest.mark.parametrize("share", [0.9, 1.1])


def with_eigenvalue(least, p, unit=1.0, K=1):
    """Data whose last two variables give the correlations this `least` eigenvalue."""
    matrix = np.eye(p)
    matrix[-1, -2] = matrix[-2, -1] = 1 - least
    return jg.Dataset.from_covariances([unit**2 * matrix] * K, 9)


@any_unit
@either_side
def test_an_eigenvalue_is_negative_below_p_times_the_limit(unit, share):
    problem = jg.Problem(with_eigenvalue(-share * 1e-14 * 4, 4, unit), LogDet())
    assert existence.is_semidefinite(problem) == (share < 1)


@either_side
def test_only_the_condition_beyond_that_limit_is_called_indefinite(share):
    matrices = [with_eigenvalue(least, 4).covariances[0] for least in (-share * 4e-14, -1)]
    problem = jg.Problem(jg.Dataset.from_covariances(matrices, 9), LogDet())
    assert ("is singular" if share < 1 else "is indefinite") in str(existence.too_weak(problem, 0))


@any_unit
@either_side
def test_a_given_variance_is_none_up_to_one_rounding_for_each_variable(coarse, unit, share):
    problem = jg.Problem(with_eigenvalue(share * coarse * 3, 3, unit), LogDet())
    assert len(existence.null_space(problem, [0], np.arange(3))) == (share < 1)


@either_side
@pytest.mark.parametrize("mean", [0, 30])
def test_a_samples_spread_is_none_up_to_two_roundings_of_its_terms(coarse, mean, share):
    first, other = 5 * np.array([[1, 1, -1, -1], [1, -1, 1, -1]])
    second = first + share * 2 * coarse * 2 * np.hypot(5, mean) / 5 * other
    problem = jg.Problem(jg.Dataset([np.c_[first, second] + mean], standardize=False), LogDet())
    assert len(existence.null_space(problem, [0], np.arange(2))) == (share < 1)


def test_null_vectors_are_orthonormal_in_units_pooled_over_conditions_of_one_size():
    tables = [
        table[:, [0, 0, 0]] * [size, 3 * size, 9 * size]
        for table, size in zip(samples(1, (9, 8)), (1, 1e4), strict=True)
    ]
    problem = jg.Problem(jg.Dataset(tables, standardize=False), LogDet())
    # Each condition's deviations are (1, 3, 9) / 3 of their geometric mean.
    vectors = existence.null_space(problem, [0, 1], np.arange(3)) * np.sqrt(2) * [1 / 3, 1, 3]
    assert_allclose(vectors @ vectors.T, np.eye(2), atol=1e-14)


@any_unit
@pytest.mark.parametrize("share", [1, 1.1])
def test_a_tie_is_costless_if_the_hessians_rows_sum_to_rounding(unit, share):
    hessian = unit * np.array([[1, -1, 0], [-1, 1, 0], [0, 0, share * 1e-15]])
    coupling = variant(Group(0), hessian=lambda *_: hessian)
    problem = jg.Problem(with_eigenvalue(1, 2, K=3), LogDet(), None, coupling)
    assert existence._costless_pairs(problem)[1].all() == (share == 1)


@any_unit
@either_side
@pytest.mark.parametrize(("smooth", "largest"), [(0, 3), (9, (2 + 6 * 9) / (1 + 9))])
def test_a_rows_curvature_is_negative_beside_p_or_its_largest_eigenvalue(
    monkeypatch, smooth, largest, unit, share
):
    monkeypatch.setattr(existence, "NEGATIVE", 1e-6)
    # The coupling adds `smooth` to each variance, and nothing to the least eigenvalue.
    coupling = variant(Group(0), hessian=lambda _, K: np.full((K, K), smooth * unit**2))
    data = with_eigenvalue(-share * 1e-6 * largest * (1 + smooth), 3, unit, K=6)
    problem = jg.Problem(data, Neighborhood(), Lasso(1), coupling)
    monkeypatch.setattr(existence, "is_semidefinite", lambda _: False)
    assert ("variable 0 is unbounded" in existence.unboundedness(problem)) == (share > 1)


@pytest.mark.parametrize("coupling", [None, Fused(1)], ids=["own", "shared"])
def test_separation_is_sought_among_standardised_predictors(monkeypatch, coupling):
    monkeypatch.setattr(existence, "separated_sample", spy := Mock(return_value=None))
    data = mixed(["gaussian", "bernoulli"], (20, 30), standardize=False)
    existence.require_bounded(jg.Problem(data, ExponentialFamily(), None, coupling))
    design = spy.call_args.args[0]
    predictors = design[:, 2:] if coupling else design[:, 1::2]
    assert_allclose(predictors.sum(axis=0), 0, atol=1e-12)
    assert_allclose((predictors**2).sum(axis=0), [50] if coupling else [20, 30])


@pytest.mark.parametrize("p", [2, 3])
def test_the_note_on_precision_is_left_out_where_eigenvalues_are_too_dear(monkeypatch, p):
    monkeypatch.setattr(existence, "_MOST_EIGENVALUES", 2)
    monkeypatch.setattr(existence, "_NEARLY_SINGULAR", 1.0)
    note = existence.precision_note(jg.Problem(with_eigenvalue(1, p), LogDet()))
    assert "eigenvalue 1.0e+00" in note if p == 2 else note == ""


@pytest.mark.parametrize(
    ("build", "rounding"),
    [
        (lambda: jg.Dataset.from_covariances([[[1]]], 9), 1),
        (lambda: jg.Dataset([np.c_[[1, -1, 1, -1]]]), 0.5),
    ],
    ids=["covariances", "samples"],
)
def test_a_variance_of_exactly_its_rounding_is_none(monkeypatch, build, rounding):
    monkeypatch.setattr(existence, "ROUNDING", rounding)
    assert len(existence.null_space(jg.Problem(build(), LogDet()), [0], np.arange(1))) == 1


def test_an_eigenvalue_exactly_at_the_limit_is_not_negative(monkeypatch):
    problem = jg.Problem(with_eigenvalue(-0.5, 4), Scio(), Lasso(1))
    monkeypatch.setattr(existence, "is_semidefinite", lambda _: False)
    monkeypatch.setattr(existence, "NEGATIVE", -np.linalg.eigh(problem.covariances[0])[0][0] / 4)
    assert not existence.unboundedness(problem)
    monkeypatch.setattr(existence, "NEGATIVE", -np.linalg.eigvalsh(problem.covariances[0])[0] / 4)
    assert "is singular" in str(existence.too_weak(problem, 0))


def test_a_variable_is_fitted_exactly_only_by_the_predictors_that_it_is_given():
    table = np.random.default_rng(0).normal(size=(9, 4))
    table[:, 1] = table[:, 0] - table[:, 3]
    problem = jg.problems.independent(jg.Dataset([table]), 0.1)
    assert existence.is_fitted_exactly(problem, 1, np.array([0, 3]))
    assert not existence.is_fitted_exactly(problem, 3, np.array([0, 2]))
