"""Many texts in little memory."""

import zlib
from array import array
from bisect import bisect_right

_PAGE = 2**14
# A number takes 8 bytes. Below this many a cell, text and numbers near 5 times the file.
_BYTES_A_CELL = 3


class Packed:
    """Rows of text, in pages. Pages of very short cells are compressed, so read rows in order."""

    def __init__(self) -> None:
        self.ends = array("q", [0])
        # One buffer holds all full pages, since the system gets no small pieces back.
        self._kept = bytearray()
        self._pages: list[tuple[slice, bool]] = []
        self._starts = array("q", [0])
        self._open, self._n_cells = bytearray(), 0
        self._current: tuple[int, bytes | bytearray] = 0, b""

    def append(self, text: str, n_cells: int) -> None:
        """Add a row that is not empty."""
        self._open += text.encode("utf-8", "replace")
        self._n_cells += n_cells
        self.ends.append(self._starts[-1] + len(self._open))
        if len(self._open) >= _PAGE:
            is_dense = len(self._open) < _BYTES_A_CELL * self._n_cells
            before = len(self._kept)
            self._kept += _squeezed(self._open) if is_dense else self._open
            self._pages.append((slice(before, len(self._kept)), is_dense))
            self._starts.append(self.ends[-1])
            self._open, self._n_cells = bytearray(), 0

    def __getitem__(self, i: int) -> str:
        (start, page), first = self._current, self.ends[i]
        if not 0 <= first - start < len(page):
            start, page = self._current = self._page(bisect_right(self._starts, first) - 1)
        return page[first - start : self.ends[i + 1] - start].decode()

    def _page(self, n: int) -> tuple[int, bytes | bytearray]:
        if n == len(self._pages):
            return self._starts[n], self._open
        place, is_dense = self._pages[n]
        page = self._kept[place]
        return self._starts[n], zlib.decompress(page) if is_dense else page


def _squeezed(page: bytearray) -> bytes:
    # Measurements have few characters and no repeats worth a search.
    coder = zlib.compressobj(strategy=zlib.Z_HUFFMAN_ONLY)
    return coder.compress(page) + coder.flush()
