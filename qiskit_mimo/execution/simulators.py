"""The built-in simulator as a runner uses it, without noise or with a device's."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.execution.angles import rotation_angles
from qiskit_mimo.execution.batch import NOWHERE, CircuitBatch, Origin, Samples
from qiskit_mimo.execution.device.compiler import Compiler
from qiskit_mimo.execution.device.setups import setup_of
from qiskit_mimo.execution.device.template import Template
from qiskit_mimo.execution.device.tiles import Tiling
from qiskit_mimo.execution.simulator import statevector, trajectories
from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.native.streams import substreams
from qiskit_mimo.native.threads import spans

if TYPE_CHECKING:
    from qiskit_mimo.execution.primitives.prepared import Prepared

_SLOTS_AT_ONCE = 2**15

Measured = tuple[Samples, Origin]


class Noiseless:
    """Samples a whole batch of circuits from their numbers, with no pubs and no jobs."""

    def __init__(self) -> None:
        self._of_users = OnTemplates(Compiler(None, None))

    def sample(self, batch: CircuitBatch, shots: int, keys: NDArray[np.uint64]) -> Measured:
        """Measure each circuit ``shots`` times. ``keys`` (B,) selects each problem's stream."""
        if batch.own:
            samples, _ = self._of_users.sample(batch, shots, keys)
        else:
            samples = statevector.sample(batch, shots, keys)
        return samples, NOWHERE

    def probabilities(self, batch: CircuitBatch, outcomes: Integers | None = None) -> Floats:
        """The probabilities (B, R, K) of ``outcomes`` (B, K), by default of all 2ⁿ."""
        if batch.own is None:
            return statevector.probabilities(batch, outcomes)
        ((template, prepared),) = self._of_users.tiles(batch)
        wanted = np.arange(1 << batch.num_qubits)[None] if outcomes is None else outcomes
        return prepared.probabilities(partial(template.values, batch), len(batch), wanted)[:, None]


class OnTemplates:
    """Samples a compiler's templates, under its model of noise if it has one."""

    def __init__(self, compiler: Compiler) -> None:
        self._compiler = compiler

    def sample(self, batch: CircuitBatch, shots: int, keys: NDArray[np.uint64]) -> Measured:
        """Measure each circuit ``shots`` times. ``keys`` (B,) selects each problem's stream.

        A *slot* is one copy of one circuit, with its share of the shots. A problem's slots take
        the tiles in turn, and each tile is simulated alone.
        """
        tiles = self.tiles(batch)
        setup = setup_of(self._compiler, batch.shape, apart=True)
        tiling = Tiling.of(len(tiles), batch.per_problem, shots)
        tile_count, copies = tiling
        slots_per_problem = batch.per_problem * copies
        streams = substreams(keys, slots_per_problem)
        if tile_count == 1:
            ((template, prepared),) = tiles
            bits = prepared.outcomes(partial(template.values, batch), streams, shots)
            return trajectories.tally(bits, batch.per_problem), Origin(setup)
        # On a chip a problem's first tile depends on its place in the job. Here its key says.
        first_tile = (keys % np.uint64(tile_count)).astype(int)
        tile_of = (first_tile[:, None] + np.arange(slots_per_problem)).ravel() % tile_count
        bits = np.empty((len(streams), shots // copies), np.int64)
        for rows in spans(len(streams), _SLOTS_AT_ONCE):
            # The circuits that these slots are copies of.
            first = rows.start // copies
            stop = -(-rows.stop // copies)  # Rounded up.
            angles = rotation_angles(batch, slice(first, stop))
            for number, (template, prepared) in enumerate(tiles):
                slots = rows.start + np.flatnonzero(tile_of[rows] == number)
                if len(slots):
                    values = template.in_order(angles[slots // copies - first]).__getitem__
                    bits[slots] = prepared.outcomes(values, streams[slots], shots // copies)
        samples, by_slot = tiling.counted(bits.reshape(len(bits) // copies, -1), batch.per_problem)
        return samples, Origin(setup, tile_count, first_tile, by_slot)

    def tiles(self, batch: CircuitBatch) -> list[tuple[Template, Prepared]]:
        """Each tile's template, and its form for the simulator."""
        compiler = self._compiler

        def prepare() -> list[tuple[Template, Prepared]]:
            from qiskit_mimo.execution.primitives.prepared import Preparer

            return [
                (template, Preparer(compiler.noise)(template.circuit))
                for template in compiler.templates(batch.shape)
            ]

        return compiler.once(("simulation", batch.shape.key), prepare)
