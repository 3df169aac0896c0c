"""A stored curve or journal answers only the run that it holds."""

import copy
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator, noise, primitives
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeManilaV2

import qiskit_mimo as qm
from qiskit_mimo import (
    BlockQAOA,
    FastSampler,
    LatticeQAOA,
    LinearRampQAOA,
    VariationalQAOA,
    WindowQAOA,
)
from qiskit_mimo.detectors.qaoa import defaults
from qiskit_mimo.detectors.qaoa.tuned import Table
from qiskit_mimo.records.description import describe
from tests.experiments.test_sweep import Guess, counts
from tests.fake_service import FolderService
from tests.helpers import links, one_problem, samples
from tests.runtime_api import Api

MANILA = FakeManilaV2()


def run(detector, out=None, **changes):
    link = {"tx": 2, "rx": 2, "trials": 60, "chunk": 30, "seed": 1, "progress": False} | changes
    return qm.sweep({"curve": detector}, qm.QAM(16), 14, out=out, **link)


def with_readout_error(backend, error):
    for properties in backend.target["measure"].values():
        properties.error = error
    return backend


class Flipping(BaseSamplerV2):
    """A user's own sampler, which flips some measured bits."""

    def __init__(self, mask):
        self._mask = mask

    def run(self, pubs, *, shots=None):
        job = FastSampler(seed=1).run(pubs, shots=shots)
        for pub in job.result():
            pub.data.meas.array[:] ^= self._mask
        return job


SAMPLERS = [
    lambda: FastSampler(),
    lambda: FastSampler(seed=7),
    lambda: FastSampler(MANILA),
    lambda: FastSampler(MANILA, idle=False),
    lambda: FastSampler(MANILA, noise_scale=8),
    lambda: FastSampler(with_readout_error(copy.deepcopy(MANILA), 0.3)),
    lambda: FastSampler.eagle(),
    lambda: FastSampler.eagle(relaxation=True),
    lambda: Flipping(0),
    lambda: Flipping(3),
]
SHARED = {"sampler": SAMPLERS, "shots": [8, 12], "reps": [None, 0, 1], "seed": [1, 2]}
CHOICES = {
    WindowQAOA: SHARED
    | {
        "windows": [None, 2],
        "ramp": [None, (0.9, 0.1)],
        "radii": [None, (0.1, 3)],
        "warm_start": [None, qm.BMBCDWarmStart()],
        "widening": [None, 0.01],
        "edge": [None, (0, 1)],
    },
    LatticeQAOA: SHARED
    | {
        "windows": [None, 2],
        "qubits": [None, 1],
        "ramp": [None, (0.9, 0.1)],
        "radii": [None, (0.1, 3)],
        "share": [None, 1],
        "spread": [None, 30],
        "floor": [None, 1],
        "relaxation": [None, qm.BMBCDWarmStart(max_iterations=1)],
    },
    LinearRampQAOA: SHARED
    | {
        "ramps": [None, [(0.9, 0.1)], [qm.FlatSchedule(0.9, 0.1)]],
        "warm_start": ["auto", None, [0.2] * 4, LinearRampQAOA.control(shots=8).warm_start],
        "mixer": ["warm", "x"],
        "decision": ["best", "most_frequent"],
        "normalization": [None, "none"],
    },
}


@st.composite
def two_solvers(draw):
    """They differ in one setting, and each has four qubits on the links that it is given."""
    kind = draw(st.sampled_from(list(CHOICES)))
    first = {name: draw(st.sampled_from(values)) for name, values in CHOICES[kind].items()}
    name = draw(st.sampled_from([*first, "sampler", "sampler"]))
    other = draw(st.sampled_from([v for v in CHOICES[kind][name] if v is not first[name]]))
    return [
        kind(**each | {"sampler": each["sampler"]()}) for each in (first, first | {name: other})
    ]


def outcome(results):
    return [(result.samples, result.bitstring) for result in results]


@pytest.mark.filterwarnings("ignore:the stored curve")
@settings(max_examples=90)
@given(two_solvers())
def test_no_change_of_one_setting_returns_the_other_runs_rows_or_counts(tmp_path_factory, pair):
    (first, second), folder = pair, tmp_path_factory.mktemp("files")
    tx = 1 if isinstance(first, LinearRampQAOA) else 2
    run(first, folder / "a.csv", tx=tx)
    assert counts(run(second, folder / "a.csv", tx=tx)) == counts(run(second, tx=tx))
    problems, journal = links(6, tx=tx).problems(), folder / "a.jsonl"
    first.solve(problems, journal=journal)
    try:
        found, refusal = outcome(second.solve(problems, journal=journal)), ""
    except ValueError as error:
        found, refusal = None, str(error)
    assert "was written with" in refusal or found == outcome(second.solve(problems))


@pytest.mark.parametrize("kind", [WindowQAOA, LinearRampQAOA])
@pytest.mark.parametrize("in_blocks", [False, True])
def test_a_control_does_not_answer_for_its_solver(kind, in_blocks, fez, tmp_path):
    sampler = FastSampler(fez, noise_scale=0.25)  # Little enough for the default to have layers.
    pair = kind.control(shots=8, sampler=sampler), kind(sampler, shots=8)
    control, solver = (
        BlockQAOA(each, 2 + 2 * (kind is LinearRampQAOA)) if in_blocks else each for each in pair
    )
    stored, found = (counts(run(d, tmp_path / "a.csv", trials=210)) for d in (control, solver))
    assert stored != found == counts(run(solver, trials=210))


@pytest.mark.filterwarnings("ignore:the stored curve")
@pytest.mark.parametrize(
    "sampler",
    [
        lambda backend: FastSampler(backend),
        lambda backend: type("Mine", (FastSampler,), {})(backend, seed=1),
        lambda backend: qm.NoisySampler(backend, seed=1),
    ],
)
def test_a_changed_noise_model_is_another_curve_even_for_the_same_solver(sampler, tmp_path):
    backend, out = FakeManilaV2(), tmp_path / "a.csv"
    solver = WindowQAOA(sampler(backend), shots=4, reps=0, seed=1)
    before = counts(run(solver, out))
    with_readout_error(backend, 0.3)
    fresh = replace(solver, sampler=sampler(backend))
    assert before != counts(run(solver, out)) == counts(run(fresh))


def test_a_drifting_device_continues_one_curve_with_its_first_depth(tmp_path):
    api, out = Api("FakeGuadalupeV2"), tmp_path / "a.csv"
    (first,) = run(WindowQAOA(SamplerV2(api.backend), shots=8), out, trials=30)
    for properties in api.backend.target["cx"].values():
        properties.error *= 8
    solver = WindowQAOA(SamplerV2(api.backend, {"environment": {"job_tags": ["new"]}}), shots=8)
    assert solver.pinned(one_problem()).reps == 0
    run(solver, out)
    (stored,) = qm.load_sweep(out)
    assert (stored.counts.trials, stored.curve.key) == (60, first.curve.key)
    assert len({job.circuits[0].num_parameters for job in api.jobs}) == 1
    assert stored.curve.record["notes"]["calibrated"].startswith("202")


def test_a_new_curve_on_a_sampler_says_how_it_differs_from_its_namesake(tmp_path):
    run(WindowQAOA(Flipping(0), shots=4), tmp_path / "a.csv")
    with pytest.warns(UserWarning, match=r"differs in sampler\.attributes\._mask, shots"):
        found = run(WindowQAOA(Flipping(15), shots=8), tmp_path / "a.csv")
    assert counts(found) == counts(run(WindowQAOA(Flipping(15), shots=8)))
    assert len(qm.load_sweep(tmp_path / "a.csv").names) == 2


@pytest.mark.parametrize(
    "detector",
    [
        lambda: LinearRampQAOA(shots=8),
        lambda: LinearRampQAOA.control(shots=8),
        lambda: WindowQAOA(shots=8),
        lambda: WindowQAOA.control(shots=8),
        lambda: LatticeQAOA(shots=2),
        lambda: BlockQAOA(WindowQAOA(shots=8), block_qubits=4),
        lambda: VariationalQAOA(shots=8, reps=1, max_evaluations=1),
    ],
)
def test_a_stored_curve_keeps_its_constants_when_the_defaults_change(
    detector, tmp_path, monkeypatch
):
    expected = counts(run(detector(), tx=3))
    run(detector(), tmp_path / "a.csv", tx=3, trials=30)
    deeper = defaults.tuned(9)
    monkeypatch.setattr(defaults, "tuned", lambda *_: deeper)
    monkeypatch.setattr(
        defaults, "control_warm_start", retuned_control(defaults.control_warm_start)
    )
    retune_windows(monkeypatch)
    assert counts(run(detector(), tx=3)) != expected
    assert counts(run(detector(), tmp_path / "a.csv", tx=3)) == expected
    assert qm.load_sweep(tmp_path / "a.csv").names == ["curve"]


def retune_windows(monkeypatch):
    old = Table.constants

    def other(*arguments, **at):
        return {
            name: value if name == "clip" else 0.9 for name, value in old(*arguments, **at).items()
        }

    monkeypatch.setattr(Table, "constants", other)


def retuned_control(old):
    def start(shots):
        object.__setattr__(new := old(8192), "tuned_for", old(shots).tuned_for)
        return new

    return start


def test_a_pinned_solver_continues_the_curve_of_its_defaults(tmp_path):
    solver, out = WindowQAOA(FastSampler(MANILA), shots=8), tmp_path / "a.csv"
    run(solver, out, trials=30)
    run(solver.pinned(one_problem()), out)
    assert [point.counts.trials for point in qm.load_sweep(out)] == [60]


def test_the_record_says_what_ran(tmp_path):
    solver = WindowQAOA(FastSampler(MANILA, noise_scale=0.125), shots=8, llr_clip=np.inf)
    qm.sweep({'it\'s "mine"': solver}, qm.QAM(16), 9, tx=2, rx=2, trials=1, out=tmp_path / "a.csv")
    (point,) = qm.load_sweep(tmp_path / "a.csv")
    record, pinned = point.curve.record, solver.pinned(one_problem())
    assert record["asked"]["name"] == 'it\'s "mine"'
    assert record["asked"]["detector"]["sampler"]["noise_scale"] == 0.125
    (constants,) = record["resolved"]["constants"].values()
    assert (constants["reps"], constants["edge"]) == (pinned.reps, list(pinned.edge))
    assert constants["ramp"]["gamma"] == pinned.ramp.gamma
    json.dumps(record, allow_nan=False)


def test_descriptions_tell_settings_apart_and_ignore_state(fez):
    def aer(probability):
        model = noise.NoiseModel()
        model.add_all_qubit_quantum_error(noise.depolarizing_error(probability, 1), "rx")
        return primitives.SamplerV2(options={"backend_options": {"noise_model": model}})

    def closure(value):
        return lambda: value

    class Mine(qm.Detector):
        def __init__(self, backend):
            self.backend = backend

    def objects():
        return [
            *(Guess(), Guess(3), closure(1), closure(2), Mine(1), Mine(2), aer(0.1), aer(0.2)),
            *(qm.NoisySampler.eagle(relaxation=on) for on in (False, True)),
            *(qm.NoisySampler(fez, seed=seed) for seed in (None, 1)),
            *(
                WindowQAOA(pass_manager=generate_preset_pass_manager(1, fez, initial_layout=[q]))
                for q in (0, 1)
            ),
            *(StatevectorSampler(seed=seed) for seed in (1, 2)),
            *(SamplerV2(MANILA, {"twirling": {"enable_gates": on}}) for on in (None, True)),
            *(BackendSamplerV2(backend=AerSimulator(precision=p)) for p in ("single", "double")),
            *(WindowQAOA(FastSampler(fez), tiles=tiles) for tiles in (1, 2)),
        ]

    texts = [json.dumps(describe(item).data) for item in objects()]
    assert len(set(texts)) == len(texts)
    assert texts == [json.dumps(describe(item).data) for item in objects()]
    for sampler in (SamplerV2(FakeManilaV2()), BackendSamplerV2(backend=FakeManilaV2())):
        before = describe(sampler)
        WindowQAOA(sampler, shots=1, reps=0).solve(one_problem(tx=1))
        assert describe(sampler) == before


def test_a_journal_names_the_noise_that_it_was_written_with(tmp_path):
    problem, journal = one_problem(), tmp_path / "a.jsonl"
    WindowQAOA(FastSampler(MANILA), shots=8).solve(problem, journal=journal)
    with pytest.raises(ValueError, match=r"sampler\.noise_scale=1\.0"):
        WindowQAOA(FastSampler(MANILA, noise_scale=8), shots=8).solve(problem, journal=journal)


def test_paid_jobs_outlast_a_change_in_the_wrapper_of_their_service(tmp_path):
    problem, journal, service = one_problem(), tmp_path / "a.jsonl", FolderService(tmp_path / "s")
    WindowQAOA(service, shots=8).submit(problem, journal=journal)
    service.connection = "another"
    with pytest.raises(ValueError, match=r"sampler\.connection"):
        WindowQAOA(service, shots=8).solve(problem, journal=journal)
    with pytest.warns(UserWarning, match=r"sampler\.connection"):
        WindowQAOA(service, shots=8).solve(problem, journal=journal, service=service)
    assert service.submitted == 1


@pytest.mark.parametrize("backend", [None, FakeGuadalupeV2()])
@pytest.mark.parametrize("kind", [WindowQAOA, LinearRampQAOA])
def test_jobs_on_the_simulator_hold_the_samples_of_the_solvers_seed(kind, backend, tmp_path):
    problems = links(3).problems() * 2
    solver = kind(FastSampler(backend), shots=16, seed=1, tiles=2, problems_per_job=2, reps=1)
    solver = replace(solver, tiles=1) if kind is LinearRampQAOA else solver
    expected = samples(solver.solve(problems))
    assert samples(solver.submit(problems, journal=tmp_path / "a.jsonl").result()) == expected
    assert samples(qm.collect_journal(tmp_path / "a.jsonl")) == expected
    assert samples(solver.submit(problems).result()) == expected
    assert samples(replace(solver, seed=2).submit(problems).result()) != expected


@pytest.mark.parametrize(
    ("detector", "copies"),
    [
        (WindowQAOA(windows=256, shots=256, reps=0, soft=True, llr_clip=np.inf, seed=1), 400),
        (BlockQAOA(LinearRampQAOA(shots=8), 4, 4, soft=True, seed=1), 300),
        (VariationalQAOA(shots=16, reps=1, max_evaluations=1, soft=True, seed=1), 12),
        (qm.LatticeDetector(16, radii=(4, 4), seed=1, soft=True), 400),
        (qm.KleinDetector(16, seed=1, soft=True), 400),
    ],
)
def test_copies_of_a_problem_are_independent_however_a_batch_is_cut(detector, copies, monkeypatch):
    monkeypatch.setattr("qiskit_mimo.detectors.base._NUMBERS_PER_SLICE", 2**14)
    batch = links(1, tx=4, snr=0, order=256 if isinstance(detector, WindowQAOA) else 16)
    received = np.repeat(batch.received, copies, axis=0)
    llrs = detector.detect(batch.channel[0], received, *batch.observed[2:]).llrs
    assert len(np.unique(llrs.reshape(copies, -1), axis=0)) > 0.9 * copies


def test_variational_solves_copies_independently():
    solver = VariationalQAOA(shots=64, reps=1, max_evaluations=1, seed=1)
    first, second = solver.solve([one_problem(snr=0)] * 2)
    assert first.samples != second.samples


def test_ml_misses_are_counted_on_rows_that_lack_them(tmp_path):
    solver, out = WindowQAOA(shots=2), tmp_path / "a.csv"
    run(solver, out, ml_misses=False)
    with pytest.warns(UserWarning, match="without ML misses"):
        assert next(iter(run(solver, out))).misses is None
    expected = counts(run(solver))
    assert counts(run(solver, out, ml_misses=True, chunk=25)) == expected
    stored = out.read_bytes()
    assert counts(run(solver, out, ml_misses=True)) == counts(qm.load_sweep(out)) == expected
    assert out.read_bytes() == stored


def test_ml_misses_never_send_a_job_again(tmp_path):
    api, files = Api("FakeManilaV2"), {"journal": tmp_path / "jobs"}
    solver = WindowQAOA(SamplerV2(api.backend), shots=2)
    run(solver, tmp_path / "a.csv", ml_misses=False, **files)
    with pytest.warns(UserWarning, match="new file with the same journal"):
        run(solver, tmp_path / "a.csv", ml_misses=True, **files)
    (point,) = run(solver, tmp_path / "b.csv", ml_misses=True, **files)
    assert (point.misses.value > 0, len(api.jobs)) == (True, 2)


@pytest.mark.parametrize(
    "solver",
    [
        WindowQAOA(shots=16, seed=1, llr_clip=np.inf),
        WindowQAOA(FastSampler(MANILA, noise_scale=0.5), shots=16, seed=1),
        WindowQAOA(qm.NoisySampler(MANILA, seed=1), shots=4),
        WindowQAOA(qm.NoisySampler.eagle(seed=1), shots=4, reps=1),
        LinearRampQAOA(FastSampler.eagle(), shots=16, seed=1, warm_start=None),
        LinearRampQAOA(sampler := StatevectorSampler(seed=1), shots=4, ramps=[(0.1, 0.2)]),
        LinearRampQAOA.control(shots=16, seed=1),
        LatticeQAOA(FastSampler(MANILA), shots=16, seed=1),
    ],
)
def test_what_pinned_prints_can_be_pasted_and_follows_no_default(solver, monkeypatch):
    problem = one_problem()
    text, expected = str(solver.pinned(problem)), solver.solve(problem).samples
    deeper = defaults.tuned(9)
    monkeypatch.setattr(defaults, "tuned", lambda *_: deeper)
    retune_windows(monkeypatch)
    pasted = eval(text, {"qm": qm, "FakeManilaV2": FakeManilaV2, "sampler": sampler})
    assert pasted.solve(problem).samples == expected
    assert pickle.loads(pickle.dumps(pasted)).solve(problem).samples == expected


def test_a_changed_fake_backend_is_not_printed_as_the_original():
    solver = WindowQAOA(FastSampler(with_readout_error(FakeManilaV2(), 0.3)))
    assert "qm.FastSampler(backend," in str(solver)


@pytest.mark.parametrize(
    "sampler", [None, FastSampler(), StatevectorSampler(seed=1), primitives.SamplerV2(seed=1)]
)
def test_a_backend_whose_noise_is_not_met_warns_and_reports_no_fidelity(sampler):
    solver = WindowQAOA(sampler, backend=MANILA, shots=4)
    with pytest.warns(UserWarning, match="none of backend's noise"):
        assert solver.solve(one_problem()).expected_fidelity is None
    assert solver.dry_run(one_problem()).expected_fidelity < 1
