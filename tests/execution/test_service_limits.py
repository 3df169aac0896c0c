"""Twirling, the service's limits and its bill, through IBM's real client."""

import copy
import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.exceptions import IBMRuntimeError
from qiskit_ibm_runtime.fake_provider import FakeCairoV2, FakeManilaV2

import qiskit_mimo as qm
from qiskit_mimo.cli import main
from qiskit_mimo.execution.device import packing, suppression
from tests.execution.test_service import PROBLEMS, Killed, failing, solver_on
from tests.helpers import as_earlier, distribution, links
from tests.runtime_api import INSTANCE, Api

MEASURE = {"twirling": {"enable_measure": True}}
GATES = {"twirling": {"enable_gates": True}}
DECOUPLING = {"dynamical_decoupling": {"enable": True, "sequence_type": "XY4"}}
pytestmark = pytest.mark.usefixtures("offline")
TWIRLING_SAMPLER = SamplerV2(FakeManilaV2(), MEASURE)


@pytest.fixture
def api():
    return Api("FakeGuadalupeV2")


def events(journal):
    return [json.loads(line)["event"] for line in journal.read_text().splitlines()[1:]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("twirling", [MEASURE, GATES])
@pytest.mark.parametrize(("windows", "randomizations"), [(16, 1), (4, 4), (1, 8)])
def test_automatic_twirling_keeps_the_shots(api, twirling, windows, randomizations):
    batch, sampler = links(3, snr=25), SamplerV2(api.backend, twirling)
    solver = qm.LatticeQAOA(sampler, shots=16, windows=windows, reps=1, qubits=2, tiles=1)
    before, report = copy.deepcopy(sampler.options), solver.dry_run(batch.problems())
    results, (job,) = solver.solve(batch.problems()), api.jobs
    assert (job.executions, job.parameter_sets) == (3 * 16, 3 * windows * randomizations)
    assert (report.executions, report.parameter_sets) == (job.executions, job.parameter_sets)
    assert report.qpu_seconds == pytest.approx(job.seconds, abs=1e-7)
    assert sampler.options == before
    assert np.array_equal([r.symbols for r in results], batch.symbols)


@given(st.integers(1, 200) | st.integers(1, 10**6) | st.sampled_from([67, 1021]))
def test_any_shots_are_kept_and_spread(shots):
    number, each = suppression.randomizations(TWIRLING_SAMPLER, shots)
    assert shots <= number * each <= (1.125 * shots if shots > 64 else shots)
    assert number >= min(shots, 4)


@pytest.mark.parametrize(
    ("counts", "shots"),
    [
        ({"shots_per_randomization": 64}, 64),
        ({"num_randomizations": 3}, 6),
        ({"num_randomizations": 2, "shots_per_randomization": 1}, 2),
    ],
)
def test_own_counts_that_change_the_shots_are_warned_of_first(api, counts, shots):
    solver = solver_on(api.backend, {"twirling": MEASURE["twirling"] | counts})
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="asks for 4"):
        solver.solve(PROBLEMS[0])
    assert not api.jobs
    with pytest.warns(UserWarning, match="twirling counts"):
        assert solver.solve(PROBLEMS[0]).shots == 2 * shots == api.jobs[0].executions


@pytest.mark.parametrize("options", [{}, GATES, DECOUPLING, GATES | DECOUPLING])
def test_jobs_stay_within_the_instructions_that_the_service_counts(api, monkeypatch, options):
    api.instructions = 6000
    monkeypatch.setattr(packing, "MAX_INSTRUCTIONS", api.instructions)
    sampler = SamplerV2(api.backend, options)
    qm.LatticeQAOA(sampler, shots=4, reps=1, qubits=3).solve(links(24).problems())
    assert len(api.jobs) > 1
    assert api.jobs[0].instructions > 0.7 * api.instructions


def test_added_gates_lower_the_fidelity_and_the_depth():
    backend, problem = Api("FakeGuadalupeV2").backend, links(tx=4).problems()[0]
    fixed = qm.LatticeQAOA(sampler := SamplerV2(backend), reps=2, qubits=3)
    free = qm.LinearRampQAOA(sampler, shots=2048)
    small = links(order=4).problems()
    before = fixed.dry_run(problem).expected_fidelity, free.dry_run(small).reps
    sampler.options.twirling.enable_gates = True
    twirled = fixed.dry_run(problem).expected_fidelity
    sampler.options.dynamical_decoupling.enable = True
    assert 0.8 * before[0] < fixed.dry_run(problem).expected_fidelity < twirled < before[0]
    for properties in backend.target["x"].values():  # Our own circuits have few of these.
        properties.error = 0.02
    assert qm.LinearRampQAOA(sampler, shots=2048).dry_run(small).reps < before[1]


def test_the_stand_in_enforces_its_limits(api):
    pubs = solver_on(api.backend).prepare(PROBLEMS[0]).pubs
    with pytest.raises(IBMRuntimeError, match="tags"):
        SamplerV2(api.backend, {"environment": {"job_tags": list("123456789")}}).run(pubs)
    for _ in range(5):
        SamplerV2(api.backend).run(pubs)
    with pytest.raises(IBMRuntimeError, match="refused"):
        SamplerV2(api.backend).run(pubs)
    api.jobs_a_minute, api.instructions = 99, 100
    with pytest.raises(IBMRuntimeError, match="instructions"):
        SamplerV2(api.backend).run(pubs)


class Estimator(qm.FastEstimator):
    """It counts against the service's limit, as Runtime's does."""

    def __init__(self, api):
        super().__init__()
        self.api = api

    def run(self, pubs, *, precision=None):
        solver_on(self.api.backend).sampler.run(
            solver_on(self.api.backend).prepare(PROBLEMS[0]).pubs
        )
        return super().run(pubs)


def one_by_one(api):
    return solver_on(api.backend, problems_per_job=1)


SEVEN_JOBS = {
    "solver": lambda api: one_by_one(api).solve([*PROBLEMS, PROBLEMS[0]]),
    "blocks": lambda api: qm.BlockQAOA(one_by_one(api), block_qubits=2, candidates=1).detect(
        *links(tx=7, order=4).observed
    ),
    "sweep": lambda api: qm.sweep(
        [one_by_one(api)], qm.QAM(4), 0, tx=1, rx=1, trials=7, chunk=1, progress=False
    ),
    "variational": lambda api: qm.VariationalQAOA(
        estimator=Estimator(api), max_evaluations=7
    ).solve(PROBLEMS[0]),
}


@pytest.mark.filterwarnings("ignore:estimator tunes")
@pytest.mark.parametrize("path", SEVEN_JOBS)
def test_the_sixth_job_in_a_minute_waits(api, path, caplog):
    SEVEN_JOBS[path](api)
    assert len(api.jobs) == 7
    assert 60 <= api.accepted_at[5] - api.accepted_at[0] < 90
    assert "Trying again in 15 s" in caplog.text


@pytest.mark.filterwarnings("ignore:estimator tunes")
@pytest.mark.parametrize("path", ["solver", "sweep", "variational"])
def test_a_run_that_is_refused_for_good_keeps_what_it_paid_for(api, path):
    api.after = lambda call: setattr(api, "jobs_a_minute", 5 * (len(api.jobs) < 3))
    with pytest.raises(qm.JobError, match="took no job for 305 s") as caught:
        SEVEN_JOBS[path](api)
    kept = {
        "solver": lambda error: sum(result is not None for result in error.results),
        "sweep": lambda error: sum(point.counts.trials for point in error.sweep),
        "variational": lambda error: len(error.evaluations),
    }
    assert kept[path](caught.value) == len(api.jobs) == 3


def test_a_refused_submission_is_finished_from_its_journal(api, journal):
    api.after = lambda call: setattr(api, "jobs_a_minute", 5 * (len(api.jobs) < 2))
    with pytest.warns(UserWarning, match="not sent"):
        assert len(solver_on(api.backend).submit(PROBLEMS, journal=journal).job_ids) == 2
    api.after, api.jobs_a_minute = lambda call: None, 5
    assert len(solver_on(api.backend).solve(PROBLEMS, journal=journal)) == 6
    assert len(api.jobs) == 3


def test_the_sample_with_a_bill_and_a_refusal_opens_and_resumes(api, journal):
    shutil.copy(Path(__file__).parents[1] / "samples" / "journal-v3-billed.jsonl", journal)
    assert qm.read_bill(journal).billed == pytest.approx(3, abs=0.01)
    results = solver_on(api.backend).solve(PROBLEMS[:2], journal=journal)
    assert [result.shots for result in results] == [8, 8]
    assert [job.executions for job in api.jobs] == [8]


@pytest.mark.parametrize("recorded", [True, False])
def test_jobs_are_found_from_another_instance(api, journal, recorded):
    api.after = failing(["run"], Killed(), skip=2)
    with pytest.raises(Killed):
        solver_on(api.backend).submit(PROBLEMS, journal=journal)
    assert journal.read_text().count(INSTANCE) == 3
    if not recorded:  # As in a journal of release 0.2.
        instance = f'"instance": "{INSTANCE}", '.encode()
        journal.write_bytes(as_earlier(journal.read_bytes()).replace(instance, b""))
    assert len(qm.collect_journal(journal, api.service_in_another_instance())) == 6
    solver_on(api.backend).solve(PROBLEMS, journal=journal)
    assert len(api.jobs) == 3


def test_an_id_is_found_in_an_instance_that_was_not_opened(api, journal):
    solver_on(api.backend).submit(PROBLEMS, journal=journal)
    assert len(qm.collect_journal(journal, api.service_in_another_instance())) == 6


def test_a_job_that_is_not_found_is_not_written_off(api, journal):
    api.after = failing(["run"], Killed(), skip=2)
    with pytest.raises(Killed):
        solver_on(api.backend).submit(PROBLEMS, journal=journal)
    hidden = api.jobs.pop()
    with pytest.raises(qm.JobError, match="2 of 6"):
        qm.collect_journal(journal, api.service)
    assert not {"failed", "unsent"} & set(events(journal))
    api.jobs.append(hidden)
    assert solver_on(api.backend).solve(PROBLEMS, journal=journal)[-1].job_id == hidden.id


def test_a_small_run_s_bill_predicts_a_large_one(api, journal):
    api.seconds_a_set, solver = 0.01, qm.LatticeQAOA(SamplerV2(api.backend), shots=8, reps=1)
    solver.solve(links(5).problems(), journal=journal)
    bill, large = qm.read_bill(journal), links(60).problems()
    assert bill.billed == pytest.approx(api.jobs[0].seconds)
    assert str(bill).splitlines()[1].split() == ["job0", "40", "40", "2.0", "2.4", "s"]
    report, run = solver.dry_run(large), solver.submit(large)
    low, high = report.qpu_seconds_range
    assert low + 4 < run.bill().billed == pytest.approx(bill.predict(report))
    assert run.bill().billed < high
    assert f"{low:.1f} s to {high:.1f} s" in str(report)


def test_a_late_bill_and_a_failed_job_s_bill_are_recorded(api, tmp_path):
    api.bills_are_ready, api.slowdown = False, 10
    solver = solver_on(api.backend, {"max_execution_time": 9}, problems_per_job=None)
    with pytest.raises(qm.JobError, match="RAN TOO LONG"):
        qm.sweep([solver], qm.QAM(4), 0, tx=1, rx=1, trials=2, journal=tmp_path, progress=False)
    bill = qm.read_bill(tmp_path, api.service)
    assert "not yet" in str(bill)
    with pytest.raises(ValueError, match="billed yet"):
        bill.predict(solver.dry_run(PROBLEMS))
    api.bills_are_ready = True
    assert qm.read_bill(tmp_path, api.service).billed == qm.read_bill(tmp_path).billed == 9


def test_eight_tags_are_sent_as_they_are_and_nine_are_refused(api):
    tags = list("12345678")
    with pytest.warns(UserWarning, match="no room for ours"):
        solver_on(api.backend, {"environment": {"job_tags": tags}}).solve(PROBLEMS[0])
    with pytest.raises(ValueError, match="9 job_tags"):
        solver_on(api.backend, {"environment": {"job_tags": [*tags, "9"]}}).solve(PROBLEMS[0])
    assert [job.tags for job in api.jobs] == [tags]


def test_a_device_with_cx_and_ecr_couplers(capsys):
    problem, backend = links().problems()[0], FakeCairoV2()
    compiled, logical = (
        qm.LinearRampQAOA(backend=each, reps=2, ramps=[(0.3, 0.4)], shots=10**6).circuits(problem)[
            0
        ]
        for each in (backend, None)
    )
    assert {"cx", "ecr"} <= set(compiled.count_ops())
    assert distribution(compiled) == pytest.approx(distribution(logical), abs=1e-6)
    assert qm.LatticeQAOA(backend=backend, tiles="auto").dry_run(problem).tiles > 2
    command = "sweep --tx 2 --rx 2 --qam 16 --snr 15 --detectors lattice --trials 5 --noise cairo"
    assert main(command.split()) == 0
    assert "lattice" in capsys.readouterr().out
