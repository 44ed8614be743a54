"""What cannot be read is refused with its cause."""

import gzip

import pytest

import jointgraph as jg
from tests.io.reading.assay import BODY, CLEAN, FRAME, HEADER, SMALL_TABLE, with_cell

pytestmark = SMALL_TABLE


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        (HEADER, {}, "no samples"),
        (BODY, {"condition": None}, "no header.*header_line=1"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", {}, "not a text table"),
        (FRAME.to_html(), {}, "is HTML or XML"),
        (b"PK\x03\x04 broken", {}, "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", {}, "not a readable xls workbook, or is an encrypted Excel"),
        (gzip.compress(CLEAN.encode())[:-9], {}, "damaged compressed"),
        (CLEAN.replace("\nNA", '\n"NA', 2), {}, "line 3 .*quotation mark"),
        (f"{HEADER}\ntraité,nd,nd,nd\n{BODY}", {}, "line 2, column 'Raf µg' holds 'nd'"),
        (CLEAN + "NA,1,2\n", {}, "line 20 has 3 cells"),
        (CLEAN + "NA,1,2,3,4\n", {}, "line 20 has 5 cells"),
        (CLEAN + "NA,,,\n", {}, "3 missing values.*line 20"),
        (CLEAN + "Total,1,2,3\n", {}, "'Total' has only 1 sample.*line 20.*skip_conditions"),
        (CLEAN.replace("Mek", "PKA"), {}, "2 columns named 'PKA'"),
        (CLEAN.replace("Mek", ""), {}, "column 3 has values and no name"),
        (CLEAN.replace("Raf µg", ""), {}, "column 2 has values and no name"),
        (with_cell("<0.5"), {}, "line 6, column 'Mek' holds '<0.5'.*missing_values"),
        (with_cell("1_0"), {}, "line 6, column 'Mek' holds '1_0'"),
        (with_cell("1e999"), {}, "not a finite number"),
        (with_cell("2,5"), {}, "mixed.*line 6, column 'Mek' holds '2,5'"),
        (with_cell("", column="condition"), {}, "line 6.*condition is missing"),
        (FRAME.assign(Mek=2.5), {}, "'Mek' is constant in condition 'traité'.*drop_constant"),
        (FRAME.assign(Mek=""), {"missing": "drop"}, "every value of column 'Mek' is missing"),
        (CLEAN, {"condition": "group"}, "no column 'group'; it has 'condition'"),
        (CLEAN, {"condition": "Mek"}, "no two samples share a condition"),
        (CLEAN, {"exclude": "Mekk"}, "did you mean 'Mek'"),
        (CLEAN, {"order": ["NA"]}, "each condition once"),
        (CLEAN, {"transform": "log"}, "line .*column 'Raf µg' is -0.*rank"),
        (CLEAN, {"transform": "sqrt"}, "unknown transform"),
        (CLEAN, {"families": "poisson"}, "line 2, column 'Raf µg'.*whole numbers"),
        (CLEAN, {"encoding": "ascii"}, "not valid ascii"),
        (CLEAN, {"encoding": "klingon"}, "unknown encoding"),
        (CLEAN, {"sheet": "a"}, "not a workbook"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_refusals_name_their_cause(read, content, options, message):
    with pytest.raises(jg.InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize("path", ["nowhere.csv", ".", [], 3, FRAME], ids=lambda path: "")
def test_what_is_not_a_file(path):
    with pytest.raises(jg.InputError, match=r"cannot read|path must be"):
        jg.read_dataset(path)
