"""The record that is stored with every curve and every journal.

``asked``, ``ansatz`` and ``circuits`` must be equal for a run to resume. ``resolved`` holds the
constants that the defaults became, and a resumed run uses them. A difference in ``notes`` gives at
most a warning.
"""

import contextlib
from collections.abc import Mapping
from typing import Any, NamedTuple

from qiskit_mimo.execution.device.backends import is_simulated
from qiskit_mimo.model import checks
from qiskit_mimo.model.constants import constant
from qiskit_mimo.records.qiskit_objects import calibration_digest
from qiskit_mimo.records.released import first_record
from qiskit_mimo.records.values import is_value, plain, rebuilt
from qiskit_mimo.version import __version__

# Raise this when equal constants would give other circuits or answers. A run's own version is the
# setting ``method``, by which the code keeps the earlier behaviour for it.
METHOD = 3
# Release 0.3 wrote version 1, without saying so, and release 0.4 wrote version 2.
VERSION = 3
MISREAD = " (release 0.4 stored it, and misread some angles: see the changelog of 0.5)"

Settings = dict[str, Any]


class Resolved(NamedTuple):
    """What a run's defaults became.

    Attributes:
        method: The version of the method.
        constants: A solver's settings, by the ``LinkSize``, as text, of the problems it samples.
    """

    method: int
    constants: Mapping[str, Settings]


def method_version() -> Any:
    """The field by which a detector keeps to an earlier version of the method."""
    return constant(checks.integer, 1, METHOD)


def has_short_networks(method: int | None) -> bool:
    """Whether a version of the method, by default the latest, may use the short cost layers."""
    return (method or METHOD) >= 3


def record_of(
    asked: Any,
    resolved: Resolved,
    backend: Any = None,
    built: Mapping[str, str] | None = None,
    code: str | None = None,
) -> dict[str, Any]:
    """The record of a run. A setting that is a user's own object stands in ``asked`` alone."""
    stored = {
        size: {k: plain(v) for k, v in settings.items() if is_value(v) and k != "method"}
        for size, settings in resolved.constants.items()
    }
    notes = {"version": __version__} | ({"code": code} if code else {})
    if backend is not None and not is_simulated(backend):
        notes |= {"calibration": calibration_digest(backend)} if "circuits" in (built or ()) else {}
        with contextlib.suppress(AttributeError):  # Not every provider gives a date.
            notes["calibrated"] = str(backend.properties().last_update_date)
    found = {"version": VERSION, "asked": asked} | dict(built or {})
    return found | {"resolved": {"method": resolved.method, "constants": stored}, "notes": notes}


def version_of(record: Mapping[str, Any] | None) -> int:
    """The version of a record, which is 0 for a run that has none."""
    return 0 if record is None else record.get("version", 1)


def other_circuits(stored: Mapping[str, Any], now: Mapping[str, Any]) -> str | None:
    """The argument that builds other circuits, unless a new calibration explains that."""
    if stored.get("ansatz") != now.get("ansatz"):
        return "ansatz"
    drifted = stored["notes"].get("calibration") != now["notes"].get("calibration")
    same = "version" not in stored or drifted or stored.get("circuits") == now.get("circuits")
    return None if same else "pass_manager"


def assumptions(stored: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """What must be taken on trust to go on with a record that matches, in words."""
    if "version" not in stored:
        unseen = "that your own objects in it are unchanged, of which release 0.3 saw only a part"
        return [unseen] * first_record.unseen(stored["asked"])
    found = []
    if stored["version"] == 2:
        if "code" in now["notes"] or _states_its_settings(stored["asked"]):
            found += [
                "that your own code in it is unchanged, of which release 0.4 saw only a part, and "
                "that it ran no angle which that release misread (see the changelog of 0.5)"
            ]
    elif stored["notes"].get("code") != now["notes"].get("code"):
        found += [
            "that the change in your code, in a variable that it reads, or in the version of "
            "Python or qiskit-mimo does not matter"
        ]
    if stored.get("circuits") != now.get("circuits"):
        found += ["that only the device's new calibration makes pass_manager compile otherwise"]
    return found


def _states_its_settings(asked: Any) -> bool:
    """Whether a description holds an object that stands as one value, whose code is not read."""
    if not isinstance(asked, dict):
        return False
    if "all" in asked.get("attributes", ()):
        return asked["class"] != "builtins.dict"  # That is a dimod sampler's options.
    return any(map(_states_its_settings, asked.values()))


def resolved_in(record: Mapping[str, Any], where: object) -> Resolved:
    """The constants in a record that ``where`` holds."""
    resolved = record["resolved"]
    if resolved["method"] > METHOD:
        raise ValueError(
            f"{where} ran with version {resolved['method']} of the method, and this release has "
            f"version {METHOD}: upgrade qiskit-mimo"
        )
    each = resolved["constants"].items()
    constants = {size: {k: rebuilt(v) for k, v in settings.items()} for size, settings in each}
    return Resolved(resolved["method"], constants)
