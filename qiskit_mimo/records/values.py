"""Settings as plain data and back, and as code that a user can paste."""

import dataclasses
import math
from typing import Any

import numpy as np

from qiskit_mimo.circuit.schedules import FixedAngles, FlatSchedule, LinearRamp
from qiskit_mimo.execution.device.backends import backend_as_code
from qiskit_mimo.model.constellation import QAM
from qiskit_mimo.warm_start.bmbcd import BMBCDWarmStart
from qiskit_mimo.warm_start.soft_bits import GaussianSoftBits, SigmoidSoftBits

_KINDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        QAM,
        LinearRamp,
        FlatSchedule,
        FixedAngles,
        BMBCDWarmStart,
        GaussianSoftBits,
        SigmoidSoftBits,
    )
}


def is_value(value: Any) -> bool:
    """Whether ``plain`` keeps all that there is to know of an object."""
    if isinstance(value, tuple | list):
        return all(map(is_value, value))
    simple = value is None or isinstance(value, bool | int | float | str | np.integer | np.floating)
    return simple or type(value) in _KINDS.values()


def plain(value: Any) -> Any:
    """A value as what JSON holds. An object becomes its ``"class"`` and its fields."""
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if dataclasses.is_dataclass(value):
        fields = {name: plain(item) for name, item in arguments_of(value).items()}
        return {"class": type(value).__name__} | fields
    if isinstance(value, float) and not math.isfinite(value):
        return {"class": "float", "text": str(value)}
    return value.item() if isinstance(value, np.generic) else value


def rebuilt(data: Any) -> Any:
    """The inverse of ``plain``, with tuples for lists."""
    if isinstance(data, list):
        return tuple(map(rebuilt, data))
    if not isinstance(data, dict):
        return data
    fields = {name: rebuilt(item) for name, item in data.items() if name != "class"}
    if data["class"] == "float":
        return float(fields["text"])
    return _KINDS[data["class"]](**fields)


def arguments_of(instance: Any) -> dict[str, Any]:
    """The arguments of a dataclass by name."""
    return {f.name: getattr(instance, f.name) for f in dataclasses.fields(instance) if f.init}


def is_ours(value: Any) -> bool:
    """Whether an object's own class is of this package."""
    return type(value).__module__.startswith("qiskit_mimo.")


def as_code(value: Any, prefix: str = "", name: str = "") -> str:
    """The expression that makes ``value``, with ``prefix`` before each of our names.

    An object that no call of ours can make stands as a variable, called as its argument is.
    """
    if isinstance(value, tuple | list):
        items = [as_code(item, prefix, name) for item in value]
        return f"({items[0]},)" if len(items) == 1 else f"({', '.join(items)})"
    if isinstance(value, float) and not math.isfinite(value):
        return f"float('{value}')"
    if dataclasses.is_dataclass(value) and (is_ours(value) or not name):
        call = _call(value, prefix)
        return prefix + call if is_ours(value) else call
    if is_value(value):
        return repr(value)
    if name == "backend":
        return backend_as_code(value)
    return f"{prefix}{value!r}" if is_ours(value) else name


def _call(instance: Any, prefix: str) -> str:
    """The call that makes a dataclass, without the arguments that are None by default and now."""
    words = []
    for field in sorted(dataclasses.fields(instance), key=lambda field: bool(field.kw_only)):
        if not field.init:
            continue
        value = getattr(instance, field.name)
        if value is None and field.default is None:
            continue
        words.append(f"{field.name}={as_code(value, prefix, field.name)}")
    return f"{type(instance).__name__}({', '.join(words)})"
