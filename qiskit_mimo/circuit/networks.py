"""CNOT networks that apply a diagonal Hamiltonian one term at a time.

A CNOT ladder along an axis's W qubits turns its Gray code into the parities in which a
detection cost is quadratic. What remains is to reach every pair of parities: with RZZ where
all qubits are coupled, or with a parity-twine network (Dreier et al., arXiv:2501.14020) on a line.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qiskit_mimo.model.hamiltonian import Support

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit
    from qiskit.transpiler import CouplingMap

Cnot = tuple[int, int]  # The control's wire and the target's.
_MAX_WIDTH = 6


class Step(NamedTuple):
    """A CNOT on ``wires`` if ``term`` is None; otherwise that term's RZ or RZZ."""

    wires: tuple[int, ...]
    term: int | None = None


class Network(NamedTuple):
    """How cost layers are applied. Each field has one entry for even layers and one for odd ones.

    Attributes:
        wires: The wire of each qubit before the layer, which is where the other one leaves it.
        steps: The layer's gates.
    """

    wires: tuple[list[int], list[int]]
    steps: tuple[list[Step], list[Step]]


def general_network(support: Support, *, line: bool, rzz: bool = True) -> Network:
    """The network that serves any terms, on a line or with all qubits coupled."""
    if not line:
        wires, steps = list(range(support.shape[1])), all_to_all_network(support, rzz)
        return Network((wires, wires), (steps, steps))
    groups = uncoupled_groups(support)
    there, back = line_network(support, groups), line_network(support, groups[::-1])
    return Network((wires_of(groups), wires_of(groups[::-1])), (there, back))


def append_steps(circuit: QuantumCircuit, steps: Iterable[Step], angles: Any) -> None:
    """Append a network, with ``angles[t]`` as the rotation of term ``t``."""
    for wires, term in steps:
        if term is None:
            circuit.cx(*wires)
        else:
            (circuit.rz if len(wires) == 1 else circuit.rzz)(angles[term], *wires)


def in_parities(support: Support, width: int) -> Support:
    """Rewrite terms (T, n) in the parities that ladders make on axes of ``width`` qubits.

    After its ladder, an axis's wire j holds the parity of its bits 0 to j. Bit j is then the sum of
    wires j − 1 and j, so a term needs wire j if it has exactly one of the bits j and j + 1.
    """
    by_axis = support.reshape(len(support), support.shape[1] // width, width)
    factors = by_axis.copy()
    factors[..., :-1] ^= by_axis[..., 1:]
    return factors.reshape(support.shape)


def gray_width(support: Support) -> int:
    """The fewest bits per axis that make every term quadratic, or 1 if none does."""
    for width in range(1, _MAX_WIDTH + 1):
        if support.shape[1] % width == 0 and (in_parities(support, width).sum(axis=1) <= 2).all():
            return width
    return 1


def _ladders(wire_of: Sequence[int], width: int, first_bit: int = 0) -> list[Cnot]:
    """On every axis, a CNOT from each bit to the next, beginning at ``first_bit``."""
    return [(wire_of[q - 1], wire_of[q]) for q in range(len(wire_of)) if q % width > first_bit]


def all_to_all_network(support: Support, rzz: bool = True) -> list[Step]:
    """Ladders, one RZ or RZZ a term, and the ladders undone. Without ``rzz``, CNOTs and RZ."""
    width = gray_width(support)
    ladders = [Step(cnot) for cnot in _ladders(range(support.shape[1]), width)]
    wires = [tuple(np.flatnonzero(row).tolist()) for row in in_parities(support, width)]
    steps = []
    rotation_width = 2 if rzz else 1
    # Pairs with the same sum modulo n are disjoint, so they run side by side.
    for term in sorted(range(len(wires)), key=lambda t: sum(wires[t]) % support.shape[1]):
        # CNOTs gather the term's parity on its last wire, or on its last two for an RZZ.
        gathered = wires[term][:-1] if rzz else wires[term]
        gather = [Step(cnot) for cnot in pairwise(gathered)]
        rotation = Step(wires[term][-rotation_width:], term)
        steps += [*gather, rotation, *gather[::-1]]
    return [*ladders, *steps, *ladders[::-1]]


def uncoupled_groups(support: Support) -> list[list[int]]:
    """The qubits in their order on a line, in groups of axes that share no term.

    The members of a group never need to cross. In a detection problem a group is one
    antenna's I and Q.
    """
    width = gray_width(support)
    touched = support.reshape(len(support), support.shape[1] // width, width).any(axis=2)
    coupled = np.dot(touched.T, touched)
    groups: list[list[int]] = []
    for axis in range(len(coupled)):
        home = next((group for group in groups if not coupled[axis, group].any()), None)
        if home is None:
            groups.append([axis])
        else:
            home.append(axis)
    # Sign bit last: the ladders then partly cancel against the network's first and last CNOTs.
    return [[axis * width + bit for axis in g for bit in reversed(range(width))] for g in groups]


def wires_of(groups: Sequence[Sequence[int]]) -> list[int]:
    """The wire of each qubit, on a line that holds ``groups`` in order."""
    return np.argsort([qubit for group in groups for qubit in group]).tolist()


def _twine(sizes: Sequence[int]) -> list[Cnot]:
    """CNOTs that reverse the order of groups of wires, which have these ``sizes``.

    On the way, the parity of every two wires from different groups shows on some wire. Each group
    in turn travels past all that are still waiting. A traveller passes a wire in two CNOTs and
    leaves its value added to it. Each next traveller carries its difference from the last, so it
    replaces that value with its own.
    """
    cnots = []
    waiting = sum(sizes)
    for size in sizes:
        cnots += [(wire + 1, wire) for wire in range(size - 1)]
        waiting -= size
        for start in reversed(range(size)):
            for wire in range(start, start + waiting):
                cnots += [(wire + 1, wire), (wire, wire + 1)]
    return cnots + [(wire, wire - 1) for wire in reversed(range(1, sum(sizes)))]


def line_network(support: Support, groups: Sequence[Sequence[int]]) -> list[Step]:
    """A network for wires that hold ``groups`` in order, and end with ``groups[::-1]``.

    Terms that are quadratic in the parities need CNOTs between neighbours only.
    """
    width = gray_width(support)
    before = [qubit for group in groups for qubit in group]
    wire_of = wires_of(groups)
    wire_after = wires_of(groups[::-1])
    cnots: list[Cnot] = []
    # First the terms that the twine does not reach: those within an axis, and higher orders.
    detours = [_ladders(wire_of, width, bit) for bit in range(1, width - 1)]
    for row in support[in_parities(support, width).sum(axis=1) > 2]:
        detours.append(list(pairwise(sorted(wire_of[qubit] for qubit in np.flatnonzero(row)))))
    for detour in detours:
        cnots += detour + detour[::-1]
    cnots += _ladders(wire_of, width)
    cnots += _twine([len(group) for group in groups])
    cnots += _ladders(wire_after, width)[::-1]
    return with_terms(cnots, before, support)


def masks_of(support: Support) -> list[int]:
    """The parity that each term needs, as a mask of qubits."""
    return [sum(1 << int(qubit) for qubit in np.flatnonzero(row)) for row in support]


def with_terms(cnots: Sequence[Cnot], order: Sequence[int], support: Support) -> list[Step]:
    """The CNOTs that these terms need, with each term's RZ. Wire w begins as qubit ``order[w]``."""
    wanted = {mask: term for term, mask in enumerate(masks_of(support))}
    initial = [1 << qubit for qubit in order]
    cnots = _without_idle_pairs(cnots, initial, wanted)
    return _with_rotations(cnots, initial, wanted)


def shown_parities(cnots: Sequence[Cnot], initial: Sequence[int]) -> list[int]:
    """The parity, as a mask of qubits, that each CNOT leaves on its target."""
    values = list(initial)
    shown = []
    for control, target in cnots:
        values[target] ^= values[control]
        shown.append(values[target])
    return shown


def _without_idle_pairs(
    cnots: Sequence[Cnot], initial: Sequence[int], wanted: dict[int, int]
) -> list[Cnot]:
    """Cancel adjacent equal CNOTs, unless they are the only place where a wanted parity shows."""
    shown = shown_parities(cnots, initial)
    showings = Counter([*initial, *shown])
    on_wire: list[list[int]] = [[] for _ in initial]  # The CNOTs kept so far on each wire.
    dropped: set[int] = set()
    for index, (control, target) in enumerate(cnots):
        last = on_wire[control][-1] if on_wire[control] else None
        if (
            last is not None
            and on_wire[target][-1:] == [last]
            and cnots[last] == cnots[index]
            and (shown[last] not in wanted or showings[shown[last]] > 1)
        ):
            on_wire[control].pop()
            on_wire[target].pop()
            dropped |= {last, index}
            showings.subtract([shown[last], shown[index]])
        else:
            on_wire[control].append(index)
            on_wire[target].append(index)
    return [cnot for index, cnot in enumerate(cnots) if index not in dropped]


def _with_rotations(
    cnots: Sequence[Cnot], initial: Sequence[int], wanted: dict[int, int]
) -> list[Step]:
    """The CNOTs, with each term's RZ at the first place where a wire holds that term's parity.

    ``initial`` is each wire's parity at the start, and ``wanted`` maps parities to their terms.
    """
    missing = dict(wanted)
    steps = []
    for wire, value in enumerate(initial):
        if value in missing:
            steps.append(Step((wire,), missing.pop(value)))
    for cnot, value in zip(cnots, shown_parities(cnots, initial), strict=True):
        steps.append(Step(cnot))
        if value in missing:
            steps.append(Step(cnot[1:], missing.pop(value)))
    if missing:
        raise RuntimeError(f"the network missed {len(missing)} terms: please report this")
    return steps


def is_all_to_all(coupling_map: CouplingMap | None) -> bool:
    """Whether every pair of qubits is coupled. None means no constraint."""
    if coupling_map is None:
        return True
    size = coupling_map.size()
    pairs = {frozenset(edge) for edge in coupling_map.get_edges()}
    return len(pairs) == size * (size - 1) // 2
