"""How likely a solver's circuits are to give the ML vector.

These functions are told that vector. They measure a detector, and no detector can import them.
"""

from dataclasses import replace
from typing import Any

import numpy as np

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
    held, row = np.unique(window, return_inverse=True)
    found = np.zeros((plan.windows.start[..., 0].size, len(plan.ramps)))
    if not len(held):
        return found.reshape(len(plan), -1, len(plan.ramps))
    if (ones := runner.marginals(batch := _circuits(plan, held))) is not None:
        ones = ones.reshape(len(held), len(plan.ramps), -1)[row]
        np.add.at(found, window, np.where(qubits[:, None], ones, 1 - ones).prod(axis=2))
    elif len(held) == len(window):
        found[held] = runner.probabilities(batch, outcomes_of(qubits)[:, None])[..., 0]
    else:
        for rows in spans(len(held), _PROBABILITIES_AT_ONCE >> batch.num_qubits):
            own = slice(*np.searchsorted(row, [rows.start, rows.stop]))
            every = runner.probabilities(batch[rows])
            np.add.at(found, window[own], every[row[own] - rows.start, :, outcomes_of(qubits[own])])
    return found.reshape(len(plan), -1, len(plan.ramps)).clip(0, 1)


def counted_hits(plan: Plan, best: Optima, runner: Runner, shots: int) -> Floats:
    """How many of ``shots`` shots of each circuit give ``best`` on a simulator, (B, V, S).

    Only windows that hold it are run, and each keeps its random stream whatever its angles are.
    """
    window, qubits = _hits(plan, best)
    held, row = np.unique(window, return_inverse=True)
    ramps, wanted = len(plan.ramps), _labels(row, outcomes_of(qubits))
    found = np.zeros((plan.windows.start[..., 0].size, ramps))
    workloads = [Workload(_circuits(plan, held), shots, held[:, None] / 1024)] if len(held) else []
    for part in runner.run(workloads):
        samples = part.samples.packed()
        sizes = (samples.end - samples.begin).ravel()
        own, ramp = np.divmod(np.repeat(np.arange(len(sizes)), sizes), ramps)
        hit = np.isin(_labels(own + part.rows.start, samples.outcomes), wanted, kind="sort")
        np.add.at(found, (held[part.rows][own[hit]], ramp[hit]), samples.counts[hit])
    return found.reshape(len(plan), -1, ramps)


def _labels(window: Integers, outcomes: Any) -> Any:
    """A hash of each pair of a window and an outcome, whose collisions are too rare to matter."""
    words = np.column_stack([outcomes]).astype(np.int64)
    return row_hashes(np.c_[window, words & 2**21 - 1, words >> 21 & 2**21 - 1, words >> 42] / 1.0)


def _circuits(plan: Plan, windows: Integers) -> CircuitBatch:
    """The circuits of some of the B·V windows, each as a problem of its own."""
    batch = plan.workload.batch
    own = batch.hamiltonian[windows], batch.start[windows], batch.mixer[windows]
    return replace(batch, hamiltonian=own[0], start=own[1], mixer=own[2], variants=1)


def _hits(plan: Plan, optima: Optima) -> tuple[Integers, Any]:
    """The windows (of B·V, rising) and the values of their qubits that stand for an ML vector."""
    (origin, widths, directions), (link, best) = plan.windows.rank_map(plan.links), listed(optima)
    low, high = _clipped_range(plan, link, best)
    # An axis's rank is linear in the binary digits of its Gray code, so those are searched.
    places = [(axis, bit) for axis, width in enumerate(widths) for bit in range(width)]
    if places:
        steps = [np.eye(len(widths))[axis] * 2 ** (widths[axis] - 1 - bit) for axis, bit in places]
        directions = np.array([[steps]], np.int32)
    count = origin[..., 0].size * (1 if places else 8)
    window = np.empty(0, np.int64)
    while count > len(window):
        window, digits = np.empty(count, np.int64), np.empty((count, directions.shape[2]), np.uint8)
        count = _reaching(origin, directions, (link, best + low, best + high), window, digits)
    later = [qubit for qubit, (_, bit) in enumerate(places) if bit]
    digits[:count, later] ^= digits[:count, [qubit - 1 for qubit in later]]
    order = np.argsort(window[:count], kind="stable")
    return window[order], digits[order]


@kernel
def _reaching(origin: Any, directions: Any, boxes: Any, window: Integers, digits: Any) -> int:
    """Count the windows and digits whose ranks lie in a box (link, low, high), depth first.

    All windows may share their ``directions``. The last two arrays take as many as they have room
    for. Row q of ``least`` and ``most`` is the range that is left once q qubits are decided.
    """
    link, low, high = boxes
    (_, per_link, size), qubits, hits = origin.shape, directions.shape[2], 0
    least = aligned_zeros((qubits + 1, size), np.int64)
    most = aligned_zeros((qubits + 1, size), np.int64)
    path = aligned_zeros(qubits, np.uint8)
    for j, b in enumerate(link):
        for v in range(per_link):
            steps, decided = directions[b % len(directions), v % directions.shape[1]], 0
            for k in range(size):
                least[0, k] = most[0, k] = origin[b, v, k]
                for q in range(qubits):
                    least[0, k] += min(steps[q, k], 0)
                    most[0, k] += max(steps[q, k], 0)
            while True:
                possible = True
                for k in range(size):
                    possible &= (least[decided, k] <= high[j, k]) & (most[decided, k] >= low[j, k])
                if possible and decided < qubits:
                    path[decided], decided = 0, decided + 1
                else:
                    if possible and hits < len(window):
                        window[hits] = b * per_link + v
                        for q in range(qubits):
                            digits[hits, q] = path[q]
                    hits += possible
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
    """How far below and above ``best`` a rank may lie and still be clipped to it, each (K, D)."""
    priors, ranks = plan.links.priors, np.arange(plan.links.axes.size)
    same = (ranks if priors is None else priors.allowed_ranks[link]) == best[..., None]
    low = np.where(same[..., 0], -_UNBOUNDED, same.argmax(axis=2) - best)
    return low, np.where(
        same[..., -1], _UNBOUNDED, ranks[-1] - same[..., ::-1].argmax(axis=2) - best
    )
