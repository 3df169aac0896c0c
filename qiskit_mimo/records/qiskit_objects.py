"""What counts of Qiskit's objects. Generated names, ids, connections and caches never do."""

import functools
import re
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from qiskit_mimo.circuit.probes import bound_values, probe_points, rounded
from qiskit_mimo.execution.device.backends import backend_behind, is_aer, is_simulated
from qiskit_mimo.execution.device.noise import DeviceNoise
from qiskit_mimo.records.digests import StateReader, class_name, digest, package_of

LIBRARIES = ("qiskit", "qiskit_aer", "qiskit_ibm_runtime", "qiskit_mimo")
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
        # One that makes its own definition keeps it only as a cache.
        cached = ("_definition",) * (sum("_define" in vars(k) for k in type(value).__mro__) > 1)
        own = {name: item for name, item in vars(value).items() if name not in cached}
        return value.base_class, own | {"_name": _GENERATED_NAME.sub("", value.name)}
    if not isinstance(value, circuit.QuantumCircuit):
        return None
    place = {bit: i for bits in (value.qubits, value.clbits) for i, bit in enumerate(bits)}
    instructions = [
        (
            (item.name, item.params) if item.is_standard_gate() else item.operation,
            *([place[bit] for bit in bits] for bits in (item.qubits, item.clbits)),
        )
        for item in value.data
    ]
    registers = [[place[bit] for bit in own] for own in (*value.qregs, *value.cregs)]
    layout = value.layout and value.layout.final_index_layout()
    added = {} if package_of(type(value)) == "qiskit" else vars(value)
    added = {name: added[name] for name in added if name not in vars(circuit.QuantumCircuit())}
    sizes = value.num_qubits, value.num_clbits, registers
    return sizes, instructions, value.global_phase, layout, value.metadata, added


def circuit_digest(value: Any, *, as_printed: bool = False) -> str:
    """A digest of circuits, operators and arrays, which may be in lists or dictionaries."""
    return StateReader(functools.partial(circuit_parts, as_printed=as_printed)).digest(value)


def calibration_digest(backend: Any) -> str:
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


def _primitive(primitive: Any, is_sampler: bool, describe: Describe) -> dict[str, Any]:
    kind = type(primitive)
    ours_or_users = package_of(kind) not in LIBRARIES[:-1]
    name = class_name(kind) if ours_or_users else f"{package_of(kind)}.{kind.__name__}"
    found: dict[str, Any] = {"class": name}
    backend, options = backend_behind(primitive), getattr(primitive, "options", None)
    if backend is not None and hasattr(backend, "target"):
        simulates = any(package_of(base) == "qiskit_mimo" for base in kind.__mro__)
        found["backend"] = _backend(backend, simulates or is_simulated(backend), describe)
    if not any(package_of(base) in LIBRARIES for base in kind.__mro__ if _runs(base)):
        return found  # All of it is the user's.
    found |= _changed(options, describe)
    # A solver gives the shots, and Aer's backend holds those options too.
    for name in ("default_shots",) * is_sampler + ("backend_options",):
        found.pop(name, None)
    for name in ("seed", "noise_model", "default_precision"):
        if (value := getattr(primitive, name, None)) is not None:
            found[name] = describe(value)
    return found


def _runs(kind: type) -> bool:
    return "run" in vars(kind) and not getattr(vars(kind)["run"], "__isabstractmethod__", False)


def _backend(backend: Any, simulated: bool, describe: Describe) -> dict[str, Any]:
    """A real device's calibration drifts, so only its name counts."""
    found = {"name": backend.name}
    if simulated:
        found["noise"] = calibration_digest(backend)
    if is_simulated(backend):
        usual = dict(type(backend)._default_options())
        # A fake backend fills in its own noise model the first time that it runs.
        ignored = ("shots",) if is_aer(backend) else ("shots", "noise_model")
        given = {k: v for k, v in backend.options.items() if k not in ignored}
        found |= _changed(given, describe, usual)
    return found


def _changed(options: Any, describe: Describe, usual: Any = None) -> dict[str, Any]:
    """The options that are not at their library's default, which gains new ones over time."""
    if not isinstance(options, Mapping):
        options, usual = getattr(options, "__dict__", {}), _defaults(options)
    found = {}
    for name, value in options.items():
        if name.startswith(_LOGISTICS) or (usual and name in usual and _same(usual[name], value)):
            continue
        found[name] = _changed(value, describe) if isinstance(value, Mapping) else describe(value)
    return found


def _defaults(options: Any) -> Mapping[str, Any]:
    try:
        return vars(type(options)())
    except TypeError:  # There are no options, or some have no default.
        return {}


def _same(a: Any, b: Any) -> bool:
    return type(a) is type(b) and bool(np.all(a == b))


def _rounded(value: Any) -> Any:
    """Aer's probabilities differ in their last digits between versions of Python."""
    if isinstance(value, Mapping):
        return {name: _rounded(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    if isinstance(value, np.ndarray):
        return value.round(12) + 0.0
    return round(float(value), 12) if isinstance(value, float) else value
