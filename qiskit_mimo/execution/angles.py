"""The angles of a warm-start circuit's rotations, for templates and for the simulator alike.

A circuit's row holds n angles for the RY gates of the start. For each layer it then holds the T
terms' rotations, and the φ and the θ of each qubit's mixer RZ(φ)·RX(θ)·RZ(φ). The row of a
user's circuit holds its free formulas.
"""

from typing import Any

import numpy as np

from qiskit_mimo.circuit.own_circuit import Layers, OwnCircuit
from qiskit_mimo.execution.batch import CircuitBatch
from qiskit_mimo.model.checks import Floats
from qiskit_mimo.model.hamiltonian import Support
from qiskit_mimo.native.jit import inlined, kernel
from qiskit_mimo.native.scratch import aligned_zeros

_TAN_EIGHTH_TURN = np.tan(np.pi / 8)
_ARCTAN_SERIES = np.array([(-1) ** k / (2 * k + 1) for k in range(20)])


def angle_count(support: Support, layers: Layers) -> int:
    """The length of a circuit's row."""
    terms, size = support.shape
    return (
        len(layers.free) if isinstance(layers, OwnCircuit) else size + layers * (terms + 2 * size)
    )


def rotation_angles(batch: CircuitBatch, circuits: slice = slice(None)) -> Floats:
    """One row for each of some of the B·R circuits, with schedules running fastest."""
    first, stop, _ = circuits.indices(len(batch) * batch.per_problem)
    if batch.own is not None:
        rows = slice(first, stop)
        return batch.own.values(
            batch.hamiltonian.coefficients[rows], batch.start[rows], batch.angles
        )
    angles = np.empty((stop - first, angle_count(*batch.shape)))
    given = batch.hamiltonian.coefficients, batch.start, batch.mixer, batch.gammas, batch.betas
    arrays: list[Any] = [*map(np.ascontiguousarray, given), first, angles]
    if not _fill_angles(*arrays):
        raise ValueError("gamma times the Hamiltonian overflows: use a normalization")
    return angles


def mixer_angles(x: Floats, beta: Floats) -> Floats:
    """φ and then θ of each qubit, shape (R, 2n), for mixers with one ``x`` (n,) and β (R,)."""
    angles, betas = np.empty((len(beta), 3 * len(x))), np.array(beta, float)[:, None]
    _fill_angles(np.empty((1, 0)), x[None].copy(), x[None].copy(), betas, betas, 0, angles)
    return angles[:, len(x) :]


@inlined
def _arctan2(y: float, x: float) -> float:
    """As NumPy's, in a form that vectorises."""
    small, large = min(abs(x), abs(y)), max(abs(x), abs(y), 1e-300)
    turned = small > _TAN_EIGHTH_TURN * large
    z = (small - large if turned else small) / (small + large if turned else large)
    w, even, odd = (z * z) * (z * z), 0.0, 0.0
    for k in range(18, -1, -2):
        even, odd = even * w + _ARCTAN_SERIES[k], odd * w + _ARCTAN_SERIES[k + 1]
    angle = z * (even + z * z * odd) + (np.pi / 4 if turned else 0.0)
    angle = np.pi / 2 - angle if abs(y) > abs(x) else angle
    angle = np.pi - angle if x < 0 else angle
    return -angle if y < 0 else angle


@kernel
def _fill_angles(
    coefficients: Floats,
    start: Floats,
    mixer: Floats,
    gammas: Floats,
    betas: Floats,
    first: int,
    angles: Floats,
) -> bool:
    """Fill the rows of circuits from number ``first`` on. False if an angle is not finite."""
    size, terms, (schedules, reps) = start.shape[1], coefficients.shape[1], gammas.shape
    ys, xs = aligned_zeros(size * (1 + 2 * reps)), aligned_zeros(size * (1 + 2 * reps))
    across, cosines, sines = aligned_zeros(size), aligned_zeros(reps), aligned_zeros(reps)
    summed = 0.0
    for lead in range(min(schedules, len(angles))):  # All the circuits of one schedule in turn.
        r = (first + lead) % schedules
        for layer in range(reps):
            cosines[layer], sines[layer] = np.cos(betas[r, layer]), np.sin(betas[r, layer])
        for circuit in range(lead, len(angles), schedules):
            b = (first + circuit) // schedules
            summed += _fill_terms(coefficients[b], gammas[r], size, angles[circuit])
            _fill_sides(start[b], mixer[b], cosines, sines, across, ys, xs)
            for k in range(len(ys)):
                ys[k] = _arctan2(ys[k], xs[k])
            for q in range(size):
                angles[circuit, q] = 2 * ys[q]
            for layer in range(reps):
                to = np.uint64(size + layer * (terms + 2 * size) + terms)
                at, width = np.uint64(size + 2 * size * layer), np.uint64(size)
                for k in range(width):
                    angles[circuit, to + k] = -ys[at + k]
                    angles[circuit, to + width + k] = -2 * ys[at + width + k]
    return np.isfinite(summed)


@inlined
def _fill_terms(coefficients: Floats, gammas: Floats, size: int, row: Floats) -> float:
    summed = 0.0
    for layer in range(len(gammas)):
        to, factor = np.uint64(size + layer * (len(coefficients) + 2 * size)), 2 * gammas[layer]
        for term in range(np.uint64(len(coefficients))):
            angle = factor * coefficients[term]
            row[to + term] = angle
            summed += angle
    return summed


@inlined
def _fill_sides(
    start: Floats,
    mixer: Floats,
    cosines: Floats,
    sines: Floats,
    across: Floats,
    ys: Floats,
    xs: Floats,
) -> None:
    """The sides of the triangle behind each one-qubit angle."""
    size = np.uint64(len(start))
    for q in range(size):
        ys[q], xs[q] = np.sqrt(start[q]), np.sqrt(1 - start[q])
        across[q] = 2 * np.sqrt(mixer[q] * (1 - mixer[q]))
    for layer in range(len(sines)):
        at, cos, sin = size * np.uint64(1 + 2 * layer), cosines[layer], sines[layer]
        for q in range(size):
            along = sin * (1 - 2 * mixer[q])
            ys[at + q], xs[at + q] = along, cos
            ys[at + size + q] = sin * across[q]
            xs[at + size + q] = np.sqrt(along * along + cos * cos)
