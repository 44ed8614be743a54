"""Cut the table out of a grid: its names, its samples, and what surrounds them."""

import numpy as np

from jointgraph.core.errors import InputError
from jointgraph.core.types import Ints
from jointgraph.io.cells.marks import UNCOMPUTED, UNCOMPUTED_ADVICE, plain, tiles
from jointgraph.io.cells.numerals import looks_numeric
from jointgraph.io.cells.stores import Grid
from jointgraph.io.cells.table import Table, is_named
from jointgraph.io.layouts import headers
from jointgraph.io.options import ReadOptions, plain_spaces, quoted, warn

_MOST_WARNINGS = 5


def as_table(grid: Grid, options: ReadOptions) -> Table:
    """The table in `grid`, as it stands there."""
    start = headers.header_row(grid, options)
    if start:
        options.notes.append(f"{grid.source}: the header is on {_line(grid, start)}")
    levels = list(range(start, min(start + (options.header_rows or 1), len(grid))))
    is_body = np.arange(len(grid)) > levels[-1]
    is_body[[copy for i in levels for copy in grid.copies(i)]] = False
    remarks = _remarks(grid, start, np.flatnonzero(is_body))
    is_body[remarks] = False
    first = np.flatnonzero(is_body)[: headers.TOP_ROWS].tolist()
    texts = headers.rows_of_text(grid, start, first, options)
    is_body[texts] = False
    body = np.flatnonzero(is_body)
    names, named_by = _names(grid, levels, texts, body, options)
    _warn_of_skipped(grid, sorted({*remarks, *texts} - set(named_by)))
    if not len(body):
        hint = "" if len(names) > 1 else "; if its cells were not told apart, give delimiter="
        raise InputError(f"{grid.source} has a header and no samples{hint}")
    if UNCOMPUTED in names:
        raise InputError(f"{grid.source}, {_line(grid, start)} has {UNCOMPUTED_ADVICE}")
    names = _fitted(grid, start, names, body, options)
    columns = _columns_in_use(grid, names, body, options)
    names = [names[j] for j in columns]
    unnamed = [j for j, name in enumerate(names) if not name or headers.PLACEHOLDER.fullmatch(name)]
    numbers = grid.column_numbers(columns)
    names = [name or f"column {number}" for name, number in zip(names, numbers, strict=True)]
    return Table(grid.source, grid.name, grid, body, columns, names, tuple(unnamed), start)


def as_name(cell: str) -> str:
    """A cell as the name of a variable, on one line."""
    return plain_spaces(" ".join(cell.splitlines()))


def _line(grid: Grid, i: int) -> str:
    return f"{grid.line_word} {grid.lines[i]}"


def _remarks(grid: Grid, start: int, body: Ints) -> list[int]:
    """Comments, and the closing rows that hold one text each."""
    lone = body[np.asarray(grid.reaches)[body] == 1].tolist()
    remarks = [i for i in lone if grid.row(i, 1)[0].startswith("#")]
    end = len(body) if grid.filled(start) > 2 else 0
    while (
        end and grid.filled(body[end - 1]) == 1 and not looks_numeric(max(grid.row(body[end - 1])))
    ):
        end -= 1
    if grid.filled(start) > 2 and end < len(body):
        # A sample without values has a label that other samples have too.
        labels = {cell for i in body[:end].tolist() for cell in grid.row(i, 3)}
        for i in reversed(body[end:].tolist()):
            if max(grid.row(i)) in labels:
                break
            remarks.append(i)
    return remarks


def _warn_of_skipped(grid: Grid, rows: list[int]) -> None:
    for i in rows[:_MOST_WARNINGS]:
        text = quoted(max(grid.row(i)))
        warn(f"{grid.source}, {_line(grid, i)} is not a sample, and was skipped: {text}")
    if rest := rows[_MOST_WARNINGS:]:
        warn(f"{grid.source}: {len(rest)} more were skipped, up to {_line(grid, rest[-1])}")


def _names(
    grid: Grid, levels: list[int], texts: list[int], body: Ints, options: ReadOptions
) -> tuple[list[str], list[int]]:
    """The columns' names, and the rows that gave them."""
    names = [as_name(cell) for cell in grid.row(levels[0])]
    names[0] = names[0].removeprefix("# ")
    above, used = [] if options.header_rows else headers.rows_above(grid, levels[0]), levels
    # Text above or below a blank names its column only if that has values; else it is a note.
    blank = np.flatnonzero([not name for name in names] if above or texts else [])
    unused = set(blank[~_have_values(grid, body, blank)].tolist())

    def cells(rows: list[int]) -> list[list[str]]:
        return [
            ["" if j in unused else as_name(x) for j, x in enumerate(grid.row(i))] for i in rows
        ]

    if len(levels) > 1:
        return headers.combined_names(cells(levels + texts), options), levels + texts
    for rows in (levels + texts, above + levels + texts):
        if len(rows) > len(used) and headers.is_unclear(names, cells(above + texts), options):
            names, used = headers.combined_names(cells(rows), options), rows
    if len(used) > 1:
        shown = [name for name in names if name and not is_named(name, options.condition)] or names
        warn(
            f"{grid.source}: the header runs from {_line(grid, used[0])} to "
            f"{grid.lines[used[-1]]}, which gives names such as {quoted(shown[-1])}; "
            "header_line= and header_rows= state it"
        )
    return names, used


def _fitted(
    grid: Grid, start: int, names: list[str], body: Ints, options: ReadOptions
) -> list[str]:
    """The names, after checking that every row has a cell for each."""
    widths, reaches = np.asarray(grid.widths)[body], np.asarray(grid.reaches)[body]
    if widths.min() > len(names) and reaches.max() > len(names):
        # R's write.table leaves out the header of the row names.
        names = ["", *names]
    least = max(j for j, name in enumerate(names, 1) if name or j == 1)
    # A matrix may be a triangle.
    wrong = (reaches > len(names)) | ((widths < least) & (options.n_samples is None))
    if wrong.any():
        i, count = body[wrong.argmax()], widths[wrong.argmax()]
        raise InputError(
            f"{grid.source}, {_line(grid, i)} has {count} cell{'s' * int(count != 1)}, and the "
            f"header on {_line(grid, start)} has {len(names)}; correct it, or give the right "
            "delimiter= or header_line="
        )
    return names


def _columns_in_use(grid: Grid, names: list[str], body: Ints, options: ReadOptions) -> Ints:
    """Those with a name or a value, but for a note that stands apart, beside the header."""
    is_used = np.array([bool(name) for name in names])
    is_used[~is_used] = _have_values(grid, body, np.flatnonzero(~is_used))
    columns, mentioned = np.flatnonzero(is_used), {*options.exclude, *options.columns}
    while len(columns) > 1 and np.ptp(grid.column_numbers(columns[-2:])) > 1:
        note = names[columns[-1]]
        if note in mentioned or _have_values(grid, body, columns[-1:])[0]:
            break
        warn(f"{grid.source}: {quoted(note)} stands apart and has no values, and was skipped")
        columns = columns[:-1]
    return columns


def _have_values(grid: Grid, body: Ints, columns: Ints) -> np.ndarray:
    found = np.zeros(len(columns), dtype=bool)
    rows = body[np.asarray(grid.reaches)[body] > columns.min()] if len(columns) else body[:0]
    for part in tiles(len(rows), max(grid.reaches)):
        cells = grid.block(rows[part], columns)
        for j in np.flatnonzero(~found & (cells != "").any(axis=0)):
            found[j] = any(map(plain, cells[:, j]))
        if found.all():
            break
    return found
