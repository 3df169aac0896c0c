"""One chunk of a sweep: draw the instances, run the detectors, count the errors."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from qiskit_mimo.detectors.chunks import Chunk, running
from qiskit_mimo.detectors.classical.sphere import MLDetector
from qiskit_mimo.detectors.qaoa.design import Pinned
from qiskit_mimo.experiments.results import Curve
from qiskit_mimo.experiments.statistics import ErrorCounts
from qiskit_mimo.experiments.storage.csv_format import Row
from qiskit_mimo.experiments.storage.journals import ChunkJournals
from qiskit_mimo.experiments.sweeps.entrants import private_copy
from qiskit_mimo.experiments.sweeps.pickled_once import unpacked
from qiskit_mimo.model import checks
from qiskit_mimo.model.checks import Complexes, Floats
from qiskit_mimo.model.constellation import QAM
from qiskit_mimo.model.links import ChannelModel, Links
from qiskit_mimo.native.threads import single_threaded

# Instances are drawn in blocks of this size. Changing it would change every stored instance.
_BLOCK = 250


@dataclass(frozen=True)
class Instances:
    """An endless, numbered list of instances at each SNR."""

    model: ChannelModel
    qam: QAM
    snr_convention: str
    seed: int

    def links(self, snr_db: float, first: int, stop: int) -> Links:
        """Instances ``first`` … ``stop`` − 1. They depend on their numbers and on nothing else."""
        noise = self.model.noise_variance(self.qam, snr_db, self.snr_convention)
        blocks = []
        for block in range(first // _BLOCK, math.ceil(stop / _BLOCK)):
            key = round(snr_db * 1e6) % 2**32, block
            rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
            blocks.append(self.model.draw(_BLOCK, self.qam, noise, rng))
        skipped = first % _BLOCK
        wanted = slice(skipped, skipped + stop - first)
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(block, name) for block in blocks])[wanted]
            for name in ("channel", "received", "symbols", "bits")
        }
        return replace(blocks[0], **arrays)


class Runnable(NamedTuple):
    """What a worker needs to run a curve.

    Attributes:
        pinned: The constants that the curve began with, if the detector is one of our solvers.
        journal_ending: How the names of its journals end, or None if it has none.
    """

    detector: Any
    pinned: Pinned | None
    journal_ending: str | None


@dataclass(frozen=True)
class Task:
    """Trials ``first`` … ``stop`` − 1 of one curve, and the journal of their jobs."""

    curve: Curve
    runnable: Runnable
    first: int
    stop: int
    journals: ChunkJournals | None


def run_chunk(instances: Instances, snr_db: float, tasks: list[Task], misses: bool) -> list[Row]:
    """One row per task. This is what a worker runs."""
    rows, drawn = [], {}
    with single_threaded():
        for task in tasks:
            span = task.first, task.stop
            if span not in drawn:
                links = instances.links(snr_db, *span)
                ml = MLDetector().detect(*links.observed).symbols if misses else None
                drawn[span] = links, None if ml is None else _costs(links, ml)
            try:
                counts = _count(task, *drawn[span])
            except Exception as error:
                error.add_note(
                    f"In detector {task.curve.detector!r} at {snr_db:g} dB, "
                    f"trials {task.first} to {task.stop - 1}."
                )
                raise
            rows.append(Row(task.curve, snr_db, task.first, counts))
    return rows


def _costs(links: Links, symbols: Complexes) -> Floats:
    """‖y − Hx‖² of one vector of symbols for each link."""
    errors = links.received - np.einsum("brt,bt->br", links.channel, symbols)
    return (np.abs(errors) ** 2).sum(axis=1)


def _count(task: Task, links: Links, ml_costs: Floats | None) -> ErrorCounts:
    """Run a task's detector on some links, and count its errors."""
    detector, qam = private_copy(unpacked(task.runnable.detector)), links.qam
    arguments = links.channel.copy(), links.received.copy(), qam, links.noise_variance
    journals = None if task.journals is None else iter(task.journals)
    started = time.perf_counter()
    with running(Chunk(detector, task.runnable.pinned, journals)):
        detection = detector.detect(*arguments)
    symbols = checks.detected_symbols(detection, links.symbols.shape)
    seconds = time.perf_counter() - started
    bits = qam.demodulate(symbols)
    points = qam.modulate(bits)
    if np.abs(symbols - points).max() > 1e-4:
        raise ValueError(f"the detector's symbols are not points of {qam}")
    misses = None
    if ml_costs is not None:  # By cost, so that a tie with the ML vector is no miss.
        misses = int(np.count_nonzero(_costs(links, points) > ml_costs * (1 + 1e-9)))
    return ErrorCounts.of(bits != links.bits, misses, seconds)
