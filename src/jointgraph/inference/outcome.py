"""What a comparison returns, and its table."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jointgraph.core.types import Bools, Labels
from jointgraph.inference.evidence import Evidence
from jointgraph.inference.screening import Screen
from jointgraph.inference.statistics import interval, q_values

FALSE_DISCOVERY_RATE = 0.05
_PER_CONDITION = ("partial_correlation", "lower", "upper")


@dataclass(frozen=True, eq=False, repr=False)
class NetworkComparison:
    """The tests of every pair, and of whether the networks differ at all.

    Attributes
    ----------
    table : DataFrame
        As `differences` returns it.
    p_value : float
        Simes's test that no pair differs. It is the least q-value, so it agrees with the table.
    conditions : tuple
        Those compared, in the order of the table's columns.
    confidence : float
        The level of the intervals.
    n_possible_pairs : int
        p (p - 1) / 2, less the pairs that fewer than two conditions hold. The table is shorter if
        the pairs were screened.
    method : str
        What was tested and how, for a reader.
    caveats : tuple of str
        What limits the answer on these data, in sentences. It may be empty.
    """

    table: pd.DataFrame
    p_value: float
    conditions: Labels
    confidence: float
    n_possible_pairs: int
    method: str
    caveats: tuple[str, ...]

    @property
    def columns(self) -> dict[Hashable, tuple[str, ...]]:
        """By condition, the names of its columns: partial correlation, lower and upper limit."""
        return dict(zip(self.conditions, _column_names(self.conditions), strict=True))

    @property
    def findings(self) -> pd.DataFrame:
        """The rows of `table` with q < 0.05."""
        return self.table[self.table["q_value"] < FALSE_DISCOVERY_RATE]

    @property
    def summary(self) -> str:
        """The finding in one sentence, at a false discovery rate of 5%."""
        n_found, n_tested = len(self.findings), len(self.table)
        verdict = "The networks differ" if n_found else "No difference was detected"
        p_value = f"= {self.p_value:.2g}" if self.p_value else "< 1e-300"
        return (
            f"{verdict} (p {p_value}): q < 0.05 for {n_found:,} of "
            f"{n_tested:,} pair{'s' * (n_tested > 1)} tested."
        )

    def __repr__(self) -> str:
        return f"NetworkComparison({self.summary})"


def ranked_table(
    evidence: Evidence,
    screen: Screen,
    conditions: Labels,
    variables: Labels,
    confidence: float,
    present: Bools,
) -> pd.DataFrame:
    """One row per tested pair, by evidence and then size. `present` has shape (K, p)."""
    names = pd.Index(variables, tupleize_cols=False)
    columns = {"source": names[screen.pairs[:, 0]], "target": names[screen.pairs[:, 1]]}
    # Screened pairs look stronger than they are; Benjamini and Yekutieli's level pays for that.
    miss_rate = (1 - confidence) * len(screen.pairs) / screen.n_possible
    held = present[:, screen.pairs].all(axis=2)
    limits = np.where(held, interval(evidence.z, evidence.weights, miss_rate), np.nan)
    for labels, *values in zip(
        _column_names(conditions), evidence.correlation, *limits, strict=True
    ):
        columns.update(zip(labels, values, strict=True))
    size = np.fmax.reduce(evidence.correlation) - np.fmin.reduce(evidence.correlation)
    p_values = np.minimum(evidence.p_values * screen.prices, 1)
    columns.update(difference=size, p_value=p_values, q_value=q_values(p_values))
    return pd.DataFrame(columns).iloc[np.lexsort((-size, p_values))].reset_index(drop=True)


def _column_names(conditions: Labels) -> list[tuple[str, ...]]:
    labels = list(map(str, conditions))
    if len(set(labels)) < len(labels):  # as with 1 and "1"
        labels = [f"{position}:{label}" for position, label in enumerate(labels)]
    return [tuple(f"{quantity}[{label}]" for quantity in _PER_CONDITION) for label in labels]
