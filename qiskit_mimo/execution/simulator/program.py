"""The one form in which the kernels take a circuit.

A program starts from zeros with a real rotation of each qubit. Each layer then applies products of
Z, the same set in every layer, and rotates each qubit again. Each of those places is a *slot*: n
for the start, and then T + n a layer. A slot's angle is the sum of some of the circuit's rotations,
any of which an error may negate. Up to an S gate on every qubit, a real rotation is one about X.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.native.jit import helper

# A slot holds half its rotation's angle, as an int32 count of 2⁻³² turns.
RADIANS_PER_COUNT = 2 * np.pi / 2**32
CONSTANT = -1
FLIPS_PER_WORD = 32
# Smaller states get idle qubits, to fill one block.
_LEAST_QUBITS = 6


class Program(NamedTuple):
    """J rotations, sorted by slot. Rotation j is by ``weight[j]`` turns times a circuit's value.

    Attributes:
        num_qubits: n, with any idle qubits that fill the kernels' blocks.
        layers: The number of layers after the start.
        masks: (T,), the qubits of each product of Z.
        slot: (J,), the slot that each rotation adds to.
        source: (J,), the column of the circuit's values, or ``CONSTANT`` for the number 1.
        weight: (J,), the turns for each unit of that value.
        busy_qubits: n without the idle qubits.
    """

    num_qubits: int
    layers: int
    masks: Integers
    slot: Integers
    source: Integers
    weight: Floats
    busy_qubits: int


class Runs(NamedTuple):
    """R noiseless evolutions. Those of one circuit are adjacent.

    Attributes:
        circuit: (R,), the row of the values.
        flips: (R, words), with bit j set if rotation j is negated. No words means no flips.
        shots: (R,), how often each is measured.
        keys: (R,), each one's random stream.
    """

    circuit: Integers
    flips: NDArray[np.int32]
    shots: Integers
    keys: NDArray[np.uint64]


class Readout(NamedTuple):
    """How a program's outcome becomes measured bits.

    Attributes:
        columns: (n,), the measured bits that each qubit of the outcome flips.
        inverted: The bits that are 1 for the outcome 0.
    """

    columns: Integers
    inverted: int


class Placed(NamedTuple):
    """A rotation by ``weight`` radians times the value of ``source``, at its place in a program.

    Attributes:
        layer: From 1; the start is layer 0.
        mask: The qubits that it acts on.
        diagonal: True for a product of Z, False for X on one qubit.
    """

    layer: int
    mask: int
    diagonal: bool
    source: int
    weight: float


def assemble(num_qubits: int, rotations: list[Placed]) -> tuple[Program, Integers]:
    """Sort ``rotations`` into a program. Also return where in the list each of its J came from."""
    size = max(num_qubits, _LEAST_QUBITS)
    masks = sorted({r.mask for r in rotations if r.diagonal})
    column = {mask: index for index, mask in enumerate(masks)}

    def slot_of(rotation: Placed) -> int:
        # A layer's T products of Z come just before its rotation of qubit 0.
        qubit_zero = rotation.layer * (len(masks) + size)
        if rotation.diagonal:
            return qubit_zero - len(masks) + column[rotation.mask]
        return qubit_zero + rotation.mask.bit_length() - 1

    slots = np.array([slot_of(rotation) for rotation in rotations], np.int64)
    order = np.argsort(slots, kind="stable")
    sources = np.array([r.source for r in rotations], np.int64)
    # exp(−iθZ/2) turns the phase of a 0 backward.
    weights = np.array([-r.weight if r.diagonal else r.weight for r in rotations]) / (4 * np.pi)
    program = Program(
        num_qubits=size,
        layers=max((r.layer for r in rotations), default=0),
        masks=np.array(masks, np.int64),
        slot=slots[order],
        source=sources[order],
        weight=weights[order],
        busy_qubits=num_qubits,
    )
    return program, order


@helper
def slot_count(program: Program) -> int:
    """The number of slots."""
    return program.num_qubits + program.layers * (len(program.masks) + program.num_qubits)


@functools.lru_cache(maxsize=16)
def warm_start_program(packed_masks: bytes, num_qubits: int, reps: int) -> Program:
    """The program of our circuit with ``reps`` layers, whose values are ``rotation_angles``.

    The terms' int64 masks come as bytes, which the cache can hash.
    """
    masks = np.frombuffer(packed_masks, np.int64).tolist()
    qubits = [1 << qubit for qubit in range(num_qubits)]
    rotations = [Placed(0, mask, False, q, 1) for q, mask in enumerate(qubits)]
    if reps:  # The start is about Y, which is X and then a quarter turn about Z.
        rotations += [Placed(1, mask, True, CONSTANT, np.pi / 2) for mask in qubits]
    for layer in range(1, reps + 1):
        # A layer's columns of the values are those of its terms, then each φ, and then each θ.
        first_term = num_qubits + (layer - 1) * (len(masks) + 2 * num_qubits)
        rotations += [Placed(layer, mask, True, first_term + t, 1) for t, mask in enumerate(masks)]
        for qubit, mask in enumerate(qubits):
            phi = first_term + len(masks) + qubit
            theta = phi + num_qubits
            rotations.append(Placed(layer, mask, True, phi, 1))
            rotations.append(Placed(layer, mask, False, theta, 1))
            if layer < reps:  # The last phases do not change what is measured.
                rotations.append(Placed(layer + 1, mask, True, phi, 1))
    return assemble(num_qubits, rotations)[0]
