"""Read what a solver returned or raised."""

import traceback
from dataclasses import replace
from pathlib import Path

from numpy.typing import ArrayLike

from jointgraph.certificate.candidate import as_intercept, as_sparse
from jointgraph.certificate.latent.candidate import require_low_rank
from jointgraph.core.arguments import as_floats
from jointgraph.core.errors import InputError, UnboundedProblemError
from jointgraph.core.problem import Problem
from jointgraph.core.sparse import CoefLike
from jointgraph.results.solution import Solution
from jointgraph.verify.battery.grading import Answer


def answer_of(problem: Problem, returned: object) -> Answer:
    """Copy a `coef`, a `Solution`, a ``(coef, intercept)`` or a latent ``(coef, low_rank)``."""
    if isinstance(returned, Solution):
        answer = checked(problem, returned.sparse, returned.intercept, returned.low_rank)
        return replace(answer, form="solution")
    if isinstance(returned, tuple) and _is_pair(returned):
        second = {"low_rank" if problem.is_latent else "intercept": returned[1]}
        return replace(checked(problem, returned[0], **second), form="pair")
    return checked(problem, returned)  # type: ignore[arg-type]


def checked(
    problem: Problem,
    coef: CoefLike | None,
    intercept: ArrayLike | None = None,
    low_rank: ArrayLike | None = None,
) -> Answer:
    """Copy an answer, or say why it does not fit the problem."""
    if coef is None:
        return Answer(kind="malformed", message="the solver returned None")
    try:
        dense, hidden = as_sparse(problem, coef).to_dense(), require_low_rank(problem, low_rank)
        return Answer(dense, as_intercept(problem, intercept), low_rank=hidden)
    except InputError as error:
        return Answer(kind="malformed", message=str(error))


def fault_of(error: BaseException) -> Answer:
    """What a solver meant by an exception. Ctrl-C is raised again."""
    # Compiled code that is interrupted reports it as the cause of a SystemError.
    cause = error.__cause__ or error.__context__
    if isinstance(error, SystemError) and isinstance(cause, KeyboardInterrupt):
        raise KeyboardInterrupt from error
    if isinstance(error, UnboundedProblemError):
        return Answer(kind="false_unbounded", message="a solvable problem was called unbounded")
    frame = traceback.extract_tb(error.__traceback__)[-1]
    name, text = type(error).__name__, " ".join(str(error).split())
    place = f"({Path(frame.filename).name}, line {frame.lineno})"
    if isinstance(error, NotImplementedError):
        return Answer(kind="declined", message=f"declined: {text or name} {place}")
    return Answer(kind="crash", message=f"{name}: {text} {place}", signature=name)


def _is_pair(returned: tuple) -> bool:
    """Whether it is (coef, intercept), and not the two matrices of two conditions."""
    if len(returned) != 2:
        return False
    try:
        return returned[1] is None or as_floats(returned[0], "coef").ndim == 3
    except InputError:
        return True
