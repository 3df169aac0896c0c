"""How earlier releases read a backend."""

from typing import Any

EAGLE_ERRORS = {1: 2.639e-4, 2: 8.401e-3}


def is_aer(backend: Any) -> bool:
    """Whether a backend is an Aer simulator."""
    return any(kind.__module__.startswith("qiskit_aer") for kind in type(backend).__mro__)


def is_simulated(backend: Any) -> bool:
    """Whether a backend counted as a simulator."""
    modules = [kind.__module__ for kind in type(backend).__mro__]
    return is_aer(backend) or any("fake_provider" in m or "basic_provider" in m for m in modules)


def backend_behind(primitive: Any) -> Any:
    """The backend that a primitive runs on, or None."""
    stated = getattr(primitive, "backend", None)
    stated = stated() if callable(stated) else stated
    is_backend = any(kind.__name__ == "BackendV2" for kind in type(stated).__mro__)
    return stated if is_backend else getattr(primitive, "_backend", None)


def calibration(target: Any) -> list[Any]:
    """The duration and the error of every instruction, and then T1 and T2 of every qubit."""

    def figure(name: str, qubits: tuple[int, ...], kind: str) -> float | None:
        values = (
            getattr(target[name].get(key), kind, None) for key in (qubits, qubits[::-1], None)
        )
        return next((value for value in values if value is not None), None)

    used = [(name, qubits) for name in target for qubits in target[name] if qubits]
    figures: list[Any] = [
        (name, qubits, figure(name, qubits, "duration"), figure(name, qubits, "error"))
        for name, qubits in sorted(used)
    ]
    properties = target.qubit_properties or []
    for qubit in sorted({qubit for _, qubits in used for qubit in qubits}):
        if qubit < len(properties):
            figures.append(getattr(properties[qubit], "t1", None))
            figures.append(getattr(properties[qubit], "t2", None))
    return figures


def first_eagle_model(relaxation: bool) -> Any:
    """The paper's noise model from Python's own floats, as release 0.1 made it."""
    from qiskit_aer import noise

    model = noise.NoiseModel(basis_gates=["rz", "sx", "x", "cx"])
    for size, gates, seconds in ((1, ["sx", "x"], 60e-9), (2, ["cx"], 660e-9)):
        error = noise.depolarizing_error(EAGLE_ERRORS[size] * 4**size / (4**size - 1), size)
        if relaxation:
            decay = noise.thermal_relaxation_error(247.6e-6, 105.29e-6, seconds)
            error = error.compose(decay if size == 1 else decay.tensor(decay))
        model.add_all_qubit_quantum_error(error, gates)
    model.add_all_qubit_readout_error([[1 - 2.76e-2, 2.76e-2], [2.76e-2, 1 - 2.76e-2]])
    return model
