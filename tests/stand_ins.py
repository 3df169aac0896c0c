"""Samplers that stand in for a device, sound or with a fault."""

import numpy as np
from qiskit.circuit.library import CPhaseGate
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult

import qiskit_mimo as qm
from qiskit_mimo.execution.primitives.finished_job import FinishedJob


class Device(BaseSamplerV2):
    """A noise model that gets whole circuits as a device does. ``fault`` changes their bits."""

    def __init__(self, backend, scale=1, fault=None, seed=1):
        self.backend, self.scale, self.fault, self.seed = backend, scale, fault, seed
        self.sweep_settings = scale

    def run(self, pubs, *, shots=None):
        sampler = qm.FastSampler(self.backend, noise_scale=self.scale, seed=self.seed)
        results = []
        for result in sampler.run(pubs, shots=shots).result():
            bits = result.data.meas.to_bool_array("little")
            if self.fault is not None:
                bits = self.fault(bits, np.random.default_rng(self.seed))
            array = BitArray.from_bool_array(bits, "little")
            results.append(SamplerPubResult(DataBin(meas=array, shape=array.shape)))
        return FinishedJob(PrimitiveResult(results))


def random_bits(bits, rng):
    return rng.random(bits.shape) < 0.5


def all_zeros(bits, _):
    return np.zeros_like(bits)


def reverse_order(bits, _):
    return bits[..., ::-1]


def dead_tile(bits, rng):
    """The second tile of three qubits gives random bits."""
    bits = bits.copy()
    bits[..., 3:6] = random_bits(bits[..., 3:6], rng)
    return bits


class Coherent(qm.NoisySampler):
    """Aer's model of a backend, with a further phase on the state 11 at each two-qubit gate."""

    def __init__(self, backend, phase, seed):
        super().__init__(backend, seed=seed, method="density_matrix", max_parallel_threads=1)
        self.phase = phase

    def _prepared(self, circuits):
        small, model = super()._prepared(circuits)
        changed = [circuit.copy_empty_like() for circuit in small]
        for circuit, new in zip(small, changed, strict=True):
            for item in circuit.data:
                new.append(item)
                if len(item.qubits) == 2:
                    new.append(CPhaseGate(self.phase), item.qubits)
        return changed, model
