"""Search for short cost layers on a line, and keep the best in ``short_networks.json``.

A beam of states grows by one CNOT at a time. In a state, each term is the sum of some wires, and it
shows when that is a single wire. Its *span* is the distance between the outermost of those wires.
The table's rows compete with what is found, so a run can only improve it.
"""

import itertools
import json
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from common import print_table, run_studies

import qiskit_mimo as qm
from qiskit_mimo.circuit import networks
from qiskit_mimo.circuit.short_networks import FILE, Row, Size, size_of
from qiskit_mimo.model.hamiltonian import Support, detection_support

# The antennas and the order of each link whose layer has at most 8 qubits. BPSK's are dense.
LINKS = [*((tx, 2) for tx in range(2, 9)), (2, 4), (3, 4), (4, 4), (1, 16), (2, 16), (1, 64)]
NARROW, WIDE, WIDENED = 800, 8000, 2
# What a step of depth costs beside a CNOT. The table keeps the best network for each price.
DEPTH_PRICES = (0.01, 1)
# A second network costs every user a compilation, so it must save this much depth.
LEAST_DEPTH_SAVED = 3
SPAN = np.array([max(len(f"{mask:b}".strip("0")) - 1, 0) for mask in range(256)], np.uint8)


class Attempt(NamedTuple):
    """One search. States are ranked by the terms left, and by three sums with these weights.

    Attributes:
        order: The qubit on each wire at the start.
        goal: The same at the end, or None if any order will do.
        far: The weight of the spans of the terms that are left.
        astray: The weight of the spans of the single qubits, each with the wire of its goal.
        depth: The weight of the mean depth of the wires.
    """

    order: Sequence[int]
    goal: Sequence[int] | None
    far: float
    astray: float
    depth: float


class Beam(NamedTuple):
    """K states of n wires, for T terms.

    Attributes:
        wires: (K, n), the mask of qubits whose sum each wire holds.
        sums: (K, n + T), the mask of wires whose sum is each qubit, and then each term.
        missing: (K, T), whether each term is yet to show.
        depths: (K, n), the step at which each wire is free again.
    """

    wires: np.ndarray
    sums: np.ndarray
    missing: np.ndarray
    depths: np.ndarray

    @classmethod
    def first(cls, support: Support, order: Sequence[int]) -> "Beam":
        """The one state in which wire w holds the qubit ``order[w]``."""
        parities = np.vstack([np.eye(len(order), dtype=bool), support])
        sums = np.packbits(parities[:, list(order)], axis=1, bitorder="little").T
        wires = 1 << np.array([order])
        return cls(wires, sums, support.sum(axis=1)[None] > 1, np.zeros_like(wires))

    def at(self, states: np.ndarray) -> "Beam":
        """A copy of some states."""
        return Beam(*(array[states] for array in self))

    def apply(self, control: np.ndarray, target: np.ndarray) -> None:
        """Apply one CNOT to each state. A sum that held the target now needs the control too."""
        wires, sums, missing, depths = self
        rows = np.arange(len(wires))
        wires[rows, target] ^= wires[rows, control]
        sums ^= (sums >> target[:, None] & 1) << control[:, None]
        missing &= SPAN[sums[:, wires.shape[1] :]] > 0
        later = 1 + np.maximum(depths[rows, control], depths[rows, target])
        depths[rows, control] = depths[rows, target] = later


def search(support: Support, attempt: Attempt, width: int, most: int) -> Row | None:
    """The first network of at ``most`` so many CNOTs that a beam of ``width`` states finds."""
    size, rng = support.shape[1], np.random.default_rng(0)
    moves = np.array([m for w in range(size - 1) for m in ((w, w + 1), (w + 1, w))], np.uint8)
    homes = 0 if attempt.goal is None else 1 << np.argsort(attempt.goal)
    allowed, hash_weights = (
        allowed_on_a_wire(support),
        rng.integers(2**62, size=size + len(support)),
    )
    beam, history = Beam.first(support, attempt.order), []
    for _ in range(most):
        parent, move = np.nonzero(allowed[beam.wires[:, moves[:, 0]] ^ beam.wires[:, moves[:, 1]]])
        beam = beam.at(parent)
        beam.apply(*moves[move].T)
        left = beam.missing.sum(axis=1)
        astray = SPAN[beam.sums[:, :size] | homes].sum(axis=1)
        if (finished := np.flatnonzero(left + astray == 0)).size:
            best = finished[beam.depths[finished].max(axis=1).argmin()]
            taken = traced_back([*history, (parent, move)], best)
            return Row(attempt.order, [tuple(moves[each].tolist()) for each in taken])
        far = (SPAN[beam.sums[:, size:]] * beam.missing).sum(axis=1)
        score = left + attempt.far * far + attempt.astray * astray
        score += attempt.depth * beam.depths.mean(axis=1) + 0.01 * rng.random(len(score))
        ranked = np.argsort(score)[: 4 * width]
        hashes = np.c_[beam.wires[ranked], beam.missing[ranked]] @ hash_weights
        kept = ranked[np.sort(np.unique(hashes, return_index=True)[1])[:width]]
        beam = beam.at(kept)
        history.append((parent[kept], move[kept]))
    return None


def allowed_on_a_wire(support: Support) -> np.ndarray:
    """For each mask of qubits, whether it is the sum of at most two of the Gray code's parities."""
    size = support.shape[1]
    every = (np.arange(2**size)[:, None] >> np.arange(size) & 1).astype(bool)
    return networks.in_parities(every, networks.gray_width(support)).sum(axis=1) <= 2


def traced_back(history: Sequence[tuple[np.ndarray, np.ndarray]], state: int) -> list[int]:
    """The moves that led to a state of the last step, from each step's parents and moves."""
    moves = []
    for parent, move in reversed(history):
        moves.append(move[state])
        state = parent[state]
    return moves[::-1]


def first_orders(tx: int, order: int) -> Iterator[list[int]]:
    """Axes in their own order, by antenna, and nested, with each one's bits running either way."""
    axes = tx * (1 + (order > 2))
    width = detection_support(tx, qm.QAM(order)).shape[1] // axes
    lines = [list(range(axes))]
    if order > 2:
        lines.append([axis for antenna in range(tx) for axis in (antenna, antenna + tx)])
        lines.append([*range(tx), *reversed(range(tx, axes))])
    for line, ways in itertools.product(lines, itertools.product((1, -1), repeat=2)):
        yield [k * width + bit for n, k in enumerate(line) for bit in range(width)[:: ways[n % 2]]]


def size_for(support: Support, row: Row) -> Size:
    """The size of a row's network for these terms."""
    return size_of(networks.with_terms(row.cnots, row.order, support))


def best_rows(support: Support, ends: list[tuple], known: list[Row], most: int) -> list[Row]:
    """The best row for each price of depth, among the ``known`` and those between these ``ends``.

    Many narrow searches show which few deserve a wide one.
    """
    weights = list(itertools.product((0.2, 0.6), (0.15, 0.4), (0.1, 0.8)))
    attempts = [Attempt(*pair, *each) for pair in dict.fromkeys(ends) for each in weights]
    narrow = [(each, row) for each in attempts if (row := search(support, each, NARROW, most))]
    best = []
    for price in DEPTH_PRICES:

        def cost(row: Row, price: float = price) -> float:
            return float(np.dot(size_for(support, row), (1, price)))

        promising = sorted(narrow, key=lambda pair: cost(pair[1]))[:WIDENED]
        known = known + [row for _, row in promising]
        known += [row for each, _ in promising if (row := search(support, each, WIDE, most))]
        best += sorted(known, key=cost)[:1]
    depths = [size_for(support, row).depth for row in best]
    return best if best and depths[0] - depths[1] >= LEAST_DEPTH_SAVED else best[:1]


def stored_rows() -> list[dict]:
    """The table as it is written."""
    return json.loads(FILE.read_text("utf-8"))


def table() -> None:
    """Improve the table, and print the CNOTs and the depth of each network that it keeps."""
    report = []
    for tx, order in LINKS:
        support, name = detection_support(tx, qm.QAM(order)), f"{tx} tx, order {order}"
        size, entries = support.shape[1], []
        # The plugin cannot choose the order, and must leave it as it was or mirrored.
        own, singly = tuple(range(size)), [[qubit] for qubit in range(size)]
        uses = {
            "solver": (
                [(tuple(first), None) for first in first_orders(tx, order)],
                networks.general_network(support, line=True).steps[0],
            ),
            "plugin": ([(own, own), (own, own[::-1])], networks.line_network(support, singly)),
        }
        for use, (ends, general) in uses.items():
            usual, label = size_of(general), {"layer": name, "for": use}
            known = [Row.read(each) for each in stored_rows() if each.items() >= label.items()]
            found = {size_for(support, r): r for r in best_rows(support, ends, known, usual.cnots)}
            kept = [each for each in found if each.cnots < usual.cnots]
            kept = [each for each in kept if use == "solver" or each.beats(usual)]
            entries += [label | found[each].written() for each in kept]
            report.append([name, use, in_words([usual]), in_words(kept)])
            print(*report[-1], flush=True)
        others = [each for each in stored_rows() if each["layer"] != name]
        FILE.write_text("[\n" + ",\n".join(map(json.dumps, others + entries)) + "\n]\n", "utf-8")
    print_table(["layer", "for", "general: CNOTs (depth)", "short"], report)


def in_words(sizes: Sequence[Size]) -> str:
    """Some sizes as a table's cell."""
    return ", ".join(f"{size.cnots} ({size.depth})" for size in sizes) or "none"


if __name__ == "__main__":
    run_studies(__doc__, table)
