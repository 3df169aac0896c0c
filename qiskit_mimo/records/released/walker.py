"""The digest of any object in releases 0.1 to 0.3. It passes over what it cannot read."""

import dataclasses
import functools
import hashlib
import inspect
import itertools
import json
from collections.abc import Callable, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

_MAX_DEPTH = 24
# Those releases followed every path through a graph, and never finished with a large one.
_MOST_REVISITS = 20_000

# From an object to the parts that decide what it computes, or None to take its attributes.
Reader = Callable[[Any], Any]


def digest(value: Any, known: Reader = lambda _: None) -> str:
    """Fifteen hexadecimal digits that change when any part of ``value`` does."""
    seen = {}
    revisits = itertools.count()

    def counted(item: Any) -> Any:
        if id(item) in seen and next(revisits) > _MOST_REVISITS:
            raise RecursionError("no release can have stored this object")
        seen[id(item)] = item
        return known(item)

    try:
        text = json.dumps(_walk(value, (), counted), sort_keys=True)
    except Exception:  # Those releases failed on it too, so nothing that they stored matches.
        return "none"
    return hashlib.sha256(text.encode()).hexdigest()[:15]


def class_name(kind: Any) -> str:
    """The name of a class or a function, with its module where that is fixed."""
    module = getattr(kind, "__module__", None) or ""
    # Our classes may move between private modules, and a script's module has several names.
    if module.startswith(("qiskit_mimo", "__main__", "__mp_main__")):
        return kind.__qualname__
    return f"{module}.{kind.__qualname__}"


def attributes(value: Any) -> dict[str, Any]:
    """The fields of a dataclass, or else an object's attributes and its class's constants."""
    if dataclasses.is_dataclass(value):
        compared = (field.name for field in dataclasses.fields(value) if field.compare)
        return {name: getattr(value, name, None) for name in compared}
    from_class = {}
    for kind in reversed(type(value).__mro__[:-1]):
        for name, item in vars(kind).items():
            if inspect.ismemberdescriptor(item) and not name.startswith("__"):  # A slot.
                from_class[name] = getattr(value, name, None)
            elif isinstance(item, bool | int | float | str | tuple) and not name.startswith("_"):
                from_class[name] = item
    return from_class | dict(getattr(value, "__dict__", {}))


def _walk(value: Any, parents: tuple[int, ...], known: Reader) -> Any:
    """An object as JSON data, depth first. ``parents`` are the ids of the objects that hold it.

    A cycle, or anything that lies too deep, stands as ``"..."``.
    """
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, complex | bytes | range | PurePath | np.dtype):
        return repr(value)
    if isinstance(value, np.generic):
        return _walk(value.item(), parents, known)
    if isinstance(value, np.ndarray) and value.dtype != object:
        return [value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).hexdigest()]
    if id(value) in parents or len(parents) > _MAX_DEPTH:
        return "..."
    inner = functools.partial(_walk, parents=(*parents, id(value)), known=known)
    if isinstance(value, list | tuple | np.ndarray):
        return [inner(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(json.dumps(inner(item), sort_keys=True) for item in value)
    if isinstance(value, Mapping):
        return {json.dumps(inner(key), sort_keys=True): inner(v) for key, v in value.items()}
    if inspect.ismodule(value):
        return value.__name__
    named = inspect.isclass(value) or hasattr(value, "__qualname__")
    return [class_name(value if named else type(value)), inner(_parts(value, known))]


def _parts(value: Any, known: Reader) -> Any:
    """What was hashed of an object that is neither a plain value nor a container."""
    if inspect.isclass(value):
        return None
    if hasattr(value, "sweep_settings"):
        return value.sweep_settings
    if inspect.ismethod(value):
        return value.__self__
    if inspect.isfunction(value):
        return [value.__code__, value.__defaults__, inspect.getclosurevars(value).nonlocals]
    if inspect.iscode(value):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, np.random.Generator):
        return value.bit_generator.state
    parts = known(value)
    return attributes(value) if parts is None else parts


def passes_of(task: Any) -> list[Any]:
    """The passes of a pass manager's flow controller, each with its plain options."""
    if hasattr(task, "tasks"):
        return [passes_of(inner) for inner in task.tasks]
    simple = bool | int | float | str
    options = {
        name: v for name, v in vars(task).items() if isinstance(v, simple) and name != "_hash"
    }
    layout = getattr(task, "layout", None)
    return [type(task), options, str(layout) if layout is not None else None]


def errors_of(noise_model: Any) -> list[Any]:
    """The errors of one of Aer's noise models, without their random names."""
    return [{k: v for k, v in e.items() if k != "id"} for e in noise_model.to_dict()["errors"]]
