"""The paper's hardware experiment, 2×2 16-QAM at three SNRs, or with --curve a 4×4 curve.

    python examples/fez_experiment.py                       the FakeFez noise model, offline
    python examples/fez_experiment.py --backend ibm_fez     prints the cost, and runs nothing
    python examples/fez_experiment.py --backend ibm_fez --run
    python examples/fez_experiment.py --curve               LatticeQAOA beside its control and ML

Both end with a diagnosis of the run, and with the curve that its noise scale predicts.

This script has not been run on a device. On one, jobs are recorded in a journal: after a crash
or Ctrl-C, give the same command again. It needs the ``ibm`` extra and a saved IBM account.
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from qiskit_ibm_runtime import Batch, QiskitRuntimeService, SamplerV2, fake_provider

import qiskit_mimo as qm

# The paper's labels −3, 2 and 7 dB, as SNR per receive antenna.
SNRS_DB = (3, 8, 13)
CURVE_SNRS_DB = (13, 16, 19, 22)
OPEN_PLAN_SECONDS = 600
NOT_SUBMITTED = "Nothing was submitted. Add --run to spend this QPU time."


def parse() -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--backend", default="FakeFez", help="a device, or a fake backend's class")
    parser.add_argument(
        "--trials", type=int, help="vectors for each SNR: 100, or 20,000 on the curve"
    )
    parser.add_argument("--shots", type=int, help="128, or 16 on the curve")
    parser.add_argument("--curve", action="store_true", help="run the 4×4 curve instead")
    parser.add_argument("--tuned", action="store_true", help="use the default solver, not paper()")
    parser.add_argument("--journal", help="a file, or for the curve a folder")
    parser.add_argument("--run", action="store_true", help="spend QPU time on a real device")
    options = parser.parse_args()
    if options.backend.startswith("Fake") and not hasattr(fake_provider, options.backend):
        parser.error(f"there is no fake backend named {options.backend}")
    usual = (20_000, 16, "fez_curve") if options.curve else (100, 128, "fez_experiment.jsonl")
    for name, value in zip(("trials", "shots", "journal"), usual, strict=True):
        if getattr(options, name) is None:
            setattr(options, name, value)
    return options


def diagnose(journal: Path | str, backend: Any, trials: int) -> None:
    """Say what the device did, and predict a whole 4×4 curve from the noise that fits it."""
    report = qm.diagnose(journal)
    print(report, end="\n\n")
    if report.faults or report.noise_scale is None:
        print("No curve is predicted from a run with a fault, or that no scale fits.")
        return
    model = qm.FastSampler(backend, noise_scale=report.noise_scale.value)
    solver = qm.LatticeQAOA(model, shots=16, tiles="auto")
    name = f"LatticeQAOA, predicted at {report.noise_scale.value:.2f} times the calibrated noise"
    detectors = {name: solver, "its control": solver.control(), "its twin": solver.mean_field()}
    link = {"tx": 4, "rx": 4, "trials": trials, "seed": 2, "ml_misses": True}
    print(qm.sweep(detectors, qm.QAM(16), CURVE_SNRS_DB, **link).table(metric="misses"))


def curve(options: argparse.Namespace, backend: Any, fake: bool) -> None:
    """Run the 4×4 curve on the whole chip, and save its rows and its plot."""
    # Job mode, because the Open Plan ends a Batch ten minutes after its first job starts.
    sampler = qm.FastSampler(backend, seed=1) if fake else SamplerV2(mode=backend)
    name = f"LatticeQAOA, {options.backend}{' noise model' if fake else ''}"
    detectors = {
        "ML": qm.MLDetector(),
        name: qm.LatticeQAOA(sampler, shots=options.shots, tiles="auto"),
        "control, no noise": qm.LatticeQAOA.control(shots=options.shots),
        "LatticeDetector, classical": qm.LatticeDetector(options.shots),
    }
    out = Path(f"{options.journal}.csv")
    link = {"tx": 4, "rx": 4, "trials": options.trials, "chunk": 10_000, "seed": 1, "out": out}
    sweep = partial(qm.sweep, detectors, qm.QAM(16), CURVE_SNRS_DB, journal=options.journal, **link)
    print(cost := sweep(dry_run=True))
    low, high = (seconds / OPEN_PLAN_SECONDS for seconds in cost.qpu_seconds_range or (0, 0))
    print(f"That is {low:.0%} to {high:.0%} of the Open Plan's free time.")
    if not fake and not options.run:
        print(NOT_SUBMITTED)
        return
    print(result := sweep())
    if not fake:
        print(qm.read_bill(options.journal, backend.service))
    # All of them have nearly the same SER, so what the layers add shows only in the misses.
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    result.plot(left)
    result.plot(right, metric="misses", names=result.names[1:])
    figure.savefig(out.with_suffix(".png"), dpi=150)
    print(f"Saved {out} and {out.with_suffix('.png')}")
    with tempfile.TemporaryDirectory() as folder:
        if fake:  # A sweep journals no simulator, so a small run stands in for its folder.
            problems = qm.random_links(300, qm.QAM(16), 17, tx=4, rx=4, seed=3).problems()
            detectors[name].solve(problems, journal=Path(folder, "run.jsonl"))
        diagnose(folder if fake else options.journal, backend, options.trials)


def table(options: argparse.Namespace, backend: Any, fake: bool, journal: Path | str) -> None:
    """Run the paper's experiment and print its table."""
    batches = [
        qm.random_links(options.trials, qm.QAM(16), snr, tx=2, rx=2, seed=snr) for snr in SNRS_DB
    ]
    problems = [problem for batch in batches for problem in batch.problems()]

    def solver(**where: Any) -> qm.LinearRampQAOA:
        make = qm.LinearRampQAOA if options.tuned else qm.LinearRampQAOA.paper
        return make(shots=options.shots, seed=1, **where)

    print(solver(backend=backend).dry_run(problems))
    if fake:
        results = solver(sampler=qm.FastSampler(backend, seed=1)).solve(problems, journal=journal)
    elif options.run:
        with Batch(backend=backend) as batch:
            run = solver(sampler=SamplerV2(mode=batch)).submit(problems, journal=journal)
        results = run.result()
    else:
        print(NOT_SUBMITTED)
        return

    found = np.reshape([result.symbols for result in results], (len(batches), options.trials, 2))
    print(f"SER: SNR in dB, ML, noiseless, {options.backend}{' noise model' if fake else ''}")
    for snr, links, noisy in zip(SNRS_DB, batches, found, strict=True):
        ideal = [
            detector.detect(*links.observed).symbols for detector in (qm.MLDetector(), solver())
        ]
        print(f"{snr:3}", *(f"{(s != links.symbols).mean():.4f}" for s in (*ideal, noisy)))
    diagnose(journal, backend, 200 * options.trials)


def main() -> None:
    """Run what the command line asks for."""
    options = parse()
    fake = options.backend.startswith("Fake")
    backend = (
        getattr(fake_provider, options.backend)()
        if fake
        else QiskitRuntimeService().backend(options.backend)
    )
    if options.curve:
        curve(options, backend, fake)
        return
    # A rehearsal must not take the name of the journal that a paid run will use.
    with tempfile.TemporaryDirectory() as folder:
        table(options, backend, fake, Path(folder, "run.jsonl") if fake else options.journal)


if __name__ == "__main__":
    main()
