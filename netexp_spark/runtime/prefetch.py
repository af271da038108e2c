"""Asking for memory before a kernel needs it.

A pass over the edges reads a value for each neighbour, from anywhere in a large array. Unless those
reads are announced, the processor spends most of the pass waiting for them.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

ARCS_AHEAD = 48
PER_LINE = 16  # the 32-bit items in one line of the cache


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """In a kernel, `prefetch(array, index)` starts to load that item. It changes no result."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        items = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(items, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        for_reading, in_every_cache, as_data = map(cgutils.int32_t, (0, 3, 1))
        builder.call(hint, [address, for_reading, in_every_cache, as_data])

    return types.void(array, types.intp), generate
