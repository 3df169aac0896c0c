import numpy as np
import pytest
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit_algorithms.optimizers import COBYLA, SPSA

from qiskit_mimo import BlockQAOA, EPDetector, LinearRampQAOA, MLDetector, VariationalQAOA
from tests.helpers import costs_of, links, miss_rate, one_problem


def test_blocks_reach_ml_at_8_by_8():
    batch = links(200, tx=8, snr=19)
    ml = MLDetector().detect(*batch.observed).symbols
    blocks, ep = (
        miss_rate(d.detect(*batch.observed).symbols, ml) for d in (BlockQAOA(seed=1), EPDetector())
    )
    assert blocks <= 0.02 < ep


@pytest.mark.parametrize(
    ("tx", "rx", "order", "qubits"), [(5, 3, 4, 5), (7, 4, 2, 3), (2, 2, 16, 7)]
)
@pytest.mark.parametrize("known_noise", [True, False])
def test_a_full_beam_over_uneven_blocks_is_exact(tx, rx, order, qubits, known_noise):
    batch = links(4, tx, rx, order, snr=5, unit_energy=True)
    observed = batch.observed[: 3 + known_noise]
    solver = LinearRampQAOA(reps=0, warm_start=None, shots=512)
    found = BlockQAOA(solver, qubits, 256, seed=1, soft=known_noise).detect(*observed)
    ml = MLDetector(soft=known_noise).detect(*observed)
    np.testing.assert_allclose(costs_of(batch, found.symbols), costs_of(batch, ml.symbols))
    if known_noise:
        np.testing.assert_allclose(found.llrs, ml.llrs, atol=1e-9)


def test_a_problem_that_fits_is_simply_solved():
    observed, solver = links(50, snr=5).observed, LinearRampQAOA(shots=4, seed=1)
    assert np.array_equal(BlockQAOA(solver).detect(*observed).bits, solver.detect(*observed).bits)


@pytest.mark.parametrize("qubits", [3, 40])
def test_bad_block_sizes(qubits):
    with pytest.raises(ValueError, match="block_qubits"):
        BlockQAOA(block_qubits=qubits).detect(*links(tx=16).observed)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"warm_start": None},
        {"optimizer": "L-BFGS-B"},
        {"optimizer": COBYLA(rhobeg=0.1)},
        {"optimizer": SPSA(learning_rate=0.002, perturbation=0.02)},
        {"estimator": StatevectorEstimator(), "sampler": StatevectorSampler(seed=1)},
    ],
)
def test_optimizers_lower_the_expected_cost(settings):
    problem, calls = one_problem(order=4, snr=8), []
    solver = VariationalQAOA(
        reps=2, max_evaluations=40, callback=lambda *c: calls.append(c), seed=1, **settings
    )
    result = solver.solve(problem)
    assert [(n, cost) for n, _, cost in calls] == list(enumerate(result.history, 1))
    assert len(calls) <= 40
    assert result.history.min() < 0.97 * result.history[0]
    fixed = LinearRampQAOA(ramps=[result.ramp], warm_start=result.warm_start)
    assert fixed.expected_cost(problem)[0] == pytest.approx(result.history.min(), rel=1e-5)
    assert result.bitstring in result.samples


@pytest.mark.parametrize(
    "setting", [{"optimizer": "magic"}, {"estimator": 1}, {"max_evaluations": 0}]
)
def test_bad_variational_settings(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        VariationalQAOA(**setting)
