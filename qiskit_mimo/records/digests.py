"""Digests of a user's objects, which are equal in every process for objects in the same state.

An object is read as the pickle protocol gives it, which is also what a deep copy holds, and with
its class's data. What cannot be read that way raises ``UnreadableError``: it is never passed over.
Code is kept apart from state, because an edit seldom changes a result.
"""

import copyreg
import hashlib
import inspect
import json
from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from qiskit_mimo.model import checks
from qiskit_mimo.records import user_code

_ATOMS = (type(None), bool, int, float, complex, str, range, type(...), type(NotImplemented))
# These make or show the state, which is read itself, so their default arguments are not state.
_STATE_METHODS = {"__init__", "__post_init__", "__repr__", "__eq__", "__setattr__", "__delattr__"}
# Their samplers' state is read as a user's is, but their code is a library's.
_SAMPLER_LIBRARIES = {"dimod", "dwave"}
# A set's members are put in order by so many of their first tokens, through so many nested sets.
_SORTING_TOKENS, _SORTING_DEPTH = 100, 2

Parts = tuple[str, list[Any]]  # A label, and the objects that something holds.
# By id, the token that refers to an object, and the object, so that its id is not used again.
_Seen = dict[int, tuple[str, Any]]


class UnreadableError(Exception):
    """An object has state that cannot be compared."""


def digest(data: Any) -> str:
    """Fifteen hexadecimal digits that change when any part of some JSON data does."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:15]


def class_name(kind: Any) -> str:
    """The name of a class or a function, with its module where that is fixed."""
    module = getattr(kind, "__module__", None) or ""
    # Our classes may move between private modules, and a script's module has several names.
    if module.startswith(("qiskit_mimo", "__main__", "__mp_main__")):
        return kind.__qualname__
    return f"{module}.{kind.__qualname__}"


def package_of(named: Any) -> str:
    """The top package of a class or a function."""
    return (getattr(named, "__module__", None) or "").partition(".")[0]


def with_subclasses(base: type) -> list[Any]:
    """A class, and then all that derive from it, the nearest first."""
    kinds = [base]
    for kind in kinds:
        kinds += kind.__subclasses__()
    return kinds


def states_its_settings(value: Any) -> bool:
    """Whether an object has ``sweep_settings``. One that answers to any name does not count."""
    return inspect.getattr_static(value, "sweep_settings", ...) is not ...


class StateReader:
    """Reads objects breadth first, in time that is linear in their size, however they are linked.

    Args:
        known: Gives what counts of an object that has a description of its own, and else None.
    """

    def __init__(self, known: Callable[[Any], Any] = lambda _: None) -> None:
        self._known = known
        self._reading_code = False
        self._seen: _Seen = {}
        self._functions: dict[int, Any] = {}
        self._own_packages: set[str] = set()
        self._names_in_code: set[str] = set()

    def digest(self, value: Any, name: str = "") -> str:
        """The digest of ``value``. What was read before stands as a reference to its ``name``."""
        hashed = hashlib.sha256()
        for token in self._tokens(value, name, self._seen, _SORTING_DEPTH):
            hashed.update(f"{len(token)}:{token}".encode(errors="backslashreplace"))
        return hashed.hexdigest()[:15]

    def attributes(self, value: Any) -> dict[str, Any]:
        """An object's state and its class's data by name. Its package counts as the user's."""
        if states_its_settings(value):
            return {"all": value.sweep_settings}
        self._own_packages.add(package_of(type(value)))
        try:
            maker, arguments, state, *items = self._reduced(value)
        except UnreadableError:
            return {"all": value}
        # The state is all there is only if the object is made from its class alone, with no items.
        if getattr(maker, "__name__", "") != "__newobj__" or arguments[1:] or any(items):
            return {"all": value}
        if type(state) is tuple and not hasattr(value, "__setstate__"):  # It has slots.
            state = (state[0] or {}) | state[1]
        named = isinstance(state, dict) and all(type(name) is str for name in state)
        return self._class_data(type(value)) | (state if named else {"all": state})

    def code(self) -> str | None:
        """A digest of the user's code that was met, and of the variables outside it that it reads.

        It decides only a warning, so a part that cannot be read stands as its class.
        """
        self._reading_code = True
        self._own_packages -= _SAMPLER_LIBRARIES
        functions = list(self._functions.values())
        roots = [root for root in functions if package_of(root) not in _SAMPLER_LIBRARIES]
        if not roots:
            return None
        # A module's variable is read if any of the code names it, and may lead to more code.
        while True:
            names_before = len(self._names_in_code)
            self._seen = {}
            code_digest = self.digest(roots)
            if len(self._names_in_code) == names_before:
                return code_digest

    def note_code(self, value: Any) -> None:
        """Count something as code, and not as state."""
        self._functions[id(value)] = value

    def _tokens(self, root: Any, name: str, seen: _Seen, depth: int) -> Iterator[str]:
        """One string for each object that ``root`` leads to, breadth first.

        An atom gives its value, and an object in ``seen`` its reference. Any other gives its label
        and the number of its parts, which join the queue. ``depth`` is as in ``_in_order``.
        """
        waiting = deque([root])
        before = len(seen)
        while waiting:
            value = waiting.popleft()
            kind = type(value)
            if kind in _ATOMS:
                yield hex(value) if kind is int else repr(value)
            elif id(value) in seen:
                yield seen[id(value)][0]
            else:
                # Whether two equal constants are one object is the interpreter's own choice.
                if not isinstance(value, bytes | np.generic | np.dtype) and kind is not tuple:
                    seen[id(value)] = f"@{name}{len(seen) - before}", value
                try:
                    label, held = self._parts(value, depth)
                except UnreadableError:
                    if not self._reading_code:
                        raise
                    label, held = class_name(kind), []
                yield f"<{label} {len(held)}"
                waiting += held

    def _parts(self, value: Any, depth: int) -> Parts:
        """A label for an object that is not an atom, and the objects that make up its state."""
        kind = type(value)
        if kind in (list, tuple):
            return kind.__name__, list(value)
        if kind is dict:
            return "dict", [part for item in value.items() for part in item]
        if kind in (set, frozenset):
            return kind.__name__, self._in_order(value, depth)
        if kind in (bytes, bytearray):
            return hashlib.sha256(value).hexdigest(), []
        if kind is np.ndarray and not value.dtype.hasobject:
            return f"array {value.shape} {value.dtype}", [value.tobytes()]
        if isinstance(value, ModuleType):
            return value.__name__, self._module_parts(value)
        if isinstance(value, type):
            return class_name(value), [self._class_data(value)]
        if self._reading_code and user_code.is_shared_generator(value):
            return class_name(kind), []
        if kind in (FunctionType, MethodType, CodeType):
            return self._callable_parts(value)
        if states_its_settings(value):
            return class_name(kind), [value.sweep_settings]
        if (known := self._known(value)) is not None:
            return class_name(kind), [known]
        if package_of(kind) == "numba":
            function = _function_in(value)
            if function is not value:
                return "compiled", [function, getattr(value, "targetoptions", None)]
        if hasattr(kind, "resolve_conj"):  # PyTorch pickles a tensor with its address.
            return f"tensor {value.dtype}", [checks.numeric_array("a tensor", value)]
        if isinstance(value, set | frozenset):
            return "set", [kind, set(value), getattr(value, "__dict__", None)]
        return "object", self._reduced(value)

    def _module_parts(self, module: ModuleType) -> list[Any]:
        """The variables of a user's module count as code, as a function's own globals do."""
        if not self._is_users_package(module.__name__.partition(".")[0]):
            return []
        if not self._reading_code:
            self.note_code(module)
            return []
        names = sorted(self._names_in_code & vars(module).keys())
        return [{name: vars(module)[name] for name in names if not name.startswith("__")}]

    def _in_order(self, members: Any, depth: int) -> list[Any]:
        """A set's members sorted by their first tokens, since its order differs between processes.

        ``depth`` more levels of nested sets are sorted, and below them only a set's size counts. A
        tie can make equal sets look different, which only costs a match.
        """

        def first_tokens(member: Any) -> list[str]:
            return list(islice(self._tokens(member, "", {}, depth - 1), _SORTING_TOKENS))

        return sorted(members, key=first_tokens) if depth else [len(members)]

    def _reduced(self, value: Any) -> list[Any]:
        """What makes an object again: a function, its arguments, a state, and any items."""
        try:
            reduce = copyreg.dispatch_table.get(type(value))
            reduced: Any = reduce(value) if reduce else value.__reduce_ex__(4)
            if isinstance(reduced, str):  # A function of a library, or one that a decorator wraps.
                wrapped = getattr(value, "__wrapped__", None)
                return [f"{package_of(value)}.{reduced}", (), wrapped]
            # The protocol may leave out the last three.
            maker, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
            if type(state) is dict and all(type(name) is str for name in state):
                state = {name: state[name] for name in sorted(state)}
            return [maker, arguments, state, list(items or ()), list(pairs or ())]
        except Exception as error:  # An object's own hooks may raise anything.
            raise UnreadableError(f"it holds a {type(value).__name__}") from error

    def _callable_parts(self, value: FunctionType | MethodType | CodeType) -> Parts:
        """The label and the parts of a function, a bound method or a code object.

        A library's named function is only its name. The state of any other is its defaults, its
        closure and its attributes, and its code counts as state only if it has no name.
        """
        if isinstance(value, MethodType):
            return "method", [value.__func__, value.__self__]
        if isinstance(value, CodeType):
            return "code", [value.co_code, value.co_consts, value.co_names]
        # A lambda or a nested function has no name that says which one it is.
        anonymous = "<" in value.__qualname__
        name = class_name(value)
        if not anonymous and not value.__closure__ and not self._is_users(value):
            return name, []
        self.note_code(value)
        cells = [_contents(cell) for cell in value.__closure__ or ()]
        held = [value.__defaults__, value.__kwdefaults__, cells, vars(value)]
        if self._reading_code and self._is_users(value):
            self._names_in_code |= user_code.names_in(value)
            imported = user_code.imported_by(value, self._is_users_package)
            return name, [*held, value.__code__, user_code.globals_read(value), imported]
        return name, [*held, value.__code__ if anonymous else None]

    def _class_data(self, kind: type) -> dict[str, Any]:
        """The user's class variables and methods' defaults, and a library's public constants."""
        data: dict[str, Any] = {}
        for base in reversed(kind.__mro__[:-1]):
            if package_of(base) == "qiskit_mimo":
                continue
            if self._is_users(base):
                data |= self._users_class_data(base)
            elif not self._reading_code:  # Some are counters, as in ``QuantumCircuit``.
                data |= {
                    name: item for name, item in vars(base).items() if _is_constant(name, item)
                }
        return dict(sorted(data.items()))

    def _users_class_data(self, kind: type) -> dict[str, Any]:
        """What one class of the user's defines itself. Its methods are noted as code."""
        data: dict[str, Any] = {}
        for name, item in vars(kind).items():
            function = _function_in(item)
            if not isinstance(function, FunctionType):
                is_slot = inspect.isdatadescriptor(item) and package_of(type(item)) == "builtins"
                if not is_slot and not name.startswith(("__", "_abc_")):
                    data[name] = item
                continue
            if name in _STATE_METHODS and user_code.is_generated(function):
                continue
            self.note_code(function)
            defaults = function.__defaults__, function.__kwdefaults__
            if any(defaults) and name not in _STATE_METHODS:
                data[f"{name}'s defaults"] = defaults
            if self._reading_code:
                data[name] = function
        return data

    def _is_users(self, named: Any) -> bool:
        """Whether a class or a function is not that of an installed library."""
        return self._is_users_package(package_of(named))

    def _is_users_package(self, package: str) -> bool:
        if user_code.is_python_or_qiskit(package):
            return False
        return package in self._own_packages or not user_code.is_installed(package)


def _is_constant(name: str, item: Any) -> bool:
    return type(item) in (*_ATOMS, np.ndarray) and not name.startswith("_")


def _function_in(item: Any) -> Any:
    """The plain function inside a decorated one, or else ``item`` itself."""
    if isinstance(item, staticmethod | classmethod):
        return _function_in(item.__func__)
    if isinstance(item, property):
        return item.fget
    if package_of(type(item)) == "numba":
        return getattr(getattr(item, "_dispatcher", item), "py_func", item)
    if package_of(type(item)) == "functools" and hasattr(item, "__get__"):
        # A partial method's arguments are data, so it is read whole.
        inner = getattr(item, "__wrapped__", getattr(item, "func", item))
        return item if hasattr(item, "args") else inner
    return item


def _contents(cell: CellType) -> Any:
    """The value of a variable in a closure."""
    try:
        return cell.cell_contents
    except ValueError:  # It has no value yet.
        return ...
