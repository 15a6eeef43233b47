"""Options for kernels that allocate nothing, and the smallest parts that they share."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic
from numpy import float32 as f32

from mvlsw._jit import jit
from mvlsw._jit.pipelines import KernelCompiler, PartCompiler

# NaN marks a missing value, so of the fast-math flags only those that keep NaN are on. Kernels
# allocate nothing, which lets them drop reference counts (_nrt): those are atomic, cost more than
# a short loop, and make threads that slice the same array wait for each other.
_OPTIONS = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}

# A part is called only from kernels, whose caches hold its code too.
part = njit(pipeline_class=PartCompiler, no_cpython_wrapper=True, **_OPTIONS)
# A part that takes or returns vectors must be copied into its caller, or they go through memory.
inlined = njit(pipeline_class=PartCompiler, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)
# A kernel is called from Python.
kernel = jit(KernelCompiler, **_OPTIONS)


def aligned(shape: tuple[int, ...], value: float = 0, dtype: type = np.float32) -> np.ndarray:
    """An array that starts on a cache line, and may be read for 16 values past either end."""
    size = math.prod(shape)
    spare: np.ndarray = np.full(size + 96, value, dtype)
    first = 16 + -spare[16:].ctypes.data % 64 // spare.itemsize
    return spare[first : first + size].reshape(shape)


def read_only(array: np.ndarray) -> np.ndarray:
    """A read-only view in C order. Numba would compile a kernel again for a writable array."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


@intrinsic
def prefetch(typing: Any, memory: Any, index: Any) -> Any:
    """Ask for the cache line at a flat index, without waiting. Any index is harmless."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        word, byte = ir.IntType(32), ir.IntType(8).as_pointer()
        shape = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [byte], shape)
        start = arguments[0]
        if isinstance(memory, types.Array):
            start = context.make_array(memory)(context, builder, start).data
        address = builder.bitcast(builder.gep(start, arguments[1:]), byte)
        builder.call(hint, [address, word(0), word(2), word(1)])  # to read; level 2; data

    return types.none(memory, types.intp), emit


@part
def copy(source: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = source[i]


@part
def fill(out: np.ndarray, value: f32) -> None:
    for i in range(len(out)):
        out[i] = value


@part
def known(value: f32) -> f32:
    return value if value == value else f32(0)
