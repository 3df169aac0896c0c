"""Whether ``diagnose`` finds a stand-in's noise, and what it costs. No device is used."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from common import FIGURES, medians, noisy, peak_megabytes, print_table, run_studies

import qiskit_mimo as qm
from qiskit_mimo.experiments import plots
from qiskit_mimo.experiments.tables import two_digits


def problems(count: int, seed: int) -> list[qm.MIMODetectionProblem]:
    """4×4 16-QAM links at 17 dB."""
    return qm.random_links(count, qm.QAM(16), 17, tx=4, rx=4, seed=seed).problems()


def coverage() -> None:
    """100 runs of 300 problems and 16 shots on each stand-in, with FakeFez's own circuits."""
    rows, runs = [], range(100)
    usual = qm.LatticeQAOA(noisy(), shots=16).pinned(problems(1, 0)[0])
    for truth in (1, 2, 4):
        reports = []
        for run in runs:
            seed = 1000 * truth + run
            sampler = qm.FastSampler(noisy().backend, noise_scale=truth, seed=seed)
            solver = qm.LatticeQAOA(sampler, shots=16, qubits=usual.qubits, reps=usual.reps)
            with tempfile.TemporaryDirectory() as folder:
                solver.solve(problems(300, seed), journal=Path(folder, "run.jsonl"))
                reports.append(qm.diagnose(folder, seed=seed, progress=False))
        value, low, high = np.array([report.noise_scale for report in reports]).T
        covered, widths = ((low <= truth) & (truth <= high)).sum(), (high - low) / 2
        alarms = sum(bool(report.faults) for report in reports)
        figures = (f"{each:.2f}" for each in (value.mean(), widths.mean(), widths.max()))
        rows.append([truth, covered, *figures, alarms])
    heads = ["runs that cover it", "mean fit", "mean ±", "widest ±", "runs with a fault"]
    print_table(["true scale", *heads], rows)


def cost() -> None:
    """Seconds and peak memory on 25 tiles, for one journal and for a folder of small ones."""
    solver, rows = qm.LatticeQAOA(noisy(scale=2), shots=16, tiles=25, seed=1), []
    with tempfile.TemporaryDirectory() as folder:
        for count in (1000, 10_000):
            journal, chunks = Path(folder, f"{count}.jsonl"), Path(folder, str(count))
            solver.solve(problems(count, 1), journal=journal)
            chunks.mkdir()
            for seed in range(count // 1000):
                solver.solve(problems(1000, seed), journal=chunks / f"{seed}.jsonl")
            calls = {"collect": partial(qm.collect_journal, journal)}
            for name, path in (("journal", journal), ("folder", chunks)):
                calls[name] = partial(qm.diagnose, path, progress=False)
            calls["journal"]()
            times = medians(calls, 3)
            for name, call in calls.items():
                code = f"import qiskit_mimo as qm; qm.{call.func.__name__}({str(call.args[0])!r})"
                ratio = two_digits(times[name] / times["collect"])
                rows.append(
                    [count, name, two_digits(times[name]), ratio, f"{peak_megabytes(code):.0f}"]
                )
    print_table(["problems", "call", "seconds", "÷ collect_journal", "MB"], rows)


def picture() -> None:
    """The manual's figure, of a stand-in with twice FakeFez's noise."""
    results = qm.LatticeQAOA(noisy(scale=2), shots=16, seed=1).solve(problems(300, 1))
    report, figure = qm.diagnose(results, model=noisy(), progress=False), plots.new_figure(5, 3.2)
    report.plot(figure.subplots())
    plots.save(figure, FIGURES / "diagnosis.png")
    print(report)


if __name__ == "__main__":
    run_studies(__doc__, coverage, cost, picture)
