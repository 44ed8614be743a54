"""Bounds on the eigenvalues of a product of two sparse symmetric matrices."""

import numpy as np
import scipy

from jointgraph.certificate.judgement import ROUNDING
from jointgraph.core.resources import row_tiles
from jointgraph.core.sparse import SparseCoef
from jointgraph.core.types import Floats, Ints

# A hub makes the product dense, so it is formed in tiles of at most so many entries.
_TILE_ENTRIES = 2**22


def spread(
    pattern: SparseCoef, values: Floats, rows: Ints, columns: Ints, change: Floats
) -> tuple[float, float]:
    """Bounds on the Euclidean norm, and on the largest size, of the eigenvalues of ``T D``.

    T is positive definite, with `values` on the `pattern`. D has `change` in its upper triangle.
    The eigenvalues are real, so their squares sum to ``tr(T D T D)``.
    """
    sparse, p = scipy.sparse, pattern.n_variables
    precision = sparse.csr_array((values, (pattern.rows, pattern.columns)), shape=(p, p))
    upper = sparse.csr_array((change, (rows, columns)), shape=(p, p))
    offset = sparse.csr_array(upper + sparse.triu(upper, 1).T)
    squares = sum(
        (precision[tile] @ offset).multiply(offset[tile] @ precision).sum()
        for tile in row_tiles(p, p, _TILE_ENTRIES)
    )
    # No eigenvalue exceeds the largest row sum of |T| |D|, whose entries also bound the rounding.
    sums = abs(precision) @ abs(offset).sum(axis=1)
    length = float(np.sqrt(abs(squares) + ROUNDING * p * (sums @ sums)))
    return length, min(length, float(sums.max()) * (1 + ROUNDING * p))
