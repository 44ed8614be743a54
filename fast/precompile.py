"""Fill the cache of kernels ahead of time."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from jointgraph import problems
from jointgraph.core.data import Dataset
from jointgraph.fast.kernels import effort, entries, penalty
from jointgraph.fast.kernels.components import merge_forests
from jointgraph.fast.kernels.projection import coupling_norms, project_dual, proximal_step
from jointgraph.fast.kernels.rows import as_dual
from jointgraph.fast.logdet.block import DualState
from jointgraph.fast.logdet.engine import LogDetEngine
from jointgraph.fast.logdet.solver import BlockSolver
from jointgraph.fast.runtime.jit import compile_from_now_on
from jointgraph.fast.runtime.native import COMPILATION
from jointgraph.fast.solver import solve


def jobs() -> dict[str, Callable[[], object]]:
    """What compiles each group of kernels, by running it on a tiny problem; longest first."""
    compile_from_now_on()
    first, second = np.random.default_rng(0).normal(size=(2, 30, 3)).cumsum(axis=2)
    data = Dataset([first, second])
    signs = Dataset([first > 0, second > 0], families="bernoulli")
    fmgl = problems.fmgl(data, 0.1, 0.05)
    return {
        "splitting and Newton's method": lambda: [routine.compiled for routine in effort.ROUTINES],
        "column sweeps": lambda: _sweep(LogDetEngine(fmgl, None, 1, screening=False)),
        "gradient ascent": partial(solve, fmgl),
        "other families": partial(solve, problems.panda(signs, 0.05, 0.05)),
        "Gaussian regressions": partial(solve, problems.group(data, 0.1)),
        "proximal maps": lambda: [routine.compiled for routine in penalty.built_in_routines()],
        "Yang et al.'s method": partial(solve, fmgl, method="primal_block"),
        "one regression": _regress,
    }


def seconds_of(name: str) -> tuple[str, float]:
    """Run one job, in whichever process."""
    COMPILATION.is_announced, began = True, time.perf_counter()
    jobs()[name]()
    return name, time.perf_counter() - began


def _sweep(engine: LogDetEngine) -> None:
    solver = engine.blocks[0]
    assert isinstance(solver, BlockSolver)
    block, edge = solver.problem, np.zeros(1, np.intp)
    terms = block.recipe.build()
    dual = block.covariances.copy()
    project_dual(block.covariances, block.weights, block.units, terms, as_dual(dual), 1.0)
    DualState(block, dual, None, 0.3).sweep(terms, 1e-3, 1e-3)
    proximal_step(terms, block.units, edge, edge, np.ones((1, 2)))
    coupling_norms(terms, np.ones((1, 2)))
    merge_forests(edge, edge)


def _regress() -> None:
    y, zeros = np.ones(2), np.zeros(2)
    entries.ElasticNet(np.eye(2), y).descend(zeros, y, y, 0.0, 1e-6, 1)
    entries.differentiate(0, 1.0, y, zeros, np.empty(2), np.empty(2))
    entries.loss_change(0, 1.0, y, zeros, zeros, 1.0)
