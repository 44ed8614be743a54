"""The certificate of latent problems, against definitions on dense arrays."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jointgraph as jg
from jointgraph.certificate.judgement import Bound
from jointgraph.certificate.latent import dual
from tests.hidden import confounded, latent

TABLES = [table * np.linspace(0.5, 2, 5) for table in confounded(5, 40, 3)]
OPTIONS = {
    "group": {},
    "fused": {"coupling": "fused", "weights": [0.5, 1, 2], "mu": [0.2, np.inf, 0.4]},
    "uncoupled": {"lambda2": 0, "weights": [0.5, 1, 2]},
    "diagonal": {"coupling": "fused", "penalize_diagonal": True, "fuse_diagonal": True},
}
every_kind = pytest.mark.parametrize("kind", OPTIONS)


@cache
def solved(kind="group"):
    return jg.fast.solve(latent(TABLES, standardize=False, **OPTIONS[kind]), 1e-11)


def verdict(solution, coef=0.0, low_rank=0.0, tol=1e-6):
    moved = solution.low_rank + low_rank
    return jg.certify(solution.problem, solution.coef + coef, tol=tol, low_rank=moved)


def nearby(solution, size, seed=0):
    """A point of the domain, with more edges and a higher rank."""
    rng, (K, p, _) = np.random.default_rng(seed), solution.problem.shape
    move = size * rng.normal(size=(K, p, p)) * (rng.random((p, p)) < 0.3)
    factor = (
        rng.normal(size=(K, p, 1)) * np.isfinite(np.full(K, solution.problem.mu))[:, None, None]
    )
    extra = size * factor @ factor.mT
    return solution.coef + move + move.mT + extra / 2, solution.low_rank + extra


def objective(problem, coef, low_rank):
    K, p, _ = problem.shape
    rows, columns = np.indices((p, p)).reshape(2, -1)
    value = problem.penalty_on(rows, columns).value(coef.reshape(K, -1)).sum()
    for k, mu in enumerate(np.full(K, problem.mu)):
        precision = coef[k] - low_rank[k]
        loss = np.trace(problem.covariances[k] @ precision) - np.linalg.slogdet(precision)[1]
        value += problem.weights[k] * loss + (mu * np.trace(low_rank[k]) if mu < np.inf else 0)
    return value


def residuals(problem, coef, low_rank):
    """Each entry's residual in T, and in L."""
    K, p, _ = problem.shape
    units = problem.deviations[:, :, None] * problem.deviations[:, None]
    slopes = problem.covariances - np.linalg.inv(coef - low_rank)
    penalty = problem.penalty_on(*np.indices((p, p)).reshape(2, -1))
    steps = (1 / (problem.weights[:, None, None] * units**2)).reshape(K, -1)
    stepped = penalty.prox((coef - slopes / units**2).reshape(K, -1), steps).reshape(K, p, p)
    prices = np.minimum(problem.mu / problem.weights, 1e3)[:, None, None]
    values, vectors = np.linalg.eigh(low_rank * units - (prices * np.eye(p) - slopes) / units)
    projected = (vectors * np.maximum(values, 0)[:, None]) @ vectors.mT
    return np.abs(coef - stepped) * units, np.abs(low_rank * units - projected)


@every_kind
@pytest.mark.parametrize("size", [1e-7, 1e-4, 1e-2])
def test_the_figures_meet_their_definitions(kind, size):
    best = solved(kind)
    problem, point = best.problem, nearby(best, size)
    found = jg.certify(problem, point[0], low_rank=point[1])
    misses = np.maximum(*residuals(problem, *point))
    assert found.objective == pytest.approx(objective(problem, *point), rel=1e-13)
    assert found.kkt_residual == pytest.approx(misses.max(), rel=1e-6)
    assert misses[found.worst.index] == pytest.approx(misses.max(), rel=1e-6)
    assert found.objective - best.certificate.objective <= found.duality_gap < 300 * size


@every_kind
@pytest.mark.parametrize("size", [1e-5, 1e-3, 3e-2, None])
def test_each_gap_is_the_objective_less_the_value_of_a_feasible_point(kind, size, monkeypatch):
    best, seen, original = solved(kind), [], dual.Dual._at
    problem, (K, p, _) = best.problem, best.problem.shape

    def watched(self, u, noise, slack, shares):
        seen.append((shares * u, original(self, u, noise, slack, shares)))
        return seen[-1][1]

    monkeypatch.setattr(dual.Dual, "_at", watched)
    if size is None:
        # Leave only the last resort, with a mu at which it too must be shrunk.
        monkeypatch.setattr(dual.Dual, "_bounds", lambda _: iter([]))
        problem = problem.with_mu(problem.mu / 4)
    point = nearby(best, size or 0.03)
    found = jg.certify(problem, point[0], tol=1e-12, low_rank=point[1])
    penalty, gaps = problem.penalty_on(*np.indices((p, p)).reshape(2, -1)), []
    for u, bound in seen:
        assert_allclose(penalty.prox(u.reshape(K, -1), 1.0), 0, atol=1e-10)
        assert (np.linalg.eigvalsh(u)[:, 0] >= -problem.mu).all()
        values = np.linalg.eigvalsh(problem.covariances + u / problem.weights[:, None, None])
        if values.min() > 0:
            gaps.append(found.objective - problem.weights @ (np.log(values) + 1).sum(axis=1))
            assert gaps[-1] - 1e-13 <= bound.gap.sum() <= gaps[-1] * (1 + 2e-3) + 1e-12
    assert found.duality_gap == pytest.approx(min(gaps), rel=2e-3)
    # The first point is shrunk no further than it must be, in any condition that stands alone.
    used = np.linalg.eigvalsh(seen[0][0])[:, 0] / -problem.mu
    assert size or (used.max() if problem.is_coupled else used.min()) == pytest.approx(1)


@pytest.mark.parametrize("lambda2", [0, 1e-9])
def test_the_last_resort_shrinks_conditions_together_only_if_they_are_coupled(lambda2, monkeypatch):
    problem, seen = latent(lambda1=[0.05, 0.1], lambda2=lambda2, mu=np.inf), []
    monkeypatch.setattr(dual.Dual, "_bounds", lambda _: iter([]))
    monkeypatch.setattr(dual.Dual, "_at", lambda _, u, *rest: seen.append(u) or Bound.none(2, 1))
    jg.certify(problem, [np.eye(8)] * 2, low_rank=np.zeros(problem.shape))
    shares = -seen[0][:, 0, 1] / problem.covariances[:, 0, 1]
    own = problem.lambda1 / np.abs(problem.covariances - np.eye(8)).max(axis=(1, 2))
    assert_allclose(shares, own.min() if lambda2 else own, rtol=1e-6)


def test_an_edge_that_is_missing_from_every_condition_is_found():
    best, lambda1 = solved(), np.full((5, 5), 0.08)
    i, j = np.unravel_index(np.abs(np.triu(best.coef[0], 1)).argmax(), (5, 5))
    lambda1[i, j] = lambda1[j, i] = np.inf
    without = jg.fast.solve(best.problem.with_lambdas(lambda1), 1e-10)
    found = jg.certify(best.problem, without.coef, low_rank=without.low_rank)
    assert (found.status, found.worst.variables) == ("rejected", (i, j))


def test_a_residual_just_above_tol_is_not_blamed_on_rounding():
    solution = jg.fast.solve(latent(mu=np.inf), 1e-10)
    assert verdict(solution, 1e-5 * np.eye(8)).status == "rejected"


def test_projecting_keeps_the_rest_of_the_low_rank_part():
    best = solved()
    assert best.ranks.any()
    found = verdict(best, low_rank=-1e-8 * np.eye(5))
    assert found.optimal
    assert 1e-9 < found.kkt_residual < 2e-7


def test_the_gap_is_finite_where_the_inverse_gives_no_dual_point():
    data = jg.Dataset(confounded(6, 3, 2))
    for lambda2 in (0, 0.02):
        problem = jg.problems.latent(data, [0.05, 0.1], lambda2, 0.2, weights=[1, 3])
        coef = np.array([np.eye(6) + 30 * matrix for matrix in data.covariances])
        found = jg.certify(problem, coef, low_rank=np.zeros(problem.shape))
        least = jg.fast.solve(problem).certificate.objective
        assert found.objective - least <= found.duality_gap < 1.05 * (found.objective - least)


@every_kind
def test_an_accurate_answer_is_optimal_with_a_tiny_gap(kind):
    found = verdict(solved(kind), tol=1e-10)
    assert found.optimal
    assert 0 < found.duality_gap < 1e-8


def test_the_answer_without_hidden_variables_is_rejected_for_its_low_rank_part():
    problem = solved().problem
    plain = jg.fast.solve(jg.problems.group_glasso(problem.data, 0.08, 0.04), 1e-11)
    found = jg.certify(problem, plain.coef, low_rank=np.zeros(problem.shape))
    in_sparse, in_hidden = residuals(problem, plain.coef, np.zeros(problem.shape))
    assert in_sparse.max() < 1e-10
    assert found.kkt_residual == pytest.approx(in_hidden.max())
    assert found.status == "rejected"
    assert found.duality_gap >= found.objective - solved().certificate.objective > 1e-3
    assert jg.certify(problem.with_mu(1e15), plain.coef, low_rank=0 * plain.coef).optimal


def test_a_small_residual_does_not_excuse_a_costly_split():
    """At a tiny mu, adding the identity to both parts hardly shows in the gradient."""
    solution = jg.fast.solve(latent(mu=5e-7, lambda1=0.1))
    assert solution.converged
    found = verdict(solution, 1e3 * np.eye(8), 1e3 * np.eye(8))
    assert found.kkt_residual < 2e-6
    assert "duality gap" in verdict(solution, 1e3 * np.eye(8), 1e3 * np.eye(8), 2e-6).flaw


@pytest.mark.parametrize("lambda2", [0, 1e-12])
def test_a_heavy_condition_does_not_hide_a_light_ones_gap(lambda2):
    weights = np.array([1e-8, 1.0])
    lambdas = 0.1 * weights, lambda2, [5e-15, 0.25]
    solution = jg.fast.solve(latent(None, *lambdas, weights=weights))
    move = np.array([1e3, 0])[:, None, None] * np.eye(8)
    assert verdict(solution, tol=2e-6).optimal
    assert "duality gap" in verdict(solution, move, move, 2e-6).flaw


def test_a_missing_low_rank_is_rejected():
    found = jg.certify(solved().problem, solved().coef)
    assert (found.status, found.kkt_residual) == ("rejected", np.inf)
    assert "low_rank is missing" in found.reason
    with pytest.raises(jg.InputError, match="low_rank is missing"):
        jg.Solution.from_coef(solved().problem, solved().coef)


def entry(value, k=1, row=2, column=3):
    move = np.zeros((3, 5, 5))
    move[k, row, column] = value
    return move


@pytest.mark.parametrize(
    ("move", "reason"),
    [
        (entry(np.nan), "not finite at condition 1, variables 2 and 3"),
        (entry(1e-4), "not symmetric .* at condition 1, variables 2 and 3"),
        (entry(-1e-4, 2, 0, 0), "condition 2 is not positive semidefinite"),
        (entry(-1e3, 2, 0, 0), "condition 2 is not positive semidefinite"),
        (entry(1e3, 1, 0, 0), "condition 1, coef - low_rank, is not positive definite"),
    ],
)
def test_a_low_rank_outside_the_domain_is_rejected(move, reason):
    found = verdict(solved(), low_rank=move)
    assert (found.status, found.duality_gap) == ("rejected", np.inf)
    with pytest.raises(AssertionError, match=reason):
        raise AssertionError(found.reason)


def test_a_slight_departure_is_projected_away_and_counts_as_residual():
    best = solved()
    problem, deviations = best.problem, best.problem.deviations[1]
    units = np.outer(deviations, deviations)
    null = np.linalg.eigh(best.low_rank[1] * units)[1][:, 0]
    negative, skew = np.zeros((2, 3, 5, 5))
    negative[1] = -8e-7 * np.outer(null, null) / units
    skew[1, 2, 3], skew[1, 3, 2] = np.array([4e-7, -4e-7]) / units[2, 3]
    for move, size in ((negative, 8e-7 * (null**2).max()), (skew, 8e-7)):
        found = verdict(best, low_rank=move)
        assert found.optimal
        assert found.kkt_residual == pytest.approx(size, rel=1e-3)
        assert found.objective == pytest.approx(best.certificate.objective, abs=1e-12)
        assert verdict(best, low_rank=move, tol=7e-7).kkt_residual == np.inf
    rounded = jg.certify(problem, best.coef, tol=1e-13, low_rank=best.low_rank + 1e-5 * skew)
    assert rounded.kkt_residual < 1e-10


def test_an_infinite_mu_admits_no_low_rank_part():
    found = verdict(solved("fused"), low_rank=entry(1e-9, 1, 0, 0))
    assert (found.objective, found.optimal) == (np.inf, False)


def test_a_huge_mu_measures_dust_by_its_price():
    solution = jg.fast.solve(latent(mu=1e10, weights=[2, 2]), 1e-10)
    found = verdict(solution, low_rank=1e-9 * np.eye(8))
    assert found.kkt_residual == pytest.approx(1e-9 * 1e10 / 2 / 1e4)


def test_a_ruling_lasso_on_the_diagonal_sets_the_units():
    solution = jg.fast.solve(latent(lambda1=1e8, weights=[4, 4], penalize_diagonal=True), 1e-10)
    found = verdict(solution, 1e-3 * solution.coef)
    assert found.kkt_residual == pytest.approx(0.01 * 1.001, rel=1e-3)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("weight", [1e-9, 1e9])
def test_no_figure_depends_on_units_or_weights(unit, weight):
    best, factor = solved("fused"), weight * unit**2
    problem = best.problem
    scaled = jg.problems.latent(
        jg.Dataset([table * unit for table in TABLES], standardize=False),
        *(factor * value for value in (problem.lambda1, problem.lambda2, problem.mu)),
        "fused",
        weights=weight * problem.weights,
    )
    for size in (1e-8, 1e-4):
        coef, low_rank = nearby(best, size)
        own = jg.certify(problem, coef, low_rank=low_rank)
        other = jg.certify(scaled, coef / unit**2, low_rank=low_rank / unit**2)
        assert other.optimal == own.optimal == (size < 1e-6)
        assert other.kkt_residual == pytest.approx(own.kkt_residual, rel=1e-4)
        assert other.duality_gap == pytest.approx(weight * own.duality_gap, rel=1e-3)


def test_no_answer_to_an_unbounded_problem_is_optimal():
    indefinite = jg.Dataset.from_covariances([[[1, 1.2], [1.2, 1]]], 10)
    singular = jg.Dataset(confounded(2, 2, 1))
    for problem in (
        jg.problems.latent(indefinite, 0.5, 0, 0.1),
        jg.problems.latent(singular, 0, 0, 0.1),
    ):
        found = jg.certify(problem, [np.eye(2)], tol=10, low_rank=np.zeros((1, 2, 2)))
        assert (found.optimal, found.duality_gap) == (False, np.inf)


def test_only_a_latent_problem_takes_a_low_rank_and_only_of_its_shape():
    best = solved()
    plain = jg.fast.solve(jg.problems.fmgl(best.problem.data, 0.1, 0.1))
    with pytest.raises(jg.InputError, match="has no low_rank"):
        jg.certify(plain.problem, plain.coef, low_rank=best.low_rank)
    wrapped = jg.Solution.from_coef(plain.problem, plain.coef, low_rank=0 * plain.coef)
    assert wrapped.converged
    assert wrapped.low_rank is None
    with pytest.raises(jg.InputError, match=r"low_rank has shape \(5, 5\)"):
        jg.certify(best.problem, best.coef, low_rank=best.low_rank[0])
