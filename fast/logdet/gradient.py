"""Gradient ascent on all of a block's edges at once, for small, dense or ill-conditioned blocks."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import NamedTuple

import numba
import numpy as np

from jointgraph.core.resources import thread_count, total_memory
from jointgraph.core.types import Floats, Ints, Reals
from jointgraph.fast.kernels import prox
from jointgraph.fast.kernels.anderson import new_memory
from jointgraph.fast.kernels.dense import state as dense
from jointgraph.fast.kernels.dense.ascent import HELP, RUNNING, ascend
from jointgraph.fast.kernels.dense.tasks import take_tasks
from jointgraph.fast.kernels.edge import STEPS
from jointgraph.fast.kernels.machine.atomics import yield_address
from jointgraph.fast.kernels.machine.calls import OUTCOME
from jointgraph.fast.kernels.machine.simd import LANES
from jointgraph.fast.kernels.structures import Penalty
from jointgraph.fast.kernels.triangle import PANEL_ROWS, row_start, triangle_length
from jointgraph.fast.kernels.vectors import aligned
from jointgraph.fast.logdet.block import CALL_WORK, BlockProblem
from jointgraph.fast.logdet.polish import Entries
from jointgraph.fast.runtime.jit import Routine, compile_from_now_on

_DEPTH = 12
# The first steps' share of the length that an edge's own curvature allows.
_REACH = 0.7
# The work of a step from which its tasks are worth sharing between threads, and their number.
_WORTH_THREADS, _PARTS = 6e4, 8
# What the state takes for each entry of S.
_BYTES = 90


class Layout(NamedTuple):
    """Where the entries of a (p, p) matrix lie in a triangle of length N."""

    rows: Ints  # (N,): 0 on the padding
    columns: Ints  # (N,)
    is_entry: Floats  # (N,): 1, or 0 on the padding
    places: Ints  # (p, p)


@lru_cache(maxsize=8)
def _layout(p: int) -> Layout:
    every, N = np.arange(p), triangle_length(p)
    places = row_start(np.maximum.outer(every, every)) + np.minimum.outer(every, every)  # type: ignore[arg-type]
    rows, columns, is_entry = np.zeros(N, np.intp), np.zeros(N, np.intp), np.zeros(N)
    rows[places], columns[places], is_entry[places] = every[:, None], every, 1.0
    return Layout(rows, columns, is_entry, places)


def _map_of(problem: BlockProblem) -> int:
    recipe = problem.recipe
    if recipe.function is prox.uncoupled:
        return dense.LASSO
    if recipe.function is prox.group:
        return dense.GROUP
    is_chain = recipe.function is prox.fused_chain or (
        recipe.function is prox.fused_pairs and len(problem.weights) <= 2
    )
    if is_chain and recipe.strength.max() < 1e100 and (recipe.lasso == recipe.lasso[0]).all():
        return dense.CHAIN
    return dense.BY_EDGE


def step_work(problem: BlockProblem) -> float:
    """What one step costs, in the sweeps' units; infinite if the method does not apply."""
    (K, p, _), recipe = problem.covariances.shape, problem.recipe
    is_norm = recipe.power == 1 and not (recipe.ridge or recipe.hessian.any())
    if not is_norm or recipe.is_uneven or problem.is_unpenalized:
        return np.inf
    if (size := _BYTES * K * p * p) > 2**26 and size > min(total_memory() / 4, 2**30):
        return np.inf
    return K * p * p * (p / 64 + (6.0 if _map_of(problem) == dense.BY_EDGE else 2.0))


def _new_state(K: int, p: int, parts: int) -> dense.Ascent:
    """Room for a block, whose steps are cut into `parts`."""
    N, panels = triangle_length(p), aligned(K, PANEL_ROWS, p)
    wide, narrow = aligned(7, K, N), aligned(4, 1, N)[:, 0]
    progress = np.array([_REACH, 0, np.inf, 0, 1, np.inf, 0, *[-np.inf] * dense.MERIT_COUNT])
    return dense.Ascent(
        p=p,
        map=dense.LASSO,
        prox=0,
        stop=np.zeros(1, np.bool_),
        take_tasks=0,
        samples=wide[0],
        weights=np.empty(K),
        lasso=wide[1],
        strength=narrow[0],
        unit=narrow[1],
        root=narrow[2],
        inverse_root=narrow[3],
        point=wide[2],
        sparse=wide[3],
        held=wide[4],
        matrices=wide[5],
        miss=wide[6],
        diagonals=np.zeros((K, panels.shape[2])),
        panels=panels,
        results=np.empty(max(K, parts)),
        work=np.empty((parts, STEPS * K + 2 * LANES)),
        memory=new_memory(K, N, _DEPTH, parts),
        progress=progress,
        board=np.zeros(dense.CLOSED + 1, np.intp),
    )


_TAKE_TASKS = Routine(take_tasks, lambda: OUTCOME(numba.typeof(_new_state(2, 2, 2)), numba.bool_))


class GradientAscent:
    """The method's state on one block, from ``W = share * dual + (1 - share) * S``.

    Without a `dual`, that is the diagonal of S.
    """

    def __init__(self, problem: BlockProblem, dual: Reals | None, share: float) -> None:
        (K, p, _), recipe = problem.covariances.shape, problem.recipe
        self.work, self.map, self.layout = step_work(problem), _map_of(problem), _layout(p)
        self.state = state = _new_state(K, p, _PARTS if self.work > _WORTH_THREADS else 1)
        rows, columns, is_entry, places = self.layout
        flat, diagonal = rows * p + columns, places.diagonal()
        np.multiply(_at(problem.covariances, flat), is_entry, out=state.samples)
        state.samples[:, diagonal] = problem.variances.T
        # The largest weight becomes one, which keeps the memory within single precision's range.
        heaviest = problem.weights.max()
        np.divide(problem.weights, heaviest, out=state.weights)
        off = rows != columns
        lasso = _at(recipe.lasso, flat) / heaviest
        # The sign of a zero on the diagonal marks an absent variable.
        state.lasso[:] = np.where(off, lasso, np.copysign(0.0, lasso) if recipe.skips else 0.0)
        coupled = is_entry if problem.coupled_diagonal else off
        state.strength[:] = np.where(coupled, _at(recipe.strength[None], flat)[0] / heaviest, 0.0)
        inverse = problem.variances.min(axis=1) ** -0.5
        np.multiply(inverse[rows] * inverse[columns], is_entry, out=state.unit)
        state.root[:] = state.inverse_root[:] = is_entry
        target = state.samples * ~off if dual is None else _at(dual, flat) * is_entry
        np.multiply(target - state.samples, share * state.weights[:, None], out=state.held)
        state.sparse[:] = state.memory.image[:] = 0.0

    @property
    def estimate(self) -> float:
        """A bound on the KKT residual of `precision`."""
        return float(self.state.progress[dense.ESTIMATE])

    def advance(self, penalty: Penalty, target: float, most: int, threads: int) -> tuple[int, int]:
        """Take up to `most` steps; return the kernel's status and their count."""
        prox = penalty.prox if self.map == dense.BY_EDGE else 0
        state = self.state._replace(
            map=self.map, prox=prox, stop=penalty.stop, take_tasks=_TAKE_TASKS
        )
        status, taken, per_call = RUNNING, 0, max(int(4 * CALL_WORK / self.work), 10)
        threads = min(threads, len(state.work))
        with _helpers(state, threads > 1 and min(threads, thread_count(None)) - 1):
            while status == RUNNING and taken < most and not penalty.stop[0]:
                status, more = ascend(state, target, min(per_call, most - taken))
                taken += more
        return status, taken

    def precision(self) -> Entries:
        """Rows (m,), columns (m,) and values (K, m). Until T' is definite, they are T's."""
        state, places = self.state, self.layout.places
        scaled = state.sparse if self.estimate < np.inf else state.memory.image - state.held
        values = scaled * state.inverse_root
        found = np.flatnonzero(values.any(axis=0).take(places))
        return *np.divmod(found, state.p), values.take(places.take(found), axis=1)

    @property
    def dual(self) -> Floats:
        """W, of shape (K, p, p)."""
        state = self.state
        triangles = state.samples + state.root * state.held / state.weights[:, None]
        return triangles.take(self.layout.places, axis=1)


@contextmanager
def _helpers(state: dense.Ascent, count: int) -> Iterator[None]:
    """Threads that take tasks meanwhile. They spin, so the kernel is compiled first."""
    helpers = []
    state.board[dense.CLOSED] = 0
    try:
        for _ in range(count if count and compile_from_now_on() else 0):
            state.board[dense.YIELD] = yield_address()
            ascend(state, 0.0, 0)
            helper = threading.Thread(target=ascend, args=(state, 0.0, HELP))
            helper.start()
            helpers.append(helper)
        yield
    finally:
        state.board[dense.CLOSED] = 1
        for helper in helpers:
            helper.join()


def _at(matrices: Reals, flat: Ints) -> Reals:
    """Entries of (K, p, p) matrices, or the (K, 1) values of those that have one for all."""
    entries = matrices.reshape(len(matrices), -1)
    return entries if entries.shape[1] == 1 else entries.take(flat, axis=1)
