"""Conditions that lack variables, and each objective stated from them in NumPy and CVXPY alone."""

from itertools import combinations, pairwise, product

import cvxpy as cp
import numpy as np
import pandas as pd

NAMES = list("abcde")
# The chain must pass over one condition and over two; a - d has one holder, and d - e has none.
LACKING = ("d", "be", "ae", "bd")
SIZES = (40, 25, 60, 30)


def frames(lacking=LACKING, sizes=SIZES, seed=0, names=NAMES):
    """One population of linked variables in several units, less each condition's `lacking`."""
    rng = np.random.default_rng(seed)
    p = len(names)
    mixing = np.eye(p) + np.triu(rng.uniform(0.3, 0.9, (p, p)) * rng.choice([-1, 1], (p, p)), 1)
    mixing *= rng.uniform(0.6, 1.6, p)
    tables = (pd.DataFrame(rng.standard_normal((n, p)) @ mixing + 1, columns=names) for n in sizes)
    return [table.drop(columns=list(own)) for table, own in zip(tables, lacking, strict=True)]


def covariances(tables, standardize, blend=1.0):
    own = [table.corr() if standardize else table.cov(ddof=0) for table in tables]
    blended = [matrix.copy() for matrix in own]
    for matrix in blended:
        for a, b in product(matrix, repeat=2):
            holders = [k for k, table in enumerate(tables) if a in table and b in table]
            sizes = [len(tables[k]) for k in holders]
            pooled = np.average([own[k].loc[a, b] for k in holders], weights=sizes)
            matrix.loc[a, b] = blend * matrix.loc[a, b] + (1 - blend) * pooled
    return [matrix.to_numpy() for matrix in blended]


def family_loss(family, y, eta):
    return {
        "gaussian": lambda: cp.square(y - eta) / 2,
        "bernoulli": lambda: cp.logistic(eta) - cp.multiply(y, eta),
        "poisson": lambda: cp.exp(eta) - cp.multiply(y, eta),
        "exponential": lambda: eta + cp.multiply(y, cp.exp(-eta)),
        "negative_binomial": lambda: cp.multiply(y + 1, cp.logistic(eta)) - cp.multiply(y, eta),
    }[family]()


def coupled(kind, x):
    """The coupling of one edge's entries, a list with one for each condition that holds it."""
    v = cp.hstack(x)
    return {
        None: lambda: 0,
        "group": lambda: cp.norm(v),
        "cooperative": lambda: cp.norm(cp.pos(v)) + cp.norm(cp.neg(v)),
        "chain": lambda: sum(cp.abs(a - b) for a, b in pairwise(x)),
        "all_pairs": lambda: sum(cp.abs(a - b) for a, b in combinations(x, 2)),
        "ridge_chain": lambda: sum(cp.square(a - b) for a, b in pairwise(x)),
        "ridge_ring": lambda: sum(cp.square(a - b) for a, b in pairwise([*x, x[0]])),
    }[kind]()


def solve(tables, names, loss, lambda1, lambda2, coupling, weights, standardize=True, **more):
    """The optimal value, and `coef` (K, p, p) in the order of `names`, NaN where it is absent."""
    tables = [table[[name for name in names if name in table]] for table in tables]
    B = [cp.Variable((t.shape[1],) * 2, symmetric=loss == "logdet") for t in tables]
    matrices, total, fixed = covariances(tables, standardize, more.get("blend", 1.0)), 0, []
    for k, (table, S, coef) in enumerate(zip(tables, matrices, B, strict=True)):
        root, eye = np.linalg.cholesky(S), np.eye(len(S))
        if "mu" in more:
            hidden = cp.Variable(S.shape, PSD=True)
            value = -cp.log_det(coef - hidden) + cp.trace(S @ (coef - hidden))
            total += more["mu"] * cp.trace(hidden)
        elif loss == "logdet":
            value = -cp.log_det(coef) + cp.trace(S @ coef)
        elif loss == "scio":
            value = cp.sum_squares(coef @ root) / 2 - cp.trace(coef)
        elif loss == "neighborhood":
            value = cp.sum_squares((eye - coef) @ root) / 2
        elif loss == "cholesky":
            s = np.array([more["variances"][names.index(name)] for name in table])
            value = cp.sum_squares(np.diag(s**-0.5) @ (eye - coef) @ root) / 2 + np.log(s).sum() / 2
            fixed.append(cp.multiply(np.triu(1 - eye), coef) == 0)
        else:
            X, value = table.to_numpy(), 0
            for j, family in enumerate(more["families"][name] for name in table):
                is_count = family in ("poisson", "negative_binomial")
                offset = more["offsets"][k] if is_count and "offsets" in more else 0
                eta = X @ coef[j] + cp.Variable() + offset
                value += cp.sum(family_loss(family, X[:, j], eta)) / len(X)
        fixed += [] if loss in ("logdet", "scio") else [cp.diag(coef) == 0]
        total += weights[k] * value
    lasso = np.broadcast_to(lambda1, (len(tables), len(names), len(names)))
    for (i, a), (j, b) in product(enumerate(names), repeat=2):
        x = {
            k: B[k][table.columns.get_loc(a), table.columns.get_loc(b)]
            for k, table in enumerate(tables)
            if a in table and b in table
        }
        for k, entry in x.items() if a != b or more.get("penalize_diagonal") else ():
            if lasso[k, i, j] == np.inf:
                fixed.append(entry == 0)
            else:
                total += lasso[k, i, j] * cp.abs(entry) ** more.get("power", 1)
                total += more.get("ridge", 0) * cp.square(entry)
        if x and (a != b or more.get("fuse_diagonal")):
            total += lambda2 * coupled(coupling, list(x.values()))
    program = cp.Problem(cp.Minimize(total), fixed)
    program.solve("SCS", eps=1e-9, max_iters=200_000)
    assert program.status == "optimal"
    found = np.full(lasso.shape, np.nan)
    for k, table in enumerate(tables):
        kept = [names.index(name) for name in table]
        found[k][np.ix_(kept, kept)] = B[k].value
    return program.value, found
