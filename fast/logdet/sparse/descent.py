"""Proximal gradient descent on a fixed set of edges, with Barzilai and Borwein's step lengths.

A step needs the inverse on those edges alone, which costs as little as the sparse factor.
"""

from collections import deque

import numpy as np

from jointgraph.core.types import Floats
from jointgraph.fast.logdet.sparse.fronts import Elimination, Front
from jointgraph.fast.logdet.support import Edges

# A step may rise above the last objective, but not above the highest of so many.
_MEMORY = 20
_SHORT_STEPS, _TRIES = 5, 40
_ROUNDING = 1e-14


class Descent:
    """Starts at x (K, m), and raises `LinAlgError` unless that is positive definite.

    Attributes
    ----------
    residual : float
        The KKT residual on these edges.
    factorizations : int
    """

    def __init__(self, edges: Edges, fronts: list[Front], x: Floats) -> None:
        self.edges, self.fronts, self.copies = edges, fronts, 1.0 + edges.off
        self.weights, self.factorizations = edges.terms.weights[:, None], 0
        self.length, self.switch = 0.5, 0.5
        self.short_lengths = deque[float](maxlen=_SHORT_STEPS)
        self.values = deque([self._evaluate(x)[0]], maxlen=_MEMORY)
        self._move_to(x)

    def _evaluate(self, x: Floats) -> tuple[float, float]:
        """Factorise x; return the objective and its rounding."""
        # The last factor is as large as the next, so it goes first.
        self.elimination: Elimination | None = None
        self.factorizations += 1
        self.elimination = Elimination(self.fronts, x, self.edges.penalty.stop)
        terms = (self.weights * self.edges.samples * x).sum(axis=0) + self.edges.value(x)
        logdet = float(self.weights[:, 0] @ self.elimination.logdets)
        size = float((self.weights * np.abs(x) * self.edges.units).sum()) + abs(logdet)
        return float(terms @ self.copies) - logdet, _ROUNDING * size

    def _move_to(self, x: Floats) -> None:
        """Accept the point that was factorised last."""
        assert self.elimination is not None
        edges, self.x = self.edges, x
        misfit = edges.samples - self.elimination.inverse_entries()
        self.gradient = self.weights * misfit + edges.smooth_gradient(x)
        self.miss = x - edges.prox(x - edges.steps * self.gradient)
        standardized = self.miss / (edges.steps * self.weights * edges.units)
        self.residual = float(np.abs(standardized).max())

    def step(self) -> bool:
        """Take one step; False if rounding allows none."""
        edges, x, gradient, miss = self.edges, self.x, self.gradient, self.miss
        metric = self.copies / edges.steps
        for _ in range(_TRIES):
            z = edges.prox(x - self.length * edges.steps * gradient, self.length)
            moved = float(np.vdot(metric, (z - x) ** 2))
            try:
                value, rounding = self._evaluate(z)
            except np.linalg.LinAlgError:
                value, rounding = np.inf, 0.0
            if value <= max(self.values) + rounding - 1e-4 * moved / self.length:
                break
            self.length /= 3
        else:
            self._evaluate(x)
            return False
        self.values.append(value)
        self._move_to(z)
        bent = float(np.vdot(self.copies * (z - x), self.gradient - gradient))
        if not bent > 0:
            return False
        # The change of `miss` is that of the gradient, without what zeros and ties absorb.
        turned = float(np.vdot(metric, (self.miss - miss) ** 2))
        self._choose_length(moved / bent, bent / max(turned, bent**2 / moved))
        return True

    def _choose_length(self, long: float, short: float) -> None:
        """Frassoldati, Zanni and Zanghirati's alternation of the two spectral lengths."""
        self.short_lengths.append(short)
        if short < self.switch * long:
            self.length, self.switch = min(self.short_lengths), 0.9 * self.switch
        else:
            self.length, self.switch = long, 1.1 * self.switch
