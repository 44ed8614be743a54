"""Users' couplings, right and wrong, and what their tests share."""

from dataclasses import dataclass
from unittest.mock import Mock

import numpy as np
import pytest

from jointgraph.core.penalties.proximal import shrink_norm, soft_threshold
from jointgraph.penalties import Cooperative, Coupling, Fused, FusedRidge, Group

BUILT_IN = [
    Group(0.1),
    Cooperative(0.1),
    Fused(0.1, "chain"),
    Fused(0.1, "all_pairs"),
    FusedRidge(0.1, "ring"),
    FusedRidge(0.1, "chain"),
]


def name_of(coupling):
    return f"{type(coupling).__name__}-{getattr(coupling, 'fuse', '')}"


def variant(coupling, **members):
    """The same coupling as an instance of a new subclass."""
    kind = type("Mine", (type(coupling),), members)
    return kind(coupling.strength, *([coupling.fuse] if hasattr(coupling, "fuse") else []))


def steered(**draws):
    """A seeded generator, some of whose methods return the given `draws`."""
    results = {f"{method}.return_value": draw for method, draw in draws.items()}
    return Mock(wraps=np.random.default_rng(0), **results)


def statuses(report):
    return {name: check.status for name, check in report.checks.items()}


def failed(report):
    return [name for name, status in statuses(report).items() if status == "failed"]


def ceiling(x, strength):
    """The level above which the entries of each column add up to `strength`."""
    sums = np.sort(x, axis=0)[::-1].cumsum(axis=0)
    return ((sums - strength) / np.arange(1, len(x) + 1)[:, None]).max(axis=0)


class Largest(Coupling):
    def norm(self, x):
        return abs(x).max(axis=0)

    def prox(self, v, lasso, strength):
        x = soft_threshold(v, lasso)
        top = np.maximum(ceiling(abs(x), strength), 0)
        return x.clip(-top, top)


class Spread(Coupling):
    """The lasso may follow this map only if its weights are the same in every condition."""

    def norm(self, x):
        return np.ptp(x, axis=0)

    def prox(self, v, lasso, strength):
        high, low = ceiling(v, strength), -ceiling(-v, strength)
        return soft_threshold(np.where(low < high, v.clip(low, high), v.mean(axis=0)), lasso)


class Upward(Coupling):
    """Not symmetric, and zero on a whole orthant."""

    def norm(self, x):
        return np.linalg.norm(np.maximum(x, 0), axis=0)

    def prox(self, v, lasso, strength):
        x = soft_threshold(v, lasso)
        return shrink_norm(np.maximum(x, 0), strength) + np.minimum(x, 0)


@dataclass(frozen=True, eq=False)
class Scaled(Coupling):
    """A multiple of the group norm, whose map is right if `used` equals `factor`."""

    factor: float = 1.0
    used: float = 1.0

    def norm(self, x):
        return self.factor * np.linalg.norm(x, axis=0)

    def prox(self, v, lasso, strength):
        return shrink_norm(soft_threshold(v, lasso), self.used * strength)


def objective(coupling, example, x):
    penalty = example.lasso @ abs(x) + example.strength * coupling.norm(x[:, None])[0]
    return ((x - example.v) ** 2).sum() / 2 + penalty


@dataclass(frozen=True, eq=False)
class Weighted(Coupling):
    """A lasso with `slopes` by condition, whose map is right if `used` equals them."""

    slopes: tuple
    used: tuple

    def norm(self, x):
        return np.array(self.slopes) @ abs(x)

    def prox(self, v, lasso, strength):
        return soft_threshold(v, lasso + np.array(self.used)[:, None] * strength)


def sizes(*quick):
    """A few numbers of conditions, and many in the long run."""
    many = pytest.param((*range(quick[0], 13), 50), marks=pytest.mark.slow, id="many")
    return pytest.mark.parametrize("counts", [pytest.param(quick, id="few"), many])


group = Group(0.1).prox
