"""What a user's function reads besides its arguments, as far as its bytecode shows."""

import contextlib
import dis
import importlib
import importlib.util
import inspect
import random
import sys
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


def is_python_or_qiskit(package: str) -> bool:
    """Whether a top package is of the standard library, of Qiskit's family, or this one."""
    return package in sys.stdlib_module_names or package.partition("_")[0] == "qiskit"


def is_installed(package: str) -> bool:
    """Whether a top package lies among the installed libraries. It is not imported to tell."""
    if package in sys.modules:
        module = sys.modules[package]
        place = getattr(module, "__path__", None) or getattr(module, "__file__", "")
    else:
        spec = importlib.util.find_spec(package) if package else None
        place = spec and (spec.submodule_search_locations or spec.origin)
    return "-packages" in str(place)


def is_generated(method: FunctionType) -> bool:
    """Whether a method was written by a library, as those of a dataclass are."""
    return "__create_fn__" in inspect.unwrap(method).__code__.co_qualname


def is_shared_generator(value: Any) -> bool:
    """Whether an object is behind ``np.random.rand`` or ``random.random``, and so new each run."""
    return any(value is getattr(draw, "__self__", ...) for draw in (np.random.rand, random.randint))


def globals_read(function: FunctionType) -> dict[str, Any]:
    """The global variables that a function names, with their values."""
    names = {
        step.argval
        for code in _codes(function)
        for step in dis.get_instructions(code)
        if step.opname == "LOAD_GLOBAL"
    }
    return {name: function.__globals__[name] for name in sorted(names & set(function.__globals__))}


def names_in(function: FunctionType) -> set[str]:
    """Every name by which a function could take a module's variable, also through ``getattr``."""
    names = set[str]()
    for code in _codes(function):
        names.update(code.co_names)
        names.update(constant for constant in code.co_consts if isinstance(constant, str))
    return names


def imported_by(function: FunctionType, is_users: Callable[[str], bool]) -> list[ModuleType]:
    """The user's modules that a function imports in its body.

    They are imported here, so that the result is the same before the function has run and after.
    """
    modules = []
    for relative_name in _imports(function):
        with contextlib.suppress(Exception):  # The function reports it, if it gets that far.
            package = function.__globals__.get("__package__")
            name = importlib.util.resolve_name(relative_name, package)
            if is_users(name.partition(".")[0]):
                modules.append(importlib.import_module(name))
    return modules


def _imports(function: FunctionType) -> Iterator[str]:
    """Each name that an import in a function could give to a module, with any leading dots."""
    for code in _codes(function):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for place, step in enumerate(steps):
            if step.opname != "IMPORT_NAME":
                continue
            # The two steps before it load the number of dots and the names after ``import``.
            level = steps[place - 2].argval
            members = steps[place - 1].argval
            module = "." * level + step.argval
            yield module
            prefix = f"{module}." if step.argval else module
            yield from (prefix + member for member in members or ())


def _codes(function: FunctionType) -> list[CodeType]:
    """A function's code, and that of all the functions inside it."""
    codes = [function.__code__]
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return codes
