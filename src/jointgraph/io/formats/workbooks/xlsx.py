"""xlsx. openpyxl streams the values; it then omits merges and formulas, so we find those."""

from collections.abc import Iterator
from functools import cache, partial
from io import BytesIO
from pathlib import Path
from typing import IO
from xml.etree import ElementTree
from xml.parsers import expat

from openpyxl.packaging.workbook import ChildSheet
from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.stylesheet import apply_stylesheet
from openpyxl.utils.cell import column_index_from_string, range_boundaries

from jointgraph.io.cells.marks import UNCOMPUTED
from jointgraph.io.formats.workbooks.counting import xlsx_areas
from jointgraph.io.formats.workbooks.sheet import Content, Layout, Merge, Sheet, require_area

_MOST_ROWS = 2**20


def xlsx_sheets(content: bytes, path: Path) -> list[Sheet]:
    """The worksheets of a workbook, not yet read."""
    reader = ExcelReader(BytesIO(content), read_only=True, data_only=True, keep_links=False)
    # The steps of reader.read() are taken singly: it would parse all of each sheet that declares
    # no size, wanted or not.
    reader.read_manifest()
    reader.read_workbook()
    book, archive = reader.wb, reader.archive
    # openpyxl reports this setting as true where it is absent.
    settings = ElementTree.fromstring(archive.read(reader.parser.workbook_part_name))
    is_stale = any(x.get("fullCalcOnLoad") in ("1", "true") for x in settings.iterfind("{*}calcPr"))

    @cache
    def read_shared_parts() -> None:
        reader.read_strings()
        apply_stylesheet(archive, book)

    def areas(member: str) -> Iterator[int]:
        with archive.open(member) as xml:
            yield from xlsx_areas(xml)

    def read(sheet: ChildSheet, member: str) -> Content:
        with archive.open(member) as xml:
            layout = _Survey(f"{path}, sheet {sheet.name!r}").layout_of(xml, is_stale)
        read_shared_parts()
        reader.parser.sheets = [sheet]
        reader.read_worksheets()
        # The declared size may be wrong, and would pad every row to it.
        book.worksheets[-1].reset_dimensions()
        return layout, book.worksheets[-1].iter_rows(values_only=True)

    return [
        Sheet(
            sheet.name,
            sheet.state == "visible",
            partial(read, sheet, link.target),
            partial(areas, link.target),
        )
        for sheet, link in reader.parser.find_sheets()
        if link.target in reader.valid_files and "chartsheet" not in link.Type
    ]


class _Survey:
    """One pass over a sheet's XML that keeps no value."""

    def __init__(self, source: str) -> None:
        self.source, self.n_rows, self.last_in_use = source, 0, -1
        self.layout, self.row, self.column = Layout(), -1, -1
        self.inside, self.is_text, self.has_value = "", False, False
        # The stored text of the current cell's formula, if it has one.
        self.result: str | None = None
        self.zeros: list[tuple[int, int]] = []
        self.any_computed = False

    def layout_of(self, xml: IO[bytes], is_stale: bool) -> Layout:
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.CharacterDataHandler = self._start, self._text
        parser.ParseFile(xml)
        self._end_cell()
        # XlsxWriter stores 0 for every formula, and leaves the computing to the spreadsheet.
        for row, column in self.zeros if is_stale and not self.any_computed else ():
            self.layout.faults[row][column] = UNCOMPUTED
        return self.layout

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self.inside = tag = tag.rpartition(":")[2]
        if tag == "c":
            self._end_cell()
            letters = attributes.get("r", "").rstrip("0123456789")
            number = column_index_from_string(letters) if letters else None
            self.column = _after(self.column, number)
            self.is_text, self.has_value = attributes.get("t") == "str", False
        elif tag == "row":
            self._end_cell()
            number = int(float(attributes["r"])) if "r" in attributes else None
            self.row, self.column = _after(self.row, number), -1
        elif tag in ("v", "is", "f") and self.column >= 0:
            self._count_cell()
            self.result = "" if tag == "f" else self.result
            self.has_value |= tag != "f"
        elif tag == "mergeCell":
            left, top, right, bottom = range_boundaries(attributes["ref"])
            corners = top or 1, left or 1, bottom or _MOST_ROWS, right or _MOST_ROWS
            self.layout.merges.append(Merge(*(corner - 1 for corner in corners)))
        elif tag == "extLst":
            # Its formulas belong to no cell.
            self._end_cell()
            self.column = -1

    def _count_cell(self) -> None:
        if self.row != self.last_in_use or self.column not in self.layout.columns:
            self.layout.columns.add(self.column)
            self.n_rows, self.last_in_use = self.n_rows + (self.row != self.last_in_use), self.row
            require_area(self.n_rows * len(self.layout.columns), self.source)

    def _text(self, text: str) -> None:
        if self.result is not None and self.inside in ("v", "t"):
            self.result += text.strip()

    def _end_cell(self) -> None:
        if self.result is None:
            return
        if self.result == "0":
            self.zeros.append((self.row, self.column))
        elif self.result:
            self.any_computed = True
        elif not (self.is_text and self.has_value):
            self.layout.faults[self.row][self.column] = UNCOMPUTED
        self.result = None


def _after(previous: int, number: int | None) -> int:
    """The position of a row or cell. A stream would silently lose one that is out of order."""
    position = previous + 1 if number is None else number - 1
    if not previous < position < _MOST_ROWS:
        raise ValueError("its rows or cells are out of order")
    return position
