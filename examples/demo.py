"""Sweep a 4×4 16-QAM link, print the table and save results/demo.png. Needs the ``ibm`` extra."""

from pathlib import Path

import matplotlib.pyplot as plt
from qiskit_ibm_runtime.fake_provider import FakeFez

import qiskit_mimo as qm

SHOTS = 16

samplers = {
    "LatticeQAOA, FakeFez noise model": qm.LatticeQAOA(qm.FastSampler(FakeFez()), shots=SHOTS),
    "LatticeQAOA.control": qm.LatticeQAOA.control(shots=SHOTS),
    "LatticeDetector, classical": qm.LatticeDetector(SHOTS),
}
detectors = samplers | {"ML": qm.MLDetector(), "MMSE": qm.MMSEDetector()}
result = qm.sweep(detectors, qm.QAM(16), [13, 16, 19], tx=4, rx=4, trials=10_000, seed=1)
print(result.table())

# The samplers have nearly the same SER, so what the layers add shows only in the misses.
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
result.plot(left).get_legend().remove()
# Each curve keeps its colour, so one legend serves both sides.
result.plot(right, metric="misses", names=list(samplers)).get_legend().remove()
figure.legend(
    *left.get_legend_handles_labels(), loc="outside lower center", ncols=3, handlelength=3
)
figure.suptitle(f"{SHOTS} shots or samples for each vector")
Path("results").mkdir(exist_ok=True)
figure.savefig("results/demo.png", dpi=150)
print(f"\nEach sampler had {SHOTS} shots. No quantum device was used. Saved results/demo.png")
