"""The problems of a race, and the edges that their answers should have."""

import warnings
from collections.abc import Hashable, Iterable, Mapping
from numbers import Integral
from typing import NamedTuple, TypeAlias

import numpy as np

from jointgraph import problems as named
from jointgraph.core.arguments import as_count, one_of
from jointgraph.core.errors import InputError, UnboundedProblemError
from jointgraph.core.losses import LogDet
from jointgraph.core.problem import Problem
from jointgraph.core.sparse import SparseCoef
from jointgraph.verify.planting import Planted, planted

Given: TypeAlias = Problem | Planted
ProblemsLike: TypeAlias = str | Given | Iterable[Given] | Mapping[Hashable, Given]
SizesLike: TypeAlias = int | Iterable[int | tuple[int, int]]

_SIZES, _CONDITIONS = (10, 20, 40), 3
_TIGHT = 1e-9


class Entry(NamedTuple):
    """A problem, and its exact answer if that is known."""

    problem: Problem
    exact: SparseCoef | None


def entries(problems: ProblemsLike, sizes: SizesLike | None, seed: int) -> dict[Hashable, Entry]:
    """Check the arguments of `compare`, and return the problems by their labels."""
    seed = as_count(seed, "seed", 0)
    labelled: Mapping[Hashable, object]
    if isinstance(problems, str):
        labelled = _planted(one_of(problems, "objective", named.__all__), sizes, seed)
    elif sizes is not None:
        raise InputError("sizes goes with the name of an objective; your problems have their own")
    elif isinstance(problems, Mapping):
        labelled = problems
    else:
        labelled = dict(enumerate(problems if isinstance(problems, Iterable) else [problems]))
    if not labelled:
        raise InputError("there is no problem to solve: problems or sizes is empty")
    return {label: _entry(label, given) for label, given in labelled.items()}


def _entry(label: Hashable, given: object) -> Entry:
    if isinstance(given, Planted):
        return Entry(given.problem, SparseCoef.from_dense(given.coef))
    if isinstance(given, Problem):
        if not given.is_convex:
            raise InputError(
                f"problem {label!r} is not convex, so any stationary point would count as solved"
            )
        return Entry(given, None)
    raise InputError(
        "problems must be the name of an objective, or a list or dict of Problem or Planted; "
        f"problem {label!r} is a {type(given).__name__}"
    )


def _planted(name: str, sizes: SizesLike | None, seed: int) -> dict[Hashable, Planted]:
    sizes = _SIZES if sizes is None else sizes
    shapes = [_shape(size) for size in (sizes if isinstance(sizes, Iterable) else [sizes])]
    made: dict[Hashable, Planted] = {}
    for place, (p, K) in enumerate(shapes):
        # A size that is listed again is another draw, and no problem depends on the other sizes.
        draw = shapes[:place].count((p, K))
        label = f"{name}, p = {p}, K = {K}" + f", draw {draw + 1}" * bool(draw)
        made[label] = planted(name, p, K, seed=seed + draw)
    return made


def _shape(size: object) -> tuple[int, int]:
    if isinstance(size, Integral):
        size = size, _CONDITIONS
    if not (isinstance(size, tuple | list | np.ndarray) and np.shape(size) == (2,)):
        raise InputError(f"sizes must list numbers of variables p, or pairs (p, K), not {size!r}")
    return as_count(size[0], "p in sizes"), as_count(size[1], "K in sizes")


def true_answer(entry: Entry, tol: float) -> SparseCoef | None:
    """The exact answer, or else ours at a tight tolerance; None if that cannot be certified."""
    if entry.exact is not None:
        return entry.exact
    from jointgraph import fast

    try:
        with warnings.catch_warnings(action="ignore"):
            solution = fast.solve(entry.problem, min(tol, _TIGHT))
    except (InputError, UnboundedProblemError):
        return None
    return solution.sparse if solution.converged else None


def wrong_edges(problem: Problem, coef: SparseCoef, truth: SparseCoef, tol: float) -> int:
    """Count the pairs, in each condition, that one answer joins and the other does not.

    An entry within `tol` of zero, in standardised units, may count as either.
    """
    p, deviations, wrong = coef.n_variables, problem.deviations, []
    for one, other in ((coef, truth), (truth, coef)):
        rows, columns = one.rows, one.columns
        by_row = deviations[:, rows] ** (1 if isinstance(problem.loss, LogDet) else -1)
        is_clear = ~(np.abs(one.values) * by_row * deviations[:, columns] <= tol)
        k, edge = np.nonzero(is_clear & (other.at(rows, columns) == 0) & (rows != columns))
        low, high = np.sort([rows[edge], columns[edge]], axis=0)
        wrong.append((k * p + low) * p + high)
    return len(np.union1d(*wrong))
