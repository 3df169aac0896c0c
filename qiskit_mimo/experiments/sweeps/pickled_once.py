"""Send a compiled solver to another process, which unpacks it only once."""

import functools
import pickle
import zlib
from typing import Any

from qiskit_mimo.detectors.qaoa.pipeline import Engine


class PickledOnce:
    """A detector that is pickled once. Rebuilding a backend takes longer than a chunk's work."""

    def __init__(self, detector: Any, packed: bytes) -> None:
        self.detector, self._packed = detector, packed

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (self._packed,)


def pickled_once(detector: Any, engine: Engine | None) -> Any:
    """A ``PickledOnce`` if the detector's ``engine`` simulates a device, or else the detector."""
    if engine is None or engine.primitives or engine.pipeline.compiler.noise is None:
        return detector
    try:
        packed = pickle.dumps(detector)
    except (pickle.PicklingError, AttributeError, TypeError):
        return detector
    # Only an executor's own pickler can send a class that a script defines.
    if b"__main__" in packed:
        return detector
    return PickledOnce(detector, zlib.compress(packed))  # It travels with every chunk.


def unpacked(detector: Any) -> Any:
    """The detector in a ``PickledOnce``, or the detector itself."""
    return detector.detector if isinstance(detector, PickledOnce) else detector


@functools.lru_cache(maxsize=8)
def _arrived(packed: bytes) -> PickledOnce:
    """Unpack a detector in a worker, which keeps it for the later chunks."""
    return PickledOnce(pickle.loads(zlib.decompress(packed)), packed)
