"""The guard of an instance's limit, and jobs that the client submits twice."""

import json

import pytest
from qiskit_ibm_runtime.api.exceptions import RequestsApiError

import qiskit_mimo as qm
from tests.execution.test_budget import PROBLEMS, api, lost, solver_on  # noqa: F401
from tests.helpers import CLOCK

pytestmark = pytest.mark.usefixtures("offline")


@pytest.fixture
def service(api, monkeypatch):  # noqa: F811
    """Runtime itself asks for the usage in each submission, which is not under test."""
    monkeypatch.setattr(api.service, "_check_instance_usage", lambda: None)
    return api


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("unit", ["seconds", "ru"])
def test_an_allocation_is_no_limit_until_the_service_says_so(service, unit):
    stated = {f"usage_allocation_{unit}": 10, f"usage_consumed_{unit}": 50}
    service.cloud_usage = lambda: dict(stated)
    assert len(solver_on(service.backend).solve(PROBLEMS)) == 200
    assert len(service.jobs) == 1
    stated["usage_limit_reached"] = True
    with pytest.raises(qm.JobError, match="0 s left"):
        solver_on(service.backend).solve(PROBLEMS)


def test_a_mock_device_runs_on_a_spent_instance(service):
    service.cloud_usage = lambda: {"usage_limit_seconds": 9, "usage_limit_reached": True}
    with pytest.warns(UserWarning, match="random bits"):
        assert solver_on(service.backends["mock_manila"]).solve(PROBLEMS[0])


def refusing_usage(code, times):
    left = iter(range(times))

    def before(call):
        if call == "usage" and next(left, None) is not None:
            raise RequestsApiError(f"{code} Error", code)

    return before


@pytest.mark.parametrize("code", [429, 503])
def test_the_usage_is_asked_for_again(service, code):
    service.limit, service.before = 2.5, refusing_usage(code, 2)
    with pytest.raises(qm.JobError, match="instance has 2 s left"):
        solver_on(service.backend).solve(PROBLEMS)
    assert not service.jobs


@pytest.mark.parametrize("code", [429, 503])
def test_a_usage_that_stays_unknown_gives_a_warning(service, code):
    service.limit, service.before = 100, refusing_usage(code, 1000)
    with pytest.warns(UserWarning, match="would not say what the instance has left"):
        assert len(solver_on(service.backend).solve(PROBLEMS[:5])) == 5


@pytest.fixture
def in_units(service):
    service.states_seconds, service.units_a_second = False, 3
    return service


@pytest.mark.filterwarnings("error::UserWarning")
def test_one_small_bill_in_resource_units_lets_the_rest_go(in_units):
    in_units.limit, solver = 200, solver_on(in_units.backend)
    assert len(solver.solve(PROBLEMS)) == 200
    assert len(in_units.jobs) == 2
    assert in_units.jobs[0].parameter_sets < in_units.jobs[1].parameter_sets / 4
    solver.solve(PROBLEMS)
    assert len(in_units.jobs) == 3


@pytest.mark.parametrize(("limit", "a_set"), [(12, 0.01), (30, 0.01), (20, 0.02), (7, 0)])
def test_bills_in_resource_units_stop_a_run_before_a_job_is_lost(in_units, journal, limit, a_set):
    in_units.limit, in_units.seconds_a_set = limit, a_set
    with pytest.warns(UserWarning, match="resource units left"):
        run = solver_on(in_units.backend).submit(PROBLEMS * 2, journal=journal)
    with pytest.raises(qm.JobError, match="resource units left, so the run stopped"):
        run.result()
    assert not lost(in_units)
    assert in_units.used > limit / 2


def test_a_late_bill_is_waited_for_and_a_missing_one_gives_a_warning(in_units):
    in_units.limit, in_units.bills_are_ready, begun = 200, False, CLOCK.now
    with pytest.warns(UserWarning, match="has billed none"):
        assert len(solver_on(in_units.backend).solve(PROBLEMS)) == 200
    assert CLOCK.now - begun >= 300


def submitting_twice(service, first_polls, listed_late=False):
    """The service takes a job, and the client, which saw a server's error, sends it again."""
    usual = service.program_run

    def twice(**request):
        service.program_run = usual
        usual(**request)
        service.jobs[-1].polls = first_polls
        if listed_late:
            tags, service.jobs[-1].tags = service.jobs[-1].tags, []
            service.after = lambda call: call == "results" and service.jobs[0].tags.extend(tags)
        return usual(**request)

    service.program_run = twice


def duplicates_in(journal):
    entries = map(json.loads, journal.read_text().splitlines())
    return [(e["id"], e["cancelled"]) for e in entries if "cancelled" in e]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("first_polls", "kept", "dropped"), [(9, "job1", "job0"), (0, "job0", "job1")]
)
def test_of_a_job_sent_twice_only_one_runs(service, journal, first_polls, kept, dropped):
    service.polls = 9
    submitting_twice(service, first_polls)
    run = solver_on(service.backend).submit(PROBLEMS[:5], journal=journal)
    assert [job.id for job in lost(service)] == [dropped]
    assert {result.job_id for result in run.result()} == {kept}
    assert duplicates_in(journal) == [(dropped, True)]
    bill = qm.read_bill(journal)
    assert (bill.failed, bill.billed) == ({dropped}, pytest.approx(service.used))
    assert qm.collect_journal(journal)[0].job_id == kept


@pytest.mark.parametrize("listed_late", [False, True])
def test_a_copy_that_has_run_is_in_the_journal_and_the_bill(service, journal, listed_late):
    service.polls = 0
    submitting_twice(service, 0, listed_late)
    with pytest.warns(UserWarning, match="submitted a job twice") as warned:
        solver_on(service.backend).solve(PROBLEMS[:5], journal=journal)
    assert (len(warned), duplicates_in(journal)) == (1, [("job0", False)])
    assert qm.read_bill(journal).billed == pytest.approx(2 * service.jobs[1].seconds)
