"""Anderson extrapolation across the sweeps of dual ascent."""

import numpy as np

from jointgraph.core.types import Reals

DEPTH = 4


class Anderson:
    """Replaces an iterate by the mixture of the last few whose step is shortest.

    It keeps their differences, for which the precision of the first iterate stays enough.
    """

    def __init__(self, iterate: Reals) -> None:
        self.moves, self.changes = np.empty((2, DEPTH, iterate.size), iterate.dtype)
        self.step = np.zeros(iterate.size, iterate.dtype)
        self.result, self.start = np.empty((2, iterate.size), iterate.dtype)
        self.products, self.count = np.zeros((DEPTH, DEPTH)), -1

    def before_step(self, iterate: Reals) -> None:
        """Extrapolate `iterate` in place, and remember where the step begins."""
        flat, used = iterate.reshape(-1), min(max(self.count, 0), DEPTH)
        if self.result.dtype != flat.dtype:
            self.result, self.start = np.empty((2, flat.size), flat.dtype)
        self.result[:] = flat
        products = self.products[:used, :used]
        if used and (products.diagonal() > 0).all() and np.isfinite(products).all():
            damping = 100 * np.finfo(self.step.dtype).eps * products.diagonal()
            weights = np.linalg.solve(products + np.diag(damping), self.changes[:used] @ self.step)
            flat -= weights.astype(self.step.dtype) @ self.moves[:used]
        self.start[:] = flat

    def after_step(self, iterate: Reals) -> None:
        """Remember the step's result."""
        flat, slot = iterate.reshape(-1), self.count % DEPTH
        self.count += 1
        np.subtract(flat, self.result, out=self.moves[slot])
        change, used = np.negative(self.step, out=self.changes[slot]), min(self.count, DEPTH)
        change += np.subtract(flat, self.start, out=self.step)
        self.products[slot, :used] = self.products[:used, slot] = self.changes[:used] @ change
