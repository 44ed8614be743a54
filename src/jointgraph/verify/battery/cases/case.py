"""One test of the battery: a problem, and what is known about its answer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jointgraph.core.types import Floats
from jointgraph.verify.battery.features import features_of
from jointgraph.verify.battery.recipes import PRECISION_OBJECTIVES, Recipe


@dataclass(frozen=True)
class Twin:
    """How a case derives from the case `original`.

    Its conditions and variables are reordered, and variable j is then multiplied by `factors[j]`.
    The factors differ in sign only.
    """

    original: str
    conditions: Sequence[int]
    variables: Sequence[int]
    factors: Sequence[float]

    def recipe(self, original: Recipe) -> Recipe:
        """The derived problem, from one on standardised samples."""
        moved = original.take(self.conditions, self.variables)
        square = self.factors[0] ** 2
        if square != 1:
            lambdas = {"lambda1", "lambda2"} & set(moved.arguments)
            moved = moved.having(**{name: square * moved.arguments[name] for name in lambdas})
            moved = replace(moved, tables=moved.build().data.samples or (), standardize=False)
        return replace(moved, tables=[table * self.factors for table in moved.tables])

    def answer(self, objective: str, coef: Floats) -> Floats:
        """The derived problem's answer, from the original's, of shape (K, p, p)."""
        factors = np.asarray(self.factors, dtype=np.float64)
        by_row = 1 / factors if objective in (*PRECISION_OBJECTIVES, "latent") else factors
        moved = coef[np.ix_(self.conditions, self.variables, self.variables)]
        return moved * np.outer(by_row, 1 / factors)


@dataclass(frozen=True, eq=False)
class Case:
    """A problem, with its exact answer, its twin, or the fact that it is unbounded."""

    recipe: Recipe
    name: str = ""
    group: str = ""
    exact: Floats | None = None
    twin: Twin | None = None
    unbounded: bool = False

    @cached_property
    def features(self) -> frozenset[str]:
        return features_of(self.recipe) | ({"unbounded"} if self.unbounded else set())
