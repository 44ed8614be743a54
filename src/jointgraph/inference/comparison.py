"""The public tests of differences between networks."""

import pandas as pd

from jointgraph.core.arguments import as_count, as_flag, as_number
from jointgraph.core.data import Dataset
from jointgraph.core.errors import InputError
from jointgraph.core.resources import serial_blas, thread_count
from jointgraph.core.types import LabelsLike
from jointgraph.inference import wording
from jointgraph.inference.controls import common_factors, tiers
from jointgraph.inference.evidence import controls_by_tier, independent_evidence, paired_evidence
from jointgraph.inference.groups import as_groups, pool
from jointgraph.inference.outcome import NetworkComparison, ranked_table
from jointgraph.inference.screening import affordable_pairs, screen


def differences(
    data: Dataset,
    conditions: LabelsLike | None = None,
    *,
    paired: bool = False,
    confidence: float = 0.95,
    max_pairs: int | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Test, for each pair of variables, whether its partial correlation differs by condition.

    Nothing is random, so the same data give the same table. `compare_networks` returns it together
    with the test of any difference and the caveats that apply.

    Parameters
    ----------
    data : Dataset
        Of the Gaussian family, though the values may be heavy-tailed, skewed or ordinal. With
        covariances alone, the tests must assume normal data. Rows that sum to zero are taken for
        centred log-ratios.
    conditions : list, optional
        The labels of two or more conditions to compare. The default is all.
    paired : bool
        Row i of every condition is the same subject.
    confidence : float
        The level of the intervals.
    max_pairs : int, optional
        If there are more pairs than this, at most so many are chosen and tested, and the p-values
        and intervals allow for the choice. By default every pair of up to 316 variables is tested;
        beyond, the limit is 50,000, and past 600 samples it falls towards 6 for each variable.
    n_jobs : int, optional
        Threads; every core by default. The table does not depend on it.

    Returns
    -------
    DataFrame of shape (pairs, 5 + 3 K)
        Ranked by evidence and then size. The columns are ``source`` and ``target``; for each
        condition ``partial_correlation[label]``, ``lower[label]`` and ``upper[label]``;
        ``difference``, the largest partial correlation less the smallest; ``p_value``; and
        ``q_value``, the least false discovery rate at which the pair is a finding.

    Raises
    ------
    InputError
        For one condition, another family, a condition of fewer than 8 samples, any other exact
        linear dependence among the variables, or an indefinite covariance matrix.
    """
    return compare_networks(
        data, conditions, paired=paired, confidence=confidence, max_pairs=max_pairs, n_jobs=n_jobs
    ).table


def compare_networks(
    data: Dataset,
    conditions: LabelsLike | None = None,
    *,
    paired: bool = False,
    confidence: float = 0.95,
    max_pairs: int | None = None,
    n_jobs: int | None = None,
) -> NetworkComparison:
    """Test whether the networks differ at all, and in which pairs.

    Parameters
    ----------
    data, conditions, paired, confidence, max_pairs, n_jobs
        As in `differences`, which also lists the data that are refused.

    Returns
    -------
    NetworkComparison
    """
    paired, confidence = as_flag(paired, "paired"), _as_confidence(confidence)
    limit = None if max_pairs is None else as_count(max_pairs, "max_pairs", low=3)
    n_threads = thread_count(n_jobs)
    with serial_blas():
        groups = as_groups(data, conditions, paired)
        pooled, by_size = pool(groups, paired), tiers(groups)
        loadings = common_factors(pooled)
        chosen = screen(groups, pooled, loadings, limit or affordable_pairs(groups))
        controls = controls_by_tier(groups, pooled, by_size, chosen.pairs, loadings, n_threads)
        if paired:
            evidence = paired_evidence(
                groups, controls[-1], chosen.pairs, data.variables, n_threads
            )
        else:
            evidence = independent_evidence(
                groups, by_size, controls, chosen.pairs, data.variables, n_threads
            )
    labels = tuple(group.label for group in groups)
    table = ranked_table(evidence, chosen, labels, data.variables, confidence)
    return NetworkComparison(
        table=table,
        p_value=float(table["q_value"].min()),
        conditions=labels,
        confidence=confidence,
        n_possible_pairs=chosen.n_possible,
        method=wording.method(groups, by_size, chosen, paired),
        caveats=tuple(wording.caveats(groups, by_size, chosen, evidence)),
    )


def _as_confidence(value: object) -> float:
    confidence = as_number(value, "confidence", 0, 1)
    if not 0.5 <= confidence < 1:
        raise InputError(f"confidence must be at least 0.5 and below 1, such as 0.95, not {value}")
    return confidence
