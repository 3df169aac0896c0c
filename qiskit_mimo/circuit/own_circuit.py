"""A user's circuit for all problems of one size, as plain data that holds none of their code."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qiskit_mimo.circuit.formulas import Formulas
from qiskit_mimo.circuit.probes import agree, probe_points, rounded
from qiskit_mimo.model.checks import Complexes, Floats
from qiskit_mimo.native.lazy import lazy

COST = "cost"
DELAY = "delay in "  # Its unit follows.


class AngleError(ValueError):
    """A user's circuit has an angle that is not a finite real number."""


class OwnGate(NamedTuple):
    """A standard gate by name, with the formula of each of its angles.

    A ``COST`` gate is a rotation about each of the problem's terms, with None for one left out.
    The one angle of a ``DELAY`` is its length.
    """

    name: str
    qubits: Sequence[int]
    angles: Sequence[int | None]


class OwnCircuit:
    """Gates whose angles are formulas. Their inputs are the weights, the start and the angles.

    Attributes:
        layers: The number of cost layers, by which the windows' defaults are chosen.
        free: The formulas that differ between problems. Each is one Parameter of a template.
        digest: It is equal for circuits whose formulas are written alike, and which can therefore
            share a template.
    """

    def __init__(self, gates: Sequence[Any], nodes: Sequence[Any], layers: int) -> None:
        self.gates = [OwnGate(*gate) for gate in gates]
        self.formulas = Formulas(nodes)
        used = {formula for gate in self.gates for formula in gate.angles if formula is not None}
        self.free = sorted(formula for formula in used if self.formulas.number(formula) is None)
        self.layers = layers
        self.digest = _digest(self.to_json())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, OwnCircuit) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def to_json(self) -> dict[str, Any]:
        """The arguments that make this circuit again."""
        gates = [[name, list(qubits), list(angles)] for name, qubits, angles in self.gates]
        return {
            "gates": gates,
            "nodes": list(map(list, self.formulas.nodes)),
            "layers": self.layers,
        }

    def values(self, weights: Floats, start: Floats, angles: Sequence[float]) -> Floats:
        """The ``free`` formulas (C, K) of C circuits, from their weights and starts."""
        inputs = [*weights.T.copy(), *start.T.copy(), *map(np.float64, angles)]
        values = self.formulas.values(self.free, inputs, len(start))
        if not np.isfinite(values).all():
            raise AngleError(
                "ansatz gives an angle that is NaN or infinite for some problem. A weight can be "
                "zero or negative, and a start can be 0 or 1"
            )
        return values

    @lazy
    def fingerprint(self) -> str:
        """A digest of the gates and of their angles' values, however the formulas are written."""
        angles = self._angles_at(self._probes())
        return _digest([self._layout(), rounded(angles)])

    def acts_as(self, other: "OwnCircuit", points: Floats | None = None) -> bool:
        """Whether both have the same gates, with the same angles at some ``points`` (P, inputs).

        By default those are the probe points.
        """
        if points is None:
            points = max(self._probes(), other._probes(), key=np.size)
        same_gates = self._layout() == other._layout()
        return same_gates and agree(self._angles_at(points), other._angles_at(points))

    def _layout(self) -> list[Any]:
        """Each gate's name, its qubits, and which of its angles it has."""
        return [
            [name, list(qubits), [angle is not None for angle in angles]]
            for name, qubits, angles in self.gates
        ]

    def _angles_at(self, points: Floats) -> Complexes:
        """The values (P, angles) of all the gates' angles in order, at ``points`` (P, inputs)."""
        wanted = [angle for gate in self.gates for angle in gate.angles if angle is not None]
        return self.formulas.complex_values(wanted, points)

    def _probes(self) -> Floats:
        """The probe points, with a column for every input up to the last that is read."""
        columns = [node[1] for node in self.formulas.nodes if node[0] == "input"]
        return probe_points(max(columns, default=0) + 1)


def _digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()[:15]


# The layers of a circuit: so many of our own, or a user's.
Layers = int | OwnCircuit
