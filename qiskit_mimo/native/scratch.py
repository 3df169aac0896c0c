"""Working memory for kernels, on cache lines that no other thread's data shares."""

import functools
import math
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

from qiskit_mimo.native.simd import VECTOR_BYTES

_SPARE_BYTES = 2 * VECTOR_BYTES


def aligned_zeros(shape: int | tuple[int, ...], dtype: Any = np.float64) -> NDArray[Any]:
    """An array that starts on a cache line. Kernels can call this too.

    In a kernel it costs next to nothing to compile, while Numba compiles ``np.empty`` anew for
    each type.
    """
    size = np.dtype(dtype).itemsize * (math.prod(shape) if isinstance(shape, tuple) else shape)
    raw = np.zeros(size + VECTOR_BYTES + _SPARE_BYTES, np.uint8)
    skip = VECTOR_BYTES - raw.ctypes.data % VECTOR_BYTES
    return raw[skip : skip + size].view(dtype).reshape(shape)


@type_callable(aligned_zeros)
def _infer(_: Any) -> Any:
    def array_type(shape: Any, dtype: Any = None) -> Any:
        return types.Array(dtype.dtype if dtype else types.float64, getattr(shape, "count", 1), "C")

    return array_type


@lower_builtin(aligned_zeros, types.VarArg(types.Any))
def _emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    from numba.np.arrayobj import populate_array

    kind, given = signature.return_type, [(args[0], signature.args[0])]
    if isinstance(signature.args[0], types.BaseTuple):
        given = list(zip(cgutils.unpack_tuple(builder, args[0]), signature.args[0], strict=True))
    shape = [context.cast(builder, *each, types.intp) for each in given]
    itemsize = cgutils.intp_t(kind.dtype.bitwidth // 8)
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
