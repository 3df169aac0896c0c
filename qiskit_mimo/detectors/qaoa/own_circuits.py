"""What a solver's ``ansatz`` builds for each kind of cost, today and as release 0.4 read it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from qiskit_mimo.circuit.own_circuit import COST, OwnCircuit
from qiskit_mimo.execution.device.compiler import Compiler, support_key
from qiskit_mimo.model.hamiltonian import Support
from qiskit_mimo.records.released.printed_formulas import PrintedFormulas

if TYPE_CHECKING:
    from qiskit_mimo.circuit.tracing import Tracer


class OwnCircuits:
    """The circuits of one run, which asks the function once for each. The next run asks again.

    Args:
        layers: The number of cost layers, if the user has stated it.
        compiler: Keeps the slow part of reading a circuit from one run to the next.
    """

    def __init__(
        self,
        ansatz: Callable[..., Any],
        angles: Sequence[float],
        layers: int | None,
        compiler: Compiler,
    ) -> None:
        self._ansatz, self._angles, self._layers = ansatz, angles, layers
        self._compiler = compiler
        self._built: dict[tuple[object, ...], OwnCircuit] = {}

    def of(self, support: Support) -> OwnCircuit:
        """The circuit for a cost with these terms."""
        key = support_key(support)
        if key not in self._built:
            self._built[key] = self._tracer(support).circuit(self._ansatz)
        return self._built[key]

    def of_release_0_4(self, support: Support) -> OwnCircuit | None:
        """That circuit in the formulas of release 0.4, or None if they are not right."""
        from qiskit_mimo.circuit.own_gates import own_gates

        tracer = self._tracer(support)
        flat, printed = tracer.gates(self._ansatz), PrintedFormulas(tracer.columns)
        try:
            gates = own_gates(flat, support, printed, printed.of)
            columns = [node[1] for node in printed.nodes if node[0] == "input"]
            uses_a_weight = any(column < len(support) for column in columns)
            layers = max(sum(gate.name == COST for gate in gates), int(uses_a_weight))
            then = OwnCircuit(gates, printed.nodes, layers)
        except Exception:  # That release failed here too, in many ways, and so stored nothing.
            return None
        return then if then.acts_as(self.of(support)) else None

    def _tracer(self, support: Support) -> Tracer:
        from qiskit_mimo.circuit.tracing import Tracer

        key = "ansatz", *support_key(support)
        return self._compiler.once(key, lambda: Tracer(support, self._angles, self._layers))
