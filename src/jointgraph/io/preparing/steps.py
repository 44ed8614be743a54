"""The steps, in order: missing cells, constants, families, the transform, covariates, cautions."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from jointgraph.core.data import Dataset
from jointgraph.core.errors import InputError
from jointgraph.core.families import Family
from jointgraph.core.resources import require_memory
from jointgraph.core.tables import node_types
from jointgraph.core.types import Bools, Ints
from jointgraph.io.cells.marks import tiles
from jointgraph.io.options import ReadOptions, listing, quoted, require_known, warn
from jointgraph.io.preparing import absences
from jointgraph.io.preparing.cautions import DataWarning, Survey, cautions
from jointgraph.io.preparing.depths import lack_depths, require_depths, with_totals
from jointgraph.io.preparing.pairwise import pairwise_covariance
from jointgraph.io.preparing.samples import Samples, take_columns


def as_dataset(samples: Samples, options: ReadOptions) -> Dataset:
    """Apply the options that concern values. The Dataset takes over the memory of `samples`."""
    families = _families(samples.names, options)
    kept, has_gaps = _settle_missing(samples, options)
    samples = samples.take_rows(kept[np.argsort(samples.conditions[kept], kind="stable")])
    _require_samples(samples)
    if options.offset is not None:
        is_count = np.array([families[name].is_count for name in samples.names])
        samples = with_totals(samples, is_count, options)
    settle = absences.settle_absences if options.absent == "allow" else _settle_constants
    samples = settle(samples, options)
    types = [families[name] for name in samples.names]
    _code_binary(samples, types, options)
    _require_ranges(samples, types)
    gaussian = np.array([family.name == "gaussian" for family in types])
    if has_gaps and not gaussian.all():
        raise InputError('missing="pairwise" needs Gaussian variables; use missing="drop"')
    require_depths(samples)
    survey = Survey.of([samples.values[run] for run in samples.runs()], samples.names, types)
    n_adjusted = np.zeros(len(samples.order), dtype=np.intp)
    if options.transform or options.covariates:
        from jointgraph.io.preparing.adjusting import adjust
        from jointgraph.io.preparing.transforms import transform

        samples = transform(samples, gaussian, options)
        n_adjusted = adjust(samples, gaussian, options)
    data = _build(samples, types, n_adjusted, has_gaps, options)
    for message in cautions(data, options.transform, survey):
        warn(message, DataWarning)
    return data


def _build(
    samples: Samples, types: list[Family], n_adjusted: Ints, has_gaps: bool, options: ReadOptions
) -> Dataset:
    names, order = samples.names, samples.order
    tables = [samples.values[run] for run in samples.runs()]
    parts = list(zip(tables, samples.present, strict=True))
    if not has_gaps or not any((np.isnan(table) & own).any() for table, own in parts):
        labels = tuple(order), tuple(names)
        depths = samples.depths
        offsets = None if depths is None else [np.log(depths[run]) for run in samples.runs()]
        description = options.standardize, tuple(types), *labels, n_adjusted, offsets
        return Dataset._adopting(tables, *description, options.absent == "allow")
    size = 8 * len(names) ** 2 * (3 * len(order) + 6)
    require_memory(size, "pairwise covariances", 'use missing="drop"')
    matrices = {label: np.zeros((len(names), len(names))) for label in order}
    for label, (table, own) in zip(order, parts, strict=True):
        held = list(compress(names, own))
        found = pairwise_covariance(table.compress(own, axis=1), label, held, options.standardize)
        matrices[label][np.ix_(own, own)] = found
    sizes = [len(table) for table in tables]
    return Dataset.from_covariances(
        matrices, sizes, variables=names, n_adjusted=n_adjusted, absent=options.absent
    )


def _families(names: list[str], options: ReadOptions) -> dict[str, Family]:
    families = options.families
    if isinstance(families, Mapping):
        require_known(map(str, families), names, "families", "variable")
        families = [options.family_of(name) for name in names]
    return dict(zip(names, node_types(families, options.dispersion, tuple(names)), strict=True))


def _settle_missing(samples: Samples, options: ReadOptions) -> tuple[Ints, bool]:
    """The rows to keep, and whether they have gaps."""
    (n, p), kind = samples.values.shape, samples.places.kind
    n_held: Ints | int = p
    if options.absent == "allow":
        absences.as_constants(samples, lacking := absences.unmeasured(samples))
        n_held = (~lacking).sum(axis=1)[samples.conditions]
    by_row, by_column = np.zeros(n, dtype=np.int32), np.zeros(p, dtype=int)
    for part in tiles(n, p):
        missing = np.isnan(samples.values[part])
        by_row[part], by_column = missing.sum(axis=1), by_column + missing.sum(axis=0)
    if names := [samples.names[j] for j in np.flatnonzero(by_column == n)]:
        raise InputError(
            f"every value of {kind} {listing(names)} is missing; "
            f"leave it out with exclude={names[:8]!r}"
        )
    count = int(by_column.sum())
    if count and options.absent != "allow":
        _refuse_unmeasured(samples)
    if count and options.missing == "error":
        rows = np.flatnonzero(by_row)
        gaps = [(i, j) for i in rows[:3] for j in np.flatnonzero(np.isnan(samples.values[i]))[:3]]
        cells = "; ".join(samples.where(*gap) for gap in gaps[:3])
        raise InputError(
            f"{count} missing value{'s' * (count > 1)} (empty, NA or NaN): {cells}"
            f'{"; ..." * (count > 3)}. Use missing="drop" to drop {len(rows)} of '
            f'{n} samples, or missing="pairwise" for pairwise covariances'
        )
    has_gaps = count > 0 and options.missing == "pairwise"
    if has_gaps:
        options.notes.append(f"missing values: {count}; the covariances are pairwise")
    dropped = (by_row == n_held if has_gaps else by_row > 0) | _lack_covariates(samples, options)
    dropped |= lack_depths(samples, options)
    if dropped.any():
        options.notes.append(f"dropped {dropped.sum()} of {n} samples for their missing values")
    return np.flatnonzero(~dropped), has_gaps


def _refuse_unmeasured(samples: Samples) -> None:
    """Neither dropping samples nor pairwise covariances can save a variable with no value."""
    for k, j in np.argwhere(absences.unmeasured(samples))[:1].tolist():
        name = samples.names[j]
        raise InputError(
            f"every value of {samples.places.kind} {quoted(name)} is missing in condition "
            f"{quoted(samples.order[k])}; leave it out with exclude=[{name!r}], or keep its edges "
            'in the other conditions with absent="allow"'
        )


def _lack_covariates(samples: Samples, options: ReadOptions) -> Bools:
    lacking = np.zeros(len(samples.values), dtype=bool)
    for covariate in samples.covariates:
        missing = np.isnan(covariate.values)
        if missing.all():
            raise InputError(f"every value of the covariate {quoted(covariate.name)} is missing")
        if missing.any() and options.missing == "error":
            raise InputError(
                f"the covariate {quoted(covariate.name)} is missing for {missing.sum()} of "
                f"{len(missing)} samples, first for {samples.places[int(missing.argmax())]}; "
                'fill it in, or use missing="drop"'
            )
        lacking |= missing
    return lacking


def _require_samples(samples: Samples) -> None:
    for label, run in zip(samples.order, samples.runs(), strict=True):
        if (count := run.stop - run.start) < 2:
            held = f"only 1 sample ({samples.places[run.start]})" if count else "no complete sample"
            raise InputError(
                f"condition {quoted(label)} has {held}, so variable {quoted(samples.names[0])} and "
                f"the others have no variance; leave it out with skip_conditions=[{label!r}]"
            )


def _settle_constants(samples: Samples, options: ReadOptions) -> Samples:
    # For each variable, the first condition in which it is constant.
    first = np.full(len(samples.names), -1)
    for k, run in reversed(list(enumerate(samples.runs()))):
        first[np.fmax.reduce(samples.values[run]) == np.fmin.reduce(samples.values[run])] = k
    if not (names := [samples.names[j] for j in np.flatnonzero(first >= 0)]):
        return samples
    if not options.drop_constant or len(names) == len(samples.names):
        label = samples.order[first[first >= 0][0]]
        others = f" (and {len(names) - 1} more in some condition)" * (len(names) > 1)
        raise InputError(
            f"variable {quoted(names[0])} is constant in condition {quoted(label)}{others}; leave "
            f"it out with exclude=[{names[0]!r}], or all such with drop_constant=True; or keep "
            'its edges in the other conditions with absent="allow"'
        )
    options.notes.append(f"dropped, being constant in some condition: {listing(names)}")
    kept = np.flatnonzero(first < 0)
    names = [samples.names[j] for j in kept]
    return replace(samples, names=names, values=take_columns(samples.values, kept))


def _code_binary(samples: Samples, types: list[Family], options: ReadOptions) -> None:
    """Of any two numbers in a Bernoulli variable, the larger becomes 1."""
    recoded = []
    for j in (j for j, family in enumerate(types) if family.name == "bernoulli"):
        column = samples.values[:, j]
        known = samples.present[samples.conditions, j]
        low, high = column[known].min(), column[known].max()
        if (low, high) != (0, 1) and ((column == low) | (column == high))[known].all():
            column[known] = column[known] == high
            recoded.append(samples.names[j])
    if recoded:
        options.notes.append(f"the larger of two numbers became 1 in {listing(recoded)}")


def _require_ranges(samples: Samples, types: list[Family]) -> None:
    for family in (family for family in dict.fromkeys(types) if family.name != "gaussian"):
        own = np.array([other == family for other in types])
        if found := samples.first(lambda x: own & ~family.in_range(x) & ~np.isnan(x)):  # noqa: B023
            admits = "two values, such as " * (family.name == "bernoulli") + family.admits
            raise InputError(
                f"{found[0]} is {found[1]:g}, and the {family.name} family takes {admits}; "
                "choose another with families="
            )
