"""Find the header in a grid, and the columns' names if it has several rows."""

import re
from collections import Counter
from statistics import median_high

from jointgraph.core.errors import InputError
from jointgraph.io.cells.numerals import (
    MISSING_MARKS,
    TRUTH,
    holds_fractions,
    looks_numeric,
    missing_marks,
)
from jointgraph.io.cells.stores import Grid
from jointgraph.io.cells.table import is_named
from jointgraph.io.options import ReadOptions

# The header is looked for in this many rows, and judged by this many of their cells.
TOP_ROWS, _FIRST_CELLS = 200, 200
_MOST_LEVELS = 5
# What pandas and readr call a column whose header was blank.
PLACEHOLDER = re.compile(r"Unnamed: \d+(\.\d+|_level_\d+)?|\.\.\.\d+")


def _top(grid: Grid) -> range:
    return range(min(len(grid), TOP_ROWS))


def holds_numbers(grid: Grid) -> bool:
    """Whether a sheet could be a table of samples, as opposed to notes."""
    return sum(_is_data(grid, i) for i in _top(grid)) > 1


def _is_data(grid: Grid, i: int) -> bool:
    cells = [cell for cell in grid.row(i, _FIRST_CELLS) if cell]
    return 2 * sum(map(looks_numeric, cells)) >= max(len(cells), 1)


def _is_names(grid: Grid, i: int) -> bool:
    """False for a sample of few numbers, whose row can be fuller than a header with a blank."""
    values = {cell.lower() for cell in grid.row(i, _FIRST_CELLS)[1:] if cell}
    return not values <= MISSING_MARKS | TRUTH.keys() | set(filter(looks_numeric, values))


def names_condition(grid: Grid, i: int, options: ReadOptions) -> bool:
    """Whether a row has the name of the condition column."""
    name = options.condition
    if name is None or not grid.mentions(i, name.strip()):
        return False
    return any(is_named(cell, name) for cell in grid.row(i))


def header_row(grid: Grid, options: ReadOptions) -> int:
    """The row that names the condition column, or else the fullest row above the numbers."""
    if line := options.header_line:
        if line not in grid.lines:
            raise InputError(f"{grid.source} has nothing on {grid.line_word} {line} (header_line=)")
        return grid.lines.index(line)
    # In a series matrix from GEO, the rows above the table are as wide as its header.
    if marks := [i for i in _top(grid)[:-1] if grid.row(i, 1) == ["!series_matrix_table_begin"]]:
        return marks[0] + 1
    if options.header_rows:
        return next((i for i in _top(grid) if grid.reaches[i] > 1), 0)
    filled, is_data = [grid.filled(i) for i in _top(grid)], [_is_data(grid, i) for i in _top(grid)]
    width = median_high([filled[i] for i in _top(grid) if is_data[i]] or [1])
    wide = [i for i in _top(grid) if 2 * filled[i] > width]
    wide = [i for i in wide if not _is_comment(grid, i, width, options)]
    named = (
        [] if options.variables_in_rows else [i for i in wide if names_condition(grid, i, options)]
    )
    if named:
        return max(named, key=filled.__getitem__)
    if above := wide[: next((n for n, i in enumerate(wide) if is_data[i]), len(wide))]:
        if not any(is_data):
            # The samples are mostly text, and one cell fuller than a header with a blank corner.
            filled = [n - any(map(looks_numeric, grid.row(i))) for i, n in enumerate(filled)]
        return max(above, key=lambda i: (_is_names(grid, i), filled[i]))
    i = wide[0] if wide else 0
    # Names of numbers are then checked against the sample table, or the matrix's shape.
    is_checked = options.sample_table is not None or options.n_samples is not None
    if is_checked and not holds_fractions(grid.row(i)[1:]):
        return i
    if options.variables_in_rows and _opens_rows(grid, grid.row(i), options):
        return i
    raise InputError(
        f"{grid.source} has no header: {grid.line_word} {grid.lines[i]} holds numbers, not names. "
        f"Add a row of names or, if those are the names, use header_line={grid.lines[i]}"
    )


def _is_comment(grid: Grid, i: int, width: int, options: ReadOptions) -> bool:
    """A header may start with # too, and lacks one cell if R's write.table wrote it."""
    if not (grid.row(i, 1)[0].startswith("#") and grid.widths[i] < width):
        return False
    return not (grid.widths[i] == width - 1 and names_condition(grid, i, options))


def _opens_rows(grid: Grid, row: list[str], options: ReadOptions) -> bool:
    """With variables in rows, whether it is clear what a first row of numbers stands for."""
    corner, *cells = row
    if counts_up(row) and len(row) + 1 in grid.widths:
        # R's write.table numbers the samples, and leaves out the corner.
        return True
    if is_named(corner, options.condition):
        return True
    if corner and holds_fractions(cells):
        return any(is_named(grid.row(i, 1)[0], options.condition) for i in range(len(grid)))
    return not holds_fractions(cells) and (not corner or counts_up(cells))


def counts_up(cells: list[str]) -> bool:
    """Whether cells only number their rows or columns, from 0 or from 1."""
    return any(all(cell == str(n) for n, cell in enumerate(cells, first)) for first in (0, 1))


def rows_of_text(grid: Grid, start: int, body: list[int], options: ReadOptions) -> list[int]:
    """The first rows of `body` that have words where samples have numbers: units, or questions."""
    rows = [grid.row(i, _FIRST_CELLS) for i in body[: _MOST_LEVELS + 1]]
    first = next((n for n, row in enumerate(rows) if any(map(looks_numeric, row))), 0)
    # With variables in rows, such a row names the conditions.
    if not first or options.variables_in_rows:
        return []
    found: list[int] = []
    for i, row in zip(body[:first], rows, strict=False):
        names_index = (start > 0 or found) and _is_prefix(grid.row(i))
        is_text = names_index or _has_words(row, rows[first], options)
        if not is_text or _has_condition(grid, start, i, body[first:], options):
            break
        found.append(i)
    return found


def _has_words(row: list[str], sample: list[str], options: ReadOptions) -> bool:
    values = missing_marks(options) | TRUTH.keys()
    above = [cell for cell, other in zip(row, sample, strict=False) if looks_numeric(other)]
    words = [cell for cell in above if cell.lower() not in values]
    return len(words) > 1 or len(words) == sum(map(bool, row)) or not "".join(row).strip("-")


def _has_condition(
    grid: Grid, start: int, i: int, samples: list[int], options: ReadOptions
) -> bool:
    """Whether row `i` is in the same condition as one of `samples`."""
    header, row = grid.row(start), grid.row(i)
    columns = [j for j, name in enumerate(header) if is_named(name, options.condition)]
    return any(
        row[j : j + 1] == grid.row(other, j + 1)[j:] != [""]
        for j in columns
        for other in samples
        if j < len(row)
    )


def _is_prefix(row: list[str]) -> bool:
    """Whether only the first few cells are filled, as where pandas names the index."""
    count = sum(map(bool, row))
    return 0 < count < len(row) - 1 and all(row[:count])


def rows_above(grid: Grid, start: int) -> list[int]:
    """The rows that touch the header from above, and could name groups of its columns."""
    first = start
    while (
        first > max(start - _MOST_LEVELS, 0)
        and grid.lines[first - 1] == grid.lines[first] - 1
        and grid.widths[first - 1] == grid.widths[start]
        and grid.filled(first - 1) > bool(grid.row(first - 1, 1)[0])
    ):
        first -= 1
    return list(range(first, start))


def is_unclear(names: list[str], others: list[list[str]], options: ReadOptions) -> bool:
    """Whether a column in use shares its name, or has its own only in the `others` rows."""
    if options.variables_in_rows or (options.columns and set(options.columns) <= set(names)):
        return False
    if not any(is_named(name, options.condition) for name in names) and any(
        is_named(cell, options.condition) for row in others for cell in row
    ):
        return True
    counts, settled = Counter(names), {*options.exclude, *options.keep}
    return any(
        counts[name] > 1 if name else j > 0 and any(any(row[j : j + 1]) for row in others)
        for j, name in enumerate(names)
        if (name or f"column {j + 1}") not in settled
    )


def combined_names(levels: list[list[str]], options: ReadOptions) -> list[str]:
    """The highest row that tells the columns apart, or else the rows joined with spaces."""
    index = levels[-1] if len(levels) > 2 and _is_prefix(levels[-1]) else []
    levels = levels[:-1] if index else levels
    width = max(map(len, levels))
    levels = [["" if PLACEHOLDER.fullmatch(cell) else cell for cell in row] for row in levels]
    levels = [row + [""] * (width - len(row)) for row in levels]
    for row in levels[:-1]:
        # A group's name is written once, over its first column.
        for j in range(1, width):
            if not row[j] and levels[-1][j] and not is_named(row[j - 1], options.condition):
                row[j] = row[j - 1]
    columns = [list(dict.fromkeys(filter(None, cells))) for cells in zip(*levels, strict=True)]
    joined = [" ".join(cells) for cells in columns]
    fixed = {j: name for j, name in enumerate(index) if name} | {
        j: cell
        for j, cells in enumerate(columns)
        for cell in cells
        if is_named(cell, options.condition)
    }
    for row in (*levels, joined):
        names = [fixed.get(j) or row[j] or "".join(columns[j][-1:]) for j in range(width)]
        if len(set(filter(None, names))) == sum(map(bool, names)):
            break
    return names
