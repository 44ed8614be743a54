"""With ``absent="allow"``: the variables that are missing or constant throughout a condition."""

from dataclasses import replace

import numpy as np

from jointgraph.core.errors import InputError
from jointgraph.core.types import Bools
from jointgraph.io.options import ReadOptions, listing, quoted
from jointgraph.io.preparing.samples import Samples, take_columns


def unmeasured(samples: Samples) -> Bools:
    """The variables (K, p) of which a condition has no value, though another has."""
    conditions = range(len(samples.order))
    empty = np.array(
        [np.isnan(samples.values[samples.conditions == k]).all(axis=0) for k in conditions]
    )
    return empty & ~empty.all(axis=0) & ~empty.all(axis=1, keepdims=True)


def as_constants(samples: Samples, lacking: Bools) -> None:
    """Write zeros where variables are `lacking` (K, p), so that no sample counts as incomplete."""
    for k, columns in enumerate(lacking):
        samples.values[np.ix_(samples.conditions == k, columns)] = 0.0


def settle_absences(samples: Samples, options: ReadOptions) -> Samples:
    """Turn each condition's constant variables into NaN, and note which ones it has left."""
    blocks = [samples.values[run] for run in samples.runs()]
    present = np.array([np.fmax.reduce(block) > np.fmin.reduce(block) for block in blocks])
    kept = np.flatnonzero(present.any(axis=0))
    if nowhere := [samples.names[j] for j in np.flatnonzero(~present.any(axis=0))]:
        if not options.drop_constant or len(kept) == 0:
            raise InputError(
                f"variable {listing(nowhere)} is missing or constant in every condition; leave it "
                f"out with exclude={nowhere[:8]!r}, or all such with drop_constant=True"
            )
        options.notes.append(f"dropped, being constant in every condition: {listing(nowhere)}")
    names, present = [samples.names[j] for j in kept], present[:, kept]
    values = take_columns(samples.values, kept)
    for label, run, own in zip(samples.order, samples.runs(), present, strict=True):
        if not own.any():
            raise InputError(
                f"every variable is missing or constant in condition {quoted(label)}; "
                f"leave it out with skip_conditions=[{label!r}]"
            )
        if lacking := [names[j] for j in np.flatnonzero(~own)]:
            options.notes.append(f"absent from {quoted(label)}: {listing(lacking)}")
            values[run, ~own] = np.nan
    return replace(samples, names=names, values=values, held=None if present.all() else present)
