from itertools import combinations, product

import numpy as np
import pytest

import jointgraph as jg
from jointgraph.verify import FEATURES, check_solver
from jointgraph.verify.battery.cases.covering.design import Space
from jointgraph.verify.battery.catalogue import battery
from jointgraph.verify.battery.recipes import OBJECTIVES
from tests.verify.battery.mistakes import TRIGGERS, mistaken, wrong_solver


def designed(name, unsupported=(), seed=0):
    cases = battery(name, frozenset(unsupported), seed, n_random=0, groups="random")
    return [case for case in cases if "combined" in case.name]


def pairs_of(sets):
    return {pair for members in sets for pair in combinations(sorted(members), 2)}


@pytest.mark.parametrize("seed", range(10))
def test_a_design_covers_exactly_the_pairs_that_some_row_allows(seed):
    rng = np.random.default_rng(seed)
    factors = [[f"{name}{level}" for level in range(rng.integers(1, 5))] for name in "abcdef"]

    def some_levels(count):
        return [frozenset([rng.choice(factors[i])]) for i in rng.choice(6, count, replace=False)]

    never = [some_levels(count) for count in (2, 2, 2, 3, 3)]
    allowed = [
        frozenset(row)
        for row in product(*factors)
        if not any(all(part & set(row) for part in rule) for rule in never)
    ]
    rows = Space(factors, never).covering()
    assert set(rows) <= set(allowed)
    assert pairs_of(rows) == pairs_of(allowed)
    assert len(rows) <= 24


def test_pairs_are_also_covered_away_from_a_masking_level():
    factors = [["a", "silent"], ["b", "B"], ["c", "C"]]
    rows = Space(factors, masking=frozenset({"silent"})).covering()
    assert pairs_of(rows) == pairs_of(product(*factors))
    assert pairs_of(row for row in rows if "a" in row) == pairs_of(product(["a"], *factors[1:]))


@pytest.mark.parametrize("name", ["fmgl", "intertwined", "panda"])
def test_the_seed_changes_the_data_by_a_symmetry(name):
    for first, second in zip(designed(name, seed=1)[::4], designed(name, seed=9)[::4], strict=True):
        assert first.features == second.features
        sizes = [
            np.sort(np.abs(jg.fast.solve(case.recipe.build(), 1e-9).coef), axis=None)
            for case in (first, second)
        ]
        np.testing.assert_allclose(*sizes, atol=1e-5)
    assert designed(name, seed=1)[0].recipe.code() != designed(name, seed=9)[0].recipe.code()


@pytest.mark.parametrize(
    "name", [x if x == "group" else pytest.param(x, marks=pytest.mark.slow) for x in OBJECTIVES]
)
def test_a_lacking_feature_costs_no_pair_of_the_others(name):
    whole = [case.features for case in designed(name)]
    for feature in set().union(*whole):
        left = [case.features for case in designed(name, [feature])]
        assert feature not in set().union(*left)
        assert pairs_of(x for x in whole if feature not in x) <= pairs_of(left), feature


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_a_right_solver_passes_whatever_it_lacks(seed):
    rng, name = np.random.default_rng(seed), OBJECTIVES[seed % len(OBJECTIVES)]
    lacking = rng.choice([x for x in FEATURES if x != "one_condition"], 4, replace=False).tolist()
    report = check_solver(jg.fast.solve, name, unsupported=lacking, seed=seed, shrink=False)
    assert report.passed, str(report)


@pytest.mark.parametrize(
    ("name", "mistake", "trigger", "feature"),
    [
        ("group", "lambda1: transposed", "always", "asymmetric_lambda"),
        ("group", "offsets: ignored", "always", "offsets"),
        ("pooled", "conditions: six", "always", "many_conditions"),
        ("group_glasso", "lambda2: infinities dropped", "always", "infinite_lambda"),
        ("panda", "fuse: closed chain", "K = 2", "chain"),
    ],
)
def test_a_feature_tags_every_case_that_needs_it(name, mistake, trigger, feature):
    solve = wrong_solver(mistake, trigger)
    cases = battery(name, n_random=0, groups="random")
    wrong = [
        case
        for case in cases
        if mistaken(mistake, problem := case.recipe.build()) is not problem
        and TRIGGERS[trigger](problem)
        and not jg.certify(problem, solve(problem)).optimal
    ]
    assert wrong
    assert all(feature in case.features for case in wrong)


def test_a_failure_among_many_options_shrinks_to_those_that_it_needs():
    solve = wrong_solver("offsets: ignored", "K > 10")
    report = check_solver(solve, "group", groups="random", n_random=0, include="offsets")
    code, names = report.failures[0].code, {}
    exec(code.partition("answer =")[0], names)
    problem = names["problem"]
    assert problem.shape == (11, 2, 2)
    assert np.ndim(problem.lambda1) == 0
    with pytest.raises(AssertionError):
        exec(code, {"solve": solve})
    exec(code, {"solve": lambda problem: jg.fast.solve(problem).coef})
