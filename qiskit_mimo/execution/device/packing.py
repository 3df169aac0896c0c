"""Pack problems into as few jobs as IBM's service allows, and estimate what they cost."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..batch import Workload
from .compiler import Compiler

MAX_EXECUTIONS = 10_000_000
# The service takes 300 MB. An angle is 8 bytes and a third more once encoded; the remainder
# is left for the circuits.
MAX_ANGLES = 20_000_000
# Rough figures for IBM devices: loading one job, and the default pause between shots.
_JOB_SECONDS = 2.0
_REP_DELAY = 250e-6

Span = tuple[int, int, int]  # A workload's number, and the range of its problems.


@dataclass(frozen=True)
class DryRun:
    """What a run would cost. With several problem shapes, circuit figures are the worst one's.

    Attributes:
        jobs: Jobs submitted.
        circuits: Circuits in all jobs.
        executions: Shots in all jobs, with any rounding up by twirling.
        qubits: Qubits used by a circuit.
        reps: QAOA layers.
        two_qubit_gates: Two-qubit gates in a circuit.
        depth: A circuit's depth.
        expected_fidelity: The product of 1 − error over gates, waits and readouts; None without
            calibration data.
        qpu_seconds: 2 s a job, plus the repetition delay and the circuit's duration for each
            execution; None without a backend that has durations.
    """

    jobs: int
    circuits: int
    executions: int
    qubits: int
    reps: int
    two_qubit_gates: int
    depth: int
    expected_fidelity: float | None
    qpu_seconds: float | None


def executed_shots(sampler: Any, shots: int) -> int:
    """The shots that a Runtime sampler really takes: twirling rounds up to whole randomizations."""
    twirling = getattr(getattr(sampler, "options", None), "twirling", None)
    if twirling is None or True not in (twirling.enable_gates, twirling.enable_measure):
        return shots
    number, each = twirling.num_randomizations, twirling.shots_per_randomization
    if not isinstance(each, int):
        each = math.ceil(shots / number) if isinstance(number, int) else max(64, -(-shots // 32))
    return each * (number if isinstance(number, int) else math.ceil(shots / each))


def pack(workloads: Sequence[Workload], sampler: Any, most: int | None) -> list[list[Span]]:
    """The spans of each job, with at most ``most`` problems a job. No problem is split."""
    jobs: list[list[Span]] = []
    room, shots = (0, 0, 0), None
    for number, workload in enumerate(workloads):
        batch = workload.batch
        angles = (len(batch.hamiltonian.support) + 2 * batch.num_qubits) * (batch.reps + 1)
        executions = executed_shots(sampler, workload.shots)
        need = (batch.per_problem * executions, batch.per_problem * angles, 1)
        first = 0
        while first < len(batch):
            # All pubs of a job need equal shots.
            if workload.shots != shots or any(r < n for r, n in zip(room, need, strict=True)):
                jobs.append([])
                room, shots = (MAX_EXECUTIONS, MAX_ANGLES, most or MAX_EXECUTIONS), workload.shots
            count = min(len(batch) - first, *(r // n for r, n in zip(room, need, strict=True)))
            if count == 0:
                raise ValueError(
                    f"shots, reps and ramps give one problem {need[0]:,} executions and "
                    f"{need[1]:,} angles; a job takes {MAX_EXECUTIONS:,} and {MAX_ANGLES:,}"
                )
            jobs[-1].append((number, first, first + count))
            room = room[0] - count * need[0], room[1] - count * need[1], room[2] - count
            first += count
    return jobs


def estimate(
    workloads: Sequence[Workload], sampler: Any, compiler: Compiler, most: int | None
) -> DryRun:
    """Compile and count, without running anything."""
    from qiskit.exceptions import QiskitError

    jobs = len(pack(workloads, sampler, most))
    shapes = [(w.batch.hamiltonian.support, w.batch.reps) for w in workloads]
    circuits = [compiler.template(*shape).circuit for shape in shapes]
    counts = [len(w.batch) * w.batch.per_problem for w in workloads]
    runs = [n * executed_shots(sampler, w.shots) for n, w in zip(counts, workloads, strict=True)]
    fidelities = [f for shape in shapes if (f := compiler.fidelity(*shape)) is not None]
    seconds = None
    if compiler.backend is not None:
        options = getattr(getattr(sampler, "options", None), "execution", None)
        delay = getattr(options, "rep_delay", None)
        delay = delay if isinstance(delay, float) else _REP_DELAY
        try:
            lengths = [circuit.estimate_duration(compiler.backend.target) for circuit in circuits]
            busy = sum(n * (delay + length) for n, length in zip(runs, lengths, strict=True))
            seconds = jobs * _JOB_SECONDS + busy
        except QiskitError:
            pass  # The backend has no durations.
    return DryRun(
        jobs=jobs,
        circuits=sum(counts),
        executions=sum(runs),
        qubits=max(len({q for item in c.data for q in item.qubits}) for c in circuits),
        reps=max(reps for _, reps in shapes),
        two_qubit_gates=max(c.num_nonlocal_gates() for c in circuits),
        depth=max(c.depth() for c in circuits),
        expected_fidelity=min(fidelities, default=None),
        qpu_seconds=seconds,
    )
