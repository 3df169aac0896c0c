"""Sample a ``Simulation`` shot by shot. A noisy shot is a noiseless run with other signs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.execution.batch import MAX_SAMPLED_QUBITS, Samples, outcomes_of
from qiskit_mimo.execution.simulator.errors import draw_errors
from qiskit_mimo.execution.simulator.frames import Simulation
from qiskit_mimo.execution.simulator.program import Readout
from qiskit_mimo.execution.simulator.statevector import Values, for_circuits, sample_runs
from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.native.jit import kernel
from qiskit_mimo.native.streams import substreams
from qiskit_mimo.native.threads import spans

# Errors are drawn for this many shots at a time, which bounds the memory of their patterns.
_SHOTS_AT_ONCE = 2**16


def measured_bits(
    simulation: Simulation, values: Values, keys: NDArray[np.uint64], shots: int
) -> Integers:
    """The bits of every shot, shape (circuits, shots), in an order that is not random."""
    bits = np.empty((len(keys), shots), np.int64)
    errors = simulation.errors
    blocks = list(spans(shots, _SHOTS_AT_ONCE if errors.flips.size else shots))
    streams = substreams(keys, len(blocks)).reshape(len(keys), -1)

    def measure(rows: slice) -> None:
        angles = values(rows)
        for part in spans(len(angles), _SHOTS_AT_ONCE // shots):
            for number, block in enumerate(blocks):
                block_keys = streams[rows][part, number].copy()
                size = block.stop - block.start
                bits[rows][part, block] = _measure(simulation, angles[part], block_keys, size)

    # A circuit needs one run without errors, and at most one more for each shot that is struck.
    struck_share = -np.expm1(-errors.cumulative[-1]) if errors.flips.size else 0
    for_circuits(measure, simulation.program, len(keys), shots, 1 + struck_share * shots)
    return bits


def tally(bits: Integers, per_problem: int) -> Samples:
    """Count each circuit's outcomes in ``bits`` (circuits, shots), which is overwritten."""
    bits.sort(axis=1)
    counts = np.empty(bits.size, np.int64)
    ends = np.zeros(len(bits) + 1, np.int64)
    _count(bits.ravel(), bits.shape[1], counts, ends)
    begin, end = ends[:-1].reshape(-1, per_problem), ends[1:].reshape(-1, per_problem)
    return Samples(bits.ravel(), counts, begin, end)


def tally_qubits(qubits: NDArray[Any], per_problem: int) -> Samples:
    """``tally`` for the value of each qubit, shape (circuits, shots, n), at any width."""
    circuits, shots, size = qubits.shape
    if size <= MAX_SAMPLED_QUBITS:
        return tally(outcomes_of(qubits.astype(np.uint8)), per_problem)
    # No integer holds such an outcome, so its rank among the distinct ones is counted in its place.
    rows = np.packbits(qubits.astype(np.uint8)[..., ::-1], axis=2).reshape(circuits * shots, -1)
    as_bytes = rows.view(f"V{rows.shape[1]}").ravel()
    _, first_shot, ranks = np.unique(as_bytes, return_index=True, return_inverse=True)
    samples = tally(ranks.reshape(circuits, shots), per_problem)
    outcomes = qubits.reshape(-1, size)[first_shot[samples.outcomes]]
    return samples._replace(outcomes=outcomes.astype(np.uint8))


def _measure(
    simulation: Simulation, values: Floats, keys: NDArray[np.uint64], shots: int
) -> Integers:
    """The measured bits (C, shots) of C circuits: draw the errors, then sample each run once."""
    program, readout, errors = simulation
    runs, run_of_shot, bits = draw_errors(errors, keys, shots)
    rooms = np.minimum(runs.shots, 1 << program.num_qubits)
    end = rooms.cumsum()
    samples = Samples(np.empty(end[-1], np.int64), np.empty(end[-1], np.int64), end - rooms, end)
    sample_runs(program, values, runs, samples)
    _deal(readout, samples, run_of_shot.ravel(), bits.ravel())
    return bits


@kernel
def _deal(readout: Readout, samples: Samples, run_of_shot: Integers, bits: Integers) -> None:
    """Hand out the outcomes of each run to the shots that share it. This uses up ``samples``.

    The outcomes first become measured bits, through ``readout``. ``bits`` comes in as the bits that
    each shot's errors flip, and the next outcome of the shot's run is XORed into it.
    """
    outcomes, counts, begin = samples.outcomes, samples.counts, samples.begin
    columns = readout.columns
    for run in range(len(begin)):
        for at in range(begin[run], samples.end[run]):
            outcome = outcomes[at]
            measured = readout.inverted
            for qubit in range(len(columns)):
                # −1 has every bit set, so the column counts if the qubit is 1, with no branch.
                measured ^= columns[qubit] & -((outcome >> qubit) & 1)
            outcomes[at] = measured
    for shot in range(len(bits)):
        at = begin[run_of_shot[shot]]
        bits[shot] ^= outcomes[at]
        counts[at] -= 1
        begin[run_of_shot[shot]] = at + (counts[at] == 0)  # Moves on once an outcome is used up.


@kernel
def _count(outcomes: Integers, shots: int, counts: Integers, ends: Integers) -> None:
    """Replace ``shots`` sorted outcomes a circuit by the distinct ones, in place, and count them.

    Those of circuit c are then at ``ends[c]:ends[c + 1]``, in ``outcomes`` and in ``counts``.
    """
    end = 0
    for circuit in range(len(ends) - 1):
        last = -1
        for at in range(circuit * shots, (circuit + 1) * shots):
            is_new = outcomes[at] != last
            last = outcomes[at]
            end += is_new  # A branch here could not be predicted.
            count = 1 if is_new else counts[end - 1] + 1
            outcomes[end - 1] = last
            counts[end - 1] = count
        ends[circuit + 1] = end
