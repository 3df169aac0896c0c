"""The tuned constants, from ``benchmarks/tune.py``, and the paper's published ones."""

import functools
import math
from typing import Any

from ...circuit.schedules import FlatSchedule, LinearRamp
from ...warm_start.bmbcd import BMBCDWarmStart
from ...warm_start.soft_bits import GaussianSoftBits, SigmoidSoftBits

DEFAULT_REPS = 5
# With a backend, the default depth is the greatest at which the gates keep this fidelity.
LEAST_GATE_FIDELITY = 0.7

# Depth: the soft bits (spread, floor, clip, stretch), and each ramp's (Δγ, Δβ).
_BY_DEPTH = {
    1: ((3.13, 0.563, 0.0029, 0.332), ((0.2, 0.366), (0.23, 0.359))),
    2: ((4.91, 0.58, 0.0014, 0.716), ((0.223, 0.352), (0.317, 0.354))),
    3: ((6.34, 1.11, 0.00396, 1.21), ((0.248, 0.327), (0.317, 0.327))),
    4: ((10.3, 1.09, 0.00885, 2.15), ((0.254, 0.298), (0.281, 0.301))),
    5: ((11.8, 1.07, 0.00861, 2.27), ((0.227, 0.267), (0.269, 0.276))),
    6: ((13.7, 1.14, 0.00759, 2.56), ((0.228, 0.247), (0.265, 0.253))),
    7: ((15.1, 1.15, 0.00494, 2.71), ((0.221, 0.23), (0.253, 0.237))),
    8: ((16.8, 0.957, 0.00388, 2.94), ((0.23, 0.214), (0.254, 0.217))),
    9: ((18.7, 1.18, 0.00402, 3.36), ((0.214, 0.201), (0.269, 0.209))),
    10: ((25.8, 1.08, 0.00376, 4.88), ((0.218, 0.191), (0.254, 0.198))),
}
# Shots: the soft bits that do best with no layers.
_CONTROL_BY_SHOTS = {
    8: (0.341, 0.227, 0.0001, 0.00202),
    16: (0.515, 0.242, 0.0001, 0.0025),
    32: (0.7, 0.261, 0.0001, 0.00206),
    64: (0.896, 0.287, 0.0001, 0.00212),
    128: (1.11, 0.316, 0.0001, 0.00179),
    256: (1.39, 0.332, 0.0001, 0.00153),
    512: (1.76, 0.325, 0.000101, 0.0143),
    1024: (2.27, 0.302, 0.0001, 0.0483),
    2048: (2.93, 0.257, 0.000101, 0.065),
    4096: (3.87, 0.167, 0.000214, 0.0787),
    8192: (5.04, 0.0565, 0.000196, 0.0608),
}

# For any diagonal operator from a uniform start, under the "local_field" normalization. The
# tuner moves two ramps onto this one.
GENERAL_RAMPS = (LinearRamp(1.16, 0.57),)

PAPER_VARIANTS = {
    "qaoa": (FlatSchedule, False, "x"),
    "ws-rx": (FlatSchedule, True, "x"),
    "ws-w": (FlatSchedule, True, "warm"),
    "lr-qaoa": (LinearRamp, False, "x"),
    "wslr-rx": (LinearRamp, True, "x"),
    "wslr-w": (LinearRamp, True, "warm"),
}


@functools.lru_cache(maxsize=16)
def tuned(reps: int) -> tuple[BMBCDWarmStart, tuple[LinearRamp, ...]]:
    """The start and the ramps for a depth. With no layers they are the default depth's."""
    soft_bits, ramps = _BY_DEPTH[min(reps or DEFAULT_REPS, max(_BY_DEPTH))]
    start = BMBCDWarmStart(soft_bits=GaussianSoftBits(*soft_bits))
    return start, tuple(LinearRamp(*ramp) for ramp in ramps)


def depth(layer_fidelity: float | None) -> int:
    """The default number of layers, where the gates of one keep this fidelity."""
    reps = DEFAULT_REPS
    while layer_fidelity is not None and reps > 1 and layer_fidelity**reps < LEAST_GATE_FIDELITY:
        reps -= 1
    return reps


def control_warm_start(shots: int) -> BMBCDWarmStart:
    """The start tuned for sampling with no layers."""
    nearest = min(_CONTROL_BY_SHOTS, key=lambda budget: abs(math.log(budget / shots)))
    return BMBCDWarmStart(soft_bits=GaussianSoftBits(*_CONTROL_BY_SHOTS[nearest]))


def paper_settings(variant: str) -> dict[str, Any]:
    """The published settings. Every value is written out, so no new default can reach them."""
    schedule, warm, mixer = PAPER_VARIANTS[variant]
    provider = BMBCDWarmStart(
        tolerance=1e-8, max_iterations=10_000, soft_bits=SigmoidSoftBits(0.2, 0.01)
    )
    return {
        "reps": 5,
        # A negative β is the mixer's sign as printed.
        "ramps": (schedule(0.25, -0.25), schedule(0.75, -0.75)),
        "warm_start": provider if warm else None,
        "mixer": mixer,
        "normalization": "max_coefficient",
        "decision": "best",
    }
