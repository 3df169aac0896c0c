"""Noisy samples against Aer's density matrix, and solvers on a noisy FastSampler."""

import multiprocessing
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager
from qiskit_ibm_runtime.fake_provider import FakeBrisbane

import qiskit_mimo as qm
from qiskit_mimo import FastSampler, LinearRampQAOA
from qiskit_mimo.detectors.qaoa.engine import pipeline_of
from qiskit_mimo.execution.simulator import large_states, small_states, trajectories
from qiskit_mimo.model.problem import links_of
from qiskit_mimo.native.threads import single_threaded
from tests.helpers import distribution, fits, frequencies, histogram, links, one_problem
from tests.systems import needs_fork
from tests.twirled import KINDS, device_distribution, eagle_distribution

SHAPES = [(2, 4, 5), (5, 2, 2), (3, 4, 3), (2, 16, 1)]  # Antennas, order and layers.


@pytest.fixture(scope="module")
def devices(fez):
    return {"cz": fez, "ecr": FakeBrisbane()}


def solved(sampler, tx, order, reps, shots=300_000):
    """One circuit, and its counts through a solver."""
    solver = LinearRampQAOA(sampler, ramps=[(0.3, 0.4)], reps=reps, shots=shots)
    problem = one_problem(tx=tx, order=order, snr=10)
    return solver.circuits(problem)[0], frequencies(solver.solve(problem)) * shots


def sampled(sampler, circuit, shots=300_000):
    return histogram(sampler.run([circuit], shots=shots).result()[0].join_data())


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("idle", [True, False])
@pytest.mark.parametrize("device", ["cz", "ecr"])
def test_devices_match_the_density_matrix(devices, device, idle, shape):
    sampler = FastSampler(devices[device], idle=idle, seed=1)
    circuit, counts = solved(sampler, *shape)
    expected = device_distribution(circuit, devices[device], without=() if idle else ["idle"])
    assert fits(counts, expected)
    assert fits(sampled(sampler, circuit), expected)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("relaxation", [True, False])
def test_eagle_matches_the_density_matrix(relaxation, shape):
    sampler = FastSampler.eagle(relaxation, seed=1)
    circuit, counts = solved(sampler, *shape)
    assert fits(sampled(sampler, circuit), eagle_distribution(circuit, relaxation))
    # A solver's template is lowered while its angles are free, which keeps every gate.
    pipeline = pipeline_of(LinearRampQAOA(sampler, ramps=[(0.3, 0.4)], reps=shape[2]))
    batch = pipeline.plan(
        links_of([one_problem(tx=shape[0], order=shape[1], snr=10)])
    ).workload.batch
    template = pipeline.compiler.template(batch.shape)
    (values,) = template.values(batch)
    assert fits(counts, eagle_distribution(template.circuit, relaxation, values=values))


@pytest.mark.parametrize("device", ["cz", "ecr", "eagle"])
@pytest.mark.slow
def test_leaving_out_any_kind_of_error_is_noticed(devices, device):
    backend = devices.get(device)
    sampler = FastSampler(backend, seed=1) if backend else FastSampler.eagle(True, seed=1)
    circuit = solved(sampler, 2, 4, 4, shots=1)[0]
    counts = sampled(sampler, circuit, 10_000_000)
    for kind in (None, *KINDS):
        if backend:
            assert fits(counts, device_distribution(circuit, backend, without=[kind])) == (not kind)
        elif kind != "idle":
            assert fits(counts, eagle_distribution(circuit, True, without=[kind])) == (not kind)


def test_a_users_own_transpilation_with_swaps_resynthesis_and_delays(devices):
    problem, backend = one_problem(order=4), devices["ecr"]
    circuit = qm.warm_start_ansatz(problem, [0.1, 0.5, 0.8, 0.3], qm.LinearRamp(0.3, 0.4), reps=2)
    circuit.barrier()
    circuit.delay(20_000, 1)
    circuit.h(1)
    circuit.measure_all()
    compiled = generate_preset_pass_manager(3, backend, seed_transpiler=1).run(circuit)
    assert fits(
        sampled(FastSampler(backend, seed=1), compiled), device_distribution(compiled, backend)
    )


def test_large_states_share_layers_without_changing_a_sample(fez, monkeypatch):
    problem, solver = (
        one_problem(tx=3),
        LinearRampQAOA(FastSampler(fez, noise_scale=0.2, seed=1), reps=4),
    )
    shared = solver.solve(problem).samples
    monkeypatch.setattr(large_states, "_CHECKPOINT_NUMBERS", 0)
    assert solver.solve(problem).samples == shared


def test_large_and_small_kernels_agree_under_noise(fez, monkeypatch):
    circuit = solved(FastSampler(fez), 5, 4, 2, shots=1)[0]
    small = sampled(FastSampler(fez, seed=1), circuit, 1_000_000)
    monkeypatch.setattr(small_states, "MOST_QUBITS", 9)
    assert fits(sampled(FastSampler(fez, seed=2), circuit, 20_000), small)


def test_noise_scale_multiplies_the_error_rates():
    backend = GenericBackendV2(2, coupling_map=CouplingMap.from_line(2), seed=1)
    backend.target["measure"][0,].error, backend.target["measure"][1,].error = 0.05, 0.0
    backend.target["x"][1,].error = 0.01
    circuit = QuantumCircuit(2)
    circuit.x([1] * 10)
    circuit.measure_all()
    for scale in (0, 0.5, 3, 1000):
        kept = (1 - min(2 * 0.01 * scale, 1)) ** 10
        chances = [min(0.05 * scale, 0.5), (1 - kept) / 2]
        expected = np.kron([1 - chances[1], chances[1]], [1 - chances[0], chances[0]])
        assert fits(sampled(FastSampler(backend, noise_scale=scale, seed=1), circuit), expected)


def test_fidelity_and_depth_follow_the_samplers_noise(fez):
    settings = [{"noise_scale": 3}, {}, {"idle": False}, {"noise_scale": 0.1}]
    samplers = [FastSampler(fez, **each) for each in settings]
    fidelities = [
        LinearRampQAOA(s, reps=2).solve(one_problem()).expected_fidelity for s in samplers
    ]
    assert fidelities == sorted(set(fidelities))
    assert (
        fidelities[1]
        == LinearRampQAOA(backend=fez, reps=2).dry_run(one_problem()).expected_fidelity
    )
    assert fidelities[0] == pytest.approx(fidelities[1] ** 3, rel=0.03)
    depths = [LinearRampQAOA(sampler).solve(one_problem()).reps for sampler in samplers]
    assert depths[0] < depths[-1]
    silent = FastSampler(fez, noise_scale=0, seed=1)
    circuit, counts = solved(silent, 2, 4, 2)
    assert fits(counts, distribution(circuit))


def test_independent_pieces_and_blocks_of_shots(fez, monkeypatch):
    monkeypatch.setattr(trajectories, "_SHOTS_AT_ONCE", 1000)
    solver = LinearRampQAOA(FastSampler(fez, seed=1), reps=0, shots=200_500, warm_start=[0.2] * 12)
    result, chances = solver.solve(one_problem(tx=3)), np.ones(1)
    circuit = solver.circuits(one_problem(tx=3))[0]
    for item in sorted(
        circuit.get_instructions("measure"), key=lambda i: circuit.clbits.index(i.clbits[0])
    ):
        qubit = circuit.find_bit(item.qubits[0]).index
        kept = (1 - 2 * fez.target["measure"][qubit,].error) * (
            1 - 4 * fez.target["sx"][qubit,].error
        )
        chances = np.kron([0.5 + 0.3 * kept, 0.5 - 0.3 * kept], chances)
    assert fits(frequencies(result) * result.shots, chances)


def test_a_circuit_that_is_not_compiled_is_refused(fez):
    with pytest.raises(ValueError, match=r"ry.*transpile"):
        FastSampler(fez).run(LinearRampQAOA().circuits(one_problem()))


def samples_of(solver, problems):
    return [result.samples for result in solver.solve(problems)]


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
@pytest.mark.parametrize("tx", [2, 3])
@needs_fork
def test_samples_do_not_depend_on_batch_threads_or_process(fez, tx, monkeypatch):
    problems = links(400 if tx == 2 else 20, tx=tx).problems()
    solver = LinearRampQAOA(FastSampler(fez, seed=1), shots=32)
    monkeypatch.setattr(FastSampler, "run", None)  # A solver makes no pubs.
    together = samples_of(solver, problems)
    with single_threaded():
        assert samples_of(solver, problems[::-1]) == together[::-1]
    assert samples_of(pickle.loads(pickle.dumps(solver)), problems[7:8]) == together[7:8]
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(samples_of, (solver, problems)).get(60) == together
    other = LinearRampQAOA(FastSampler(fez, seed=2), shots=32)
    assert samples_of(other, problems) != together


def test_noisy_sweeps_resume_exactly_and_tell_models_apart(fez, tmp_path):
    def run(trials, chunk, out=None):
        samplers = {
            "fez": FastSampler(fez),
            "busy": FastSampler(fez, idle=False),
            "half": FastSampler(fez, noise_scale=0.5),
            "eagle": FastSampler.eagle(),
        }
        solvers = {name: LinearRampQAOA(sampler, shots=4) for name, sampler in samplers.items()}
        link = {"tx": 2, "rx": 2, "trials": trials, "chunk": chunk, "progress": False}
        return [
            (p.curve.key, p.counts.bit_errors)
            for p in qm.sweep(solvers, qm.QAM(16), 15, out=out, **link)
        ]

    run(130, 50, tmp_path / "a.csv")
    assert run(300, 70, tmp_path / "a.csv") == run(300, 300)
    assert len(qm.load_sweep(tmp_path / "a.csv").names) == 4
