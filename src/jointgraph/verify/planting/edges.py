"""Edge vectors to plant, and the penalties' subgradients there, from their definitions."""

import numpy as np

from jointgraph.core.penalties.couplings import Cooperative, Fused, FusedRidge, Group
from jointgraph.core.problem import Problem
from jointgraph.core.types import Floats

# The chances that an edge keeps its value from one condition to the next, and that it is zero.
_TIE, _DROP = 0.5, 0.3


def edge_vectors(rng: np.random.Generator, K: int, m: int) -> Floats:
    """Non-zero vectors (K, m) with zeros and ties, whose distinct values lie well apart."""
    values = rng.choice([-1.0, -0.75, -0.5, 0.5, 0.75, 1.0], (K, m))
    dropped = rng.random((K, m)) < _DROP
    dropped[0, dropped.all(axis=0)] = False
    values[dropped] = 0
    tied = rng.random((K, m)) < _TIE
    tied[np.argmax(values != 0, axis=0), np.arange(m)] = False
    for k in range(1, K):
        values[k, tied[k]] = values[k - 1, tied[k]]
    return values * rng.uniform(0.7, 1.0, m)


def signs(rng: np.random.Generator, x: Floats, margin: float) -> Floats:
    """A subgradient of ``|x|`` that keeps `margin` at the zeros."""
    return np.where(x == 0, (1 - margin) * rng.uniform(-1, 1, x.shape), np.sign(x))


def coupling_subgradient(
    rng: np.random.Generator, template: Problem, x: Floats, margin: float
) -> Floats:
    """A subgradient of the coupling's norm, at unit strength, at non-zero edge vectors (K, m)."""
    coupling, pulls = template.coupling, np.zeros(x.shape)
    if isinstance(coupling, Group):
        return _directions(x)
    if isinstance(coupling, Cooperative):
        # The zeros of an edge of one sign are held by the norm of the other sign.
        lean = (x > 0).any(axis=0).astype(float) - (x < 0).any(axis=0)
        held = _directions((x == 0) * rng.uniform(0.5, 1, x.shape)) * lean * (1 - margin)
        return _directions(np.maximum(x, 0)) + _directions(np.minimum(x, 0)) - held
    if isinstance(coupling, Fused):
        for lag in range(1, 2 if coupling.fuse == "chain" else len(x)):
            steps = signs(rng, x[lag:] - x[:-lag], margin)
            pulls[lag:] += steps
            pulls[:-lag] -= steps
    return pulls


def ridge_gradient(template: Problem, x: Floats) -> Floats:
    """The gradient of an elastic net's ridge and of a fused ridge, at `x` of shape (K, ...)."""
    gradient, coupling = 2 * template.ridge * x, template.coupling
    if isinstance(coupling, FusedRidge):
        steps = 2 * coupling.strength * (x - np.roll(x, -1, axis=0))
        steps[-1] *= coupling.fuse == "ring"
        gradient += steps - np.roll(steps, 1, axis=0)
    return gradient


def _directions(x: Floats) -> Floats:
    lengths = np.linalg.norm(x, axis=0)
    return x / np.where(lengths > 0, lengths, 1)
