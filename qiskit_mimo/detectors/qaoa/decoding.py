"""From samples to answers. Only outcomes that were sampled are ever scored."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.detectors.base import Decisions
from qiskit_mimo.detectors.llrs import finished_llrs, level_llrs
from qiskit_mimo.detectors.qaoa.plan import Plan
from qiskit_mimo.detectors.qaoa.window_sets import RankMap
from qiskit_mimo.execution.batch import Samples
from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.native.jit import inlined, kernel
from qiskit_mimo.native.lazy import lazy
from qiskit_mimo.native.scratch import aligned_zeros
from qiskit_mimo.native.simd import DOUBLE_LANES as LANES
from qiskit_mimo.native.simd import load, splat, store
from qiskit_mimo.native.threads import rows_of, run_parallel

DECISIONS = ("best", "most_frequent", "expectation")
_MOST_FREQUENT, _EXPECTATION = 1, 2


class Candidates(NamedTuple):
    """What the outcomes of some ``Samples`` stand for, in the same places.

    Attributes:
        ranks: (outcomes, D), the link's symbols.
        costs: (outcomes,), their normalised cost with any prior's, less a constant of the link.
    """

    ranks: NDArray[np.int8]
    costs: Floats


class Costs(NamedTuple):
    """sᵀGs − 2cᵀs. A prior fills in each level's cost, and its nearest allowed rank."""

    gram: Floats
    matched: Floats
    by_level: Floats
    allowed: Integers


@dataclass(frozen=True)
class Sampled:
    """The samples of a plan, apart from how or when they were taken.

    Attributes:
        job_id: The job that took them; None on the built-in simulator.
    """

    plan: Plan
    samples: Samples
    job_id: str | None = None

    @lazy
    def _candidates(self) -> Candidates:
        return candidates(self.plan, self.samples)

    @lazy
    def choice(self) -> tuple[Integers, Integers]:
        """For each link, the place of its answer in the samples, and the circuit that gave it."""
        return decide(self.samples, self._candidates.costs, self.plan.decision)

    def decisions(self) -> Decisions:
        """The answers as ranks, and LLRs if the plan asks for them."""
        links, clip = self.plan.links, self.plan.llr_clip
        ranks = self._candidates.ranks.take(self.choice[0], axis=0).astype(np.int64)
        if clip is None:
            return ranks, None
        by_rank, highest = np.full((*ranks.shape, links.axes.size), np.inf), np.empty(len(ranks))
        _extremes(self.samples, self._candidates, by_rank, highest)
        if links.priors is not None and links.priors.known.any():
            # Before it is clipped, a sample that breaks a known bit is that bit's rival.
            unclipped = candidates(self.plan, self.samples, keep_known=False)
            _extremes(self.samples, unclipped, by_rank, highest)
        best = ranks if self.plan.decision == "best" else self.cheapest(1)[0][:, 0]
        return ranks, finished_llrs(links, level_llrs(links, best, by_rank, highest), clip)

    def cheapest(self, count: int) -> tuple[Integers, NDArray[np.bool_]]:
        """Each link's cheapest distinct samples: ranks (B, count, D), and which places are used."""
        places = np.full((len(self.plan), count), -1)
        _cheapest(self.samples, self._candidates, places)
        ranks = self._candidates.ranks[np.where(places < 0, places[:, :1], places)]
        return ranks.astype(np.int64), places >= 0


def candidates(plan: Plan, samples: Samples, keep_known: bool = True) -> Candidates:
    """Take every sample back to its link's symbols, and give it their true cost.

    A sample that leaves the constellation is clipped back, and so is one that breaks a known bit.
    """
    links, windows = plan.links, plan.windows
    count, size, places = len(links), links.dimensions, len(samples.outcomes)
    found = Candidates(np.empty((places, size), np.int8), np.empty(places))
    by_level, allowed = np.empty((count, 0, 0)), np.empty((count, 0, 0), int)
    if links.priors is not None:
        by_level = links.priors.costs
        if keep_known and (plan.llr_clip is not None or not windows.holds_known_bits(links)):
            allowed = links.priors.allowed_ranks
    costs, levels = Costs(*links.normal_equations, by_level, allowed), links.axes.size
    origin, widths, directions = windows.rank_map(links)
    wide = np.empty((0, 0), np.uint8)
    if samples.outcomes.ndim > 1:
        wide, samples = samples.outcomes.astype(np.uint8), samples._replace(outcomes=samples.counts)

    def evaluate(r: slice) -> None:
        own = RankMap(origin[r], widths, directions[r])
        _fill_candidates(samples.of(r), wide, own, rows_of(costs, r), levels, found)

    run_parallel(evaluate, count, size * (size + 4) * int(samples.end[-1, -1]) / count)
    return found


def decide(samples: Samples, costs: Floats, decision: str) -> tuple[Integers, Integers]:
    """Each problem's answer as a place in ``samples.outcomes``, and the circuit that gave it."""
    answers, circuits = np.empty(len(samples.begin), int), np.empty(len(samples.begin), int)
    rule = DECISIONS.index(decision)
    run_parallel(
        lambda r: _fill_answers(samples.of(r), costs, rule, answers[r], circuits[r]),
        len(answers),
        2000,
    )
    return answers, circuits


@inlined
def _rank_in_window(field: int, width: int) -> int:
    """From an axis's qubits, which hold the Gray code with its sign lowest."""
    rank = bit = 0
    for qubit in range(width):
        bit ^= field >> qubit & 1
        rank = 2 * rank + bit
    return rank


@inlined
def _score(
    gram: Floats, matched: Floats, points: Floats, places: Integers, count: int, costs: Floats
) -> None:
    """Add sᵀGs − 2cᵀs to ``costs`` at ``places``, for one point in each lane of ``points``."""
    size, summed = len(matched), splat(0.0)
    for k in range(size):
        point = load(points, LANES * k)
        pull = point * (gram[k, k] / 2) - matched[k]
        for j in range(k):
            pull = pull + gram[k, j] * load(points, LANES * j)
        summed = summed + point * pull
    store(points, LANES * size, summed)
    for lane in range(count):
        costs[places[lane]] += 2 * points[LANES * size + lane]


@kernel
def _fill_candidates(
    samples: Samples, wide: Any, windows: RankMap, costs: Costs, levels: int, found: Candidates
) -> None:
    """Outcomes of more than 63 qubits are in ``wide``. Only windows on the axes are that large."""
    (count, per_link, size), widths = windows.origin.shape, windows.widths
    ramps, inside = samples.begin.shape[1] // per_link, aligned_zeros((size, levels), np.int64)
    for k in range(size):
        for field in range(1 << widths[k]):
            inside[k, field] = _rank_in_window(field, widths[k])
    ranks, qubits = aligned_zeros(size, np.int64), windows.directions.shape[2]
    points, places = aligned_zeros(LANES * (size + 1)), aligned_zeros(LANES, np.int64)
    for b in range(count):
        gram, matched, lane = costs.gram[b], costs.matched[b], 0
        for circuit in range(samples.begin.shape[1]):
            v, first = circuit // ramps, np.uint64(samples.begin[b, circuit])
            for i in range(first, np.uint64(samples.end[b, circuit])):
                outcome, prior = samples.outcomes[i], 0.0
                rest = outcome
                for k in range(np.uint64(size)):
                    own, rest = np.uint64(rest & (1 << widths[k]) - 1), rest >> widths[k]
                    ranks[k] = windows.origin[b, v, k] + inside[k, own]
                at = 0
                for k in range(size if len(wide) else 0):
                    field = 0
                    for bit in range(widths[k]):
                        field, at = field | int(wide[i, at]) << bit, at + 1
                    ranks[k] = windows.origin[b, v, k] + inside[k, field]
                for qubit in range(qubits):
                    for k in range(size if outcome >> qubit & 1 else 0):
                        ranks[k] += windows.directions[b, v, qubit, k]
                for k in range(np.uint64(size)):
                    rank = min(max(ranks[k], 0), levels - 1)
                    if costs.allowed.size:
                        rank = costs.allowed[b, k, rank]
                    found.ranks[i, k] = rank
                    points[np.uint64(LANES) * k + np.uint64(lane)] = 2 * rank + 1 - levels
                for k in range(costs.by_level.shape[1]):
                    prior += costs.by_level[b, k, found.ranks[i, k]]
                found.costs[i], places[lane], lane = prior, i, lane + 1
                if lane == LANES:
                    _score(gram, matched, points, places, lane, found.costs)
                    lane = 0
        _score(gram, matched, points, places, lane, found.costs)


@inlined
def _proposal(
    counts: Integers, costs: Floats, first: int, stop: int, rule: int
) -> tuple[int, float]:
    """One circuit's answer, and the figure by which circuits are compared."""
    answer, summed, shots = first, 0.0, 0
    for i in range(first, stop):
        summed, shots = summed + counts[i] * costs[i], shots + counts[i]
        if rule == _MOST_FREQUENT and counts[i] != counts[answer]:
            answer = i if counts[i] > counts[answer] else answer
        elif costs[i] < costs[answer]:
            answer = i
    return answer, summed / shots if rule == _EXPECTATION else costs[answer]


@kernel
def _fill_answers(
    samples: Samples, costs: Floats, rule: int, answers: Integers, circuits: Integers
) -> None:
    counts = samples.counts
    for b in range(len(answers)):
        least, count = np.inf, 0
        for r in range(samples.begin.shape[1]):
            answer, figure = _proposal(counts, costs, samples.begin[b, r], samples.end[b, r], rule)
            if r == 0 or figure < least or (figure == least and counts[answer] > count):
                answers[b], circuits[b], least, count = answer, r, figure, counts[answer]


@kernel
def _extremes(samples: Samples, found: Candidates, by_rank: Floats, highest: Floats) -> None:
    """Fill in the least cost with each axis at each rank, and the greatest cost."""
    for b in range(len(highest)):
        highest[b] = -np.inf
        for r in range(samples.begin.shape[1]):
            for i in range(samples.begin[b, r], samples.end[b, r]):
                highest[b] = max(highest[b], found.costs[i])
                for axis in range(by_rank.shape[1]):
                    rank = found.ranks[i, axis]
                    by_rank[b, axis, rank] = min(by_rank[b, axis, rank], found.costs[i])


@kernel
def _cheapest(samples: Samples, found: Candidates, best: Integers) -> None:
    count, costs = best.shape[1], found.costs
    for b in range(len(best)):
        kept = 0
        for r in range(samples.begin.shape[1]):
            for i in range(samples.begin[b, r], samples.end[b, r]):
                wanted = kept < count or costs[i] < costs[best[b, count - 1]]
                for place in range(kept if wanted else 0):
                    if costs[best[b, place]] == costs[i]:  # As it is for equal symbols.
                        wanted &= not np.array_equal(found.ranks[best[b, place]], found.ranks[i])
                if not wanted:
                    continue
                kept = min(kept + 1, count)
                place = kept - 1
                while place > 0 and costs[best[b, place - 1]] > costs[i]:
                    best[b, place] = best[b, place - 1]
                    place -= 1
                best[b, place] = i
