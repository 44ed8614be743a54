"""A latent problem as both methods see it: edge vectors (K, m) of the upper triangle."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jointgraph.core.problem import Problem
from jointgraph.core.types import Floats
from jointgraph.fast.kernels.penalty import PenaltyRecipe
from jointgraph.fast.kernels.projection import coupling_norms, proximal_step
from jointgraph.fast.kernels.structures import Units
from jointgraph.fast.latent.profile import profile
from jointgraph.fast.latent.spectrum import Spectrum

# The share of the last residual to within which a followed low-rank part must be the best.
_ACCURACY = 0.03


class Point(NamedTuple):
    """A positive definite sparse part, and what follows from it."""

    x: Floats  # (K, m)
    gradient: Floats  # (K, m): of the weighted loss
    value: float  # the objective
    factors: Sequence[Floats]  # K of shape (p, rank)
    variances: Floats  # (K, p): given the hidden variables
    spectra: Sequence[Spectrum]
    residual: float  # about the KKT residual, or more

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
        self.per_unit = 1 / (self.weights * self.products(np.sqrt(self.variances)))

    def pack(self, matrices: Floats) -> Floats:
        """The upper triangles (K, m) of `matrices` (K, p, p)."""
        return matrices.reshape(len(matrices), -1).take(self.flat, axis=1)

    def unpack(self, x: Floats) -> Floats:
        """The inverse of `pack`, for symmetric matrices."""
        return x.take(self.places, axis=-1)

    def products(self, factors: Floats) -> Floats:
        """For each edge, the product (K, m) of its two ends' `factors` (K, p)."""
        return factors.take(self.rows, axis=1) * factors.take(self.columns, axis=1)

    def empty_graph(self) -> Floats:
        """The best T without edges if there is no L."""
        return (self.rows == self.columns) / self.variances.take(self.rows, axis=1)

    def prox(self, v: Floats, reach: Floats, steps: Floats) -> Floats:
        """The penalty's proximal map at v (K, m), with `steps` equal to ``products(reach)``."""
        live = np.flatnonzero((np.abs(v) > steps * self.lasso).any(axis=0))
        values, own = np.ascontiguousarray(v[:, live].T), np.ascontiguousarray(reach.T)
        units = Units(np.sqrt(own), own, own)
        proximal_step(self.penalty, units, self.rows[live], self.columns[live], values)
        x = np.zeros(v.shape)
        x[:, live] = values.T
        return x

    def penalty_of(self, x: Floats) -> float:
        """The penalty over both triangles."""
        live = np.flatnonzero(x.any(axis=0))
        values = x[:, live]
        norms = coupling_norms(self.penalty, np.ascontiguousarray(values.T))
        lasso = (np.where(values == 0, 0, self.lasso[:, live]) * np.abs(values)).sum(axis=0)
        return float((lasso + self.strength[live] * norms) @ self.copies[live])

    def point(
        self, x: Floats, subgradient: Floats | None = None, near: Point | None = None
    ) -> Point | None:
        """Evaluate x (K, m), at which the penalty has `subgradient`; None if it is not definite.

        The low-rank part is followed from a `near` point, well within that point's residual.
        """
        parts, accuracy = [], 0.0 if near is None else _ACCURACY * min(near.residual, 0.1)
        for k, samples in enumerate(self.problem.covariances):
            earlier = near.spectra[k] if near is not None and self.follows else None
            part = profile(
                self.unpack(x[k]), samples, self.prices[k], near=earlier, accuracy=accuracy
            )
            if part is None:
                return None
            parts.append(part)
        values, inverses, factors, variances, spectra = zip(*parts, strict=True)
        fitted = np.array([inverse.take(self.flat) for inverse in inverses])
        gradient, residual = self.weights * (self.samples - fitted), np.inf
        if subgradient is not None:
            residual = float((np.abs(gradient + subgradient) * self.per_unit).max())
            residual = max(residual, *(spectrum.error for spectrum in spectra))
        value = float(self.problem.weights @ values) + self.penalty_of(x)
        return Point(x, gradient, value, factors, np.array(variances), spectra, residual)


def trace_prices(problem: Problem) -> Floats:
    """mu / w, of shape (K,); infinite where it exceeds every eigenvalue of S, so that L is zero."""
    prices = problem.mu / problem.weights
    return np.where(prices >= np.linalg.norm(problem.covariances, axis=(1, 2)), np.inf, prices)
