"""The defaults of ``WindowQAOA``."""

from qiskit_mimo.circuit.schedules import LinearRamp
from qiskit_mimo.detectors.qaoa.depth import MOST_REPS
from qiskit_mimo.detectors.qaoa.solver import MAX_WINDOWS, most_windows
from qiskit_mimo.detectors.qaoa.tuned import table, twin_table
from qiskit_mimo.model.batch import LinkSize
from qiskit_mimo.model.constellation import axes_of
from qiskit_mimo.records.record import Settings
from qiskit_mimo.warm_start.bmbcd import BMBCDWarmStart
from qiskit_mimo.warm_start.soft_bits import GaussianSoftBits

_MOST_WINDOWS = {2: 256, 4: 32}  # By levels.
_FEWEST, _PLACES_A_WINDOW = 4, 3
_CLIP = 1e-4
# Radii mean little without these, so they never change under a user who gave only the radii.
WITH_GIVEN_RADII = {"widening": 2.5, "edge": (0.5, 0.6)}


def windows(levels: int, shots: int, reps: int) -> int:
    """More windows always miss less, but a circuit takes time to simulate and to load."""
    return most_windows(shots, _MOST_WINDOWS[levels] if reps else MAX_WINDOWS)


def merged_windows(count: int, shots_each: float, size: LinkSize, levels: int) -> int:
    """How many of ``count`` windows a link needs, if it has few places for one.

    Such windows mostly hold the same candidates. With many shots for each, a few with wide starts
    miss as seldom. With few shots they miss more, so the count falls only as the shots rise.
    """
    places = max(axes_of(size.qam).size - levels + 1, 1) ** min(size.axes, 64)
    while (
        count >= 2 * max(_FEWEST, places / _PLACES_A_WINDOW) and shots_each > 1.1 and count % 2 == 0
    ):
        count, shots_each = count // 2, shots_each / 2**0.5
    return count


def tuned(levels: int, reps: int, count: int, shots_each: float) -> Settings:
    """The constants for ``count`` windows. Deeper circuits take those of five layers."""
    rows = table("WindowQAOA", levels=levels, reps=min(reps, MOST_REPS))
    return _settings(rows.constants(windows=count, shots_each=shots_each))


def twin_reps(given_ramp: object) -> int:
    """The twin gains much from ten layers, but a given ramp is meant for the circuits' five."""
    return 2 * MOST_REPS if given_ramp is None else MOST_REPS


def tuned_for_twin(levels: int, reps: int, count: int, shots_each: int) -> Settings:
    """The constants for the twin without entanglement, which has at least one layer."""
    rows = twin_table("WindowQAOA", reps, levels=levels)
    return _settings(rows.constants(windows=count, shots_each=shots_each))


def _settings(found: dict[str, float]) -> Settings:
    rule = GaussianSoftBits(found["spread"], found["floor"], _CLIP, 0)
    return {
        "ramp": LinearRamp(found.get("gamma", 0), found.get("beta", 0)),
        "radii": (found["first_radius"], found["other_radius"]),
        "warm_start": BMBCDWarmStart(soft_bits=rule),
        "widening": found["widening"],
        "edge": (found["margin"], found["rebound"]),
    }


def miss_rate(levels: int, reps: int, count: int, shots_each: float) -> float:
    """The tuned miss rate of ``count`` windows."""
    rows = table("WindowQAOA", levels=levels, reps=reps)
    return rows.misses(windows=count, shots_each=shots_each)
