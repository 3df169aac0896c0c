"""Input checks. Each raises an error that names the argument and the cause."""

import importlib
import numbers
import os
from collections.abc import Callable, Collection
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]
PathLike = str | os.PathLike[str]
Seed = int | np.random.Generator | np.random.SeedSequence | None


def numeric_array(name: str, value: ArrayLike, *, real: bool = False) -> NDArray[Any]:
    """``value`` as an array of numbers. It may share the caller's memory."""
    if type(value) is np.ndarray and value.dtype.kind in ("f" if real else "fc"):
        return value
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries")
    try:
        array = np.asarray(_without_tensors(value))
    except (ValueError, TypeError, RuntimeError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    # Such as a variance that was computed as n·conj(n).
    if real and array.dtype.kind == "c" and (abs(array.imag) <= 1e-12 * abs(array.real)).all():
        array = array.real
    if array.dtype.kind not in ("biuf" if real else "biufc"):
        kind = "real numbers" if real else "numbers"
        raise ValueError(f"{name} must hold {kind}, got dtype {array.dtype}")
    return array


def _without_tensors(value: Any) -> Any:
    """``value``, with a PyTorch tensor, or a list of them, in a form that NumPy can read.

    NumPy cannot read a tensor that needs gradients, is a lazy view, is on a GPU or holds bfloat16.
    """
    if hasattr(value, "resolve_conj"):
        tensor = value.detach().cpu().resolve_conj().resolve_neg()
        return tensor.float() if "bfloat" in str(tensor.dtype) else tensor
    if isinstance(value, list | tuple) and value and hasattr(value[0], "resolve_conj"):
        return [np.asarray(_without_tensors(item)) for item in value]
    return value


def finite_array(
    name: str, value: ArrayLike, *, real: bool = False, may_be_empty: bool = False
) -> NDArray[Any]:
    """``numeric_array``, with no NaN and no infinity."""
    array = numeric_array(name, value, real=real)
    if array.size == 0 and not may_be_empty:
        raise ValueError(f"{name} is empty: its shape is {array.shape}")
    if not _all_finite(array):
        raise ValueError(f"{name} contains NaN or infinity")
    return array


def _all_finite(array: NDArray[Any]) -> bool:
    # For a few numbers, looking at the bytes takes a tenth of the time of ``all``.
    finite = np.isfinite(array)
    return b"\0" not in finite.tobytes() if array.size < 4096 else bool(finite.all())


def integer(name: str, value: Any, minimum: int, maximum: int | None = None) -> int:
    """``value`` as an int within inclusive bounds. A whole float, such as 1e3, will do."""
    if isinstance(value, float | np.floating) and value.is_integer() and abs(float(value)) <= 2**53:
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{name} must be an integer, got {value!r}")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}")
    if maximum is not None and int(value) > maximum:
        raise ValueError(f"{name} must be at most {maximum:,}, got {value:,}")
    return int(value)


def number(name: str, value: Any, minimum: float = -np.inf, maximum: float = np.inf) -> float:
    """``value`` as a finite float within inclusive bounds."""
    array = finite_array(name, value, real=True)
    if array.size != 1:
        raise ValueError(f"{name} must be one number, got shape {array.shape}")
    result = float(array.item())
    if not minimum <= result <= maximum:
        raise ValueError(f"{name} must be between {minimum:g} and {maximum:g}, got {result:g}")
    return result


def pair(name: str, value: Any) -> tuple[float, float]:
    """``value`` as two finite floats that are not negative."""
    array = finite_array(name, value, real=True)
    if array.shape != (2,):
        raise ValueError(f"{name} must be two numbers, got {value!r}")
    return number(name, array[0], 0), number(name, array[1], 0)


def optional(check: Callable[..., Any], name: str, value: Any, *bounds: float) -> Any:
    """None, or ``value`` as one of these checks returns it."""
    return None if value is None else check(name, value, *bounds)


def positive(name: str, value: Any) -> float:
    """``value`` as a finite float above zero."""
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be positive, got {result:g}")
    return result


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """``value``, which must be one of ``options``."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}")
    return value


def probabilities(name: str, value: ArrayLike) -> Floats:
    """A float copy of ``value``, whose entries must lie in [0, 1]."""
    array = finite_array(name, value, real=True).astype(float)
    if array.min() < 0 or array.max() > 1:
        raise ValueError(
            f"{name} must hold probabilities in [0, 1], got {array.min():g} to {array.max():g}"
        )
    return array


def detector(name: str, value: Any) -> None:
    """``value`` must have the method ``detect``, and must not be a class."""
    if isinstance(value, type) or not callable(getattr(value, "detect", None)):
        raise ValueError(f"{name} must be an object with detect, got {value!r}")


def detected_symbols(detection: Any, shape: tuple[int, ...]) -> NDArray[Any]:
    """The symbols in what a user's detector returned, which must have this shape."""
    if not hasattr(detection, "symbols"):
        raise ValueError(
            f"the detector's detect returned a {type(detection).__name__}, and it must return an "
            "object with the attribute symbols, such as types.SimpleNamespace(symbols=...)"
        )
    symbols = finite_array("the detector's symbols", detection.symbols)
    if symbols.shape != shape:
        raise ValueError(f"the detector's symbols have shape {symbols.shape}, not {shape}")
    return symbols


def qiskit_object(name: str, value: Any, module: str, kind: str) -> None:
    """``value`` must be None, or an instance of a Qiskit class, which is only then imported."""
    if value is None:
        return
    expected = getattr(importlib.import_module(f"qiskit.{module}"), kind)
    if not isinstance(value, expected):
        raise ValueError(f"{name} must be a {kind} or None, got {value!r}")


def fixed_seed(seed: Seed) -> int | None:
    """``seed`` as a plain integer, or None. A generator is drawn from once."""
    if isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**63))
    return None if seed is None else integer("seed", seed, 0)


def set_fields(instance: object, **values: object) -> None:
    """Store checked values on a frozen dataclass from its ``__post_init__``."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f'{module} is not installed. Install it with: pip install "qiskit-mimo[{extra}]" '
            f'(from a clone: pip install ".[{extra}]")'
        ) from error
