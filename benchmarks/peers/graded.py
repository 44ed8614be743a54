"""Each peer's function, the objective that it states, and its default and tight settings."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import jointgraph as jg
from benchmarks.peers.joint import gglasso_arguments
from jointgraph.verify.battery.recipes import Recipe


@dataclass(frozen=True)
class Peer:
    """One function of one distribution. `own` turns a battery's problem into its objective."""

    distribution: str
    title: str
    call: str
    objective: str
    statement: str
    solve: Callable[..., Any]
    tight: dict[str, Any] | None
    unsupported: tuple[str, ...] = ("one_condition",)
    own: Callable[[Recipe], Recipe] | None = None


def _scikit_learn(problem, **settings):
    from sklearn.covariance import graphical_lasso

    return graphical_lasso(problem.covariances[0].copy(), problem.lambda1, **settings)[1][None]


def _gglasso_status(info):
    # GGLasso prints and returns its status, where the others warn.
    if info["status"] != "optimal":
        warnings.warn(f"did not converge: {info['status']}", stacklevel=1)


def _gglasso(problem, **settings):
    from gglasso.problem import glasso_problem

    given = gglasso_arguments(problem)
    lambdas = {"lambda1": problem.lambda1, "lambda2": problem.lambda2}
    model = glasso_problem(given["S"], problem.data.n_samples.copy(), given["reg"], lambdas)
    model.solve(**settings)
    _gglasso_status(model.solver_info)
    return model.solution.precision_


def _gglasso_admm(problem, **settings):
    from gglasso.solver.admm_solver import ADMM_MGL

    solution, info = ADMM_MGL(**gglasso_arguments(problem), **settings)
    _gglasso_status(info)
    return solution["Theta"]


def _nilearn(problem, **settings):
    from nilearn.connectome import group_sparse_covariance

    subjects = [table.copy() for table in problem.data.samples]
    return group_sparse_covariance(subjects, problem.lambda2, **settings)[1].transpose(2, 0, 1)


def _only_group(recipe):
    """nilearn's objective, with a penalty about as strong as the two that it replaces."""
    sizes, K = np.array([len(table) for table in recipe.tables]), recipe.n_conditions
    alpha = float(recipe.arguments["lambda1"] * np.sqrt(K) + recipe.arguments["lambda2"]) / K
    return recipe.having(lambda1=0.0, lambda2=alpha, weights=sizes / sizes.sum())


def _regain(problem, **settings):
    from regain.covariance.graphical_lasso_ import graphical_lasso

    return graphical_lasso(problem.covariances[0].copy(), problem.lambda1, **settings)[0][None]


def _regain_time(problem, **settings):
    from regain.covariance.time_graphical_lasso_ import time_graphical_lasso

    covariances = problem.covariances.copy()
    return time_graphical_lasso(
        covariances, alpha=problem.lambda1, beta=problem.lambda2, psi="l1", **settings
    )[0]


def _gglasso_latent(problem, **settings):
    from gglasso.solver.admm_solver import ADMM_MGL

    solution, info = ADMM_MGL(**gglasso_arguments(problem), **settings)
    _gglasso_status(info)
    return solution["Theta"], solution["L"]


def _regain_latent(problem, **settings):
    from regain.covariance.latent_graphical_lasso_ import latent_graphical_lasso

    covariance = problem.covariances[0].copy()
    sparse, low_rank, *_ = latent_graphical_lasso(
        covariance, problem.lambda1, problem.mu, **settings
    )
    return sparse[None], low_rank[None]


_ADMM = {"tol": 1e-11, "rtol": 1e-11, "max_iter": 10_000}
_GGLASSO = {"tol": 1e-11, "rtol": 1e-11, "solver_params": {"max_iter": 10_000}}
_SINGLE = "`fmgl` with K = 1: the graphical lasso"

PEERS = [
    *(
        Peer("gglasso", f"GGLasso {kind}{suffix}", call, objective, f"`{objective}`", solve, tight)
        for kind, objective in (("fused", "fmgl"), ("group", "group_glasso"))
        for suffix, call, solve, tight in (
            ("", "glasso_problem(...).solve", _gglasso, _GGLASSO),
            (", ADMM alone", "ADMM_MGL", _gglasso_admm, None),
        )
    ),
    Peer(
        "scikit-learn",
        "scikit-learn",
        "graphical_lasso",
        "fmgl",
        _SINGLE,
        _scikit_learn,
        {"tol": 1e-11, "enet_tol": 1e-13, "max_iter": 2_000},
        ("several_conditions",),
    ),
    Peer(
        "nilearn",
        "nilearn",
        "group_sparse_covariance",
        "group_glasso",
        "`group_glasso` with lambda1 = 0 and weights n_k / sum(n)",
        _nilearn,
        {"tol": 1e-11, "max_iter": 1_000},
        ("one_condition", "covariance_input"),
        _only_group,
    ),
    Peer(
        "regain",
        "regain single",
        "graphical_lasso",
        "fmgl",
        _SINGLE,
        _regain,
        _ADMM,
        ("several_conditions",),
    ),
    Peer(
        "regain",
        "regain time, as documented",
        'time_graphical_lasso(psi="l1")',
        "fmgl",
        "`fmgl` with `fuse_diagonal`, as its docstring states",
        _regain_time,
        _ADMM,
        own=lambda recipe: recipe.having(fuse_diagonal=True),
    ),
    Peer(
        "regain",
        "regain time, diagonal penalised",
        'time_graphical_lasso(psi="l1")',
        "fmgl",
        "`fmgl` with `fuse_diagonal` and `penalize_diagonal`, as its code thresholds",
        _regain_time,
        _ADMM,
        own=lambda recipe: recipe.having(fuse_diagonal=True, penalize_diagonal=True),
    ),
    Peer(
        "gglasso",
        "GGLasso latent",
        "ADMM_MGL(latent=True)",
        "latent",
        "`latent`",
        _gglasso_latent,
        _ADMM,
    ),
    Peer(
        "regain",
        "regain latent, as documented",
        "latent_graphical_lasso",
        "latent",
        "`latent` with K = 1 and lambda2 = 0, as its docstring states",
        _regain_latent,
        _ADMM,
        ("several_conditions",),
        lambda recipe: recipe.having(lambda2=0.0),
    ),
    Peer(
        "regain",
        "regain latent, diagonal penalised",
        "latent_graphical_lasso",
        "latent",
        "the same with `penalize_diagonal`, as its code thresholds",
        _regain_latent,
        _ADMM,
        ("several_conditions",),
        lambda recipe: recipe.having(lambda2=0.0, penalize_diagonal=True),
    ),
    Peer(
        "jointgraph",
        "jointgraph latent",
        "fast.solve",
        "latent",
        "`latent`",
        jg.fast.solve,
        {"tol": 1e-10},
    ),
    *(
        Peer("jointgraph", title, "fast.solve", name, f"`{name}`", jg.fast.solve, {"tol": 1e-10})
        for title, name in (("jointgraph fused", "fmgl"), ("jointgraph group", "group_glasso"))
    ),
]
