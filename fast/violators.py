"""Find, in tiles of a gradient, the zero edges that should join a working set."""

import numpy as np

from jointgraph.core.types import Floats, Ints, Reals
from jointgraph.fast.kernels.projection import proximal_step
from jointgraph.fast.kernels.structures import Penalty, Units


def suspects(penalty: Penalty, slopes: Reals) -> tuple[Ints, Ints]:
    """The places in a tile of gradients (K, r, c) that are not plainly subgradients at zero."""
    floor = penalty.floor.astype(slopes.dtype)[:, None, None]
    if penalty.radius == 0:
        flags = (np.abs(slopes) > floor).any(axis=0)
    else:
        excess = slopes
        if floor.any():
            excess = np.clip(slopes, -floor, floor)
            excess -= slopes
        flags = np.einsum("krc,krc->rc", excess, excess) > penalty.radius**2
    return np.divmod(np.flatnonzero(flags), flags.shape[1])


def unit_steps(penalty: Penalty, units: Units, rows: Ints, columns: Ints) -> Floats:
    """The steps (K, m) that the kernel `proximal_step` takes on these edges."""
    steps = (units.step[rows] * units.inverse[columns] ** 2).T
    strength = np.broadcast_to(penalty.strength, (len(units.step),) * 2)[rows, columns]
    return np.where((strength > 0) & (not penalty.uneven), steps.min(axis=0), steps)


def pulls(penalty: Penalty, units: Units, rows: Ints, columns: Ints, gradient: Floats) -> Floats:
    """How hard a `gradient` (K, m) pulls each zero edge away, in standardised units."""
    steps = unit_steps(penalty, units, rows, columns)
    moves = (steps * gradient).T.copy()
    proximal_step(penalty, units, rows, columns, moves)
    return np.asarray(
        (np.abs(moves) / steps.T * units.gradient[rows] * units.inverse[columns]).max(axis=1)
    )


def strongest(owners: Ints, sizes: Floats, room: Ints) -> Ints:
    """The places of the ``room[owner]`` largest of `sizes` (m,) for each of the `owners` (m,)."""
    order = np.lexsort((-sizes, owners))
    ranked = owners[order]
    return order[np.arange(len(order)) - ranked.searchsorted(ranked) < room[ranked]]
