"""What a latent problem accepts, and what it says of itself."""

from dataclasses import replace

import numpy as np
import pytest

import jointgraph as jg
from jointgraph.core.conditions import condition_alone
from tests.hidden import confounded, latent


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mu": 0}, "mu must be positive"),
        ({"mu": [1, 0]}, "mu must be positive"),
        ({"mu": -1}, "mu must not be negative"),
        ({"mu": np.nan}, "mu must not be NaN"),
        ({"mu": None}, "mu must be a number"),
        ({"mu": [1, 2, 3]}, r"mu has shape \(3,\)"),
        ({"coupling": "ring"}, "unknown coupling"),
        ({"fuse": "all_pairs"}, "apply to coupling='fused' only"),
        ({"fuse_diagonal": True}, "apply to coupling='fused' only"),
        ({"coupling": "fused", "lambda2": np.ones((8, 8))}, "lambda2 must be one number"),
        ({"lambda2": -1}, "lambda2 must not be negative"),
        ({"penalize_diagonal": 1}, "penalize_diagonal must be True or False"),
    ],
)
def test_a_bad_argument_is_named(options, message):
    with pytest.raises(jg.InputError, match=message):
        latent(**options)


def test_it_needs_gaussian_data():
    signs = jg.Dataset([table > 0 for table in confounded()], families="bernoulli")
    with pytest.raises(jg.InputError, match="Latent loss needs Gaussian data"):
        jg.problems.latent(signs, 0.1, 0.1, 1)


@pytest.mark.parametrize(
    "part",
    [
        {"sparsity": jg.penalties.ElasticNet(0.1, 0.1)},
        {"sparsity": jg.penalties.Bridge(0.1, 1.5)},
        {"coupling": jg.penalties.FusedRidge(0.1)},
    ],
)
def test_it_composes_only_with_norms(part):
    with pytest.raises(jg.InputError, match="Latent loss combines only"):
        replace(latent(), **part)


def test_it_holds_and_prints_its_options():
    options = {"fuse": "all_pairs", "fuse_diagonal": True, "weights": [1, 2]}
    problem = latent(mu=[0.5, 2], coupling="fused", **options).with_lambdas(0.3)
    assert (problem.name, problem.coupling.fuse, problem.lambda2) == ("latent", "all_pairs", 0.04)
    assert (problem.loss.penalize_diagonal, problem.loss.fuse_diagonal) == (False, True)
    assert "mu = (0.5, 2), w = (1, 2)" in repr(problem)
    assert r"\mu = \text{3}" in problem.with_mu(3)._repr_latex_()
    assert condition_alone(problem, 1).mu.tolist() == [2]


def test_other_problems_have_no_mu():
    problem = jg.problems.fmgl(latent().data, 0.1, 0.1)
    assert (problem.is_latent, problem.mu) == (False, np.inf)
    with pytest.raises(jg.InputError, match="fmgl problem has no mu"):
        problem.with_mu(1)


def test_a_refusal_begins_with_what_is_refused():
    with pytest.raises(jg.InputError, match=r"^mu must not be negative"):
        jg.losses.Latent(mu=-1.0)
    with pytest.raises(jg.InputError, match=r"^lambda_max does not cover .* latent"):
        _ = latent().lambda_max


def test_the_loss_keeps_its_own_copy_of_mu():
    prices = [0.5, 2]
    loss = jg.losses.Latent(mu=prices)
    prices[0] = 0
    assert list(loss.mu) == [0.5, 2]
