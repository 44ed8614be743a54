"""The strategies that the property tests share."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import strategies as st

import jointgraph as jg
from jointgraph.verify.strategies import datasets, problems
from tests.models import FAMILIES

# An answer to a latent problem has a second part, and test_latent.py holds its properties.
OBJECTIVES = [name for name in jg.problems.__all__ if name != "latent"]
LOGDET = ["fmgl", "group_glasso"]

ANY_UNITS = st.booleans().flatmap(lambda flag: datasets(standardize=flag))
FULL_RANK = st.booleans().flatmap(lambda flag: datasets(standardize=flag, full_rank=True))


def counts(families, **options):
    return datasets(families=families, max_conditions=3, max_variables=5, **options)


@st.composite
def per_edge(draw, strategy, zeros=True):
    """Give lambda1 a value per edge, and per condition where it may: some 0, some infinite."""
    problem = draw(strategy)
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    shape = problem.shape if problem.sparsity and draw(st.booleans()) else problem.shape[1:]
    factors = np.triu(rng.choice([0.0 if zeros else 0.2, 0.5, 1, 1, 2, np.inf], shape), 1)
    return problem.with_lambdas(problem.lambda1 * (factors + factors.mT))


@st.composite
def composed(draw):
    """Any convex Gaussian loss with any sparsity penalty and any coupling."""
    base = draw(problems("fmgl", FULL_RANK))
    losses, penalties = jg.losses, jg.penalties
    a, b = base.lambda1 / 2, base.lambda1 / 4
    loss = draw(
        st.sampled_from(
            [
                losses.LogDet(),
                losses.Neighborhood(0.7),
                losses.Scio(),
                losses.LogDet(True, True),
                losses.Cholesky(base.data.scale**2),
                losses.ExponentialFamily(),
            ]
        )
    )
    ramp = a * np.linspace(0.5, 1.5, base.shape[0])
    sparsity = draw(
        st.sampled_from(
            [penalties.Lasso(ramp), penalties.ElasticNet(a, 0.1), None, penalties.Bridge(a, 0.5)]
        )
    )
    couplings = [penalties.Group(b), penalties.FusedRidge(b), None]
    if not isinstance(sparsity, penalties.Bridge):
        couplings[:0] = (
            penalties.Fused(b),
            penalties.Cooperative(b),
            penalties.Fused(b, "all_pairs"),
        )
    return replace(base, loss=loss, sparsity=sparsity, coupling=draw(st.sampled_from(couplings)))


_FORMS = {
    "neighborhood": {"data": ANY_UNITS},
    "cholesky": {"data": ANY_UNITS, "form": "cholesky", "variances": "marginal"},
    "scio": {"data": FULL_RANK, "form": "scio"},
    "mixed": {"data": counts(FAMILIES)},
}
_NOISES = {
    "bridge": {"gamma": st.sampled_from([0.5, 0.9, 0.0, 0.2])},
    "elastic_net": {"ridge": st.sampled_from([0.1, 1.0, 0.001])},
    "adaptive": {"pilot": "random", "pilot_exponent": st.sampled_from([1.0, 2.0])},
}


def panda(forms=tuple(_FORMS), **options):
    return st.one_of(problems("panda", **_FORMS[form], **options) for form in forms)


CONVEX = {
    **{name: problems(name, ANY_UNITS) for name in OBJECTIVES},
    "diagonal": problems(
        "fmgl", ANY_UNITS, penalize_diagonal=st.booleans(), fuse_diagonal=st.booleans()
    )
    | problems("group_glasso", ANY_UNITS, penalize_diagonal=True),
    "cholesky": panda(["cholesky"]),
    "scio": panda(["scio"]),
    "families": st.one_of(
        problems(name, counts(FAMILIES)) for name in ("panda", "cooperative", "group")
    ),
    **{noise: panda(**options) for noise, options in _NOISES.items()},
    "per_edge": per_edge(
        st.one_of(
            *(problems(name, FULL_RANK) for name in ("fmgl", "group_glasso", "cooperative")),
            panda(["neighborhood", "cholesky", "scio"]),
        )
    )
    | per_edge(panda(["mixed"]), zeros=False),
    "composed": composed(),
}
# The whole product of PANDA's choices, of which CONVEX draws a sample.
PRODUCT = {
    f"{form}-{coupling}-{noise}": problems("panda", coupling=coupling, **data, **options)
    for form, data in {
        **_FORMS,
        **{family: {"data": counts(family)} for family in FAMILIES[1:]},
    }.items()
    for coupling in ("group", "fused_ridge")
    for noise, options in {"lasso": {}, **_NOISES}.items()
}
NOT_CONVEX = {
    "concave_bridge": panda(gamma=st.sampled_from([1.5, 1.1, 1.9])),
    "free_variances": problems("panda", FULL_RANK, form="cholesky"),
}

every_case = pytest.mark.parametrize("case", CONVEX)
every_objective = pytest.mark.parametrize("name", OBJECTIVES)
