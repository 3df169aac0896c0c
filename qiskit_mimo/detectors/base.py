"""The one ``detect`` that all detectors share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..model import checks
from ..model.batch import Inputs, LinkBatch
from ..model.checks import Complexes, Floats, Integers
from ..model.constellation import QAM, axes_of
from ..native.threads import spans

# Ranks (B, D), and qubit LLRs (B, D, W) if the detector is soft.
Decisions = tuple[Integers, Floats | None]

_NUMBERS_PER_SLICE = 2**22


@dataclass(frozen=True, eq=False)
class Detection:
    """What a detector decided.

    Attributes:
        symbols: Constellation points, shape (..., Nt).
        bits: Their labels, shape (..., Nt, k).
        llrs: ln P(1) − ln P(0) of each bit, shape (..., Nt, k); None unless ``soft=True``.
    """

    symbols: Complexes
    bits: NDArray[np.int8]
    llrs: Floats | None = None


class Detector(Protocol):
    """What a sweep needs of a detector. Your own class need not inherit from anything."""

    def detect(
        self,
        channel: ArrayLike,
        received: ArrayLike,
        qam: QAM,
        noise_variance: ArrayLike | None = None,
    ) -> Detection:
        """Return any object whose ``symbols`` has shape (..., Nt)."""


class BatchDetector(ABC):
    """Checks the input, and gives it to ``_decide`` in slices that fit in memory."""

    def detect(
        self,
        channel: ArrayLike,
        received: ArrayLike,
        qam: QAM,
        noise_variance: ArrayLike | None = None,
    ) -> Detection:
        """Recover the symbols x from y = Hx + n. Leading axes are a batch, and broadcast.

        Args:
            channel: H, shape (..., Nr, Nt).
            received: y, shape (..., Nr), or columns (..., Nr, 1).
            qam: The constellation of x.
            noise_variance: N0 per complex entry of y: one number, or shape (...).
        """
        inputs = Inputs.checked(channel, received, qam, noise_variance)
        slices = spans(inputs.count, self._slice_size(inputs))
        return self._detection(inputs, [self._decide(inputs.links(rows)) for rows in slices])

    @abstractmethod
    def _decide(self, links: LinkBatch) -> Decisions: ...

    def _slice_size(self, inputs: Inputs) -> int:
        rx, tx = inputs.channel.shape[-2:]
        return _NUMBERS_PER_SLICE // (4 * tx * max(rx, tx) + 64)

    def _detection(self, inputs: Inputs, parts: list[Decisions]) -> Detection:
        axes = axes_of(inputs.qam)
        ranks = np.concatenate([ranks for ranks, _ in parts]).reshape(*inputs.shape, -1)
        llrs = None
        if soft := [llrs for _, llrs in parts if llrs is not None]:
            llrs = axes.llrs(np.concatenate(soft).reshape(*ranks.shape, -1))
        return Detection(axes.symbols(ranks), axes.bits(ranks), llrs)


def added_later(default: Any) -> Any:
    """A field that a release lacked. At its default it stays out of the keys of stored sweeps."""
    return field(default=default, metadata={"added_later": True})


def check_limits(detector: BatchDetector, inputs: Inputs) -> None:
    """Refuse links that are too large for a detector."""
    detector._slice_size(inputs)


def decided_ranks(detector: BatchDetector, links: LinkBatch) -> Integers:
    """A detector's answers (B, D) for links that are few enough to need no slicing."""
    return detector._decide(links)[0]


@dataclass(frozen=True, kw_only=True)
class SoftDetector(BatchDetector):
    """A detector that can also give LLRs."""

    soft: bool = False
    llr_clip: float = 20.0

    def __post_init__(self) -> None:
        clip = checks.positive("llr_clip", self.llr_clip)
        checks.set_fields(self, soft=bool(self.soft), llr_clip=clip)

    def _llr_noise(self, links: LinkBatch) -> Floats:
        """N0 in normalised units: a cost gap over it is a max-log LLR."""
        return 2 * links.noise("soft=True")

    def _clipped(self, llrs: Floats) -> Floats:
        return llrs.clip(-self.llr_clip, self.llr_clip)
