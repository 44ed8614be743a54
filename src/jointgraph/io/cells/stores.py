"""The cells of one file or sheet: packed text, or the arrays of a format that has types."""

from array import array
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from jointgraph.core.types import Ints
from jointgraph.io.cells.marks import Cells, as_cell, marked, plain, tiles
from jointgraph.io.cells.packed import Packed

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_END = "\0"
_as_cells = np.frompyfunc(as_cell, 1, 1)


class Grid:
    """The rows of a text file or a sheet that are not blank, in at most the memory of their text.

    Attributes
    ----------
    delimiter : str, or None for a sheet
    lines, widths, reaches : array of int
        Each row's line number, its number of cells, and that number up to its last filled cell.
    sheet_columns : list of int
        A sheet keeps only the columns in use; these are their positions.
    """

    def __init__(self, source: str, name: str, delimiter: str | None = None) -> None:
        self.source, self.name, self.delimiter = source, name, delimiter
        self.line_word = "line" if delimiter else "row"
        self.lines, self.widths, self.reaches = array("i"), array("i"), array("i")
        self.sheet_columns: list[int] = []
        self._texts, self._has_comma = Packed(), False

    def __len__(self) -> int:
        return len(self.lines)

    def append(self, line: int, cells: list[str]) -> None:
        """Add a row of trimmed cells, unless it is blank."""
        joined = _END.join(cells)
        if text := joined.rstrip(_END):
            self.lines.append(line)
            self.widths.append(len(cells))
            self.reaches.append(len(cells) - len(joined) + len(text))
            self._texts.append(text, self.reaches[-1])
            self._has_comma |= "," in text

    def row(self, i: int, limit: int | None = None) -> list[str]:
        """The plain cells of a row, or the first `limit` of them."""
        width = min(self.widths[i], limit or self.widths[i])
        cells = self._texts[i].split(_END, width)[:width]
        cells += [""] * (width - len(cells))
        return cells if self.delimiter else list(map(plain, cells))

    def filled(self, i: int) -> int:
        """How many cells of a row are not blank."""
        if self.delimiter and _END * 2 not in _END + self._texts[i]:
            return self.reaches[i]
        return self.widths[i] - self.row(i).count("")

    def mentions(self, i: int, text: str) -> bool:
        """Whether a row holds `text`, in any case; a quick test before its cells are looked at."""
        return text.casefold() in self._texts[i].casefold()

    def holds_commas(self) -> bool:
        """Whether any cell has a comma."""
        return self._has_comma

    def copies(self, i: int) -> list[int]:
        """The rows that equal row `i`, itself included."""
        sizes, text = np.diff(self._texts.ends), self._texts[i]
        return [n for n in np.flatnonzero(sizes == sizes[i]).tolist() if self._texts[n] == text]

    def column_numbers(self, columns: Ints) -> Ints:
        """The numbers, from 1, by which the user's program knows `columns`."""
        return 1 + (np.array(self.sheet_columns)[columns] if self.sheet_columns else columns)

    def texts(self, rows: Ints, column: int) -> list[str]:
        """The plain cells of one column."""
        # Equal cells share one string, so that labels cost a pointer each.
        seen: dict[str, str] = {}
        cells = (
            plain(self._texts[i].split(_END, column + 1)[column])
            if self.reaches[i] > column
            else ""
            for i in map(int, rows)
        )
        return [seen.setdefault(cell, cell) for cell in cells]

    def block(self, rows: Ints, columns: Ints) -> Cells:
        """The marked cells, of shape (len(rows), len(columns))."""
        positions = rows.tolist()
        width = max(int(columns.max(initial=0)) + 1, *(self.reaches[i] for i in positions))
        padded = (self._texts[i] + _END * (width - self.reaches[i]) for i in positions)
        cells = np.array(_END.join(padded).split(_END), dtype=object)
        return cells.reshape(len(rows), width)[:, columns]


class Matrix:
    """Stored numbers, dense or sparse. `lines` number its rows as the user's program does."""

    delimiter = None

    def __init__(self, numbers: "np.ndarray | csr_array") -> None:
        self.numbers, self.line_word = numbers, "row"
        self.lines = np.arange(1, numbers.shape[0] + 1)

    def holds_commas(self) -> bool:
        """Whether any cell has a comma."""
        return False

    def column_numbers(self, columns: Ints) -> Ints:
        """The numbers, from 1, by which the user's program knows `columns`."""
        return columns + 1

    def texts(self, rows: Ints, column: int) -> list[str]:
        """The plain cells of one column."""
        return [plain(cell) for cell in marked(self.block(rows, np.array([column]))[:, 0])]

    def block(self, rows: Ints, columns: Ints) -> Cells:
        """The numbers, of shape (len(rows), len(columns))."""
        part = self.numbers[rows][:, columns]
        return np.asarray(part if isinstance(part, np.ndarray) else part.toarray(), np.float64)


class Frame(Matrix):
    """Typed columns. `labels` name the codes of some, by position, as in SPSS and Stata."""

    def __init__(
        self, frame: pd.DataFrame, labels: Mapping[int, Mapping[Hashable, str]] | None = None
    ) -> None:
        self.frame, self.labels = frame, labels or {}
        self.is_numeric = np.array([dtype.kind in "iuf" for dtype in frame.dtypes], dtype=bool)
        numbers = np.full(frame.shape, np.nan)
        numeric = np.flatnonzero(self.is_numeric)
        for part in tiles(len(numeric), len(frame), 2**18):
            own = frame.iloc[:, numeric[part]]
            numbers[:, numeric[part]] = own.to_numpy(np.float64, na_value=np.nan)
        super().__init__(numbers)

    def holds_commas(self) -> bool:
        """Whether any cell may have a comma."""
        return not self.is_numeric.all()

    def is_category(self, column: int) -> bool:
        """Whether the format says that a column's values are labels."""
        return column in self.labels or self.frame.dtypes.iloc[column] == "category"

    def texts(self, rows: Ints, column: int) -> list[str]:
        """The plain cells of one column, with labels in place of their codes."""
        cells = self.frame.iloc[rows, column]
        try:
            codes, values = pd.factorize(cells)
        except TypeError:
            # A cell of Parquet may hold a list.
            codes, values = pd.factorize(cells.map(str))
        names = self.labels.get(column, {})
        # NumPy's scalars print a float32 as it was typed, but are no bool.
        values = values.to_numpy() if self.is_numeric[column] else values.tolist()
        texts = [plain(as_cell(names.get(value, value))) for value in values] + [""]
        return [texts[code] for code in codes.tolist()]

    def block(self, rows: Ints, columns: Ints) -> Cells:
        """Numbers if every one of `columns` holds them, and otherwise marked cells."""
        cells = super().block(rows, columns)
        if not self.is_numeric[columns].all():
            cells = np.where(np.isnan(cells), "", _as_cells(cells))
            for j in np.flatnonzero(~self.is_numeric[columns]):
                cells[:, j] = self.texts(rows, columns[j])
        return cells


Store: TypeAlias = Grid | Matrix
