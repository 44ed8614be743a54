"""What the certificate does where a figure equals its threshold exactly, or is not finite."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jointgraph as jg
from jointgraph.certificate import faces, stationarity
from jointgraph.certificate.judgement import Bound, is_plausible
from jointgraph.certificate.logdet import residual
from jointgraph.certificate.nodewise import glm, quadratic
from jointgraph.losses import ExponentialFamily, LogDet, Neighborhood
from jointgraph.penalties import Fused, Group, Lasso
from tests.models import gaussian


def problem_of(*parts, K=1):
    return jg.Problem(jg.Dataset.from_covariances([np.eye(2)] * K, 9), *parts)


def test_a_residual_of_exactly_tol_leaves_the_verdict_to_the_gap():
    assert is_plausible(1e-6, 0.0, 1e-6)


def test_no_bound_is_sharper_than_one_rounding():
    ones = np.ones((1, 1))
    assert_allclose(np.ravel(Bound.of(0 * ones, None, 0 * ones, 4 * ones)), [4e-15, 1e-15, 1e-15])


@pytest.mark.parametrize(("ratio", "blur"), [(1.01, 0.5), (1.02, 0.25)])
def test_a_later_bound_within_a_hundredth_says_how_much_is_rounding(ratio, blur):
    first, later = (Bound(*np.reshape(part, (3, 1, 1))) for part in ([1, 1, 0.25], [1, ratio, 0.5]))
    assert first.best_with(later).blur == blur


def test_a_stray_entry_is_the_worst_only_if_it_is_larger_than_the_residual():
    found = jg.certify(problem_of(Neighborhood()), [[[0, 2**-24], [0, 2**-24]]])
    assert (found.kkt_residual, found.worst.index) == (2**-24, (0, 0, 1))


@pytest.mark.parametrize(
    ("coef", "ending"),
    [
        ([[0, 1], [0, 0]], "not symmetric (off by 1.0e+00) at condition 0, variables 0 and 1"),
        ([[0, 1], [2, 0]], "not symmetric (off by 1.0e+00) at condition 0, variables 0 and 1"),
        ([[0, 1], [1, 0]], "is not positive definite"),
    ],
)
def test_a_matrix_without_a_diagonal_is_rejected_for_its_first_fault(coef, ending):
    assert jg.certify(problem_of(LogDet()), [coef]).reason.endswith(ending)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("coupling", "slopes"), [(None, [1, 1]), (Fused(0.5), [1.5, 0.5])])
def test_a_gradient_on_the_border_of_the_subdifferential_leaves_a_zero_alone(
    coupling, slopes, sign
):
    problem, every = problem_of(Neighborhood(), Lasso(1), coupling, K=2), slice(None)
    slopes = sign * np.multiply.outer(slopes, np.ones((11, 11)))
    flags = stationarity.may_leave_zero(problem, slopes, np.ones((2, 1, 1)), every, every, True)
    assert not flags.any()


def test_noise_of_exactly_the_allowed_size_is_level():
    flat, one = faces.Curvature(np.zeros((1, 1))), np.ones(1)
    assert flat.is_level(one, one, one * 1e-11**2)


def test_a_curvature_of_exactly_its_rounding_is_flat(monkeypatch):
    monkeypatch.setattr(faces, "ROUNDING", 0.5)
    assert faces.Curvature(np.eye(2)).flat.shape == (2, 2)


@pytest.mark.parametrize("entry", [np.inf, -np.inf])
def test_an_entry_that_overflows_is_left_out_of_a_newton_step(entry):
    curvature = faces.Curvature(np.array([[4, entry], [entry, 9]]))
    assert_allclose(curvature.move(np.ones(2)), [-1 / 4, -1 / 9])


def test_an_infinite_strength_does_not_curve_a_zero():
    penalty = problem_of(Neighborhood(), None, Group(np.inf)).penalty_on(*np.c_[[0, 1]])
    with np.errstate(invalid="ignore"):
        assert not faces.face_curvature(penalty, np.zeros((1, 1))).any()


def test_entries_of_different_edges_are_never_tied():
    penalty = problem_of(Neighborhood(), None, Fused(1), K=3).penalty_on(
        *np.array([[0, 1], [1, 0]])
    )
    basis = faces.face_directions(penalty, np.arange(1.0, 7).reshape(3, 2))
    assert_allclose(basis @ basis.T, np.eye(6))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("coupling", [None, Group(1), Fused(1)])
@pytest.mark.parametrize("size", [0.5, 1e308])
def test_neither_an_overflow_nor_a_free_direction_warns(coupling, size):
    found = jg.certify(
        problem_of(Neighborhood(), None, coupling, K=2), [size * np.eye(2)[::-1]] * 2
    )
    assert found.status == "rejected"


@pytest.mark.filterwarnings("error")
def test_a_loss_that_is_not_a_number_is_no_warning_either():
    problem = jg.problems.group(jg.Dataset([[[0, 1], [2, 5]]], families="poisson"), 1)
    assert "overflows" in jg.certify(problem, [1e308 * np.eye(2)[::-1]], np.zeros((1, 2))).reason


@pytest.mark.parametrize(
    ("module", "loss"), [(residual, LogDet), (quadratic, Neighborhood), (glm, ExponentialFamily)]
)
def test_no_dual_point_is_sought_for_an_unbounded_problem(module, loss):
    problem = jg.Problem(gaussian(2, (9,)), loss(), Lasso(1))
    coef = jg.SparseCoef.from_dense(np.eye(2)[None] * (loss is LogDet))
    intercept = [None] * (module is glm)
    assert np.isinf(module.measure(problem, coef, *intercept, 1e-6, False, 1).bound).all()
