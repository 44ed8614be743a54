"""The loss at a sparse part T, with the best low-rank part for it.

Let (b, f) be the eigenpairs of ``(S - mu I / w) T`` with b > 1, scaled to ``f' T f = 1``. Then

    L = sum (1 - 1 / b) (T f) (T f)',     inverse(T - L) = inverse(T) + sum (b - 1) f f',

and the loss is that of T alone less ``sum(b - 1 - log b)``. This is convex and smooth in T, and
curves no more than ``-log det T``: the large eigenvalues that hidden variables give to S never
limit a step. The rank of L is exact.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from jointgraph.core.types import Floats
from jointgraph.fast.latent.spectrum import Spectrum, direct, follow


class Profile(NamedTuple):
    """One condition's loss at weight one, minimised over L."""

    value: float
    inverse: Floats  # (p, p): of T - L, in the upper triangle
    factors: Floats  # (p, rank): L is their product with their transpose
    sparse_inverse: Floats  # (p, p): of T, in the upper triangle
    spectrum: Spectrum


def profile(
    sparse: Floats,
    samples: Floats,
    price: float,
    near: Spectrum | None = None,
    accuracy: float = 0.0,
    *,
    most: int | None = None,
) -> Profile | None:
    """The profile at T = `sparse`, of shape (p, p); None if that is not positive definite.

    `samples` is S, `price` is mu / w, and `most` limits the rank. Given the spectrum of a `near` T,
    L is the best only to within `accuracy`; all else is exact for that L.
    """
    root, failed = lapack.dpotrf(sparse.T, lower=True)
    if failed or not np.isfinite(root.diagonal()).all():
        return None
    spectrum = near and follow(sparse, samples, price, near, accuracy)
    spectrum = spectrum or direct(root, samples, price, most)
    sizes, vectors = spectrum.sizes, spectrum.basis[:, : len(spectrum.sizes)]
    value = np.vdot(samples, sparse) - 2 * np.log(root.diagonal()).sum()
    inverse = own = lapack.dpotri(root, lower=True, overwrite_c=True)[0]
    if len(sizes):
        loadings = vectors * np.sqrt(sizes - 1)
        inverse = blas.dsyrk(1.0, loadings, 1.0, inverse, lower=True)
        value -= (sizes - 1 - np.log(sizes)).sum()
    factors = sparse @ (vectors * np.sqrt(1 - 1 / sizes))
    return Profile(float(value), inverse.T, factors, own.T, spectrum)
