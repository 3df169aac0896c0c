"""The paper's hardware experiment: 2×2 16-QAM at three SNRs, beside ML.

    python examples/fez_experiment.py                       the FakeFez noise model, offline
    python examples/fez_experiment.py --backend ibm_fez     prints the cost, and runs nothing
    python examples/fez_experiment.py --backend ibm_fez --run

This script has not been run on a device. On one, jobs are recorded in a journal: after a crash
or Ctrl-C, give the same command again. It needs the ``ibm`` extra and a saved IBM account.
"""

import argparse
from typing import Any

import numpy as np
from qiskit_ibm_runtime import Batch, QiskitRuntimeService, SamplerV2, fake_provider

import qiskit_mimo as qm

# The paper's labels −3, 2 and 7 dB, as SNR per receive antenna.
SNRS_DB = (3, 8, 13)


def parse() -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--backend", default="FakeFez", help="a device, or a fake backend's class")
    parser.add_argument("--trials", type=int, default=100, help="vectors for each SNR")
    parser.add_argument("--shots", type=int, default=128)
    parser.add_argument("--tuned", action="store_true", help="use the default solver, not paper()")
    parser.add_argument("--journal", default="fez_experiment.jsonl")
    parser.add_argument("--run", action="store_true", help="spend QPU time on a real device")
    options = parser.parse_args()
    if options.backend.startswith("Fake") and not hasattr(fake_provider, options.backend):
        parser.error(f"there is no fake backend named {options.backend}")
    return options


def main() -> None:
    """Run the experiment and print its table."""
    options = parse()
    batches = [
        qm.random_links(options.trials, qm.QAM(16), snr, tx=2, rx=2, seed=snr) for snr in SNRS_DB
    ]
    problems = [problem for batch in batches for problem in batch.problems()]

    def solver(**where: Any) -> qm.LinearRampQAOA:
        make = qm.LinearRampQAOA if options.tuned else qm.LinearRampQAOA.paper
        return make(shots=options.shots, seed=1, **where)

    fake = options.backend.startswith("Fake")
    backend = (
        getattr(fake_provider, options.backend)()
        if fake
        else QiskitRuntimeService().backend(options.backend)
    )
    print(solver(backend=backend).dry_run(problems))
    if fake:
        results = solver(sampler=qm.FastSampler(backend, seed=1)).solve(problems)
    elif options.run:
        with Batch(backend=backend) as batch:
            run = solver(sampler=SamplerV2(mode=batch)).submit(problems, journal=options.journal)
        results = run.result()
    else:
        print("Nothing was submitted. Add --run to spend this QPU time.")
        return

    found = np.reshape([result.symbols for result in results], (len(batches), options.trials, 2))
    print(f"SER: SNR in dB, ML, noiseless, {options.backend}{' noise model' if fake else ''}")
    for snr, links, noisy in zip(SNRS_DB, batches, found, strict=True):
        ideal = [
            detector.detect(*links.observed).symbols for detector in (qm.MLDetector(), solver())
        ]
        print(f"{snr:3}", *(f"{(s != links.symbols).mean():.4f}" for s in (*ideal, noisy)))


if __name__ == "__main__":
    main()
