"""Read a candidate answer, and reject one that lies outside the objective's domain."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from jointgraph.certificate.verdict import Violation
from jointgraph.core.arguments import as_floats
from jointgraph.core.errors import InputError
from jointgraph.core.losses import ExponentialFamily, LogDet, Scio
from jointgraph.core.problem import Problem
from jointgraph.core.sparse import CoefLike, SparseCoef, checked
from jointgraph.core.types import Floats

# Asymmetry that rounding explains, even in a matrix that went through a text file.
_ROUNDING = 1e-10


class RejectedError(Exception):
    """The objective is not defined at the candidate."""

    def __init__(self, reason: str, where: Violation | None = None) -> None:
        super().__init__(reason if where is None else f"{reason} at {where}")
        self.where = where


def as_sparse(problem: Problem, coef: CoefLike) -> SparseCoef:
    """Return `coef`, dense or sparse, as a `SparseCoef` of the problem's shape."""
    if hasattr(coef, "certificate"):
        raise InputError("coef must be an array, not a whole solution; pass solution.coef")
    if not isinstance(coef, SparseCoef):
        coef = as_floats(coef, "coef")
    if coef.shape != problem.shape:
        raise InputError(f"coef has shape {coef.shape}; expected {problem.shape}")
    sparse = checked(coef) if isinstance(coef, SparseCoef) else SparseCoef.from_dense(coef)
    return sparse if problem.data.absence is None else _with_placeholders(problem, sparse)


def _with_placeholders(problem: Problem, coef: SparseCoef) -> SparseCoef:
    """An absent variable's diagonal entry is no part of an answer; give it its stand-in's."""
    p, data = coef.n_variables, problem.data
    keys = np.union1d(coef.rows * p + coef.columns, np.arange(p) * (p + 1))
    rows, columns = np.divmod(keys, p)
    values, diagonal = coef.at(rows, columns), rows == columns
    placeholders = isinstance(problem.loss, LogDet | Scio) / data.variances
    values[:, diagonal] = np.where(data.present, values[:, diagonal], placeholders)
    return SparseCoef.from_entries(rows, columns, values, p)


def without_absent_edges(problem: Problem, coef: SparseCoef) -> SparseCoef:
    """`coef` with zeros for the edges that a condition lacks, and placeholders on its diagonal."""
    if (absence := problem.data.absence) is None:
        return coef
    values = np.where(absence.held(coef.rows, coef.columns), coef.values, 0.0)
    return _with_placeholders(problem, replace(coef, values=values))


def as_intercept(problem: Problem, intercept: ArrayLike | None) -> Floats | None:
    """Return `intercept` as an array of shape (K, p), or None."""
    if intercept is None:
        return None
    array = as_floats(intercept, "intercept")
    if array.shape != problem.shape[:2]:
        raise InputError(f"intercept has shape {array.shape}; expected {problem.shape[:2]}")
    if problem.data.absence is not None:
        array = np.where(problem.data.present, array, 0.0)
    if not isinstance(problem.loss, ExponentialFamily) and array.any():
        raise InputError("this problem has no intercept: its loss works on centred data")
    return array


def _is_inside(problem: Problem, coef: SparseCoef) -> bool:
    """Whether `coef` is exactly symmetric, or lists only variables, as its loss requires."""
    rows, columns, values = coef.rows, coef.columns, coef.values
    if not isinstance(problem.loss, LogDet):
        return np.count_nonzero(problem.loss.is_variable(rows, columns)) == len(rows)
    # Short integers are sorted in linear time.
    mirror = columns.astype(np.min_scalar_type(coef.n_variables)).argsort(kind="stable")
    return not (
        np.count_nonzero(rows[mirror] != columns)
        or np.count_nonzero(values.take(mirror, axis=1) != values)
    )


def _absent_edges(problem: Problem, coef: SparseCoef, tol: float) -> tuple[float, Violation | None]:
    """The largest edge of an absent variable, in standardised units, and its place, if any."""
    data, rows, columns = problem.data, coef.rows, coef.columns
    lacking = ~(data.present[:, rows] & data.present[:, columns]) & (rows != columns)
    if not (is_stray := lacking & (coef.values != 0)).any():
        return 0.0, None
    power = 1 if isinstance(problem.loss, LogDet | Scio) else -1
    sizes = np.abs(coef.values) * problem.deviations[:, columns]
    sizes = np.where(is_stray, sizes * problem.deviations[:, rows] ** power, -1.0)
    k, edge = np.unravel_index(sizes.argmax(), sizes.shape)
    where = Violation.at(data, int(k), rows[edge], columns[edge])
    if sizes.max() > max(tol, _ROUNDING):
        raise RejectedError("a variable has an edge in a condition that lacks it", where)
    return float(sizes.max()), where


def screen(
    problem: Problem, coef: SparseCoef, intercept: Floats | None, tol: float
) -> tuple[SparseCoef, tuple[float, Violation | None]]:
    """Project `coef` on the loss's variables; also return how far it moved, and where.

    A move beyond `tol` is a rejection, and a smaller one counts towards the residual.
    """
    data, rows, columns, values = problem.data, coef.rows, coef.columns, coef.values
    if np.count_nonzero(np.isfinite(values)) < values.size:
        k, edge = np.argwhere(~np.isfinite(values))[0]
        raise RejectedError("coef is not finite", Violation.at(data, k, rows[edge], columns[edge]))
    if intercept is not None and not np.isfinite(intercept).all():
        k, j = np.argwhere(~np.isfinite(intercept))[0]
        raise RejectedError("intercept is not finite", Violation.at(data, k, j, j))
    if data.absence is not None and (moved := _absent_edges(problem, coef, tol))[1] is not None:
        projected, other = screen(problem, without_absent_edges(problem, coef), intercept, tol)
        return projected, max(moved, other, key=lambda move: move[0])
    if _is_inside(problem, coef):
        return coef, (0.0, None)
    deviations = problem.deviations
    if isinstance(problem.loss, LogDet):
        mirrored = coef.at(columns, rows)
        stray = np.abs(values - mirrored) * (deviations[:, rows] * deviations[:, columns])
        reason = "the precision matrix is not symmetric"
    else:
        fixed = ~problem.loss.is_variable(rows, columns)
        stray = np.abs(values) * fixed * (deviations[:, columns] / deviations[:, rows])
        reason = "an entry that the loss fixes at zero is not zero"
    k, edge = np.unravel_index(stray.argmax(), stray.shape)
    where = Violation.at(data, int(k), rows[edge], columns[edge])
    if stray.max() > max(tol, _ROUNDING):
        raise RejectedError(f"{reason} (off by {stray.max():.1e})", where)
    if isinstance(problem.loss, LogDet):
        p = coef.n_variables
        rows, columns = np.divmod(np.union1d(rows * p + columns, columns * p + rows), p)
        values = (coef.at(rows, columns) + coef.at(columns, rows)) / 2
    else:
        values = values * ~fixed
    projected = SparseCoef.from_entries(rows, columns, values, coef.n_variables)
    return projected, (float(stray.max()), where if stray.any() else None)
