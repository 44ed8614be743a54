"""A row's closer look, where a tie that costs nothing passes over an absent entry."""

import numpy as np
import pytest

import jointgraph as jg
from jointgraph.certificate.nodewise import quadratic, tightening
from jointgraph.losses import Neighborhood
from jointgraph.penalties import Fused
from tests.certificate.nodewise.test_row import Given

MATRICES = np.array([[[2, 0.9], [0.9, 1]], [[1, 0.1], [0.1, 3]], [[0.5, -0.3], [-0.3, 2]]])


@pytest.mark.parametrize("strength", [0.3, 5.0])
@pytest.mark.parametrize("lacking", [0, 1], ids=["predictor", "outcome"])
@pytest.mark.parametrize("signs", [[1, 1, 1], [1, -1, 2]])
def test_the_gap_is_that_of_the_holders_alone(signs, lacking, strength):
    """The condition with the gap is the heaviest, and must not take up the tie's sum."""
    matrices = np.insert(MATRICES, 1, np.diag(1.0 * (np.arange(2) != lacking)), axis=0)
    data = jg.Dataset.from_covariances(matrices, 9, absent="allow")
    x, S, w = 0.2 * np.array(signs), MATRICES, np.array([0.4, 2.5, 1.7])
    problem = jg.Problem(data, Neighborhood(), None, Fused(strength), np.insert(w, 1, 9))
    coef = jg.SparseCoef.from_dense(np.insert(x, 1, 0)[:, None, None] * np.tri(2, k=-1))
    with np.errstate(invalid="ignore"):
        loss = quadratic._Rows(problem, coef, 1).loss_of(1, np.array([0]), np.arange(4))
        row = tightening._Row(loss, problem.penalty_on(np.array([1]), np.array([0])))
        found = row._at_scaled_scores(np.zeros((4, 1))).gap.sum()

    def squares(b):
        return w @ (S[:, 1, 1] - 2 * b * S[:, 0, 1] + b**2 * S[:, 0, 0]) / 2

    point = x - w @ (S[:, 0, 0] * x - S[:, 0, 1]) / (w @ S[:, 0, 0])
    share = min(1, strength / abs(np.cumsum(w * (S[:, 0, 0] * point - S[:, 0, 1]))).max())
    value = share * w @ (S[:, 1, 1] - point * S[:, 0, 1]) - share**2 * squares(point)
    # The other residuals are scaled too, though no coefficient changes them.
    idle = (1 - share) ** 2 * 9 * data.variances[1, 1] / 2
    assert found == pytest.approx(squares(x) + strength * abs(np.diff(x)).sum() - value + idle)


@pytest.mark.parametrize("level", [0, 1e6])
@pytest.mark.parametrize("curvature", [1e-3, 1e2])
def test_a_tie_at_its_optimum_costs_only_its_holders_noise(curvature, level):
    data = jg.Dataset.from_covariances([np.eye(2), np.diag([0, 1]), np.eye(2)], 9, absent="allow")
    penalty = jg.Problem(data, Neighborhood(), None, Fused(1)).penalty_on(np.r_[1], np.r_[0])
    x, gradient = np.c_[[level, 0.0, level]], np.c_[[0.1, 0, -0.1]]
    diagonal = curvature * np.c_[[1.0, 5, 2]]
    loss = Given(x, gradient, diagonal, np.ones(3), True, diagonal[:, None], errors=1e-3)
    with np.errstate(invalid="ignore"):
        found = tightening._Row(loss, penalty)._at_scaled_scores(np.zeros((3, 1)))
    # The tie's slope is known to 2e-3, and its curvature is the sum of the holders'.
    assert found.gap.sum() == pytest.approx(2e-3**2 / (2 * 3 * curvature), rel=1e-5, abs=0)
