"""The mean of products of Paulis and projectors, each measured in a basis of its own."""

from collections.abc import Iterable, Sequence

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit

from qiskit_mimo.execution.primitives.prepared import Piece, Preparer
from qiskit_mimo.execution.primitives.reading import Reading
from qiskit_mimo.execution.simulator.averages import parity_averages
from qiskit_mimo.execution.simulator.statevector import run_probabilities
from qiskit_mimo.model.checks import Floats, Integers

# The basis of each letter. The projectors "0", "+" and "r" keep the outcome 0, and the others 1.
_BASES = str.maketrans("01+-rl", "ZZXXYY")


def term_averages(
    circuit: QuantumCircuit, labels: Sequence[str], values: Floats, preparer: Preparer
) -> Floats:
    """The mean of each of T labels, qubit 0 rightmost, for C rows of values. Shape (C, T)."""
    averages = np.ones((len(values), len(labels)))
    for bases, members in _groups(labels):
        qubits = [qubit for qubit, basis in enumerate(reversed(bases)) if basis != "I"]
        prepared = preparer(_measured(circuit, qubits, bases[::-1]))
        letters = np.array([list(reversed(labels[member])) for member in members])
        for piece in prepared.pieces:  # They are independent, so their averages multiply.
            piece_qubits = [qubits[clbit - circuit.num_clbits] for clbit in piece.clbits]
            piece_letters = letters[:, piece_qubits]
            averages[:, members] *= _averages(piece, prepared.reading, values, piece_letters)
    return averages


def _groups(labels: Sequence[str]) -> Iterable[tuple[str, list[int]]]:
    """Group labels that can be measured together, each with the first group that it fits.

    A group is the basis of each qubit, as a label of I, X, Y and Z, and the numbers of its labels.
    """
    groups: dict[int, tuple[str, list[int]]] = {}
    for number, label in enumerate(labels):
        bases = label.translate(_BASES)
        for first, (shared, members) in groups.items():
            if all("I" in pair or pair[0] == pair[1] for pair in zip(shared, bases, strict=True)):
                merged = "".join(map(max, shared, bases))  # "I" sorts first, so any basis wins.
                groups[first] = merged, members
                members.append(number)
                break
        else:
            groups[number] = bases, [number]
    return groups.values()


def _measured(circuit: QuantumCircuit, qubits: list[int], bases: str) -> QuantumCircuit:
    """A copy of ``circuit`` that measures each of ``qubits`` in ``bases[qubit]``, to new clbits."""
    measured = circuit.copy()
    register = ClassicalRegister(len(qubits))
    measured.add_register(register)
    for qubit, clbit in zip(qubits, register, strict=True):
        if bases[qubit] == "Y":
            measured.sdg(qubit)
        if bases[qubit] != "Z":
            measured.h(qubit)
        measured.measure(qubit, clbit)
    return measured


def _averages(piece: Piece, reading: Reading, values: Floats, letters: np.ndarray) -> Floats:
    """The mean of each row of ``letters`` (T, bits) over a piece's measured bits, shape (C, T).

    A row of Paulis is a parity of the measured bits, and so of the program's outcome. A row with
    projectors is the sum of that parity's sign over only the outcomes that they keep.
    """
    program, (columns, inverted), _ = piece.simulation

    def bits_with(alphabet: str) -> Integers:
        """For each row, the mask of the measured bits whose letter is in ``alphabet``."""
        return np.isin(letters, list(alphabet)) @ (1 << np.arange(letters.shape[1]))

    def angles(rows: slice) -> Floats:
        return reading.values(values[rows])

    pauli_bits = bits_with("XYZ")
    projected_bits = bits_with("01+-rl")
    wanted_ones = bits_with("1-l")
    # A qubit of the outcome counts in a row's parity if it flips an odd number of the row's bits.
    masks = _parity(pauli_bits[:, None] & columns) @ (1 << np.arange(len(columns)))
    signs = 1.0 - 2 * _parity(pauli_bits & inverted)
    averages = signs * parity_averages(program, angles, len(values), masks)
    if projected_bits.any():
        bits = np.array([inverted])  # It grows to the measured bits of every outcome.
        for column in columns:
            bits = np.concatenate([bits, bits ^ column])
        outcomes = np.arange(len(bits))[None]
        for row in range(len(values)):
            row_angles = angles(slice(row, row + 1))
            (chances,) = run_probabilities(program, row_angles.__getitem__, 1, outcomes)
            for term in np.flatnonzero(projected_bits):
                kept = (bits & projected_bits[term]) == wanted_ones[term]
                kept_signs = 1.0 - 2 * _parity(bits[kept] & pauli_bits[term])
                averages[row, term] = chances[kept] @ kept_signs
    return averages


def _parity(words: Integers) -> Integers:
    return (np.bitwise_count(words) & 1).astype(np.int64)
