"""What release 0.3 wrote in a record's ``asked``, which had no version.

It saw only a part of a user's object, so a match on one is an assumption.
"""

import dataclasses
import math
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from qiskit_mimo.records.released.backends import backend_behind, calibration, is_aer, is_simulated
from qiskit_mimo.records.released.walker import attributes, class_name, digest, errors_of, passes_of

# Our classes that were stored field by field, with the names of their fields.
_VALUES = {
    "QAM": "order labeling unit_energy",
    **dict.fromkeys(["LinearRamp", "FlatSchedule", "FixedAngles"], "gamma beta"),
    "BMBCDWarmStart": "rank seed tolerance max_iterations soft_bits",
    "GaussianSoftBits": "spread floor clip stretch",
    "SigmoidSoftBits": "temperature clip",
}
# Arguments of later releases.
_NEWER = ("method", "ansatz", "angles")
# Options that change where or how fast a job runs, and not its results.
_LOGISTICS = ("environment", "max_execution_time", "max_parallel_", "max_memory_mb", "callback")
# Attributes that a user's subclass inherits and that were not hashed, because they are caches or
# are described elsewhere. The key is one of our classes, or the package of Runtime's classes.
_INHERITED = {
    "FastSampler": {"_backend", "_preparer", "_generator"},
    "FastEstimator": {"_preparer"},
    "NoisySampler": {"backend", "_models"},
    "QAOADetector": {"_cache"},
    "qiskit_ibm_runtime": {"_backend", "_mode", "_service", "options", "_options"},
}
_QISKIT_LIBRARIES = ("qiskit", "qiskit_aer", "qiskit_ibm_runtime")
_LIBRARIES = (*_QISKIT_LIBRARIES, "qiskit_mimo")


def described(value: Any) -> Any:
    """A detector or a sampler as that release described it."""
    if tuned := getattr(value, "tuned_for", None):
        return f"tuned for {tuned}"
    if _is_value(value):
        return _plain(value)
    known = _known(value)
    if known is not None and _package(type(value)) in _LIBRARIES:
        return known
    return (known or {"class": class_name(type(value))}) | {"attributes": _own_attributes(value)}


def unseen(data: Any) -> bool:
    """Whether a description has a part of which that release did not see all."""
    if isinstance(data, str):  # Any object with the attribute ``tuned_for`` stood as that alone.
        return data.startswith("tuned for ") and not data.startswith("tuned for a control of ")
    return isinstance(data, dict) and (
        bool(data.keys() & {"attributes", "passes"}) or any(map(unseen, data.values()))
    )


def _is_value(value: Any) -> bool:
    if isinstance(value, tuple | list):
        return all(map(_is_value, value))
    simple = value is None or isinstance(value, bool | int | float | str | np.integer | np.floating)
    return simple or (_package(type(value)) == "qiskit_mimo" and type(value).__name__ in _VALUES)


def _plain(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    kind = type(value).__name__
    if names := _VALUES.get(kind):
        return {"class": kind} | {name: _plain(getattr(value, name)) for name in names.split()}
    if isinstance(value, float) and not math.isfinite(value):
        return {"class": "float", "text": str(value)}
    return value.item() if isinstance(value, np.generic) else value


def _package(kind: type) -> str:
    return kind.__module__.partition(".")[0]


def _known(value: Any) -> dict[str, Any] | None:
    """The description of our detectors and of Qiskit's objects, or of what a subclass inherits."""
    bases = [kind for kind in type(value).__mro__ if _package(kind) == "qiskit_mimo"]
    if any(map(dataclasses.is_dataclass, bases)):
        return _detector(value)
    if "qiskit" not in sys.modules:
        return None
    from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
    from qiskit.providers import BackendV2
    from qiskit.transpiler import PassManager

    name = {"class": type(value).__name__}
    if isinstance(value, BaseSamplerV2 | BaseEstimatorV2):
        return _primitive(value, isinstance(value, BaseSamplerV2), simulates=bool(bases))
    if isinstance(value, BackendV2):
        return _backend(value, is_simulated(value))
    if isinstance(value, PassManager):
        return name | {"passes": digest(passes_of(value.to_flow_controller()))}
    if name["class"] == "NoiseModel" and hasattr(value, "to_dict"):
        return name | {"errors": digest(_rounded(errors_of(value)))}
    if _package(type(value)) == "qiskit_ibm_runtime":  # Options, or else a connection.
        return name | (_changed(value) if name["class"].endswith("Options") else {})
    return None


def _detector(detector: Any) -> dict[str, Any]:
    """A detector's class and arguments. Those of ours that are at their default are left out."""
    settings = {"class": class_name(type(detector))}
    for field in dataclasses.fields(detector):
        value = getattr(detector, field.name)
        ours = _package(type(detector)) == "qiskit_mimo" or field.name in _NEWER
        usual = ours and _is_value(value) and value == field.default
        usual |= field.name == "method" and value == 1  # It was the only one.
        if not usual and field.name not in ("problems_per_job", "callback"):
            settings[field.name] = described(value)
    default_backend = backend_behind(getattr(detector, "sampler", None))
    if default_backend is not None and settings.get("backend") == described(default_backend):
        del settings["backend"]
    return settings


def _primitive(primitive: Any, is_sampler: bool, simulates: bool) -> dict[str, Any]:
    """A primitive's class and backend, and its settings if it has a library's ``run``."""
    kind = type(primitive)
    if _package(kind) in _QISKIT_LIBRARIES:
        name = f"{_package(kind)}.{kind.__name__}"
    else:
        name = class_name(kind)
    settings: dict[str, Any] = {"class": name}
    backend = backend_behind(primitive)
    options = getattr(primitive, "options", None)
    if backend is not None and hasattr(backend, "target"):
        settings["backend"] = _backend(backend, simulates or is_simulated(backend))
    if not any(_package(base) in _LIBRARIES for base in kind.__mro__ if _runs(base)):
        return settings  # All of it is the user's.
    settings |= _changed(options)
    if is_sampler:
        settings.pop("default_shots", None)  # A solver gives the shots.
    settings.pop("backend_options", None)  # Aer's backend holds these too.
    for name in ("seed", "noise_model", "default_precision"):
        if (value := getattr(primitive, name, None)) is not None:
            settings[name] = described(value)
    return settings


def _runs(kind: type) -> bool:
    """Whether a class itself defines a ``run`` that is not abstract."""
    return "run" in vars(kind) and not getattr(vars(kind)["run"], "__isabstractmethod__", False)


def _backend(backend: Any, simulated: bool) -> dict[str, Any]:
    """A backend's name, its calibration if that is ``simulated``, and a simulator's options.

    A real device's calibration drifts, so only its name counts.
    """
    settings = {"name": backend.name}
    if simulated:
        settings["noise"] = digest(calibration(backend.target))
    if is_simulated(backend):
        usual = dict(type(backend)._default_options())
        # A fake backend fills in its own noise model the first time that it runs.
        ignored = ("shots",) if is_aer(backend) else ("shots", "noise_model")
        given = {k: v for k, v in backend.options.items() if k not in ignored}
        settings |= _changed(given, usual)
    return settings


def _changed(options: Any, usual: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The options that are not at their library's default, which gains new ones over time."""
    if not isinstance(options, Mapping):
        usual = _defaults(options)
        options = getattr(options, "__dict__", {})
    changed = {}
    for name, value in options.items():
        if name.startswith(_LOGISTICS) or (usual and name in usual and _same(usual[name], value)):
            continue
        changed[name] = _changed(value) if isinstance(value, Mapping) else described(value)
    return changed


def _defaults(options: Any) -> Mapping[str, Any]:
    try:
        return vars(type(options)())
    except TypeError:  # There are no options, or some have no default.
        return {}


def _same(a: Any, b: Any) -> bool:
    return type(a) is type(b) and bool(np.all(a == b))


def _own_attributes(value: Any) -> dict[str, str]:
    """A digest of each attribute of a user's object, or one of the whole under ``"all"``."""
    if hasattr(value, "sweep_settings") or callable(value) or not hasattr(value, "__dict__"):
        return {"all": digest(value, _parts)}
    return {name: digest(item, _parts) for name, item in _not_inherited(value).items()}


def _not_inherited(value: Any) -> dict[str, Any]:
    """The attributes of a user's object, without ``_INHERITED`` ones and unused newer arguments."""
    bases = {
        kind.__name__ if _package(kind) == "qiskit_mimo" else _package(kind)
        for kind in type(value).__mro__
    }
    inherited = set().union(*(_INHERITED.get(base, ()) for base in bases))
    state = attributes(value)
    if "BatchDetector" in bases:
        state |= vars(value)
        inherited |= {name for name in _NEWER if state.get(name) in (None, 1)}
    return {name: item for name, item in state.items() if name not in inherited}


def _parts(value: Any) -> Any:
    """What counts of an object that a user's object holds."""
    known = None if _is_value(value) else _known(value)
    if known is None or _package(type(value)) in _LIBRARIES:
        return known
    return [known, _not_inherited(value)]


def _rounded(value: Any) -> Any:
    """Round all floats to 12 decimals, as Aer's last digits differ between versions of Python."""
    if isinstance(value, Mapping):
        return {name: _rounded(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    if isinstance(value, np.ndarray):
        return value.round(12) + 0.0
    return round(value, 12) if isinstance(value, float) else value
