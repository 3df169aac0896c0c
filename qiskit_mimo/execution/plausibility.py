"""Notice samples that cannot have come from their circuits, because a bit never changes."""

import warnings

import numpy as np

from qiskit_mimo.execution.batch import CircuitBatch, Samples
from qiskit_mimo.execution.simulators import Noiseless
from qiskit_mimo.model.checks import Floats

# The logarithm of a chance that counts as none.
_IMPOSSIBLE = -25
_MOST_QUBITS = 16
# Only so many amplitudes are simulated, which is enough to tell.
_AMPLITUDES = 2**22
# Layers may make a bit this much surer than its start, in circuits that are too wide to simulate.
_SURER = 20


def warn_if_impossible(batch: CircuitBatch, samples: Samples, source: str) -> None:
    """Warn of a bit that is the same in all shots, though the ideal circuits would change it."""
    samples = samples.packed()
    ones = np.bitwise_and.reduce(samples.outcomes)
    changing = np.bitwise_or.reduce(samples.outcomes) ^ ones
    qubits = np.arange(batch.num_qubits)
    stuck = qubits[changing >> qubits & 1 == 0]
    if not len(stuck):
        return
    shots = samples.counts.sum() / samples.end.size
    changes = _chances_of_change(batch, (ones >> qubits & 1).astype(bool))[:, stuck]
    log_chances = shots * np.log1p(-changes.clip(0, 1 - 1e-6)).sum(axis=0)
    if log_chances.min() > _IMPOSSIBLE:
        return
    what = f"bit {stuck[log_chances.argmin()]} is the same in every shot"
    if not changing and not ones:
        what = "every shot is all zeros"
    warnings.warn(
        f"the samples of {source} cannot have come from its circuits, so its answers mean nothing: "
        f"{what}. BackendSamplerV2 does that on a backend that gives no memory of each shot, or "
        "gives it in binary. The manual's page on other providers has a sampler for those",
        stacklevel=2,
    )


def _chances_of_change(batch: CircuitBatch, usual: Floats) -> Floats:
    """For some of the circuits, the chance (circuits, n) that each bit is not the ``usual`` one."""
    size = batch.num_qubits
    if size > _MOST_QUBITS:
        return np.abs(batch.start - usual).repeat(len(batch.gammas), axis=0) / _SURER
    some = batch[: max((_AMPLITUDES >> size) // batch.per_problem, 1)]
    bits = np.arange(1 << size)[:, None] >> np.arange(size) & 1
    return Noiseless().probabilities(some).reshape(-1, 1 << size) @ (bits != usual)
