"""Working memory for kernels, on cache lines that no other thread's data shares."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, overload, type_callable
from numpy.typing import NDArray

from qiskit_mimo.native.jit import helper
from qiskit_mimo.native.simd import VECTOR_BYTES

_SPARE_BYTES = 2 * VECTOR_BYTES


def aligned_zeros(shape: int | tuple[int, ...], dtype: Any = np.float64) -> NDArray[Any]:
    """An array of zeros that starts on a cache line. Kernels can call this too."""
    count = math.prod(shape) if isinstance(shape, tuple) else shape
    return _aligned_bytes(np.dtype(dtype).itemsize * count).view(dtype).reshape(shape)


@helper
def _aligned_bytes(size: int) -> NDArray[np.uint8]:
    raw = np.zeros(size + VECTOR_BYTES + _SPARE_BYTES, np.uint8)
    skip = VECTOR_BYTES - np.int64(raw.ctypes.data) % VECTOR_BYTES
    return raw[skip : skip + size]


def _can_allocate_directly() -> bool:
    """Whether Numba has the private functions that ``_emit_allocation`` calls.

    With them an array costs next to nothing to compile, which saves a fifth of the first call.
    """
    try:
        from numba.core.runtime.context import NRTContext
        from numba.np import arrayobj
    except ImportError:
        return False
    allocates = hasattr(NRTContext, "meminfo_alloc_aligned") and hasattr(NRTContext, "meminfo_data")
    return allocates and hasattr(arrayobj, "populate_array")


@overload(aligned_zeros)
def _through_numpy(shape: Any, dtype: Any = np.float64) -> Callable[..., Any] | None:
    """``aligned_zeros`` in a kernel, for a Numba that cannot allocate directly."""
    if _can_allocate_directly():
        return None
    itemsize = dtype.dtype.bitwidth // 8 if isinstance(dtype, types.DTypeSpec) else 8

    def allocate(shape: Any, dtype: Any = np.float64) -> NDArray[Any]:
        count = np.prod(np.array(shape))
        return _aligned_bytes(itemsize * count).view(dtype).reshape(shape)

    return allocate


@type_callable(aligned_zeros)
def _direct_type(_: Any) -> Callable[..., Any]:
    """The type of ``aligned_zeros`` in a kernel, for a Numba that can allocate directly."""

    def array_type(shape: Any, dtype: Any = None) -> Any:
        if not _can_allocate_directly():
            return None
        axes = len(shape) if isinstance(shape, types.BaseTuple) else 1
        return types.Array(types.float64 if dtype is None else dtype.dtype, axes, "C")

    return array_type


@lower_builtin(aligned_zeros, types.VarArg(types.Any))
def _emit_allocation(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The LLVM code that allocates aligned memory, clears it, and describes it as an array."""
    from numba.np.arrayobj import populate_array

    kind, shape_type = signature.return_type, signature.args[0]
    lengths = [(args[0], shape_type)]
    if isinstance(shape_type, types.BaseTuple):
        lengths = list(zip(cgutils.unpack_tuple(builder, args[0]), shape_type, strict=True))
    shape = [context.cast(builder, value, given, types.intp) for value, given in lengths]
    itemsize = cgutils.intp_t(kind.dtype.bitwidth // 8)
    # The bytes of the whole array, and then of one step along each axis.
    size, *strides = (
        functools.reduce(builder.mul, shape[axis:], itemsize) for axis in range(kind.ndim + 1)
    )
    size = builder.add(size, size.type(_SPARE_BYTES))
    memory = context.nrt.meminfo_alloc_aligned(builder, size, VECTOR_BYTES)
    data = context.nrt.meminfo_data(builder, memory)
    cgutils.memset(builder, data, size, 0)
    array = context.make_array(kind)(context, builder)
    populate_array(array, builder.bitcast(data, array.data.type), shape, strides, itemsize, memory)
    return array._getvalue()
