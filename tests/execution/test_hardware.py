import copy
import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import average_gate_fidelity
from qiskit.transpiler import CouplingMap, PassManager, generate_preset_pass_manager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDelay
from qiskit_aer.noise import thermal_relaxation_error
from qiskit_ibm_runtime import Batch, SamplerV2, Session
from qiskit_ibm_runtime.fake_provider import FakeBrisbane, FakeGuadalupeV2

import qiskit_mimo as qm
from qiskit_mimo import BlockQAOA, LinearRampQAOA, MLDetector, NoisySampler
from qiskit_mimo.execution.device import packing
from tests.helpers import distribution, links, miss_rate, one_problem


def placed(circuit):
    return [(i.name, tuple(circuit.find_bit(q).index for q in i.qubits)) for i in circuit.data]


@pytest.mark.parametrize(("tx", "order", "most"), [(2, 16, 340), (2, 64, 780), (4, 16, 1340)])
def test_cz_counts(fez, tx, order, most):
    for circuit in LinearRampQAOA(backend=fez, reps=5).circuits(one_problem(tx=tx, order=order)):
        assert circuit.count_ops()["cz"] <= most
        assert all(fez.target.instruction_supported(*item) for item in placed(circuit))
        assert all(fez.target[name][qubits].error < 0.1 for name, qubits in placed(circuit))


@pytest.mark.parametrize(
    ("tx", "order", "reps"), [(2, 16, 0), (2, 16, 1), (2, 16, 2), (2, 64, 3), (3, 4, 4), (5, 2, 5)]
)
@pytest.mark.parametrize("device", ["fez", "brisbane"])
def test_compiled_circuits_give_the_logical_distribution(fez, device, tx, order, reps):
    backend, problem = fez if device == "fez" else FakeBrisbane(), one_problem(tx=tx, order=order)
    circuit = LinearRampQAOA(backend=backend, reps=reps).circuits(problem)[-1]
    assert all(backend.target.instruction_supported(*item) for item in placed(circuit))
    logical = LinearRampQAOA(reps=reps).circuits(problem)[-1]
    np.testing.assert_allclose(distribution(circuit), distribution(logical), atol=1e-9)


def test_pass_manager_overrides_and_runs_once_per_shape(fez):
    manager, calls = (
        generate_preset_pass_manager(1, fez, initial_layout=range(8), seed_transpiler=1),
        [],
    )

    class Counting:
        def run(self, circuit):
            calls.append(circuit)
            return manager.run(circuit)

    solver = LinearRampQAOA(backend=fez, pass_manager=Counting(), reps=1)
    for problem in links(3).problems():
        circuit = solver.circuits(problem)[0]
        assert {q for _, qubits in placed(circuit) for q in qubits} == set(range(8))
        logical = LinearRampQAOA(reps=1).circuits(problem)[0]
        np.testing.assert_allclose(distribution(circuit), distribution(logical), atol=1e-9)
    assert len(calls) == 1


def line_backend(size, error):
    backend = GenericBackendV2(size, coupling_map=CouplingMap.from_line(size), seed=1)
    for properties in backend.target["cx"].values():
        properties.error = error
    return backend


def test_dead_couplers_and_bad_readout_are_avoided():
    backend = line_backend(8, 1e-3)
    backend.target["cx"][1, 2].error = backend.target["cx"][2, 1].error = 1
    backend.target["measure"][(7,)].error = backend.target["measure"][(2,)].error = 0.3
    solver = LinearRampQAOA(backend=backend, reps=1)
    circuit = solver.circuits(one_problem(order=4))[0]
    assert {q for _, qubits in placed(circuit) for q in qubits} == {3, 4, 5, 6}
    with pytest.raises(ValueError, match="no line of 8"):
        solver.circuits(one_problem())


def test_depth_follows_the_error_rate_and_is_reported():
    def run(error):
        backend = line_backend(8, error)
        for properties in backend.target["cx"].values():
            properties.duration = 0
        return LinearRampQAOA(NoisySampler(backend, seed=1), shots=128).solve(one_problem())

    good, fair, poor = run(1e-5), run(4e-3), run(5e-2)
    assert good.reps > fair.reps > poor.reps == 0
    assert 1 > good.expected_fidelity > fair.expected_fidelity


def test_a_backend_without_a_sampler_warns(fez):
    with pytest.warns(UserWarning, match="NoisySampler"):
        LinearRampQAOA(backend=fez).solve(one_problem())


@pytest.mark.parametrize("kind", [Session, Batch])
@pytest.mark.slow
def test_twenty_problems_in_runtime_modes(fez, kind):
    batch = links(20)
    with kind(backend=fez) as mode:
        sampler = SamplerV2(mode=mode, options={"simulator": {"seed_simulator": 1}})
        results = LinearRampQAOA(sampler, backend=fez, shots=32).solve(batch.problems())
    assert len({result.job_id for result in results}) == 1
    ml = MLDetector().detect(*batch.observed).symbols
    assert miss_rate([result.symbols for result in results], ml) <= 0.2


def test_blocks_through_a_runtime_batch():
    batch, jobs = links(2, tx=4, snr=24), []

    class Counting(SamplerV2):
        def run(self, pubs, *, shots=None):
            jobs.append(pubs)
            return super().run(pubs, shots=shots)

    with Batch(backend=FakeGuadalupeV2()) as mode:
        solver = LinearRampQAOA(Counting(mode, {"simulator": {"seed_simulator": 1}}), shots=64)
        found = BlockQAOA(solver, block_qubits=8, candidates=3).detect(*batch.observed)
    assert [pubs[0][0].num_clbits for pubs in jobs] == [8, 8]
    assert np.array_equal(found.symbols, MLDetector().detect(*batch.observed).symbols)


def test_sampler_options_stay_in_force():
    sampler = SamplerV2(FakeGuadalupeV2())
    sampler.options.dynamical_decoupling.enable = sampler.options.twirling.enable_gates = True
    before, problem = copy.deepcopy(sampler.options), one_problem(order=4, snr=25)
    solver = LinearRampQAOA(sampler, shots=100, reps=1)
    result = solver.solve(problem)
    assert sampler.options == before
    assert result.shots == solver.dry_run(problem).executions == 100
    assert result.cost == pytest.approx(problem.cost(problem.decode(np.arange(16))).min())


def test_dry_run_counts_what_would_be_sent(fez):
    problems, solver = links(30).problems(), LinearRampQAOA(backend=fez, shots=10**6, reps=2)
    report, circuit = solver.dry_run(problems), solver.circuits(problems[0])[0]
    assert (report.jobs, report.circuits, report.executions, report.qubits) == (3, 60, 3 * 10**7, 8)
    assert (report.two_qubit_gates, report.depth) == (circuit.count_ops()["cz"], circuit.depth())
    errors = np.array([fez.target[name][qubits].error for name, qubits in placed(circuit)])
    padded = PassManager([ALAPScheduleAnalysis(target=fez.target), PadDelay(target=fez.target)])
    waits, started = [], set()
    for item in (scheduled := padded.run(circuit)).data:
        qubit = scheduled.find_bit(item.qubits[0]).index
        if item.name == "delay" and qubit in started:
            known = fez.target.qubit_properties[qubit]
            times = known.t1, min(known.t2, 2 * known.t1), item.params[0] * fez.dt
            waits.append(average_gate_fidelity(thermal_relaxation_error(*times)))
        elif item.name not in ("delay", "rz"):
            started |= {scheduled.find_bit(q).index for q in item.qubits}
    assert np.prod(waits) < 0.97
    assert report.expected_fidelity == pytest.approx(np.prod(1 - errors) * np.prod(waits))
    assert report.qpu_seconds == pytest.approx(
        6 + 3e7 * (250e-6 + circuit.estimate_duration(fez.target))
    )


def test_jobs_also_respect_the_size_limit(monkeypatch):
    monkeypatch.setattr(packing, "MAX_ANGLES", 2000)
    assert LinearRampQAOA().dry_run(links(10).problems()).jobs == 4


def test_noisy_sampler_matches_aers_whole_device_model():
    from qiskit_aer import AerSimulator

    backend = FakeGuadalupeV2()
    circuit = LinearRampQAOA(backend=backend, reps=3).circuits(one_problem(order=4))[0]
    ours = (
        NoisySampler(backend, seed=1)
        .run([circuit], shots=50_000)
        .result()[0]
        .data.meas.get_counts()
    )
    aer = AerSimulator.from_backend(backend).run(circuit, shots=50_000, seed_simulator=2).result()
    keys = [f"{i:04b}" for i in range(16)]
    ours, aer = (np.array([c.get(k, 0) for k in keys]) / 50_000 for c in (ours, aer.get_counts()))
    assert np.abs(ours - aer).sum() < 0.03 < 0.1 < np.abs(ours - distribution(circuit)).sum()
    with pytest.raises(ValueError, match="transpile"):
        NoisySampler(backend).run(LinearRampQAOA().circuits(one_problem()))


@pytest.mark.parametrize("relaxation", [False, True])
def test_eagle_model_has_the_papers_error_rates(relaxation):
    circuit = QuantumCircuit(2)
    circuit.x(0)
    for _ in range(50):
        circuit.cx(0, 1)
        circuit.barrier()
    circuit.measure_all()
    job = NoisySampler.eagle(relaxation=relaxation, seed=1).run([circuit], shots=200_000)
    ones = job.result()[0].data.meas.slice_bits(0).bitcount().mean()
    z = 1 - 2 * (1 - 2 / 3 * 2.639e-4)
    for _ in range(50):
        z *= 1 - 8.401e-3 * 16 / 15
        z = 1 - (1 - z) * np.exp(-0.66 / 247.6 * relaxation)
    assert ones == pytest.approx((1 - z * (1 - 2 * 2.76e-2)) / 2, abs=0.003)


def test_noisy_aer_samplers_get_circuits_that_their_noise_applies_to():
    from qiskit.primitives import BackendSamplerV2
    from qiskit_aer import AerSimulator, noise, primitives

    problem, device = one_problem(order=4), FakeGuadalupeV2()
    for sampler in (
        primitives.SamplerV2.from_backend(device),
        BackendSamplerV2(backend=device),
        SamplerV2(mode=AerSimulator.from_backend(device)),
    ):
        for solver in (LinearRampQAOA(sampler), LinearRampQAOA(sampler, backend=device)):
            circuit = solver.circuits(problem)[0]
            assert all(device.target.instruction_supported(*item) for item in placed(circuit))
            assert 0.3 < solver.solve(problem).expected_fidelity < 1
    model = noise.NoiseModel(["rz", "sx", "cz"])
    model.add_all_qubit_quantum_error(noise.depolarizing_error(1, 2), "cz")
    sampler = primitives.SamplerV2(seed=1, options={"backend_options": {"noise_model": model}})
    with pytest.warns(UserWarning, match="states no gate errors"):
        result = LinearRampQAOA(sampler).solve(problem)
    assert (0 < result.reps < 5, result.expected_fidelity) == (True, None)
    assert max(result.samples.values()) < 0.1 * result.shots


def test_a_sampler_on_another_device_is_refused(fez):
    with pytest.raises(ValueError, match="fake_guadalupe"):
        LinearRampQAOA(SamplerV2(FakeGuadalupeV2()), backend=fez)


class Inverting:
    def run(self, circuit):
        inverted = circuit.copy_empty_like()
        for item in circuit.data:
            if item.name == "measure":
                inverted.x(item.qubits)
            inverted.append(item)
        return inverted


@pytest.mark.parametrize("sampler", [None, qm.FastSampler()])
def test_a_pass_manager_runs_or_is_said_not_to(sampler):
    batch, settings = links(tx=1, snr=30), {"pass_manager": Inverting(), "seed": 1, "shots": 8}
    (problem,), solver = batch.problems(), LinearRampQAOA(sampler, **settings)
    for call in (
        lambda: solver.solve(problem),
        lambda: solver.detect(*batch.observed),
        lambda: solver.expected_cost(problem),
        lambda: qm.success_probability(solver, batch),
        lambda: qm.BlockQAOA(solver).detect(*batch.observed),
        lambda: qm.VariationalQAOA(sampler, max_evaluations=1, **settings).solve(problem),
    ):
        with pytest.warns(UserWarning, match="pass_manager is not run"):
            call()
    for other in (StatevectorSampler(seed=1), qm.FastSampler.eagle()):
        with warnings.catch_warnings(action="error", category=UserWarning):
            warnings.filterwarnings("ignore", ".* cannot have come from")  # Every bit is inverted.
            found = LinearRampQAOA(other, **settings).solve(problem)
        usual = LinearRampQAOA(shots=8, seed=1).solve(problem).bitstring
        assert int(next(iter(found.samples)), 2) ^ 15 == int(usual, 2)
