"""What a solver returns for one problem."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_mimo.circuit.schedules import Schedule
from qiskit_mimo.detectors.qaoa.decoding import Sampled, candidates
from qiskit_mimo.detectors.qaoa.plan import Plan
from qiskit_mimo.execution.batch import NOWHERE, Origin, Samples, outcomes_of
from qiskit_mimo.execution.device.compiler import Compiler
from qiskit_mimo.model.batch import LinkBatch
from qiskit_mimo.model.checks import Complexes, Floats, Integers
from qiskit_mimo.model.problem import MIMODetectionProblem, qubit_values

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit
    from qiskit.primitives import BitArray


@dataclass(frozen=True, eq=False)
class Window:
    """A small part of a link's constellation, as a problem of its own.

    Attributes:
        problem: The small problem, on the odd integers and with y shifted. The cost of its symbols
            is that of the link's symbols that they stand for, apart from any prior. For
            ``LatticeQAOA`` it is BPSK, and its cost is the link's regularised one, scaled and
            shifted.
        centre: The middle of the window, shape (Nt,), in the units of the link's constellation.
        warm_start: P(qubit = 1) of the initial state, for the qubits of ``problem``.
        samples: The counts by bitstring of ``problem``, qubit 0 rightmost.
    """

    problem: MIMODetectionProblem
    centre: Complexes
    warm_start: Floats = field(repr=False)
    samples: dict[str, int]
    _plan: Plan = field(repr=False)

    def decode(self, outcomes: ArrayLike | BitArray) -> Complexes:
        """The link's symbols (..., Nt) for this window's outcomes, in any form of ``decode``."""
        qubits = qubit_values(outcomes, self.problem.num_qubits)
        flat = outcomes_of(qubits.reshape(-1, qubits.shape[-1]))
        samples = Samples.from_counts([(flat, np.ones(len(flat), int))], 1)
        scored = candidates(self._plan, samples)
        ranks = scored.ranks.reshape(*qubits.shape[:-1], -1).astype(np.int64)
        return self._plan.links.labels.symbols(ranks)

    @property
    def circuit(self) -> QuantumCircuit:
        """The measured circuit in standard gates, under the ramp that gave the answer."""
        return Compiler(None, None).circuits(self._plan.workload)[0]


@dataclass(frozen=True, eq=False)
class QAOAResult:
    """The answer to one problem, and how it came about.

    ``bitstring`` and ``samples`` are in the qubits of the whole problem, whatever the circuits
    held, so the problem's ``decode`` reads them.

    Attributes:
        symbols: The detected symbols, shape (Nt,). They always come from a sampled bitstring.
        bits: Their labels, shape (Nt, k). With a constellation for each stream, these and the LLRs
            are flat.
        cost: The problem's ``cost`` of ``symbols``: ‖y − Hx‖², and any prior's.
        bitstring: The qubits of ``symbols``, qubit 0 rightmost.
        shots: The shots taken, over all circuits.
        reps: The number of layers that ran. For your own ``ansatz``, that of its cost layers.
        ramp: The schedule that gave the answer; None with no layers, and for your own ``ansatz``.
        warm_start: P(qubit = 1) of the initial state in the window that gave the answer.
        llrs: ln P(1) − ln P(0), shape (Nt, k); None unless ``soft=True``.
        extrinsic_llrs: Each of those without the bit's own prior.
        expected_fidelity: The chance that nothing failed or decayed in a circuit; None if the run
            had no noise, or no calibration data.
        job_id: The job that ran it; None if there was none.
        window: The number of the window that gave the answer.

    >>> import qiskit_mimo as qm
    >>> problem = qm.MIMODetectionProblem([[1.0]], [2.9 - 1.2j], qm.QAM(16), 0.1)
    >>> result = qm.LinearRampQAOA(shots=100, seed=1).solve(problem)
    >>> result.bitstring, round(result.cost, 2), sum(result.samples.values())
    ('1001', 0.05, 100)
    """

    symbols: Complexes
    bits: NDArray[np.int8]
    cost: float
    bitstring: str
    shots: int
    reps: int
    ramp: Schedule | None
    warm_start: Floats = field(repr=False)
    llrs: Floats | None = field(repr=False)
    expected_fidelity: float | None
    job_id: str | None
    _tables: Samples = field(repr=False)
    _: KW_ONLY
    extrinsic_llrs: Floats | None = field(default=None, repr=False)
    window: int = 0
    _plan: Any = field(default=None, repr=False)
    _origin: Origin = field(default=NOWHERE, repr=False)

    @cached_property
    def ramp_samples(self) -> tuple[dict[str, int], ...]:
        """Each ramp's counts by bitstring over all windows, in the order of the solver's ramps."""
        plan = self._plan
        samples = self._tables.widened()
        names = _bitstrings(plan.links, candidates(plan, samples).ranks)
        circuits = np.repeat(np.arange(samples.end.size), (samples.end - samples.begin)[0])
        counts = [Counter[str]() for _ in plan.ramps]
        for circuit, name, count in zip(circuits, names, samples.counts.tolist(), strict=True):
            counts[circuit % len(counts)][name] += count
        return tuple(map(dict, counts))

    @cached_property
    def samples(self) -> dict[str, int]:
        """The counts by bitstring over all circuits, the most frequent first."""
        return dict(sum(map(Counter, self.ramp_samples), Counter[str]()).most_common())

    @cached_property
    def windows(self) -> tuple[Window, ...]:
        """Each window with its circuit and its samples, in the order of the solver's circuits.

        ``LinearRampQAOA`` has one window, which holds the whole problem.
        """
        tables = self._tables.widened().tables()
        ramps = len(self._plan.ramps)
        plan = self._plan if self.ramp is None else replace(self._plan, ramps=(self.ramp,))
        return tuple(
            _window(plan, number, np.hstack(tables[number * ramps : (number + 1) * ramps]))
            for number in range(len(tables) // ramps)
        )


def _window(plan: Plan, number: int, table: Integers) -> Window:
    """Window ``number`` of one link's plan. ``table`` has a row of outcomes and one of counts."""
    links = plan.links
    windows = plan.windows[:, number : number + 1]
    problem = windows.problem(links)
    centre = links.axes.complex_form(windows.centres(links)[:, 0])
    samples = Counter[str]()
    for outcome, count in table.T.tolist():
        samples[f"{outcome:0{problem.num_qubits}b}"] += count
    window_plan = replace(plan, windows=windows)
    if links.streams is not None:
        centre = (centre - links.streams.shift) * links.streams.units
    return Window(problem, centre[0], windows.start[0, 0], dict(samples), window_plan)


def _bitstrings(links: LinkBatch, ranks: NDArray[Any]) -> list[str]:
    """The qubits of each row of ``ranks`` as text, with qubit 0 rightmost."""
    qubits = links.labels.own_qubits(links.axes.gray[ranks], 1)
    characters = np.ascontiguousarray(qubits[:, ::-1] + ord("0"), np.uint8)
    return characters.view(f"S{qubits.shape[1]}").ravel().astype(str).tolist()


def results_of(sampled: Sampled) -> Iterator[QAOAResult]:
    """One result for each link."""
    plan = sampled.plan
    links = plan.links
    ranks, qubit_llrs = sampled.decisions()
    symbols = links.labels.symbols(ranks)
    bits = links.labels.bits(ranks)
    names = _bitstrings(links, ranks)
    costs = (links.cost(ranks) * links.gain**2).tolist()
    llrs = None if qubit_llrs is None else links.labels.llrs(qubit_llrs)
    origins = sampled.origin.by_problem(len(plan))
    for b, (samples, origin) in enumerate(zip(sampled.samples.by_problem(), origins, strict=True)):
        window, ramp = divmod(int(sampled.choice[1][b]), len(plan.ramps))
        yield QAOAResult(
            symbols=symbols[b],
            bits=bits[b],
            cost=costs[b],
            bitstring=names[b],
            shots=int(samples.counts.sum()),
            reps=plan.reps,
            ramp=plan.ramps[ramp] if plan.reps and not plan.own else None,
            warm_start=plan.windows.start[b, window],
            llrs=None if llrs is None else llrs[b, 0],
            extrinsic_llrs=None if llrs is None else llrs[b, -1],
            expected_fidelity=plan.expected_fidelity,
            job_id=sampled.job_id,
            window=window,
            _tables=samples.narrowed(),
            _plan=plan[b : b + 1],
            _origin=origin,
        )


def sampled_of(result: QAOAResult) -> Sampled:
    """The plan and the samples of one link, which ``results_of`` made into a result."""
    origin = result._origin
    if origin.by_slot is not None:
        origin = origin._replace(by_slot=origin.by_slot.widened())
    return Sampled(result._plan, result._tables.widened(), result.job_id, origin)


def in_order(parts: Iterable[Sampled], count: int) -> list[Any]:
    """The results of ``count`` problems in the caller's order, with None for any not sampled."""
    results: list[QAOAResult | None] = [None] * count
    for part in parts:
        for position, result in zip(part.plan.positions, results_of(part), strict=True):
            results[position] = result
    return results
