"""What the quantum layers add. No seed used here was used for tuning."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
from common import FIGURES, misses, noisy, percent, print_table, reference_data, run_studies

import qiskit_mimo as qm
from qiskit_mimo import LinearRampQAOA, WindowQAOA
from qiskit_mimo.experiments import plots
from qiskit_mimo.experiments.tables import with_margin

QAM16 = qm.QAM(16)
BUDGETS = (16, 64, 256, 2048)
TITLE = "4x4 16-QAM, Rayleigh, 19 dB per receive antenna"


def report(solver: Any, size: int = 4) -> Any:
    """A solver's dry run for one 16-QAM problem."""
    return solver.dry_run(qm.random_links(1, QAM16, 19, tx=size, rx=size, seed=1).problems())


@functools.cache
def ramp_misses(size: int, shots: int) -> dict[str, Any]:
    """``LinearRampQAOA`` and its control. The noisy pair has fewer trials where those are slow."""
    link, sampler = {"tx": size, "rx": size}, noisy()
    clean = {
        "no noise": LinearRampQAOA(shots=shots),
        "control": LinearRampQAOA.control(shots=shots),
        "Klein": qm.KleinDetector(shots),
    }
    under_noise = {
        "FakeFez": LinearRampQAOA(sampler, shots=shots),
        "control, FakeFez": LinearRampQAOA.control(sampler=sampler, shots=shots),
    }
    trials = {(3, 2048): 10_000, (4, 64): 10_000, (4, 256): 8000, (4, 2048): 2000}
    return misses(clean, trials=20_000, **link) | misses(
        under_noise, trials=trials.get((size, shots), 20_000), **link
    )


def ramps() -> None:
    """``LinearRampQAOA`` beside its control, in percent of misses."""
    rows = [
        [
            f"{size}x{size}",
            shots,
            *map(percent, ramp_misses(size, shots).values()),
            report(LinearRampQAOA(noisy(), shots=shots), size).reps,
        ]
        for size in (2, 3, 4)
        for shots in BUDGETS
    ]
    print_table(["link", "shots", *ramp_misses(2, 16), "layers on FakeFez"], rows)


def shots() -> None:
    """Misses against shots at 4×4, in percent."""
    table, depths = {}, []
    for n in BUDGETS:
        windows = {
            "WindowQAOA, FakeFez noise model": WindowQAOA(noisy(), shots=n),
            "WindowQAOA, no noise": WindowQAOA(shots=n),
            "WindowQAOA.control": WindowQAOA.control(shots=n),
            "KleinDetector": qm.KleinDetector(n),
        }
        own, cost = ramp_misses(4, n), report(windows["WindowQAOA, FakeFez noise model"])
        table[n] = misses(windows)
        table[n]["LinearRampQAOA, FakeFez noise model"] = own["FakeFez"]
        table[n]["LinearRampQAOA.control"] = own["control"]
        depths.append(f"{cost.circuits}, {cost.reps}, {cost.two_qubit_gates}")
    rows = (
        [n, d, *map(percent, [*row.values()][:4])]
        for (n, row), d in zip(table.items(), depths, strict=True)
    )
    print_table(["shots", "windows, layers, CZ", *windows], rows)
    draw(table, "Shots", "shots.png")


def scale() -> None:
    """Misses against ``noise_scale`` at 256 shots, in percent."""
    rivals = misses(
        {"WindowQAOA.control": WindowQAOA.control(shots=256), "KleinDetector": qm.KleinDetector()}
    )
    table, rows = {}, []
    for factor in (0.125, 0.25, 0.5, 1, 2, 4, 8):
        solvers = {
            "WindowQAOA": WindowQAOA(noisy(scale=factor), shots=256),
            "WindowQAOA(reps=2)": WindowQAOA(noisy(scale=factor), shots=256, reps=2),
        }
        table[factor] = misses(solvers) | rivals
        rows.append(
            [
                factor,
                report(solvers["WindowQAOA"]).reps,
                *(percent(table[factor][n]) for n in solvers),
            ]
        )
    print_table(["noise_scale", "layers", *solvers], rows)
    draw(table, "noise_scale of the FakeFez noise model, at 256 shots", "noise_scale.png")


def draw(table: dict[Any, dict[str, Any]], label: str, name: str) -> None:
    """Save a figure of miss rates against the table's keys."""
    figure = plots.new_figure(7.5, 4.6)
    ax = figure.subplots()
    for curve in table[min(table)]:
        plots.draw_rates(ax, list(table), [row[curve] for row in table.values()], curve)
    ax.set(xscale="log", xlabel=label, ylabel=plots.METRICS["misses"], title=TITLE)
    ax.set_xticks(list(table), [f"{x:g}" for x in table])
    ax.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    figure.legend(fontsize="small", handlelength=3.2, loc="outside lower center", ncols=2)
    plots.save(figure, FIGURES / name)


def depth() -> None:
    """Misses against layers at 256 shots, in percent."""
    rows = []
    for reps in (0, 1, 2, 3, 5):
        windows = {
            "`WindowQAOA`, FakeFez": WindowQAOA(noisy(), shots=256, reps=reps),
            "`WindowQAOA`, no noise": WindowQAOA(shots=256, reps=reps),
        }
        ramp = LinearRampQAOA(shots=256, reps=reps) if reps else LinearRampQAOA.control(shots=256)
        whole = {
            "`LinearRampQAOA`, no noise": ramp,
            "`paper()`": LinearRampQAOA.paper(shots=256, reps=reps),
        }
        rates = misses(windows) | misses(whole, trials=20_000)
        rows.append([reps, *map(percent, rates.values())])
    print_table(["layers", *rates], rows)


def snr() -> None:
    """SER beside ML's at 2,048 shots."""
    detectors = {
        "ML": qm.MLDetector(),
        "WindowQAOA, FakeFez noise model": WindowQAOA(noisy()),
        "LinearRampQAOA, no noise": LinearRampQAOA(),
        "MMSE": qm.MMSEDetector(),
    }
    snrs = [10, 13, 16, 19, 22]
    result = qm.sweep(detectors, QAM16, snrs, tx=4, rx=4, trials=20_000, seed=2, progress=False)
    rows = [
        [f"{ml.snr_db:g}", ml.ser, *(f"{p.ser.value / ml.ser.value:.2f}" for p in ours)]
        for ml, *ours in zip(*(result[name] for name in result.names[:3]), strict=True)
    ]
    print_table(["dB", "ML's SER", *(f"{name}, over ML's" for name in result.names[1:3])], rows)
    figure = plots.new_figure(6.4, 3.8)
    result.plot(figure.subplots())
    plots.save(figure, FIGURES / "ser.png")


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
    """The same defaults on other links and devices, at 2,048 shots, in percent of misses."""
    data = reference_data()
    matlab = {"path": data / "csikit_log.all_csi.6.7.6.mat", "name": "csi_scaled", "axes": "trb"}
    captures = {
        "Intel 5300": qm.read_channels(data / "intel5300_3rx2tx.npz"),
        "Atheros": qm.read_channels(data / "atheros_3rx2tx.npz"),
        **{f"CSIKit, {tx} tx": qm.read_channels(**matlab, tx=tx) for tx in (1, 2, 3)},
    }
    links: dict[str, dict[str, Any]] = {
        "4x4 64-QAM, 26 dB": {"qam": qm.QAM(64), "snr": 26},
        "4x4 256-QAM, 32 dB": {"qam": qm.QAM(256), "snr": 32},
        "4x4, Kronecker 0.7": {"correlation": 0.7},
        "3 tx, 2 rx": {"tx": 3, "rx": 2},
        **{name: {"channels": channels} for name, channels in captures.items()},
        "4x4, noise variance withheld": {"blind": True},
        "4x4, FakeMarrakesh": {"device": "FakeMarrakesh"},
        "4x4, FakeBrisbane": {"device": "FakeBrisbane"},
    }
    rows = []
    for name, link in links.items():
        solvers = {
            "`WindowQAOA`, noisy": WindowQAOA(noisy(link.pop("device", "FakeFez"))),
            "its control": WindowQAOA.control(),
            "Klein": qm.KleinDetector(2048),
        } | ({} if "qam" in link else {"`LinearRampQAOA`, no noise": LinearRampQAOA()})
        if link.pop("blind", False):
            solvers = {key: Blind(solver) for key, solver in solvers.items()}
        rates = misses(solvers, **{"snr": 20, "trials": 10_000} | link)
        rows.append([name, *map(percent, rates.values()), "-"][:5])
    print_table(["link", *rates], rows)


def llrs() -> None:
    """The information in each detector's LLRs, at 256 shots."""
    detectors = {
        "ML, max-log": qm.MLDetector(soft=True),
        "`LinearRampQAOA`, no noise": LinearRampQAOA(soft=True, shots=256, seed=1),
        "`WindowQAOA`, FakeFez": WindowQAOA(noisy(), soft=True, shots=256, seed=1),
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
    run_studies(__doc__, shots, scale, snr, channels, ramps, depth, llrs)
