"""All that a diagnosis keeps while it goes through a run, which does not grow with the problems."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from qiskit_mimo.experiments.diagnosis.estimates import Moments
from qiskit_mimo.experiments.diagnosis.evidence import Evidence
from qiskit_mimo.experiments.diagnosis.measures import EDGES, RATIO, ROWS, SHARE, measured
from qiskit_mimo.experiments.diagnosis.models import Chip
from qiskit_mimo.model.checks import Floats, Integers

# A tile's number, and its physical qubits if they are known.
TileKey = tuple[int, tuple[int, ...]]


@dataclass
class Scores:
    """The two measures over some problems, and the shots that the device took for them."""

    share: Moments = field(default_factory=Moments)
    ratio: Moments = field(default_factory=Moments)
    shots: int = 0

    def add(self, values: Floats, shots: int) -> None:
        """Take in the ``values`` (B, 2, columns) of some problems."""
        self.share.add(values[:, SHARE])
        self.ratio.add(values[:, RATIO])
        self.shots += shots


class Totals:
    """The scores of a whole run and of each tile.

    Attributes:
        bins: (rows, edges + 1), the shots in each bin of the excess. A problem has 1 in all.
        outcomes: Two of the distinct outcomes that the device gave, or all if there are fewer.
    """

    def __init__(self) -> None:
        self.whole = Scores()
        self.tiles: dict[TileKey, Scores] = defaultdict(Scores)
        self.bins = np.zeros((len(ROWS), len(EDGES) + 1))
        self.outcomes: set[int] = set()

    def add(
        self,
        evidence: Evidence,
        chip: Chip,
        rng: np.random.Generator,
        advance: Callable[[float], object],
    ) -> None:
        """Measure some problems. ``advance`` is told of each few that are done."""
        samples, origin = evidence.samples, evidence.origin
        count, per_problem = samples.end.shape
        if origin.first_tiles is None:  # On average a problem met every tile alike.
            first_tiles = rng.integers(0, len(chip.tiles) or 1, (count,))
        else:
            first_tiles = origin.first_tiles
        turns = (first_tiles[:, None] + np.arange(per_problem)).ravel()
        by_slot = []
        for values, bins in measured(evidence, chip, turns % (len(chip.tiles) or 1), rng):
            by_slot.append(values)
            self.bins += bins / per_problem
            advance(len(values) / per_problem)
        values, shots = np.concatenate(by_slot), int(samples.counts.sum())
        self.whole.add(values.reshape(count, per_problem, *values.shape[1:]).mean(axis=1), shots)
        if len(self.outcomes) < 2:
            self.outcomes |= {int(samples.outcomes.min()), int(samples.outcomes.max())}
        if origin.first_tiles is not None or (origin.tiles == 1 and origin.setup is not None):
            self._add_by_tile(evidence, values, turns % origin.tiles, shots // len(values))

    def _add_by_tile(
        self, evidence: Evidence, values: Floats, tile_of: Integers, shots: int
    ) -> None:
        """A problem's slots on one tile are not independent, so their mean counts once."""
        setup, per_problem = evidence.origin.setup, evidence.samples.end.shape[1]
        for tile in np.unique(tile_of).tolist():
            slots = np.flatnonzero(tile_of == tile)
            _, firsts, sizes = np.unique(
                slots // per_problem, return_index=True, return_counts=True
            )
            means = np.add.reduceat(values[slots], firsts) / sizes[:, None, None]
            qubits = () if setup is None else tuple(setup.qubits[tile])
            self.tiles[tile, qubits].add(means, shots * len(slots))
