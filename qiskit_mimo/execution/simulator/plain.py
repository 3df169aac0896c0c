"""What the simulator's kernels compute, in plain NumPy. Read this first; the tests run it."""

import numpy as np

from qiskit_mimo.execution.batch import CircuitBatch
from qiskit_mimo.model.checks import Floats


def probabilities(batch: CircuitBatch) -> Floats:
    """The probability of every basis state, shape (B, R, 2ⁿ)."""
    problems = zip(batch.hamiltonian.coefficients, batch.start, batch.mixer, strict=True)
    states = np.arange(1 << batch.num_qubits)
    # A product of Z is −1 on the states in which an odd number of its qubits are 1.
    signs = (-1.0) ** np.bitwise_count(states[:, None] & batch.hamiltonian.masks)
    rows = []
    for coefficients, start, mixer in problems:
        costs = signs @ coefficients
        schedules = zip(batch.gammas, batch.betas, strict=True)
        rows.append([_run(costs, start, mixer, gammas, betas) for gammas, betas in schedules])
    return np.array(rows)


def _run(costs: Floats, start: Floats, mixer: Floats, gammas: Floats, betas: Floats) -> Floats:
    """The probabilities (2ⁿ,) at the end of one circuit.

    ``costs`` (2ⁿ,) is the cost of each basis state, ``start`` (n,) is P(qubit = 1) at first, and
    ``mixer`` (n,) is the x of each qubit's mixer. ``gammas`` and ``betas`` (p,) are the schedule.
    """
    state = np.ones(1, complex)
    for x in start:  # Qubit 0 is the lowest bit of an index.
        state = np.kron([np.sqrt(1 - x), np.sqrt(x)], state)
    for gamma, beta in zip(gammas, betas, strict=True):
        state *= np.exp(-1j * gamma * costs)
        for qubit, x in enumerate(mixer):
            # The mixer is cos β + i·(along·Z + across·X). That is an X rotation between two
            # equal Z phases, and so a real rotation between two Z phases that differ by S.
            along = np.sin(beta) * (1 - 2 * x)
            across = np.sin(beta) * 2 * np.sqrt(x * (1 - x))
            stay = np.hypot(np.cos(beta), along)
            phase = np.arctan2(along, np.cos(beta))
            pairs = state.reshape(-1, 2, 1 << qubit)  # The middle axis is this qubit's value.
            pairs[:, 1] *= np.exp(-1j * (phase + np.pi / 2))
            zero, one = pairs[:, 0].copy(), pairs[:, 1].copy()
            # The kernels divide by ``stay``, which leaves one multiply-add for each number.
            pairs[:, 0] = stay * zero - across * one
            pairs[:, 1] = stay * one + across * zero
            # They also put off this phase, and apply it with the next layer's costs.
            pairs[:, 1] *= np.exp(-1j * (phase - np.pi / 2))
    return np.abs(state) ** 2
