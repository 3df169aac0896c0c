"""Jobs that are on their way, and their results."""

from collections.abc import Iterable, Sequence
from typing import Any

from qiskit_mimo.detectors.qaoa.decoding import Sampled
from qiskit_mimo.detectors.qaoa.plan import Plan
from qiskit_mimo.detectors.qaoa.result import QAOAResult, in_order
from qiskit_mimo.detectors.qaoa.resume import stored_plans
from qiskit_mimo.execution.batch import Part
from qiskit_mimo.execution.device.bills import Bill
from qiskit_mimo.execution.device.jobs import JobError, Jobs, Recovery
from qiskit_mimo.execution.device.journal import Journal
from qiskit_mimo.model.checks import PathLike


class SubmittedRun:
    """Jobs that are on their way, as returned by a solver's ``submit``."""

    def __init__(self, plans: Sequence[Plan], jobs: Jobs, single: bool) -> None:
        self._plans, self._jobs, self._single = plans, jobs, single

    @property
    def job_ids(self) -> list[str]:
        """The ids of the submitted jobs."""
        return self._jobs.ids

    def result(self) -> Any:
        """Wait for the jobs: one ``QAOAResult``, or a list if a sequence was submitted.

        Raises:
            JobError: A job failed or could not be reached. The error holds the other results.
        """
        results = in_order(with_plans(self._plans, self._jobs.parts()), sum(map(len, self._plans)))
        return results[0] if self._single else results

    def bill(self) -> Bill:
        """What the jobs have been billed so far, beside their estimates. See :func:`read_bill`."""
        return Bill.of([self._jobs])


def collect_journal(journal: PathLike, service: Any = None) -> QAOAResult | list[QAOAResult]:
    """Collect and decode a journal's jobs, with no need for the solver or the problems.

    Nothing is submitted. Counts are saved in the journal as they arrive, so a finished journal
    opens without a service.

    Args:
        journal: The file that was given to ``submit`` or ``solve``.
        service: Finds jobs by id, such as a ``QiskitRuntimeService``.

    Raises:
        JobError: A job failed, could not be reached, or was never submitted.
    """
    stored = Journal.read(journal)
    plans = stored_plans(stored)
    jobs = Jobs([plan.workload for plan in plans], stored, Recovery(journal, service).service)
    return SubmittedRun(plans, jobs, stored.header["run"]["single"]).result()


def with_plans(plans: Sequence[Plan], parts: Iterable[Part]) -> list[Sampled]:
    """Each part beside its plan. If a job fails, its error gets the results that were paid for."""
    sampled = []
    try:
        for part in parts:
            plan = plans[part.workload][part.rows]
            sampled.append(Sampled(plan, part.samples, part.job_id, part.origin))
    except JobError as error:
        error.results = in_order(sampled, sum(map(len, plans)))
        error.args = (f"{error} The other results are in this error's .results.",)
        raise
    return sampled
