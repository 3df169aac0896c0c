"""What the quantum layers add. No seed used here was used for tuning."""

import itertools
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from common import FIGURES, misses, noisy, print_table, reference_data, run_studies
from scaling import Annealer, annealed

import qiskit_mimo as qm
from qiskit_mimo import LatticeQAOA, LinearRampQAOA, WindowQAOA
from qiskit_mimo.experiments import plots
from qiskit_mimo.experiments.statistics import percent
from qiskit_mimo.experiments.tables import with_margin

QAM16 = qm.QAM(16)
TITLE = "4x4 16-QAM, Rayleigh, 19 dB per receive antenna"


def report(solver: Any, size: int = 4) -> Any:
    """A solver's dry run for one 16-QAM problem."""
    return solver.dry_run(qm.random_links(1, QAM16, 19, tx=size, rx=size, seed=1).problems())


def ramps() -> None:
    """``LinearRampQAOA`` beside its control at 4×4, in percent of misses."""
    rows = []
    for shots, noisy_trials in {16: 20_000, 256: 8000, 2048: 2000}.items():
        solver = LinearRampQAOA(noisy(), shots=shots)
        clean = {
            "control": LinearRampQAOA.control(shots=shots),
            "no noise": LinearRampQAOA(shots=shots),
        }
        rates = misses(clean, trials=20_000) | misses({"FakeFez": solver}, trials=noisy_trials)
        rows.append([shots, *map(percent, rates.values()), circuit_of(solver)])
    print_table(["shots", *rates, "qubits, layers, CZ on FakeFez"], rows)


def tuned(detector: Any, count: int) -> Any:
    """A detector after ``tune`` on so many links that no table reports."""
    links = qm.random_links(count, QAM16, 19, tx=4, rx=4, seed=9400)
    return qm.tune(detector, links, seed=9000, progress=False).solver


def best_of(detectors: list[Any], count: int) -> Any:
    """The detector that misses least on so many links that no table reports."""
    rates = misses({str(k): each for k, each in enumerate(detectors)}, trials=count, seed=9400)
    return detectors[int(np.argmin([rate.value for rate in rates.values()]))]


def whole() -> None:
    """The twin of ``LinearRampQAOA``, tuned from the best ramp of several depths and starts."""
    rows, ramps = [], list(itertools.product((0.02, 0.05, 0.1, 0.2, 0.4, 0.8), (0.15, 0.3, 0.6)))
    for shots in (16, 256, 2048):
        usual = LinearRampQAOA(shots=shots).pinned()
        begun = [usual.mean_field()]
        starts = usual.warm_start, LinearRampQAOA.control(shots=shots).pinned().warm_start
        for reps, start in itertools.product((1, 5, 20), starts):
            grid = [replace(usual, reps=reps, warm_start=start, ramps=[ramp]) for ramp in ramps]
            begun.append(best_of([each.mean_field() for each in grid], 2000))
        twin = best_of([tuned(each, 10_000) for each in begun], 20_000)
        rows.append(
            [shots, percent(misses({"twin": twin}, trials=20_000)["twin"]), twin.solver.reps]
        )
    print_table(["shots", "twin", "its layers"], rows)


def boston() -> None:
    """``LinearRampQAOA`` under the FakeBoston noise model at 256 shots, in percent of misses."""
    solver = LinearRampQAOA(noisy("FakeBoston"), shots=256)
    rivals = {"control": solver.control(), "tuned twin": tuned(solver.mean_field(), 10_000)}
    rates = misses(rivals, trials=20_000) | misses({"FakeBoston": solver}, trials=8000)
    print_table(
        [*rates, "qubits, layers, CZ"], [[*map(percent, rates.values()), circuit_of(solver)]]
    )


@dataclass(frozen=True)
class Restarts:
    """The cheapest of so many runs of an annealer on the problem's exact QUBO."""

    annealer: Annealer
    runs: int

    def detect(self, channel: Any, received: Any, qam: qm.QAM, _: Any = None) -> Any:
        """Anneal each link alone."""
        best = []
        for h, y in zip(channel, received, strict=True):
            found = self.annealer.detect(h[None], y[None].repeat(self.runs, 0), qam).symbols
            best.append(found[np.linalg.norm(y - found @ h.T, axis=1).argmin()])
        return SimpleNamespace(symbols=np.array(best))


def qubo() -> None:
    """Annealing with 20 sweeps on the whole problem at 4×4, in percent of misses."""
    ranges = itertools.product((0.03, 0.1, 0.3), (0.5, 1.5, 5))
    annealer = best_of([Restarts(Annealer(20, r), 16) for r in ranges], 400).annealer
    rows = [
        [runs, *map(percent, misses({"it": Restarts(annealer, runs)}, trials=trials).values())]
        for runs, trials in {16: 4000, 256: 3000, 2048: 1000}.items()
    ]
    print_table(["runs", str(annealer)], rows)


def annealing_on_windows() -> Any:
    """The width and the temperatures that do best at 4 shots, where misses are frequent."""
    grid = itertools.product((4, 8), itertools.product((0.1, 1), (3, 5, 8)))
    return best_of([annealed(LatticeQAOA(shots=4, qubits=n), betas) for n, betas in grid], 20_000)


def ladder() -> None:
    """Misses against shots at 4×4 in percent, from the oldest solver to the classical sampler."""
    table, circuits, annealing = {}, [], annealing_on_windows()
    print(annealing.solver, annealing.options, flush=True)
    for n in (4, 16, 64):
        twins = [tuned(LatticeQAOA(shots=n, qubits=q).mean_field(), 60_000) for q in (4, 8)]
        annealer = replace(annealing, solver=replace(annealing.solver, shots=n))
        solvers = {
            "WindowQAOA, FakeFez noise model": WindowQAOA(noisy(), shots=n),
            "LatticeQAOA.control": LatticeQAOA.control(shots=n),
            "LatticeQAOA, FakeFez noise model": LatticeQAOA(noisy(), shots=n),
            "LatticeQAOA, no noise": LatticeQAOA(shots=n),
            "LatticeDetector, classical": qm.LatticeDetector(n),
            "KleinDetector, classical": qm.KleinDetector(n),
            "LatticeQAOA's twin": best_of(twins, 90_000),
            # At 64 shots, so many links hold too few misses to tune on.
            "annealing on its windows": tuned(annealer, 20_000) if n < 64 else annealer,
        }
        table[n] = misses(solvers, trials=100_000)
        circuits.append(circuit_of(solvers["LatticeQAOA, FakeFez noise model"]))
    rows = [[name, *(percent(table[n][name]) for n in table)] for name in solvers]
    print_table(["shots", *table], [*rows, ["qubits, layers, CZ on FakeFez", *circuits]])
    draw(table, "Shots", "shots.png")


def circuit_of(solver: Any, size: int = 4) -> str:
    """The qubits, layers and two-qubit gates of a solver's circuit."""
    cost = report(solver, size)
    return f"{cost.qubits}, {cost.reps}, {cost.two_qubit_gates}"


def controls() -> None:
    """Try to beat the default controls: other windows and widths, and a tuning for one link."""
    links = qm.random_links(90_000, QAM16, 19, tx=4, rx=4, seed=9400)
    tried = {
        "LatticeQAOA.control(shots=16)": LatticeQAOA.control(shots=16),
        "the same, tuned alone": LatticeQAOA.control(shots=16),
        "with 2 qubits, tuned alone": LatticeQAOA.control(shots=16, qubits=2),
        "with 8 qubits, tuned alone": LatticeQAOA.control(shots=16, qubits=8),
        "with 8 windows, tuned alone": LatticeQAOA.control(shots=16, windows=8),
        "with 1 window, tuned alone": LatticeQAOA.control(shots=16, windows=1),
        "WindowQAOA.control(shots=64)": WindowQAOA.control(shots=64),
        "that, tuned alone": WindowQAOA.control(shots=64),
        "with 32 windows, tuned alone": WindowQAOA.control(shots=64, windows=32),
    }
    for name in (name for name in tried if "tuned" in name):
        tried[name] = qm.tune(tried[name], links, seed=9000, progress=False).solver
    rates = misses(tried, trials=100_000)
    print_table(["control", "misses, %"], ([name, percent(rate)] for name, rate in rates.items()))


def scale() -> None:
    """Misses of ``LatticeQAOA`` against ``noise_scale`` at 16 shots, in percent."""
    rows = []
    for factor in (0.25, 1, 2, 4, 8, 16):
        solver = LatticeQAOA(noisy(scale=factor), shots=16)
        rate = misses({"solver": solver}, trials=500_000)["solver"]
        rows.append([factor, circuit_of(solver), percent(rate)])
    print_table(["`noise_scale`", "qubits, layers, CZ", "misses, %"], rows)


def curves(ax: Any, table: dict[Any, dict[str, Any]], label: str) -> None:
    """Draw miss rates against the table's keys. A rung of the ladder keeps its style."""
    for number, name in enumerate(table[min(table)]):
        plots.draw_rates(ax, list(table), [row[name] for row in table.values()], name, number)
    ax.set(xscale="log", xlabel=label, title=TITLE)
    plots.label_rates(ax, "misses")
    ax.set_xticks(list(table), [f"{x:g}" for x in table])
    ax.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)


def finish(figure: Any, name: str, columns: int) -> None:
    """Save a figure, with the legend of its first axes below it."""
    where = {"loc": "outside lower center", "ncols": columns}
    lines = figure.axes[0].get_legend_handles_labels()
    figure.legend(*lines, fontsize="small", handlelength=3.2, **where)
    plots.save(figure, FIGURES / name)


def draw(table: dict[Any, dict[str, Any]], label: str, name: str) -> None:
    """Save a figure of miss rates against the table's keys."""
    curves((figure := plots.new_figure(7, 4.6)).subplots(), table, label)
    finish(figure, name, 2)


def windows() -> None:
    """``WindowQAOA`` beside its control at 4×4, in percent of misses."""
    rows = []
    for n, trials in {16: 40_000, 64: 40_000, 256: 100_000}.items():
        solvers = {
            "control": WindowQAOA.control(shots=n),
            "FakeFez": WindowQAOA(noisy(), shots=n),
            "no noise": WindowQAOA(shots=n),
        }
        rates = misses(solvers, trials=trials)
        rows.append([n, *map(percent, rates.values()), circuit_of(solvers["FakeFez"])])
    print_table(["shots", *rates, "qubits, layers, CZ on FakeFez"], rows)


def window_twin() -> None:
    """``WindowQAOA`` without noise beside its tuned twin at 4×4, in percent of misses."""
    solver = WindowQAOA(shots=16)
    twins = [tuned(replace(solver, reps=reps).mean_field(), 20_000) for reps in (2, 5, 10)]
    rivals = {"control": WindowQAOA.control(shots=16), "twin": best_of(twins, 30_000)}
    rates = misses(rivals | {"no noise": solver}, trials=100_000)
    print_table(list(rates), [list(map(percent, rates.values()))])


def twins() -> None:
    """Each solver's twin and its control at their defaults at 4×4, in percent of misses."""
    rows = []
    counts = {LatticeQAOA: (100_000, 40_000), WindowQAOA: (100_000, 40_000)}
    for kind, by_shots in (counts | {LinearRampQAOA: (20_000, 20_000)}).items():
        for shots, trials in zip((16, 256), by_shots, strict=True):
            solver = kind(shots=shots)
            rates = misses(
                {"control": solver.control(), "twin": solver.mean_field()}, trials=trials
            )
            rows.append([kind.__name__, shots, *map(percent, rates.values())])
    print_table(["solver", "shots", *rates], rows)


def depth() -> None:
    """Misses of ``LinearRampQAOA`` against layers at 256 shots, in percent."""
    rows = []
    for reps in (0, 1, 5):
        ramp = LinearRampQAOA(shots=256, reps=reps) if reps else LinearRampQAOA.control(shots=256)
        whole = {
            "`LinearRampQAOA`, no noise": ramp,
            "`paper()`": LinearRampQAOA.paper(shots=256, reps=reps),
        }
        rates = misses(whole, trials=20_000)
        rows.append([reps, *map(percent, rates.values())])
    print_table(["layers", *rates], rows)


def snr() -> None:
    """SER and misses against SNR at 16 shots."""
    detectors = {
        "WindowQAOA, FakeFez noise model": WindowQAOA(noisy(), shots=16),
        "LatticeQAOA.control": LatticeQAOA.control(shots=16),
        "LatticeQAOA, FakeFez noise model": LatticeQAOA(noisy(), shots=16),
        "LatticeDetector, classical": qm.LatticeDetector(),
        "ML": qm.MLDetector(),
    }
    snrs, link = [4, 7, 10, 13, 16, 19, 22], {"tx": 4, "rx": 4, "trials": 30_000, "chunk": 1000}
    result = qm.sweep(detectors, QAM16, snrs, seed=2, progress=False, **link)
    rows = [
        [
            f"{ml.snr_db:g}",
            *(percent(p.misses) for p in ours),
            f"{ours[2].ser.value / ml.ser.value:.2f}",
        ]
        for *ours, ml in zip(*(result[name] for name in result.names), strict=True)
    ]
    print_table(["dB", *result.names[:-1], "LatticeQAOA's SER over ML's"], rows)
    figure = plots.new_figure(9, 4)
    for ax, metric in zip(figure.subplots(1, 2), ("ser", "misses"), strict=True):
        for name, style in zip(
            result.names[: 4 + (metric == "ser")], (0, 1, 2, 4, 6), strict=False
        ):
            rates = [getattr(point, metric) for point in result[name]]
            plots.draw_rates(ax, snrs[2:], rates[2:], name, style)
        ax.set(xlabel="SNR per receive antenna (dB)", xticks=snrs[2:])
        plots.label_rates(ax, metric)
    figure.suptitle("4x4 16-QAM, Rayleigh, 16 shots or samples")
    finish(figure, "ser.png", 3)


class Blind:
    """A solver that is never told the noise variance."""

    def __init__(self, solver: Any) -> None:
        self.solver = replace(solver, seed=1)

    def __deepcopy__(self, _: Any) -> "Blind":
        return self

    def detect(self, channel: Any, received: Any, qam: qm.QAM, _: Any = None) -> qm.Detection:
        """Detect without the last argument."""
        return self.solver.detect(channel, received, qam)


def channels() -> None:
    """The same defaults on other links and devices, in percent of misses."""
    data = reference_data()
    matlab = {"path": data / "csikit_log.all_csi.6.7.6.mat", "name": "csi_scaled", "axes": "trb"}
    captures = {
        "Intel 5300": qm.read_channels(data / "intel5300_3rx2tx.npz"),
        "Atheros": qm.read_channels(data / "atheros_3rx2tx.npz"),
        **{f"CSIKit, {tx} tx": qm.read_channels(**matlab, tx=tx) for tx in (1, 2, 3)},
    }
    links: dict[str, dict[str, Any]] = {
        "4x4 256-QAM, 32 dB": {"qam": qm.QAM(256), "snr": 32, "shots": 16},
        "4x4, Kronecker 0.85, 24 dB": {"correlation": 0.85, "snr": 24, "shots": 64},
        "5 tx, 3 rx, 45 dB": {"tx": 5, "rx": 3, "snr": 45, "shots": 64, "trials": 10_000},
        "8x8": {"tx": 8, "rx": 8, "shots": 16},
        "8x8 ": {"tx": 8, "rx": 8, "shots": 64},
        "12x12": {"tx": 12, "rx": 12, "shots": 64, "trials": 3000},
        **{name: {"channels": channels, "trials": 10_000} for name, channels in captures.items()},
        "4x4, noise variance withheld": {"blind": True},
        "4x4, FakeMarrakesh": {"device": "FakeMarrakesh"},
        "4x4, FakeBrisbane": {"device": "FakeBrisbane"},
    }
    rows = []
    for name, link in links.items():
        sampler, shots = noisy(link.pop("device", "FakeFez")), link.pop("shots", 16)
        solvers = {
            "control": LatticeQAOA.control(shots=shots),
            "`LatticeQAOA`, noisy": LatticeQAOA(sampler, shots=shots),
            "`LatticeDetector`": qm.LatticeDetector(shots),
        }
        if link.get("tx", 4) <= 5:
            solvers["`WindowQAOA`, noisy"] = WindowQAOA(sampler, shots=shots)
        if link.pop("blind", False):
            solvers = {key: Blind(solver) for key, solver in solvers.items()}
        rates = misses(solvers, **{"trials": 20_000} | link)
        rows.append([name.strip(), shots, *map(percent, rates.values()), "-"][:6])
    print_table(["link", "shots", *rates], rows)


def llrs() -> None:
    """The information in each detector's LLRs, at 256 shots."""
    detectors = {
        "ML, max-log": qm.MLDetector(soft=True),
        "`LinearRampQAOA`, no noise": LinearRampQAOA(soft=True, shots=256, seed=1),
        "`WindowQAOA`, FakeFez": WindowQAOA(noisy(), soft=True, shots=256, seed=1),
        "`LatticeQAOA`, FakeFez": LatticeQAOA(noisy(), soft=True, shots=256, seed=1),
        "`LatticeQAOA.control`": LatticeQAOA.control(soft=True, shots=256, seed=1),
        "`LatticeDetector`": qm.LatticeDetector(256, soft=True, seed=1),
        "Klein": qm.KleinDetector(soft=True, seed=1),
        "K-best, 16": qm.KBestDetector(soft=True),
        "EP": qm.EPDetector(soft=True),
        "MMSE": qm.MMSEDetector(soft=True),
    }
    batches = {db: qm.random_links(10_000, QAM16, db, tx=4, rx=4, seed=3) for db in (10, 15, 19)}

    def information(detector: Any, links: Any) -> str:
        against = detector.detect(*links.observed).llrs * (1 - 2 * links.bits)
        each = 1 - np.logaddexp(0, against).mean(axis=(1, 2)) / np.log(2)
        return with_margin(each.mean(), 1.96 * each.std() / np.sqrt(len(each)))

    rows = [[name, *(information(d, b) for b in batches.values())] for name, d in detectors.items()]
    print_table(["bits per bit", *(f"{db} dB" for db in batches)], rows)


if __name__ == "__main__":
    run_studies(
        __doc__,
        ladder,
        controls,
        scale,
        snr,
        channels,
        windows,
        window_twin,
        twins,
        ramps,
        boston,
        whole,
        qubo,
        depth,
        llrs,
    )
