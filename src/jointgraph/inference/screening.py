"""Which pairs to test when there are too many, and the price of that choice."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from jointgraph.core.resources import row_tiles
from jointgraph.core.types import Floats, Ints
from jointgraph.inference.groups import Group, unit_rows
from jointgraph.inference.holders import Holders

_MAX_PAIRS = 50_000
# Past this many samples a chosen list shortens, down to so many pairs for each variable.
_AMPLE_SAMPLES, _LEAST_PER_VARIABLE = 600, 6
_TILE_ENTRIES = 2**16
# Keeps Fisher's z finite.
_ALMOST_ONE = 1 - 1e-9


@dataclass(frozen=True)
class Screen:
    """The m pairs to test.

    Attributes
    ----------
    pairs : ndarray of shape (m, 2)
    prices : ndarray of shape (m,)
        The factor on each p-value that pays for how its pair was chosen.
    n_possible : int
    """

    pairs: Ints
    prices: Floats
    n_possible: int


def affordable_pairs(groups: Sequence[Group]) -> int:
    """The default `max_pairs`. Where pairs must be chosen anyhow, many samples shorten the list."""
    p, n = len(groups[0].vectors), sum(group.freedom for group in groups)
    return affordable(p * (p - 1) // 2, p, n)


def affordable(n_possible: int, p: int, n: int) -> int:
    """The same from the numbers of pairs, of variables and of degrees of freedom."""
    if n_possible <= _MAX_PAIRS:
        return _MAX_PAIRS
    # A pair's cost grows faster than the samples, which also find it more controls.
    in_the_same_time = int(_MAX_PAIRS * (_AMPLE_SAMPLES / n) ** 1.5)
    return min(_MAX_PAIRS, max(in_the_same_time, _LEAST_PER_VARIABLE * p))


def screen(
    groups: Sequence[Group],
    pooled: Group,
    loadings: Floats,
    max_pairs: int,
    holders: Holders | None = None,
) -> Screen:
    """Take every pair or, beyond `max_pairs`, the strongly linked and the strongly contrasting.

    Pooled correlations say nothing about a difference where there is none, so choosing by them is
    free. They miss edges that change sign. Those are chosen by the difference itself, and pay as
    if every pair had been tested. With `holders`, only their own pairs are candidates.
    """
    p = len(pooled.vectors)
    n_possible = p * (p - 1) // 2 if holders is None else holders.n_pairs
    if n_possible <= max_pairs and holders is not None:
        found = (
            np.argwhere(holders.owns(t)) + np.r_[t.start, 0] for t in row_tiles(p, p, _TILE_ENTRIES)
        )
        pairs = np.vstack([part[part[:, 0] < part[:, 1]] for part in found])
        return Screen(pairs, np.ones(n_possible), n_possible)
    if n_possible <= max_pairs:
        return Screen(np.column_stack(np.triu_indices(p, 1)), np.ones(n_possible), n_possible)
    beyond_factors = unit_rows(pooled.vectors - loadings.T @ (loadings @ pooled.vectors))
    each = max_pairs // 3
    linked = np.union1d(
        _best_pairs(partial(_strength, pooled.vectors), p, each, holders),
        _best_pairs(partial(_strength, beyond_factors), p, each, holders),
    )
    contrasting = _best_pairs(partial(_contrast, groups), p, each, holders)
    codes = np.union1d(linked, contrasting)
    prices = np.where(np.isin(codes, linked), 1.0, n_possible / len(contrasting))
    return Screen(np.column_stack(np.divmod(codes, p)), prices, n_possible)


def _strength(vectors: Floats, rows: slice) -> Floats:
    return np.abs(vectors[rows] @ vectors.T)


def _contrast(groups: Sequence[Group], rows: slice) -> Floats:
    """The weighted variance over the conditions of the plain correlations' Fisher z."""
    weights = np.array([group.freedom for group in groups]) / sum(g.freedom for g in groups)
    z = np.arctanh([_ALMOST_ONE * group.vectors[rows] @ group.vectors.T for group in groups])
    return np.tensordot(weights, z**2, 1) - np.tensordot(weights, z, 1) ** 2


def _best_pairs(
    score: Callable[[slice], Floats], p: int, most: int, holders: Holders | None
) -> Ints:
    """At most `most` pairs i < j, coded as i p + j: each variable with its best partners.

    An even share for each variable keeps one tight module from taking the whole list.
    """
    n_partners, codes, scores = max(1, most // p), [], []
    for tile in row_tiles(p, p, _TILE_ENTRIES):
        rows, block = np.arange(p)[tile, None], score(tile)
        if holders is not None:
            block[~holders.owns(tile)] = -np.inf
        np.put_along_axis(block, rows, -np.inf, axis=1)
        partners = np.argpartition(block, -n_partners, axis=1)[:, -n_partners:]
        codes.append(np.minimum(rows, partners) * p + np.maximum(rows, partners))
        scores.append(np.take_along_axis(block, partners, axis=1))
    best_first = np.argsort(-np.vstack(scores), axis=None, kind="stable")
    best_first = best_first[np.vstack(scores).ravel()[best_first] != -np.inf]
    return np.unique(np.vstack(codes).ravel()[best_first[:most]])
