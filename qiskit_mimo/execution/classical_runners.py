"""Runners that take a solver's windows, and run no circuit."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.execution.batch import CircuitBatch, Part, Samples, Workload
from qiskit_mimo.execution.runners import Load, Runner
from qiskit_mimo.execution.simulator import mean_field
from qiskit_mimo.execution.simulator.trajectories import tally_qubits
from qiskit_mimo.model import checks
from qiskit_mimo.model.checks import Floats
from qiskit_mimo.model.hamiltonian import Support
from qiskit_mimo.native.streams import instance_keys

_NUMBERS_AT_ONCE = 2**22


class IsingWindows(NamedTuple):
    """W windows of n qubits, as the function of an :class:`IsingDetector` gets them.

    The cost of some bits in window w is the sum over t of ``weights[w, t]`` times the product of
    1 − 2·bit over the qubits of term t. A prior is in it as far as it would enter a circuit, and
    the decoder then judges the samples by the whole prior.

    Attributes:
        terms: Booleans of shape (T, n), which are true for the qubits of each term.
        weights: The weight of each term in each window, shape (W, T).
        start: The warm start's probability that each qubit is 1, shape (W, n).
    """

    terms: Support
    weights: Floats
    start: Floats


class _WithoutCircuits(Runner):
    def __init__(self, seed: int | None) -> None:
        self.seed = seed

    def check_run(self, num_qubits: int) -> None:
        """Any width will do."""

    def problems_at_once(self, load: Load) -> int:
        """Each window holds its weights, and every bit of every shot."""
        terms, qubits = load.support.shape
        return _NUMBERS_AT_ONCE // (load.circuits * (load.shots // load.circuits * qubits + terms))

    def run(self, workloads: Sequence[Workload]) -> list[Part]:
        """Sample each workload whole."""
        parts = []
        for number, workload in enumerate(workloads):
            keys = instance_keys(self.seed, workload.identity, workload.repeats)
            samples = self._sample(workload.batch, workload.shots, keys)
            parts.append(Part(number, slice(0, len(workload.batch)), samples))
        return parts

    @abstractmethod
    def _sample(self, batch: CircuitBatch, shots: int, keys: NDArray[np.uint64]) -> Samples: ...


class MeanFieldRunner(_WithoutCircuits):
    """The layers on spins that never entangle."""

    knows_chances = True

    def marginals(self, batch: CircuitBatch) -> Floats:
        """The qubits are always independent."""
        return mean_field.marginals(batch)

    def _sample(self, batch: CircuitBatch, shots: int, keys: NDArray[np.uint64]) -> Samples:
        return mean_field.sample(batch, shots, keys)


class IsingRunner(_WithoutCircuits):
    """A user's function of ``IsingWindows``, the shots and a generator.

    Args:
        local: Whether the function is known to run on this machine, or None if that is not known.
    """

    def __init__(self, sample: Callable[..., Any], seed: int | None, local: bool | None) -> None:
        super().__init__(seed)
        self._function = sample
        self.primitives = [sample] if local is False else []
        self.hides_jobs = not local

    def _sample(self, batch: CircuitBatch, shots: int, keys: NDArray[np.uint64]) -> Samples:
        costs = batch.hamiltonian
        windows = IsingWindows(costs.support.copy(), costs.coefficients.copy(), batch.start.copy())
        window_shots = shots * len(batch.gammas)  # A window's ramps all have the same cost.
        rng = np.random.default_rng(keys.view(np.uint32))
        returned = self._function(windows, window_shots, rng)
        bits = _checked_bits(returned, (len(batch.start), window_shots, batch.num_qubits))
        return tally_qubits(bits.reshape(-1, shots, batch.num_qubits), batch.per_problem)


def _checked_bits(returned: Any, shape: tuple[int, int, int]) -> NDArray[Any]:
    bits = checks.numeric_array("sampler's bits", returned, real=True)
    if bits.shape != shape:
        raise ValueError(
            f"sampler must return bits of shape (windows, shots, qubits) = {shape}, "
            f"got {bits.shape}"
        )
    if bits.dtype != bool and (wrong := bits[(bits != 0) & (bits != 1)]).size:
        hint = "; a spin s is the bit (1 − s)/2" if wrong[0] == -1 else ""
        raise ValueError(f"sampler must return bits that are 0 or 1, got {wrong[0]}{hint}")
    return bits
