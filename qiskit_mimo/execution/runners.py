"""The places where circuits run, and the one function that chooses among them."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.execution.batch import (
    MAX_SAMPLED_QUBITS,
    USE_BLOCKS,
    CircuitBatch,
    Part,
    Workload,
)
from qiskit_mimo.execution.device import runtime
from qiskit_mimo.execution.device.backends import backend_of, is_aer
from qiskit_mimo.execution.device.compiler import Compiler
from qiskit_mimo.execution.device.dispatch import Dispatcher
from qiskit_mimo.execution.device.jobs import NO_RECOVERY, Jobs, Recovery
from qiskit_mimo.execution.device.journal import Journal, Span
from qiskit_mimo.execution.device.noise import noise_model
from qiskit_mimo.execution.simulator import statevector
from qiskit_mimo.execution.simulators import Measured, Noiseless, OnTemplates
from qiskit_mimo.model import checks
from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.model.hamiltonian import Support
from qiskit_mimo.native.streams import instance_keys

_OUTCOMES_PER_SLICE = 2**20
_AMPLITUDES_A_SECOND = 3e8  # Through one layer.


class Load(NamedTuple):
    """What one problem asks of a runner.

    Attributes:
        circuits: The most circuits that it has, which share its ``shots``.
        support: The terms of each circuit's cost.
        has_ansatz: Whether the circuits are a user's.
    """

    circuits: int
    shots: int
    support: Support
    has_ansatz: bool


class Runner(ABC):
    """Turns circuits, given as numbers, into samples. Only ``run`` must be written.

    Attributes:
        noiseless: Whether they are known to run with no noise, whatever they are compiled for.
        seed: Fixes the samples. It is None where a sampler draws from its own.
        primitives: What is sent jobs and waited for.
        packs_jobs: Whether it packs problems into jobs itself, and so wants all of them at once.
        runs_circuits: Whether it has a ``dispatcher``, which can say what they would cost.
        hides_jobs: Whether it runs a user's code, which may send jobs that we cannot see.
        knows_chances: Whether ``marginals``, or else ``probabilities``, can be asked.
    """

    noiseless = True
    seed: int | None = None
    primitives: Sequence[Any] = ()
    packs_jobs = runs_circuits = hides_jobs = knows_chances = False

    @abstractmethod
    def run(self, workloads: Sequence[Workload]) -> Iterable[Part]:
        """The samples of all workloads in order, with one part for each unless it packs jobs."""

    def problems_at_once(self, load: Load) -> int:
        """How many such problems have samples that fit in memory together."""
        return _OUTCOMES_PER_SLICE // load.shots

    def check_run(self, num_qubits: int) -> None:
        """Refuse a circuit that does not fit."""
        check_sampled_size(num_qubits)

    def marginals(self, batch: CircuitBatch) -> Floats | None:
        """Without noise, P(qubit = 1) of each circuit (B·R, n), if its qubits are independent."""
        return None if batch.reps or batch.own else batch.start

    def probabilities(self, batch: CircuitBatch, outcomes: Integers | None = None) -> Floats:
        """Without noise, the probabilities (B, R, K) of ``outcomes`` (B, K), or else of all."""
        raise NotImplementedError

    def dispatcher(self) -> Dispatcher:
        """What packs the circuits into jobs, or says what they would cost."""
        raise ValueError("this detector sends no jobs, so it has no journal and no dry run")

    def check_jobs(self) -> None:
        """Refuse to submit or journal jobs, if there can be none."""
        self.dispatcher()

    def submit(
        self, workloads: Sequence[Workload], journal: Journal, about: Any, recovery: Recovery
    ) -> Jobs:
        """Run as jobs what ``journal`` lacks. A new journal is headed with ``about``."""
        return self.dispatcher().submit(workloads, journal, about, recovery)


class _CircuitRunner(Runner):
    runs_circuits = knows_chances = True

    def __init__(self, dispatcher: Dispatcher, noiseless: bool) -> None:
        self._dispatcher, self._compiler = dispatcher, dispatcher.compiler
        self.noiseless, self._exact = noiseless, Noiseless()

    def probabilities(self, batch: CircuitBatch, outcomes: Integers | None = None) -> Floats:
        return self._exact.probabilities(batch, outcomes)

    def dispatcher(self) -> Dispatcher:
        return self._dispatcher

    def check_run(self, num_qubits: int) -> None:
        super().check_run(num_qubits)
        if self.noiseless and self._compiler.noise is not None:
            warnings.warn(
                "sampler is None or noiseless, so this runs with none of backend's noise; pass "
                "FastSampler(backend), NoisySampler(backend) or a Runtime sampler",
                stacklevel=4,
            )


class SamplerRunner(_CircuitRunner):
    """Any Qiskit Sampler."""

    packs_jobs = True

    def __init__(self, dispatcher: Dispatcher, noiseless: bool) -> None:
        super().__init__(dispatcher, noiseless)
        self.primitives = [dispatcher.sampler]

    def run(self, workloads: Sequence[Workload]) -> Iterator[Part]:
        """Send jobs, and wait for them."""
        return self.submit(workloads, Journal(), {}, NO_RECOVERY).parts()


class SimulatorRunner(_CircuitRunner):
    """The built-in simulator, alone or in the place of a ``FastSampler``."""

    def __init__(self, dispatcher: Dispatcher, noiseless: bool, seed: int | None) -> None:
        super().__init__(dispatcher, noiseless)
        self.seed = seed
        self._simulator = self._exact if noiseless else OnTemplates(self._compiler)

    def check_run(self, num_qubits: int) -> None:
        """Also refuse a state that does not fit in memory."""
        statevector.check_size(num_qubits)
        super().check_run(num_qubits)
        if self.noiseless:
            self._compiler.warn_of_unused_passes("sampler", "StatevectorSampler")

    def check_jobs(self) -> None:
        """Only a sampler has jobs."""
        if self._dispatcher.sampler is None:
            raise ValueError(
                "sampler is None, and the built-in simulator has no jobs for a journal"
            )

    def problems_at_once(self, load: Load) -> int:
        """Without noise, our circuits' shots are counted as they are drawn, and take less room."""
        if self.noiseless and not load.has_ansatz:
            distinct = load.circuits * 2 ** load.support.shape[1]
            return _OUTCOMES_PER_SLICE // min(load.shots, distinct)
        return super().problems_at_once(load)

    def run(self, workloads: Sequence[Workload]) -> list[Part]:
        """Simulate each workload whole."""
        parts = []
        for number, workload in enumerate(workloads):
            _warn_if_slow(workload.batch)
            batch, keys = workload.batch, self._keys(workload)
            samples, origin = self._simulator.sample(batch, workload.shots, keys)
            parts.append(Part(number, slice(0, len(batch)), samples, origin=origin))
        return parts

    def submit(
        self, workloads: Sequence[Workload], journal: Journal, about: Any, recovery: Recovery
    ) -> Jobs:
        """The jobs finish at once, and hold the samples that ``run`` would give."""
        keys = [self._keys(workload) for workload in workloads]

        def simulate(job: list[Span]) -> Iterator[Measured]:
            for number, first, stop in job:
                batch, shots = workloads[number].batch[first:stop], workloads[number].shots
                yield self._simulator.sample(batch, shots, keys[number][first:stop])

        return self._dispatcher.submit(workloads, journal, about, recovery, simulate)

    def _keys(self, workload: Workload) -> NDArray[np.uint64]:
        return instance_keys(self.seed, workload.identity, workload.repeats)


def _warn_if_slow(batch: CircuitBatch) -> None:
    work = batch.per_problem * (batch.reps + 1) * 2**batch.num_qubits
    if (seconds := work / _AMPLITUDES_A_SECOND) > 15:
        warnings.warn(
            f"each vector takes {batch.per_problem} circuits of {batch.num_qubits} qubits, or "
            f"roughly {seconds:,.0f} s of simulation on one core. LatticeQAOA needs only 8 qubits",
            stacklevel=2,
        )


def check_sampled_size(num_qubits: int) -> None:
    """Refuse a circuit whose outcomes do not fit an integer."""
    if num_qubits > MAX_SAMPLED_QUBITS:
        raise ValueError(
            f"the problem has {num_qubits} qubits, and a sampler's limit is "
            f"{MAX_SAMPLED_QUBITS}. {USE_BLOCKS}"
        )


def runner_for(solver: Any) -> tuple[Compiler, Runner]:
    """The compiler and the runner for a solver's arguments, which are checked here."""
    sampler, backend, pass_manager = solver.sampler, solver.backend, solver.pass_manager
    checks.qiskit_object("sampler", sampler, "primitives", "BaseSamplerV2")
    checks.qiskit_object("backend", backend, "providers", "BackendV2")
    if pass_manager is not None and not hasattr(pass_manager, "run"):
        raise ValueError(f"pass_manager must be a PassManager or None, got {pass_manager!r}")
    device = backend_of(sampler)
    if backend is not None:
        if device and not is_aer(device) and device.name != backend.name:
            raise ValueError(f"backend is {backend.name}, but sampler runs on {device.name}")
        device = backend
    is_fast, is_built_in = False, True
    if sampler is not None:
        from qiskit_mimo.execution.primitives.fast_sampler import FastSampler

        is_fast = isinstance(sampler, FastSampler)
        is_built_in = type(sampler) is FastSampler  # A subclass may override ``run``.
    noise = noise_model(sampler.backend, sampler.options) if is_fast else None
    runtime_sampler = sampler if runtime.takes_tags(sampler) else None
    compiler = Compiler(device, pass_manager, noise, solver.tiles, runtime_sampler)
    dispatcher = Dispatcher(sampler, compiler, solver.problems_per_job, takes_tiles=is_fast)
    if not is_built_in:
        return compiler, SamplerRunner(dispatcher, noise is None and _simulates_no_noise(sampler))
    seed = sampler.seed if is_fast and sampler.seed is not None else solver.seed
    return compiler, SimulatorRunner(dispatcher, noise is None, seed)


def _simulates_no_noise(sampler: Any) -> bool:
    """Whether a Qiskit sampler is known to be a simulator that has no noise model."""
    backend = backend_of(sampler)
    ideal = backend is None or (is_aer(backend) and backend.options.noise_model is None)
    return ideal and runtime.is_simulator(sampler) and not hasattr(sampler, "noise_model")
