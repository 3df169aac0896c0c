"""How far an outcome lies above its window's least cost.

A window's cost has the mean 0 over all outcomes. The *excess* of an outcome is 1 − cost/least,
which is 0 at the least cost and on average 1 for random bits.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from qiskit_mimo.detectors.base import decided_ranks
from qiskit_mimo.detectors.classical.sphere import MLDetector
from qiskit_mimo.detectors.qaoa.plan import Plan
from qiskit_mimo.execution.batch import outcomes_of
from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.model.hamiltonian import IsingBatch
from qiskit_mimo.model.problem import MIMODetectionProblem, links_of


class Excess(Protocol):
    """The excess of outcomes in some windows."""

    def of(self, windows: Integers, outcomes: Integers) -> Floats:
        """The excess of each outcome in the window that stands at the same place."""


class Tabled:
    """For windows that are small enough to list. ``table`` (W, 2ⁿ) holds every excess."""

    def __init__(self, costs: IsingBatch) -> None:
        # The Walsh–Hadamard transform turns the weight of each product of Z into all the costs.
        table = np.zeros((len(costs.coefficients), 1 << costs.num_qubits))
        table[:, costs.masks] = costs.coefficients
        for qubit in range(costs.num_qubits):
            halves = table.reshape(-1, 2, 1 << qubit)
            difference = halves[:, 0] - halves[:, 1]
            halves[:, 0] += halves[:, 1]
            halves[:, 1] = difference
        self.table = _excess(table, table.min(axis=1, keepdims=True))

    def of(self, windows: Integers, outcomes: Integers) -> Floats:
        """As in ``Excess``."""
        return self.table[windows, outcomes]


class Summed:
    """For wider windows, given an outcome of each that has its least cost, shape (W,)."""

    def __init__(self, costs: IsingBatch, cheapest: Integers) -> None:
        self._costs = costs
        self._least = costs.energies(cheapest, np.arange(len(cheapest)))

    def of(self, windows: Integers, outcomes: Integers) -> Floats:
        """As in ``Excess``."""
        return _excess(self._costs.energies(outcomes, windows), self._least[windows])


def cheapest_outcomes(plans: Sequence[Plan]) -> Integers:
    """For each window of some plans in turn, the outcome that the sphere decoder finds.

    A prior does not enter, since a circuit takes it in a form that the decoder cannot.
    """
    found = []
    for plan in plans:
        for link, window in np.ndindex(plan.windows.start.shape[:2]):
            single = plan[link : link + 1]
            problem = single.windows[:, window : window + 1].problem(single.links)
            small = links_of([MIMODetectionProblem(problem.channel, problem.received, problem.qam)])
            ranks = decided_ranks(MLDetector(), small)
            qubits = small.labels.own_qubits(small.axes.gray[ranks], 1)
            found.append(outcomes_of(qubits[0].astype(np.int64)))
    return np.array(found)


def _excess(costs: Floats, least: Floats) -> Floats:
    """Where all outcomes cost the same, none has an excess."""
    ratios = np.divide(costs, least, out=np.ones_like(costs), where=least < 0)
    return np.maximum(1 - ratios, 0)
