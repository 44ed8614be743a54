import numpy as np
import pytest

import jointgraph as jg
from jointgraph.verify.planting import planted

MODELS = [
    ("fmgl", {}),
    ("fmgl", {"fuse": "all_pairs"}),
    ("fmgl", {"fuse": "all_pairs", "fuse_diagonal": True, "penalize_diagonal": True}),
    ("group_glasso", {}),
    ("group_glasso", {"penalize_diagonal": True}),
]


@pytest.mark.parametrize(("name", "options"), MODELS)
@pytest.mark.parametrize(("p", "K"), [(1, 1), (1, 3), (2, 2), (12, 1), (12, 3), (9, 7)])
@pytest.mark.parametrize("lambdas", [(0.1, 0.05), (0.0, 0.3), (5.0, 0.0), (0.0, 0.0)])
def test_the_planted_answer_is_optimal_for_definite_covariances(name, options, p, K, lambdas):
    weights = np.linspace(0.5, 2, K)
    case = planted(
        name, p, K, lambda1=lambdas[0], lambda2=lambdas[1], weights=weights, seed=p + K, **options
    )
    assert (case.problem.name, case.problem.lambda1, case.problem.lambda2) == (name, *lambdas)
    assert jg.certify(case.problem, case.coef, tol=1e-12).optimal
    assert np.linalg.eigvalsh(case.problem.covariances).min() > 0


@pytest.mark.parametrize(("name", "options"), MODELS)
def test_the_solver_finds_the_planted_values_zeros_and_ties(name, options):
    case = planted(name, 25, 4, weights="sample_size", n_samples=[20, 30, 40, 90], **options)
    found = jg.fast.solve(case.problem, tol=1e-11).coef
    np.testing.assert_allclose(found, case.coef, atol=1e-8)
    assert np.array_equal(found == 0, case.coef == 0)
    if name == "fmgl":
        ties = np.triu((np.diff(case.coef, axis=0) == 0) & (case.coef[1:] != 0), 1)
        assert ties.sum() > 10
        assert not np.diff(found, axis=0)[ties].any()


@pytest.mark.parametrize("condition_number", [1.5, 100, 1e5])
@pytest.mark.parametrize(("degree", "edges"), [(0, 0), (4, 60), (100, 435)])
def test_sparsity_and_conditioning_are_as_asked(condition_number, degree, edges):
    coef = planted("fmgl", 30, degree=degree, condition_number=condition_number).coef
    assert np.triu(coef.any(axis=0), 1).sum() == edges
    assert np.linalg.cond(coef).max() == pytest.approx(condition_number)


@pytest.mark.parametrize("margin", [0, 1e-6, 0.5, 1])
def test_the_margin_is_reached_and_never_crossed(margin):
    case = planted("group_glasso", 20, lambda1=0.1, lambda2=0.05, margin=margin)
    slopes = np.abs(case.problem.covariances - np.linalg.inv(case.coef))
    edges = case.coef.any(axis=0)
    excess = np.linalg.norm(np.maximum(slopes - 0.1 * (1 - margin), 0), axis=0)
    assert excess[~edges].max() == pytest.approx(0.05 * (1 - margin), abs=1e-12)
    assert slopes[(case.coef == 0) & edges].max() <= 0.1 * (1 - margin) + 1e-12


def test_the_seed_decides_the_problem():
    first, again, other = (planted("fmgl", seed=seed).problem.covariances for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("name", "p"), [("fmgl", 1000), pytest.param("group_glasso", 2000, marks=pytest.mark.slow)]
)
def test_large_problems_are_exact(name, p):
    case = planted(name, p, 2)
    assert jg.certify(case.problem, case.coef, tol=1e-12).optimal


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"name": "glasso"}, "group_glasso"),
        ({"name": "group", "families": "poisson"}, "no option 'families'"),
        ({"name": "pooled", "weights": [1, 2, 3]}, "equal weights"),
        ({"name": "panda", "gamma": 1.5}, "gamma must be at most 1"),
        ({"name": "panda", "pilot": np.ones((3, 20, 20))}, "random"),
        ({"name": "panda", "form": "scio", "lambda1": 2}, "lower the lambdas"),
        ({"name": "panda", "form": "cholesky", "variances": [1, 2]}, "variances has shape"),
        ({"name": "panda", "families": "poisson", "gamma": 0.5}, "no gamma"),
        ({"name": "independent", "families": "binomial"}, "binomial"),
        ({"name": "group_glasso", "fuse": "chain"}, "no option 'fuse'"),
        ({"p": 0}, "p must"),
        ({"p": 10**6}, "memory"),
        ({"margin": 2}, "margin"),
        ({"condition_number": 1}, "condition_number"),
        ({"lambda1": -1}, "lambda1"),
        ({"weights": [1, 2]}, "weights"),
    ],
)
def test_bad_settings_are_named(arguments, cause):
    with pytest.raises(jg.InputError, match=cause):
        planted(**{"name": "fmgl", **arguments})
