"""No billed job is lost to a limit that could have been seen, and the bill says what was paid."""

import warnings

import numpy as np
import pytest
from qiskit_ibm_runtime import Batch, SamplerV2, Session, runtime_job_v2
from qiskit_ibm_runtime.api.exceptions import RequestsApiError

import qiskit_mimo as qm
from tests.helpers import CLOCK, links
from tests.runtime_api import Api

pytestmark = pytest.mark.usefixtures("offline")
PROBLEMS = links(200).problems()
LINK = {"tx": 2, "rx": 2, "progress": False}


@pytest.fixture
def api(monkeypatch):
    monkeypatch.setattr(runtime_job_v2.time, "sleep", lambda _: None)
    api = Api("FakeManilaV2", mocks=True)
    api.seconds_a_set, api.polls = 0.01, 3
    return api


def solver_on(mode, longest=None, **settings):
    sampler = SamplerV2(mode, options={"max_execution_time": longest} if longest else {})
    return qm.LatticeQAOA(sampler, **{"shots": 16, "reps": 1, "qubits": 2} | settings)


def lost(api):
    return [job for job in api.jobs if job.state["status"] != "Completed"]


def test_jobs_are_packed_by_the_upper_estimate(api, journal):
    solver = solver_on(api.backend, 10)
    assert len(solver.solve(PROBLEMS, journal=journal)) == 200
    assert not lost(api)
    assert len(api.jobs) == solver.dry_run(PROBLEMS).jobs
    assert sum(job.parameter_sets for job in api.jobs) == 3200


def test_a_resumed_run_is_packed_by_its_bills(api, journal):
    api.jobs_a_minute, api.seconds_a_set = 1, 0.002
    api.after = lambda call: call == "run" and setattr(api, "jobs_a_minute", 0)
    with pytest.raises(qm.JobError):
        solver_on(api.backend, 10).solve(PROBLEMS, journal=journal)
    api.jobs_a_minute, api.after = 5, lambda _: None
    solver_on(api.backend, 10).solve(PROBLEMS, journal=journal)
    assert api.jobs[1].parameter_sets > 3 * api.jobs[0].parameter_sets
    assert not lost(api)


@pytest.mark.parametrize("cause", ["time", "size"])
def test_after_a_failure_one_smaller_job_must_succeed_first(api, journal, cause):
    solver, problems = solver_on(api.backend, 30), PROBLEMS[:48]
    api.seconds_a_set, api.most_sets = (0.1, None) if cause == "time" else (0, 250)
    for sizes in ([768], [768, 384]):
        with pytest.raises(qm.JobError, match="48 of 48") as caught:
            solver.solve(problems, journal=journal)
        assert [job.parameter_sets for job in api.jobs] == sizes
        assert caught.value.job_ids == [api.jobs[-1].id]
    assert len(solver.solve(problems, journal=journal)) == 48
    assert len(lost(api)) == 2


def test_a_problem_that_fits_only_by_the_lower_bound_is_tried_alone(api):
    api.seconds_a_set = 0.025
    with pytest.warns(UserWarning, match="even one problem"), pytest.raises(qm.JobError):
        solver_on(api.backend, 4, shots=128).solve(PROBLEMS[:3])
    assert len(api.jobs) == 1


def test_one_warning_does_not_hide_the_other(api):
    api.limit, api.seconds_a_set = 15, 0
    with pytest.warns(UserWarning, match="even one problem|instance has 15 s left") as warned:
        solver_on(api.backend, 4, shots=128).solve(PROBLEMS[:3])
    assert len({str(each.message) for each in warned}) == len(warned) == 2


def test_a_run_that_cannot_fit_the_allowance_is_refused(api, journal):
    api.limit = 2.5
    for run in (
        lambda solver: solver.solve(PROBLEMS, journal=journal),
        lambda solver: solver.submit(PROBLEMS),
        lambda solver: qm.sweep([solver], qm.QAM(4), [0, 5], trials=5, **LINK),
    ):
        with pytest.raises(qm.JobError, match="instance has 2 s left"):
            run(solver_on(api.backend))
    assert not api.jobs


@pytest.mark.parametrize(
    ("limit", "a_set", "done"), [(60, 0.01, True), (30, 0, True), (30, 0.02, False)]
)
def test_a_run_that_may_not_fit_loses_no_job(api, journal, limit, a_set, done):
    api.limit, api.seconds_a_set = limit, a_set
    with pytest.warns(UserWarning, match=f"instance has {limit} s left") as warned:
        run = solver_on(api.backend).submit(PROBLEMS, journal=journal)
    assert len(warned) == 2 - done
    if done:
        assert len(run.result()) == 200
        assert len(api.jobs) <= 3
    else:
        with pytest.raises(qm.JobError, match="s left") as caught:
            run.result()
        assert sum(result is not None for result in caught.value.results) > 40
    assert not lost(api)


def test_a_small_run_under_a_limit_in_resource_units_is_one_job(api):
    api.limit, api.states_seconds, api.units_a_second = 100, False, 0.01
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert len(solver_on(api.backend).solve(PROBLEMS[:20])) == 20
    assert len(api.jobs) == 1


def test_a_simulator_of_a_real_backend_ignores_its_allowance(api, journal):
    api.limit = 0.1
    assert qm.LatticeQAOA(qm.FastSampler(api.backend), shots=4).solve(PROBLEMS[:2], journal=journal)


@pytest.mark.parametrize("collected", [False, True])
def test_a_cancelled_job_predicts_nothing(api, journal, collected):
    api.seconds_a_set, api.polls, solver = 0.1, 0, solver_on(api.backend, 30)
    run = solver.submit(PROBLEMS[:48], journal=journal)
    if collected:
        with pytest.raises(qm.JobError):
            run.result()
    assert run.bill().billed == 30
    with pytest.raises(ValueError, match="no job of this bill has finished"):
        qm.read_bill(journal).predict(solver.dry_run(PROBLEMS))
    api.seconds_a_set = 0.01
    solver.solve(PROBLEMS[:48], journal=journal)
    before, bill = api.used, qm.read_bill(journal)
    solver.solve(PROBLEMS)
    assert bill.predict(solver.dry_run(PROBLEMS)) == pytest.approx(api.used - before, rel=0.02)
    assert "job0 (failed)" in str(bill)


@pytest.mark.parametrize("kind", [Session, Batch])
def test_a_sessions_waits_are_billed_once_and_a_batch_has_none(api, tmp_path, kind):
    api.session_wait, is_session = 13, kind is Session
    with kind(api.backend) as mode:
        solver = solver_on(mode)
        qm.sweep([solver], qm.QAM(4), 5, trials=30, chunk=10, journal=tmp_path, **LINK)
        report = qm.sweep([solver], qm.QAM(4), 5, trials=30, chunk=10, dry_run=True, **LINK)
    bill = qm.read_bill(tmp_path)
    assert bill.billed == pytest.approx(api.used + 39 * is_session)
    assert bill.predict(report) == pytest.approx(bill.billed)
    assert ("wall clock" in str(report)) == ("waits of Session" in str(bill)) == is_session


def test_resource_units_are_recorded_and_shown_as_such(api, journal):
    api.states_seconds, api.units_a_second, solver = False, 3, solver_on(api.backend)
    solver.solve(PROBLEMS[:50], journal=journal)
    bill, report = qm.read_bill(journal), solver.dry_run(PROBLEMS[:50])
    assert bill.resource_units == pytest.approx(3 * api.used)
    assert str(bill).count(f"{3 * api.used:.1f} resource units") == 2
    assert bill.predict(report, resource_units=True) == pytest.approx(3 * api.used)
    with pytest.raises(ValueError, match="resource_units=True"):
        bill.predict(report)
    with pytest.warns(UserWarning, match="billed in resource units"):
        assert bill.billed == 0


def test_the_services_dry_run_is_asked_for_only_on_request_and_its_bits_are_not_read(api):
    solver, calls = solver_on(api.backend, 20), []
    assert solver.dry_run(PROBLEMS[:100]).service_usage is None
    assert not api.dry_runs
    api.before = calls.append
    report = solver.dry_run(PROBLEMS[:100], ask_service=True)
    assert (len(api.dry_runs), api.jobs, "results" in calls) == (report.jobs, [], False)
    solver.solve(PROBLEMS[:100])
    assert report.service_usage == (pytest.approx(api.used), None)
    assert f"own dry run: {api.used:.1f} s" in str(report)


def test_a_dry_run_that_could_be_billed_is_refused(api):
    class Careless(SamplerV2):
        def run(self, pubs, shots=None, **_):
            return super().run(pubs, shots=shots)

    for sampler in (
        Careless(api.backend),
        SamplerV2(Session(api.backend)),
        qm.FastSampler(api.backend),
        None,
    ):
        with pytest.raises(ValueError, match="ask_service needs"):
            qm.LatticeQAOA(sampler, shots=2).dry_run(PROBLEMS[0], ask_service=True)
    plain = Api("FakeManilaV2")
    with pytest.raises(Exception, match="mock_manila") as caught:
        solver_on(plain.backend).dry_run(PROBLEMS[0], ask_service=True)
    assert "Premium" in caught.value.__notes__[0]
    assert not api.jobs + plain.jobs


def test_a_mock_device_gives_a_warning_and_no_fidelity(api):
    with pytest.warns(UserWarning, match="random bits"):
        assert solver_on(api.backends["mock_manila"]).solve(PROBLEMS[0]).expected_fidelity is None


@pytest.mark.parametrize("call", ["get", "results"])
@pytest.mark.parametrize("seconds", [200, np.inf])
def test_a_refusal_while_waiting_is_waited_out_once(api, journal, call, seconds):
    def refuse(name):
        if name == call and CLOCK.now < begun + seconds:
            raise RequestsApiError("429 Client Error: Too Many Requests", 429)

    solver_on(api.backend, problems_per_job=1).submit(PROBLEMS[:3], journal=journal)
    api.before, begun = refuse, CLOCK.now
    if seconds == 200:
        assert len(qm.collect_journal(journal, api.service)) == 3
    else:
        with pytest.raises(qm.JobError, match="took no request"):
            qm.collect_journal(journal, api.service)
    assert 200 <= CLOCK.now - begun <= 320


def test_jobs_are_found_on_any_page(api):
    solver_on(api.backend, problems_per_job=1).solve(PROBLEMS[:5])
    assert len(api.service.jobs(limit=None)) == 5


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_hint_on_tiles_has_both_bounds_and_a_dry_run_does_not_warn(fez):
    def report(make):
        return qm.sweep([make], qm.QAM(16), 10, trials=500, dry_run=True, **LINK)

    solver = qm.LatticeQAOA(backend=fez, shots=16, qubits=3, reps=1)
    low, high = report(
        qm.LatticeQAOA(backend=fez, shots=16, qubits=3, reps=1, tiles="auto")
    ).qpu_seconds_range
    assert f'With tiles="auto" it is {low:.1f} s to {high:.1f} s' in str(report(solver))
    assert report(qm.BlockQAOA(solver, 2)).jobs == 4
    assert qm.VariationalQAOA(backend=fez, reps=1).dry_run(PROBLEMS[0]).jobs
