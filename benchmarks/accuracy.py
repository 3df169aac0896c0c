"""What the quantum layers add. No seed used here was used for tuning."""

from typing import Any

import numpy as np
from common import FIGURES, medians, print_table, reference_data, run_studies
from qiskit_aer.primitives import SamplerV2

import qiskit_mimo as qm
from qiskit_mimo import LinearRampQAOA
from qiskit_mimo.experiments import plots
from qiskit_mimo.native.threads import single_threaded

QAM16 = qm.QAM(16)
CLASSICAL = {
    "sphere decoder": qm.MLDetector(),
    "K-best, 16": qm.KBestDetector(),
    "EP": qm.EPDetector(),
}


def misses(detectors: dict[str, Any], snr: float = 19, **link: Any) -> dict[str, Any]:
    """Each detector's miss rate, by default over 20,000 4×4 16-QAM instances."""
    link = (
        {"qam": QAM16, "trials": 20_000} | ({} if "channels" in link else {"tx": 4, "rx": 4}) | link
    )
    result = qm.sweep(detectors, snr_db=snr, seed=1, progress=False, **link)
    return {name: result[name][0].misses for name in result.names}


def samplers(shots: int) -> dict[str, LinearRampQAOA]:
    """The four ways to spend a budget of shots."""
    return {
        "default": LinearRampQAOA(shots=shots),
        "paper()": LinearRampQAOA.paper(shots=shots),
        "control()": LinearRampQAOA.control(shots=shots),
        "uniform guessing": LinearRampQAOA(reps=0, warm_start=None, shots=shots),
    }


def curves() -> None:
    """Misses against shots and against depth."""
    by_shots = {n: misses(samplers(n)) for n in (32, 128, 256, 512, 2048, 8192)}
    by_depth = {
        reps: misses(
            {
                "default": LinearRampQAOA(shots=256, reps=reps),
                "paper()": LinearRampQAOA.paper(shots=256, reps=reps),
            }
        )
        for reps in range(11)
    }
    rivals = misses({name: CLASSICAL[name] for name in ("K-best, 16", "EP")})
    figure = plots.new_figure(11, 4.4)
    panels = figure.subplots(1, 2, sharey=True)
    for ax, label, table in zip(panels, ("shots", "layers"), (by_shots, by_depth), strict=True):
        names = list(table[max(table)])
        print_table([label, *names], ([x, *rates.values()] for x, rates in table.items()))
        print()
        for name, level in (by_shots[256] | rivals).items():
            plots.draw_rates(
                ax, list(table), [row.get(name, level) for row in table.values()], name
            )
    print_table(["detector", "misses"], rivals.items())
    panels[0].set(xscale="log", xlabel="Shots, at 5 layers", ylabel=plots.METRICS["misses"])
    panels[1].set(xlabel="Layers, at 256 shots")
    panels[1].legend(fontsize="small", handlelength=3.2, loc="lower center", ncols=3)
    figure.suptitle("4x4 16-QAM, Rayleigh, 19 dB per receive antenna")
    plots.save(figure, FIGURES / "layers.png")


def snr() -> None:
    """SER beside ML's, from 10 to 28 dB."""
    detectors = {"ML": qm.MLDetector(), "QAOA": LinearRampQAOA(), "MMSE": qm.MMSEDetector()}
    snrs = [10, 13, 16, 19, 22, 25, 28]
    result = qm.sweep(detectors, QAM16, snrs, tx=4, rx=4, trials=40_000, seed=2, progress=False)
    rows = [
        [f"{ml.snr_db:g}", ml.ser, ours.ser, f"{ours.ser.value / ml.ser.value:.3f}", ours.misses]
        for ml, ours in zip(result["ML"], result["QAOA"], strict=True)
    ]
    print_table(["dB", "ML's SER", "default's SER", "ratio", "misses"], rows)
    figure = plots.new_figure(6.4, 3.8)
    result.plot(figure.subplots())
    plots.save(figure, FIGURES / "ser.png")


class Blind:
    """The default solver, never told the noise variance."""

    def detect(self, channel: Any, received: Any, qam: qm.QAM, _: Any = None) -> qm.Detection:
        """Detect without the last argument."""
        return LinearRampQAOA(seed=1).detect(channel, received, qam)


def channels() -> None:
    """The same defaults on other links, at 20 dB."""
    data = reference_data()
    matlab = data / "csikit_log.all_csi.6.7.6.mat"
    links: dict[str, dict[str, Any]] = {
        "2x2 64-QAM": {"tx": 2, "rx": 2, "qam": qm.QAM(64)},
        "8x8 QPSK": {"tx": 8, "rx": 8, "qam": qm.QAM(4)},
        "3 tx, 4 rx": {"tx": 3},
        "Intel 5300 capture, 2 tx, 3 rx": {
            "channels": qm.read_channels(data / "intel5300_3rx2tx.npz")
        },
        "Atheros capture, 2 tx, 3 rx": {"channels": qm.read_channels(data / "atheros_3rx2tx.npz")},
        **{
            f"CSIKit capture, {tx} tx, 3 rx": {
                "channels": qm.read_channels(matlab, name="csi_scaled", axes="trb", tx=tx)
            }
            for tx in (1, 2, 3)
        },
        "4x4, Kronecker 0.7": {"correlation": 0.7},
        "3 tx, 2 rx (overloaded)": {"tx": 3, "rx": 2},
    }
    pair = {"default": LinearRampQAOA(), "control()": LinearRampQAOA.control()}
    rows = [[name, *misses(pair, 20, **link).values()] for name, link in links.items()]
    rows.append(["4x4, noise variance withheld", misses({"blind": Blind()}, 20)["blind"], "-"])
    aer = {"aer": LinearRampQAOA(SamplerV2(seed=1))}
    on_aer = misses(aer, 20, trials=1000, workers=1, **links["Intel 5300 capture, 2 tx, 3 rx"])
    rows.append(["Intel 5300 capture, on Aer, 1,000 instances", on_aer["aer"], "-"])
    print_table(["link", *pair], rows)


def llrs() -> None:
    """The information in each detector's LLRs."""
    detectors = {
        "ML, max-log": qm.MLDetector(soft=True),
        "QAOA, 2,048 shots": LinearRampQAOA(soft=True, seed=1),
        "QAOA, 256 shots": LinearRampQAOA(soft=True, shots=256, seed=1),
        "K-best, 16": qm.KBestDetector(soft=True),
        "EP": qm.EPDetector(soft=True),
        "MMSE": qm.MMSEDetector(soft=True),
    }
    batches = {db: qm.random_links(10_000, QAM16, db, tx=4, rx=4, seed=3) for db in (10, 15, 19)}

    def information(detector: Any, links: Any) -> str:
        against = detector.detect(*links.observed).llrs * (1 - 2 * links.bits)
        each = 1 - np.logaddexp(0, against).mean(axis=(1, 2)) / np.log(2)
        return f"{each.mean():.3f} ± {1.96 * each.std() / np.sqrt(len(each)):.3f}"

    rows = [[name, *(information(d, b) for b in batches.values())] for name, d in detectors.items()]
    print_table(["bits per bit", *(f"{db} dB" for db in batches)], rows)


def times() -> None:
    """Time per 4×4 instance, in a batch on one thread."""
    links = qm.random_links(1000, QAM16, 19, tx=4, rx=4, seed=4)
    detectors = CLASSICAL | samplers(2048)
    with single_threaded():
        found = medians(
            {name: lambda d=d: d.detect(*links.observed) for name, d in detectors.items()}, 5
        )
    print_table(
        ["detector", "µs"], ([name, f"{1e6 * t / len(links):.0f}"] for name, t in found.items())
    )


if __name__ == "__main__":
    run_studies(__doc__, curves, snr, channels, llrs, times)
