"""The one checked, normalised form of the input on which all detectors work."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_mimo.model import checks
from qiskit_mimo.model.checks import Complexes, Floats, Integers
from qiskit_mimo.model.constellation import QAM, Axes, Constellations, axes_of
from qiskit_mimo.model.priors import KNOWN, Priors, checked_prior
from qiskit_mimo.model.streams import Streams, checked_constellation
from qiskit_mimo.model.whitening import whitening
from qiskit_mimo.native.jit import kernel
from qiskit_mimo.native.lazy import lazy
from qiskit_mimo.native.scratch import aligned_zeros
from qiskit_mimo.native.threads import covers, run_parallel

_T = TypeVar("_T")

# Keeps the inverse of a singular Gram matrix finite at zero noise (120 dB below the channel).
_NOISE_FLOOR = 1e-12
_NOISE_CEILING = 1e100
_MAX_AMPLITUDE_RATIO = 1e100
_LIKELY = 30.0


class LinkSize(NamedTuple):
    """What a solver's circuits and defaults depend on: Nt, and the constellation."""

    tx: int
    qam: QAM
    streams: Streams | None = None

    def __str__(self) -> str:
        qams = [self.qam] if self.streams is None else self.streams.qams
        return f"{self.tx} tx of order {','.join(str(qam.order) for qam in qams)}"

    @property
    def axes(self) -> int:
        """The number of real axes, D."""
        return self.tx * axes_of(self.qam).per_symbol

    @property
    def widths(self) -> tuple[int, ...]:
        """The qubits of each axis."""
        return self.streams.widths if self.streams else (axes_of(self.qam).width,) * self.axes

    @property
    def qubits(self) -> int:
        """The number of bits in a symbol vector."""
        return sum(self.streams.widths) if self.streams else self.tx * self.qam.bits_per_symbol

    @property
    def labels(self) -> Axes | Streams:
        """What turns ranks into the user's symbols and bits."""
        return self.streams or axes_of(self.qam)


@dataclass(frozen=True)
class Inputs:
    """A caller's arrays, checked and broadcast to ``shape`` without being copied.

    Attributes:
        whitener: (..., Nr, Nr), which makes coloured noise white with ``noise_variance``.
        streams: Each stream's constellation, if it has its own. ``qam`` then holds them all.
    """

    channel: NDArray[Any]
    received: NDArray[Any]
    qam: QAM
    noise_variance: NDArray[Any] | None
    shape: tuple[int, ...]
    whitener: NDArray[Any] | None = None
    prior: NDArray[Any] | None = None
    streams: Streams | None = None

    @classmethod
    def checked(
        cls,
        channel: ArrayLike,
        received: ArrayLike,
        qam: Constellations,
        noise_variance: ArrayLike | None,
        noise_covariance: ArrayLike | None = None,
        prior: ArrayLike | None = None,
    ) -> "Inputs":
        """Check the arguments of ``detect``."""
        h = checks.finite_array("channel", channel, may_be_empty=True)
        y = checks.finite_array("received", received, may_be_empty=True)
        if h.ndim < 2 or 0 in h.shape[-2:]:
            raise ValueError(f"channel must have shape (..., Nr, Nt), got {h.shape}")
        rx = h.shape[-2]
        if y.shape[-2:] == (rx, 1) and (rx > 1 or y.ndim == h.ndim):
            y = y[..., 0]
        if y.shape[-1:] != (rx,):
            hint = "; if vectors are its columns, transpose it" if y.shape[-2:-1] == (rx,) else ""
            raise ValueError(
                f"received must have shape (..., {rx}) to match channel of shape {h.shape}, "
                f"got {y.shape}{hint}"
            )
        shape = h.shape[:-2]
        try:
            shape = shape if shape == y.shape[:-1] else np.broadcast_shapes(shape, y.shape[:-1])
        except ValueError:
            raise ValueError(
                f"the batch axes of channel {h.shape[:-2]} and received {y.shape[:-1]} "
                "do not broadcast"
            ) from None
        tx, whitener = h.shape[-1], None
        qam, streams = checked_constellation(qam, tx)
        if noise_variance is not None and noise_covariance is None:
            noise_variance = _checked_noise(noise_variance, shape, rx)
        elif noise_covariance is not None:
            if noise_variance is not None:
                raise ValueError("give noise_covariance or noise_variance, not both")
            whitener, power = whitening(noise_covariance, rx, shape)
            noise_variance = _broadcast(power, shape)
        if prior is not None:
            if noise_variance is None:
                raise ValueError("prior needs noise_variance or noise_covariance, to weigh it")
            bits = (sum(streams.widths),) if streams else (tx, qam.bits_per_symbol)
            prior = checked_prior(prior, shape, bits)
        return cls(
            _broadcast(h, shape + h.shape[-2:]),
            _broadcast(y, (*shape, rx)),
            qam,
            None if noise_variance is None else np.asarray(noise_variance),
            shape,
            whitener,
            prior,
            streams,
        )

    @property
    def size(self) -> LinkSize:
        """Nt and the constellation."""
        return LinkSize(self.channel.shape[-1], self.qam, self.streams)

    @property
    def count(self) -> int:
        """The number of instances."""
        return math.prod(self.shape)

    def links(self, rows: slice) -> "LinkBatch":
        """A flat copy of some of the instances, with white noise."""
        index: Any = rows if self.shape else np.newaxis
        if len(self.shape) > 1:
            index = np.unravel_index(np.arange(*rows.indices(self.count)), self.shape)
        h, y = self.channel[index], self.received[index]
        if self.whitener is not None:
            h, y = self.whitener[index] @ h, np.einsum("bij,bj->bi", self.whitener[index], y)
        prior = None if self.prior is None else self.prior[index].copy()
        if self.streams is not None:
            h, prior = h * self.streams.units, self.streams.prior(prior, len(h))
            y = y + h @ self.streams.shift
        return LinkBatch(
            h.astype(complex, "C"),
            y.astype(complex, "C"),
            self.qam,
            None if self.noise_variance is None else self.noise_variance[index].astype(float),
            prior,
            streams=self.streams,
        )


def _broadcast(array: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    return array if array.shape == shape else np.broadcast_to(array, shape)


def _checked_noise(noise_variance: ArrayLike, shape: tuple[int, ...], rx: int) -> NDArray[Any]:
    if isinstance(noise_variance, float) and 0 <= noise_variance < math.inf:
        return _broadcast(np.array(noise_variance), shape)
    noise = checks.finite_array("noise_variance", noise_variance, real=True, may_be_empty=True)
    # With as many vectors as antennas, variances that differ could be meant for either.
    ambiguous = noise.shape[-1:] == shape[-1:] == (rx,) and noise.size and noise.min() < noise.max()
    square = noise.shape[-2:] == shape[-2:] == (rx, rx)
    if ambiguous and square and np.allclose(noise, noise.mT, atol=0):
        warnings.warn(
            f"noise_variance looks like a covariance of {rx} antennas, but the batch has that "
            "shape too. It is read as a variance for each vector; add a last axis of length 1 to "
            "say so, or give it as noise_covariance",
            stacklevel=4,
        )
    if ambiguous and noise.size == rx:
        warnings.warn(
            f"noise_variance has {rx} values, and there are {rx} vectors and {rx} antennas. It is "
            "read as one for each vector; give a column of shape (..., 1) to say so, or "
            "noise_covariance for a variance at each antenna",
            stacklevel=4,
        )
    while noise.ndim > len(shape) and noise.shape[-1] == 1:  # A column, as beside columns y.
        noise = noise[..., 0]
    if noise.min(initial=0) < 0:
        raise ValueError(f"noise_variance must not be negative, got {noise.min():g}")
    try:
        return _broadcast(noise.reshape(()) if noise.size == 1 else noise, shape)
    except ValueError:
        raise ValueError(
            f"noise_variance must be one number or broadcast to the batch shape {shape}, "
            f"got shape {noise.shape}; for a variance at each antenna, give noise_covariance"
        ) from None


class LinkBatch:
    """B links of one shape, each also in the real form ‖z − Ms‖² on the odd-integer lattice.

    The real form is divided by ``gain``, which makes the mean of diag(MᵀM) one. Nothing
    computed from it can depend on the units of the channel or of the constellation.

    Attributes:
        repeats: (B,), how many copies of each link came before it, if the batch is a part of a
            larger one. Detectors that draw samples give each copy its own.
        streams: With a constellation for each stream, the links are held as ``Streams`` describes.
    """

    def __init__(
        self,
        channel: Complexes,
        received: Complexes,
        qam: QAM,
        noise_variance: Floats | None,
        prior: Floats | None = None,
        repeats: Integers | None = None,
        streams: Streams | None = None,
    ) -> None:
        self.channel, self.received, self.prior, self.repeats = channel, received, prior, repeats
        self.qam, self.noise_variance, self.streams = qam, noise_variance, streams
        self.axes, self.size = axes_of(qam), LinkSize(channel.shape[2], qam, streams)
        self.dimensions = channel.shape[2] * self.axes.per_symbol
        self.labels, self.num_qubits = streams or self.axes, self.size.qubits
        self._known: dict[object, Any] = {}

    def once(self, key: object, make: Callable[[], _T]) -> _T:
        """What ``make`` returns, kept with these links: a tuner plans them many times."""
        if key not in self._known:
            self._known[key] = make()
        return self._known[key]

    def __len__(self) -> int:
        return len(self.channel)

    def __getitem__(self, rows: Any) -> "LinkBatch":
        noise = None if self.noise_variance is None else self.noise_variance[rows]
        prior = None if self.prior is None else self.prior[rows]
        repeats = None if self.repeats is None else self.repeats[rows]
        arrays = self.channel[rows], self.received[rows]
        return LinkBatch(*arrays, self.qam, noise, prior, repeats, self.streams)

    def part(self, rows: slice) -> "LinkBatch":
        """Some of the links. For all of them it is this batch, with what it has computed."""
        return self if covers(rows, len(self)) else self[rows]

    @lazy
    def gain(self) -> Floats:
        """The root mean square column norm, (B,). A true cost is gain² times a normalised one."""
        gain = np.empty(len(self))
        if _fill_gains(self.channel, self.received, self.axes.unit, gain) > _MAX_AMPLITUDE_RATIO:
            raise ValueError("received is over 1e100 times larger than channel: check the units")
        return gain

    @lazy
    def matrix(self) -> Floats:
        """M, shape (B, 2·Nr, D)."""
        h = self.channel / (self.gain / self.axes.unit)[:, None, None]
        columns = np.concatenate([h, 1j * h][: self.axes.per_symbol], axis=2)
        return np.concatenate([columns.real, columns.imag], axis=1)

    @lazy
    def target(self) -> Floats:
        """z, shape (B, 2·Nr)."""
        return np.concatenate([self.received.real, self.received.imag], 1) / self.gain[:, None]

    @lazy
    def normal_equations(self) -> tuple[Floats, Floats]:
        """G = MᵀM, shape (B, D, D), and c = Mᵀz, shape (B, D)."""
        size, weight, gain = self.dimensions, self.axes.unit, self.gain
        gram, matched = np.empty((len(self), size, size)), np.empty((len(self), size))
        run_parallel(
            lambda r: _fill_normal_equations(
                self.channel[r], self.received[r], weight, gain[r], gram[r], matched[r]
            ),
            len(self),
            4 * self.channel.shape[1] * size**2,
        )
        return gram, matched

    @property
    def identity(self) -> Floats:
        """Numbers that tell the links apart whatever their units, a row for each."""
        gram, matched = self.normal_equations
        return np.concatenate([matched, np.einsum("bii->bi", gram), gram[:, 0]], axis=1)

    @lazy
    def priors(self) -> Priors | None:
        """The ``prior`` (B, Nt, k), which is in the user's labels, by qubit and as level costs."""
        if self.prior is None:
            return None
        gram, matched = self.normal_equations
        gram_sum = np.abs(gram).reshape(len(self), -1).sum(axis=1)
        matched_sum = np.abs(matched).sum(axis=1)
        reach = self.axes.size - 1
        # No two vectors differ by more than this in ‖z − Ms‖².
        bound = 1 + reach**2 * gram_sum + 4 * reach * matched_sum
        # Without a variance the only priors are the known bits of ``streams``, which need none.
        noise = np.ones(len(self)) if self.noise_variance is None else 2 * self.noise("")
        return Priors(self.axes, self.prior, noise, bound)

    def loosened(self) -> "LinkBatch":
        """These links with known bits taken as merely likely, so that their rivals get sampled."""
        if self.priors is None:
            return self
        llrs = self.labels.llrs(self.priors.llrs)
        if np.abs(llrs).max() < KNOWN:
            return self
        llrs = np.where(np.abs(llrs) < KNOWN, llrs, np.copysign(_LIKELY, llrs))
        prior = llrs if self.streams is None else self.streams.prior(llrs, len(self))
        arrays = self.channel, self.received
        return LinkBatch(*arrays, self.qam, self.noise_variance, prior, self.repeats, self.streams)

    def within_streams(self, ranks: Integers) -> Integers:
        """Ranks (B, ..., D), clipped to each stream's own constellation."""
        return ranks if self.streams is None else self.streams.clipped(ranks)

    def cost(self, ranks: Integers) -> Floats:
        """The ``residual`` of one vector of ranks per link, plus what the prior adds, (B,)."""
        added = 0 if self.priors is None else self.priors.cost_of(ranks[:, None])[:, 0]
        return self.residual(ranks) + added

    def noise(self, needed_for: str) -> Floats:
        """The noise variance per axis of the real form, shape (B,)."""
        if self.noise_variance is None:
            raise ValueError(f"noise_variance is needed for {needed_for}")
        with np.errstate(over="ignore"):
            return bounded_noise(self.noise_variance / 2 / self.gain / self.gain)

    def residual(self, ranks: Integers) -> Floats:
        """The normalised cost ‖z − Ms‖² of one vector of ranks per link, shape (B,)."""
        sent = np.einsum("brt,bt->br", self.channel, self.axes.symbols(ranks))
        error = ((self.received - sent) / self.gain[:, None]).view(float)
        return np.einsum("br,br->b", error, error)


def bounded_noise(noise: Floats) -> Floats:
    """A normalised noise variance, kept where dividing by it is safe."""
    return np.minimum(np.maximum(noise, _NOISE_FLOOR), _NOISE_CEILING)


@kernel
def _fill_gains(channel: Complexes, received: Complexes, unit: float, gain: Floats) -> float:
    """Fill ``gain``, and return the greatest ratio of a received value to its link's gain."""
    ratio = 0.0
    for b in range(len(channel)):
        peak = squares = 0.0
        for h in channel[b].flat:
            peak = max(peak, abs(h.real), abs(h.imag))
        for h in channel[b].flat:  # Over the peak, or the squares could overflow.
            squares += (h.real / peak) ** 2 + (h.imag / peak) ** 2
        gain[b] = unit * peak * np.sqrt(squares / channel.shape[2]) if peak > 0 else 1.0
        for y in received[b]:
            ratio = max(ratio, (abs(y.real) + abs(y.imag)) / gain[b])
    return ratio


@kernel
def _fill_normal_equations(
    channel: Complexes, received: Complexes, unit: float, gain: Floats, gram: Floats, out: Floats
) -> None:
    """Fill ``gram`` with G = MᵀM and ``out`` with c = Mᵀz, straight from the complex H and y."""
    count, rx, tx = channel.shape
    h = aligned_zeros((tx, rx), np.complex128)
    for b in range(count):
        for i in range(tx):
            matched = 0j
            for r in range(rx):
                h[i, r] = channel[b, r, i] * (unit / gain[b])
                matched += h[i, r].conjugate() * (received[b, r] * (1 / gain[b]))
            out[b, i] = matched.real
            if out.shape[1] > tx:
                out[b, tx + i] = matched.imag
            for j in range(i + 1):
                dot = 0j
                for r in range(rx):
                    dot += h[i, r].conjugate() * h[j, r]
                gram[b, i, j] = gram[b, j, i] = dot.real
                if out.shape[1] > tx:
                    cross = dot.imag if j < i else 0.0  # An antenna's I and Q never couple.
                    gram[b, tx + i, tx + j] = gram[b, tx + j, tx + i] = dot.real
                    gram[b, tx + i, j] = gram[b, j, tx + i] = cross
                    gram[b, i, tx + j] = gram[b, tx + j, i] = -cross
