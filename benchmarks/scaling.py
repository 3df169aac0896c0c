"""How the shots for 99% success grow with the link. It needs the ``bench`` extra.

Every solver is tuned on one small size, with seeds from 9000 up, and then keeps its constants.
"""

import itertools
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from common import FIGURES, medians, print_table, run_studies
from dwave.samplers import SimulatedAnnealingSampler

import qiskit_mimo as qm
from qiskit_mimo.experiments import plots
from qiskit_mimo.experiments.tables import two_digits
from qiskit_mimo.native.threads import single_threaded

SHOTS, TRIALS = 16, 200


class Ensemble(NamedTuple):
    """A modulation, the size to tune on, the sizes for all, and those for small circuits."""

    qam: qm.QAM
    snr_db: float
    small: int
    sizes: tuple[int, ...]
    large: tuple[int, ...]

    def links(self, count: int, size: int, seed: int) -> Any:
        """Square Rayleigh links."""
        return qm.random_links(count, self.qam, self.snr_db, tx=size, rx=size, seed=seed)


QPSK = Ensemble(qm.QAM(4), 10, 4, (4, 6, 8, 10, 12), (4, 8, 12, 16, 20))
QAM16 = Ensemble(qm.QAM(16), 19, 3, (2, 3, 4, 5, 6), (4, 7, 10, 13, 16))


@dataclass(frozen=True)
class Annealer:
    """One run of simulated annealing for each vector. ``betas`` are over ``cost_scale``."""

    sweeps: int
    betas: tuple[float, float] = (0.1, 3)

    def detect(self, channel: Any, received: Any, qam: qm.QAM, _: Any = None) -> Any:
        """``scaling`` sends copies of one link, which are annealed in one call."""
        assert (received == received[0]).all()
        problem = qm.MIMODetectionProblem(channel[0], received[0], qam)
        objective = problem.to_quadratic_program().objective
        qubo = objective.quadratic.to_array() + np.diag(objective.linear.to_array())
        found = SimulatedAnnealingSampler().sample_qubo(
            dict(np.ndenumerate(qubo / problem.cost_scale)),
            num_reads=len(received),
            num_sweeps=self.sweeps,
            beta_range=self.betas,
            seed=1,
        )
        variables = found.record.sample[:, np.argsort(found.variables)]
        return SimpleNamespace(symbols=problem.decode_binary(variables))


def annealed(solver: Any, betas: tuple[float, float]) -> qm.IsingDetector:
    """Simulated annealing with 20 sweeps on a solver's windows."""
    options = {"num_sweeps": 20, "beta_range": betas}
    return qm.IsingDetector(SimulatedAnnealingSampler(), solver, options=options)


def best_of(detectors: list[Any], links: Any) -> Any:
    """The detector that misses least in the shots that the solvers are tuned for."""
    chances = (qm.success_probability(each, links, shots=128, seed=9000) for each in detectors)
    return detectors[int(np.argmin([np.mean((1 - p) ** SHOTS) for p in chances]))]


def tuned_solvers(ensemble: Ensemble) -> dict[str, Any]:
    """All the solvers, with their constants fixed on the ensemble's small size."""
    links, few = (ensemble.links(count, ensemble.small, 9600) for count in (8000, 150))
    # At QPSK every window holds the same candidates, so a few are enough.
    windows = {"shots": SHOTS, "windows": 4 if ensemble.qam.order == 4 else SHOTS}
    solvers: dict[str, Any] = {}
    for reps in (1, 5, 10):
        ramps = [(gamma, beta) for gamma in (0.02, 0.05, 0.1, 0.2, 0.4) for beta in (0.3, 0.5, 0.8)]
        cold = [
            qm.LinearRampQAOA(reps=reps, ramps=[r], warm_start=None, shots=SHOTS) for r in ramps
        ]
        solvers[f"uniform start, p = {reps}"] = best_of(cold, few)
    solvers["warm start, no layers"] = qm.LinearRampQAOA.control(shots=SHOTS)
    for reps in (1, 5, 10):
        warm = qm.LinearRampQAOA(reps=reps, shots=SHOTS).pinned()
        solvers[f"warm start, p = {reps}"] = replace(warm, ramps=warm.ramps[:1])
    solvers |= {
        "WindowQAOA.control": qm.WindowQAOA.control(shots=SHOTS),
        "WindowQAOA": qm.WindowQAOA(**windows),
        "LatticeQAOA.control": qm.LatticeQAOA.control(shots=SHOTS),
        "LatticeQAOA": qm.LatticeQAOA(shots=SHOTS),
    }
    for name in ("warm start, p = 5", "WindowQAOA", "LatticeQAOA"):
        solvers[f"{name}, twin"] = solvers[name].mean_field()
    ranges = itertools.product((0.1, 1), (3, 5, 8))
    annealers = [annealed(solvers["LatticeQAOA"], r) for r in ranges]
    solvers["annealing on lattice windows"] = best_of(annealers, few)
    solvers = {n: qm.tune(s, links, seed=9000, progress=False).solver for n, s in solvers.items()}
    radii = itertools.product((0.4, 0.6, 0.8, 1.0), (0.3, 0.45, 0.62, 0.8))
    solvers["LatticeDetector"] = best_of([qm.LatticeDetector(radii=r) for r in radii], links)
    for sweeps in (10, 100):
        ranges = itertools.product((0.01, 0.03, 0.1, 0.3), (0.5, 1.5, 5))
        solvers[f"annealing, {sweeps} sweeps"] = best_of([Annealer(sweeps, r) for r in ranges], few)
    return solvers


def measured(ensemble: Ensemble) -> tuple[Any, Any]:
    """The study of all solvers, and that of those which reach larger links."""
    solvers = {"blind guessing": qm.LinearRampQAOA(reps=0, warm_start=None)}
    solvers |= tuned_solvers(ensemble)
    further = {n: s for n, s in solvers.items() if n.startswith(("Lattice", "annealing"))}
    link = {"qam": ensemble.qam, "snr_db": ensemble.snr_db, "seed": 1, "progress": False}
    large = qm.scaling(further, tx=ensemble.large, trials=TRIALS, max_shots=2048, **link)
    return qm.scaling(solvers, tx=ensemble.sizes, trials=TRIALS, **link), large


def qpsk() -> None:
    """QPSK at 10 dB."""
    for study in measured(QPSK):
        print(study.table(), end="\n\n", flush=True)


def qam16() -> None:
    """16-QAM at 19 dB, with the manual's figure."""
    study, further = measured(QAM16)
    print(study.table(), further.table(), sep="\n\n", flush=True)
    figure = plots.new_figure(10, 4.4)
    left, right = figure.subplots(1, 2)
    uniform = [name for name in study if name.startswith("uniform")]
    study.plot(left, names=[*uniform, "warm start, no layers", "warm start, p = 5"])
    further.plot(right)
    plots.save(figure, FIGURES / "scaling_16qam.png")


def narrow() -> None:
    """The control with its windows drawn together, which wins the median on small links."""
    controls = {
        f"radii {radius}": qm.LatticeQAOA.control(shots=SHOTS, radii=(radius, radius))
        for radius in (0.05, 0.3, 0.6)
    }
    print(qm.scaling(controls, QAM16.qam, QAM16.snr_db, QAM16.large, TRIALS, 1, False).table())


def costs() -> None:
    """What one shot costs at 6×6 16-QAM: a circuit on FakeFez, or time on one thread."""
    from qiskit_ibm_runtime.fake_provider import FakeFez

    links, backend, rows = QAM16.links(200, 6, 1), FakeFez(), []
    circuits = {f"LinearRampQAOA, p = {p}": qm.LinearRampQAOA(reps=p) for p in (1, 5, 10)}
    circuits |= {
        "WindowQAOA": qm.WindowQAOA(reps=5),
        "LatticeQAOA": qm.LatticeQAOA(reps=5, qubits=8),
    }
    for name, solver in circuits.items():
        cost = replace(solver, backend=backend).dry_run(links.problems()[0])
        each = 1e6 * (cost.qpu_seconds - 2) / cost.executions
        rows.append(
            [
                name,
                cost.qubits,
                cost.two_qubit_gates,
                f"{cost.expected_fidelity:.1g}",
                f"{each:.0f}",
            ]
        )
    print_table(["circuit", "qubits", "CZ", "fidelity", "µs a shot"], rows)
    print()
    copies = [each[:1].repeat(4000, 0) for each in links.observed[:2]]
    calls = {
        "LatticeDetector": lambda: qm.LatticeDetector(1000).detect(*links.observed),
        "LatticeQAOA.control": lambda: qm.LatticeQAOA.control(shots=1000).detect(*links.observed),
        "annealing, 10 sweeps": lambda: Annealer(10).detect(*copies, links.qam),
        "annealing, 100 sweeps": lambda: Annealer(100).detect(*copies, links.qam),
        "MLDetector, the whole search": lambda: qm.MLDetector().detect(*links.observed),
    }
    with single_threaded():
        times = medians(calls, 7)
    each = zip(times.items(), (200_000, 200_000, 4000, 4000, 200), strict=True)
    print_table(["classical", "µs"], ([name, two_digits(1e6 * t / n)] for (name, t), n in each))


if __name__ == "__main__":
    run_studies(__doc__, qpsk, qam16, narrow, costs)
