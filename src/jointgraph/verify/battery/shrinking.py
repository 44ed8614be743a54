"""Shrink a failure to a small problem, and print code that reproduces it."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from jointgraph.certificate.existence import unboundedness
from jointgraph.core.errors import InputError
from jointgraph.core.types import Floats
from jointgraph.verify.battery.asking import Asker
from jointgraph.verify.battery.cases.case import Case
from jointgraph.verify.battery.cases.maker import rounded
from jointgraph.verify.battery.features import features_of
from jointgraph.verify.battery.grading import Answer, Result, allowed_distance, judge
from jointgraph.verify.battery.recipes import Recipe, assignment

_MAX_CALLS = 60
# Simplifying may bring these in, if the solver supports them.
_HARMLESS = frozenset({"one_condition", "one_variable", "covariance_input"})
# With these, a singular covariance matrix may leave no minimiser.
_UNRESTRAINED = frozenset({"zero_lambda1", "scio"})
_ARGUMENTS = {"array": "answer", "pair": "*answer", "solution": "answer.coef, answer.intercept"}
_LATENT_ARGUMENTS = _ARGUMENTS | {
    "pair": "answer[0], low_rank=answer[1]",
    "solution": "answer.coef, low_rank=answer.low_rank",
}


def reproduction(
    ask: Asker,
    case: Case,
    first: tuple[Answer, Result],
    expected: Floats | None,
    tol: float,
    unsupported: frozenset[str],
) -> str:
    """Code that fails as `case` did, on the smallest problem that was found to."""
    answer, result = first
    messages, calls = [result.message], 0

    def fails(recipe: Recipe, expected: Floats | None = None) -> bool:
        nonlocal calls
        calls += 1
        again = ask(recipe)
        found = judge(Case(recipe, unbounded=case.unbounded), again, tol, expected)
        same = (found.kind, again.signature) == (result.kind, answer.signature)
        messages.extend([found.message] * same)
        return same

    recipe = case.recipe
    if not fails(recipe, expected):
        messages.append("it did not fail when run again: the solver is random, or keeps state")
    # A smaller problem would have another exact answer, and might not be unbounded.
    elif result.kind != "mismatch" and not case.unbounded:
        allowed = (case.features | _HARMLESS) - unsupported
        recipe = _shrink(recipe, allowed, lambda smaller: calls < _MAX_CALLS and fails(smaller))
    check = _check(case, answer, result.kind, expected, tol)
    return f"{recipe.code()}\n# {messages[-1]}\n{check}\n"


def _shrink(recipe: Recipe, allowed: frozenset[str], fails: Callable[[Recipe], bool]) -> Recipe:
    def acceptable(smaller: Recipe) -> bool:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                is_fair = features_of(smaller) <= allowed and not unboundedness(smaller.build())
                return is_fair and fails(smaller)
        except InputError:
            return False

    # Here a bounded problem is only sure to stay so when it loses variables.
    delicate = "indefinite" in allowed or ("singular" in allowed and allowed & _UNRESTRAINED)
    steps = [_fewer_variables, _fewer_conditions, _fewer_variables, _plainer, _fewer_samples]
    for step in steps[:1] if delicate else [*steps, _rounder]:
        while smaller := next(filter(acceptable, step(recipe)), None):
            recipe = smaller
    return recipe


def _subsets(count: int) -> Iterator[list[int]]:
    """`range(count)` without each half, then each quarter, and so on down to each member."""
    size = count // 2
    while size:
        for start in range(0, count, size):
            yield [index for index in range(count) if not start <= index < start + size]
        size //= 2


def _fewer_variables(recipe: Recipe) -> Iterator[Recipe]:
    return (recipe.take(range(recipe.n_conditions), js) for js in _subsets(recipe.n_variables))


def _fewer_conditions(recipe: Recipe) -> Iterator[Recipe]:
    return (recipe.take(ks, range(recipe.n_variables)) for ks in _subsets(recipe.n_conditions))


def _plainer(recipe: Recipe) -> Iterator[Recipe]:
    """Without an option, with one number for a lambda, or with plainer data."""
    for name in [name for name in recipe.arguments if not name.startswith(("lambda", "mu"))]:
        kept = {other: value for other, value in recipe.arguments.items() if other != name}
        if (plain := replace(recipe, arguments=kept)).settings.get("form") != "cholesky":
            yield plain
    for name, value in recipe.arguments.items():
        if name.startswith("lambda") and np.ndim(value):
            usual = np.asarray(value)[np.isfinite(value)]
            yield recipe.having(**{name: rounded(usual.mean()) if usual.size else 1.0})
    if recipe.offsets is not None:
        yield replace(recipe, offsets=None)
    elif recipe.families is not None:
        yield replace(recipe, families=None, dispersion=None)
    if recipe.n_samples is None and (data := recipe.build().data).is_gaussian:
        yield replace(recipe, tables=list(data.covariances), n_samples=data.n_samples.tolist())


def _fewer_samples(recipe: Recipe) -> Iterator[Recipe]:
    if recipe.n_samples is None and max(map(len, recipe.tables)) > 4:
        offsets = recipe.offsets and _first_halves(recipe.offsets)
        yield replace(recipe, tables=_first_halves(recipe.tables), offsets=offsets)


def _first_halves(arrays: Sequence[Floats]) -> list[Floats]:
    return [array[: max(4, len(array) // 2)] for array in arrays]


def _rounder(recipe: Recipe) -> Iterator[Recipe]:
    def round_all(value: ArrayLike, digits: int) -> Floats:
        return np.vectorize(rounded)(value, digits)

    lambdas = {name: value for name, value in recipe.arguments.items() if name.startswith("lambda")}
    for digits in (1, 2, 4):
        tables = [round_all(table, digits) for table in recipe.tables]
        if not all(map(np.array_equal, tables, recipe.tables)):
            yield replace(recipe, tables=tables)
        shorter = {name: round_all(value, digits) for name, value in lambdas.items()}
        if not all(map(np.array_equal, shorter.values(), lambdas.values())):
            yield recipe.having(**shorter)


def _check(case: Case, answer: Answer, kind: str, expected: Floats | None, tol: float) -> str:
    """The lines that fail while the solver has the fault, and pass once it is mended."""
    if case.unbounded:
        return (
            "try:\n    solve(problem)\nexcept jg.UnboundedProblemError:\n    pass\n"
            'else:\n    raise AssertionError("expected UnboundedProblemError")'
        )
    if kind == "modified_input":
        watched = f"problem.{answer.signature}"
        return (
            f"before = np.copy({watched})\nsolve(problem)\nassert np.array_equal({watched}, before)"
        )
    if answer.coef is None and kind != "malformed":
        return "solve(problem)"
    arguments = (_LATENT_ARGUMENTS if case.recipe.objective == "latent" else _ARGUMENTS)[
        answer.form
    ]
    lines = [
        "answer = solve(problem)",
        f"certificate = jg.certify(problem, {arguments}, tol={tol!r})",
        "assert certificate.optimal, certificate",
    ]
    if kind == "mismatch" and expected is not None and answer.coef is not None:
        limit = allowed_distance(case.recipe.build(), answer.coef, expected, tol)
        lines += [
            assignment("expected", expected.tolist()),
            f"coef = jg.Solution.from_coef(problem, {arguments}).coef",
            f"assert np.abs(coef - expected).max() <= {limit!r}",
        ]
    return "\n".join(lines)
