"""The published algorithm, and each place where the paper needs care."""

import numpy as np
import pytest
from scipy.linalg import expm

from qiskit_mimo import (
    QAM,
    BMBCDWarmStart,
    LinearRampQAOA,
    MIMODetectionProblem,
    MLDetector,
    SDRDetector,
)
from qiskit_mimo.experiments.paper import published
from tests.helpers import distribution, links, miss_rate, one_problem


def ser(detector, batch):
    return (detector.detect(*batch.observed).symbols != batch.symbols).mean()


@pytest.mark.parametrize("variant", ["qaoa", "ws-rx", "ws-w", "lr-qaoa", "wslr-rx", "wslr-w"])
def test_variants_are_algorithm_2_as_printed(variant):
    problem = one_problem(snr=8)
    operator = problem.to_ising()[0]
    cost = operator.to_matrix().diagonal() / np.abs(operator.coeffs).max()
    estimate = BMBCDWarmStart().relax(problem).estimate
    r = np.r_[estimate.real, estimate.imag]
    start = (1 / (1 + np.exp(np.c_[-r, np.abs(r) - 2] / 0.2))).ravel().clip(0.01, 0.99)
    start = start if variant.startswith("ws") else np.full(8, 0.5)
    for delta, circuit in zip(
        (0.25, 0.75), LinearRampQAOA.paper(variant).circuits(problem), strict=True
    ):
        state = np.ones(1)
        for x in start:
            state = np.kron([np.sqrt(1 - x), np.sqrt(x)], state)
        for k in range(1, 6):
            gamma, beta = (k / 5, 1 - (k - 1) / 5) if "lr" in variant else (1, 1)
            mixer = np.ones(1)
            for x in start if variant.endswith("-w") else np.full(8, 0.5):
                off = 2 * np.sqrt(x * (1 - x))
                p = np.array([[1 - 2 * x, off], [off, 2 * x - 1]])
                mixer = np.kron(expm(-1j * beta * delta * p), mixer)
            state = mixer @ (np.exp(-1j * gamma * delta * cost) * state)
        np.testing.assert_allclose(distribution(circuit), np.abs(state) ** 2, atol=1e-9)


def test_published_ser_needs_the_cheapest_sample():
    batch = links(20_000, snr=23, seed=5)
    assert 0.009 < ser(MLDetector(), batch) < ser(LinearRampQAOA.paper(seed=1), batch) < 0.0215
    frequent = ser(LinearRampQAOA.paper(decision="most_frequent", seed=1), batch)
    assert frequent == pytest.approx(ser(SDRDetector(), batch), rel=0.1)
    assert frequent > 0.028


def test_the_printed_sign_anneals_upward():
    problem = one_problem()
    printed, ground = LinearRampQAOA.paper("lr-qaoa").expected_cost(problem, [(0.5, -0.5), 0.5])
    assert ground < problem.to_ising()[1] < printed


def test_the_printed_gray_polynomial_disagrees_with_the_soft_bits_at_64_qam():
    problem = MIMODetectionProblem([[1]], [0], QAM(64))
    for outcome in range(8):
        u1, u2, u3 = (2 * (outcome >> i & 1) - 1 for i in range(3))
        level = problem.decode(outcome)[0].real
        assert level == u1 * (4 - u2 * (2 - u3)) != u1 * (4 - 2 * u2 - u2 * u3)
        assert [u1, u2, u3] == np.sign([level, 4 - abs(level), 2 - abs(abs(level) - 4)]).tolist()


def test_the_row_bound_is_the_largest_level():
    relaxation = BMBCDWarmStart().relax(MIMODetectionProblem([[1]], [9 - 9j], QAM(16)))
    assert relaxation.estimate == pytest.approx([3 - 3j], abs=1e-3)


def test_ml_rates_fit_the_label_plus_6_db_and_not_the_printed_formula():
    for label, printed in zip(published.EAGLE_LABELS, published.EAGLE_SER["ml"], strict=True):
        margin = 2.5 * np.sqrt(printed * (1 - printed) / 1000)
        assert ser(MLDetector(), links(20_000, snr=label + 6)) == pytest.approx(printed, abs=margin)
        assert ser(MLDetector(), links(20_000, snr=label)) > printed + margin


def test_published_layers_are_idle():
    batch = links(3000, tx=3, snr=19)
    ml = MLDetector().detect(*batch.observed).symbols
    layered, bare = (
        LinearRampQAOA.paper(reps=reps, seed=1).detect(*batch.observed) for reps in (5, 0)
    )
    assert miss_rate(layered.symbols, ml) > 0.9 * miss_rate(bare.symbols, ml) > 0.01
