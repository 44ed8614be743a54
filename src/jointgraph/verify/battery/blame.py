"""Find the features that set a solver's bad cases apart from its good ones."""

from collections.abc import Sequence
from math import comb

from jointgraph.verify.battery.features import FEATURES

Cases = Sequence[frozenset[str]]

# A feature that chance would make look as guilty less often than this is blamed.
_CHANCE = 0.05
# The blame must leave at most this share of the other cases, and of the bad ones, unexplained.
_UNEXPLAINED_CASES, _UNEXPLAINED_FAILURES = 0.1, 0.25


def blamed(bad: Cases, good: Cases) -> list[str]:
    """A few features without which the bad cases would be all but gone; none if there are none.

    A solver that is wrong throughout fails on every rare feature too, and gets an empty list.
    """
    chosen: list[str] = []
    while name := _likeliest(_without(bad, chosen), _without(good, chosen)):
        chosen.append(name)
    # A later choice may cover all that an earlier one did.
    for name in list(chosen):
        others = [other for other in chosen if other != name]
        if len(_without(bad, others)) == len(_without(bad, chosen)):
            chosen = others
    left, kept = len(_without(bad, chosen)), len(_without(good, chosen))
    allowed = min(_UNEXPLAINED_CASES * (left + kept), _UNEXPLAINED_FAILURES * len(bad))
    return chosen if kept and left <= allowed else []


def _without(cases: Cases, names: list[str]) -> Cases:
    return [features for features in cases if features.isdisjoint(names)]


def _likeliest(bad: Cases, good: Cases) -> str:
    """The feature that is most clearly tied to the bad cases, or an empty string."""
    suspects = []
    for place, name in enumerate(FEATURES):
        hit, lost = (sum(name in features for features in cases) for cases in (bad, good))
        if hit and lost < len(good):
            chance = _chance(hit, hit + lost, len(bad), len(bad) + len(good))
            # A few bad cases prove little, but a feature that all share may be cheap to leave out.
            is_cheap = hit == len(bad) and 4 * lost <= len(good)
            if chance < _CHANCE or lost == 0 or is_cheap:
                suspects.append((chance, place, name))
    return min(suspects)[2] if suspects else ""


def _chance(hit: int, having: int, n_bad: int, n_cases: int) -> float:
    """Fisher's exact test: that at least `hit` of `having` cases, drawn at random, are bad."""
    ways = (comb(n_bad, k) * comb(n_cases - n_bad, having - k) for k in range(hit, having + 1))
    return sum(ways) / comb(n_cases, having)
