"""From Clifford gates, rotations and errors to a program and a table of what each error flips.

Every Clifford gate is pushed to the end of the circuit. That leaves rotations about Pauli axes,
and a measurement of commuting Paulis. For our circuits the axes are products of Z, or are on one
qubit, so they fall into few layers. Any other axis costs layers of its own, and is still exact.

A Pauli error, pushed to the end too, negates the later rotations and flips the measured bits that
it anticommutes with.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.execution.simulator.errors import ErrorTable, error_table
from qiskit_mimo.execution.simulator.layering import Layers
from qiskit_mimo.execution.simulator.paulis import Pauli, Tableau, spelled
from qiskit_mimo.execution.simulator.program import Program, Readout
from qiskit_mimo.model.checks import Integers


class Rotation(NamedTuple):
    """exp(−iθP/2), where θ is ``weight`` times the value of ``source``, or a Clifford one.

    With ``source`` None, ``weight`` is a whole number of quarter turns.
    """

    letters: str
    qubits: tuple[int, ...]
    source: int | None
    weight: float


class Noise(NamedTuple):
    """Each Pauli of ``rates``, by its letters, strikes a Poisson number of times with that mean."""

    qubits: tuple[int, ...]
    rates: Mapping[str, float]


class Measure(NamedTuple):
    """The next measured bit, of one qubit that no gate touches again. It is misread at a rate."""

    qubits: tuple[int, ...]
    rate: float


Step = Rotation | Noise | Measure


class Simulation(NamedTuple):
    """A circuit, ready for the kernels."""

    program: Program
    readout: Readout
    errors: ErrorTable


def simulation(num_qubits: int, steps: Iterable[Step]) -> Simulation:
    """Turn a circuit's ``steps`` into a program, its readout and its table of errors."""
    frame = Tableau(num_qubits)  # The Clifford gates so far.
    # For each other rotation: its axis, pulled back through those gates, and its source and weight.
    axes: list[Pauli] = []
    angles: list[tuple[int, float]] = []
    # For each measurement: its Z, pulled back too, and the rate at which it is misread.
    observed: list[Pauli] = []
    misreads: list[float] = []
    # For each error: how many rotations and measurements come before it, and its X and Z.
    strikes: list[tuple[int, int, int, int]] = []
    rates: list[float] = []
    for step in steps:
        if isinstance(step, Noise):
            for letters, rate in step.rates.items():
                x, z = _pulled_back_masks(frame, letters, step.qubits)
                strikes.append((len(axes), len(observed), x, z))
                rates.append(rate)
        elif isinstance(step, Measure):
            _, z_image = frame.images[step.qubits[0]]
            observed.append(z_image)
            misreads.append(step.rate)
        elif step.source is None:
            frame.append(spelled(step.letters, step.qubits), int(step.weight))
        else:
            axes.append(frame.pulled_back(spelled(step.letters, step.qubits)))
            angles.append((step.source, step.weight))

    layers = Layers(num_qubits)
    for number, (axis, (source, weight)) in enumerate(zip(axes, angles, strict=True)):
        layers.rotate(axis, source, weight, number)
    readout = layers.measure(observed)
    program, origins = layers.program()

    rotations_before, measurements_before, xs, zs = np.array(strikes, np.int64).reshape(-1, 4).T
    flips = _anticommuting(xs, zs, axes, rotations_before)
    # Each misread gets a row of zeros, since it negates no rotation. The rotations that the program
    # added have the origin −1, which selects a last column of zeros.
    flips = np.pad(flips, ((0, len(observed)), (0, 1)))[:, origins]
    bits = 1 << np.arange(len(observed))
    struck_bits = _anticommuting(xs, zs, observed, measurements_before) @ bits
    bit_flips = np.concatenate([struck_bits, bits])  # A misread flips its own bit.
    return Simulation(program, readout, error_table(np.array(rates + misreads), flips, bit_flips))


def _pulled_back_masks(frame: Tableau, letters: str, qubits: tuple[int, ...]) -> tuple[int, int]:
    """The X and Z masks of a Pauli error, pulled back through ``frame``. Its sign is not needed."""
    x = z = 0
    for letter, qubit in zip(letters, qubits, strict=True):
        x_image, z_image = frame.images[qubit]
        if letter in "XY":
            x ^= x_image.x
            z ^= x_image.z
        if letter in "YZ":
            x ^= z_image.x
            z ^= z_image.z
    return x, z


def _anticommuting(
    x: Integers, z: Integers, others: list[Pauli], past: Integers
) -> NDArray[np.uint8]:
    """A table (M, len(others)) with 1 where an error anticommutes with a Pauli that follows it.

    Error m has the masks ``x[m]`` and ``z[m]``, and comes after the first ``past[m]`` Paulis.
    """
    other_x, other_z, _ = np.array(others, np.int32).reshape(-1, 3).T
    overlaps = (x.astype(np.int32)[:, None] & other_z) ^ (z.astype(np.int32)[:, None] & other_x)
    follows = past[:, None] <= np.arange(len(others))
    return np.bitwise_count(overlaps) & follows  # Only the lowest bit, the parity, is left.
