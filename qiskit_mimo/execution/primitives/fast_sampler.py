"""The built-in simulator as a Qiskit Sampler, with or without a device's noise."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from qiskit.primitives import (
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveResult,
    SamplerPubLike,
    SamplerPubResult,
)
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2

from qiskit_mimo.execution.device.backends import backend_as_code, hides_its_errors
from qiskit_mimo.execution.device.noise import noise_model
from qiskit_mimo.execution.primitives.finished_job import FinishedJob
from qiskit_mimo.execution.primitives.prepared import Prepared, Preparer
from qiskit_mimo.model import checks
from qiskit_mimo.model.checks import Floats, Seed
from qiskit_mimo.native.streams import instance_keys

_DEFAULT_SHOTS = 1024
_MAX_SHOTS_IN_A_PUB = 2**28


class FastSampler(BaseSamplerV2):
    """A Sampler on the built-in simulator. With a backend, it adds that backend's noise.

    It runs any unitary circuit with final measurements. A QAOA circuit, ours or Qiskit's, takes a
    few passes over the state for each layer. Others may take that for each gate. A
    ``PauliEvolutionGate`` whose terms do not commute runs as its own synthesis, as on a device.

    The noise is that of ``NoisySampler``, with relaxation replaced by its Pauli twirl, and with
    the decay of idle qubits. A solver given this sampler compiles for the backend; circuits given
    to :meth:`run` must be compiled already. The backend itself never runs anything.

    Args:
        backend: Any backend with calibration data, such as ``FakeFez()``. None is noiseless.
        idle: Let qubits decay while they wait, in an as-late-as-possible schedule.
        noise_scale: Multiplies every gate error, readout error and decay rate.
        seed: Fixes the samples. With an integer, every ``run`` repeats them, and a generator is
            advanced by each. With None, a solver uses its own seed.

    >>> import qiskit_mimo as qm
    >>> problem = qm.MIMODetectionProblem([[1.0]], [2.9 - 1.2j], qm.QAM(16))
    >>> circuit = qm.warm_start_ansatz(problem, [0.9, 0.1, 0.2, 0.8], reps=1)
    >>> circuit.measure_all()
    >>> job = FastSampler(seed=1).run([(circuit, [[0.3, 0.2], [0.4, 0.1]])], shots=100)
    >>> job.result()[0].data.meas
    BitArray(<shape=(2,), num_shots=100, num_bits=4>)
    """

    def __init__(
        self,
        backend: BackendV2 | None = None,
        *,
        idle: bool = True,
        noise_scale: float = 1.0,
        seed: Seed = None,
    ) -> None:
        checks.qiskit_object("backend", backend, "providers", "BackendV2")
        scale = checks.number("noise_scale", noise_scale, 0)
        if backend is None and scale not in (0, 1):
            raise ValueError("noise_scale needs a backend, whose errors it multiplies")
        if backend is not None and _has_only_aer_noise(backend):
            raise ValueError(
                "backend has an Aer noise model but no calibration data: run it on Aer"
            )
        if backend is not None and hides_its_errors(backend):
            warnings.warn(
                f"{backend.name} states no gate errors, so FastSampler adds none", stacklevel=2
            )
        self._backend = backend
        self._seed = checks.fixed_seed(seed)
        self._generator = seed if isinstance(seed, np.random.Generator) else None
        self._use(idle=bool(idle), noise_scale=scale)

    @staticmethod
    def eagle(relaxation: bool = False, seed: Seed = None) -> FastSampler:
        """The paper's Eagle r3 model, as in ``NoisySampler.eagle``. It has no idle decay.

        Args:
            relaxation: Also apply the twirl of the paper's T1 and T2 during each gate.
            seed: Fixes the samples.
        """
        sampler = FastSampler(seed=seed)
        sampler._use(relaxation=bool(relaxation))
        return sampler

    def _use(self, **settings: Any) -> None:
        """Keep the noise ``settings``, and prepare circuits under the model that they describe."""
        self._settings = settings
        self._preparer = Preparer(noise_model(self._backend, settings))

    @property
    def backend(self) -> BackendV2 | None:
        """The backend whose noise is simulated."""
        return self._backend

    @property
    def seed(self) -> int | None:
        """The integer that fixes a solver's samples on this sampler, or None."""
        return self._seed

    @property
    def options(self) -> dict[str, Any]:
        """A copy of the noise settings."""
        return dict(self._settings)

    def __repr__(self) -> str:
        arguments = self._settings | {"seed": self.seed}
        words = [f"{name}={value}" for name, value in arguments.items()]
        if "relaxation" in self._settings:
            return f"FastSampler.eagle({', '.join(words)})"
        return f"FastSampler({backend_as_code(self.backend)}, {', '.join(words)})"

    def run(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> FinishedJob:
        """Sample ``pubs``, by default with 1,024 shots each, and return the finished job."""
        given = [SamplerPub.coerce(p, _DEFAULT_SHOTS if shots is None else shots) for p in pubs]
        for pub in given:
            if not pub.circuit.cregs:
                raise ValueError("pubs: a circuit has no classical register; add measure_all()")
            if pub.size * pub.shots > _MAX_SHOTS_IN_A_PUB:
                raise ValueError(
                    f"pubs: a pub has {pub.size * pub.shots:,} shots in all, and the limit is "
                    f"{_MAX_SHOTS_IN_A_PUB:,}"
                )
        prepared = [self._preparer(pub.circuit) for pub in given]
        seed = self.seed if self._generator is None else checks.fixed_seed(self._generator)
        streams = np.random.SeedSequence(seed).spawn(len(given))
        results = list(map(_sample, given, prepared, streams))
        return FinishedJob(PrimitiveResult(results, metadata={"version": 2}))


def flat_values(pub: SamplerPub | EstimatorPub) -> Floats:
    """A pub's parameter values, a row for each set, in the order of ``circuit.parameters``."""
    values = pub.parameter_values.as_array(pub.circuit.parameters)
    return np.array(values, float).reshape(math.prod(values.shape[:-1]), values.shape[-1])


def _has_only_aer_noise(backend: BackendV2) -> bool:
    """Whether a backend's noise is all in an Aer model, with no error in its target to read."""
    known = (properties for gate in backend.target.values() for properties in gate.values())
    calibrated = any(getattr(properties, "error", None) for properties in known)
    return not calibrated and getattr(backend.options, "noise_model", None) is not None


def _sample(
    pub: SamplerPub, prepared: Prepared, stream: np.random.SeedSequence
) -> SamplerPubResult:
    """Sample one pub, and pack each register's bits as ``BitArray`` does: highest byte first."""
    circuit = pub.circuit
    given = flat_values(pub)
    root = int(stream.generate_state(1, "u8")[0])
    packed = {}
    for register in circuit.cregs:
        byte_count = (register.size + 7) // 8
        packed[register.name] = np.zeros((len(given), pub.shots, byte_count), np.uint8)
    if len(given):
        values = prepared.reading.values(given)
        # Other angles, also bound ones, give other streams: an optimizer sees independent noise.
        keys = instance_keys(root, values)
        for clbits, bits in prepared.bits(values.__getitem__, keys, pub.shots):
            piece_bytes = [(bits >> low).astype(np.uint8) for low in range(0, len(clbits), 8)]
            for number, clbit in enumerate(clbits):
                bit = (piece_bytes[number // 8] >> (number % 8)) & 1
                for register, index in circuit.find_bit(circuit.clbits[clbit]).registers:
                    packed[register.name][..., -1 - index // 8] |= bit << (index % 8)
    arrays = {}
    for register in circuit.cregs:
        array = packed[register.name]
        array = array.reshape(*pub.shape, pub.shots, array.shape[-1])
        arrays[register.name] = BitArray(array, register.size)
    metadata = {"shots": pub.shots, "circuit_metadata": circuit.metadata}
    return SamplerPubResult(DataBin(**arrays, shape=pub.shape), metadata=metadata)
