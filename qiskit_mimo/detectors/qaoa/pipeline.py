"""The one way that a problem goes: plan, run, decode."""

from __future__ import annotations

import contextlib
import copy
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from qiskit_mimo.circuit.own_circuit import Layers, OwnCircuit
from qiskit_mimo.circuit.schedules import FixedAngles
from qiskit_mimo.detectors.base import Decisions, slice_size
from qiskit_mimo.detectors.qaoa.decoding import Sampled
from qiskit_mimo.detectors.qaoa.groups import Group
from qiskit_mimo.detectors.qaoa.own_circuits import OwnCircuits
from qiskit_mimo.detectors.qaoa.plan import Plan
from qiskit_mimo.detectors.qaoa.resume import (
    asked_of,
    check_request,
    plans_for,
)
from qiskit_mimo.detectors.qaoa.stored import plan_to_json
from qiskit_mimo.detectors.qaoa.submitted import SubmittedRun, with_plans
from qiskit_mimo.detectors.qaoa.window_sets import WindowSet
from qiskit_mimo.execution.device import runtime
from qiskit_mimo.execution.device.compiler import Compiler
from qiskit_mimo.execution.device.dry_run import DryRun
from qiskit_mimo.execution.device.jobs import NO_RECOVERY, Jobs, Recovery
from qiskit_mimo.execution.device.journal import Journal
from qiskit_mimo.execution.runners import Runner
from qiskit_mimo.model import checks
from qiskit_mimo.model.batch import Inputs, LinkBatch, LinkSize
from qiskit_mimo.model.checks import Integers
from qiskit_mimo.model.constants import declared
from qiskit_mimo.model.hamiltonian import Support, detection_support
from qiskit_mimo.native.streams import earlier_copies, row_hashes
from qiskit_mimo.native.threads import joined, spans
from qiskit_mimo.records.description import Description, describe
from qiskit_mimo.records.qiskit_objects import circuit_digest
from qiskit_mimo.records.record import METHOD, VERSION, Resolved, Settings, record_of, version_of
from qiskit_mimo.records.values import is_value

_NUMBERS_AT_ONCE = 2**22
_NO_LAYERS = FixedAngles((), ())
# The constants that describe our own circuit, and so not a user's.
OUR_CIRCUIT = ("reps", "ramp", "ramps")


class Method(ABC):
    """All that sets one fixed-angle solver apart from another, besides its arguments."""

    shots: int
    reps: int | None
    ansatz: Any
    angles: Any

    @abstractmethod
    def _defaults(self, compiler: Compiler, size: LinkSize | None) -> Settings:
        """The tuned value of each constant but ``method`` and ``angles``. Given ones replace them.

        ``size`` is None where only a device's noise would need it.
        """

    @abstractmethod
    def _window_size(self, settings: Settings, size: LinkSize) -> LinkSize:
        """The size of a window as a problem of its own, or with no settings an upper bound."""

    @abstractmethod
    def _place(self, settings: Settings, links: LinkBatch) -> WindowSet:
        """The windows of some links, each with its start."""


class Engine(ABC):
    """The working part of a detector, whose problems are sampled by ``pipeline``."""

    pipeline: Pipeline

    @property
    def primitives(self) -> list[Any]:
        """The Qiskit primitives that are sent jobs, and waited for."""
        return list(self.pipeline.runner.primitives)

    def sizes(self, size: LinkSize) -> list[LinkSize]:
        """The sizes of the problems that are sampled for a link, the largest first."""
        return [size]

    @abstractmethod
    def slice_size(self, inputs: Inputs) -> int:
        """How many links to decide at once. Links that are too large are refused."""

    @abstractmethod
    def decide(self, links: LinkBatch, recovery: Recovery = NO_RECOVERY) -> Decisions:
        """The answers, with the jobs recorded if ``recovery`` has a journal."""

    @abstractmethod
    def dry_run(self, links: LinkBatch, /) -> DryRun:
        """The most that ``decide`` would cost."""


@dataclass(eq=False)
class Pipeline(Engine):
    """The ``Engine`` of a fixed-angle solver.

    Attributes:
        compiler: Knows the device, whose noise chooses some defaults.
        llr_clip: None if no LLRs are wanted.
        stored: The constants of a resumed sweep, which take the place of today's defaults.
        own_circuits: What the solver's ``ansatz`` builds, if it has one.
    """

    solver: Method
    compiler: Compiler
    runner: Runner
    llr_clip: float | None
    stored: Resolved | None = None
    own_circuits: Any = None

    def __post_init__(self) -> None:
        solver = self.solver
        if solver.ansatz is not None and self.own_circuits is None:
            angles = solver.angles or ()
            self.own_circuits = OwnCircuits(solver.ansatz, angles, solver.reps, self.compiler)

    @property
    def pipeline(self) -> Self:  # type: ignore[override]
        """The pipeline that samples this engine's problems, which is itself."""
        return self

    def settings(self, size: LinkSize | None) -> Settings:
        """The value of each of the solver's constants for links of this size."""
        key = "settings", size, self.compiler.added, self._own_layers(size)
        today = self.compiler.once(key, lambda: self._settings_of_today(size))
        if self.stored is None:
            return today
        return today | self.stored.constants.get(str(size), {}) | {"method": self.stored.method}

    def _settings_of_today(self, size: LinkSize | None) -> Settings:
        solver, constants = self.solver, declared(self.solver.__class__)
        found = {"method": METHOD, "angles": ()} | self._defaults(size)
        if odd := found.keys() ^ constants.keys():
            raise TypeError(f"{sorted(odd)} must be both declared as constants and given a default")
        for name, constant in constants.items():
            if (value := getattr(solver, name)) is not constant.default and value != "auto":
                found[name] = value
        if not found["reps"]:
            found |= {"ramp": _NO_LAYERS} if "ramp" in found else {"ramps": (_NO_LAYERS,)}
        unused = ("angles",) if solver.ansatz is None else OUR_CIRCUIT
        return {name: value for name, value in found.items() if name not in unused}

    def _defaults(self, size: LinkSize | None) -> Settings:
        """A user's circuit gets the width that ours would, and the windows of ours at its depth."""
        found, reps = self._our_defaults(size), self._own_layers(size)
        if reps is None:
            return found
        width = {"qubits": found["qubits"]} if "qubits" in found else {}
        checks.set_fields(ours := copy.copy(self.solver), reps=reps, **width)
        return ours._defaults(self.compiler, size)

    def _our_defaults(self, size: LinkSize | None) -> Settings:
        key = "defaults", size, self.compiler.added
        return self.compiler.once(key, lambda: self.solver._defaults(self.compiler, size))

    def _own_layers(self, size: LinkSize | None) -> int | None:
        """The cost layers of a user's circuit, or None if the circuit is ours."""
        if self.solver.ansatz is None:
            return None
        if size is None:
            raise ValueError("problem is needed, because the defaults follow what ansatz builds")
        window = self.solver._window_size(self._our_defaults(size), size)
        return self.own_circuit(detection_support(*window)).layers

    def own_circuit(self, support: Support) -> OwnCircuit:
        """What the solver's ``ansatz`` builds for a cost with these terms."""
        return self.own_circuits.of(support)

    def shape(self, size: LinkSize) -> tuple[Support, Layers]:
        """The terms and the layers of the circuits for links of this size."""
        support = detection_support(*self.window(size))
        ours = self.solver.ansatz is None
        return support, self.settings(size)["reps"] if ours else self.own_circuit(support)

    def resolved(self, sizes: Iterable[LinkSize]) -> Resolved:
        """The settings for links of some sizes, as a record holds them."""
        constants = {str(size): self.settings(size) for size in sizes}
        return Resolved(max((s["method"] for s in constants.values()), default=METHOD), constants)

    def check_run(self, size: LinkSize) -> None:
        """Refuse links whose circuits may not fit, which is known without compiling."""
        self.runner.check_run(self.qubits(size))

    def qubits(self, size: LinkSize) -> int:
        """The most qubits that a circuit can have."""
        return self.solver._window_size({}, size).qubits

    def window(self, size: LinkSize) -> LinkSize:
        """The size of a link's windows, as problems of their own."""
        return self.solver._window_size(self.settings(size), size)

    def links_at_once(self, size: LinkSize) -> int:
        """Roughly how many links have plans and circuits that fit in memory together."""
        windows, qubits = self.settings(size).get("windows", 1), self.window(size).qubits
        return _NUMBERS_AT_ONCE // (windows * qubits * (qubits + 4 * size.tx))

    def slice_size(self, inputs: Inputs) -> int:
        """How many links to decide at once. Links that are too large are refused."""
        size = inputs.size
        self.check_run(size)
        if self.runner.primitives or inputs.count <= 1:
            return inputs.count
        return min(slice_size(inputs), self.links_at_once(size))

    def plan(self, links: LinkBatch, positions: Integers | None = None) -> Plan:
        """Resolve the defaults, and place the windows."""
        if self.llr_clip is not None:
            links.noise("soft=True")  # Fail before any job is paid for.
        solver, settings, shape = self.solver, self.settings(links.size), self.shape(links.size)
        windows = solver._place(settings, links if self.llr_clip is None else links.loosened())
        ramps = settings.get("ramps") or (settings.get("ramp", _NO_LAYERS),)
        own = shape[1] if isinstance(shape[1], OwnCircuit) else None
        return Plan(
            links=links,
            positions=np.arange(len(links)) if positions is None else positions,
            windows=windows,
            ramps=ramps,
            reps=own.layers if own else settings["reps"],
            own=own,
            angles=settings.get("angles", ()),
            shots=solver.shots // (windows.start.shape[1] * len(ramps)),
            mixer=getattr(solver, "mixer", Plan.mixer),
            normalization=settings.get("normalization", Plan.normalization),
            decision=getattr(solver, "decision", Plan.decision),
            llr_clip=self.llr_clip,
            expected_fidelity=self.compiler.fidelity(*shape),
        )

    def run(self, plans: Sequence[Plan]) -> Iterator[Sampled]:
        """Sample finished plans."""
        plans = self._as_run(plans)
        return with_plans(plans, self.runner.run([plan.workload for plan in plans]))

    def sample(
        self, groups: Sequence[Group], recovery: Recovery = NO_RECOVERY, single: bool = False
    ) -> Iterator[Sampled]:
        """Plan and sample. ``single`` tells a journal that one problem was given, not a list."""
        if recovery.journal is not None:
            plans, jobs = self._started(groups, recovery, single)
            return with_plans(plans, jobs.parts())
        if self.runner.primitives or (len(groups) == 1 and len(groups[0][1]) == 1):
            return self.run([self.plan(*group) for group in groups])
        parts = (part for group in groups for part in self._slices(*group))
        return (sampled for part in parts for sampled in self.run([self.plan(*part)]))

    def _slices(self, links: LinkBatch, positions: Integers) -> Iterator[Group]:
        """Parts whose circuits fit in memory, and which draw the samples that the whole would."""
        if len(links) <= (most := self.links_at_once(links.size)):
            yield links, positions
            return
        if links.repeats is None:
            links.repeats = earlier_copies(row_hashes(links.identity))
        yield from ((links[rows], positions[rows]) for rows in spans(len(links), most))

    def sample_links(self, links: LinkBatch, recovery: Recovery = NO_RECOVERY) -> Iterator[Sampled]:
        """Plan and sample one batch, whose parts come in order."""
        return self.sample([(links, np.arange(len(links)))], recovery)

    def decide(self, links: LinkBatch, recovery: Recovery = NO_RECOVERY) -> Decisions:
        """Plan, sample and decode one batch."""
        parts = self.sample_links(links, recovery)
        ranks, llrs = zip(*(part.decisions() for part in parts), strict=True)
        return joined(ranks), None if llrs[0] is None else joined(llrs)

    def dry_run(self, *batches: LinkBatch, ask_service: bool = False) -> DryRun:
        """What sampling some batches together would cost."""
        workloads = [self.plan(links).workload for links in batches]
        return self.runner.dispatcher().dry_run(workloads, ask_service)

    def submit(self, groups: Sequence[Group], recovery: Recovery, single: bool) -> SubmittedRun:
        """Start a run as jobs, or resume the one in the journal."""
        plans, jobs = self._started(groups, recovery, single)
        if jobs.refusal is not None:
            advice = "Submit again with the journal" if recovery.journal else "See result()"
            warnings.warn(f"{jobs.refusal} Some problems were not sent. {advice}.", stacklevel=3)
        return SubmittedRun(plans, jobs, single)

    def described_in(self, recovery: Recovery) -> Recovery:
        """``recovery`` with the solver as it is now, unless it holds an earlier description."""
        if recovery.solver is not None:
            return recovery
        (found := describe(self._as_journalled())).warn_if_unreadable(f"journal {recovery.journal}")
        return replace(recovery, solver=found)

    def fingerprints(
        self, shapes: Iterable[tuple[Support, Layers]], version: int = VERSION
    ) -> dict[str, str]:
        """Digests of what a user's ``ansatz`` and ``pass_manager`` build.

        They are those that a record of this ``version`` holds, if it is of these same circuits.
        """
        found, shapes, as_printed = {}, list(shapes), version < 3
        if self.solver.ansatz is not None and as_printed:
            shapes = [(terms, self.own_circuits.of_release_0_4(terms)) for terms, _ in shapes]
            if any(layers is None for _, layers in shapes):
                return {"ansatz": "misread"}
        if own := [layers for _, layers in shapes if isinstance(layers, OwnCircuit)]:
            digests = [each.digest if as_printed else each.fingerprint for each in own]
            found["ansatz"] = " ".join(digests)
        if self.compiler.pass_manager is not None:
            with contextlib.suppress(ValueError):  # The run says so, if it needs them.
                made = [self.compiler.template(*shape).circuit for shape in shapes]
                found["circuits"] = circuit_digest(made, as_printed=as_printed)
        return found

    def _as_journalled(self) -> Any:
        """What a user's provider gave is stored and compared, so the provider is not."""
        if is_value(getattr(self.solver, "warm_start", None)):
            return self.solver
        checks.set_fields(solver := copy.copy(self.solver), warm_start="given")
        return solver

    def _started(
        self, groups: Sequence[Group], recovery: Recovery, single: bool
    ) -> tuple[list[Plan], Jobs]:
        runner, journal, about = self.runner, Journal(recovery.journal), dict[str, Any]()
        runner.check_jobs()
        if journal.path is not None:
            self.compiler.refresh()
            recovery = self.described_in(recovery)
        with journal.writing():
            if journal.header:
                plans = plans_for(journal, groups)
                if not recovery.matched:
                    version = version_of(journal.header["run"].get("record"))
                    now = self._record(plans, recovery.solver, version)
                    check_request(journal, plans, now, self, recovery)
            else:
                plans = self._as_run([self.plan(*group) for group in groups])
                if journal.path is not None:
                    about = {"single": single, "record": self._record(plans, recovery.solver)}
                    about["plans"] = list(map(plan_to_json, plans))
            jobs = runner.submit([plan.workload for plan in plans], journal, about, recovery)
        return plans, jobs

    def _as_run(self, plans: Sequence[Plan]) -> list[Plan]:
        """A backend's fidelity says nothing of a run that does not meet its noise."""
        ideal = self.runner.noiseless and self.compiler.noise is not None
        ideal |= any(map(runtime.is_mock, self.runner.primitives))
        return [replace(plan, expected_fidelity=None) if ideal else plan for plan in plans]

    def _record(
        self, plans: Sequence[Plan], solver: Description, version: int = VERSION
    ) -> dict[str, Any]:
        asked = asked_of(solver.data_in(version), self.runner.seed, self.llr_clip)
        resolved = self.resolved(plan.links.size for plan in plans)
        supports = [detection_support(*plan.windows.size(plan.links)) for plan in plans]
        ours = self.solver.ansatz is None
        layers = [
            p.reps if ours else self.own_circuit(s) for p, s in zip(plans, supports, strict=True)
        ]
        built = self.fingerprints(zip(supports, layers, strict=True), version)
        return record_of(asked, resolved, self.compiler.backend, built, solver.code)
