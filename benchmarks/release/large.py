"""Large connected graphs, each in a process of its own so that its peak memory can be read."""

import json
import subprocess
import sys
from collections.abc import Iterator

from benchmarks.release.versions import CHECKOUT, ROOT, Version, compiled_release
from benchmarks.tables import Row, guarded, times

Job = tuple[str, str, int, int, list[float]]

_CHAIN: Job = ("fmgl", "chain", 10_000, 300, [0.25, 0.05])
_OTHERS: list[Job] = [
    ("fmgl", "tree", 10_000, 300, [0.25, 0.05]),
    ("group_glasso", "grid", 10_000, 300, [0.25, 0.05]),
    ("fmgl", "chain", 20_000, 300, [0.25, 0.05]),
    ("group", "chain", 50_000, 150, [0.45]),
]
_SLOW: list[Job] = [
    *(("fmgl", graph, 10_000, 300, [0.25, 0.05]) for graph in ("band", "random", "hubs")),
    ("cooperative", "chain", 50_000, 150, [0.45]),
    ("intertwined", "chain", 50_000, 150, [0.25]),
    ("panda", "chain", 50_000, 150, [0.2, 0.15]),
]
_TARGET = 3


def _run(version: Version, job: Job) -> Row:
    command = [sys.executable, "-m", "benchmarks.release.large_job", json.dumps(job)]
    done = subprocess.run(
        command, cwd=ROOT, env=version.environment(), capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"exit status {done.returncode}: {done.stderr[-150:]}")
    return json.loads(done.stdout)


def _name(job: Job) -> str:
    model, graph, p, n, _ = job
    return f"{model}, {graph}, p = {p:,}, n = {n}"


def connected_graphs(quick: bool, thorough: bool) -> Iterator[Row]:
    """The chain in both versions, and then what the release is too slow or too large for."""
    yield (ours := guarded(_name(_CHAIN), _run, CHECKOUT, _CHAIN))
    if quick:
        return
    theirs = guarded("the same, in the release", lambda: _run(compiled_release(), _CHAIN))
    if "seconds" in ours and "seconds" in theirs:
        ratio = times(theirs["seconds"] / ours["seconds"])
        theirs["note"] = f"{ratio} times ours; the target is {_TARGET}"
    yield theirs
    for job in _OTHERS + _SLOW * thorough:
        yield guarded(_name(job), _run, CHECKOUT, job)
