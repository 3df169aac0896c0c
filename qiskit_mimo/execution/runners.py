"""The runners, and the one place that chooses among them."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from ..model import checks
from ..model.hamiltonian import Support
from ..native.streams import instance_keys
from ..native.threads import spans
from .batch import MAX_SAMPLED_QUBITS, USE_BLOCKS, Part, Workload
from .device.backends import backend_of, is_aer
from .device.compiler import Compiler
from .device.dispatch import Dispatcher
from .device.jobs import NO_RECOVERY
from .device.journal import Journal
from .protocol import Runner
from .simulator import statevector

_OUTCOMES_PER_SLICE = 2**20


def runner_for(sampler: Any, backend: Any, pass_manager: Any, problems_per_job: Any) -> Runner:
    """The runner for a solver's arguments, which are checked here."""
    checks.qiskit_object("sampler", sampler, "primitives", "BaseSamplerV2")
    checks.qiskit_object("backend", backend, "providers", "BackendV2")
    if pass_manager is not None and not hasattr(pass_manager, "run"):
        raise ValueError(f"pass_manager must be a PassManager or None, got {pass_manager!r}")
    own = backend_of(sampler)
    if backend is not None and own and not is_aer(own) and own.name != backend.name:
        raise ValueError(f"backend is {backend.name}, but sampler runs on {own.name}")
    compiler = Compiler(own if backend is None else backend, pass_manager)
    dispatcher = Dispatcher(sampler, compiler, problems_per_job)
    return SimulatorRunner(dispatcher) if sampler is None else SamplerRunner(dispatcher)


class _CompilingRunner:
    def __init__(self, dispatcher: Dispatcher) -> None:
        self.dispatcher, self.compiler = dispatcher, dispatcher.compiler

    def fidelity(self, support: Support, reps: int, *, readout: bool = True) -> float | None:
        """See ``Runner``."""
        return self.compiler.fidelity(support, reps, readout=readout)


class SimulatorRunner(_CompilingRunner):
    """The built-in noiseless simulator. A backend only sets the depth and the reported figures."""

    waits_for_jobs = False

    def check_size(self, num_qubits: int) -> None:
        """See ``Runner``."""
        statevector.check_size(num_qubits)
        if self.compiler.backend is not None:
            warnings.warn(
                "sampler is None, so this runs on the built-in simulator with none of backend's "
                "noise; pass NoisySampler(backend) or a Runtime sampler",
                stacklevel=4,
            )

    def check_jobs(self) -> None:
        """See ``Runner``."""
        raise ValueError("sampler is None, and the built-in simulator has no jobs for a journal")

    def run(self, workloads: Sequence[Workload], seed: int | None) -> Iterator[Part]:
        """See ``Runner``."""
        for number, workload in enumerate(workloads):
            batch, shots = workload.batch, workload.shots
            keys = instance_keys(seed, workload.identity)
            room = batch.schedules * min(shots, 1 << batch.num_qubits)
            for rows in spans(len(batch), _OUTCOMES_PER_SLICE // room):
                yield Part(number, rows, statevector.sample(batch[rows], shots, keys[rows]))


class SamplerRunner(_CompilingRunner):
    """Any Qiskit Sampler. It draws from its own seed."""

    waits_for_jobs = True

    def check_size(self, num_qubits: int) -> None:
        """See ``Runner``."""
        if num_qubits > MAX_SAMPLED_QUBITS:
            raise ValueError(
                f"the problem has {num_qubits} qubits, and a sampler's limit is "
                f"{MAX_SAMPLED_QUBITS}. {USE_BLOCKS}"
            )

    def check_jobs(self) -> None:
        """See ``Runner``."""

    def run(self, workloads: Sequence[Workload], seed: int | None) -> Iterator[Part]:
        """See ``Runner``."""
        return self.dispatcher.submit(workloads, Journal(), {}, NO_RECOVERY).parts()
