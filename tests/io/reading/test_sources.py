"""Conditions and variables from several files or sheets, or from rows."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jointgraph as jg
from tests.io.reading.assay import (
    CLEAN,
    CONDITIONS,
    FRAME,
    NAMES,
    SMALL_TABLE,
    VALUES,
    assert_clean,
)

pytestmark = SMALL_TABLE


def test_one_file_per_condition_aligns_columns_by_name(tmp_path):
    paths = [tmp_path / f"{label}.csv.gz" for label in CONDITIONS]
    for k, path in enumerate(paths):
        FRAME[k::3][list(NAMES[:: -1 if k else 1])].to_csv(path)
    assert_clean(jg.read_dataset(paths))
    assert jg.read_dataset({"b": paths[0], "a": paths[1]}).conditions == ("b", "a")
    assert jg.read_dataset(paths[1], condition=None).conditions == ("NA",)
    FRAME[["Mek", "PKA"]].to_csv(paths[2])
    with pytest.raises(jg.InputError, match=r"007\.csv\.gz lacks the variable 'Raf µg'"):
        jg.read_dataset(paths)
    with pytest.raises(jg.InputError, match="given 2 times"):
        jg.read_dataset([paths[0], paths[0]])


def test_workbooks(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Measured in May"]}).to_excel(book, sheet_name="Notes", index=False)
        for k, label in enumerate(CONDITIONS):
            FRAME[k::3][list(NAMES)].to_excel(book, sheet_name=label, startrow=2, startcol=1)
    with pytest.warns(UserWarning, match="skipped the sheet 'Notes'"):
        assert_clean(jg.read_dataset(path))
    assert jg.read_dataset(path, sheet=["007", "NA"]).conditions == ("007", "NA")
    with pd.ExcelWriter(path) as book:
        for name in ("raw", "normalised"):
            FRAME.to_excel(book, sheet_name=name, index=False)
    with pytest.raises(jg.InputError, match="same conditions; choose with sheet="):
        jg.read_dataset(path)
    assert_clean(jg.read_dataset(path, sheet="raw", decimal=","))


def test_merged_labels_and_a_styled_far_cell(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(list(FRAME.columns))
    for k, label in enumerate(CONDITIONS):
        for row in VALUES[k::3]:
            book.active.append([label, *row])
        book.active.merge_cells(f"A{6 * k + 2}:A{6 * k + 7}")
    book.active["XFD1048576"].number_format = "0.0"
    book.save(tmp_path / "book.xlsx")
    assert_clean(jg.read_dataset(tmp_path / "book.xlsx"))


@pytest.mark.parametrize(
    "content",
    [
        FRAME.T.to_csv(header=False),
        FRAME.T.to_csv(),
        FRAME.set_axis(range(1, 19)).T.to_csv(index_label=False),
        "Title\n" + FRAME.T.add_prefix("s").rename_axis("protein").to_csv(sep=";"),
    ],
)
def test_variables_in_rows(read, content):
    assert_clean(read(content, variables_in_rows=True))
    with pytest.raises(jg.InputError, match="variables_in_rows=True"):
        read(content)


def test_choice_of_conditions_and_columns(read):
    data = read(CLEAN, order=["007", "traité"], skip_conditions="NA", columns=["PKA", "Mek"])
    assert (data.conditions, data.variables) == (("007", "traité"), ("PKA", "Mek"))
    np.testing.assert_array_equal(data.raw_samples[0], VALUES[2::3, [2, 1]])
    assert_clean(read(FRAME.assign(flat=1.5), drop_constant=True))


def test_public_data_reads_as_pandas_reads_it(shared):
    for name in ("aml_rppa_4_subtypes.csv", "verbal_aggression_binary.csv", "khan_srbct.csv.gz"):
        frame = pd.read_csv(shared / "data" / name)
        data = jg.read_dataset(shared / "data" / name)
        groups = frame.groupby("condition", sort=False)
        for table, (_, own) in zip(data.raw_samples, groups, strict=True):
            np.testing.assert_allclose(table, own.iloc[:, 1:], rtol=1e-14)


def test_variables_in_rows_with_the_conditions_last(read):
    content = FRAME[[*NAMES, "condition"]].T.to_csv(header=False)
    with pytest.warns(UserWarning, match="line 1 was read as the variable 'Raf µg'"):
        assert_clean(read(content, variables_in_rows=True))


def test_variables_in_rows_under_fractional_conditions(read):
    frame = FRAME.assign(condition=[0.5, 1.5, 2.5] * 6)
    data = read(frame.T.to_csv(header=False), variables_in_rows=True)
    assert (data.conditions, data.variables) == (("0.5", "1.5", "2.5"), NAMES)


def test_conditions_that_are_the_same_number(read):
    with pytest.warns(UserWarning, match="'10' and '10.0' look alike"):
        read(FRAME.assign(condition=["10", "10.0", "1.0"] * 6))


def test_a_sheet_of_samples_is_not_skipped(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        FRAME[::3].to_excel(book, sheet_name="May", index=False)
        misspelt = FRAME[1::3].rename(columns={"condition": "conditon"})
        misspelt.to_excel(book, sheet_name="June", index=False)
    with pytest.raises(jg.InputError, match="'June' has the variables of sheet 'May'"):
        jg.read_dataset(tmp_path / "book.xlsx")


def test_a_sheet_that_describes_the_others_is_not_the_data(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        key = pd.DataFrame({"condition": CONDITIONS, "dose": [0, 1, 5]})
        key.to_excel(book, sheet_name="key", index=False)
        for k, label in enumerate(CONDITIONS):
            FRAME[k::3][list(NAMES)].to_excel(book, sheet_name=label, index=False)
    with pytest.warns(UserWarning, match="skipped the sheet 'key'"):
        assert_clean(jg.read_dataset(tmp_path / "book.xlsx"))
