"""Notice an ``ansatz`` that builds one circuit from Parameters, and another from numbers.

A Parameter is true, and is equal to no number. So ``if angle != 0``, ``angle or 1`` and
``cost.simplify(atol=...)`` take one branch without an error, whatever the values later are.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.quantum_info import Statevector

from qiskit_mimo.circuit.flat_gates import flat_gates
from qiskit_mimo.circuit.own_circuit import COST, OwnCircuit
from qiskit_mimo.circuit.own_gates import own_circuit_of
from qiskit_mimo.circuit.probes import probe_points
from qiskit_mimo.model.checks import Floats
from qiskit_mimo.model.hamiltonian import Support

# Circuits with other gates may still give the same state, which is tried up to this width.
_MOST_SIMULATED_QUBITS = 16
_CAUSE = (
    "It is run as it is built from Parameters, so a test of a value, such as `if angle != 0`, "
    "`angle or 1`, np.where or cost.simplify(atol=...), always takes one branch. Make that "
    "choice outside the function"
)


def check_with_numbers(
    call: Callable[[Floats], Any],
    built: QuantumCircuit,
    own: OwnCircuit,
    support: Support,
    columns: Mapping[Parameter, int],
    angles: Sequence[float],
) -> None:
    """Refuse a function whose circuit for numbers is not its circuit for Parameters.

    Args:
        call: Calls the function with one row of numbers: the weights, the start and the angles.
        built: What it returned for the Parameters ``columns``, and ``own`` our reading of that.
        support: The cost's terms.
        angles: The user's own angles, with which every call is made.
    """
    size = support.shape[1]
    doubts = []
    for rare_case, point in _points(support, angles):
        try:
            with np.errstate(all="ignore"):
                numeric = call(point)
            other = own_circuit_of(flat_gates(numeric), support, {})
        except Exception:  # A function need not take numbers, and may then raise anything.
            continue
        if own.acts_as(other, point[None]):
            continue
        if size > _MOST_SIMULATED_QUBITS:
            if rare_case is None:
                doubts.append("other gates from numbers, in a circuit too wide to compare")
        elif not _same_samples(built, dict(zip(columns, point.tolist(), strict=True)), numeric):
            if rare_case is None:
                raise ValueError(f"ansatz builds another circuit from numbers. {_CAUSE}")
            doubts.append(f"another circuit for a problem in which {rare_case}")
        elif rare_case is None and _entangling_gates(other) < _entangling_gates(own):
            doubts.append("the same state with fewer gates from numbers")
    if doubts:
        warnings.warn(f"ansatz builds {doubts[0]}. {_CAUSE}", stacklevel=2)


def _points(support: Support, angles: Sequence[float]) -> list[tuple[str | None, Floats]]:
    """The rows of weights, start and angles with which the function is tried.

    Each comes with None if it is an ordinary row, or else with its rare case in words.
    """
    terms, size = support.shape
    probes = probe_points(terms + size)
    start = probes[0, terms:]  # Between 0 and 1.
    # Weights of either sign, up to 1, 0.02 and 10.
    medium, small, large = probes[[4, 6, 7], :terms]
    with_zeros = np.where(np.arange(terms) % 2, medium, 0)
    special_start = np.resize([0.5, 0.0, 1.0], size)
    cases: list[tuple[str | None, Floats, Floats]] = [
        (None, medium, start),
        (None, small, start),
        (None, large, start),
        ("a weight is 0", with_zeros, start),
        ("a start is 0, 0.5 or 1", medium, special_start),
    ]
    return [(case, np.concatenate([weights, x, angles])) for case, weights, x in cases]


def _same_samples(
    built: QuantumCircuit, values: dict[Parameter, float], numeric: QuantumCircuit
) -> bool:
    """Whether ``built`` with these values gives each bitstring as often as ``numeric`` does."""
    try:
        bound = built.assign_parameters(values, strict=False)
        first = Statevector(bound).probabilities()
        second = Statevector(numeric).probabilities()
    except Exception:  # An angle is not a real number here, and Qiskit raises several kinds.
        return True  # No circuit runs for such a problem: the solver refuses it.
    return first.shape == second.shape and bool(np.abs(first - second).sum() < 1e-7)


def _entangling_gates(own: OwnCircuit) -> int:
    """The number of gates on several qubits, in which a whole cost layer counts as one."""
    return sum(len(qubits) > 1 or name == COST for name, qubits, _ in own.gates)
