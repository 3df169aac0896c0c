"""The paper's SER figures and its two noise tables.

Each study writes its files into a folder and returns its report as Markdown. ``trials`` of None
means the full study.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from qiskit_mimo.detectors.classical.linear import MMSEDetector, SDRDetector, ZFDetector
from qiskit_mimo.detectors.classical.sphere import MLDetector
from qiskit_mimo.detectors.qaoa.defaults import PAPER_VARIANTS
from qiskit_mimo.detectors.qaoa.linear_ramp import LinearRampQAOA
from qiskit_mimo.execution.primitives.fast_sampler import FastSampler
from qiskit_mimo.experiments.paper import published
from qiskit_mimo.experiments.plots import new_figure, save
from qiskit_mimo.experiments.results import SweepResult
from qiskit_mimo.experiments.sweeps.sweep import sweep
from qiskit_mimo.experiments.tables import markdown_table
from qiskit_mimo.model import checks
from qiskit_mimo.model.constellation import QAM

SEED = 2026
# The paper states no shots. Its noise table is closest to 64 or 128 for each of two ramps.
NOISY_SHOTS = 128
NOISY_TRIALS = 20_000
# The SNRs as the paper labels them, by the number of antennas.
_LABELS = {2: published.EAGLE_LABELS, 4: range(-8, 21, 4)}


def _sweep(detectors: Any, size: int, labels: Sequence[int], **options: Any) -> SweepResult:
    """Sweep a square 16-QAM link at the SNRs that the paper's ``labels`` stand for."""
    snrs = [label + published.SNR_OFFSET_DB[size] for label in labels]
    return sweep(detectors, QAM(16), snrs, tx=size, rx=size, seed=SEED, **options)


def _beside(
    result: SweepResult, labels: Sequence[int], paper: Mapping[str, Sequence[float]]
) -> str:
    """A table with a row of our SERs for each curve, and below it the paper's if it has one."""
    rows: list[list[object]] = []
    for name in result.names:
        rows.append([name, result[name][0].counts.trials, *(p.ser for p in result[name])])
        if name in paper:
            rows.append([f"*paper's {name}*", "", *(f"*{ser:.4f}*" for ser in paper[name])])
    return markdown_table(
        ["SER at the paper's label", "trials", *(f"{x} dB" for x in labels)], rows
    )


def ser(folder: Path, trials: int | None) -> str:
    """SER against SNR at 2×2 and 4×4, without hardware noise."""
    trials = trials or 40_000
    main = {
        "ml": MLDetector(),
        "zf": ZFDetector(),
        "mmse": MMSEDetector(),
        "bm-bcd": SDRDetector(),
        "wslr-w": LinearRampQAOA.paper(),
        "default": LinearRampQAOA(),
    }
    others = {name: LinearRampQAOA.paper(name) for name in PAPER_VARIANTS if name not in main}
    reports = []
    for size, labels in _LABELS.items():
        out = folder / f"ser_{size}x{size}.csv"
        first = _sweep(main, size, labels, trials=trials, out=out)
        second = _sweep(others, size, labels, trials=max(trials // 10, 1), out=out)
        both = SweepResult([*first, *second])
        figure = new_figure(11, 4.4)
        left, right = figure.subplots(1, 2, sharey=True)
        both.plot(left, names=list(main))
        both.plot(right, names=["ml", *PAPER_VARIANTS])
        save(figure, out.with_suffix(".png"))
        paper = {"ml": published.EAGLE_SER["ml"]} if size == 2 else {}
        reports.append(f"{size}x{size}, 2,048 shots\n\n{_beside(both, labels, paper)}")
    return "\n\n".join(reports)


def eagle(folder: Path, trials: int | None) -> str:
    """The 2×2 table under the paper's Eagle r3 noise model."""
    sampler = FastSampler.eagle(seed=SEED)
    detectors: dict[str, Any] = {"ml": MLDetector()}
    for name in list(published.EAGLE_SER)[1:]:
        detectors[name] = LinearRampQAOA.paper(name, sampler=sampler, shots=NOISY_SHOTS)
    labels = published.EAGLE_LABELS
    result = _sweep(detectors, 2, labels, trials=trials or NOISY_TRIALS, out=folder / "eagle.csv")
    return f"Eagle r3 model, {NOISY_SHOTS} shots\n\n{_beside(result, labels, published.EAGLE_SER)}"


def fez(folder: Path, trials: int | None) -> str:
    """The 2×2 hardware table, under the FakeFez noise model. It needs the ``ibm`` extra."""
    backend = checks.import_extra("qiskit_ibm_runtime.fake_provider", "ibm").FakeFez()
    sampler = FastSampler(backend, seed=SEED)
    detectors = {
        "ml": MLDetector(),
        "wslr-w": LinearRampQAOA.paper(sampler=sampler, shots=NOISY_SHOTS),
        "wslr-w noiseless": LinearRampQAOA.paper(shots=NOISY_SHOTS),
        "default": LinearRampQAOA(sampler, shots=NOISY_SHOTS),
    }
    labels = published.FEZ_LABELS
    result = _sweep(detectors, 2, labels, trials=trials or NOISY_TRIALS, out=folder / "fez.csv")
    table = _beside(result, labels, published.FEZ_SER)
    return f"FakeFez noise model, not the device, {NOISY_SHOTS} shots\n\n{table}"
