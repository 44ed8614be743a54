"""What is made of an answer: tables, selection, proofs, files, estimators and the command line."""

import json
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.sparse.csgraph import connected_components

import jointgraph as jg
from jointgraph import problems
from jointgraph.cli import main
from jointgraph.selection.support import Support
from jointgraph.verify.battery.recipes import Recipe
from jointgraph.verify.exchange.problems import read_problem, write_problem
from tests.absent import ragged
from tests.absent.ragged import NAMES
from tests.absent.test_objectives import CASES, case


@pytest.fixture(scope="module")
def data():
    return jg.Dataset(ragged.frames(), variables=NAMES, absent="allow")


@pytest.fixture(scope="module")
def tied(data):
    """So strongly fused that an edge has one value wherever it exists."""
    return jg.fast.solve(problems.fmgl(data, 0.05, 5.0), 1e-9)


def test_an_absent_edge_is_no_difference(tied):
    assert tied.differing_edges(signed=True).empty
    shared = tied.shared_edges()
    assert shared.loc["a", "b"].isna().tolist() == [False, True, True, True]
    assert shared.count().sum() == len(tied.edges())
    assert all(shared for *_, shared in tied.to_networkx().edges(data="shared"))
    scores = jg.metrics.difference_scores(np.ones((4, 5, 5)), tied)
    # Couples of conditions have 1, 1, 3, 1, 1 and 0 pairs in common.
    assert (scores.false_positives, scores.true_negatives) == (0, 7)


def test_a_difference_between_holders_is_one(data):
    lambda1 = np.full((4, 5, 5), 0.01)
    lambda1[2, 1, 2] = lambda1[2, 2, 1] = np.inf
    solution = jg.fast.solve(problems.group_glasso(data, lambda1, 0.01))
    weights = solution.differing_edges().loc["b", "c"]
    np.testing.assert_array_equal(np.abs(np.sign(weights)), [1, np.nan, 0, np.nan])


def test_a_tie_across_a_gap_is_one_parameter(tied):
    support = Support.of(tied, "and")
    assert support.free.sum() == len(support.rows) == len(tied.shared_edges())


@pytest.mark.parametrize("fuse", ["chain", "all_pairs"])
def test_screening_finds_the_components(data, fuse):
    sizes = set()
    for lambda1 in np.linspace(0.3, 0.8, 11):
        problem = problems.fmgl(data, lambda1, 0.3, fuse)
        graph = jg.fast.solve(problem, 1e-9, screening=False).adjacency().any(axis=0)
        count, labels = connected_components(graph)
        expected = [np.flatnonzero(labels == label).tolist() for label in range(count)]
        assert [block.tolist() for block in jg.fast.screen(problem)] == expected
        sizes.add(count)
    assert len(sizes) > 2


@pytest.mark.parametrize("method", ["auto", "augmentation", "reference"])
def test_free_variances_are_shared_by_the_holders(data, method):
    problem = problems.panda(data, 0.05, 0.05, "fused_ridge", "cholesky")
    options = {"n_noise": np.inf} if method == "augmentation" else {}
    if method == "reference":
        solution = jg.reference.solve(problem)
    else:
        solution = jg.fast.solve(problem, 1e-7, method, **options)
    filters = np.eye(5) - solution.coef
    squares = np.einsum("kja,kab,kjb->kj", filters, data.covariances, filters)
    variances = np.average(squares, axis=0, weights=problem.weights[:, None] * data.present)
    step = jg.certify(replace(problem, loss=jg.losses.Cholesky(variances)), solution.coef)
    assert step.optimal
    assert step.objective == pytest.approx(solution.certificate.objective)


@pytest.mark.parametrize("model", [problems.group_glasso, problems.panda])
def test_an_unrelated_condition_changes_nothing(model):
    """Two conditions without a common variable are two problems, in every result."""
    tables = [
        ragged.frames([""], [40], seed, list(own))[0] for seed, own in enumerate(["abc", "xyz"])
    ]
    both = jg.fast.solve(model(jg.Dataset(tables, False, absent="allow"), 0.05, 0.05), 1e-10)
    alone = [jg.fast.solve(model(jg.Dataset([t], False), 0.05, 0.05), 1e-10) for t in tables]
    assert both.certificate.objective == pytest.approx(sum(x.certificate.objective for x in alone))
    np.testing.assert_allclose(both.precision()[1, 3:, 3:], alone[1].precision()[0], atol=1e-8)
    for refit in (True, False):
        scores = [
            jg.selection.select(x.problem, "bic", lambda1=0.05, lambda2=0.05, refit=refit).table
            for x in (both, *alone)
        ]
        assert scores[0]["score"][0] == pytest.approx(scores[1]["score"][0] + scores[2]["score"][0])
    with pytest.raises(jg.InputError, match="no two of the conditions hold the same pair"):
        jg.inference.differences(both.problem.data)


def test_unbounded_problems_are_told_from_bounded_ones():
    # Condition 0 has three samples, and condition 1 enough.
    def solve(lacking, coupling):
        data = jg.Dataset(ragged.frames(lacking, [3, 30]), absent="allow")
        return jg.fast.solve(jg.Problem(data, jg.losses.LogDet(), None, coupling))

    for coupling in (None, jg.penalties.Fused(0.1), jg.penalties.FusedRidge(0.1)):
        assert solve(["abc", ""], coupling).converged
        with pytest.raises(jg.UnboundedProblemError):
            solve(["", "abc"], coupling)
    assert solve(["", "abc"], jg.penalties.Group(0.1)).converged
    assert solve(["ab", ""], jg.penalties.Fused(0.1)).converged


@pytest.mark.parametrize("method", ["ebic", "cv", "stars"])
@pytest.mark.parametrize("name", ["fmgl", "families-split"])
@pytest.mark.filterwarnings("ignore::jointgraph.selection.SelectionWarning")
def test_selection(name, method):
    problem = case(name)[0]
    options = {"lambda1": [2.0, 0.5, 0.1], "lambda2": 0.05 * (name == "fmgl") or None}
    options |= {"n_resamples": 4} if method == "stars" else {}
    chosen = jg.selection.select(problem, method, n_jobs=1, **options)
    assert np.isfinite(chosen.table["score"]).all()
    assert chosen.solution.converged
    assert method == "stars" or len(chosen.solution.edges()) > 0


def test_stability_counts_no_absent_edge_as_a_difference(tied):
    found = jg.selection.stability(tied, n_resamples=6, n_jobs=1)
    assert found.differences.empty
    assert found.n_constant == 0
    assert found.edges.query("source == 'a' and target == 'b'")["condition"].tolist() == [0]


@pytest.mark.parametrize(
    "name", [name for name in CASES if not name.startswith(("families", "latent"))]
)
def test_proofs(name):
    problem, value, coef = case(name)
    solution = jg.fast.solve(problem, 1e-10)
    status, held = jg.verify.edge_status(problem, solution.coef), ~np.isnan(coef)
    np.testing.assert_array_equal(status.present, held & (solution.coef != 0))
    assert not status.undecided.any()
    pytest.importorskip("flint")
    if isinstance(problem.coupling, jg.penalties.FusedRidge):
        with pytest.raises(jg.InputError, match=r"absent variables|Bridge"):
            jg.verify.prove(problem, solution.coef)
        return
    proof = jg.verify.prove(problem, np.where(held, solution.coef, 0))
    assert proof.width < 1e-7
    assert proof.lower == pytest.approx(value, abs=2e-6)
    rough = jg.verify.prove(problem, np.where(np.eye(5), 1, 0.8) * solution.coef)
    assert rough.lower <= proof.upper < rough.upper


def test_diagnosis_offers_no_explanation(tied):
    assert jg.verify.diagnose(tied.problem, tied.coef).problem is tied.problem
    found = jg.verify.diagnose(tied.problem, 1.1 * tied.coef)
    assert found.problem is None
    assert "absent variables" in found.message


def from_covariances():
    matrices = [table.cov() for table in ragged.frames()]
    return problems.fmgl(jg.Dataset.from_covariances(matrices, 30, absent="allow"), 0.1, 0.05)


@pytest.mark.parametrize("make", [from_covariances, lambda: case("families-ring")[0]])
def test_saved_results_and_problem_folders(tmp_path, make):
    solution = jg.fast.solve(problem := make())
    jg.save(solution, tmp_path / "result.npz")
    with zipfile.ZipFile(tmp_path / "result.npz") as archive:
        assert json.loads(archive.read("result.json"))["version"] == 3
    loaded, data = jg.load(tmp_path / "result.npz"), problem.data
    np.testing.assert_array_equal(loaded.coef, solution.coef)

    arguments = {"lambda1": problem.lambda1, "lambda2": problem.lambda2, "weights": problem.weights}
    if data.samples is None:
        tables = np.where(data.absence.pairs(), data.covariances, np.nan)
        recipe = Recipe("fmgl", list(tables), arguments, data.n_samples)
    else:
        arguments["coupling"], nodes = "fused_ridge", (data.families, data.dispersion)
        recipe = Recipe("panda", data.raw_samples, arguments, None, False, *nodes, data.offsets)
    write_problem(tmp_path, recipe)
    for other in (loaded.problem, read_problem(tmp_path).build()):
        np.testing.assert_array_equal(other.data.present, data.present)
        certificate = jg.certify(other, solution.coef, solution.intercept)
        assert certificate.optimal
        assert certificate.objective == pytest.approx(solution.certificate.objective)
    description = json.loads((tmp_path / "problem.json").read_text())
    assert description["version"] == 3
    (tmp_path / "problem.json").write_text(json.dumps(description | {"version": 1}))
    with pytest.raises(jg.InputError, match=r"present\.csv needs"):
        read_problem(tmp_path)


def test_estimators(data):
    tables = ragged.frames()
    X, y = pd.concat(tables)[NAMES], np.repeat(np.arange(4), ragged.SIZES)
    with pytest.raises(jg.InputError, match='absent="allow"'):
        jg.estimators.FusedGraphicalLasso(0.1, 0.05).fit(X, y)
    model = jg.estimators.FusedGraphicalLasso(0.1, 0.05, absent="allow", standardize=False)
    densities = []
    for table, precision, own in zip(tables, model.fit(X, y).coef_, data.present, strict=True):
        normal = stats.multivariate_normal(table.mean(), np.linalg.inv(precision[np.ix_(own, own)]))
        densities += normal.logpdf(table).tolist()
    assert model.score(X, y) == model.score(X.fillna(0), y) == pytest.approx(np.mean(densities))
    with pytest.raises(jg.InputError, match="only an absent variable"):
        model.score(X, y[::-1])
    with pytest.raises(jg.InputError, match="densities"):
        model.predict(X.fillna(0))


def test_the_command_line(tmp_path, capsys):
    tables = ragged.frames(sizes=[300] * 4)
    tables[2]["b"] *= -1
    parts = [table.assign(condition=f"c{k}") for k, table in enumerate(tables)]
    pd.concat(parts).to_csv(tmp_path / "all.csv", index=False)
    words = ["fit", str(tmp_path / "all.csv"), "--out", str(out := tmp_path / "out")]
    assert main(words) == 2
    assert "--absent allow" in capsys.readouterr().err
    assert main([*words, "--absent", "allow", "--lambda1", "0.05", "--lambda2", "0.01"]) == 0
    said, page = capsys.readouterr().out, (out / "report.html").read_text()
    assert "absent from 'c1': 'b', 'e'" in said
    assert "b - c: partial correlation" in said
    assert "Absent from c1" in page
    assert "n/a" in page
    assert not any(
        word in text
        for word in (" nan", ">nan", "NaN")
        for text in (said, page[: page.index("<script")])
    )
    table = pd.read_csv(out / "comparison.csv")
    assert (table.filter(like="weight") == 0).any(axis=1).equals(table["status"] == "differing")


def test_pictures_show_no_difference(tied):
    from matplotlib.colors import to_hex
    from matplotlib.figure import Figure

    axes = jg.plot.networks(tied, ax=Figure().subplots(1, 4))
    colors = {to_hex(color) for axis in axes for color in axis.collections[0].get_colors()}
    assert colors == {"#0072b2"}
