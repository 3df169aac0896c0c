"""A Sampler that simulates noise on Aer."""

from __future__ import annotations

import zlib
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit.circuit import QuantumCircuit, QuantumRegister
from qiskit.primitives import BasePrimitiveJob, BaseSamplerV2, SamplerPubLike
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2
from qiskit.transpiler import InstructionProperties, Target

from qiskit_mimo.circuit.lowering import without_namesakes
from qiskit_mimo.execution.device.backends import backend_as_code
from qiskit_mimo.execution.device.forks import allow_qiskit_after_fork
from qiskit_mimo.execution.device.noise import (
    EAGLE_BASIS,
    EAGLE_GATE_ERRORS,
    EAGLE_GATE_SECONDS,
    EAGLE_READOUT_ERROR,
    EAGLE_T1,
    EAGLE_T2,
    DeviceNoise,
    EagleNoise,
    assumed,
    timed_instructions,
)
from qiskit_mimo.model import checks
from qiskit_mimo.model.checks import Seed

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

_EAGLE_GATES = {1: ["sx", "x"], 2: ["cx"]}


class NoisySampler(BaseSamplerV2):
    """Aer with the noise model of a backend, cut down to the qubits in use and built once.

    The model is that of Aer's ``NoiseModel.from_backend``: gate errors, relaxation during gates,
    and readout errors. It has no crosstalk, and no decay of idle qubits. A solver given this
    sampler compiles for the backend. The backend itself never runs anything.

    Args:
        backend: Any backend with calibration data, such as ``FakeFez()``.
        seed: Fixes the samples. Each job gets a stream of its own, from the seed and its angles.
        aer_options: Passed to ``AerSimulator``, such as ``method`` or ``max_parallel_threads``.

    >>> import qiskit_mimo as qm
    >>> problem = qm.MIMODetectionProblem([[1.0]], [2.9 - 1.2j], qm.QAM(16), 0.1)
    >>> qm.LinearRampQAOA(qm.NoisySampler.eagle(seed=1), reps=1, shots=32).solve(problem).symbols
    array([3.-1.j])
    """

    def __init__(self, backend: BackendV2, *, seed: Seed = None, **aer_options: Any) -> None:
        if not isinstance(backend, BackendV2):
            raise ValueError(f"backend must be a BackendV2, got {backend!r}")
        self.backend: BackendV2 | None = backend
        self.seed = checks.fixed_seed(seed)
        # Aer fuses nothing below 14 qubits by default; with relaxation noise, pairs halve the time.
        self.options = {"fusion_threshold": 2, "fusion_max_qubit": 2} | aer_options
        self._models: dict[tuple[object, ...], NoiseModel] = {}

    @staticmethod
    def eagle(*, relaxation: bool = False, seed: Seed = None, **aer_options: Any) -> NoisySampler:
        """The paper's Eagle r3 model, with all-to-all coupling.

        Circuits are lowered to RZ, SX, X and CX. Each gate but RZ is followed by depolarizing
        noise, and each measured bit may flip.

        Args:
            relaxation: Also apply the paper's T1 and T2 during each gate.
            seed: Fixes the samples.
            aer_options: Passed to ``AerSimulator``.
        """
        return _EagleSampler(bool(relaxation), seed, aer_options)

    def __repr__(self) -> str:
        arguments = {"seed": self.seed} | self.options
        words = [f"{name}={value!r}" for name, value in arguments.items()]
        return f"{self._call()}, {', '.join(words)})"

    def _call(self) -> str:
        """The start of the ``repr``, up to and including the first argument."""
        return f"NoisySampler({backend_as_code(self.backend)}"

    def run(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> BasePrimitiveJob:
        """Sample ``pubs``, by default with 1,024 shots each, and return the job."""
        from qiskit_aer.primitives import SamplerV2

        allow_qiskit_after_fork()
        given = [SamplerPub.coerce(pub, 1024 if shots is None else shots) for pub in pubs]
        circuits, model = self._prepared([without_namesakes(pub.circuit) for pub in given])
        values = [p.parameter_values.as_array(p.circuit.parameters) for p in given]
        # Aer's streams for nearby seeds overlap, so jobs need unrelated seeds.
        tags = [zlib.crc32(np.round(array, 9).tobytes()) for array in values]
        seed = np.random.SeedSequence(self.seed, spawn_key=tags).generate_state(1)[0]
        options = {"backend_options": {"noise_model": model, **self.options}}
        runnable = []
        for pub, circuit, array in zip(given, circuits, values, strict=True):
            # The circuit that Aer runs may have lost some of the pub's parameters.
            column = {parameter: i for i, parameter in enumerate(pub.circuit.parameters)}
            kept = [column[parameter] for parameter in circuit.parameters]
            runnable.append((circuit, array[..., kept], pub.shots))
        return SamplerV2(seed=int(seed), options=options).run(runnable)

    def _prepared(self, circuits: list[QuantumCircuit]) -> tuple[list[QuantumCircuit], NoiseModel]:
        """The circuits as Aer runs them, and their noise model."""
        target: Target = getattr(self.backend, "target", None)
        used: set[int] = set()
        device = DeviceNoise(target)
        instructions = [item for circuit in circuits for item in timed_instructions(circuit)]
        for name, qubits, _ in instructions:
            device.check(name, qubits)
            if name not in ("barrier", "delay"):
                used.update(qubits)
        active = tuple(sorted(used))
        key = active, device.calibration(instructions)
        if key not in self._models:
            self._models[key] = _device_model(target, active)
        return [_on_qubits(circuit, active) for circuit in circuits], self._models[key]


class _EagleSampler(NoisySampler):
    def __init__(self, relaxation: bool, seed: Seed, aer_options: dict[str, Any]) -> None:
        self.backend = None
        self.seed = checks.fixed_seed(seed)
        self.options = aer_options
        self.relaxation = relaxation
        self.noise_model = _eagle_model(relaxation)

    def _call(self) -> str:
        return f"NoisySampler.eagle(relaxation={self.relaxation}"

    def _prepared(self, circuits: list[QuantumCircuit]) -> tuple[list[QuantumCircuit], NoiseModel]:
        return [EagleNoise(self.relaxation).lowered(c) for c in circuits], self.noise_model


def _on_qubits(circuit: QuantumCircuit, active: tuple[int, ...]) -> QuantumCircuit:
    """The circuit on only the ``active`` qubits, numbered from 0, without barriers and delays."""
    small = QuantumCircuit(QuantumRegister(len(active)), circuit.clbits, *circuit.cregs)
    moved = {
        circuit.qubits[q]: small.qubits[i] for i, q in enumerate(active) if q < circuit.num_qubits
    }
    for item in circuit.data:
        if item.name not in ("barrier", "delay"):
            small.append(item.replace(qubits=[moved[qubit] for qubit in item.qubits]), copy=False)
    return small


def _device_model(target: Target, active: tuple[int, ...]) -> NoiseModel:
    """Aer's noise model for only the ``active`` qubits of a target, numbered from 0."""
    from qiskit_aer.noise import NoiseModel, device

    index = {qubit: i for i, qubit in enumerate(active)}
    known = target.qubit_properties
    small = Target(
        num_qubits=len(active),
        qubit_properties=None if known is None else [known[qubit] for qubit in active],
    )
    for name in target.operation_names:
        kept = {}
        for qubits in target[name]:
            if qubits is not None and set(qubits) <= set(index):
                renumbered = tuple(index[qubit] for qubit in qubits)
                kept[renumbered] = InstructionProperties(
                    duration=assumed(target, name, qubits, "duration"),
                    error=assumed(target, name, qubits, "error"),
                )
        if kept:
            small.add_instruction(target.operation_from_name(name), kept, name=name)
    model = NoiseModel(basis_gates=list(small.operation_names))
    for qubits, error in device.basic_device_readout_errors(target=small):
        model.add_readout_error(error, qubits)
    gate_errors = device.basic_device_gate_errors(
        target=small, thermal_relaxation=known is not None
    )
    for name, qubits, error in gate_errors:
        model.add_quantum_error(error, name, qubits)
    return model


def _eagle_model(relaxation: bool) -> NoiseModel:
    """The paper's Eagle r3 errors, as a noise model for Aer."""
    from qiskit_aer import noise

    model = noise.NoiseModel(basis_gates=EAGLE_BASIS)
    for size, probability in EAGLE_GATE_ERRORS.items():
        # Aer's parameter also covers the identity, which is no error. It goes in as a NumPy float,
        # so that Aer rounds it in the same way under every version of Python.
        error = noise.depolarizing_error(np.float64(probability) * 4**size / (4**size - 1), size)
        if relaxation:
            decay = noise.thermal_relaxation_error(EAGLE_T1, EAGLE_T2, EAGLE_GATE_SECONDS[size])
            error = error.compose(decay if size == 1 else decay.tensor(decay))
        model.add_all_qubit_quantum_error(error, _EAGLE_GATES[size])
    flip = EAGLE_READOUT_ERROR
    model.add_all_qubit_readout_error([[1 - flip, flip], [flip, 1 - flip]])
    return model
