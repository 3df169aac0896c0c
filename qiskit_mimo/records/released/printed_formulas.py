"""How release 0.4 read the angles of an ``ansatz``: from the printed text of each expression.

Its records hold a digest of the formulas that this gave, so they are made again to find its runs.
The text drops some brackets, so these formulas can be wrong. They are compared, and never run.
"""

import ast
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

_FUNCTIONS: dict[str, Any] = {
    "Add": np.add,
    "Sub": np.subtract,
    "Mult": np.multiply,
    "Div": np.divide,
    "Pow": np.power,
    "USub": np.negative,
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "sign")},
    **{name: getattr(np, name) for name in ("asin", "acos", "atan", "atan2", "abs", "conj")},
}
_THETA = "-2 * atan2(2 * sin(beta) * sqrt(x * (1 - x)), sqrt(along * along + cos(beta) ** 2))"


class PrintedFormulas:
    """The ``nodes`` of that release, for expressions whose Parameters are inputs ``columns``."""

    def __init__(self, columns: Mapping[Any, int]) -> None:
        self.nodes: list[tuple[Any, ...]] = []
        self._numbers: dict[tuple[Any, ...], int] = {}
        self._columns = columns

    def of(self, angle: Any) -> int:
        """The formula of a number or an expression."""
        from qiskit.circuit import Parameter

        if not getattr(angle, "parameters", None):
            return self._node("number", float(angle))
        columns = {parameter: self._columns[parameter] for parameter in angle.parameters}
        if angle.is_symbol():
            # Of ``1*a + 0*b`` that release took either Parameter. Only the right one can match.
            return self._node("input", round(angle.bind_all(columns)))
        inputs = {parameter: Parameter(f"input_{column}") for parameter, column in columns.items()}
        text = str(angle.subs(inputs))
        return self._parsed(re.sub(r"(?<=\d)i\b", "j", text))  # Qiskit prints 2j as 2i.

    def term_angle(self, gamma: int, weight: int) -> int:
        """The rotation about one term of a cost layer."""
        return self._parsed("2 * gamma * weight", gamma=gamma, weight=weight)

    def mixer_angles(self, x: int, beta: int) -> tuple[int, int]:
        """The Euler angles of the mixer on one qubit."""
        along = self._parsed("sin(beta) * (1 - 2 * x)", x=x, beta=beta)
        known = {"x": x, "beta": beta, "along": along}
        phi = self._parsed("-atan2(along, cos(beta))", **known)
        theta = self._parsed(_THETA, **known)
        return phi, theta

    def _parsed(self, text: str, **known: int) -> int:
        """The formula of a Python expression, in which the ``known`` names stand for formulas."""

        def read(part: Any) -> int:
            if isinstance(part, ast.Constant):
                return self._node("number", 1.0 * part.value)  # type: ignore[operator]
            if isinstance(part, ast.Name):
                if part.id.startswith("input_"):
                    return self._node("input", int(part.id.removeprefix("input_")))
                return known[part.id] if part.id in known else self._node("number", float(part.id))
            if isinstance(part, ast.Call):
                return self._node(ast.unparse(part.func), *map(read, part.args))
            operands = [part.operand] if isinstance(part, ast.UnaryOp) else [part.left, part.right]
            return self._node(type(part.op).__name__, *map(read, operands))

        return read(ast.parse(text, mode="eval").body)

    def _node(self, *node: Any) -> int:
        """The number of a node, after folding constants and rewriting the powers 0.5 and 2."""
        if node[0] not in ("number", "input"):
            operands = [self.nodes[formula] for formula in node[1:]]
            numbers = [operand[1] if operand[0] == "number" else None for operand in operands]
            if None not in numbers:
                with np.errstate(all="ignore"):
                    node = "number", _FUNCTIONS[node[0]](*numbers).item()
            elif node[0] == "Pow" and numbers[1] in (0.5, 2):
                node = ("sqrt", node[1]) if numbers[1] == 0.5 else ("Mult", node[1], node[1])
        if node not in self._numbers:
            self._numbers[node] = len(self.nodes)
            self.nodes.append(node)
        return self._numbers[node]
