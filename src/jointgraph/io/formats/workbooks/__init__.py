"""Workbooks. Each kind imports its own library.

calamine reads all three, but holds a sheet's whole rectangle, so that one far note costs
gigabytes, and it gives error cells and formulas without a value as blanks. It is left with ods.
"""

from io import BytesIO
from pathlib import Path
from zipfile import ZipFile

from jointgraph.io.cells.marks import UNCOMPUTED_ADVICE
from jointgraph.io.cells.stores import Grid
from jointgraph.io.formats.archives import require_declared_sizes
from jointgraph.io.formats.content import require_size
from jointgraph.io.formats.decoding import tidy
from jointgraph.io.formats.libraries import reading_as
from jointgraph.io.formats.workbooks.sheet import Sheet, as_grid, require_area
from jointgraph.io.options import ReadOptions, require_known, warn


def workbook_grids(content: bytes, path: Path, options: ReadOptions) -> list[Grid]:
    """Return a grid for each sheet that was asked for, or else for each visible one."""
    is_zip = content.startswith(b"PK")
    kind = "xlsx or ods workbook" if is_zip else "xls workbook, or is an encrypted Excel file"
    with reading_as(kind, path):
        sheets = {tidy(sheet.name).strip(): sheet for sheet in _sheets(content, path)}
        require_known(options.sheet, list(sheets), "sheet", "sheet")
        visible = [name for name, sheet in sheets.items() if sheet.is_visible]
        sources = {name: f"{path}, sheet {name!r}" for name in options.sheet or visible}
        # No sheet is read until all are known to be within the limit.
        for name, source in sources.items():
            for area in sheets[name].areas():
                require_area(area, source)
        grids, doubts = [], []
        for name, source in sources.items():
            layout, rows = sheets[name].read()
            grids.append(as_grid(layout, rows, source, name, options.variables_in_rows))
            doubts += [(source, layout.n_doubtful)] * bool(layout.n_doubtful)
    # Warnings are silenced while the libraries read.
    for source, count in doubts:
        warn(f"{source}: each of {count} blank cells is an empty text, or {UNCOMPUTED_ADVICE}")
    return grids


def _sheets(content: bytes, path: Path) -> list[Sheet]:
    if not content.startswith(b"PK"):
        from jointgraph.io.formats.workbooks.xls import xls_sheets

        return xls_sheets(content)
    archive = ZipFile(BytesIO(content))
    require_size(sum(member.file_size for member in archive.infolist()), path)
    # Worksheets are streamed, and zipfile ends a stream at the declared size.
    streamed = ("xl/worksheets/sheet", "content.xml")
    whole = [member for member in archive.infolist() if not member.filename.startswith(streamed)]
    require_declared_sizes(archive, whole)
    if "content.xml" in archive.namelist():
        from jointgraph.io.formats.workbooks.ods import ods_sheets

        return ods_sheets(content, archive, path)
    from jointgraph.io.formats.workbooks.xlsx import xlsx_sheets

    return xlsx_sheets(content, path)
