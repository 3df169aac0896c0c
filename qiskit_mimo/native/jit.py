"""The decorators through which all kernels are compiled."""

import functools
import sys
import threading
import weakref
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload, register_jitable

from qiskit_mimo.native.cache import enable_cache

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered and fused, but infinities keep their meaning: searches rely on them.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
_OPTIONS |= {"no_cfunc_wrapper": True}


class _OurCompiling(event.Listener):
    """Acts while one of our ``kernels`` compiles, and never on other people's functions.

    It tells a person, once, why the first call is slow. It also suspends ``NUMBA_DISABLE_JIT``,
    which is for users' own code: our vector kernels cannot run as Python.
    """

    def __init__(self) -> None:
        self.kernels: weakref.WeakSet[Any] = weakref.WeakSet()
        self._told = False
        self._was_disabled: list[bool] = []  # Numba compiles under one lock, so these nest.

    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"] not in self.kernels:
            return
        self._was_disabled.append(numba.config.DISABLE_JIT)
        numba.config.DISABLE_JIT = False
        is_watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
        if is_watched and not self._told:
            self._told = True
            message = "compiling kernels, which can take a while; later runs reuse them"
            print(f"qiskit-mimo: {message}", file=sys.stderr, flush=True)

    def on_end(self, ended: event.Event) -> None:
        if ended.data["dispatcher"] in self.kernels:
            numba.config.DISABLE_JIT = self._was_disabled.pop()


_COMPILING = _OurCompiling()
event.register("numba:compile", _COMPILING)
_DECORATING = threading.Lock()


def kernel(function: F) -> F:
    """Compile a function that Python calls, with a disk cache where one can be written."""
    with _DECORATING:
        was_disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False
        try:
            compiled = numba.njit(**_OPTIONS)(function)
        finally:
            numba.config.DISABLE_JIT = was_disabled
    _COMPILING.kernels.add(compiled)
    enable_cache(compiled, function)
    return cast(F, compiled)


def inlined(function: F) -> F:
    """Compile a helper into the kernels that call it. It must not allocate or return an array.

    If Python calls it, it is compiled again as a kernel of its own.
    """
    as_kernel = functools.cache(lambda: kernel(function))

    @functools.wraps(function)
    def from_python(*arguments: Any) -> Any:
        return as_kernel()(*arguments)

    options = _OPTIONS | {"forceinline": True} | _without_reference_counts()
    overload(from_python, jit_options=options, strict=False)(lambda *_, **__: function)
    return cast(F, from_python)


def helper(function: F) -> F:
    """Let kernels call a plain function, which may allocate. Python still runs it uncompiled."""
    return cast(F, register_jitable(**_OPTIONS)(function))


@functools.cache
def _without_reference_counts() -> dict[str, bool]:
    """The option that stops Numba counting references, which can cost more than a small helper.

    It is private. A Numba that lacks it gets no option, and its kernels are only slower.
    """
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}
