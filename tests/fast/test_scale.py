import tracemalloc

import numpy as np
import pytest

import jointgraph as jg
from benchmarks.machine import separate_blocks
from jointgraph.core import data as data_module
from jointgraph.core import resources


def peak_of_a_fit(p):
    problem = jg.problems.fmgl(separate_blocks(p, 3, 150, 20), 0.45, 0.05)
    tracemalloc.start()
    try:
        solution = jg.fast.solve(problem, n_jobs=2)
        edges = solution.edges()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert solution.certificate.optimal
    assert len(edges) > p
    return peak


@pytest.mark.parametrize("p", [6000, pytest.param(20_000, marks=pytest.mark.slow)])
def test_a_screened_problem_never_forms_one_dense_matrix(p):
    assert peak_of_a_fit(p) < 8 * p * p / 2


def test_tiles_give_the_answer_and_verdict_of_the_whole_matrix(monkeypatch):
    def fit():
        problem = jg.problems.fmgl(separate_blocks(600, 2, 80, 20), 0.45, 0.05)
        return problem, jg.fast.solve(problem, 1e-10)

    _, whole = fit()
    monkeypatch.setattr(data_module, "_DENSE_ENTRIES", 0)
    problem, tiled = fit()
    np.testing.assert_allclose(tiled.coef, whole.coef, atol=1e-8)
    # Leaving out a whole component must be noticed among the pairs between blocks.
    component = max(jg.fast.screen(problem), key=len)
    coef = tiled.coef.copy()
    coef[:, component] = coef[:, :, component] = 0
    coef[:, component, component] = 1
    certificate = jg.certify(problem, coef)
    assert not certificate.optimal
    assert set(certificate.worst.variables) <= set(component)
    assert certificate.duality_gap >= certificate.objective - whole.certificate.objective > 0


@pytest.mark.parametrize(
    "build",
    [
        lambda d: jg.problems.group(d, 0.3),
        lambda d: jg.problems.panda(d, 0.3, 0.1, gamma=0.5),
        lambda d: jg.problems.panda(d, 0.3, 0.1, gamma=1.5),
        lambda d: jg.problems.fmgl(d, 0.01, 0.01),
    ],
)
def test_a_job_beyond_the_memory_is_refused_with_its_estimate(monkeypatch, build):
    monkeypatch.setattr(resources, "total_memory", lambda: 2**29)
    data = jg.Dataset(list(np.random.default_rng(0).normal(size=(3, 10, 200_000))))
    with pytest.raises(jg.InputError, match=r"needs (about|at least) [\d.]+ GiB .* has 0\.5 GiB"):
        jg.fast.solve(build(data))
