"""ods. calamine reads the values; the size, merges, formulas and errors are found before that."""

from bisect import bisect_right, insort
from functools import partial
from io import BytesIO
from pathlib import Path
from xml.parsers import expat
from zipfile import ZipFile

from python_calamine import CalamineWorkbook, SheetVisibleEnum

from jointgraph.core.errors import InputError
from jointgraph.io.cells.marks import UNCOMPUTED
from jointgraph.io.formats.workbooks.counting import ods_areas
from jointgraph.io.formats.workbooks.sheet import Content, Layout, Merge, Sheet

# calamine holds every cell up to the last in use, and ods can repeat one a billion times.
_LARGEST_AREA = 20_000_000
_CELLS = ("table-cell", "covered-table-cell")


def ods_sheets(content: bytes, archive: ZipFile, path: Path) -> list[Sheet]:
    """The sheets of an OpenDocument workbook."""
    with archive.open("content.xml") as xml:
        for area in ods_areas(xml):
            _require_area(area, path)
    survey, parser = _Survey(path), expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.CharacterDataHandler = survey.start, survey.text
    with archive.open("content.xml") as xml:
        parser.ParseFile(xml)
    book = CalamineWorkbook.from_filelike(BytesIO(content))

    def read(name: str) -> Content:
        layout = survey.layouts[name]
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        layout.columns.update(j for row in rows for j, value in enumerate(row) if value != "")
        return layout, rows + [[]] * (max(layout.faults, default=0) + 1 - len(rows))

    return [
        Sheet(sheet.name, sheet.visible == SheetVisibleEnum.Visible, partial(read, sheet.name))
        for sheet in book.sheets_metadata
    ]


def _require_area(area: int, path: Path) -> None:
    if area > _LARGEST_AREA:
        raise InputError(
            f"{path} has over {_LARGEST_AREA:,} cells up to the last in use, which is the limit "
            "for ods; delete stray cells (Ctrl+End goes to the last), or save it as xlsx"
        )


class _Survey:
    """One pass over content.xml that keeps no value."""

    def __init__(self, path: Path) -> None:
        self.path, self.layout = path, Layout()
        self.layouts: dict[str, Layout] = {}
        self.rows = self.columns = range(0)
        self.width = self.area = self.earlier_area = 0
        self.is_error = False
        # The columns in which a merge has started, and the place of the latest in each.
        self.lefts: list[int] = []
        self.latest: dict[int, int] = {}

    def start(self, tag: str, prefixed: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        attributes = {key.rpartition(":")[2]: value for key, value in prefixed.items()}
        if tag == "table":
            self.layout = self.layouts[attributes.get("name", "")] = Layout()
            self.rows, self.width, self.earlier_area = range(0), 0, self.area
            self.lefts, self.latest = [], {}
        elif tag == "table-row":
            self.rows = _next(self.rows, attributes.get("number-rows-repeated"))
            self.columns = range(0)
        elif tag in _CELLS:
            self.columns = _next(self.columns, attributes.get("number-columns-repeated"))
            # LibreOffice gives an error the value "", and names it in the cell's text.
            self.is_error = prefixed.get("calcext:value-type") == "error"
            if any(key.endswith(("value", "value-type", "formula")) for key in attributes):
                if tag == "table-cell" and attributes.get("string-value") != "":
                    self._end_merge(self.rows.start, self.columns.start)
                self._filled_cell(attributes)

    def text(self, text: str) -> None:
        if self.is_error and text.strip():
            self._mark(text.strip())
            self.is_error = False

    def _filled_cell(self, attributes: dict[str, str]) -> None:
        self.width = max(self.width, self.columns.stop)
        self.area = self.earlier_area + self.rows.stop * self.width
        _require_area(self.area, self.path)
        top, left = self.rows.start, self.columns.start
        down, across = (int(attributes.get(f"number-{w}-spanned", 1)) for w in ("rows", "columns"))
        if down * across > 1:
            if left not in self.latest:
                insort(self.lefts, left)
            self.latest[left] = len(self.layout.merges)
            self.layout.merges.append(Merge(top, left, top + down - 1, left + across - 1))
        if "formula" in attributes and not any("value" in key for key in attributes):
            self._mark(UNCOMPUTED)

    def _end_merge(self, row: int, column: int) -> None:
        """pandas declares merges too large. One ends before a value that is not marked covered."""
        if n := bisect_right(self.lefts, column):
            merge = self.layout.merges[place := self.latest[self.lefts[n - 1]]]
            if row <= merge.bottom and column <= merge.right:
                end = {"bottom": row - 1} if column == merge.left else {"right": column - 1}
                self.layout.merges[place] = merge._replace(**end)

    def _mark(self, text: str) -> None:
        self.layout.columns.update(self.columns)
        for row in self.rows:
            self.layout.faults[row].update(dict.fromkeys(self.columns, text))


def _next(previous: range, repeats: str | None) -> range:
    return range(previous.stop, previous.stop + max(int(repeats or 1), 1))
