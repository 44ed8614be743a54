"""How far a sheet reaches, from its bytes, many times faster than an XML parser could tell.

No declared size is trusted. XML that is spelt unusually is undercounted, and left to the parsers.
"""

import re
from collections import Counter
from collections.abc import Iterator
from typing import IO

_BLOCK = 2**20
# Starting with plain text makes a pattern quick to search for.
_XLSX_ROW_END = re.compile(rb"row>(?<=[/:]row>)")
_XLSX_FILLED = re.compile(rb'c(?<=[<:]c)(?: r="([A-Z]+)")?(?: [^<>]*)?>\s*<(?:\w+:)?(?:v|is|f)\b')
_ODS_ROW_END = re.compile(rb"</table:table-row>")
_ODS_REPEATS = {
    way: re.compile(rb'table:number-%s-repeated="(\d{1,18})"' % way.encode())
    for way in ("rows", "columns")
}


def xlsx_areas(xml: IO[bytes]) -> Iterator[int]:
    """The rows in use times the columns in use, as they grow."""
    n_rows, width, columns = 0, 0, set()
    # Without their numbers most rows and cells are alike, and are looked at once.
    for rows in _rows(xml, _XLSX_ROW_END, b"0123456789.-"):
        filled = {row: count for row, count in Counter(rows).items() if _XLSX_FILLED.search(row)}
        n_rows += sum(filled.values())
        cells = set(b"".join(filled).split(b"c r="))
        columns.update(letters := _XLSX_FILLED.findall(b" <c r=".join([b"", *cells])))
        # A cell need not name its column.
        if b"" in letters:
            width = max([width, *(len(_XLSX_FILLED.findall(row)) for row in filled)])
        yield n_rows * max(width, len(columns) - (b"" in columns))


def ods_areas(xml: IO[bytes]) -> Iterator[int]:
    """The cells up to the last in use, over all sheets, as they grow."""
    n_rows = width = area = earlier_area = 0
    for rows in _rows(xml, _ODS_ROW_END):
        for row in rows:
            if (start := row.rfind(b"<table:table ")) >= 0:
                row, n_rows, width, earlier_area = row[start:], 0, 0, area
            has_repeats = b"-repeated=" in row
            n_rows += 1 + (_further(row, "rows") if has_repeats else 0)
            if (last := row.rfind(b"office:value-type=")) >= 0:
                row = row[: row.find(b">", last)]
                n_cells = row.count(b"<table:table-cell") + row.count(b"<table:covered-")
                width = max(width, n_cells + (_further(row, "columns") if has_repeats else 0))
                area = earlier_area + n_rows * width
        yield area


def _further(row: bytes, way: str) -> int:
    repeats = _ODS_REPEATS[way].findall(row)
    return sum(map(int, repeats)) - len(repeats)


def _rows(xml: IO[bytes], end: re.Pattern[bytes], dropped: bytes = b"") -> Iterator[list[bytes]]:
    """The rows of each block. Of a row that is longer than a few blocks, only the end is kept."""
    rest = b""
    while block := xml.read(_BLOCK):
        block = block.translate(None, dropped) if dropped else block
        *rows, rest = end.split(rest[-4 * _BLOCK :] + block)
        yield rows
