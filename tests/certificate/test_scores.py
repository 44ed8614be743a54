"""The rounding of a generalised linear fit, and the end of the search for its intercept."""

from fractions import Fraction
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jointgraph.certificate.scores import Fit, LocalFit
from jointgraph.core.families import Gaussian, Poisson

Y, ETA = np.array([[0.0, 3, 1, 7]]), np.array([[-1, 0.5, 0.2, 2.5]])


def test_a_misfit_allows_four_roundings_of_the_loss_and_of_the_linear_term():
    scores = np.array([[0.3, -1, 0.1, 2]])
    _, rounding = Fit([(Poisson(), slice(None))], Y, ETA).misfits(np.array([-3.0]), scores)
    assert_allclose(rounding, 4e-15 * (3 + abs(scores * ETA).mean()))


@pytest.mark.parametrize("size", [1e-6, 1, 1e6])
def test_that_covers_a_misfits_true_error(size):
    fit, exact = Fit([(Gaussian(), slice(None))], size * Y, size * ETA), np.vectorize(Fraction)
    scores = 0.9 * (fit.eta - fit.y)
    misfit, rounding = fit.misfits(fit.losses(), scores)
    truth = ((exact(fit.eta) - exact(fit.y) - exact(scores)) ** 2).sum() / 8
    assert abs(Fraction(misfit.item()) - truth) < rounding.item() < 1e-11 * truth


def test_a_gradients_noise_is_a_rounding_of_the_scores_and_of_what_a_move_adds():
    design, move = np.array([[1.0, 2, 0, -3], [5, 4, 6, 9]]), np.array([0.7, -2])
    model, means = LocalFit(Fit([(Poisson(), slice(None))], Y, ETA), design, 3.0), np.exp(ETA[0])
    centred = design - (design @ means / means.sum())[:, None]
    scores = means * Y.sum() / means.sum() - Y[0]
    terms = abs(centred) * (abs(scores) + means * (abs(move) @ abs(centred)))
    assert_allclose(model.noise(move), 1e-15 * 3 * terms.mean(axis=1))


@pytest.mark.parametrize("intercept", [0, -3, 1023])
@pytest.mark.parametrize(("share", "evaluations"), [(1, 1), (1.1, 2)])
def test_an_intercept_is_final_once_its_step_is_within_rounding(intercept, share, evaluations):
    steps = share * 4e-16 * (1 + abs(intercept)), 0.0
    derivatives = Mock(side_effect=[np.array([[[step]], [[1.0]]]) for step in steps])
    family = Mock(link=lambda _: intercept, derivatives=derivatives)
    Fit([(family, slice(None))], np.ones((1, 1)), np.zeros((1, 1))).fit_intercepts()
    assert derivatives.call_count == evaluations
