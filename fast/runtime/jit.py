"""Kernels run as plain Python until the work justifies compiling them.

Both ways give the same bits, so a call that proves long can be undone and repeated in machine code.
``NUMBA_DISABLE_JIT=1`` keeps every kernel in Python, for a debugger.
"""

import math
import os
import threading
from collections.abc import Callable, Iterator
from functools import cached_property, update_wrapper
from typing import Any, TypeVar

import numba
import numpy as np

from jointgraph.fast.runtime import native
from jointgraph.fast.runtime.native import Function

Part = TypeVar("Part", bound=Function)

# The uncompiled work of one process, in proximal maps: about a quarter of a first compile.
_ALLOWANCE = 250_000


class _OutOfAllowanceError(Exception):
    """Ends an uncompiled call."""


class _Interpreter:
    """Keeps the account. Only one thread at a time runs a kernel in Python."""

    def __init__(self) -> None:
        self.allowance: float = math.inf if numba.config.DISABLE_JIT else _ALLOWANCE  # type: ignore[attr-defined]
        self.reset()

    def reset(self) -> None:
        self.lock, self.thread = threading.RLock(), 0

    def try_call(self, function: Function, arguments: tuple[object, ...]) -> tuple[object] | None:
        """The result in a tuple, or None with the arguments as they were."""
        arrays = list(_arrays_in(arguments))
        self.allowance -= sum(array.size for array in arrays) / 2
        if self.allowance <= 0:
            return None
        # Flags, such as the one that stops a solve, are set from outside and must stay set.
        saved = [(a, a.copy()) for a in arrays if a.flags.writeable and a.dtype != np.bool_]
        self.thread = threading.get_ident()
        try:
            with np.errstate(all="ignore"):
                return (function(*arguments),)
        except (_OutOfAllowanceError, ArithmeticError, ValueError):
            # Python raises where the machine gives infinity or NaN.
            if self.allowance == math.inf:
                raise
            for array, before in saved:
                array[...] = before
            return None
        finally:
            self.thread = 0


_INTERPRETER = _Interpreter()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_INTERPRETER.reset)


def _arrays_in(arguments: tuple[object, ...]) -> Iterator[np.ndarray]:
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            yield argument
        elif isinstance(argument, tuple):
            yield from _arrays_in(argument)


def spend() -> None:
    """Count one step of uncompiled work."""
    if _INTERPRETER.thread == threading.get_ident():
        _INTERPRETER.allowance -= 1
        if _INTERPRETER.allowance <= 0:
            raise _OutOfAllowanceError


def compile_from_now_on() -> bool:
    """Announce work that is worth compiling for. Returns False if Numba is disabled."""
    if _INTERPRETER.allowance < math.inf:
        _INTERPRETER.allowance = 0
    return _INTERPRETER.allowance <= 0


class Routine:
    """A function that kernels call by address, so that it is compiled once, and only if needed.

    `signature` returns its Numba signature. Users' functions are not cached on disk.
    """

    def __init__(self, function: Function, signature: Callable[[], object]) -> None:
        self.function, self.signature = function, signature
        self.is_ours = function.__module__.startswith("jointgraph.")

    @cached_property
    def compiled(self) -> Any:
        """Numba's `cfunc`."""
        if self.is_ours:
            return native.Cache(self.function).callback(self.signature())
        return native.callback(self.function, self.signature())


def _linked(argument: Any) -> Any:
    """A named tuple with addresses in place of its routines."""
    if not isinstance(argument, tuple) or Routine not in map(type, argument):
        return argument
    return type(argument)(*[f.compiled.address if type(f) is Routine else f for f in argument])


class Kernel:
    """A function that Python calls, always with arguments of the same types."""

    def __init__(self, function: Function) -> None:
        self.function = function
        self.compiled: Function | None = None
        update_wrapper(self, function)

    @cached_property
    def cache(self) -> native.Cache:
        return native.Cache(self.function)

    @cached_property
    def _was_cached(self) -> bool:
        return _INTERPRETER.allowance < math.inf and self.cache.is_filled()

    def __call__(self, *arguments: Any) -> Any:
        if self.compiled is None:
            with _INTERPRETER.lock:
                may_interpret = self.compiled is None and not self._was_cached
                if may_interpret and (found := _INTERPRETER.try_call(self.function, arguments)):
                    return found[0]
                if self.compiled is None:
                    types = tuple(numba.typeof(_linked(argument)) for argument in arguments)
                    self.compiled = self.cache.dispatcher(types)
        return self.compiled(*map(_linked, arguments))


def kernel(function: Function) -> Kernel:
    """Make `function` a `Kernel`."""
    return Kernel(function)


def step(function: Part) -> Part:
    """A part of a kernel. Compiled, it needs no wrapper for Python."""
    native.PARTS[function] = {"no_cpython_wrapper": True}
    return function


def leaf(function: Part) -> Part:
    """A `step` that allocates nothing, and so needs no reference counting."""
    native.PARTS[function] = {"no_cpython_wrapper": True, "_nrt": False}
    return function


def vectorized(function: Part) -> Part:
    """A `leaf` whose long loops LLVM should unroll and put into vector lanes."""
    native.VECTORIZED.add(function)
    return leaf(function)


def instruction(emit: Function) -> Callable[[Part], Part]:
    """Declare a function to be the Python twin of `emit`, which is what compiled code calls."""

    def declare(twin: Part) -> Part:
        native.INSTRUCTIONS[twin] = emit
        return twin

    return declare
