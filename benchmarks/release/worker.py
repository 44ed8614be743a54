"""Solve pickled recipes on request, in whichever version of jointgraph is on the path."""

import contextlib
import io
import pickle
import sys
import time
import warnings
from functools import lru_cache
from pathlib import Path

import numpy as np

import jointgraph as jg
from benchmarks.server import MARK
from benchmarks.timing import TOL

# A visit repeats a quick solve for this long. Short visits let both versions meet the same drift.
_VISIT_SECONDS = 0.04


@lru_cache(maxsize=1)
def _load(path: Path) -> jg.Problem:
    problem = pickle.loads(path.read_bytes()).build()
    # The data keep their covariances, which would otherwise burden the first solve alone.
    _ = problem.covariances
    return problem


def _visit(problem: jg.Problem, answer: Path) -> str:
    """The shortest time and the outcome. The coefficients go to `answer`."""
    seconds: list[float] = []
    while sum(seconds) < _VISIT_SECONDS:
        began = time.perf_counter()
        try:
            solution = jg.fast.solve(problem, TOL)
        except jg.UnboundedProblemError:
            return f"{time.perf_counter() - began} unbounded"
        seconds.append(time.perf_counter() - began)
    if not answer.exists():
        np.save(answer, solution.coef)
    return f"{min(seconds)} {solution.certificate.status}"


def _load_kernels(version: str) -> None:
    if version == "release":
        from benchmarks.release.kernels import compile_all

        compile_all()
    else:
        from jointgraph.cli import main

        with contextlib.redirect_stdout(io.StringIO()):
            main(["compile", "--jobs", "1"])


def serve(version: str) -> None:
    """Each request is a recipe's path; the replies are "started" and then the visit's result."""
    warnings.simplefilter("ignore")
    _load_kernels(version)
    for line in sys.stdin:
        path = Path(line.rstrip("\n"))
        problem = _load(path)
        print(f"{MARK}started", flush=True)
        print(MARK + _visit(problem, path.with_suffix(f".{version}.npy")), flush=True)


if __name__ == "__main__":
    serve(sys.argv[1])
