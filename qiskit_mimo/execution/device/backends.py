"""Find the backend behind a Qiskit primitive, and whether it can run in this process."""

from __future__ import annotations

import multiprocessing
import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qiskit.providers import BackendV2

_IMPORTING_PROCESS = os.getpid()


def is_aer(backend: Any) -> bool:
    """Whether a backend is an Aer simulator, without importing Aer."""
    return any(kind.__module__.startswith("qiskit_aer") for kind in type(backend).__mro__)


def backend_behind(primitive: Any) -> Any:
    """The backend that a primitive runs on, or None. Aer's primitives keep theirs private."""
    return _stated_backend(primitive) or getattr(primitive, "_backend", None)


def backend_of(primitive: Any) -> BackendV2 | None:
    """The backend that a primitive's circuits must be compiled for, if it has one."""
    if stated := _stated_backend(primitive):
        return stated
    hidden = backend_behind(primitive)
    # Aer runs any gate, but those outside its noise model would run with no noise.
    return hidden if is_aer(hidden) and hidden.options.noise_model is not None else None


def _stated_backend(primitive: Any) -> BackendV2 | None:
    backend = getattr(primitive, "backend", None)
    backend = backend() if callable(backend) else backend
    if backend is None:  # Also for no primitive at all, which must not load Qiskit.
        return None
    from qiskit.providers import BackendV2

    return backend if isinstance(backend, BackendV2) else None


def allow_qiskit_after_fork() -> None:
    """Qiskit's threads do not survive a fork, and it would wait for them for ever.

    This is the setting by which its own worker processes do without them.
    """
    if os.getpid() != _IMPORTING_PROCESS or multiprocessing.parent_process() is not None:
        os.environ["QISKIT_IN_PARALLEL"] = "TRUE"
