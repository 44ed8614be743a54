"""The exponential families' allowances for rounding, against their formulas on dense arrays."""

from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jointgraph as jg
from jointgraph.certificate import duality
from jointgraph.certificate.judgement import Bound
from jointgraph.certificate.nodewise import glm, tiles
from jointgraph.losses import ExponentialFamily
from jointgraph.penalties import ElasticNet, Lasso
from tests.certificate.textbook import FAMILIES
from tests.models import mixed

NAMES, WEIGHTS = ["gaussian", "poisson", "bernoulli"], np.array([0.4, 2.5])
OFFSETS = [np.sin(np.arange(n)) for n in (20, 30)]
DATA = mixed(NAMES, (20, 30), standardize=False, offsets=OFFSETS)
OFF = ~np.eye(3, dtype=bool)
COEF = 0.2 * np.random.default_rng(0).normal(size=(2, 3, 3)) * OFF
INTERCEPT = np.array([[2, -0.5, 0.3], [4, 0.7, -1]])


def tile_of(sparsity, coef):
    problem = jg.Problem(DATA, ExponentialFamily(), sparsity, None, WEIGHTS)
    sparse = jg.SparseCoef.from_dense(coef)
    return glm._Tile(problem, glm._design_of(problem), sparse, slice(0, 3), INTERCEPT)


def terms_of(coef):
    """The sizes of the terms of each node's mean score, of its scores, and of each predictor.

    A Gaussian predictor is centred for the gradient, and enters eta as it is.
    """
    found, gaussian = [], np.array(NAMES) == "gaussian"
    for table, x, intercept, offsets in zip(DATA.samples, coef, INTERCEPT, OFFSETS, strict=True):
        added = np.outer(offsets, [0, 1, 0])
        eta, squares = table @ x.T + intercept + added, (table**2).mean(axis=0)
        first, second = (
            np.array(
                [FAMILIES[name][order](table[:, j], eta[:, j]) for j, name in enumerate(NAMES)]
            )
            for order in (1, 2)
        )
        sizes = abs(x) @ squares**0.5 + abs(added).max(axis=0) + abs(eta.mean(axis=0))
        sizes += np.where(gaussian, table.std(axis=0), 1)
        predictors = np.where(gaussian, table.var(axis=0), squares) ** 0.5
        found.append([sizes * second.mean(axis=1), (first**2).mean(axis=1) ** 0.5, predictors])
    return np.swapaxes(found, 0, 1)


def on_edges(nodes, predictors):
    """The rounding of a node's figure times a predictor, and of a ridge of 0.6."""
    products = WEIGHTS[:, None, None] * nodes[:, :, None] * predictors[:, None]
    return 1e-15 * (products + 2 * 0.6 * abs(COEF))[:, OFF]


def test_the_gradients_noise_is_the_rounding_of_eta_passed_through_the_curvature():
    tile, (terms, _, predictors) = tile_of(ElasticNet(0.1, 0.6), COEF), terms_of(COEF)
    expected = on_edges(terms, predictors)
    tile.state.as_residual = spy = Mock(wraps=tile.state.as_residual)
    level = tile.stationarity().noise
    assert_allclose(spy.call_args.args[0], expected)
    assert_allclose(level, (expected * tile.state.length * tile.state.unit).max())


def test_without_edges_the_noise_is_the_intercepts_in_standardised_units():
    data = jg.Dataset([[[97.0], [103]]], standardize=False)
    empty = jg.SparseCoef.from_dense(np.zeros((1, 1, 1)))
    found = glm.measure(jg.Problem(data, ExponentialFamily()), empty, None, 1e-6, False, 1)
    assert_allclose(found.noise, 1e-15 * (100 + 3) / 3)
    assert (found.residual, found.worst) == (0, None)


def test_the_scores_are_widened_by_the_rounding_of_their_products(monkeypatch):
    monkeypatch.setattr(duality, "widened", spy := Mock(wraps=duality.widened))
    tile_of(ElasticNet(0.1, 0.6), COEF).at_scaled_scores()
    assert_allclose(spy.call_args.args[1], on_edges(*terms_of(COEF)[1:]))


@pytest.mark.parametrize(("ratio", "expected"), [(0.09, 0.09), (0.1, 0.01)])
def test_zero_scores_are_tried_from_a_gap_of_a_tenth(monkeypatch, ratio, expected):
    bounds = [Bound(*np.full((3, 2, 3), value)) for value in (ratio, 0.01)]
    monkeypatch.setattr(tiles, "row_bound", Mock(side_effect=bounds))
    assert_allclose(tile_of(Lasso(0.1), COEF).at_scaled_scores().ratio, expected)


def test_a_tile_is_cut_to_hold_a_rows_products_and_four_arrays_of_its_samples(monkeypatch):
    monkeypatch.setattr(glm, "row_tiles", spy := Mock(wraps=glm.row_tiles))
    jg.certify(jg.problems.group(DATA, 0.1), COEF)
    spy.assert_called_once_with(3, 2 * 3 + 4 * (20 + 30))
