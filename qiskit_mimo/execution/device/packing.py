"""Pack problems into as few jobs as IBM's service allows."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qiskit_mimo.execution.angles import angle_count
from qiskit_mimo.execution.batch import Workload
from qiskit_mimo.execution.device import runtime, suppression
from qiskit_mimo.execution.device.compiler import Compiler
from qiskit_mimo.execution.device.journal import Span
from qiskit_mimo.execution.device.noise import DeviceNoise, timed_instructions
from qiskit_mimo.execution.device.tiles import Tiling

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit
    from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2

MAX_EXECUTIONS = 10_000_000
# The service takes 300 MB. An angle is 8 bytes and a third more once encoded; the remainder
# is left for the circuits.
MAX_ANGLES = 20_000_000
# The most low-level instructions that a job may have on one qubit, and what each gate counts as.
MAX_INSTRUCTIONS = 26_800_000
_INSTRUCTIONS = {"barrier": 0, "rz": 1, "delay": 1, "sx": 2, "x": 2, "measure": 10, "reset": 17}
# Any other gate counts as a two-qubit one: 5, and 1 for a delay that may fill the wait before it.
_TWO_QUBIT_INSTRUCTIONS = 5 + 1
_INITIALIZATION = 50
# Loading one job takes about this long.
JOB_SECONDS = 2.0
# IBM's rough figure for an execution, and the most that a parameter set should take to load, as
# the CLOPS figures of its devices suggest.
EXECUTION_SECONDS, PARAMETER_SET_SECONDS = 0.35e-3, 25e-3
# Our times are estimates, and a job that passes its limit is billed and lost.
_SHARE_OF_TIME = 0.9


class Cost(NamedTuple):
    """What one parameter set uses, or what a job may. Unknown seconds are zero."""

    executions: float
    angles: float
    instructions: float
    seconds: float


class PubLayout(NamedTuple):
    """How a workload is sent: its tiling, and the shots and the cost of one row of angles.

    Twirling makes a row into so many ``randomizations``, each a parameter set for the service.
    """

    tiling: Tiling
    shots: int
    cost: Cost
    randomizations: int

    @property
    def most_seconds(self) -> float:
        """The upper estimate for one row, or zero if its time is unknown."""
        if not self.cost.seconds:
            return 0.0
        running = max(self.cost.seconds, self.cost.executions * EXECUTION_SECONDS)
        return running + self.randomizations * PARAMETER_SET_SECONDS


def layout_of(
    workload: Workload, primitive: BaseSamplerV2 | BaseEstimatorV2, compiler: Compiler
) -> PubLayout:
    """Compile a workload, and count what one row of its angles uses of a job's limits."""
    batch = workload.batch
    template = compiler.tiled(batch.shape)
    tiling = Tiling.of(template.tiles, batch.per_problem, workload.shots)
    shots = workload.shots // tiling.copies
    backend = compiler.backend
    variants, shots_a_variant = suppression.randomizations(primitive, shots)
    executions = variants * shots_a_variant
    # The bound for our own layers is loose, but stored journals hold the jobs that it gave.
    bound = (len(batch.hamiltonian.support) + 2 * batch.num_qubits) * (batch.reps + 1)
    angles = template.tiles * max(angle_count(batch.shape.support, batch.shape.layers), bound)
    instructions = seconds = 0.0
    if backend is not None:
        circuit = compiler.as_run(batch.shape)
        instructions = variants * (_INITIALIZATION + _busiest_qubit(circuit))
        if duration := DeviceNoise(backend.target).duration(circuit):
            seconds = executions * (runtime.rep_delay(primitive, backend) + duration)
    cost = Cost(executions, variants * angles, instructions, seconds)
    return PubLayout(tiling, shots, cost, variants)


def _busiest_qubit(circuit: QuantumCircuit) -> int:
    """The number of low-level instructions on the qubit that has the most."""
    counts = Counter[int]()
    for name, qubits, _ in timed_instructions(circuit):
        for qubit in qubits:
            counts[qubit] += _INSTRUCTIONS.get(name, _TWO_QUBIT_INSTRUCTIONS)
    return max(counts.values())


def check_fit(
    workloads: Sequence[Workload], layouts: Sequence[PubLayout], longest: float, spans: list[Span]
) -> None:
    """Refuse a problem that no job of ``longest`` seconds can hold, even by the lower bound."""
    for number in {number for number, _, _ in spans}:
        layout = layouts[number]
        circuits = workloads[number].batch.per_problem
        if not _fitting(_limit(longest), layout, circuits):
            raise ValueError(_too_much(_limit(longest), layout, circuits))


def pack(
    spans: Iterable[Span],
    workloads: Sequence[Workload],
    layouts: Sequence[PubLayout],
    longest: float,
    most: int | None,
    seconds_a_row: Sequence[float],
) -> list[list[Span]]:
    """The spans of jobs of ``longest`` seconds and ``most`` problems. No problem is split.

    One that does not fit by ``seconds_a_row`` gets a job of its own.
    """
    jobs: list[list[Span]] = []
    # The last job has this much room, places for so many more problems, and these shots.
    room = _limit(longest)
    places = 0
    shots = None
    for number, first, stop in spans:
        circuits = workloads[number].batch.per_problem
        cost = layouts[number].cost._replace(seconds=seconds_a_row[number])
        layout = layouts[number]._replace(cost=cost)
        while first < stop:
            # All pubs of a job need equal shots.
            if layout.shots != shots or not places or not _fitting(room, layout, circuits):
                jobs.append([])
                room = _limit(longest)
                places = most or MAX_EXECUTIONS
                shots = layout.shots
            count = min(stop - first, places, _fitting(room, layout, circuits) or 1)
            jobs[-1].append((number, first, first + count))
            used = np.multiply(layout.cost, layout.tiling.rows(count * circuits))
            room = Cost(*(room - used))
            places -= count
            first += count
    return jobs


def _limit(longest: float) -> Cost:
    """All that one job may use, if the service cancels it after ``longest`` seconds."""
    seconds = _SHARE_OF_TIME * longest - JOB_SECONDS
    return Cost(MAX_EXECUTIONS, MAX_ANGLES, MAX_INSTRUCTIONS, seconds)


def _fitting(room: Cost, layout: PubLayout, circuits: int) -> int:
    """How many problems fit in ``room``, if each has ``circuits`` circuits."""
    rows = min(
        math.floor(left / a_row) for left, a_row in zip(room, layout.cost, strict=True) if a_row
    )
    return max(rows, 0) * layout.tiling.tiles // (circuits * layout.tiling.copies)


def _too_much(limit: Cost, layout: PubLayout, circuits: int) -> str:
    """The message for a problem that fits no job, which names the first limit that it passes."""
    need = np.multiply(layout.cost, layout.tiling.rows(circuits))
    name, used, most = next(
        (name, used, most)
        for name, used, most in zip(limit._asdict(), need, limit, strict=True)
        if used > max(most, 0)
    )
    within = " within the sampler's max_execution_time" if name == "seconds" else ""
    return (
        f"shots, reps and ramps or windows give one problem {used:,.3g} {name}, and a job takes "
        f"{max(most, 0):,.3g}{within}"
    )
