"""MIMO detection with warm-start linear-ramp QAOA, for Qiskit.

The names below are the public interface. The modules that they come from are private.
"""

import importlib as _importlib
import typing as _typing

from qiskit_mimo.circuit.schedules import FixedAngles, FlatSchedule, LinearRamp
from qiskit_mimo.detectors.base import Detection, Detector
from qiskit_mimo.detectors.classical.expectation_propagation import EPDetector
from qiskit_mimo.detectors.classical.kbest import KBestDetector
from qiskit_mimo.detectors.classical.klein import KleinDetector
from qiskit_mimo.detectors.classical.lattice import LatticeDetector
from qiskit_mimo.detectors.classical.linear import MMSEDetector, SDRDetector, ZFDetector
from qiskit_mimo.detectors.classical.sphere import MLDetector
from qiskit_mimo.detectors.qaoa.block import BlockQAOA
from qiskit_mimo.detectors.qaoa.lattice.solver import LatticeQAOA
from qiskit_mimo.detectors.qaoa.linear_ramp import LinearRampQAOA
from qiskit_mimo.detectors.qaoa.on_windows import IsingDetector, MeanField
from qiskit_mimo.detectors.qaoa.prepared import PreparedRun
from qiskit_mimo.detectors.qaoa.result import QAOAResult, Window
from qiskit_mimo.detectors.qaoa.submitted import SubmittedRun, collect_journal
from qiskit_mimo.detectors.qaoa.variational import VariationalQAOA, VariationalResult
from qiskit_mimo.detectors.qaoa.windows.solver import WindowQAOA
from qiskit_mimo.detectors.sionna import SionnaDetector
from qiskit_mimo.execution.classical_runners import IsingWindows
from qiskit_mimo.execution.device.bills import Bill, read_bill
from qiskit_mimo.execution.device.dry_run import DryRun
from qiskit_mimo.execution.device.jobs import JobError
from qiskit_mimo.experiments.comparisons import Comparison
from qiskit_mimo.experiments.diagnosis.diagnose import diagnose
from qiskit_mimo.experiments.diagnosis.estimates import Estimate
from qiskit_mimo.experiments.diagnosis.report import Diagnosis
from qiskit_mimo.experiments.landscape import Landscape, cost_landscape
from qiskit_mimo.experiments.results import Curve, SweepPoint, SweepResult
from qiskit_mimo.experiments.shots.growth import Exponent, Growth, ScalingResult
from qiskit_mimo.experiments.shots.scaling import scaling
from qiskit_mimo.experiments.shots.success import success_probability
from qiskit_mimo.experiments.statistics import ErrorCounts, Rate
from qiskit_mimo.experiments.storage.store import load_sweep
from qiskit_mimo.experiments.sweeps.sweep import sweep
from qiskit_mimo.experiments.tuner.solver_files import load_solver
from qiskit_mimo.experiments.tuner.tuning import Tuning, tune
from qiskit_mimo.files.channels import read_channels
from qiskit_mimo.files.recordings import Recording, read_recording
from qiskit_mimo.model.constellation import QAM
from qiskit_mimo.model.links import Links, random_links
from qiskit_mimo.model.problem import MIMODetectionProblem
from qiskit_mimo.version import __version__ as __version__
from qiskit_mimo.warm_start.bmbcd import BMBCDWarmStart, Relaxation
from qiskit_mimo.warm_start.provider import WarmStartProvider
from qiskit_mimo.warm_start.soft_bits import GaussianSoftBits, SigmoidSoftBits

if _typing.TYPE_CHECKING:
    from qiskit_mimo.circuit.ansatz import warm_start_ansatz
    from qiskit_mimo.circuit.cost_layer import CostLayer
    from qiskit_mimo.circuit.mixer import WarmStartMixer, WarmStartState
    from qiskit_mimo.execution.primitives.fast_estimator import FastEstimator
    from qiskit_mimo.execution.primitives.fast_sampler import FastSampler
    from qiskit_mimo.execution.primitives.noisy_sampler import NoisySampler

__all__ = [
    "QAM",
    "BMBCDWarmStart",
    "Bill",
    "BlockQAOA",
    "Comparison",
    "CostLayer",
    "Curve",
    "Detection",
    "Detector",
    "Diagnosis",
    "DryRun",
    "EPDetector",
    "ErrorCounts",
    "Estimate",
    "Exponent",
    "FastEstimator",
    "FastSampler",
    "FixedAngles",
    "FlatSchedule",
    "GaussianSoftBits",
    "Growth",
    "IsingDetector",
    "IsingWindows",
    "JobError",
    "KBestDetector",
    "KleinDetector",
    "Landscape",
    "LatticeDetector",
    "LatticeQAOA",
    "LinearRamp",
    "LinearRampQAOA",
    "Links",
    "MIMODetectionProblem",
    "MLDetector",
    "MMSEDetector",
    "MeanField",
    "NoisySampler",
    "PreparedRun",
    "QAOAResult",
    "Rate",
    "Recording",
    "Relaxation",
    "SDRDetector",
    "ScalingResult",
    "SigmoidSoftBits",
    "SionnaDetector",
    "SubmittedRun",
    "SweepPoint",
    "SweepResult",
    "Tuning",
    "VariationalQAOA",
    "VariationalResult",
    "WarmStartMixer",
    "WarmStartProvider",
    "WarmStartState",
    "Window",
    "WindowQAOA",
    "ZFDetector",
    "collect_journal",
    "cost_landscape",
    "diagnose",
    "load_solver",
    "load_sweep",
    "random_links",
    "read_bill",
    "read_channels",
    "read_recording",
    "scaling",
    "success_probability",
    "sweep",
    "tune",
    "warm_start_ansatz",
]

# These load on first use: the built-in simulator needs no Qiskit, which is slow to import.
_NEEDING_QISKIT = {
    "warm_start_ansatz": ".circuit.ansatz",
    "CostLayer": ".circuit.cost_layer",
    "WarmStartMixer": ".circuit.mixer",
    "WarmStartState": ".circuit.mixer",
    "FastEstimator": ".execution.primitives.fast_estimator",
    "FastSampler": ".execution.primitives.fast_sampler",
    "NoisySampler": ".execution.primitives.noisy_sampler",
}


def __getattr__(name: str) -> object:
    if name not in _NEEDING_QISKIT:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_importlib.import_module(_NEEDING_QISKIT[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
