"""Partial correlations, and by the jackknife how much more they vary than normal theory says."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jointgraph.core.resources import map_threads
from jointgraph.core.types import Floats, Ints, Labels
from jointgraph.inference.controls import Controls
from jointgraph.inference.groups import NEGLIGIBLE, Group, dependence_error, unit_rows
from jointgraph.inference.neighbours import NOBODY
from jointgraph.inference.residuals import GivenAll, GivenControls, Residuals

_CHUNK_ENTRIES = 2**15
# Bounds the shift by a sample without which the correlation is undefined.
_LARGEST_SHIFT = 0.995


@dataclass(frozen=True)
class Estimates:
    """Of m pairs in K conditions, all given the same controls.

    Attributes
    ----------
    correlation : ndarray of shape (K, m)
        NaN where an exact dependence leaves it undefined.
    freedom : ndarray of shape (K, m)
        The residuals' degrees of freedom.
    inflation : ndarray of shape (K, m)
        The jackknife's variance over that of normal theory. It is 1 without samples.
    pairing : ndarray of shape (m, K, K), or None
        For paired samples, the correlations between the conditions' estimates.
    """

    correlation: Floats
    freedom: Floats
    inflation: Floats
    pairing: Floats | None


def estimate(
    groups: Sequence[Group],
    pairs: Ints,
    controls: Controls | None,
    variables: Labels,
    paired: bool,
    n_threads: int = 1,
) -> Estimates:
    """Estimate every pair given its controls or, if they are None, all other variables."""
    K, m = len(groups), len(pairs)
    regressions = [
        GivenAll(group, pairs, variables)
        if controls is None
        else GivenControls(group, pairs, controls)
        for group in groups
    ]
    correlation, freedom, inflation = np.ones((3, K, m))
    pairing = np.empty((m, K, K)) if paired else None

    def fill(chunk: Ints) -> None:
        shifts = []
        for k, regression in enumerate(regressions):
            residuals = regression(chunk)
            correlation[k, chunk], freedom[k, chunk] = _correlation(residuals), residuals.freedom
            if groups[k].has_samples:
                shifts.append(leave_one_out(residuals, np.nan_to_num(correlation[k, chunk])))
                inflation[k, chunk] = _inflation(shifts[-1], residuals.freedom)
        if pairing is not None:
            directions = np.stack([unit_rows(shift) for shift in shifts], axis=1)
            pairing[chunk] = directions @ directions.mT

    map_threads(fill, _chunks(groups, m, controls), n_threads)
    if K > 1:
        _refuse_copies(groups, pairs[np.isnan(correlation).all(axis=0)], variables)
    return Estimates(correlation, freedom, inflation, pairing)


def leave_one_out(residuals: Residuals, correlation: Floats) -> Floats:
    """tanh of the shift in Fisher's z on refitting without each sample, of shape (m, n).

    Dropping a sample takes e e' / (1 - leverage) from the residuals' sums of products.
    """
    r, n = correlation[:, None], residuals.source.shape[1]
    slack = np.maximum(1 - 1 / n - residuals.leverage, NEGLIGIBLE)
    # Freedom spent before the data came here is charged to all samples alike.
    slack *= (residuals.freedom / slack.sum(axis=1))[:, None]
    squares = (slack - residuals.source**2) * (slack - residuals.target**2)
    without = r * slack - residuals.source * residuals.target
    without /= np.sqrt(np.maximum(squares, NEGLIGIBLE**2))
    np.clip(without, -1, 1, out=without)
    shifts = np.clip((without - r) / (1 - r * without), -_LARGEST_SHIFT, _LARGEST_SHIFT)
    # A sample that the controls fit exactly has no say.
    return np.where(slack > np.sqrt(NEGLIGIBLE), shifts, 0)


def _inflation(shifts: Floats, freedom: Floats) -> Floats:
    """The mean deviance of the shifts, over what normal samples would give."""
    return -np.log(1 - shifts**2).mean(axis=1) * (freedom - 1.5) * (freedom - 2.5)


def _correlation(residuals: Residuals) -> Floats:
    source, target = residuals.source, residuals.target
    r = np.vecdot(source, target)
    return np.where(source.any(axis=1) & target.any(axis=1) & (1 - r**2 > NEGLIGIBLE), r, np.nan)


def _chunks(groups: Sequence[Group], m: int, controls: Controls | None) -> list[Ints]:
    """Batches that stay in the cache, of pairs with about as many controls."""
    order = np.arange(m)
    if controls is not None:
        order = np.argsort((controls.variables != NOBODY).sum(axis=1), kind="stable")
    size = max(1, _CHUNK_ENTRIES // max(group.vectors.shape[1] for group in groups))
    return [order[start : start + size] for start in range(0, m, size)]


def _refuse_copies(groups: Sequence[Group], undefined: Ints, variables: Labels) -> None:
    """A few coarse samples are often dependent by chance, but a copy in every condition is not."""
    for i, j in undefined:
        if all(1 - (group.vectors[i] @ group.vectors[j]) ** 2 <= NEGLIGIBLE for group in groups):
            raise dependence_error((variables[i], variables[j]), "every condition")
