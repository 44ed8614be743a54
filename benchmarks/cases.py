"""The problems on which we are compared with peers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import jointgraph as jg
from benchmarks import recipes
from benchmarks.peers import joint, python, r
from benchmarks.peers.running import Timing
from experiments import data as real
from experiments.study import MissingData
from jointgraph.problems import cooperative, fmgl, group, group_glasso, independent

Peer = Callable[[list[jg.Problem], float], Timing]

ADMM = {"GGLasso ADMM": joint.gglasso_admm}
GGLASSO = ADMM | {"GGLasso PPDNA": joint.gglasso_ppdna}
ONE_GRAPH = {
    "pyhuge": python.pyhuge_glasso,
    "huge": r.huge_glasso,
    "glasso": r.glasso,
    "skglm": python.skglm_glasso,
    "scikit-learn": python.sklearn_glasso,
}
NEIGHBOURS = {"huge mb": r.huge_mb, "glasso approx": r.glasso_approx}
SKGLM, CVXPY = {"skglm": python.skglm_group}, {"CVXPY": python.cvxpy_reference}
GLMNET = {"glmnet": r.glmnet}
PATH_POINTS = 30
_AFFORDABLE = 40.0
SACHS = "sachs_4_assays.csv"


@dataclass(frozen=True)
class Case:
    """A problem or, with `path`, 30 points from lambda_max down to its lambda1.

    With `from_samples`, the peers read samples, and so our time includes the covariances.
    """

    name: str
    build: Callable[[], jg.Problem]
    peers: dict[str, Peer]
    path: bool = False
    quick: bool = False
    from_samples: bool = False

    def problems(self) -> list[jg.Problem]:
        problem = self.build()
        if not self.path:
            return [problem]
        lambdas = np.geomspace(problem.lambda_max, problem.lambda1, PATH_POINTS)
        return [problem.with_lambdas(value) for value in lambdas]


@dataclass(frozen=True)
class Suite:
    """Cases, and the `seconds` that a peer gets, or `multiple` times ours if that is longer.

    The multiple lies above the suite's target for a single case, so a stopped peer decides it.
    It is raised to `wanted`, which does the same for the mean, where that takes at most 40 s.
    """

    seconds: float
    multiple: float
    target: str
    cases: list[Case]
    wanted: float = 0.0

    def allowance(self, ours: float, budget: float | None = None) -> float:
        """Past 150 times ours, a peer gets only half the seconds."""
        usual = min(max(150 * ours, self.seconds / 2), self.seconds)
        wanted = self.wanted * ours
        return budget or max(usual, self.multiple * ours, wanted * (wanted <= _AFFORDABLE))


def data_file(folder: Path | None, name: str) -> Path:
    if folder is None or not (folder / name).is_file():
        raise MissingData(f"it needs {name} in the folder given by --data")
    return folder / name


def simulated(p: int, K: int, n: int | None = None, edges_per_variable: int = 2) -> jg.Dataset:
    """Yang et al.'s drifting graphs, with n = p / 2 unless it is given."""
    return jg.simulate.drifting_edges(
        p, K, n or p // 2, edges_per_variable * p, random_state=0
    ).data


def first_condition(data: jg.Dataset) -> jg.Dataset:
    return jg.Dataset(data.raw_samples[:1])


def discrete(folder: Path | None, name: str, family: str) -> jg.Dataset:
    """The columns that vary in every condition."""
    table = pd.read_csv(data_file(folder, name))
    conditions = table.pop("condition")
    keep = table.groupby(conditions).nunique().min() > 1
    return jg.Dataset(dict(iter(table.loc[:, keep].groupby(conditions))), families=family)


def counts(p: int, n: int) -> jg.Dataset:
    return jg.simulate.poisson_deviations(p, 2, n, 2 * p, p // 4, random_state=0).data


def signs(p: int, n: int) -> jg.Dataset:
    return jg.Dataset([table > 0 for table in simulated(p, 2, n).samples], families="bernoulli")


def suites(folder: Path | None, thorough: bool = False) -> dict[str, Suite]:
    """Each comparison. `thorough` adds the cases and peers that are slow and decide no target."""
    sim = simulated

    def stocks() -> jg.Dataset:
        return real.stocks(folder)

    def khan(genes: int) -> jg.Dataset:
        return real.khan(folder, genes)

    def oaks() -> jg.Dataset:
        return discrete(folder, "oaks_counts.csv", "poisson")

    def verbal() -> jg.Dataset:
        return discrete(folder, "verbal_aggression_binary.csv", "bernoulli")

    # Given 75 s, PPDNA won none of these cases, and compiling and running it doubles their cost.
    gglasso = GGLASSO if thorough else ADMM
    with_nilearn = gglasso | {"nilearn": joint.nilearn}
    # Likewise scikit-learn never won a large case.
    large = {name: peer for name, peer in ONE_GRAPH.items() if thorough or name != "scikit-learn"}
    small = recipes.small(partial(data_file, folder, SACHS), "fmgl", 1)
    cases = {
        "dense": [
            Case(name, lambda make=make: make().build(), ONE_GRAPH, quick="p = 50" in name)
            for name, make in small.items()
        ],
        "joint": [
            Case("fmgl, simulated", lambda: fmgl(sim(100, 3, 100), 0.2, 0.05), gglasso, quick=True),
            Case("fmgl, simulated", lambda: fmgl(sim(500, 3), 0.12, 0.05), gglasso, quick=True),
            Case("fmgl, simulated", lambda: fmgl(sim(1000, 3), 0.1, 0.05), gglasso),
            Case("fmgl, simulated", lambda: fmgl(sim(2000, 2), 0.08, 0.04), gglasso),
            Case("fmgl, simulated", lambda: fmgl(sim(300, 10), 0.12, 0.05), gglasso),
            Case("fmgl, simulated dense", lambda: fmgl(sim(300, 3, 300, 10), 0.06, 0.03), gglasso),
            Case("fmgl, stocks", lambda: fmgl(stocks(), 0.15, 0.05), gglasso),
            Case("fmgl, Khan", lambda: fmgl(khan(500), 0.55, 0.1), gglasso),
            Case("fmgl, simulated", lambda: fmgl(sim(200, 3), 0.15, 0.05), gglasso, path=True),
            Case("group_glasso, simulated", lambda: group_glasso(sim(500, 2), 0.1, 0.08), gglasso),
            Case("group_glasso, simulated", lambda: group_glasso(sim(300, 10), 0.1, 0.15), gglasso),
            Case(
                "group_glasso, simulated dense",
                lambda: group_glasso(sim(300, 2, 300, 10), 0.05, 0.03),
                gglasso,
            ),
            Case(
                "group_glasso, lambda1 = 0",
                lambda: group_glasso(sim(100, 3, 100), 0, 0.3),
                with_nilearn,
            ),
            Case(
                "group_glasso, Khan", lambda: group_glasso(khan(200), 0.4, 0.2), gglasso, path=True
            ),
        ],
        "single": [
            Case("simulated", lambda: fmgl(sim(500, 1), 0.15, 0), ONE_GRAPH, quick=True),
            Case("simulated", lambda: fmgl(sim(1000, 1), 0.12, 0), large),
            Case("Khan", lambda: fmgl(first_condition(khan(1000)), 0.6, 0), large),
            Case("simulated", lambda: fmgl(sim(500, 1), 0.12, 0), large, path=True),
        ],
        "neighbourhood": [
            Case("simulated", lambda: independent(sim(500, 1), 0.15), NEIGHBOURS, quick=True),
            Case("simulated", lambda: independent(sim(2000, 1), 0.09), NEIGHBOURS),
            Case("Khan", lambda: independent(first_condition(khan(2308)), 0.5), NEIGHBOURS),
            Case("simulated", lambda: independent(sim(1000, 1), 0.1), NEIGHBOURS, path=True),
        ],
        "group": [
            Case(
                "simulated",
                lambda: group(sim(100, 3, 100), 0.3),
                SKGLM,
                quick=True,
                from_samples=True,
            ),
            Case("simulated", lambda: group(sim(300, 10), 0.4), SKGLM, from_samples=True),
            Case("stocks", lambda: group(stocks(), 0.3), SKGLM, from_samples=True),
            Case("Khan", lambda: group(khan(100), 0.4), SKGLM, path=True, from_samples=True),
        ],
        "reference": [
            Case("group, simulated", lambda: group(sim(50, 3, 100), 0.3), CVXPY, quick=True),
            Case("cooperative, simulated", lambda: cooperative(sim(50, 3, 100), 0.3), CVXPY),
            Case("cooperative, Khan", lambda: cooperative(khan(50), 0.4), CVXPY),
        ],
        "glm": [
            Case("Poisson, oaks", lambda: independent(oaks(), 20.0), GLMNET, from_samples=True),
            Case(
                "Poisson, simulated",
                lambda: independent(counts(200, 200), 0.3),
                GLMNET,
                from_samples=True,
            ),
            Case(
                "Bernoulli, verbal aggression",
                lambda: independent(verbal(), 0.02),
                GLMNET,
                from_samples=True,
            ),
            Case(
                "Bernoulli, simulated",
                lambda: independent(signs(200, 400), 0.03),
                GLMNET,
                quick=True,
                from_samples=True,
            ),
            Case(
                "Bernoulli, simulated",
                lambda: independent(signs(100, 400), 0.02),
                GLMNET,
                path=True,
                from_samples=True,
            ),
        ],
    }
    if thorough:
        cases["single"].append(Case("simulated", lambda: fmgl(sim(2000, 1), 0.09, 0), large))
        cases["reference"].append(
            Case("group, simulated", lambda: group(sim(100, 3, 100), 0.3), CVXPY)
        )
    terms = {
        "dense": (2, 3, ""),
        "joint": (20, 35, "100x in geometric mean, and 30x on each case. PPDNA needs --thorough"),
        "single": (3, 10, ""),
        "neighbourhood": (3, 25, "20x"),
        "group": (3, 20, ""),
        "reference": (10, 0, ""),
        "glm": (4, 5, "3x on the path"),
    }
    return {
        name: Suite(
            75 if thorough else seconds, multiple, target, cases[name], 111 * (name == "joint")
        )
        for name, (seconds, multiple, target) in terms.items()
    }
