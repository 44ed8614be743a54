"""Random problems, in the main forms of the objective."""

from collections.abc import Callable
from functools import partial

from jointgraph.verify.battery.cases.case import Case
from jointgraph.verify.battery.cases.maker import Maker

# Cycled rather than drawn, so that every seed covers them all.
_CONDITIONS = (3, 2, 4, 3, 5, 2, 6)
_SHARES = (0.25, 0.1, 0.4, 0.03, 0.7)


def builders(maker: Maker, n_random: int) -> dict[str, Callable[[], Case]]:
    """The group's cases, by label."""
    return {f"random-{n + 1:02d}": partial(_random, maker, n) for n in range(n_random)}


def _random(maker: Maker, number: int) -> Case:
    K, share = _CONDITIONS[number % len(_CONDITIONS)], _SHARES[number % len(_SHARES)]
    variant = maker.variants[number % len(maker.variants)]
    return Case(maker.ordinary(K, int(maker.rng.integers(5, 10)), share, **variant))
