"""A problem as plain values, from which it can be rebuilt, printed as code or written to files."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pprint import pformat
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from jointgraph import problems
from jointgraph.core.data import Dataset
from jointgraph.core.errors import InputError
from jointgraph.core.families import FAMILIES
from jointgraph.core.problem import Problem
from jointgraph.core.types import Floats

_Item = TypeVar("_Item")

# The latent objective has a battery too, derived from two of these. Its answer has two parts.
OBJECTIVES = tuple(name for name in problems.__all__ if name != "latent")
PRECISION_OBJECTIVES = ("fmgl", "group_glasso")
# Those whose lambda1 scales a coupling, and those that take variables of any family.
COUPLING_OBJECTIVES = ("group", "cooperative")
ANY_FAMILY_OBJECTIVES = (*COUPLING_OBJECTIVES, "independent", "panda")


def parameters(objective: str) -> dict[str, Any]:
    """The arguments of a named problem after `data`, with their defaults (None if required)."""
    _, *rest = inspect.signature(getattr(problems, objective)).parameters.values()
    return {item.name: None if item.default is item.empty else item.default for item in rest}


@dataclass(frozen=True, eq=False)
class Recipe:
    """``problems.<objective>(data, **arguments)``.

    `tables` holds one covariance matrix per condition if `n_samples` is given, else the samples.
    An absent variable is NaN.
    """

    objective: str
    tables: Sequence[Floats]
    arguments: dict[str, Any] = field(default_factory=dict)
    n_samples: Sequence[int] | None = None
    standardize: bool = True
    families: Sequence[str] | None = None
    dispersion: Sequence[float] | None = None
    offsets: Sequence[Floats] | None = None

    @property
    def n_conditions(self) -> int:
        return len(self.tables)

    @property
    def n_variables(self) -> int:
        return self.tables[0].shape[1]

    @property
    def settings(self) -> dict[str, Any]:
        """Every argument, the defaults too."""
        return parameters(self.objective) | self.arguments

    def build(self) -> Problem:
        """A new problem that shares no memory with the recipe, or with any other problem."""
        absent = "allow" if any(np.isnan(table).any() for table in self.tables) else "error"
        if self.n_samples is None:
            data = Dataset(self.tables, absent=absent, **self._data_options())
        elif self.offsets is not None:
            raise InputError("offsets need samples, not covariances")
        else:
            data = Dataset.from_covariances(self.tables, self.n_samples, absent=absent)
        problem: Problem = getattr(problems, self.objective)(data, **self.arguments)
        return problem

    def having(self, **arguments: object) -> Self:
        """The same with other arguments."""
        return replace(self, arguments=self.arguments | arguments)

    def take(self, conditions: Sequence[int], variables: Sequence[int]) -> Self:
        """Keep, or reorder, some conditions and variables."""
        ks, js = list(conditions), list(variables)

        def pick(values: Sequence[_Item] | None, kept: list[int]) -> list[_Item] | None:
            return None if values is None else [values[index] for index in kept]

        def narrow(name: str, value: ArrayLike) -> ArrayLike:
            if np.ndim(value) == 0:
                return value
            index = {1: [js if name == "variances" else ks], 2: [js, js], 3: [ks, js, js]}
            return np.asarray(value)[np.ix_(*index[np.ndim(value)])]

        families = pick(self.families, js)
        has_counts = any(FAMILIES[name].is_count for name in families or ())
        rows = slice(None) if self.n_samples is None else js
        return replace(
            self,
            tables=[self.tables[k][rows][:, js] for k in ks],
            arguments={name: narrow(name, value) for name, value in self.arguments.items()},
            n_samples=pick(self.n_samples, ks),
            families=families,
            dispersion=pick(self.dispersion, js),
            offsets=pick(self.offsets, ks) if has_counts else None,
        )

    def code(self) -> str:
        """Python that defines `problem`, to the last bit."""
        tables = [table.tolist() for table in self.tables]
        if self.n_samples is None:
            name, call, options = "samples", "jg.Dataset", self._data_options()
        else:
            name, call = "covariances", "jg.Dataset.from_covariances"
            options = {"n_samples": self.n_samples}
        lines = [assignment(name, tables), f"data = {call}({name}{_keywords(options)})"]
        arrays = {name: value for name, value in self.arguments.items() if np.ndim(value) > 1}
        lines += [assignment(name, np.asarray(value).tolist()) for name, value in arrays.items()]
        inline = {name: value for name, value in self.arguments.items() if name not in arrays}
        keywords = "".join(f", {name}={name}" for name in arrays) + _keywords(inline)
        lines.append(f"problem = jg.problems.{self.objective}(data{keywords})")
        return "\n".join(["import numpy as np", "import jointgraph as jg", "", *lines])

    def _data_options(self) -> dict[str, Any]:
        offsets = None if self.offsets is None else [part.tolist() for part in self.offsets]
        options = {"families": self.families, "dispersion": self.dispersion, "offsets": offsets}
        given = {name: value for name, value in options.items() if value is not None}
        return given if self.standardize else {"standardize": False, **given}


def assignment(name: str, numbers: Sequence[object]) -> str:
    """``name = numbers`` for nested lists of floats, wrapped and aligned."""
    text = pformat(numbers, width=90 - len(name), compact=True).replace("inf", "np.inf")
    return f"{name} = " + text.replace("\n", "\n" + " " * (len(name) + 3))


def _keywords(values: Mapping[str, ArrayLike]) -> str:
    def literal(value: ArrayLike) -> str:
        if isinstance(value, list) and value and isinstance(value[0], list):
            # Offsets, whose conditions differ in length.
            return repr(value)
        return repr(np.asarray(value).tolist()).replace("inf", "np.inf")

    return "".join(f", {name}={literal(value)}" for name, value in values.items())
