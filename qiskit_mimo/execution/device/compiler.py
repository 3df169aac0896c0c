"""Transpile once per problem shape, and check the result against the device."""

from __future__ import annotations

import itertools
import statistics
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from qiskit_mimo.circuit.networks import Network, is_all_to_all
from qiskit_mimo.execution.batch import USE_BLOCKS, Shape, Workload
from qiskit_mimo.execution.device import suppression
from qiskit_mimo.execution.device.backends import backend_of, hides_its_errors, is_aer
from qiskit_mimo.execution.device.calibration import best_lines
from qiskit_mimo.execution.device.forks import allow_qiskit_after_fork
from qiskit_mimo.execution.device.network_choice import worthwhile_networks
from qiskit_mimo.execution.device.noise import CautiousErrors, DeviceNoise, EagleNoise, NoiseModel
from qiskit_mimo.execution.device.template import Template, logical_template
from qiskit_mimo.execution.device.tiles import Tiling
from qiskit_mimo.execution.device.transpiling import by_user, for_backend, is_bounded

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit
    from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
    from qiskit.providers import BackendV2
    from qiskit.transpiler import PassManager

_T = TypeVar("_T")
# The physical qubits of one tile, in the order of its wires. None leaves them to the transpiler.
_Line = tuple[int, ...] | None
# With tiles="auto", a line is used while it keeps this share of the best line's fidelity.
_LEAST_RELATIVE_FIDELITY = 0.5


class NoRoomError(ValueError):
    """The backend has too few working qubits in a line for a circuit, or for its tiles."""


class _Build(NamedTuple):
    """A shape with one of the networks that are worth trying for it, and that one's number."""

    shape: Shape
    network: Network
    number: int

    @property
    def key(self) -> tuple[object, ...]:
        return self.shape.key, self.number


class Compiler:
    """Makes the templates for one backend or pass manager, or for neither, and keeps them.

    ``primitive`` is Runtime's, if the circuits go to one, whose options may add gates.
    """

    def __init__(
        self,
        backend: BackendV2 | None,
        pass_manager: PassManager | None,
        noise: NoiseModel | None = None,
        tiles: int | str = 1,
        primitive: BaseSamplerV2 | BaseEstimatorV2 | None = None,
    ) -> None:
        if tiles != 1 and pass_manager is not None:
            raise ValueError("tiles chooses the qubits itself, so it cannot go with pass_manager")
        self.backend = backend
        self.pass_manager = pass_manager
        self.tiles = tiles
        self.noise = DeviceNoise(backend.target) if noise is None and backend else noise
        self.primitive = primitive
        self._has_assumed_errors = False
        self._known: dict[tuple[object, ...], Any] = {}

    @property
    def added(self) -> str | None:
        """The options that add gates. They are read anew, since a user may change them."""
        if self.primitive is None or self.backend is None:
            return None
        return suppression.added_by(self.primitive)

    def refresh(self) -> None:
        """Forget all that is known, unless it is certain that the calibration has not changed."""
        calibration = None if self.noise is None else self.noise.calibration()
        key = ("calibration",)
        if self._known.get(key) != calibration:
            self._known.clear()
            self._known[key] = calibration

    def warn_of_unused_passes(self, argument: str, instead: str) -> None:
        """Say that circuits run as plain numbers, which a user's passes cannot change."""
        if self.pass_manager is not None:
            warnings.warn(
                "pass_manager is not run, because the built-in noiseless simulator takes circuits "
                f"as numbers; to run its gates, give a {instead} as {argument}",
                stacklevel=5,
            )

    def with_tiles(self, tiles: int | str) -> Compiler:
        """A compiler for the same device, which shares what is known."""
        other = Compiler(self.backend, self.pass_manager, self.noise, tiles, self.primitive)
        other._known = self._known
        return other

    def for_estimator(self, estimator: BaseEstimatorV2) -> Compiler:
        """The compiler for circuits that go to ``estimator``, which may be on another device."""
        theirs = backend_of(estimator)
        ours = self.backend
        other = self
        if theirs is not None and (
            ours is None or (theirs.name != ours.name and not is_aer(theirs))
        ):
            key = "estimator", theirs.name
            other = self.once(key, lambda: Compiler(theirs, self.pass_manager))
        other = other.with_tiles(1)
        other.primitive = estimator
        return other

    def template(self, shape: Shape, *, measured: bool = True) -> Template:
        """The template of one circuit, on the best line."""
        build = self._best_build(shape)
        return self._template_on(build, self._lines(build, 1), measured)

    def templates(self, shape: Shape) -> list[Template]:
        """The template of each tile, alone."""
        build = self._best_build(shape)
        lines = self._lines(build, self.tiles)
        return [self._template_on(build, (line,), measured=True) for line in lines]

    def tiled(self, shape: Shape) -> Template:
        """The template of all tiles, which is what a sampler gets."""
        build = self._best_build(shape)
        return self._template_on(build, self._lines(build, self.tiles), measured=True)

    def as_run(self, shape: Shape) -> QuantumCircuit:
        """The circuit of all tiles, with the gates of twirling and decoupling."""
        circuit = self.tiled(shape).circuit
        added = self.added
        if added is None:
            return circuit
        key = "as run", shape.key, self.tiles, added
        return self.once(key, lambda: suppression.as_run(circuit, added, self.backend))

    def circuits(self, workload: Workload) -> list[QuantumCircuit]:
        """The measured circuits, with their angles bound."""
        batch = workload.batch
        template = self.tiled(batch.shape)
        tiling = Tiling.of(template.tiles, batch.per_problem, workload.shots)
        values = template.values(batch, tiling=tiling)
        return [template.circuit.assign_parameters(row) for row in values]

    def fidelity(self, shape: Shape, *, readout: bool = True) -> float | None:
        """The chance that nothing fails or decays in a tile, or None without calibration data."""
        if (noise := self.noise) is None:
            return None
        added = self.added

        def mean_over_tiles() -> float | None:
            build = self._best_build(shape)
            lines = self._lines(build, self.tiles)
            by_tile = [self._fidelity_on(build, line, readout) for line in lines]
            if None in by_tile:
                return None
            mean = statistics.fmean(fidelity or 0 for fidelity in by_tile)
            if added is None:
                return mean
            # The added gates are known only for the whole chip, so the tiles share their errors.
            with_added = noise.fidelity(self.as_run(shape), readout=readout) or 0
            without = noise.fidelity(self.tiled(shape).circuit, readout=readout)
            if not without:
                return mean
            return mean * (with_added / without) ** (1 / len(lines))

        key = "fidelity", shape.key, self.tiles, readout, added
        return self.once(key, mean_over_tiles)

    def likely_fidelity(self, shape: Shape, *, readout: bool = True) -> float | None:
        """``fidelity`` for choosing a circuit, which is cautious if a device states no errors."""
        backend = self.backend
        if backend is None or isinstance(self.noise, EagleNoise) or not hides_its_errors(backend):
            return self.fidelity(shape, readout=readout)
        (template, *_) = self.templates(shape)
        if not self._has_assumed_errors:
            self._has_assumed_errors = True
            warnings.warn(
                f"{backend.name} states no gate errors, so the circuit is chosen for "
                f"{CautiousErrors.IN_WORDS}. Give reps, and for LatticeQAOA qubits, to choose it "
                "yourself",
                stacklevel=2,
            )
        return CautiousErrors().fidelity(template.circuit, readout=readout)

    def check_room(self, shape: Shape) -> None:
        """Raise ``NoRoomError`` unless the backend has room for all tiles of this shape."""
        self._lines(self._best_build(shape), self.tiles)

    def once(self, key: tuple[object, ...], make: Callable[[], _T]) -> _T:
        """What ``make`` returns, kept for as long as the templates are."""
        if key not in self._known:
            self._known[key] = make()
        return self._known[key]

    def _best_build(self, shape: Shape) -> _Build:
        """The network with the best fidelity on the best line, or else with the fewest gates."""

        def fidelity_of(build: _Build) -> float:
            (line,) = self._lines(build, 1)
            return self._fidelity_on(build, line, readout=True) or 0

        def choose() -> _Build:
            networks = worthwhile_networks(shape, line=self._on_a_line(), rzz=self._has_rzz())
            builds = [_Build(shape, network, number) for number, network in enumerate(networks)]
            if len(builds) == 1 or self.noise is None:
                return builds[0]
            return max(builds, key=fidelity_of)

        return self.once(("build", shape.key), choose)

    def _has_rzz(self) -> bool:
        """Whether circuits may hold RZZ. A free angle cannot be kept within a gate's bounds."""
        return self.backend is None or not is_bounded(self.backend.target, "rzz")

    def _logical(self, build: _Build, measured: bool, tiles: int) -> Template:
        support, layers, _ = build.shape
        options = {"line": self._on_a_line(), "rzz": self._has_rzz(), "measured": measured}
        return logical_template(support, layers, build.network, tiles=tiles, **options)

    def _fidelity_on(self, build: _Build, line: _Line, readout: bool) -> float | None:
        """The fidelity of one tile on ``line``, without the gates of twirling and decoupling."""
        circuit = self._template_on(build, (line,), measured=True).circuit
        return None if self.noise is None else self.noise.fidelity(circuit, readout=readout)

    def _on_a_line(self) -> bool:
        """Whether circuits may couple only neighbouring wires, as is assumed for a pass manager."""
        if self.backend is None:
            return self.pass_manager is not None
        return not is_all_to_all(self.backend.coupling_map)

    def _lines(self, build: _Build, tiles: int | str) -> tuple[_Line, ...]:
        key = "lines", build.key, tiles
        return self.once(key, lambda: self._find_lines(build, tiles))

    def _find_lines(self, build: _Build, tiles: int | str) -> tuple[_Line, ...]:
        """One line of qubits for each tile. ``"auto"`` takes all that are good enough."""
        backend = self.backend
        size = build.shape.support.shape[1]
        # A simulator's Target may state no number of qubits.
        if backend is not None and size > (backend.num_qubits or size):
            raise NoRoomError(
                f"the problem has {size} qubits and backend has {backend.num_qubits}. {USE_BLOCKS}"
            )
        lines: tuple[_Line, ...] = (None,) * (1 if isinstance(tiles, str) else tiles)
        if backend is not None and (self.pass_manager is not None or not self._on_a_line()):
            lines = lines[: backend.num_qubits // size] if backend.num_qubits else lines
        elif backend is not None:
            logical = self._logical(build, measured=True, tiles=1).circuit
            best_first = map(tuple, best_lines(logical, backend.target))
            most = None if isinstance(tiles, str) else tiles
            lines = tuple(itertools.islice(best_first, most))
        if not lines:
            raise NoRoomError(
                f"backend has no line of {size} working qubits; give a pass_manager that routes, "
                "or use BlockQAOA"
            )
        if isinstance(tiles, str):
            fidelities = [self._fidelity_on(build, line, readout=True) or 1 for line in lines]
            least = _LEAST_RELATIVE_FIDELITY * max(fidelities)
            return tuple(itertools.compress(lines, (fidelity >= least for fidelity in fidelities)))
        if len(lines) < tiles:
            raise NoRoomError(
                f"tiles is {tiles}, but backend has room for {len(lines)} of {size} qubits"
            )
        return lines

    def _template_on(self, build: _Build, lines: tuple[_Line, ...], measured: bool) -> Template:
        key = "template", build.key, lines, measured
        return self.once(key, lambda: self._compile(build, lines, measured))

    def _compile(self, build: _Build, lines: tuple[_Line, ...], measured: bool) -> Template:
        """Build the template with one tile for each of ``lines``, transpile it, and check it."""
        allow_qiskit_after_fork()
        logical = self._logical(build, measured, len(lines))
        if self.pass_manager is not None:
            circuit = by_user(logical.circuit, self.pass_manager, self.backend)
        elif self.backend is not None:
            layout = [qubit for line in lines for qubit in line or ()] or None
            circuit = for_backend(logical.circuit, self.backend, layout)
        else:
            return logical
        wires = logical.final_wires
        if circuit.layout is not None:
            physical = circuit.layout.final_index_layout()
            wires = [physical[wire] for wire in wires]
        return Template(circuit, wires, len(lines))
