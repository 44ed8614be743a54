"""`solve`: run the conic solvers until the certificate is satisfied."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from jointgraph.certificate.existence import NEGATIVE, is_fitted_exactly
from jointgraph.certificate.judgement import ROUNDING
from jointgraph.core.arguments import as_positive, one_of
from jointgraph.core.conditions import should_split
from jointgraph.core.errors import InputError, UnboundedProblemError
from jointgraph.core.losses import Cholesky, LogDet
from jointgraph.core.problem import Problem, require_problem
from jointgraph.core.resources import serial_blas
from jointgraph.core.types import Floats
from jointgraph.reference.assembly.limits import require_statable
from jointgraph.reference.assembly.terms import Terms
from jointgraph.reference.solving import conic
from jointgraph.reference.solving.cleaning import Candidate, cleaned
from jointgraph.reference.solving.latent import solve_latent
from jointgraph.reference.solving.recession import require_minimizer
from jointgraph.reference.solving.search import Search
from jointgraph.results.joining import solve_by_condition
from jointgraph.results.solution import Solution, warn_if_unconverged

# Clarabel factorises a dense matrix of side 2 p^2 for each log-determinant.
MAX_CLARABEL_VARIABLES = 40
# Ground truth should be better than what it judges, so the search aims this far below `tol`.
_MARGIN = 10
_PATIENCE = 4
_VARIANCE_STEPS = 200
# A longer extrapolation than this share could jump over the nearest fixed point.
_LEAP = 0.005
# A noise variance below this share of the variable's own may be an exact fit.
_NEARLY_EXACT = 1e-9
# Standardised gradients are mostly of order one, so a stronger norm than the first of these forces
# nothing more, and costs the solver its accuracy. If the certificate disagrees, the next is tried.
_DECISIVE = (1e4, 1e8, np.inf)


class _Plan(NamedTuple):
    """The solver of the program as it is stated, and those of its second-order models in order."""

    program: str
    models: list[str]


def solve(problem: Problem, tol: float = 1e-7, solver: str | None = None) -> Solution:
    """Solve a problem with CVXPY, and certify the answer.

    The program is solved in each condition's standardised units; uneven conditions that nothing
    couples are solved one by one. While the certificate is not satisfied, the program is solved
    again as a second-order model about the last answer. Near-zeros and near-ties become exact
    wherever the certificate still accepts that.

    Parameters
    ----------
    problem : Problem
        Convex, or of the Cholesky form with free variances: that one is solved by convex steps,
        and certified as stationary.
    tol : float
        The bound on the certificate's KKT residual.
    solver : {None, "SCS", "CLARABEL"}
        The one to use; by default, the one that suits the loss. The other takes over only if the
        certificate rejects the answer, and `Solution.method` names those that ran.

    Returns
    -------
    Solution

    Raises
    ------
    InputError
        For a bridge with gamma > 1, or a problem too large for CVXPY.
    UnboundedProblemError
        If the problem is shown to have no finite minimiser.

    Warns
    -----
    ConvergenceWarning
        If the certificate does not accept the answer; `converged` is then False.
    """
    tol, plan = as_positive(tol, "tol"), _plan(require_problem(problem), solver)
    with serial_blas():
        require_statable(problem)
        solution = (_solve_convex if problem.is_convex else _fit_variances)(problem, tol, plan)
    return warn_if_unconverged(solution, "Raise tol, or try jointgraph.fast.solve.")


def _plan(problem: Problem, solver: str | None) -> _Plan:
    is_logdet, p = isinstance(problem.loss, LogDet), problem.shape[1]
    if solver is None:
        # An interior-point method minds a model's conditioning less.
        return _Plan("SCS" if is_logdet else "CLARABEL", ["CLARABEL", "SCS"])
    solver = one_of(solver.upper() if isinstance(solver, str) else solver, "solver", conic.SETTINGS)
    if solver == "CLARABEL" and is_logdet and p > MAX_CLARABEL_VARIABLES:
        raise InputError(
            f"the problem is too large for Clarabel: it has {p} variables, and the limit for the "
            f"log-determinant loss is {MAX_CLARABEL_VARIABLES}. Use solver='SCS'"
        )
    return _Plan(solver, [solver, *(conic.SETTINGS.keys() - {solver})])


def _solve_convex(problem: Problem, tol: float, plan: _Plan) -> Solution:
    used: dict[str, bool] = {}

    def solve_part(_: int, part: Problem, tol: float) -> Solution:
        if part.is_latent:
            fits = part.shape[1] <= MAX_CLARABEL_VARIABLES
            others = [name for name in plan.models if name != plan.program and fits]
            return solve_latent(part, tol, [plan.program, *others], used)
        require_minimizer(part)
        return _solve_whole(part, tol, plan, used)

    if should_split(problem):
        solution, n_iter = solve_by_condition(problem, tol, solve_part)
    else:
        solution = solve_part(0, problem, tol)
        n_iter = solution.n_iter
    method = f"reference ({', '.join(used)})" if used else "reference"
    return replace(solution, method=method, n_iter=n_iter)


def _solve_whole(problem: Problem, tol: float, plan: _Plan, used: dict[str, bool]) -> Solution:
    """The best candidate. The solvers that ran are added to `used`."""
    found, aim = [], tol / _MARGIN
    for limit in _DECISIVE:
        terms = Terms(problem, standardize=True, limit=limit)
        if not terms.unknown.any():
            return Solution.from_coef(problem, np.zeros(problem.shape), tol=tol)
        for solver, candidate in _candidates(terms, tol, aim, plan):
            found.append(candidate)
            used[solver] = True
            is_accurate = candidate.solution.converged and candidate.residual <= aim
            if is_accurate and (candidate.clean or len(found) > 1):
                break
        best = min(found, key=lambda candidate: candidate.rank).solution
        if best.converged or not terms.is_relaxed:
            break
    return replace(best, n_iter=len(found))


def _candidates(
    terms: Terms, tol: float, aim: float, plan: _Plan
) -> Iterator[tuple[str, Candidate]]:
    """The program's answer, then each kind of refinement for as long as it helps."""
    search = Search(terms)
    yield plan.program, (first := cleaned(terms, search.solve(plan.program), tol, aim))
    best, is_certified = first.residual, first.solution.converged
    for solver, whiten in product(plan.models, (False, True)[: 1 + search.can_whiten]):
        stalls, value = 0, search.value
        for point in search.refinements(solver, whiten):
            yield solver, (candidate := cleaned(terms, point, tol, aim))
            # Far from a nearly singular problem's answer, only the objective shows progress.
            has_fallen = whiten and search.value < value - 10 * search.noise
            stalls = 0 if has_fallen or candidate.residual < best / 2 else stalls + 1
            best, value = min(best, candidate.residual), search.value
            is_certified |= candidate.solution.converged
            if stalls == _PATIENCE:
                break
        if is_certified:
            return


def _fit_variances(problem: Problem, tol: float, plan: _Plan) -> Solution:
    """Alternate the convex step with the variances' update, starting from the empty graph's."""
    variances = own = _noise_variances(problem, np.zeros(problem.shape))
    previous, steps = None, 0
    while True:
        step = _solve_convex(replace(problem, loss=Cholesky(variances)), tol, plan)
        updated, steps = _noise_variances(problem, step.coef), steps + 1
        _require_noise(problem, step.coef, updated, own)
        updated = np.maximum(updated, ROUNDING * own)
        solution = Solution.from_coef(problem, step.coef, tol=tol)
        settled = np.allclose(updated, variances, rtol=1e-9, atol=0)
        if solution.converged or (settled and not step.converged) or steps == _VARIANCE_STEPS:
            return replace(solution, method=step.method, n_iter=steps)
        variances, previous = _extrapolated(variances, updated, previous), (variances, updated)


def _require_noise(problem: Problem, coef: Floats, variances: Floats, own: Floats) -> None:
    """Raise if the steps lead to a noise variance of zero, and not merely to a small one."""
    sizes = ((np.abs(coef) @ problem.deviations[:, :, None])[:, :, 0] + problem.deviations) ** 2
    rounding = NEGATIVE * problem.shape[1] * np.average(sizes, axis=0, weights=problem.weights)
    for j in np.flatnonzero(variances < _NEARLY_EXACT * own).tolist():
        if variances[j] < -rounding[j] or is_fitted_exactly(problem, j):
            raise UnboundedProblemError(
                f"the covariances are singular: the earlier variables fit "
                f"{problem.data.variables[j]!r} exactly, so its noise variance falls "
                "to 0 and the Cholesky objective is unbounded; raise lambda1, or fix variances="
            )


def _noise_variances(problem: Problem, coef: Floats) -> Floats:
    """Each row's squared residual, averaged over the conditions, of shape (p,)."""
    filters = np.eye(problem.shape[1]) - coef
    squares = ((filters @ problem.covariances) * filters).sum(axis=2)
    return np.average(squares, axis=0, weights=problem.row_weights)


def _extrapolated(given: Floats, updated: Floats, previous: tuple[Floats, Floats] | None) -> Floats:
    """A cautious secant step towards each row's fixed point; the rows do not interact."""
    if previous is None:
        return updated
    run, rise = given - previous[0], updated - previous[1]
    slope = np.clip(np.divide(rise, run, np.zeros(len(run)), where=run != 0), 0, 0.9)
    return np.clip(
        given + (updated - given) / (1 - slope), (1 - _LEAP) * updated, (1 + _LEAP) * updated
    )
