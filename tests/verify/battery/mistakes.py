"""Wrong solvers by the thousand: a mistake in reading one option, made whenever a trigger holds.

A mistake maps a problem to the one that the solver takes it for. Nothing here reads the battery's
own list of options.
"""

from dataclasses import replace
from functools import partial

import numpy as np

import jointgraph as jg
from jointgraph.losses import Cholesky, LogDet, Neighborhood, Scio
from jointgraph.penalties import (
    AdaptiveLasso,
    Bridge,
    Cooperative,
    ElasticNet,
    Fused,
    FusedRidge,
    Group,
    Lasso,
)


def finite(x):
    return x[np.isfinite(x)]


def with_diagonal(x, value):
    return np.where(np.eye(x.shape[-1], dtype=bool), value, x)


def mirrored(triangle):
    return triangle + with_diagonal(triangle.mT, 0)


# Ways to misread an array: any, one whose first axis is a list, and one that ends in a matrix.
OF_ANY = {
    "ignored": np.ones_like,
    "averaged": lambda x: np.where(np.isfinite(x) & (x != 0), finite(x).mean(), x),
    "first value": lambda x: np.full_like(x, x.flat[0]),
    "squared": np.square,
    "2% high": lambda x: 1.02 * x,
    "zeros raised": lambda x: np.where(x == 0, 0.01, x),
    "zeros averaged": lambda x: np.where(x == 0, np.abs(finite(x)).mean(), x),
    "infinities capped": lambda x: np.where(np.isinf(x), finite(x).max(), x),
    "infinities dropped": lambda x: np.where(np.isinf(x), 0, x),
}
OF_LIST = {
    "first entry": lambda x: x[[0] * len(x)],
    "last entry": lambda x: x[[-1] * len(x)],
    "mean entry": lambda x: np.broadcast_to(x.mean(axis=0), x.shape),
    "reversed": lambda x: x[::-1],
    "shifted": lambda x: np.roll(x, 1, axis=0),
    "six entries": lambda x: x[np.minimum(np.arange(len(x)), 5)],
}
OF_MATRIX = {
    "transposed": lambda x: x.mT,
    "symmetrised": lambda x: (x + x.mT) / 2,
    "upper triangle": lambda x: mirrored(np.triu(x)),
    "lower triangle": lambda x: mirrored(np.tril(x)),
    "diagonal averaged": lambda x: with_diagonal(x, finite(x).mean()),
    "diagonal dropped": lambda x: with_diagonal(x, 0),
    "edges averaged": lambda x: with_diagonal(np.full_like(x, finite(x).mean()), x),
}
OF_NUMBER = {
    **{f"fixed at {value}": lambda x, value=value: value for value in (0, 0.2, 0.5, 1, 2)},
    "halved": lambda x: x / 2,
    "complemented": lambda x: abs(1 - x),
}


def part(holder, field):
    """Read and write ``problem.<holder>.<field>``; reading gives None where there is none."""

    def write(problem, value):
        return replace(problem, **{holder: replace(getattr(problem, holder), **{field: value})})

    return lambda problem: getattr(getattr(problem, holder), field, None), write


def on_samples(problem, **changes):
    data = problem.data
    if data.samples is None:
        return problem
    kept = {"samples": data.raw_samples, "standardize": data.standardize, "offsets": data.offsets}
    kept |= {"families": data.families, "dispersion": data.dispersion}
    return replace(problem, data=jg.Dataset(**kept | changes))


def on_covariances(problem, change=np.copy, n_samples=None):
    data = problem.data
    if not data.is_gaussian:
        return problem
    sizes = data.n_samples if n_samples is None else n_samples
    return replace(problem, data=jg.Dataset.from_covariances(change(data.covariances), sizes))


ARRAYS = {
    "lambda1": (lambda pr: pr.lambda1, lambda pr, x: pr.with_lambdas(x)),
    "lambda2": (lambda pr: pr.lambda2, lambda pr, x: pr.with_lambdas(lambda2=x)),
    "weights": (lambda pr: pr.weights, lambda pr, x: replace(pr, weights=x)),
    "pilot": part("sparsity", "pilot"),
    "variances": part("loss", "variances"),
    "dispersion": (
        lambda pr: pr.data.dispersion if "negative_binomial" in pr.data.families else None,
        lambda pr, x: on_samples(pr, dispersion=x),
    ),
}
NUMBERS = {
    "blend": (
        lambda pr: pr.blend if pr.name in ("intertwined", "pooled") else None,
        lambda pr, x: replace(pr, loss=Neighborhood(x)),
    ),
    "gamma": part("sparsity", "gamma"),
    "ridge": part("sparsity", "ridge"),
    "pilot_exponent": part("sparsity", "exponent"),
}


def misread(option, change, ndims, problem):
    read, write = option
    value = read(problem)
    if value is None or np.ndim(value) not in ndims:
        return problem
    if np.ndim(value) and not np.isfinite(value).any():
        return problem
    changed = change(np.asarray(value, dtype=float))
    return problem if np.array_equal(changed, value) else write(problem, changed)


def swap(holder, kind, make):
    def mistake(problem):
        old = getattr(problem, holder)
        return replace(problem, **{holder: make(old)}) if type(old) is kind else problem

    return mistake


def of_offsets(change):
    def mistake(problem):
        offsets = problem.data.offsets
        return on_samples(problem, offsets=[*map(change, offsets)]) if offsets else problem

    return mistake


def family_as(old, new):
    def mistake(problem):
        families = [new if name == old else name for name in problem.data.families]
        return on_samples(problem, families=families) if old in problem.data.families else problem

    return mistake


def all_gaussian(problem):
    if problem.data.is_gaussian:
        return problem
    return replace(problem, data=jg.Dataset(problem.data.samples, False), loss=Neighborhood())


def clipped(matrices):
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.where(values < 1e-9, 0.01, values)[:, None] @ vectors.mT


def as_correlations(matrices):
    deviations = np.sqrt(matrices.diagonal(0, 1, 2))
    return matrices / deviations[:, None] / deviations[:, :, None]


def uncentred(problem):
    tables = problem.data.samples
    moments = tables and [table.T @ table / len(table) for table in tables]
    return on_covariances(problem, lambda _: moments) if moments else problem


def six_conditions(problem):
    """Every condition after the sixth is given the sixth's data."""
    data, kept = problem.data, np.minimum(np.arange(problem.shape[0]), 5)
    if data.n_conditions <= 6:
        return problem
    if data.samples is None:
        return on_covariances(problem, lambda matrices: matrices[kept])
    offsets = data.offsets and [data.offsets[k] for k in kept]
    return on_samples(problem, samples=[data.raw_samples[k] for k in kept], offsets=offsets)


def unweighted_diagonal(problem):
    """The diagonal's lambda is added to S, and not first divided by the weight."""
    if not getattr(problem.loss, "penalize_diagonal", False):
        return problem
    lambdas = np.broadcast_to(problem.thresholds, problem.shape)
    return problem.with_lambdas(with_diagonal(lambdas, lambdas * problem.weights[:, None, None]))


MISTAKES = {
    f"{name}: {how}": partial(misread, option, change, ndims)
    for options, changes, ndims in (
        (ARRAYS, OF_ANY, (0, 1, 2, 3)),
        (ARRAYS, OF_LIST, (1, 3)),
        (ARRAYS, OF_MATRIX, (2, 3)),
        (NUMBERS, OF_NUMBER, (0,)),
    )
    for name, option in options.items()
    for how, change in changes.items()
} | {
    "weights: normalised": lambda pr: replace(pr, weights=pr.weights / pr.weights.mean()),
    "weights: by sample size": lambda pr: replace(pr, weights="sample_size"),
    "weights: not on the diagonal": unweighted_diagonal,
    "lambda2: dropped": lambda pr: pr.with_lambdas(lambda2=0),
    "pilot: signed": partial(misread, ARRAYS["pilot"], lambda x: np.maximum(x, 0), (3,)),
    "pilot: dropped": swap("sparsity", AdaptiveLasso, lambda old: Lasso(old.strength)),
    "penalize_diagonal: off": swap("loss", LogDet, partial(replace, penalize_diagonal=False)),
    "penalize_diagonal: on": swap("loss", LogDet, partial(replace, penalize_diagonal=True)),
    "fuse_diagonal: off": swap("loss", LogDet, partial(replace, fuse_diagonal=False)),
    "fuse_diagonal: on": swap("loss", LogDet, partial(replace, fuse_diagonal=True)),
    "fuse: chain": swap("coupling", Fused, partial(replace, fuse="chain")),
    "fuse: all pairs": swap("coupling", Fused, partial(replace, fuse="all_pairs")),
    "fuse: open ring": swap("coupling", FusedRidge, partial(replace, fuse="chain")),
    "fuse: closed chain": swap("coupling", FusedRidge, partial(replace, fuse="ring")),
    "coupling: group for ridge": swap("coupling", FusedRidge, lambda old: Group(old.strength)),
    "coupling: group for signs": swap("coupling", Cooperative, lambda old: Group(old.strength)),
    "coupling: signs for group": swap("coupling", Group, lambda old: Cooperative(old.strength)),
    "form: no Cholesky": swap("loss", Cholesky, lambda old: Neighborhood()),
    "form: no SCIO": swap("loss", Scio, lambda old: Neighborhood()),
    "families: ignored": all_gaussian,
    **{
        f"families: {old} as {new}": family_as(old, new)
        for old, new in (
            ("bernoulli", "poisson"),
            ("exponential", "gaussian"),
            ("poisson", "negative_binomial"),
            ("negative_binomial", "poisson"),
        )
    },
    "offsets: ignored": of_offsets(np.zeros_like),
    "offsets: negated": of_offsets(np.negative),
    "offsets: reversed": of_offsets(np.flip),
    "conditions: six": six_conditions,
    "sizes: equal": lambda pr: on_covariances(pr, n_samples=50) if pr.blend < 1 else pr,
    "data: standardised": lambda pr: on_covariances(pr, as_correlations),
    "data: standardised columns": partial(on_samples, standardize=True),
    "data: raw columns": partial(on_samples, standardize=False),
    "data: uncentred": uncentred,
    "data: eigenvalues clipped": lambda pr: on_covariances(pr, clipped),
}


# These take two options to show, so they are pairs before any trigger is added.
PAIRED = {name for name in MISTAKES if "six entries" in name or ": diagonal " in name}
PAIRED |= {"weights: not on the diagonal"}
# A pilot of 0.01 is as good as a zero, except under a lambda of 0.
PAIRED |= {"pilot: zeros raised"}


def least_eigenvalue(problem):
    return np.linalg.eigvalsh(problem.data.covariances).min()


def lambda_triggers(name):
    def holds(test):
        return lambda problem: test(np.asarray(getattr(problem, name)))

    return {
        f"{name} is one number": holds(lambda x: x.ndim == 0 and x > 0),
        f"{name} is zero": holds(lambda x: not x.any()),
        f"{name} is by condition": holds(lambda x: x.ndim == 1),
        f"{name} is by edge": holds(lambda x: x.ndim == 2),
        f"{name} is by both": holds(lambda x: x.ndim == 3),
        f"{name} is asymmetric": holds(lambda x: x.ndim > 1 and (x != x.mT).any()),
        f"{name} has zeros": holds(lambda x: x.any() and not x.all()),
        f"{name} has infinities": holds(lambda x: np.isinf(x).any()),
    }


def has(holder, kind, test=lambda part: True):
    return lambda pr: type(getattr(pr, holder)) is kind and test(getattr(pr, holder))


def is_by_size(problem):
    return np.allclose(problem.weights, problem.data.n_samples / problem.data.n_samples.mean())


TRIGGERS = {
    "always": lambda pr: True,
    "K = 1": lambda pr: pr.shape[0] == 1,
    "K = 2": lambda pr: pr.shape[0] == 2,
    "K > 2": lambda pr: pr.shape[0] > 2,
    "K > 10": lambda pr: pr.shape[0] > 10,
    "p = 1": lambda pr: pr.shape[1] == 1,
    "n < p": lambda pr: pr.data.samples is not None and min(pr.data.n_samples) < pr.shape[1],
    "singular": lambda pr: abs(least_eigenvalue(pr)) < 1e-9,
    "indefinite": lambda pr: least_eigenvalue(pr) < -1e-9,
    "unequal sizes": lambda pr: np.ptp(pr.data.n_samples) > 0,
    "equal weights": lambda pr: (pr.weights == 1).all(),
    "weights by size": lambda pr: is_by_size(pr) and (pr.weights != 1).any(),
    "given weights": lambda pr: not is_by_size(pr) and (pr.weights != 1).any(),
    "covariances": lambda pr: pr.data.samples is None,
    "samples": lambda pr: pr.data.samples is not None,
    "unstandardised": lambda pr: (
        pr.data.variances[:, np.array(pr.data.families) == "gaussian"] != 1
    ).any(),
    "families": lambda pr: not pr.data.is_gaussian,
    "offsets": lambda pr: pr.data.offsets is not None,
    **lambda_triggers("lambda1"),
    **lambda_triggers("lambda2"),
    "penalize_diagonal": has("loss", LogDet, lambda loss: loss.penalize_diagonal),
    "fuse_diagonal": has("loss", LogDet, lambda loss: loss.fuse_diagonal),
    "blend below 1/2": has("loss", Neighborhood, lambda loss: 0 < loss.blend < 0.5),
    "blend above 1/2": has("loss", Neighborhood, lambda loss: 0.5 < loss.blend < 1),
    "blend 0": has("loss", Neighborhood, lambda loss: loss.blend == 0),
    "blend 1": has("loss", Neighborhood, lambda loss: loss.blend == 1),
    "cholesky": has("loss", Cholesky),
    "scio": has("loss", Scio),
    "chain": has("coupling", Fused, lambda link: link.fuse == "chain"),
    "all pairs": has("coupling", Fused, lambda link: link.fuse == "all_pairs"),
    "group": has("coupling", Group),
    "ridge ring": has("coupling", FusedRidge, lambda link: link.fuse == "ring"),
    "ridge chain": has("coupling", FusedRidge, lambda link: link.fuse == "chain"),
    "bridge": has("sparsity", Bridge, lambda bridge: bridge.gamma > 0),
    "gamma 0": has("sparsity", Bridge, lambda bridge: bridge.gamma == 0),
    "elastic net": has("sparsity", ElasticNet),
    "adaptive": has("sparsity", AdaptiveLasso),
    "pilot has zeros": has("sparsity", AdaptiveLasso, lambda lasso: not lasso.pilot.all()),
}


def mistaken(mistake, problem):
    """The problem as misread, or as it is where the misreading is no convex problem."""
    try:
        misread = MISTAKES[mistake](problem)
    except jg.InputError:
        return problem
    return misread if misread.is_convex else problem


def wrong_solver(mistake, trigger="always"):
    def solve(problem):
        taken = mistaken(mistake, problem) if TRIGGERS[trigger](problem) else problem
        return jg.fast.solve(taken, 1e-8).coef

    return solve
