"""Our own ramp written as a user's function, beside the built-in one."""

from dataclasses import replace

from common import links, misses, noisy, print_table, run_studies
from own_ramp import ramp_of

import qiskit_mimo as qm
from qiskit_mimo.experiments.statistics import percent


def as_function(solver: qm.LatticeQAOA) -> qm.LatticeQAOA:
    """The same solver at 4×4, with its circuit given as an ``ansatz``."""
    pinned = solver.pinned(links(1, 4).problems()[0])
    angles = pinned.ramp.gamma, pinned.ramp.beta
    return replace(solver, reps=None, ansatz=ramp_of(pinned.reps), angles=angles)


def gates() -> None:
    """CZ gates on FakeFez at the default depth."""
    rows = []
    for qubits in (3, 8):
        ours = qm.LatticeQAOA(noisy(), shots=16, qubits=qubits)
        costs = [each.dry_run(links(1, 4).problems()) for each in (ours, as_function(ours))]
        rows.append([qubits, costs[0].reps, *(cost.two_qubit_gates for cost in costs)])
    print_table(["qubits", "layers", "built in", "as a function"], rows)


def accuracy() -> None:
    """Misses in percent at 4×4 16-QAM, 19 dB and 16 shots, under the FakeFez noise model."""
    mine = as_function(ours := qm.LatticeQAOA(noisy(), shots=16))
    solvers = {"built in": ours, "as a function": mine}
    training = qm.random_links(10_000, qm.QAM(16), 19, tx=4, rx=4, seed=9500)
    for angles in ((0.1, 1.2), (0, 0)):
        solvers[f"at {angles}"] = poor = replace(mine, angles=angles)
        solvers[f"tuned from {angles}"] = qm.tune(poor, training, seed=9500, progress=False).solver
    rates = misses(solvers, trials=300_000)
    print_table(["solver", "misses, %"], ([name, percent(rate)] for name, rate in rates.items()))


def starts() -> None:
    """Misses in percent of ``LinearRampQAOA`` at 4×4 and 16 shots, by its start."""
    rows = []
    for reps in (1, 5):
        own = qm.LinearRampQAOA(shots=16, reps=reps)
        solvers = {
            "its own": own,
            "`BMBCDWarmStart()`": replace(own, warm_start=qm.BMBCDWarmStart()),
        }
        rows.append([reps, *map(percent, misses(solvers, trials=3000).values())])
    print_table(["layers", *solvers], rows)


if __name__ == "__main__":
    run_studies(__doc__, gates, accuracy, starts)
