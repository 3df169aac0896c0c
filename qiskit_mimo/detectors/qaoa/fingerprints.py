"""Digests of what a user's ``ansatz`` and ``pass_manager`` build, as records hold them."""

import contextlib
from collections.abc import Iterable

from qiskit_mimo.circuit.own_circuit import COST, OwnCircuit
from qiskit_mimo.detectors.qaoa.design import Designer
from qiskit_mimo.execution.batch import Shape
from qiskit_mimo.model.hamiltonian import Support
from qiskit_mimo.records.qiskit_objects import circuit_digest
from qiskit_mimo.records.record import VERSION
from qiskit_mimo.records.released.printed_formulas import PrintedFormulas


def fingerprints(
    designer: Designer, shapes: Iterable[Shape], version: int = VERSION
) -> dict[str, str]:
    """What a record of this ``version`` holds if it is of circuits of these shapes."""
    as_printed = version < 3
    recorded, digests = [], []
    for support, layers, short_networks in shapes:
        if isinstance(layers, OwnCircuit):
            own = _as_release_0_4_read(designer, support) if as_printed else layers
            if own is None or (as_printed and not own.acts_as(layers)):
                return {"ansatz": "misread"}
            digests.append(own.digest if as_printed else own.fingerprint)
            layers = own
        recorded.append(Shape(support, layers, short_networks))
    found = {"ansatz": " ".join(digests)} if digests else {}
    if designer.compiler.pass_manager is not None:
        with contextlib.suppress(ValueError):  # The run says so, if it needs them.
            compiled = [designer.compiler.template(shape).circuit for shape in recorded]
            found["circuits"] = circuit_digest(compiled, as_printed=as_printed)
    return found


def _as_release_0_4_read(designer: Designer, support: Support) -> OwnCircuit | None:
    """The solver's ``ansatz`` in the formulas of that release, or None if it had none."""
    from qiskit_mimo.circuit.own_gates import own_gates

    tracer = designer.tracer(support)
    flat, printed = tracer.gates(designer.ansatz), PrintedFormulas(tracer.columns)
    try:
        gates = own_gates(flat, support, printed, printed.of)
        columns = [node[1] for node in printed.nodes if node[0] == "input"]
        uses_a_weight = any(column < len(support) for column in columns)
        layers = max(sum(gate.name == COST for gate in gates), int(uses_a_weight))
        return OwnCircuit(gates, printed.nodes, layers)
    except Exception:  # That release failed here too, in many ways, and so stored nothing.
        return None
