"""Variables that some conditions lack.

Every array keeps its full shape. Where a condition lacks a variable, a *stand-in* takes its place:
it is uncorrelated with the others, and has the variance that the variable has elsewhere. The
stand-in has no edges, takes no part in a coupling, and its own loss is left out of the objective.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jointgraph.core.arguments import frozen, one_of
from jointgraph.core.errors import InputError
from jointgraph.core.tables import constant_columns, labels
from jointgraph.core.types import Bools, Floats, Ints, Labels, LabelsLike

# Eigenvalues of a correlation matrix above -_ROUNDING * p count as zero.
_ROUNDING = 2e-15


def is_allowed(absent: object) -> bool:
    """Read the argument ``absent=``."""
    return one_of(absent, "absent", ("error", "allow")) == "allow"


@dataclass(frozen=True, eq=False)
class Absence:
    """`present` (K, p) marks the variables that each condition holds, which are not all.

    A pickle names this class, so a release without it fails to load such data and cannot take
    the stand-ins for variables.
    """

    present: Bools

    @classmethod
    def of(cls, present: Bools, conditions: Labels, variables: Labels) -> Self | None:
        """None if nothing is absent. Every variable and every condition must have something."""
        if present.all():
            return None
        if not (anywhere := present.any(axis=0)).all():
            raise InputError(
                f"variable {variables[anywhere.argmin()]!r} is missing or constant in every "
                "condition; leave it out"
            )
        if not (anything := present.any(axis=1)).all():
            raise InputError(
                f"every variable is missing or constant in condition "
                f"{conditions[anything.argmin()]!r}; leave it out"
            )
        return cls(frozen(present))

    def held(self, rows: Ints, columns: Ints) -> Bools:
        """Which conditions hold both ends of m pairs, of shape (K, m)."""
        return self.present[:, rows] & self.present[:, columns]

    def pairs(self) -> Bools:
        """The same for all pairs, of shape (K, p, p)."""
        return self.present[:, :, None] & self.present[:, None]

    def completed(self, variances: Floats, n_samples: Ints) -> Floats:
        """`variances` (K, p), with the mean over the samples that exist in place of the others."""
        known, counts = np.where(self.present, variances, 0), n_samples[:, None] * self.present
        return np.where(self.present, variances, (counts * known).sum(axis=0) / counts.sum(axis=0))

    def with_stand_ins(
        self, tables: Sequence[Floats], families: Sequence[str], variances: Floats
    ) -> list[Floats]:
        """Copies of `tables`, each (n_k, p), whose absent columns alternate between two values."""
        kinds, filled = np.array(families), [table.copy() for table in tables]
        for table, lacking, spread in zip(filled, ~self.present, variances**0.5, strict=True):
            bits = np.arange(len(table))[:, None] % 2.0
            scores = (bits - bits.mean()) / bits.std() * spread[lacking]
            others = bits + (kinds[lacking] == "exponential")
            table[:, lacking] = np.where(kinds[lacking] == "gaussian", scores, others)
        return filled

    def blended(self, own: Floats, n_samples: Ints, blend: float) -> Floats:
        """Blend covariances (K, p, p) with each pair's mean over the conditions that hold it."""
        counts = (self.present.T * n_samples.astype(np.float64)) @ self.present
        pooled = np.einsum("k,kij->ij", n_samples, own) / np.maximum(counts, 1)
        np.fill_diagonal(pooled, n_samples @ own.diagonal(0, 1, 2) / n_samples.sum())
        blended, is_convex = own.copy(), None
        for matrix, present in zip(blended, self.present, strict=True):
            inside = np.ix_(present, present)
            mixed = blend * matrix[inside] + (1 - blend) * pooled[inside]
            if not _is_semidefinite(mixed):
                # Matrices that were given indefinite stay so, and are refused as such.
                is_convex = is_convex or all(map(_is_semidefinite, own))
                mixed = _without_negative_part(mixed) if is_convex else mixed
            matrix[inside] = mixed
        return blended


def _is_semidefinite(matrix: Floats) -> bool:
    try:
        np.linalg.cholesky(matrix + np.diag(_ROUNDING * len(matrix) * matrix.diagonal()))
    except np.linalg.LinAlgError:
        return False
    return True


def _without_negative_part(matrix: Floats) -> Floats:
    """Set the correlations' negative eigenvalues to zero, and restore the variances.

    Pairs that are pooled over different conditions need not fit together, and a regression on an
    indefinite matrix has no minimum.
    """
    deviations = np.sqrt(matrix.diagonal())
    values, vectors = np.linalg.eigh(matrix / np.outer(deviations, deviations))
    root = vectors * np.sqrt(np.maximum(values, 0))
    root *= (deviations / np.linalg.norm(root, axis=1))[:, None]
    repaired: Floats = root @ root.T
    np.fill_diagonal(repaired, matrix.diagonal())
    return repaired


def with_every_column(
    tables: list[ArrayLike], conditions: Labels, variables: LabelsLike | None, square: bool = False
) -> list[ArrayLike]:
    """Give each frame the columns that only others have, as NaN, in order of first appearance.

    Frames that differ have no order of their own, so `variables` sets it if it names the columns.
    """
    headers = {
        k: labels(table.columns, table.shape[1], f"the header of condition {conditions[k]!r}")
        for k, table in enumerate(tables)
        if isinstance(table, pd.DataFrame)
    }
    names = tuple(dict.fromkeys(name for header in headers.values() for name in header))
    if variables is not None and any(len(header) < len(names) for header in headers.values()):
        given = labels(variables, len(names), "variables")
        names = given if set(given) == set(names) else names
    return [
        _widened(table, headers[k], names, square) if isinstance(table, pd.DataFrame) else table
        for k, table in enumerate(tables)
    ]


def _widened(frame: pd.DataFrame, header: Labels, names: Labels, square: bool) -> pd.DataFrame:
    own, every = (pd.Index(x, dtype=object, tupleize_cols=False) for x in (header, names))
    frame = frame.set_axis(own, axis=1)
    if square and len(frame) == len(own):
        frame = frame if set(frame.index) == set(header) else frame.set_axis(own)
        frame = frame.reindex(every)
    # An empty column may have any type.
    return frame.loc[:, frame.notna().any().to_numpy()].reindex(columns=every)


def present_in_samples(tables: Sequence[Floats]) -> Bools:
    """The columns (K, p) that are neither all NaN nor constant."""
    return np.array([~(np.isnan(table[0]) | constant_columns(table)) for table in tables])


def present_in_covariances(matrices: Sequence[Floats]) -> Bools:
    """The variables (K, p) whose row and column hold anything but zeros and NaN."""
    return np.array([((abs(matrix) > 0) | (abs(matrix.T) > 0)).any(axis=0) for matrix in matrices])
