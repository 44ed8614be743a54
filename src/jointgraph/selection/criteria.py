"""AIC, BIC and the extended BIC."""

import numpy as np

from jointgraph.core.losses import Cholesky, LogDet
from jointgraph.results.solution import Solution
from jointgraph.selection import factors
from jointgraph.selection.likelihood import training_deviance
from jointgraph.selection.refit import refitted_deviance
from jointgraph.selection.support import Support


def information_criterion(
    solution: Solution, support: Support, name: str, gamma: float, refit: bool
) -> tuple[float, float]:
    """Its terms: the deviance, and the price of the parameters with fused values counted once."""
    problem = solution.problem
    # Without a refit, a coefficient that only one end selects still helps the fit.
    support = support if refit else Support.of(solution, "or")
    sizes = support.sample_sizes(problem.data.n_samples)
    n_pairs = float(len(support.rows))
    if problem.is_latent:
        # A loading is an edge to a hidden variable, one of p where a pair is one of p squared. Were
        # it free of this price, factors would stand in for true edges.
        loadings = factors.parameters(solution)
        n_pairs += loadings.max() / 2
        deviance = factors.deviance(solution, support, refit)
        sizes = np.r_[sizes, problem.data.n_samples.repeat(loadings)]
    else:
        deviance = refitted_deviance(solution, support) if refit else training_deviance(solution)
        if not isinstance(problem.loss, Cholesky if refit else Cholesky | LogDet):
            # A pseudo-likelihood meets every edge twice, once from each end.
            deviance /= 2
    price = 2.0 * len(sizes) if name == "aic" else np.log(sizes).sum()
    if name == "ebic":
        price += 4 * gamma * n_pairs * np.log(problem.data.n_variables)
    return float(deviance), float(price)
