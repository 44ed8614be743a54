"""Large jobs, each in a process of its own so that its peak memory can be read."""

import multiprocessing
import time
import tracemalloc
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jointgraph as jg
from benchmarks.cases import simulated
from benchmarks.comparison import mean_degree
from benchmarks.machine import separate_blocks
from benchmarks.release.large_job import peak_memory
from benchmarks.tables import Row
from benchmarks.timing import best_time
from experiments import data as real
from experiments.study import MissingData
from jointgraph.problems import cooperative, fmgl, group, intertwined, panda

_JOBS: dict[str, Callable[[Path | None], jg.Problem]] = {
    "fmgl, p = 20,000, K = 3, n = 150": lambda _: fmgl(
        separate_blocks(20_000, 3, 150, 50), 0.4, 0.05
    ),
    "group, p = 5,000, K = 3, n = 150": lambda _: group(separate_blocks(5000, 3, 150, 50), 0.4),
    "cooperative, the same": lambda _: cooperative(separate_blocks(5000, 3, 150, 50), 0.4),
    "intertwined, the same": lambda _: intertwined(separate_blocks(5000, 3, 150, 50), 0.2),
    "panda, the same": lambda _: panda(separate_blocks(5000, 3, 150, 50), 0.15, 0.15),
    "cooperative, all 2,308 Khan genes": lambda folder: cooperative(real.khan(folder), 0.6),
    "fmgl, all 2,308 Khan genes": lambda folder: fmgl(real.khan(folder), 0.6, 0.1),
}


def _run_job(name: str, folder: Path | None) -> Row:
    try:
        problem = _JOBS[name](folder)
    except MissingData as error:
        return {"case": name, "certificate": f"skipped: {error}"}
    began = time.perf_counter()
    solution = jg.fast.solve(problem)
    edges = solution.edges()
    seconds = time.perf_counter() - began
    return {
        "case": name,
        "certificate": solution.certificate.status,
        "edges": len(edges),
        "seconds": f"{seconds:.1f}",
        "peak (GiB)": peak_memory(),
    }


def scale(folder: Path | None, quick: bool) -> Iterator[Row]:
    """From samples to a certified table of edges; the kernels come from the cache."""
    for name in list(_JOBS)[: 1 if quick else None]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield pool.submit(_run_job, name, folder).result()


def growth(quick: bool) -> Iterator[Row]:
    """Time and memory from samples, at ten times the p, n and K of a usual problem.

    The job is K n p² to form the covariances, plus K p³ to invert a connected precision.
    """
    usual = {"p": 200, "n": 200, "K": 3}
    for model in ("group", "fmgl")[: 1 if quick else None]:
        base = None
        for grown in (None, "p", "n", "K"):
            size = usual | ({grown: 10 * usual[grown]} if grown else {})
            p, n, K = size["p"], size["n"], size["K"]
            samples = simulated(p, K, n).raw_samples

            def work(samples: tuple = samples, K: int = K, model: str = model) -> jg.Solution:
                data = jg.Dataset(samples)
                problem = group(data, 0.14 * K**0.5) if model == "group" else fmgl(data, 0.16, 0.05)
                return jg.fast.solve(problem)

            seconds, solution = best_time(work)
            tracemalloc.start()
            work()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            job = K * p * p * (n + p * (model == "fmgl"))
            measured = (seconds, job, peak, K * p * (p + n))
            base = base or measured
            ratios = [f"{now / before:.1f}" for now, before in zip(measured, base, strict=True)]
            names = ("time x", "job x", "memory x", "samples and S x")
            row = {"model": model, **size, "degree": f"{mean_degree(solution):.1f}"}
            yield row | {"seconds": f"{seconds:.3g}"} | dict(zip(names, ratios, strict=True))
