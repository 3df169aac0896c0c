"""The short networks for small cost layers on a line, which are kept in ``short_networks.json``.

``python benchmarks/networks.py`` finds them. A row has the ``order`` of the qubits along the line,
and its ``cnots``, each as the digits of the control's wire and the target's. They end with single
qubits on the wires, and serve any layer whose terms all show on some wire on the way.
"""

import functools
import json
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from qiskit_mimo.circuit.networks import Cnot, Network, Step, masks_of, shown_parities, with_terms
from qiskit_mimo.model.hamiltonian import Support

FILE = resources.files(__package__) / "short_networks.json"


class Row(NamedTuple):
    """The qubit on each wire at the start, and the CNOTs that follow."""

    order: Sequence[int]
    cnots: Sequence[Cnot]

    @classmethod
    def read(cls, stored: Mapping[str, Any]) -> "Row":
        """The row that the file holds in this form."""
        cnots = [(int(control), int(target)) for control, target in stored["cnots"].split()]
        return cls(stored["order"], cnots)

    def written(self) -> dict[str, Any]:
        """The row as the file holds it."""
        cnots = " ".join(f"{control}{target}" for control, target in self.cnots)
        return {"order": list(self.order), "cnots": cnots}

    @property
    def parities(self) -> list[int]:
        """All that the wires hold, as masks of qubits: at the start, and then after each CNOT."""
        initial = [1 << qubit for qubit in self.order]
        return initial + shown_parities(self.cnots, initial)

    @property
    def final_order(self) -> list[int]:
        """The qubit on each wire at the end."""
        targets = [*range(len(self.order)), *(target for _, target in self.cnots)]
        last = dict(zip(targets, self.parities, strict=True))
        return [mask.bit_length() - 1 for mask in last.values()]


class Size(NamedTuple):
    """The CNOTs of a circuit, and the steps that they take if they run side by side."""

    cnots: int
    depth: int

    def beats(self, other: "Size") -> bool:
        """Whether it is smaller in one way and larger in neither, and so better on any device."""
        return self != other and self.cnots <= other.cnots and self.depth <= other.depth


def size_of(steps: Sequence[Step]) -> Size:
    """The size of a network on a line."""
    cnots = [step.wires for step in steps if step.term is None]
    done: dict[int, int] = {}  # When each wire is free again.
    for wires in cnots:
        done |= dict.fromkeys(wires, 1 + max(done.get(wire, 0) for wire in wires))
    return Size(len(cnots), max(done.values(), default=0))


def short_networks(support: Support) -> list[Network]:
    """The table's networks that serve these terms. Odd layers run the CNOTs backward."""
    rows = [row for row in _rows() if len(row.order) == support.shape[1]]
    networks = []
    for row in rows:
        if set(masks_of(support)) <= set(row.parities):
            back = row.final_order
            wires = np.argsort(row.order).tolist(), np.argsort(back).tolist()
            there = with_terms(row.cnots, row.order, support)
            networks.append(Network(wires, (there, with_terms(row.cnots[::-1], back, support))))
    return networks


@functools.cache
def _rows() -> list[Row]:
    return [Row.read(stored) for stored in json.loads(FILE.read_text("utf-8"))]
