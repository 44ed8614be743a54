"""Each condition's data in the one form that the tests read, or the reason why it has none."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jointgraph.core.data import Dataset
from jointgraph.core.errors import InputError
from jointgraph.core.types import Floats, Ints, LabelsLike

# A share of a variable's variance below this is rounding.
NEGLIGIBLE = 1e-13
_LEAST_FREEDOM = 7
_INDEFINITE = -1e-8
# Log-ratios that were rounded in a file sum to zero within this share of their size.
_ZERO_SUM = 1e-3


@dataclass(frozen=True)
class Group:
    """One condition, free of its means and units.

    Attributes
    ----------
    vectors : ndarray of shape (p, n)
        One unit vector per variable, whose inner products are the correlations.
    freedom : int
        The degrees of freedom of those correlations.
    has_samples : bool
        Whether the n coordinates are samples, and not a square root of a given matrix.
    part_scales : ndarray of shape (p,), or None
        For centred log-ratios, their standard deviations over the greatest.
    """

    label: Hashable
    vectors: Floats
    freedom: int
    has_samples: bool
    part_scales: Floats | None = None


def degrees_of_freedom(data: Dataset) -> Ints:
    """What each condition has left after its mean and covariates, of shape (K,)."""
    return data.n_samples - 1 - data.n_adjusted


def compared_conditions(data: Dataset, conditions: LabelsLike | None, paired: bool) -> list[int]:
    """The positions of the chosen conditions in the order given, if the tests cover them."""
    _check_variables(data)
    chosen = _positions(data, conditions)
    _check_sizes(data, chosen)
    if paired:
        check_pairing(data, chosen)
    return chosen


def as_groups(data: Dataset, conditions: LabelsLike | None, paired: bool) -> list[Group]:
    """The chosen conditions in the order given. They must hold every variable."""
    chosen = compared_conditions(data, conditions, paired)
    freedom, has_samples = degrees_of_freedom(data), data.samples is not None
    groups = [
        Group(data.conditions[k], _vectors(data, k), int(freedom[k]), has_samples) for k in chosen
    ]
    if data.n_variables > 2 and all(sums_to_zero(data, k) for k in chosen):
        return [_as_log_ratios(group, data, k) for group, k in zip(groups, chosen, strict=True)]
    return groups


def pool(groups: Sequence[Group], paired: bool) -> Group:
    """One group whose correlations are the groups' mean, weighted by degrees of freedom."""
    freedom = sum(group.freedom for group in groups)
    vectors = np.hstack([group.vectors * np.sqrt(group.freedom / freedom) for group in groups])
    if paired:  # the same subjects again tell less than new ones
        likeness = [[np.mean(np.vecdot(a.vectors, b.vectors) ** 2) for a in groups] for b in groups]
        freedom = round(freedom * len(groups) / np.sum(likeness))
    return _compress(Group("pooled", vectors, freedom, has_samples=False))


def _compress(group: Group) -> Group:
    """The same correlations, in at most p coordinates."""
    p, n = group.vectors.shape
    if n <= p:
        return group
    vectors = np.ascontiguousarray(np.transpose(np.linalg.qr(group.vectors.T, mode="r")))
    return Group(group.label, vectors, group.freedom, has_samples=False)


def unit_rows(vectors: Floats) -> Floats:
    """Scale each row to length one, or to zero if rounding is all that it holds."""
    squares = np.vecdot(vectors, vectors)
    scales = (squares > NEGLIGIBLE) / np.sqrt(np.maximum(squares, NEGLIGIBLE))
    return vectors * scales[:, None]


def dependence_error(names: Iterable[Hashable], where: str) -> InputError:
    """The refusal of variables that determine each other."""
    shown = list(map(repr, names))
    listed = ", ".join(shown[:10]) + (f" and {len(shown) - 10} more" if len(shown) > 10 else "")
    return InputError(
        f"there is an exact linear dependence among the variables {listed} in {where}, so "
        "partial correlations are undefined; drop a total or a copy or, for shares of a whole, "
        'use transform="clr"'
    )


def sums_to_zero(data: Dataset, k: int) -> bool:
    """Whether condition k holds centred log-ratios. Shares of a whole have another sum."""
    if data.raw_samples is None:
        matrix = data.covariances[k][np.ix_(data.present[k], data.present[k])]
        return bool(abs(matrix.sum()) <= _ZERO_SUM**2 * matrix.diagonal().min())
    table = data.raw_samples[k].compress(data.present[k], axis=1)
    return bool(np.sqrt(np.mean(table.sum(axis=1) ** 2)) <= _ZERO_SUM * table.std(axis=0).mean())


def _as_log_ratios(group: Group, data: Dataset, k: int) -> Group:
    """The group with its rounding removed, so that the parts sum to zero exactly."""
    variances = data.variances[k] if data.raw_samples is None else data.raw_samples[k].var(axis=0)
    parts = group.vectors * np.sqrt(variances / variances.max())[:, None]
    parts -= parts.mean(axis=0)
    return replace(group, vectors=unit_rows(parts), part_scales=np.linalg.norm(parts, axis=1))


def _vectors(data: Dataset, k: int) -> Floats:
    deviations = np.sqrt(data.variances[k])
    if data.samples is not None:
        table = data.samples[k]
        return unit_rows(np.ascontiguousarray(((table - table.mean(axis=0)) / deviations).T))
    values, axes = np.linalg.eigh(data.covariances[k] / deviations / deviations[:, None])
    if values[0] < _INDEFINITE:
        raise InputError(
            f"the matrix of condition {data.conditions[k]!r} is indefinite, so no sample has it "
            "as its covariance; give the samples, or an unrounded matrix of complete rows"
        )
    kept = values > NEGLIGIBLE
    return unit_rows(np.ascontiguousarray(axes[:, kept] * np.sqrt(values[kept])))


def _check_variables(data: Dataset) -> None:
    if not isinstance(data, Dataset):
        raise InputError(f"data must be a jointgraph.Dataset, not {type(data).__name__}")
    if data.n_variables < 2:
        raise InputError("testing differences needs at least two variables")
    for variable, family in zip(data.variables, data.families, strict=True):
        if family != "gaussian":
            raise InputError(
                f"variable {variable!r} is {family}, and the tests compare partial correlations, "
                "which are the edges of the Gaussian family only; to compare them all the same, "
                "transform any counts and use families='gaussian'"
            )


def _positions(data: Dataset, conditions: LabelsLike | None) -> list[int]:
    if conditions is None:
        conditions = data.conditions
    if isinstance(conditions, str) or not isinstance(conditions, Iterable):
        raise InputError(f"conditions must be a list of two or more labels, not {conditions!r}")
    labels = list(conditions)
    for label in labels:
        if label not in data.conditions:
            raise InputError(f"unknown condition {label!r}; choose from {list(data.conditions)}")
        if labels.count(label) > 1:
            raise InputError(f"conditions names {label!r} more than once")
    if len(labels) < 2:
        raise InputError(f"testing differences needs at least two conditions, not {len(labels)}")
    return [data.conditions.index(label) for label in labels]


def _check_sizes(data: Dataset, chosen: list[int]) -> None:
    lacking = _LEAST_FREEDOM - degrees_of_freedom(data)
    for k in chosen:
        if lacking[k] > 0:
            raise InputError(
                f"condition {data.conditions[k]!r} has {data.n_samples[k]} samples, too few to "
                f"test differences: it needs at least {data.n_samples[k] + lacking[k]}"
            )


def check_pairing(data: Dataset, chosen: Iterable[int]) -> None:
    """Refuse conditions, given by position, whose rows cannot be the same subjects."""
    if data.samples is None:
        raise InputError("paired=True needs samples: covariances do not say how they are paired")
    sizes = {data.conditions[k]: int(data.n_samples[k]) for k in chosen}
    if len(set(sizes.values())) > 1:
        raise InputError(
            "paired=True needs the same subjects in the same rows of every condition, "
            f"but the numbers of samples are {sizes}"
        )
