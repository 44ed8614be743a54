"""Samples with hidden variables, for the tests of latent problems."""

import numpy as np

import jointgraph as jg


def confounded(p=8, n=60, K=2, rank=1, seed=0, loading=0.6):
    """K tables: a chain of p variables, plus `rank` factors that reach all of them."""
    rng = np.random.default_rng(seed)
    chain = np.eye(p) - 0.3 * (np.eye(p, k=1) + np.eye(p, k=-1))
    root = np.linalg.cholesky(np.linalg.inv(chain))
    return [
        rng.normal(size=(n, p)) @ root.T
        + rng.normal(size=(n, rank)) @ rng.normal(0, loading, (rank, p))
        for _ in range(K)
    ]


def latent(tables=None, lambda1=0.08, lambda2=0.04, mu=0.25, standardize=True, **options):
    """A problem whose answer has both edges and a low-rank part."""
    data = jg.Dataset(confounded() if tables is None else tables, standardize)
    return jg.problems.latent(data, lambda1, lambda2, mu, **options)
