"""Saying that a variable is absent: in frames, arrays, matrices and files."""

import pickle

import numpy as np
import pandas as pd
import pytest

import jointgraph as jg
from jointgraph.core import data as data_module
from tests.absent import ragged
from tests.absent.ragged import LACKING, NAMES, SIZES

PRESENT = np.array([[name not in own for name in NAMES] for own in LACKING])
ADVICE = 'absent="allow"'


def filled(value):
    return [table.reindex(columns=NAMES, fill_value=value) for table in ragged.frames()]


def assert_is_ragged(data, standardize=True, blend=1.0):
    order = [data.variables.index(name) for name in NAMES]
    np.testing.assert_array_equal(data.present[:, order], PRESENT)
    found = data.blended_covariances(blend)[:, order][:, :, order]
    expected = ragged.covariances(ragged.frames(), standardize, blend)
    for matrix, own, present in zip(found, expected, PRESENT, strict=True):
        np.testing.assert_allclose(matrix[np.ix_(present, present)], own, atol=1e-12)
        assert np.count_nonzero(matrix[~present]) == np.count_nonzero(~present)


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize(
    "tables",
    [
        ragged.frames(),
        [table[table.columns[::-1]] for table in ragged.frames()],
        filled(np.nan),
        filled(None),
        filled(0),
        filled(2.5),
        [table.to_numpy() for table in filled(np.nan)],
    ],
)
def test_every_way_to_lack_a_variable(tables, standardize):
    names = None if isinstance(tables[0], pd.DataFrame) else NAMES
    data = jg.Dataset(tables, standardize, variables=names, absent="allow")
    for blend in (1.0, 0.4):
        assert_is_ragged(data, standardize, blend)
    assert_is_ragged(pickle.loads(pickle.dumps(data)), standardize)
    np.testing.assert_array_equal(
        [np.isnan(x).all(axis=0) for x in data.raw_samples], ~data.present
    )
    np.testing.assert_allclose([x.var(axis=0) for x in data.samples], data.variances)
    assert "4 absent" in repr(data)


def test_the_order_is_that_of_first_appearance_unless_it_is_given():
    assert jg.Dataset(ragged.frames(), absent="allow").variables == tuple("abced")
    data = jg.Dataset(ragged.frames(), variables=list("edcba"), absent="allow")
    assert data.variables == tuple("edcba")
    assert_is_ragged(data)


@pytest.mark.parametrize("fill", [None, 0.0, np.nan])
def test_covariances(fill):
    matrices = [table.cov(ddof=0) for table in ragged.frames()]
    if fill is not None:
        matrices = [m.reindex(index=NAMES, columns=NAMES, fill_value=fill) for m in matrices]
    assert_is_ragged(jg.Dataset.from_covariances(matrices, SIZES, absent="allow"), False, 0.5)
    with pytest.raises(jg.InputError, match=ADVICE):
        jg.Dataset.from_covariances(matrices, SIZES)


def test_complete_data_are_untouched():
    tables = ragged.frames(["", ""], [20, 30])
    data = jg.Dataset(tables, absent="allow")
    assert data.absence is None
    assert data.present.all()
    np.testing.assert_array_equal(data.covariances, jg.Dataset(tables).covariances)


@pytest.mark.parametrize(
    "tables", [ragged.frames(), filled(np.nan), filled(0), [np.eye(4)[:, :3], np.eye(4)[:, :2]]]
)
def test_the_refusal_names_the_option(tables):
    with pytest.raises(jg.InputError, match=ADVICE):
        jg.Dataset(tables)


def test_what_is_still_refused():
    first, second = ragged.frames(["", "e"], [20, 30])
    for tables, words in (
        ([first.mask(first > 3), second], "is NaN"),
        ([first.assign(e=np.inf), second], "infinite"),
        ([first.assign(e=0), second], "'e' is missing or constant in every condition"),
        ([first, 0 * second], "every variable is missing or constant in condition 1"),
        ([first, second[:1]], "1 sample|NaN"),
        ([first, second.assign(a="x")], "not numeric"),
    ):
        with pytest.raises(jg.InputError, match=words):
            jg.Dataset(tables, absent="allow")
    with pytest.raises(jg.InputError, match="absent"):
        jg.Dataset([first], absent=True)


def test_couplings_without_a_meaning_are_refused():
    class Mine(jg.penalties.Group):
        pass

    data = jg.Dataset(ragged.frames(), absent="allow")
    with pytest.raises(jg.InputError, match="Mine"):
        jg.Problem(data, jg.losses.LogDet(), None, Mine(0.1))
    with pytest.raises(jg.InputError, match="fuse_diagonal"):
        jg.Problem(data, jg.losses.LogDet(fuse_diagonal=True), None, jg.penalties.Group(0.1))


def test_tiles_agree_with_the_whole_matrix(monkeypatch):
    whole = jg.Dataset(ragged.frames(), False, absent="allow")
    expected = jg.fast.solve(jg.problems.fmgl(whole, 0.5, 0.2), 1e-9).coef
    monkeypatch.setattr(data_module, "_DENSE_ENTRIES", 0)
    data, rows = jg.Dataset(ragged.frames(), False, absent="allow"), np.array([4, 1, 3])
    np.testing.assert_allclose(
        data.covariance_block(rows, slice(1, 5)), whole.covariances[:, rows, 1:], atol=1e-12
    )
    found = jg.fast.solve(jg.problems.fmgl(data, 0.5, 0.2), 1e-9).coef
    np.testing.assert_allclose(found, expected, atol=1e-7)
    assert not data.holds_covariances


def test_a_blend_whose_pairs_do_not_fit_together_is_made_semidefinite():
    tables = ragged.frames(["", "a", "b"], [4, 5, 4], names=list("abcdefghijkl"))
    plain = ragged.covariances(tables, False, 0.2)
    assert np.linalg.eigvalsh(plain[0])[0] < -0.01
    problem = jg.problems.intertwined(jg.Dataset(tables, False, absent="allow"), 0.3, 0.2)
    deviations = np.sqrt(plain[0].diagonal())
    values, vectors = np.linalg.eigh(plain[0] / np.outer(deviations, deviations))
    clipped = vectors * np.maximum(values, 0) @ vectors.T
    scale = deviations / np.sqrt(clipped.diagonal())
    np.testing.assert_allclose(problem.covariances[0], clipped * np.outer(scale, scale), atol=1e-10)
    assert jg.fast.solve(problem).certificate.optimal


def write(folder, tables, index=False):
    paths = {f"c{k}": folder / f"c{k}.csv" for k in range(len(tables))}
    for path, table in zip(paths.values(), tables, strict=True):
        table.to_csv(path, index=index)
    return paths


def stacked(folder, tables):
    parts = [table.assign(condition=f"c{k}") for k, table in enumerate(tables)]
    pd.concat(parts).to_csv(folder / "all.csv", index=False)
    return folder / "all.csv"


@pytest.mark.parametrize("missing", ["error", "drop", "pairwise"])
@pytest.mark.parametrize("layout", [write, stacked])
@pytest.mark.parametrize("tables", [ragged.frames(), filled(0)])
def test_files(tmp_path, tables, layout, missing):
    path = layout(tmp_path, tables)
    assert_is_ragged(jg.read_dataset(path, absent="allow", missing=missing))
    with pytest.raises(jg.InputError, match=ADVICE):
        jg.read_dataset(path, missing=missing)


def test_files_of_matrices(tmp_path):
    paths = write(tmp_path, [table.cov() for table in ragged.frames()], index=True)
    assert_is_ragged(jg.read_dataset(paths, n_samples=SIZES, absent="allow"))


def test_a_misspelt_name_is_not_an_absent_variable(tmp_path):
    first, second = ragged.frames(["", ""], [20, 30])
    with pytest.raises(jg.InputError, match="spell them alike"):
        jg.read_dataset(write(tmp_path, [first, second.rename(columns={"a": "A"})]), absent="allow")


def test_drop_constant_leaves_out_only_what_no_condition_holds(tmp_path):
    path = stacked(tmp_path, [table.assign(z=0) for table in filled(0)])
    with pytest.raises(jg.InputError, match="drop_constant"):
        jg.read_dataset(path, absent="allow")
    assert_is_ragged(jg.read_dataset(path, absent="allow", drop_constant=True))


@pytest.mark.parametrize(
    "options",
    [
        {"transform": "log"},
        {"transform": "rank"},
        {"covariates": ["c"], "transform": "log1p"},
        {"missing": "drop"},
        {"missing": "pairwise"},
    ],
)
@pytest.mark.filterwarnings("ignore::jointgraph.io.DataWarning")
def test_each_condition_is_prepared_as_it_would_be_alone(tmp_path, options):
    tables = [np.exp(table / 3) for table in ragged.frames()]
    if "missing" in options:
        tables[1].loc[3, "a"] = np.nan
    padded = [table.reindex(columns=NAMES, fill_value=0) for table in tables]
    data = jg.read_dataset(stacked(tmp_path, padded), absent="allow", **options)
    for k, table in enumerate(tables):
        alone = jg.read_dataset(stacked(tmp_path, [table]), **options)
        own = np.ix_(data.present[k], data.present[k])
        np.testing.assert_allclose(data.covariances[k][own], alone.covariances[0], atol=1e-12)
        assert data.n_samples[k] == alone.n_samples[0]


@pytest.mark.parametrize("n", [5, 7, 60])
@pytest.mark.filterwarnings("ignore::jointgraph.io.DataWarning")
def test_an_extra_part_does_not_change_the_log_ratios_of_the_others(tmp_path, n):
    whole = np.exp(ragged.frames([""], [n], names=list("abcdefgh"))[0])
    path = stacked(tmp_path, [whole, whole.assign(g=0, h=0)])
    data = jg.read_dataset(path, absent="allow", transform="clr")
    np.testing.assert_allclose(*data.covariances[:, :6, :6], atol=1e-9)
    ratios = data.raw_samples[0][:, 7] - data.raw_samples[0][:, 0]
    np.testing.assert_allclose(ratios, np.log(whole["h"] / whole["a"]), atol=1e-9)


@pytest.mark.filterwarnings("ignore::jointgraph.io.DataWarning")
def test_counts_and_binary_variables(tmp_path):
    rng = np.random.default_rng(0)
    first = pd.DataFrame(rng.poisson(5, (30, 4)), columns=list("abcd"))
    first["sex"] = rng.integers(1, 3, 30)
    families = dict.fromkeys("abcd", "poisson") | {"sex": "bernoulli"}
    path = stacked(tmp_path, [first, first[list("abc")]])
    data = jg.read_dataset(path, absent="allow", families=families, offset="total")
    np.testing.assert_array_equal(data.raw_samples[0][:, 4], first["sex"] - 1)
    np.testing.assert_allclose(np.exp(data.offsets[1]), first[list("abc")].sum(axis=1))
