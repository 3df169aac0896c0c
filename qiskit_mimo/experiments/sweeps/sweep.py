"""Monte Carlo error-rate sweeps."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Literal, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from qiskit_mimo.detectors.base import Detector
from qiskit_mimo.detectors.classical.sphere import MLDetector
from qiskit_mimo.execution.device import runtime
from qiskit_mimo.execution.device.dry_run import DryRun
from qiskit_mimo.execution.device.jobs import JobError, Recovery
from qiskit_mimo.experiments.results import Curve, SweepResult
from qiskit_mimo.experiments.storage.journals import Journals
from qiskit_mimo.experiments.storage.matching import StoredCurves
from qiskit_mimo.experiments.storage.store import Store, opened_store, point_of, read_store
from qiskit_mimo.experiments.sweeps.costs import check_allowance, cost_of
from qiskit_mimo.experiments.sweeps.curves import curve_of
from qiskit_mimo.experiments.sweeps.entrants import Entrant, entrant_of, named_detectors
from qiskit_mimo.experiments.sweeps.executors import executor_for
from qiskit_mimo.experiments.sweeps.pickled_once import pickled_once
from qiskit_mimo.experiments.sweeps.scheduling import Agenda, Point
from qiskit_mimo.experiments.sweeps.trials import Instances, Task, run_chunk
from qiskit_mimo.model import checks
from qiskit_mimo.model.checks import PathLike, Seed
from qiskit_mimo.model.constellation import QAM, checked_qam
from qiskit_mimo.model.links import ChannelModel, Correlation
from qiskit_mimo.native.progress import progress_bar

# Up to this many bits a vector, the sphere decoder is cheap at any SNR.
_CHEAP_ML_BITS = 24


_Detectors = Mapping[str, Detector] | Sequence[Detector]


class _Options(TypedDict, total=False):
    """The keywords of ``sweep`` besides ``dry_run``, for its overloads."""

    tx: int | None
    rx: int | None
    correlation: Correlation
    channels: ArrayLike | None
    csi_error_db: float | None
    pilots: int | None
    snr_convention: str
    trials: int
    max_errors: int | None
    seed: Seed
    out: PathLike | None
    workers: int | None
    executor: Executor | None
    chunk: int
    ml_misses: bool | None
    progress: bool
    journal: PathLike | None
    service: Any
    abandon: Collection[str]


@overload
def sweep(
    detectors: _Detectors,
    qam: QAM,
    snr_db: ArrayLike,
    *,
    dry_run: Literal[False] = False,
    **options: Unpack[_Options],
) -> SweepResult: ...


@overload
def sweep(
    detectors: _Detectors,
    qam: QAM,
    snr_db: ArrayLike,
    *,
    dry_run: Literal[True],
    **options: Unpack[_Options],
) -> DryRun: ...


@overload
def sweep(
    detectors: _Detectors,
    qam: QAM,
    snr_db: ArrayLike,
    *,
    dry_run: bool,
    **options: Unpack[_Options],
) -> SweepResult | DryRun: ...


def sweep(
    detectors: Mapping[str, Detector] | Sequence[Detector],
    qam: QAM,
    snr_db: ArrayLike,
    *,
    tx: int | None = None,
    rx: int | None = None,
    correlation: Correlation = 0.0,
    channels: ArrayLike | None = None,
    csi_error_db: float | None = None,
    pilots: int | None = None,
    snr_convention: str = "per_antenna",
    trials: int = 10_000,
    max_errors: int | None = None,
    seed: Seed = 0,
    out: PathLike | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    chunk: int = 250,
    ml_misses: bool | None = None,
    progress: bool = True,
    journal: PathLike | None = None,
    service: Any = None,
    abandon: Collection[str] = (),
    dry_run: bool = False,
) -> SweepResult | DryRun:
    """Measure error rates over SNR. All detectors see the same instances.

    Args:
        detectors: By name, or in a list and then named by class. Any object with ``detect``
            will do. One of ours without a seed gets the sweep's. A solver inside a detector of
            your own gets no seed, and its jobs are neither counted nor recorded.
        qam: The constellation of every stream.
        snr_db: The SNRs in dB, rounded to six decimals.
        tx: The number of transmit antennas, for random channels.
        rx: The number of receive antennas.
        correlation: ρ of the Kronecker model, in which antennas i and j correlate as ρ^abs(i − j).
            A pair gives one for the transmitter, and then one for the receiver.
        channels: Your own matrices, shape (..., Nr, Nt), instead of random ones.
        csi_error_db: Give the detectors an estimate of the channel, as :func:`random_links` does.
            A miss is then judged against the ML vector for that estimate.
        pilots: Or estimate the channel from so many pilots.
        snr_convention: ``"per_antenna"``, ``"EsN0"`` or ``"EbN0"``.
        trials: The most vectors for each SNR.
        max_errors: Stop an SNR once every detector has this many wrong vectors.
        seed: Fixes the instances. None draws a seed, so such a run cannot be resumed.
        out: A CSV file that gets each chunk as it comes. Rows that it already holds for the
            same settings are used, and not computed again.
        workers: How many chunks run at once. By default one per core. Chunks go one at a time
            to Runtime, and with ``max_errors`` to any sampler but ``FastSampler``.
        executor: Any ``concurrent.futures`` executor, or a Dask client, instead of threads.
        chunk: The trials in one piece of work. ``max_errors`` is checked after each.
        ml_misses: Whether to compare with the ML vector. By default yes, if a vector has at
            most 24 bits or an ``MLDetector`` takes part. True also runs again any stored rows that
            lack this count, unless that would send jobs.
        progress: Show a progress bar on standard error, and say how many stored rows were used.
        journal: A folder that records the jobs of solvers on a sampler, so that a second run
            pays for none of them again.
        service: Finds recorded jobs by id. By default the service of the sampler's backend.
        abandon: Ids of recorded jobs that are lost for good. Their problems are sent again.
        dry_run: Run nothing, and count the jobs and QPU time of the rows that ``out`` lacks, for
            solvers with a sampler or a backend. ``max_errors`` can only lower that.

    Returns:
        A ``SweepResult``, or a ``DryRun`` if that was asked for.

    >>> from qiskit_mimo import QAM, ZFDetector
    >>> result = sweep({"zf": ZFDetector()}, QAM(4), [0, 10], tx=2, rx=2, progress=False)
    >>> [round(point.ser.value, 1) for point in result["zf"]]
    [0.5, 0.1]
    """
    model = ChannelModel(tx, rx, correlation, channels, csi_error_db, pilots)
    root = np.random.SeedSequence(checks.fixed_seed(seed)).entropy
    instances = Instances(model, checked_qam(qam), snr_convention, checks.integer("seed", root, 0))
    snrs = _checked_snrs(snr_db, instances)
    limit = None if max_errors is None else checks.integer("max_errors", max_errors, 1)
    trials, chunk = checks.integer("trials", trials, 1), checks.integer("chunk", chunk, 1, 10**6)
    workers = None if workers is None else checks.integer("workers", workers, 1)
    example = instances.links(snrs[0], 0, 1)
    entrants = {
        name: entrant_of(name, detector, instances.seed, example, runs=not dry_run)
        for name, detector in named_detectors("detectors", detectors).items()
    }
    recounted = {name for name, each in entrants.items() if ml_misses and not each.primitives}
    if ml_misses is None:
        has_ml = any(isinstance(each.detector, MLDetector) for each in entrants.values())
        ml_misses = has_ml or model.tx * qam.bits_per_symbol <= _CHEAP_ML_BITS
    recovery = Recovery(journal, service, abandon)
    journals = Journals(recovery)

    def agenda_for(store: Store) -> Agenda:
        records = [(curve.key, curve.record) for curve in store.curves]
        records += journals.records.items()
        stored = None
        if out is not None or journal is not None:
            stored = StoredCurves(records, service is not None)
        curves = dict(curve_of(entrant, instances, stored) for entrant in entrants.values())
        again = {curve for curve in curves if curve.detector in recounted}
        return Agenda(curves, trials, limit, chunk, journals, again)

    if dry_run:
        uncounted = tuple(name for name, each in entrants.items() if each.may_send_uncounted_jobs)
        _warn_of_unseen(uncounted, "counted")
        store = read_store(out)
        cost = cost_of(agenda_for(store), entrants, snrs, store, instances)
        return replace(cost, uncounted=uncounted)
    if journal is not None:
        unrecorded = [name for name, each in entrants.items() if each.may_send_unrecorded_jobs]
        _warn_of_unseen(unrecorded, "recorded in journal")
        _check_journal(entrants.values(), seed)
        recovery.open_folder()
    primitives = [primitive for each in entrants.values() for primitive in each.primitives]
    # A chunk that is sent ahead and then not needed has been paid for.
    in_turn = any(limit or runtime.takes_tags(primitive) for primitive in primitives)
    share_trips = executor is not None and not primitives
    with (
        executor_for(executor, workers, in_turn) as (pool, window),
        opened_store(out) as store,
        progress_bar(trials * len(snrs), "trial", shown=progress) as bar,
    ):
        agenda = agenda_for(store)
        curves, sent = agenda.detectors, dict(agenda.detectors)
        check_allowance(agenda, entrants, snrs, store, instances)
        for curve, runnable in curves.items():
            entrant = entrants[curve.detector]
            if entrant.primitives:
                journals.add(curve)
            if executor is not None:
                packed = pickled_once(runnable.detector, entrant.engine)
                sent[curve] = runnable._replace(detector=packed)
        points = [Point(snr) for snr in snrs]

        def submit(snr: float, tasks: list[Task]) -> Any:
            tasks = [replace(task, runnable=sent[task.curve]) for task in tasks]
            return pool.submit(run_chunk, instances, snr, tasks, bool(ml_misses))

        def advance(count: int) -> None:
            if reused := sum(point.reused for point in points):
                bar.set_postfix_str(f"stored rows reused: {reused:,}", refresh=False)
            bar.update(count)

        try:
            agenda.run(points, store, submit, window, advance, share_trips)
        except JobError as error:
            error.sweep = _result(curves, [point for point in points if point.trials])
            error.add_note("The chunks that were finished are in this error's .sweep.")
            raise
        if progress and (reused := sum(point.reused for point in points)):
            rows = "row" if reused == 1 else "rows"
            bar.write(f"Reused {reused:,} stored {rows} of {out}.", file=sys.stderr)
    result = _result(curves, points)
    lacking = {point.curve.detector for point in result if point.misses is None}
    if ml_misses and lacking:
        advice = "for a solver on a sampler, use a new file with the same journal"
        warnings.warn(
            f"{out} holds rows of {', '.join(sorted(lacking))} without ML misses, so those have "
            f"none. ml_misses=True runs them again; {advice}",
            stacklevel=2,
        )
    return result


def _result(curves: Collection[Curve], points: list[Point]) -> SweepResult:
    return SweepResult(point_of(c, p.snr_db, p.rows[c.key]) for c in curves for p in points)


def _warn_of_unseen(names: Sequence[str], lacking: str) -> None:
    if names:
        warnings.warn(
            f"sweep cannot see into your own detect or sampler in {', '.join(map(repr, names))}. "
            f"Any jobs that it sends are not {lacking}; for a solver inside your detector, give "
            "that solver to sweep itself",
            stacklevel=3,
        )


def _check_journal(entrants: Collection[Entrant], seed: Seed) -> None:
    if seed is None:
        raise ValueError("journal needs a seed, or a second run would draw other instances")
    for entrant in entrants:
        engine = entrant.engine
        if engine is not None and engine.primitives and engine.journal_ending is None:
            raise ValueError(
                f"journal cannot record detectors[{entrant.name!r}], a VariationalQAOA"
            )


def _checked_snrs(snr_db: Any, instances: Instances) -> list[float]:
    values = checks.finite_array("snr_db", snr_db, real=True).ravel().tolist()
    for value in values:
        instances.model.noise_variance(instances.qam, value, instances.snr_convention)
    return sorted({round(value, 6) + 0.0 for value in values})  # Adding zero turns −0 into 0.
