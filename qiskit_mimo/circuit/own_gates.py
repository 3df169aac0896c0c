"""From the gates of a user's circuit to an ``OwnCircuit``, whose angles are formulas."""

import statistics
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from qiskit_mimo.circuit import expressions
from qiskit_mimo.circuit.flat_gates import MIXER, FlatGate
from qiskit_mimo.circuit.formulas import Formulas
from qiskit_mimo.circuit.networks import all_to_all_network
from qiskit_mimo.circuit.own_circuit import COST, DELAY, OwnCircuit, OwnGate
from qiskit_mimo.model.hamiltonian import Support

# These gates take each bitstring to one bitstring, so they do not end a cost layer.
_NOT_MIXING = {COST, "barrier", "id", "x", "y", "cx", "swap", "ccx", "z", "s", "sdg", "t", "tdg"}
_NOT_MIXING |= {"rz", "p", "u1", "rzz", "cz", "crz", "cp", "cu1", "ccz"}


class LayerFormulas(Protocol):
    """Makes the formulas of our own gates' angles, as ``Formulas`` does."""

    def term_angle(self, gamma: int, weight: int) -> int:
        """The rotation about one term of a cost layer."""

    def mixer_angles(self, x: int, beta: int) -> tuple[int, int]:
        """The Euler angles of the mixer on one qubit."""


def own_circuit_of(
    gates: Sequence[FlatGate],
    support: Support,
    columns: Mapping[Any, int],
    layers: int | None = None,
) -> OwnCircuit:
    """The circuit for a cost with the terms ``support``, whose Parameters are inputs ``columns``.

    Its cost layers are counted, unless ``layers`` states their number.
    """
    formulas = Formulas()
    converted = own_gates(
        gates, support, formulas, lambda angle: expressions.formula_of(angle, formulas, columns)
    )
    layers = layers or _count_layers(converted, formulas, support)
    return OwnCircuit(converted, formulas.nodes, layers)


def own_gates(
    gates: Sequence[FlatGate],
    support: Support,
    formulas: LayerFormulas,
    formula_of: Callable[[Any], int],
) -> list[OwnGate]:
    """Standard gates, and whole layers of the cost with the terms ``support``.

    ``formula_of`` adds a number or an expression to ``formulas``.
    """
    converted: list[OwnGate] = []
    for gate in gates:
        if gate.terms is not None:
            gamma = formula_of(gate.angles[0])
            angles = [formulas.term_angle(gamma, formula_of(weight)) for weight in gate.angles[1:]]
            converted += _cost_layer(gate.terms, gate.qubits, angles, support)
            continue
        angles = [formula_of(angle) for angle in gate.angles]
        if gate.name == MIXER:
            phi, theta = formulas.mixer_angles(*angles)
            turns = ("rz", phi), ("rx", theta), ("rz", phi)
            converted += [OwnGate(name, gate.qubits, [angle]) for name, angle in turns]
        elif gate.qubits:  # A global phase has none.
            converted.append(OwnGate(gate.name, gate.qubits, angles))
    return converted


def _cost_layer(
    terms: Support, qubits: Sequence[int], angles: list[int], support: Support
) -> Iterator[OwnGate]:
    """One ``COST`` gate if a layer has most of the problem's couplings, and else its rotations.

    The network of a ``COST`` gate passes every pair of qubits, which would not pay for a few terms.
    """
    numbers = {tuple(np.flatnonzero(row)): number for number, row in enumerate(support)}
    # The number of each of the layer's terms among the problem's, or None if it is not one of them.
    places = [numbers.get(tuple(sorted(np.compress(row, qubits)))) for row in terms]
    if None not in places and 2 * len(_couplings(terms)) >= len(_couplings(support)):
        by_place = dict(zip(places, angles, strict=True))
        yield OwnGate(COST, [], [by_place.get(place) for place in range(len(support))])
        return
    for wires, term in all_to_all_network(terms):
        on = [qubits[wire] for wire in wires]
        if term is None:
            yield OwnGate("cx", on, [])
        else:
            yield OwnGate("rz" if len(on) == 1 else "rzz", on, [angles[term]])


def _count_layers(gates: Sequence[OwnGate], formulas: Formulas, support: Support) -> int:
    """How often a circuit applies the cost, whichever gates it is written with.

    A coupling is applied by any gate whose angle depends on its weight. Gates with no mixing gate
    between them apply it once. The result is the count that at least half the couplings reach,
    and at least 1 if any weight is used.
    """
    columns_read = formulas.columns_read()
    counts = [0] * len(support)
    in_this_layer: set[int] = set()
    for name, _, angles in gates:
        columns = set().union(*(columns_read[angle] for angle in angles if angle is not None))
        for term in columns - in_this_layer:
            if term < len(support):  # The weights are the first inputs.
                counts[term] += 1
        in_this_layer |= columns
        if name not in _NOT_MIXING and not name.startswith(DELAY):
            in_this_layer.clear()
    if not any(counts):
        return 0
    # A cost with no couplings is judged by all its terms.
    judged = [counts[term] for term in _couplings(support)] or counts
    return max(statistics.median_high(judged), 1)


def _couplings(terms: Support) -> list[int]:
    """The numbers of the terms that join two or more qubits."""
    return np.flatnonzero(terms.sum(axis=1) > 1).tolist()
