"""Read Qiskit's Parameter expressions as formulas, and check each against Qiskit's own binding.

An expression's printed text drops brackets. ``is_symbol`` is true of ``1*a + 0*b``, of which
``sympify`` then gives either Parameter. So a linear expression is read from its gradient, any
other from SymPy's tree, and no reading is used unless it has Qiskit's values at the probe points.
"""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression

from qiskit_mimo.circuit.formulas import Formulas
from qiskit_mimo.circuit.probes import (
    agree,
    bound_value,
    bound_values,
    parameters_of,
    probe_points,
)
from qiskit_mimo.circuit.schedules import Angle, is_symbolic

# Our name for each of SymPy's functions that an expression can hold.
_NAMES = {"Add": "Add", "Mul": "Mult", "Pow": "Pow", "Abs": "abs", "conjugate": "conj"}
_NAMES |= {name: name for name in ("sin", "cos", "tan", "asin", "acos", "atan")}
_NAMES |= {name: name for name in ("exp", "log", "sign")}
# Qiskit's values stop near 2⁶³, and no angle that large means anything.
_LARGEST = 1e12


class NoFormulaError(ValueError):
    """No formula in real numbers has been shown to equal an expression."""


class Linear(NamedTuple):
    """An expression that is ``offset`` plus each of its ``parameters_of`` times a slope."""

    slopes: tuple[float, ...]
    offset: float


class CheckedFormula(NamedTuple):
    """An expression as one of some ``formulas``, whose inputs are its ``parameters_of``.

    ``linear`` is None unless the expression is linear.
    """

    formulas: Formulas
    formula: int
    linear: Linear | None = None

    def added_to(self, formulas: Formulas, columns: Iterable[int]) -> int:
        """Copy it to other ``formulas``, in which its Parameters are the inputs ``columns``."""
        inputs = [formulas.input(column) for column in columns]
        return formulas.include(self.formulas, self.formula, inputs)


@dataclass(frozen=True)
class _Probed:
    """An expression as a cache's key, since Qiskit's hash can raise and its equality is inexact."""

    expression: ParameterExpression = field(compare=False)
    text: str
    names: tuple[str, ...]
    values: bytes  # Qiskit's, at the probe points.


def formula_of(angle: Angle, formulas: Formulas, columns: Mapping[Parameter, int]) -> int:
    """Add a number or an expression to ``formulas``, with its Parameters as inputs ``columns``.

    Raises:
        NoFormulaError: The expression holds a complex number, or its reading failed the check.
    """
    if isinstance(angle, Parameter):
        return formulas.input(columns[angle])
    if not is_symbolic(angle):
        return formulas.constant(float(angle))
    checked = checked_formula(angle)
    if checked is None:
        raise NoFormulaError(str(angle))
    return checked.added_to(formulas, (columns[parameter] for parameter in parameters_of(angle)))


def checked_formula(expression: ParameterExpression) -> CheckedFormula | None:
    """A formula that has Qiskit's values for an expression, or None if we find none."""
    names = tuple(parameter.name for parameter in parameters_of(expression))
    values = bound_values(expression, probe_points(len(names)))
    return _checked(_Probed(expression, str(expression), names, values.tobytes()))


@functools.lru_cache(maxsize=4096)
def _checked(probed: _Probed) -> CheckedFormula | None:
    """The first reading, by gradient or by SymPy, that has Qiskit's values at the probe points."""
    parameters = parameters_of(probed.expression)
    expected = np.frombuffer(probed.values, complex)
    judged = ~(np.abs(expected) > _LARGEST)  # This keeps a NaN, which the formula must give too.
    points = probe_points(len(parameters))[judged]
    expected = expected[judged]
    if not np.isfinite(expected).any():
        return None
    for read in (_from_gradient, _from_sympy):
        reading = read(probed.expression, parameters)
        if reading is None:
            continue
        values = reading.formulas.complex_values([reading.formula], points)[:, 0]
        if agree(expected, values):
            return reading
    return None


def _from_gradient(
    expression: ParameterExpression, parameters: list[Parameter]
) -> CheckedFormula | None:
    """Read an expression as linear, from its slopes and its value at zero. None if it is not."""
    # Qiskit's gradient can take very long on other expressions, so those are ruled out first.
    first, second = probe_points(len(parameters))[:2]
    *ends, middle = bound_values(expression, np.array([first, second, (first + second) / 2]))
    if not np.isclose(np.mean(ends), middle, rtol=1e-6, atol=1e-9 * np.abs(ends).max()):
        return None
    try:
        slopes = tuple(float(expression.gradient(parameter)) for parameter in parameters)
    except (TypeError, RuntimeError, ZeroDivisionError):  # A slope is not one real number.
        return None
    offset = bound_value(expression, dict.fromkeys(parameters, 0.0)).real
    return _as_sum(Linear(slopes, offset))


def _as_sum(linear: Linear) -> CheckedFormula:
    """The formula Σ slope·input + offset, without factors of 1 or terms of 0."""
    formulas = Formulas()
    terms = []
    for column, slope in enumerate(linear.slopes):
        if slope == 1:
            terms.append(formulas.input(column))
        elif slope:
            terms.append(formulas.apply("Mult", formulas.constant(slope), formulas.input(column)))
    if linear.offset or not terms:
        terms.append(formulas.constant(linear.offset))
    total = functools.reduce(functools.partial(formulas.apply, "Add"), terms)
    return CheckedFormula(formulas, total, linear)


def _from_sympy(
    expression: ParameterExpression, parameters: list[Parameter]
) -> CheckedFormula | None:
    """Read an expression from SymPy's tree. None if SymPy fails, or uses a function we lack."""
    import sympy

    try:
        with sympy.evaluate(False):  # SymPy's own simplifications are slow, and add functions.
            root = expression.sympify()
    except (TypeError, ValueError, RecursionError):  # It fails on many complex numbers.
        return None
    if not isinstance(root, sympy.Basic):
        return None
    formulas = Formulas()
    columns = {parameter.name: column for column, parameter in enumerate(parameters)}
    # A long sum is a deep tree, so it is walked without recursion, and read from the leaves up.
    parts = [root]
    for part in parts:
        parts += part.args
    formula_by_id: dict[int, int] = {}
    for part in reversed(parts):
        operands = [formula_by_id[id(operand)] for operand in part.args]
        name = _NAMES.get(type(part).__name__)
        if part.is_Symbol:
            formula = formulas.input(columns[part.name])
        elif part.is_Number:
            formula = formulas.constant(float(part))
        elif name is None:
            return None
        elif name in ("Add", "Mult"):  # SymPy's take any number of operands, and ours take two.
            formula = functools.reduce(functools.partial(formulas.apply, name), operands)
        else:
            formula = formulas.apply(name, *operands)
        formula_by_id[id(part)] = formula
    return CheckedFormula(formulas, formula_by_id[id(root)])
