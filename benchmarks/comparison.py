"""Run the cases, and tabulate the ratio of the best peer's time to ours."""

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import jointgraph as jg
from benchmarks.cases import Case, Peer, simulated
from benchmarks.peers.running import Timing
from benchmarks.tables import Row, describe, guarded, times
from benchmarks.timing import TOL, MissingPeerError, best_time
from jointgraph.verify.comparison import pictures

# Every peer may take this long, so that small cases show each one's time.
_LEAST_SECONDS = 0.3


def time_ours(problems: list[jg.Problem], from_samples: bool = False) -> tuple[float, jg.Solution]:
    """Our time for the points, certificates included, and the last solution."""

    def work() -> list[jg.Solution]:
        problem, data = problems[0], problems[0].data
        if from_samples:
            problem = replace(problem, data=jg.Dataset(data.raw_samples, families=data.families))
        if len(problems) == 1:
            return [jg.fast.solve(problem, TOL)]
        return jg.fast.path(problem, [point.lambda1 for point in problems], tol=TOL)

    seconds, solutions = best_time(work)
    if not all(solution.converged for solution in solutions):
        raise RuntimeError(f"our answer to {problems[0].name} is not certified")
    return seconds, solutions[-1]


def mean_degree(solution: jg.Solution) -> float:
    """Non-zero coefficients per variable and condition, off the diagonal."""
    sparse = solution.sparse
    found = np.count_nonzero(sparse.values[:, sparse.rows != sparse.columns])
    return found / (sparse.shape[0] * sparse.shape[1])


def _time_peer(peer: Peer, problems: list[jg.Problem], budget: float) -> Timing:
    if not peer.__module__.endswith(".r"):
        # Compile the peer's own kernels off the clock.
        peer([replace(problems[-1], data=simulated(12, problems[0].shape[0], 50))], 120.0)
    timing = peer(problems, budget)
    if timing.reached and timing.seconds < 0.7:
        timing = min(timing, peer(problems, budget), key=lambda run: run.seconds)
    return timing


def compare(case: Case, allowance: Callable[[float], float]) -> Row:
    """The case's row. `allowance` gives a peer's seconds from ours."""
    row = guarded(case.name + ", path" * case.path, _measure, case, allowance)
    print(*(value for key, value in row.items() if key[0] != "_"), sep=" | ", file=sys.stderr)
    return row


def _measure(case: Case, allowance: Callable[[float], float]) -> Row:
    problems = case.problems()
    ours, solution = time_ours(problems, case.from_samples)
    timings, notes, budget = {}, [], allowance(ours)
    for name, peer in case.peers.items():
        try:
            timings[name] = timing = _time_peer(peer, problems, budget)
        except MissingPeerError as error:
            notes.append(f"{name}: {error}")
        except Exception as error:
            notes.append(f"{name} failed: {describe(error)}")
        else:
            if timing.reached:
                # A later peer that needs longer cannot win.
                budget = min(budget, max(1.1 * timing.seconds, _LEAST_SECONDS))
    K, p, _ = problems[0].shape
    row = {"p": p, "K": K, "degree": f"{mean_degree(solution):.1f}", "ours (s)": f"{ours:.3g}"}
    row["_ours"] = ours, solution.certificate.kkt_residual
    return row | _against_best(ours, timings, notes)


def _against_best(ours: float, timings: dict[str, Timing], notes: list[str]) -> Row:
    if not timings:
        return {"note": "; ".join(notes)}
    name, best = min(timings.items(), key=lambda item: item[1].seconds)
    if not best.reached:
        notes.append(
            f"stopped at residual {best.residual:.0e}"
            if best.residual < np.inf
            else "stopped without an answer"
        )
    others = [
        f"{other} {times(timing.seconds / ours, not timing.reached)}"
        for other, timing in timings.items()
        if other != name
    ]
    return {
        "fastest peer": name,
        "peer (s)": f"{best.seconds:.3g}",
        "ratio": times(best.seconds / ours, not best.reached),
        "other ratios": ", ".join(others),
        "note": "; ".join(notes),
        "_ratio": best.seconds / ours,
        "_is_bound": not best.reached,
        "_timings": timings,
    }


def plot_convergence(measured: list[tuple[Case, Row]], path: Path) -> None:
    """One panel per case: the peers' iterates, and ours sweep by sweep."""
    figure = Figure(figsize=(4.6 * len(measured), 3.4), layout="constrained")
    for place, (case, row) in enumerate(measured, 1):
        problem = case.build()
        # As in the table, the covariances are off the clock.
        _ = problem.covariances
        history = jg.fast.solve(problem, TOL, history=True).history
        curves = {
            "jointgraph": history[["seconds", "kkt_residual"]].to_numpy(),
            "with its certificate": [row["_ours"]],
        }
        for peer, timing in row["_timings"].items():
            curves[peer] = [(at.seconds, at.certificate.kkt_residual) for at in timing.points]
        title = f"{case.name}, p = {row['p']}, K = {row['K']}"
        pictures.accuracy(curves, TOL, title, figure.add_subplot(1, len(measured), place))
    figure.savefig(path, dpi=110)
