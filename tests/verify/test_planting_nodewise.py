import numpy as np
import pytest

import jointgraph as jg
from jointgraph.verify.planting import planted

RING = {"coupling": "fused_ridge"}
MODELS = [
    ("independent", {}),
    ("pooled", {}),
    ("intertwined", {}),
    ("intertwined", {"blend": 0.15}),
    ("group", {}),
    ("cooperative", {}),
    ("panda", {}),
    ("panda", RING),
    ("panda", RING | {"fuse": "chain", "ridge": 0.05}),
    ("panda", {"gamma": 0.4}),
    ("panda", RING | {"gamma": 0}),
    ("panda", {"pilot": "random", "pilot_exponent": 1.5}),
    ("panda", {"form": "cholesky"}),
    ("panda", RING | {"form": "cholesky", "pilot": "random"}),
    ("panda", {"form": "scio"}),
    ("panda", RING | {"form": "scio", "gamma": 0.7}),
]
FAMILIES = ["gaussian", "bernoulli", "poisson", "exponential", "negative_binomial"]
WITH_FAMILIES = [("independent", {}), ("panda", {}), ("panda", RING | {"ridge": 0.1})]


def uneven(name, K):
    """Unequal sample sizes and, where they can be planted, unequal weights."""
    weights = "equal" if name == "pooled" else np.linspace(1, 2, K)
    return {"weights": weights, "n_samples": 40 + 30 * np.arange(K)}


@pytest.mark.parametrize(("name", "options"), MODELS)
def test_the_planted_answer_is_optimal_for_definite_covariances(name, options):
    strong = 0.15 if options.get("form") == "scio" else 5.0
    for p, K in [(1, 2), (2, 1), (3, 2), (12, 12), (41, 3)]:
        for first, second in [(0.1, 0.03), (0.0, 0.05), (strong, 0.0), (0.0, 0.0)]:
            lambdas = {"lambda1": first, "lambda2": second}
            case = planted(name, p, K, seed=p, **lambdas, **uneven(name, K), **options)
            assert (case.problem.name, case.problem.lambda1) == (name, first)
            assert jg.certify(case.problem, case.coef, tol=1e-12).optimal, (p, K, lambdas)
            assert np.linalg.eigvalsh(case.problem.data.covariances).min() > 0


@pytest.mark.parametrize(("name", "options"), MODELS)
def test_both_solvers_find_the_planted_answer(name, options):
    case = planted(name, 60, 4, **uneven(name, 4), **options)
    found = jg.fast.solve(case.problem, tol=1e-11).coef
    np.testing.assert_allclose(found, case.coef, atol=1e-8)
    assert np.abs(np.tril(case.coef, -1)).max() > 0.01
    # A bridge beside a fused ridge is smooth, so nothing holds its zeros exactly.
    if not ("gamma" in options and "coupling" in options):
        assert np.array_equal(found == 0, case.coef == 0)
    small = planted(name, 8, 3, **uneven(name, 3), **options)
    np.testing.assert_allclose(jg.reference.solve(small.problem, 1e-8).coef, small.coef, atol=1e-6)


def test_the_cholesky_form_takes_given_variances():
    variances = np.linspace(0.3, 3, 50)
    case = planted("panda", 50, form="cholesky", variances=variances)
    assert np.array_equal(case.problem.loss.variances, variances)
    assert jg.certify(case.problem, case.coef, tol=1e-12).optimal


@pytest.mark.parametrize("name", ["intertwined", "group", "cooperative", "panda"])
def test_a_transposed_answer_is_not_the_planted_one(name):
    case = planted(name, 100)
    assert jg.certify(case.problem, case.coef.mT).kkt_residual > 1e-3


@pytest.mark.parametrize("condition_number", [1.5, 100, 1e5])
@pytest.mark.parametrize(("degree", "reached"), [(1, 1), (3, 3), (8, 8), (500, 199)])
def test_sparsity_and_conditioning_are_as_asked(condition_number, degree, reached):
    case = planted("group", 200, degree=degree, condition_number=condition_number)
    assert case.coef.any(axis=0).sum(axis=1).mean() == pytest.approx(reached, abs=0.2)
    assert jg.certify(case.problem, case.coef, tol=1e-9).optimal
    # Each ring reaches the ratio, so all of them together are within a factor of two of it.
    values = np.linalg.eigvals(np.eye(200) - case.coef).real
    assert 1 - 1e-6 < (values.max(axis=1) / values.min(axis=1)).max() / condition_number < 2


@pytest.mark.parametrize("margin", [0, 1e-6, 0.5, 1])
def test_the_margin_is_reached_and_never_crossed(margin):
    case = planted("group", 40, lambda1=0.2, margin=margin)
    S = case.problem.covariances
    pulls = np.linalg.norm(case.coef @ S - S, axis=0)
    absent = ~case.coef.any(axis=0) & ~np.eye(40, dtype=bool)
    assert pulls[absent].max() == pytest.approx(0.2 * (1 - margin), abs=1e-12)


@pytest.mark.parametrize(("name", "options"), WITH_FAMILIES)
def test_every_family_is_planted(name, options):
    def plant(p, K):
        nodes = {"families": FAMILIES * (p // 5), "dispersion": np.linspace(0.5, 4, p)}
        return planted(name, p, K, **uneven(name, K), **nodes, **options)

    case = plant(30, 3)
    assert jg.certify(case.problem, case.coef, case.intercept, tol=1e-12).optimal
    assert (case.coef != 0).any(axis=(0, 2)).reshape(-1, 5).any(axis=0).all()
    found = jg.fast.solve(case.problem, tol=1e-11)
    np.testing.assert_allclose(found.coef, case.coef, atol=1e-8)
    np.testing.assert_allclose(found.intercept, case.intercept, atol=1e-8)
    assert np.array_equal(found.coef == 0, case.coef == 0)
    small = plant(5, 2)
    np.testing.assert_allclose(jg.reference.solve(small.problem, 1e-8).coef, small.coef, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "p", "options"),
    [
        ("cooperative", 1000, {}),
        *(
            pytest.param(name, 2000, options, marks=pytest.mark.slow)
            for name, options in MODELS[2::4]
        ),
        pytest.param("panda", 1000, {"families": FAMILIES * 200}, marks=pytest.mark.slow),
    ],
)
def test_large_problems_are_exact(name, p, options):
    case = planted(name, p, 2, **options)
    assert jg.certify(case.problem, case.coef, case.intercept, tol=1e-11).optimal
