"""A circuit under a noise model, ready to be simulated for any values of its parameters."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import QuantumCircuit

from qiskit_mimo.circuit.lowering import without_namesakes
from qiskit_mimo.execution.batch import MAX_SAMPLED_QUBITS
from qiskit_mimo.execution.device.noise import NoiseModel, Qubits, Rates, flip_rate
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
        """For each piece, its clbits and their bits (circuits, shots), from a reading's values.

        The simulator's shots come in an order that is not random. Unless they are ``shuffled``,
        joining those of several pieces would correlate them.
        """
        streams = substreams(keys, len(self.pieces)).reshape(len(keys), -1).T.copy()
        for piece, piece_keys in zip(self.pieces, streams, strict=True):
            bits = measured_bits(piece.simulation, values, piece_keys, shots)
            if shuffled:
                shuffle_rows(bits, ~piece_keys)  # Other keys than those that drew the shots.
            yield piece.clbits, bits

    def outcomes(self, given: Values, keys: NDArray[np.uint64], shots: int) -> Integers:
        """Each shot's clbits, at most 63, as one integer. The shape is (circuits, shots).

        ``given`` has the values of the circuit's parameters. The shots come in no set order.
        """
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
        """The probabilities (count, K) that ``count`` circuits give the ``wanted`` clbits.

        ``wanted`` is (count, K), or (1, K) for all circuits alike. There must be no noise, and
        every qubit must be measured once.
        """
        chances = np.ones((count, wanted.shape[1]))
        for piece in self.pieces:
            program, readout, _ = piece.simulation
            outcomes = _unread(readout, _gathered(wanted, piece.clbits))
            chances *= run_probabilities(program, self._read(given), count, outcomes)
        return chances

    def _read(self, given: Values) -> Values:
        """From the values of the circuit's parameters to the columns that its rotations read."""
        return lambda rows: self.reading.values(given(rows))


def _gathered(words: Integers | int, places: Integers | list[int]) -> Integers:
    """Integers whose bit i is bit ``places[i]`` of ``words``."""
    bits = (np.asarray(words)[..., None] >> places) & 1
    return bits @ (1 << np.arange(len(places)))


def _unread(readout: Readout, bits: Integers) -> Integers:
    """The outcomes of a program that give these measured bits, by Gaussian elimination modulo 2."""
    # Each pair is a mask of measured bits, and the mask of the qubits that together flip them.
    pairs = [(int(column), 1 << qubit) for qubit, column in enumerate(readout.columns)]
    unexplained = bits ^ readout.inverted
    outcomes = np.zeros_like(bits)
    while pairs:
        flips, qubits = pairs.pop()
        pivot = flips & -flips  # Its lowest bit, which is then cleared from all the other pairs.
        pairs = [(f ^ flips, q ^ qubits) if f & pivot else (f, q) for f, q in pairs]
        needed = (unexplained & pivot) != 0
        unexplained = unexplained ^ (needed * flips)
        outcomes = outcomes ^ (needed * qubits)
    return outcomes


class Preparer:
    """Prepares circuits under one model, and remembers the latest structures."""

    def __init__(self, noise: NoiseModel | None) -> None:
        self._noise = noise
        self._known: dict[tuple[Structure, object], list[Piece]] = {}

    def __call__(self, circuit: QuantumCircuit) -> Prepared:
        """Prepare a circuit, whose values are then given in the order of ``circuit.parameters``."""
        lowered = without_namesakes(circuit)
        if self._noise is not None:
            lowered = self._noise.lowered(lowered)
        reading = Reading(lowered, circuit.parameters)
        known = self._known  # Replaced and never changed, so that threads need no lock.
        structure = reading.structure
        calibration = None
        if self._noise is not None:
            calibration = self._noise.calibration(structure.instructions)
        key = structure, calibration
        if (pieces := known.get(key)) is None:
            pieces = list(_pieces(structure, self._noise))
            latest = list(known.items())[-_REMEMBERED:]
            self._known = dict([*latest, (key, pieces)])
        return Prepared(reading, pieces)


def _steps(structure: Structure, noise: NoiseModel | None) -> Iterator[tuple[Step, int | None]]:
    """The circuit's steps in order, each with its clbit if it is a measurement, or else None.

    An instruction gives the decay of the qubits that waited for it, its rotations, and its errors.
    """
    instructions = structure.instructions
    later_clbits = list(structure.clbits)
    waits = [{}] * len(instructions) if noise is None else noise.idle_rates(instructions)
    channels: dict[tuple[str, Qubits], Rates] = {}
    for instruction, rotations, wait in zip(instructions, structure.rotations, waits, strict=True):
        name, qubits, _ = instruction
        if noise is not None and (name, qubits) not in channels:
            noise.check(name, qubits)
            is_gate = name not in ("measure", "barrier", "delay")
            channels[name, qubits] = noise.gate_rates(name, qubits) if is_gate else {}
        for qubit, decay in wait.items():
            yield Noise((qubit,), decay), None
        for rotation in rotations:
            yield rotation, None
        if rates := channels.get((name, qubits)):
            yield Noise(qubits, rates), None
        if name == "measure":
            clbit = later_clbits.pop(0)
            if clbit not in later_clbits:  # Otherwise a later measurement overwrites this one.
                misread_rate = 0.0 if noise is None else flip_rate(noise.error(name, qubits))
                yield Measure(qubits, misread_rate), clbit


def _groups(joined: set[tuple[int, ...]], measured: set[int]) -> list[list[int]]:
    """Split the qubits into groups that can be simulated apart.

    ``joined`` has the qubits of each step. A connected set without a ``measured`` qubit is left
    out, and small sets share a group while it has at most ``MOST_QUBITS``.
    """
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
    """Make a simulation of each group of qubits, numbered from 0 within the group."""
    steps = list(_steps(structure, noise))
    measured = {step.qubits[0] for step, clbit in steps if clbit is not None}
    groups = _groups({step.qubits for step, _ in steps}, measured)
    size = max(map(len, groups), default=0)
    if size > MAX_QUBITS:
        raise ValueError(
            f"pubs: gates join {size} qubits, and the limit is {MAX_QUBITS}; {ELSEWHERE}"
        )
    for group in groups:
        place = {qubit: number for number, qubit in enumerate(group)}
        group_steps = [(step, clbit) for step, clbit in steps if step.qubits[0] in place]
        clbits = [clbit for _, clbit in group_steps if clbit is not None]
        if len(clbits) > MAX_SAMPLED_QUBITS:
            raise ValueError(f"pubs: measure is repeated too often; {ELSEWHERE}")
        renumbered = (
            step._replace(qubits=tuple(place[qubit] for qubit in step.qubits))
            for step, _ in group_steps
        )
        yield _in_clbit_order(simulation(len(group), renumbered), clbits)


def _in_clbit_order(unsorted: Simulation, clbits: list[int]) -> Piece:
    """The piece for a simulation whose bit i is ``clbits[i]``, with its bits sorted by clbit.

    The transpiler reorders measurements. Sorting here spares moving the bits of every shot.
    """
    order = np.argsort(clbits)
    program, readout, errors = unsorted
    readout = Readout(_gathered(readout.columns, order), int(_gathered(readout.inverted, order)))
    errors = errors._replace(bit_flips=_gathered(errors.bit_flips, order))
    return Piece(Simulation(program, readout, errors), sorted(clbits))
