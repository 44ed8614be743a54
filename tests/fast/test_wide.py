"""The nodewise solver that reads the samples, against the one that holds S and the reference."""

import tracemalloc
from contextlib import nullcontext

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jointgraph as jg
from benchmarks.graphs import connected
from jointgraph.core import data as data_module
from jointgraph.core import wide
from tests import models
from tests.routes import WIDE, large_routes


@pytest.mark.parametrize("name", WIDE)
def test_the_answer_is_that_of_the_dense_route(name):
    dense = jg.fast.solve(WIDE[name](), 1e-10)
    with large_routes():
        found = jg.fast.solve(WIDE[name](), 1e-10, n_jobs=1)
        edges = found.edges()
        resumed = jg.fast.solve(found.problem, 1e-10, warm_start=dense.coef * 0.5, n_jobs=1)
    assert "_dense" not in vars(found.problem.data)
    assert_allclose(found.coef, dense.coef, atol=1e-8)
    assert_allclose(resumed.coef, dense.coef, atol=1e-8)
    pd.testing.assert_frame_equal(edges, dense.edges(), atol=1e-7)


@pytest.mark.parametrize("name", ["cooperative", "intertwined", "scio"])
def test_the_answer_is_that_of_the_reference(name):
    truth = jg.reference.solve(models.MODELS[name](models.gaussian(6), 0.2), 1e-8)
    with large_routes():
        found = jg.fast.solve(models.MODELS[name](models.gaussian(6), 0.2), 1e-9)
    assert "_dense" not in vars(found.problem.data)
    assert_allclose(found.coef, truth.coef, atol=1e-6)


@pytest.mark.parametrize(("unit", "weight"), [(1e-9, 1.0), (1e9, 1.0), (1.0, 1e-30), (1e3, 1e9)])
def test_units_beyond_single_precision_give_the_same_answer(unit, weight):
    def fit(unit, weight):
        data = jg.Dataset([unit * x for x in models.samples(20, (15, 18))], standardize=False)
        return jg.fast.solve(jg.problems.group(data, weight * unit**2, weights=[weight] * 2), 1e-9)

    with large_routes():
        assert_allclose(fit(unit, weight).coef, fit(1.0, 1.0).coef, atol=1e-7)


def test_uneven_blended_conditions_are_solved_together():
    def problem():
        return jg.problems.intertwined(models.gaussian(12), [0.2, 20, 0.3], weights=[1, 100, 1])

    with large_routes():
        found = jg.fast.solve(problem(), 1e-9)
    assert "_dense" not in vars(found.problem.data)
    assert_allclose(found.coef, jg.fast.solve(problem(), 1e-9).coef, atol=1e-7)


@pytest.mark.parametrize(("form", "message"), [("scio", "SCIO"), ("cholesky", "fitted exactly")])
def test_an_unbounded_problem_is_reported(form, message):
    for route in (nullcontext, large_routes):
        with route(), pytest.raises(jg.UnboundedProblemError, match=message):
            jg.fast.solve(jg.problems.panda(models.gaussian(20, (6, 7)), 0.02, 0.01, form=form))


def test_a_path_and_a_limit_on_the_rounds():
    with large_routes():
        path = jg.fast.path(WIDE["group"](), [0.9, 0.6, 0.5], tol=1e-9)
        with pytest.warns(jg.ConvergenceWarning):
            assert jg.fast.solve(WIDE["group"]().with_lambdas(0.2), max_iter=1).n_iter == 1
    assert_allclose(path[-1].coef, jg.fast.solve(WIDE["group"](), 1e-9).coef, atol=1e-7)


def test_threads_do_not_change_a_bit():
    tables = connected("tree", 90, 2, 40)
    with large_routes():
        one, three = (
            jg.fast.solve(jg.problems.group(jg.Dataset(tables), 0.55), n_jobs=n) for n in (1, 3)
        )
    assert_array_equal(one.coef, three.coef)
    assert one.certificate == three.certificate


@pytest.mark.parametrize("form", ["neighborhood", "cholesky"])
def test_nothing_from_lambda_max_to_saving_forms_a_square_array(monkeypatch, tmp_path, form):
    monkeypatch.setattr(wide, "WIDE_ENTRIES", 0)
    monkeypatch.setattr(data_module, "_DENSE_ENTRIES", 0)
    data = jg.Dataset(connected("chain", p := 2500, 1, 100))
    tracemalloc.start()
    try:
        strength = 0.85 * jg.problems.panda(data, 1.0, 0.1, form=form).lambda_max
        solution = jg.fast.solve(jg.problems.panda(data, strength, 0.1, form=form), n_jobs=1)
        jg.save(solution, tmp_path / "fit.jg")
        edges = jg.load(tmp_path / "fit.jg").edges()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(edges) > 100
    assert peak < 8 * p * p / 2
