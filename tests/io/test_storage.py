import datetime as dt
import io
import json
import tracemalloc
import zipfile
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jointgraph as jg
from jointgraph import losses, penalties, problems

RNG = np.random.default_rng(0)
TABLES = {name: RNG.normal(size=(30, 4)) @ RNG.normal(size=(4, 4)) for name in "ab"}
DATA = jg.Dataset(TABLES, variables=list("wxyz"))
MIXED = jg.Dataset(
    [
        np.column_stack(
            [RNG.normal(size=40), RNG.random(40) < 0.5, *RNG.poisson(2, (2, 40)), RNG.random(40)]
        )
        for _ in range(2)
    ],
    families=["gaussian", "bernoulli", "poisson", "negative_binomial", "exponential"],
    dispersion=[1, 1, 1, 3.5, 1],
)
PER_EDGE = np.where(np.eye(4, k=1) + np.eye(4, k=-1), np.inf, 0.1)
PROBLEMS = {
    "fmgl": problems.fmgl(DATA, PER_EDGE, 0.1, "all_pairs", fuse_diagonal=True, weights=[1, 2]),
    "infinite": problems.group_glasso(DATA, np.inf, PER_EDGE),
    "intertwined": problems.intertwined(jg.Dataset(TABLES, standardize=False), [0.1, 0.2], 0.3),
    "cooperative": problems.cooperative(jg.Dataset.from_covariances(DATA.covariances, [9, 7]), 0.1),
    "cholesky": problems.panda(DATA, 0.1, 0.1, "fused_ridge", "cholesky", fuse="chain", ridge=0.2),
    "variances": problems.panda(DATA, 0.1, 0.1, form="cholesky", variances=[1, 2, 3, 4]),
    "scio": problems.panda(DATA, 0.1, 0.1, form="scio", gamma=0.5),
    "adaptive": problems.panda(DATA, 0.1, 0.1, pilot=RNG.random((2, 4, 4)), pilot_exponent=2),
    "latent": problems.latent(DATA, 0.1, 0.05, [0.05, np.inf], "fused", fuse_diagonal=True),
    "families": problems.panda(MIXED, 0.02, 0.02),
}
VERSION_1 = Path(__file__).with_name("data") / "version-1.npz"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.npz"


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_result_comes_back_exactly(path, name):
    saved = jg.fast.solve(PROBLEMS[name], history=True)
    jg.save(saved, path)
    loaded = jg.load(path)
    assert (loaded.certificate, repr(loaded)) == (saved.certificate, repr(saved))
    assert (loaded.n_iter, repr(loaded.problem)) == (saved.n_iter, repr(saved.problem))
    np.testing.assert_equal([loaded.coef, loaded.intercept], [saved.coef, saved.intercept])
    pd.testing.assert_frame_equal(loaded.history, saved.history)
    for role in ("loss", "sparsity", "coupling"):
        before, after = getattr(saved.problem, role), getattr(loaded.problem, role)
        assert type(before) is type(after)
        for field in fields(before) if before else ():
            np.testing.assert_equal(getattr(after, field.name), getattr(before, field.name))
    assert loaded.problem.data.node_types == saved.problem.data.node_types
    again = jg.certify(loaded.problem, loaded.sparse, loaded.intercept, low_rank=loaded.low_rank)
    assert again == saved.certificate


def test_every_loss_and_penalty_is_covered():
    parts = {type(part) for p in PROBLEMS.values() for part in (p.loss, p.sparsity, p.coupling)}
    public = {*losses.__all__, *penalties.__all__} - {"Coupling"}
    assert public <= {part.__name__ for part in parts}


def test_labels_keep_their_types_and_a_rejection_stays_one(path):
    labels = (
        *("1", 1, 2.5, np.inf, None, False, b"\xff", ("a", (1, 2.0)), "名\n\udc80", 10**30),
        *(dt.date(2024, 5, 3), dt.timedelta(days=2), pd.Timestamp("2024-05-03 10:00:00.000000001")),
        *(pd.Period("2024Q1"), pd.Interval(0, 5), pd.Timedelta("1h")),
    )
    p = len(labels)
    data = jg.Dataset.from_covariances([np.eye(p)], 9, conditions=[("x", 1)], variables=labels)
    saved = jg.Solution.from_coef(problems.fmgl(data, 0.1, 0), -np.eye(p)[None])
    jg.save(saved, path)
    loaded = jg.load(path)
    assert list(map(repr, loaded.problem.data.variables)) == list(map(repr, labels))
    assert loaded.problem.data.conditions == (("x", 1),)
    assert loaded.certificate == saved.certificate
    assert loaded.certificate.kkt_residual == np.inf


def test_twenty_thousand_variables_stay_sparse(path):
    p = 20_000
    problem = problems.group(jg.Dataset(list(RNG.normal(size=(2, 4, p)))), 0.5)
    ends = np.array([0, p - 1, 5, 6]), np.array([p - 1, 0, 6, 5])
    coef = jg.SparseCoef.from_entries(*ends, np.array([[0.5] * 4, [0.5, 0.5, 0, 0]]), p)
    saved = jg.Solution(problem, coef, None, jg.Certificate(1.0, np.inf, 3.0, 1e-6))
    tracemalloc.start()
    jg.save(saved, path)
    loaded = jg.load(path)
    tables = loaded.shared_edges(), loaded.differing_edges(), loaded.degrees(), loaded.hubs()
    network = loaded.to_networkx()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [len(table) for table in tables] == [1, 1, p, 6]
    assert network.number_of_edges() == 3
    assert peak < p * p / 4


def test_version_1_stays_readable():
    """The file is never written again: it is `fmgl` on the numbers below, in version 1."""
    loaded = jg.load(VERSION_1)
    problem, data = loaded.problem, loaded.problem.data
    assert (data.conditions, data.variables) == (("NA", 2024), ("a", ("b", 1), 2.5))
    assert data.raw_samples[1].tolist() == [[1, 2, 0], [2, 1, 1], [3, 4, 0], [4, 3, 2], [5, 6, 1]]
    assert (problem.name, problem.lambda2, problem.coupling.fuse) == ("fmgl", 0.05, "chain")
    assert problem.lambda1[0].tolist() == [0.1, 0.1, np.inf]
    assert loaded.converged
    assert loaded.history["kkt_residual"].iloc[-1] == loaded.certificate.kkt_residual
    np.testing.assert_allclose(loaded.coef, jg.fast.solve(problem).coef, atol=1e-5)


def rewritten(path, change):
    with zipfile.ZipFile(VERSION_1) as old, zipfile.ZipFile(path, "w") as new:
        members = {name: old.read(name) for name in old.namelist()}
        manifest = json.loads(members["result.json"])
        change(manifest, members)
        for name, content in (members | {"result.json": json.dumps(manifest)}).items():
            new.writestr(name, content)
    return path


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m, _: m.update(version=4), "version 4.*upgrade"),
        (lambda m, _: m.update(format="other"), "another format"),
        (lambda m, _: m.pop("certificate"), "'certificate' is missing"),
        (lambda m, _: m["problem"]["loss"].update(type="os.system"), "missing or unknown"),
        (lambda m, _: m["problem"]["coupling"].update(strength=-1), "lambda2"),
        (lambda _, f: f.update({"coef/values.npy": npy(np.array([{}]))}), "allow_pickle"),
        (lambda _, f: f.update({"coef/rows.npy": npy(np.arange(2))}), "differ in shape"),
        (lambda _, f: f.update({"coef/rows.npy": f["coef/columns.npy"]}), "out of order"),
        (lambda m, _: m.update(extra=[m["coef"]["rows"]]), "rows.npy is used twice"),
    ],
)
def test_altered_files_are_refused(path, change, message):
    with pytest.raises(jg.InputError, match=message):
        jg.load(rewritten(path, change))


def test_a_description_too_large_to_parse_is_refused_as_such(path, monkeypatch):
    monkeypatch.setattr("jointgraph.core.resources.total_memory", lambda: 2**28)
    with pytest.raises(jg.InputError, match=r"^loading .* needs about 0.3 GiB"):
        jg.load(rewritten(path, lambda manifest, _: manifest.update(extra=" " * 10**7)))


def test_a_damaged_byte_is_refused_or_harmless(path):
    content, coef, refused = VERSION_1.read_bytes(), jg.load(VERSION_1).coef, 0
    for place in range(0, len(content), 11):
        path.write_bytes(content[:place] + bytes([content[place] ^ 0x55]) + content[place + 1 :])
        try:
            np.testing.assert_array_equal(jg.load(path).coef, coef)
        except jg.InputError:
            refused += 1
    assert refused > len(content) / 22
    for broken in (b"", content[:-30], b"condition,x\n"):
        path.write_bytes(broken)
        with pytest.raises(jg.InputError, match="damaged, or is not a jointgraph result"):
            jg.load(path)


def test_nothing_is_overwritten_unasked_or_left_half_written(path, monkeypatch):
    solution = jg.load(VERSION_1)
    path.write_text("mine")
    with pytest.raises(jg.InputError, match=r"already exists.*overwrite=True"):
        jg.save(solution, path)

    def full(*_, **__):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(np.lib.format, "write_array", full)
        with pytest.raises(jg.InputError, match="No space left"):
            jg.save(solution, path, overwrite=True)
    assert (list(path.parent.iterdir()), path.read_text()) == ([path], "mine")
    jg.save(solution, path, overwrite=True)
    assert jg.load(path).converged


def test_a_users_own_penalty_is_not_stored_as_its_base(path):
    class Mine(penalties.Group):
        pass

    problem = jg.Problem(DATA, losses.Neighborhood(), None, Mine(0.1))
    with pytest.raises(jg.InputError, match="cannot store Mine"):
        jg.save(jg.Solution.from_coef(problem, np.zeros((2, 4, 4))), path)
    assert not list(path.parent.iterdir())
