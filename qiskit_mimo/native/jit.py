"""The decorators through which all kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered and fused, but infinities keep their meaning: searches rely on them.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}


def kernel(function: F) -> F:
    """Compile a function that Python calls, with a disk cache where one can be written."""
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        # Numba found no writable folder: a read-only install and no home directory.
        return cast(F, numba.njit(**_OPTIONS)(function))


def inlined(function: F) -> F:
    """Compile a helper that only kernels call. It must not allocate or return an array.

    Without Numba's runtime it counts no references, which can cost more than a small helper.
    """
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(_nrt=False, **options, **_OPTIONS)(function))


def helper(function: F) -> F:
    """Let kernels call a plain function, which may allocate. Python still runs it uncompiled."""
    return cast(F, register_jitable(**_OPTIONS)(function))


def as_kernel(function: F) -> F:
    """An ``inlined`` helper, compiled again so that Python can call it."""
    return cast(F, kernel(cast(Any, function).py_func))
