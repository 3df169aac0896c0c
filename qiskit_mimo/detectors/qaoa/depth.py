"""Choose the depth under noise.

A shot that an error has struck seldom finds a hard ML vector, so noise acts as a loss of shots.
Each solver knows its tuned miss rate by depth and shots, and takes the depth that does best with
the shots that it keeps.
"""

from collections.abc import Callable
from typing import NamedTuple

from qiskit_mimo.execution.batch import Shape
from qiskit_mimo.execution.device.compiler import Compiler
from qiskit_mimo.model.batch import LinkSize
from qiskit_mimo.model.hamiltonian import detection_support
from qiskit_mimo.records.record import has_short_networks

MOST_REPS = 5
# The share of useful shots is the fidelity to a power, which is this at 16 shots a window or fewer.
# It falls as the eighth root of the shots, up to 256 (``benchmarks/depths.py``).
_HARM = 1.35
# Each further layer must gain this factor, in case a device is worse than its calibration.
_MARGIN = 1.04
# Constants follow that share in steps, so that a new calibration seldom changes them.
_SHARES = (1.0, 0.7, 0.5, 0.35, 0.25)


class Choice(NamedTuple):
    """A depth, and the share of the shots that its constants are tuned for."""

    reps: int
    share: float = 1.0


def choose(
    compiler: Compiler,
    window: LinkSize | None,
    miss_rate: Callable[[int, float], float],
    shots: int,
    least: int,
    method: int | None,
) -> Choice:
    """The best depth from ``least`` up, by ``miss_rate`` of a depth and a share of the shots.

    ``shots`` are those of one window.
    """
    if compiler.noise is None:
        return Choice(MOST_REPS)
    if window is None:
        raise ValueError("problem is needed, because the device's noise chooses the depth")
    one_layer = Shape(detection_support(*window), 1, has_short_networks(method))
    if (layer := compiler.likely_fidelity(one_layer, readout=False)) is None:
        return Choice(MOST_REPS)
    harm = _HARM * (16 / min(max(shots, 16), 256)) ** 0.125
    shares = {reps: layer ** (harm * reps) for reps in range(least, MOST_REPS + 1)}
    reps = min(shares, key=lambda p: miss_rate(p, max(shares[p], 1e-9)) * _MARGIN**p)
    return Choice(reps, min(_SHARES, key=lambda step: abs(step - shares[reps])))


def deepest_within(layer_fidelity: float | None, least_fidelity: float = 0.7) -> int:
    """The most layers, at least one, whose gates keep a fidelity."""
    each = 1.0 if layer_fidelity is None else layer_fidelity
    return max(p for p in range(1, MOST_REPS + 1) if p == 1 or each**p >= least_fidelity)
