"""Random links, and the conventions that turn an SNR into a noise variance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_mimo.model import checks
from qiskit_mimo.model.batch import Inputs, LinkBatch
from qiskit_mimo.model.checks import Complexes, Seed
from qiskit_mimo.model.constellation import QAM, checked_qam
from qiskit_mimo.model.problem import MIMODetectionProblem, problems_of

SNR_CONVENTIONS = {"per_antenna": "SNR per receive antenna", "EsN0": "Es/N0", "EbN0": "Eb/N0"}
_MAX_CHANNEL_ENTRIES = 2**28

Correlation = float | tuple[float, float]


@dataclass(frozen=True, eq=False)
class Links:
    """B simulated transmissions, as :func:`random_links` returns them.

    Attributes:
        channel: The matrices H, (B, Nr, Nt), or their estimates.
        received: The vectors y, (B, Nr).
        qam: The constellation.
        noise_variance: N0, per complex entry. With estimated channels it includes their error.
        symbols: What was sent, (B, Nt).
        bits: What was sent, (B, Nt, k).
    """

    channel: Complexes
    received: Complexes
    qam: QAM
    noise_variance: float
    symbols: Complexes
    bits: NDArray[np.int8]

    def __len__(self) -> int:
        return len(self.channel)

    @property
    def observed(self) -> tuple[Complexes, Complexes, QAM, float]:
        """What a receiver knows, as the arguments of ``detector.detect(*links.observed)``."""
        return self.channel, self.received, self.qam, self.noise_variance

    def problems(self) -> list[MIMODetectionProblem]:
        """One problem per transmission. They do not hold what was sent."""
        return problems_of(checked_links(self))


def checked_links(links: object) -> LinkBatch:
    """What a receiver knows of ``links``, if that is what ``random_links`` returns."""
    if not isinstance(links, Links):
        raise ValueError(f"links must be what random_links returns, got a {type(links).__name__}")
    return Inputs.checked(*links.observed).links(slice(None))


class ChannelModel:
    """Where the channels of random links come from. See :func:`random_links`."""

    def __init__(
        self,
        tx: int | None,
        rx: int | None,
        correlation: Correlation,
        channels: ArrayLike | None,
        csi_error_db: float | None = None,
        pilots: int | None = None,
    ) -> None:
        if np.ndim(correlation):
            at_tx, at_rx = checks.pair("correlation", correlation)
        else:
            at_tx = at_rx = checks.number("correlation", correlation)
        self._sides = [checks.number("correlation", side, 0, 1) for side in (at_tx, at_rx)]
        self.correlation = self._sides[0] if at_tx == at_rx else self._sides
        self.csi_error_db = checks.optional(checks.number, "csi_error_db", csi_error_db, -300, 100)
        self.pilots = checks.optional(checks.integer, "pilots", pilots, 1)
        if csi_error_db is not None and pilots is not None:
            raise ValueError("give csi_error_db or pilots, not both: each sets the channel's error")
        self.channels: Complexes | None = None
        self.power = 1.0
        if channels is None:
            if tx is None or rx is None:
                raise ValueError("give tx and rx, or channels")
            self.tx, self.rx = checks.integer("tx", tx, 1), checks.integer("rx", rx, 1)
        else:
            self._use_channels(channels, tx, rx)
        if self.pilots is not None and self.pilots < self.tx:
            raise ValueError(f"pilots must be at least tx = {self.tx} to be orthogonal: {pilots}")

    def _use_channels(self, channels: ArrayLike, tx: int | None, rx: int | None) -> None:
        """Check and keep a user's matrices, which set the numbers of antennas and the power."""
        array = checks.finite_array("channels", channels)
        if array.ndim < 2:
            raise ValueError(f"channels must have shape (..., Nr, Nt), got {array.shape}")
        self.rx, self.tx = array.shape[-2:]
        if tx not in (None, self.tx) or rx not in (None, self.rx):
            raise ValueError(f"channels has {self.tx} tx and {self.rx} rx, not tx={tx}, rx={rx}")
        if self.correlation:
            raise ValueError("correlation applies to random channels: do not give it with channels")
        self.channels = array.reshape(-1, self.rx, self.tx).astype(complex)
        self.power = float(np.mean(np.abs(self.channels) ** 2))
        if self.power == 0:
            raise ValueError("channels is all zeros, so it has no SNR")

    @property
    def name(self) -> str:
        """A short description for tables."""
        if self.channels is not None:
            name = f"given ({len(self.channels)} matrices)"
        elif isinstance(self.correlation, list):
            name = "Kronecker {:g} at tx and {:g} at rx".format(*self.correlation)
        else:
            name = f"Kronecker {self.correlation:g}" if self.correlation else "Rayleigh"
        if self.csi_error_db is not None:
            return f"{name}, CSI error {self.csi_error_db:g} dB"
        return name if self.pilots is None else f"{name}, {self.pilots} pilots"

    @property
    def estimation(self) -> dict[str, float]:
        """The argument by which channels are estimated, if they are."""
        given = {"csi_error_db": self.csi_error_db, "pilots": self.pilots}
        return {name: value for name, value in given.items() if value is not None}

    def noise_variance(self, qam: QAM, snr_db: float, convention: str) -> float:
        """N0 at an SNR, measured against the mean power of the channel's entries."""
        checks.choice("snr_convention", convention, SNR_CONVENTIONS)
        share = {"per_antenna": self.tx, "EsN0": 1, "EbN0": 1 / qam.bits_per_symbol}[convention]
        snr = 10 ** (checks.number("snr_db", snr_db, -300, 300) / 10)
        return share * qam.energy * self.power / snr

    def draw(self, count: int, qam: QAM, noise_variance: float, rng: np.random.Generator) -> Links:
        """Send ``count`` random symbol vectors over random channels."""
        if count * self.rx * self.tx > _MAX_CHANNEL_ENTRIES:
            raise ValueError(
                f"count·rx·tx = {count * self.rx * self.tx:,} channel entries is past the limit "
                f"of {_MAX_CHANNEL_ENTRIES:,}"
            )
        if self.channels is not None:
            channel = self.channels[rng.integers(len(self.channels), size=count)]
        else:
            channel = _complex_normal(rng, (count, self.rx, self.tx))
            if self.correlation:
                at_tx, at_rx = self._sides
                channel = _root(self.rx, at_rx) @ channel @ _root(self.tx, at_tx).T
        bits = rng.integers(0, 2, (count, self.tx, qam.bits_per_symbol), dtype=np.int8)
        symbols = qam.modulate(bits)
        noise = np.sqrt(noise_variance) * _complex_normal(rng, (count, self.rx))
        received = np.einsum("brt,bt->br", channel, symbols) + noise
        if self.estimation:  # Drawn last, so that all else is as with a known channel.
            if self.csi_error_db is not None:
                error = self.power * 10 ** (self.csi_error_db / 10)
            else:
                error = noise_variance / (qam.energy * (self.pilots or 1))
            channel = channel + np.sqrt(error) * _complex_normal(rng, channel.shape)
            noise_variance += self.tx * qam.energy * error
        return Links(channel, received, qam, noise_variance, symbols, bits)


def _root(size: int, correlation: float) -> checks.Floats:
    """The Cholesky factor of ρ^|i − j|, in a closed form that holds at ρ = 1 too."""
    root = np.tril(correlation ** np.abs(np.subtract.outer(np.arange(size), np.arange(size))))
    root[:, 1:] *= np.sqrt(1 - correlation**2)
    return root


def _complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def random_links(
    count: int,
    qam: QAM,
    snr_db: float,
    *,
    tx: int | None = None,
    rx: int | None = None,
    correlation: Correlation = 0.0,
    channels: ArrayLike | None = None,
    csi_error_db: float | None = None,
    pilots: int | None = None,
    snr_convention: str = "per_antenna",
    seed: Seed = None,
) -> Links:
    """Draw ``count`` transmissions y = Hx + n with uniform symbols and Gaussian noise.

    Args:
        count: The number of transmissions, each with its own channel.
        qam: The constellation.
        snr_db: The SNR in dB.
        tx: The number of transmit antennas, Nt, for Rayleigh channels with entries CN(0, 1).
        rx: The number of receive antennas, Nr.
        correlation: ρ of the Kronecker model: antennas i and j correlate as ρ^|i − j| at
            both ends. A pair gives one ρ for the transmitter, and then one for the receiver.
        channels: Your own matrices (..., Nr, Nt), drawn from with replacement. The SNR then
            refers to the mean power of all their entries.
        csi_error_db: Give the receiver the estimate H + E, where E is Gaussian with this power
            relative to H's mean power, such as −20. The noise variance then includes the error.
        pilots: Or give it the least-squares estimate from so many orthogonal pilots, at least
            Nt, which are sent at the link's own SNR. E then has the variance N0/(pilots·Es).
        snr_convention: ``"per_antenna"`` is Nt·Es/N0; the others are ``"EsN0"`` and ``"EbN0"``.
        seed: Fixes all draws.

    >>> links = random_links(100, QAM(16), 20, tx=2, rx=3, seed=1)
    >>> links.channel.shape, links.noise_variance
    ((100, 3, 2), 0.2)
    """
    model = ChannelModel(tx, rx, correlation, channels, csi_error_db, pilots)
    noise = model.noise_variance(checked_qam(qam), snr_db, snr_convention)
    rng = np.random.default_rng(checks.fixed_seed(seed))
    return model.draw(checks.integer("count", count, 1), qam, noise, rng)
