"""Monte Carlo error-rate sweeps."""

from __future__ import annotations

import sys
import warnings
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qiskit_mimo.detectors.base import Detector
from qiskit_mimo.detectors.classical.sphere import MLDetector
from qiskit_mimo.detectors.qaoa.engine import (
    engine_of,
    pipeline_of,
    primitives_of,
    runs_own_code,
    sampling_of,
)
from qiskit_mimo.detectors.qaoa.on_windows import may_send_unseen_jobs
from qiskit_mimo.detectors.qaoa.solver import FixedAngleSolver
from qiskit_mimo.detectors.qaoa.variational import VariationalQAOA
from qiskit_mimo.execution.device import runtime, usage
from qiskit_mimo.execution.device.dry_run import DryRun, total
from qiskit_mimo.execution.device.jobs import JobError, Recovery
from qiskit_mimo.experiments.results import Curve, SweepResult
from qiskit_mimo.experiments.storage.journals import Journals
from qiskit_mimo.experiments.storage.matching import StoredCurves
from qiskit_mimo.experiments.storage.store import Store, opened_store, point_of, read_store
from qiskit_mimo.experiments.sweeps.curves import curve_of, made_ready, named_detectors
from qiskit_mimo.experiments.sweeps.executors import executor_for
from qiskit_mimo.experiments.sweeps.pickled_once import pickled_once
from qiskit_mimo.experiments.sweeps.scheduling import Agenda, Point
from qiskit_mimo.experiments.sweeps.trials import Instances, Task, run_chunk
from qiskit_mimo.model import checks
from qiskit_mimo.model.batch import Inputs
from qiskit_mimo.model.checks import PathLike, Seed
from qiskit_mimo.model.constellation import QAM, checked_qam
from qiskit_mimo.model.links import ChannelModel, Correlation
from qiskit_mimo.native.progress import progress_bar

# Up to this many bits a vector, the sphere decoder is cheap at any SNR.
_CHEAP_ML_BITS = 24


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
) -> Any:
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
    ready = {
        name: made_ready(each, instances.seed, example, runs=not dry_run)
        for name, each in named_detectors("detectors", detectors).items()
    }
    recounted = {name for name, each in ready.items() if ml_misses and not primitives_of(each)}
    if ml_misses is None:
        has_ml = any(isinstance(detector, MLDetector) for detector in ready.values())
        ml_misses = has_ml or model.tx * qam.bits_per_symbol <= _CHEAP_ML_BITS
    journals = Journals(recovery := Recovery(journal, service, abandon))

    def agenda_for(store: Store) -> Agenda:
        records = [(curve.key, curve.record) for curve in store.curves]
        records += journals.records.items()
        stored = None
        if out is not None or journal is not None:
            stored = StoredCurves(records, service is not None)
        curves = dict(curve_of(*named, instances, stored) for named in ready.items())
        again = {curve for curve in curves if curve.detector in recounted}
        return Agenda(curves, trials, limit, chunk, journals, again)

    unseen = tuple(
        name
        for name, detector in ready.items()
        if runs_own_code(detector) or may_send_unseen_jobs(detector)
    )
    if unseen and (dry_run or journal is not None):
        warnings.warn(
            f"sweep cannot see into your own detect or sampler in {', '.join(map(repr, unseen))}. "
            f"Any jobs that it sends are not {'counted' if dry_run else 'recorded in journal'}; "
            "for a solver inside your detector, give that solver to sweep itself",
            stacklevel=2,
        )
    if dry_run:
        cost = _cost(agenda_for(store := read_store(out)), snrs, store, instances)
        return replace(cost, uncounted=unseen)
    if journal is not None:
        _check_journal(ready, seed)
        recovery.open_folder()
    # A chunk that is sent ahead and then not needed has been paid for.
    in_turn = any(limit or runtime.takes_tags(p) for d in ready.values() for p in primitives_of(d))
    share_trips = executor is not None and not any(map(primitives_of, ready.values()))
    with (
        executor_for(executor, workers, in_turn) as (pool, window),
        opened_store(out) as store,
        progress_bar(trials * len(snrs), "trial", shown=progress) as bar,
    ):
        agenda = agenda_for(store)
        curves = agenda.detectors
        _check_allowance(agenda, snrs, store, instances)
        for curve in (curve for curve, each in curves.items() if primitives_of(each.detector)):
            journals.add(curve)
        points = [Point(snr) for snr in snrs]
        sent = (
            curves
            if executor is None
            else {
                curve: each._replace(detector=pickled_once(each.detector))
                for curve, each in curves.items()
            }
        )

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
    if ml_misses and (lacking := {p.curve.detector for p in result if p.misses is None}):
        advice = "for a solver on a sampler, use a new file with the same journal"
        warnings.warn(
            f"{out} holds rows of {', '.join(sorted(lacking))} without ML misses, so those have "
            f"none. ml_misses=True runs them again; {advice}",
            stacklevel=2,
        )
    return result


def _result(curves: Collection[Curve], points: list[Point]) -> SweepResult:
    return SweepResult(point_of(c, p.snr_db, p.rows[c.key]) for c in curves for p in points)


def _cost(agenda: Agenda, snrs: list[float], store: Store, instances: Instances) -> DryRun:
    """What the chunks that have no rows would cost. Chunks of one size cost the same."""
    tasks = [task for snr in snrs for task in agenda.tasks(Point(snr), store)]
    sizes = Counter((task.curve, task.stop - task.first) for task in tasks)
    costs = []
    for (curve, size), count in sizes.items():
        detector, resolved = agenda.detectors[curve]
        if isinstance(sampling_of(detector), FixedAngleSolver) and (
            primitives_of(detector) or pipeline_of(detector).compiler.backend
        ):
            links = Inputs.checked(*instances.links(snrs[0], 0, size).observed).links(slice(None))
            costs += [engine_of(detector, resolved).dry_run(links)] * count
    return total(costs)


def _check_allowance(agenda: Agenda, snrs: list[float], store: Store, instances: Instances) -> None:
    """Each chunk checks for itself, but would use up the time on the first SNRs."""
    for curve, run in agenda.detectors.items():
        left = min(map(usage.allowance, primitives_of(run.detector)), default=np.inf)
        if left == np.inf:
            continue
        cost = _cost(replace(agenda, detectors={curve: run}), snrs, store, instances)
        if (seconds := cost.qpu_seconds or 0) > left:
            words = f"the instance has {left:,.0f} s left, and {curve.detector!r} needs "
            words += f"{seconds:,.0f} s"
            # Otherwise some of those jobs may be paid for already, or never be needed.
            certain = agenda.max_errors is None and not agenda.journals.records
            if certain and isinstance(run.detector, FixedAngleSolver):
                raise JobError(
                    f'{words} or more, so nothing was sent. Use tiles="auto", or fewer trials'
                )
            warnings.warn(f"{words} for all trials, so the sweep may stop early", stacklevel=3)


def _check_journal(detectors: dict[str, Any], seed: Seed) -> None:
    if seed is None:
        raise ValueError("journal needs a seed, or a second run would draw other instances")
    for name, detector in detectors.items():
        if isinstance(detector, VariationalQAOA) and primitives_of(detector):
            raise ValueError(f"journal cannot record detectors[{name!r}], a VariationalQAOA")


def _checked_snrs(snr_db: Any, instances: Instances) -> list[float]:
    values = checks.finite_array("snr_db", snr_db, real=True).ravel().tolist()
    for value in values:
        instances.model.noise_variance(instances.qam, value, instances.snr_convention)
    return sorted({round(value, 6) + 0.0 for value in values})  # Adding zero turns −0 into 0.
