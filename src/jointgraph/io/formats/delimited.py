"""Split delimited text into rows of cells.

The parsers of pandas and Arrow need the header and the decimal mark beforehand, and keep no line
numbers for the messages.
"""

import csv
import re
from collections.abc import Iterator
from itertools import chain

from jointgraph.core.errors import InputError
from jointgraph.io.cells.numerals import looks_numeric
from jointgraph.io.cells.stores import Grid
from jointgraph.io.formats.content import LONGEST_LINE

# In order of preference: a comma may also be a decimal mark, and a space may be padding.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_PADDING = re.compile(r"[\t;|,] +[-+\d]|\d +[\t;|,]")
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*\n')
_SPACE = re.compile(r"\s")
# A row that goes on past this many characters has an open quotation mark.
_LONGEST_QUOTE = 2**24


def text_grid(lines: Iterator[str], source: str, name: str, delimiter: str | None) -> Grid:
    """Split `lines` at `delimiter`, or at the one that they declare or suggest."""
    top = _top(lines)
    if top and (declared := _DECLARATION.fullmatch(top[0])) and declared[1] != '"':
        top[0], delimiter = "\n", delimiter or declared[1]
    delimiter = delimiter or _delimiter([line[:2000] for line in top if line.strip()])
    row_size = 0

    def fed() -> Iterator[str]:
        nonlocal row_size
        for text in chain(top, lines):
            if row_size > _LONGEST_QUOTE:
                raise csv.Error
            row_size += len(text)
            yield text.strip() + "\n" if delimiter == " " else text

    reader = csv.reader(fed(), delimiter=delimiter, skipinitialspace=True)
    # The limit is the process's, so it is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
    grid, line = Grid(source, name, delimiter), 1
    try:
        for row in reader:
            if _SPACE.search("".join(row)):
                if any("\n" in cell and _swallows_rows(cell, len(row), delimiter) for cell in row):
                    raise csv.Error
                row = [cell.strip() for cell in row]
            grid.append(line, row)
            line, row_size = reader.line_num + 1, 0
    except csv.Error:
        raise InputError(
            f"{source}, line {line} cannot be split into cells; "
            "close its open quotation mark, or give the right delimiter="
        ) from None
    return grid


def _top(lines: Iterator[str]) -> list[str]:
    """Enough lines to tell the delimiter from."""
    top, n_filled, size = [], 0, 0
    for line in lines:
        top.append(line)
        n_filled, size = n_filled + bool(line.strip()), size + len(line)
        if n_filled == 100 or (size > 2**20 and n_filled > 2):
            break
    return top


def _delimiter(lines: list[str]) -> str:
    """Each line votes for the delimiter that splits it best, so that a title cannot tip a tie."""
    rows = [line for line in lines if not line.startswith("# ")]
    counts = {mark: sum(mark in line for line in rows) for mark in _DELIMITERS}
    # Beside a mark that is on every line, spaces are parts of labels such as "day 1".
    spaces_split = not rows or all(counts[mark] < len(rows) for mark in _DELIMITERS[:-1])
    votes = dict.fromkeys(_DELIMITERS if spaces_split else _DELIMITERS[:-1], 0)
    for line in lines:
        digits = {mark: _digits_in_numbers(line, mark) for mark in votes}
        best = max(digits, key=digits.__getitem__)
        votes[best] += digits[best]
    return max(
        votes, key=lambda mark: (votes[mark], 2 * counts[mark] > len(rows), counts[mark] > 0)
    )


def _digits_in_numbers(line: str, delimiter: str) -> int:
    """How many digits end up in numbers if `delimiter` splits `line`."""
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    if len(cells) < 2 or (delimiter == " " and _PADDING.search(line)):
        return 0
    return sum(sum(map(str.isdigit, cell)) for cell in cells if looks_numeric(cell.strip()))


def _swallows_rows(cell: str, width: int, delimiter: str) -> bool:
    """Whether a cell of several lines comes from a stray quotation mark, and holds samples."""
    rows = (line.split(delimiter) for line in cell.split("\n")[1:])
    return any(
        len(row) >= max(width, 2) and 2 * sum(looks_numeric(c.strip()) for c in row) >= len(row)
        for row in rows
    )
