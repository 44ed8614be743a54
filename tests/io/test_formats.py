import bz2
import datetime
import struct
import sys
import tracemalloc
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from scipy import sparse

import jointgraph as jg
from tests.io.tables import FRAME, MATRIX, NAMES, SAMPLES, VALUES, assert_read

pytestmark = pytest.mark.filterwarnings("error")

ROWS = [list(FRAME), *FRAME.to_numpy().tolist()]
ODF = "urn:oasis:names:tc:opendocument:xmlns"


def write_xlsx(path, rows, merges=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for top, bottom, left, right in merges:
        book.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(path)


def write_xls(path, rows, merges=()):
    sheet = (book := xlwt.Workbook()).add_sheet("one", cell_overwrite_ok=True)
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            if value == "#DIV/0!":
                sheet.row(i).set_cell_error(j, value)
            elif isinstance(value, datetime.date):
                sheet.write(i, j, value, xlwt.easyxf(num_format_str="YYYY-MM-DD"))
            else:
                sheet.write(i, j, xlwt.Formula(value[1:]) if str(value)[:1] == "=" else value)
    for merge in merges:
        sheet.merge(*merge)
    book.save(path)


def write_ods(path, rows, merges=(), after=""):
    def cell(i, j, value):
        for top, bottom, left, right in merges:
            if top <= i <= bottom and left <= j <= right and (i, j) != (top, left):
                return "<table:covered-table-cell/>"
        spans = "".join(
            f' table:number-rows-spanned="{b - t + 1}" table:number-columns-spanned="{r - c + 1}"'
            for t, b, c, r in merges
            if (t, c) == (i, j)
        )
        if str(value).startswith("="):
            return f'<table:table-cell table:formula="of:{value}"/>'
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        if value == "#DIV/0!":
            kind += ' office:string-value="" calcext:value-type="error"'
        text = f"<text:p>{value}</text:p>"
        return f"<table:table-cell office:value-type={kind}{spans}>{text}</table:table-cell>"

    lines = ("".join(cell(i, j, x) for j, x in enumerate(row)) for i, row in enumerate(rows))
    body = "".join(f"<table:table-row>{line}</table:table-row>" for line in lines)
    prefixes = "office", "table", "text", "calcext"
    spaces = " ".join(f'xmlns:{name}="{ODF}:{name}:1.0"' for name in prefixes)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", f'<m:manifest xmlns:m="{ODF}:manifest:1.0"/>')
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="one">{body}{after}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )


def rewrite(path, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in content for content in members.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content.replace(old, new))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.any"


@pytest.mark.parametrize("level", range(1, 10))
def test_every_level_of_bzip2(file, level):
    assert_read(jg.read_dataset(file(bz2.compress(FRAME.to_csv().encode(), level))))


@pytest.mark.parametrize("write", [write_xlsx, write_xls, write_ods])
def test_merged_labels_are_read_and_merged_numbers_refused(path, write):
    rows = [
        ["A title"],
        ROWS[0],
        *([*row[:3], 1 + n // 12] for n, row in enumerate(ROWS[1::2] + ROWS[2::2])),
    ]
    labels = [(0, 0, 0, 3), (2, 13, 3, 3), (14, 25, 3, 3)]
    write(path, rows, labels)
    assert_read(jg.read_dataset(path), conditions=("1", "2"))
    for merge, extent in [((3, 7, 1, 1), "B4:B8"), ((3, 3, 1, 2), "B4:C4")]:
        write(path, rows, [*labels, merge])
        with pytest.raises(jg.InputError, match=f"row 4, column 'y' .* merged cells {extent}"):
            jg.read_dataset(path, missing="drop")
        assert jg.read_dataset(path, columns="x").n_samples.tolist() == [12, 12]


@pytest.mark.parametrize("write", [write_xlsx, write_xls, write_ods])
def test_a_merge_that_only_enlarges_a_cell_holds_one_value(path, write):
    rows = [line for row in ROWS for line in ([row[0], "", *row[1:]], [""] * 5)]
    spans = [(0, 1), (2, 2), (3, 3), (4, 4)]
    merges = [(i, i + 1, *span) for i in range(0, len(rows), 2) for span in spans]
    write(path, [[x if x != "" or write is write_ods else None for x in r] for r in rows], merges)
    assert_read(jg.read_dataset(path))


@pytest.mark.parametrize("write", [write_xlsx, write_xls, write_ods])
@pytest.mark.parametrize("n_errors", [1, 4])
def test_an_error_cell_is_no_blank_and_no_condition(path, write, n_errors):
    write(path, [*ROWS, ["#DIV/0!"] * n_errors + ROWS[1][n_errors:]])
    with pytest.raises(jg.InputError, match=r"row 26, column .* holds '#DIV/0!'"):
        jg.read_dataset(path)
    assert_read(jg.read_dataset(path, missing="drop", missing_values="#DIV/0!"))


@pytest.mark.parametrize(("cell", "cause"), [("=1", "a formula"), ("#REF!", "'#REF!', which")])
def test_a_failed_formula_is_no_value_of_a_binary_variable(path, cell, cause):
    write_xlsx(path, [[*row, x] for row, x in zip(ROWS, ["w", *[0, cell, cell] * 8], strict=True)])
    with pytest.raises(jg.InputError, match=f"row 3, column 'w' holds {cause}"):
        jg.read_dataset(path, families={"w": "bernoulli"})


def test_xls_formulas_without_values_are_not_lost_in_silence(path):
    write_xls(path, [*ROWS, ["=1"] * 4])
    with pytest.warns(UserWarning, match="4 blank cells .* formula without a stored value"):
        assert_read(jg.read_dataset(path))


def test_xls_dates_and_truth_values(path):
    days = {"b": datetime.date(2024, 5, 3), "a": datetime.date(2024, 6, 1)}
    write_xls(path, [ROWS[0], *([*row[:3], days[row[3]]] for row in ROWS[1:])])
    assert_read(jg.read_dataset(path), conditions=("2024-05-03", "2024-06-01"))
    write_xls(path, [ROWS[0], *([*row[:3], row[3] == "b"] for row in ROWS[1:])])
    assert_read(jg.read_dataset(path), conditions=("TRUE", "FALSE"))


def test_a_far_note_in_xls_costs_no_rectangle(path):
    write_xls(path, [*ROWS, *[[]] * 4000, [None] * 255 + ["a note"]])
    tracemalloc.start()
    try:
        with pytest.warns(UserWarning, match="skipped: 'a note'"):
            assert_read(jg.read_dataset(path))
        assert tracemalloc.get_traced_memory()[1] < 8 * 4000 * 256
    finally:
        tracemalloc.stop()


def test_an_xls_whose_sectors_form_a_loop_is_refused(path):
    write_xls(path, ROWS)
    content = bytearray(path.read_bytes())
    # Every stream now counts as short, and the short sectors' table is a new sector of zeros.
    new, (table,) = len(content) // 512 - 1, struct.unpack_from("<i", content, 76)
    struct.pack_into("<3i", content, 56, 2**20, new, 1)
    struct.pack_into("<i", content, 512 * (table + 1) + 4 * new, -2)
    struct.pack_into("<2i", content, content.index("Root Entry".encode("utf-16-le")) + 116, 0, 4096)
    path.write_bytes(content + bytes(512))
    with pytest.raises(jg.InputError, match="form a loop"):
        jg.read_dataset(path)


def test_a_name_that_starts_like_another_format(file):
    text = FRAME.rename(columns={"x": "PAR1"}).to_csv(sep="\t", index=False)
    assert_read(jg.read_dataset(file(text)), ("PAR1", "y", "z"))


def test_a_code_for_missing_is_rounded_only_where_the_file_rounds(file, path):
    pd.concat([FRAME, FRAME[:1].assign(y=-99.9)]).astype({"y": "float32"}).to_parquet(path)
    options = {"missing": "drop", "missing_values": [-99.9, 99_999_999]}
    assert jg.read_dataset(path, **options).n_samples.tolist() == [12, 12]
    text = file(pd.concat([FRAME, FRAME[:1].assign(y=1e8)]))
    assert jg.read_dataset(text, **options).n_samples.tolist() == [13, 12]


def test_conditions_merged_across_samples_in_columns(path):
    rows = np.array([ROWS[0], *ROWS[1::2], *ROWS[2::2]], dtype=object).T[[3, 0, 1, 2]].tolist()
    write_xlsx(path, rows, [(0, 0, 1, 12), (0, 0, 13, 24)])
    assert_read(jg.read_dataset(path, variables_in_rows=True))


@pytest.mark.parametrize("write", [write_xlsx, write_ods])
@pytest.mark.parametrize("row", [["=1"] * 4, ["=1", "=2", "=3", "a"], [1, 2, 3, "=D2"]])
@pytest.mark.parametrize("place", [1, 25])
def test_formulas_without_values_are_named(path, write, row, place):
    write(path, [*ROWS[:place], row, *ROWS[place:]])
    with pytest.raises(jg.InputError, match=f"row {place + 1}.*formula without a stored value"):
        jg.read_dataset(path, missing="drop")


def test_stored_results_of_formulas_are_read_but_not_placeholders(path):
    rows = [[*row, "=1" if n else "w"] for n, row in enumerate(ROWS)]
    write_xlsx(path, rows)
    assert_read(jg.read_dataset(path, exclude="w"))
    rewrite(path, b"<f>1</f><v", b"<f>1</f><v>0</v><x")
    with pytest.raises(jg.InputError, match="'w' holds a formula without a stored value"):
        jg.read_dataset(path, drop_constant=True)
    write_xlsx(path, ROWS)
    stored = f"<v>{VALUES[0, 0]}</v>".encode()
    rewrite(path, stored, b"<f>1+1</f>" + stored)
    assert_read(jg.read_dataset(path))


def test_escapes_far_notes_and_whole_merged_columns(path):
    write_xlsx(path, [["x_x000D_\n", *ROWS[0][1:], *[None] * 16379, "a note"], *ROWS[1:]])
    merges = "".join(f'<mergeCell ref="{c}1:{c}1048576"/>' for c in "FGH")
    rewrite(path, b"</sheetData>", f"</sheetData><mergeCells>{merges}</mergeCells>".encode())
    with pytest.warns(UserWarning, match="'a note' stands apart"):
        assert_read(jg.read_dataset(path))


def test_rows_out_of_order_are_not_lost(path):
    write_xlsx(path, ROWS)
    rewrite(path, b'<row r="9"', b'<row r="5"')
    with pytest.raises(jg.InputError, match="out of order"):
        jg.read_dataset(path)


def test_an_ods_cell_repeated_without_end_is_refused(path):
    repeated = (
        '<table:table-row table:number-rows-repeated="1000000">'
        '<table:table-cell table:number-columns-repeated="1000" {}/></table:table-row>'
    )
    write_ods(path, ROWS, after=repeated.format(""))
    assert_read(jg.read_dataset(path))
    write_ods(path, ROWS, after=repeated.format('office:value-type="float" office:value="1"'))
    with pytest.raises(jg.InputError, match="limit for ods"):
        jg.read_dataset(path)


def test_a_merge_that_pandas_declares_too_large_hides_no_value(path):
    rows = [[row[3], *row[:3]] for row in (ROWS[0], *ROWS[1::2], *ROWS[2::2])]
    write_ods(path, rows, [(1, 12, 0, 0)])
    rewrite(
        path, b'"12" table:number-columns-spanned="1"', b'"14" table:number-columns-spanned="2"'
    )
    assert_read(jg.read_dataset(path))


def test_a_zipped_file(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("run/", "")
        archive.writestr("run/a.csv", FRAME.to_csv())
        archive.writestr("__MACOSX/run/._a.csv", "x")
    assert_read(jg.read_dataset(path))
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("b.csv", FRAME.to_csv())
    with pytest.raises(jg.InputError, match=r"holds 'run/a.csv', 'b.csv'; unzip it"):
        jg.read_dataset(path)


def test_parquet_with_delta_encoded_texts(path):
    FRAME.to_parquet(path, use_dictionary=False, column_encoding={"condition": "DELTA_BYTE_ARRAY"})
    assert_read(jg.read_dataset(path))


def test_parquet(path):
    FRAME.set_axis(SAMPLES).astype({"condition": "category"}).to_parquet(path)
    assert_read(jg.read_dataset(path))
    FRAME.set_index("condition").to_parquet(path)
    assert_read(jg.read_dataset(path))
    MATRIX.T.to_parquet(path)
    assert_read(jg.read_dataset(path, sample_table=FRAME[["condition"]].set_axis(SAMPLES)))
    FRAME.assign(day=pd.Timestamp("2024-05-03")).to_parquet(path)
    with pytest.raises(jg.InputError, match=r"row 1, column 'day' holds text \('2024-05-03'\)"):
        jg.read_dataset(path)


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_value_labels_name_conditions_and_leave_variables_numbers(path, write):
    frame = FRAME.assign(condition=[2, 1] * 12, mood=[1, 2, 3] * 8)
    labels = {"condition": {1: "a", 2: "b"}, "mood": {1: "sad", 2: "calm", 3: "glad"}}
    write(frame, str(path), variable_value_labels=labels)
    assert_read(jg.read_dataset(path, exclude="mood"))
    assert jg.read_dataset(path).raw_samples[0][:, 3].tolist() == [1, 3, 2] * 4
    assert jg.read_dataset(path, covariates="mood").n_adjusted.tolist() == [2, 2]


def test_the_codes_that_spss_declares_missing(path):
    frame = pd.concat([FRAME, FRAME[:1].assign(y=99)])
    pyreadstat.write_sav(frame, str(path), missing_ranges={"y": [99]})
    assert_read(jg.read_dataset(path, missing="drop"))


def write_h5ad(path, matrix):
    with h5py.File(path, "w") as file:
        if sparse.issparse(matrix):
            for key in ("data", "indices", "indptr"):
                file[f"X/{key}"] = getattr(matrix, key)
            file["X"].attrs.update({"encoding-type": f"{matrix.format}_matrix", "shape": (24, 3)})
        else:
            file["X"] = matrix
        file["obs/_index"], file["obs/age"] = SAMPLES, np.arange(24.0) ** 0.5
        file["obs/condition/categories"], file["obs/condition/codes"] = ["a", "b"], [1, 0] * 12
        file["var/gene/values"], file["var/gene/mask"] = NAMES, [False] * 3
        file["obs"].attrs.update({"_index": "_index", "column-order": ["age", "condition"]})
        file["var"].attrs["_index"] = "gene"


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array, sparse.csc_array])
def test_h5ad(path, kind):
    write_h5ad(path, kind(VALUES))
    assert_read(jg.read_dataset(path))
    assert jg.read_dataset(path, covariates="age").n_adjusted.tolist() == [1, 1]
    about = pd.DataFrame({"cell": SAMPLES, "group": ["u", "v"] * 12})[::-1]
    assert_read(jg.read_dataset(path, "group", sample_table=about), conditions=("u", "v"))


@pytest.mark.parametrize(
    ("start", "module", "extra"),
    [
        (b"PAR1\x15", "pyarrow.parquet", "parquet"),
        (b"$FL2", "pyreadstat", "spss"),
        (b"<stata_dta>", "pyreadstat", "stata"),
        (b"\x89HDF\r\n\x1a\n", "h5py", "h5ad"),
    ],
)
def test_a_damaged_file_and_a_missing_extra_are_named(file, monkeypatch, start, module, extra):
    path = file(start + bytes(500))
    with pytest.raises(jg.InputError, match="is not a readable"):
        jg.read_dataset(path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(jg.InputError, match=rf'pip install ".\[{extra}\]"'):
        jg.read_dataset(path)


def test_a_formula_that_gives_no_text_differs_from_one_that_was_not_computed(path):
    for stored, message in ((b"<v/>", "1 missing value"), (b"", "formula without")):
        write_xlsx(path, [*ROWS, [1, 2, 987654, "a"]])
        rewrite(path, b't="n"><v>987654</v>', b't="str"><f>A1</f>' + stored)
        with pytest.raises(jg.InputError, match=message):
            jg.read_dataset(path)
