"""What ``qm.tune`` gains. Misses are counted on instances that no fit has seen."""

import time
import warnings
from typing import Any

from common import misses, noisy, print_table, run_studies

import qiskit_mimo as qm
from qiskit_mimo.detectors.qaoa.engine import pipeline_of
from qiskit_mimo.experiments.statistics import percent
from qiskit_mimo.experiments.tuner.fitting import Case
from qiskit_mimo.model.links import checked_links

POOR = (0.1, 1.2)


def tuned(solver: Any, tx: int, snr: float, correlation: float = 0) -> tuple[Any, str]:
    """The solver tuned on 10,000 16-QAM links, and the seconds that it took."""
    shape = {"tx": tx, "rx": tx, "correlation": correlation}
    links = qm.random_links(10_000, qm.QAM(16), snr, **shape, seed=9500)
    started = time.perf_counter()
    tuning = qm.tune(solver, links, seed=9500, progress=False)
    return tuning.solver, f"{time.perf_counter() - started:.0f}"


def recovery() -> None:
    """From poor angles on Rayleigh channels at 19 dB and 16 shots, in percent of misses."""
    lattice = {"sampler": noisy(), "qubits": 3, "reps": 4}
    cases = {
        "`LatticeQAOA`, 4x4, FakeFez": (qm.LatticeQAOA, 4, lattice, {"ramp": POOR}),
        "`WindowQAOA`, 4x4": (qm.WindowQAOA, 4, {}, {"ramp": POOR}),
        "`LinearRampQAOA`, 3x3": (qm.LinearRampQAOA, 3, {}, {"ramps": [POOR, POOR]}),
    }
    rows = []
    for name, (kind, tx, shared, angles) in cases.items():
        poor = kind(shots=16, **shared, **angles)
        better, seconds = tuned(poor, tx, 19)
        solvers = {"poor angles": poor, "tuned": better, "defaults": kind(shots=16, **shared)}
        trials = 10**6 if kind is qm.LatticeQAOA else 10**5  # Its misses are far rarer.
        rates = misses(solvers, tx=tx, rx=tx, trials=trials)
        rows.append([name, *map(percent, rates.values()), seconds])
    print_table(["solver", *rates, "seconds"], rows)


def correlated() -> None:
    """From the defaults on Kronecker 0.9 channels at 24 dB and 16 shots, in percent of misses."""
    cases = {
        "`LatticeQAOA`, 4x4, FakeFez": (qm.LatticeQAOA(noisy(), shots=16), 4),
        "`LatticeQAOA.control`, 4x4": (qm.LatticeQAOA.control(shots=16), 4),
        "`WindowQAOA`, 4x4": (qm.WindowQAOA(shots=16), 4),
        "`LinearRampQAOA`, 3x3": (qm.LinearRampQAOA(shots=16), 3),
    }
    rows = []
    for name, (solver, tx) in cases.items():
        better, seconds = tuned(solver, tx, 24, 0.9)
        rates = misses({"defaults": solver, "tuned": better}, 24, tx=tx, rx=tx, correlation=0.9)
        rows.append([name, *map(percent, rates.values()), seconds])
    print_table(["solver", *rates, "seconds"], rows)


def honesty() -> None:
    """Over 100 tunings on few links: how often the interval holds the fresh miss rate."""
    fresh, rows = qm.random_links(40_000, qm.QAM(16), 19, tx=3, rx=3, seed=1), []
    case = Case.of(checked_links(fresh))

    def truth(solver: Any) -> float:
        return case.miss_rate(
            pipeline := pipeline_of(solver), pipeline.designer.settings(case.links.size)
        )

    for shots, ramp in ((4, None), (2, POOR)):
        given = qm.LatticeQAOA(shots=shots, qubits=3, reps=2, ramp=ramp)
        before, found = truth(given), []
        for seed in range(100):
            links = qm.random_links(300, qm.QAM(16), 19, tx=3, rx=3, seed=9000 + seed)
            with warnings.catch_warnings(record=True) as warned:
                warnings.simplefilter("always")
                tuning = qm.tune(given, links, seed=seed, progress=False)
            changed = tuning.solver != given.pinned(links.problems()[0])
            after = truth(tuning.solver) if changed else before
            covered = tuning.after.low <= after <= tuning.after.high
            found.append([covered, changed, after > 1.1 * before, bool(warned)])
        rows.append([f"{100 * before:.1f}", *map(sum, zip(*found, strict=True))])
    print_table(["misses before, %", "covered", "changed", "a tenth worse", "warned"], rows)


if __name__ == "__main__":
    run_studies(__doc__, recovery, correlated, honesty)
