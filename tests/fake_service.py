"""A stand-in for IBM's service: jobs live in a folder, so they outlast their process."""

import os
import signal
from pathlib import Path

import numpy as np
from qiskit.primitives import (
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveResult,
    SamplerPubResult,
    StatevectorSampler,
)


class FolderJob:
    def __init__(self, path):
        self.path = path

    def job_id(self):
        return self.path.stem

    def status(self):
        marker = self.path.with_suffix(".status")
        return marker.read_text() if marker.exists() else "DONE"

    def result(self):
        if self.status() != "DONE":
            raise OSError(f"the job is {self.status()}")
        stored = np.load(self.path)
        arrays = [BitArray(stored[f"arr_{i}"], int(n)) for i, n in enumerate(stored["widths"])]
        return PrimitiveResult([SamplerPubResult(DataBin(meas=a, shape=a.shape)) for a in arrays])


class FolderService(BaseSamplerV2):
    """Both the sampler and the service. It kills its process before job ``die_at``."""

    def __init__(self, folder, die_at=None):
        self.folder, self.die_at = Path(folder), die_at
        self.folder.mkdir(exist_ok=True)

    @property
    def submitted(self):
        return len(list(self.folder.glob("*.npz")))

    def run(self, pubs, *, shots=None):
        if self.submitted == self.die_at:
            os.kill(os.getpid(), signal.SIGKILL)
        result = StatevectorSampler(seed=1).run(pubs, shots=shots).result()
        arrays, job = [pub.data.meas for pub in result], self.job(f"job{self.submitted}")
        np.savez(job.path, *(a.array for a in arrays), widths=[a.num_bits for a in arrays])
        return job

    def job(self, job_id):
        return FolderJob(self.folder / f"{job_id}.npz")
