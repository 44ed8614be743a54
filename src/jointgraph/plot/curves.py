"""Curves: weights along a path, selection scores, and a solver's progress."""

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes

from jointgraph.core.errors import InputError
from jointgraph.plot.panels import AxesLike, axes_for, plain_legend
from jointgraph.plot.view import (
    FAINT,
    INK,
    SCORES,
    SERIES,
    Shown,
    positions_of,
    require_solution,
    scored_points,
    short_texts,
)
from jointgraph.results.graph import edge_weights
from jointgraph.results.solution import Solution

if TYPE_CHECKING:
    from jointgraph.selection import Selection

_MOST_CURVES = 500


def path(
    solutions: Sequence[Solution],
    rule: str = "and",
    *,
    conditions: Shown = None,
    ax: AxesLike | None = None,
) -> list[Axes]:
    """Plot edge weights against lambda1: the 500 strongest edges, of which six are named.

    Parameters
    ----------
    solutions : list of Solution
        One row of `jointgraph.fast.path`: the same data at one lambda2.
    rule, conditions, ax
        As for `networks`.

    Returns
    -------
    list of Axes
    """
    ordered = _one_row(solutions)
    data = ordered[0].problem.data
    shown, p = positions_of(conditions, data.conditions, "condition"), data.n_variables
    graphs = [edge_weights(one.problem, one.sparse, rule) for one in ordered]
    keys = np.concatenate([graph.rows * p + graph.columns for graph in graphs])
    sizes = np.concatenate([np.abs(graph.values[shown]).sum(axis=0) for graph in graphs])
    keys, place = np.unique(keys, return_inverse=True)
    strongest = np.argsort(-np.bincount(place, sizes), kind="stable")[:_MOST_CURVES]
    rows, columns = np.divmod(keys[strongest], p)
    weights = np.array([graph.at(rows, columns) for graph in graphs])
    lambdas = [float(one.problem.lambda1) for one in ordered]
    names, titles = short_texts(data.variables), short_texts(data.conditions, 40)
    axes, low, high = (
        axes_for(ax, len(shown), (4.4, 3.8)),
        weights.min(initial=0),
        weights.max(initial=0),
    )
    margin = 0.05 * (high - low or 1)
    for axis, k in zip(axes, shown, strict=True):
        lines = axis.plot(lambdas, weights[:, k], color=FAINT, linewidth=0.7, zorder=1)
        for line, color in zip(lines, SERIES[:6], strict=False):
            line.set(color=color, linewidth=1.8, zorder=2)
        axis.set_title(titles[k], parse_math=False, fontweight="bold", color=INK)
        axis.set(ylabel="weight", ylim=(low - margin, high + margin))
        _lambda_axis(axis, "lambda1", lambdas)
    labels = [f"{names[i]} \N{EN DASH} {names[j]}" for i, j in zip(rows[:6], columns, strict=False)]
    if labels:
        plain_legend(axes[-1], lines[:6], labels, loc="center left", bbox_to_anchor=(1, 0.5))
    return axes


def _one_row(solutions: Sequence[Solution]) -> list[Solution]:
    if not isinstance(solutions, Sequence) or len(solutions) == 0:
        raise InputError("solutions must be a non-empty list, such as jointgraph.fast.path returns")
    problems = [require_solution(one).problem for one in solutions]
    for problem in problems:
        if np.ndim(problem.lambda1) or not np.array_equal(problem.lambda2, problems[0].lambda2):
            raise InputError("solutions must have a scalar lambda1 and share one lambda2")
        if not np.array_equal(problem.mu, problems[0].mu):
            raise InputError("solutions must share one mu")
        if problem.shape != problems[0].shape:
            raise InputError("solutions must be of the same data")
    return sorted(solutions, key=lambda one: one.problem.lambda1)


def selection_curve(selection: "Selection", *, ax: AxesLike | None = None) -> Axes:
    """Plot the score against lambda1, with a curve for each lambda2, and mark the choice.

    Parameters
    ----------
    selection : jointgraph.selection.Selection
        If its lambda1 was fixed, the score is plotted against lambda2.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if not hasattr(selection, "table"):
        raise InputError("selection must be what jointgraph.selection.select returns")
    table = scored_points(selection)
    x, other = ("lambda1", "lambda2") if table["lambda1"].nunique() > 1 else ("lambda2", "lambda1")
    (axis,) = axes_for(ax, 1, (7.0, 4.0))
    curves = table.sort_values(x).groupby(other)
    colors = colormaps["viridis"](np.linspace(0, 0.88, curves.ngroups))
    for (value, curve), color in zip(curves, colors, strict=True):
        chosen = bool(curve["selected"].any())
        label = f"{other} = {value:.3g}" if curves.ngroups > 1 else None
        axis.plot(curve[x], curve["score"], ".-", color=color, lw=1 + chosen, ms=4, label=label)
    best = table[table["selected"]]
    label = f"chosen: {int(best['n_edges'].iloc[0]):,} edges"
    axis.plot(best[x], best["score"], "*", color="#D55E00", mec="white", ms=17, label=label)
    axis.set_ylabel(SCORES.get(selection.method, "score"))
    _lambda_axis(axis, x, table[x].tolist())
    axis.legend(frameon=False, fontsize=9, loc="center left", bbox_to_anchor=(1, 0.5))
    return axis


def convergence(
    solutions: Solution | Sequence[Solution], x: str = "iteration", *, ax: AxesLike | None = None
) -> Axes:
    """Plot the KKT residual as a solve went on, and the tolerance.

    Parameters
    ----------
    solutions : Solution or list of Solution
        Solved with ``history=True``.
    x : {"iteration", "seconds"}
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    several = list(solutions) if isinstance(solutions, Sequence) else [solutions]
    histories = [require_solution(one).history for one in several]
    if x not in ("iteration", "seconds"):
        raise InputError(f"unknown x {x!r}; choose from 'iteration', 'seconds'")
    if not several or any(history is None for history in histories):
        raise InputError("the solution has no history; solve it with history=True")
    (axis,) = axes_for(ax, 1, (6.0, 4.0))
    lines = []
    for history, color in zip(histories, cycle(SERIES), strict=False):
        assert history is not None
        residuals = history["kkt_residual"].clip(lower=np.finfo(float).eps)
        lines += axis.semilogy(history[x], residuals, ".-", color=color)
    tol = several[0].certificate.tol
    lines.append(axis.axhline(tol, color=INK, linestyle=":", linewidth=1))
    labels = [f"{one.problem.name} by {one.method}" for one in several]
    plain_legend(axis, lines, [*labels, f"tol = {tol:g}"])
    axis.set(xlabel=x, ylabel="KKT residual")
    axis.xaxis.set_major_locator(ticker.MaxNLocator(integer=x == "iteration"))
    axis.spines[["top", "right"]].set_visible(False)
    return axis


def _lambda_axis(ax: Axes, name: str, values: list[float]) -> None:
    positive = [value for value in values if value > 0] or [1.0]
    if min(values) > 0:
        ax.set_xscale("log")
    else:
        ax.set_xscale("symlog", linthresh=min(positive), linscale=0.3)
    span = max(positive) / min(positive)
    steps = (1,) if span > 300 else (1, 2, 5) if span > 8 else (1, 1.5, 2, 3, 4, 5, 7)
    candidates = ticker.LogLocator(subs=steps).tick_values(min(positive), max(positive))
    ticks = [tick for tick in candidates if min(positive) <= tick <= max(positive)]
    ticks = [0.0] * (min(values) == 0) + ticks
    ax.set_xticks(ticks or values[:1], [f"{tick:.3g}" for tick in ticks or values[:1]])
    ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.set_xlabel(name)
    ax.spines[["top", "right"]].set_visible(False)
