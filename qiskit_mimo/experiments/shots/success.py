"""The chance that one shot gives the ML vector. It measures a detector, and none can use it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qiskit_mimo.detectors.base import BatchDetector, check_limits, with_arguments
from qiskit_mimo.detectors.classical.klein import KleinDetector
from qiskit_mimo.detectors.classical.lattice import LatticeDetector, lattice_samples
from qiskit_mimo.detectors.qaoa.decoding import candidates
from qiskit_mimo.detectors.qaoa.engine import QAOADetector, pipeline_of, seeded
from qiskit_mimo.detectors.qaoa.on_windows import OnWindows
from qiskit_mimo.detectors.qaoa.pipeline import Pipeline
from qiskit_mimo.detectors.qaoa.solver import FixedAngleSolver
from qiskit_mimo.experiments.shots.hit_probability import exact_chances
from qiskit_mimo.experiments.shots.optima import Optima, is_optimal, optima_of
from qiskit_mimo.model import checks
from qiskit_mimo.model.batch import Inputs, LinkBatch
from qiskit_mimo.model.checks import Floats, Integers, Seed
from qiskit_mimo.model.links import Links, checked_links
from qiskit_mimo.native.threads import spans

MAX_SHOTS = 100_000
_USUAL_SHOTS = 1024
_NUMBERS_AT_ONCE = 2**22


class Chances(NamedTuple):
    """Each link's chance (B,), and the hits (B,) behind it. They are infinite if it is exact."""

    chance: Floats
    hits: Floats


def success_probability(
    solver: Any, links: Links, *, shots: int | None = None, seed: Seed = None
) -> Floats:
    """For each link, the chance that one shot gives the ML vector, shape (B,).

    It is exact on the built-in simulator without noise, and for a mean field. Elsewhere it is the
    share of some shots that gave that vector, so it can be zero. A solver with several circuits has
    the mean of their chances. For ``IsingDetector``, ``KleinDetector`` and ``LatticeDetector`` a
    shot is one of the samples that it draws as it is configured. For any other detector, such as
    your own, it is one whole detection. Where several vectors tie for the least cost, any counts.

    Args:
        solver: A fixed-angle solver, its mean field, or any classical detector.
        links: What :func:`random_links` returns.
        shots: The shots for each link where the chance is estimated, at most 100,000. The circuits
            stay as they are. By default 1,024, or on a sampler that takes jobs the solver's own.
        seed: Fixes those shots, if the solver has no seed of its own.

    >>> import qiskit_mimo as qm
    >>> links = qm.random_links(2, qm.QAM(4), 10, tx=2, rx=2, seed=1)
    >>> qm.success_probability(qm.LinearRampQAOA(reps=0, warm_start=None), links)
    array([0.0625, 0.0625])
    """
    batch = checked_links(links)
    shots = checks.optional(checks.integer, "shots", shots, 1, MAX_SHOTS)
    solver = measurable("solver", solver, links, checks.fixed_seed(seed))
    return chances(solver, batch, optima_of(batch), shots).chance


def measurable(name: str, solver: Any, links: Links, seed: int | None) -> Any:
    """A detector that has shots and fits these links. One of ours with no seed gets ``seed``."""
    checks.detector(name, solver)
    if isinstance(solver, QAOADetector) and not isinstance(solver, FixedAngleSolver | OnWindows):
        raise ValueError(
            f"{name} is a {type(solver).__name__}, in which no one shot gives the answer; measure "
            "a solver with fixed angles"
        )
    if not isinstance(solver, BatchDetector):
        return solver
    check_limits(solver, Inputs.checked(*links.observed))
    return seeded(solver, seed)


def chances(solver: Any, links: LinkBatch, best: Optima, shots: int | None) -> Chances:
    """The chance that one shot gives one of the vectors ``best``."""
    if not isinstance(solver, QAOADetector):
        return _of_classical_shots(solver, links, best, shots or _USUAL_SHOTS)
    pipeline = replace(pipeline_of(solver), llr_clip=None)
    runner, paid = pipeline.runner, bool(pipeline.primitives)
    if runner.noiseless and runner.knows_chances and not paid:
        exact = [
            exact_chances(pipeline.plan(links[rows]), best[rows], runner)
            for rows in spans(len(links), pipeline.links_at_once(links.size))
        ]
        return Chances(np.concatenate(exact).mean(axis=(1, 2)), np.full(len(links), np.inf))
    shots = shots or (pipeline.designer.solver.shots if paid else _USUAL_SHOTS)
    most = len(links) if runner.packs_jobs else pipeline.links_at_once(links.size, shots)
    counts = [_counts(pipeline, links[rows], best[rows], shots) for rows in spans(len(links), most)]
    hits, taken = np.concatenate(counts, axis=1)
    return Chances(hits / taken, hits)


def _counts(pipeline: Pipeline, links: LinkBatch, best: Optima, shots: int) -> Floats:
    """How many shots of each link gave one of ``best``, and how many it took, shape (2, B)."""
    plan, counts = pipeline.plan(links), np.zeros((2, len(links)))
    for part in pipeline.run([replace(plan, shots=math.ceil(shots / plan.circuits))]):
        samples = part.samples.packed()
        link = np.repeat(part.plan.positions, (samples.end - samples.begin).sum(axis=1))
        hit = is_optimal(best, link, candidates(part.plan, samples).ranks)
        counts[0] += np.bincount(link, samples.counts * hit, len(links))
        counts[1] += np.bincount(link, samples.counts, len(links))
    return counts


def _of_classical_shots(solver: Any, links: LinkBatch, best: Optima, shots: int) -> Chances:
    """The share of about ``shots`` samples of each link, or detections, that give ``best``."""
    draw: Callable[[Any, LinkBatch, int], Integers] = _detections
    rounds = shots
    if isinstance(solver, LatticeDetector):  # Its centres depend on their number, which must stay.
        draw, rounds = lattice_samples, math.ceil(shots / solver.samples)
        shots = rounds * solver.samples
    elif isinstance(solver, KleinDetector):
        solver = with_arguments(solver, samples=1, soft=False)
    hits = np.zeros(len(links))
    for rows in spans(len(links), _NUMBERS_AT_ONCE // (shots * links.dimensions)):
        ranks = draw(solver, links[rows], rounds).reshape(-1, links.dimensions)
        link = np.arange(rows.stop - rows.start).repeat(shots)
        hit = is_optimal(best[rows], link, ranks)
        hits[rows] = hit.reshape(-1, shots).sum(axis=1)
    return Chances(hits / shots, hits)


def _detections(detector: Any, links: LinkBatch, shots: int) -> Integers:
    """The ranks (B, ``shots``, D) of so many detections of each link."""
    found, noise = [], links.noise_variance
    for b in range(len(links)):
        channel, received = (
            np.repeat(a[b : b + 1], shots, 0) for a in (links.channel, links.received)
        )
        detection = detector.detect(
            channel, received, links.qam, None if noise is None else noise[b]
        )
        found.append(checks.detected_symbols(detection, (shots, links.size.tx)))
    return links.axes.ranks(np.array(found))
