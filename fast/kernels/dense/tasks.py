"""The phases of a step, cut into tasks that any thread may take."""

from jointgraph.fast.kernels.anderson import propose, remember
from jointgraph.fast.kernels.dense.maps import apply_map
from jointgraph.fast.kernels.dense.state import OPEN, PHASE, TAKEN, TASKS, TICKETS, YIELD, Ascent
from jointgraph.fast.kernels.machine.atomics import fetch_add, give_way, peek, publish
from jointgraph.fast.kernels.machine.calls import call_solver
from jointgraph.fast.kernels.machine.simd import (
    LANES,
    filled,
    lanes,
    larger,
    largest,
    load,
    magnitude,
    store,
)
from jointgraph.fast.kernels.structures import any_int
from jointgraph.fast.kernels.triangle import invert
from jointgraph.fast.runtime.jit import leaf

MOVE, INVERT, OBSERVE = map(any_int, range(3))


@leaf
def run_phase(state: Ascent, phase: int) -> None:
    """Post a phase's tasks, work on them, and wait only for those that a helper has begun."""
    board, count = state.board, len(state.point) if phase == INVERT else len(state.work)
    board[PHASE], board[TASKS], board[TAKEN], board[OPEN] = phase, count, 0, count
    publish(board, TICKETS, count)
    call_solver(state.take_tasks, (state, False))
    while peek(board, OPEN) > 0:
        give_way(board[YIELD])


@leaf
def take_tasks(state: Ascent, is_helper: bool) -> tuple[int, float]:
    """Helpers start from the last task, so that each tends to stay in one core's cache."""
    board, done = state.board, 0
    while peek(board, TICKETS) > 0 and fetch_add(board, TICKETS, -1) > 0:
        task = board[TASKS] - 1 - fetch_add(board, TAKEN, 1) if is_helper else done
        groups, parts = state.point.shape[1] // LANES, len(state.work)
        first, stop = LANES * (groups * task // parts), LANES * (groups * (task + 1) // parts)
        if board[PHASE] == MOVE:
            propose(state.memory, state.point, first, stop)
            apply_map(state, state.work[task], first, stop)
            form_duals(state, first, stop)
        elif board[PHASE] == INVERT:
            state.results[task] = invert(state.matrices[task], state.p, state.panels[task])
        else:
            state.results[task] = measure_miss(state, first, stop)
            remember(state.memory, state.point, state.miss, task, first, stop)
        done += 1
        fetch_add(board, OPEN, -1)
    return done, 0.0


@leaf
def form_duals(state: Ascent, first: int, stop: int) -> None:
    """W, from what the proximal map took off the point."""
    for k in range(len(state.point)):
        lightness = 1.0 / state.weights[k]
        for at in lanes(first, stop):
            u = load(state.root, at) * (load(state.point[k], at) - load(state.sparse[k], at))
            store(state.matrices[k], at, load(state.samples[k], at) + lightness * u)


@leaf
def measure_miss(state: Ascent, first: int, stop: int) -> float:
    """Accept the point, and return how far T is from sparse."""
    worst = filled(0.0)
    for k in range(len(state.point)):
        for at in lanes(first, stop):
            sparse = load(state.sparse[k], at)
            miss = 0.0 - load(state.root, at) * load(state.matrices[k], at) - sparse
            store(state.held[k], at, load(state.point[k], at) - sparse)
            store(state.miss[k], at, miss)
            worst = larger(magnitude(miss), worst)
    return largest(worst)
