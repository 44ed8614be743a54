"""One reader per file format. A file's first bytes choose it, whatever its name."""

import os
import re
from pathlib import Path

from jointgraph.core.errors import InputError
from jointgraph.io.cells.stores import Grid
from jointgraph.io.cells.table import Table
from jointgraph.io.formats.content import read_bytes
from jointgraph.io.formats.decoding import text_lines, tidy
from jointgraph.io.formats.delimited import text_grid
from jointgraph.io.options import ReadOptions

_SUFFIXES = re.compile(
    r"(\.(csv|tsv|tab|txt|dat|xls[xm]?|ods|parquet|pq|z?sav|dta|h5ad))?(\.(gz|bz2|xz|zip))?$",
    re.IGNORECASE,
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Instruments and web sites often give these the suffix xls.
_MARKUP = re.compile(rb"(\xef\xbb\xbf)?\s*<(\?xml|!doctype|(html|table)[\s>])", re.IGNORECASE)
_TYPED = {
    # PAR1 is a gene too, which may open a header.
    "parquet": rb"PAR1[\x00-\x08\x0e-\x1f]",
    "sav": rb"\$FL2[@\x00]",
    "zsav": rb"\$FL3[@\x00]",
    "stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01[\x00-\x08]",
    "h5ad": rb"\x89HDF\r\n\x1a\n",
}


def read_file(path: Path, options: ReadOptions) -> list[Grid] | Table:
    """Return a grid for a text file or for each sheet, or the table of a format that has types."""
    name = tidy(_SUFFIXES.sub("", path.name, count=1)).strip()
    # A library reads a typed file from its path, in parts; others are decompressed here.
    kind = _typed_kind(_start(path))
    content = b"" if kind else read_bytes(path)
    if content.startswith(_WORKBOOKS):
        from jointgraph.io.formats.workbooks import workbook_grids

        grids = workbook_grids(content, path, options)
    elif options.sheet:
        raise InputError(f"{path} is not a workbook, so sheet= does not apply")
    elif kind:
        from jointgraph.io.formats.typed import typed_table

        return typed_table(kind, path, name, options)
    elif _typed_kind(content):
        raise InputError(f"{path} is not text; decompress it, and give the path of that file")
    elif _MARKUP.match(content):
        raise InputError(f"{path} is HTML or XML; open it in a spreadsheet, and save it as xlsx")
    else:
        lines = text_lines(content, str(path), options.encoding)
        grids = [text_grid(lines, str(path), name, options.delimiter)]
    if not (grids := [grid for grid in grids if len(grid)]):
        raise InputError(f"{path} is empty")
    if len(grids) == 1:
        grids[0].name = name
    return grids


def _start(path: Path) -> bytes:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return b""
    with path.open("rb") as file:
        return file.read(16)


def _typed_kind(start: bytes) -> str | None:
    return next((kind for kind, magic in _TYPED.items() if re.match(magic, start)), None)
