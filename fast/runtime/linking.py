"""Optimise a kernel and its parts as one program.

Left alone, Numba optimises and assembles each part, and then does both again inside every caller.
It also passes a named tuple as all its fields, hundreds of words, whichever the part reads. Parts
that are private to one program are optimised once, and lose the arguments that they ignore.
"""

from types import SimpleNamespace
from typing import Any

import numba
from llvmlite.binding import ModuleRef
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Part(JITCodeLibrary):
    """Keeps a part's code, and what it calls, for the programs that will take it in."""

    codegen: Any = SimpleNamespace(set_env=lambda name, environment: None)

    def __init__(self, codegen: object, name: str) -> None:
        super().__init__(codegen, name)
        self.modules: list[ModuleRef] = []
        self.callees: list[JITCodeLibrary] = []

    def add_llvm_module(self, ll_module: ModuleRef) -> None:
        self.modules.append(ll_module)

    def add_linking_library(self, library: JITCodeLibrary) -> None:
        self.callees.append(library)

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _Program(JITCodeLibrary):
    """Takes in a private copy of every part that its function reaches."""

    def __init__(self, codegen: object, name: str) -> None:
        super().__init__(codegen, name)
        self.enable_object_caching()
        self.parts: list[_Part] = []

    def add_linking_library(self, library: JITCodeLibrary) -> None:
        if not isinstance(library, _Part):
            super().add_linking_library(library)
        elif library not in self.parts:
            self.parts.append(library)
            for callee in library.callees:
                self.add_linking_library(callee)

    def add_llvm_module(self, ll_module: ModuleRef) -> None:
        # Numba would simplify each function here, which `finalize` does anyway.
        config: Any = numba.config
        level, config.OPT = config.OPT, 0
        try:
            super().add_llvm_module(ll_module)
        finally:
            config.OPT = level

    def finalize(self) -> None:
        modules = [module for part in self.parts for module in part.modules]
        private = {f.name for module in modules for f in module.functions if not f.is_declaration}
        for module in modules:
            self.add_llvm_module(module.clone())
        for function in self.get_defined_functions():
            if function.name in private:
                function.linkage = "internal"
        super().finalize()


def _into(library: type[JITCodeLibrary]) -> dict[str, object]:
    class Pipeline(Compiler):
        def __init__(self, typing: object, target: Any, _: None, *rest: object) -> None:
            super().__init__(typing, target, library(target.codegen(), "jointgraph"), *rest)

    return {"pipeline_class": Pipeline}


# Options for `numba.njit` and `numba.cfunc`.
AS_PART, AS_PROGRAM = _into(_Part), _into(_Program)
