"""Measure how the shots that a solver needs grow with the size of the link."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qiskit_mimo.detectors.classical.lattice import LatticeDetector
from qiskit_mimo.detectors.qaoa.engine import QAOADetector, pipeline_of, primitives_of
from qiskit_mimo.experiments.shots.growth import Growth, ScalingResult
from qiskit_mimo.experiments.shots.optima import Optima, optima_of
from qiskit_mimo.experiments.shots.success import MAX_SHOTS, chances, measurable
from qiskit_mimo.experiments.sweeps.entrants import named_detectors
from qiskit_mimo.model import checks
from qiskit_mimo.model.batch import LinkBatch, LinkSize
from qiskit_mimo.model.checks import Floats, Seed
from qiskit_mimo.model.constellation import QAM, checked_qam, modulation_name
from qiskit_mimo.model.links import (
    SNR_CONVENTIONS,
    ChannelModel,
    Correlation,
    Links,
    checked_links,
    random_links,
)
from qiskit_mimo.native.progress import progress_bar
from qiskit_mimo.native.threads import spans

# Past so many bits a vector, the sphere decoder may never find the ML vector.
MAX_BITS = 128
_MAX_TRIALS = 100_000
# An estimate from fewer hits than the first is no estimate. With the second, it is good enough.
_LEAST_HITS, _ENOUGH_HITS = 5, 50
_FIRST_SHOTS, _LINKS_A_STEP = 256, 20


def scaling(
    solvers: Mapping[str, Any] | Sequence[Any],
    qam: QAM,
    snr_db: float,
    tx: Sequence[int] = (2, 3, 4),
    trials: int = 200,
    seed: Seed = None,
    progress: bool = True,
    *,
    correlation: Correlation = 0.0,
    snr_convention: str = "per_antenna",
    max_shots: int = 16_384,
) -> ScalingResult:
    """Measure the shots needed for 99% success on square links of several sizes, and fit a law.

    A link whose :func:`success_probability` is p needs ln 0.01 / ln(1 − p) shots, and at least one.
    All solvers see the same links. The exponent is the slope of log₂ of the median against Nt.
    A solver's defaults follow its ``shots``, and so does its exponent, so give all the same budget.

    Args:
        solvers: By name, or in a list and then named by class. See :func:`success_probability`.
        qam: The constellation.
        snr_db: The SNR in dB, which is the same at every size.
        tx: The sizes Nt, at least two. Nr is the same, and a vector may have at most 128 bits.
        trials: The links of each size.
        seed: Fixes the links, the bootstrap, and the shots of our solvers that have no seed.
        progress: Show a progress bar on standard error.
        correlation: The Kronecker model's ρ, or one for the transmitter and one for the receiver.
        snr_convention: ``"per_antenna"``, ``"EsN0"`` or ``"EbN0"``.
        max_shots: Where a chance must be estimated, a link gets more shots until 50 of them hit, up
            to this many. With fewer than 5 hits its shots count as unknown. A solver on a sampler
            that takes jobs gets its own shots, once.

    >>> import qiskit_mimo as qm
    >>> blind = qm.LinearRampQAOA(reps=0, warm_start=None)
    >>> study = qm.scaling({"blind": blind}, qm.QAM(4), 10, tx=[3, 4, 5], seed=1, progress=False)
    >>> round(study["blind"].exponent.value, 1)
    2.0
    """
    sizes = _checked_sizes(tx, checked_qam(qam))
    trials = checks.integer("trials", trials, 2, _MAX_TRIALS)
    max_shots = checks.integer("max_shots", max_shots, 1, MAX_SHOTS)
    root = np.random.SeedSequence(checks.fixed_seed(seed)).entropy

    def draw(size: int, count: int) -> Links:
        link: dict[str, Any] = {"correlation": correlation, "snr_convention": snr_convention}
        stream = np.random.SeedSequence(root, spawn_key=[size])
        return random_links(count, qam, snr_db, tx=size, rx=size, seed=stream, **link)

    largest, own_seed = draw(sizes[-1], 1), checks.integer("seed", root, 0)
    ready = {
        name: measurable(f"solvers[{name!r}]", solver, largest, own_seed)
        for name, solver in named_detectors("solvers", solvers).items()
    }
    # Before any solver runs, and the hardest first, so that a failure here loses no work.
    answers = {size: _optima(checked_links(draw(size, trials))) for size in sizes[::-1]}
    needed = np.empty((len(ready), len(sizes), trials))
    with progress_bar(needed.size, "link", shown=progress) as bar:
        for column, size in enumerate(sizes):
            links, best = checked_links(draw(size, trials)), answers[size]
            for row, solver in enumerate(ready.values()):
                for rows in spans(trials, trials if primitives_of(solver) else _LINKS_A_STEP):
                    needed[row, column, rows] = _needed(solver, links[rows], best[rows], max_shots)
                    bar.update(rows.stop - rows.start)
    modulation, channel = modulation_name(qam.order), ChannelModel(1, 1, correlation, None).name
    title = f"{modulation}, {channel}, {snr_db:g} dB {SNR_CONVENTIONS[snr_convention]}"
    growths = (Growth.fitted(sizes, own, np.random.default_rng(root)) for own in needed)
    budgets = {name: _budget(solver) for name, solver in ready.items()}
    bare = {name: _without_layers(solver, sizes, qam) for name, solver in ready.items()}
    return ScalingResult(title, dict(zip(ready, growths, strict=True)), budgets, bare)


def _without_layers(solver: Any, sizes: Sequence[int], qam: QAM) -> list[int]:
    """The sizes at which the noise leaves a solver no layers."""
    if not isinstance(solver, QAOADetector):
        return []
    designer = pipeline_of(solver).designer
    return [tx for tx in sizes if designer.gave_up_layers(LinkSize(tx, qam))]


def _budget(solver: Any) -> int | None:
    """The shots for which a solver's defaults are tuned, or None if it has no such defaults."""
    if isinstance(solver, QAOADetector):
        return pipeline_of(solver).designer.solver.shots
    return solver.samples if isinstance(solver, LatticeDetector) else None


def _optima(links: LinkBatch) -> Optima:
    try:
        return optima_of(links)
    except RuntimeError:
        raise ValueError(
            f"tx = {links.size.tx} is too large at this SNR: the sphere decoder cannot find every "
            "link's ML vector. Leave that size out, or raise snr_db"
        ) from None


def _checked_sizes(tx: Any, qam: QAM) -> list[int]:
    sizes = sorted({checks.integer("tx", size, 1) for size in (tx if np.iterable(tx) else [tx])})
    if len(sizes) < 2:
        raise ValueError(f"tx must hold at least two sizes, got {tx!r}")
    if (bits := sizes[-1] * qam.bits_per_symbol) > MAX_BITS:
        raise ValueError(
            f"tx = {sizes[-1]} gives {bits} bits a vector, and the limit for finding the ML vector "
            f"is {MAX_BITS}"
        )
    return sizes


def _needed(solver: Any, links: LinkBatch, best: Optima, most: int) -> Floats:
    """The shots for 99% success on each link, or infinity where too few shots hit."""
    shots = None if primitives_of(solver) else min(_FIRST_SHOTS, most)
    chance, hits = chances(solver, links, best, shots)
    while shots is not None and shots < most and (hits < _ENOUGH_HITS).any():
        few = hits < _ENOUGH_HITS
        shots = min(8 * shots, most)
        chance[few], hits[few] = chances(solver, links[few], best[few], shots)
    with np.errstate(divide="ignore"):
        needed = np.log(0.01) / np.log1p(-chance.clip(1e-300, 1))
    return np.where((hits < _LEAST_HITS) | (chance == 0), np.inf, needed.clip(1))
