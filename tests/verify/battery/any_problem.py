"""Problems with every option drawn independently, which show what a mistake can get wrong."""

import inspect

import numpy as np

import jointgraph as jg

FAMILIES = ["negative_binomial", "poisson", "gaussian", "bernoulli", "exponential"]
FAMILIES += FAMILIES[:1]


def any_problem(name, rng):
    """A draw of the named problem. It may be refused with InputError, or be unbounded."""

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    build = getattr(jg.problems, name)
    accepted = inspect.signature(build).parameters
    is_precision = "penalize_diagonal" in accepted
    K, p = one_of(1, 2, 4, 4, 12), one_of(*[1] * is_precision, *[6] * 6)

    def strength(*shapes):
        values = rng.uniform(0.03, 0.15, one_of(*shapes))
        for extreme in (0, np.inf):
            if values.ndim and rng.random() < 0.4:
                values[rng.random(values.shape) < 0.25] = extreme
        if values.ndim > 1 and is_precision:
            values = np.triu(values) + np.triu(values, 1).mT
        return values

    options = {"weights": one_of("equal", "sample_size", rng.uniform(0.5, 2, K))}
    by_condition = [(K,), (K, p, p)] * (name not in ("group", "cooperative"))
    options["lambda1"] = strength((), (p, p), *by_condition)
    drawn = {
        "blend": one_of(0, 0.3, 0.7, 1),
        "penalize_diagonal": one_of(False, True),
        "fuse_diagonal": one_of(False, True),
        "fuse": one_of("chain", "all_pairs"),
        "lambda2": strength((), *[(p, p)] * 2 * (name != "fmgl")),
    }
    options |= {key: value for key, value in drawn.items() if key in accepted}
    if name == "panda":
        ridge = {"coupling": "fused_ridge", "fuse": one_of("ring", "chain"), "lambda2": 0.1}
        pilot = rng.standard_normal((K, p, p)) * (rng.random((K, p, p)) < one_of(0.8, 1))
        adaptive = {"pilot": pilot, "pilot_exponent": one_of(0.7, 1.5)}
        cholesky = {"form": "cholesky", "variances": rng.uniform(0.5, 2, p)}
        options |= one_of({"fuse": "ring"}, ridge)
        options |= one_of({}, {"gamma": 0.3}, {"gamma": 0}, {"ridge": 0.3}, adaptive, adaptive)
        options |= one_of({}, {}, {"form": "scio"}, cholesky)
    if "lambda2" in options and (zeroed := one_of("lambda1", "lambda2", *[None] * 5)):
        options[zeroed] = 0.0

    sizes = rng.integers(*one_of((25, 60), (25, 60), (4, 6)), K)
    tables = [rng.standard_normal((n, p)).cumsum(axis=1) * 0.6 + 1 for n in sizes]
    tables = [table * rng.choice([-1, 1], p) for table in tables]
    standardize = one_of(False, True)
    data = jg.Dataset(tables, standardize)
    takes_families = name in ("independent", "group", "cooperative", "panda")
    kind = one_of(
        "samples", "covariances", *["families"] * (takes_families and "form" not in options)
    )
    if kind == "covariances":
        matrices = data.covariances.copy()
        if p > 1 and one_of(False, True):
            values, vectors = np.linalg.eigh(matrices)
            values[:, 0] = -1e-4
            matrices = vectors * values[:, None] @ vectors.mT
        data = jg.Dataset.from_covariances(matrices, sizes)
    elif kind == "families":
        for table in tables:
            table[:, 3] = table[:, 3] + rng.standard_normal(len(table)) > np.median(table[:, 3])
            table[:, 4] = np.exp(table[:, 4] / 3)
            table[:, [0, 1, 5]] = np.abs(2 * table[:, [0, 1, 5]]).round()
        offsets = one_of(None, [rng.uniform(0, 1, n) for n in sizes])
        dispersion = rng.uniform(1, 4, p)
        data = jg.Dataset(tables, standardize, FAMILIES, dispersion=dispersion, offsets=offsets)
    return build(data, **options)
