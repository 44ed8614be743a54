"""The pictures of a race. Importing this file loads Matplotlib."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jointgraph.core.errors import InputError

# Profiles often coincide, and dashes let one show through another.
_STYLES = ("-", "--", "-.", ":")


def profile(ratios: pd.DataFrame, tol: float, ax: Axes | None) -> Axes:
    """Dolan and Moré's performance profile of `ratios`, which has a column for each solver."""
    ax, lines = _axes(ax), []
    values = ratios.to_numpy()
    end = 2 * values[np.isfinite(values)].max(initial=1.0)
    for place, own in enumerate(values.T):
        factors = np.unique([1.0, *own[np.isfinite(own)], end])
        shares = (own <= factors[:, None]).sum(axis=1) / max(len(own), 1)
        lines += ax.step(factors, shares, _STYLES[place % len(_STYLES)], where="post")
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(1, end), xlabel="time, as a multiple of the fastest")
    ax.set(ylim=(-0.03, 1.03), ylabel=f"share of problems solved to {tol:g}")
    _legend(ax, lines, ratios.columns)
    return ax


def accuracy(
    curves: Mapping[str, Sequence[tuple[float, float]]], tol: float, title: str, ax: Axes | None
) -> Axes:
    """One line for each solver, through its points (seconds, residual)."""
    ax, lines = _axes(ax), []
    for points in curves.values():
        seconds, residuals = np.reshape(points, (-1, 2)).T
        # An exact answer must still show on a logarithmic axis.
        lines += ax.plot(seconds, np.maximum(residuals, 1e-16), ".-" if len(points) > 1 else "*")
        lines[-1].set_markersize(4 if len(points) > 1 else 11)
    ax.axhline(tol, color="0.6", linewidth=0.8, linestyle="--")
    if any(np.isfinite(point).all() for points in curves.values() for point in points):
        ax.set(xscale="log", yscale="log")
        # Whole decades, since the labels of the ticks between them collide.
        low, high = np.log10(ax.get_xlim())
        ax.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.set(xlabel="seconds", ylabel="certified KKT residual")
    ax.set_title(title, parse_math=False)
    _legend(ax, lines, curves)
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.figure(figsize=(5.2, 3.6), layout="constrained").add_subplot()
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be Matplotlib axes, not {type(ax).__name__}")
    return ax


def _legend(ax: Axes, lines: list[Line2D], names: Iterable[str]) -> None:
    """The names are taken literally, dollar signs and leading underscores included."""
    legend = ax.legend(lines, ["-"] * len(lines), frameon=False, fontsize=9)
    for line, text, name in zip(lines, legend.get_texts(), names, strict=True):
        line.set_label(name)
        text.set(text=name, parse_math=False)
