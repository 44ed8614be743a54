"""Hypothesis strategies that draw data sets and problems, for testing any solver.

They need the ``strategies`` extra. A drawn problem always has a finite minimiser, and most have
one that is neither empty nor full. Failures shrink towards few conditions, variables and samples.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from jointgraph import problems as named
from jointgraph.core.arguments import as_count, one_of
from jointgraph.core.data import Dataset
from jointgraph.core.errors import InputError
from jointgraph.core.families import FAMILIES
from jointgraph.core.losses import Latent
from jointgraph.core.problem import Problem
from jointgraph.core.types import Floats

try:
    from hypothesis import strategies as st
except ImportError as error:
    raise ImportError(
        "jointgraph.verify.strategies needs Hypothesis: pip install 'jointgraph[strategies]'"
    ) from error

__all__ = ["datasets", "problems"]

_TWO_LAMBDAS = ("fmgl", "group_glasso", "panda")
# Shares of lambda_max, and of its value without a coupling.
_LAMBDA1_SHARES = (0.003, 0.03, *np.linspace(0.1, 0.9, 17), 1.0, 1.3)
_LAMBDA2_SHARES = (0.0, 0.01, 0.03, 0.1, 0.2, 0.3)
_SEEDS = st.integers(0, 2**32 - 1)


def datasets(
    *,
    min_conditions: int = 1,
    max_conditions: int = 6,
    min_variables: int | None = None,
    max_variables: int = 8,
    families: str | Sequence[str] = "gaussian",
    standardize: bool = True,
    full_rank: bool = False,
) -> st.SearchStrategy[Dataset]:
    """Draw related conditions of unequal sizes, with weak to very strong correlation.

    Parameters
    ----------
    min_conditions, max_conditions, min_variables, max_variables : int
        The ranges of K and of p. By default p starts at 4, if it may be that large: smaller graphs
        are mostly empty or full.
    families : str or list of str
        The families that each column's is drawn from.
    standardize : bool
        If False, Gaussian columns keep unequal means and scales.
    full_rank : bool
        Give every condition more samples than variables. Otherwise p lies on either side of n.

    Returns
    -------
    SearchStrategy of Dataset
    """
    fewest = (
        min(4, as_count(max_variables, "max_variables")) if min_variables is None else min_variables
    )
    sizes = {
        "conditions": (min_conditions, max_conditions),
        "variables": (fewest, max_variables),
    }
    for name, (low, high) in sizes.items():
        as_count(high, f"max_{name}", as_count(low, f"min_{name}"))
    listed = [families] if isinstance(families, str) else list(families)
    choices = [one_of(family, "family", FAMILIES) for family in listed]

    @st.composite
    def dataset(draw: st.DrawFn) -> Dataset:
        K = draw(st.integers(min_conditions, max_conditions))
        p = draw(st.integers(fewest, max_variables))
        wide = not full_rank and p > 3 and draw(st.sampled_from([False, False, True]))
        counts = st.integers(3, p) if wide else st.integers(p + 3, 5 * p + 10)
        n_samples = [draw(counts) for _ in range(K)]
        kinds = [draw(st.sampled_from(choices)) for _ in range(p)]
        common = draw(st.sampled_from([0.0, 0.3, 0.0, 0.6, 0.9, 0.97]))
        change = draw(st.sampled_from([0.3, 0.0, 1.0]))
        rng = np.random.default_rng([draw(_SEEDS), *n_samples])
        # A factor behind every variable would fill the graph at almost any lambda.
        loadings = np.where(rng.permutation(p) <= p // 2, common, 0.0)
        shared, scales = _links(rng, p), np.exp(rng.uniform(-1, 1, p))
        tables = []
        for n in n_samples:
            links = np.where(rng.random((p, p)) < change, _links(rng, p), shared)
            tables.append(_table(rng, _latent(rng, n, links, loadings), kinds, scales))
        return Dataset(tables, standardize, kinds, dispersion=draw(st.sampled_from([1.0, 3.5])))

    return dataset()


def problems(
    name: str, data: st.SearchStrategy[Dataset] | Dataset | None = None, **options: Any
) -> st.SearchStrategy[Problem]:
    """Draw a named problem, with lambda1 from near 0 to past `lambda_max`.

    Parameters
    ----------
    name : str
        A function of `jointgraph.problems`.
    data : Dataset or SearchStrategy of Dataset, optional
        `datasets()` by default, of full rank for the forms that need it to be bounded.
    **options
        Arguments of that function, as values or as strategies. Of those left out, the lambdas,
        `weights`, `blend`, `coupling` and `fuse` are drawn, and the others keep their defaults.
        ``variances="marginal"`` fixes the Cholesky form's at the variables' own, and
        ``pilot="random"`` draws a pilot fit with some zeros.

    Returns
    -------
    SearchStrategy of Problem
    """
    build = getattr(named, one_of(name, "problem", named.__all__))
    if name == "latent":
        return _with_hidden(data, options)
    if not isinstance(data, Dataset | st.SearchStrategy | None):
        raise InputError(f"data must be a Dataset or a strategy, not {type(data).__name__}")

    @st.composite
    def problem(draw: st.DrawFn) -> Problem:
        def value(given: Any) -> Any:
            return draw(given) if isinstance(given, st.SearchStrategy) else given

        settings = {key: value(given) for key, given in options.items()}
        needs_rank = settings.get("form", "neighborhood") != "neighborhood"
        dataset = value(datasets(full_rank=needs_rank) if data is None else data)
        _draw_settings(draw, name, dataset, settings)
        lambda1, lambda2 = settings.pop("lambda1", None), settings.pop("lambda2", None)
        uncoupled = {"lambda2": 0.0} if name in _TWO_LAMBDAS else {}
        drawn: Problem = build(dataset, lambda1=1.0, **uncoupled, **settings)
        # A convex bridge has no lambda_max, so its lasso sets the scale.
        plain = {key: given for key, given in settings.items() if key not in ("gamma", "pilot")}
        largest = build(dataset, lambda1=1.0, **uncoupled, **plain).lambda_max or 1.0
        # Hypothesis repeats its choices from one example to the next, which would bunch the
        # lambdas, so the data's shape has a say in them.
        rng = np.random.default_rng([draw(_SEEDS), dataset.n_variables, *dataset.n_samples])
        if uncoupled and lambda2 is None:
            lambda2 = largest * rng.choice(_LAMBDA2_SHARES)
        drawn = drawn.with_lambdas(lambda2=lambda2)
        if lambda1 is None:
            top = drawn.lambda_max if 0 < drawn.lambda_max < np.inf else largest
            lambda1 = top * rng.choice(_LAMBDA1_SHARES)
        return drawn.with_lambdas(lambda1)

    return problem()


def _with_hidden(
    data: Dataset | st.SearchStrategy[Dataset] | None, options: dict[str, Any]
) -> st.SearchStrategy[Problem]:
    """A problem of either penalty, at a mu near the eigenvalues that its lambdas leave over."""

    @st.composite
    def problem(draw: st.DrawFn) -> Problem:
        given = {k: draw(v) if isinstance(v, st.SearchStrategy) else v for k, v in options.items()}
        kinds = ["fused"] if {"fuse", "fuse_diagonal"} & given.keys() else ["group", "fused"]
        coupling = given.pop("coupling", None) or draw(st.sampled_from(kinds))
        is_fused, mu = one_of(coupling, "coupling", kinds) == "fused", given.pop("mu", None)
        plain = draw(problems("fmgl" if is_fused else "group_glasso", data, **given))
        if mu is None:
            pull = plain.thresholds[np.isfinite(plain.thresholds)].max(initial=0.0)
            mu = (pull or plain.data.variances.mean()) * draw(st.sampled_from([1.2, 0.6, 2.5]))
        return replace(plain, loss=Latent(**vars(plain.loss), mu=mu), name="latent")

    return problem()


def _draw_settings(draw: st.DrawFn, name: str, data: Dataset, settings: dict[str, Any]) -> None:
    """Fill in the options that the caller left open."""
    K, p = data.n_conditions, data.n_variables

    def choose(key: str, *choices: object) -> None:
        if key not in settings:
            settings[key] = draw(st.sampled_from(choices))

    choose("weights", "equal", "sample_size", np.geomspace(0.5, 2, K))
    if name == "intertwined":
        choose("blend", 0.5, 0.9, 0.2, 1.0, 0.0)
    if name == "fmgl":
        choose("fuse", "chain", "all_pairs")
    if name == "panda":
        choose("coupling", *(["fused_ridge"] if "fuse" in settings else ["group", "fused_ridge"]))
        if settings["coupling"] == "fused_ridge":
            choose("fuse", "ring", "chain")
    if isinstance(settings.get("variances"), str) and settings["variances"] == "marginal":
        settings["variances"] = data.scale**2
    if isinstance(settings.get("pilot"), str) and settings["pilot"] == "random":
        rng = np.random.default_rng(draw(_SEEDS))
        settings["pilot"] = rng.uniform(0.5, 1.5, (K, p, p)) * (rng.random((K, p, p)) < 0.85)


def _links(rng: np.random.Generator, p: int) -> Floats:
    """The weights (p, p) of a sparse acyclic graph, with about two parents for each variable."""
    weights = rng.uniform(0.4, 0.9, (p, p)) * rng.choice([-1, 1], (p, p))
    return np.tril(weights * (rng.random((p, p)) < min(0.6, 3 / p)), -1)


def _latent(rng: np.random.Generator, n: int, links: Floats, common: Floats) -> Floats:
    """Unit-variance normal samples (n, p), of which the shares `common` (p,) are one factor."""
    mixing = np.linalg.inv(np.eye(len(links)) - links)
    own = rng.standard_normal((n, len(links))) @ mixing.T / np.linalg.norm(mixing, axis=1)
    return np.sqrt(1 - common) * own + np.sqrt(common) * rng.standard_normal((n, 1))


def _table(rng: np.random.Generator, latent: Floats, kinds: list[str], scales: Floats) -> Floats:
    """Observations (n, p) of each column's family, none of them constant."""
    table = scales * (latent + 1)
    for j, kind in enumerate(kinds):
        mean = np.exp(0.5 + 0.6 * latent[:, j])
        if kind == "bernoulli":
            table[:, j] = rng.random(len(mean)) < expit(2 * latent[:, j])
        elif kind == "exponential":
            table[:, j] = rng.exponential(mean)
        elif kind != "gaussian":
            table[:, j] = rng.poisson(mean if kind == "poisson" else rng.gamma(3, mean / 3))
        if np.ptp(table[:, j]) == 0:
            table[0, j] = abs(table[0, j] - 1)
    return table
