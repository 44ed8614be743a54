"""Ask for memory before it is needed."""

from typing import Any

from llvmlite import ir
from numba import types

from jointgraph.core.types import Reals
from jointgraph.fast.kernels.machine.emit import address_of, intrinsic
from jointgraph.fast.runtime.jit import instruction

# The numbers, of either precision, that surely fit a line of the cache.
LINE = 8


@intrinsic
def _prefetch(typing: Any, row: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word, place = ir.IntType(32), address_of(context, builder, signature, args, 0)
        place = builder.bitcast(place, ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [place.type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [place.type], kind)
        # For reading, to be kept in every cache, and data rather than code.
        builder.call(function, [place, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.void(row, types.intp), emit


@instruction(_prefetch)
def prefetch(row: Reals, at: int) -> None:
    """Start to load ``row[at]``, which may lie past the row's end. Python has time to wait."""
