"""Runtime's client repeats a submission after a server's error, which can make a job twice."""

import contextlib
import warnings
from functools import partial
from typing import Any

from qiskit_mimo.execution.device import runtime

# The states in which a job is being billed or has been, with the furthest last.
_BEGUN = ("RUNNING", "DONE")


def furthest_and_others(service: Any, tag: str, instance: str | None, ours: Any) -> list[Any]:
    """All jobs with a tag, led by the one to keep: ``ours``, unless another is further on."""
    where = {"instance": instance} if instance and hasattr(service, "active_instance") else {}
    try:
        listed = runtime.patiently(partial(service.jobs, job_tags=[tag], **where))
        others = [job for job in listed if job.job_id() != ours.job_id()]
        return sorted([ours, *others], key=_progress, reverse=True) if others else [ours]
    except Exception:  # It is tried again when the job is collected.
        return [ours]


def cancel(duplicate: Any) -> bool:
    """Cancel a job that is not needed, and say whether that came before it ran."""
    has_begun = True
    with contextlib.suppress(Exception):  # It may have ended a moment ago.
        if _progress(duplicate) == 0:
            if not runtime.has_failed(duplicate):
                duplicate.cancel()
            has_begun = False
        elif duplicate.status() == "RUNNING":
            duplicate.cancel()
    if has_begun:
        warnings.warn(
            f"Runtime's client submitted a job twice, and its copy {duplicate.job_id()} could not "
            "be cancelled before it ran. The journal and the bill list it",
            stacklevel=2,
        )
    return not has_begun


def _progress(job: Any) -> int:
    status = job.status()
    return _BEGUN.index(status) + 1 if status in _BEGUN else 0
