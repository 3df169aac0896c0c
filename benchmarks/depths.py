"""The circuit that each solver chooses under noise, beside the others that it could have taken.

The figures are chances of a miss in percent at 16-QAM and 19 dB, estimated on mostly hard links
of the tuning seeds. The link is 4×4 unless stated, and a star marks the choice. The constants in
``depth.py`` and in ``lattice/defaults.py`` are set by these tables.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from common import links, noisy, print_table, run_studies
from defaults import Ensemble

import qiskit_mimo as qm
from qiskit_mimo.detectors.qaoa.engine import pipeline_of
from qiskit_mimo.experiments.tuner.fitting import Case


def hard_links(solver: Any, drawn: int, kept: int, size: int = 4) -> Case:
    """About ``kept`` links, mostly those that a noiseless solver finds hard."""
    pool, pipeline = Ensemble(size, 16, 19, 1, drawn, kept).case(9600), pipeline_of(solver)
    settings = pipeline.designer.settings(pool.links.size)
    return pool.thinned(pipeline, settings, kept, np.random.default_rng(9600))


def row(solver: Any, case: Case, circuits: Sequence[dict[str, int]]) -> list[str]:
    """The misses of a solver with each of these circuits."""
    (problem,) = links(1, case.links.size.tx).problems()
    chosen, cells = vars(solver.pinned(problem)), []
    for circuit in circuits:
        is_chosen = circuit.items() <= chosen.items()
        pipeline = pipeline_of(solver if is_chosen else replace(solver, **circuit))
        rate = case.miss_rate(pipeline, pipeline.designer.settings(case.links.size))
        cells.append(f"{100 * rate:.3g}" + "*" * is_chosen)
    return cells


def compare(
    solver: Any,
    case: Case,
    devices: Sequence[tuple[str, float]],
    circuits: Sequence[dict[str, int]],
) -> None:
    """Print a row for each noise model and its scale."""
    rows = [
        [f"{name} × {scale:g}", *row(replace(solver, sampler=noisy(name, scale)), case, circuits)]
        for name, scale in devices
    ]
    names = [", ".join(map(str, circuit.values())) for circuit in circuits]
    print_table([f"{solver.shots} shots; {', '.join(circuits[0])}", *names], rows)


def lattice() -> None:
    """``LatticeQAOA`` by qubits and layers."""
    devices = [("FakeBoston", 1), *(("FakeFez", scale) for scale in (1, 2, 4, 8, 16))]
    circuits = [{"qubits": 3, "reps": reps} for reps in range(1, 6)]
    circuits += [{"qubits": 4, "reps": reps} for reps in (0, 3, 4, 5)] + [{"qubits": 5, "reps": 5}]
    for shots in (4, 16):
        solver = qm.LatticeQAOA(shots=shots, seed=9600)
        compare(solver, hard_links(replace(solver, reps=2), 80_000, 6000), devices, circuits)


def large() -> None:
    """``LatticeQAOA`` by qubits and layers at 8×8."""
    devices = [("FakeBoston", 1), *(("FakeFez", scale) for scale in (1, 4))]
    circuits = [{"qubits": n, "reps": reps} for n in (3, 4, 5) for reps in (1, 2, 4, 5)]
    solver = qm.LatticeQAOA(shots=16, seed=9600)
    compare(solver, hard_links(replace(solver, reps=2), 15_000, 3000, 8), devices, circuits)


def many_shots() -> None:
    """``LatticeQAOA`` by qubits and layers, with one window or four of 100 shots each."""
    devices = [("FakeBoston", 1), *(("FakeFez", scale) for scale in (1, 4))]
    circuits = [{"qubits": n, "reps": reps} for n in (3, 5, 8) for reps in (0, 1, 2, 4)]
    for windows in (1, 4):
        solver = qm.LatticeQAOA(shots=100 * windows, windows=windows, seed=9600)
        case = hard_links(replace(solver, reps=1, qubits=5), 40_000, 1000 // windows)
        compare(solver, case, devices, circuits)


def window() -> None:
    """``WindowQAOA`` by layers."""
    for shots in (16, 64):
        solver = qm.WindowQAOA(shots=shots, seed=9600)
        case = hard_links(replace(solver, reps=1), 20_000, 32_000 // shots)
        compare(solver, case, [("FakeBoston", 1), ("FakeFez", 1)], [{"reps": p} for p in range(6)])


def ramp() -> None:
    """``LinearRampQAOA`` by layers."""
    for shots in (16, 256):
        solver = qm.LinearRampQAOA(shots=shots, seed=9600)
        case = hard_links(replace(solver, reps=1), 4000, 400)
        compare(solver, case, [("FakeBoston", 1), ("FakeFez", 1)], [{"reps": p} for p in range(4)])


if __name__ == "__main__":
    run_studies(__doc__, lattice, large, many_shots, window, ramp)
