"""Fixed points at which two expressions are compared, and Qiskit's values at such points."""

from __future__ import annotations

import functools
import random
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from qiskit_mimo.model.checks import Complexes, Floats

if TYPE_CHECKING:
    from qiskit.circuit import Parameter, ParameterExpression

# The range of every input at each point. Records digest the values there, so these cannot change.
_RANGES = ((0, 1), (0, 1), (0, 0.02), (0, 10), (-1, 1), (-1, 1), (-0.02, 0.02), (-10, 10))


@functools.lru_cache(maxsize=64)
def probe_points(inputs: int) -> Floats:
    """Irregular points of several sizes and signs, shape (8, ``inputs``). The array is shared."""
    stream = random.Random(0)  # Unlike NumPy's, this stream is the same in every version.
    points = np.empty((len(_RANGES), inputs))
    for column in range(inputs):
        points[:, column] = [low + (high - low) * stream.random() for low, high in _RANGES]
    points.flags.writeable = False
    return points


def parameters_of(expression: ParameterExpression) -> list[Parameter]:
    """The Parameters of an expression, in the order of their names."""
    return sorted(expression.parameters, key=lambda parameter: parameter.name)


def bound_value(angle: Any, values: Mapping[Parameter, float]) -> complex:
    """The value that Qiskit gives a number or an expression, which is NaN if there is none."""
    try:
        return complex(angle.bind_all(values) if hasattr(angle, "bind_all") else angle)
    except ZeroDivisionError:
        return complex("nan")


def bound_values(expression: ParameterExpression, points: Floats) -> Complexes:
    """Qiskit's value at each of ``points``, whose columns follow ``parameters_of``."""
    parameters = parameters_of(expression)
    rows = (dict(zip(parameters, point, strict=True)) for point in points.tolist())
    return np.array([bound_value(expression, row) for row in rows], complex)


def agree(first: Any, second: Any) -> bool:
    """Whether two arrays are equal up to rounding, and lack a finite value in the same places."""
    finite = np.isfinite(first)
    if np.shape(first) != np.shape(second) or (finite != np.isfinite(second)).any():
        return False
    first, second = np.asarray(first)[finite], np.asarray(second)[finite]
    return bool((np.abs(first - second) <= 1e-9 + 1e-7 * np.abs(first)).all())


def rounded(values: Complexes) -> list[float]:
    """Values as a digest takes them: to about seven digits, which any machine reproduces."""
    finite = np.where(np.isfinite(values), values, 1e300).ravel()
    # arcsinh makes the rounding relative for large values, and adding zero turns −0.0 into 0.0.
    return (np.arcsinh(finite.view(float)).round(7) + 0.0).tolist()
