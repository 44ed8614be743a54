"""The limits on a sheet's cells, lowered to those of the small table: 25 rows of 4."""

import re
import zipfile

import pandas as pd
import pytest
from openpyxl.reader.excel import ExcelReader

import jointgraph as jg
from jointgraph.io.formats.workbooks import counting, ods, sheet, xlsx
from tests.io.tables import FRAME, assert_read
from tests.io.test_formats import ROWS, rewrite, write_ods, write_xlsx

SPELLINGS = {
    "as saved": (rb"^", b""),
    "no size": (rb"<dimension[^>]*>", b""),
    "too small a size": (rb'<dimension ref="[^"]*"', b'<dimension ref="A1"'),
    "too large a size": (rb'<dimension ref="[^"]*"', b'<dimension ref="A1:XFD1048576"'),
    "no places": (rb' r="\w+"', b""),
    "styled blanks": (rb"</row>", b'<c s="0"/><c s="0"></c></row>'),
    "indented": (rb"(<c [^>]*>)", rb"\1\n  "),
    "prefixed": (
        rb"(</?)(c|v|row)\b(?:(?<=<row)())?",
        lambda m: m[1] + b"x:" + m[2] + (b"" if m[3] is None else NAMESPACE),
    ),
}
NAMESPACE = b' xmlns:x="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
FILLED = 'office:value-type="float" office:value="1"'


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(sheet, "_MOST_CELLS", 100)
    monkeypatch.setattr(ods, "_LARGEST_AREA", 100)
    # Rows and tags then straddle the blocks.
    monkeypatch.setattr(counting, "_BLOCK", 257)
    return tmp_path / "book.xlsx"


def respell(path, pattern, replacement):
    with zipfile.ZipFile(path) as archive:
        xml = archive.read("xl/worksheets/sheet1.xml")
    rewrite(path, xml, re.sub(pattern, replacement, xml))


def assert_refused_unparsed(path, monkeypatch):
    monkeypatch.setattr(xlsx, "_Survey", None)
    monkeypatch.setattr(ods, "_Survey", None)
    monkeypatch.setattr(ExcelReader, "read_strings", None)
    monkeypatch.setattr(ExcelReader, "read_worksheets", None)
    with pytest.raises(jg.InputError, match="has over 100 cells"):
        jg.read_dataset(path)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_xlsx_is_judged_by_its_cells_before_it_is_parsed(path, monkeypatch, spelling):
    write_xlsx(path, ROWS)
    respell(path, *SPELLINGS[spelling])
    assert_read(jg.read_dataset(path))
    write_xlsx(path, [*ROWS, ROWS[1]])
    respell(path, *SPELLINGS[spelling])
    assert_refused_unparsed(path, monkeypatch)


def test_scattered_cells_count_with_their_rows_and_columns(path, monkeypatch):
    write_xlsx(path, [[None] * n + [1] for n in range(11)])
    assert_refused_unparsed(path, monkeypatch)


def test_only_the_sheets_that_are_wanted_count(path, monkeypatch):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        FRAME.to_excel(book, sheet_name="small", index=False)
        pd.concat([FRAME] * 2).to_excel(book, sheet_name="large", index=False)
    assert_read(jg.read_dataset(path, sheet="small"))
    assert_refused_unparsed(path, monkeypatch)


@pytest.mark.parametrize(
    ("n_rows", "above", "cells"),
    [
        (25, "", f"<table:table-cell {FILLED}/>"),
        (20, ' table:number-rows-repeated="6"', f"<table:table-cell {FILLED}/>"),
        (20, "", f'<table:table-cell {FILLED} table:number-columns-repeated="5"/>'),
        (
            20,
            "",
            f'<table:table-cell table:number-columns-repeated="4"/><table:table-cell {FILLED}/>',
        ),
    ],
)
def test_ods_is_judged_with_its_repeats_before_it_is_parsed(
    path, monkeypatch, n_rows, above, cells
):
    blanks = '<table:table-cell table:number-columns-repeated="999"/></table:table-row>'
    write_ods(path, ROWS, after=f'<table:table-row table:number-rows-repeated="999">{blanks}')
    rewrite(path, b"</table:table-cell></table:table-row>", f"</table:table-cell>{blanks}".encode())
    assert_read(jg.read_dataset(path))
    write_ods(path, ROWS[:n_rows], after=f"<table:table-row{above}>{cells}</table:table-row>")
    assert_refused_unparsed(path, monkeypatch)


@pytest.mark.parametrize(
    ("write", "end"), [(write_xlsx, b"</row"), (write_ods, b"</table:table-row")]
)
def test_the_parser_refuses_what_the_count_missed(path, write, end):
    write(path, [*ROWS, ROWS[1]])
    rewrite(path, end, end + b" ")
    with pytest.raises(jg.InputError, match="has over 100 cells"):
        jg.read_dataset(path)
