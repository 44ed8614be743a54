"""The conditions in an estimator's y: their labels, and their order."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import column_or_1d

from jointgraph.core.errors import InputError
from jointgraph.core.penalties.couplings import Fused, FusedRidge
from jointgraph.core.problem import Problem
from jointgraph.core.tables import labels
from jointgraph.core.types import (
    Ints,
    Labels,
)

# The parameters that may differ by condition, and their numbers of dimensions when they do.
BY_CONDITION = {"weights": (1,), "lambda1": (1, 3), "pilot": (3,), "mu": (1,)}


@contextmanager
def as_input_error() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from None


def encode(y: ArrayLike | None, n: int) -> tuple[Ints, np.ndarray]:
    """The sorted labels, and each sample's place among them."""
    if y is None:
        return np.zeros(n, np.intp), np.array([0])
    with as_input_error():
        values = column_or_1d(np.asarray(y), warn=True)
    if len(values) != n:
        raise InputError(f"y has {len(values)} labels, and X has {n} samples")
    # NumPy would turn a NaN in a list of text into the label "nan".
    missing = pd.isna(np.asarray(y, dtype=object).ravel())
    if values.dtype.kind == "f":
        missing |= np.isinf(values)
    if missing.any():
        raise InputError(f"y has no condition in row {missing.argmax()}: it is NaN or infinity")
    codes, classes = pd.factorize(values, sort=True)
    return codes, np.asarray(classes)


def refuse_continuous(codes: Ints, classes: np.ndarray) -> None:
    if classes.dtype.kind == "f" and (classes % 1).any() and np.bincount(codes).min() == 1:
        raise InputError(
            f"y must hold condition labels, and looks continuous: {len(classes)} distinct values "
            f"in {len(codes)} samples, of which {classes[np.bincount(codes).argmin()]:g} has one"
        )


def order_of(
    given: Collection[Hashable] | None, y: ArrayLike | None, codes: Ints, found: Labels
) -> tuple[Labels, bool]:
    """The conditions in order, and whether that is more than the order of the rows."""
    if given is not None:
        if isinstance(given, str | set | frozenset) or not hasattr(given, "__len__"):
            raise InputError(f"conditions must be a list of labels in order, not {given!r}")
        order = labels(given, len(given), "conditions")
        for label in (*found, *order):
            if (label in found) != (label in order):
                has, lacks = ("y", "conditions") if label in found else ("conditions", "y")
                raise InputError(f"{has} has the label {label!r}, and {lacks} does not")
        return order, True
    dtype = y.dtypes.iloc[0] if isinstance(y, pd.DataFrame) else getattr(y, "dtype", None)
    if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
        return tuple(label for label in dtype.categories.tolist() if label in found), True
    if all(isinstance(label, int | float) for label in found):
        return found, True
    return tuple(found[code] for code in pd.unique(codes)), False


def in_order(value: Any, order: Labels, name: str) -> Any:
    """A dict by condition as a list in `order`; anything else as it is."""
    if not isinstance(value, Mapping):
        return value
    if lacking := [label for label in order if label not in value]:
        raise InputError(f"y has the label {lacking[0]!r}, and {name} does not")
    return [value[label] for label in order]


def use_of_order(problem: Problem, settings: Mapping[str, Any]) -> str | None:
    """What would change with the order of the conditions, if anything."""
    for name, ranks in BY_CONDITION.items():
        value = np.asarray(settings.get(name))
        if value.ndim in ranks and (value != value[0]).any():
            return f"{name} has a value for each of the conditions"
    return "this model links neighbouring conditions" if _links_neighbours(problem) else None


def _links_neighbours(problem: Problem) -> bool:
    """Two conditions in a chain, or three in a ring, are all neighbours."""
    coupling = problem.coupling
    if not isinstance(coupling, Fused | FusedRidge) or coupling.strength == 0:
        return False
    return problem.data.n_conditions > {"chain": 2, "ring": 3}.get(coupling.fuse, np.inf)
