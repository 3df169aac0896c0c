"""The one ``detect`` that all detectors share."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_mimo.detectors.chunks import chunk_of
from qiskit_mimo.detectors.fit import columns_fit_better
from qiskit_mimo.detectors.llrs import finished_llrs
from qiskit_mimo.detectors.slicing import in_slices
from qiskit_mimo.model import checks
from qiskit_mimo.model.batch import Inputs, LinkBatch, LinkSize
from qiskit_mimo.model.checks import Complexes, Floats, Integers
from qiskit_mimo.model.constants import check_constants
from qiskit_mimo.model.constellation import QAM, Constellations, axes_of

# Ranks (B, D), and the qubits' ``finished_llrs`` if the detector is soft.
Decisions = tuple[Integers, Floats | None]

_NUMBERS_PER_SLICE = 2**22


@dataclass(frozen=True, eq=False)
class Detection:
    """What a detector decided.

    Attributes:
        symbols: Constellation points, shape (..., Nt).
        bits: Their labels, shape (..., Nt, k).
        llrs: ln P(1) − ln P(0) of each bit, shape (..., Nt, k); None unless ``soft=True``.
        extrinsic_llrs: Each of those without the bit's own prior, as a decoder needs them.

    With a constellation for each stream, ``bits`` and the LLRs are flat, stream after stream.

    >>> import qiskit_mimo as qm
    >>> found = qm.MLDetector(soft=True).detect([[1.0]], [0.5 - 1.0j], qm.QAM(4), 1.0)
    >>> found.symbols, found.bits, found.llrs
    (array([1.-1.j]), array([[1, 0]], dtype=int8), array([[ 2., -4.]]))
    """

    symbols: Complexes
    bits: NDArray[np.int8]
    llrs: Floats | None = None
    extrinsic_llrs: Floats | None = None


class Detector(Protocol):
    """What a sweep needs of a detector. Your own class need not inherit from anything.

    >>> import qiskit_mimo as qm
    >>> class Silent:
    ...     def detect(self, channel, received, qam, noise_variance=None):
    ...         return qm.ZFDetector().detect(channel, 0 * received, qam)
    >>> qm.sweep([Silent()], qm.QAM(4), 10, tx=2, rx=2, trials=100, progress=False).names
    ['Silent']
    """

    def detect(
        self,
        channel: ArrayLike,
        received: ArrayLike,
        qam: QAM,
        noise_variance: ArrayLike | None = None,
    ) -> Detection:
        """Return any object whose ``symbols`` has shape (..., Nt)."""


class Steps(NamedTuple):
    """How one call of ``detect`` does its work.

    Attributes:
        slice_size: Says how many links to decide at once, and refuses links that are too large.
        decide: Gives the answers for one slice.
    """

    slice_size: Callable[[Inputs], int]
    decide: Callable[[LinkBatch], Decisions]


class BatchDetector:
    """Checks the input, and gives it to ``_decide`` in slices that fit in memory."""

    def detect(
        self,
        channel: ArrayLike,
        received: ArrayLike,
        qam: Constellations,
        noise_variance: ArrayLike | None = None,
        *,
        noise_covariance: ArrayLike | None = None,
        prior: ArrayLike | None = None,
    ) -> Detection:
        """Recover the symbols x from y = Hx + n. Leading axes are a batch, and broadcast.

        Args:
            channel: H, shape (..., Nr, Nt).
            received: y, shape (..., Nr), or columns (..., Nr, 1).
            qam: The constellation of x, or a list with one for each stream. With a list, ``prior``
                and the resulting bits and LLRs have shape (..., all bits), stream after stream.
            noise_variance: N0 per complex entry of y: one number, or shape (...).
            noise_covariance: E[n·nᴴ], shape (..., Nr, Nr), instead of ``noise_variance``.
            prior: ln P(1) − ln P(0) of each bit, shape (..., Nt, k); infinite for a known bit.
        """
        if prior is not None and not isinstance(self, SoftDetector):
            raise ValueError(f"prior cannot be used by {type(self).__name__}, which only slices")
        inputs = Inputs.checked(channel, received, qam, noise_variance, noise_covariance, prior)
        detection = self._detection(inputs, self._steps())
        if columns_fit_better(inputs, detection.symbols):
            warnings.warn(
                "received is read as one vector in each row, but only its columns fit the channel; "
                "for Y = H @ X, pass Y.T",
                stacklevel=2,
            )
        return detection

    def _steps(self) -> Steps:
        return Steps(self._slice_size, self._decide)

    def _decide(self, links: LinkBatch) -> Decisions:
        """The answers for one slice. A subclass writes this, or else ``_steps``."""
        raise NotImplementedError

    def _slice_size(self, inputs: Inputs) -> int:
        return slice_size(inputs)

    def _seen(self) -> Counter[int] | None:
        """In a sweep, the links that a subclass has already sampled in this chunk."""
        chunk = chunk_of(self)
        return None if chunk is None else chunk.seen_with(getattr(self, "seed", None))

    def _detection(
        self, inputs: Inputs, steps: Steps, advance: Callable[[int], object] | None = None
    ) -> Detection:
        """Decide the links slice by slice, and tell ``advance`` the size of each.

        Each slice is written out at once, so that a large batch is never held twice.
        """
        count, size = inputs.count, inputs.size
        slices = in_slices(
            inputs.links,
            count,
            steps.slice_size(inputs),
            draws_samples=hasattr(self, "seed"),
            seen=self._seen(),
        )
        whole = [] if count else _labelled(size, *_no_decisions(size, getattr(self, "soft", False)))
        for rows, links in slices:
            part = _labelled(size, *steps.decide(links))
            if len(links) == count:
                whole = part
            else:
                whole = whole or [np.empty((count, *a.shape[1:]), a.dtype) for a in part]
                for array, values in zip(whole, part, strict=True):
                    array[rows] = values
            if advance is not None:
                advance(len(links))
        return Detection(*[array.reshape(inputs.shape + array.shape[1:]) for array in whole])


def _labelled(size: LinkSize, ranks: Integers, llrs: Floats | None) -> list[NDArray[Any]]:
    """The fields of a ``Detection`` for some decisions, without the LLRs if there are none."""
    labels = size.labels
    arrays: list[NDArray[Any]] = [labels.symbols(ranks), labels.bits(ranks)]
    if llrs is not None:
        arrays += [labels.llrs(llrs[:, 0]), labels.llrs(llrs[:, -1])]
    return arrays


def _no_decisions(size: LinkSize, soft: bool) -> Decisions:
    """The decisions for a batch of no links."""
    llrs = np.empty((0, 1, size.axes, axes_of(size.qam).width)) if soft else None
    return np.empty((0, size.axes), int), llrs


def slice_size(inputs: Inputs) -> int:
    """How many links fit in memory together, for a detector that keeps little for each."""
    rx, tx = inputs.channel.shape[-2:]
    return _NUMBERS_PER_SLICE // (4 * tx * max(rx, tx) + 64)


def with_arguments(detector: Any, **changes: Any) -> Any:
    """``dataclasses.replace``, which also keeps what a user's subclass has set besides."""
    changed = replace(detector, **changes)
    made_anew = {field.name for field in fields(detector)} | {"_cache"}
    others = {name: value for name, value in vars(detector).items() if name not in made_anew}
    checks.set_fields(changed, **others)
    return changed


def check_limits(detector: BatchDetector, inputs: Inputs) -> None:
    """Refuse links that are too large for a detector."""
    detector._steps().slice_size(inputs)


def detect_in_steps(
    detector: BatchDetector, inputs: Inputs, steps: int, advance: Callable[[int], object]
) -> Detection:
    """``detect`` in about so many steps, telling ``advance`` the instances of each."""
    usual = detector._steps()
    size = min(usual.slice_size(inputs), max(inputs.count // steps, 2))
    return detector._detection(inputs, Steps(lambda _: size, usual.decide), advance)


def decided_ranks(detector: BatchDetector, links: LinkBatch) -> Integers:
    """A detector's answers (B, D) for links that are few enough to need no slicing."""
    return detector._steps().decide(links)[0]


@dataclass(frozen=True, kw_only=True)
class SoftDetector(BatchDetector):
    """A detector that can also give LLRs."""

    soft: bool = False
    llr_clip: float = 20.0

    def __post_init__(self) -> None:
        unlimited = isinstance(self.llr_clip, float | np.floating) and self.llr_clip == np.inf
        clip = np.inf if unlimited else checks.positive("llr_clip", self.llr_clip)
        checks.set_fields(self, soft=bool(self.soft), llr_clip=clip)
        check_constants(self)

    def _check_noise(self, links: LinkBatch) -> None:
        if self.soft:
            links.noise("soft=True")

    def _finished(self, links: LinkBatch, ranks: Integers, extrinsic: Floats | None) -> Decisions:
        return ranks, None if extrinsic is None else finished_llrs(links, extrinsic, self.llr_clip)
