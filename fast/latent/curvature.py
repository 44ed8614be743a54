"""The Hessian of ``-log det T`` on a few edges, at far less than the cost of an inversion."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from jointgraph.core.types import Floats, Ints

# Beyond this share of all entries, dense products are the quicker; or below this many variables.
_DENSE_SHARE, _SMALL = 0.015, 64


class Curvature:
    """``D -> V D V`` on m edges of the upper triangle, where V is the inverse of T.

    It only shapes a step, so it works in single precision, in units that give V a unit diagonal.

    Parameters
    ----------
    inverses : K arrays of shape (p, p)
        V, in the upper triangles.
    rows, columns : ndarray of shape (m,)
    """

    def __init__(self, inverses: Sequence[Floats], rows: Ints, columns: Ints) -> None:
        roots = np.sqrt([inverse.diagonal() for inverse in inverses])
        (K, p), m = roots.shape, len(rows)
        self.units = roots.take(rows, axis=1) * roots.take(columns, axis=1)
        upper = np.empty((K, p, p), np.float32)
        for k, (inverse, root) in enumerate(zip(inverses, roots, strict=True)):
            np.multiply(inverse, np.outer(1 / root, 1 / root), out=upper[k], casting="same_kind")
        # Entries too small to matter would be denormal, and slow every product down.
        upper[np.abs(upper) < 1e-12] = 0
        self.matrices = upper + upper.mT
        self.matrices[:, np.arange(p), np.arange(p)] = 1
        self.rows, self.columns, self.moves = rows, columns, None
        if p > _SMALL and m < _DENSE_SHARE * p * p:
            mirrored = np.flatnonzero(rows != columns)
            first, second = np.r_[rows, columns[mirrored]], np.r_[columns, rows[mirrored]]
            order, shifts = np.argsort(first, kind="stable"), p * np.arange(K)[:, None]
            self.sources = np.r_[np.arange(m), mirrored][order]
            starts = np.r_[0, np.tile(np.bincount(first, minlength=p), K).cumsum()]
            entries = np.zeros(K * len(order), np.float32), (second[order] + shifts).ravel(), starts
            self.moves = sparse.csr_array(entries, shape=(K * p, K * p))
            self.left = self.matrices.take(rows, axis=1)

    def times(self, move: Floats) -> Floats:
        """The change of gradient (K, m) that a `move` (K, m) causes at weight one."""
        (K, p, _), scaled = self.matrices.shape, move * self.units
        size = np.abs(scaled).max(axis=1, keepdims=True) + 1e-300
        scaled = (scaled / size).astype(np.float32)
        if self.moves is None:
            dense = np.zeros(self.matrices.shape, np.float32)
            dense[:, self.rows, self.columns] = dense[:, self.columns, self.rows] = scaled
            product = (self.matrices @ dense @ self.matrices)[:, self.rows, self.columns]
        else:
            self.moves.data[:] = scaled.take(self.sources, axis=1).ravel()
            half = (self.moves @ self.matrices.reshape(K * p, p)).reshape(K, p, p)
            right = half.mT.copy().take(self.columns, axis=1)
            product = np.einsum("kmp,kmp->km", self.left, right)
        return np.asarray(product * (size * self.units))
