"""The angles of a warm-start circuit's rotations, for templates and for the simulator alike.

A circuit's row holds n angles for the RY gates of the start. For each layer it then holds the T
terms' rotations, and the φ and the θ of each qubit's mixer RZ(φ)·RX(θ)·RZ(φ). The row of a
user's circuit holds its free formulas.
"""

import numpy as np

from qiskit_mimo.circuit.own_circuit import Layers, OwnCircuit
from qiskit_mimo.execution.batch import CircuitBatch
from qiskit_mimo.model.checks import Floats
from qiskit_mimo.model.hamiltonian import Support
from qiskit_mimo.native.jit import inlined, kernel
from qiskit_mimo.native.scratch import aligned_zeros

_TAN_PI_OVER_8 = np.tan(np.pi / 8)
_ARCTAN_SERIES = np.array([(-1) ** k / (2 * k + 1) for k in range(20)])


def angle_count(support: Support, layers: Layers) -> int:
    """The length of a circuit's row."""
    if isinstance(layers, OwnCircuit):
        return len(layers.free)
    terms, size = support.shape
    return size + layers * (terms + 2 * size)


def rotation_angles(batch: CircuitBatch, circuits: slice = slice(None)) -> Floats:
    """The rows of angles for a slice of the B·R circuits, in which schedules run fastest."""
    first, stop, _ = circuits.indices(len(batch) * batch.per_problem)
    if batch.own is not None:
        rows = slice(first, stop)
        return batch.own.values(
            batch.hamiltonian.coefficients[rows], batch.start[rows], batch.angles
        )
    angles = np.empty((stop - first, angle_count(batch.shape.support, batch.shape.layers)))
    finite = _fill_angles(
        np.ascontiguousarray(batch.hamiltonian.coefficients),
        np.ascontiguousarray(batch.start),
        np.ascontiguousarray(batch.mixer),
        np.ascontiguousarray(batch.gammas),
        np.ascontiguousarray(batch.betas),
        first,
        angles,
    )
    if not finite:
        raise ValueError("gamma times the Hamiltonian overflows: use a normalization")
    return angles


def mixer_angles(x: Floats, beta: Floats) -> Floats:
    """φ and then θ of each qubit, shape (R, 2n), for mixers with one ``x`` (n,) and β (R,)."""
    # These are the rows of circuits with one layer and no terms, without the angles of the start.
    angles = np.empty((len(beta), 3 * len(x)))
    betas = np.array(beta, float)[:, None]
    _fill_angles(np.empty((1, 0)), x[None].copy(), x[None].copy(), betas, betas, 0, angles)
    return angles[:, len(x) :]


@inlined
def _arctan2(y: float, x: float) -> float:
    """``np.arctan2``, from arithmetic and choices between two values, so that it vectorises.

    By symmetry it is enough to find arctan r, for r = small/large in [0, 1]. Above tan(π/8) that is
    π/4 + arctan((r − 1)/(r + 1)), so the Taylor series only meets |z| ≤ tan(π/8).
    """
    small = min(abs(x), abs(y))
    large = max(abs(x), abs(y), 1e-300)
    turned = small > _TAN_PI_OVER_8 * large
    numerator = small - large if turned else small
    denominator = small + large if turned else large
    z = numerator / denominator
    # The even and the odd terms are two series in z⁴, which the processor can sum side by side.
    w = (z * z) * (z * z)
    even = 0.0
    odd = 0.0
    for k in range(18, -1, -2):
        even = even * w + _ARCTAN_SERIES[k]
        odd = odd * w + _ARCTAN_SERIES[k + 1]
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
    """Fill ``angles`` with the rows of the circuits from number ``first`` on.

    ``coefficients`` is (B, T), ``start`` and ``mixer`` are (B, n), and ``gammas`` and ``betas`` are
    (S, p). Circuit b·S + r is problem b under schedule r. Return False if the terms' angles
    overflow, which shows in their sum.
    """
    size = start.shape[1]
    terms = coefficients.shape[1]
    schedules, reps = gammas.shape
    ys = aligned_zeros(size * (1 + 2 * reps))
    xs = aligned_zeros(size * (1 + 2 * reps))
    across = aligned_zeros(size)
    cosines, sines = aligned_zeros(reps), aligned_zeros(reps)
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
                # Unsigned indexes need no test of their sign.
                to = np.uint64(size + layer * (terms + 2 * size) + terms)
                at = np.uint64(size + 2 * size * layer)
                width = np.uint64(size)
                for k in range(width):
                    angles[circuit, to + k] = -ys[at + k]  # φ
                    angles[circuit, to + width + k] = -2 * ys[at + width + k]  # θ
    return np.isfinite(summed)


@inlined
def _fill_terms(coefficients: Floats, gammas: Floats, size: int, row: Floats) -> float:
    """Write 2γ times each coefficient, for each layer, into a circuit's ``row``. Return the sum."""
    summed = 0.0
    for layer in range(len(gammas)):
        to = np.uint64(size + layer * (len(coefficients) + 2 * size))
        factor = 2 * gammas[layer]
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
    """Fill ``ys`` and ``xs`` so that arctan2(ys, xs) gives one circuit's one-qubit angles.

    The first n are half the RY angles of the start. Each layer then has n of −φ and n of −θ/2.
    A mixer's axis has the Z part 1 − 2x and the X part 2·√(x(1 − x)), which ``across`` (n,) is
    filled with. ``cosines`` and ``sines`` (p,) are those of β.
    """
    size = np.uint64(len(start))
    for q in range(size):
        ys[q], xs[q] = np.sqrt(start[q]), np.sqrt(1 - start[q])
        across[q] = 2 * np.sqrt(mixer[q] * (1 - mixer[q]))
    for layer in range(len(sines)):
        at = size * np.uint64(1 + 2 * layer)
        cos, sin = cosines[layer], sines[layer]
        for q in range(size):
            along = sin * (1 - 2 * mixer[q])
            ys[at + q], xs[at + q] = along, cos
            ys[at + size + q] = sin * across[q]
            xs[at + size + q] = np.sqrt(along * along + cos * cos)
