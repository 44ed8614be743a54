"""Line charts: the scores of a selection, and a solver's progress."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from markupsafe import Markup

from jointgraph.core.types import Floats
from jointgraph.plot.reporting.rendering import render
from jointgraph.plot.view import SCORES, scored_points

if TYPE_CHECKING:
    from jointgraph.selection import Selection

_WIDTH, _HEIGHT = 600.0, 240.0


@dataclass(frozen=True)
class _Axis:
    """`stretch` makes the scale linear; on it, the axis runs from `low` to `high`."""

    label: str
    stretch: Callable[[Floats], Floats]
    low: float
    high: float
    marks: Floats

    @classmethod
    def linear(cls, label: str, values: Floats, least_step: float = 0.0) -> Self:
        low, high = values.min(), values.max()
        rough = max((high - low or abs(high) or 1) / 6, least_step)
        steps = 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10])
        step = steps[steps >= rough][0]
        first = np.floor(low / step)
        marks = step * np.arange(first, max(np.ceil(high / step), first + 1) + 1)
        return cls(label, np.asarray, marks[0], marks[-1], marks)

    @classmethod
    def logarithmic(cls, label: str, values: Floats) -> Self:
        """Zero stands a little below the least positive value."""
        positive = values[values > 0] if values.any() else np.ones(1)
        least, most = positive.min(), positive.max()

        def stretch(x: Floats) -> Floats:
            return np.log10(np.maximum(x, least / 2))

        powers = 10 ** np.arange(np.floor(np.log10(least)), np.log10(most) + 1)
        marks = np.outer(powers, _multiples(most / least)).ravel()
        marks = marks[(least <= marks) & (marks <= most)]
        marks = marks[:: 1 + len(marks) // 9] if len(marks) > 1 else np.unique([least, most])
        marks = np.r_[values[values == 0][:1], marks]
        return cls(
            label, stretch, stretch(marks.clip(max=least))[0] - 0.05, np.log10(most) + 0.05, marks
        )

    def shares(self, values: Floats) -> Floats:
        return (self.stretch(values) - self.low) / (self.high - self.low)

    def ticks(self, digits: int) -> list[tuple[float, str]]:
        texts = (f"{mark:z,.{digits}g}" for mark in self.marks)
        return list(zip(self.shares(self.marks).tolist(), texts, strict=True))


def _multiples(span: float) -> list[float]:
    """Which multiples of a power of ten a logarithmic axis marks."""
    return [1] if span > 300 else [1, 2, 5] if span > 10 else [1, 1.5, 2, 3, 5, 7]


def selection_scores(selection: "Selection") -> Markup:
    """The score against lambda1, or against lambda2 if lambda1 was fixed."""
    table = scored_points(selection)
    table = table[np.isfinite(table["score"].astype(float)) | table["selected"]]
    table = table.assign(score=np.nan_to_num(table["score"].astype(float), posinf=0))
    x, other = ("lambda1", "lambda2") if table["lambda1"].nunique() > 1 else ("lambda2", "lambda1")
    curves = [curve for _, curve in table.sort_values(x).groupby(other)]
    curves.sort(key=lambda curve: curve["selected"].any())
    return _chart(
        "The score at each lambda",
        _Axis.logarithmic(x, table[x].to_numpy()),
        _Axis.linear(SCORES.get(selection.method, "score"), table["score"].to_numpy()),
        [curve[[x, "score"]].to_numpy() for curve in curves],
        table.loc[table["selected"], [x, "score"]].to_numpy(),
        "The dot was chosen." + f" Each line is one {other}." * (len(curves) > 1),
    )


def convergence(history: pd.DataFrame) -> Markup:
    """The KKT residual against the iteration."""
    points = history[["iteration", "kkt_residual"]].to_numpy(dtype=float)
    points[:, 1] = np.nan_to_num(points[:, 1], nan=1e16).clip(1e-16, 1e16)
    return _chart(
        "KKT residual by iteration",
        _Axis.linear("iteration", points[:, 0], least_step=1),
        _Axis.logarithmic("KKT residual", points[:, 1]),
        [points],
        points[-1:],
        "The dot is the last iterate.",
    )


def _chart(
    title: str, x: _Axis, y: _Axis, curves: list[Floats], chosen: Floats, key: str
) -> Markup:
    """Curves and chosen points are of shape (m, 2). The last curve stands out."""

    def placed(points: Floats) -> list[tuple[float, float]]:
        across, down = _WIDTH * x.shares(points[:, 0]), _HEIGHT * (1 - y.shares(points[:, 1]))
        return list(zip(across.tolist(), down.tolist(), strict=True))

    return render(
        "chart.svg",
        title=title,
        key=key,
        x=x,
        y=y,
        width=_WIDTH,
        height=_HEIGHT,
        curves=[placed(curve) for curve in curves],
        chosen=placed(chosen),
    )
