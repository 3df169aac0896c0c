"""What a sweep gives a detector for one chunk of trials, besides the arguments of ``detect``.

A subclass's own ``detect`` has no argument for these, so a context variable carries them to the
calls that it makes of ``super().detect`` and ``self.solve``.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from qiskit_mimo.detectors.qaoa.design import Pinned
from qiskit_mimo.execution.device.jobs import Recovery
from qiskit_mimo.records.values import is_ours


@dataclass
class Chunk:
    """One detector's work on one chunk.

    Attributes:
        pinned: The constants that its curve began with.
        journals: A journal for each call in turn, or None if its jobs are not recorded.
    """

    detector: object
    pinned: Pinned | None = None
    journals: Iterator[Recovery] | None = None
    _seen: dict[object, Counter[int]] = field(default_factory=lambda: defaultdict(Counter))

    def seen_with(self, seed: object) -> Counter[int] | None:
        """The links sampled with this seed so far. Our own detectors are called only once."""
        return None if is_ours(self.detector) else self._seen[seed]

    def next_journal(self, given: Recovery) -> Recovery:
        """The journal for one more call, unless the caller has ``given`` one of its own."""
        if self.journals is None or given.journal is not None:
            return given
        return next(self.journals)


_running: ContextVar[Chunk | None] = ContextVar("chunk", default=None)


@contextmanager
def running(chunk: Chunk) -> Iterator[None]:
    """Let a chunk's detector, and any that it makes of its own class, find the chunk."""
    token = _running.set(chunk)
    try:
        yield
    finally:
        _running.reset(token)


def chunk_of(detector: object) -> Chunk | None:
    """The chunk that a detector is working on, or None outside a sweep."""
    chunk = _running.get()
    return chunk if chunk is not None and type(detector) is type(chunk.detector) else None
