"""MIMO detection with warm-start linear-ramp QAOA, for Qiskit.

The names below are the public interface. The modules that they come from are private.
"""

import importlib as _importlib
import typing as _typing

from .circuit.schedules import FixedAngles, FlatSchedule, LinearRamp
from .detectors.base import Detection, Detector
from .detectors.classical.expectation_propagation import EPDetector
from .detectors.classical.kbest import KBestDetector
from .detectors.classical.klein import KleinDetector
from .detectors.classical.linear import MMSEDetector, SDRDetector, ZFDetector
from .detectors.classical.sphere import MLDetector
from .detectors.qaoa.block import BlockQAOA
from .detectors.qaoa.linear_ramp import LinearRampQAOA
from .detectors.qaoa.pipeline import collect_journal
from .detectors.qaoa.result import QAOAResult
from .detectors.qaoa.variational import VariationalQAOA
from .detectors.qaoa.windows.solver import WindowQAOA
from .detectors.sionna import SionnaDetector
from .execution.device.jobs import JobError
from .experiments.landscape import cost_landscape
from .experiments.results import SweepResult
from .experiments.store import load_sweep
from .experiments.sweep import sweep
from .files.recordings import read_channels, read_recording
from .model.constellation import QAM
from .model.links import random_links
from .model.problem import MIMODetectionProblem
from .warm_start.bmbcd import BMBCDWarmStart
from .warm_start.provider import WarmStartProvider
from .warm_start.soft_bits import GaussianSoftBits, SigmoidSoftBits

if _typing.TYPE_CHECKING:
    from .circuit.ansatz import warm_start_ansatz
    from .circuit.cost_layer import CostLayer
    from .circuit.mixer import WarmStartMixer, WarmStartState
    from .execution.primitives.fast_estimator import FastEstimator
    from .execution.primitives.fast_sampler import FastSampler
    from .execution.primitives.noisy_sampler import NoisySampler

__version__ = "0.2.0"

__all__ = [
    "QAM",
    "BMBCDWarmStart",
    "BlockQAOA",
    "CostLayer",
    "Detection",
    "Detector",
    "EPDetector",
    "FastEstimator",
    "FastSampler",
    "FixedAngles",
    "FlatSchedule",
    "GaussianSoftBits",
    "JobError",
    "KBestDetector",
    "KleinDetector",
    "LinearRamp",
    "LinearRampQAOA",
    "MIMODetectionProblem",
    "MLDetector",
    "MMSEDetector",
    "NoisySampler",
    "QAOAResult",
    "SDRDetector",
    "SigmoidSoftBits",
    "SionnaDetector",
    "SweepResult",
    "VariationalQAOA",
    "WarmStartMixer",
    "WarmStartProvider",
    "WarmStartState",
    "WindowQAOA",
    "ZFDetector",
    "collect_journal",
    "cost_landscape",
    "load_sweep",
    "random_links",
    "read_channels",
    "read_recording",
    "sweep",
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
