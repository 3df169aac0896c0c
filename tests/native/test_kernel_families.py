"""One short check of each family of kernels against plain NumPy, which ``make test-arm`` runs."""

import numpy as np
import pytest
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import qiskit_mimo as qm
from qiskit_mimo.detectors.qaoa.engine import pipeline_of
from qiskit_mimo.execution.simulator import mean_field, plain, statevector
from qiskit_mimo.model.problem import links_of
from tests.helpers import brute_force, fits, links
from tests.twirled import device_distribution


def circuits_of(solver, problems):
    return pipeline_of(solver).plan(links_of(problems)).workload.batch


@pytest.mark.parametrize(("tx", "order"), [(2, 4), (3, 16)], ids=["small states", "large states"])
def test_the_simulator(tx, order):
    solver, problems = (
        qm.LinearRampQAOA(shots=20_000, seed=1),
        links(1, tx, order=order, snr=8).problems(),
    )
    expected = plain.probabilities(batch := circuits_of(solver, problems))
    np.testing.assert_allclose(statevector.probabilities(batch), expected, atol=2e-6)
    samples = solver.solve(problems[0]).samples
    counts = np.bincount([int(bits, 2) for bits in samples], list(samples.values()), order**tx)
    assert fits(counts, expected[0].mean(axis=0))


def test_noise():
    sampler, (problem,) = qm.FastSampler(FakeManilaV2()), links(snr=8).problems()
    solver = qm.LatticeQAOA(sampler, qubits=3, reps=2, windows=1, shots=20_000, seed=1)
    samples = solver.solve(problem).windows[0].samples
    counts = np.bincount([int(bits, 2) for bits in samples], list(samples.values()), 8)
    assert fits(counts, device_distribution(solver.circuits(problem)[0], sampler.backend))


def test_the_mean_field_of_qubits_that_never_couple():
    batch = circuits_of(qm.LinearRampQAOA(), links(3, tx=1, order=4, snr=3).problems())
    bits = np.arange(4)[:, None] >> np.arange(2) & 1
    expected = plain.probabilities(batch).reshape(-1, 4) @ bits
    np.testing.assert_allclose(mean_field.marginals(batch), expected, atol=1e-5)


@pytest.mark.parametrize(
    "detector",
    [
        qm.MLDetector(),
        qm.KBestDetector(256),
        qm.KleinDetector(seed=1),
        qm.LatticeDetector(64, seed=1),
        qm.LatticeQAOA(seed=1),
        qm.WindowQAOA(seed=1),
    ],
    ids=lambda detector: type(detector).__name__,
)
def test_a_search_finds_what_brute_force_does(detector):
    some = links(20, snr=15)
    expected = [brute_force(problem) for problem in some.problems()]
    assert np.array_equal(detector.detect(*some.observed).symbols, expected)


@pytest.mark.parametrize("detector", [qm.ZFDetector(), qm.EPDetector(), qm.SDRDetector()], ids=str)
def test_an_estimate_is_exact_without_noise(detector):
    some = links(20, tx=3, rx=5, snr=80)
    assert np.array_equal(detector.detect(*some.observed).symbols, some.symbols)
