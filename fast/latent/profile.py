"""The loss at a sparse part T, with the best low-rank part for it.

Write ``T = R R'``, and let (b, q) be the eigenpairs of ``R' (S - mu I / w) R`` with b > 1. Then

    L = sum (1 - 1 / b) (R q) (R q)',     inverse(T - L) = inverse(T) + sum (b - 1) f f',

where ``f = inverse(R') q``, and the loss is that of T alone less ``sum(b - 1 - log b)``. This is
convex and smooth in T, and curves no more than ``-log det T``: the large eigenvalues that hidden
variables give to S never limit a step. The rank of L is exact.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, eigh, lapack

from jointgraph.core.types import Floats

# Up to this many variables, all eigenvectors take no longer than a few.
_SMALL = 24


class Profile(NamedTuple):
    """One condition's loss at weight one, minimised over L."""

    value: float
    inverse: Floats  # (p, p): of T - L, in the lower triangle
    factors: Floats  # (p, rank): L is their product with their transpose
    variances: Floats  # (p,): the diagonal of the inverse of T


def profile(
    sparse: Floats, samples: Floats, price: float, most: int | None = None
) -> Profile | None:
    """The profile at T = `sparse`, of shape (p, p); None if that is not positive definite.

    `samples` is S, `price` is mu / w, and `most` limits the rank.
    """
    root, failed = lapack.dpotrf(sparse.T, lower=True)
    if failed or not np.isfinite(root.diagonal()).all():
        return None
    sizes, vectors = _excess(root, samples, price, most)
    value = np.vdot(samples, sparse) - 2 * np.log(root.diagonal()).sum()
    inverse = lapack.dpotri(root, lower=True)[0]
    variances = inverse.diagonal().copy()
    if len(sizes):
        loadings = blas.dtrsm(1.0, root, vectors * np.sqrt(sizes - 1), lower=True, trans_a=True)
        inverse = blas.dsyrk(1.0, loadings, 1.0, inverse, lower=True, overwrite_c=True)
        value -= (sizes - 1 - np.log(sizes)).sum()
    return Profile(float(value), inverse, root @ (vectors * np.sqrt(1 - 1 / sizes)), variances)


def _excess(root: Floats, samples: Floats, price: float, most: int | None) -> tuple[Floats, Floats]:
    """The eigenvalues b > 1, ascending, and their vectors as columns."""
    p = len(root)
    if price == np.inf or most == 0:
        return np.zeros(0), np.zeros((p, 0))
    shifted = samples.copy().T
    np.fill_diagonal(shifted, samples.diagonal() - price)
    whitened = lapack.dsygst(shifted, root, itype=2, lower=True, overwrite_a=True)[0]
    if p <= _SMALL:
        sizes, vectors = np.linalg.eigh(whitened)
    elif most is None:
        sizes, vectors = eigh(whitened, subset_by_value=(1, np.inf), check_finite=False)
    else:
        sizes, vectors = eigh(whitened, subset_by_index=(p - most, p - 1), check_finite=False)
    first = len(sizes) - min(np.count_nonzero(sizes > 1), most or p)
    return sizes[first:], vectors[:, first:]
