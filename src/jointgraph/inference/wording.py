"""The sentences that say what was tested, and what limits the answer."""

from collections.abc import Hashable, Iterable, Iterator, Sequence

import numpy as np

from jointgraph.core.types import Bools
from jointgraph.inference.controls import Tier
from jointgraph.inference.evidence import Evidence
from jointgraph.inference.groups import Group
from jointgraph.inference.screening import Screen

_WIDE_ERROR = 0.2


def method(groups: Sequence[Group], tiers: Sequence[Tier], screen: Screen, paired: bool) -> str:
    """The hypothesis and the test."""
    given = "all other variables"
    if groups[0].part_scales is not None:
        given = "the log-ratios among all other parts"
    if short := _short_of_samples(groups, tiers):
        selected = "the pair's neighbours and any common factors"
        is_mixed = len(short) < len(groups)
        given = f"{given} or, against {_names(short)}, {selected}" if is_mixed else selected
    test = "Hotelling's test for paired samples" if paired else "a likelihood-ratio test"
    tails = ", allowing for heavy tails by the jackknife" if groups[0].has_samples else ""
    screening = (
        f" Of {screen.n_possible:,} pairs, the {len(screen.pairs):,} most strongly correlated or "
        "most contrasting were tested, allowing for that choice."
    ) * (len(screen.pairs) < screen.n_possible)
    return (
        f"Each pair's unpenalised partial correlation, given {given}, was tested for equality in "
        f"the conditions {_names(groups)} by {test} on Fisher's z (Fisher, 1924){tails}."
        f"{screening} The q-values control the false discovery rate (Benjamini and Hochberg, "
        "1995), and the least of them tests for any difference (Simes, 1986)."
    )


def caveats(
    groups: Sequence[Group], tiers: Sequence[Tier], screen: Screen, evidence: Evidence
) -> Iterator[str]:
    """Each limit that applies to these data."""
    if not groups[0].has_samples:
        yield (
            "Without samples, the tests assume normal data and plain sample covariances. Heavy "
            "tails, skew or polychoric correlations make the p-values too small."
        )
    if groups[0].part_scales is not None:
        yield (
            "The variables sum to zero, so they were tested as centred log-ratios. Unrelated parts "
            f"then have partial correlations of about {1 / (len(groups[0].vectors) - 1):.2g} in "
            "size, not 0. Where counts are low, conditions that differ in depth can seem to differ."
        )
    if short := _short_of_samples(groups, tiers):
        yield (
            f"There are too few samples in {_names(short)} to adjust for all other variables, so "
            f"each pair is adjusted for selected ones (at most {tiers[-1].budget} in the smallest "
            "condition). In a dense network, a change elsewhere can then show in an unchanged "
            "pair, and the intervals hold only for the correlation given those controls."
        )
    yield from _screening(screen)
    if n_undefined := np.isnan(evidence.correlation).any(axis=0).sum():
        yield (
            f"An exact linear dependence within a condition leaves {n_undefined:,} of the pairs "
            "without a partial correlation there, and with a p-value of 1. Look for a total, a "
            "copy, or a variable with very few distinct values."
        )
    errors = np.median(evidence.weights, axis=1) ** -0.5
    if vague := [group for group, error in zip(groups, errors, strict=True) if error > _WIDE_ERROR]:
        yield (
            f"The estimates in {_names(vague)} have standard errors above {_WIDE_ERROR}, so only "
            "very large differences can be detected there."
        )


def with_absences(
    first: str, conditions: Sequence[Hashable], present: Bools, screen: Screen
) -> tuple[str, list[str]]:
    """The method, from that of the `first` set of holders, and the caveats of the whole."""
    found = list(_screening(screen))
    if present.all():
        return " ".join([first, *found]), found
    rule = (
        "Where a condition lacks a variable, each pair is compared among the conditions that hold "
        "both its ends, and adjusted only for variables that all of those hold."
    )
    lacking = ", ".join(
        f"{label} lacks {count:,}"
        for label, count in zip(conditions, (~present).sum(axis=1), strict=True)
        if count
    )
    caveat = (
        f"Of the {present.shape[1]:,} variables, {lacking}. {rule} A pair that fewer than two "
        "conditions hold is not tested. Two neighbours of an absent variable can still differ if "
        "it acts on them where it exists, and was not merely unmeasured elsewhere."
    )
    return " ".join([first, rule, *found]), [caveat, *found]


def one_of_each_kind(sentences: Iterable[str]) -> list[str]:
    """The first of the `caveats` that open alike. Sets of holders mostly share their limits."""
    kinds: dict[tuple[str, ...], str] = {}
    for sentence in sentences:
        kinds.setdefault(tuple(sentence.split()[:2]), sentence)
    return list(kinds.values())


def _screening(screen: Screen) -> Iterator[str]:
    if len(screen.pairs) < screen.n_possible:
        yield (
            f"Only {len(screen.pairs):,} of {screen.n_possible:,} pairs were tested: the most "
            "strongly correlated and the most contrasting. The p-values, q-values and intervals "
            "allow for that choice. A pair that is not listed may still differ."
        )


def _short_of_samples(groups: Sequence[Group], tiers: Sequence[Tier]) -> list[Group]:
    return [groups[k] for tier in tiers if tier.budget is not None for k in tier.members]


def _names(groups: Sequence[Group]) -> str:
    *others, last = (str(group.label) for group in groups)
    return f"{', '.join(others)} and {last}" if others else last
