"""What the report opens with: the pairs that differ, or the nearest misses."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from jointgraph.plot.reporting.subject import Subject, Tests
from jointgraph.plot.reporting.tables import most_rows

_NEAREST_MISSES = 8


@dataclass(frozen=True)
class TestedPair:
    """`estimates` holds each condition's partial correlation, lower limit and upper limit."""

    ends: list[int]
    estimates: list[list[float]]
    difference: float
    q_value: float


@dataclass(frozen=True)
class Finding:
    """The top of the ranking.

    Attributes
    ----------
    conditions : list of str
    pairs : list of TestedPair
        The first findings or, if there are none, the pairs that came closest.
    lowest, highest : int
        The conditions in which the first pair's estimate is so.
    margins : list of float
        The typical half-width of an interval, in the most and in the least precise condition.
    """

    conditions: list[str]
    pairs: list[TestedPair]
    lowest: int
    highest: int
    margins: list[float]

    @classmethod
    def of(cls, subject: Subject, tests: Tests) -> Self:
        """As many pairs as a table has room for."""
        count = min(tests.n_found, most_rows(subject)) or min(_NEAREST_MISSES, len(tests.pairs))
        columns = tests.pairs, tests.estimates, tests.differences, tests.q_values
        rows = zip(*(column[:count].tolist() for column in columns), strict=True)
        # A condition that lacks one of a pair's variables has NaN.
        widths = (tests.estimates[..., 2] - tests.estimates[..., 1]).T
        margins = np.array([np.nanmedian(own) / 2 for own in widths if not np.isnan(own).all()])
        first = tests.estimates[0, :, 0]
        return cls(
            [subject.conditions[k] for k in tests.conditions],
            [TestedPair(*row) for row in rows],
            int(np.nan_to_num(first, nan=np.inf).argmin()),
            int(np.nan_to_num(first, nan=-np.inf).argmax()),
            [margins.min(), margins.max()],
        )
