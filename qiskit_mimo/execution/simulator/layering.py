"""Arrange rotations about any Pauli axes as the layers of a program."""

import numpy as np

from qiskit_mimo.execution.simulator.paulis import Pauli, Tableau, spelled
from qiskit_mimo.execution.simulator.program import CONSTANT, Placed, Program, Readout, assemble
from qiskit_mimo.model.checks import Integers


class Layers:
    """Places each rotation in the earliest layer, turning qubits so that its axis fits.

    A program can rotate only about a product of Z, or about X on one qubit. For any other axis,
    quarter turns of single qubits are added first. They are not undone: later axes and the
    measurement are expressed in the turned basis.
    """

    def __init__(self, num_qubits: int) -> None:
        # The turns made so far. Its ``pulled_back`` takes a circuit's Pauli to the program's.
        self._basis = Tableau(num_qubits)
        # When each qubit was last rotated: 2k − 1 for a product of Z in layer k, 2k for its X
        # rotations, and −1 for never.
        self._time = [-1] * num_qubits
        self._placed: list[Placed] = []
        self._origins: list[int] = []

    def rotate(self, axis: Pauli, source: int, weight: float, origin: int = -1) -> None:
        """Add a rotation about ``axis``, by ``weight`` radians times the value of ``source``.

        ``origin`` is its number among the circuit's rotations, or −1 if it is not one of them.
        """
        seen = self._basis.pulled_back(axis)
        if len(seen.qubits) > 1:
            self._make_diagonal(axis)
        elif seen.x and seen.z:
            self._turn(seen.qubits[0], diagonal=True)  # Y becomes X.
        seen = self._basis.pulled_back(axis)
        diagonal = not seen.x
        self._place(seen.qubits, diagonal, source, seen.sign * weight, origin)

    def measure(self, observed: list[Pauli]) -> Readout:
        """Add the rotations that make the commuting Paulis ``observed`` products of Z.

        Return how the program's outcome gives their values, with bit i for ``observed[i]``.
        """
        for number in range(len(observed)):
            seen = self._basis.pulled_back(observed[number])
            if seen.x:
                # A quarter turn about i·M·Z takes M to ±Z, and leaves the diagonal ones alone.
                z = self._as_the_circuit_sees_z(seen.x.bit_length() - 1)
                axis = observed[number].times(z, 1)
                z_axes = [self._as_the_circuit_sees_z(q) for q in range(len(self._time))]
                self.rotate(axis, CONSTANT, np.pi / 2)
                observed = [pauli.before(axis, -1) for pauli in observed]
                for pauli in z_axes:  # The rotation may have turned qubits away from them.
                    self._make_diagonal(pauli)
        final = [self._basis.pulled_back(pauli) for pauli in observed]
        columns = [
            sum((pauli.z >> qubit & 1) << bit for bit, pauli in enumerate(final))
            for qubit in range(len(self._time))
        ]
        inverted = sum((pauli.sign < 0) << bit for bit, pauli in enumerate(final))
        return Readout(np.array(columns, np.int64), inverted)

    def program(self) -> tuple[Program, Integers]:
        """The program, and the ``origin`` (J,) of each of its rotations."""
        last_x_layer = [-1] * len(self._time)
        for rotation in self._placed:
            if not rotation.diagonal:
                last_x_layer[rotation.mask.bit_length() - 1] = rotation.layer
        # Phases that no rotation follows cannot change what is measured.
        kept = [
            number
            for number, rotation in enumerate(self._placed)
            if any(last_x_layer[qubit] >= rotation.layer for qubit in Pauli(rotation.mask).qubits)
        ]
        program, order = assemble(len(self._time), [self._placed[number] for number in kept])
        return program, np.array([self._origins[number] for number in kept], np.int64)[order]

    def _as_the_circuit_sees_z(self, qubit: int) -> Pauli:
        """The one of the circuit's X, Y and Z on ``qubit`` that is now ±Z in the program."""
        choices = (spelled(letter, (qubit,)) for letter in "XYZ")
        return next(pauli for pauli in choices if not self._basis.pulled_back(pauli).x)

    def _make_diagonal(self, pauli: Pauli) -> None:
        """Turn qubits until the circuit's ``pauli`` is a product of Z in the program."""
        seen = self._basis.pulled_back(pauli)
        for qubit in Pauli(seen.x).qubits:
            if not seen.z >> qubit & 1:
                self._turn(qubit, diagonal=True)  # X becomes Y, and then Z.
            self._turn(qubit, diagonal=False)

    def _turn(self, qubit: int, *, diagonal: bool) -> None:
        """Change a qubit's basis by a quarter turn: about Z if ``diagonal``, or else about X."""
        self._place([qubit], diagonal, CONSTANT, np.pi / 2, -1)
        self._basis.prepend_on(qubit, spelled("Z" if diagonal else "X", (qubit,)), -1)

    def _place(
        self, qubits: list[int], diagonal: bool, source: int, weight: float, origin: int
    ) -> None:
        """Put a rotation at the first time of its kind that is not before its qubits' last."""
        time = max(self._time[qubit] for qubit in qubits)
        if diagonal and time < 0:
            return  # A phase on qubits that are still 0 is a global one.
        time_is_diagonal = time % 2 == 1
        if time_is_diagonal != diagonal:
            time += 1
        for qubit in qubits:
            self._time[qubit] = time
        mask = sum(1 << qubit for qubit in qubits)
        self._placed.append(Placed((time + 1) // 2, mask, diagonal, source, weight))
        self._origins.append(origin)
