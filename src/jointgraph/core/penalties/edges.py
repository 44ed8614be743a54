"""A problem's whole penalty on a list of edge vectors, as the certificate evaluates it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from jointgraph.core.penalties import holders
from jointgraph.core.penalties.couplings import BUILT_IN, Coupling, Fused
from jointgraph.core.penalties.proximal import shrink_power_and_norm, soft_threshold
from jointgraph.core.types import Bools, Floats, Ints


def weigh(strength: Floats, size: Floats) -> Floats:
    """``strength * size``, where infinity times zero is zero."""
    return np.where(size == 0, 0.0, strength) * size


@dataclass(frozen=True)
class EdgePenalty:
    """``sum(lasso * |x|**power) + strength * coupling.norm(x)``, plus a smooth quadratic.

    Methods take edge vectors as the columns of a (K, m) array.

    Attributes
    ----------
    lasso : ndarray of shape (K, m)
    strength : ndarray of shape (m,)
    ridge : ndarray of shape (m,)
        The factor of ``sum(x**2)``.
    hessian : ndarray of shape (K, K)
        The coupling's smooth part, which applies where `coupled`, of shape (m,), is set.
    is_coupled : bool
        Whether the penalty ties the conditions together, on these edges or on others.
    held : ndarray of shape (K, m), or None
        The conditions that hold both ends of each edge; None for all. No ridge and no fusion acts
        on the others, and off the diagonal their lasso is infinite.
    has_norm, has_squares : bool
        Whether the coupling's norm, and whether a smooth part, may act on these edges.
    """

    lasso: Floats
    power: float
    coupling: Coupling | None
    strength: Floats
    ridge: Floats
    hessian: Floats
    coupled: Bools
    is_coupled: bool
    held: Bools | None = None
    has_norm: bool = field(init=False)
    has_squares: bool = field(init=False)

    def __post_init__(self) -> None:
        vars(self).update(
            has_norm=bool(np.count_nonzero(self.strength)),
            has_squares=bool(np.count_nonzero(self.hessian) or np.count_nonzero(self.ridge)),
        )

    def take(self, edges: Ints) -> Self:
        """The penalty on some of the edges."""
        return replace(
            self,
            lasso=self.lasso.take(edges, axis=1),
            strength=self.strength[edges],
            ridge=self.ridge[edges],
            coupled=self.coupled[edges],
            held=None if self.held is None else self.held.take(edges, axis=1),
        )

    def among(self, conditions: Ints) -> Self:
        """The penalty in some conditions: all of them, or any if nothing couples them."""
        return replace(
            self,
            lasso=self.lasso[conditions],
            hessian=self.hessian[conditions][:, conditions],
            held=None if self.held is None else self.held[conditions],
        )

    @property
    def skips(self) -> bool:
        """Whether the norm passes over the entries that are not held."""
        return self.held is not None and isinstance(self.coupling, Fused)

    def norm(self, x: Floats) -> Floats:
        """The coupling's norm of the m edge vectors, or of several sets of them side by side."""
        assert self.coupling is not None
        if self.held is None or not self.skips:
            return self.coupling.norm(x)
        return holders.norm(self.coupling, np.tile(self.held, x.size // max(self.held.size, 1)), x)

    @cached_property
    def hessians(self) -> Floats:
        """The Hessian of the coupling's smooth part on each edge, of shape (K, K, m)."""
        if self.held is None or self.coupling is None or not self.hessian.any():
            return self.hessian[:, :, None] * self.coupled
        return holders.hessians(self.coupling, self.held) * self.coupled

    def without_coupling(self) -> Self:
        """The penalty less the coupling's norm."""
        return replace(self, strength=np.zeros(self.strength.shape))

    def separable(self, x: Floats) -> Floats:
        """``lasso * |x|**power``, of shape (K, m)."""
        return weigh(self.lasso, np.abs(x) if self.power == 1 else np.abs(x) ** self.power)

    def value(self, x: Floats) -> Floats:
        """The penalty of each edge without its smooth part, of shape (m,)."""
        value = self.separable(x).sum(axis=0)
        if self.coupling is not None and self.has_norm:
            value += weigh(self.strength, self.norm(x))
        return value

    def smooth_gradient(self, x: Floats) -> Floats:
        """The gradient of the smooth part, of shape (K, m). Its value is half of x times this."""
        if not self.has_squares:
            return np.zeros(x.shape)
        if self.held is not None:
            return 2 * self.ridge * self.held * x + np.einsum("klm,lm->km", self.hessians, x)
        return 2 * self.ridge * x + self.coupled * (self.hessian @ x)

    def fusion_sizes(self, sizes: Floats) -> Floats:
        """The most that the coupling's smooth gradient is for entries of these `sizes` (K, m)."""
        if self.held is None:
            return self.coupled * (np.abs(self.hessian) @ sizes)
        return np.einsum("klm,lm->km", np.abs(self.hessians), sizes)

    @property
    def takes_uneven_steps(self) -> bool:
        """Whether `prox` accepts one step for each condition, which a user's map need not."""
        return type(self.coupling) in BUILT_IN or not self.has_norm

    def prox(self, v: Floats, step: Floats | float) -> Floats:
        """The proximal map of `step`, of shape (m,) or (K, m), times `value`, for power >= 1."""
        lasso, strength = step * self.lasso, step * self.strength
        if self.power > 1:
            return shrink_power_and_norm(v, lasso, self.power, strength)
        if self.coupling is None or not self.has_norm or not np.count_nonzero(strength):
            return soft_threshold(v, lasso)
        if self.held is not None and self.skips:
            return holders.prox(self.coupling, self.held, v, lasso, strength)
        if type(self.coupling) in BUILT_IN:
            return self.coupling.prox(v, lasso, strength)
        # A user's map is tested at magnitudes near 1, and a power of two scales exactly.
        size = np.ldexp(1.0, np.frexp(np.abs(v).max(axis=0))[1])
        return size * self.coupling.prox(v / size, lasso / size, strength / size)

    def linearized(self, x: Floats) -> Self:
        """The weighted lasso that touches a concave bridge at `x`; itself if it is convex."""
        if self.power >= 1:
            return self
        with np.errstate(divide="ignore"):
            slope = self.power * np.abs(x) ** (self.power - 1)
        return replace(self, lasso=weigh(slope, self.lasso), power=1.0)
