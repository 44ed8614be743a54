"""What a problem asks of a solver, so that a user can declare what theirs does not support."""

from collections.abc import Iterable
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from jointgraph.certificate.existence import correlations, is_semidefinite
from jointgraph.core.arguments import one_of
from jointgraph.core.errors import InputError
from jointgraph.core.losses import Neighborhood
from jointgraph.verify.battery.recipes import Recipe

_LARGE, _MANY = 30, 6

FEATURES = MappingProxyType(
    {
        "one_condition": "K = 1",
        "several_conditions": "K > 1",
        "many_conditions": f"K > {_MANY}",
        "one_variable": "p = 1",
        "large": f"p > {_LARGE}",
        "covariance_input": "the data are covariances, with no samples",
        "unstandardized": "a Gaussian variable's variance is not 1",
        "singular": "a covariance matrix is singular, as when p > n",
        "indefinite": "a covariance matrix has a negative eigenvalue",
        "unbounded": "there is no minimiser, and the solver must say so",
        "weights": "the conditions' weights are not all 1",
        "zero_lambda1": "lambda1 is 0, everywhere or somewhere",
        "zero_lambda2": "lambda2 is 0, everywhere or somewhere",
        "infinite_lambda": "an infinite lambda forces a zero",
        "per_condition_lambda": "lambda1, or mu, differs between conditions",
        "per_edge_lambda": "a lambda differs between edges",
        "asymmetric_lambda": "a lambda differs between the regressions of i on j and of j on i",
        "chain": "three or more conditions are fused in a chain, or two in a fused ridge's",
        "all_pairs": "three or more conditions are fused in all pairs",
        "penalize_diagonal": "lambda1 applies to the diagonal",
        "fuse_diagonal": "lambda2 applies to the diagonal",
        "group_coupling": "the group coupling of PANDA, or of the latent objective",
        "fused_coupling": "the fused coupling of the latent objective",
        "fused_ridge": "PANDA's fused ridge coupling",
        "cholesky": "PANDA's Cholesky form, with fixed variances",
        "scio": "PANDA's SCIO form",
        "bridge": "PANDA's bridge penalty, with gamma < 1",
        "elastic_net": "PANDA's elastic net",
        "adaptive_lasso": "PANDA's adaptive lasso",
        "non_gaussian": "some variables are not Gaussian",
        "offsets": "the counts have offsets",
    }
)


def on_request(objective: str) -> frozenset[str]:
    """The features that go beyond the objective's paper, which no solver has to declare."""
    return frozenset({"offsets"} if objective == "panda" else {"offsets", "non_gaussian"})


def as_features(names: object, argument: str = "unsupported") -> frozenset[str]:
    """Check one feature name, or several."""
    if not isinstance(names, Iterable):
        raise InputError(f"{argument} must be a list of feature names, not {names!r}")
    names = [names] if isinstance(names, str) else names
    return frozenset(one_of(name, "feature", FEATURES) for name in names)


def features_of(recipe: Recipe) -> frozenset[str]:
    """The features of a problem, but for "unbounded", which only its author knows."""
    problem, settings = recipe.build(), recipe.settings
    K, p, _ = problem.shape
    lambda1, lambda2 = np.asarray(settings["lambda1"]), np.asarray(settings.get("lambda2", 1.0))
    is_gaussian = np.array(problem.data.families) == "gaussian"
    mu, is_group = np.asarray(settings.get("mu", 1.0)), settings.get("coupling") == "group"
    is_ridge = settings.get("coupling") == "fused_ridge"
    # A blend can hide what is wrong with the conditions' own matrices, which a solver also reads.
    own = problem if problem.blend == 1 else replace(problem, loss=Neighborhood())
    present = {
        "one_condition": K == 1,
        "several_conditions": K > 1,
        "many_conditions": K > _MANY,
        "one_variable": p == 1,
        "large": p > _LARGE,
        "covariance_input": recipe.n_samples is not None,
        "unstandardized": (problem.data.variances[:, is_gaussian] != 1).any(),
        "singular": np.abs(np.linalg.eigvalsh(correlations(own))).min() < 1e-10,
        "indefinite": not is_semidefinite(own),
        "weights": (problem.weights != 1).any(),
        "zero_lambda1": (lambda1 == 0).any(),
        "zero_lambda2": (lambda2 == 0).any(),
        "infinite_lambda": any(
            np.isinf(x).any() for x in (problem.thresholds, lambda1, lambda2, mu)
        ),
        "per_condition_lambda": lambda1.ndim in (1, 3) or mu.ndim == 1,
        "per_edge_lambda": max(lambda1.ndim, lambda2.ndim) > 1,
        "asymmetric_lambda": any(x.ndim > 1 and (x != x.mT).any() for x in (lambda1, lambda2)),
        # A ring of two counts its one difference twice, so it is not the chain.
        "chain": 2 - is_ridge < K and settings.get("fuse") == "chain" and not is_group,
        "all_pairs": K > 2 and settings.get("fuse") == "all_pairs",
        "penalize_diagonal": settings.get("penalize_diagonal"),
        "fuse_diagonal": settings.get("fuse_diagonal"),
        "group_coupling": is_group,
        "fused_coupling": settings.get("coupling") == "fused",
        "fused_ridge": is_ridge,
        "cholesky": settings.get("form") == "cholesky",
        "scio": settings.get("form") == "scio",
        "bridge": problem.power != 1,
        "elastic_net": problem.ridge > 0,
        "adaptive_lasso": settings.get("pilot") is not None,
        "non_gaussian": not problem.data.is_gaussian,
        "offsets": recipe.offsets is not None,
    }
    return frozenset(name for name, holds in present.items() if holds)
