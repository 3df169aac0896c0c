"""The warm-start state, and the mixer whose ground state it is."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qiskit.circuit import QuantumCircuit

from qiskit_mimo.circuit.angle_gate import AngleGate, DefinedGate
from qiskit_mimo.circuit.schedules import Angle, checked_angle, is_symbolic
from qiskit_mimo.circuit.tilts import polar_angles
from qiskit_mimo.model import checks


def _checked_x(x: Any) -> NDArray[Any]:
    """The probabilities as a read-only array (n,) of floats, or of objects if any is symbolic."""
    if is_symbolic(x):
        x = [x]
    if np.iterable(x) and any(map(is_symbolic, x)):
        values = np.array([*x], object)
        checks.probabilities("x", [0 if is_symbolic(p) else float(p) for p in values])
    else:
        values = np.atleast_1d(checks.probabilities("x", x))
    if values.ndim != 1:
        raise ValueError(f"x must have one probability per qubit, got shape {values.shape}")
    values.flags.writeable = False
    return values


def _bound(x: NDArray[Any], params: list[Angle]) -> NDArray[Any]:
    """A gate's probabilities as they are now, given the ``x`` with which it was made.

    If that had any Parameter, all of it is in ``params``, where Qiskit binds it.
    """
    if not params:
        return x
    return _checked_x([p if is_symbolic(p) else float(p) for p in params])


def _polar_angles(x: NDArray[Any]) -> list[Angle]:
    """θ = 2·arcsin √x for each qubit, as a number or an expression."""
    return [2 * (p**0.5).arcsin() if is_symbolic(p) else float(polar_angles(p)) for p in x]


class WarmStartState(DefinedGate):
    """Takes the all-zero state to the product of √(1 − xᵢ)|0⟩ + √xᵢ|1⟩, by one RY a qubit.

    Args:
        x: P(qubit i = 1), shape (n,). Each is a number or a Parameter expression.
        label: The name shown in drawings.

    >>> import qiskit_mimo as qm
    >>> from qiskit.quantum_info import Statevector
    >>> Statevector(qm.WarmStartState([0.25]).definition).probabilities()
    array([0.75, 0.25])
    """

    def __init__(self, x: ArrayLike, *, label: str | None = None) -> None:
        self._x = _checked_x(x)
        params = [*self._x] if self._x.dtype == object else []
        super().__init__("warm_start", len(self._x), params, label=label or "Start")

    @property
    def x(self) -> NDArray[Any]:
        """P(qubit i = 1), shape (n,), with the values of any Parameters that have been bound."""
        return _bound(self._x, self.params)

    def _circuit(self, params: list[Angle]) -> QuantumCircuit:
        circuit = QuantumCircuit(self.num_qubits)
        for qubit, theta in enumerate(_polar_angles(_bound(self._x, params))):
            circuit.ry(theta, qubit)
        return circuit


class WarmStartMixer(AngleGate):
    """exp(−iβH) with H = −Σᵢ Pᵢ and Pᵢ = 2√(xᵢ(1 − xᵢ))·Xᵢ + (1 − 2xᵢ)·Zᵢ.

    ``WarmStartState(x)`` prepares the ground state of H. On each qubit the gate is RY(−θ),
    RZ(−2β), RY(θ) in circuit order, with sin²(θ/2) = xᵢ. At xᵢ = ½ that is RX(−2β).

    Args:
        x: P(qubit i = 1) in the ground state, shape (n,), as numbers or Parameter expressions.
        beta: β in radians, a number or a Parameter expression.
        label: The name shown in drawings.

    >>> import qiskit_mimo as qm
    >>> from qiskit.quantum_info import Statevector
    >>> start = Statevector(qm.WarmStartState([0.25]).definition)
    >>> start.evolve(qm.WarmStartMixer([0.25], 0.7)).equiv(start)
    True
    """

    def __init__(self, x: ArrayLike, beta: Angle, *, label: str | None = None) -> None:
        self._x = _checked_x(x)
        params = [checked_angle("beta", beta)]
        if self._x.dtype == object:
            params.extend(self._x)
        super().__init__("ws_mixer", len(self._x), params, label=label or "Mixer")

    @property
    def x(self) -> NDArray[Any]:
        """P(qubit i = 1), shape (n,), with the values of any Parameters that have been bound."""
        return _bound(self._x, self.params[1:])

    def _circuit(self, params: list[Angle]) -> QuantumCircuit:
        circuit = QuantumCircuit(self.num_qubits)
        for qubit, theta in enumerate(_polar_angles(_bound(self._x, params[1:]))):
            circuit.ry(-theta, qubit)
            circuit.rz(-2 * params[0], qubit)
            circuit.ry(theta, qubit)
        return circuit
