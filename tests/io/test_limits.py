"""Memory is counted here, and not timed; `python -m benchmarks.reading` has the real sizes."""

import bz2
import gzip
import lzma
import struct
import tracemalloc
import zipfile

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from scipy import sparse

import jointgraph as jg
from jointgraph.io.cells.packed import Packed
from jointgraph.io.formats import content, delimited
from tests.io.tables import FRAME, VALUES, assert_read
from tests.io.test_formats import write_h5ad

MIB = 2**20


def traced(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("turned", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_reading_takes_at_most_five_times_the_file(file, turned):
    values = np.random.default_rng(0).normal(size=(1200, 100)).round(7)
    frame = pd.DataFrame(values).add_prefix("v").assign(condition=["a", "b"] * 600)
    path, read = file((frame.T if turned else frame).to_csv()), jg.read_dataset
    assert traced(lambda: read(path, variables_in_rows=turned)) < 5 * path.stat().st_size


def test_one_digit_values_take_at_most_five_times_their_files(file, monkeypatch):
    # Work that is done in pieces of a fixed size would outweigh these small files.
    monkeypatch.setattr("jointgraph.io.reading.as_dataset", lambda samples, _: held.append(samples))
    monkeypatch.setattr(content, "_SMALL", 1000)
    values, held = np.random.default_rng(0).integers(1, 8, (2, 3000, 200)), []
    paths = [file(pd.DataFrame(x).add_prefix("v"), f"{k}.csv") for k, x in enumerate(values)]
    assert traced(lambda: jg.read_dataset(paths)) < 5 * sum(path.stat().st_size for path in paths)
    np.testing.assert_array_equal(held[0].values, np.vstack(values))


def test_packed_rows_come_back_in_any_order():
    rng, packed = np.random.default_rng(0), Packed()
    rows = [("é1.25\0" if n // 100 % 2 else f"{n % 7}\0") * (n % 300 + 1) for n in range(600)]
    for n, row in enumerate(rows):
        packed.append(row, row.count("\0"))
        assert packed[n] == row
    assert all(packed[n] == rows[n] for n in rng.permutation(600))


def zipped_text(text, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("data.csv", text * 24)


def zipped(text, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", text * 24)


@pytest.mark.parametrize(
    "compress", [gzip.compress, bz2.compress, lzma.compress, zipped, zipped_text]
)
def test_what_inflates_past_the_limit_is_refused_without_being_held(file, monkeypatch, compress):
    monkeypatch.setattr(content, "total_memory", lambda: 16 * 20 * MIB)
    monkeypatch.setattr(content, "_SMALL", MIB)
    text, path = b"1" * MIB + b"\n", file("")
    compress(text, path) if compress in (zipped, zipped_text) else path.write_bytes(
        compress(text) * 24
    )

    def refuse():
        with pytest.raises(jg.InputError, match=r"when decompressed.*1/16 of its memory"):
            jg.read_dataset(path)

    # xz's dictionary alone takes 8 MiB.
    assert traced(refuse) < 15 * MIB


@pytest.mark.parametrize(
    ("piece", "message"), [(b"\n", "over 10,000,000 lines"), (b"1", "line of over 64 MiB")]
)
def test_too_many_lines_and_too_long_a_line(file, piece, message):
    with pytest.raises(jg.InputError, match=message):
        jg.read_dataset(file(gzip.compress(piece * MIB) * 70))


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2])
@pytest.mark.parametrize(
    ("member", "read"), [("[Content_Types].xml", jg.read_dataset), ("result.json", jg.load)]
)
def test_a_member_is_not_inflated_past_its_declared_size(file, member, read, method):
    with zipfile.ZipFile(path := file(""), "w", method, compresslevel=1) as archive:
        archive.writestr(member, bytes(12 * MIB))
        archive.getinfo(member).file_size = 100

    def refuse():
        with pytest.raises(jg.InputError, match=r"Bad CRC|another method"):
            read(path)

    refuse()
    assert traced(refuse) < 6 * MIB


@pytest.fixture
def small_limit(monkeypatch):
    monkeypatch.setattr(content, "total_memory", lambda: 16 * 10_000)
    monkeypatch.setattr(content, "_SMALL", 1000)


@pytest.mark.parametrize(
    "cells",
    [
        [0.0] * 2000,
        [[0.0] * 2000],
        ["x" * 1000] * 20,
        [["x" * 1000]] * 20,
        [{"a": "x" * 1000}] * 20,
    ],
    ids=["rows", "a list", "texts", "lists of texts", "records"],
)
def test_parquet_is_measured_as_it_would_be_in_memory(file, small_limit, cells):
    pq.write_table(pa.table({"x": cells}), path := file(""))
    with pytest.raises(jg.InputError, match="when decompressed"):
        jg.read_dataset(path)


def test_spss_that_does_not_count_its_rows(file, small_limit):
    def uncounted(frame):
        pyreadstat.write_sav(frame, str(path := file("")), row_compress=True)
        saved = bytearray(path.read_bytes())
        struct.pack_into("<i", saved, 80, -1)
        struct.pack_into("<q", saved, saved.index(struct.pack("<4i", 7, 16, 8, 2)) + 24, -1)
        return file(bytes(saved))

    assert_read(jg.read_dataset(uncounted(FRAME)))
    with pytest.raises(jg.InputError, match="when decompressed"):
        jg.read_dataset(uncounted(pd.DataFrame({"x": np.ones(2000)})))


def test_long_texts_in_compressed_spss_and_many_rows_in_stata(file, small_limit):
    pyreadstat.write_sav(FRAME.assign(note="x" * 1000), str(spss := file("", "a")), compress=True)
    pd.DataFrame({"x": np.ones(2000, "int8")}).to_stata(stata := file("", "b"), write_index=False)
    for path in (spss, stata):
        with pytest.raises(jg.InputError, match="when decompressed"):
            jg.read_dataset(path)


def test_a_sparse_matrix_is_not_built_to_a_shape_that_it_only_claims(file):
    write_h5ad(path := file(""), sparse.csc_array(VALUES))
    with h5py.File(path, "a") as saved:
        saved["X"].attrs["shape"] = 10**15, 3
    with pytest.raises(jg.InputError, match="shapes of X, obs and var differ"):
        jg.read_dataset(path)


def test_an_open_quotation_mark_does_not_swallow_a_large_file(file, monkeypatch):
    monkeypatch.setattr(delimited, "_LONGEST_QUOTE", 100)
    assert_read(jg.read_dataset(file(FRAME.assign(note="x" * 200)), exclude="note"))
    with pytest.raises(jg.InputError, match=r"line 2 .*open quotation mark"):
        jg.read_dataset(file(FRAME.assign(note="x\n" * 100)), exclude="note")


def test_a_file_past_the_size_that_is_read_at_once_is_whole(file, monkeypatch):
    monkeypatch.setattr(content, "_SMALL", 100)
    text = bytes(range(256)) * 9
    assert content.read_bytes(file(text)) == content.read_bytes(file(gzip.compress(text))) == text


@pytest.mark.filterwarnings("ignore::jointgraph.io.DataWarning")
def test_a_thousand_interleaved_conditions(file):
    values = np.random.default_rng(0).normal(size=(3000, 2))
    frame = pd.DataFrame(values, columns=["x", "y"]).assign(condition=np.arange(3000) % 1000)
    np.testing.assert_array_equal(
        jg.read_dataset(file(frame)).raw_samples, values.reshape(3, 1000, 2).transpose(1, 0, 2)
    )
