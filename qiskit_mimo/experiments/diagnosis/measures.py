"""How well the device and each of its rivals did on every slot of some problems."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_mimo.execution.angles import rotation_angles
from qiskit_mimo.execution.batch import CircuitBatch, Samples, outcomes_of
from qiskit_mimo.execution.simulators import Noiseless
from qiskit_mimo.experiments.diagnosis.costs import Excess, Summed, Tabled, cheapest_outcomes
from qiskit_mimo.experiments.diagnosis.evidence import Evidence
from qiskit_mimo.experiments.diagnosis.models import Chip
from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.native.threads import spans

MOST_QUBITS = 20
ROWS = ("device", "ideal", "model", "start", "random")
# The model is sampled at these multiples of its noise, between which the fit interpolates.
SCALES = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0)
# "reversed" is the device with the order of its bits reversed.
COLUMNS: tuple[str | float, ...] = (*ROWS, "reversed", *SCALES)
SHARE, RATIO = 0, 1
# The upper end of each bin of the excess. The first bin is the least cost, up to rounding.
EDGES = np.r_[1e-9, np.arange(1, 101) / 50]

_ENTRIES_AT_ONCE = 2**20
# The model takes this many shots for each of the device's, so that it adds little to an interval.
_MORE_SHOTS = 8
# A problem's shots times a circuit's amplitudes, which bounds the time that the model takes.
_MODEL_AMPLITUDES = 2**21
_FEWEST_SHOTS, _MOST_SHOTS = 8, 2048
_GUESSES = 256


class Draws(NamedTuple):
    """Outcomes of some slots, each with its slot's number and its share of that slot's shots."""

    slots: Integers
    outcomes: Integers
    weights: Floats

    @classmethod
    def of_shots(cls, outcomes: Integers) -> "Draws":
        """From a row of equally likely ``outcomes`` for each slot."""
        count, shots = outcomes.shape
        slots = np.repeat(np.arange(count), shots)
        return cls(slots, outcomes.ravel(), np.full(len(slots), 1 / shots))

    @classmethod
    def of_chances(cls, chances: Floats) -> "Draws":
        """From the chance of every outcome, shape (slots, 2ⁿ)."""
        slots, outcomes = np.indices(chances.shape).reshape(2, -1)
        return cls(slots, outcomes, chances.ravel())

    @classmethod
    def of_samples(cls, samples: Samples) -> "Draws":
        """From the counts of each slot."""
        outcomes, counts, begin, end = samples.packed()
        slots = np.repeat(np.arange(end.size), (end - begin).ravel())
        return cls(slots, outcomes, counts / np.bincount(slots, counts)[slots])


class Measured(NamedTuple):
    """What some slots gave. A column that cannot be measured is NaN.

    Attributes:
        values: (slots, 2, columns), the share and the approximation ratio.
        bins: (rows, edges + 1), the shots in each bin of the excess, of which a slot has 1 in all.
    """

    values: Floats
    bins: Floats


def measured(
    evidence: Evidence, chip: Chip, tile_of: Integers, rng: np.random.Generator
) -> Iterator[Measured]:
    """The slots of ``evidence`` in turn, a few at a time. ``tile_of`` gives each one's tile."""
    windows = replace(evidence.batch, variants=1)  # Each window is now a problem of its own.
    qubits, per_problem = windows.num_qubits, evidence.samples.end.shape[1]
    per_window = per_problem // evidence.batch.variants
    samples = evidence.samples._replace(
        begin=evidence.samples.begin.reshape(-1, per_window),
        end=evidence.samples.end.reshape(-1, per_window),
    )
    device_shots = int(samples.counts[samples.begin[0, 0] : samples.end[0, 0]].sum())
    affordable = min(max(_MODEL_AMPLITUDES >> qubits, _FEWEST_SHOTS), _MOST_SHOTS)
    model_shots = max(min(_MORE_SHOTS * device_shots, affordable // per_problem), 1)
    is_wide = qubits > MOST_QUBITS
    cheapest = cheapest_outcomes(evidence.plans) if is_wide else None
    entries = max(_GUESSES * qubits if is_wide else 1 << qubits, model_shots, device_shots)
    for rows in spans(len(windows), _ENTRIES_AT_ONCE // (entries * per_window)):
        batch = windows[rows]
        device = Draws.of_samples(samples.of(rows))
        columns = [("device", device), ("reversed", _reversed(device, qubits))]
        if cheapest is not None:
            excess: Excess = Summed(batch.hamiltonian, cheapest[rows])
            rivals = _guessed(batch, per_window, rng)
        else:
            excess = Tabled(batch.hamiltonian)
            tiles = tile_of[rows.start * per_window : rows.stop * per_window]
            rivals = _simulated(batch, chip, tiles, model_shots, rng)
        values = np.full((len(batch) * per_window, 2, len(COLUMNS)), np.nan)
        bins = np.full((len(ROWS), len(EDGES) + 1), np.nan)
        for source in (columns, rivals):
            for name, (slots, outcomes, weights) in source:
                above = excess.of(slots // per_window, outcomes)
                column = COLUMNS.index(name)
                values[:, SHARE, column] = np.bincount(slots, weights * (above <= EDGES[0]))
                values[:, RATIO, column] = 1 - np.bincount(slots, weights * above)
                if name in ROWS:
                    bins[column] = np.bincount(EDGES.searchsorted(above), weights, bins.shape[1])
        yield Measured(values, bins)


def _reversed(draws: Draws, qubits: int) -> Draws:
    bits = draws.outcomes[:, None] >> np.arange(qubits) & 1
    return draws._replace(outcomes=outcomes_of(bits[:, ::-1]))


def _guessed(
    batch: CircuitBatch, per_window: int, rng: np.random.Generator
) -> Iterator[tuple[str | float, Draws]]:
    """Samples of the bare start and of random bits, for circuits that are too wide to list."""
    start = batch.start.repeat(per_window, axis=0)[:, None]
    shape = len(start), _GUESSES, batch.num_qubits
    yield "start", Draws.of_shots(outcomes_of(rng.random(shape) < start))
    yield "random", Draws.of_shots(outcomes_of(rng.random(shape) < 0.5))


def _simulated(
    batch: CircuitBatch, chip: Chip, tile_of: Integers, shots: int, rng: np.random.Generator
) -> Iterator[tuple[str | float, Draws]]:
    """The exact chances without noise, and the model's samples at each scale."""
    circuits = len(batch) * batch.per_problem
    copies = len(tile_of) // circuits
    ideal = Noiseless().probabilities(batch).reshape(circuits, -1)
    yield "ideal", Draws.of_chances(ideal.repeat(copies, axis=0))
    start = np.ones((len(batch), 1))
    for chance in batch.start.T[:, :, None]:  # Each qubit is a higher bit than those before it.
        start = np.hstack([start * (1 - chance), start * chance])
    start = start.repeat(batch.per_problem * copies, axis=0)
    yield "start", Draws.of_chances(start)
    yield "random", Draws.of_chances(np.full_like(start, 0.5**batch.num_qubits))
    if chip.noise is None:
        return
    angles = rotation_angles(batch).repeat(copies, axis=0)
    own = Draws.of_shots(chip.outcomes(angles, tile_of, chip.own_scale, shots, rng))
    yield "model", own
    for scale in SCALES if chip.own_scale is not None else ():
        if scale == chip.own_scale:
            yield scale, own
        else:
            yield scale, Draws.of_shots(chip.outcomes(angles, tile_of, scale, shots, rng))
