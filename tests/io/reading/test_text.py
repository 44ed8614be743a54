"""Encodings, delimiters, decimal marks and headers of delimited text."""

import bz2
import gzip
import unicodedata
import warnings

import pytest

import jointgraph as jg
from tests.io.reading.assay import (
    BODY,
    CLEAN,
    FRAME,
    HEADER,
    NAMES,
    SMALL_TABLE,
    assert_clean,
)

pytestmark = SMALL_TABLE


def grouped(delimiter, marks):
    translation = str.maketrans(",.", marks)
    cells = {name: [f"{x:,.2f}".translate(translation) for x in FRAME[name]] for name in NAMES}
    return FRAME.assign(**cells).to_csv(index=False, sep=delimiter)


SAME = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32")},
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "invisible characters": CLEAN.replace("Mek", "Mek\u200b\xa0"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": FRAME.to_csv(index=False, sep=" ").replace("\n", " \n  "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "decimal commas and tabs": FRAME.to_csv(index=False, sep="\t", decimal=","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "thousands commas": grouped(",", ",."),
    "thousands points": grouped(";", ".,"),
    "thousands spaces": grouped(";", "\u202f,"),
    "typographic minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "declared delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": f"Assay of 3 May, plate 2\n\n{CLEAN}",
    "padded title": f"Assay,,,\nExported,2024,,\n,,,\n{CLEAN}",
    "wide title": f"a, b, c, d, e, f\n{CLEAN}",
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "stray spaces": CLEAN.replace(",", " , "),
    "title and stray spaces": "Run 12 of 2024\n" + CLEAN.replace(",", " ; "),
    "title and padded tabs": "Run 12 of 2024\n" + CLEAN.replace(",", " \t "),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters below the header": f"{HEADER}\n" + BODY.replace("\n", ",\n"),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "pandas row names": FRAME.to_csv(),
    "pandas row names twice": FRAME.rename_axis("Unnamed: 0").reset_index().to_csv(),
    "write.csv": FRAME.set_axis([f"s{n}" for n in range(18)]).to_csv(quoting=2),
    "write.table": FRAME.to_csv(sep="\t", index_label=False, quoting=2),
    "capitalised condition": CLEAN.replace("condition", "Condition"),
    "condition last": FRAME[[*NAMES, "condition"]],
    "repeated header": CLEAN.replace("\nNA", f"\n{HEADER}\nNA", 1),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", SAME)
def test_the_same_table_saved_another_way(read, form):
    assert_clean(read(SAME[form]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "read as cp1252"),
        (CLEAN.encode().replace("é".encode(), b"\xe9", 1), "stray bytes from line 2"),
        (f"{HEADER}\n,ng,ng,ng\n{BODY}", "line 2 is not a sample"),
        (f"{HEADER}\n,,,(ng)\n{BODY}", "line 2 is not a sample"),
        (f"{HEADER}\n,-,-,-\n{BODY}", "line 2 is not a sample"),
        (f"{CLEAN}\nSource: our lab\n", "line 21 is not a sample"),
        (f"{HEADER}\n# first plate\n{BODY}", "line 2 is not a sample"),
    ],
)
def test_a_guess_comes_with_a_warning_at_the_caller(read, content, message):
    with pytest.warns(UserWarning, match=message) as caught:
        assert_clean(read(content))
    assert caught[0].filename == read.__code__.co_filename


@pytest.mark.parametrize(
    ("label", "encoding"),
    [
        ("Größe", "cp1252"),
        ("traité", "mac_roman"),
        ("контроль", "cp1251"),
        ("コントロール", "cp932"),
    ],
)
def test_legacy_code_pages(read, label, encoding):
    content = CLEAN.replace("traité", label).replace("µ", "u").encode(encoding)
    with pytest.warns(UserWarning, match="encoding="):
        assert read(content).conditions[0] == label
    with warnings.catch_warnings(action="error"):
        assert read(content, encoding=encoding).conditions[0] == label


def test_a_mark_that_could_group_thousands_is_not_guessed(read):
    content = 'condition,x,y\na,"1,234",5\na,987,7\na,"2,500",6\n'
    with pytest.raises(jg.InputError, match=r"line 2, column 'x' holds '1,234'.*decimal="):
        read(content)
    assert read(content, decimal=".").raw_samples[0][:, 0].tolist() == [1234, 987, 2500]
    assert read(content, decimal=",").raw_samples[0][:, 0].tolist() == [1.234, 987, 2.5]
    with pytest.raises(jg.InputError, match="decimal="):
        read("condition;x;y\na;1.234;5\na;987;7\na;2.500;6\n")


def test_thousands_beside_decimals_come_with_a_warning(read):
    with pytest.warns(UserWarning, match="line 2, column 'x' holds '1.234'.*thousands"):
        data = read("condition;x;y\na;1.234;0,5\na;987;7\n")
    assert data.raw_samples[0].tolist() == [[1234, 0.5], [987, 7]]


def test_a_first_sample_of_few_numbers_is_not_the_header(read):
    data = read(",x,y,z\ns1,NA,-,1\ns2,1,2,4\ns3,2,1,3\n", condition=None, missing="drop")
    assert data.variables == ("x", "y", "z")
    data = read(",x,y\ns1,yes,no\ns2,no,yes\n", condition=None, families="bernoulli")
    assert data.raw_samples[0].tolist() == [[1, 0], [0, 1]]


def test_numbered_labels_do_not_make_the_space_a_delimiter(read):
    data = read("condition, x, y\nday 1, 25, 34\nday 1, 17, 12\n")
    assert (data.conditions, data.variables) == (("day 1",), ("x", "y"))


def test_stray_quotes_in_an_unused_column_swallow_no_samples(read):
    notes = ["fine", "OPEN", "fine", "CLOSE"] + ["two\nlines, 3"] * 14
    content = FRAME.assign(note=notes).to_csv(index=False)
    assert_clean(read(content, exclude="note"))
    with pytest.raises(jg.InputError, match=r"line 3 .*quotation mark"):
        read(content.replace("OPEN", '"odd').replace("CLOSE", '5"'), exclude="note")


def test_a_short_header_that_starts_with_a_hash_is_not_a_comment(read):
    data = read("#cells condition y\n1 5 a 2.5\n2 7 a 1.5\n")
    assert data.variables == ("#cells", "y")


def test_no_break_spaces_in_names_are_spaces(read):
    frame = FRAME.assign(condition=["wild type", "wild\xa0type", "KO"] * 6)
    data = read(frame.rename(columns={"Raf µg": "Raf\xa0µg"}))
    assert (data.conditions, data.variables) == (("wild type", "KO"), NAMES)
