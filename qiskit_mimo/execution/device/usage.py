"""What IBM's service says has been used, and is left. No failure here may cost a result."""

import math
import warnings
from functools import partial
from typing import Any, NamedTuple

from qiskit_mimo.execution.device import runtime


class Usage(NamedTuple):
    """A charge in the two units that the service may state it in. They have no fixed ratio."""

    seconds: float | None = None
    resource_units: float | None = None

    def __bool__(self) -> bool:
        return self != (None, None)

    def __str__(self) -> str:
        named = zip(self, ("s", "resource units"), strict=True)
        stated = [f"{amount:,.1f} {unit}" for amount, unit in named if amount is not None]
        return ", ".join(stated) or "not yet"


def usage_of(billed: Any) -> Usage:
    """What a job or a Session was billed, as far as the service says."""

    def asked(**unit: bool) -> float | None:
        try:
            return float(billed.usage(**unit)) or None
        except Exception:  # A bill can be asked for later.
            return None

    return Usage(asked(), asked(resource_units=True))


def session_of(primitive: Any) -> str | None:
    """The id of a primitive's Session. A Batch has none here, since only its jobs are billed."""
    mode = getattr(primitive, "mode", None)
    is_batch = any(kind.__name__ == "Batch" for kind in type(mode).__mro__)
    return None if is_batch else getattr(mode, "session_id", None)


def session_usage(service: Any, session_id: str) -> Usage:
    """The wall-clock time of a Session so far."""
    try:
        from qiskit_ibm_runtime import Session

        return usage_of(Session.from_id(session_id, service)) if service else Usage()
    except Exception:
        return Usage()


def allowance(primitive: Any) -> Usage:
    """What a primitive's instance has left below its limit, in each unit that it has a limit in.

    An allocation is no limit, since an instance may pass it, and a mock device uses up nothing.
    """
    service = runtime.billing_service(primitive)
    if not hasattr(service, "usage") or runtime.is_mock(primitive):
        return Usage()
    for pause in (*runtime.RETRY_SECONDS, None):
        try:
            stated = runtime.patiently(partial(_stated, service, runtime.instance_of(primitive)))
            break
        except Exception as error:
            if pause is None or isinstance(error, runtime.RefusedError):
                warnings.warn(
                    "the service would not say what the instance has left, so nothing keeps these "
                    f"jobs within its limit: {error}",
                    stacklevel=2,
                )
                return Usage()
            runtime.wait(pause)
    if stated.get("usage_limit_reached"):
        return Usage(0.0, 0.0)
    return Usage(_left(stated, "seconds"), _left(stated, "ru"))


def _stated(service: Any, instance: str | None) -> dict[str, Any]:
    if instance and service.active_instance() != instance:
        service.jobs(limit=1, instance=instance)  # This makes it the active one.
    return service.usage()


def _left(stated: dict[str, Any], unit: str) -> float | None:
    limit = stated.get(f"usage_limit_{unit}")
    return max(limit - stated.get(f"usage_consumed_{unit}", 0), 0.0) if limit else None


def seconds_left(allowed: Usage) -> float:
    """The seconds of an ``allowance``, which are infinite if it has no limit in those."""
    return math.inf if allowed.seconds is None else allowed.seconds
