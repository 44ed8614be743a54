"""Solve a latent problem's conic program, and make its zeros, ties and rank exact."""

from collections.abc import Iterator, Sequence

import cvxpy as cp
import numpy as np

from jointgraph.certificate.existence import too_weak
from jointgraph.core.errors import UnboundedProblemError
from jointgraph.core.problem import Problem
from jointgraph.core.types import Floats
from jointgraph.reference.assembly.latent import latent_objective
from jointgraph.reference.assembly.terms import Terms
from jointgraph.reference.solving import conic
from jointgraph.reference.solving.cleaning import Candidate, without_dust
from jointgraph.results.solution import Solution

# The gap is of the first order in an answer's error, so SCS is asked for all that it can give.
_SETTINGS: dict[str, dict[str, float]] = {
    "SCS": {"eps_abs": 1e-12, "eps_rel": 1e-12, "max_iters": 20_000},
    "CLARABEL": {},
}
# As for the other problems, a norm this much stronger than the gradient forces nothing more.
_DECISIVE = (1e4, np.inf)


def solve_latent(
    problem: Problem, tol: float, solvers: Sequence[str], used: dict[str, bool]
) -> Solution:
    """The first certified answer of the `solvers`, or the best. Those that ran join `used`."""
    found = []
    for candidate in _candidates(problem, tol, solvers, used):
        if candidate.solution.converged:
            return candidate.solution
        found.append(candidate)
    if not found:
        diagonal = np.eye(problem.shape[1]) / problem.data.variances[:, None]
        return Solution.from_coef(problem, diagonal, tol=tol, low_rank=np.zeros(problem.shape))
    return min(found, key=lambda candidate: candidate.rank).solution


def _candidates(
    problem: Problem, tol: float, solvers: Sequence[str], used: dict[str, bool]
) -> Iterator[Candidate]:
    """Each solver's answer, cleaned ever more gently."""
    p = problem.shape[1]
    # Beyond the eigenvalues of w S, mu leaves no low-rank part, and only costs accuracy.
    is_free = problem.mu < problem.weights * problem.covariances.trace(0, 1, 2)
    for limit in _DECISIVE:
        terms = Terms(problem, standardize=True, limit=limit)
        point = cp.Variable(int(terms.unknown.sum()))
        hidden = [
            cp.Variable((p, p), PSD=True) if free else cp.Constant(np.zeros((p, p)))
            for free in is_free
        ]
        program = cp.Problem(cp.Minimize(latent_objective(terms, point, hidden)))
        for solver in solvers:
            used[solver] = True
            if conic.run(program, solver, **_SETTINGS[solver]):
                edges = terms.split(np.asarray(point.value))[0]
                yield from _cleaned(terms, edges, np.array([part.value for part in hidden]), tol)
            elif program.status == cp.UNBOUNDED and not terms.is_relaxed:
                _require_semidefinite(terms)
        if not terms.is_relaxed:
            return


def _require_semidefinite(terms: Terms) -> None:
    """Believe a solver that finds no minimum only where an indefinite S can explain it."""
    least = terms.spectra[0][:, 0]
    if least.min() < 0:
        raise UnboundedProblemError(f"{too_weak(terms.problem, int(least.argmin()))} or mu")


def _cleaned(terms: Terms, edges: Floats, hidden: Floats, tol: float) -> Iterator[Candidate]:
    problem, (values, vectors) = terms.problem, np.linalg.eigh(hidden)
    vectors = vectors / terms.units.scale[:, :, None]
    for dust in (tol, tol / 100, tol / 1e4, 0.0):
        factors = vectors * np.sqrt(np.where(values > dust, values, 0))[:, None]
        coef = terms.matrices(without_dust(terms, edges, dust))
        solution = Solution.from_coef(problem, coef, tol=tol, low_rank=factors @ factors.mT)
        yield Candidate(solution, True, terms.p * float(problem.weights.sum()))
