"""MIMO detection with warm-start linear-ramp QAOA, for Qiskit.

The names below are the public interface. The modules that they come from are private.
"""

from .circuit.ansatz import warm_start_ansatz
from .circuit.cost_layer import CostLayer
from .circuit.mixer import WarmStartMixer, WarmStartState
from .circuit.schedules import FixedAngles, FlatSchedule, LinearRamp
from .detectors.base import Detection, Detector
from .detectors.block import BlockQAOA
from .detectors.expectation_propagation import EPDetector
from .detectors.kbest import KBestDetector
from .detectors.linear import MMSEDetector, SDRDetector, ZFDetector
from .detectors.linear_ramp import LinearRampQAOA
from .detectors.result import QAOAResult
from .detectors.runs import collect_journal
from .detectors.sphere import MLDetector
from .detectors.variational import VariationalQAOA
from .execution.jobs import JobError
from .execution.noise import NoisySampler
from .experiments.landscape import cost_landscape
from .experiments.results import SweepResult
from .experiments.store import load_sweep
from .experiments.sweep import sweep
from .files import read_channels, read_recording
from .model.constellation import QAM
from .model.links import random_links
from .model.problem import MIMODetectionProblem
from .warm_start.bmbcd import BMBCDWarmStart
from .warm_start.provider import WarmStartProvider
from .warm_start.soft_bits import GaussianSoftBits, SigmoidSoftBits

__version__ = "0.1.0"

__all__ = [
    "QAM",
    "BMBCDWarmStart",
    "BlockQAOA",
    "CostLayer",
    "Detection",
    "Detector",
    "EPDetector",
    "FixedAngles",
    "FlatSchedule",
    "GaussianSoftBits",
    "JobError",
    "KBestDetector",
    "LinearRamp",
    "LinearRampQAOA",
    "MIMODetectionProblem",
    "MLDetector",
    "MMSEDetector",
    "NoisySampler",
    "QAOAResult",
    "SDRDetector",
    "SigmoidSoftBits",
    "SweepResult",
    "VariationalQAOA",
    "WarmStartMixer",
    "WarmStartProvider",
    "WarmStartState",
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
