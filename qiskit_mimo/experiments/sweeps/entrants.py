"""A user's detector as a sweep needs it: checked, seeded, compiled, and with its traits known."""

import copy
import dataclasses
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qiskit_mimo.detectors.base import BatchDetector, check_limits
from qiskit_mimo.detectors.qaoa.engine import QAOADetector, engine_of, seeded
from qiskit_mimo.detectors.qaoa.pipeline import Engine
from qiskit_mimo.model import checks
from qiskit_mimo.model.batch import Inputs
from qiskit_mimo.model.links import Links
from qiskit_mimo.records.description import describe
from qiskit_mimo.records.digests import package_of
from qiskit_mimo.records.qiskit_objects import is_primitive
from qiskit_mimo.records.values import is_ours


@dataclass(frozen=True)
class Entrant:
    """One detector of a sweep.

    Attributes:
        engine: What runs it with today's defaults, or None if it is not one of our solvers.
        warmed: The copy that has made a first detection. Releases up to 0.4 described a subclass
            in that state.
    """

    name: str
    detector: Any
    engine: Engine | None
    warmed: Any

    @property
    def primitives(self) -> list[Any]:
        """The Qiskit primitives to which it sends jobs."""
        return [] if self.engine is None else self.engine.primitives

    @property
    def journal_ending(self) -> str | None:
        """How the names of its journals end, or None if it has no jobs that they can record."""
        if self.engine is None or not self.primitives or self.engine.pipeline.runner.hides_jobs:
            return None
        return self.engine.journal_ending

    @property
    def has_cost(self) -> bool:
        """Whether it has circuits for a sampler or a backend, whose cost a dry run counts."""
        if self.engine is None or not self.engine.pipeline.runner.runs_circuits:
            return False
        return bool(self.primitives) or self.engine.pipeline.compiler.backend is not None

    @property
    def may_send_uncounted_jobs(self) -> bool:
        """Whether it runs a user's code, whose jobs a dry run cannot foresee."""
        if self.engine is not None and self.engine.pipeline.runner.hides_jobs:
            return True
        owner = next((k for k in type(self.detector).__mro__ if "detect" in vars(k)), None)
        return package_of(owner) != "qiskit_mimo"

    @property
    def may_send_unrecorded_jobs(self) -> bool:
        """Whether it may send jobs that pass no journal. Those of a solver's subclass do pass."""
        if self.engine is None or self.engine.pipeline.runner.hides_jobs:
            return self.may_send_uncounted_jobs
        return self.may_send_uncounted_jobs and describe(self.detector).holds_paid_sampler


def entrant_of(name: str, detector: Any, seed: int, example: Links, runs: bool) -> Entrant:
    """Make a detector ready for links like the ``example``. A dry run never ``runs`` it."""
    if not isinstance(detector, BatchDetector):
        private_copy(detector)
        return Entrant(name, detector, None, detector)
    with warnings.catch_warnings():
        if not runs:
            warnings.filterwarnings("ignore", "(sampler is None|pass_manager)")
        check_limits(detector, Inputs.checked(*example.observed))
    detector = seeded(detector, seed)
    engine = engine_of(detector) if isinstance(detector, QAOADetector) else None
    if engine is not None:
        engine.pipeline.designer.refresh()
    warmed = private_copy(detector, warn=True)
    is_costly = engine is not None and (engine.primitives or engine.journal_ending is None)
    if runs and not is_costly:
        # Compile now, so that the times in the results are those of detection.
        noiseless = np.einsum("brt,bt->br", example.channel, example.symbols)
        warmed.detect(example.channel, noiseless, example.qam, 0.0)
    return Entrant(name, detector, engine, warmed)


def private_copy(detector: Any, warn: bool = False) -> Any:
    """A deep copy of a user's detector, so that chunks cannot affect each other through it.

    Ours keep no state between calls. A subclass of ours shares our arguments, such as its sampler,
    and what has been compiled for them.
    """
    is_subclass = isinstance(detector, BatchDetector)
    if is_subclass and is_ours(detector):
        return detector
    shared = _shared_values(detector) if is_subclass else []
    try:
        return copy.deepcopy(detector, {id(value): value for value in shared})
    except (TypeError, RecursionError, copy.Error) as error:
        cause = f"detectors: {type(detector).__name__} cannot be copied for each chunk ({error})"
    advice = "give it a __deepcopy__ method, which may return self if it is thread-safe"
    if not is_subclass:
        raise ValueError(f"{cause}; {advice}")
    if warn:
        warnings.warn(f"{cause}, so the chunks share it; {advice}", stacklevel=5)
    return detector


def _shared_values(detector: BatchDetector) -> list[Any]:
    """What a subclass has from our class, and any other Qiskit primitive that it holds."""
    names = {"_cache"}
    for kind in type(detector).__mro__:
        if package_of(kind) == "qiskit_mimo" and dataclasses.is_dataclass(kind):
            names.update(field.name for field in dataclasses.fields(kind))
    return [value for name, value in vars(detector).items() if name in names or is_primitive(value)]


def named_detectors(argument: str, detectors: Any) -> dict[str, Any]:
    """A user's detectors by name, from a mapping, a list or just one."""
    if not isinstance(detectors, Mapping):
        listed = list(detectors) if np.iterable(detectors) else [detectors]
        detectors = {type(detector).__name__: detector for detector in listed}
        if len(detectors) < len(listed):
            raise ValueError(f"{argument} has two of one class: give a dict, to name them")
    if not detectors:
        raise ValueError(f"{argument} is empty")
    for name, detector in detectors.items():
        if not isinstance(name, str) or not name or name != name.strip():
            raise ValueError(f"{argument} must be named by text with no outer spaces, got {name!r}")
        checks.detector(f"{argument}[{name!r}]", detector)
    return dict(detectors)
