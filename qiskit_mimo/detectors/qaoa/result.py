"""Decode the samples of a plan, apart from how or when they were taken."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...circuit.schedules import Schedule
from ...execution.batch import Samples
from ...model.checks import Complexes, Floats, Integers
from ..base import Decisions
from ..llrs import list_llrs
from .decision import Scored, decide, energy_extremes, score
from .ramp_plan import Plan


@dataclass(frozen=True, eq=False)
class QAOAResult:
    """The answer to one problem, and how it came about.

    Attributes:
        symbols: The detected symbols, shape (Nt,). They are always a sampled bitstring.
        bits: Their labels, shape (Nt, k).
        cost: ‖y − Hx‖² of ``symbols``.
        bitstring: The measured outcome behind ``symbols``, qubit 0 rightmost.
        shots: The shots taken, over all ramps.
        reps: The number of layers that ran.
        ramp: The schedule that gave the answer; None with no layers.
        warm_start: P(qubit = 1) of the initial state, shape (n,).
        llrs: ln P(1) − ln P(0), shape (Nt, k); None unless ``soft=True``.
        expected_fidelity: The chance that no gate or readout failed; None without calibrations.
        job_id: The job that ran it; None on the built-in simulator.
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
    _tables: list[Integers] = field(repr=False)

    @cached_property
    def ramp_samples(self) -> tuple[dict[str, int], ...]:
        """Each ramp's counts by bitstring, in the order of the solver's ramps."""
        width = len(self.bitstring)
        return tuple({f"{o:0{width}b}": n for o, n in table.T.tolist()} for table in self._tables)

    @cached_property
    def samples(self) -> dict[str, int]:
        """The counts by bitstring over all ramps, the most frequent first."""
        return dict(sum(map(Counter, self.ramp_samples), Counter[str]()).most_common())


@dataclass(frozen=True)
class Sampled:
    """The samples of a plan."""

    plan: Plan
    samples: Samples
    job_id: str | None = None

    @cached_property
    def scored(self) -> Scored:
        """The samples with their energies."""
        return score(self.plan.hamiltonian, self.samples)

    @cached_property
    def _choice(self) -> tuple[Integers, Integers]:
        answers, ramps = decide(self.scored, self.plan.decision)
        return self.samples.outcomes[answers], ramps

    def decisions(self) -> Decisions:
        """The answers as ranks, and LLRs if the plan asks for them."""
        links, clip = self.plan.links, self.plan.llr_clip
        ranks = links.axes.ranks_of_outcomes(self._choice[0], links.dimensions)
        if clip is None:
            return ranks, None
        lowest, highest = energy_extremes(self.scored, links.num_qubits)
        llrs = list_llrs(lowest.reshape(*ranks.shape, -1, 2), highest, 2 * links.noise("LLRs"))
        return ranks, llrs.clip(-clip, clip)

    def results(self) -> list[QAOAResult]:
        """One result per link."""
        plan, links, samples = self.plan, self.plan.links, self.samples
        ranks, llrs = self.decisions()
        symbols, bits = links.axes.symbols(ranks), links.axes.bits(ranks)
        llrs = None if llrs is None else links.axes.llrs(llrs)
        costs = links.residual(ranks) * links.gain**2
        results = []
        for b, (outcome, ramp) in enumerate(zip(*self._choice, strict=True)):
            ranges = map(slice, samples.begin[b], samples.end[b])
            tables = [np.array([samples.outcomes[r], samples.counts[r]]) for r in ranges]
            result = QAOAResult(
                symbols=symbols[b],
                bits=bits[b],
                cost=float(costs[b]),
                bitstring=f"{outcome:0{links.num_qubits}b}",
                shots=sum(int(table[1].sum()) for table in tables),
                reps=plan.reps,
                ramp=plan.ramps[ramp] if plan.reps else None,
                warm_start=plan.start[b],
                llrs=None if llrs is None else llrs[b],
                expected_fidelity=plan.expected_fidelity,
                job_id=self.job_id,
                _tables=tables,
            )
            results.append(result)
        return results


def in_order(parts: Iterable[Sampled], count: int) -> list[Any]:
    """The results of ``count`` problems in the caller's order, with None for any not sampled."""
    results: list[QAOAResult | None] = [None] * count
    for part in parts:
        for position, result in zip(part.plan.positions, part.results(), strict=True):
            results[position] = result
    return results
