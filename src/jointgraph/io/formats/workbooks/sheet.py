"""From what a library says of a sheet to a grid, at the cost of the cells in use."""

import re
import sys
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, pairwise
from typing import NamedTuple, TypeAlias

from jointgraph.core.errors import InputError
from jointgraph.io.cells.marks import as_cell, merged, plain
from jointgraph.io.cells.numerals import MISSING_MARKS
from jointgraph.io.cells.stores import Grid
from jointgraph.io.formats.decoding import tidy

# How Excel writes a control character or a space that XML would lose.
_ESCAPE = re.compile(r"_x(00[01][0-9A-Fa-f]|0020)_")
_MOST_CELLS = 50_000_000


class Merge(NamedTuple):
    """Merged cells, counted from 0; both corners are inside."""

    top: int
    left: int
    bottom: int
    right: int

    def __str__(self) -> str:
        return f"{cell_name(self.top, self.left)}:{cell_name(self.bottom, self.right)}"


@dataclass
class Layout:
    """What the values alone do not show. Rows and columns count from 0.

    `faults` holds, by row and column, the text of cells that a library would give as blank.
    `n_doubtful` counts those that xls stores alike for a formula without a value and for "".
    """

    columns: set[int] = field(default_factory=set)
    merges: list[Merge] = field(default_factory=list)
    faults: dict[int, dict[int, str]] = field(default_factory=lambda: defaultdict(dict))
    n_doubtful: int = 0


# A sheet's layout, and its rows from the first on.
Content: TypeAlias = tuple[Layout, Iterable[Sequence[object]]]


class Sheet(NamedTuple):
    """A sheet that is not read until it is wanted."""

    name: str
    is_visible: bool
    read: Callable[[], Content]
    # Counts of its cells that only grow, and are quick to get. Only xlsx needs them.
    areas: Callable[[], Iterable[int]] = tuple


def require_area(area: int, source: str) -> None:
    """Refuse a sheet whose rows and columns in use make `area` cells."""
    if area > _MOST_CELLS:
        raise InputError(
            f"{source} has over {_MOST_CELLS:,} cells in its rows and columns in use, which is the "
            "limit; delete stray cells, or save it as CSV"
        )


def cell_name(row: int, column: int) -> str:
    """Such as ``"B2"``, for row 1 and column 1."""
    letters = ""
    while column >= 0:
        letters, column = chr(ord("A") + column % 26) + letters, column // 26 - 1
    return f"{letters}{row + 1}"


def as_grid(
    layout: Layout, rows: Iterable[Sequence[object]], source: str, name: str, is_turned: bool
) -> Grid:
    """Keep the rows and columns in use, and mark merged cells."""
    grid = Grid(source, name)
    grid.sheet_columns = columns = sorted(layout.columns)
    waiting = sorted(layout.merges, reverse=True)
    covered: dict[int, tuple[int, str]] = {}
    filled = chain(_filled_rows(rows, layout, columns), [(sys.maxsize, [])])
    for (i, cells), (following, _) in pairwise(filled):
        while waiting and waiting[-1].top <= i:
            merge = waiting.pop()
            # A merge that reaches no other row or column in use only makes its cell larger.
            n_columns = bisect_left(columns, merge.right + 1) - bisect_left(columns, merge.left)
            is_several = merge.bottom >= following or n_columns > 1
            if is_several and merge.top == i and merge.left in layout.columns:
                covered |= _covered(merge, cells, columns, is_turned)
        for position, (bottom, cell) in covered.items():
            if i <= bottom:
                cells[position] = cell
        grid.append(i + 1, cells)
    return grid


def _filled_rows(
    rows: Iterable[Sequence[object]], layout: Layout, columns: list[int]
) -> Iterator[tuple[int, list[str]]]:
    for i, row in enumerate(rows):
        if row or i in layout.faults:
            cells = [_cell(row[j]) if j < len(row) else "" for j in columns]
            for j, text in layout.faults.get(i, {}).items():
                cells[bisect_left(columns, j)] = text
            if any(cells):
                yield i, cells


def _covered(
    merge: Merge, cells: list[str], columns: list[int], is_turned: bool
) -> dict[int, tuple[int, str]]:
    """The last row and the text of each merged column. A label stands for each of its samples."""
    first, last = bisect_left(columns, merge.left), bisect_left(columns, merge.right + 1)
    if not (label := cells[first]):
        return {}
    if plain(label).lower() in MISSING_MARKS:
        return dict.fromkeys(range(first, last), (merge.bottom, label))
    # Text across a row is a title, unless the samples stand side by side.
    beside = merged(label if is_turned and first > 0 else "", str(merge))
    found = dict.fromkeys(range(first + 1, last), (merge.bottom, beside))
    return found | {first: (merge.bottom, merged(label, str(merge)))}


def _cell(value: object) -> str:
    if isinstance(value, str):
        value = tidy(_ESCAPE.sub(lambda code: chr(int(code[1], 16)), value))
    return as_cell(value)
