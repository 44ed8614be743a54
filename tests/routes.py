"""Send small problems down the routes of large ones, in many tiles and fronts."""

from contextlib import contextmanager

import numpy as np
import pytest

from jointgraph import problems
from jointgraph.certificate.logdet import tiled
from jointgraph.certificate.nodewise import sampled
from jointgraph.core import data, elimination, lambda_max, wide
from tests.models import gaussian


def _joined(p, rows, columns):
    joined = np.eye(p, dtype=bool)
    joined[rows, columns] = joined[columns, rows] = True
    return joined


def _grid(p):
    side = int(p**0.5)
    rows, columns = np.divmod(np.arange(p), side)
    return np.abs(rows[:, None] - rows) + np.abs(columns[:, None] - columns) <= 1


# Symmetric (p, p) patterns with their diagonals.
PATTERNS = {
    "empty": lambda p: np.eye(p, dtype=bool),
    "chain": lambda p: _joined(p, np.arange(1, p), np.arange(p - 1)),
    "star": lambda p: _joined(p, np.arange(p), p // 2),
    "tree": lambda p: _joined(p, np.arange(p), np.arange(p) // 3),
    "grid": _grid,
    "scattered": lambda p: _joined(p, *np.random.default_rng(0).integers(p, size=(2, p // 2))),
    "random": lambda p: _joined(p, *np.random.default_rng(0).integers(p, size=(2, 3 * p))),
}


def _few(**options):
    return gaussian(30, (25, 20, 28), **options)


def _by_edge():
    lambdas = np.random.default_rng(0).uniform(0.2, 0.5, (2, 30, 30))
    lambdas[0, 5] = np.inf
    return problems.panda(_few(), lambdas[0], lambdas[1] / 2)


# Quadratic problems with more variables than samples, each on data of its own.
WIDE = {
    "group": lambda: problems.group(_few(), 0.5),
    "cooperative": lambda: problems.cooperative(_few(standardize=False), 0.9, weights=[1, 2, 3]),
    "intertwined": lambda: problems.intertwined(_few(standardize=False), 0.6, blend=0.3),
    "by edge": _by_edge,
    "ridge": lambda: problems.panda(_few(), 0.35, 0.1, "fused_ridge"),
    "cholesky": lambda: problems.panda(
        _few(), 0.3, 0.1, form="cholesky", variances=np.linspace(0.6, 1.5, 30)
    ),
    "free variances": lambda: problems.panda(_few(), 0.45, 0.2, form="cholesky"),
    "scio": lambda: problems.panda(_few(), 0.4, 0.2, form="scio"),
}


@contextmanager
def large_routes(**changes):
    """Within it no S is formed whole. `changes` sets further constants of `core.elimination`."""
    with pytest.MonkeyPatch.context() as patch:
        for module, constants in (
            (data, {"_DENSE_ENTRIES": 0}),
            (elimination, {"LARGE_ENTRIES": 0, "_FREE_ZEROS": 3} | changes),
            (wide, {"WIDE_ENTRIES": 0, "_LEAST_SAVING": 0}),
            (lambda_max, {"_HEIGHT": 11, "_WIDTH": 7}),
            (tiled, {"_WIDTH": 11, "_HEIGHT": 17, "_MOST_FILL": 1e9}),
            (sampled, {"HEIGHT": 11, "_WIDTH": 17, "_GATHERED": 20}),
        ):
            for name, value in constants.items():
                patch.setattr(module, name, value)
        patch.setattr("jointgraph.fast.logdet.sparse.block._WIDTH", 13)
        patch.setattr("jointgraph.fast.logdet.sparse.block._HEIGHT", 19)
        patch.setattr("jointgraph.fast.logdet.sparse.solver._ALLOWANCE", 1e3)
        patch.setattr("jointgraph.fast.nodewise.search._WIDTH", 13)
        patch.setattr("jointgraph.fast.nodewise.search._LEAST_GROWTH", 2)
        patch.setattr("jointgraph.fast.nodewise.sampled._BATCH", 40)
        yield patch
