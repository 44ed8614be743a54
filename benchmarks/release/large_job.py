"""One large job, in whichever version of jointgraph is on the path. It prints its row as JSON."""

import json
import sys
import time
from pathlib import Path

import jointgraph as jg
from benchmarks.graphs import connected


def peak_memory() -> str:
    """In GiB: Linux's high-water mark, which unlike `getrusage` does not inherit the parent's."""
    status = Path("/proc/self/status")
    if not status.exists():
        return "unknown"
    return f"{int(status.read_text().split('VmHWM:')[1].split()[0]) / 2**20:.2f}"


def measure(model: str, graph: str, p: int, n: int, lambdas: list[float]) -> dict[str, object]:
    """From samples to a certified table of edges, after a small fit has loaded the kernels."""
    build = getattr(jg.problems, model)
    jg.fast.solve(build(jg.Dataset(connected(graph, 400, 3, n)), *lambdas))
    tables = connected(graph, p, 3, n)
    began = time.perf_counter()
    solution = jg.fast.solve(build(jg.Dataset(tables), *lambdas))
    edges = len(solution.edges())
    return {
        "certificate": solution.certificate.status,
        "edges": edges,
        "seconds": round(time.perf_counter() - began, 1),
        "peak (GiB)": peak_memory(),
    }


if __name__ == "__main__":
    print(json.dumps(measure(*json.loads(sys.argv[1]))))
