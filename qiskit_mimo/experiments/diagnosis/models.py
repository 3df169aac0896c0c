"""The circuit of each tile as it ran, and its samples under any multiple of a model's noise."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qiskit_mimo.execution.angles import angle_count
from qiskit_mimo.execution.device.compiler import Compiler
from qiskit_mimo.execution.device.noise import (
    DeviceNoise,
    NoiseModel,
    noise_model,
    timed_instructions,
)
from qiskit_mimo.execution.device.setups import target_of
from qiskit_mimo.execution.device.template import Template
from qiskit_mimo.execution.device.tiles import measured_wires
from qiskit_mimo.experiments.diagnosis.evidence import Evidence
from qiskit_mimo.model.checks import Floats, Integers

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit

    from qiskit_mimo.execution.primitives.prepared import Prepared

# A folder's journals mostly share their setups, and so many of the latest are remembered.
_REMEMBERED = 4


class Resources(NamedTuple):
    """What one circuit uses. With several tiles or sizes of problem, each figure is the largest.

    Attributes:
        qubits: The qubits that it measures.
        reps: Its layers.
        tiles: How many such circuits lay side by side.
        two_qubit_gates: None if the compiled circuit is not known, as are the next two.
        depth: Its depth.
        duration: Its seconds, with the readout.
    """

    qubits: int
    reps: int
    tiles: int
    two_qubit_gates: int | None = None
    depth: int | None = None
    duration: float | None = None


class Chip:
    """The template of each tile, and the noise that they meet if there is a model of it.

    Attributes:
        is_recorded: Whether these are known to be the circuits that ran.
    """

    def __init__(self, tiles: list[Template], noise: NoiseModel | None, is_recorded: bool) -> None:
        self.tiles, self.noise, self.is_recorded = tiles, noise, is_recorded
        self._prepared: dict[tuple[int, float | None], Prepared] = {}

    @property
    def own_scale(self) -> float | None:
        """The model's factor on its calibration, or None if its noise cannot be scaled."""
        return self.noise.scale if isinstance(self.noise, DeviceNoise) else None

    def outcomes(
        self,
        angles: Floats,
        tile_of: Integers,
        scale: float | None,
        shots: int,
        rng: np.random.Generator,
    ) -> Integers:
        """Samples (C, shots) of circuits with these rows of ``angles``, each on its own tile."""
        keys = rng.integers(2**64, size=len(angles), dtype=np.uint64)
        found = np.empty((len(angles), shots), np.int64)
        for tile in np.unique(tile_of).tolist():
            rows = np.flatnonzero(tile_of == tile)
            values = self.tiles[tile].in_order(angles[rows])
            found[rows] = self._at(tile, scale).outcomes(values.__getitem__, keys[rows], shots)
        return found

    def _at(self, tile: int, scale: float | None) -> Prepared:
        from qiskit_mimo.execution.primitives.prepared import Preparer

        if (tile, scale) not in self._prepared:
            noise = self.noise
            if isinstance(noise, DeviceNoise) and scale is not None:
                noise = DeviceNoise(noise.target, idle=noise.idle, scale=scale)
            self._prepared[tile, scale] = Preparer(noise)(self.tiles[tile].circuit)
        return self._prepared[tile, scale]


class Chips:
    """Finds the ``Chip`` for each piece of a run.

    Args:
        model: The user's ``FastSampler``, or None for the calibration that the run has recorded.
        use_calibrations: Whether that calibration may give a model.

    Attributes:
        resources: Those of every chip so far.
    """

    def __init__(self, model: Any, use_calibrations: bool) -> None:
        self._noise = None
        if model is not None:
            from qiskit_mimo.execution.primitives.fast_sampler import FastSampler

            if not isinstance(model, FastSampler):
                raise ValueError(f"model must be a FastSampler, got a {type(model).__name__}")
            self._noise = noise_model(model.backend, model.options)
            if self._noise is None:
                raise ValueError("model has no noise; give FastSampler the device's backend")
        self._compiler = Compiler(model and model.backend, None, self._noise)
        self._use_calibrations = use_calibrations
        self._known: list[tuple[tuple[object, ...], Chip]] = []
        self.resources: list[Resources] = []

    def of(self, evidence: Evidence) -> Chip:
        """The chip that some problems ran on."""
        setup = evidence.origin.setup
        ran_as = setup and (setup.circuits.text, setup.calibration)
        key = evidence.batch.shape.key, evidence.tiles, ran_as
        chip = next((chip for known, chip in self._known if known == key), None)
        if chip is None:
            chip = self._made(evidence)
            self._known = [*self._known[1 - _REMEMBERED :], (key, chip)]
        return chip

    def _made(self, evidence: Evidence) -> Chip:
        batch, setup, noise = evidence.batch, evidence.origin.setup, self._noise
        tiles, recorded_noise = [], None
        if setup is not None:
            apart = partial(_tiles_of, size=batch.num_qubits, angles=angle_count(*batch.shape[:2]))
            tiles = [tile for circuit in setup.circuits.loaded for tile in apart(circuit)]
            if setup.calibration is not None:
                recorded_noise = DeviceNoise(target_of(setup.calibration))
        has_errors = setup and setup.calibration and any(g[2] for g in setup.calibration["gates"])
        if noise is None and self._use_calibrations and has_errors:
            noise = recorded_noise
        chip = Chip(tiles, noise, is_recorded=True)
        if self._noise is not None and not (tiles and _has_all_gates(self._noise, tiles)):
            count = evidence.origin.tiles if evidence.origin.tiles > 1 else evidence.tiles
            chip = Chip(self._compiler.with_tiles(count).templates(batch.shape), noise, False)
        count = max(len(tiles or chip.tiles), evidence.origin.tiles)
        known = Resources(batch.num_qubits, batch.reps, count)
        timing = recorded_noise or (noise if not tiles or chip.is_recorded else None)
        self.resources += [_with_gates(known, tile, timing) for tile in tiles or chip.tiles]
        self.resources.append(known)
        return chip


def _with_gates(known: Resources, tile: Template, noise: NoiseModel | None) -> Resources:
    circuit = tile.circuit
    duration = noise.duration(circuit) if isinstance(noise, DeviceNoise) else 0
    gates = circuit.num_nonlocal_gates()
    return known._replace(two_qubit_gates=gates, depth=circuit.depth(), duration=duration or None)


def _has_all_gates(noise: NoiseModel, tiles: Sequence[Template]) -> bool:
    """Whether a model knows the errors of these circuits, as that of another device does not."""
    used = {item[:2] for tile in tiles for item in timed_instructions(tile.circuit)}
    try:
        for name, qubits in used:
            noise.check(name, qubits)
    except ValueError:
        return False
    return True


def _tiles_of(circuit: QuantumCircuit, size: int, angles: int) -> list[Template]:
    """A template cut into its tiles, each of which measures ``size`` qubits and has ``angles``."""
    from qiskit.circuit import QuantumCircuit
    from scipy.cluster.hierarchy import DisjointSet

    measured = measured_wires(circuit, size)
    if len(measured) == 1:
        return [Template(circuit, measured[0])]
    instructions = timed_instructions(circuit)
    joined = DisjointSet(range(circuit.num_qubits))
    for qubits in (*measured, *(item.qubits for item in instructions if item.name != "barrier")):
        for qubit in qubits[1:]:
            joined.merge(qubits[0], qubit)
    tile_of = {joined[wires[0]]: number for number, wires in enumerate(measured)}
    if len(tile_of) < len(measured):
        raise ValueError("run has tiles that share qubits, which cannot be told apart")
    pieces = [QuantumCircuit(circuit.num_qubits, size) for _ in measured]
    for item, (name, qubits, _) in zip(circuit.data, instructions, strict=True):
        if name == "barrier":
            for root, number in tile_of.items():
                if own := [qubit for qubit in qubits if joined[qubit] == root]:
                    pieces[number].barrier(own)
        elif qubits and joined[qubits[0]] in tile_of:
            clbits = [circuit.find_bit(clbit).index % size for clbit in item.clbits]
            pieces[tile_of[joined[qubits[0]]]].append(item.operation, qubits, clbits)
    return [
        Template(piece, wires, first_angle=number * angles)
        for number, (piece, wires) in enumerate(zip(pieces, measured, strict=True))
    ]
