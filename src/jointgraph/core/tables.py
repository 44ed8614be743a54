"""Turn what users pass as samples or covariances into checked, labelled arrays."""

import warnings
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jointgraph.core.arguments import as_floats, one_of
from jointgraph.core.errors import InputError
from jointgraph.core.families import FAMILIES, Family
from jointgraph.core.types import Bools, FamiliesLike, Floats, Ints, Labels, LabelsLike, TablesLike

# Wide enough for a matrix that was computed in float32.
_SYMMETRY_TOLERANCE = 1e-6
# Beyond these, squares and products of two variances leave the range of float64.
_SMALLEST_VARIANCE, _LARGEST_VARIANCE = 1e-140, 1e140
ABSENT_ADVICE = '; with absent="allow", it keeps its edges in the conditions that have it'


def labels(given: LabelsLike | None, count: int, name: str) -> Labels:
    """Return `count` distinct labels: those given, or 0, 1, 2, ..."""
    if given is None:
        return tuple(range(count))
    if isinstance(given, str) or not hasattr(given, "__iter__"):
        raise InputError(f"{name} must be a list of {count} labels, not {given!r}")
    found = tuple(label.item() if isinstance(label, np.generic) else label for label in given)
    if len(found) != count:
        raise InputError(f"{name} has {len(found)} labels, and the data have {count}")
    if len(set(found)) != count:
        raise InputError(f"{name} repeats the label {Counter(found).most_common(1)[0][0]!r}")
    return found


def split_conditions(
    tables: TablesLike, conditions: LabelsLike | None, name: str
) -> tuple[list[ArrayLike], Labels]:
    """Return one table per condition, and the conditions' labels."""
    if isinstance(tables, Mapping):
        conditions = tables.keys() if conditions is None else conditions
        tables = list(tables.values())
    elif getattr(tables, "ndim", None) == 2 or isinstance(tables, str):
        raise InputError(
            f"{name} must be a list or dict with one table per condition; "
            "for a single condition, pass [table]"
        )
    elif not hasattr(tables, "__iter__"):
        raise InputError(f"{name} must be a list or dict of tables, not {type(tables).__name__}")
    tables = list(tables)
    if not tables:
        raise InputError(f"{name} is empty: at least one condition is needed")
    return tables, labels(conditions, len(tables), "conditions")


def align_columns(
    tables: list[ArrayLike],
    conditions: Labels,
    variables: LabelsLike | None,
    square: bool = False,
    may_lack: bool = False,
) -> tuple[list[Floats], Labels]:
    """Return the tables as arrays with the same columns, frames being aligned by name.

    If they `may_lack` variables, a column may be NaN throughout, and so may its row of a matrix.
    """
    order: Labels | None = None
    arrays = []
    for table, condition in zip(tables, conditions, strict=True):
        array, order = as_table(table, f"condition {condition!r}", order, square, ABSENT_ADVICE)
        arrays.append(array)
        if array.shape[1] != arrays[0].shape[1]:
            raise InputError(
                f"condition {condition!r} has {array.shape[1]} variables (columns), "
                f"and condition {conditions[0]!r} has {arrays[0].shape[1]}; if it lacks some, "
                'pass frames, or columns of NaN, with absent="allow"'
            )
    names = labels(order if variables is None else variables, arrays[0].shape[1], "variables")
    for array, table, condition in zip(arrays, tables, conditions, strict=True):
        if not np.isfinite(array).all():
            _check_gaps(array, f"condition {condition!r}", names, table, square, may_lack)
    return arrays, names


def _check_gaps(
    array: Floats, where: str, variables: Labels, source: object, square: bool, may_lack: bool
) -> None:
    empty = np.asarray(np.isnan(array).all(axis=0))
    if empty.any() and not may_lack:
        name = variables[empty.argmax()]
        raise InputError(
            f"{where}, variable {name!r} is NaN (a missing value) in every row{ABSENT_ADVICE}"
        )
    is_excused = empty | empty[:, None] if square and len(array) == len(empty) else empty
    check_finite(np.where(is_excused & np.isnan(array), 0.0, array), where, variables, source)


def as_table(
    table: ArrayLike,
    where: str,
    order: Labels | None = None,
    square: bool = False,
    advice: str = "",
) -> tuple[Floats, Labels | None]:
    """Return a matrix and its columns' order. A frame is put in `order`, or else supplies it."""
    if isinstance(table, pd.DataFrame):
        columns = labels(table.columns, table.shape[1], f"the header of {where}")
        order = order or columns
        if differing := set(columns) ^ set(order):
            name = next(label for label in (*order, *columns) if label in differing)
            verb = "lacks the" if name in order else "has the extra"
            raise InputError(f"{where} {verb} variable {name!r}{advice}")
        table = _frame_values(table, columns, order, where, square)
    array = as_floats(table, where)
    if array.ndim != 2 or array.shape[1] == 0:
        wanted = "(p, p)" if square else "(samples, variables)"
        raise InputError(f"{where} has shape {array.shape}; expected {wanted}")
    return array, order


def _frame_values(
    frame: pd.DataFrame, columns: Labels, order: Labels, where: str, square: bool
) -> Floats:
    for name, dtype in zip(columns, frame.dtypes, strict=True):
        if not pd.api.types.is_numeric_dtype(dtype) or pd.api.types.is_complex_dtype(dtype):
            raise InputError(f"{where}, variable {name!r} is not numeric (it holds {dtype})")
    position = {label: j for j, label in enumerate(columns)}
    take = [position[label] for label in order]
    values = frame.to_numpy(dtype=np.float64, na_value=np.nan)[:, take]
    if square and len(frame) == len(order):
        named_rows = set(frame.index) == set(order)
        values = values[frame.index.get_indexer(pd.Index(order)) if named_rows else take]
    return values


def check_finite(
    array: Floats, where: str, variables: Labels = (), source: object = None, limit: float = np.inf
) -> None:
    """Refuse NaN and sizes from `limit` up, in a table or a column. A `source` frame names rows."""
    if not (usable := (array < limit) & (array > -limit)).all():
        value = array[~usable][0]
        kind = "infinite" if np.isinf(value) else f"{value:g}; the limit is {limit:g}"
        kind = "NaN (a missing value)" if np.isnan(value) else kind
        raise InputError(f"{where}, {_first_cell(~usable, variables, source)} is {kind}")


def check_range(array: Floats, family: Family, where: str, variables: Labels = ()) -> None:
    """Refuse values that a family cannot take, in a table or a column."""
    if not (valid := family.in_range(array)).all():
        raise InputError(
            f"{where}, {_first_cell(~valid, variables)} is {array[~valid][0]:g}; "
            f"the {family.name} family takes {family.admits}"
        )


def _first_cell(flags: Bools, variables: Labels, source: object = None) -> str:
    i, *column = np.argwhere(flags)[0].tolist()
    row = source.index.tolist()[i] if isinstance(source, pd.DataFrame) else i
    return f"row {row!r}" + "".join(f", variable {variables[j]!r}" for j in column)


def constant_columns(array: Floats, least: float = 0.0) -> Bools:
    """The columns whose spread is at most `least`, or rounding: a few units in the last place."""
    return np.ptp(array, axis=0) <= np.maximum(4 * np.spacing(np.abs(array[0])), least)


def node_types(
    families: FamiliesLike, dispersion: ArrayLike, variables: Labels
) -> tuple[Family, ...]:
    """Return one family per variable, from one name, a list of names or a dict by variable."""
    p = len(variables)
    if isinstance(families, str):
        families = [families] * p
    elif isinstance(families, Mapping):
        if unknown := [name for name in families if name not in variables]:
            raise InputError(f"families names the unknown variable {unknown[0]!r}")
        families = [families.get(name, "gaussian") for name in variables]
    if not isinstance(families, Sequence | np.ndarray) or len(families) != p:
        raise InputError(f"families must be one name, or one name for each of {p} variables")
    sizes = as_floats(dispersion, "dispersion")
    if sizes.shape not in ((), (p,)) or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise InputError(f"dispersion must be one positive number, or one for each of {p} columns")
    pairs = list(zip(families, np.broadcast_to(sizes, p).tolist(), strict=True))
    made = {(name, r): FAMILIES[one_of(name, "family", FAMILIES)](r) for name, r in set(pairs)}
    return tuple(made[pair] for pair in pairs)


def check_samples(
    array: Floats, condition: Hashable, variables: Labels, groups: Mapping[Family, Ints]
) -> None:
    """Refuse too few samples, constant columns and values outside a family's range."""
    where = f"condition {condition!r}"
    if len(array) < 2:
        raise InputError(
            f"{where} has {len(array)} sample{'s' * (len(array) != 1)}, so variable "
            f"{variables[0]!r} and the others have no variance; at least 2 samples are needed"
        )
    for family, columns in groups.items():
        for part in _column_tiles(array, len(columns)) if family.name != "gaussian" else ():
            names = tuple(variables[j] for j in columns[part])
            check_range(array[:, columns[part]], family, where, names)
    if (constant := constant_columns(array)).any():
        name = variables[constant.argmax()]
        raise InputError(f"variable {name!r} is constant in {where}{ABSENT_ADVICE}")
    square = array.shape[0] == array.shape[1] > 2
    if square and (array.diagonal() > 0).all() and np.allclose(array, array.T, 1e-6, 0):
        warnings.warn(
            f"{where} is square and symmetric, like a covariance matrix; it is read as samples. "
            "For covariances, use Dataset.from_covariances",
            stacklevel=3,
        )


def _column_tiles(array: Floats, count: int) -> list[slice]:
    """Cut `count` columns so that a copy of one part is small beside a large table."""
    width = max(2**17 // len(array), count // 32, 1)
    return [slice(start, start + width) for start in range(0, count, width)]


def column_variances(array: Floats) -> Floats:
    """The variance of each column, with denominator n."""
    with np.errstate(over="ignore", invalid="ignore"):
        parts = _column_tiles(array, array.shape[1])
        return np.concatenate([array[:, part].var(axis=0) for part in parts])


def adjusted_counts(n_adjusted: ArrayLike, n_samples: Ints) -> Ints:
    """Return one count of covariate columns per condition, which leaves it some variance."""
    counts = as_floats(n_adjusted, "n_adjusted")
    if counts.shape not in ((), n_samples.shape) or not np.all(
        (counts >= 0) & (counts == np.round(counts)) & (counts <= n_samples - 2)
    ):
        raise InputError(
            "n_adjusted must be one whole number, or one per condition, from 0 to n_samples - 2"
        )
    return np.broadcast_to(counts, n_samples.shape).astype(np.intp)


def check_variances(variances: Floats, conditions: Labels, variables: Labels) -> None:
    """Refuse variances (K, p) that are not positive, or too extreme to compute with."""
    usable = (variances >= _SMALLEST_VARIANCE) & (variances <= _LARGEST_VARIANCE)
    if not usable.all():
        k, j = np.argwhere(~usable)[0]
        raise InputError(
            f"variable {variables[j]!r} has variance {variances[k, j]:g} in condition "
            f"{conditions[k]!r}: it must not be constant, and its variance must lie between "
            f"{_SMALLEST_VARIANCE:g} and {_LARGEST_VARIANCE:g}"
            + ABSENT_ADVICE
            * bool(variances[k, j] == 0)
        )


def symmetrize(matrix: Floats, condition: Hashable, variables: Labels) -> Floats:
    """Return the symmetric part of a covariance matrix that is symmetric up to rounding."""
    if np.array_equal(matrix, matrix.T):
        return matrix
    deviation = np.sqrt(matrix.diagonal())
    skew = np.abs(matrix - matrix.T) / np.outer(deviation, deviation)
    if skew.max() > _SYMMETRY_TOLERANCE:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise InputError(
            f"the covariance matrix of condition {condition!r} is not symmetric: variables "
            f"{variables[i]!r} and {variables[j]!r} have {matrix[i, j]:g} and {matrix[j, i]:g}"
        )
    return (matrix + matrix.T) / 2


def sample_sizes(n_samples: ArrayLike, conditions: Labels) -> Ints:
    """Return one whole sample size, at least 2, per condition."""
    if isinstance(n_samples, Mapping):
        n_samples = [n_samples.get(condition, np.nan) for condition in conditions]
    sizes = as_floats(n_samples, "n_samples")
    if sizes.shape not in ((), (len(conditions),)):
        raise InputError(
            f"n_samples must be one number, or one for each of {len(conditions)} conditions"
        )
    sizes = np.broadcast_to(sizes, len(conditions))
    for size, condition in zip(sizes, conditions, strict=True):
        if not (2 <= size < np.inf and size == int(size)):
            raise InputError(
                f"n_samples of condition {condition!r} must be a whole number of at least 2, "
                f"not {size:g}"
            )
    return sizes.astype(np.intp)
