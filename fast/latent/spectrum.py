"""The eigenvalues b > 1 of ``(S - price I) T``, with eigenvectors f scaled to ``f' T f = 1``.

They are found directly, or followed from those of a nearby T at the cost of a few thin products.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, eigh, lapack

from jointgraph.core.types import Floats

# Up to this many variables, all eigenvectors take no longer than a few.
_SMALL = 48
# The largest share of the variables that a followed basis may span, and its rounds of filtering.
_WIDEST, _ROUNDS = 0.3, 6
# A filter's highest degree, and the most by which it may favour one direction over another.
_DEGREE, _AMPLIFICATION = 10, 1e6


class Spectrum(NamedTuple):
    """Eigenpairs in descending order. The last few are below 1, or guesses, and watch for more."""

    sizes: Floats  # (rank,)
    basis: Floats  # (p, rank or more)
    error: float = 0.0  # about what their inaccuracy does to the standardised gradient


def direct(root: Floats, samples: Floats, price: float, most: int | None = None) -> Spectrum:
    """From the lower Cholesky factor `root` of T. `most` limits the rank."""
    p = len(root)
    if price == np.inf or most == 0:
        return Spectrum(np.zeros(0), np.zeros((p, 0)))
    shifted = samples.copy().T
    np.fill_diagonal(shifted, samples.diagonal() - price)
    whitened = lapack.dsygst(shifted, root, itype=2, lower=True, overwrite_a=True)[0]
    if p <= _SMALL:
        sizes, vectors = np.linalg.eigh(whitened)
    elif most is None:
        sizes, vectors = eigh(whitened, subset_by_value=(1, np.inf), check_finite=False)
    else:
        sizes, vectors = eigh(whitened, subset_by_index=(p - most, p - 1), check_finite=False)
    rank = min(int(np.count_nonzero(sizes > 1)), most or p)
    basis = blas.dtrsm(1.0, root, vectors[:, ::-1][:, :rank], lower=True, trans_a=True)
    return Spectrum(sizes[::-1][:rank], basis)


def follow(
    sparse: Floats, samples: Floats, price: float, near: Spectrum, accuracy: float
) -> Spectrum | None:
    """From a `near` one, by Chebyshev filters and Ritz steps; None where that does not pay."""
    p, rank = len(sparse), len(near.sizes)
    width = rank + 3 + rank // 3
    if p <= _SMALL or width > _WIDEST * p or price == np.inf or accuracy == 0:
        return None
    deviations = np.sqrt(samples.diagonal())[:, None]
    basis = near.basis[:, :width]
    if (missing := width - basis.shape[1]) > 0:
        basis = np.c_[basis, deviations * np.random.default_rng(rank).normal(size=(p, missing))]
    # No eigenvalue lies below this if S is semidefinite; otherwise the rounds run out.
    floor = -price * lapack.dlange("1", sparse.T)
    for done in range(_ROUNDS + 1):
        pushed = sparse @ basis
        image = samples @ pushed - price * pushed
        sizes, mixing, failed = lapack.dsygvd(pushed.T @ image, pushed.T @ basis)
        sizes, mixing = sizes[::-1], mixing[:, ::-1].copy()
        if failed or not floor < sizes[-1] <= sizes[-2] <= 1:
            return None
        basis, image, rank = basis @ mixing, image @ mixing, int(np.count_nonzero(sizes > 1))
        misses = np.abs((image - basis * sizes) / deviations).max(axis=0)
        error = float((misses * np.abs(basis / deviations).max(axis=0))[:rank].sum())
        if done and error <= accuracy:
            return Spectrum(sizes[:rank], basis, error)
        centre, radius = (sizes[-1] + floor) / 2, (sizes[-1] - floor) / 2
        # What one degree gains, as a logarithm, on the first direction and on the last that counts.
        first, last = np.arccosh(np.maximum((sizes[[0, max(rank - 1, 0)]] - centre) / radius, 1.01))
        wanted = np.log(4 * max(error / accuracy, 1)) / last + 1
        before, basis = basis, (image - centre * basis) / radius
        for _ in range(int(min(wanted, _DEGREE, np.log(_AMPLIFICATION) / first)) - 1):
            pushed = sparse @ basis
            image = samples @ pushed - price * pushed
            before, basis = basis, 2 / radius * (image - centre * basis) - before
    return None
