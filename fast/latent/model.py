"""A latent problem as both methods see it: edge vectors (K, m) of the upper triangle."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jointgraph.core.problem import Problem
from jointgraph.core.types import Floats, Ints
from jointgraph.fast.kernels.penalty import PenaltyRecipe
from jointgraph.fast.kernels.projection import coupling_norms, proximal_step
from jointgraph.fast.kernels.structures import Units
from jointgraph.fast.latent.profile import profile
from jointgraph.fast.latent.spectrum import Spectrum

# The share of the last residual to within which a followed low-rank part must be the best.
_ACCURACY = 0.1
_ALL = slice(None)


class Point(NamedTuple):
    """A positive definite sparse part, and what follows from it."""

    x: Floats  # (K, m)
    gradient: Floats  # (K, m): of the weighted loss
    live: Ints  # the edges that a step may move
    value: float  # the objective
    factors: Sequence[Floats]  # K of shape (p, rank)
    inverses: Sequence[Floats]  # K of shape (p, p): of T, in the upper triangle
    spectra: Sequence[Spectrum]
    residual: float  # about the KKT residual

    @property
    def low_rank(self) -> Floats:
        """L, of shape (K, p, p)."""
        return np.array([factors @ factors.T for factors in self.factors])


class Model:
    """The problem's numbers, its penalty's proximal map, and its profiled loss.

    Attributes
    ----------
    follows : bool
        Clear it to have every low-rank part computed afresh.
    """

    def __init__(self, problem: Problem) -> None:
        K, p, _ = problem.shape
        self.problem, self.weights = problem, problem.weights[:, None]
        self.rows, self.columns = rows, columns = np.triu_indices(p)
        self.flat, self.places = rows * p + columns, np.empty((p, p), np.intp)
        self.places[rows, columns] = self.places[columns, rows] = np.arange(len(rows))
        self.copies = 1.0 + (rows != columns)
        self.samples = self.pack(problem.covariances)
        self.prices, self.follows = trace_prices(problem), True

        recipe, off = PenaltyRecipe.of(problem), ~np.eye(p, dtype=bool)
        lasso = np.where(off | getattr(problem.loss, "penalize_diagonal", False), recipe.lasso, 0.0)
        strength = np.where(
            off | getattr(problem.loss, "fuse_diagonal", False), recipe.strength, 0.0
        )
        self.penalty = replace(recipe, is_uneven=K > 1, lasso=lasso, strength=strength).build()
        self.lasso, self.strength = self.pack(lasso), strength[rows, columns]
        self.variances = problem.data.variances + lasso.diagonal(0, 1, 2) / self.weights
        self.room = (recipe.inradius * self.strength) ** 2

    def pack(self, matrices: Floats) -> Floats:
        """The upper triangles (K, m) of `matrices` (K, p, p)."""
        return matrices.reshape(len(matrices), -1).take(self.flat, axis=1)

    def unpack(self, x: Floats) -> Floats:
        """The inverse of `pack`, for symmetric matrices."""
        return x.take(self.places, axis=-1)

    def products(self, factors: Floats, edges: Ints | slice = _ALL) -> Floats:
        """For each of the `edges`, the product of its two ends' `factors` (K, p)."""
        return factors.take(self.rows[edges], axis=1) * factors.take(self.columns[edges], axis=1)

    def empty_graph(self) -> Floats:
        """The best T without edges if there is no L."""
        return (self.rows == self.columns) / self.variances.take(self.rows, axis=1)

    def prox(self, v: Floats, reach: Floats, edges: Ints | slice = _ALL) -> Floats:
        """The penalty's proximal map at the `edges`' vectors v, with steps ``products(reach)``."""
        values, own = v.T.copy(), reach.T.copy()
        units = Units(np.sqrt(own), own, own)
        proximal_step(self.penalty, units, self.rows[edges], self.columns[edges], values)
        return values.T

    def penalty_of(self, x: Floats, edges: Ints | slice = _ALL) -> float:
        """The penalty of the `edges`' vectors x, over both triangles."""
        norms = self._norms(x, edges)
        lasso = (np.where(x == 0, 0, self.lasso[:, edges]) * np.abs(x)).sum(axis=0)
        coupling = np.where(norms == 0, 0, self.strength[edges]) * norms
        return float((lasso + coupling) @ self.copies[edges])

    def _norms(self, x: Floats, edges: Ints | slice) -> Floats:
        """The coupling's norms (m,). A fusion passes over the conditions that lack an edge."""
        if not self.problem.skips_conditions:
            return coupling_norms(self.penalty, x.T.copy())
        present, norms = self.problem.data.present, np.zeros(x.shape[1])
        held = present[:, self.rows[edges]] & present[:, self.columns[edges]]
        patterns, labels = np.unique(held, axis=1, return_inverse=True)
        for label in np.flatnonzero(patterns.any(axis=0)):
            own = labels.ravel() == label
            norms[own] = coupling_norms(self.penalty, x[patterns[:, label]][:, own].T.copy())
        return norms

    def point(self, x: Floats, near: Point | None = None) -> Point | None:
        """Evaluate x (K, m); None if it is not positive definite.

        The low-rank part is followed from a `near` point, well within that point's residual.
        """
        parts, accuracy = [], 0.0 if near is None else _ACCURACY * min(near.residual, 0.1)
        for k, samples in enumerate(self.problem.covariances):
            earlier = near.spectra[k] if near is not None and self.follows else None
            sparse = self.unpack(x[k])
            parts.append(part := profile(sparse, samples, self.prices[k], earlier, accuracy))
            if part is None:
                return None
        values, fitted, factors, inverses, spectra = zip(*parts, strict=True)
        gradient = self.samples - [inverse.take(self.flat) for inverse in fitted]
        gradient *= self.weights
        live = self._live(x, gradient)
        own, reach = x.take(live, axis=1), 1 / (np.sqrt(self.weights) * self.variances)
        pulled = own - self.products(reach, live) * gradient.take(live, axis=1)
        stepped = self.prox(pulled, reach, live)
        misses = (own - stepped) * self.products(self.variances**0.5, live)
        residual = max(float(np.abs(misses).max()), *(spectrum.error for spectrum in spectra))
        value = float(self.problem.weights @ values) + self.penalty_of(own, live)
        live = live[own.any(axis=0) | stepped.any(axis=0)]
        return Point(x, gradient, live, value, factors, inverses, spectra, residual)

    def _live(self, x: Floats, gradient: Floats) -> Ints:
        """The edges that are not zero, or that the penalty does not plainly hold there."""
        excess = np.abs(gradient)
        excess -= self.lasso
        np.maximum(excess, 0, out=excess)
        return np.flatnonzero(x.any(axis=0) | (np.einsum("km,km->m", excess, excess) > self.room))


def trace_prices(problem: Problem) -> Floats:
    """mu / w, of shape (K,); infinite where it exceeds every eigenvalue of S, so that L is zero."""
    prices = problem.mu / problem.weights
    return np.where(prices >= np.linalg.norm(problem.covariances, axis=(1, 2)), np.inf, prices)
