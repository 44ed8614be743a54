"""Strict JSON, and CSV matrices that keep every bit, for exchange with other languages."""

import csv
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from jointgraph.core.errors import InputError
from jointgraph.core.types import Floats

VERSION = 1
# Only what version 1 cannot state has this one, which an older release refuses: a problem with
# offsets, and a battery that names a newer feature.
NEWER_VERSION = 2
# Likewise for absent variables, and for a latent problem, whose answer is two files.
NEWEST_VERSION = 3


def write_json(
    path: Path, kind: str, content: Mapping[str, object], version: int = VERSION
) -> None:
    """Write `content` under a header that names the format and its version."""
    document = {"format": f"jointgraph-{kind}", "version": version, **content}
    path.write_text(json.dumps(document, indent=1, allow_nan=False) + "\n", encoding="utf-8")


@contextmanager
def reading_json(path: Path, kind: str) -> Iterator[dict[str, Any]]:
    """Read a document of `write_json`; a field that is missing or odd is an `InputError`."""
    try:
        document = json.loads(path.read_text(encoding="utf-8-sig"))
    except FileNotFoundError:
        raise InputError(f"{path} does not exist, so {path.parent} holds no {kind}") from None
    except ValueError as error:
        raise InputError(f"{path} is not JSON: {error}") from None
    if not isinstance(document, dict) or document.get("format") != f"jointgraph-{kind}":
        raise InputError(f'{path} is not a {kind}: its "format" must be "jointgraph-{kind}"')
    known = (VERSION, NEWER_VERSION, NEWEST_VERSION)
    if document.get("version") not in known:
        raise InputError(
            f"{path} has format version {document.get('version')!r}, "
            f"and this release of jointgraph reads version {' or '.join(map(str, known))}"
        )
    try:
        yield document
    except KeyError as error:
        raise InputError(f"{path} lacks the field {error}") from None
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None


def write_table(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """Write a table with a header. None is NA, and flags are TRUE and FALSE."""

    def cell(value: object) -> object:
        return "NA" if value is None else str(value).upper() if isinstance(value, bool) else value

    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerows([list(rows[0]), *([*map(cell, row.values())] for row in rows)])


def write_matrix(path: Path, array: Floats) -> None:
    """Write a matrix, or K matrices one below the other, with no header. Infinity is Inf."""
    rows = array.reshape(-1, array.shape[-1]).tolist()
    text = "".join(",".join(map(repr, row)) + "\n" for row in rows)
    path.write_text(text.replace("inf", "Inf"), encoding="utf-8")


def read_cells(path: Path) -> list[list[str]]:
    """The cells of a CSV file, without blank lines. If it has no comma, white space separates."""
    try:
        text = path.read_text(encoding="utf-8-sig")
        if "," not in text:
            text = re.sub(r"(?<=\S)[ \t]+(?=\S)", ",", text)
        rows = [[cell.strip() for cell in row] for row in csv.reader(text.splitlines())]
    except (UnicodeError, csv.Error) as error:
        raise InputError(f"{path.name} is not a CSV file in UTF-8: {error}") from None
    return [row for row in rows if any(row)]


def as_matrix(cells: list[list[str]], name: str) -> Floats:
    """Numbers from cells. A header and row names, as R and pandas leave them, are dropped."""
    first = 0
    if len(cells) > 1 and _is_header(cells[0]):
        first, has_row_names = 1, cells[0][0] == ""
        cells = [row[has_row_names:] for row in cells[1:]]
    if not cells:
        raise InputError(f"{name} is empty")
    matrix = np.empty((len(cells), len(cells[0])))
    for i, row in enumerate(cells):
        where = f"{name}, row {first + i + 1}"
        if len(row) != matrix.shape[1]:
            raise InputError(f"{where} has {len(row)} cells, and the first has {matrix.shape[1]}")
        numbers = [_number(cell) for cell in row]
        if None in numbers:
            j = numbers.index(None)
            raise InputError(f"{where}, column {j + 1}: {row[j][:40]!r} is not a number")
        matrix[i] = numbers
    return matrix


def as_shape(matrix: Floats, shape: tuple[int, ...], name: str) -> Floats:
    """Undo the stacking of `write_matrix`."""
    rows, columns = int(np.prod(shape[:-1])), shape[-1]
    if matrix.shape == (rows + 1, columns) and (matrix[0] == np.arange(columns)).all():
        # pandas heads unnamed columns with their numbers.
        matrix = matrix[1:]
    if matrix.shape != (rows, columns):
        raise InputError(
            f"{name} has {len(matrix)} rows of {matrix.shape[1]} numbers; "
            f"expected {rows} rows of {columns}"
        )
    return matrix.reshape(shape)


def read_matrix(path: Path, shape: tuple[int, ...] | None = None) -> Floats:
    """Read a file of `write_matrix`."""
    matrix = as_matrix(read_cells(path), path.name)
    return matrix if shape is None else as_shape(matrix, shape, path.name)


def _is_header(row: list[str]) -> bool:
    """A blank corner heads row names. A variable may be called NA."""
    names = [cell for cell in row if cell != "NA"]
    return row[0] == "" or (bool(names) and all(_number(cell) is None for cell in names))


def _number(cell: str) -> float | None:
    try:
        return np.nan if cell == "NA" else float(cell)
    except ValueError:
        return None
