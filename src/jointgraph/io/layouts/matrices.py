"""Files that hold covariance or correlation matrices in place of samples."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jointgraph.core.absence import present_in_covariances
from jointgraph.core.arguments import as_floats
from jointgraph.core.data import Dataset
from jointgraph.core.errors import InputError
from jointgraph.core.tables import check_variances
from jointgraph.core.types import Floats
from jointgraph.io.cells.numerals import looks_numeric, read_numbers
from jointgraph.io.cells.table import Table
from jointgraph.io.layouts.conditions import assign_conditions
from jointgraph.io.layouts.headers import counts_up
from jointgraph.io.layouts.joining import common_names, positions
from jointgraph.io.layouts.sheets import PathsLike, read_tables
from jointgraph.io.layouts.variables import require_readable
from jointgraph.io.options import ReadOptions, listing, quoted, require_known, warn
from jointgraph.io.preparing.cautions import DataWarning, cautions

_CORNER = 30


def read_matrices(path: PathsLike, options: ReadOptions) -> Dataset:
    """One matrix per file or sheet, or several below each other with a condition column."""
    _refuse_options(options)
    tables = read_tables(path, options)
    order, conditions = assign_conditions(tables, isinstance(path, Mapping), options)
    parts: dict[int, Table] = {}
    for table, own in zip(tables, conditions, strict=True):
        for k in np.unique(own[own >= 0]).tolist():
            if parts.setdefault(k, part := table.take(np.flatnonzero(own == k))) is not part:
                raise InputError(f"two tables hold a matrix for condition {quoted(order[k])}")
    found = [_matrix(parts[k], options) for k in range(len(order))]
    known = [name for table in tables for name in table.names]
    for option in ("columns", "exclude"):
        require_known(getattr(options, option), known, option, "column")
    wanted = set(options.columns or known) - set(options.exclude)
    chosen = [[name for name in own if name in wanted] for own, _ in found]
    names = common_names([parts[k].source for k in range(len(order))], chosen, options)
    matrices = [_in_order(matrix, own, names) for own, matrix in found]
    if options.standardize:
        variances = np.array([matrix.diagonal() for matrix in matrices])
        if options.absent == "allow":
            variances[~present_in_covariances(matrices)] = 1.0
        check_variances(variances, tuple(order), tuple(names))
        matrices = [m / np.sqrt(np.outer(v, v)) for m, v in zip(matrices, variances, strict=True)]
    sizes = _sizes(order, options)
    data = Dataset.from_covariances(
        matrices, sizes, conditions=order, variables=names, absent=options.absent
    )
    for message in cautions(data):
        warn(message, DataWarning)
    return data


def _in_order(matrix: Floats, own: list[str], names: list[str]) -> Floats:
    """The matrix of the variables `own` on `names`, with zeros for those that it lacks."""
    lacking = sorted(set(names) - set(own))
    places = positions(names, own + lacking)
    return (np.pad(matrix, (0, len(lacking))) if lacking else matrix)[np.ix_(places, places)]


def _refuse_options(options: ReadOptions) -> None:
    given = [
        name
        for name in ("covariates", "offset", "transform", "drop_constant")
        if getattr(options, name)
    ]
    if options.sample_table is not None:
        given.append("sample_table")
    if not isinstance(options.families, str) or options.families != "gaussian":
        given.append("families")
    if given:
        raise InputError(f"{given[0]}= needs samples, and n_samples= says that these are matrices")


def _sizes(order: list[str], options: ReadOptions) -> ArrayLike:
    sizes = options.n_samples
    if isinstance(sizes, pd.Series):
        sizes = sizes.to_dict()
    if isinstance(sizes, Mapping):
        by_name = {str(label): size for label, size in sizes.items()}
        require_known(by_name, order + options.skip_conditions, "n_samples", "condition")
        if lacking := [label for label in order if label not in by_name]:
            raise InputError(f"n_samples= lacks the condition {listing(lacking)}")
        return [by_name[label] for label in order]
    listed = as_floats(sizes, "n_samples")
    if len(np.unique(listed)) > 1 and options.order:
        raise InputError(
            "with order=, it is unclear whether n_samples= follows that or the files; "
            "give each size under its condition's name"
        )
    return listed


def _matrix(table: Table, options: ReadOptions) -> tuple[list[str], Floats]:
    """A table's names and its matrix (p, p). Either triangle may be blank."""
    condition = table.find(options.condition)
    columns = [j for j in range(len(table.names)) if j != condition]
    row_names = None
    # Row names come first, after any row numbers.
    while len(columns) > len(table) and _holds_names(table, columns[0]):
        row_names = table.texts(columns.pop(0))
    if len(columns) != len(table):
        raise InputError(
            f"{table.source} has {len(table)} rows of {len(columns)} values, so it is no square "
            "matrix under a row of names; if it holds samples, leave out n_samples="
        )
    names = [table.names[j] for j in columns]
    if len(set(names)) < len(names):
        raise InputError(f"{table.source} names a variable twice; rename one")
    numbers = read_numbers(table, columns, options)
    require_readable(table, columns, numbers)
    rows = _row_order(table, names, row_names)
    matrix = numbers.values[rows]
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    if (blank := np.isnan(matrix)).any():
        i, j = np.argwhere(blank)[0]
        raise InputError(f"{table.where(rows[i], columns[j])} is missing; fill it in")
    return names, matrix


def _holds_names(table: Table, j: int) -> bool:
    texts = table.texts(j)
    is_text = not any(map(looks_numeric, texts))
    return j in table.unnamed or is_text or set(texts) <= set(table.names)


def _row_order(table: Table, names: list[str], row_names: list[str] | None) -> list[int]:
    """By name. R respells a header and not the rows, so other names must be in the same order."""
    if row_names is not None and set(row_names) == set(names):
        return positions(names, row_names)
    known = set(names)
    for row, own in enumerate(row_names or ()):
        if own in known and own != names[row] and not own.isdigit():
            raise InputError(
                f"{table.place(row)} is named {quoted(own)}, but the rows and the columns differ "
                f"in {listing(sorted(known ^ set(row_names or ())))}; name them alike"
            )
    return list(range(len(names)))


def refuse_matrix(table: Table, options: ReadOptions) -> None:
    """A covariance matrix must not pass for a few samples, alone or above those of others."""
    condition = table.find(options.condition)
    columns = [j for j in range(len(table.names)) if j != condition]
    for n_labels in range(3):
        own, p = columns[n_labels:], len(columns) - n_labels
        if p > 1 and len(table) % p == 0 and _is_matrix(table, own[:_CORNER], p, options):
            raise InputError(
                f"{table.source} is square and symmetric, so it holds a covariance or correlation "
                "matrix, not samples; give each condition's sample size with n_samples="
            )


def _is_matrix(table: Table, columns: list[int], p: int, options: ReadOptions) -> bool:
    """Whether the first p rows and the last are symmetric in `columns`, the first few of p."""
    names = [table.names[j] for j in columns]
    labels = table.take(np.arange(p)).texts(columns[0] - 1) if columns[0] else []
    if set(names) <= set(labels) and not counts_up(names):
        return (
            _symmetric(table.take(np.array(positions(names, labels))), columns, options) is not None
        )
    for first in {0, len(table) - p}:
        corner = _symmetric(table.take(first + np.arange(len(names))), columns, options)
        if corner is None or p < 3 or np.ptp(corner) == 0:
            return False
        # A few ratings or counts may be symmetric by chance.
        if p <= 5 and not (np.triu(corner, 1) % 0.5).any():
            return False
    return True


def _symmetric(table: Table, columns: list[int], options: ReadOptions) -> Floats | None:
    """The values, if they are symmetric or a triangle, and have a positive diagonal."""
    for mark in options.decimal or ".,":
        corner = read_numbers(table, columns, ReadOptions(decimal=mark)).values
        corner = np.where(np.isnan(corner), corner.T, corner)
        if (corner.diagonal() > 0).all() and np.allclose(corner, corner.T, 1e-6, 0):
            return corner
    return None
