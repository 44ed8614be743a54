"""Call a user's solver on a problem of its own, and survive whatever it does."""

import math
from collections.abc import Callable
from operator import attrgetter
from time import monotonic

import numpy as np

from jointgraph.core.problem import Problem
from jointgraph.verify.battery.grading import Answer
from jointgraph.verify.battery.recipes import Recipe
from jointgraph.verify.battery.watching import Solver, Watch
from jointgraph.verify.isolation.serving import Referee
from jointgraph.verify.isolation.worker import LostCallError, Worker

Asker = Callable[[Recipe], Answer]

_WATCHED = ("covariances", "data.covariances", "weights", "lambda1", "lambda2")
# Shrinking one failure starts no call after this many timeouts' worth of waiting.
_SHRINKING = 2


def ask(worker: Worker, tol: float, recipe: Recipe) -> Answer:
    """Run the worker's solver on a new problem that nothing else will read."""
    try:
        return worker.call(_answer, recipe, tol)
    except LostCallError as lost:
        return Answer(kind=lost.kind, message=str(lost), signature=str(lost))


def sparing(worker: Worker, tol: float, failed: Recipe, answer: Answer) -> Asker:
    """`ask` for shrinking, which must not multiply the wait: a hang ends it, as does a long run."""
    left = 0.0 if answer.kind == "timeout" else _SHRINKING * (worker.seconds or math.inf)

    def ask_again(recipe: Recipe) -> Answer:
        nonlocal left
        if left <= 0:
            return answer if recipe is failed else Answer(kind="declined")
        began = monotonic()
        again = ask(worker, tol, recipe)
        left = 0.0 if again.kind == "timeout" else left - (monotonic() - began)
        return again

    return ask_again


def _answer(solve: Solver, recipe: Recipe, tol: float, referee: Referee) -> Answer:
    with referee.aside():
        given, pristine = recipe.build(), recipe.build()
    answer = Watch(pristine, tol, referee).run(solve, given)
    if answer.kind in ("", "malformed") and (changed := _changed(given, pristine)):
        message = f"the solver modified problem.{changed}"
        return Answer(kind="modified_input", message=message, signature=changed)
    return answer


def _changed(given: Problem, pristine: Problem) -> str:
    """The first attribute that differs, or an empty string."""
    for name in _WATCHED:
        if not np.array_equal(attrgetter(name)(given), attrgetter(name)(pristine)):
            return name
    for k, table in enumerate(pristine.data.samples or ()):
        if not np.array_equal((given.data.samples or ())[k], table):
            return f"data.samples[{k}]"
    return ""
