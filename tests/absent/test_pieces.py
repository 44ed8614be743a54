"""The certificate's shortcuts and its tests of existence, where conditions lack variables."""

import numpy as np
import pandas as pd
import pytest

import jointgraph as jg
from jointgraph import losses, penalties
from jointgraph.certificate import faces
from jointgraph.certificate.existence import null_space, unboundedness
from tests.absent import ragged

FUSIONS = [penalties.Fused(0.1), penalties.FusedRidge(0.1)]


def test_the_chain_rule_does_not_borrow_an_absent_lasso():
    """Beside a zero of its own, a stand-in's lasso would hold every one of these edges."""
    matrix = np.full((20, 20), 0.15) + 0.85 * np.eye(20)
    lone = np.diag(1.0 * (np.arange(20) == 0))
    data = jg.Dataset.from_covariances([matrix, lone], 50, absent="allow")
    found = jg.certify(jg.problems.fmgl(data, 0.1, 1.0), np.array([np.eye(20)] * 2))
    assert found.kkt_residual == pytest.approx(0.05)


def test_free_directions_leave_out_the_absent_entries():
    held = np.array([[1, 1, 0, 1], [0, 1, 0, 0], [1, 1, 1, 1]], dtype=bool)
    lasso = np.where(held, [0, 0, 0, 0.1], np.inf)
    single, tied = faces.free_entries(FUSIONS[0], 3, lasso, np.ones(4), held)
    assert np.argwhere(single).tolist() == [[2, 2]]
    assert tied.tolist() == [True, True, False, False]
    basis = faces.directions(single, tied, held).T.reshape(3, 3, 4)
    np.testing.assert_allclose(basis[1, :, 0], [0.5**0.5, 0, 0.5**0.5])
    np.testing.assert_allclose((basis**2).sum(axis=(1, 2)), 1)
    assert not np.any(np.vstack(faces.free_entries(penalties.Group(1), 3, lasso, np.ones(4), held)))


@pytest.mark.parametrize("coupling", [None, *FUSIONS])
def test_the_gap_of_singular_regressions_holds_and_closes(coupling):
    data = jg.Dataset(ragged.frames(sizes=[3, 4, 30, 3]), absent="allow")
    sparsity = None if coupling else penalties.Lasso(1e-3)
    problem = jg.Problem(data, losses.Neighborhood(), sparsity, coupling)
    best = jg.fast.solve(problem, 1e-9)
    assert best.certificate.optimal
    rough = jg.certify(problem, (1 + 3e-3) * best.coef, tol=1e-2)
    assert 0 < rough.objective - best.certificate.objective <= rough.duality_gap < 1


@pytest.mark.parametrize("as_matrices", [False, True])
@pytest.mark.parametrize("coupling", FUSIONS)
def test_a_dependence_that_all_its_holders_share_is_unbounded(coupling, as_matrices):
    def flaw(n_dependent):
        tables = ragged.frames(["", "", "abc"], [20] * 3)
        for table in tables[:n_dependent]:
            table["c"] = table["a"] + table["b"]
        data = jg.Dataset(tables, False, absent="allow")
        if as_matrices:
            data = jg.Dataset.from_covariances([x.cov() for x in tables], 20, absent="allow")
        problem = jg.Problem(data, losses.LogDet(), None, coupling)
        assert null_space(problem, [2], np.arange(3)).shape == (0, 3)
        return unboundedness(problem)

    assert not flaw(1)
    assert "singular" in flaw(2)


def test_a_fused_diagonal_holds_only_what_two_conditions_have():
    def flaw(lacking):
        tables = ragged.frames(["", lacking], [20, 20])
        tables[0]["b"] = tables[0]["a"]
        data = jg.Dataset(tables, absent="allow")
        return unboundedness(jg.problems.fmgl(data, 0, 0.1, fuse_diagonal=True))

    assert not flaw("a")
    assert "singular" in flaw("ab")


def test_a_stand_in_does_not_hide_a_separation():
    x = np.linspace(-1, 1, 12)
    both = pd.DataFrame({"x": x, "y": 1.0 * (x > 0)})
    tables = [both, both, both[["x"]], both[["y"]]]
    data = jg.Dataset(tables, families={"y": "bernoulli"}, absent="allow")
    assert "separated" in unboundedness(jg.problems.panda(data, 0, 0.1, "fused_ridge"))


@pytest.mark.parametrize(("loss", "size"), [(losses.Neighborhood(), 1.5), (losses.Scio(), 6.0)])
def test_an_absent_edge_is_measured_in_standardised_units(loss, size):
    data = jg.Dataset.from_covariances([np.diag([4.0, 9]), np.diag([4.0, 0])], 9, absent="allow")
    problem = jg.Problem(data, loss, penalties.Lasso(1.0))
    coef = jg.fast.solve(problem).coef.copy()
    coef[1, 0, 1] = 1e-8
    assert jg.certify(problem, coef).kkt_residual == pytest.approx(size * 1e-8)


def test_an_absent_intercept_is_ignored():
    data = jg.Dataset(ragged.frames(), absent="allow")
    problem = jg.Problem(data, losses.ExponentialFamily(), penalties.Lasso(0.1))
    solution = jg.fast.solve(problem)
    given = np.where(data.present, solution.intercept, np.nan)
    wrapped = jg.Solution.from_coef(problem, solution.coef, given)
    assert wrapped.converged
    np.testing.assert_array_equal(wrapped.intercept, np.nan_to_num(given))


def test_matrices_that_were_given_indefinite_are_not_mended():
    bad = np.array([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])
    data = jg.Dataset.from_covariances([bad, np.diag([1.0, 1, 0])], 9, absent="allow")
    assert np.linalg.eigvalsh(data.blended_covariances(0.9)[0])[0] < -0.5


def test_the_smooth_penalty_of_one_edge():
    data = jg.Dataset(ragged.frames(["", "a", ""], [9] * 3), absent="allow")
    parts = penalties.ElasticNet(0.1, 0.25), penalties.FusedRidge(0.5, "chain")
    penalty = jg.Problem(data, losses.Neighborhood(), *parts).penalty_on(np.r_[0], np.r_[1])
    x = np.array([[3.0], [0.0], [1.0]])
    assert penalty.smooth_gradient(x).ravel().tolist() == [1.5 + 2, 0, 0.5 - 2]
    assert penalty.fusion_sizes(x).ravel().tolist() == [4, 0, 4]
    alone = penalty.among(np.r_[1])
    assert (alone.lasso.tolist(), alone.held.tolist()) == ([[np.inf]], [[False]])
    assert alone.hessian.shape == (1, 1)
