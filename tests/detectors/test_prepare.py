import io
import pickle
from dataclasses import replace

import numpy as np
import pytest
from qiskit import qasm3
from qiskit.primitives import StatevectorSampler
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_mimo import FastSampler, LatticeQAOA, LinearRampQAOA, MIMODetectionProblem, WindowQAOA
from tests.helpers import SAMPLES, brute_force, distribution, links, one_problem
from tests.runtime_api import Api
from tests.systems import needs_its_writers_qiskit

SOLVERS = [LinearRampQAOA, WindowQAOA, LatticeQAOA]
PROBLEMS = [*links(2, snr=25, order=4).problems(), one_problem(tx=1, snr=25, order=4)][::-1]


@pytest.mark.parametrize("tiles", [1, 3])
@pytest.mark.parametrize("kind", SOLVERS)
def test_aer_and_decode_give_the_ml_vector(kind, tiles):
    problems = [*PROBLEMS, one_problem(tx=1, snr=30, order=16)]
    prepared = kind(shots=64, tiles=tiles, soft=True).prepare(problems)
    result = AerSampler(seed=1).run(prepared.pubs).result()
    for problem, found in zip(
        problems, pickle.loads(pickle.dumps(prepared)).decode(result), strict=True
    ):
        np.testing.assert_allclose(found.symbols, brute_force(problem))
        assert np.array_equal(found.llrs > 0, found.bits)
        assert 60 <= found.shots <= 64


@pytest.mark.parametrize("kind", SOLVERS)
def test_decode_gives_what_solve_gives_for_the_same_shots(kind):
    problem, solver = one_problem(), kind(AerSampler(seed=1), shots=32, soft=True)
    prepared, expected = solver.prepare(problem), solver.solve(problem)
    found = prepared.decode(solver.sampler.run(prepared.pubs).result())
    assert (found.samples, found.cost, found.ramp) == (
        expected.samples,
        expected.cost,
        expected.ramp,
    )
    assert np.array_equal(found.llrs, expected.llrs)


@pytest.mark.parametrize("kind", SOLVERS)
def test_compiled_tiles_of_several_sizes_go_in_one_runtime_job(kind):
    api = Api("FakeGuadalupeV2")
    prepared = kind(backend=api.backend, shots=24, tiles="auto").prepare(PROBLEMS)
    found = prepared.decode(SamplerV2(api.backend).run(prepared.pubs).result())
    assert len(api.jobs) == 1
    for problem, result in zip(PROBLEMS, found, strict=True):
        np.testing.assert_allclose(result.symbols, brute_force(problem))
        assert result.expected_fidelity < 1


def test_results_of_anything_else_are_refused():
    def result(problems, **settings):
        return (
            FastSampler()
            .run(WindowQAOA(**{"shots": 16} | settings).prepare(problems).pubs)
            .result()
        )

    prepared = WindowQAOA(shots=16).prepare(one_problem())
    ((circuit, values, _),) = prepared.pubs
    renamed = circuit.remove_final_measurements(inplace=False)
    renamed.add_bits(circuit.clbits)
    renamed.add_register(type(circuit.cregs[0])(name="c", bits=circuit.clbits))
    renamed.measure(range(4), range(4))
    for wrong, cause in [
        (StatevectorSampler().run(prepared.pubs), r"pass job.result\(\)"),
        (None, "one result for each pub"),
        (result(one_problem())[0], "one result for each pub"),
        ([{"0000": 16}], "not a sampler's result"),
        (result(PROBLEMS), "holds 2 pubs"),
        (result(one_problem(), windows=2), "2 parameter sets"),
        (result(one_problem(tx=3)), "6 bits a shot"),
        (result(one_problem(seed=2)), "other problems"),
        (FastSampler().run([(renamed, values)]).result(), "register 'meas'"),
    ]:
        with pytest.raises(ValueError, match=cause):
            prepared.decode(wrong)
    with pytest.raises(ValueError, match="problems is empty"):
        WindowQAOA().prepare([])


@pytest.mark.parametrize("kind", SOLVERS)
def test_a_result_of_another_depth_or_of_the_opposite_prior_is_refused(kind):
    def prepared(reps=2, sign=1):
        h, y, qam, noise = links(tx=1, order=4, snr=40).observed
        problem = MIMODetectionProblem(h[0], y[0], qam, noise, prior=[[0.01 * sign, 0]])
        pinned = kind(shots=4, reps=2).pinned()
        return replace(pinned, reps=reps).prepare(problem)

    for other in (prepared(reps=1), prepared(sign=-1)):
        result = FastSampler().run(other.pubs).result()
        with pytest.raises(ValueError, match="other problems, or with other settings"):
            prepared().decode(result)
    assert prepared().decode(FastSampler().run(prepared().pubs).result()).reps == 2


@pytest.mark.parametrize("kind", SOLVERS)
def test_values_keep_their_gates_through_openqasm(kind):
    prepared = kind(shots=2, reps=2).prepare(one_problem(order=4))
    ((circuit, values, shots),) = prepared.pubs
    loaded = qasm3.loads(qasm3.dumps(circuit))
    assert circuit.num_parameters > 10
    np.testing.assert_allclose(
        *(distribution(each.assign_parameters(values[0])) for each in (circuit, loaded)), atol=1e-12
    )
    with pytest.warns(UserWarning, match="taken on trust"):
        prepared.decode(FastSampler().run([(loaded, values, shots)]).result())


def test_a_pickle_is_versioned_plain_data():
    class Plain(pickle.Unpickler):
        def find_class(self, module, name):
            assert name == "PreparedRun"
            return super().find_class(module, name)

    prepared = LatticeQAOA(backend=FakeManilaV2(), shots=4).prepare(PROBLEMS)
    prepared.job_id = "mine"
    loaded = Plain(io.BytesIO(pickle.dumps(prepared))).load()
    assert (loaded.job_id, loaded.pubs[0].circuit) == ("mine", prepared.pubs[0].circuit)
    assert np.array_equal(loaded.pubs[0].parameter_values, prepared.pubs[0].parameter_values)
    with pytest.raises(ValueError, match="format version 9"):
        loaded.__setstate__(prepared.__getstate__() | {"_version": 9})


@pytest.mark.parametrize("version", [2, 3])
@needs_its_writers_qiskit
def test_a_sample_decodes(version):
    prepared = pickle.loads((SAMPLES / f"prepared-v{version}.pickle").read_bytes())
    assert prepared.decode(FastSampler(seed=1).run(prepared.pubs).result()).symbols == [3 - 1j]
