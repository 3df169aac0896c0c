import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Statevector

import qiskit_mimo as qm
from qiskit_mimo import (
    BlockQAOA,
    FastSampler,
    KleinDetector,
    LatticeDetector,
    LinearRampQAOA,
    MLDetector,
    WindowQAOA,
)
from tests.helpers import all_costs, costs_of, distribution, fits, links, miss_rate, one_problem


def misses(detector, batch):
    return miss_rate(
        detector.detect(*batch.observed).symbols, MLDetector().detect(*batch.observed).symbols
    )


@given(
    st.integers(0, 999),
    st.sampled_from([2, 4, 16, 64, 1024]),
    st.sampled_from([(1, 1), (2, 1), (2, 3), (3, 2)]),
    st.sampled_from([2, 4]),
    st.booleans(),
)
def test_the_answer_is_the_cheapest_sample_of_ordinary_small_problems(
    seed, order, size, levels, unit
):
    batch = links(1, *size, order, snr=12, seed=seed, unit_energy=unit, labeling="3gpp")
    (problem,) = batch.problems()
    result = WindowQAOA(shots=26, windows=5, levels=levels, seed=1, soft=True).solve(problem)
    seen = []
    for window in result.windows:
        assert window.problem.qam.order == min(order, levels**2)
        symbols = window.decode(list(window.samples))
        own = window.problem.cost(window.problem.decode(list(window.samples)))
        np.testing.assert_allclose(own, problem.cost(symbols), atol=1e-9)
        np.testing.assert_allclose(batch.qam.modulate(batch.qam.demodulate(symbols)), symbols)
        seen += list(np.repeat(symbols, list(window.samples.values()), axis=0))
    costs = problem.cost(seen)
    assert result.shots == len(seen) == sum(result.samples.values()) == 25
    assert result.cost == pytest.approx(costs.min())
    assert np.array_equal(problem.decode(result.bitstring), result.symbols)
    assert sorted(problem.cost(problem.decode(list(result.samples))).round(8)) == sorted(
        set(costs.round(8))
    )
    winner = result.windows[result.window]
    assert np.isclose(winner.decode(list(winner.samples)), result.symbols).all(axis=1).any()
    ones, costs = batch.qam.demodulate(seen) == 1, costs[:, None, None]
    absent = costs.max() if len(result.samples) > 1 else np.inf
    gaps = np.where(ones, absent, costs).min(axis=0) - np.where(ones, costs, absent).min(axis=0)
    np.testing.assert_allclose(result.llrs, (gaps / batch.noise_variance).clip(-20, 20), atol=1e-7)


@pytest.mark.parametrize("sampler", [None, StatevectorSampler(seed=1)])
@pytest.mark.parametrize("levels", [2, 4])
def test_each_window_runs_the_ansatz_of_its_problem(sampler, levels):
    solver = WindowQAOA(sampler, shots=60_000, windows=3, levels=levels, reps=2, seed=1)
    problem = one_problem(order=256, snr=20, unit_energy=True)
    result = solver.solve(problem)
    for window, sent in zip(result.windows, solver.circuits(problem), strict=True):
        ansatz = qm.warm_start_ansatz(window.problem, window.warm_start, result.ramp, reps=2)
        expected, counts = Statevector(ansatz).probabilities(), np.zeros(2**ansatz.num_qubits)
        counts[[int(bitstring, 2) for bitstring in window.samples]] = list(window.samples.values())
        assert fits(counts, expected)
        for circuit in (window.circuit, sent):
            np.testing.assert_allclose(distribution(circuit), expected, atol=1e-9)


def test_windows_spread_along_the_weak_direction():
    channel = np.array([[1, 1], [1, 1.05]])
    problem = qm.MIMODetectionProblem(channel, [0, 0], qm.QAM(1024), 0.05)
    centres = np.array([w.centre for w in WindowQAOA(seed=1).solve(problem).windows])
    assert np.abs(centres @ [1, -1]).mean() > 8 * np.abs(centres @ [1, 1]).mean()


def test_under_noise_the_circuits_stay_short(fez):
    assert WindowQAOA(backend=fez, shots=256).dry_run(one_problem(tx=4)).two_qubit_gates <= 180


def test_the_layers_beat_the_control():
    batch = links(8000, tx=4, snr=19, seed=11)
    layers, control = (misses(k(shots=64, seed=1), batch) for k in (WindowQAOA, WindowQAOA.control))
    assert 1.5 * layers < control < 0.01


def test_what_release_0_2_pinned_follows_no_new_default():
    start = qm.BMBCDWarmStart(soft_bits=qm.GaussianSoftBits(0.1, 0.5, 1e-4, 0))
    pinned = WindowQAOA(reps=2, windows=4, ramp=(0.4, 0.5), radii=(1, 1), warm_start=start).pinned()
    assert (pinned.widening, pinned.edge) == (2.5, (0.5, 0.6))


@pytest.mark.parametrize(
    ("tx", "rx", "order", "snr"), [(4, 4, 256, 32), (3, 2, 16, 20), (9, 9, 2, 5)]
)
@pytest.mark.parametrize("known_noise", [True, False])
def test_other_links(tx, rx, order, snr, known_noise):
    batch = links(300, tx, rx, order, snr)
    found = WindowQAOA(seed=1).detect(*batch.observed[: 3 + known_noise])
    assert miss_rate(found.symbols, MLDetector().detect(*batch.observed).symbols) < 0.03


def test_blocks_of_windows_need_only_small_circuits():
    sizes = []

    class Watching(FastSampler):
        def run(self, pubs, *, shots=None):
            sizes.extend(circuit.num_qubits for circuit, _ in pubs)
            return super().run(pubs, shots=shots)

    batch = links(40, tx=10, order=64, snr=28)
    assert misses(BlockQAOA(WindowQAOA(Watching(seed=1), shots=64), block_qubits=8), batch) < 0.08
    assert sizes == [8, 8, 4]


def test_a_block_keeps_distinct_candidates_from_overlapping_windows():
    batch = links(5, 5, 3, order=4, snr=5)
    solver = WindowQAOA(
        reps=0, windows=8, warm_start=qm.BMBCDWarmStart(soft_bits=qm.GaussianSoftBits(clip=0.5))
    )
    found = BlockQAOA(solver, 4, 256, seed=1, soft=True).detect(*batch.observed)
    np.testing.assert_allclose(
        found.llrs, MLDetector(soft=True).detect(*batch.observed).llrs, atol=1e-9
    )


@pytest.mark.parametrize(
    "solver", [WindowQAOA(seed=1), WindowQAOA.control(shots=100, seed=1, levels=4)]
)
def test_pinned_repr_rebuilds_the_solver(solver):
    rebuilt, problem = eval(repr(solver.pinned()), vars(qm).copy()), one_problem(order=64)
    assert None not in (
        rebuilt.reps,
        rebuilt.windows,
        rebuilt.ramp,
        rebuilt.radii,
        rebuilt.warm_start,
    )
    assert rebuilt.solve(problem).samples == solver.solve(problem).samples


@pytest.mark.parametrize("kind", [WindowQAOA, LinearRampQAOA])
def test_defaults_follow_the_noise_and_can_be_pinned(fez, kind):
    problem, depths = one_problem(tx=3), []
    for scale in (0.01, 2, 30):
        solver = kind(FastSampler(fez, noise_scale=scale), shots=64, seed=1)
        result = solver.solve(problem)
        assert solver.pinned(problem).solve(problem).samples == result.samples
        depths.append(result.reps)
    assert depths[0] > depths[1] > depths[2] == 0
    assert (
        result.samples
        == kind.control(sampler=solver.sampler, shots=64, seed=1).solve(problem).samples
    )


def test_with_few_shots_the_ramp_beats_its_control():
    batch = links(4000, tx=3, snr=19)
    assert 1.5 * misses(LinearRampQAOA(shots=16, seed=1), batch) < misses(
        LinearRampQAOA.control(shots=16, seed=1), batch
    )


def test_a_problem_gets_the_same_samples_in_any_batch():
    problems, solver = links(50, tx=4).problems(), WindowQAOA(shots=32, seed=1)
    together = [result.samples for result in solver.solve(problems)]
    assert [result.samples for result in solver.solve(problems[::-1])] == together[::-1]
    assert solver.solve(problems[7]).samples == together[7]


@pytest.mark.parametrize(
    "setting",
    [
        {"levels": 3},
        {"windows": 0},
        {"windows": 10**6},
        {"shots": 3, "windows": 4},
        {"radii": 1},
        {"radii": (1, -1)},
        {"ramp": (1, 2, 3)},
        {"warm_start": [0.5] * 4},
        {"sampler": "aer"},
    ],
)
def test_bad_settings(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        WindowQAOA(**setting)


def test_klein_draws_each_level_from_its_gaussian_weight():
    qam, received, noise = qm.QAM(64), np.full((7000, 1), 5.6 - 0.4j), 3.0
    found = KleinDetector(samples=1, seed=1).detect([[1]], received, qam, noise).symbols[:, 0]
    energies = np.abs(received[0] - qam.points) ** 2 + noise / qam.energy * np.abs(qam.points) ** 2
    assert fits((found[:, None] == qam.points).sum(axis=0), np.exp(-energies / (2 * noise)))


def test_klein_with_many_samples_is_max_log_ml():
    batch = links(20, tx=2, order=4, snr=0)
    found = KleinDetector(samples=20_000, seed=1, soft=True, llr_clip=4).detect(*batch.observed)
    least = [all_costs(h, y, batch.qam)[1].min() for h, y in zip(*batch.observed[:2], strict=True)]
    np.testing.assert_allclose(costs_of(batch, found.symbols), least)
    np.testing.assert_allclose(
        found.llrs, MLDetector(soft=True, llr_clip=4).detect(*batch.observed).llrs, atol=1e-9
    )


def test_classical_samplers_beat_the_layers_sample_for_sample():
    batch, klein = links(5000, tx=4, snr=19), KleinDetector(samples=32, seed=1)
    layers = misses(WindowQAOA(shots=32, seed=1), batch)
    assert misses(LatticeDetector(32, seed=1), batch) < 0.001 < layers
    assert misses(klein, batch) < 0.005
    assert misses(replace(klein, samples=1), batch) > 0.1


@pytest.mark.parametrize(
    ("tx", "order", "windows"), [(2, 16, 32), (5, 4, 4), (6, 2, 4), (3, 64, 256)]
)
def test_small_links_merge_their_windows(tx, order, windows):
    batch, solver = (
        links(100 if windows < 256 else 2, tx=tx, order=order, snr=12),
        WindowQAOA(seed=1),
    )
    results = solver.solve(batch.problems())
    assert (len(results[0].windows), results[0].shots) == (windows, 2048)
    assert solver.pinned().solve(batch.problems()[0]).samples == results[0].samples
    assert len(WindowQAOA(windows=256).solve(batch.problems()[0]).windows) == 256
    assert (
        miss_rate([r.symbols for r in results], qm.MLDetector().detect(*batch.observed).symbols)
        == 0
    )


@pytest.mark.filterwarnings("error")
def test_minutes_of_simulation_are_announced():
    with pytest.raises(UserWarning, match=r"256 circuits of 24 qubits.*LatticeQAOA"):
        WindowQAOA().detect(*links(tx=12).observed)


def test_results_stay_small_and_do_not_depend_on_the_slices():
    problems, solver = links(130, tx=4).problems(), WindowQAOA(reps=1, seed=1)
    alone = solver.solve(problems[-1]).samples
    tracemalloc.start()
    try:
        results = solver.solve(problems)
        assert tracemalloc.get_traced_memory()[0] < 130 * 40_000
    finally:
        tracemalloc.stop()
    assert results[-1].samples == alone
