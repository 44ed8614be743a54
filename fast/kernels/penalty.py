"""Hand a problem's penalty, and its units, to the kernels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Generic, Self, TypeVar
from uuid import uuid4

import numba
import numpy as np

from jointgraph.core.conditions import is_uneven
from jointgraph.core.errors import InputError
from jointgraph.core.losses import ExponentialFamily
from jointgraph.core.penalties.couplings import Cooperative, Coupling, Fused, FusedRidge, Group
from jointgraph.core.problem import Problem
from jointgraph.core.types import Bools, Floats, Ints
from jointgraph.fast.kernels import prox, skipping, uneven
from jointgraph.fast.kernels.structures import Penalty, Units
from jointgraph.fast.runtime.jit import Routine, compile_from_now_on

Kernel = TypeVar("Kernel", bound=Callable[..., float])
Item = TypeVar("Item")
Result = TypeVar("Result")

_POINTER = numba.types.CPointer(numba.float64)
_SIGNATURE = numba.float64(_POINTER, numba.intp, _POINTER, numba.float64, numba.float64, _POINTER)
_KERNELS: dict[type[Coupling], Callable[[Any], Callable[..., float]]] = {
    Group: lambda _: prox.group,
    Cooperative: lambda _: prox.cooperative,
    Fused: lambda fused: prox.fused_chain if fused.fuse == "chain" else prox.fused_pairs,
    FusedRidge: lambda _: prox.uncoupled,
}
# Users' kernels, each with a token that tells one registration from another.
_REGISTERED: dict[type, tuple[str, Callable[..., float]]] = {}
_UNEVEN: dict[Callable[..., float], Callable[..., float]] = {
    prox.uncoupled: prox.uncoupled,
    prox.group: uneven.group,
    prox.cooperative: uneven.cooperative,
    prox.fused_chain: uneven.fused_chain,
    prox.fused_pairs: uneven.fused_pairs,
    prox.bridge_group: uneven.bridge_group,
    skipping.fused_chain: skipping.uneven_chain,
    skipping.fused_pairs: skipping.uneven_pairs,
}


def register_kernel(coupling: type[Coupling]) -> Callable[[Kernel], Kernel]:
    """Declare a function as the proximal kernel of a new coupling; every solver then accepts it.

    Parameters
    ----------
    coupling : subclass of jointgraph.penalties.Coupling

    Returns
    -------
    decorator
        For a function ``(x, K, lasso, strength, power, scratch)`` that Numba can compile. It
        overwrites ``x[:K]`` with the minimiser z of ``norm2(z - x)**2 / 2 + sum(lasso * |z|) +
        strength * norm(z)`` and returns ``norm(z)``. `x`, `lasso` (K numbers each) and `scratch`
        (6 K) are pointers, so index them one entry at a time. `power` is 1.
    """

    def register(function: Kernel) -> Kernel:
        _REGISTERED[coupling] = uuid4().hex, function
        return function

    return register


class WithKernel(Generic[Item, Result]):
    """A job's function that takes a user's kernel along, into a process that has not seen it."""

    def __init__(self, function: Callable[[Item], Result], coupling: Coupling | None) -> None:
        self.function = function
        self.kernels = {k: _REGISTERED[k] for k in type(coupling).__mro__ if k in _REGISTERED}

    def __call__(self, item: Item) -> Result:
        for kind, (token, function) in self.kernels.items():
            # Each job brings a new copy, which would be compiled again.
            if _REGISTERED.get(kind, ("",))[0] != token:
                _REGISTERED[kind] = token, function
        return self.function(item)


@cache
def _routine(function: Callable[..., float]) -> Routine:
    routine = Routine(function, lambda: _SIGNATURE)
    if not routine.is_ours:
        # What Numba cannot compile should fail on a small problem too.
        compile_from_now_on()
    return routine


def built_in_routines() -> list[Routine]:
    """Every proximal kernel of ours."""
    return [_routine(function) for pair in _UNEVEN.items() for function in pair]


@dataclass(frozen=True)
class PenaltyRecipe:
    """What a `Penalty` is made from. Unlike a kernel's address, it can go to another process."""

    function: Callable[..., float]
    is_uneven: bool
    lasso: Floats
    strength: Floats
    power: float
    ridge: float
    hessian: Floats
    inradius: float
    skips: int = 0
    link: float = 0.0
    # The variables (K, p) that exist, while `lasso` has yet to be marked with the absent edges.
    present: Bools | None = None

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """The penalty of a problem whose sparsity penalty is convex."""
        K, coupling, thresholds = problem.shape[0], problem.coupling, problem.thresholds
        recipe = cls(
            _kernel_of(problem),
            K > 1 and is_uneven(problem),
            thresholds.repeat(K // len(thresholds), axis=0),
            problem.coupling_strengths.copy(),
            problem.power,
            problem.ridge,
            _smooth_part(coupling, K),
            0.0 if coupling is None else coupling.inradius,
        )
        return recipe if problem.data.absence is None else recipe._with_absences(problem)

    def _with_absences(self, problem: Problem) -> Self:
        coupling, present = problem.coupling, problem.data.present
        if not (isinstance(coupling, Fused | FusedRidge) and coupling.strength > 0):
            # Where S has zeros for the absent edges, nothing but a fusion would move them.
            is_glm = isinstance(problem.loss, ExponentialFamily)
            return replace(self, present=present) if is_glm else self
        skips = skipping.RING if coupling.fuse == "ring" else skipping.CHAIN
        if isinstance(coupling, FusedRidge):
            return replace(self, skips=skips, link=2 * coupling.strength, present=present)
        function = skipping.fused_chain if coupling.fuse == "chain" else skipping.fused_pairs
        return replace(self, function=function, skips=skips, present=present)

    def without_fusion(self) -> Self:
        """The sparsity penalty alone, which needs no marks, and holds no more edges at zero."""
        nothing = np.zeros((1, 1))
        return replace(self, function=prox.uncoupled, strength=nothing, skips=0, present=None)

    def on(self, variables: Ints) -> Self:
        """The penalty among some of the variables."""
        lasso, strength = self.lasso, self.strength
        if lasso.shape[1] > 1:
            lasso = np.ascontiguousarray(lasso[:, variables[:, None], variables])
        if len(strength) > 1:
            strength = np.ascontiguousarray(strength[variables[:, None], variables])
        if self.present is not None:
            lasso = skipping.marked(lasso, self.present[:, variables], self.skips > 0)
        return replace(self, lasso=lasso, strength=strength, present=None)

    def build(self, stop: Bools | None = None) -> Penalty:
        """Pack everything for the solvers, with the flag (1,) that they watch."""
        if self.present is not None:
            return self.on(np.arange(self.present.shape[1])).build(stop)
        floor = _least_off_diagonal(self.lasso) if self.power == 1 else np.zeros(len(self.lasso))
        least = float(_least_off_diagonal(self.strength[None])[0])
        with_own_steps = _UNEVEN.get(self.function) if self.is_uneven else None
        smoothness = float(np.linalg.eigvalsh(self.hessian)[-1]) if self.hessian.any() else 0.0
        return Penalty(
            _routine(self.function),
            0 if with_own_steps is None else _routine(with_own_steps),
            self.lasso,
            self.strength,
            float(self.power),
            float(self.ridge),
            self.hessian,
            # A shorter ring can be the more curved one.
            4 * self.link if self.skips == skipping.RING else smoothness,
            floor,
            self.inradius * least if self.inradius else 0.0,
            np.zeros(1, dtype=np.bool_) if stop is None else stop,
            self.skips,
            self.link,
        )


def row_units(deviations: Floats, gradient: Floats, step: Floats) -> Units:
    """The kernels' units from arrays that broadcast to (K, p): the variables', then the rows'."""
    units = np.empty((3, *deviations.shape[::-1]))
    for target, part in zip(units, (1 / deviations, gradient, step), strict=True):
        target.T[:] = part
    return Units(*units)


def precision_units(deviations: Floats, weights: Floats) -> Units:
    """Those of the log-determinant loss, from `deviations` (K, p) and `weights` (K,)."""
    gradient = 1 / (weights[:, None] * deviations)
    return row_units(deviations, gradient, gradient / deviations)


def _smooth_part(coupling: Coupling | None, K: int) -> Floats:
    """The coupling's Hessian (K, K). The fused ridge's is the solvers' own arithmetic."""
    if type(coupling) is not FusedRidge:
        return np.zeros((K, K)) if coupling is None else coupling.hessian(K)
    differences = np.eye(K) - np.roll(np.eye(K), 1, axis=1)
    differences = differences if coupling.fuse == "ring" else differences[:-1]
    return 2 * float(coupling.strength) * differences.T @ differences


def _least_off_diagonal(matrices: Floats) -> Floats:
    if matrices.shape[1] == 1:
        return matrices[:, 0, 0].copy()
    return matrices.min(axis=(1, 2), where=~np.eye(matrices.shape[1], dtype=bool), initial=np.inf)


def _kernel_of(problem: Problem) -> Callable[..., float]:
    if problem.power > 1:
        return prox.bridge_group
    if problem.coupling is None or not problem.coupling_strengths.any():
        return prox.uncoupled
    return kernel_of(problem.coupling)


def kernel_of(coupling: Coupling) -> Callable[..., float]:
    """The kernel that is registered for a coupling's class, or for its nearest base."""
    for kind in type(coupling).__mro__:
        if kind in _REGISTERED:
            return _REGISTERED[kind][1]
        if kind in _KERNELS:
            return _KERNELS[kind](coupling)
    raise InputError(
        f"the coupling {type(coupling).__name__} has no kernel; "
        "declare one with jointgraph.fast.register_kernel"
    )


def compiled_kernel_of(coupling: Coupling) -> Any:
    """A coupling's kernel as the solvers call it. Python calls its `ctypes` attribute."""
    return _routine(kernel_of(coupling)).compiled
