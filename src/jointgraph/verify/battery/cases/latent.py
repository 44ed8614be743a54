"""The cases of the latent objective: those of its two penalties, at a mu that matters."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from jointgraph.core.types import Lambda
from jointgraph.verify.battery.cases.case import Case
from jointgraph.verify.battery.cases.maker import Maker
from jointgraph.verify.battery.recipes import Recipe
from jointgraph.verify.planting import planted

# Each plain objective's coupling, and the feature that asks for it.
SOURCES = {"group_glasso": ("group", "group_coupling"), "fmgl": ("fused", "fused_coupling")}
# mu over the penalty's pull on one edge. A lone edge gives way to a factor below 1, a hub sooner.
_SHARES = (1.6, 1.2, 1.9)


def derived(batteries: Sequence[Sequence[Case]]) -> Iterator[Case]:
    """The cases of plain batteries with a low-rank part; one that several have comes in turns."""
    by_label: dict[str, list[Case]] = {}
    for case in (case for cases in batteries for case in cases):
        by_label.setdefault(_renamed(case.name), []).append(case)
    for turn, (name, cases) in enumerate(by_label.items()):
        # Twins must all have their original's objective and mu.
        turn = 0 if cases[0].group == "invariance" else turn
        case = cases[turn % len(cases)]
        twin = case.twin and replace(case.twin, original=_renamed(case.twin.original))
        # The plain answer stays, and so exists, where mu rules a low-rank part out.
        is_plain = "indefinite" in case.features or name.endswith("above-lambda-max")
        mu = _prohibitive(case.recipe) if is_plain else _SHARES[turn % 3] * _pull(case.recipe)
        exact = case.exact if is_plain else None
        yield replace(case, recipe=_with_mu(case.recipe, mu), name=name, exact=exact, twin=twin)


def own(makers: Sequence[Maker]) -> Iterator[Case]:
    """What only a low-rank part brings, for the plain objectives of `makers`."""
    for maker in makers:
        maker.start("hidden")
        kind, recipe = SOURCES[maker.objective][0], maker.ordinary(K=3, p=8, share=0.2)
        pull, ramp = _pull(recipe), np.linspace(0.7, 1.6, recipe.n_conditions)
        cases = {
            ("known", "planted-factor"): _planted(maker),
            ("random", "mu-by-condition"): Case(_with_mu(recipe, pull * ramp)),
            ("boundary", "tiny-mu"): Case(_with_mu(recipe, pull / 100)),
            ("boundary", "infinite-mu"): Case(_with_mu(recipe, np.inf)),
            ("hard", "indefinite-cheap-factor"): _pair(maker, 0.3),
            ("hard", "indefinite-too-cheap-factor"): _pair(maker, 0.1),
        }
        for (group, label), case in cases.items():
            yield replace(case, name=f"latent-{label}-{kind}", group=group)


def _renamed(name: str) -> str:
    return f"latent-{name.partition('-')[2]}"


def _with_mu(recipe: Recipe, mu: Lambda) -> Recipe:
    return replace(recipe.having(mu=mu, coupling=SOURCES[recipe.objective][0]), objective="latent")


def _pull(recipe: Recipe) -> float:
    """What the penalty typically takes from a covariance, or else a tenth of a variance."""
    problem = recipe.build()
    lasso, coupling = (
        float(np.median(finite))
        if len(finite := np.ravel(value)[np.isfinite(np.ravel(value))])
        else 0.0
        for value in (problem.lambda1, problem.lambda2)
    )
    spread = 0.1 * float(np.median(problem.data.variances))
    return lasso + min(coupling / recipe.n_conditions**0.5, spread) or spread


def _prohibitive(recipe: Recipe) -> float:
    """A mu above every eigenvalue of w S."""
    problem = recipe.build()
    return float(np.ceil((problem.weights * np.abs(problem.covariances).sum(axis=(1, 2))).max()))


def _planted(maker: Maker) -> Case:
    K, variant = maker.count(3), maker.variants[0]
    options = {"coupling": SOURCES[maker.objective][0], **variant}
    known = planted("latent", 10, K, seed=int(maker.rng.integers(2**31)), **options)
    recipe = maker.recipe(list(known.problem.covariances), 0.1, 0.05, n_samples=[100] * K)
    mu = np.asarray(known.problem.mu)
    return Case(_with_mu(recipe, mu if K > 1 else float(mu[0])), exact=known.coef)


def _pair(maker: Maker, mu: float) -> Case:
    """A correlation of 1.2, from which a factor leaves at most mu to be taken."""
    recipe = _with_mu(maker.copies(1, [[1, 1.2], [1.2, 1]], 0.5, 0.02), mu)
    return Case(recipe, unbounded=mu <= 0.2)
