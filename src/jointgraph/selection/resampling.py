"""Folds and subsamples, drawn within each condition."""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from jointgraph.core.conditions import on_variables
from jointgraph.core.data import Dataset
from jointgraph.core.errors import InputError
from jointgraph.core.problem import Problem
from jointgraph.core.tables import constant_columns
from jointgraph.core.types import Floats, Ints

# One array of sample numbers per condition.
Draw = list[Ints]


@dataclass(frozen=True)
class Resample:
    """A problem on some of the samples, without the variables that are constant in them.

    Attributes
    ----------
    problem : Problem or None
        None if some condition has no variable left.
    kept : ndarray of int
        The position of each of its variables in the full data.
    constant : tuple
        The labels of the others.
    """

    problem: Problem | None
    kept: Ints
    constant: tuple[Hashable, ...]

    @classmethod
    def of(cls, problem: Problem, draw: Draw) -> Self:
        """Restrict `problem` to the samples of `draw`, and standardise them afresh."""
        data = problem.data
        tables = [table[rows] for table, rows in zip(data.raw_samples or (), draw, strict=True)]
        # An absent variable is NaN, which is not constant.
        varies = ~np.any([constant_columns(table) for table in tables], axis=0)
        kept = np.flatnonzero(varies)
        constant = tuple(data.variables[j] for j in np.flatnonzero(~varies))
        if not data.present[:, kept].any(axis=1).all():
            return cls(None, kept, constant)
        part = Dataset(
            [table[:, kept] for table in tables],
            data.standardize,
            [data.families[j] for j in kept],
            dispersion=data.dispersion[kept],
            conditions=data.conditions,
            variables=[data.variables[j] for j in kept],
            offsets=offsets_of(data, draw) if data.takes_offset[kept].any() else None,
            absent="error" if data.absence is None else "allow",
        )
        loss, sparsity = on_variables(problem.loss, kept), on_variables(problem.sparsity, kept)
        coupling = on_variables(problem.coupling, kept)
        smaller = replace(problem, data=part, loss=loss, sparsity=sparsity, coupling=coupling)
        return cls(smaller, kept, constant)


def offsets_of(data: Dataset, draw: Draw) -> list[Floats] | None:
    """The offsets of the samples of `draw`, if the data have any."""
    if data.offsets is None:
        return None
    return [offsets[rows] for offsets, rows in zip(data.offsets, draw, strict=True)]


def require_samples(data: Dataset, purpose: str) -> None:
    """Refuse data that cannot be resampled."""
    if data.raw_samples is None:
        raise InputError(
            f"{purpose} needs samples, and this data set holds only covariances; "
            "the selection methods 'ebic', 'bic', 'aic' and 'edges' work without them"
        )
    if data.n_samples.min() < 3:
        raise InputError(
            f"{purpose} needs at least 3 samples in every condition, and condition "
            f"{data.conditions[data.n_samples.argmin()]!r} has {data.n_samples.min()}"
        )


def folds(n_samples: Ints, n_folds: int, rng: np.random.Generator) -> list[tuple[Draw, Draw]]:
    """The training and the held-out samples of each fold."""
    if n_folds > n_samples.max():
        raise InputError(
            f"n_folds is {n_folds}, and the largest condition has only {n_samples.max()} samples"
        )
    dealt = [rng.permutation(n) % n_folds for n in n_samples]
    return [
        ([np.flatnonzero(d != fold) for d in dealt], [np.flatnonzero(d == fold) for d in dealt])
        for fold in range(n_folds)
    ]


def subsamples(
    n_samples: Ints, sizes: ArrayLike, count: int, rng: np.random.Generator
) -> list[Draw]:
    """Draws without replacement, of about `sizes` (K,): at least 2 samples, and never all."""
    pairs = list(zip(n_samples, np.clip(sizes, 2, n_samples - 1).astype(int), strict=True))
    return [[np.sort(rng.choice(n, m, replace=False)) for n, m in pairs] for _ in range(count)]


def report_constants(constants: Iterable[tuple[Hashable, ...]]) -> tuple[int, str]:
    """How many resamples lost a variable, and a sentence on it (empty if none did)."""
    constants = list(constants)
    count = sum(map(bool, constants))
    if count == 0:
        return 0, ""
    tally = Counter(name for names in constants for name in names).most_common()
    listed = ", ".join(f"{name!r} in {times}" for name, times in tally[:5])
    rest = f", and {len(tally) - 5} more" if len(tally) > 5 else ""
    return count, (
        f"In {count} of {len(constants)} resamples a variable was constant within a condition, "
        f"and was left out of that resample ({listed}{rest})."
    )
