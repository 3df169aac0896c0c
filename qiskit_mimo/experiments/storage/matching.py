"""Find the stored curve that a detector continues. What cannot be compared never matches."""

import json
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from qiskit_mimo.detectors.base import with_arguments
from qiskit_mimo.detectors.classical.lattice import LatticeDetector
from qiskit_mimo.detectors.qaoa.block import BlockQAOA
from qiskit_mimo.detectors.qaoa.design import Designer, Pinned
from qiskit_mimo.detectors.qaoa.engine import sampling_of
from qiskit_mimo.detectors.qaoa.fingerprints import fingerprints
from qiskit_mimo.execution.device import runtime
from qiskit_mimo.experiments.sweeps.entrants import Entrant
from qiskit_mimo.experiments.sweeps.trials import Instances
from qiskit_mimo.model.batch import LinkSize
from qiskit_mimo.native.lazy import lazy
from qiskit_mimo.records.description import UNREAD, describe, differences, only_in_sampler
from qiskit_mimo.records.digests import digest
from qiskit_mimo.records.qiskit_objects import circuit_digest
from qiskit_mimo.records.record import (
    METHOD,
    MISREAD,
    VERSION,
    Resolved,
    assumptions,
    other_circuits,
    record_of,
    resolved_in,
    version_of,
)
from qiskit_mimo.records.released import first_record, unrecorded, walker
from qiskit_mimo.records.values import plain

Record = dict[str, Any]
Match = tuple[str, Resolved]  # A curve's key, and the constants that it began with.


class Request:
    """A detector on a kind of link. A user's objects are read only if the run ``is_stored``."""

    def __init__(self, entrant: Entrant, instances: Instances, is_stored: bool) -> None:
        self.entrant, self.name, self.detector = entrant, entrant.name, entrant.detector
        self.instances, self._is_stored = instances, is_stored
        self.sizes: list[LinkSize] = []
        self.solver: Any = None
        if entrant.engine is None:
            method = self.detector.method if isinstance(self.detector, LatticeDetector) else None
            self.resolved = Resolved(method or METHOD, {})
        else:
            self.sizes = entrant.engine.sizes(LinkSize(instances.model.tx, instances.qam))
            self.solver = sampling_of(self.detector)
            self.resolved = entrant.engine.pipeline.designer.pinned_for(self.sizes).resolved
        self.description = describe(_as_run(self.detector), read=is_stored)
        self.description.warn_if_unreadable(f"the curve {self.name!r}")
        self._asked = self._with_link(self.description.data, circuit_digest)
        self._today = self.record(self.resolved)
        self.key = _key(self._today)

    def pinned(self, resolved: Resolved) -> Pinned | None:
        """What the curve's chunks run with these constants, or None if it is not a solver's."""
        designer = self._designer(resolved)
        return None if designer is None else designer.pinned_for(self.sizes)

    def record(self, resolved: Resolved, version: int = VERSION) -> Record:
        """The record of this curve with these constants, to compare with one of that version."""
        designer, code = self._designer(resolved), self.description.code
        if designer is None:
            return record_of(self._asked, resolved, code=code)
        built = {}
        if self._is_stored or designer.solver.ansatz is not None:
            shapes = [designer.design(size).shape for size in self.sizes]
            built = fingerprints(designer, shapes, version)
        return record_of(self._asked, resolved, designer.compiler.backend, built, code)

    def _designer(self, resolved: Resolved) -> Designer | None:
        engine = self.entrant.engine
        return None if engine is None else engine.pipeline.designer.pinned_to(Pinned(resolved))

    def beside(self, stored: Record) -> Record:
        """This curve's record, as the release that wrote ``stored`` would have asked for it."""
        theirs, ours = stored["asked"]["detector"], self._asked["detector"]
        other_class = isinstance(theirs, dict) and theirs.get("class") != ours["class"]
        if version_of(stored) == 1 and not other_class:
            return self._today | {"asked": self._asked_of_release_0_3}
        if version_of(stored) == 2 and not other_class:
            return self._today | {"asked": self._asked_of_release_0_4}
        return self._today

    @lazy
    def _asked_of_release_0_4(self) -> Record:
        description = self.description
        if self.entrant.warmed is not self.detector:
            description = describe(_as_run(self.entrant.warmed))
        return self._asked | {"detector": description.data_in(2)}

    @lazy
    def _asked_of_release_0_3(self) -> Record:
        shown = first_record.described(self.entrant.warmed)
        if isinstance(self.detector, BlockQAOA):
            shown.pop("seed", None)
            shown["solver"] = first_record.described(self.solver)
        return self._with_link(shown, walker.digest)

    def _with_link(self, detector: Any, digest_of: Callable[[Any], str]) -> Record:
        """A record's ``asked`` for a described detector. ``digest_of`` reads given channels."""
        model = self.instances.model
        link = {
            "tx": model.tx,
            "rx": model.rx,
            "correlation": model.correlation,
            "channels": None if model.channels is None else digest_of(model.channels),
            "qam": plain(self.instances.qam),
            "snr_convention": self.instances.snr_convention,
        } | model.estimation
        return {"name": self.name, "detector": detector, "link": link, "seed": self.instances.seed}


def _as_run(detector: Any) -> Any:
    """A detector in which the seed of any blocks is their solver's, wherever it was given."""
    if not isinstance(detector, BlockQAOA):
        return detector
    return with_arguments(detector, solver=sampling_of(detector), seed=None)


class StoredCurves:
    """The curves of a sweep's file and of its journals, by name.

    Args:
        records: Each key with a record that it was stored under. Releases 0.1 and 0.2 kept none.
        on_a_service: Whether the user gave the service that holds the stored jobs.
    """

    def __init__(self, records: Iterable[tuple[str, Any]], on_a_service: bool) -> None:
        self._on_a_service = on_a_service
        by_key: dict[str, list[Record]] = defaultdict(list)
        for key, record in records:
            by_key[key].extend([] if record is None else [record])
        self._named: dict[str, list[tuple[str, Record]]] = defaultdict(list)
        self._unrecorded = set()
        for key, all_records in by_key.items():
            known = [record for record in all_records if not _has_unread_part(record)]
            if not known:
                self._unrecorded.add(key)
            # A curve that a later release has extended is known better than its first rows say.
            newest = max(map(version_of, known), default=0)
            best = [record for record in known if version_of(record) == newest]
            for record in best if newest >= 2 else all_records:
                self._named[record["asked"]["name"]].append((key, record))

    def match(self, request: Request) -> Match | None:
        """The curve that was asked for alike, or else the one that ran alike."""
        namesakes = [(key, r, request.beside(r)) for key, r in self._named[request.name]]
        alike = [(key, r) for key, r, now in namesakes if r["asked"] == now["asked"]]
        alike += [(key, r) for key, r, now in namesakes if _run_of(r) == _run_of(now)]
        for key, record in alike:
            resolved = resolved_in(record, f"the stored curve {request.name!r}")
            now = request.record(resolved, version_of(record))
            if not other_circuits(record, now):
                assumed = (each for k, r in alike if k == key for each in assumptions(r, now))
                _warn_of(request.name, list(dict.fromkeys(assumed)))
                return key, resolved
        return self._without_a_record(request) or self._near_miss(request, namesakes)

    def _without_a_record(self, request: Request) -> Match | None:
        """A curve of release 0.1 or 0.2, which is found by making its key as that release did."""
        instances, model = request.instances, request.instances.model
        is_newer_link = model.estimation or isinstance(model.correlation, list)
        if is_newer_link or not self._unrecorded:
            return None
        link = model.tx, model.rx, model.correlation, model.channels
        found = unrecorded.find_curve(
            request.name,
            request.entrant.warmed,
            (*link, instances.qam, instances.snr_convention),
            instances.seed,
            request.solver,
            request.sizes,
            self._unrecorded,
        )
        if not found:
            return None
        _warn_of(request.name, found.assumed, "was stored by a release that kept no record. It ")
        return found.key, Resolved(1, found.constants)

    def _near_miss(self, request: Request, namesakes: list[Any]) -> Match | None:
        """Say how a new curve differs from a stored one, where the user may not have meant that.

        An argument of ours is meant. The state of the user's own object, or the circuits that their
        function builds, may have changed by accident, and then no paid job is sent.
        """
        primitives = request.entrant.primitives
        paid = not all(map(runtime.is_simulator, primitives))
        paid = paid or request.description.holds_paid_sampler
        warning = None
        for key, record, now in namesakes:
            if record["asked"] | {"detector": None} != now["asked"] | {"detector": None}:
                continue
            if _run_of(record) == _run_of(now):  # Its constants were only given in another way.
                changed = {}
            else:
                changed = dict(differences(record["asked"]["detector"], now["asked"]["detector"]))
            words = _difference_in_words(request, record, changed)
            if not paid or not all("attributes" in name.split(".") for name in changed):
                if primitives or _may_surprise(request, record, changed):
                    warning = f"{words}, so a separate curve is begun"
                continue
            where = f"the stored curve {request.name!r}"
            if changed and self._on_a_service and only_in_sampler(changed):
                resolved = resolved_in(record, where)
                if not other_circuits(record, request.record(resolved, version_of(record))):
                    warnings.warn(f"{words}; it is continued all the same", stacklevel=7)
                    return key, resolved
            advice = "For a separate curve, give the detector another name"
            if changed:
                advice += (
                    ". To go on, make the object as it was at first. If only a sampler's "
                    "connection or counters differ, you can also pass service="
                )
            raise ValueError(f"{words}, so its jobs would be paid for again. {advice}")
        if warning:
            warnings.warn(warning, stacklevel=7)
        return None


def _has_unread_part(record: Record) -> bool:
    return f'"{UNREAD}' in json.dumps(record["asked"]["detector"])


def _difference_in_words(request: Request, stored: Record, changed: dict[str, Any]) -> str:
    """How a stored curve differs from a request, whose ``differences`` from it are ``changed``."""
    words = f"the stored curve {request.name!r} differs in "
    if not changed:
        argument = "ansatz" if "ansatz" in stored else "pass_manager"
        words += f"the circuits that {argument} builds"
        return words + MISREAD if _may_be_misread(stored) else words
    words += ", ".join(changed)
    if any(str(value).startswith(UNREAD) for value in changed.values()):
        return f"{words}, which cannot be compared"
    if _holds_a_generator(request, changed):
        return f"{words} (a random generator matches only if it is made anew with the same seed)"
    return words


def _may_surprise(request: Request, stored: Record, changed: dict[str, Any]) -> bool:
    """Whether a user who has changed nothing could meet this difference."""
    return _holds_a_generator(request, changed) if changed else _may_be_misread(stored)


def _may_be_misread(stored: Record) -> bool:
    return version_of(stored) == 2 and "ansatz" in stored


def _holds_a_generator(request: Request, changed: dict[str, Any]) -> bool:
    attributes = {name.rpartition("attributes.")[2] for name in changed if "attributes." in name}
    return not attributes.isdisjoint(request.description.with_generators)


def _warn_of(name: str, assumed: list[str], history: str = "") -> None:
    if assumed:
        warnings.warn(
            f"the curve {name!r} {history}is continued, assuming {' and '.join(assumed)}; if not, "
            "use a new name or a new file",
            stacklevel=7,
        )


def _run_of(record: Record) -> list[Record]:
    """A record's ``asked`` without the constants that its ``resolved`` repeats, and that part.

    It is equal for two records of the same run, whether its constants were given or were defaults.
    """
    asked, resolved = record["asked"], record["resolved"]
    constants = {name for settings in resolved["constants"].values() for name in settings}
    if not constants:
        return [asked, resolved]

    def without_constants(detector: Record) -> Record:
        kept = {k: v for k, v in detector.items() if k not in constants and k != "method"}
        if "solver" in kept:
            kept["solver"] = without_constants(kept["solver"])
        return kept

    return [asked | {"detector": without_constants(asked["detector"])}, resolved]


def _key(record: Record) -> str:
    """The name of a new curve, which is a digest of all that decides its rows."""
    built = [record.get("ansatz"), record.get("circuits")]
    return "k" + digest([record["version"], *_run_of(record), *built])
