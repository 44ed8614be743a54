"""A paragraph on the methods, fit to be adapted for a paper, and the works that it cites."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

import jointgraph
from jointgraph.core.penalties.couplings import Fused
from jointgraph.core.problem import Problem
from jointgraph.core.types import Ints, Lambda
from jointgraph.plot.reporting.rendering import counted
from jointgraph.plot.reporting.subject import Subject
from jointgraph.plot.view import SCORES
from jointgraph.results.caption import model_line

if TYPE_CHECKING:
    from jointgraph.selection import Selection, Stability

_WORKS = {
    "Benjamini and Hochberg, 1995": "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false "
    "discovery rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society B, 57(1), 289-300.",
    "Chiquet et al., 2011": "Chiquet, J., Grandvalet, Y. and Ambroise, C. (2011). Inferring "
    "multiple graphical structures. Statistics and Computing, 21(4), 537-553.",
    "Danaher et al., 2014": "Danaher, P., Wang, P. and Witten, D. M. (2014). The joint graphical "
    "lasso for inverse covariance estimation across multiple classes. Journal of the Royal "
    "Statistical Society B, 76(2), 373-397.",
    "Fisher, 1924": "Fisher, R. A. (1924). The distribution of the partial correlation "
    "coefficient. Metron, 3, 329-332.",
    "Foygel and Drton, 2010": "Foygel, R. and Drton, M. (2010). Extended Bayesian information "
    "criteria for Gaussian graphical models. Advances in Neural Information Processing "
    "Systems, 23.",
    "Li, Liu and Liu": "Li, Y., Liu, X. and Liu, F. AdaPtive Noisy Data Augmentation "
    "(PANDA) for simultaneous construction of multiple graph models.",
    "Liu et al., 2010": "Liu, H., Roeder, K. and Wasserman, L. (2010). Stability approach to "
    "regularization selection (StARS) for high dimensional graphical models. Advances in Neural "
    "Information Processing Systems, 23.",
    "Meinshausen and Bühlmann, 2006": "Meinshausen, N. and Bühlmann, P. (2006). High-dimensional "
    "graphs and variable selection with the lasso. Annals of Statistics, 34(3), 1436-1462.",
    "Meinshausen and Bühlmann, 2010": "Meinshausen, N. and Bühlmann, P. (2010). Stability "
    "selection. Journal of the Royal Statistical Society B, 72(4), 417-473.",
    "Simes, 1986": "Simes, R. J. (1986). An improved Bonferroni procedure for multiple tests of "
    "significance. Biometrika, 73(3), 751-754.",
    "Yang et al., 2015": "Yang, S., Lu, Z., Shen, X., Wonka, P. and Ye, J. (2015). Fused multiple "
    "graphical lasso. SIAM Journal on Optimization, 25(2), 916-943.",
}
_MODELS = {
    "group_glasso": "the group graphical lasso (Danaher et al., 2014)",
    "fmgl": "the fused graphical lasso (Danaher et al., 2014; Yang et al., 2015)",
    "latent": "a joint graphical lasso (Danaher et al., 2014) with latent variables",
    "panda": "the penalised regressions of PANDA (Li, Liu and Liu)",
    "group": "the graphical group lasso (Chiquet et al., 2011)",
    "cooperative": "the graphical cooperative lasso (Chiquet et al., 2011)",
    "intertwined": "the graphical intertwined lasso (Chiquet et al., 2011)",
    "independent": "neighbourhood selection in each condition (Meinshausen and Bühlmann, 2006)",
    "pooled": "neighbourhood selection on the pooled data (Meinshausen and Bühlmann, 2006)",
}
_CRITERIA = {
    "ebic": "the extended BIC (Foygel and Drton, 2010)",
    "cv": "cross-validation",
    "stars": "StARS (Liu et al., 2010)",
    "edges": "a target number of edges",
}


def paragraph(
    subject: Subject, selection: "Selection | None", stability: "Stability | None"
) -> str:
    """What was done, in the past tense."""
    return " ".join(_sentences(subject, selection, stability))


def references(text: str) -> list[str]:
    """The works that `text` cites, in alphabetical order."""
    return [work for citation, work in _WORKS.items() if citation in text]


def _sentences(
    subject: Subject, selection: "Selection | None", stability: "Stability | None"
) -> Iterator[str]:
    data, problem, certificate = (
        subject.data,
        subject.solution.problem,
        subject.solution.certificate,
    )
    yield (
        f"Networks of {counted(data.n_variables, 'variable')} in "
        f"{counted(data.n_conditions, 'condition')} ({counted(data.n_samples.sum(), 'sample')} in "
        f"all) were estimated by {_MODELS.get(problem.name, 'a penalised model')}, with jointgraph "
        f"{jointgraph.__version__} ({model_line(problem)})."
    )
    yield from _structure(problem)
    if data.absence is not None:
        yield (
            f"Some condition lacked {np.count_nonzero(~data.present.all(axis=0)):,} of the "
            "variables; each pair was estimated in the conditions that held both its variables."
        )
    if problem.is_latent:
        yield (
            "Each precision matrix was a sparse part, whose edges are reported, less a low-rank "
            "part that stands for unmeasured variables; its rank by condition was "
            f"{', '.join(map(str, subject.solution.ranks))}."
        )
    if data.n_adjusted.any():
        yield (
            "The variables were first adjusted for covariates within each condition, at a cost "
            f"of up to {counted(data.n_adjusted.max(), 'degree')} of freedom."
        )
    if data.offsets is not None:
        yield "The regression of each count included an offset for each sample."
    if selection is not None:
        criterion = _CRITERIA.get(selection.method) or SCORES.get(selection.method, "a score")
        yield f"The penalty was tuned by {criterion}."
    verdict = "met" if certificate.stationary else "was not shown to meet"
    yield f"The solution {verdict} the optimality conditions to a tolerance of {certificate.tol:g}."
    if stability is not None:
        yield (
            f"The frequency of each edge was counted over {stability.n_resamples} subsamples "
            "(Meinshausen and Bühlmann, 2010)."
        )
    if subject.tests is not None:
        yield subject.tests.comparison.method
        yield "A pair was said to differ at q < 0.05."
        if problem.is_latent:
            yield "The tests did not use the fit, and did not adjust for unmeasured variables."


def _structure(problem: Problem) -> Iterator[str]:
    """What the model's name and numbers leave unsaid."""
    sizes = problem.data.n_samples
    if isinstance(problem.coupling, Fused) and len(sizes) > 2:
        is_chain = problem.coupling.fuse == "chain"
        yield f"{'Consecutive' if is_chain else 'All pairs of'} conditions were fused."
    if np.ptp(sizes) and _is_proportional(problem.weights, sizes):
        also = " and its lambda1 were" if _is_proportional(problem.lambda1, sizes) else " was"
        yield f"Each condition's weight{also} proportional to its number of samples."


def _is_proportional(values: Lambda, sizes: Ints) -> bool:
    if np.shape(values) != sizes.shape:
        return False
    ratios = values / sizes
    return bool(np.allclose(ratios, ratios[0], rtol=1e-4, atol=0))
