"""What `select` returns, and what it warns of."""

import warnings
from dataclasses import dataclass

import pandas as pd

from jointgraph.core.errors import ConvergenceWarning, InputError, UnboundedProblemError
from jointgraph.results.solution import Solution
from jointgraph.selection import grid
from jointgraph.selection.fitting import CERTIFIED, UNBOUNDED, UNCERTIFIED
from jointgraph.selection.methods import EdgeCount, Point
from jointgraph.selection.resampling import report_constants
from jointgraph.selection.search import Search


class SelectionWarning(UserWarning):
    """The choice of lambda, or a resampling, deserves a second look."""


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """The chosen fit, and the evidence for it.

    Attributes
    ----------
    solution : Solution
        Certified, and fitted to all the data.
    lambda1, lambda2 : float
        The chosen grid point.
    method : str
    table : DataFrame
        One row per grid point tried: lambda1, lambda2, score, n_edges (summed over the
        conditions), df (free parameters), converged, status and selected. A point whose status is
        "uncertified" or "unbounded", on all the data or in a resample, has no score.
    summary : str
        How the choice was made, followed by anything that was warned of.
    n_constant : int
        How many folds or subsamples left out a variable because it was constant in them.
    mu : float or None
        The chosen value for a latent problem, whose table also has the columns mu and rank (summed
        over the conditions).
    """

    solution: Solution
    lambda1: float
    lambda2: float
    method: str
    table: pd.DataFrame
    summary: str
    n_constant: int
    mu: float | None = None

    def __repr__(self) -> str:
        return self.summary


def conclude(search: Search, name: str, stacklevel: int = 3) -> Selection:
    """Wrap up a finished search, with a warning for each doubt about its choice."""
    points = search.points
    if (best := search.best()) is None:
        raise _nothing_to_select(points)
    n_constant, constants = report_constants(part.constant for part in search.method.resamples)
    notes = {
        search.method.complaint(best) or _lambda1_doubt(search, best): SelectionWarning,
        _lambda2_doubt(search, best): SelectionWarning,
        failures(points, UNCERTIFIED): ConvergenceWarning,
        # The default grid is meant to run until it cannot go on.
        failures(points, UNBOUNDED): None if search.adaptive else SelectionWarning,
        constants: SelectionWarning,
    }
    for note, category in notes.items():
        if note and category is not None:
            warnings.warn(note, category, stacklevel=stacklevel)
    summary = " ".join(filter(None, [_how(search, best, len(points)), *notes]))
    table = point_table(points, best)
    solution = search.solution(best)
    return Selection(solution, best.lambda1, best.lambda2, name, table, summary, n_constant)


def _how(search: Search, best: Point, n_points: int) -> str:
    first, second = f"lambda1 = {best.lambda1:.4g}", f"lambda2 = {best.lambda2:.4g}"
    by, has_lambda2 = f"by {search.method.description}", grid.has_lambda2(search.problem)
    if len(search.paths) == 1:
        chosen = f"Chose {first} {by}" + (f", with {second} fixed," if has_lambda2 else "")
    elif len(search.lambda1) == 1:
        chosen = f"Chose {second} {by}, with {first} fixed,"
    elif search.method.compares_paths:
        chosen = f"Chose {first} and {second} {by}"
    else:
        chosen = f"Chose {first} {by}, and {second} by the extended BIC,"
    return (
        f"{chosen} among {counted(n_points, 'grid point')}; that gives "
        f"{counted(best.n_edges or 0, 'edge')} in {counted(search.problem.shape[0], 'condition')}."
    )


def counted(number: int, noun: str) -> str:
    """The number, and the noun in the singular or the plural."""
    return f"{number} {noun}{'s' * (number != 1)}"


def _lambda1_doubt(search: Search, best: Point) -> str:
    if len(search.lambda1) == 1 or isinstance(search.method, EdgeCount):
        return ""
    path = next(path for path in search.paths if path.lambda2 == best.lambda2)
    if search.adaptive and (best.n_edges == 0 or search.is_barren):
        chance = " No correlation is beyond what chance gives." * search.is_barren
        return (
            "The best lambda1 lies at the sparse end of the grid, where the graph is empty: "
            f"by this method the data support no edge.{chance}"
        )
    tied = [point for point in path.certified if point.score == best.score]
    if best is path.certified[0] or (best.n_edges == 0 and path.certified[0] in tied):
        return "The best lambda1 lies at the upper end of the grid; try larger values."
    taken_over = grid.lambda1_is_negligible(search.problem, best.lambda1, best.lambda2)
    if best is not path.certified[-1] or best.lambda1 == 0 or (search.adaptive and taken_over):
        return ""
    if best is not path.points[-1]:
        return "The best lambda1 lies at the lower end of the grid's certified fits."
    return "The best lambda1 lies at the lower end of the grid; try smaller values."


def _lambda2_doubt(search: Search, best: Point) -> str:
    values = [path.lambda2 for path in search.paths]
    if len(values) == 1 or best.lambda2 == 0 or min(values) < best.lambda2 < max(values):
        return ""
    if best.lambda2 == min(values):
        return "The best lambda2 lies at the lower end of the grid; try smaller values."
    return "The best lambda2 lies at the upper end of the grid; try larger values."


def failures(points: list[Point], status: str) -> str:
    """A sentence on the points of this status, if there are any."""
    failed = [point for point in points if point.status == status]
    if not failed:
        return ""
    verdict = "did not converge" if status == UNCERTIFIED else "had no finite solution"
    return (
        f"{len(failed)} of {len(points)} grid points {verdict} and could not be selected "
        f"(at lambda1 = {failed[0].lambda1:.4g}: {failed[0].reason})."
    )


def _nothing_to_select(points: list[Point]) -> ValueError:
    if all(point.status == UNBOUNDED for point in points):
        return UnboundedProblemError(f"every grid point is unbounded: {points[0].reason}")
    return InputError(
        f"no grid point was certified, so none can be selected ({points[0].reason}); "
        "raise max_iter or tol, or use larger lambdas"
    )


def point_table(points: list[Point], best: Point | None) -> pd.DataFrame:
    """The table of `Selection`."""
    names = "lambda1", "lambda2", "score", "n_edges", "df"
    table = pd.DataFrame({name: [getattr(point, name) for point in points] for name in names})
    return table.assign(
        converged=[point.status == CERTIFIED for point in points],
        status=[point.status for point in points],
        selected=[point is best for point in points],
    )
