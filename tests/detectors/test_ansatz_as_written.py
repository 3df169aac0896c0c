"""The circuit that runs is the one that a user's function describes."""

import itertools
import warnings
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RYGate
from qiskit.quantum_info import Statevector
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import qiskit_mimo as qm
from tests.experiments.test_records import run
from tests.experiments.test_sweep import counts
from tests.helpers import distribution, links, one_problem
from tests.released.programs_0_4 import divided, interpolated, layers

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PROBLEM = one_problem(order=4, snr=5)
GAIN = 1.0


def check_runs_as_written(ansatz, angles, solver=None):
    solver = solver or qm.LinearRampQAOA(ansatz=ansatz, angles=angles, shots=1)
    start, cost = solver.solve(PROBLEM).warm_start, PROBLEM.to_ising(normalized=True)[0]
    expected = Statevector(ansatz(cost, start, np.array(angles))).probabilities()
    np.testing.assert_allclose(distribution(solver.circuits(PROBLEM)[0]), expected, atol=1e-9)


def test_the_sign_of_a_zero_does_not_make_another_circuit():
    zeros = itertools.cycle([0.0, -0.0])

    def ansatz(cost, start, angles):
        circuit = layers(cost, start, [angles[0]], [0.3])
        circuit.rz(next(zeros), 0)
        return circuit

    check_runs_as_written(ansatz, [0.4])


def constant(cost, start, angles):
    return layers(cost, start, [(angles[0] - angles[0]) - 2], [angles[1] + 0 * angles[0]])


def long_sum(cost, start, angles):
    return layers(cost, start, [sum(angles)], [0.3])


@pytest.mark.parametrize(
    ("ansatz", "angles"),
    [
        *[(interpolated, [0.2, 0.9])] * 4,  # The fault showed in three runs of four.
        (divided, [0.2, 0.9]),
        (constant, [0.2, 0.9]),
        (long_sum, np.linspace(0, 0.001, 1000)),
    ],
)
def test_angles(ansatz, angles):
    check_runs_as_written(ansatz, angles)


def branch(cost, start, angles):
    return layers(cost, start, [0.4], [angles[0] if angles[0] != 0 else 0.5])


@pytest.mark.parametrize(
    "ansatz",
    [
        branch,
        lambda cost, x, a: layers(cost, x, [0.4], [a[0] or 1]),
        lambda cost, x, a: layers(cost, x, [0.4], np.where(a == 0, 1, a)),
        lambda cost, x, a: layers(cost.simplify(atol=0.3), x, [0.4], [a[0] + 1]),
    ],
)
def test_a_branch_that_parameters_do_not_take_is_refused(ansatz):
    with pytest.raises(ValueError, match="another circuit from numbers"):
        qm.LatticeQAOA(ansatz=ansatz, angles=[0]).solve(PROBLEM)


def test_a_branch_that_is_the_right_one_runs():
    check_runs_as_written(branch, [0.3])


def test_other_gates_with_the_same_state_run():
    def ansatz(cost, start, angles):
        circuit = layers(cost.simplify(), start, [0.4], [0.3])
        circuit.append(RYGate(angles[0]).control(3, annotated=True), circuit.qubits)
        return circuit

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* the same state with fewer gates")
        check_runs_as_written(ansatz, [0.3])


def skipping(cost, start, angles):
    circuit = layers(cost, start, [0.4], [0.3])
    if angles[0] != 0:
        circuit.rxx(angles[0], 0, 1)
    return circuit


@pytest.mark.parametrize(
    ("ansatz", "tx", "doubt"),
    [
        (skipping, 1, "the same state with fewer gates"),
        (skipping, 5, "too wide to compare"),
        (lambda c, x, a: layers(c, x, [0.4], [a[0] + (c.coeffs[0] or 1)]), 1, "a weight is 0"),
        (lambda c, x, a: layers(c, x, [0.4], [a[0] + (x[1] or 1)]), 1, "a start is 0"),
    ],
)
def test_a_branch_that_may_not_matter_is_warned_of(ansatz, tx, doubt):
    with pytest.warns(UserWarning, match=doubt):
        qm.LinearRampQAOA(ansatz=ansatz, angles=[0]).circuits(one_problem(tx=tx))


def test_a_function_that_draws_numbers_keeps_one_circuit():
    rng = np.random.default_rng(1)
    solver = qm.LinearRampQAOA(ansatz=lambda c, x, _: layers(c, x, [rng.random()], [0.3]))
    with pytest.warns(UserWarning, match="another circuit on each call"):
        first = solver.circuits(PROBLEM)
    assert solver.circuits(PROBLEM) == first


def six_layers(apply_cost):
    def ansatz(cost, start, angles):
        circuit = layers(cost, start, [], [])
        for _ in range(6):
            apply_cost(circuit, cost, angles[0])
            circuit.append(qm.WarmStartMixer(start, angles[1]), circuit.qubits)
        return circuit

    return ansatz


def whole(circuit, cost, gamma):
    circuit.append(qm.CostLayer(cost, gamma), circuit.qubits)


def in_halves(circuit, cost, gamma):
    whole(circuit, cost, gamma / 2)
    whole(circuit, cost, gamma / 2)


def in_rzz(circuit, cost, gamma):
    for letters, qubits, weight in cost.to_sparse_list():
        getattr(circuit, f"r{letters.lower()}")(2 * gamma * weight, *qubits)


def in_phases(circuit, cost, gamma):
    for _, qubits, weight in cost.to_sparse_list():
        circuit.p(2 * gamma * weight, qubits)
        if len(qubits) == 2:
            circuit.cp(-4 * gamma * weight, *qubits)


@pytest.mark.parametrize("kind", [qm.LatticeQAOA, qm.WindowQAOA])
@pytest.mark.parametrize("form", [in_halves, in_rzz, in_phases])
def test_equal_circuits_get_equal_defaults(kind, form):
    ours, theirs = (kind(ansatz=six_layers(f), angles=[0.2, 0.3], shots=4) for f in (whole, form))
    assert replace(theirs.pinned(PROBLEM), ansatz=ours.ansatz) == ours.pinned(PROBLEM)
    assert theirs.solve(PROBLEM).reps == 6
    batch = links(5, snr=8)
    chances = (qm.success_probability(each, batch) for each in (ours, theirs))
    np.testing.assert_allclose(*chances, atol=1e-5)


def test_reps_states_the_depth():
    stated = qm.LatticeQAOA(ansatz=six_layers(in_rzz), angles=[0.2, 0.3], reps=1, shots=4)
    assert stated.solve(PROBLEM).reps == stated.pinned(PROBLEM).reps == 1
    assert stated.pinned(PROBLEM).spread == qm.LatticeQAOA(reps=1, shots=4).pinned().spread
    assert stated.pinned(PROBLEM).spread != replace(stated, reps=None).pinned(PROBLEM).spread


def with_gain(cost, start, angles):
    return layers(cost, start, [GAIN * angles[0]] * int(GAIN), [0.3] * int(GAIN))


def test_a_solver_follows_a_global_that_its_function_reads(monkeypatch, tmp_path):
    solver = qm.LinearRampQAOA(ansatz=with_gain, angles=[0.4], shots=1, seed=1)
    first = counts(run(solver, tmp_path / "a.csv"))
    monkeypatch.setitem(globals(), "GAIN", 3.0)
    check_runs_as_written(with_gain, [0.4], solver)
    assert first != counts(run(solver, tmp_path / "a.csv")) == counts(run(replace(solver)))


@pytest.mark.parametrize(("length", "unit"), [(100, "us"), (450_000, "dt")])
def test_a_delay_runs_and_lets_a_qubit_decay(length, unit, journal):
    def waiting(cost, start, angles):
        circuit = QuantumCircuit(cost.num_qubits)
        circuit.x(circuit.qubits)
        circuit.delay(length, unit=unit)
        return circuit

    problem, solver = one_problem(tx=1, order=4), qm.LinearRampQAOA(ansatz=waiting, seed=1)
    assert solver.solve(problem).samples == {"11": 2048}
    noisy = replace(solver, sampler=qm.FastSampler(FakeManilaV2()))
    result = noisy.solve(problem, journal=journal)
    assert 0.3 < result.samples["11"] / 2048 < 0.7
    assert qm.collect_journal(journal).windows[0].circuit.count_ops()["delay"] == 2


def test_tune_passes_over_angles_that_have_no_value():
    def root(cost, start, angles):
        return layers(cost, start, [angles[0] ** 0.5], [angles[1]])

    solver, batch = qm.LatticeQAOA(ansatz=root, angles=[0, 0], shots=1), links(2000, snr=12)
    tuning = qm.tune(solver, batch, seed=1, progress=False)
    assert tuning.solver.angles[0] > 0
    assert tuning.after.value < tuning.before.value
    with pytest.raises(ValueError, match="NaN or infinite"):
        qm.tune(replace(solver, angles=[-1, 0]), batch, seed=1, progress=False)
