"""QAOA on the few doubtful axes of a reduced basis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

from qiskit_mimo.detectors.qaoa.controls import ControlMethod
from qiskit_mimo.detectors.qaoa.depth import MOST_REPS
from qiskit_mimo.detectors.qaoa.lattice import defaults
from qiskit_mimo.detectors.qaoa.lattice.placement import place_windows
from qiskit_mimo.detectors.qaoa.solver import WindowedSolver, most_windows
from qiskit_mimo.detectors.qaoa.window_sets import WindowSet
from qiskit_mimo.execution.batch import MAX_SAMPLED_QUBITS
from qiskit_mimo.execution.device.compiler import Compiler
from qiskit_mimo.model import checks
from qiskit_mimo.model.batch import LinkBatch, LinkSize
from qiskit_mimo.model.constants import constant
from qiskit_mimo.model.constellation import QAM
from qiskit_mimo.records.record import Settings
from qiskit_mimo.warm_start.bmbcd import BMBCDWarmStart


def _checked_relaxation(name: str, given: Any) -> BMBCDWarmStart:
    if type(given) is not BMBCDWarmStart:
        raise ValueError(f"{name} must be a BMBCDWarmStart, got {given!r}")
    return given


@dataclass(frozen=True, repr=False, kw_only=True)
class LatticeQAOA(WindowedSolver):
    """Detect symbols on a link of any size with a few qubits, in a lattice-reduced basis.

    Lattice reduction makes the axes of the problem nearly orthogonal, so that few of them are in
    doubt. Windows are spread around an estimate of the symbols, and on a large link also around
    those of expectation propagation. In each window the most doubtful axes get one qubit each, and
    the others are rounded. Each window gets one warm-started linear-ramp circuit.

    The samples are clipped to the constellation, and the cheapest of all is the answer.
    This is the most accurate solver here, and the cheapest on a device.

    The defaults follow the shots and the device's fidelity, and may improve between releases:
    :meth:`pinned` writes them out.

    Args:
        sampler: Any ``BaseSamplerV2``. None is the built-in noiseless simulator.
        backend: The device to compile for. By default the sampler's own, if it names one.
        pass_manager: Transpiles the circuit instead of the built-in choice of qubits.
        reps: The number of layers; 0 samples the starts alone. By default 5, or under noise the
            depth up to 5 that should miss least.
        shots: The whole budget for one problem, shared equally by the windows (rounded down).
        windows: How many, at most 4,096. By default one for each shot.
        qubits: The qubits of a circuit. A link with fewer real axes has one for each axis. By
            default 8, or 4 with no layers and few shots for each window, or under noise the number
            that should miss least.
        tiles: How many circuits run side by side on the chip, which divides the QPU time.
            ``"auto"`` takes every line that keeps half the fidelity of the best.
        seed: Fixes the built-in simulator's samples. A sampler has its own seed.
        ramp: A schedule, or a (Δγ, Δβ) pair for a linear ramp.
        radii: How far the windows spread, in standard deviations of the estimate's error: on the
            two least certain axes, and on the others. The second narrows past 8 real axes.
        share: The weight of the BM-BCD estimate, from 0 to 1. The regularised least-squares
            estimate has the rest.
        spread: An axis that lies a fraction f above an integer starts at the upper one with the
            probability sigmoid((f − ½)/(``spread``·v + ``floor``)), where v is its variance.
        floor: The other constant of that start.
        relaxation: The settings of BM-BCD. Its soft bits are not used.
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
    >>> channel, received = [[1, 0.9], [0.8j, 1j]], [6.3 + 7.3j, -7.8 + 4.2j]
    >>> problem = MIMODetectionProblem(channel, received, QAM(256), 0.1)
    >>> result = LatticeQAOA(shots=16, seed=1).solve(problem)
    >>> result.symbols, len(result.windows), result.windows[0].circuit.num_qubits
    (array([ 9.+1.j, -3.+7.j]), 16, 4)
    """

    shots: int = 64
    qubits: int | None = constant(checks.integer, 1, MAX_SAMPLED_QUBITS)
    share: float | None = constant(checks.number, 0, 1, fit=(0.01, 1))
    spread: float | None = constant(checks.number, 0, fit=(0.005, 100))
    floor: float | None = constant(checks.positive, fit=(0.002, 10))
    relaxation: BMBCDWarmStart | None = constant(_checked_relaxation)

    @ControlMethod
    @classmethod
    def control(cls, *, shots: int = 64, **settings: Any) -> Self:
        """The fair control: no layers, and windows that are placed and started as suits that.

        Called on a solver, it keeps that solver's shots, seed and soft output, unless you give
        others. It takes no sampler and no ``ansatz`` from it, and so meets no noise.
        """
        return cls(reps=0, shots=shots, **settings)

    def _defaults(self, compiler: Compiler, size: LinkSize | None) -> Settings:
        windows = self.windows or most_windows(self.shots)
        qubits, reps, share = defaults.choose(self, compiler, size, windows)
        counts = {"qubits": qubits, "reps": reps, "windows": windows}
        return counts | defaults.tuned(reps, qubits, share * windows, self.shots // windows)

    def _twin_defaults(self) -> Settings:
        reps, qubits = self.reps or MOST_REPS, self.qubits or defaults.MOST_QUBITS
        windows = self.windows or most_windows(self.shots)
        counts = {"qubits": qubits, "reps": reps, "windows": windows}
        return counts | defaults.tuned_for_twin(reps, qubits, windows, self.shots // windows)

    def _window_size(self, settings: Settings, size: LinkSize) -> LinkSize:
        qubits = settings.get("qubits") or self.qubits or defaults.MOST_QUBITS
        return LinkSize(min(qubits, size.axes), QAM(2))

    def _place(self, settings: Settings, links: LinkBatch) -> WindowSet:
        return place_windows(links, self._window_size(settings, links.size).tx, settings)
