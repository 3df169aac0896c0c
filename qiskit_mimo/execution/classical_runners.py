"""Runners that take a solver's windows, and run no circuit."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.execution.batch import CircuitBatch, Part, Samples, Workload
from qiskit_mimo.execution.runners import Runner
from qiskit_mimo.execution.simulator import mean_field
from qiskit_mimo.execution.simulator.trajectories import tally_qubits
from qiskit_mimo.model import checks
from qiskit_mimo.model.checks import Floats
from qiskit_mimo.model.hamiltonian import Support
from qiskit_mimo.native.streams import instance_keys
from qiskit_mimo.native.threads import spans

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


class _InSlices(Runner):
    def __init__(self, seed: int | None) -> None:
        self.seed = seed

    def check_run(self, num_qubits: int) -> None:
        """Any width will do."""

    def run(self, workloads: Sequence[Workload]) -> Iterator[Part]:
        for number, workload in enumerate(workloads):
            batch, shots = workload.batch, workload.shots
            keys = instance_keys(self.seed, workload.identity, workload.repeats)
            each = batch.per_problem * (shots * batch.num_qubits + len(batch.hamiltonian.support))
            for rows in spans(len(batch), _NUMBERS_AT_ONCE // each):
                yield Part(number, rows, self._sample(batch[rows], shots, keys[rows]))

    @abstractmethod
    def _sample(self, batch: CircuitBatch, shots: int, keys: NDArray[np.uint64]) -> Samples: ...


class MeanFieldRunner(_InSlices):
    """The layers on spins that never entangle."""

    knows_chances = True

    def marginals(self, batch: CircuitBatch) -> Floats:
        """The qubits are always independent."""
        return mean_field.marginals(batch)

    def _sample(self, batch: CircuitBatch, shots: int, keys: NDArray[np.uint64]) -> Samples:
        return mean_field.sample(batch, shots, keys)


class IsingRunner(_InSlices):
    """A user's function of ``IsingWindows``, the shots and a generator."""

    def __init__(self, sample: Callable[..., Any], seed: int | None, paid: bool) -> None:
        super().__init__(seed)
        self._function, self.primitives = sample, [sample] * paid

    def _sample(self, batch: CircuitBatch, shots: int, keys: NDArray[np.uint64]) -> Samples:
        costs = batch.hamiltonian
        shape = len(batch.start), shots * len(batch.gammas), batch.num_qubits
        windows = IsingWindows(costs.support.copy(), costs.coefficients.copy(), batch.start.copy())
        returned = self._function(windows, shape[1], np.random.default_rng(keys.view(np.uint32)))
        if (bits := checks.numeric_array("sampler's bits", returned, real=True)).shape != shape:
            raise ValueError(
                f"sampler must return bits of shape (windows, shots, qubits) = {shape}, "
                f"got {bits.shape}"
            )
        if bits.dtype != bool and (wrong := bits[(bits != 0) & (bits != 1)]).size:
            hint = "; a spin s is the bit (1 − s)/2" * bool(wrong[0] == -1)
            raise ValueError(f"sampler must return bits that are 0 or 1, got {wrong[0]}{hint}")
        return tally_qubits(bits.reshape(-1, shots, shape[2]), batch.per_problem)
