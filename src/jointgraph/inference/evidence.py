"""Each pair's p-value and each condition's estimate, gathered tier by tier."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from jointgraph.core.types import Floats, Ints, Labels
from jointgraph.inference import statistics
from jointgraph.inference.controls import Controls, Tier, choose_controls, own_factors
from jointgraph.inference.estimates import estimate
from jointgraph.inference.groups import Group
from jointgraph.inference.neighbours import select_neighbours
from jointgraph.inference.tails import cautious_inflation


@dataclass(frozen=True)
class Evidence:
    """Of m pairs in K conditions.

    Attributes
    ----------
    correlation, z, weights : ndarray of shape (K, m)
        Given the controls of the condition's own tier. A weight is about 1 / var z.
    p_values : ndarray of shape (m,)
        1 where some condition's correlation is undefined.
    """

    correlation: Floats
    z: Floats
    weights: Floats
    p_values: Floats


def controls_by_tier(
    groups: Sequence[Group],
    pooled: Group,
    tiers: Sequence[Tier],
    pairs: Ints,
    loadings: Floats,
    n_threads: int = 1,
) -> list[Controls | None]:
    """Each tier's controls, from one selection of neighbours. None stands for all variables."""
    budgets = [tier.budget for tier in tiers if tier.budget is not None]
    if not budgets:
        return [None]
    # One of a variable's neighbours may be the pair's other end.
    neighbours = select_neighbours(groups, pooled, max(budgets) + 1, n_threads)
    loadings = np.vstack([loadings, *(own_factors(group, loadings) for group in groups)])
    return [
        None if tier.budget is None else choose_controls(pairs, neighbours, loadings, tier.budget)
        for tier in tiers
    ]


def independent_evidence(
    groups: Sequence[Group],
    tiers: Sequence[Tier],
    controls: Sequence[Controls | None],
    pairs: Ints,
    variables: Labels,
    n_threads: int = 1,
) -> Evidence:
    """Add up the deviance that each tier adds to the larger conditions.

    Those are estimated again with the tier's controls: correlations given different controls
    would differ even in one population.
    """
    own, deviance = np.empty((3, len(groups), len(pairs))), np.zeros(len(pairs))
    compared: list[int] = []
    for tier, given in zip(tiers, controls, strict=True):
        n_larger, compared = len(compared), compared + tier.members
        members = [groups[k] for k in compared]
        found = estimate(members, pairs, given, variables, paired=False, n_threads=n_threads)
        z = statistics.fisher_z(found.correlation, found.freedom)
        weights = statistics.information(found.freedom, cautious_inflation(found))
        deviance += statistics.heterogeneity(z, weights)
        deviance -= statistics.heterogeneity(z[:n_larger], weights[:n_larger])
        own[:, tier.members] = np.array([found.correlation, z, weights])[:, n_larger:]
    p_values = chdtrc(len(groups) - 1, np.maximum(deviance, 0))
    return Evidence(own[0], own[1], own[2], np.nan_to_num(p_values, nan=1))


def paired_evidence(
    groups: Sequence[Group],
    controls: Controls | None,
    pairs: Ints,
    variables: Labels,
    n_threads: int = 1,
) -> Evidence:
    """Compare conditions that share their subjects, all given the same controls."""
    found = estimate(groups, pairs, controls, variables, paired=True, n_threads=n_threads)
    assert found.pairing is not None
    z = statistics.fisher_z(found.correlation, found.freedom)
    weights = statistics.information(found.freedom, cautious_inflation(found))
    p_values = statistics.paired_p_values(z, weights, found.pairing, found.freedom)
    return Evidence(found.correlation, z, weights, np.nan_to_num(p_values, nan=1))
