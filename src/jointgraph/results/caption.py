"""A problem in one line, for the command line and the report."""

import numpy as np

from jointgraph.core.problem import Problem
from jointgraph.core.types import Lambda


def model_line(problem: Problem) -> str:
    """The model's name, its lambdas, and the conditions' weights unless they are all 1."""
    parts = [problem.name, f"lambda1 = {_figures(problem.lambda1, 6)}"]
    if problem.sparsity and problem.coupling:
        parts.append(f"lambda2 = {_figures(problem.lambda2, 6)}")
    if problem.is_latent:
        parts[0] += f" ({type(problem.coupling).__name__.lower()})" * bool(problem.coupling)
        parts.append(f"mu = {_figures(problem.mu, 6)}")
    if getattr(problem.coupling, "fuse", "") == "all_pairs":
        parts.append("all pairs fused")
    if (problem.weights != 1).any():
        parts.append(f"weights = {_figures(problem.weights, 3)}")
    return ", ".join(parts)


def _figures(value: Lambda, digits: int) -> str:
    if np.ndim(value) > 1:
        return "one per edge"
    text = ", ".join(f"{number:.{digits}g}" for number in np.atleast_1d(value))
    return f"({text})" if np.ndim(value) else text
