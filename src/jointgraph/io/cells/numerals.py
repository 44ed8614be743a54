"""Read cells as numbers, whatever their decimal mark, and refuse what could mean two things."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from jointgraph.core.errors import InputError
from jointgraph.core.resources import require_memory
from jointgraph.core.types import Floats, Ints
from jointgraph.io.cells.marks import UNCOMPUTED, Cells
from jointgraph.io.cells.stores import Matrix
from jointgraph.io.cells.table import Table
from jointgraph.io.options import ReadOptions, warn

MISSING_MARKS = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "null", "none", ".", "-", "--", "?"]
) | {"\N{EN DASH}", "\N{EM DASH}"}
# As labels, these more often mean "no treatment" or "negative" than "not known".
NEGATIONS = frozenset(["none", "-", "--", "\N{EN DASH}", "\N{EM DASH}"])
# What a spreadsheet shows for a formula that failed.
FAILURE = re.compile(r"#[a-z/0 ]+[!?]|err:\d{3}", re.IGNORECASE)
TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}

_SIGN = "[-+\N{MINUS SIGN}\N{EN DASH}]?"
_SPACERS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\u2019"
_OTHER = {".": ",", ",": "."}


def _number(mark: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER[mark]}{_SPACERS}]\d{{3}})+"
    return rf"{_SIGN}(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE]{_SIGN}\d+)?"


_NUMBER = {mark: re.compile(_number(mark), re.ASCII) for mark in _OTHER}
_NOT_PLAIN = {mark: re.compile(rf"[^-+0-9eEna {mark}]") for mark in _OTHER}
_USUAL_GAPS = dict.fromkeys(["", "NA", "NaN"], "nan")
_TO_PYTHON = {
    mark: str.maketrans(f"{mark}\N{MINUS SIGN}\N{EN DASH}", ".--", other + _SPACERS)
    for mark, other in _OTHER.items()
}
# A line that is a number with this decimal mark, and not with the other.
_PROVES = {
    mark: re.compile(rf"^(?!{_number(other)}$){_number(mark)}$", re.MULTILINE | re.ASCII)
    for mark, other in _OTHER.items()
}
# A line such as 1,234, which is a number with either.
_EITHER = {
    mark: re.compile(rf"^{_SIGN}[1-9]\d{{0,2}}[{mark}]\d{{3}}$", re.MULTILINE) for mark in _OTHER
}
_BOTH = {mark: re.compile(rf"\d[{other}]\d{{3}}[.,]\d") for mark, other in _OTHER.items()}
_BARE = re.compile(r"^-?\d+$", re.MULTILINE)

# A cell that tells something about the decimal mark: its row, its column and its text.
_Sign: TypeAlias = tuple[int, int, str]


@dataclass(frozen=True)
class Numbers:
    """Columns read as numbers.

    Attributes
    ----------
    values : ndarray of shape (n, p)
        NaN where a cell is missing or unreadable.
    n_read, n_unreadable, first_unreadable : ndarray of shape (p,)
        Each column's count of numbers, its count of other text, and the first row of that, or n.
    """

    values: Floats
    n_read: Ints
    n_unreadable: Ints
    first_unreadable: Ints


def looks_numeric(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark, or a formula that may give one."""
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell)) or cell == UNCOMPUTED


def holds_fractions(cells: Iterable[str]) -> bool:
    """Whether cells are measurements: names of samples are text or whole numbers."""
    present = [cell for cell in cells if cell.lower() not in MISSING_MARKS]
    return all(map(looks_numeric, present)) and any(
        re.search(r"[.,]\d*[1-9]", cell) for cell in present
    )


def missing_marks(options: ReadOptions) -> frozenset[str]:
    """Every text that marks a missing cell, in lower case."""
    return MISSING_MARKS | {text.lower() for text in options.missing_values}


def room_for(n: int, p: int, source: str) -> Floats:
    """An array (n, p) for the values of `source`, if the machine can hold it."""
    require_memory(12 * n * p, f"{source}, with {n} x {p} values,", "choose with columns=")
    return np.empty((n, p))


def read_numbers(
    table: Table,
    chosen: Sequence[int],
    options: ReadOptions,
    words: Mapping[int, Mapping[str, float]] | None = None,
    out: Floats | None = None,
) -> Numbers:
    """Read the columns `chosen`. `words` give values to lower-case texts, by place in `chosen`."""
    n, p = len(table), len(chosen)
    out = room_for(n, p, table.source) if out is None else out
    mark, missing = options.decimal or _decimal_mark(table, chosen), missing_marks(options)
    codes = [_value(text, mark, MISSING_MARKS) for text in options.missing_values]
    codes = [code for code in codes if np.isfinite(code)]
    if isinstance(table.store, Matrix):
        # A file in single precision holds the nearest value that it can.
        codes += [float(np.float32(code)) for code in codes if abs(code) < 3e38]
    found = Numbers(out, np.zeros(p, int), np.zeros(p, int), np.full(p, n))
    for rows, part, cells in table.tiles(chosen):
        values = _parse(cells, mark, missing)
        if codes:
            values[np.isin(values, codes)] = np.nan
        for j in range(part.start, part.stop) if words and cells.dtype == object else ():
            if words and j in words:
                pairs = zip(cells[:, j - part.start], values[:, j - part.start], strict=True)
                values[:, j - part.start] = [words[j].get(cell.lower(), x) for cell, x in pairs]
        if (unreadable := np.isinf(values)).any():
            first = np.where(unreadable.any(axis=0), rows.start + unreadable.argmax(axis=0), n)
            found.first_unreadable[part] = np.minimum(found.first_unreadable[part], first)
            found.n_unreadable[part] += unreadable.sum(axis=0)
            values[unreadable] = np.nan
        found.n_read[part] += np.isfinite(values).sum(axis=0)
        found.values[rows, part] = values
    return found


def _parse(cells: Cells, mark: str, missing: frozenset[str]) -> Floats:
    """The values of a block: NaN where a cell is missing, and infinity where it is unreadable."""
    if cells.dtype != object:
        return cells
    flat = cells.ravel().tolist()
    flat = list(map(_USUAL_GAPS.get, flat, flat))
    if not _NOT_PLAIN[mark].search("".join(flat)):
        with suppress(ValueError):
            pointed = flat if mark == "." else [cell.replace(",", ".") for cell in flat]
            values = np.array(pointed, dtype=np.float64)
            if not np.isinf(values).any():
                return values.reshape(cells.shape)
    codes, distinct = pd.factorize(cells.ravel())
    return np.array([_value(cell, mark, missing) for cell in distinct])[codes].reshape(cells.shape)


def _value(cell: str, mark: str, missing: frozenset[str]) -> float:
    if cell.lower() in missing:
        return np.nan
    if cell[:1] == " ":
        return float(cell)
    return float(cell.translate(_TO_PYTHON[mark])) if _NUMBER[mark].fullmatch(cell) else np.inf


def _decimal_mark(table: Table, chosen: Sequence[int]) -> str:
    delimiter = table.store.delimiter
    if delimiter != ";" and not table.store.holds_commas():
        return "."
    signs, has_comma = _signs(table, chosen)
    if delimiter != ";" and not has_comma:
        return "."

    def show(sign: _Sign) -> str:
        return f"{table.where(*sign[:2])} holds {sign[2]!r}"

    point, comma = (signs.get(_PROVES[mark]) for mark in ".,")
    if point and comma:
        raise InputError(
            f"decimal points and commas are mixed: {show(point)}, and {show(comma)}. "
            "Correct the file, or leave a column out with exclude="
        )
    if point or comma:
        mark = "." if point else ","
        unsure = signs.get(_EITHER[_OTHER[mark]])
        if not unsure or _BOTH[mark] in signs:
            return mark
        if delimiter == {".": ",", ",": ";"}[mark]:
            warn(f"{show(unsure)}, which was read as thousands; confirm with decimal={mark!r}")
            return mark
    else:
        points, commas = (signs.get(_EITHER[mark]) for mark in ".,")
        if not (unsure := commas or points):
            return "."
        # Grouped thousands would stand beside smaller numbers, which have no mark.
        if delimiter == ";" and not (points and commas) and _BARE not in signs:
            return "," if commas else "."
    raise InputError(
        f"{show(unsure)}, where the mark may start decimals or group thousands; "
        'give the decimal mark with decimal="." or decimal=","'
    )


def _signs(table: Table, chosen: Sequence[int]) -> tuple[dict[re.Pattern[str], _Sign], bool]:
    """The first cell that each telling pattern finds, and whether any cell has a comma."""
    signs: dict[re.Pattern[str], _Sign] = {}
    has_comma = False
    for rows, part, cells in table.tiles(chosen):
        if cells.dtype != object:
            continue
        text = "\n".join(cell.replace("\n", " ") for cell in cells.ravel().tolist())
        has_comma |= "," in text
        patterns = [kind[mark] for mark in ".," if mark in text for kind in (_PROVES, _EITHER)]
        patterns += [*_BOTH.values()] if "." in text and "," in text else []
        for pattern in (*patterns, _BARE):
            if pattern not in signs and (match := pattern.search(text)):
                row, j = divmod(text.count("\n", 0, match.start()), cells.shape[1])
                signs[pattern] = rows.start + row, chosen[part.start + j], match[0]
    return signs, has_comma
