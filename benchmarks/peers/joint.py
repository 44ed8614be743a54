"""Peers for several precision matrices, which show their iterates: GGLasso and nilearn."""

from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

import jointgraph as jg
from benchmarks.peers.running import Problems, Timing, along, require


def gglasso_arguments(problem: jg.Problem) -> dict[str, Any]:
    K, p, _ = problem.shape
    return {
        "S": problem.covariances.copy(),
        # GGLasso refuses a zero lambda.
        "lambda1": max(problem.lambda1, 1e-12),
        "lambda2": problem.lambda2,
        "reg": "FGL" if isinstance(problem.coupling, jg.penalties.Fused) else "GGL",
        "Omega_0": np.tile(np.eye(p), (K, 1, 1)),
    } | ({"latent": True, "mu1": np.full(K, problem.mu)} if problem.is_latent else {})


def gglasso_admm(problems: Problems, budget: float) -> Timing:
    """ADMM with its adaptive step; along a path it keeps its primal and dual variables and step."""
    module, state = require("gglasso.solver.admm_solver"), {}
    criterion = module.ADMM_stopping_criterion

    def solve(problem: jg.Problem, callback: Callable[[Any], None]) -> None:
        def observe(omega: Any, last: Any, theta: Any, low_rank: Any, dual: Any, *rest: Any) -> Any:
            state.update(Omega_0=omega, Theta_0=theta, X_0=dual, rho=rest[1])
            callback((theta, low_rank) if problem.is_latent else theta)
            return criterion(omega, last, theta, low_rank, dual, *rest)

        arguments = gglasso_arguments(problem) | state
        with mock.patch.object(module, "ADMM_stopping_criterion", observe):
            module.ADMM_MGL(**arguments, tol=1e-16, rtol=1e-16, max_iter=100_000)

    return along(solve, problems, budget, skips=True)


def gglasso_ppdna(problems: Problems, budget: float) -> Timing:
    """The proximal point Newton method, started by a rough ADMM as GGLasso provides."""
    module, state = require("gglasso.solver.ppdna_solver"), {}
    criterion = module.PPDNA_stopping_criterion

    def solve(problem: jg.Problem, callback: Callable[[Any], None]) -> None:
        def observe(omega: Any, theta: Any, *rest: Any) -> Any:
            state.update(Omega_0=omega)
            callback(theta)
            return criterion(omega, theta, *rest)

        arguments = gglasso_arguments(problem) | state
        with mock.patch.object(module, "PPDNA_stopping_criterion", observe):
            module.warmPPDNA(**arguments, eps=1e-16, ppdna_params={"max_iter": 200})

    return along(solve, problems, budget)


def nilearn(problems: Problems, budget: float) -> Timing:
    """The group graphical lasso with lambda1 = 0. It weighs each condition by 1 / K here."""
    module = require("nilearn.connectome.group_sparse_cov")

    def solve(problem: jg.Problem, callback: Callable[[Any], None]) -> None:
        K = problem.shape[0]
        module._group_sparse_covariance(
            np.asfortranarray(problem.covariances.transpose(1, 2, 0)),
            np.full(K, 1 / K),
            problem.lambda2 / K,
            max_iter=100_000,
            tol=None,
            probe_function=lambda *report: callback(report[6].transpose(2, 0, 1)),
        )

    return along(solve, problems, budget)
