from dataclasses import replace

import numpy as np
import pytest
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit_aer.primitives import EstimatorV2, SamplerV2

import qiskit_mimo as qm
from qiskit_mimo import LinearRampQAOA, MLDetector
from tests.helpers import distribution, frequencies, links, miss_rate, one_problem


@pytest.mark.parametrize("sampler", [None, StatevectorSampler(seed=1), SamplerV2(seed=1)])
def test_every_sampler_gives_the_circuits_distribution(sampler):
    problem, solver = (
        one_problem(tx=5, order=2, snr=0),
        LinearRampQAOA(sampler, shots=40_000, seed=1),
    )
    expected = np.mean([distribution(circuit) for circuit in solver.circuits(problem)], axis=0)
    assert np.abs(frequencies(solver.solve(problem)) - expected).sum() < 0.03


def test_mixed_problems_go_out_in_one_run_and_return_in_order():
    runs = []

    class Counting(SamplerV2):
        def run(self, pubs, *, shots=None):
            runs.append(len(pubs))
            return super().run(pubs, shots=shots)

    a, b = links(3, snr=25), links(2, tx=3, order=4, snr=25)
    problems = [a.problems()[0], *b.problems(), *a.problems()[1:]]
    results = LinearRampQAOA(Counting(seed=1), shots=256).solve(iter(problems))
    assert runs == [2]
    for result, sent in zip(results, [a.symbols[0], *b.symbols, *a.symbols[1:]], strict=True):
        assert np.array_equal(result.symbols, sent)
    assert LinearRampQAOA().solve([]) == LinearRampQAOA(Counting()).solve([]) == []


def test_equal_circuits_get_independent_samples():
    solver = LinearRampQAOA(StatevectorSampler(seed=1), ramps=[0.3, 0.3], warm_start=None, shots=64)
    first, second = solver.solve(one_problem()).ramp_samples
    assert first != second


@pytest.mark.parametrize("decision", ["best", "most_frequent", "expectation"])
def test_decision_rules_use_only_the_samples(decision):
    solver = LinearRampQAOA(shots=25, decision=decision, ramps=[0.1, 0.5, (0.3, 0.9)], seed=1)
    problems = links(60, snr=6).problems()
    for problem, result in zip(problems, solver.solve(problems), strict=True):
        figures = []
        for counts in result.ramp_samples:
            costs, n = problem.cost(problem.decode(list(counts))), np.array([*counts.values()])
            answer = costs[n == n.max()].min() if decision == "most_frequent" else costs.min()
            figures.append((costs @ n if decision == "expectation" else answer, answer))
        assert result.cost == pytest.approx(min(figures)[1])
        assert result.cost == pytest.approx(problem.cost(problem.decode(result.bitstring)))
        assert result.bitstring in result.ramp_samples[solver.ramps.index(result.ramp)]
        assert result.shots == sum(result.samples.values()) == 24


def test_one_blind_shot_does_not_find_the_optimum():
    batch = links(500)
    found = LinearRampQAOA(reps=0, warm_start=None, shots=1, seed=1).detect(*batch.observed)
    assert miss_rate(found.symbols, MLDetector().detect(*batch.observed).symbols) > 0.98


def test_own_providers_and_plain_probabilities():
    class Fixed(qm.BMBCDWarmStart):
        def probabilities(self, problem):
            return [1] + [0] * (problem.num_qubits - 1)

    for warm_start in (Fixed(), [1, 0, 0, 0, 0, 0, 0, 0]):
        result = LinearRampQAOA(warm_start=warm_start).solve(one_problem())
        assert result.samples == {"00000001": 2048}
        assert result.warm_start.tolist() == [1, 0, 0, 0, 0, 0, 0, 0]


def test_the_default_start_is_the_default_provider():
    problem = one_problem()
    expected = qm.BMBCDWarmStart().probabilities(problem)
    assert np.array_equal(LinearRampQAOA().solve(problem).warm_start, expected)


@pytest.mark.parametrize("reps", [None, 0, 2, 12])
def test_pinned_repr_rebuilds_the_solver(reps):
    solver, problem = LinearRampQAOA(reps=reps, seed=1), one_problem()
    rebuilt = eval(repr(solver.pinned()), vars(qm).copy())
    assert None not in (rebuilt.reps, rebuilt.ramps, rebuilt.normalization)
    assert rebuilt.solve(problem).samples == solver.solve(problem).samples


def test_the_layers_beat_the_tuned_control():
    batch = links(3000, tx=4, snr=19, seed=11)
    ml = MLDetector().detect(*batch.observed).symbols
    default, control = LinearRampQAOA(shots=256, seed=1), LinearRampQAOA.control(shots=256, seed=1)
    ours, theirs = (miss_rate(d.detect(*batch.observed).symbols, ml) for d in (default, control))
    assert ours < 0.009
    assert 5 * ours < theirs < 0.06


@pytest.mark.parametrize("sampler", [None, SamplerV2(seed=1)])
def test_measured_channels(reference_data, sampler):
    channels = qm.read_channels(reference_data / "intel5300_3rx2tx.npz")
    batch = qm.random_links(150, qm.QAM(16), 20, channels=channels, seed=1)
    found = LinearRampQAOA(sampler, seed=1).detect(*batch.observed)
    assert miss_rate(found.symbols, MLDetector().detect(*batch.observed).symbols) < 0.02


def test_llrs_are_max_log_over_the_samples():
    batch = links(20, snr=8, labeling="3gpp")
    solver = LinearRampQAOA(soft=True, shots=8, seed=1)
    llrs, unseen = solver.detect(*batch.observed).llrs, 0
    for problem, result, found in zip(
        batch.problems(), solver.solve(batch.problems()), llrs, strict=True
    ):
        symbols = problem.decode(list(result.samples))
        costs, ones = problem.cost(symbols)[:, None, None], batch.qam.demodulate(symbols) == 1
        absent = costs.max() if len(costs) > 1 else np.inf
        gaps = np.where(ones, absent, costs).min(axis=0) - np.where(ones, costs, absent).min(axis=0)
        np.testing.assert_allclose(found, (gaps / batch.noise_variance).clip(-20, 20), atol=1e-9)
        assert np.array_equal(found > 0, result.bits == 1)
        assert np.array_equal(found, result.llrs)
        unseen += ones.all(axis=0).sum()
    assert unseen > 0


@pytest.mark.parametrize("estimator", [None, StatevectorEstimator(), EstimatorV2()])
@pytest.mark.parametrize("compiled", [False, True])
def test_expected_cost(estimator, compiled):
    problem, solver = one_problem(order=4, unit_energy=True), LinearRampQAOA(reps=3)
    costs = problem.cost(problem.decode(np.arange(16)))
    expected = [distribution(circuit) @ costs for circuit in solver.circuits(problem)]
    if compiled:
        from qiskit_ibm_runtime.fake_provider import FakeNairobiV2

        solver = replace(solver, backend=FakeNairobiV2())
    np.testing.assert_allclose(
        solver.expected_cost(problem, estimator=estimator), expected, rtol=1e-5
    )


@pytest.mark.parametrize(
    "setting",
    [
        {"shots": 1},
        {"shots": 2.5},
        {"shots": 10**12},
        {"reps": -1},
        {"decision": "mode"},
        {"warm_start": [0.5, 1.5]},
        {"warm_start": [0.5] * 3},
        {"warm_start": qm.BMBCDWarmStart},
        {"ramps": []},
        {"ramps": [(1, 2, 3)]},
        {"mixer": "y"},
        {"normalization": "max"},
        {"sampler": "aer"},
        {"backend": "ibm_fez"},
        {"seed": 1.5},
        {"llr_clip": 0},
    ],
)
def test_bad_settings(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        LinearRampQAOA(**setting).solve(one_problem())


@pytest.mark.parametrize("decision", ["best", "most_frequent", "expectation"])
@pytest.mark.parametrize(("tx", "order"), [(2, 16), (1, 1024), (3, 4), (7, 2)])
def test_one_vector_alone_gets_the_answer_that_it_gets_in_a_batch(decision, tx, order):
    batch = links(40, tx=tx, order=order, snr=0, unit_energy=True)
    solver = LinearRampQAOA(shots=6, decision=decision, seed=1)
    for noise in (batch.noise_variance, 0.0):
        h, y, qam, _ = batch.observed
        alone = [solver.detect(*link, qam, noise).bits for link in zip(h, y, strict=True)]
        assert np.array_equal(alone, solver.detect(h, y, qam, noise).bits)
