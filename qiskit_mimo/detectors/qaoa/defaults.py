"""The defaults of ``LinearRampQAOA``, and the paper's published settings."""

import functools
from typing import Any

from qiskit_mimo.circuit.schedules import FlatSchedule, LinearRamp
from qiskit_mimo.detectors.qaoa.depth import MOST_REPS
from qiskit_mimo.detectors.qaoa.tuned import table, twin_table
from qiskit_mimo.model import checks
from qiskit_mimo.warm_start.bmbcd import BMBCDWarmStart
from qiskit_mimo.warm_start.soft_bits import GaussianSoftBits, SigmoidSoftBits

_DEEPEST_TUNED = 10

PAPER_VARIANTS = {
    "qaoa": (FlatSchedule, False, "x"),
    "ws-rx": (FlatSchedule, True, "x"),
    "ws-w": (FlatSchedule, True, "warm"),
    "lr-qaoa": (LinearRamp, False, "x"),
    "wslr-rx": (LinearRamp, True, "x"),
    "wslr-w": (LinearRamp, True, "warm"),
}


@functools.lru_cache(maxsize=64)
def tuned(reps: int, shots: float = 256) -> tuple[BMBCDWarmStart, tuple[LinearRamp, ...]]:
    """The start and the ramps for a depth and a budget. With no layers they are five layers'."""
    rows = table("LinearRampQAOA", reps=min(reps or MOST_REPS, _DEEPEST_TUNED))
    found = rows.constants(shots=shots)
    return _start(found), _ramps(found)


def tuned_for_twin(reps: int, shots: int) -> tuple[BMBCDWarmStart, tuple[LinearRamp, ...]]:
    """The start and the ramps of the twin without entanglement, which has at least one layer."""
    found = twin_table("LinearRampQAOA", reps).constants(shots=shots)
    return _start(found), _ramps(found)


def miss_rate(reps: int, shots: float) -> float:
    """The tuned miss rate. Depth 0 is the control."""
    return table("LinearRampQAOA", reps=reps).misses(shots=shots)


def control_warm_start(shots: int) -> BMBCDWarmStart:
    """The start tuned for sampling with no layers."""
    start = _start(table("LinearRampQAOA", reps=0).constants(shots=shots))
    checks.set_fields(start, tuned_for=f"a control of {shots} shots")
    return start


def general_ramps() -> tuple[LinearRamp]:
    """For any diagonal operator from a uniform start, under the "local_field" normalization."""
    return (LinearRamp(**table("any operator").constants(reps=MOST_REPS)),)


def _start(found: dict[str, float]) -> BMBCDWarmStart:
    rule = GaussianSoftBits(*(found[name] for name in ("spread", "floor", "clip", "stretch")))
    return BMBCDWarmStart(soft_bits=rule)


def _ramps(found: dict[str, float]) -> tuple[LinearRamp, ...]:
    return tuple(LinearRamp(found[f"{k}_gamma"], found[f"{k}_beta"]) for k in ("first", "other"))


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
