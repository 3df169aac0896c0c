"""The BM-BCD warm-start provider."""

from __future__ import annotations

import functools
import math
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from qiskit_mimo.model import checks
from qiskit_mimo.model.batch import LinkBatch
from qiskit_mimo.model.checks import Complexes, Floats, Seed
from qiskit_mimo.model.constants import check_constants, constant, seed_field
from qiskit_mimo.model.problem import MIMODetectionProblem, checked_problem, links_of
from qiskit_mimo.native.threads import rows_of, run_parallel
from qiskit_mimo.warm_start import small_descent
from qiskit_mimo.warm_start.descent import LANES, Limits, RelaxedBatch, descend
from qiskit_mimo.warm_start.soft_bits import GaussianSoftBits, SigmoidSoftBits, soft_bits


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The solution of the semidefinite relaxation.

    Attributes:
        estimate: The relaxed symbols, shape (Nt,), in the constellation's units.
        objective: Tr(QX). At the optimum, objective + ‖y‖² is a lower bound on the ML cost.
        converged: Whether the tolerance was met within the iteration cap.
        iterations: The sweeps over all rows that were made.
    """

    estimate: Complexes
    objective: float
    converged: bool
    iterations: int


@dataclass(frozen=True)
class BMBCDWarmStart:
    """Warm starts from the semidefinite relaxation, solved by the paper's Algorithm 1.

    That is BM-BCD, Burer–Monteiro block coordinate descent. It minimises Tr(QX) over X = RRᵀ with
    1 ≤ Xᵢᵢ ≤ (L − 1)² and a last diagonal entry of 1, one row of R at a time. The estimate is the
    last column of X.

    Args:
        rank: The columns of R. By default ⌈√(2N)⌉ + 1 for N rows, which holds an optimum.
        seed: Draws the initial R. None uses one fixed R, so results always repeat.
        tolerance: Stop when a sweep lowers the objective by less than this fraction of it.
        max_iterations: The cap on sweeps.
        soft_bits: How the estimate becomes probabilities.

    >>> import qiskit_mimo as qm
    >>> problem = qm.MIMODetectionProblem([[1.0]], [2.9 - 1.2j], qm.QAM(16), 0.1)
    >>> qm.BMBCDWarmStart().probabilities(problem).round()
    array([1., 0., 0., 1.])
    """

    rank: int | None = constant(checks.integer, 1)
    seed: Seed = seed_field()
    _: KW_ONLY
    tolerance: float = constant(checks.number, 0, default=1e-8)
    max_iterations: int = constant(checks.integer, 1, 2**62, default=10_000)
    soft_bits: GaussianSoftBits | SigmoidSoftBits = field(default_factory=GaussianSoftBits)
    # Marks the tuned start of a control, so that its record still matches after a new tuning.
    tuned_for: str | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.soft_bits, GaussianSoftBits | SigmoidSoftBits):
            raise ValueError(
                f"soft_bits must be a GaussianSoftBits or a SigmoidSoftBits, got {self.soft_bits!r}"
            )
        check_constants(self)

    def relax(self, problem: MIMODetectionProblem) -> Relaxation:
        """Solve the relaxation of one problem."""
        links = links_of([checked_problem(problem)])
        relaxed = relax_links(self, links)
        return Relaxation(
            estimate=links.axes.complex_form(relaxed.estimate[0]),
            objective=float(relaxed.objective[0] * links.gain[0] ** 2),
            converged=bool(relaxed.converged[0]),
            iterations=int(relaxed.iterations[0]),
        )

    def probabilities(self, problem: MIMODetectionProblem) -> Floats:
        """P(qubit = 1) for each qubit, shape (num_qubits,)."""
        return start_links(self, links_of([checked_problem(problem)]))[0]


@functools.lru_cache(maxsize=16)
def _initial_factor(settings: BMBCDWarmStart, rows: int) -> tuple[int, Floats]:
    """The number of columns of R, and the R that the descent starts from.

    Its rows are random unit vectors, padded with zeros to a multiple of ``LANES`` columns.
    """
    columns = min(settings.rank or math.ceil(math.sqrt(2 * rows)) + 1, rows)
    factor = np.zeros((rows, math.ceil(columns / LANES) * LANES))
    factor[:, :columns] = np.random.default_rng(settings.seed or 0).standard_normal((rows, columns))
    return columns, factor / np.linalg.norm(factor, axis=1, keepdims=True)


def relax_links(settings: BMBCDWarmStart, links: LinkBatch) -> RelaxedBatch:
    """Solve the relaxation of every link."""
    key = "relaxed", settings.rank, settings.seed, settings.tolerance, settings.max_iterations
    return links.once(key, lambda: _relax(settings, links))


def _relax(settings: BMBCDWarmStart, links: LinkBatch) -> RelaxedBatch:
    """``relax_links`` without its cache, on the kernel that suits the number of R's columns."""
    count = len(links)
    rows = links.dimensions + 1
    columns, initial = _initial_factor(settings, rows)
    gram, matched = links.normal_equations
    limits = Limits(links.axes.size - 1.0, settings.tolerance, settings.max_iterations)
    out = RelaxedBatch(
        np.empty_like(matched), np.empty(count), np.empty(count, np.int64), np.empty(count, bool)
    )
    small = columns <= small_descent.MOST_COLUMNS
    solve = small_descent.descend if small else descend
    run_parallel(
        lambda r: solve(gram[r], matched[r], initial, limits, rows_of(out, r)),
        count,
        (400 if small else 1000) * rows**2,
    )
    return out


def start_links(settings: BMBCDWarmStart, links: LinkBatch) -> Floats:
    """P(qubit = 1) for every link, shape (B, n)."""
    return soft_bits(settings.soft_bits, links, relax_links(settings, links).estimate)
