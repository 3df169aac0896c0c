"""What counts of Qiskit's objects. Generated names, ids, connections and caches never do."""

from __future__ import annotations

import functools
import re
import sys
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from qiskit_mimo.circuit.probes import bound_values, probe_points, rounded
from qiskit_mimo.execution.device.backends import backend_behind, is_aer, is_simulated
from qiskit_mimo.execution.device.noise import DeviceNoise
from qiskit_mimo.records.digests import StateReader, class_name, digest, package_of

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit
    from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
    from qiskit.providers import BackendV2

_QISKIT_LIBRARIES = ("qiskit", "qiskit_aer", "qiskit_ibm_runtime")
LIBRARIES = (*_QISKIT_LIBRARIES, "qiskit_mimo")
# Options that change where or how fast a job runs, and not its results.
_LOGISTICS = ("environment", "max_execution_time", "max_parallel_", "max_memory_mb", "callback")
_GENERATED_NAME = re.compile(r"-\d+")

Describe = Callable[[Any], Any]


def settings_of(value: Any, describe: Describe) -> dict[str, Any] | None:
    """A primitive, a backend, a noise model or Runtime's options as plain data, and else None."""
    if "qiskit" not in sys.modules:
        return None
    from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
    from qiskit.providers import BackendV2

    name = {"class": type(value).__name__}
    if isinstance(value, BaseSamplerV2 | BaseEstimatorV2):
        return _primitive(value, isinstance(value, BaseSamplerV2), describe)
    if isinstance(value, BackendV2):
        return _backend(value, is_simulated(value), describe)
    if name["class"] == "NoiseModel" and package_of(type(value)) == "qiskit_aer":
        errors = [{k: v for k, v in e.items() if k != "id"} for e in value.to_dict()["errors"]]
        return name | {"errors": circuit_digest(_rounded(errors))}
    if package_of(type(value)) == "qiskit_ibm_runtime":
        if name["class"].endswith("Options"):
            return name | _changed(value, describe)
        if name["class"] in ("QiskitRuntimeService", "Session", "Batch"):
            return name
    return None


def is_primitive(value: Any) -> bool:
    """Whether an object is a Qiskit Sampler or Estimator, without importing Qiskit."""
    return any(
        kind.__name__ in ("BaseSamplerV2", "BaseEstimatorV2") for kind in type(value).__mro__
    )


def circuit_parts(value: Any, *, as_printed: bool) -> Any:
    """The instructions of a circuit, or what counts of one of its parts. None for anything else.

    Two expressions can print alike, so some of their values count too. With ``as_printed`` only
    the text does, as in the records of release 0.4.
    """
    if "qiskit" not in sys.modules:
        return None
    from qiskit import circuit

    if isinstance(value, circuit.ParameterExpression):
        if as_printed or isinstance(value, circuit.Parameter):
            return str(value)
        return str(value), rounded(bound_values(value, probe_points(len(value.parameters))))
    if isinstance(value, circuit.ParameterVector):
        return value.name, len(value)
    if isinstance(value, circuit.Instruction):
        attributes = dict(vars(value))
        # One that overrides ``_define`` makes its own definition, and keeps it only as a cache.
        if sum("_define" in vars(kind) for kind in type(value).__mro__) > 1:
            attributes.pop("_definition", None)
        attributes["_name"] = _GENERATED_NAME.sub("", value.name)
        return value.base_class, attributes
    if isinstance(value, circuit.QuantumCircuit):
        return _whole_circuit(value)
    return None


def _whole_circuit(circuit: QuantumCircuit) -> tuple[Any, ...]:
    """A circuit's sizes, instructions, phase, layout and metadata, and what a subclass adds."""
    from qiskit.circuit import QuantumCircuit

    place = {bit: i for bits in (circuit.qubits, circuit.clbits) for i, bit in enumerate(bits)}
    instructions = []
    for item in circuit.data:
        operation = (item.name, item.params) if item.is_standard_gate() else item.operation
        qubits = [place[bit] for bit in item.qubits]
        clbits = [place[bit] for bit in item.clbits]
        instructions.append((operation, qubits, clbits))
    registers = [[place[bit] for bit in register] for register in (*circuit.qregs, *circuit.cregs)]
    layout = circuit.layout and circuit.layout.final_index_layout()
    added = {}
    if package_of(type(circuit)) != "qiskit":
        added = {
            name: item for name, item in vars(circuit).items() if name not in vars(QuantumCircuit())
        }
    sizes = circuit.num_qubits, circuit.num_clbits, registers
    return sizes, instructions, circuit.global_phase, layout, circuit.metadata, added


def circuit_digest(value: Any, *, as_printed: bool = False) -> str:
    """A digest of circuits, operators and arrays, which may be in lists or dictionaries."""
    return StateReader(functools.partial(circuit_parts, as_printed=as_printed)).digest(value)


def calibration_digest(backend: BackendV2) -> str:
    """A digest of a backend's errors, durations and coherence times."""
    return digest(DeviceNoise(backend.target).calibration())


def passes_digest(manager: Any) -> str | None:
    """A pass manager's passes with their plain options, which is only a part of what it does."""

    def passes(task: Any) -> list[Any]:
        if hasattr(task, "tasks"):
            return [passes(inner) for inner in task.tasks]
        plain = {k: v for k, v in vars(task).items() if isinstance(v, bool | int | float | str)}
        return [type(task).__name__, plain | {"_hash": 0}, str(getattr(task, "layout", None))]

    if not hasattr(type(manager), "to_flow_controller"):
        return None
    return digest(passes(manager.to_flow_controller()))


def _primitive(
    primitive: BaseSamplerV2 | BaseEstimatorV2, is_sampler: bool, describe: Describe
) -> dict[str, Any]:
    """A primitive's class and backend, and its settings if it has a library's ``run``."""
    kind = type(primitive)
    if package_of(kind) in _QISKIT_LIBRARIES:
        name = f"{package_of(kind)}.{kind.__name__}"
    else:
        name = class_name(kind)
    settings: dict[str, Any] = {"class": name}
    backend = backend_behind(primitive)
    options = getattr(primitive, "options", None)
    if backend is not None and hasattr(backend, "target"):
        simulates = any(package_of(base) == "qiskit_mimo" for base in kind.__mro__)
        settings["backend"] = _backend(backend, simulates or is_simulated(backend), describe)
    if not any(package_of(base) in LIBRARIES for base in kind.__mro__ if _runs(base)):
        return settings  # All of it is the user's.
    settings |= _changed(options, describe)
    if is_sampler:
        settings.pop("default_shots", None)  # A solver gives the shots.
    settings.pop("backend_options", None)  # Aer's backend holds these too.
    for name in ("seed", "noise_model", "default_precision"):
        if (value := getattr(primitive, name, None)) is not None:
            settings[name] = describe(value)
    return settings


def _runs(kind: type) -> bool:
    """Whether a class itself defines a ``run`` that is not abstract."""
    return "run" in vars(kind) and not getattr(vars(kind)["run"], "__isabstractmethod__", False)


def _backend(backend: BackendV2, simulated: bool, describe: Describe) -> dict[str, Any]:
    """A backend's name, its calibration if that is ``simulated``, and a simulator's options.

    A real device's calibration drifts, so only its name counts.
    """
    settings = {"name": backend.name}
    if simulated:
        settings["noise"] = calibration_digest(backend)
    if is_simulated(backend):
        usual = dict(type(backend)._default_options())
        # A fake backend fills in its own noise model the first time that it runs.
        ignored = ("shots",) if is_aer(backend) else ("shots", "noise_model")
        given = {k: v for k, v in backend.options.items() if k not in ignored}
        settings |= _changed(given, describe, usual)
    return settings


def _changed(
    options: Any, describe: Describe, usual: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """The options that are not at their library's default, which gains new ones over time."""
    if not isinstance(options, Mapping):
        usual = _defaults(options)
        options = getattr(options, "__dict__", {})
    changed = {}
    for name, value in options.items():
        if name.startswith(_LOGISTICS) or (usual and name in usual and _same(usual[name], value)):
            continue
        changed[name] = _changed(value, describe) if isinstance(value, Mapping) else describe(value)
    return changed


def _defaults(options: Any) -> Mapping[str, Any]:
    try:
        return vars(type(options)())
    except TypeError:  # There are no options, or some have no default.
        return {}


def _same(a: Any, b: Any) -> bool:
    return type(a) is type(b) and bool(np.all(a == b))


def _rounded(value: Any) -> Any:
    """Round all floats to 12 decimals, as Aer's last digits differ between versions of Python."""
    if isinstance(value, Mapping):
        return {name: _rounded(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    if isinstance(value, np.ndarray):
        return value.round(12) + 0.0
    return round(float(value), 12) if isinstance(value, float) else value
