"""Formulas as plain data, which NumPy evaluates for whole columns of values."""

import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from qiskit_mimo.model.checks import Complexes, Floats


class _Function(NamedTuple):
    """A function of real arrays, and the same function of Qiskit's Parameters."""

    in_numpy: np.ufunc
    in_qiskit: Callable[..., Any] | None


# Journals store these names.
_FUNCTIONS = {
    "Add": _Function(np.add, operator.add),
    "Sub": _Function(np.subtract, operator.sub),
    "Mult": _Function(np.multiply, operator.mul),
    "Div": _Function(np.divide, operator.truediv),
    "Pow": _Function(np.power, operator.pow),
    "USub": _Function(np.negative, operator.neg),
    "sqrt": _Function(np.sqrt, lambda x: x**0.5),
    "abs": _Function(np.abs, abs),
    "sin": _Function(np.sin, lambda x: x.sin()),
    "cos": _Function(np.cos, lambda x: x.cos()),
    "tan": _Function(np.tan, lambda x: x.tan()),
    "asin": _Function(np.asin, lambda x: x.arcsin()),
    "acos": _Function(np.acos, lambda x: x.arccos()),
    "atan": _Function(np.atan, lambda x: x.arctan()),
    "exp": _Function(np.exp, lambda x: x.exp()),
    "log": _Function(np.log, lambda x: x.log()),
    "sign": _Function(np.sign, lambda x: x.sign()),
    "conj": _Function(np.conj, lambda x: x.conjugate()),
    "atan2": _Function(np.atan2, None),
}
_ROWS_AT_ONCE = 4096

# ("number", value), ("input", column), or a function's name and the numbers of earlier nodes.
Node = tuple[Any, ...]


class Formulas:
    """Expressions in numbered inputs. A formula is a node's number, and equal ones share it."""

    def __init__(self, nodes: Iterable[Sequence[Any]] = ()) -> None:
        self.nodes: list[Node] = [tuple(node) for node in nodes]
        self._numbers = {node: number for number, node in enumerate(self.nodes)}

    def constant(self, value: float) -> int:
        """The formula of a number."""
        return self._added(("number", float(value)))

    def input(self, column: int) -> int:
        """The formula of one input."""
        return self._added(("input", column))

    def apply(self, name: str, *operands: int) -> int:
        """The formula that applies the function ``name`` to other formulas."""
        numbers = [self.number(operand) for operand in operands]
        if None not in numbers:
            with np.errstate(all="ignore"):
                value = _FUNCTIONS[name].in_numpy(*numbers)
            if np.isfinite(value):
                return self.constant(value)
        # A general power is far slower than a root or a product.
        if name == "Pow" and numbers[1] == 0.5:
            return self._added(("sqrt", operands[0]))
        if name == "Pow" and numbers[1] == 2:
            return self._added(("Mult", operands[0], operands[0]))
        return self._added((name, *operands))

    def include(self, other: "Formulas", formula: int, inputs: Sequence[int]) -> int:
        """Copy a formula of ``other``, with our formulas ``inputs`` in the place of its inputs."""
        copies: list[int] = []
        for kind, *arguments in other.nodes[: formula + 1]:
            if kind == "input":
                copies.append(inputs[arguments[0]])
            elif kind == "number":
                copies.append(self.constant(arguments[0]))
            else:
                copies.append(self.apply(kind, *(copies[number] for number in arguments)))
        return copies[formula]

    def term_angle(self, gamma: int, weight: int) -> int:
        """The angle 2·γ·weight by which a cost layer rotates about one of its terms."""
        twice_gamma = self.apply("Mult", self.constant(2), gamma)
        return self.apply("Mult", twice_gamma, weight)

    def mixer_angles(self, x: int, beta: int) -> tuple[int, int]:
        """φ and θ for which RZ(φ)·RX(θ)·RZ(φ) is the warm-start mixer on one qubit.

        The mixer turns by 2β about an axis whose Z part is 1 − 2x and whose X part is
        2·√(x(1 − x)). With ``along`` and ``across`` as sin β times those two parts,
        φ = −atan2(along, cos β) and θ = −2·atan2(across, √(along² + cos² β)).
        """
        apply = self.apply
        one, two = self.constant(1), self.constant(2)
        sin, cos = apply("sin", beta), apply("cos", beta)
        along = apply("Mult", sin, apply("Sub", one, apply("Mult", two, x)))
        spread = apply("sqrt", apply("Mult", x, apply("Sub", one, x)))
        across = apply("Mult", apply("Mult", two, sin), spread)
        rest = apply("sqrt", apply("Add", apply("Pow", along, two), apply("Pow", cos, two)))
        phi = apply("USub", apply("atan2", along, cos))
        theta = apply("Mult", self.constant(-2), apply("atan2", across, rest))
        return phi, theta

    def number(self, formula: int) -> float | None:
        """The value of a formula that is a number, and else None."""
        kind, value, *_ = self.nodes[formula]
        return value if kind == "number" else None

    def columns_read(self) -> list[frozenset[int]]:
        """For each formula, the inputs that it depends on."""
        columns: list[frozenset[int]] = []
        for kind, *arguments in self.nodes:
            if kind in _FUNCTIONS:
                columns.append(frozenset().union(*(columns[operand] for operand in arguments)))
            elif kind == "input":
                columns.append(frozenset(arguments))
            else:
                columns.append(frozenset())
        return columns

    def values(self, wanted: Sequence[int], inputs: Sequence[Any], rows: int) -> Floats:
        """The values of some formulas, shape (``rows``, len(wanted)).

        Each input is a column of that many rows, or one number for all. If any value is not a real
        number, the result holds at least one NaN.
        """
        table = np.empty((len(wanted), rows))
        for first in range(0, rows, _ROWS_AT_ONCE):
            part = slice(first, first + _ROWS_AT_ONCE)
            columns = [column[part] if np.ndim(column) else column for column in inputs]
            self._fill_with_numpy(table[:, part], wanted, columns)
        # A NaN may come from a complex step on the way to a real value, which Qiskit allows.
        for row in np.flatnonzero(np.isnan(table).any(axis=0)):
            point = [column[row] if np.ndim(column) else column for column in inputs]
            table[:, row] = real_or_nan(self._with_qiskit(wanted, point))
            if np.isnan(table[:, row]).any():
                break
        return np.ascontiguousarray(table.T)

    def complex_values(self, wanted: Sequence[int], points: Floats) -> Complexes:
        """The values (P, len(wanted)) at a few ``points`` (P, inputs), whether real or not."""
        table = np.empty((len(wanted), len(points)), complex)
        self._fill_with_numpy(table, wanted, list(points.T))
        for row in np.flatnonzero(np.isnan(table).any(axis=0)):
            table[:, row] = self._with_qiskit(wanted, points[row].tolist())
        return table.T

    def _fill_with_numpy(
        self, table: Floats | Complexes, wanted: Sequence[int], inputs: Sequence[Any]
    ) -> None:
        """Write each wanted formula's values to a row of ``table``, in real arithmetic."""
        with np.errstate(all="ignore"):
            known = self._evaluated(inputs, _step_in_numpy)
        for row, formula in zip(table, wanted, strict=True):
            row[:] = known[formula]

    def _with_qiskit(self, wanted: Sequence[int], point: Sequence[float]) -> Complexes:
        """The wanted values at one point, where a root or a logarithm may be complex."""
        known = self._evaluated(point, _step_in_qiskit)
        return np.array([known[formula] for formula in wanted], complex)

    def _evaluated(self, inputs: Sequence[Any], step: Callable[[str, list[Any]], Any]) -> list[Any]:
        """The value of every node in order. ``step(name, operands)`` applies each function."""
        known: list[Any] = []
        for kind, *arguments in self.nodes:
            if kind == "input":
                known.append(inputs[arguments[0]])
            elif kind == "number":
                known.append(arguments[0])
            else:
                known.append(step(kind, [known[number] for number in arguments]))
        return known

    def _added(self, node: Node) -> int:
        """The number of a node, which is appended unless an equal one exists."""
        if node not in self._numbers:
            self._numbers[node] = len(self.nodes)
            self.nodes.append(node)
        return self._numbers[node]


def real_or_nan(values: Any) -> Floats:
    """The real parts of some numbers, with NaN where the imaginary part is more than rounding."""
    values = np.asarray(values, complex)
    is_real = np.abs(values.imag) <= 1e-12 * (1 + np.abs(values.real))
    return np.where(is_real, values.real, np.nan)


def _step_in_numpy(name: str, operands: list[Any]) -> Any:
    return _FUNCTIONS[name].in_numpy(*operands)


def _step_in_qiskit(name: str, operands: list[Any]) -> complex:
    """Apply a function as Qiskit's binding does. One that Qiskit lacks needs real operands."""
    if _FUNCTIONS[name].in_qiskit is None:
        return complex(_step_in_numpy(name, list(real_or_nan(operands))))
    parameters, expression = _as_expression(name)
    return expression.bind_all(dict(zip(parameters, operands, strict=True)))


@functools.cache
def _as_expression(name: str) -> tuple[list[Any], Any]:
    """One Parameter for each operand of a function, and that function of them."""
    from qiskit.circuit import Parameter

    in_numpy, in_qiskit = _FUNCTIONS[name]
    parameters = [Parameter(letter) for letter in "xy"[: in_numpy.nin]]
    return parameters, in_qiskit and in_qiskit(*parameters)
