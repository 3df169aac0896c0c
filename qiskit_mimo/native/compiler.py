"""Numba's compiler, without the work that our kernels do not need.

Numba makes machine code for every helper, though only its inlined copies ever run, and it looks up
the rule for an operator anew at each use.

This reaches into Numba's private classes, so any version that it was not written for gets the
usual compiler, which is only slower.
"""

import functools
import gc
import re
from contextlib import ExitStack
from typing import Any

import numba
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.types.functions import BaseFunction
from numba.core.types.misc import unliteral

_KNOWN_NUMBA = re.compile(r"0\.68\.")
# The passes for what no kernel has: with-blocks, closures, unrolling and array expressions.
_UNUSED = {"WithLifting", "InlineClosureLikes", "MakeFunctionToJitFunction", "InlineInlinables"}
_UNUSED |= {"FindLiterallyCalls", "LiteralUnroll", "LiteralPropagationSubPipelinePass"}
_UNUSED |= {"RewriteDynamicRaises", "NopythonRewrites", "AnnotateTypes"}
_call_type = BaseFunction.get_call_type


def dispatcher(function: Any, options: dict[str, Any], *, inlined: bool) -> Any:
    """What ``numba.njit`` gives. Only kernels may call a function that is ``inlined``."""
    options = options | {"nopython": True}
    if not _KNOWN_NUMBA.match(numba.__version__):
        return _Kernel(function, targetoptions=options)
    kind, compiler = (_Helper, _HelperCompiler) if inlined else (_Kernel, _KernelCompiler)
    return kind(function, targetoptions=options, pipeline_class=compiler)


class _Kernel(CPUDispatcher):
    def compile(self, sig: Any) -> Any:
        """Vector kernels cannot run as Python, so ``NUMBA_DISABLE_JIT`` is only for users' code."""
        with global_compiler_lock, ExitStack() as undo:
            _set_for_now(undo, numba.config, "DISABLE_JIT", False)
            if _KNOWN_NUMBA.match(numba.__version__):
                _set_for_now(undo, BaseFunction, "get_call_type", _remembered_call_type)
            undo.callback(gc.enable if gc.isenabled() else gc.disable)
            gc.disable()  # Compiling makes millions of objects, and next to no garbage.
            return super().compile(sig)


def _set_for_now(undo: ExitStack, owner: Any, name: str, value: Any) -> None:
    undo.callback(setattr, owner, name, getattr(owner, name))
    setattr(owner, name, value)


def _remembered_call_type(function: Any, context: Any, args: Any, kws: Any) -> Any:
    """Numba tries dozens of rules for each ``+`` and each index, however often it has met them."""
    if kws or getattr(function.typing_key, "__module__", "") != "_operator":
        return _call_type(function, context, args, kws)
    return _operator_type(function, context, tuple(args))


@functools.cache
def _operator_type(function: Any, context: Any, args: tuple[Any, ...]) -> Any:
    return _call_type(function, context, args, {})


class _Helper(_Kernel):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile a helper again for each constant that it is given."""
        return super().get_call_template(tuple(map(unliteral, args)), kws)


class _KernelCompiler(Compiler):
    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [step for step in pipeline.passes if step[0].__name__ not in _UNUSED]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, func: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = self._library(codegen._library_class)(codegen, func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)

    def _library(self, usual: type) -> type:
        class Library(usual):
            def _optimize_functions(self, module: Any) -> None:
                """Unpacking arguments need not be fast. Skipping more would slow a batch by 4%."""
                for function in module.functions:
                    if function.name.startswith("_ZN7cpython"):
                        function.add_function_attribute("noinline")
                        function.add_function_attribute("optnone")
                super()._optimize_functions(module)

        return Library


class _HelperCompiler(_KernelCompiler):
    def _library(self, usual: type) -> type:
        class Library(super()._library(usual)):  # type: ignore[misc]
            """It can be linked into a kernel, and has no machine code of its own."""

            codegen = property(lambda self: _WithoutEnvironment(self._codegen))

            def _finalize_final_module(self) -> None:
                self._finalized = True

            def get_pointer_to_function(self, name: str) -> int:
                self._ensure_finalized()
                return 0

        return Library


class _WithoutEnvironment:
    """A code generator that does not look for a helper's variables in machine code."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return (lambda *_: None) if name == "set_env" else getattr(self._codegen, name)
