"""A problem's objective, as text and as LaTeX."""

import numpy as np

from jointgraph.core.losses import Cholesky, LogDet
from jointgraph.core.objective import Objective
from jointgraph.core.types import Lambda


def as_text(problem: Objective) -> str:
    """The objective and its settings, in a few lines."""
    K, p, _ = problem.shape
    entries = "i > j" if isinstance(problem.loss, Cholesky) else "i != j"
    settings = [f"lambda{n} = {_value(value)}" for n, value in _strengths(problem)]
    settings += [f"mu = {_value(problem.mu)}"] * problem.is_latent
    lines = [
        f"{problem.name}: K = {K} conditions, p = {p} variables",
        f"  minimise  sum_k w_k [{problem.loss.text}] + sum_({entries}) P(B[:, i, j])",
        f"  P(x) = {' + '.join(text for text, _ in _terms(problem)) or '0'}",
        f"  {', '.join([*settings, f'w = {_value(problem.weights)}'])}",
    ]
    return "\n".join(lines + [f"  {note}" for note in _notes(problem)])


def as_latex(problem: Objective) -> str:
    """The objective and its settings, as a displayed formula."""
    entries = "i > j" if isinstance(problem.loss, Cholesky) else r"i \ne j"
    settings = [rf"\lambda_{n} = \text{{{_value(value)}}}" for n, value in _strengths(problem)]
    settings += [rf"\mu = \text{{{_value(problem.mu)}}}"] * problem.is_latent
    lines = [
        rf"\min_B \ \sum_{{k=1}}^{{{problem.shape[0]}}} w_k \Big[{problem.loss.latex}\Big]"
        rf" + \sum_{{{entries}}} P(B_{{\cdot ij}})",
        f"P(x) = {' + '.join(latex for _, latex in _terms(problem)) or '0'}",
        r",\quad ".join([*settings, rf"w = \text{{{_value(problem.weights)}}}"]),
        *(rf"\text{{{note}}}" for note in _notes(problem)),
    ]
    return r"$$\begin{gathered}" + r" \\ ".join(lines) + r"\end{gathered}$$"


def _strengths(problem: Objective) -> list[tuple[int, Lambda]]:
    present = [penalty for penalty in (problem.sparsity, problem.coupling) if penalty is not None]
    return [(number, penalty.strength) for number, penalty in enumerate(present, 1)]


def _terms(problem: Objective) -> list[tuple[str, str]]:
    terms = [] if problem.sparsity is None else [problem.sparsity.formula("1")]
    if (coupling := problem.coupling) is not None:
        n = len(terms) + 1
        terms.append((f"lambda{n} {coupling.text}", rf"\lambda_{n} {coupling.latex}"))
    return terms


def _notes(problem: Objective) -> list[str]:
    notes = []
    if problem.blend != 1:
        notes.append(f"each S is {problem.blend:g} of its own and {1 - problem.blend:g} pooled")
    if isinstance(problem.loss, LogDet) and problem.loss.penalize_diagonal:
        notes.append("the sparsity penalty covers the diagonal too")
    if isinstance(problem.loss, LogDet) and problem.loss.fuse_diagonal:
        notes.append("the coupling covers the diagonal too")
    if problem.is_latent:
        notes.append("each L is positive semidefinite, and is minimised over too")
    if problem.data.offsets is not None:
        notes.append("the predictor of each count node also holds the offset of sample n")
    if problem.data.absence is not None:
        notes.append("each loss covers the variables that its condition holds")
        notes.append("P covers the conditions that hold both i and j")
    if not problem.is_convex:
        notes.append("not convex: answers are certified as stationary only")
    return notes


def _value(value: Lambda) -> str:
    if np.ndim(value) == 0:
        return f"{value:g}"
    return (
        f"({', '.join(f'{v:.3g}' for v in np.ravel(value))})"
        if np.ndim(value) == 1
        else "one per edge"
    )
