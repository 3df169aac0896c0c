"""A detector that runs circuits is plain data, and ``engine_of`` makes the object that works."""

from abc import abstractmethod
from functools import partial
from typing import Any, TypeVar

from qiskit_mimo.detectors.base import SoftDetector, Steps, with_arguments
from qiskit_mimo.detectors.chunks import chunk_of
from qiskit_mimo.detectors.qaoa.design import Pinned
from qiskit_mimo.detectors.qaoa.groups import Group, Problems, groups_of
from qiskit_mimo.detectors.qaoa.pipeline import Engine, Pipeline
from qiskit_mimo.detectors.slicing import copies_seen
from qiskit_mimo.execution.device.jobs import NO_RECOVERY, Recovery
from qiskit_mimo.model.problem import MIMODetectionProblem, checked_problem, links_of
from qiskit_mimo.native.streams import row_hashes
from qiskit_mimo.records.record import Settings
from qiskit_mimo.records.values import as_code, is_value, plain, rebuilt

_Detector = TypeVar("_Detector")


class QAOADetector(SoftDetector):
    """A detector that runs circuits.

    It holds its arguments, and under the name ``_cache`` whatever is slow to derive from them.
    """

    seed: Any

    def __repr__(self) -> str:
        return as_code(self)

    def __str__(self) -> str:
        return as_code(self, "qm.")

    @abstractmethod
    def _engine(self, pinned: Pinned | None = None) -> Engine:
        """The object that does one run, with today's defaults or with ``pinned`` constants."""

    def _sampling(self) -> "QAOADetector":
        """The detector whose circuits are sampled, if this one only holds it."""
        return self

    def _clip_if_soft(self) -> float | None:
        return self.llr_clip if self.soft else None

    def _steps(self) -> Steps:
        engine = self._engine(self._pinned())
        decide = partial(engine.decide, recovery=self._recovery(NO_RECOVERY))
        return Steps(engine.slice_size, decide)

    def _pinned(self) -> Pinned | None:
        """In a sweep, the constants of this detector's curve."""
        chunk = chunk_of(self)
        return chunk.pinned if chunk is not None and chunk.detector is self else None

    def _constants(self, problem: MIMODetectionProblem | None) -> Settings:
        """Each constant of the solver that samples, as an argument that writes it out."""
        size = None if problem is None else links_of([checked_problem(problem)]).size
        settings = self._engine(self._pinned()).pipeline.designer.settings(size)
        return {k: rebuilt(plain(v)) if is_value(v) else v for k, v in settings.items()}

    def _recovery(self, given: Recovery) -> Recovery:
        """The journal of one call: the one ``given``, or in a sweep the chunk's next."""
        chunk = chunk_of(self)
        return given if chunk is None else chunk.next_journal(given)

    def _groups(self, problems: Problems) -> list[Group]:
        """The problems by size. In a sweep, one that was solved before gets a fresh stream."""
        groups, seen = groups_of(problems), self._seen()
        if seen is not None:
            for links, _ in groups:
                links.repeats = copies_seen(row_hashes(links.identity), seen)
        return groups


def engine_of(detector: QAOADetector, pinned: Pinned | None = None) -> Engine:
    """The ``Engine`` of a detector, with today's defaults or with the constants of a stored run."""
    return detector._engine(pinned)


def pipeline_of(detector: QAOADetector, pinned: Pinned | None = None) -> Pipeline:
    """The pipeline that samples a detector's problems."""
    return detector._engine(pinned).pipeline


def sampling_of(detector: Any) -> Any:
    """The detector that samples another's problems, such as the solver of its blocks."""
    return detector._sampling() if isinstance(detector, QAOADetector) else detector


def seeded(detector: _Detector, seed: int | None) -> _Detector:
    """One of our detectors with ``seed``, unless it has a seed of its own or needs none."""
    lacks_a_seed = getattr(sampling_of(detector), "seed", 0) is None
    return with_arguments(detector, seed=seed) if lacks_a_seed and seed is not None else detector


def primitives_of(detector: object) -> list[Any]:
    """The Qiskit primitives to which any detector sends jobs."""
    return engine_of(detector).primitives if isinstance(detector, QAOADetector) else []
