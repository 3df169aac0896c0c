"""A solver's arguments in a JSON file."""

from __future__ import annotations

import json
import warnings
from pathlib import Path
from typing import Any

from qiskit_mimo.detectors.qaoa.engine import pipeline_of
from qiskit_mimo.detectors.qaoa.fingerprints import fingerprints
from qiskit_mimo.detectors.qaoa.on_windows import MeanField, OnWindows, whole_solver
from qiskit_mimo.detectors.qaoa.solver import FixedAngleSolver
from qiskit_mimo.model.batch import LinkSize
from qiskit_mimo.model.checks import PathLike
from qiskit_mimo.model.constellation import QAM
from qiskit_mimo.records.description import describe
from qiskit_mimo.records.digests import class_name, with_subclasses
from qiskit_mimo.records.record import METHOD, MISREAD
from qiskit_mimo.records.values import arguments_of, is_value, plain, rebuilt

FORMAT, VERSION = "qiskit-mimo solver", 3
_WHERE_IT_RUNS = ("sampler", "backend", "pass_manager", "tiles")


def _kinds() -> dict[str, Any]:
    """Every solver that places windows of its own, by name. Loading imports nothing."""
    found = with_subclasses(FixedAngleSolver)
    return {class_name(kind): kind for kind in found if "_place" in vars(kind)}


def _circuit_digest(solver: Any, link: dict[str, Any], version: int = VERSION) -> str:
    """The digest of an ``ansatz``. Versions 2 and 3 hold it as records of those versions do."""
    designer = pipeline_of(solver).designer
    design = designer.design(LinkSize(link["tx"], QAM(link["order"])))
    return fingerprints(designer, [design.shape], version)["ansatz"]


def save_solver(solver: Any, path: PathLike, size: LinkSize) -> None:
    """Write all of a solver but where it runs, which is only noted.

    Of an ``ansatz`` it writes a digest of the circuit for links of this ``size``, and no code.
    """
    twin, noiseless = isinstance(solver, MeanField), pipeline_of(solver).runner.noiseless
    if isinstance(solver, OnWindows):
        solver = whole_solver(solver)
    arguments = {k: v for k, v in arguments_of(solver).items() if k not in _WHERE_IT_RUNS}
    has_ansatz = arguments.pop("ansatz") is not None
    if own := [name for name, value in arguments.items() if not is_value(value)]:
        raise ValueError(f"solver cannot be saved, because its {own[0]} is an object of your own")
    if type(solver) not in _kinds().values():
        raise ValueError(f"solver cannot be saved, because it is your own {type(solver).__name__}")
    stored = {
        "format": FORMAT,
        "version": VERSION,
        "method": arguments.pop("method") or METHOD,
        "class": class_name(type(solver)),
        "arguments": {name: plain(value) for name, value in arguments.items()},
        "noise": None if noiseless else describe(solver.sampler).data,
    }
    if twin:
        stored["mean_field"] = True
    if has_ansatz:
        link = {"tx": size.tx, "order": size.qam.order}
        stored["ansatz"] = link | {"circuit": _circuit_digest(solver, link)}
    Path(path).write_text(json.dumps(stored, indent=2) + "\n", "utf-8")


def load_solver(path: PathLike, sampler: Any = None, **changes: Any) -> Any:
    """The solver that ``Tuning.save`` wrote to a file.

    A mean field comes back as one. Of an ``IsingDetector`` the file holds only the solver, so give
    that to a new one.

    Args:
        path: The JSON file.
        sampler: Where it is to run. The file holds no sampler, and None is the built-in noiseless
            simulator, with a warning if the solver was tuned under noise.
        changes: Any other arguments of the solver, such as ``seed``, ``tiles`` or ``soft``. The
            file holds no code, so give your own ``ansatz`` again. It must build the same circuit.
    """
    try:
        stored = json.loads(Path(path).read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is not a solver's file, which is JSON: {error}") from None
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise ValueError(f"{path} is not a solver's file: its format is not {FORMAT!r}")
    version, method = stored.get("version"), stored.get("method")
    if version not in range(1, VERSION + 1) or method not in range(1, METHOD + 1):
        raise ValueError(
            f"{path} has format version {version!r} and method {method!r}, which this release "
            "does not know: upgrade qiskit-mimo"
        )
    try:
        kind = _kinds()[stored["class"]]
        arguments = {name: rebuilt(value) for name, value in stored["arguments"].items()}
        arguments["method"] = method
        link = stored.get("ansatz")
        kind(**arguments | {"angles": None})  # It checks the arguments.
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"{path} is damaged: {type(error).__name__}: {error}") from None
    if link and changes.get("ansatz") is None:
        raise ValueError(f"{path} was tuned for your own circuit; give its function as ansatz")
    if link:
        with_ansatz = kind(**arguments, ansatz=changes["ansatz"])
        digest = _circuit_digest(with_ansatz, link, stored["version"])
        if digest != link["circuit"]:
            message = f"ansatz builds another circuit than the one that {path} was tuned for"
            raise ValueError(message + MISREAD if version == 2 else message)
    solver = kind(sampler, **arguments | changes)
    if stored.get("noise") and pipeline_of(solver).runner.noiseless and not changes.get("backend"):
        advice = "give load_solver a FastSampler(backend), or the command --noise"
        warnings.warn(
            f"{path} was tuned under noise, and is given no noisy sampler; {advice}", stacklevel=2
        )
    return solver.mean_field() if stored.get("mean_field") else solver
