"""From the options of ``jointgraph fit`` to a data set, a problem and a plan of selection."""

import inspect
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from jointgraph import problems
from jointgraph.cli.fit import sizes
from jointgraph.cli.fit.options import MODEL_OPTIONS, SELECTION_OPTIONS
from jointgraph.core.arguments import as_number, one_of
from jointgraph.core.data import Dataset
from jointgraph.core.errors import InputError
from jointgraph.core.families import FAMILIES
from jointgraph.core.problem import Problem
from jointgraph.core.types import Floats
from jointgraph.io.options import ReadOptions, SizesLike
from jointgraph.io.storage import load

_DELIMITER_WORDS = {"tab": "\t", "\\t": "\t", "space": " "}


def read_options(arguments: Namespace) -> ReadOptions:
    """The options that concern the files."""
    given = _given(arguments, [field.name for field in fields(ReadOptions)])
    if arguments.no_condition:
        given["condition"] = None
    if arguments.delimiter in _DELIMITER_WORDS:
        given["delimiter"] = _DELIMITER_WORDS[arguments.delimiter]
    if arguments.n_samples:
        given["n_samples"] = _sizes(arguments.n_samples)
    families = _families(arguments.family or [])
    return ReadOptions(**given, families=families, standardize=not arguments.no_standardize)


def _sizes(words: list[str]) -> SizesLike:
    """One size for all, one for each condition, or ``name=size`` for each."""
    names, _, counts = zip(*(word.rpartition("=") for word in words), strict=True)
    if not all(count.isdecimal() for count in counts) or any(names) != all(names):
        raise InputError("--n-samples takes whole numbers, each or none of them after CONDITION=")
    if all(names):
        return dict(zip(names, map(int, counts), strict=True))
    return int(counts[0]) if len(counts) == 1 else list(map(int, counts))


def _families(words: list[str]) -> str | Mapping[str, str]:
    """``poisson`` names every variable's family, and ``x=bernoulli`` that of one."""
    pairs = (word.rpartition("=") for word in words)
    named = {name: one_of(family, "--family", FAMILIES) for name, _, family in pairs}
    rest = named.pop("", "gaussian")
    return defaultdict(lambda: rest, named) if named else rest


def build_problem(arguments: Namespace, data: Dataset) -> Problem:
    """The model at the lambdas given. One that is left to selection gets a stand-in."""
    if sizes.call_for_fusion(arguments, data):
        return sizes.fused_problem(data)
    model = arguments.model or ("group_glasso" if data.is_gaussian else "panda")
    options = _given(arguments, ["lambda2", *MODEL_OPTIONS])
    if not _takes(model, "lambda2") and options.get("lambda2") == 0:
        del options["lambda2"]
    for name in options:
        if not _takes(model, name):
            takers = ", ".join(other for other in problems.__all__ if _takes(other, name))
            raise InputError(f"{_option(name)} does not apply to --model {model}, only to {takers}")
    if "weights" in options:
        word = ",".join(options["weights"])
        options["weights"] = word if word[:1].isalpha() else _numbers(arguments, "weights")
    if "variances" in options:
        options["variances"] = _numbers(arguments, "variances")
    if _takes(model, "mu"):
        prices = _numbers(arguments, "mu") if arguments.mu else [1.0]
        options["mu"] = prices[0] if len(prices) == 1 else prices
    if "pilot" in options:
        options["pilot"] = _pilot(options["pilot"], data)
    elif "pilot_exponent" in options:
        raise InputError("--pilot-exponent needs --pilot")
    if _takes(model, "lambda2"):
        options.setdefault("lambda2", 0.0)
    lambda1 = 1.0 if arguments.lambda1 is None else arguments.lambda1
    if arguments.lambda1_by_condition:
        lambda1 = _numbers(arguments, "lambda1_by_condition")
        if model in ("group", "cooperative"):
            raise InputError(f"--lambda1-by-condition does not apply to --model {model}")
        if len(lambda1) != data.n_conditions:
            raise InputError(
                f"--lambda1-by-condition has {len(lambda1)} numbers, "
                f"and there are {data.n_conditions} conditions"
            )
    try:
        problem: Problem = getattr(problems, model)(data, lambda1, **options)
    except InputError as error:
        raise InputError(_name_model_options(str(error), options)) from None
    if arguments.weights == ["sample_size"]:
        sizes.warn_of_shrinkage(problem)
    return problem


def _name_model_options(message: str, options: Iterable[str]) -> str:
    """These names are also ordinary words, so only a message's subject is taken for an option."""
    message = message.replace("use panda's neighborhood form", "use --model panda")
    message = message.replace("gamma, ridge and pilot", "--gamma, --ridge and --pilot")
    for name in options:
        for opening in (name, f"unknown {name}"):
            if message.startswith(f"{opening} "):
                return message.replace(name, _option(name), 1)
    return message


def selection_options(arguments: Namespace, problem: Problem) -> dict[str, Any] | None:
    """The arguments of `select`, or None if every lambda is given."""
    given = _given(arguments, list(SELECTION_OPTIONS))
    # A grid's value multiplies the strengths of the conditions.
    lambda1 = 1.0 if arguments.lambda1_by_condition else arguments.lambda1
    settled = arguments.lambda2 is not None or not _takes(problem.name, "lambda2")
    if lambda1 is not None and settled and (arguments.mu or not problem.is_latent):
        if given:
            raise InputError(f"{_option(next(iter(given)))} chooses a lambda, and none is left out")
        return None
    method = given.pop("select", "edges" if "n_edges" in given else "ebic")
    for name in given:
        if (methods := SELECTION_OPTIONS[name]) and method not in methods:
            raise InputError(f"{_option(name)} applies to --select {' or '.join(methods)} only")
    if "ebic_gamma" in given:
        given["gamma"] = as_number(given.pop("ebic_gamma"), "--ebic-gamma")
    if "instability" in given:
        as_number(given["instability"], "--instability", 0, 0.5)
    given["refit"] = not given.pop("no_refit", False)
    if arguments.mu:
        given["mu"] = 1.0 if np.ndim(problem.mu) else problem.mu
    return {"method": method, "lambda1": lambda1, "lambda2": arguments.lambda2, **given}


def _given(arguments: Namespace, names: list[str]) -> dict[str, Any]:
    values = {name: getattr(arguments, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def _takes(model: str, name: str) -> bool:
    return name in inspect.signature(getattr(problems, model)).parameters


def _option(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _numbers(arguments: Namespace, name: str) -> list[float]:
    try:
        return [float(word) for word in getattr(arguments, name)]
    except ValueError as error:
        raise InputError(f"{_option(name)} takes numbers: {error}") from None


def _pilot(path: str, data: Dataset) -> Floats:
    pilot = load(path)
    earlier = pilot.problem.data
    if (earlier.conditions, earlier.variables) != (data.conditions, data.variables):
        raise InputError(f"--pilot {path} has other conditions or variables, or another order")
    return pilot.coef
