"""Choosing mu."""

from functools import cache

import numpy as np
import pytest
import scipy

import jointgraph as jg
from jointgraph.selection import SelectionWarning, factors, select
from jointgraph.selection.likelihood import log_likelihoods
from jointgraph.selection.support import Support
from tests.hidden import confounded, latent


@cache
def chosen(rank):
    return select(latent(confounded(14, 600, 2, rank, seed=3)), lambda2=0.03, n_lambdas=30)


@pytest.mark.parametrize("rank", [0, 2])
def test_it_finds_how_many_variables_are_hidden(rank):
    selection = chosen(rank)
    assert selection.solution.ranks.tolist() == [rank, rank]
    (row,) = selection.table[selection.table["selected"]].to_dict("records")
    assert (row["mu"], row["rank"]) == (selection.mu, 2 * rank)
    assert selection.solution.problem.mu == selection.mu
    assert f"hidden variables by condition: {rank}, {rank}" in selection.summary
    found, chain = selection.solution.adjacency(), np.eye(14, k=1, dtype=bool)
    assert found[:, chain].mean() > 0.75
    without = selection.table[selection.table["rank"] == 0].sort_values("score").iloc[0]
    # With so few variables no mu gives both rank and graph, but factors replace most false edges.
    assert np.triu(found, 2).sum() <= (3 if rank == 0 else (without["n_edges"] - 26) / 3)


def test_a_given_grid_scales_a_mu_by_condition_and_warns_at_its_end():
    problem = latent(confounded(10, 300), mu=[1, 2])
    with pytest.warns(SelectionWarning, match="best mu lies at the upper end"):
        selection = select(problem, lambda1=0.1, lambda2=0.02, mu=[0.01, 0.3])
    assert selection.solution.problem.mu.tolist() == [0.3, 0.6]
    assert selection.table["mu"].tolist() == [0.3, 0.01]


@pytest.mark.filterwarnings("ignore::jointgraph.selection.SelectionWarning")
def test_cross_validation_scores_every_mu_on_the_same_folds():
    fixed = {"lambda1": 0.1, "lambda2": 0.02, "n_folds": 2}
    both, one = (select(latent(), "cv", mu=mu, **fixed).table for mu in ([0.2, 5], 0.2))
    assert both["score"][1] == one["score"][0] != both["score"][0]


def test_mu_is_refused_where_it_has_no_meaning():
    with pytest.raises(jg.InputError, match="has no mu"):
        select(jg.problems.fmgl(latent().data, 0.1, 0.1), mu=1)
    with pytest.raises(jg.InputError, match="mu must be positive"):
        select(latent(), mu=[0, 1])


def test_samples_are_scored_under_both_parts():
    solution, table = jg.fast.solve(latent(standardize=False)), confounded()[1]
    model = scipy.stats.multivariate_normal(table.mean(0), np.linalg.inv(solution.precision()[1]))
    np.testing.assert_allclose(log_likelihoods(solution, 1, table), model.logpdf(table))


def test_without_edges_the_refit_is_a_factor_analysis():
    from sklearn.decomposition import FactorAnalysis

    (table,) = confounded(8, 4000, 1, loading=1.5)
    solution = jg.fast.solve(latent([table], np.inf, mu=1.5))
    assert factors.parameters(solution).tolist() == [8]
    fitted = FactorAnalysis(1, tol=1e-6, svd_method="lapack").fit(scipy.stats.zscore(table))
    expected = -2 * fitted.loglike_[-1] - table.size * np.log(2 * np.pi)
    found = factors.deviance(solution, Support.of(solution, "and"), refit=True)
    # The refit's one extra sample costs about tr(precision) - p.
    assert found == pytest.approx(expected + np.trace(fitted.get_precision()) - 8, abs=0.5)


@cache
def tight_chain():
    """Nothing is hidden, and neighbours have a correlation of 0.98."""
    covariance = 0.98 ** np.abs(np.subtract.outer(range(8), range(8)))
    return list(np.random.default_rng(0).multivariate_normal(np.zeros(8), covariance, (2, 800)))


def test_the_refit_of_strong_correlations_reaches_its_minimum():
    chain = np.eye(8, k=1) + np.eye(8, k=-1)
    solution = jg.fast.solve(latent(tight_chain(), np.where(chain, 0.5, np.inf), 0, np.inf))
    # A tree's likelihood has a closed form. The refit has one more, uncorrelated, sample.
    linked = solution.problem.covariances.diagonal(1, 1, 2) * 800 / 801
    expected = 800 * (2 * 8 + np.log(1 - linked**2).sum())
    found = factors.deviance(solution, Support.of(solution, "and"), refit=True)
    assert found == pytest.approx(expected, abs=0.1)


def test_a_factor_has_no_loading_on_an_absent_variable():
    rng = np.random.default_rng(0)
    tables = list(rng.normal(size=(2, 300, 8)) + rng.normal(size=(2, 300, 1)))
    tables[1][:, :3] = np.nan
    solution = jg.fast.solve(jg.problems.latent(jg.Dataset(tables, absent="allow"), np.inf, 0, 1))
    assert solution.ranks.tolist() == [1, 1]
    assert factors.parameters(solution).tolist() == [8, 5]


def test_factors_that_the_graph_does_not_need_are_no_finding():
    chain = np.eye(8, k=1) + np.eye(8, k=-1)
    problem = latent(tight_chain(), np.where(chain, 1, np.inf))
    with pytest.warns(SelectionWarning, match="show no hidden variable"):
        selection = select(problem, lambda1=0.05, lambda2=0, mu=0.5)
    assert selection.solution.ranks.any()
    assert "show no hidden variable" in selection.summary


def test_with_more_variables_factors_leave_few_false_edges():
    solution = select(latent(confounded(30, 600, 2, 2, seed=1))).solution
    assert solution.ranks.tolist() == [2, 2]
    assert solution.adjacency()[:, np.eye(30, k=1, dtype=bool)].mean() > 0.9
    assert np.triu(solution.adjacency(), 2).sum() <= 3
