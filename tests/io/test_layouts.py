import warnings

import numpy as np
import pandas as pd
import pytest

import jointgraph as jg
from jointgraph.io.preparing.cautions import cautions
from tests.io.tables import FRAME, MATRIX, NAMES, SAMPLES, VALUES, assert_read

pytestmark = pytest.mark.filterwarnings("error")

ABOUT = pd.DataFrame({"sample": SAMPLES, "condition": FRAME["condition"]}).sample(
    frac=1, random_state=0
)
OTUS = MATRIX.T.rename_axis("#OTU ID").assign(taxonomy=["k__A;p__B", "k__A;p__C", "k__D"])


@pytest.mark.parametrize("mark", ["NA", "NaN", "#N/A", "."])
def test_a_missing_mark_among_numbered_conditions_is_missing(file, mark):
    extra = FRAME[:2].assign(condition=mark)
    path = file(pd.concat([FRAME.replace({"b": "1", "a": "2"}), extra]))
    with pytest.raises(jg.InputError, match=r"line 26.*condition is missing"):
        jg.read_dataset(path)
    assert_read(jg.read_dataset(path, missing="drop"), conditions=("1", "2"))


def test_na_among_words_is_a_condition_until_it_is_declared_missing(file):
    path = file(FRAME.replace({"b": "NA"}))
    with pytest.warns(UserWarning, match="'NA' is read as a condition.*missing_values"):
        assert_read(jg.read_dataset(path), conditions=("NA", "a"))
    assert_read(jg.read_dataset(path, order=["NA", "a"]), conditions=("NA", "a"))
    assert jg.read_dataset(path, missing_values="NA", missing="drop").conditions == ("a",)
    path = file(FRAME.replace({"b": "0", "a": "none"}))
    assert_read(jg.read_dataset(path, missing_values=0), conditions=("0", "none"))


@pytest.mark.parametrize("n_rows", [1, 2, 3])
def test_questions_and_ids_under_the_header_are_skipped(file, n_rows):
    rows = [[f"How, {name}?", f'{{"id":"{name}"}}', "scale"][:n_rows] for name in FRAME]
    frame = pd.concat([pd.DataFrame(dict(zip(FRAME, rows, strict=True))), FRAME])
    with pytest.warns(UserWarning, match="is not a sample") as caught:
        assert_read(jg.read_dataset(file(frame)))
    assert len(caught) == n_rows
    assert_read(jg.read_dataset(file(frame), header_rows=n_rows + 1))


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("in_index", [False, True])
@pytest.mark.parametrize(
    ("lower", "names"), [("xyz", NAMES), ("uvu", ("A u", "A v", "B u"))], ids=["unique", "repeated"]
)
def test_the_header_rows_of_pandas(tmp_path, suffix, in_index, lower, names):
    frame = MATRIX.set_axis(pd.MultiIndex.from_arrays([list("AAB"), list(lower)]), axis=1)
    frame["condition", ""] = FRAME["condition"].tolist()
    if in_index:
        frame = frame.set_index("condition").rename_axis(columns=["panel", "marker"])
    path = tmp_path / f"data.{suffix}"
    frame.to_csv(path) if suffix == "csv" else frame.to_excel(path)
    with pytest.warns(UserWarning, match=f"the header runs from .* such as {names[-1]!r}"):
        assert_read(jg.read_dataset(path), names)


def test_a_header_row_of_numbers_must_be_stated(file):
    body = FRAME.to_csv(index=False, header=False)
    path = file(f"u,u,v,condition\n1,2,1,\n{body}")
    assert_read(jg.read_dataset(path, header_rows=2), ("u 1", "u 2", "v 1"))
    with pytest.raises(jg.InputError, match=r"line 2.*condition is missing"):
        jg.read_dataset(path)


@pytest.mark.parametrize(
    ("matrix", "options"),
    [
        (MATRIX.to_csv(), {}),
        (MATRIX.rename_axis("name").reset_index().to_csv(), {}),
        (MATRIX.T.to_csv(), {}),
        (MATRIX.T.to_csv(sep="\t", index_label=False), {"variables_in_rows": True}),
        ("# Counts\n" + OTUS.to_csv(sep="\t"), {"exclude": "taxonomy"}),
        (OTUS.to_csv(), {"exclude": "taxonomy", "variables_in_rows": True}),
    ],
    ids=range(6),
)
def test_a_sample_table_is_joined_by_name(file, matrix, options):
    for about in (ABOUT, ABOUT.reset_index(drop=True).to_csv(), ABOUT.iloc[:, ::-1]):
        assert_read(jg.read_dataset(file(matrix), sample_table=file(about, "s.csv"), **options))
    assert_read(jg.read_dataset(file(matrix), sample_table=ABOUT.set_index("sample"), **options))


def test_a_series_matrix_from_geo(file):
    top = "\t".join(["!Sample_title", *(f"mouse {n}" for n in range(24))])
    table = MATRIX.T.rename_axis("ID_REF").to_csv(sep="\t", quoting=2)
    path = file(f"{top}\n!series_matrix_table_begin\n{table}!series_matrix_table_end\n")
    with pytest.warns(UserWarning, match="skipped: '!series_matrix_table_end'"):
        assert_read(jg.read_dataset(path, sample_table=FRAME[["condition"]].set_axis(SAMPLES)))


def test_samples_named_by_numbers_are_not_joined_by_position(file):
    matrix = MATRIX.set_axis(range(1, 25))
    about = ABOUT.assign(
        sample=ABOUT.index + 1, condition="day " + ABOUT["condition"].map({"b": "1", "a": "2"})
    )
    about = file(about.set_axis(range(1, 25)).to_csv(), "s.csv")
    days = {"conditions": ("day 1", "day 2")}
    assert_read(jg.read_dataset(file(matrix.T.to_csv()), sample_table=about), **days)
    assert_read(jg.read_dataset(file(matrix.to_csv(index_label="id")), sample_table=about), **days)
    with pytest.raises(jg.InputError, match="sample_column="):
        jg.read_dataset(file(matrix.to_csv()), sample_table=about)
    data = jg.read_dataset(file(matrix.to_csv()), sample_table=about, sample_column="sample")
    assert_read(data, **days)


def test_what_does_not_match_is_named(file):
    path, options = file(OTUS.to_csv()), {"exclude": "taxonomy"}
    with pytest.warns(UserWarning, match="'taxonomy' holds no numbers"):
        assert_read(jg.read_dataset(path, sample_table=ABOUT))
    fewer = ABOUT[ABOUT["sample"] != "s-3"]
    with pytest.raises(jg.InputError, match="sample 's-3', which the sample table lacks"):
        jg.read_dataset(path, sample_table=fewer, **options)
    with pytest.warns(UserWarning, match="'s-3'.*dropped"):
        data = jg.read_dataset(path, sample_table=fewer, missing="drop", **options)
    np.testing.assert_array_equal(data.raw_samples[1], np.delete(VALUES[1::2], 1, axis=0))
    with pytest.warns(UserWarning, match="lists the sample 's-3', which the data lack"):
        jg.read_dataset(path, sample_table=ABOUT, exclude=["taxonomy", "s-3"])
    for about, message in [
        (ABOUT.replace({"s-3": "S.3"}), "'s-3'.*it has 'S.3', so spell them alike"),
        (pd.concat([ABOUT, ABOUT.loc[[3]]]), "'s-3' more than once"),
        (ABOUT.assign(sample=ABOUT["sample"] + "x"), "no sample of"),
        (ABOUT.rename(columns={"condition": "group"}), "no column 'condition'; it has.*'group'"),
    ]:
        with pytest.raises(jg.InputError, match=message):
            jg.read_dataset(path, sample_table=about, missing="drop", **options)


def test_two_conditions_for_one_sample_are_refused(file):
    path = file(MATRIX.assign(condition="a").to_csv())
    with pytest.raises(jg.InputError, match=r"holds 'a', and .* holds 'b' for the same sample"):
        jg.read_dataset(path, sample_table=ABOUT)


def test_names_that_differ_only_in_case(file):
    paths = [file(FRAME[:12], "may.csv"), file(FRAME[12:].rename(columns={"z": "Z"}), "june.csv")]
    with pytest.raises(jg.InputError, match=r"'z'.*'Z'; the names differ only in case"):
        jg.read_dataset(paths)


@pytest.mark.parametrize(
    ("cell", "cause"),
    [("(2.788)", "negative number in brackets"), ("12.5%", "percentage"), ("$3", "money")],
)
@pytest.mark.parametrize("n_rows", [1, 24])
def test_a_displayed_number_is_not_taken_for_text(file, cell, cause, n_rows):
    frame = FRAME.astype(object)
    frame.loc[: n_rows - 1, "y"] = cell
    with pytest.raises(jg.InputError, match=f"line 2, column 'y' .*{cause}") as caught:
        jg.read_dataset(file(frame))
    assert "exclude" not in str(caught.value).partition("line 2")[2]


def test_a_long_cell_in_an_excluded_column(file):
    assert_read(jg.read_dataset(file(FRAME.assign(dna=["A" * 160_000] + [""] * 23)), exclude="dna"))


@pytest.mark.parametrize(
    "codes", [(1, 2), (-1, 1), ("female", "Male"), ("-", "+"), ("none", "Mild"), ("No", "yes")]
)
def test_any_two_values_are_a_binary_variable(file, codes):
    bits = np.array([1, 1, 0, 0, 0, 1] * 4)
    frame = FRAME.assign(w=np.array(codes)[bits]).sort_values("w", kind="stable")
    paths = [file(part, f"{n}.csv") for n, (_, part) in enumerate(frame.groupby("w"))]
    data = jg.read_dataset(paths, families={"w": "bernoulli"}, order=["b", "a"])
    bit_of = dict(zip(map(tuple, VALUES), bits, strict=True))
    assert all(row[3] == bit_of[tuple(row[:3])] for row in np.vstack(data.raw_samples))


def test_a_third_value_is_named(file):
    with pytest.raises(jg.InputError, match=r"'w' has 3 values \('f', 'm', 'x'\)"):
        jg.read_dataset(file(FRAME.assign(w=list("ffmmfx") * 4)), families={"w": "bernoulli"})
    with pytest.raises(jg.InputError, match=r"two values.*bernoulli.*exclude=\['w'\]"):
        jg.read_dataset(file(FRAME.assign(w=list("ffmm") * 6)))


COVARIANCES = {name: part[list(NAMES)].cov().round(4) for name, part in FRAME.groupby("condition")}
LOWER = np.tri(3, dtype=bool)
MATRIX_FORMS = {
    "row names": lambda matrix: matrix.to_csv(),
    "none": lambda matrix: matrix.to_csv(index=False),
    "write.table": lambda matrix: matrix.to_csv(sep=" ", index_label=False),
    "named corner": lambda matrix: matrix.to_csv(sep=";", decimal=",", index_label="item"),
    "lower": lambda matrix: matrix.where(LOWER).to_csv(),
    "upper": lambda matrix: matrix.where(LOWER.T).to_csv(),
    "shuffled rows": lambda matrix: matrix.iloc[::-1].to_csv(),
}


@pytest.mark.parametrize("form", MATRIX_FORMS)
def test_matrices_are_read_with_their_sizes_and_never_as_samples(file, form):
    paths = [file(MATRIX_FORMS[form](matrix), f"{k}.csv") for k, matrix in COVARIANCES.items()]
    data = jg.read_dataset(paths, n_samples={"b": 50, "a": 30}, standardize=False)
    assert (data.conditions, data.variables, data.n_samples.tolist()) == (
        ("a", "b"),
        NAMES,
        [30, 50],
    )
    np.testing.assert_array_equal(data.covariances, list(COVARIANCES.values()))
    with pytest.raises(jg.InputError, match=r"covariance or correlation matrix.*n_samples="):
        jg.read_dataset(paths)


def test_stacked_matrices_and_their_options(file):
    path = file(pd.concat(COVARIANCES, names=["condition", "variable"]).to_csv())
    data = jg.read_dataset(path, n_samples=[30, 50], columns=["z", "x"])
    expected = FRAME[1::2][["z", "x"]].corr()
    np.testing.assert_allclose(data.covariances[0], expected, atol=1e-3)
    for options, message in [
        ({}, "n_samples="),
        ({"n_samples": [30, 50], "order": ["b", "a"]}, "under its condition's name"),
        ({"n_samples": {"a": 30}}, "lacks the condition 'b'"),
        ({"n_samples": 30, "transform": "log"}, "transform= needs samples"),
    ]:
        with pytest.raises(jg.InputError, match=message):
            jg.read_dataset(path, **options)
    with pytest.raises(jg.InputError, match="no square matrix"):
        jg.read_dataset(file(FRAME), n_samples=12)


def test_samples_that_are_symmetric_by_chance_are_samples(file):
    ratings = [[1, 2, 3], [2, 1, 2], [3, 2, 4]] * 8
    for values in (ratings, np.where(np.arange(24)[:, None] < 3, 0.05, VALUES)):
        frame = pd.DataFrame(values).assign(condition=FRAME["condition"])
        with warnings.catch_warnings(action="ignore", category=jg.io.DataWarning):
            assert jg.read_dataset(file(frame.to_csv())).n_samples.tolist() == [12, 12]


def test_a_gene_is_not_taken_for_the_covariate_that_it_resembles(file):
    path = file(MATRIX.rename(columns={"z": "AGE"}).T.to_csv())
    data = jg.read_dataset(path, sample_table=ABOUT.assign(age=range(24)), covariates="age")
    assert data.variables == ("x", "y", "AGE")


def test_a_first_variable_without_a_name_is_not_taken_for_the_samples_names(file):
    path = file(FRAME.rename(columns={"x": ""}).T.to_csv(header=False))
    with pytest.raises(jg.InputError, match="line 1 has values and no name"):
        jg.read_dataset(path, variables_in_rows=True, header_line=1)


def test_a_first_sample_is_not_taken_for_the_names_of_the_variables(file):
    with pytest.raises(jg.InputError, match="starts with the sample 's-0'"):
        jg.read_dataset(file(MATRIX.T), sample_table=ABOUT)


def test_a_note_above_an_empty_column_is_no_part_of_the_header(file):
    assert_read(
        jg.read_dataset(file("Study,,,,by Ann\n" + FRAME.to_csv(index=False).replace("\n", ",\n")))
    )


def test_a_sample_of_mostly_text_is_not_taken_for_the_header(file):
    notes = {f"note {j}": "word" for j in range(5)}
    path = file(MATRIX.assign(**notes).to_csv())
    data = jg.read_dataset(path, None, columns=NAMES)
    np.testing.assert_array_equal(data.raw_samples[0], VALUES)


def test_first_samples_of_yes_and_no_are_not_taken_for_units(file):
    path = file("u,v\nyes,no\nno,no\n" + "1,1\n0,1\n0,0\n" * 4)
    assert jg.read_dataset(path, None, families="bernoulli").n_samples.tolist() == [14]


@pytest.mark.parametrize(("number", "word"), [("1", 0), ("0", 1), ("2", 0)])
def test_a_word_beside_a_number_takes_the_other_value_with_a_warning(file, number, word):
    path = file(FRAME.assign(w=[number, number, "other", "other"] * 6))
    with pytest.warns(UserWarning, match=f"'other', which was read as {word}.*missing_values"):
        data = jg.read_dataset(path, families={"w": "bernoulli"})
    assert data.raw_samples[0][:, 3].tolist() == [1 - word, word] * 6


def test_a_failed_sample_is_not_taken_for_an_annotation(file):
    frame = FRAME.astype(object).set_axis(SAMPLES)
    frame.iloc[3, :3] = "n.d."
    with pytest.raises(jg.InputError, match=r"column 5, variable 'x' holds 'n\.d\.'"):
        jg.read_dataset(file(frame.T.to_csv()), variables_in_rows=True)


def test_row_numbers_do_not_displace_the_names_of_variables(file):
    path = file(MATRIX.T.rename_axis("gene").reset_index().to_csv())
    assert_read(jg.read_dataset(path, sample_table=ABOUT))


@pytest.mark.parametrize("turn", [False, True])
def test_samples_share_a_row_of_the_sample_table_only_on_request(file, turn):
    twice = pd.concat([MATRIX, MATRIX[:1] + 1])
    path = file((twice.T if turn else twice).to_csv())
    with pytest.raises(jg.InputError, match=r"'s-0' more than once.*sample_column="):
        jg.read_dataset(path, sample_table=ABOUT)
    data = jg.read_dataset(path, sample_table=ABOUT, sample_column="sample")
    assert data.n_samples.tolist() == [13, 12]


@pytest.mark.parametrize("cell", ["-9.0", "#REF!"])
def test_what_marks_a_missing_category_is_no_category(file, cell):
    frame = pd.concat([FRAME.assign(kind=["1.0", "1.0", "2.0"] * 8), FRAME[:2].assign(kind=cell)])
    data = jg.read_dataset(file(frame), categorical="kind", missing_values=-9, missing="drop")
    assert (data.n_samples.tolist(), data.n_adjusted.tolist()) == ([12, 12], [1, 1])


def test_a_few_scores_that_share_a_trait_are_not_taken_for_counts():
    latent = np.random.default_rng(0).normal(size=(20, 2, 15, 11))
    scores = np.round(100 + 10 * (latent[..., 1:] + latent[..., :1]))
    assert [cautions(jg.Dataset(list(one))) for one in scores] == [[]] * 20
