"""What the pictures have in common: colours, labels, and the part of a result they show."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
import pandas as pd

from jointgraph.core.errors import InputError
from jointgraph.core.sparse import SparseCoef
from jointgraph.core.types import Bools, Ints, Labels, LabelsLike
from jointgraph.results.comparison import node_sums
from jointgraph.results.export import as_texts
from jointgraph.results.graph import edge_weights
from jointgraph.results.solution import Solution

if TYPE_CHECKING:
    from jointgraph.selection import Selection

# One label, several, or None for the default.
Shown: TypeAlias = Hashable | LabelsLike

# Okabe and Ito's colours. The first two also differ in lightness, so they survive a grey print.
SHARED, DIFFERING = "#0072B2", "#E69F00"
SERIES = (SHARED, DIFFERING, "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
INK, FAINT = "#22272e", "#c4c9d0"
MOST_VARIABLES = 500
SCORES = {
    "aic": "AIC",
    "bic": "BIC",
    "ebic": "extended BIC",
    "cv": "held-out loss",
    "stars": "instability",
    "edges": "distance from the target number of edges",
}
_LONGEST_LABEL = 22


@dataclass(frozen=True)
class View:
    """Some variables of a result: `graph` holds the edges among them, numbered as in `names`."""

    graph: SparseCoef
    variables: Labels
    names: list[str]
    conditions: list[int]
    titles: list[str]
    n_hidden: int
    present: Bools

    @classmethod
    def of(cls, solution: Solution, rule: str, conditions: Shown, variables: Shown) -> Self:
        """By default every condition, and the best-connected variables up to the limit."""
        data = require_solution(solution).problem.data
        graph, p = edge_weights(solution.problem, solution.sparse, rule), data.n_variables
        if variables is None:
            strength = node_sums(graph, np.abs(graph.values)).sum(axis=0)
            kept = np.sort(np.argsort(-strength, kind="stable")[:MOST_VARIABLES])
        elif len(kept := positions_of(variables, data.variables, "variable")) > MOST_VARIABLES:
            raise InputError(f"a picture shows at most {MOST_VARIABLES} variables, not {len(kept)}")
        place = np.full(p, -1)
        place[kept] = np.arange(len(kept))
        rows, columns = place[graph.rows], place[graph.columns]
        inside = (rows >= 0) & (columns >= 0)
        shown = positions_of(conditions, data.conditions, "condition").tolist()
        names, titles = short_texts(data.variables), short_texts(data.conditions, 40)
        return cls(
            SparseCoef(rows[inside], columns[inside], graph.values[:, inside], len(kept)),
            tuple(data.variables[j] for j in kept),
            [names[j] for j in kept],
            shown,
            [titles[k] for k in shown],
            p - len(kept),
            data.present[:, kept],
        )

    @property
    def caption(self) -> str:
        """How many variables are shown, if some are not."""
        shown = len(self.names)
        return f"{shown} of {shown + self.n_hidden:,} variables" * bool(self.n_hidden)


def require_solution(solution: object) -> Solution:
    """Return `solution` if it is one."""
    if not isinstance(solution, Solution):
        raise InputError(f"solution must be a jointgraph.Solution, not {type(solution).__name__}")
    return solution


def positions_of(given: Any, labels: Labels, kind: str) -> Ints:
    """The positions of one label or of several; of all of them for None."""
    if given is None:
        return np.arange(len(labels))
    position = {label: j for j, label in enumerate(labels)}
    single = isinstance(given, str) or not hasattr(given, "__iter__")
    wanted = [given] if single or (isinstance(given, tuple) and given in position) else list(given)
    for label in wanted:
        if not isinstance(label, Hashable) or label not in position:
            raise InputError(f"unknown {kind} {label!r}")
    if not wanted:
        raise InputError(f"{kind}s is empty: name at least one")
    return np.array([position[label] for label in dict.fromkeys(wanted)])


def short_texts(labels: Labels, limit: int = _LONGEST_LABEL) -> list[str]:
    """Labels on one line. A long one loses its middle, as names often differ only at the end."""
    texts = (" ".join(text.split()) for text in as_texts(labels))
    half = limit // 2
    return [text if len(text) <= limit else f"{text[:half]}…{text[1 - half :]}" for text in texts]


def scored_points(selection: "Selection") -> pd.DataFrame:
    """The certified rows of a selection's table; of a latent problem, those at the chosen mu."""
    table = selection.table[selection.table["converged"]]
    return table[table["mu"] == selection.mu] if "mu" in table else table
