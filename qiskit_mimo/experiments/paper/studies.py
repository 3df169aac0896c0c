"""The paper's landscapes, and its claims about convergence, ramps and complexity.

Each study writes its files into a folder and returns its report as Markdown. ``trials`` of None
means the full study.
"""

import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qiskit_mimo.circuit.schedules import FixedAngles, LinearRamp
from qiskit_mimo.detectors.classical.sphere import MLDetector
from qiskit_mimo.detectors.qaoa.linear_ramp import LinearRampQAOA
from qiskit_mimo.detectors.qaoa.variational import VariationalQAOA
from qiskit_mimo.experiments.landscape import cost_landscape
from qiskit_mimo.experiments.paper import published
from qiskit_mimo.experiments.paper.error_rates import SEED
from qiskit_mimo.experiments.plots import draw_rates, label_rates, new_figure, save
from qiskit_mimo.experiments.statistics import binomial_rate, percent
from qiskit_mimo.experiments.tables import markdown_table, two_digits, with_margin
from qiskit_mimo.model.checks import Complexes
from qiskit_mimo.model.constellation import QAM
from qiskit_mimo.model.links import Links, random_links
from qiskit_mimo.model.problem import MIMODetectionProblem
from qiskit_mimo.warm_start.bmbcd import BMBCDWarmStart

_BUDGETS = (1, 10, 20, 50, 100, 200)
_CONVERGENCE_SHOTS = 128


def _links(count: int, size: int, snr_db: float) -> Links:
    return random_links(count, QAM(16), snr_db, tx=size, rx=size, seed=SEED)


def landscapes(folder: Path, trials: int | None) -> str:
    """The six landscapes of one instance, and their statistics averaged over many."""
    snr = published.LANDSCAPE_LABEL + published.SNR_OFFSET_DB[2]
    problems = _links(trials or 1000, 2, snr).problems()
    figure = new_figure(12, 6.4)
    panels = figure.subplots(2, 3).flat
    rows = []
    for ax, (name, paper) in zip(panels, published.LANDSCAPES.items(), strict=True):
        solver = LinearRampQAOA.paper(name)
        summaries: list[list[float]] = []
        for problem in problems:
            landscape = cost_landscape(problem, solver)
            # The paper's cost leaves out ‖y‖².
            costs = landscape.costs - np.linalg.norm(problem.received) ** 2
            landscape = replace(landscape, costs=costs)
            if not summaries:
                landscape.plot(ax).set_title(name)
            summaries.append(list(landscape.statistics().values()))
        margins = 1.96 * np.std(summaries, axis=0) / np.sqrt(len(problems))
        means = zip(np.mean(summaries, axis=0), margins, strict=True)
        rows.append([name, *(with_margin(*mean) for mean in means)])
        rows.append([f"*paper's {name}*", *(f"*{value:.1f}*" for value in paper)])
    save(figure, folder / "landscapes.png")
    table = markdown_table(["variant", "min", "max", "range", "mean", "std"], rows)
    return f"Means over {len(problems)} instances, with 95% margins\n\n{table}"


def _variational_answers(problem: MIMODetectionProblem, warm_start: Any) -> list[Complexes]:
    """The answer from the best angles so far, after each budget of evaluations."""
    tried: list[FixedAngles] = []
    search = VariationalQAOA(
        warm_start=warm_start,
        max_evaluations=_BUDGETS[-1],
        callback=lambda _, angles, __: tried.append(angles),
    )
    history = search.solve(problem).history
    solver = LinearRampQAOA(warm_start=warm_start, shots=_CONVERGENCE_SHOTS, seed=SEED)
    best = (tried[history[:budget].argmin()] for budget in _BUDGETS)
    return [replace(solver, ramps=[angles]).solve(problem).symbols for angles in best]


def convergence(folder: Path, trials: int | None) -> str:
    """ML misses against circuit evaluations, for variational QAOA and for the linear ramp."""
    links = _links(trials or 500, 3, 19)
    ml = MLDetector().detect(*links.observed).symbols
    # For each solver, its budgets of evaluations, and the symbols (B, Nt) that each budget gives.
    answers: dict[str, tuple[tuple[int, ...], list[Complexes]]] = {}
    for name, warm_start in (("cold", None), ("warm", "auto")):
        by_problem = np.array([_variational_answers(p, warm_start) for p in links.problems()])
        answers[f"VariationalQAOA, {name} start"] = _BUDGETS, list(by_problem.swapaxes(0, 1))
    settings: dict[str, Any] = {"shots": _CONVERGENCE_SHOTS, "seed": SEED}
    ramps = {"paper()": LinearRampQAOA.paper(**settings), "default": LinearRampQAOA(**settings)}
    for name, solver in ramps.items():
        answers[f"linear ramp, {name}"] = (2,), [solver.detect(*links.observed).symbols]
    figure = new_figure()
    ax = figure.subplots()
    rows = []
    for name, (budgets, symbols) in answers.items():
        rates = [binomial_rate(int((s != ml).any(axis=1).sum()), len(ml)) for s in symbols]
        draw_rates(ax, budgets, rates, name)
        rows += [[name, budget, percent(rate)] for budget, rate in zip(budgets, rates, strict=True)]
    title = f"3x3 16-QAM, 19 dB, {_CONVERGENCE_SHOTS} shots, {len(ml)} instances"
    ax.set(xscale="log", xlabel="Circuit evaluations")
    label_rates(ax, "misses")
    ax.set_title(title)
    ax.legend(fontsize="small", handlelength=3.2)
    save(figure, folder / "convergence.png")
    return f"{title}\n\n{markdown_table(['solver', 'evaluations', 'ML misses, %'], rows)}"


def ramp_choice(folder: Path, trials: int | None) -> str:
    """How often each ramp has the lowest mean cost."""
    snr = published.RAMP_CHOICE_LABEL + published.SNR_OFFSET_DB[2]
    problems = _links(trials or 10_000, 2, snr).problems()
    ramps = {delta: LinearRamp(delta, -delta) for delta in published.RAMP_SHARES}
    solver = LinearRampQAOA.paper(ramps=list(ramps.values()), decision="expectation", seed=SEED)
    wins = Counter(result.ramp for result in solver.solve(problems))
    rows = [
        [delta, binomial_rate(wins[ramp], len(problems)), published.RAMP_SHARES[delta]]
        for delta, ramp in ramps.items()
    ]
    return f"{len(problems)} instances\n\n{markdown_table(['ramp', 'chosen', 'paper'], rows)}"


def complexity(folder: Path, trials: int | None) -> str:
    """BM-BCD's time against the size of the link."""
    provider = BMBCDWarmStart()
    rows = []
    for size in (4, 8, 16, 32, 64, 128):
        problems = _links(min(trials or 20, 20), size, 19).problems()
        provider.relax(problems[0])  # Compiling is not timed.
        started = time.perf_counter()
        sweeps = sum(provider.relax(problem).iterations for problem in problems)
        seconds = time.perf_counter() - started
        figures = sweeps / len(problems), 1e3 * seconds / len(problems), 1e6 * seconds / sweeps
        rows.append([f"{size}x{size}", *map(two_digits, figures)])
    return markdown_table(["link", "sweeps", "ms a problem", "us a sweep"], rows)
