"""The joint graphical lasso with latent variables: each precision is sparse less low-rank.

If some variables are hidden, the others' precision matrix is a Schur complement T - L. T is their
network given the hidden ones, whose number is the rank of L. The trace stands in for that rank.
"""

from itertools import combinations, pairwise
from typing import Literal

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray


def latent(
    samples: list[NDArray[np.float64]],
    lambda1: float | NDArray[np.float64],
    lambda2: float | NDArray[np.float64],
    mu: float | NDArray[np.float64],
    coupling: Literal["group", "fused"] = "group",
    *,
    weights: Literal["equal", "sample_size"] | NDArray[np.float64] = "equal",
    fuse: Literal["chain", "all_pairs"] = "chain",
    penalize_diagonal: bool = False,
    fuse_diagonal: bool = False,
    standardize: bool = True,
) -> cp.Problem:
    """State K Gaussian likelihoods that pay for every edge, and for every hidden variable.

    Parameters
    ----------
    samples : list of K arrays of shape (n_k, p)
    lambda1, lambda2, weights, fuse, penalize_diagonal, fuse_diagonal, standardize
        As in `group_glasso` or in `fmgl`, whichever has this `coupling`. The penalty acts on T.
    mu : float or array of shape (K,)
        The price of the trace of L. Infinity forces a zero.

    Returns
    -------
    cvxpy.Problem
        The variables ``coef[k]`` and ``low_rank[k]``, of shape (p, p), are T and L of condition k.
    """
    K, p = len(samples), samples[0].shape[1]
    n = np.array([len(X) for X in samples])
    if isinstance(weights, str):
        weights = {"equal": np.ones(K), "sample_size": n / n.mean()}[weights]
    S = [np.corrcoef(X.T) if standardize else np.cov(X.T, bias=True) for X in samples]

    lam1 = np.full((K, p, p), np.reshape(lambda1, (K, 1, 1)) if np.ndim(lambda1) == 1 else lambda1)
    lam1 = np.where((np.eye(p) == 0) | penalize_diagonal, lam1, 0)
    lam2 = np.where((np.eye(p) == 0) | fuse_diagonal, lambda2, 0)
    zero, mu = np.isinf(lam1 + lam2), np.full(K, mu)
    lam1[zero] = lam2[np.isinf(lam2)] = 0

    T = [cp.Variable((p, p), symmetric=True, name=f"coef[{k}]") for k in range(K)]
    L = [cp.Variable((p, p), PSD=True, name=f"low_rank[{k}]") for k in range(K)]
    loss = P = 0
    for k in range(K):
        loss += weights[k] * (-cp.log_det(T[k] - L[k]) + cp.trace(S[k] @ (T[k] - L[k])))
        P += cp.sum(cp.multiply(lam1[k], cp.abs(T[k])))
        P += mu[k] * cp.trace(L[k]) if mu[k] < np.inf else 0
    if coupling == "group":
        P += lam2.flatten() @ cp.norm(cp.vstack([T[k].flatten("C") for k in range(K)]), axis=0)
    else:
        for one, other in pairwise(T) if fuse == "chain" else combinations(T, 2):
            P += cp.sum(cp.multiply(lam2, cp.abs(one - other)))
    zeros = [cp.multiply(zero[k], T[k]) == 0 for k in range(K)]
    zeros += [L[k] == 0 for k in range(K) if mu[k] == np.inf]
    return cp.Problem(cp.Minimize(loss + P), zeros)


if __name__ == "__main__":
    from sklearn.datasets import load_wine

    wine = load_wine()
    program = latent([wine.data[wine.target == k, :5] for k in range(3)], 0.1, 0.1, mu=0.25)
    print(f"Three cultivars, {wine.feature_names[:5]}\nminimum {program.solve('CLARABEL'):.4f}")
    for name, variable in program.var_dict.items():
        print(name, np.array(variable.value).round(2) + 0.0, sep="\n")
