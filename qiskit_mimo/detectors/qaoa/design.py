"""Resolve a solver for one size of link: its constants, its window and its circuit's shape."""

from __future__ import annotations

import copy
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from qiskit_mimo.circuit.own_circuit import Layers, OwnCircuit
from qiskit_mimo.circuit.schedules import FixedAngles, Schedule
from qiskit_mimo.detectors.qaoa.window_sets import WindowSet
from qiskit_mimo.execution.batch import Shape, support_key
from qiskit_mimo.execution.device.compiler import Compiler
from qiskit_mimo.model import checks
from qiskit_mimo.model.batch import LinkBatch, LinkSize
from qiskit_mimo.model.constants import declared
from qiskit_mimo.model.hamiltonian import Support, detection_support
from qiskit_mimo.records.record import METHOD, Resolved, Settings, has_short_networks

if TYPE_CHECKING:
    from qiskit_mimo.circuit.tracing import Tracer

_NO_LAYERS = FixedAngles((), ())
# The constants that describe our own circuit, and so not a user's.
_OUR_CIRCUIT = ("reps", "ramp", "ramps")

# What draws a solver's samples: its circuits, their twin, or a user's sampler of Ising problems.
SampledBy = Literal["circuits", "mean field", "ising"]


class Method(ABC):
    """All that sets one fixed-angle solver apart from another, besides its arguments."""

    shots: int
    reps: int | None
    ansatz: Callable[..., Any] | None
    angles: Sequence[float] | None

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

    def _twin_defaults(self) -> Settings:
        """The defaults of the twin without entanglement, if it has layers. It meets no noise."""
        return _without_noise(self)

    def _mixer_and_decision(self) -> tuple[str, str]:
        """The name of the mixer, and that of the rule which picks the answer among the samples."""
        return "warm", "best"


@dataclass(frozen=True, eq=False)
class Design:
    """All that a solver does on links of one size, with no default left open.

    Attributes:
        settings: The value of each of the solver's constants, which is what a record stores.
        window: The size of a window, as a problem of its own.
        support: The terms of a window's cost.
        layers: The number of our layers, or a user's circuit, which takes the ``angles``.
        ramps: Each window gets one circuit for each. A user's circuit has one that is empty.
        windows: The most windows that a link gets.
        shots: The whole budget for one link.
    """

    settings: Settings
    window: LinkSize
    support: Support
    layers: Layers
    ramps: tuple[Schedule, ...]
    angles: tuple[float, ...]
    windows: int
    shots: int
    mixer: str
    normalization: str
    decision: str

    @property
    def own(self) -> OwnCircuit | None:
        """The user's circuit, or None if the layers are ours."""
        return self.layers if isinstance(self.layers, OwnCircuit) else None

    @property
    def shape(self) -> Shape:
        """All that a template for its circuits depends on."""
        return Shape(self.support, self.layers, has_short_networks(self.settings["method"]))

    @property
    def reps(self) -> int:
        """The number of cost layers."""
        return self.layers.layers if isinstance(self.layers, OwnCircuit) else self.layers


@dataclass(frozen=True)
class Pinned:
    """What takes the place of today's defaults, as in a sweep's curve.

    Attributes:
        resolved: The method's version, and the constants for some sizes of link.
        designs: What those constants have already been made into, by size.
    """

    resolved: Resolved
    designs: Mapping[LinkSize, Design] = field(default_factory=dict)


@dataclass
class Memory:
    """What a solver keeps from one run to the next, because it is slow to find."""

    settings: dict[tuple[object, ...], Settings] = field(default_factory=dict)
    tracers: dict[tuple[object, ...], Tracer] = field(default_factory=dict)
    warned_of_no_layers: bool = False


class Designer:
    """Makes the ``Design`` of each size of link once, for one run of a solver.

    Args:
        compiler: Knows the device, whose noise chooses some defaults.
        pinned: The constants of a stored run, or None for today's defaults.
        sampled_by: The mean field has defaults of its own.
    """

    def __init__(
        self,
        solver: Method,
        compiler: Compiler,
        memory: Memory,
        pinned: Pinned | None = None,
        sampled_by: SampledBy = "circuits",
    ) -> None:
        self.solver, self.compiler = solver, compiler
        self._memory, self._pinned, self._sampled_by = memory, pinned, sampled_by
        self._designs = {} if pinned is None else dict(pinned.designs)
        self._own_circuits: dict[tuple[object, ...], OwnCircuit] = {}

    def design(self, size: LinkSize) -> Design:
        """What the solver does on links of this size."""
        if size not in self._designs:
            self._designs[size] = self._made(size, self.settings(size))
            if self.gave_up_layers(size) and not self._memory.warned_of_no_layers:
                self._warn_of_no_layers(size)
        return self._designs[size]

    def gave_up_layers(self, size: LinkSize) -> bool:
        """Whether circuits run with no layers because of the noise, and not by the user's wish."""
        left_open = self.solver.reps is None and self.solver.ansatz is None
        return left_open and self._sampled_by == "circuits" and not self.design(size).reps

    def place(self, design: Design, links: LinkBatch) -> WindowSet:
        """The windows of some links, each with its start."""
        return self.solver._place(design.settings, links)

    def most_qubits(self, size: LinkSize) -> int:
        """The most qubits that a circuit can have, which is known without compiling."""
        return self.solver._window_size({}, size).qubits

    def pinned_for(self, sizes: Iterable[LinkSize]) -> Pinned:
        """The designs for some sizes of link, with their constants as a record holds them."""
        designs = {size: self.design(size) for size in sizes}
        constants = {str(size): design.settings for size, design in designs.items()}
        method = max((settings["method"] for settings in constants.values()), default=METHOD)
        return Pinned(Resolved(method, constants), designs)

    def pinned_to(self, pinned: Pinned) -> Designer:
        """A designer for the same run with other constants. It calls no ``ansatz`` again."""
        other = Designer(self.solver, self.compiler, self._memory, pinned, self._sampled_by)
        other._own_circuits = self._own_circuits
        return other

    def without_circuits(self, sampled_by: SampledBy) -> Designer:
        """A designer for the same solver, whose windows something else samples."""
        return Designer(self.solver, self.compiler, self._memory, self._pinned, sampled_by)

    def refresh(self) -> None:
        """Take up any change in the device's calibration."""
        self.compiler.refresh()
        self._memory.settings.clear()

    def settings(self, size: LinkSize | None) -> Settings:
        """The value of each constant. ``size`` may be None unless the defaults depend on it."""
        if self.solver.ansatz is None:
            today = self._remembered(size)
        elif size is None:
            raise ValueError("problem is needed, because the defaults follow what ansatz builds")
        else:
            # A user's circuit gets the width that ours would, and then the defaults of its depth.
            window = self.solver._window_size(self._remembered(size), size)
            today = self._remembered(size, self.own_circuit(detection_support(*window)).layers)
        if self._pinned is None:
            return today
        method, constants = self._pinned.resolved
        return today | constants.get(str(size), {}) | {"method": method}

    def own_circuit(self, support: Support) -> OwnCircuit:
        """What the solver's ``ansatz`` builds for a cost with these terms."""
        key = support_key(support)
        if key not in self._own_circuits:
            self._own_circuits[key] = self.tracer(support).circuit(self.ansatz)
        return self._own_circuits[key]

    @property
    def ansatz(self) -> Callable[..., Any]:
        """The function of a solver that is known to have one."""
        if self.solver.ansatz is None:
            raise TypeError("the solver has no ansatz")
        return self.solver.ansatz

    def tracer(self, support: Support) -> Tracer:
        """What calls the solver's ``ansatz`` for a cost with these terms."""
        from qiskit_mimo.circuit.tracing import Tracer

        tracers, key = self._memory.tracers, support_key(support)
        if key not in tracers:
            tracers[key] = Tracer(support, self.solver.angles or (), self.solver.reps)
        return tracers[key]

    def _made(self, size: LinkSize, settings: Settings) -> Design:
        solver = self.solver
        window = solver._window_size(settings, size)
        support = detection_support(*window)
        mixer, decision = solver._mixer_and_decision()
        return Design(
            settings=settings,
            window=window,
            support=support,
            layers=settings["reps"] if solver.ansatz is None else self.own_circuit(support),
            ramps=settings.get("ramps") or (settings.get("ramp", _NO_LAYERS),),
            angles=settings.get("angles", ()),
            windows=settings.get("windows", 1),
            shots=solver.shots,
            mixer=mixer,
            normalization=settings.get("normalization", "mean_diagonal"),
            decision=decision,
        )

    def _warn_of_no_layers(self, size: LinkSize) -> None:
        self._memory.warned_of_no_layers = True
        warnings.warn(
            f"{type(self.solver).__name__} takes no layers on {size.tx} streams at "
            f"{self.solver.shots} shots, because this noise would outweigh their gain. It only "
            "samples its classical start, so its results say nothing of QAOA. Give reps to choose "
            "the depth yourself",
            stacklevel=2,
        )

    def _remembered(self, size: LinkSize | None, own_layers: int | None = None) -> Settings:
        """Today's constants. With ``own_layers``, the defaults are those of that depth."""
        key = size, own_layers, self.compiler.added, self._sampled_by
        settings = self._memory.settings.get(key)
        if settings is None:
            solver = self.solver
            if own_layers is not None:
                solver = copy.copy(solver)
                checks.set_fields(solver, reps=own_layers)
                if qubits := self._remembered(size).get("qubits"):
                    checks.set_fields(solver, qubits=qubits)
            settings = _with_given(self.solver, self._defaults(solver, size))
            self._memory.settings[key] = settings
        return settings

    def _defaults(self, solver: Method, size: LinkSize | None) -> Settings:
        if self._sampled_by != "mean field":
            return solver._defaults(self.compiler, size)
        # With no layers, the twin is the control.
        return _without_noise(solver) if solver.reps == 0 else solver._twin_defaults()


def _without_noise(solver: Method) -> Settings:
    return solver._defaults(Compiler(backend=None, pass_manager=None), None)


def _with_given(solver: Method, defaults: Settings) -> Settings:
    """Each constant that the solver's circuit has: as the user gave it, or else its default."""
    constants = declared(solver.__class__)
    settings = {"method": METHOD, "angles": ()} | defaults
    if odd := settings.keys() ^ constants.keys():
        raise TypeError(f"{sorted(odd)} must be both declared as constants and given a default")
    for name, constant in constants.items():
        given = getattr(solver, name)
        if given is not constant.default and given != "auto":
            settings[name] = given
    if not settings["reps"]:
        settings |= {"ramp": _NO_LAYERS} if "ramp" in settings else {"ramps": (_NO_LAYERS,)}
    unused = ("angles",) if solver.ansatz is None else _OUR_CIRCUIT
    return {name: value for name, value in settings.items() if name not in unused}
