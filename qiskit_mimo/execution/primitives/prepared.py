"""A circuit under a noise model, ready to be simulated for any values of its parameters."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import QuantumCircuit

from qiskit_mimo.circuit.lowering import without_namesakes
from qiskit_mimo.execution.batch import MAX_SAMPLED_QUBITS
from qiskit_mimo.execution.device.noise import NoiseModel, flip_rate
from qiskit_mimo.execution.primitives.reading import ELSEWHERE, Reading, Structure
from qiskit_mimo.execution.simulator.frames import Measure, Noise, Simulation, Step, simulation
from qiskit_mimo.execution.simulator.program import Readout
from qiskit_mimo.execution.simulator.small_states import MOST_QUBITS
from qiskit_mimo.execution.simulator.statevector import MAX_QUBITS, Values, run_probabilities
from qiskit_mimo.execution.simulator.trajectories import measured_bits
from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.native.streams import shuffle_rows, substreams

_REMEMBERED = 16


@dataclass(frozen=True)
class Piece:
    """Qubits that no gate joins to the others. Measured bit i of it is ``clbits[i]``."""

    simulation: Simulation
    clbits: list[int]


@dataclass(frozen=True)
class Prepared:
    """A circuit's independent pieces, such as the tiles of a chip."""

    reading: Reading
    pieces: list[Piece]

    def bits(
        self, values: Values, keys: NDArray[np.uint64], shots: int, *, shuffled: bool = True
    ) -> Iterator[tuple[list[int], Integers]]:
        """For each piece, its clbits and their bits (circuits, shots), from a reading's values."""
        streams = substreams(keys, len(self.pieces)).reshape(len(keys), -1).T.copy()
        for piece, own in zip(self.pieces, streams, strict=True):
            bits = measured_bits(piece.simulation, values, own, shots)
            if shuffled:
                shuffle_rows(bits, ~own)
            yield piece.clbits, bits

    def outcomes(self, given: Values, keys: NDArray[np.uint64], shots: int) -> Integers:
        """All clbits, at most 63, as one integer for each of (circuits, shots), in no set order."""
        joined = np.zeros((len(keys), shots), np.int64)
        several = len(self.pieces) > 1
        for clbits, bits in self.bits(self._read(given), keys, shots, shuffled=several):
            if clbits == list(range(len(clbits))):
                joined |= bits
                continue
            for place, clbit in enumerate(clbits):
                joined |= (bits >> place & 1) << clbit
        return joined

    def probabilities(self, given: Values, count: int, wanted: Integers) -> Floats:
        """Without noise and with every qubit measured once, the chance of each of ``wanted``.

        That has one row for each of ``count`` circuits, or one row for all.
        """
        found = np.ones((count, wanted.shape[1]))
        for piece in self.pieces:
            program, readout, _ = piece.simulation
            bits = (wanted[..., None] >> piece.clbits & 1) @ (1 << np.arange(len(piece.clbits)))
            outcomes = _unread(readout, bits)
            found *= run_probabilities(program, self._read(given), count, outcomes)
        return found

    def _read(self, given: Values) -> Values:
        return lambda rows: self.reading.values(given(rows))


def _unread(readout: Readout, bits: Integers) -> Integers:
    """The outcomes of a program that give these measured bits, by Gaussian elimination."""
    pairs = [(int(column), 1 << qubit) for qubit, column in enumerate(readout.columns)]
    left, outcomes = bits ^ readout.inverted, np.zeros_like(bits)
    while pairs:
        flips, qubits = pairs.pop()
        lowest = flips & -flips
        pairs = [(f ^ flips, q ^ qubits) if f & lowest else (f, q) for f, q in pairs]
        needed = left & lowest != 0
        left, outcomes = left ^ needed * flips, outcomes ^ needed * qubits
    return outcomes


class Preparer:
    """Prepares circuits under one model, and remembers the latest structures."""

    def __init__(self, noise: NoiseModel | None) -> None:
        self._noise = noise
        self._known: dict[tuple[Structure, object], list[Piece]] = {}

    def __call__(self, circuit: QuantumCircuit) -> Prepared:
        """Values are then given in the order of ``circuit.parameters``."""
        lowered = without_namesakes(circuit)
        lowered = lowered if self._noise is None else self._noise.lowered(lowered)
        reading = Reading(lowered, circuit.parameters)
        known = self._known  # Replaced and never changed, so that threads need no lock.
        structure = reading.structure
        key = structure, self._noise and self._noise.calibration(structure.instructions)
        if (pieces := known.get(key)) is None:
            pieces = list(_pieces(structure, self._noise))
            self._known = dict([*list(known.items())[-_REMEMBERED:], (key, pieces)])
        return Prepared(reading, pieces)


def _steps(structure: Structure, noise: NoiseModel | None) -> Iterator[tuple[Step, int | None]]:
    """Each step, and the clbit if it is a measurement."""
    instructions, clbits = structure.instructions, list(structure.clbits)
    waits = [{}] * len(instructions) if noise is None else noise.idle_rates(instructions)
    channels: dict[tuple[str, tuple[int, ...]], Any] = {}
    for (name, qubits, _), own, wait in zip(instructions, structure.rotations, waits, strict=True):
        if noise is not None and (name, qubits) not in channels:
            noise.check(name, qubits)
            is_gate = name not in ("measure", "barrier", "delay")
            channels[name, qubits] = noise.gate_rates(name, qubits) if is_gate else {}
        yield from ((Noise((qubit,), rates), None) for qubit, rates in wait.items())
        yield from ((rotation, None) for rotation in own)
        if rates := channels.get((name, qubits)):
            yield Noise(qubits, rates), None
        if name == "measure" and (clbit := clbits.pop(0)) not in clbits:  # Or it is overwritten.
            yield Measure(qubits, flip_rate(noise.error(name, qubits)) if noise else 0.0), clbit


def _groups(joined: set[tuple[int, ...]], measured: set[int]) -> list[list[int]]:
    """The sets of qubits that gates join to a measured one. Small ones go together."""
    group_of = {qubit: {qubit} for qubits in (*joined, measured) for qubit in qubits}
    for qubits in joined:
        merged = set().union(*(group_of[qubit] for qubit in qubits))
        group_of |= dict.fromkeys(merged, merged)
    groups: list[list[int]] = []
    for group in sorted({tuple(sorted(group_of[qubit])) for qubit in measured}):
        if groups and len(groups[-1]) + len(group) <= MOST_QUBITS:
            groups[-1] += group
        else:
            groups.append(list(group))
    return groups


def _pieces(structure: Structure, noise: NoiseModel | None) -> Iterator[Piece]:
    steps = list(_steps(structure, noise))
    measured = {step.qubits[0] for step, clbit in steps if clbit is not None}
    groups = _groups({step.qubits for step, _ in steps}, measured)
    if (size := max(map(len, groups), default=0)) > MAX_QUBITS:
        raise ValueError(
            f"pubs: gates join {size} qubits, and the limit is {MAX_QUBITS}; {ELSEWHERE}"
        )
    for group in groups:
        place = {qubit: number for number, qubit in enumerate(group)}
        own = [(step, clbit) for step, clbit in steps if step.qubits[0] in place]
        clbits = [clbit for _, clbit in own if clbit is not None]
        if len(clbits) > MAX_SAMPLED_QUBITS:
            raise ValueError(f"pubs: measure is repeated too often; {ELSEWHERE}")
        moved = (step._replace(qubits=tuple(place[q] for q in step.qubits)) for step, _ in own)
        yield _in_clbit_order(simulation(len(group), moved), clbits)


def _in_clbit_order(made: Simulation, clbits: list[int]) -> Piece:
    """The transpiler reorders measurements. Sorted, a piece's bits seldom need moving."""
    order = np.argsort(clbits)

    def moved(words: Any) -> Any:
        return (np.asarray(words)[..., None] >> order & 1) @ (1 << np.arange(len(order)))

    readout = Readout(moved(made.readout.columns), int(moved(made.readout.inverted)))
    errors = made.errors._replace(bit_flips=moved(made.errors.bit_flips))
    return Piece(Simulation(made.program, readout, errors), sorted(clbits))
