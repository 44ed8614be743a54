"""Time and memory of reading files, at ten times the usual size and past the limits.

``python -m benchmarks.reading`` prints the tables of docs/files.md. Each file is read in a process
of its own, under caps on memory and processor time. It needs Linux.
"""

import argparse
import gzip
import io
import multiprocessing
import re
import resource
import tempfile
import time
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import chain, repeat
from pathlib import Path

import numpy as np
import pandas as pd
from openpyxl.utils import get_column_letter

import jointgraph as jg
from jointgraph.core.resources import total_memory
from jointgraph.io.formats import content

Row = dict[str, object]

_MIB = 2**20
_MEMORY_CAP, _SECONDS_CAP = 1024 * _MIB, 60
_USUAL = {"n": 4000, "p": 250, "K": 4}


def _status(key: str) -> int:
    return 1024 * int(Path("/proc/self/status").read_text().split(f"{key}:")[1].split()[0])


def _read_capped(path: Path, options: dict, is_large: bool) -> tuple[float, int, str]:
    """Seconds, the bytes that reading adds to the process at its peak, and the outcome."""
    warnings.simplefilter("ignore")
    read = jg.read_dataset
    if is_large:
        # The cap would lower the limit on size, which would then refuse the file first.
        content.total_memory = lambda: 32 * 1024 * _MIB
    resource.setrlimit(resource.RLIMIT_DATA, (_status("VmData") + _MEMORY_CAP,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (_SECONDS_CAP,) * 2)
    Path("/proc/self/clear_refs").write_text("5")
    before, began = _status("VmRSS"), time.process_time()
    try:
        read(path, **options)
        outcome = "read"
    except jg.InputError as error:
        outcome = f"refused: {str(error).removeprefix(str(path))[:50].strip(' ,')}"
    return time.process_time() - began, _status("VmHWM") - before, outcome


def _measure(path: Path, is_large: bool = False, **options: object) -> tuple[float, int, str]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_read_capped, path, options, is_large).result()


def _write_table(path: Path, n: int, p: int, K: int, kind: str = "decimals") -> None:
    """Rows are drawn from a pool of cells, which is quicker than formatting each number."""
    rng = np.random.default_rng(0)
    pool = {
        "counts": rng.negative_binomial(2, 0.02, 10_000),
        "one digit": rng.integers(1, 8, 10_000),
    }.get(kind, rng.normal(size=10_000).round(4))
    cells = np.array([str(value) for value in pool], dtype=object)
    names, labels = [f"v{j}" for j in range(p)], [f"c{i % K}" for i in range(n)]
    if kind == "variables in rows":
        names, labels = labels, names
    with path.open("w") as file:
        file.write(",".join(["condition", *names]) + "\n")
        for label in labels:
            file.write(f"{label},{','.join(cells[rng.integers(len(cells), size=len(names))])}\n")


def growth(folder: Path, rows: str) -> Iterator[Row]:
    """The usual table, ten times each of its sizes, and other kinds of table."""
    long = _USUAL | {"n": 40_000}
    cases = [
        ("usual", _USUAL, "decimals"),
        ("10 x rows", long, "decimals"),
        ("10 x columns", _USUAL | {"p": 2500}, "decimals"),
        ("10 x conditions", _USUAL | {"K": 40}, "decimals"),
        ("10,000 conditions", {"n": 100_000, "p": 25, "K": 10_000}, "decimals"),
        ("genes in columns", {"n": 200, "p": 20_000, "K": 4}, "decimals"),
        ("genes in rows", {"n": 200, "p": 20_000, "K": 4}, "variables in rows"),
        ("narrow", {"n": 500_000, "p": 5, "K": 4}, "decimals"),
        ("counts", long, "counts"),
        ("one digit", long, "one digit"),
    ]
    for name, size, kind in (case for case in cases if rows in case[0]):
        _write_table(path := folder / "table.csv", **size, kind=kind)
        seconds, peak, outcome = _measure(path, variables_in_rows=kind == "variables in rows")
        yield {
            "table": name,
            **size,
            "file (MiB)": f"{path.stat().st_size / _MIB:.0f}",
            "seconds": f"{seconds:.2f}",
            "memory / file": f"{peak / path.stat().st_size:.1f}" if outcome == "read" else outcome,
        }


def _write_workbook(path: Path, change: Callable[[bytes], Iterable[bytes]]) -> None:
    """20,000 rows; `change` turns the sheet's XML into the pieces to write."""
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(20_000, 3)), columns=list("xyz"))
    frame.assign(condition=["a", "b"] * 10_000).to_excel(book := io.BytesIO(), index=False)
    with (
        zipfile.ZipFile(book) as old,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            with new.open(name, "w", force_zip64=True) as member:
                xml = old.read(name)
                member.writelines(change(xml) if name.endswith("sheet1.xml") else [xml])


def _with_many_cells(xml: bytes) -> Iterable[bytes]:
    """51,000 rows of 1,000 cells, in a sheet that declares no size."""
    top, bottom = re.split(rb"<dimension.*</sheetData>", xml)
    cells = (f'<c r="{get_column_letter(j + 1)}#"><v>{j % 7}</v></c>' for j in range(1000))
    row = f'<row r="#">{"".join(cells)}</row>'.encode()
    rows = (row.replace(b"#", b"%d" % (i + 1)) for i in range(51_000))
    return chain([top, b"<sheetData>"], rows, [b"</sheetData>", bottom])


def _write_long_ods(path: Path) -> None:
    """20,100 rows of 1,000 cells. The file is refused before its other parts are missed."""
    cell = b'<table:table-cell office:value-type="float" office:value="1"/>'
    row = b"<table:table-row>%s</table:table-row>" % (cell * 1000)
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("content.xml", "w") as xml,
    ):
        xml.writelines([b'<table:table table:name="a">', *repeat(row, 20_100), b"</table:table>"])


def hostile(folder: Path, rows: str) -> Iterator[Row]:
    """Files that are small on disk, and would be huge if they were taken as they claim."""
    n_blocks = total_memory() // 10 // _MIB
    note = b'<c r="XFD1" t="inlineStr"><is><t>a note</t></is></c></row>'
    merges = b"".join(b'<mergeCell ref="%c1:%c1048576"/>' % (c, c) for c in b"FGH")
    merged = b"</sheetData><mergeCells>%s</mergeCells>" % merges
    workbooks: dict[str, Callable[[bytes], Iterable[bytes]]] = {
        "xlsx, a note in cell XFD1": lambda xml: iter([xml.replace(b"</row>", note, 1)]),
        "xlsx, whole columns merged": lambda xml: iter([xml.replace(b"</sheetData>", merged)]),
        "xlsx past the limit": lambda xml: iter([xml, *[b" " * _MIB] * n_blocks]),
        "xlsx of too many cells": _with_many_cells,
    }
    lines = {"gzip past the limit": b"1.234," * 170 + b"a\n", "gzip of short lines": b"1,2,a\n"}
    for name in (name for name in (*workbooks, "ods of too many cells", *lines) if rows in name):
        if name in workbooks:
            _write_workbook(path := folder / "file", workbooks[name])
        elif name not in lines:
            _write_long_ods(path := folder / "file")
        else:
            block = gzip.compress(lines[name] * (_MIB // len(lines[name])))
            (path := folder / "file").write_bytes(block * n_blocks)
        seconds, peak, outcome = _measure(path, is_large=name.endswith("too many cells"))
        yield {
            "file": name,
            "on disk (MiB)": f"{path.stat().st_size / _MIB:.1f}",
            "seconds": f"{seconds:.2f}",
            "memory (MiB)": f"{peak / _MIB:.0f}",
            "outcome": outcome,
        }


def main() -> None:
    """Print each table in Markdown."""
    parts = {"growth": growth, "hostile": hostile}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--rows", default="", help="only the rows whose name holds this text")
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else parts:
        with tempfile.TemporaryDirectory() as folder:
            for number, row in enumerate(parts[name](Path(folder), arguments.rows)):
                if number == 0:
                    print(f"\n| {' | '.join(row)} |\n{'|---' * len(row)}|")
                print(f"| {' | '.join(map(str, row.values()))} |", flush=True)


if __name__ == "__main__":
    main()
