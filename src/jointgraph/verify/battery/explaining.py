"""Say of rejected answers which problem they solve, or that they are only inexact."""

import math
from dataclasses import replace

from jointgraph.core.problem import Problem
from jointgraph.verify.battery.grading import Answer, Result
from jointgraph.verify.diagnosis.explanations import diagnose
from jointgraph.verify.diagnosis.nearness import NEARLY_CONVERGED, ROUNDED, NearMiss, near_miss

# A diagnosis is a search, and a few rejected answers are enough to show a convention.
_MAX_SEARCHES = 3


class Explainer:
    """Explains the rejected answers of one run."""

    def __init__(self, tol: float) -> None:
        self.tol, self.searches_left = tol, _MAX_SEARCHES

    def explained(self, problem: Problem, answer: Answer, result: Result) -> Result:
        """`result` with its `diagnosis` and `looks`, if anything was found."""
        if problem.is_latent:
            return replace(result, diagnosis=_latent_convention(problem, answer, self.tol))
        near = _near_miss(problem, answer, self.tol)
        if self.searches_left and not (near and near.looks == ROUNDED):
            found = _convention(problem, answer, self.tol, near)
            self.searches_left = 0 if found else self.searches_left - 1
            if found:
                return replace(result, diagnosis=found)
        return replace(result, diagnosis=near.message, looks=near.looks) if near else result


def explanation(problem: Problem, answer: Answer, tol: float) -> str:
    """The diagnosis of one rejected answer, or an empty string."""
    return Explainer(tol).explained(problem, answer, Result("", "")).diagnosis


def weighed(results: list[Result]) -> tuple[Result, ...]:
    """Withdraw the near misses of a solver that is wrong, which it will be by little at times."""
    rejected = [result for result in results if result.kind == "rejected"]
    share = sum(bool(result.looks) for result in rejected) / max(len(rejected), 1)
    has_convention = any(result.diagnosis and not result.looks for result in rejected)
    # Rounding shows in the digits, and so needs less support from the other cases.
    stands = {
        ROUNDED: share >= 0.25,
        NEARLY_CONVERGED: share > 0.5 and not has_convention,
    }
    return tuple(
        result if stands.get(result.looks, True) else replace(result, diagnosis="", looks="")
        for result in results
    )


def _near_miss(problem: Problem, answer: Answer, tol: float) -> NearMiss | None:
    assert answer.coef is not None
    return near_miss(problem, answer.coef, answer.intercept, tol)


def _convention(problem: Problem, answer: Answer, tol: float, near: NearMiss | None) -> str:
    assert answer.coef is not None
    diagnosis = diagnose(problem, answer.coef, tol)
    if diagnosis.problem is problem and answer.intercept is not None and near is None:
        return "The coefficients are right, and the intercepts are not."
    return diagnosis.message if diagnosis.changes else ""


def _latent_convention(problem: Problem, answer: Answer, tol: float) -> str:
    """The usual slips in stating the two parts; `diagnose` knows of one part only."""
    assert answer.coef is not None
    assert answer.low_rank is not None
    slips = {
        "coef is the whole precision matrix, and must be its sparse part: add low_rank to it.": (
            problem,
            replace(answer, coef=answer.coef + answer.low_rank),
        ),
        "low_rank has the wrong sign: the precision matrix is coef - low_rank.": (
            problem,
            replace(answer, low_rank=-answer.low_rank),
        ),
        "The answer is optimal if the weights multiply mu too, which they do not.": (
            problem.with_mu(problem.mu * problem.weights),
            answer,
        ),
        "The answer is optimal if there is no low-rank part.": (problem.with_mu(math.inf), answer),
    }
    found = (text for text, (meant, read) in slips.items() if read.certified(meant, tol).optimal)
    return next(found, "")
