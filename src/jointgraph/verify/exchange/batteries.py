"""The battery as a folder of plain files, and the grading of a folder of answers."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jointgraph.core.arguments import as_flag, as_floats, as_positive
from jointgraph.core.errors import InputError
from jointgraph.verify.battery.cases.case import Case, Twin
from jointgraph.verify.battery.catalogue import battery
from jointgraph.verify.battery.features import as_features
from jointgraph.verify.battery.grading import Answer
from jointgraph.verify.battery.report import Report
from jointgraph.verify.battery.runner import grade
from jointgraph.verify.exchange import formats as files
from jointgraph.verify.exchange.problems import (
    TABLES,
    read_answer,
    read_problem,
    version_of,
    write_problem,
)

_SETTINGS = (
    *("lambda1", "lambda2", "fuse", "penalize_diagonal", "fuse_diagonal"),
    *("coupling", "form", "gamma", "ridge", "pilot_exponent"),
)
# Version 1 of battery.json does not know these.
_NEWER_FEATURES = frozenset({"many_conditions", "asymmetric_lambda", "offsets"})


@dataclass(frozen=True, eq=False)
class StoredCase(Case):
    """A case whose features are those that its battery lists."""

    listed: frozenset[str] = frozenset()

    @property
    def features(self) -> frozenset[str]:
        return self.listed


def export_battery(
    folder: Path,
    objectives: Sequence[str],
    unsupported: Iterable[str],
    seed: int,
    overwrite: bool,
    include: Iterable[str] = (),
) -> int:
    """Write the supported cases of some objectives, and return how many there are."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; the battery needs a folder")
    if folder.exists() and any(folder.iterdir()) and not overwrite:
        raise InputError(f"{folder} is not empty; pass --overwrite to replace the battery in it")
    lacking, extras = as_features(unsupported), as_features(include, "include")
    everything = [
        case
        for name in dict.fromkeys(objectives)
        for case in battery(name, lacking, seed, include=extras)
    ]
    cases = [case for case in everything if not case.features & lacking]
    # The index goes first and returns last, so that half an export is never taken for a battery.
    (folder / "battery.json").unlink(missing_ok=True)
    for case in cases:
        (folder / case.name).mkdir(parents=True, exist_ok=True)
        for table in TABLES:
            (folder / case.name / f"{table}.csv").unlink(missing_ok=True)
        write_problem(folder / case.name, case.recipe)
        if case.exact is not None:
            files.write_matrix(folder / case.name / "exact.csv", case.exact)
    files.write_table(folder / "cases.csv", [_row(case) for case in cases])
    index = {"seed": seed, "unsupported": sorted(lacking), "cases": [*map(_entry, cases)]}
    named = lacking.union(*(case.features for case in cases))
    version = files.NEWER_VERSION if named & _NEWER_FEATURES else files.VERSION
    if "latent" in objectives or "fused_coupling" in named:
        version = files.NEWEST_VERSION
    files.write_json(folder / "battery.json", "battery", index, version)
    return len(cases)


def _row(case: Case) -> dict[str, object]:
    """A case's line of cases.csv, for languages that have no JSON reader."""
    recipe = case.recipe
    settings: dict[str, Any] = {name: recipe.settings.get(name) for name in _SETTINGS}
    return {
        "case": case.name,
        "objective": recipe.objective,
        "group": case.group,
        "n_conditions": recipe.n_conditions,
        "n_variables": recipe.n_variables,
        "blend": recipe.build().blend,
        **{name: None if np.ndim(value) else value for name, value in settings.items()},
        "features": " ".join(sorted(case.features)),
        # That of the case's own files, so that a script for version 1 stops only at offsets.
        "version": version_of(recipe),
    }


def _entry(case: Case) -> dict[str, object]:
    return {
        "case": case.name,
        "group": case.group,
        "features": sorted(case.features),
        "exact": case.exact is not None,
        "twin": None if case.twin is None else asdict(case.twin),
    }


def read_battery(folder: Path) -> list[Case]:
    """Read the folder of `export_battery`."""
    with files.reading_json(folder / "battery.json", "battery") as index:
        cases: list[Case] = [_read_case(folder, entry) for entry in index["cases"]]
        by_name = {case.name: case for case in cases}
        for case in cases:
            if case.twin is not None and case.twin.original in by_name:
                _check_twin(case, case.twin, by_name[case.twin.original])
    return cases


def _read_case(folder: Path, entry: dict[str, Any]) -> Case:
    name = entry["case"]
    if not re.fullmatch(r"[\w-]+", name):
        raise InputError(f"the case name {name!r} may hold only letters, digits, - and _")
    recipe, features = read_problem(folder / name), as_features(entry["features"])
    shape = recipe.n_conditions, recipe.n_variables, recipe.n_variables
    exact = None
    if as_flag(entry["exact"], "exact"):
        exact = files.read_matrix(folder / name / "exact.csv", shape)
    twin = None if entry["twin"] is None else Twin(**entry["twin"])
    return StoredCase(recipe, name, entry["group"], exact, twin, "unbounded" in features, features)


def _check_twin(case: Case, twin: Twin, original: Case) -> None:
    shape = case.recipe.build().shape
    mapped = twin.answer(case.recipe.objective, np.ones(original.recipe.build().shape))
    if mapped.shape != shape or not as_floats(twin.factors, "factors").all():
        raise InputError(f"{case.name} does not derive from {original.name} as its twin says")


def check_answers(
    folder: Path, answers: Path, tol: float, unsupported: Iterable[str] = ()
) -> Report:
    """Grade ``answers/<case>.csv`` for every case of the battery in `folder`."""
    tol, lacking = as_positive(tol, "tol"), as_features(unsupported)
    cases = read_battery(folder)
    if not answers.is_dir():
        raise InputError(f"the folder of answers {answers} does not exist")
    if all(case.features & lacking for case in cases):
        raise InputError(f"no case of the battery in {folder} is left to check")

    def answer_to(case: Case) -> Answer:
        intercept = answers / f"{case.name}.intercept.csv"
        path = answers / f"{case.name}.csv"
        problem = case.recipe.build()
        low_rank = answers / f"{case.name}.low_rank.csv" if problem.is_latent else None
        return read_answer(problem, path, intercept if intercept.exists() else None, low_rank)

    return grade(cases, answer_to, tol, lacking)
