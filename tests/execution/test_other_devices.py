"""Devices that are not IBM's, as stand-ins that have their habits."""

import tomllib
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from packaging.requirements import Requirement
from qiskit import QuantumCircuit, transpiler
from qiskit.circuit import Gate, Measure, Parameter
from qiskit.circuit.library import CZGate, RGate, RXGate, RZGate, UnitaryGate
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import BackendV2, Options
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.transpiler import PassManager, Target, TransformationPass, TranspilerError
from qiskit_aer import AerSimulator

import qiskit_mimo as qm
from tests.helpers import distribution, links

PROBLEMS = links(8, tx=4).problems()
LINE = [(q, q + 1) for q in range(9)]
STAR = [(0, 2), (1, 2), (3, 2), (4, 2)]


class Stranger(BackendV2):
    """A device that states no errors, and counts its jobs. ``memory`` is how it reports shots."""

    max_circuits = target = None

    def __init__(self, pairs=LINE, gates=None, max_circuits=None, memory="hex"):
        super().__init__(name="stranger")
        self.max_circuits, self.memory, self.sizes = max_circuits, memory, []
        self.target = Target(num_qubits=10 if pairs is None else 1 + int(np.max(pairs)))
        for gate in (*(gates or (RGate(Parameter("a"), Parameter("b")), CZGate())), Measure()):
            places = pairs if gate.num_qubits == 2 else [(q,) for q in range(self.num_qubits)]
            self.target.add_instruction(gate, pairs and dict.fromkeys(places))

    @classmethod
    def _default_options(cls):
        return Options(shots=1024)

    def run(self, circuits, shots, **_):
        self.sizes.append(len(circuits))
        simulator = AerSimulator(seed_simulator=1, max_parallel_threads=1)
        job = simulator.run(circuits, shots=shots, memory=self.memory is not None)
        for each in job.result().results if self.memory == "binary" else ():
            each.data.memory = [f"{int(shot, 16) & 3:b}" for shot in each.data.memory]
        return job


def quietly(call, *arguments):
    with warnings.catch_warnings(action="ignore"):
        return call(*arguments)


def test_a_device_that_states_no_errors_gets_a_small_circuit_and_one_warning():
    solver = qm.LatticeQAOA(backend=Stranger(), shots=16)
    with pytest.warns(UserWarning, match="stranger states no gate errors") as warned:
        costs = [solver.dry_run(problems) for problems in (PROBLEMS, links(tx=3).problems())]
    assert len(warned) == 1
    assert [(cost.qubits, cost.expected_fidelity) for cost in costs] == [(3, None)] * 2
    assert 5 <= costs[0].two_qubit_gates <= 15
    assert (
        quietly(qm.LinearRampQAOA(backend=Stranger(), shots=64).dry_run, links().problems()).reps
        < 2
    )
    with pytest.warns(UserWarning, match="FastSampler adds none"):
        qm.FastSampler(Stranger())


@pytest.mark.filterwarnings("error")
def test_nothing_is_assumed_of_a_simulator_or_for_a_given_circuit():
    takes_unitaries = Stranger()
    takes_unitaries.target.add_instruction(UnitaryGate, name="unitary")
    for backend in (AerSimulator(), BasicSimulator(), takes_unitaries):
        assert qm.LatticeQAOA(backend=backend).pinned(PROBLEMS[0]).reps == 5
    assert qm.LatticeQAOA(backend=Stranger(), qubits=4, reps=3).dry_run(PROBLEMS).reps == 3


@pytest.mark.parametrize(("memory", "cause"), [(None, "all zeros"), ("binary", "is the same in")])
def test_samples_that_cannot_have_come_from_the_circuits_are_named(memory, cause, journal):
    solver = qm.LatticeQAOA(
        BackendSamplerV2(backend=Stranger(memory=memory)), shots=8, qubits=3, reps=1
    )
    prepared = solver.prepare(PROBLEMS)
    for run in (
        lambda: solver.solve(PROBLEMS, journal=journal),
        lambda: qm.collect_journal(journal),
        lambda: prepared.decode(solver.sampler.run(prepared.pubs).result()),
    ):
        with pytest.warns(UserWarning, match=f"cannot have come from its circuits.*{cause}"):
            run()


@pytest.mark.filterwarnings("error")
def test_bits_that_rightly_never_change_give_no_warning():
    problem = qm.MIMODetectionProblem([[1.0]], [-3 - 3j], qm.QAM(16), 1e-3)
    sure = qm.BMBCDWarmStart(soft_bits=qm.SigmoidSoftBits(0.01, 1e-6))
    solver = qm.LinearRampQAOA(BackendSamplerV2(backend=Stranger()), reps=1, warm_start=sure)
    assert solver.solve(problem).samples == {"0000": 2048}


@pytest.mark.parametrize(("most", "per_job"), [(None, None), (1, None), (10, None), (10, 3)])
def test_the_dry_run_counts_the_providers_own_jobs_and_circuits(most, per_job):
    backend = Stranger(max_circuits=most)
    settings = {"shots": 4, "qubits": 2, "reps": 1, "problems_per_job": per_job}
    solver = qm.LatticeQAOA(BackendSamplerV2(backend=backend), **settings)
    cost = solver.dry_run(PROBLEMS)
    solver.solve(PROBLEMS)
    assert (cost.jobs, cost.separate_circuits) == (len(backend.sizes), sum(backend.sizes))
    assert "windows= gives fewer circuits" in str(cost)


def test_few_circuits_with_many_shots_need_no_advice_and_have_constants_of_their_own(fez):
    solver = qm.LatticeQAOA(backend=Stranger(max_circuits=1), windows=1, shots=100)
    cost = quietly(solver.dry_run, PROBLEMS)
    assert (cost.jobs, "windows=" in str(cost)) == (8, False)
    assert cost.qubits > 3
    assert qm.LatticeQAOA(backend=fez).dry_run(PROBLEMS).separate_circuits == 0
    hard, own = links(3000, tx=4, snr=16), qm.LatticeQAOA(windows=1, shots=100)
    few = qm.LatticeQAOA(windows=1, shots=16).pinned()
    theirs = replace(few, shots=100)
    misses = [((1 - qm.success_probability(s, hard)) ** 100).mean() for s in (own, theirs)]
    assert misses[0] < 0.85 * misses[1]


@pytest.mark.parametrize("tiles", [1, "auto"])
def test_a_star_takes_the_longest_line_that_it_has(tiles):
    star = Stranger(STAR)
    assert quietly(qm.LatticeQAOA(backend=star, tiles=tiles).dry_run, PROBLEMS).qubits == 3
    star.target.add_instruction(UnitaryGate, name="unitary")
    assert qm.LatticeQAOA(backend=star, tiles=tiles).dry_run(PROBLEMS).qubits == 3
    with pytest.raises(ValueError, match="no line of 4 working qubits"):
        qm.LatticeQAOA(backend=star, qubits=4).dry_run(PROBLEMS)


class Turns(Gate):
    """RZZ under another name, with its angle in turns."""

    def __init__(self, angle):
        super().__init__("zz", 2, [angle])

    def __array__(self, dtype=None, copy=None):
        return np.diag(np.exp(-1j * np.pi * float(self.params[0]) * np.array([1, -1, -1, 1])))


def test_a_native_zz_with_an_angle_is_used_once_for_each_term():
    angle = Parameter("a")
    backend = Stranger(None, [RXGate(angle), RZGate(angle), Turns(angle)])
    settings = {"qubits": 4, "reps": 2, "windows": 1}
    (ours,) = qm.LatticeQAOA(**settings).circuits(PROBLEMS[0])
    (native,) = qm.LatticeQAOA(backend=backend, **settings).circuits(PROBLEMS[0])
    assert native.count_ops()["zz"] == 2 * 6
    np.testing.assert_allclose(distribution(native), distribution(ours), atol=1e-9)


def with_last_pass(monkeypatch, action):
    """Let a backend's own plugins end with ``action`` on the circuit, as its Target's do not."""

    class Last(TransformationPass):
        def run(self, dag):
            action(dag)
            return dag

    def preset(*arguments, usual=transpiler.generate_preset_pass_manager, **options):
        manager = usual(*arguments, **options)
        if "backend" in options:
            manager.post_scheduling = PassManager([Last()])
        return manager

    monkeypatch.setattr(transpiler, "generate_preset_pass_manager", preset)


def test_a_plugin_that_needs_bound_angles_is_left_to_the_sampler(monkeypatch):
    def refuse(_):
        raise TranspilerError

    solver = qm.LatticeQAOA(backend=Stranger(), qubits=3, reps=1, windows=1)
    usual = distribution(qm.LatticeQAOA(qubits=3, reps=1, windows=1).circuits(PROBLEMS[0])[0])
    with_last_pass(monkeypatch, refuse)
    np.testing.assert_allclose(distribution(solver.circuits(PROBLEMS[0])[0]), usual, atol=1e-9)


def test_a_device_that_cannot_be_served_is_told_why(monkeypatch):
    settings = {"qubits": 2, "reps": 1}
    with pytest.raises(ValueError, match=r"instructions are cz, measure, rz: .*Call prepare"):
        qm.LatticeQAOA(
            backend=Stranger(gates=[RZGate(Parameter("a")), CZGate()]), **settings
        ).dry_run(PROBLEMS)
    move = QuantumCircuit(2, name="move").to_gate()
    with_last_pass(monkeypatch, lambda dag: dag.apply_operation_back(move, dag.qubits[:2]))
    with pytest.raises(ValueError, match="add move, which its Target does not list"):
        qm.LatticeQAOA(backend=Stranger(), **settings).dry_run(PROBLEMS)


def test_the_floor_of_qiskit_admits_release_2_4():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    needs = {each.name: each for each in map(Requirement, project["project"]["dependencies"])}
    assert "2.4.1" in needs["qiskit"].specifier
