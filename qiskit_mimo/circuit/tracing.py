"""Call a user's ``ansatz`` with Parameters, and read the circuit that it returns."""

import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, ParameterVector, QuantumCircuit
from qiskit.quantum_info import PauliList, SparsePauliOp

from qiskit_mimo.circuit.branches import check_with_numbers
from qiskit_mimo.circuit.expressions import NoFormulaError
from qiskit_mimo.circuit.flat_gates import FlatGate, flat_gates
from qiskit_mimo.circuit.own_circuit import OwnCircuit
from qiskit_mimo.circuit.own_gates import own_circuit_of
from qiskit_mimo.circuit.probes import bound_value, probe_points
from qiskit_mimo.model.hamiltonian import Support

Ansatz = Callable[[SparsePauliOp, Any, Any], QuantumCircuit]


class Tracer:
    """Reads what an ``ansatz`` builds for one kind of cost, and keeps it while that stays the same.

    Args:
        support: The cost's terms.
        angles: The values of the user's angles.
        layers: The number of cost layers, if the user has stated it.

    Attributes:
        columns: The place of each Parameter among the inputs: the weights, the start, the angles.
    """

    def __init__(self, support: Support, angles: Sequence[float], layers: int | None) -> None:
        self.support = support
        self._angles = angles
        self._layers = layers
        parameters = [
            *ParameterVector("weight", len(support)),
            *ParameterVector("start", support.shape[1]),
            *ParameterVector("angles", len(angles)),
        ]
        self.columns = {parameter: column for column, parameter in enumerate(parameters)}
        # The summary of the last circuit that was built, and our reading of that circuit.
        self._kept: tuple[list[Any], OwnCircuit] | None = None
        self._repeatable = True

    def circuit(self, ansatz: Ansatz) -> OwnCircuit:
        """The circuit that the function builds now, which may follow a global variable."""
        if self._kept is not None and not self._repeatable:
            return self._kept[1]
        built = self._built(ansatz)
        gates = flat_gates(built)
        summary = self._summary(gates)
        if self._kept is None or self._kept[0] != summary:
            own = self._read(built, gates)
            self._repeatable = summary == self._summary(self.gates(ansatz))
            if self._repeatable:
                call = functools.partial(self._called, ansatz)
                check_with_numbers(call, built, own, self.support, self.columns, self._angles)
            else:
                warnings.warn(
                    "ansatz builds another circuit on each call, so this solver keeps the first "
                    "one. If it draws random numbers, seed them inside the function",
                    stacklevel=2,
                )
            self._kept = summary, own
        return self._kept[1]

    def gates(self, ansatz: Ansatz) -> list[FlatGate]:
        """The gates that the function builds from our Parameters."""
        return flat_gates(self._built(ansatz))

    def _called(self, ansatz: Ansatz, inputs: Any) -> Any:
        """What the function returns for a row of inputs, which are Parameters or numbers."""
        terms, size = self.support.shape
        weights, start, angles = np.split(inputs.copy(), [terms, terms + size])
        paulis = PauliList.from_symplectic(self.support, np.zeros_like(self.support))
        # Numbers then stay real, so that they can be a gate's angle as Parameters can.
        cost = SparsePauliOp(paulis, weights.astype(object), ignore_pauli_phase=True)
        return ansatz(cost, start, angles)

    def _built(self, ansatz: Ansatz) -> QuantumCircuit:
        """The checked circuit that the function builds from our Parameters."""
        size = self.support.shape[1]
        try:
            circuit = self._called(ansatz, np.array(list(self.columns), object))
        except Exception as error:
            if advice := _advice_for(error):
                raise ValueError(f"{advice}: {error}") from error
            error.add_note(f"ansatz was called for {size} qubits, with {len(self._angles)} angles.")
            raise
        _check_circuit(circuit, size, self.columns)
        return circuit

    def _read(self, built: QuantumCircuit, gates: list[FlatGate]) -> OwnCircuit:
        """Turn the gates of ``built`` into an ``OwnCircuit``, and warn of unused angles."""
        used = set(built.parameters)
        angles = list(self.columns)[len(self.columns) - len(self._angles) :]
        if unused := [angle.name for angle in angles if angle not in used]:
            message = f"ansatz does not use {', '.join(unused)} on {built.num_qubits} qubits"
            warnings.warn(message, stacklevel=3)
        try:
            return own_circuit_of(gates, self.support, self.columns, self._layers)
        except NoFormulaError as error:
            raise ValueError(
                f"ansatz has the angle {error}, which holds a complex number or cannot be computed "
                "as Qiskit does; write it another way, with real numbers"
            ) from None

    def _summary(self, gates: list[FlatGate]) -> list[Any]:
        """Plain data that differs between circuits, and is far quicker to make than formulas."""
        point = dict(zip(self.columns, probe_points(len(self.columns))[0].tolist(), strict=True))
        summary = []
        for name, qubits, angles, terms in gates:
            shown = [_shown(angle, point) for angle in angles]
            summary.append((name, qubits, shown, None if terms is None else terms.tobytes()))
        return summary


def _shown(angle: Any, point: dict[Parameter, float]) -> str:
    """An angle as text, with its value at ``point`` if it is an expression."""
    if isinstance(angle, float):
        # Adding zero turns −0.0 into 0.0. Qiskit's synthesis may give either on each call.
        return str(angle + 0.0)
    return f"{angle} = {bound_value(angle, point)}"


def _advice_for(error: Exception) -> str | None:
    """What to tell a user whose function has failed on a Parameter, in one of the usual ways."""
    text = str(error).lower()
    if isinstance(error, ValueError) and "operator contains parameterexpression" in text:
        return (
            "ansatz gives the cost to PauliEvolutionGate, which cannot take Parameters as weights. "
            "Write CostLayer(cost, t), which is the same unitary, or one rotation for each term"
        )
    if isinstance(error, TypeError | AttributeError) and "parameter" in text:
        return (
            "ansatz treats a Parameter as a number. It is called with Parameters for the weights, "
            "the start and the angles, so it cannot compare or convert them, and must write "
            "x ** 0.5 for a root"
        )
    return None


def _check_circuit(circuit: object, size: int, given: dict[Parameter, int]) -> None:
    """Refuse anything but a circuit of ``size`` qubits whose Parameters are among ``given``."""
    if not isinstance(circuit, QuantumCircuit):
        raise ValueError(f"ansatz must return a QuantumCircuit, got {type(circuit).__name__}")
    if circuit.num_qubits != size:
        advice = "take the width from cost.num_qubits"
        if circuit.num_qubits > size:
            advice += (
                ". A solver has no ancillas: write those gates without them, or run the circuit "
                "on a Sampler yourself and read its bits with the problem's decode"
            )
        raise ValueError(
            f"ansatz returned a circuit of {circuit.num_qubits} qubits, and its cost has {size}; "
            f"{advice}"
        )
    if unbound := [parameter.name for parameter in circuit.parameters if parameter not in given]:
        raise ValueError(
            f"ansatz leaves Parameters of its own unbound ({', '.join(unbound[:5])}); use the "
            "angles that it is given, or assign them"
        )
