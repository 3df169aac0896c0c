"""Tune a solver for a user's own links."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from qiskit_mimo.detectors.base import with_arguments
from qiskit_mimo.detectors.qaoa.engine import pipeline_of, primitives_of
from qiskit_mimo.detectors.qaoa.on_windows import OnWindows
from qiskit_mimo.detectors.qaoa.pipeline import Pipeline
from qiskit_mimo.detectors.qaoa.solver import FixedAngleSolver
from qiskit_mimo.execution.classical_runners import MeanFieldRunner
from qiskit_mimo.execution.device import runtime
from qiskit_mimo.experiments.statistics import Rate, mean_chance, percent
from qiskit_mimo.experiments.tuner.fitting import Case, Free, Path, constants, fit, with_constants
from qiskit_mimo.experiments.tuner.solver_files import save_solver
from qiskit_mimo.model import checks
from qiskit_mimo.model.batch import LinkSize
from qiskit_mimo.model.checks import Floats, PathLike, Seed
from qiskit_mimo.model.constants import declared
from qiskit_mimo.model.links import Links, checked_links
from qiskit_mimo.model.problem import problems_of
from qiskit_mimo.native.progress import progress_bar
from qiskit_mimo.records.record import Settings

_LEAST_LINKS = 300
# A gain is clear at so many standard errors. So few misses cannot show one of under a half.
_CLEAR, _FEW_MISSES = 1.645, 5
# A round of the fit ends the tuning unless it brings the misses below this share.
_WORTH_ANOTHER_ROUND, _MOST_ROUNDS = 0.85, 6
_EVALUATIONS_PER_CONSTANT, _RANDOM_STARTS = 12, 8
# Hard links are kept until their circuits have about this many amplitudes times layers.
_WORK, _KEPT = 3e8, (250, 3000)


@dataclass(frozen=True)
class Tuning:
    """What :func:`tune` found.

    Half the links serve the fit, and a quarter decide whether it is kept. The rates are for the
    last quarter, which decided nothing, so ``after`` can be above ``before``. Each is the mean
    chance of missing the ML vector, with its 95% interval.

    Attributes:
        solver: The solver, with all its constants written out. They are the ones that it came
            with, unless the fitted ones were clearly better.
        before: The miss rate of the solver as it was given.
        after: The miss rate of ``solver``.
    """

    solver: Any
    before: Rate
    after: Rate
    _size: Any = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        before, after = percent(self.before), percent(self.after)
        return (
            f"Misses on held-out links, in percent: {before} before, {after} after.\n{self.solver}"
        )

    def save(self, path: PathLike) -> None:
        """Write the solver to a JSON file, for :func:`load_solver` and for the command."""
        save_solver(self.solver, path, self._size)


def tune(solver: Any, links: Links, *, seed: Seed = None, progress: bool = True) -> Tuning:
    """Fit a solver's angles, start and windows to some links, so that it misses least.

    The fit is for the solver's own shots, under its sampler's noise. Constants that you gave are
    only a starting point. The shots, the layers, the qubits and the number of windows stay. Misses
    must not be too rare for the fit to see: give enough links that the solver misses a hundred.

    Args:
        solver: A ``LatticeQAOA``, a ``WindowQAOA``, a ``LinearRampQAOA``, or the control of one.
            With your own ``ansatz``, its ``angles`` are fitted too. It may also be a solver's
            ``mean_field()``, or an ``IsingDetector``, whose windows are fitted.
            Its sampler must be a simulator, such as ``FastSampler(backend)``.
        links: What :func:`random_links` returns, which also takes measured channels. The symbols
            that were sent are not used.
        seed: Fixes which links serve the fit, and the noise during the fit.
        progress: Show a progress bar on standard error.

    >>> import qiskit_mimo as qm
    >>> links = qm.random_links(6000, qm.QAM(16), 18, tx=2, rx=2, seed=1)
    >>> poor = qm.LatticeQAOA(shots=2, reps=1, ramp=(2.5, 1.5))
    >>> tuning = qm.tune(poor, links, seed=1, progress=False)
    >>> tuning.after.high < tuning.before.low
    True
    """
    _check_solver(solver)
    batch, rng = checked_links(links), np.random.default_rng(checks.fixed_seed(seed))
    if len(batch) < _LEAST_LINKS:
        raise ValueError(f"links must hold at least {_LEAST_LINKS} transmissions, got {len(batch)}")
    pipeline = pipeline_of(with_arguments(solver, seed=int(rng.integers(2**63))))
    pipeline.check_run(batch.size)
    if pipeline.designer.design(batch.size).decision != "best":
        raise ValueError("solver must have decision='best': the fit is for a hit in any one shot")
    if pipeline.runner.noiseless and pipeline.primitives:  # The fit does without it.
        pipeline.compiler.warn_of_unused_passes("sampler", "noisy FastSampler")
    given, order = pipeline.designer.settings(batch.size), rng.permutation(len(batch))
    if not _free(pipeline, given):
        raise ValueError("solver has no constants to tune: it has no layers, and a fixed start")
    parts = np.split(order, [len(batch) // 4, len(batch) // 2])
    reporting, choosing, training = (Case.of(batch[rows]) for rows in parts)

    def misses(case: Case, settings: Settings) -> Floats:
        return case.unseen(pipeline, settings).prod(axis=1)

    with progress_bar(0, "evaluation", shown=progress) as bar:
        as_given = misses(choosing, given)  # First, as the fit passes over angles that cannot run.
        found = _fitted(pipeline, given, training, rng, bar)
    best = found if _clearly_fewer(misses(choosing, found), as_given) else given
    before, after = (mean_chance(misses(reporting, settings)) for settings in (given, best))
    tuned = _with_settings(solver, best).pinned(problems_of(batch[:1])[0])
    return Tuning(tuned, before, after, batch.size)


def _clearly_fewer(found: Floats, given: Floats) -> bool:
    """Whether the ``found`` chances of a miss are clearly below the ``given`` ones, link by link.

    It is a paired test, whose variance allows for one rare link that has not yet been seen.
    """
    gains = given - found
    clear = gains.sum() > _CLEAR * np.sqrt(len(gains) * gains.var() + 0.5)
    if not clear and given.sum() < _FEW_MISSES:
        warnings.warn(
            f"links holds too few misses to tell whether tuning helps: about {4 * given.sum():.0f} "
            f"in {4 * len(given):,}. The solver keeps its constants; give more links, or lower "
            "the SNR",
            stacklevel=3,
        )
    return bool(clear)


def _with_settings(detector: Any, settings: Settings) -> Any:
    if isinstance(detector, OnWindows):
        return with_arguments(detector, solver=with_arguments(detector.solver, **settings))
    return with_arguments(detector, **settings)


def _free(pipeline: Pipeline, settings: Settings) -> dict[Path, Free]:
    """The constants to fit. A sampler of the user's never sees a circuit's angles."""
    unseen = () if pipeline.runner.knows_chances else ("ramp", "ramps", "angles")
    seen = {name: value for name, value in settings.items() if name not in unseen}
    return constants(type(pipeline.designer.solver), seen)


def _check_solver(solver: Any) -> None:
    if not isinstance(solver, FixedAngleSolver | OnWindows):
        raise ValueError(
            "solver must be a LatticeQAOA, a WindowQAOA, a LinearRampQAOA, the mean field of one "
            f"or an IsingDetector, got a {type(solver).__name__}"
        )
    if not all(map(runtime.is_simulator, primitives_of(solver))):
        raise ValueError(
            "solver has a sampler that may cost money, and tuning runs millions of circuits. Tune "
            "it on FastSampler(backend) or a simulated annealer, and then give the result your "
            "sampler with dataclasses.replace"
        )


def _fitted(
    pipeline: Pipeline, given: Settings, case: Case, rng: np.random.Generator, bar: Any
) -> Settings:
    """Fit in rounds, because the links that are hard change as the constants do."""
    size, settings = case.links.size, given
    kept = _links_to_keep(pipeline, size)
    evaluations = _EVALUATIONS_PER_CONSTANT * len(_free(pipeline, given))
    for number in range(_MOST_ROUNDS):
        bar.total += evaluations
        hard = case.thinned(pipeline, settings, kept, rng)

        def miss_rate(trial: Settings, hard: Case = hard) -> float:
            bar.update()
            return hard.miss_rate(pipeline, trial)

        before = hard.miss_rate(pipeline, settings)
        if not number:
            starts = _starts(pipeline, given, size, rng)
            settings = min(starts, key=partial(hard.miss_rate, pipeline))
        settings = fit(miss_rate, settings, _free(pipeline, settings), evaluations)
        bar.update(bar.total - bar.n)
        if hard.miss_rate(pipeline, settings) >= _WORTH_ANOTHER_ROUND * before:
            break
    return settings


def _links_to_keep(pipeline: Pipeline, size: LinkSize) -> int:
    """How many hard links one evaluation can afford, from a rough cost of each."""
    design = pipeline.designer.design(size)
    if isinstance(pipeline.runner, MeanFieldRunner):
        amplitudes = 20 * len(design.support)
    else:
        amplitudes = 2 ** min(design.window.qubits, 40)
    passes = design.reps if design.own is None else 2 * design.reps + 1
    runs = design.settings.get("windows", 2) if pipeline.runner.noiseless else 10 * design.shots
    return int(np.clip(_WORK / (runs * amplitudes * passes + 1), *_KEPT))


def _starts(
    pipeline: Pipeline, settings: Settings, size: LinkSize, rng: np.random.Generator
) -> Iterator[Settings]:
    """The given settings, and those with the defaults' values for their constants.

    A user's angles have no default, and may lie on a plateau, so some random ones are tried too.
    """
    yield settings
    solver: Any = pipeline.designer.solver
    free, fields = constants(type(solver), settings), declared(solver.__class__)
    counts = {name: value for name, value in settings.items() if isinstance(value, int)}
    reset = {path[0]: fields[path[0]].default for path in free if path[0] != "angles"}
    at_defaults = with_arguments(solver, **reset | counts)
    if isinstance(pipeline.runner, MeanFieldRunner):
        at_defaults = at_defaults.mean_field()
    usual = constants(type(solver), pipeline_of(at_defaults).designer.settings(size))
    start = with_constants(settings, {path: usual[path].value for path in free if path in usual})
    yield start
    if count := len(settings.get("angles", ())):
        tried = [np.full(count, angle) for angle in (0.1, 0.3, 0.6)]
        tried += [scale * rng.normal(size=count) for scale in (0.2, 0.4, 0.8) * _RANDOM_STARTS]
        yield from (start | {"angles": tuple(angles.round(2).tolist())} for angles in tried)
