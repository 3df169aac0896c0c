"""QAOA on several small windows of the constellation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

from qiskit_mimo.detectors.qaoa import depth
from qiskit_mimo.detectors.qaoa.controls import ControlMethod
from qiskit_mimo.detectors.qaoa.solver import WindowedSolver, most_windows
from qiskit_mimo.detectors.qaoa.window_sets import WindowSet, window_qam
from qiskit_mimo.detectors.qaoa.windows import defaults
from qiskit_mimo.detectors.qaoa.windows.placement import place_windows
from qiskit_mimo.execution.device.compiler import Compiler
from qiskit_mimo.model import checks
from qiskit_mimo.model.batch import LinkBatch, LinkSize
from qiskit_mimo.model.constants import constant
from qiskit_mimo.records.record import Settings
from qiskit_mimo.warm_start.bmbcd import BMBCDWarmStart, relax_links
from qiskit_mimo.warm_start.soft_bits import GaussianSoftBits


def _checked_start(name: str, given: Any) -> BMBCDWarmStart:
    if type(given) is not BMBCDWarmStart or not isinstance(given.soft_bits, GaussianSoftBits):
        raise ValueError(f"{name} must be a BMBCDWarmStart with GaussianSoftBits, got {given!r}")
    return given


@dataclass(frozen=True, repr=False, kw_only=True)
class WindowQAOA(WindowedSolver):
    """Detect symbols with many small circuits, whose size does not grow with the QAM order.

    A window is a few neighbouring levels of every axis, and so an ordinary small problem. The
    windows lie around the BM-BCD estimate, spread along the channel's weak directions. Each gets
    one warm-started linear-ramp circuit, and the answer is the cheapest sample of all.
    ``LatticeQAOA`` does the same in a reduced basis, and misses less with fewer qubits.

    The defaults follow the shots and the device's fidelity, and may improve between releases:
    :meth:`pinned` writes them out.

    Args:
        sampler: Any ``BaseSamplerV2``. None is the built-in noiseless simulator.
        backend: The device to compile for. By default the sampler's own, if it names one.
        pass_manager: Transpiles the circuit instead of the built-in choice of qubits.
        reps: The number of layers; 0 samples the starts alone. By default 5, or under noise the
            depth up to 5 that should miss least.
        shots: The whole budget for one problem, shared equally by the windows (rounded down).
        windows: How many, at most 4,096. By default one for each shot, up to 256 (or 32 with four
            levels). A control or a twin has no such bound. Fewer are faster, and miss more.
        levels: The levels of an axis in a window: 2, which is one qubit, or 4.
        tiles: How many circuits run side by side on the chip, which divides the QPU time.
            ``"auto"`` takes every line that keeps half the fidelity of the best.
        seed: Fixes the built-in simulator's samples. A sampler has its own seed.
        ramp: A schedule, or a (Δγ, Δβ) pair for a linear ramp.
        radii: How far the windows spread, in standard deviations of the estimate's error: on the
            least certain antenna, and on the others.
        warm_start: The settings of BM-BCD, with the ``GaussianSoftBits`` that start each window
            around its centre.
        widening: The estimate's error is taken to be that of an MMSE estimate whose symbols have
            this many times their true energy. The relaxation is not pulled toward zero, so its
            errors reach further.
        edge: Two numbers. A centre that lies further than the first past the outermost level is
            reflected there, and keeps the second as the share of its excess. If you give
            ``radii``, these two are not tuned: they are 2.5 and (0.5, 0.6).
        merge: On a small link, and at QPSK, most windows hold the same candidates. Merge them into
            a few with wider starts, which is far faster. By default only if there are layers and
            ``windows`` is not given.
        ansatz: Your own circuit, as a function ``(cost, start, angles)`` that returns it
            unmeasured. It is called with Parameters for the weights of the ``SparsePauliOp``
            ``cost``, for P(qubit = 1) in the array ``start``, and for the array ``angles``, and
            with numbers as a check. Its cost layers are counted, unless ``reps`` states their
            number. It cannot go with the other arguments that describe our circuit.
        angles: The values of those angles, which :func:`tune` fits.
        method: The version of the method, which :meth:`pinned` writes out. By default the latest.
        problems_per_job: Make jobs smaller than the service's limits require.
        soft: Also give max-log LLRs from the samples. This needs the noise variance.
        llr_clip: LLRs are clipped to ± this.

    >>> from qiskit_mimo import QAM, MIMODetectionProblem
    >>> problem = MIMODetectionProblem([[1, 0.4], [0.3j, 1]], [8.6 + 4.1j, -4.2 + 9.8j], QAM(256))
    >>> result = WindowQAOA(shots=64, seed=1).solve(problem)
    >>> result.symbols, len(result.windows), result.windows[0].circuit.num_qubits
    (array([ 9.+1.j, -3.+7.j]), 64, 4)
    """

    levels: int = 2
    warm_start: BMBCDWarmStart | None = constant(_checked_start, fit=True)
    widening: float | None = constant(checks.positive, fit=(0.3, 30))
    edge: tuple[float, float] | None = constant(checks.pair, fit=(0.05, 3))
    merge: bool | None = constant(lambda _, given: bool(given))

    def __post_init__(self) -> None:
        super().__post_init__()
        if (levels := checks.integer("levels", self.levels, 0)) not in (2, 4):
            raise ValueError(f"levels must be 2 or 4, got {levels}")
        checks.set_fields(self, levels=levels)

    @ControlMethod
    @classmethod
    def control(cls, *, shots: int = 2048, **settings: Any) -> Self:
        """The fair control: no layers, and a window for each shot, with constants of its own.

        Called on a solver, it keeps that solver's shots, seed, levels and soft output, unless you
        give others. It takes no sampler and no ``ansatz`` from it, and so meets no noise.
        """
        return cls(reps=0, shots=shots, **settings)

    def _window_size(self, settings: Settings, size: LinkSize) -> LinkSize:
        return LinkSize(size.tx, window_qam(size.qam, self.levels))

    def _defaults(self, compiler: Compiler, size: LinkSize | None) -> Settings:
        levels, shots, choice = self.levels, self.shots, depth.Choice(self.reps or 0)

        def windows(reps: int) -> int:
            return self.windows or defaults.windows(levels, shots, reps)

        def miss_rate(reps: int, share: float) -> float:
            return defaults.miss_rate(levels, reps, windows(reps), share * (shots // windows(reps)))

        if self.reps is None:
            window = size and self._window_size({}, size)
            least = 0 if self.ramp is None else 1
            shots_each = shots // windows(1)
            choice = depth.choose(compiler, window, miss_rate, shots_each, least, self.method)
        count = windows(choice.reps)
        tuned = defaults.tuned(levels, choice.reps, count, choice.share * (shots // count))
        if self.radii is not None:
            tuned |= defaults.WITH_GIVEN_RADII
        tuned["merge"] = self.windows is None and choice.reps > 0
        return tuned | {"reps": choice.reps, "windows": count}

    def _twin_defaults(self) -> Settings:
        """A twin's windows cost little, so there is one for each shot, and none are merged."""
        reps = self.reps or defaults.twin_reps(self.ramp)
        count = self.windows or most_windows(self.shots)
        tuned = defaults.tuned_for_twin(self.levels, reps, count, self.shots // count)
        if self.radii is not None:
            tuned |= defaults.WITH_GIVEN_RADII
        return tuned | {"reps": reps, "windows": count, "merge": False}

    def _place(self, settings: Settings, links: LinkBatch) -> WindowSet:
        estimate = relax_links(settings["warm_start"], links).estimate
        if settings["merge"]:
            asked, start = settings["windows"], settings["warm_start"]
            count = defaults.merged_windows(asked, self.shots // asked, links.size, self.levels)
            wider, rule = (asked / count) ** 0.5, start.soft_bits
            rule = replace(rule, spread=wider * rule.spread, floor=wider * rule.floor)
            settings = settings | {"windows": count, "warm_start": replace(start, soft_bits=rule)}
        return place_windows(links, estimate, self.levels, settings)
