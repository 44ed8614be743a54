"""Each objective's options and kinds of data, as the factors of a covering design."""

from jointgraph.verify.battery.cases.covering.design import Space
from jointgraph.verify.battery.recipes import (
    ANY_FAMILY_OBJECTIVES,
    COUPLING_OBJECTIVES,
    PRECISION_OBJECTIVES,
    parameters,
)

# A factor's levels, the plainest first, each with the features that it asks of a solver.
Factor = dict[str, str]

_EVERYWHERE = [
    {
        "two-conditions": "several_conditions",
        "few-conditions": "several_conditions",
        "twelve-conditions": "several_conditions many_conditions",
        "one-condition": "one_condition",
    },
    {"equal-weights": "", "sample-size-weights": "weights", "given-weights": "weights"},
    {"definite": "", "wide": "singular", "indefinite": "indefinite"},
    {"standardized": "", "unstandardized": "unstandardized", "covariances": "covariance_input"},
]
# The factors that an argument of the objective brings.
_BY_ARGUMENT: dict[str, list[Factor]] = {
    "blend": [{"mostly-own": "", "mostly-pooled": "", "all-own": "", "all-pooled": ""}],
    "penalize_diagonal": [{"free-diagonal": "", "penalize-diagonal": "penalize_diagonal"}],
    "fuse_diagonal": [
        {"separate-diagonals": "", "fuse-diagonal": "fuse_diagonal"},
        {"chain": "chain", "all-pairs": "all_pairs", "no-order": ""},
    ],
    "coupling": [
        {"group": "group_coupling", "ridge-ring": "fused_ridge", "ridge-chain": "fused_ridge chain"}
    ],
    "form": [{"neighborhood": "", "cholesky": "cholesky", "scio": "scio"}],
    "gamma": [
        {
            "lasso": "",
            "bridge": "bridge",
            "squares": "bridge",
            "elastic-net": "elastic_net",
            "adaptive-lasso": "adaptive_lasso",
        }
    ],
    "pilot": [{"full-pilot": "", "zeros-in-pilot": "infinite_lambda"}],
}

_FAMILIES = "mixed-families|offsets"
_EXTREME_LAMBDA1 = "zeros-in-lambda1|infinities-in-lambda1"
_EXTREME_LAMBDA2 = "zeros-in-lambda2|infinities-in-lambda2"
# Each rule names levels that no row holds together; "a|b" is either.
_NEVER = (
    # There is no such problem.
    "indefinite standardized|unstandardized",
    "wide covariances",
    f"{_FAMILIES} covariances|cholesky|scio",
    f"{_EXTREME_LAMBDA1} one-lambda1|zero-lambda1",
    f"{_EXTREME_LAMBDA2} one-lambda2|zero-lambda2",
    "per-edge-lambda2 chain|all-pairs|no-order|ridge-ring|ridge-chain",
    "zeros-in-pilot lasso|bridge|squares|elastic-net",
    "per-condition-lambda infinities-in-lambda1 penalize-diagonal",
    f"one-variable wide|indefinite|infinities-in-lambda1|{_EXTREME_LAMBDA2}",
    "one-variable zeros-in-lambda1 per-edge-lambda1|per-entry-lambda1",
    # It might have no minimiser.
    "indefinite per-condition-lambda zeros-in-lambda1",
    "indefinite zero-lambda1 chain|all-pairs|no-order|zero-lambda2|zeros-in-lambda2",
    f"wide zero-lambda1 one-condition|zero-lambda2|zeros-in-lambda2|{_FAMILIES}",
    "wide|indefinite scio lasso|bridge|squares|adaptive-lasso",
    # One level would leave the other nothing to change.
    "sample-size-weights one-condition",
    "zero-lambda1 bridge|squares",
    "one-variable free-diagonal per-condition-lambda|per-edge-lambda1|per-entry-lambda1",
    "all-pairs|chain one-condition|two-conditions",
    "no-order few-conditions|twelve-conditions",
    f"per-condition-lambda {_EXTREME_LAMBDA1} one-condition|two-conditions",
)
_MASKING = frozenset(
    {"one-condition", "one-variable", "zero-lambda1", "zero-lambda2", "all-own", "all-pooled"}
    # Other families bypass a solver's code for covariances, and a triangle half of each lambda.
    | {"mixed-families", "offsets", "cholesky"}
)
_COSTLY = frozenset({"twelve-conditions", "wide", "indefinite"})


def space(objective: str, unsupported: frozenset[str], despite: str = "") -> Space:
    """The objective's rows that need no unsupported feature, but for the level `despite`."""
    factors = [
        [
            level
            for level, needs in factor.items()
            if level == despite or unsupported.isdisjoint(needs.split())
        ]
        for factor in _factors(objective)
    ]
    for factor in factors:
        # Data with offsets have every family too, and are the slowest to solve, so they serve both.
        if {"mixed-families", "offsets"} <= set(factor) and not despite:
            factor.remove("mixed-families")
    never = [[frozenset(part.split("|")) for part in rule.split()] for rule in _NEVER]
    # A level that has no alternative takes nothing from the others.
    masking = _MASKING - {factor[0] for factor in factors if len(factor) == 1}
    return Space(factors, never, masking, _COSTLY)


def _factors(objective: str) -> list[Factor]:
    arguments, factors = parameters(objective), [*_EVERYWHERE, *_of_lambda("lambda1")]
    if objective not in COUPLING_OBJECTIVES:
        factors[len(_EVERYWHERE)] |= {
            "per-condition-lambda": "per_condition_lambda",
            "per-entry-lambda1": "per_condition_lambda per_edge_lambda",
        }
    if "lambda2" in arguments:
        factors += _of_lambda("lambda2")
    if objective in PRECISION_OBJECTIVES:
        # The regressions of a single variable have no coefficient.
        factors.append({"several-variables": "", "one-variable": "one_variable"})
    if objective in ANY_FAMILY_OBJECTIVES:
        factors.append(
            {"gaussian": "", "mixed-families": "non_gaussian", "offsets": "non_gaussian offsets"}
        )
    return factors + [factor for name in arguments for factor in _BY_ARGUMENT.get(name, [])]


def _of_lambda(name: str) -> list[Factor]:
    """A lambda's shape, whether it has some zeros, and whether it has some infinities."""
    return [
        {f"one-{name}": "", f"per-edge-{name}": "per_edge_lambda", f"zero-{name}": f"zero_{name}"},
        {f"positive-{name}": "", f"zeros-in-{name}": f"zero_{name}"},
        {f"finite-{name}": "", f"infinities-in-{name}": "infinite_lambda"},
    ]
