"""Go through a run, and say what its device did."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from qiskit_mimo.detectors.qaoa.result import QAOAResult
from qiskit_mimo.experiments.diagnosis import findings
from qiskit_mimo.experiments.diagnosis.estimates import Estimate, Moments
from qiskit_mimo.experiments.diagnosis.evidence import Evidence, Run
from qiskit_mimo.experiments.diagnosis.measures import MOST_QUBITS, ROWS
from qiskit_mimo.experiments.diagnosis.models import Chip, Chips, Resources
from qiskit_mimo.experiments.diagnosis.report import Diagnosis, Tile
from qiskit_mimo.experiments.diagnosis.totals import Totals
from qiskit_mimo.model import checks
from qiskit_mimo.model.checks import PathLike, Seed
from qiskit_mimo.native.progress import progress_bar

if TYPE_CHECKING:
    from qiskit_mimo.execution.primitives.fast_sampler import FastSampler

_QUIET_SECONDS = 2


def diagnose(
    run: PathLike | QAOAResult | Iterable[PathLike] | Iterable[QAOAResult | None],
    *,
    model: FastSampler | None = None,
    name: str | None = None,
    seed: Seed = 0,
    progress: bool = True,
) -> Diagnosis:
    """Set a run's samples beside the ideal circuits, a noise model, the start and random bits.

    All five are scored on the run's own windows. Nothing is submitted or collected, no file is
    changed, and a journal needs no solver, backend or service.

    Args:
        run: A journal, a folder or a list of journals, or the results that ``solve`` returned.
            Problems that have no samples yet are left out.
        model: A ``FastSampler`` with a backend's noise. By default the model is made from the
            calibration in a journal. Results and the journals of earlier releases have none.
        name: The curve to diagnose, if a sweep's folder holds several. Its SNRs are pooled.
        seed: Fixes the model's samples.
        progress: Show a progress bar if it takes more than two seconds.

    >>> import qiskit_mimo as qm
    >>> problems = qm.random_links(50, qm.QAM(16), 17, tx=2, rx=2, seed=1).problems()
    >>> results = qm.LatticeQAOA(shots=8, seed=1).solve(problems)
    >>> report = qm.diagnose(results)
    >>> report.faults, report.share["start"].high < report.share["device"].low
    ((), True)
    """
    rng = np.random.default_rng(checks.fixed_seed(seed))
    source, totals = Run(run, name), Totals()
    chips = Chips(model, source.has_calibrations)
    notes: dict[str, None] = {}
    with progress_bar(source.problems, "problem", shown=progress, delay=_QUIET_SECONDS) as bar:
        bar.unit_scale = True
        for evidence in source:
            bar.total = source.problems
            chip = chips.of(evidence)
            notes |= dict.fromkeys(_limits(evidence, chip))
            totals.add(evidence, chip, rng, bar.update)
    if not totals.whole.shots:
        raise ValueError("run has no samples yet; collect_journal fetches those of finished jobs")
    if source.missing:
        notes[f"The run is unfinished: {source.missing:,} more problems have no samples."] = None
    return _report(totals, _largest(chips.resources), notes)


def _limits(evidence: Evidence, chip: Chip) -> Iterator[str]:
    """What is left out for some problems or assumed of them, and why."""
    origin, qubits = evidence.origin, evidence.batch.num_qubits
    if qubits > MOST_QUBITS:
        yield (
            f"The ideal circuits and the noise model are left out, because circuits of {qubits} "
            f"qubits are too wide to simulate here. The limit is {MOST_QUBITS}."
        )
        if any(plan.links.prior is not None for plan in evidence.plans):
            yield "A window's least cost is taken to be that of its ML vector without the prior."
    elif chip.noise is None:
        yield (
            "The noise model is left out, because the run comes with no calibrated errors. For "
            "one, give model=FastSampler(backend)."
        )
    elif not chip.is_recorded:
        yield (
            "The run holds no circuit that was compiled for the model's backend. The model assumes "
            "the circuits and the qubits that its own calibration gives, which may be better ones."
        )
    elif chip.own_scale is None:
        yield "This model has no calibration, so no scale is fitted."
    if origin.setup is not None and origin.setup.added:
        yield "The gates of twirling and decoupling are in neither the model nor the resources."
    if origin.first_tiles is None and max(origin.tiles, len(chip.tiles)) > 1 and not origin.setup:
        yield "Tiles have no lines of their own, because the journal is too old to tell them apart."


def _largest(resources: list[Resources]) -> Resources:
    largest = []
    for figures in zip(*resources, strict=True):
        largest.append(max((each for each in figures if each is not None), default=None))
    return Resources._make(largest)


def _report(totals: Totals, resources: Resources, notes: Iterable[str]) -> Diagnosis:
    share, ratio = totals.whole.share, totals.whole.ratio
    rows = [row for row in ROWS if share.has(row)]
    faults = tuple(findings.faults(totals))
    remarks = list(findings.remarks(totals.whole, resources.reps, bool(faults)))
    bad = findings.bad_tiles(totals)
    tiles = [
        Tile(*key, scores.shots, _by_row(scores.share, rows, 0), key in bad)
        for key, scores in sorted(totals.tiles.items())
    ]
    return Diagnosis(
        problems=share.count,
        shots=totals.whole.shots,
        share=_by_row(share, rows, 0),
        ratio=_by_row(ratio, rows, -np.inf),
        lead={row: share.estimate({"device": 1, row: -1}) for row in rows[1:]},
        kept=share.kept(),
        noise_scale=share.noise_scale(),
        kept_by_ratio=ratio.kept(),
        noise_scale_by_ratio=ratio.noise_scale(),
        resources=resources,
        tiles=tuple(tiles),
        faults=faults,
        notes=(*remarks, *notes),
        _cumulative=totals.bins.cumsum(axis=1) / share.count,
    )


def _by_row(moments: Moments, rows: list[str], least: float) -> dict[str, Estimate]:
    """The mean of each row, with its interval cut to the range from ``least`` to 1."""
    return {row: Estimate(*np.clip(moments.estimate({row: 1}), least, 1).tolist()) for row in rows}
