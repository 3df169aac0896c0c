"""Our layers on spins that never entangle, each of which is one Bloch vector.

A cost layer turns spin i about Z by 2γ·hᵢ. Its field hᵢ is the derivative of the cost by Zᵢ, with
every other Z replaced by its mean. The mixer acts on one spin, and so is unchanged.
"""

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.execution.batch import MAX_SAMPLED_QUBITS, CircuitBatch, Samples
from qiskit_mimo.execution.simulator.trajectories import tally, tally_qubits
from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.native.jit import kernel
from qiskit_mimo.native.scratch import aligned_zeros
from qiskit_mimo.native.streams import random_word, substreams
from qiskit_mimo.native.threads import run_parallel


def marginals(batch: CircuitBatch) -> Floats:
    """P(qubit = 1) at the end of each of the B·R circuits, shape (B·R, n)."""
    support = batch.hamiltonian.support
    weights = np.ascontiguousarray(batch.hamiltonian.coefficients)
    members = np.nonzero(support)[1].copy()
    ends = support.sum(axis=1).cumsum()
    start, mixer = np.ascontiguousarray(batch.start), np.ascontiguousarray(batch.mixer)
    ones = np.empty((len(start), len(batch.gammas), batch.num_qubits))
    gammas = batch.gammas
    cosines, sines = np.cos(2 * batch.betas), -np.sin(2 * batch.betas)

    def evolve(r: slice) -> None:
        _evolve(members, ends, weights[r], start[r], mixer[r], gammas, cosines, sines, ones[r])

    operations = gammas.size * (10 * len(members) + 100 * batch.num_qubits) + 1
    run_parallel(evolve, len(start), operations)
    if not np.isfinite(ones).all():
        raise ValueError("gamma times the Hamiltonian overflows: use a normalization")
    return ones.reshape(-1, batch.num_qubits).clip(0, 1)


def sample(batch: CircuitBatch, shots: int, keys: NDArray[np.uint64]) -> Samples:
    """Measure each circuit ``shots`` times. ``keys`` (B,) selects each problem's random stream."""
    ones = marginals(batch)
    keys = substreams(keys, batch.per_problem)
    size = batch.num_qubits
    words_per_shot = -(-size // MAX_SAMPLED_QUBITS)  # Rounded up.
    words = np.zeros((len(ones), words_per_shot, shots), np.int64)
    run_parallel(lambda r: _toss(ones[r], keys[r], words[r]), len(ones), 4 * shots * size)
    if size <= MAX_SAMPLED_QUBITS:
        return tally(words[:, 0], batch.per_problem)
    word, place = np.divmod(np.arange(size), MAX_SAMPLED_QUBITS)
    qubits = (words.mT[..., word] >> place) & 1
    return tally_qubits(qubits, batch.per_problem)


@kernel
def _evolve(
    members: Integers,
    ends: Integers,
    weights: Floats,
    start: Floats,
    mixer: Floats,
    gammas: Floats,
    cosines: Floats,
    sines: Floats,
    ones: Floats,
) -> None:
    """Fill ``ones`` (B, S, n) with P(qubit = 1), for B problems under S schedules of p layers.

    Args:
        members: The qubits of all T terms, one term after another.
        ends: (T,), where each term's qubits end in ``members``.
        weights: (B, T), the terms' coefficients.
        start: (B, n), P(qubit = 1) at first.
        mixer: (B, n), the x of each qubit's mixer, whose axis is (2·√(x(1 − x)), 0, 1 − 2x).
        gammas: (S, p), the cost angles.
        cosines: (S, p), the cosine of −2β, the angle by which a mixer turns.
        sines: (S, p), its sine.
    """
    size = start.shape[1]
    x, y, z = aligned_zeros(size), aligned_zeros(size), aligned_zeros(size)  # The Bloch vectors.
    field = aligned_zeros(size)
    before = aligned_zeros(size)
    across = aligned_zeros(size)
    for b in range(len(start)):
        for r in range(len(gammas)):
            for q in range(size):
                x[q] = 2 * np.sqrt(start[b, q] * (1 - start[b, q]))
                y[q] = 0
                z[q] = 1 - 2 * start[b, q]
                across[q] = 2 * np.sqrt(mixer[b, q] * (1 - mixer[b, q]))
            for layer in range(gammas.shape[1]):
                field[:] = 0
                first = np.uint64(0)  # Unsigned indexes need no test of their sign.
                for term in range(len(ends)):
                    # A term adds to each member's field its weight times the z of all the others:
                    # the product of those before that member, times that of those after it.
                    product = weights[b, term]
                    stop = np.uint64(ends[term])
                    for k in range(first, stop):
                        before[k - first] = product
                        product *= z[np.uint64(members[k])]
                    product = 1.0
                    for back in range(stop - first):
                        at = stop - np.uint64(1) - back
                        field[np.uint64(members[at])] += before[at - first] * product
                        product *= z[np.uint64(members[at])]
                    first = stop
                cos, sin = cosines[r, layer], sines[r, layer]
                for q in range(size):
                    turn = 2 * gammas[r, layer] * field[q]
                    nx = across[q]
                    nz = 1 - 2 * mixer[b, q]
                    # The cost layer turns (x, y) about Z, to (u, v).
                    u = x[q] * np.cos(turn) - y[q] * np.sin(turn)
                    v = x[q] * np.sin(turn) + y[q] * np.cos(turn)
                    # Rodrigues's formula, for a turn by −2β about the mixer's axis (nx, 0, nz).
                    along = (nx * u + nz * z[q]) * (1 - cos)
                    x[q] = u * cos - nz * v * sin + nx * along
                    y[q] = v * cos + (nz * u - nx * z[q]) * sin
                    z[q] = z[q] * cos + nx * v * sin + nz * along
            for q in range(size):
                ones[b, r, q] = (1 - z[q]) / 2


@kernel
def _toss(ones: Floats, keys: NDArray[np.uint64], words: Integers) -> None:
    """Draw each qubit of each shot on its own, as 1 with the probability ``ones`` (circuits, n).

    ``words`` (circuits, words, shots) comes in as zeros, and takes 63 qubits in each word.
    """
    shots = words.shape[2]
    for circuit in range(len(ones)):
        for qubit in range(ones.shape[1]):
            word, place = divmod(qubit, MAX_SAMPLED_QUBITS)
            threshold = np.int64(ones[circuit, qubit] * 2.0**52)  # A draw has 52 bits.
            row = words[circuit, word]
            for shot in range(shots):
                drawn = np.int64(random_word(keys[circuit], qubit * shots + shot) >> np.uint64(12))
                row[shot] |= np.int64(drawn < threshold) << place
