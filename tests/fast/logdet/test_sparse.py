"""The solver of large sparse blocks, against the dense route and the reference."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jointgraph as jg
from benchmarks.graphs import GRAPHS, connected
from jointgraph.core import elimination, resources
from jointgraph.fast.logdet import screening
from jointgraph.fast.logdet.engine import LogDetEngine
from jointgraph.fast.logdet.sparse import solver
from jointgraph.fast.logdet.sparse.block import LazyBlock
from jointgraph.fast.runtime.interrupts import AbandonedError
from tests import models
from tests.routes import PATTERNS, large_routes


@pytest.fixture
def sparse_only():
    """The large routes, with no dense one to fall back on."""

    def solve(problem, tol=1e-9, **options):
        with large_routes(_FREE_ZEROS=60) as patch:
            patch.delattr(LazyBlock, "dense")
            return jg.fast.solve(problem, tol, **{"n_jobs": 1} | options)

    return solve


def chain(lambda1=0.3, p=40):
    return jg.problems.fmgl(jg.Dataset(connected("chain", p, 2, 100)), lambda1, 0.05)


@pytest.mark.parametrize("model", ["fmgl", "group_glasso"])
@pytest.mark.parametrize("graph", GRAPHS)
def test_the_answer_has_the_dense_routes_values_zeros_and_ties(sparse_only, graph, model):
    problem = models.LOGDET[model](jg.Dataset(connected(graph, 36, 3, 150)), 0.3, 0.05)
    found, dense = sparse_only(problem).coef, jg.fast.solve(problem, 1e-9).coef
    assert_allclose(found, dense, atol=1e-7)
    assert_array_equal(found == 0, dense == 0)
    off = ~np.eye(36, dtype=bool)
    assert_array_equal((found[1:] == found[:-1]) & off, (dense[1:] == dense[:-1]) & off)


def forbidding(data):
    lambdas = np.where(PATTERNS["tree"](6) & ~np.eye(6, dtype=bool), np.inf, 0.1)
    lambdas[4, 5] = lambdas[5, 4] = 0.0
    return jg.problems.group_glasso(data, lambdas, 0.05)


OPTIONS = {
    "all pairs": lambda d: jg.problems.fmgl(d, 0.15, 0.05, "all_pairs", weights=[1, 2, 0.5]),
    "diagonals": lambda d: jg.problems.fmgl(
        d, 0.2, 0.1, penalize_diagonal=True, fuse_diagonal=True
    ),
    "uneven": lambda d: jg.problems.group_glasso(d, 0.2, 0.1, weights=[1, 100, 1]),
    "by edge": forbidding,
    "ridges": lambda d: jg.Problem(
        d, jg.losses.LogDet(), jg.penalties.ElasticNet(0.2, 0.1), jg.penalties.FusedRidge(0.3)
    ),
}


@pytest.mark.parametrize("name", OPTIONS)
def test_the_answer_is_that_of_the_reference(sparse_only, name):
    problem = OPTIONS[name](models.gaussian(6, standardize=False))
    assert_allclose(sparse_only(problem).coef, jg.reference.solve(problem, 1e-8).coef, atol=1e-6)


def test_warm_starts_of_any_quality_lead_to_the_answer(sparse_only):
    cold = sparse_only(chain())
    assert sparse_only(chain(), warm_start=cold).n_iter == 0
    for start in (sparse_only(chain(0.5)), np.ones((2, 40, 40)), cold.coef - 0.9 * np.eye(40)):
        assert_allclose(sparse_only(chain(), warm_start=start).coef, cold.coef, atol=1e-7)
    with large_routes():
        assert_allclose(jg.fast.path(chain(), [0.5, 0.3], tol=1e-9)[1].coef, cold.coef, atol=1e-7)


def test_a_history_and_a_limit_count_the_same_iterations(sparse_only):
    found = sparse_only(chain(), history=True)
    assert found.converged
    assert len(found.history) >= found.n_iter > 1
    with pytest.warns(jg.ConvergenceWarning):
        assert sparse_only(chain(), max_iter=1).n_iter == 1
    with pytest.warns(jg.ConvergenceWarning):
        assert sparse_only(chain(p=12), tol=1e-18).certificate.kkt_residual < 1e-12


def test_threads_do_not_change_a_bit(sparse_only):
    one, three = (sparse_only(chain(), n_jobs=n) for n in (1, 3))
    assert_array_equal(one.coef, three.coef)
    assert one.certificate == three.certificate


def test_a_solver_goes_on_in_another_process_and_heeds_its_stop():
    with large_routes():
        engine = LogDetEngine(chain(), None, 1, screening=False)
        engine.refine(1e-3, 100)
        engine.blocks = pickle.loads(pickle.dumps(engine.blocks))
        engine.refine(1e-8, 100)
        assert jg.certify(chain(), engine.answer()[0]).optimal
        engine.stop[0], before = True, engine.blocks[0].steps
        with pytest.raises(AbandonedError):
            engine.refine(1e-14, 100)
        assert engine.blocks[0].steps <= before + 1


@pytest.mark.parametrize(
    ("name", "value"), [("_ALLOWANCE", 0.0), ("MOST_NEIGHBORS", 3), ("step_cost", lambda *_: 1e9)]
)
def test_the_dense_route_takes_over_where_the_sparse_one_does_not_pay(name, value):
    with large_routes() as patch:
        patch.setattr(solver, name, value)
        engine = LogDetEngine(chain(), None, 1, screening=False)
        engine.refine(1e-8, 100)
    assert engine.blocks[0].fallback is not None
    assert jg.certify(chain(), engine.answer()[0]).optimal


def test_an_unbounded_problem_is_handed_over_and_proved_so():
    matrix = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])
    problem = jg.problems.fmgl(jg.Dataset.from_covariances([matrix], 10), 0.05, 0.0)
    with large_routes() as patch:
        patch.setattr(solver, "_ALLOWANCE", 1e-2)
        with pytest.raises(jg.UnboundedProblemError):
            jg.fast.solve(problem)


@pytest.mark.parametrize(
    ("memory", "job"), [(2**17, "factor that fills in,"), (2_500_000, "200 or more variables,")]
)
def test_a_factor_that_fills_in_is_refused_with_an_estimate(monkeypatch, memory, job):
    for module in (resources, solver):
        monkeypatch.setattr(module, "total_memory", lambda: memory)
    monkeypatch.setattr(resources, "GIB", 2**16)
    monkeypatch.setattr(elimination, "LARGE_ENTRIES", 0)
    monkeypatch.setattr("jointgraph.core.data._DENSE_ENTRIES", 0)
    assert screening.dense_bytes(2, np.array([200])) > memory
    with pytest.raises(jg.InputError, match=rf"{job} needs about [\d.]+ GiB"):
        jg.fast.solve(chain(0.1, 200))


@pytest.mark.parametrize("p", [2500, pytest.param(10_000, marks=pytest.mark.slow)])
def test_a_connected_problem_never_forms_one_dense_matrix(monkeypatch, p):
    monkeypatch.setattr(elimination, "LARGE_ENTRIES", 2**20)
    monkeypatch.setattr("jointgraph.core.data._DENSE_ENTRIES", 0)
    problem = jg.problems.fmgl(jg.Dataset(connected("chain", p, 1, 200)), 0.35, 0.0)
    tracemalloc.start()
    try:
        solution = jg.fast.solve(problem, n_jobs=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(solution.edges()) > 0.999 * p
    assert peak < 8 * p * p / 2
