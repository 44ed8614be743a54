"""Turn the kernels' plain Python functions into machine code, and keep it on disk."""

import gc
import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
from numba.core import event

AS_PART: dict[str, object] = {}
AS_PROGRAM: dict[str, object] = {}
# Numba does not document its code libraries, so versions that we have not tried link in their way.
LAST_TRIED = (0, 68)
if numba.version_info.short <= LAST_TRIED:
    from jointgraph.fast.runtime.linking import AS_PART, AS_PROGRAM

# Numba converts a kernel's arguments, so its annotations are for the reader alone.
Function = Callable[..., Any]
Result = TypeVar("Result")

# Each part of a kernel with Numba's options for it, or with the instruction that stands for it.
PARTS: dict[Function, dict[str, object]] = {}
INSTRUCTIONS: dict[Function, Function] = {}
# The parts that LLVM should vectorise. Each is optimised alone, so that no other loop is.
VECTORIZED: set[Function] = set()

_LOG = logging.getLogger("jointgraph")
# Numba's type hints omit the options that save compiling.
_njit: Any = numba.njit
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def _digest() -> str:
    """Numba watches only a function's own file, but kernels take in parts from many."""
    fast = Path(__file__).parents[1]
    sources = [Path(__file__), fast / "runtime/linking.py", *sorted(fast.glob("kernels/**/*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


@cache
def _twin(function: Function) -> Function:
    """A copy of `function` that calls compiled parts. Its name sets that of its cache files."""
    scope = function.__globals__
    used = {name: scope[name] for name in function.__code__.co_names if name in scope}
    parts = {name: _part(f) for name, f in used.items() if isinstance(f, FunctionType)}
    twin = FunctionType(function.__code__, used | parts | {"__name__": function.__module__})
    twin.__qualname__ = f"{function.__name__}.{_digest()}"
    vars(twin)["is_vectorized"] = function in VECTORIZED
    return twin


@cache
def _part(function: Function) -> Function:
    if function not in PARTS:
        return INSTRUCTIONS.get(function, function)
    linking = AS_PROGRAM if function in VECTORIZED else AS_PART
    return _njit(**_OPTIONS, **linking, **PARTS[function])(_twin(function))


class Cache:
    """The files that hold one function's machine code. A fault in them only costs a recompile."""

    def __init__(self, function: Function) -> None:
        self.twin, self.folder = _twin(function), None
        self.options = AS_PROGRAM | PARTS.get(function, {})
        self.prefix = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        with suppress(RuntimeError):  # Neither the installation nor the user's folder is writable.
            self.folder = Path(_njit(cache=True)(self.twin).stats.cache_path)

    def files(self) -> list[Path]:
        """Its files, from these sources and from earlier ones."""
        return list(self.folder.glob(f"{self.prefix}[.-]*.nb[ic]")) if self.folder else []

    def is_filled(self) -> bool:
        """Whether there is machine code to load."""
        return any(_digest() in path.name and path.suffix == ".nbc" for path in self.files())

    def dispatcher(self, types: tuple[object, ...]) -> Function:
        """The function, compiled or loaded for arguments of these Numba types."""

        def build(cached: bool) -> Function:
            compiled: Any = _njit(cache=cached, **_OPTIONS, **AS_PROGRAM)(self.twin)
            try:
                compiled.compile(types)
            except OSError:
                # The code may exist, and only not have been saved.
                self._remove(keep="")
                if not compiled.signatures:
                    raise
            return compiled  # type: ignore[no-any-return]

        return self._despite_faults(build)

    def callback(self, signature: object) -> Any:
        """The function as a Numba `cfunc`, for kernels to call by address."""
        return self._despite_faults(
            lambda cached: callback(self.twin, signature, cache=cached, **self.options)
        )

    def _despite_faults(self, build: Callable[[bool], Result]) -> Result:
        self._remove(keep=_digest())
        for _ in range(2 if self.folder else 0):
            try:
                return build(True)
            except Exception:  # Unpickling a damaged file can raise anything.
                self._remove(keep="")
        return build(False)

    def _remove(self, keep: str) -> None:
        for path in self.files():
            if not (keep and keep in path.name):
                with suppress(OSError):
                    path.unlink()


def callback(function: Function, signature: Any, **options: Any) -> Any:
    """Compile any function as a Numba `cfunc`."""
    return numba.cfunc(signature, error_model="numpy", **options)(function)


class _Compilation(event.Listener):
    """Sets how hard LLVM works on each of our functions, and explains the pause once.

    The event fires only when the cache misses, and while Numba holds its compiler's lock.
    """

    def __init__(self) -> None:
        self.is_announced = False
        self.outer: list[tuple[object, object, bool]] = []

    def on_start(self, event: event.Event) -> None:
        config: Any = numba.config
        self.outer.append((config.OPT, config.LOOP_VECTORIZE, gc.isenabled()))
        is_vectorized = getattr(event.data["dispatcher"].py_func, "is_vectorized", None)
        if is_vectorized is None:
            return
        config.OPT, config.LOOP_VECTORIZE = self.outer[0][:2] if is_vectorized else (2, False)
        # The compiler's many small objects would have the whole heap searched again and again.
        gc.disable()
        if not self.is_announced:
            self.is_announced = True
            _LOG.warning("jointgraph: compiling the kernels for this model; later runs reuse them")

    def on_end(self, event: event.Event) -> None:
        config: Any = numba.config
        if self.outer:
            config.OPT, config.LOOP_VECTORIZE, collects = self.outer.pop()
            if collects:
                gc.enable()


COMPILATION = _Compilation()
event.register("numba:compile", COMPILATION)
