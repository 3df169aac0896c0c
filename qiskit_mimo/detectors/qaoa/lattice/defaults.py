"""The defaults of ``LatticeQAOA``: the width and the depth for a device, and their constants."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

from qiskit_mimo.circuit.schedules import LinearRamp
from qiskit_mimo.circuit.short_networks import size_of
from qiskit_mimo.detectors.qaoa import depth
from qiskit_mimo.detectors.qaoa.tuned import Table, table, twin_table
from qiskit_mimo.execution.batch import Shape
from qiskit_mimo.execution.device.compiler import Compiler, NoRoomError
from qiskit_mimo.execution.device.network_choice import worthwhile_networks
from qiskit_mimo.model.batch import LinkSize
from qiskit_mimo.model.constellation import QAM
from qiskit_mimo.model.hamiltonian import detection_support
from qiskit_mimo.records.record import Settings, has_short_networks
from qiskit_mimo.warm_start.bmbcd import BMBCDWarmStart

MOST_QUBITS = 8
_QUBITS_WITH_NO_LAYERS = 4
# One width is compiled, and the fidelity of the others follows from their numbers of gates.
_PROBE = 4
# Noise multiplies the misses by the fidelity to a negative power. At 16 shots it is this much for
# each of the first five qubits. It falls as the fourth root of the shots, up to 64, and a few
# windows with many shots have a power of their own (``benchmarks/depths.py``).
_HARM_A_QUBIT = 0.45
_HARM_WITH_MANY_SHOTS = 0.6
# Each further layer must gain this factor, in case a device is worse than its calibration.
_MARGIN = 1.01
# Below this fidelity so many shots are lost that the constants for fewer windows do better.
_POOR_FIDELITY, _SHARE_IF_POOR = 0.85, 0.7


class Choice(NamedTuple):
    """A circuit, and the share of the windows that its constants are tuned for."""

    qubits: int
    reps: int
    share: float = 1.0


def choose(solver: Any, compiler: Compiler, size: LinkSize | None, windows: int) -> Choice:
    """The qubits and the layers that should miss least, where the solver leaves them open."""
    widest = _widest(solver, windows)
    ideal = Choice(solver.qubits or widest, depth.MOST_REPS if solver.reps is None else solver.reps)
    if compiler.noise is None or None not in (solver.qubits, solver.reps):
        return ideal
    if size is None:
        raise ValueError("problem is needed, because the device's noise chooses the circuit")
    room = min(size.axes, solver.qubits or MOST_QUBITS)
    while True:
        try:
            choice = _best_within(room, solver, compiler, size, windows)
            support = detection_support(min(choice.qubits, size.axes), QAM(2))
            compiler.check_room(Shape(support, 1, has_short_networks(solver.method)))
        except NoRoomError:
            if solver.qubits or room == 1:
                raise
            room -= 1
        else:
            return choice


def _best_within(
    room: int, solver: Any, compiler: Compiler, size: LinkSize, windows: int
) -> Choice:
    """The best circuit of at most ``room`` qubits."""
    widest = _widest(solver, windows)
    probe = room if solver.qubits else min(_PROBE, room)
    short = has_short_networks(solver.method)
    one_layer = Shape(detection_support(probe, QAM(2)), 1, short)
    if (layer := compiler.likely_fidelity(one_layer, readout=False)) is None:
        reps = depth.MOST_REPS if solver.reps is None else solver.reps
        return Choice(solver.qubits or min(widest, room), reps)
    readout = (compiler.likely_fidelity(one_layer) or layer) / max(layer, 1e-300)

    def fidelity(qubits: int, reps: int) -> float:
        gates = reps * _cnots(qubits, short) / max(_cnots(probe, short), 1)
        return max(layer**gates * readout ** (qubits / probe), 1e-30)

    def misses(qubits: int, reps: int) -> float:
        shots_each = solver.shots // windows
        rows = _rows(reps, windows, shots_each)
        at = {"qubits": qubits, "windows": windows, "shots_each": shots_each}
        harm = _HARM_A_QUBIT * min(qubits, 5) * (16 / min(solver.shots, 64)) ** 0.25
        if _has_many_shots(windows, shots_each):
            harm = _HARM_WITH_MANY_SHOTS
        margin = _MARGIN ** min(reps, depth.MOST_REPS)
        return rows.misses(**at) * fidelity(qubits, reps) ** -harm * margin

    def widths(reps: int) -> Sequence[int]:
        # The tuning links are mostly small. Larger ones have more axes in doubt, and gain from a
        # fourth qubit unless the device is poor.
        takes_four = size.axes >= 16 and fidelity(4, 4) > 0.75
        least = 2 if reps == 0 else 4 if takes_four else 3
        return [probe] if solver.qubits else range(min(least, room), min(widest, room) + 1)

    shallowest = 0 if solver.ramp is None else 1
    depths = range(shallowest, depth.MOST_REPS + 1) if solver.reps is None else [solver.reps]
    choices = ((qubits, reps) for reps in depths for qubits in widths(reps))
    qubits, reps = min(choices, key=lambda choice: misses(*choice))
    is_poor = reps > 0 and fidelity(qubits, reps) < _POOR_FIDELITY
    return Choice(solver.qubits or qubits, reps, _SHARE_IF_POOR if is_poor else 1.0)


@functools.cache
def _cnots(qubits: int, short_networks: bool) -> int:
    """The CNOTs of one cost layer on a line."""
    layer = Shape(detection_support(qubits, QAM(2)), 1, short_networks)
    return size_of(worthwhile_networks(layer, line=True, rzz=False)[0].steps[0]).cnots


def _has_many_shots(windows: float, shots_each: int) -> bool:
    """Whether a few circuits take all the shots, as suits a price for each circuit."""
    return windows <= 8 and shots_each >= 40


def _widest(solver: Any, windows: int) -> int:
    """The most qubits that help. A bare start needs many shots to gain from more than a few."""
    is_narrow = solver.reps == 0 and not _has_many_shots(windows, solver.shots // windows)
    return _QUBITS_WITH_NO_LAYERS if is_narrow else MOST_QUBITS


def _rows(reps: int, windows: float, shots_each: int) -> Table:
    name = "LatticeQAOA many shots" if _has_many_shots(windows, shots_each) else "LatticeQAOA"
    return table(name, reps=min(reps, depth.MOST_REPS))


def tuned(reps: int, qubits: int, windows: float, shots_each: int) -> Settings:
    """The constants for a circuit. Deeper ones take those of five layers."""
    rows = _rows(reps, windows, shots_each)
    return _settings(rows.constants(qubits=qubits, windows=windows, shots_each=shots_each))


def tuned_for_twin(reps: int, qubits: int, windows: int, shots_each: int) -> Settings:
    """The constants for the twin without entanglement, which has at least one layer."""
    rows = twin_table("LatticeQAOA", reps)
    return _settings(rows.constants(qubits=qubits, windows=windows, shots_each=shots_each))


def _settings(found: dict[str, float]) -> Settings:
    return {
        "ramp": LinearRamp(found.get("gamma", 0), found.get("beta", 0)),
        "radii": (found["first_radius"], found["other_radius"]),
        "relaxation": BMBCDWarmStart(),
    } | {name: found[name] for name in ("share", "spread", "floor")}
