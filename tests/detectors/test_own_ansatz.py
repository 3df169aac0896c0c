"""A user's circuit has all that ours has."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2

import qiskit_mimo as qm
from benchmarks.own_ramp import ramp_of
from qiskit_mimo import LatticeQAOA, LinearRampQAOA, WindowQAOA
from tests.experiments.test_records import MANILA, run
from tests.experiments.test_sweep import counts
from tests.helpers import (
    SAMPLES,
    brute_force,
    distribution,
    fits,
    frequencies,
    links,
    miss_rate,
    one_problem,
    samples,
)
from tests.runtime_api import Api

SOLVERS = [LinearRampQAOA, WindowQAOA, LatticeQAOA]


def entangling(cost, start, angles):
    """Far and wide gates, a mixer that is not diagonal, and layers that are not the problem's."""
    circuit, size = ramp_of(1)(cost, start, angles[:2]), cost.num_qubits
    for qubit in range(size):
        circuit.rxx(angles[2] * (2 * start[qubit] - 1), qubit, (qubit + 2) % size)
        circuit.ry(angles[3] * abs(cost.coeffs[qubit]), qubit)
    circuit.ccx(0, size - 1, 1)
    circuit.barrier()
    circuit.append(qm.CostLayer(cost[1:], angles[0]), circuit.qubits)
    circuit.append(qm.CostLayer(SparsePauliOp(["ZZZ", "ZII"], [0.3, 1]), angles[1]), [3, 0, 2])
    circuit.append(PauliEvolutionGate(SparsePauliOp(["XY", "YX"]), angles[3]), [0, 3])
    circuit.h(0)
    circuit.cx(0, 2)
    return circuit


ENTANGLING = {"ansatz": entangling, "angles": [0.4, -0.3, 0.5, 0.1]}


def as_own(solver, problem):
    """A solver's own ramp, as a user's function."""
    pinned = solver.pinned(problem)
    ramp = pinned.ramp if hasattr(pinned, "ramp") else pinned.ramps[0]
    return replace(solver, ansatz=ramp_of(pinned.reps), angles=[ramp.gamma, ramp.beta], reps=None)


@pytest.mark.parametrize("kind", SOLVERS)
def test_our_ramp_as_a_function_has_the_distribution_of_the_built_in_one(kind):
    problem, ours = one_problem(snr=10), kind(shots=4, reps=2)
    mine = as_own(ours, problem)
    for a, b in zip(mine.circuits(problem), ours.circuits(problem), strict=False):
        np.testing.assert_allclose(distribution(a), distribution(b), atol=1e-9)
    if kind is not LinearRampQAOA:
        batch = links(30, snr=10)
        found = (qm.success_probability(each, batch) for each in (mine, ours))
        np.testing.assert_allclose(*found, atol=1e-5)


def reference(problem, start):
    operator = problem.to_ising(normalized=True)[0]
    return Statevector(entangling(operator, start, ENTANGLING["angles"])).probabilities()


@pytest.mark.parametrize(
    "sampler", [None, qm.FastSampler(MANILA, noise_scale=0), AerSampler(seed=1)]
)
def test_a_mixer_that_entangles_gives_statevectors_distribution(sampler):
    batch = links(3, order=4, snr=3)
    problem, solver = batch.problems()[0], LinearRampQAOA(sampler, shots=8000, seed=1, **ENTANGLING)
    result = solver.solve(problem)
    expected = reference(problem, result.warm_start)
    assert fits(frequencies(result) * 8000, expected)
    assert (result.reps, result.ramp) == (2, None)
    for circuit in (*solver.circuits(problem), result.windows[0].circuit):
        np.testing.assert_allclose(distribution(circuit), expected, atol=1e-9)
    if sampler is None:
        costs = problem.cost(problem.decode(np.arange(16)))
        assert qm.success_probability(solver, batch)[0] == pytest.approx(
            expected[costs.argmin()], abs=1e-6
        )
        assert solver.expected_cost(problem) == pytest.approx([expected @ costs], rel=1e-5)


@pytest.mark.parametrize("qubits", [3, 8])
def test_a_cost_layer_compiles_as_ours_does(qubits, fez):
    problem, ours = one_problem(tx=4), LatticeQAOA(backend=fez, qubits=qubits, reps=2)
    mine, usual = as_own(ours, problem).dry_run(problem), ours.dry_run(problem)
    assert (mine.two_qubit_gates, mine.reps, mine.qubits) == (usual.two_qubit_gates, 2, qubits)
    assert mine.expected_fidelity == pytest.approx(usual.expected_fidelity)


def test_under_noise_it_misses_as_ours_does(fez):
    batch, ours = links(20_000, tx=4, snr=19), LatticeQAOA(qm.FastSampler(fez), shots=16, seed=1)
    ml = qm.MLDetector().detect(*batch.observed).symbols
    mine, usual = (
        miss_rate(each.detect(*batch.observed).symbols, ml)
        for each in (as_own(ours, one_problem(tx=4)), ours)
    )
    assert abs(mine - usual) < 2 * np.sqrt(2 * usual / len(batch))


@pytest.mark.parametrize("kind", SOLVERS)
def test_soft_output_priors_mixed_orders_blocks_and_prepare(kind):
    solver = kind(ansatz=ramp_of(2), angles=[0.3, 0.4], shots=128, soft=True, seed=1)
    h, y, qam, noise = links(snr=30).observed
    prior = np.random.default_rng(1).normal(size=(2, 4))
    mixed = qm.MIMODetectionProblem(h[0], h[0] @ [1, 3 - 1j], [qm.QAM(2), qam], noise)
    problems = [qm.MIMODetectionProblem(h[0], y[0], qam, noise, prior=prior), mixed]
    expected = [brute_force(problems[0]), [1, 3 - 1j]]
    prepared = pickle.loads(pickle.dumps(solver.prepare(problems)))
    decoded = prepared.decode(qm.FastSampler(seed=1).run(prepared.pubs).result())
    for results in (solver.solve(problems), decoded):
        for result, symbols in zip(results, expected, strict=True):
            np.testing.assert_allclose(result.symbols, symbols)
            assert np.array_equal(result.llrs > 0, result.bits)
    batch = links(5, tx=3, snr=35)
    np.testing.assert_allclose(
        qm.BlockQAOA(solver, 4).detect(*batch.observed).symbols, batch.symbols
    )
    other = replace(solver, angles=[0.3, 0.5]).prepare(problems)
    with pytest.raises(ValueError, match="other settings"):
        prepared.decode(qm.FastSampler().run(other.pubs).result())


def test_scaling_and_the_eigensolver():
    def blind(cost, start, angles):
        (circuit := QuantumCircuit(cost.num_qubits)).h(circuit.qubits)
        return circuit

    study = qm.scaling([LinearRampQAOA(ansatz=blind)], qm.QAM(4), 10, [3, 4, 5], 5, 1, False)
    assert study["LinearRampQAOA"].exponent.value == pytest.approx(2, abs=0.02)
    solver = LinearRampQAOA(ansatz=ramp_of(4), angles=[0.6, 0.6], seed=1)
    found = solver.compute_minimum_eigenvalue(SparsePauliOp(["ZI", "IZ", "ZZ"], [1, -1, 1]))
    assert (found.eigenvalue, found.best_measurement["probability"] > 0.6) == (-3, True)


def test_a_later_run_calls_the_function_once_for_each_size():
    sizes = []

    def counted(cost, start, angles):
        sizes.append(cost.num_qubits)
        return ramp_of(1)(cost, start, angles)

    solver = LatticeQAOA(qm.FastSampler(MANILA), ansatz=counted, angles=[0.3, 0.4], qubits=3)
    for _ in "ab":
        sizes.clear()
        solver.solve([*links(3).problems(), one_problem(tx=1)])
    assert sorted(sizes) == [2, 3]


def test_it_is_interrupted_and_resumes_on_the_service_with_tiles(journal):
    def solver(api, **changes):
        settings = {"shots": 8, "tiles": 2, "problems_per_job": 2, "qubits": 4} | ENTANGLING
        return LatticeQAOA(SamplerV2(api.backend), **settings | changes)

    def interrupt(call):
        if call == "run" and len(api.jobs) == 2:
            raise KeyboardInterrupt

    problems, api = links(6).problems(), Api("FakeGuadalupeV2")
    expected, api.after = samples(solver(Api("FakeGuadalupeV2")).solve(problems)), interrupt
    with pytest.raises(KeyboardInterrupt):
        solver(api).solve(problems, journal=journal)
    api.after = lambda call: None
    assert samples(solver(api).solve(problems, journal=journal)) == expected
    assert len(api.jobs) == 3
    assert api.jobs[0].circuits[0].num_clbits == 8
    collected = qm.collect_journal(journal)
    assert samples(collected) == expected
    assert collected[0].windows[0].circuit.count_ops()["ccx"] == 1
    with pytest.raises(ValueError, match="another ansatz"):
        solver(api, ansatz=lambda *given: entangling(*given).inverse()).solve(
            problems, journal=journal
        )
    with pytest.raises(ValueError, match="angles="):
        solver(api, angles=[1, 2, 3, 4]).solve(problems, journal=journal)


def test_a_stored_curve_is_matched_by_the_circuit_and_not_by_the_function(tmp_path):
    def sweep(ansatz, out=tmp_path / "a.csv"):
        return counts(run(LatticeQAOA(ansatz=ansatz, angles=[1, 1], shots=1), out))

    first, stored = sweep(ramp_of(1)), (tmp_path / "a.csv").read_bytes()
    assert sweep(lambda *given: ramp_of(1)(*given)) == first
    assert (tmp_path / "a.csv").read_bytes() == stored
    assert first != sweep(ramp_of(3)) == sweep(ramp_of(3), None)


def each_qubit(cost, start, angles):
    circuit = QuantumCircuit(cost.num_qubits)
    circuit.append(qm.WarmStartState(start), circuit.qubits)
    for gamma, *betas in np.reshape(angles, (-1, 4)):
        circuit.append(qm.CostLayer(cost, gamma), circuit.qubits)
        for qubit, beta in enumerate(betas):
            circuit.append(qm.WarmStartMixer([start[qubit]], beta), [qubit])
    return circuit


@pytest.mark.parametrize(
    ("ansatz", "angles"),
    [
        (ramp_of(2), [0, 0]),
        (ramp_of(2), [-2.5, 1.5]),
        pytest.param(each_qubit, [0] * 24, marks=pytest.mark.slow),
    ],
)
def test_tune_brings_poor_angles_near_the_defaults(ansatz, angles, tmp_path):
    def misses(solver):
        return miss_rate(replace(solver, seed=1).detect(*fresh.observed).symbols, ml)

    fresh, settings = links(30_000, tx=3, snr=16, seed=2), {"qubits": 3, "shots": 2}
    ml = qm.MLDetector().detect(*fresh.observed).symbols
    poor = LatticeQAOA(ansatz=ansatz, angles=angles, **settings)
    tuning = qm.tune(poor, links(3000, tx=3, snr=16), seed=1, progress=False)
    assert misses(tuning.solver) < 1.2 * misses(LatticeQAOA(reps=2, **settings)) < misses(poor)
    tuning.save(path := tmp_path / "mine.json")
    assert json.loads(path.read_text())["arguments"]["angles"] == list(tuning.solver.angles)
    assert qm.load_solver(path, ansatz=ansatz) == tuning.solver


@pytest.mark.parametrize("version", [2, 3])
def test_loading_takes_the_function_again_and_checks_it(version):
    path = SAMPLES / f"solver-v{version}.json"
    assert qm.load_solver(path, ansatz=ramp_of(2), seed=1).solve(one_problem()).reps == 2
    for given, cause in [({}, "give its function as ansatz"), ({"ansatz": ramp_of(3)}, "another")]:
        with pytest.raises(ValueError, match=cause):
            qm.load_solver(path, **given)


def then(change):
    def ansatz(cost, start, angles):
        change(circuit := ramp_of(1)(cost, start, angles), start)
        return circuit

    return ansatz


@pytest.mark.parametrize(
    ("ansatz", "cause"),
    [
        (then(lambda c, x: c.measure_all()), "ansatz measures"),
        (then(lambda c, x: c.reset(0)), "holds reset"),
        (then(lambda c, x: c.rx(Parameter("mine"), 0)), r"its own unbound \(mine\)"),
        (then(lambda c, x: c.rx(float(x[0]), 0)), "treats a Parameter as a number"),
        (then(lambda c, x: c.rx(np.sqrt(x[0]), 0)), "treats a Parameter as a number"),
        (then(lambda c, x: x[0] > 0.5), "treats a Parameter as a number"),
        (then(lambda c, x: np.array(x, float)), "treats a Parameter as a number"),
        (then(lambda c, x: c.rx((x[0] - 2).log(), 0)), "NaN or infinite"),
        (then(lambda c, x: c.rx(abs(x[0] + 1j), 0)), "complex number"),
        (lambda *_: QuantumCircuit(2), "2 qubits, and its cost has 4"),
        (lambda *_: QuantumCircuit(5), "A solver has no ancillas"),
        (lambda cost, x, a: PauliEvolutionGate(cost, a[0]), r"Write CostLayer\(cost, t\)"),
        (then(lambda c, x: c.delay(x[0], 0)), "delay whose length is not a number"),
        (lambda *_: None, "must return a QuantumCircuit"),
        (QuantumCircuit(4), "must be a function"),
    ],
)
@pytest.mark.parametrize("sampler", [None, StatevectorSampler()])
def test_a_bad_function_is_named(ansatz, cause, sampler):
    with pytest.raises(ValueError, match=cause):
        LatticeQAOA(sampler, ansatz=ansatz, angles=[1, 1], shots=2).solve(one_problem())


def test_arguments_that_cannot_be_honoured():
    mine = {"ansatz": ramp_of(1), "angles": [1, 1]}
    for call, cause in [
        (lambda: LatticeQAOA(reps=0, **mine), "reps=0 means no layers"),
        (lambda: WindowQAOA(ramp=(1, 1), **mine), "ramp describes our own"),
        (lambda: LinearRampQAOA(ramps=[(1, 1)], **mine), "ramps describes our own"),
        (lambda: LinearRampQAOA(mixer="x", **mine), "mixer describes our own"),
        (lambda: LatticeQAOA(angles=[1]), "angles is for your own ansatz"),
        (lambda: LatticeQAOA(ansatz=print, angles=[[1]]), "angles must be a flat list"),
        (lambda: LatticeQAOA(**mine).pinned(), "problem is needed"),
        (lambda: qm.cost_landscape(one_problem(), LinearRampQAOA(**mine)), "cannot go with"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call()
    with pytest.warns(UserWarning, match=r"does not use angles\[2\]"):
        LatticeQAOA(ansatz=lambda c, x, a: ramp_of(1)(c, x, a[:2]), angles=[1] * 3).solve(
            one_problem()
        )
