"""What IBM's service says has been used, and is left. No failure here may cost a result."""

import math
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


def allowance(primitive: Any) -> float:
    """The seconds that a primitive's instance has left, or infinity if that is not stated."""
    try:
        service = runtime.billing_service(primitive)
        instance = runtime.instance_of(primitive)
        if instance and service.active_instance() != instance:
            service.jobs(limit=1, instance=instance)  # This makes it the active one.
        stated = service.usage()
        if stated.get("usage_limit_reached") or stated.get("usage_remaining_ru") == 0:
            return 0.0
        return float(stated.get("usage_remaining_seconds", math.inf))
    except Exception:
        return math.inf
