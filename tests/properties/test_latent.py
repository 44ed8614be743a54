"""The three witnesses agree with reference/objectives/latent.py, which shares no code with them."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

import jointgraph as jg
from jointgraph.reference.objectives.latent import latent as stated
from jointgraph.verify.strategies import problems
from tests.hidden import confounded

QUICK = 6
every_draw = pytest.mark.parametrize(
    "seed", [pytest.param(n, marks=[pytest.mark.slow] * (n >= QUICK)) for n in range(120)]
)


def drawn(seed):
    """Samples, the problem's arguments, and whether to standardise."""
    rng = np.random.default_rng(seed)
    K, p = 1 + seed % 3, int(rng.integers(2, 7))
    tables = [
        t[: rng.integers(3, 40)] * rng.uniform(0.5, 2, p) for t in confounded(p, 40, K, 1, seed)
    ]
    per_edge = np.triu(rng.choice([0.05, 0.2, np.inf], (K, p, p)), 1)
    arguments = {
        "lambda1": [0.1, rng.uniform(0.05, 0.3, K), per_edge + per_edge.mT][rng.integers(3)],
        "lambda2": rng.choice([0, 0.03, 0.2]),
        "mu": [0.2, rng.choice([0.05, 0.3, np.inf], K)][rng.integers(2)],
        "weights": ["equal", "sample_size", rng.uniform(0.3, 3, K)][rng.integers(3)],
        "penalize_diagonal": bool(rng.random() < 0.3),
    }
    if seed % 2:
        fuse, diagonal = str(rng.choice(["chain", "all_pairs"])), bool(rng.random() < 0.3)
        arguments |= {"coupling": "fused", "fuse": fuse, "fuse_diagonal": diagonal}
    return tables, arguments, bool(rng.integers(2))


def value_of(program, coef, low_rank):
    for name, variable in program.var_dict.items():
        part, _, k = name.rstrip("]").partition("[")
        whole = {"coef": coef, "low_rank": low_rank}[part]
        variable.value = whole[int(k)] if k else whole
    assert all(np.max(constraint.violation()) < 1e-12 for constraint in program.constraints)
    return program.objective.value


@every_draw
def test_all_state_and_minimise_the_same_objective(seed):
    tables, arguments, standardize = drawn(seed)
    problem = jg.problems.latent(jg.Dataset(tables, standardize), **arguments)
    program = stated(tables, **arguments, standardize=standardize)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        least = program.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    fast, reference = jg.fast.solve(problem, 1e-9), jg.reference.solve(problem)
    for solution in (fast, reference):
        value = value_of(program, solution.coef, solution.low_rank)
        assert value == pytest.approx(least, rel=1e-7, abs=1e-7)
    assert_allclose(fast.precision(), reference.precision(), rtol=1e-4, atol=1e-5)
    assert_array_equal(fast.ranks, reference.ranks)

    coef, low_rank = 1.3 * fast.coef + 0.1 * np.eye(problem.shape[1]), 0.7 * fast.low_rank
    value, found = value_of(program, coef, low_rank), jg.certify(problem, coef, low_rank=low_rank)
    assert found.objective == pytest.approx(value, rel=1e-12)
    assert value_of(jg.reference.formulate(problem), coef, low_rank) == pytest.approx(
        value, rel=1e-12
    )
    assert not found.optimal
    assert found.duality_gap >= value - least


@every_draw
def test_answers_follow_units_weights_and_the_order_of_variables(seed):
    tables, arguments, _ = drawn(seed)
    problem = jg.problems.latent(jg.Dataset(tables, False), **arguments)
    rng = np.random.default_rng(seed)
    (unit, weight), order = 10.0 ** rng.integers(-9, 10, 2), rng.permutation(problem.shape[1])
    moved = arguments | {n: arguments[n] * weight * unit**2 for n in ("lambda1", "lambda2", "mu")}
    if np.ndim(moved["lambda1"]) == 3:
        moved["lambda1"] = moved["lambda1"][:, order[:, None], order]
    data = jg.Dataset([unit * table[:, order] for table in tables], False)
    other = jg.problems.latent(data, **moved | {"weights": weight * problem.weights})
    first, second = jg.fast.solve(problem, 1e-9), jg.fast.solve(other, 1e-9)
    expected = first.precision()[:, order[:, None], order]
    assert_allclose(unit**2 * second.precision(), expected, rtol=1e-5, atol=1e-6)
    assert_array_equal(second.ranks, first.ranks)


@given(problems("latent"))
def test_hidden_variables_never_raise_the_minimum(problem):
    solution, plain = jg.fast.solve(problem), jg.fast.solve(problem.with_mu(np.inf))
    least = solution.certificate.objective - solution.certificate.duality_gap
    assert least <= plain.certificate.objective + 1e-12


def test_the_formulated_program_can_be_solved_as_it_stands():
    problem = jg.problems.latent(jg.Dataset(confounded(4)), 0.1, 0.05, [0.1, np.inf], "fused")
    program, fast = jg.reference.formulate(problem), jg.fast.solve(problem, 1e-9)
    assert program.solve("CLARABEL", canon_backend="SCIPY") == pytest.approx(
        fast.certificate.objective, abs=1e-6
    )
    assert fast.ranks[0] > 0
    assert_allclose(program.var_dict["low_rank"].value, fast.low_rank, atol=1e-3)
