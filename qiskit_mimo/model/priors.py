"""What is known of each bit beforehand, as costs on each axis's levels."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_mimo.model import checks
from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.model.constellation import Axes
from qiskit_mimo.native.lazy import lazy

# An infinite LLR is kept as this, so that sums and JSON need no special case.
KNOWN = 1e100
# In a circuit and its start, an LLR counts as at most this unless the bit is known. A stronger one
# would keep the bit's other value from being sampled, and its extrinsic LLR needs that value.
_STRONGEST_LLR = 4.0
# Nor does it cost more there than a step of one level, or its phase would wrap around.
_STRONGEST_COST = 4.0
# ``wide_gaussian`` mixes in the share ``_DOUBT`` of the same prior with its LLRs times ``_WEAKER``.
_DOUBT = 0.1
_WEAKER = 0.04
# There, an LLR counts as at most this unless the bit is known.
_FIRMEST_LLR = 30.0
_LEAST_VARIANCE = 1e-6
# The ``start_surprise`` that a level has at least if it goes against a known bit.
RULED_OUT = 1e9


def checked_prior(prior: ArrayLike, batch: tuple[int, ...], bits: tuple[int, ...]) -> Floats | None:
    """The LLRs broadcast to ``batch`` and then ``bits``, or None if all are zero."""
    llrs = checks.numeric_array("prior", prior, real=True).astype(float)
    if np.isnan(llrs).any():
        raise ValueError("prior contains NaN")
    try:
        if llrs.shape[-len(bits) :] != bits:
            raise ValueError
        whole = np.broadcast_to(llrs.clip(-KNOWN, KNOWN), batch + bits)
    except ValueError:
        form = "Nt, k" if len(bits) == 2 else "the bits of all streams"
        raise ValueError(
            f"prior must have shape (..., {form}) and broadcast to {batch + bits}, got {llrs.shape}"
        ) from None
    return whole if llrs.any() else None


class Priors:
    """The priors of B links, by qubit, in the normalised units of their costs.

    Attributes:
        llrs: (B, D, W), ln P(1) − ln P(0) of each qubit.
        pulls: (B, D, W), N0 times that: what a 0 costs more than a 1. They stop at ``bound``, which
            is more than the data can outweigh, so that known bits have a finite cost.
    """

    def __init__(self, axes: Axes, llrs: Floats, noise: Floats, bound: Floats) -> None:
        self._axes = axes
        self._noise = noise[:, None, None]
        self.llrs = axes.qubit_llrs(llrs)
        limit = bound[:, None, None]
        finite = self._noise * self.llrs.clip(-1e50, 1e50)
        self.pulls = np.where(self.known, np.sign(self.llrs) * limit, finite).clip(-limit, limit)

    @property
    def known(self) -> NDArray[np.bool_]:
        """Which qubits are certain, shape (B, D, W)."""
        return np.abs(self.llrs) >= KNOWN

    @lazy
    def costs(self) -> Floats:
        """The cost of each level, (B, D, L). The likeliest costs nothing."""
        return self._by_level(self.pulls)

    @property
    def tempered_llrs(self) -> Floats:
        """``llrs``, as far as they enter a circuit or a start."""
        return self.llrs.clip(-_STRONGEST_LLR, _STRONGEST_LLR)

    @property
    def circuit_pulls(self) -> Floats:
        """``pulls``, as far as they enter a circuit."""
        return (self._noise * self.tempered_llrs).clip(-_STRONGEST_COST, _STRONGEST_COST)

    @property
    def circuit_costs(self) -> Floats:
        """``costs``, as far as they enter a circuit."""
        return self._by_level(self.circuit_pulls)

    @lazy
    def start_surprise(self) -> Floats:
        """−ln P of each level, (B, D, L), as far as it enters a start."""
        return self._by_level(
            np.where(self.known, np.sign(self.llrs) * RULED_OUT, self.tempered_llrs)
        )

    def tempered_surprise(self, share: float | Floats) -> Floats:
        """A share (a number, or shape (B, D, 1)) of ``start_surprise``, with known bits kept.

        A start takes the data as less certain than they are. It must do so with the prior too, or
        the prior would outweigh them.
        """
        whole = self.start_surprise
        return np.where(whole < RULED_OUT, share * whole, whole)

    @lazy
    def wide_gaussian(self) -> tuple[Floats, Floats]:
        """The precision that a prior adds to a uniform level's, and the mean. Each is (B, D).

        A Gaussian's tails are far thinner than a prior's, so a wrong prior would keep an estimate
        from the data. It is therefore mixed with a far weaker copy of itself.
        """
        finite = self.llrs.clip(-_FIRMEST_LLR, _FIRMEST_LLR)
        surprise = self._by_level(np.where(self.known, np.sign(self.llrs) * RULED_OUT, finite))
        sure = np.exp(-surprise)
        sure /= sure.sum(axis=2, keepdims=True)
        doubtful = np.exp(-_WEAKER * surprise)
        doubtful /= doubtful.sum(axis=2, keepdims=True)
        with np.errstate(divide="ignore"):
            mean, variance = self.moments(-np.log((1 - _DOUBT) * sure + _DOUBT * doubtful))
        return (1 / variance - 1 / self._axes.energy).clip(0), mean

    @lazy
    def allowed_ranks(self) -> Integers:
        """For each level, (B, D, L), the rank of the nearest one that breaks no known bit."""
        ranks = np.arange(self._axes.size)
        if not self.known.any():
            return np.broadcast_to(ranks, self.start_surprise.shape).copy()
        allowed = self.start_surprise < RULED_OUT
        size = len(ranks)
        # The nearest allowed rank on each side. A side with none gets one too far away to win.
        below = np.maximum.accumulate(np.where(allowed, ranks, -size), axis=2)
        from_the_top = np.where(allowed, ranks, 2 * size)[..., ::-1]
        above = np.minimum.accumulate(from_the_top, axis=2)[..., ::-1]
        return np.where(ranks - below <= above - ranks, below, above)

    def nearest_allowed(self, ranks: Integers) -> Integers:
        """Candidates (B, K, D), each axis moved to the nearest level that breaks no known bit."""
        return np.take_along_axis(self.allowed_ranks[:, None], ranks[..., None], axis=3)[..., 0]

    @property
    def surprise(self) -> Floats:
        """−ln P of each level, (B, D, L), up to a constant."""
        return self._by_level(self._finite_llrs)

    def surprise_without(self, bit: int) -> Floats:
        """``surprise``, less that of one qubit of each axis."""
        other_qubits = np.arange(self._axes.width) != bit
        return self._by_level(self._finite_llrs * other_qubits)

    @property
    def _finite_llrs(self) -> Floats:
        """``llrs``, (B, D, W), with those of known bits brought down to a size that sums can hold.

        A known bit gets the most that the data could say against it, and 1000 more, so that the
        weight exp(−surprise) of its other value is still exactly zero.
        """
        known = self.known
        margin = np.where(known, np.sign(self.llrs) * 1e3, 0)
        return margin + np.where(known, self.pulls / self._noise, self.llrs.clip(-1e9, 1e9))

    def moments(self, surprise: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of each axis's level, each (B, D), from −ln P (B, D, L)."""
        levels = self._axes.levels
        weights = np.exp(-surprise)
        weights /= weights.sum(axis=2, keepdims=True)
        mean = weights @ levels
        return mean, np.maximum(weights @ levels**2 - mean**2, _LEAST_VARIANCE)

    def cost_of(self, ranks: Integers) -> Floats:
        """The cost of candidates (B, K, D), shape (B, K)."""
        return np.take_along_axis(self.costs[:, None], ranks[..., None], axis=3)[..., 0].sum(axis=2)

    def _by_level(self, per_qubit: Floats) -> Floats:
        """The cost of each level (B, D, L), from what a 0 costs more than a 1 on a qubit (B, D, W).

        A level pays the size of that number for each of its qubits that has the dearer value.
        """
        ones = self._axes.gray.T.astype(float)
        return per_qubit.clip(0) @ (1 - ones) + (-per_qubit).clip(0) @ ones
