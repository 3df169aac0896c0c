"""Put several circuits side by side on a chip, and take their results apart again."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qiskit_mimo.execution.batch import Samples
from qiskit_mimo.execution.simulator.trajectories import tally
from qiskit_mimo.model.checks import Floats, Integers

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit

REGISTER = "meas"
_BITS_AT_ONCE = 2**24


def measured_wires(circuit: "QuantumCircuit", size: int) -> list[list[int]]:
    """For each tile of ``size`` qubits, the wire that each of its bits is measured on."""
    wire_of = {
        circuit.find_bit(item.clbits[0]).index: circuit.find_bit(item.qubits[0]).index
        for item in circuit.get_instructions("measure")
    }
    wires = [wire for _, wire in sorted(wire_of.items())]
    return [wires[first : first + size] for first in range(0, len(wires), size)]


class Tiling(NamedTuple):
    """Circuits fill the ``tiles`` of one row after another, each ``copies`` times over.

    Copies share a circuit's shots. They are made when a problem has fewer circuits than the chip
    has tiles, so that it too is spread over good and poor lines.
    """

    tiles: int = 1
    copies: int = 1

    @classmethod
    def of(cls, tiles: int, per_problem: int, shots: int) -> "Tiling":
        """The tiling for problems of so many circuits, with ``shots`` each."""
        least = min(math.ceil(tiles / per_problem), shots)
        # A number of copies that divides the shots loses none of them.
        for copies in range(least, 2 * least):
            if shots % copies == 0:
                return cls(tiles, copies)
        return cls(tiles, least)

    def rows(self, circuits: int) -> int:
        """The parameter sets that hold so many circuits."""
        return math.ceil(circuits * self.copies / self.tiles)

    def first_tiles(self, problems: int, per_problem: int) -> Integers:
        """The tile of each problem's first circuit in a pub of so many ``problems``."""
        return np.arange(problems) * (per_problem * self.copies) % self.tiles

    def counted(self, outcomes: Integers, per_problem: int) -> tuple[Samples, Samples | None]:
        """The samples of each circuit, and of each copy if there are several, from ``outcomes``."""
        by_slot = None
        if self.copies > 1:
            slots = outcomes.reshape(len(outcomes) * self.copies, -1).copy()
            by_slot = tally(slots, per_problem * self.copies)
        return tally(outcomes, per_problem), by_slot

    def side_by_side(self, angles: Floats) -> Floats:
        """Rows of angles for all tiles, from one row a circuit. Spare tiles repeat the first."""
        rows = self.rows(len(angles))
        circuit_of_slot = np.arange(rows * self.tiles) // self.copies % len(angles)
        return angles[circuit_of_slot].reshape(rows, -1)

    def outcomes(self, result: Any, circuits: int, size: int) -> Integers:
        """The outcomes (``circuits``, shots) in a pub's result, as integers of ``size`` bits.

        The shots of a circuit's copies follow one another in its row.
        """
        from qiskit.primitives import BitArray

        if REGISTER not in getattr(result, "data", ()):
            raise ValueError(f"it is not a sampler's result with the register {REGISTER!r}")
        bits = result.data[REGISTER]
        if not isinstance(bits, BitArray):
            raise ValueError("the sampler must return classified bits, not IQ points")
        if bits.size != self.rows(circuits):
            raise ValueError(f"it has {bits.size} parameter sets, not {self.rows(circuits)}")
        if bits.num_bits != size * self.tiles:
            raise ValueError(f"it has {bits.num_bits} bits a shot, not {size * self.tiles}")
        if not bits.num_shots:
            raise ValueError("it has no shots")
        packed = bits.array.reshape(-1, bits.array.shape[-1])
        by_shot = np.empty((len(packed), self.tiles), np.int64)
        place_values = 1 << np.arange(size)
        step = _BITS_AT_ONCE // bits.num_bits
        for first in range(0, len(packed), step):
            part = slice(first, first + step)
            # Qiskit packs clbit 0 last, and pads at the front.
            clbits = np.unpackbits(packed[part], axis=1)[:, ::-1][:, : bits.num_bits]
            by_shot[part] = clbits.reshape(-1, self.tiles, size) @ place_values
        by_row = by_shot.reshape(-1, bits.num_shots, self.tiles)
        by_slot = by_row.swapaxes(1, 2).reshape(-1, bits.num_shots)
        return by_slot[: circuits * self.copies].reshape(circuits, -1).copy()
