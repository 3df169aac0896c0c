"""What a run would cost."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

from qiskit_mimo.execution.batch import Workload
from qiskit_mimo.execution.device.compiler import Compiler
from qiskit_mimo.execution.device.noise import DeviceNoise
from qiskit_mimo.execution.device.packing import (
    EXECUTION_SECONDS,
    JOB_SECONDS,
    PARAMETER_SET_SECONDS,
    PubLayout,
)
from qiskit_mimo.execution.device.usage import Usage

_FEW_SHOTS = 40


@dataclass(frozen=True)
class DryRun:
    """What a run would cost. With several problem shapes, circuit figures are the worst one's.

    ``print`` shows a short report, with the QPU time as a range.

    Attributes:
        jobs: The jobs that would be submitted, with those that a backend's ``max_circuits`` adds.
            For a dimod sampler, they are its calls.
        circuits: Circuits in all jobs, each tile counting as one.
        executions: Shots of the device in all jobs, with any rounding up by twirling.
        qubits: Qubits used by a circuit.
        reps: The QAOA layers of a circuit.
        two_qubit_gates: Two-qubit gates in a circuit.
        depth: A circuit's depth.
        expected_fidelity: The product of 1 − error over gates, waits and readouts, averaged over
            the tiles, with what twirling and decoupling add; None without calibration data.
        qpu_seconds: A lower bound: 2 s a job, plus the repetition delay and the circuit's
            duration for each execution; None without a backend that has durations.
        tiles: Circuits side by side.
        auto_tiles_seconds: ``qpu_seconds`` with ``tiles="auto"``, where that can be used.
        parameter_sets: The sets of angles that the device loads, each randomization of twirling
            counting as one.
        uncounted: The detectors of a sweep that run your own code, whose jobs may be missing here.
        auto_tiles_most_seconds: The upper end of the range with ``tiles="auto"``.
        in_session: Whether the jobs go to a Session, whose waits are billed and not counted here.
        service_usage: With ``ask_service``, the ``seconds`` and the ``resource_units`` that the
            service says these jobs would be billed. Either is None if it is not stated.
        duration: The seconds that one circuit takes, with its readout; None without a backend that
            has durations.
        separate_circuits: The parameter sets that go out as circuits of their own, each of which a
            provider may charge for. IBM's service takes none that way.
    """

    jobs: int = 0
    circuits: int = 0
    executions: int = 0
    qubits: int = 0
    reps: int = 0
    two_qubit_gates: int = 0
    depth: int = 0
    expected_fidelity: float | None = None
    qpu_seconds: float | None = None
    tiles: int = 1
    auto_tiles_seconds: float | None = None
    parameter_sets: int = 0
    uncounted: tuple[str, ...] = ()
    auto_tiles_most_seconds: float | None = None
    in_session: bool = False
    service_usage: Usage | None = None
    duration: float | None = None
    separate_circuits: int = 0

    @property
    def qpu_seconds_range(self) -> tuple[float, float] | None:
        """The least QPU seconds, and the most that seem likely.

        The second takes at least 0.35 ms for an execution, and adds 25 ms for each parameter set.
        IBM documents no cost for a parameter set, so :func:`read_bill` is a better guide.
        """
        if self.qpu_seconds is None:
            return None
        rough = max(self.qpu_seconds, self.jobs * JOB_SECONDS + self.executions * EXECUTION_SECONDS)
        return self.qpu_seconds, rough + self.parameter_sets * PARAMETER_SET_SECONDS

    def __str__(self) -> str:
        if self.jobs and not self.depth:  # Only a dimod sampler has jobs and no circuit.
            return f"Calls {self.jobs:,}, windows {self.circuits:,}, reads {self.executions:,}"
        fidelity = "unknown" if self.expected_fidelity is None else f"{self.expected_fidelity:.2g}"
        duration = f"{1e6 * self.duration:,.1f} us, " if self.duration else ""
        lines = [
            f"Circuit: {self.qubits} qubits, {self.reps} layers, {self.two_qubit_gates} two-qubit "
            f"gates, depth {self.depth}, {duration}expected fidelity {fidelity}",
            f"Work: jobs {self.jobs:,}, circuits {self.circuits:,}, tiles {self.tiles}, parameter "
            f"sets {self.parameter_sets:,}, executions {self.executions:,}",
        ]
        if self.separate_circuits:
            shots = self.executions / self.parameter_sets
            lines.append(
                f"Sent apart: circuits {self.separate_circuits:,}, shots {shots:,.0f} each"
            )
            if shots < _FEW_SHOTS:
                lines.append(
                    "  If it charges for each, windows= gives fewer circuits with more shots, "
                    "as in windows=1, shots=100."
                )
        if (seconds := self.qpu_seconds_range) is not None:
            lines += [
                f"QPU time: {seconds[0]:,.1f} s to {seconds[1]:,.1f} s",
                "  The first is a lower bound, for a service that loads parameter sets for free.",
                "  The second bills 25 ms for each, and at least 0.35 ms for an execution.",
            ]
            low, high = self.auto_tiles_seconds, self.auto_tiles_most_seconds
            if low is not None and high is not None and (low < seconds[0] or high < seconds[1]):
                lines.append(f'  With tiles="auto" it is {low:,.1f} s to {high:,.1f} s.')
        if self.service_usage is not None:
            lines.append(f"The service's own dry run: {self.service_usage}")
        if self.in_session:
            lines.append("Not counted: the waits of the Session, which is billed by the wall clock")
        if self.uncounted:
            names = ", ".join(map(repr, self.uncounted))
            lines.append(f"Not counted: any jobs that your own code sends in {names}")
        return "\n".join(lines)


_SUMMED = (
    "jobs",
    "circuits",
    "executions",
    "parameter_sets",
    "separate_circuits",
    "qpu_seconds",
    "auto_tiles_seconds",
    "auto_tiles_most_seconds",
)


def total(runs: Iterable[DryRun]) -> DryRun:
    """The cost of several runs, one after another. What does not add up is the worst run's."""
    runs = list(runs)
    merged: dict[str, Any] = {}
    for field in fields(DryRun):
        values = [getattr(run, field.name) for run in runs]
        stated = [value for value in values if value is not None]
        if not stated:
            continue
        if field.name in _SUMMED:
            merged[field.name] = sum(stated)
        elif field.name == "expected_fidelity":
            merged[field.name] = min(stated)
        else:
            merged[field.name] = max(stated)
    return DryRun(**merged)


def of_circuits(
    workload: Workload, layout: PubLayout, compiler: Compiler, rows: int, jobs: int
) -> DryRun:
    """The cost of ``rows`` parameter sets of a workload's shape, and of loading ``jobs``."""
    batch = workload.batch
    seconds = layout.cost.seconds
    circuit = compiler.template(batch.shape).circuit
    backend = compiler.backend
    duration = 0 if backend is None else DeviceNoise(backend.target).duration(circuit)
    return DryRun(
        jobs=jobs,
        circuits=len(batch) * batch.per_problem,
        executions=rows * int(layout.cost.executions),
        qubits=len({qubit for item in circuit.data for qubit in item.qubits}),
        reps=batch.reps,
        two_qubit_gates=circuit.num_nonlocal_gates(),
        depth=circuit.depth(),
        expected_fidelity=compiler.fidelity(batch.shape),
        qpu_seconds=jobs * JOB_SECONDS + rows * seconds if seconds else None,
        tiles=layout.tiling.tiles,
        parameter_sets=rows * layout.randomizations,
        duration=duration or None,
    )
