"""Send workloads to a Sampler as jobs, or say what that would cost."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..batch import Workload
from .compiler import Compiler
from .jobs import Jobs, Recovery
from .journal import Journal
from .packing import DryRun, estimate, pack


@dataclass(frozen=True)
class Dispatcher:
    """A sampler, and how its jobs are made."""

    sampler: Any
    compiler: Compiler
    problems_per_job: int | None

    def dry_run(self, workloads: Sequence[Workload]) -> DryRun:
        """Compile and count, without running anything."""
        return estimate(workloads, self.sampler, self.compiler, self.problems_per_job)

    def submit(
        self, workloads: Sequence[Workload], journal: Journal, about: Any, recovery: Recovery
    ) -> Jobs:
        """Send the jobs that ``journal`` lacks. A new one is headed with ``about``."""
        if not journal.header:
            journal.begin(about, pack(workloads, self.sampler, self.problems_per_job))
        jobs = Jobs(workloads, journal, recovery)
        jobs.submit_missing(self.sampler, self.compiler)
        return jobs
