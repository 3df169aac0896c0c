"""BlockQAOA on links that are too large for one circuit."""

import os
from typing import Any

import numpy as np
from common import noisy, peak_megabytes, print_table, reference_data, run_studies

import qiskit_mimo as qm


def rivals() -> dict[str, Any]:
    """The detectors that run at any size."""
    return {
        "MMSE": qm.MMSEDetector(),
        "EP": qm.EPDetector(),
        "K-best, 16": qm.KBestDetector(),
        "Klein, 512": qm.KleinDetector(512, seed=1),
        "`LatticeDetector`, 64": qm.LatticeDetector(64, seed=1),
        "lattice whole, FakeFez noise model": qm.LatticeQAOA(noisy(), seed=1),
        "lattice, no layers": qm.BlockQAOA(qm.LatticeQAOA.control(), 8, seed=1),
        "lattice, FakeFez noise model": qm.BlockQAOA(qm.LatticeQAOA(noisy()), 8, seed=1),
        "windows, no layers": qm.BlockQAOA(qm.WindowQAOA.control(shots=512), 8, seed=1),
        "windows, FakeFez noise model": qm.BlockQAOA(qm.WindowQAOA(noisy(), shots=512), 8, seed=1),
        "ramps, no layers": qm.BlockQAOA(qm.LinearRampQAOA.control(shots=512), seed=1),
        "ramps, no noise": qm.BlockQAOA(seed=1),
    }


def rayleigh() -> None:
    """SER at 8×8 and 16×16, 16-QAM, 19 dB."""
    columns = []
    for size, trials, extra in ((8, 10_000, {"ML": qm.MLDetector()}), (16, 4000, {})):
        link = {"tx": size, "rx": size, "trials": trials, "seed": 1, "progress": False}
        result = qm.sweep(rivals() | extra, qm.QAM(16), 19, **link)
        columns.append({point.curve.detector: point.ser for point in result})
    rows = ([name, ser, columns[1].get(name, "not run")] for name, ser in columns[0].items())
    print_table(["detector", "8x8 SER", "16x16 SER"], rows)


def large() -> None:
    """The SER of ``LatticeQAOA`` without blocks at its default shots, up to 64×64."""
    detectors = {
        "EP": qm.EPDetector(),
        "control": qm.LatticeQAOA.control(),
        "noisy": qm.LatticeQAOA(noisy()),
        "`LatticeDetector`": qm.LatticeDetector(64),
        "K-best, 64": qm.KBestDetector(64),
    }
    kinds = (16, 16, 19, 16_000), (32, 16, 20, 6000), (32, 64, 27, 3000)
    rows = []
    for size, order, snr, trials in (*kinds, (64, 16, 19, 2000), (64, 4, 10, 2000)):
        link = {"tx": size, "rx": size, "trials": trials, "chunk": 125, "progress": False}
        result = qm.sweep(detectors, qm.QAM(order), snr, seed=1, **link)
        ratios = (result.ratio("noisy", rival) for rival in ("EP", "control"))
        rows.append([size, order, snr, *(point.ser for point in result), *ratios])
    print_table(["size", "order", "dB", *detectors, "÷ EP", "÷ control"], rows)


def published() -> None:
    """Our EP and SDR on the links of published SERs.

    GNN-based-MIMO-Detection gives 0.0207 and 0.00149 for EP, and 0.0112 and 0.000227 for the
    learned GEPNet. krpratik/RE-MIMO gives 0.0128 for SDR, and 0.0041 for the learned OAMP-Net.
    """
    for detector, tx, rx, snrs, trials in (
        (qm.EPDetector(), 8, 8, [20, 25], 100_000),
        (qm.SDRDetector(), 32, 64, [14], 4000),
    ):
        link = {"tx": tx, "rx": rx, "trials": trials, "seed": 1, "progress": False}
        print(qm.sweep([detector], qm.QAM(16), snrs, **link))


def instance(number: int) -> tuple[tuple[Any, ...], Any, float]:
    """One MindSpore instance: what the receiver knows, the sent bits, and the SNR."""
    data = np.load(reference_data() / "mindspore_mld_64x64.npz")
    h, y, bits, k, snr = (
        data[f"i{number}_{key}"] for key in ("H", "y", "bits", "num_bits_per_symbol", "SNR")
    )
    return (h, y, qm.QAM(2 ** int(k), "3gpp", True), 64 / 10 ** (snr / 10)), bits, float(snr)


def mindspore() -> None:
    """BER and peak memory on the six 64×64 instances."""
    detectors = {n: d for n, d in rivals().items() if "layers" not in n and n[0] not in "`K"}
    detectors["K-best, 16"] = qm.KBestDetector()
    rows = []
    for number in np.load(reference_data() / "mindspore_mld_64x64.npz")["ids"]:
        observed, bits, snr = instance(number)
        rates = [f"{(d.detect(*observed).bits != bits).mean():.2f}" for d in detectors.values()]
        peak = peak_megabytes(
            f"import sys; sys.path.insert(0, {os.path.dirname(__file__)!r}); import blocks\n"
            f"blocks.qm.BlockQAOA(seed=1).detect(*blocks.instance({number})[0])"
        )
        rows.append([number, observed[2].order, f"{snr:g}", *rates, f"{peak:.0f}"])
    print_table(["id", "order", "dB", *detectors, "peak MB"], rows)


if __name__ == "__main__":
    run_studies(__doc__, rayleigh, large, published, mindspore)
