"""What the checks on providers' own packages share. ``make test-providers`` runs those."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

import qiskit_mimo as qm
from tests.helpers import distribution, fits, links

SOLVERS = [
    qm.LatticeQAOA(qubits=3, reps=2, windows=2, shots=2000),
    qm.LinearRampQAOA(reps=2, shots=2000),
]
PROBLEM = links(1, order=4, snr=2).problems()[0]


def check_distribution(solver, sampler, backend, journal):
    """The sampler's counts fit the exact distribution of our own circuits, window by window."""
    result = replace(solver, sampler=sampler, backend=backend).solve(PROBLEM, journal=journal)
    exact = np.array([distribution(circuit) for circuit in solver.circuits(PROBLEM)])
    by_window = exact.reshape(len(result.windows), -1, exact.shape[1]).mean(axis=1)
    for window, chances in zip(result.windows, by_window, strict=True):
        outcomes = [int(bits, 2) for bits in window.samples]
        assert fits(np.bincount(outcomes, list(window.samples.values()), len(chances)), chances)
    assert qm.diagnose(journal).resources.two_qubit_gates


def counts_sampler(backend):
    """The manual's sampler for a backend that returns only counts."""
    page = (Path(__file__).parents[2] / "docs" / "providers.md").read_text("utf-8")
    namespace = {}
    exec(re.search(r"from types import.*?\n\n\n(?=print)", page, re.S)[0], namespace)
    return namespace["CountsSampler"](backend)
