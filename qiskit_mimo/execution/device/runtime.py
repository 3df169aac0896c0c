"""What we ask of IBM's service and of its primitives' options. Other primitives have none."""

from __future__ import annotations

import logging
import math
import re
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from operator import attrgetter
from time import monotonic
from typing import TYPE_CHECKING, Any, TypeVar

from qiskit_mimo.execution.device.backends import backend_behind, backend_of, is_simulated

if TYPE_CHECKING:
    from qiskit.providers import BackendV2
    from qiskit_ibm_runtime import QiskitRuntimeService

_T = TypeVar("_T")

# IBM's usual pause between shots, for a backend that does not state its own.
_REP_DELAY = 250e-6
_LONGEST_JOB, _LONGEST_BATCH = 3 * 3600, 8 * 3600
# The pauses before asking again about a job, when the connection has failed.
RETRY_SECONDS: tuple[float, ...] = (0.2, 1.0, 4.0)
# The pauses before asking again, when the service takes no more requests in this minute.
_WAITING_SECONDS = (15, 15, 15, 20, 30, 30, 60, 60, 60)
_TOO_MANY = re.compile(r"\b429 |too many requests|rate.limit", re.IGNORECASE)
MOST_TAGS = 8
_SIMULATORS = ("qiskit.primitives", "qiskit_aer", "qiskit_mimo")


class RefusedError(RuntimeError):
    """The service refused a request for as long as we waited, or has no time left for a job."""


def option(primitive: Any, path: str) -> Any:
    """An option such as ``"execution.rep_delay"``, or None if it is absent or unset."""
    value = getattr(primitive, "options", None)
    for name in path.split("."):
        value = getattr(value, name, None)
    return value if isinstance(value, int | float | str | list) else None


def service_of(primitive: Any) -> QiskitRuntimeService | None:
    """The service that runs a primitive's jobs; None for a local one."""
    return getattr(backend_of(primitive), "service", None)


def _module_of_run(primitive: Any) -> str:
    """The module that defines a primitive's ``run``. Code from ``exec`` may have none."""
    return getattr(type(primitive), "run", type).__module__ or ""


def billing_service(primitive: Any) -> Any:
    """The service that bills a primitive's jobs; None if it only simulates its backend."""
    module = _module_of_run(primitive)
    return None if module.startswith(_SIMULATORS) else service_of(primitive)


def is_mock(primitive: Any) -> bool:
    """Whether a primitive's jobs go to one of IBM's mock devices, which return random bits."""
    if not billing_service(primitive):
        return False
    backend = backend_of(primitive)
    return getattr(backend, "is_mock", False) or getattr(backend, "name", "").startswith("mock_")


def warn_if_mock(name: str, primitive: Any) -> None:
    """Say that the primitive given as the argument ``name`` gives no real results."""
    if is_mock(primitive):
        warnings.warn(
            f"{name} runs on a mock device, which returns random bits, so these results mean "
            "nothing. For a job's cost, use dry_run(ask_service=True)",
            stacklevel=3,
        )


def is_simulator(primitive: Any) -> bool:
    """Whether a primitive is known to simulate, on this machine."""
    module = _module_of_run(primitive)
    backend = backend_behind(primitive)
    local = backend is None or is_simulated(backend)
    return module.startswith((*_SIMULATORS, "qiskit_ibm_runtime")) and local


def rep_delay(primitive: Any, backend: BackendV2) -> float:
    """The pause between shots, in seconds."""
    choices = option(primitive, "execution.rep_delay"), getattr(backend, "default_rep_delay", None)
    for delay in choices:
        if isinstance(delay, int | float):
            return float(delay)
    return _REP_DELAY


def longest_job(primitive: Any) -> float:
    """The QPU seconds after which the service cancels a job, and bills them."""
    given = option(primitive, "max_execution_time")
    if not given:
        given = option(primitive, "environment.max_execution_time")
    return min(given or math.inf, _LONGEST_JOB)


def longest_mode(primitive: Any) -> float:
    """The seconds after which a primitive's Batch or Session fails its queued jobs."""
    mode = getattr(primitive, "mode", None)
    if mode is None:
        return math.inf
    return getattr(mode, "_max_time", None) or _LONGEST_BATCH


def check_options(sampler: Any) -> None:
    """Refuse a sampler whose results could not be used."""
    kind = option(sampler, "execution.meas_type")
    if kind not in (None, "classified"):
        raise ValueError(f"sampler has meas_type={kind!r}, but a solver needs classified bits")
    tags = len(_users_tags(sampler))
    if tags > MOST_TAGS:
        raise ValueError(f"sampler has {tags} job_tags, and a job takes {MOST_TAGS}")


def check_open(primitive: Any) -> None:
    """Refuse a primitive that can send no more jobs."""
    if not getattr(getattr(primitive, "mode", None), "_active", True):
        raise ValueError("the Batch or Session of sampler is closed; make a sampler in a new one")


def takes_tags(primitive: Any) -> bool:
    """Whether a primitive is Runtime's, whose jobs can be tagged."""
    return hasattr(getattr(getattr(primitive, "options", None), "environment", None), "job_tags")


def _users_tags(primitive: Any) -> list[str]:
    return option(primitive, "environment.job_tags") or []


def new_tag(primitive: Any) -> str | None:
    """A name for one submission that no other has, if the primitive's jobs have room for it."""
    if not takes_tags(primitive):
        return None
    if len(_users_tags(primitive)) >= MOST_TAGS:
        warnings.warn(
            f"job_tags has {MOST_TAGS} tags, which leaves no room for ours. A job whose submission "
            "is cut off cannot then be found, and may be paid for twice; give one tag fewer",
            stacklevel=2,
        )
        return None
    return f"qiskit-mimo-{uuid.uuid4().hex}"


def instance_of(primitive: Any) -> str | None:
    """The name (CRN) of the instance that a primitive's jobs go to. It is no credential."""
    instance = getattr(backend_of(primitive), "_instance", None)
    return instance if isinstance(instance, str) else None


def tagged_job(service: QiskitRuntimeService, tag: str, instance: str | None) -> Any:
    """The job that carries a tag, or None. With no ``instance``, the whole account is searched."""
    instances = [instance] if instance else _instances(service)
    for name in instances:
        where = {"instance": name} if name and hasattr(service, "active_instance") else {}
        jobs = patiently(partial(service.jobs, job_tags=[tag], **where))
        if job := next(iter(jobs), None):
            return job
    return None


def job_by_id(service: QiskitRuntimeService, job_id: str, instance: str | None) -> Any:
    """The job with this id. With no ``instance``, the whole account is searched."""
    try:
        return service.job(job_id)
    except Exception as error:
        if type(error).__name__ != "RuntimeJobNotFound":
            raise
    # The client looks for an id only in the instances that it has opened, and a listing opens one.
    instances = [instance] if instance else _instances(service)
    for name in instances:
        service.jobs(limit=1, instance=name)
    return service.job(job_id)


def _instances(service: QiskitRuntimeService) -> list[str | None]:
    """The active instance, and then the others of the account."""
    if not hasattr(service, "active_instance"):
        return [None]
    others = (instance["crn"] for instance in service.instances())
    return list(dict.fromkeys([service.active_instance(), *others]))


def send(
    primitive: Any,
    run: Callable[[], Any],
    tag: str | None,
    service: Any,
    options: Mapping[str, Any] | None = None,
) -> Any:
    """The job that ``run`` submits under some further ``options``, even if the reply is lost.

    Raises:
        RefusedError: The service's limit on submissions did not lift in five minutes.
    """
    tags = {"environment.job_tags": [*_users_tags(primitive), tag]} if tag else {}
    try:
        with _changed(primitive, {**(options or {}), **tags}):
            return patiently(run, "job")
    except RefusedError:
        raise
    except Exception as error:
        try:
            findable = tag and hasattr(service, "jobs")
            job = tagged_job(service, str(tag), instance_of(primitive)) if findable else None
        except Exception:
            error.add_note(f"The service may have the job, under the tag {tag}.")
            raise error from None
        if job is None:
            raise
        return job


def patiently(call: Callable[[], _T], what: str = "request") -> _T:
    """Repeat a call that the service refuses as one too many, for up to five minutes on end."""
    pauses = iter(_WAITING_SECONDS)
    while True:
        started = monotonic()
        try:
            return call()
        except Exception as error:
            # The client raises an error of its own, and leaves the response's as the context.
            codes = (getattr(cause, "status_code", None) for cause in (error, error.__context__))
            if 429 not in codes and not _TOO_MANY.search(str(error)):
                raise
            if what != "job" and monotonic() - started > max(_WAITING_SECONDS):
                pauses = iter(_WAITING_SECONDS)  # It was polling, so this is a new refusal.
            if (pause := next(pauses, None)) is None:
                waited = sum(_WAITING_SECONDS)
                raise RefusedError(
                    f"The service took no {what} for {waited} s: {error}."
                ) from error
        logging.getLogger("qiskit_mimo").warning(
            "The service takes no more %ss for now. Trying again in %d s.", what, pause
        )
        time.sleep(pause)


@contextmanager
def _changed(primitive: Any, options: Mapping[str, Any]) -> Iterator[None]:
    """Set a primitive's options, given by their dotted paths, and restore them afterward."""
    with ExitStack() as undo:
        for path, value in options.items():
            group, _, name = f"options.{path}".rpartition(".")
            owner = attrgetter(group)(primitive)
            undo.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, value)
        yield


def result_of(job: Any, pauses: tuple[float, ...]) -> Any:
    """Wait for a job, and try again after each of ``pauses`` unless it has failed.

    With no pauses it does not wait for a service that refuses requests either.
    """
    for pause in (*pauses, None):
        try:
            result = patiently(job.result) if pauses else job.result()
            break
        except Exception as error:  # Job errors have no common base class.
            if pause is None or isinstance(error, RefusedError) or has_failed(job):
                raise
            time.sleep(pause)
    if result is None:
        raise LookupError(
            "its result is gone, as a private job's is once it has been read; give its id in "
            "abandon= to pay for it again"
        )
    return result


def has_failed(job: Any) -> bool:
    """Whether a job is known to have ended with no result."""
    try:
        status = job.status()
    except Exception:  # No job, or no connection: its state is unknown.
        return False
    return getattr(status, "name", status) in ("ERROR", "CANCELLED")


def failure_of(job: Any) -> dict[str, bool]:
    """For a journal, whether a failed job passed its time limit, or else ended in an error."""
    try:
        job.result()
    except Exception as error:
        kind = type(error).__name__
        if kind == "RuntimeJobMaxTimeoutError":
            return {"too_long": True}
        if kind == "RuntimeJobFailureError":
            return {"error": True}
    return {}


def timestamps(job: Any) -> dict[str, str]:
    """When the service says that a job was made, began and ended. No failure may cost a result."""
    try:
        return {name: str(moment) for name, moment in job.metrics()["timestamps"].items()}
    except Exception:
        return {}


def wait(seconds: float) -> None:
    """Wait before asking the service again."""
    time.sleep(seconds)


def poll(ask: Callable[[], _T]) -> _T:
    """The first answer that is true, or the last one after five minutes."""
    for pause in _WAITING_SECONDS:
        if answer := ask():
            return answer
        time.sleep(pause)
    return ask()
