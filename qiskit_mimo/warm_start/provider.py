"""What a solver accepts as ``warm_start``, and how each kind becomes probabilities."""

from __future__ import annotations

from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from qiskit_mimo.model import checks
from qiskit_mimo.model.batch import LinkBatch
from qiskit_mimo.model.checks import Floats
from qiskit_mimo.model.problem import MIMODetectionProblem, problems_of
from qiskit_mimo.warm_start.bmbcd import BMBCDWarmStart, start_links


@runtime_checkable
class WarmStartProvider(Protocol):
    """Any object that says where the circuit for a problem should start.

    >>> import qiskit_mimo as qm
    >>> problem = qm.MIMODetectionProblem([[1.0]], [2.9 - 1.2j], qm.QAM(16), 0.1)
    >>> class Undecided:
    ...     def probabilities(self, problem):
    ...         return [0.5] * problem.num_qubits
    >>> qm.LinearRampQAOA(warm_start=Undecided(), seed=1).solve(problem).symbols
    array([3.-1.j])
    """

    def probabilities(self, problem: MIMODetectionProblem) -> ArrayLike:
        """P(qubit = 1) for each qubit, shape (num_qubits,)."""


WarmStart = WarmStartProvider | ArrayLike | None


def checked_warm_start(warm_start: WarmStart) -> WarmStart:
    """``"auto"``, None, a provider, or plain probabilities as a tuple."""
    if isinstance(warm_start, str):
        return checks.choice("warm_start", warm_start, ["auto"])
    if isinstance(warm_start, type):
        raise ValueError(f"warm_start must be an instance: write {warm_start.__name__}()")
    if warm_start is None or isinstance(warm_start, WarmStartProvider):
        return warm_start
    values = checks.probabilities("warm_start", warm_start)
    if values.ndim != 1:
        raise ValueError(f"warm_start must have one probability per qubit, got {values.shape}")
    return tuple(values.tolist())


def plain_start(values: ArrayLike | None, num_qubits: int, name: str = "warm_start") -> Floats:
    """Probabilities of shape (n,); None means uniform."""
    if values is None:
        return np.full(num_qubits, 0.5)
    start = checks.probabilities(name, values)
    if start.shape != (num_qubits,):
        raise ValueError(
            f"{name} must give {num_qubits} probabilities, one per qubit; got shape {start.shape}"
        )
    return start


def start_probabilities(warm_start: WarmStart, links: LinkBatch) -> Floats:
    """P(qubit = 1) for every link, shape (B, n)."""
    if type(warm_start) is BMBCDWarmStart:  # A subclass may override ``probabilities``.
        return start_links(warm_start, links)
    if isinstance(warm_start, WarmStartProvider):
        answers = (np.asarray(warm_start.probabilities(p)) for p in problems_of(links))
        return np.array([plain_start(answer, links.num_qubits) for answer in answers])
    return np.tile(plain_start(warm_start, links.num_qubits), (len(links), 1))
