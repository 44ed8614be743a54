"""Every sample's values in one array, which is rearranged in place to spare a copy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from jointgraph.core.types import Bools, Floats, Ints
from jointgraph.io.cells.marks import tiles
from jointgraph.io.cells.table import Table
from jointgraph.io.options import quoted


@dataclass(frozen=True)
class Covariate:
    """`values` (n,) are numbers or the codes of categories, and NaN where one is missing."""

    name: str
    values: Floats
    is_categorical: bool


@dataclass(frozen=True)
class Places:
    """Where the samples are in the user's files. `numbers` (n, 2) holds a source and a line."""

    sources: list[str]
    numbers: np.ndarray
    kind: str

    @classmethod
    def of(cls, tables: list[Table]) -> Self:
        """The places of the tables' samples, one table after the other."""
        numbers = np.empty((sum(map(len, tables)), 2), dtype=np.int32)
        numbers[:, 0] = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
        numbers[:, 1] = np.concatenate([table.places() for table in tables])
        sources = [f"{table.source}, {table.place_word}" for table in tables]
        return cls(sources, numbers, tables[0].kind)

    def __getitem__(self, row: int) -> str:
        source, number = self.numbers[row]
        return f"{self.sources[source]} {number}"


@dataclass(frozen=True)
class Samples:
    """`values` (n, p), and each sample's position in `order`, in `conditions` (n,)."""

    names: list[str]
    values: Floats
    order: list[str]
    conditions: Ints
    covariates: list[Covariate]
    places: Places
    depths: Floats | None = None
    # Set once some condition is known to lack a variable, whose values are then NaN.
    held: Bools | None = None

    @property
    def present(self) -> Bools:
        """The variables that each condition holds, of shape (K, p)."""
        shape = len(self.order), len(self.names)
        return np.ones(shape, dtype=bool) if self.held is None else self.held

    def take_rows(self, rows: Ints) -> Self:
        """The samples at `rows`. It spends this object, whose values it overwrites."""
        if not np.array_equal(rows, np.arange(len(rows))):
            for part in tiles(len(self.names), len(rows), 2**17):
                self.values[: len(rows), part] = self.values[rows, part]
        return replace(
            self,
            values=self.values[: len(rows)],
            conditions=self.conditions[rows],
            covariates=[replace(one, values=one.values[rows]) for one in self.covariates],
            places=replace(self.places, numbers=self.places.numbers[rows]),
            depths=None if self.depths is None else self.depths[rows],
        )

    def runs(self) -> list[slice]:
        """The rows of each condition, once the samples are sorted by it."""
        ends = np.searchsorted(self.conditions, np.arange(len(self.order) + 1))
        return [slice(*pair) for pair in pairwise(ends.tolist())]

    def where(self, row: int, j: int) -> str:
        """Name a cell as its user would find it."""
        return f"{self.places[row]}, {self.places.kind} {quoted(self.names[j])}"

    def first(self, marks: Callable[[Floats], Bools]) -> tuple[str, float] | None:
        """Where the first cell is that `marks` finds in a block of rows, and its value."""
        for part in tiles(*self.values.shape):
            if (marked := marks(self.values[part])).any():
                row, j = np.argwhere(marked)[0]
                return self.where(part.start + row, j), self.values[part.start + row, j]
        return None


def take_columns(values: Floats, columns: Sequence[int] | Ints) -> Floats:
    """``values[:, columns]``, contiguous, in the memory of `values`, which it overwrites."""
    (n, p), width = values.shape, len(columns)
    if np.array_equal(columns, np.arange(p)):
        return values
    flat = values.reshape(-1)
    for part in tiles(n, p):
        flat[part.start * width : part.stop * width] = values[part][:, columns].ravel()
    return flat[: n * width].reshape(n, width)
