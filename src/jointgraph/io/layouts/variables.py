"""Decide which columns of a table are variables, and read their numbers."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np

from jointgraph.core.errors import InputError
from jointgraph.core.types import Floats, Ints
from jointgraph.io.cells.marks import UNCOMPUTED, UNCOMPUTED_ADVICE, merged_extent, plain
from jointgraph.io.cells.numerals import (
    FAILURE,
    Numbers,
    holds_fractions,
    looks_numeric,
    read_numbers,
)
from jointgraph.io.cells.table import Table
from jointgraph.io.layouts.identifiers import identifiers, may_be_identifier
from jointgraph.io.options import ReadOptions, listing, quoted, warn

_SUMMARY = re.compile(r"(grand )?(totals?|sum)|mean|average|median|sd|stdev|sem", re.IGNORECASE)
# Numbers as a spreadsheet displays them, and what to do about each.
_DISPLAYS = {
    r"\((.+)\)": "a negative number in brackets; write it with a minus sign",
    r"(.+?) ?%": "a percentage; save the column as plain numbers",
    r"[$£¥€] ?(.+)|(.+?) ?[$£¥€]": "an amount of money; save the column as plain numbers",
}


def choose_variables(table: Table, options: ReadOptions) -> list[int]:
    """The positions of the variables: all columns but labels, covariates and those left out."""
    wanted, unwanted = set(options.columns), set(options.exclude)
    condition = table.find(options.condition)
    described = options.condition, options.offset, *options.covariates
    holders = [pair for name in described for pair in table.holders(name)]
    labels = {*table.keys, *(j for holder, j in holders if holder is table)}
    chosen = {
        j: name
        for j, name in enumerate(table.names)
        if j not in labels and name not in unwanted and (not wanted or name in wanted)
    }
    leading = labels | set(table.unnamed)
    for j in table.unnamed:
        if (name := table.names[j]) not in wanted and name not in options.keep and j in chosen:
            if not leading.issuperset(range(j)) or holds_fractions(table.texts(j)):
                raise InputError(
                    f"{table.source}: {name} has values and no name; "
                    f"name it, or leave it out with exclude=[{name!r}]"
                )
            _refuse_summary(table, j)
            del chosen[j]
            options.notes.append(f"{table.source}: {name} holds the samples' names, not a variable")
    if table.is_turned and table.about and table.about[0].find(options.condition) is None:
        _refuse_summary(table.about[0], 0)
    elif 0 not in chosen and condition != 0 and (last := _summary(table, 0)):
        warn(f"{table.place(-1)} ({last!r}) looks like a summary, not a sample")
    _require_distinct(table, list(chosen.values()), options)
    return list(chosen)


def _summary(table: Table, j: int) -> str | None:
    """A column's last cell, if it is a word such as Total."""
    last = plain(table.cell(len(table) - 1, j))
    return last if _SUMMARY.fullmatch(last) else None


def _refuse_summary(table: Table, j: int) -> None:
    if last := _summary(table, j):
        raise InputError(f"{table.place(-1)} is a summary ({last!r}), not a sample; delete it")


def _require_distinct(table: Table, names: list[str], options: ReadOptions) -> None:
    if not names:
        raise InputError(f"{table.source} has no variable left to read")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        hint = ". If the header has several rows, use header_rows=" * (not table.is_turned)
        raise InputError(
            f"{table.source} has {count} {table.kind}s named {quoted(name)}; "
            f"rename them, or leave them out with exclude=[{name!r}]{hint}"
        )


def read_variables(
    table: Table,
    chosen: list[int],
    conditions: Ints,
    words: Mapping[str, Mapping[str, float]],
    options: ReadOptions,
    out: Floats,
) -> None:
    """Fill `out` (n, p), with NaN where a value is missing. `words` code the binary variables."""
    names = [table.names[j] for j in chosen]
    own_words = {j: words[name] for j, name in enumerate(names) if name in words}
    numbers = read_numbers(table, chosen, options, own_words, out)
    require_readable(table, chosen, numbers)
    kept = {*options.keep, *options.columns}
    found = identifiers(table, chosen, numbers.values, conditions)
    if found := [name for name in found if name not in kept]:
        raise InputError(
            f"{table.source}: {table.kind} {quoted(found[0])} looks like an identifier, not a "
            f"measurement; leave it out with {_excluding(found)}, or use it with keep={found[:8]!r}"
        )
    doubtful = may_be_identifier(names, numbers.values)
    if doubtful and doubtful not in kept and options.family_of(doubtful) == "gaussian":
        warn(
            f"{table.source}: {table.kind} {quoted(doubtful)} alone holds whole numbers, all "
            f"different; if they identify the samples, use {_excluding([doubtful])}"
        )


def require_readable(table: Table, chosen: list[int], numbers: Numbers) -> None:
    """Refuse columns of text, and then the first cell that is neither a number nor missing."""
    if not numbers.n_unreadable.any():
        return
    mostly = np.flatnonzero(numbers.n_unreadable > numbers.n_read)[:100]
    places = [(int(numbers.first_unreadable[j]), chosen[j]) for j in mostly]
    if text := [place for place in places if _is_text(table.cell(*place))]:
        (row, j), names = text[0], [table.names[j] for _, j in text]
        is_binary = len({cell.lower() for cell in table.texts(j)} - {""}) == 2
        binary = f"; it has two values, so families={{{names[0]!r}: 'bernoulli'}} reads it. Or"
        raise InputError(
            f"{table.where(row, j)} holds text ({quoted(plain(table.cell(row, j)))}), so it is not "
            f"a variable{binary if is_binary else ';'} leave it out with {_excluding(names)}"
        )
    first = int(numbers.first_unreadable.argmin())
    row, j = int(numbers.first_unreadable[first]), chosen[first]
    raise InputError(f"{table.where(row, j)} {_fault(table.cell(row, j))}")


def _is_text(cell: str) -> bool:
    text = plain(cell)
    return bool(text) and not (looks_numeric(text) or _display(cell) or FAILURE.fullmatch(text))


def _display(cell: str) -> str | None:
    for pattern, advice in _DISPLAYS.items():
        match = re.fullmatch(pattern, cell[:100])
        if match and looks_numeric(match[match.lastindex or 1].strip("$£¥€ ")):
            return advice
    return None


def _fault(cell: str) -> str:
    if extent := merged_extent(cell):
        return (
            f"is one of the merged cells {extent}, which hold one value for several; "
            "unmerge them, and fill in each"
        )
    if (cell := plain(cell)) == UNCOMPUTED:
        return f"holds {UNCOMPUTED_ADVICE}"
    if display := _display(cell):
        return f"holds {quoted(cell)}, {display}"
    hint = f"or, if it marks a missing value, use missing_values=[{quoted(cell)}]"
    return (
        f"holds {quoted(cell)}, which is not a finite number; "
        f"correct it {'or give the right decimal=' if looks_numeric(cell) else hint}"
    )


def _excluding(names: list[str]) -> str:
    return f"exclude={names!r}" if len(names) <= 8 else f"exclude= ({listing(names)})"
