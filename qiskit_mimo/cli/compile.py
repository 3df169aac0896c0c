"""The verb ``compile``. Each group of uses runs in a process of its own, and fills the cache."""

import importlib
import multiprocessing
import warnings
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, as_completed
from types import ModuleType

import numpy as np

from qiskit_mimo.detectors.base import BatchDetector
from qiskit_mimo.model import checks
from qiskit_mimo.model.links import Links
from qiskit_mimo.native import streams
from qiskit_mimo.native.cache import cache_folder
from qiskit_mimo.native.progress import progress_bar
from qiskit_mimo.native.threads import thread_count


def _links(qm: ModuleType, size: int = 2, order: int = 16, count: int = 3) -> Links:
    return qm.random_links(count, qm.QAM(order), 19, tx=size, rx=size, seed=1)


def _detect(qm: ModuleType, detector: BatchDetector, size: int = 2, order: int = 16) -> None:
    """Detect a few small links without a prior and with one."""
    links = _links(qm, size, order)
    detector.detect(*links.observed)
    detector.detect(*links.observed, prior=np.ones(links.bits.shape))


def _lattices(qm: ModuleType) -> None:
    for size in (2, 16):
        _detect(qm, qm.LatticeDetector(soft=True), size)
    qm.LatticeDetector().detect(*_links(qm).observed[:3])


def _states(qm: ModuleType, sizes: tuple[int, ...]) -> None:
    """Use the simulator on links of these sizes, for samples, probabilities and mean costs."""
    for size in sizes:
        for shots in (2, 64):
            solver = qm.LinearRampQAOA(shots=shots, soft=True)
            _detect(qm, solver, size)
        qm.success_probability(solver, _links(qm, size))
        qm.cost_landscape(_links(qm, size).problems()[0], None, [0.1], [0.1])


def _classical(qm: ModuleType) -> None:
    for kind in (qm.MLDetector, qm.KBestDetector, qm.KleinDetector, qm.EPDetector, qm.MMSEDetector):
        _detect(qm, kind(soft=True))
    qm.ZFDetector().detect(*_links(qm).observed)


def _windows(qm: ModuleType) -> None:
    for kind in (qm.LatticeQAOA, qm.WindowQAOA):
        for solver in (kind(shots=4), kind.control(shots=4), kind(shots=4).mean_field()):
            _detect(qm, solver)
            qm.success_probability(solver, _links(qm))
    _detect(qm, qm.BlockQAOA(qm.LatticeQAOA(shots=4), 2))


def _noise(qm: ModuleType) -> None:
    for size in (1, 2, 3):
        solver = qm.LinearRampQAOA(qm.FastSampler.eagle(), shots=8, reps=1)
        _detect(qm, solver, size)
    circuit = solver.circuits(_links(qm, 1).problems()[0])[0]
    qm.FastSampler().run([circuit], shots=2)
    qm.FastEstimator().run([(circuit.remove_final_measurements(False), "XXZZ")])


# Each group takes the package itself, and uses it as a user would. Neighbours share few kernels,
# so that two processes seldom compile the same one.
_GROUPS: tuple[Callable[[ModuleType], None], ...] = (
    _lattices,
    lambda qm: _states(qm, (3,)),
    _classical,
    lambda qm: _states(qm, (1, 2)),
    _windows,
    _noise,
)


def _run(group: int) -> None:
    with warnings.catch_warnings(action="ignore"):
        _GROUPS[group](importlib.import_module("qiskit_mimo"))


def compile_kernels(options: Namespace) -> None:
    """Compile the kernels now, on all cores, so that no later run waits for them."""
    workers = checks.optional(checks.integer, "--workers", options.workers, 1) or thread_count()
    if (folder := cache_folder(streams.row_hashes)) is None:
        raise OSError("the kernels cannot be cached here; set NUMBA_CACHE_DIR to a writable folder")
    with (
        ProcessPoolExecutor(
            min(workers, len(_GROUPS)), multiprocessing.get_context("spawn")
        ) as pool,
        progress_bar(len(_GROUPS), "group", shown=not options.quiet) as bar,
    ):
        for done in as_completed([pool.submit(_run, group) for group in range(len(_GROUPS))]):
            done.result()
            bar.update()
    print(f"The kernels for this kind of processor are cached, in {folder} and folders like it")
