"""How likely a solver's circuits are to give the ML vector.

These functions are told that vector. They measure a detector, and no detector can import them.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.detectors.qaoa.plan import Plan
from qiskit_mimo.execution.batch import CircuitBatch, Workload, outcomes_of
from qiskit_mimo.execution.runners import Runner
from qiskit_mimo.experiments.shots.optima import Optima, listed
from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.native.jit import kernel
from qiskit_mimo.native.scratch import aligned_zeros
from qiskit_mimo.native.streams import row_hashes
from qiskit_mimo.native.threads import spans

_PROBABILITIES_AT_ONCE = 2**20
_UNBOUNDED = 2**30


def exact_chances(plan: Plan, best: Optima, runner: Runner) -> Floats:
    """Without noise, the chance that a shot of each circuit gives one of ``best``, (B, V, S)."""
    window, qubits = _hits(plan, best)
    # Only the windows that hold a hit are simulated, and ``row`` is each hit's place among them.
    held, row = np.unique(window, return_inverse=True)
    ramps = len(plan.ramps)
    chances = np.zeros((plan.windows.start[..., 0].size, ramps))
    if not len(held):
        return chances.reshape(len(plan), -1, ramps)
    batch = _circuits(plan, held)
    ones = runner.marginals(batch)
    if ones is not None:  # The qubits are independent, so a hit's chance is a product.
        ones = ones.reshape(len(held), ramps, -1)[row]
        np.add.at(chances, window, np.where(qubits[:, None], ones, 1 - ones).prod(axis=2))
    elif len(held) == len(window):  # Each window has one hit, so one probability is enough.
        chances[held] = runner.probabilities(batch, outcomes_of(qubits)[:, None])[..., 0]
    else:
        for rows in spans(len(held), _PROBABILITIES_AT_ONCE >> batch.num_qubits):
            hits = slice(*np.searchsorted(row, [rows.start, rows.stop]))
            probabilities = runner.probabilities(batch[rows])
            of_hits = probabilities[row[hits] - rows.start, :, outcomes_of(qubits[hits])]
            np.add.at(chances, window[hits], of_hits)
    return chances.reshape(len(plan), -1, ramps).clip(0, 1)


def counted_hits(plan: Plan, best: Optima, runner: Runner, shots: int) -> Floats:
    """How many of ``shots`` shots of each circuit give ``best`` on a simulator, (B, V, S).

    Only windows that hold it are run, and each keeps its random stream whatever its angles are.
    """
    window, qubits = _hits(plan, best)
    held, row = np.unique(window, return_inverse=True)
    ramps = len(plan.ramps)
    wanted = _labels(row, outcomes_of(qubits))
    counts = np.zeros((plan.windows.start[..., 0].size, ramps))
    workloads = [Workload(_circuits(plan, held), shots, held[:, None] / 1024)] if len(held) else []
    for part in runner.run(workloads):
        samples = part.samples.packed()
        sizes = (samples.end - samples.begin).ravel()
        # For each distinct outcome: its circuit, and so its window within the part and its ramp.
        circuit = np.repeat(np.arange(len(sizes)), sizes)
        in_part, ramp = np.divmod(circuit, ramps)
        hit = np.isin(_labels(in_part + part.rows.start, samples.outcomes), wanted, kind="sort")
        np.add.at(counts, (held[part.rows][in_part[hit]], ramp[hit]), samples.counts[hit])
    return counts.reshape(len(plan), -1, ramps)


def _labels(window: Integers, outcomes: NDArray[Any]) -> NDArray[np.uint64]:
    """A hash of each pair of a window and an outcome, whose collisions are too rare to matter."""
    words = np.column_stack([outcomes]).astype(np.int64)
    # The hash takes floats, which cannot hold 63 bits exactly, so each word is cut in three.
    mask = 2**21 - 1
    rows = np.c_[window, words & mask, (words >> 21) & mask, words >> 42]
    return row_hashes(rows.astype(np.float64))


def _circuits(plan: Plan, windows: Integers) -> CircuitBatch:
    """The circuits of some of the B·V windows, each as a problem of its own."""
    batch = plan.workload.batch
    return replace(
        batch,
        hamiltonian=batch.hamiltonian[windows],
        start=batch.start[windows],
        mixer=batch.mixer[windows],
        variants=1,
    )


def _hits(plan: Plan, optima: Optima) -> tuple[Integers, NDArray[np.uint8]]:
    """Every hit, which is an outcome of a window that decodes to an ML vector.

    For H hits, this gives their windows (H,) among the B·V in rising order, and the values of their
    qubits (H, n).
    """
    origin, widths, directions = plan.windows.rank_map(plan.links)
    link, best = listed(optima)
    low, high = _clipped_range(plan, link, best)
    # An axis's rank is linear in the binary digits of its Gray code, so those are searched.
    places = [(axis, bit) for axis, width in enumerate(widths) for bit in range(width)]
    if places:
        steps = [np.eye(len(widths))[axis] * 2 ** (widths[axis] - 1 - bit) for axis, bit in places]
        directions = np.array([[steps]], np.int32)
    # The number of hits is guessed, and the search is repeated with more room if it finds more.
    count = origin[..., 0].size * (1 if places else 8)
    window = np.empty(0, np.int64)
    while count > len(window):
        window = np.empty(count, np.int64)
        digits = np.empty((count, directions.shape[2]), np.uint8)
        count = _reaching(origin, directions, (link, best + low, best + high), window, digits)
    # Back to the Gray code: each digit but an axis's first is XORed with the one before it.
    later = [qubit for qubit, (_, bit) in enumerate(places) if bit]
    digits[:count, later] ^= digits[:count, [qubit - 1 for qubit in later]]
    order = np.argsort(window[:count], kind="stable")
    return window[order], digits[order]


@kernel
def _reaching(
    origin: NDArray[np.int32],
    directions: NDArray[np.int32],
    boxes: tuple[Integers, Integers, Integers],
    window: Integers,
    digits: NDArray[np.uint8],
) -> int:
    """Find every window and string of binary digits whose ranks lie in a box, and count them.

    The digits d of window v of link b have the ranks origin[b, v] + Σ_q d[q]·directions[b, v, q].
    ``origin`` is (B, V, D), and ``directions`` is (B, V, n, D), or (1, 1, n, D) if all windows
    share it. ``boxes`` holds the link (K,), the lowest ranks (K, D) and the highest of K boxes.
    Hits are written to ``window``, as b·V + v, and to ``digits`` for as long as those have room.

    The search is depth first. Row q of ``least`` and ``most`` bounds the ranks that can still be
    reached once q digits are decided, and a branch ends when that range misses the box.
    """
    link, low, high = boxes
    _, per_link, size = origin.shape
    qubits = directions.shape[2]
    hits = 0
    least = aligned_zeros((qubits + 1, size), np.int64)
    most = aligned_zeros((qubits + 1, size), np.int64)
    path = aligned_zeros(qubits, np.uint8)
    for j, b in enumerate(link):
        for v in range(per_link):
            steps = directions[b % len(directions), v % directions.shape[1]]
            decided = 0
            for k in range(size):
                least[0, k] = most[0, k] = origin[b, v, k]
                for q in range(qubits):
                    least[0, k] += min(steps[q, k], 0)
                    most[0, k] += max(steps[q, k], 0)
            while True:
                possible = True
                for k in range(size):  # With & and no early exit, this loop has no branches.
                    possible &= (least[decided, k] <= high[j, k]) & (most[decided, k] >= low[j, k])
                if possible and decided < qubits:
                    path[decided] = 0
                    decided += 1
                else:
                    if possible and hits < len(window):
                        window[hits] = b * per_link + v
                        for q in range(qubits):
                            digits[hits, q] = path[q]
                    hits += possible
                    # Go back to the last digit that is still 0, and try 1 there.
                    while decided and path[decided - 1]:
                        decided -= 1
                    if not decided:
                        break
                    path[decided - 1] = 1
                for k in range(size):
                    step = np.int64(steps[decided - 1, k])
                    taken = step * np.int64(path[decided - 1])
                    least[decided, k] = least[decided - 1, k] + taken - min(step, 0)
                    most[decided, k] = most[decided - 1, k] + taken - max(step, 0)
    return hits


def _clipped_range(plan: Plan, link: Integers, best: Integers) -> tuple[Integers, Integers]:
    """The least and the greatest offset from ``best`` that is clipped back to it, each (K, D).

    A rank is clipped to the constellation, and then to the nearest that breaks no known bit. So an
    offset has no bound on a side where the outermost level goes to ``best``.
    """
    priors = plan.links.priors
    ranks = np.arange(plan.links.axes.size)
    clipped = ranks if priors is None else priors.allowed_ranks[link]
    to_best = clipped == best[..., None]
    lowest = to_best.argmax(axis=2)
    highest = ranks[-1] - to_best[..., ::-1].argmax(axis=2)
    low = np.where(to_best[..., 0], -_UNBOUNDED, lowest - best)
    high = np.where(to_best[..., -1], _UNBOUNDED, highest - best)
    return low, high
