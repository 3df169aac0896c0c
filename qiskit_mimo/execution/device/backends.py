"""Find the backend behind a Qiskit primitive, and what kind of backend it is."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

from qiskit_mimo.execution.device.noise import DeviceNoise

if TYPE_CHECKING:
    from qiskit.providers import BackendV2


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
    """The backend that a primitive shows as ``backend``, which may be an attribute or a method."""
    backend = getattr(primitive, "backend", None)
    if callable(backend):
        backend = backend()
    if backend is None:  # Also for no primitive at all, which must not load Qiskit.
        return None
    from qiskit.providers import BackendV2

    return backend if isinstance(backend, BackendV2) else None


def is_simulated(backend: Any) -> bool:
    """Whether a backend is known to be a simulator, and not a device."""
    modules = [kind.__module__ for kind in type(backend).__mro__]
    return is_aer(backend) or any("fake_provider" in m or "basic_provider" in m for m in modules)


def hides_its_errors(backend: BackendV2) -> bool:
    """Whether a backend may be noisy, and states no error for any two-qubit gate.

    Only a simulator takes any unitary as one instruction.
    """
    target = backend.target
    is_ideal = backend.options.noise_model is None if is_aer(backend) else "unitary" in target
    errors = (
        getattr(properties, "error", None)
        for by_qubits in target.values()
        for qubits, properties in by_qubits.items()
        if qubits is None or len(qubits) == 2
    )
    return not is_ideal and all(error is None for error in errors)


def backend_as_code(backend: BackendV2 | None) -> str:
    """The call that makes an unchanged fake backend. For any other it is the name ``backend``."""
    if backend is None:
        return "None"
    kind: type = type(backend)
    fake = kind.__module__.startswith("qiskit_ibm_runtime.fake_provider")
    if fake and DeviceNoise(backend.target).calibration() == _original_calibration(kind):
        return f"{kind.__name__}()"
    return "backend"


@functools.cache
def _original_calibration(kind: type[BackendV2]) -> tuple[Any, ...]:
    """The calibration of a new fake backend of this class, which no user has changed."""
    return DeviceNoise(kind().target).calibration()
