"""What each named problem is made of, and what the parts store."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jointgraph as jg
from jointgraph import penalties, problems
from jointgraph.core import data as data_module
from jointgraph.core import resources
from jointgraph.core.sparse import checked
from jointgraph.losses import Cholesky, LogDet, Neighborhood, Scio
from jointgraph.penalties import AdaptiveLasso, Bridge, ElasticNet, Fused, FusedRidge, Group, Lasso
from tests.models import gaussian, samples

DATA, PILOT = gaussian(3, (8, 9)), np.resize([0, 0.5, -3], (2, 3, 3))


@pytest.mark.parametrize(
    ("name", "lambda2", "coupling", "blend"),
    [
        ("intertwined", 0, None, 0.5),
        ("independent", 0, None, 1),
        ("pooled", 0, None, 0),
        ("group", 0, Group, 1),
        ("cooperative", 0, penalties.Cooperative, 1),
        ("panda", 0.2, Group, 1),
        ("fmgl", 0.2, Fused, 1),
        ("group_glasso", 0.2, Group, 1),
    ],
)
def test_a_named_problem(name, lambda2, coupling, blend):
    problem = getattr(problems, name)(DATA, 0.3, *[lambda2] * bool(lambda2), weights=[2, 5])
    assert (problem.name, problem.lambda1, problem.lambda2) == (name, 0.3, lambda2)
    assert (problem.blend, problem.weights.tolist(), problem.ridge) == (blend, [2, 5], 0)
    assert type(problem.coupling) is (coupling or type(None))


def test_pandas_noise_types():
    assert problems.panda(DATA, 0.3, 0.2, ridge=0.7).ridge == 0.7
    adaptive = problems.panda(DATA, 0.3, 0.2, pilot=PILOT, pilot_exponent=3)
    assert_allclose(adaptive.thresholds, np.resize([np.inf, 2.4, 0.3 / 27], PILOT.shape))
    assert problems.panda(DATA, 0, 0.2, pilot=PILOT).thresholds[0, 0].tolist() == [np.inf, 0, 0]
    ridge = problems.panda(DATA, 0.3, 0.2, "fused_ridge", fuse="chain").coupling
    assert_allclose(ridge.hessian(3), 0.4 * np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]]))


def test_lambdas_where_a_part_is_missing():
    bare = jg.Problem(DATA, LogDet())
    assert (bare.lambda1, bare.lambda2, bare.with_lambdas(0.3, 0).lambda1) == (0, 0, 0.3)
    net = problems.panda(DATA, 0.3, 0.2, ridge=0.7).with_lambdas(0.1, 0.4)
    assert (net.lambda1, net.lambda2, net.ridge) == (0.1, 0.4, 0.7)


@pytest.mark.parametrize(
    "build",
    [
        lambda: problems.panda(DATA, 0.1, 0.1, ridge=1, pilot=PILOT),
        lambda: problems.panda(DATA, 0.1, 0.1, gamma=2.5),
        lambda: Bridge(0.1, 2.5),
        lambda: jg.Problem(DATA, LogDet(), Bridge(0.1, 0.5), Fused(0.1)),
        lambda: jg.Problem(DATA, LogDet(), weights=[1, np.inf]),
        lambda: jg.Problem(DATA, LogDet(True), Lasso(np.diag([0, 0, np.inf]))),
        lambda: Cholesky([1, 0, 1]),
        lambda: Cholesky([1, np.inf, 1]),
    ],
)
def test_a_part_out_of_range_is_refused(build):
    with pytest.raises(jg.InputError):
        build()


def test_the_parts_store_floats_and_arrays_of_their_own():
    one = np.array(1)
    numbers = [kind(one).strength for kind in (Lasso, Group, Fused, FusedRidge)]
    numbers += [ElasticNet(1, one).ridge, Bridge(1, one).gamma, Neighborhood(one).blend]
    adaptive = AdaptiveLasso(1, PILOT, one)
    assert {type(number) for number in [*numbers, adaptive.exponent]} == {float}
    assert not adaptive.pilot.flags.writeable
    assert not Cholesky([1, 2]).variances.flags.writeable


def test_which_entries_are_variables():
    at = np.arange(3)[:, None], np.arange(3)
    for loss, expected in ((LogDet(), 1), (Scio(), 1), (Cholesky(), np.tri(3, k=-1))):
        assert_array_equal(loss.is_variable(*at), np.full((3, 3), expected, bool), strict=True)


def test_the_penalty_on_some_edges():
    by_edge = np.add.outer(range(3), range(3)) + 1.0
    rows, columns, x = np.array([1, 0, 2]), np.array([1, 2, 1]), np.array([[1, 3, 0], [4, -4, 4.0]])
    problem = jg.Problem(DATA, LogDet(fuse_diagonal=True), Bridge(2, 0.5), Group(by_edge))
    penalty = problem.penalty_on(rows, columns)
    assert_allclose(penalty.value(x), [3 * 17**0.5, 2 * (27**0.5 + 8) + 15, 16 + 16])
    assert_allclose(penalty.without_coupling().value(x), [0, 2 * (27**0.5 + 8), 16])
    smooth = jg.Problem(DATA, LogDet(), ElasticNet(1, 2), FusedRidge(3, "chain"))
    part = smooth.penalty_on(rows, columns).take(np.array([1, 0]))
    assert_allclose(part.smooth_gradient(x[:, [1, 0]]), [[12 + 42, 0], [-16 - 42, 0]])
    assert_allclose(part.lasso, [[1, 0], [1, 0]])


@pytest.mark.parametrize(
    ("gamma", "power", "slopes"), [(1.5, 1, [0.5, np.inf]), (0.5, 1.5, [2, 2])]
)
def test_only_a_concave_bridge_is_linearised(gamma, power, slopes):
    penalty = jg.Problem(DATA, LogDet(), Bridge(2, gamma)).penalty_on(np.array([0]), np.array([1]))
    found = penalty.linearized(np.array([[-4.0], [0]]))
    assert (found.power, found.lasso.ravel().tolist()) == (power, slopes)


def test_the_pooled_scale_and_the_blend_weigh_by_sample_size():
    data = jg.Dataset.from_covariances([[[4.0]], [[12.0]]], [30, 10])
    assert_allclose(data.scale, 6**0.5)
    assert_allclose(data.blended_covariances(0.5).ravel(), [5, 9])
    assert data.blended_covariances(0.5) is data.blended_covariances(0.5)
    assert data.blended_covariances(1) is data.covariances
    assert (data.standardize, data.dispersion.tolist()) == (False, [1])


@pytest.mark.parametrize(("limit", "is_held"), [(32, True), (31, False)])
@pytest.mark.parametrize("rows", [slice(1, 3), np.array([3, 0])])
@pytest.mark.parametrize("columns", [slice(0, 3), np.array([2, 0, 1])])
def test_a_block_of_covariances(monkeypatch, rows, columns, limit, is_held):
    monkeypatch.setattr(data_module, "_DENSE_ENTRIES", limit)
    tables = samples(4, (8, 9))
    data, whole = jg.Dataset(tables), np.array([np.corrcoef(table.T) for table in tables])
    assert data.holds_covariances == is_held
    assert_allclose(data.covariance_block(rows, columns), whole[:, rows][:, :, columns])
    assert jg.Dataset.from_covariances(whole, 9).holds_covariances


def test_a_pickle_leaves_out_what_can_be_computed_again():
    data = gaussian(3, (8, 9))
    size = len(pickle.dumps(data))
    data.blended_covariances(0.5)
    assert len(pickle.dumps(data)) == size


@pytest.mark.parametrize(
    ("job", "needs"),
    [
        (lambda data: data.covariances, 144),
        (lambda data: data.blended_covariances(0.5), 360),
        (lambda data: jg.SparseCoef.from_dense(np.ones((2, 3, 3))).to_dense(), 144),
        (lambda data: jg.certify(problems.fmgl(data, 9, 0), [np.eye(3)] * 2), 432),
    ],
)
def test_a_job_is_refused_once_its_arrays_exceed_the_memory(monkeypatch, job, needs):
    monkeypatch.setattr(resources, "GIB", 1)
    monkeypatch.setattr(resources, "total_memory", lambda: needs)
    job(gaussian(3, (8, 9)))
    monkeypatch.setattr(resources, "total_memory", lambda: needs - 1)
    with pytest.raises(jg.InputError, match="memory"):
        job(gaussian(3, (8, 9)))


@pytest.mark.parametrize("kind", [np.intp, np.uint8])
def test_sparse_entries_are_put_in_order_only_if_they_need_it(kind):
    rows, columns = np.array([0, 0, 1, 19], kind), np.array([1, 19, 0, 3], kind)
    given = jg.SparseCoef(rows, columns, np.ones((1, 4)), 20)
    assert (checked(given) is given) == (kind is np.intp)
    for order in ([0, 1, 2, 3], [1, 0, 2, 3], [0, 1, 3, 2]):
        found = checked(jg.SparseCoef(rows[order], columns[order], given.values, 20))
        assert (20 * found.rows + found.columns).tolist() == [1, 19, 20, 383]


@pytest.mark.parametrize(
    ("build", "text", "latex"),
    [
        (lambda: Fused(1), "sum_(k<K) |x_k - x_(k+1)|", r"\sum_{k<K} \lvert x_k - x_{k+1} \rvert"),
        (
            lambda: Fused(1, "all_pairs"),
            "sum_(k<l) |x_k - x_(l)|",
            r"\sum_{k<l} \lvert x_k - x_{l} \rvert",
        ),
        (
            lambda: FusedRidge(1),
            "sum_(ring) (x_k - x_(k+1))^2",
            r"\sum_{\text{ring}} (x_k - x_{k+1})^2",
        ),
    ],
)
def test_a_fused_coupling_prints_the_pairs_that_it_joins(build, text, latex):
    assert (build().text, build().latex) == (text, latex)
