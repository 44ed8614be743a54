"""Fusion that passes over the conditions that lack an edge.

A kernel sees only an edge's lasso weights, which solvers multiply by steps, so those carry the
news. In a `marked` lasso, infinity is an absent edge, and -0.0 an absent variable's diagonal entry.
Both are true as weights too: the first entry is held at zero, and the second is not penalised.
"""

import math

import numpy as np

from jointgraph.core.resources import require_memory
from jointgraph.core.types import Bools, Floats
from jointgraph.fast.kernels import prox, uneven
from jointgraph.fast.kernels.prox import SCRATCH, Pointer
from jointgraph.fast.runtime.jit import leaf

CHAIN, RING = 1, 2
# Stands for a user's infinite lambda, whose zero a fusion does not pass over.
_FORCING = 1e150

_chain, _pairs = leaf(prox.fused_chain), leaf(prox.fused_pairs)
_uneven_chain, _uneven_pairs = leaf(uneven.fused_chain), leaf(uneven.fused_pairs)


def marked(lasso: Floats, present: Bools, skips: bool) -> Floats:
    """The weights (K, p, p), from `lasso` that broadcasts to them and `present` (K, p)."""
    K, p = present.shape
    require_memory(9 * K * p * p, f"marking the absent edges of {p} variables", "use fewer")
    lasso = np.minimum(np.abs(lasso), _FORCING) if skips else lasso
    weights = np.where(present[:, :, None] & present[:, None], lasso, np.inf)
    k, j = np.nonzero(~present)
    weights[k, j, j] = -0.0
    return np.ascontiguousarray(weights)


@leaf
def is_absent(weight: float) -> bool:
    """Whether a marked weight is one of the two marks."""
    return weight == math.inf or math.copysign(1.0, weight) < 0


@leaf
def set_aside(x: Pointer, K: int, lasso: Pointer, scratch: Pointer) -> int:
    """Move the m holders to the front of x, `lasso` and `scratch`, and return m.

    The others wait at the end of `scratch`, which a kernel on m entries does not reach.
    """
    m = 0
    for k in range(K):
        if is_absent(lasso[k]):
            at = SCRATCH * K - 3 * (k - m + 1)
            scratch[at], scratch[at + 1], scratch[at + 2] = k, x[k], lasso[k]
        else:
            x[m], lasso[m], scratch[m] = x[k], lasso[k], scratch[k]
            m += 1
    return m


@leaf
def put_back(x: Pointer, K: int, m: int, lasso: Pointer, scratch: Pointer) -> None:
    """Undo `set_aside`. An absent edge becomes zero, and a stand-in's diagonal stays as it was."""
    k = K - 1
    while k >= m:
        at = SCRATCH * K - 3 * (k - m + 1)
        if scratch[at] == k:
            lasso[k] = scratch[at + 2]
            x[k] = scratch[at + 1] if lasso[k] == 0 else 0.0
        else:
            m -= 1
            x[k], lasso[k] = x[m], lasso[m]
        k -= 1


def fused_chain(x: Pointer, K: int, lasso: Pointer, s: float, power: float, work: Pointer) -> float:
    """`prox.fused_chain` among the holders."""
    m = set_aside(x, K, lasso, work)
    norm = _chain(x, m, lasso, s, power, work) if m else 0.0
    put_back(x, K, m, lasso, work)
    return norm


def fused_pairs(x: Pointer, K: int, lasso: Pointer, s: float, power: float, work: Pointer) -> float:
    """`prox.fused_pairs` among the holders."""
    m = set_aside(x, K, lasso, work)
    norm = _pairs(x, m, lasso, s, power, work) if m else 0.0
    put_back(x, K, m, lasso, work)
    return norm


def uneven_chain(x: Pointer, K: int, lasso: Pointer, s: float, _: float, work: Pointer) -> float:
    """`uneven.fused_chain` among the holders."""
    m = set_aside(x, K, lasso, work)
    norm = _uneven_chain(x, m, lasso, s, 1.0, work) if m else 0.0
    put_back(x, K, m, lasso, work)
    return norm


def uneven_pairs(x: Pointer, K: int, lasso: Pointer, s: float, _: float, work: Pointer) -> float:
    """`uneven.fused_pairs` among the holders."""
    m = set_aside(x, K, lasso, work)
    norm = _uneven_pairs(x, m, lasso, s, 1.0, work) if m else 0.0
    put_back(x, K, m, lasso, work)
    return norm


@leaf
def neighbour(lasso: Floats, k: int, direction: int, skips: int) -> int:
    """The next holder from k, by an edge's marked `lasso` (K,); k itself if nothing is linked."""
    K = len(lasso)
    for distance in range(1, 0 if is_absent(lasso[k]) else K):
        other = k + direction * distance
        if (skips == RING or 0 <= other < K) and not is_absent(lasso[(other + K) % K]):
            return (other + K) % K
    return k


def ridge_slopes(x: Floats, held: Bools, skips: int) -> Floats:
    """The gradient of half the squared differences between neighbouring holders; all are (K, m)."""
    (K, m), slopes = x.shape, np.zeros(x.shape)
    last = K - 1 - held[::-1].argmax(axis=0) if skips == RING else held.argmax(axis=0)
    for k in range(K):
        difference = held[k] * (x[k] - x[last, np.arange(m)])
        slopes[k] += difference
        slopes[last, np.arange(m)] -= difference
        last = np.where(held[k], k, last)
    return slopes
