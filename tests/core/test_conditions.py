"""When conditions count as uneven, and each one as a problem of its own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jointgraph as jg
from jointgraph.core.conditions import condition_alone, is_uneven, should_split
from jointgraph.losses import Cholesky, ExponentialFamily, LogDet, Neighborhood
from jointgraph.penalties import AdaptiveLasso, Group, Lasso
from tests.models import gaussian, mixed, nudged
from tests.routes import large_routes


def scaled(variance):
    return jg.Dataset.from_covariances([np.diag([1, 9]), np.diag([variance, 9])], 10)


@pytest.mark.parametrize(("loss", "power"), [(LogDet(), 2), (Neighborhood(), 1)])
@pytest.mark.parametrize(("ratio", "uneven"), [(15.9, False), (16.1, True), (1 / 16.1, True)])
def test_curvatures_more_than_sixteen_times_apart_are_uneven(loss, power, ratio, uneven):
    problem = jg.Problem(scaled((ratio / 2) ** (1 / power)), loss, weights=[3, 6])
    assert is_uneven(problem) == should_split(problem) == uneven
    assert not is_uneven(condition_alone(problem, 0))


def test_conditions_that_share_a_penalty_or_variances_stay_together():
    assert not should_split(jg.Problem(scaled(100), LogDet(), None, Group(0.1)))
    assert not should_split(jg.Problem(scaled(100), Cholesky()))
    assert should_split(jg.Problem(scaled(100), Cholesky(np.ones(2)), None, Group(0.0)))


STRENGTHS = np.random.default_rng(0).uniform(0.1, 1, (2, 5, 5))


@pytest.mark.parametrize(
    ("loss", "sparsity"),
    [
        (Neighborhood(0.5), Lasso([0.1, 0.3])),
        (Neighborhood(), Lasso(STRENGTHS)),
        (Cholesky(np.full(5, 2.0)), Lasso(STRENGTHS[0])),
        (ExponentialFamily(), AdaptiveLasso(0.1, STRENGTHS)),
        (LogDet(), None),
    ],
)
def test_the_conditions_alone_add_up_to_the_problem(loss, sparsity):
    build = mixed if type(loss) is ExponentialFamily else gaussian
    data = build(sizes=(30, 20), standardize=False, conditions=list("ab"), variables=list("uvwxy"))
    problem = jg.Problem(data, loss, sparsity, None, [2, 3], "mine")
    coef = nudged(problem, np.zeros(problem.shape), 0.05)
    parts = [condition_alone(problem, k) for k in range(2)]
    values = [jg.certify(part, coef[[k]]).objective for k, part in enumerate(parts)]
    assert_allclose(sum(values), jg.certify(problem, coef).objective)
    last = parts[1]
    assert (last.name, last.data.conditions, last.data.variables) == (
        "mine",
        ("b",),
        tuple("uvwxy"),
    )
    assert (last.blend, last.data.n_samples.tolist()) == (1, [20])
    assert (last.data.samples is None) == (problem.blend != 1)


def test_one_variable_can_be_uneven_too():
    assert is_uneven(jg.Problem(jg.Dataset.from_covariances([[[1]], [[9]]], 10), LogDet()))


@pytest.mark.parametrize(("weight", "expected"), [(16, False), (16.001, True)])
def test_conditions_are_even_up_to_a_ratio_of_sixteen(weight, expected):
    data = jg.Dataset.from_covariances([np.eye(2)] * 2, 9)
    assert is_uneven(jg.problems.group(data, 1, weights=[1, weight])) == expected


def test_a_fused_ridge_does_not_couple_a_single_condition():
    data = jg.Dataset.from_covariances([np.eye(3)], 9)
    assert not jg.problems.panda(data, 1, 1, "fused_ridge").is_coupled


def test_only_blended_conditions_of_a_wide_problem_stay_together():
    def splits(blend):
        loss = Neighborhood(blend)
        return should_split(jg.Problem(gaussian(sizes=(4, 4)), loss, Lasso(1), None, [1, 100]))

    assert [splits(1.0), splits(0.5)] == [True, True]
    with large_routes():
        assert [splits(1.0), splits(0.5)] == [True, False]
