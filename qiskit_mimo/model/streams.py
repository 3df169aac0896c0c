"""A constellation for each stream, held as one large constellation with some bits known.

A smaller constellation is the inner levels of a larger one. Those are the levels whose Gray code
has 1, 0, …, 0 after the sign, and the bit that follows is then the smaller code's, inverted. A BPSK
stream has its imaginary part fixed at level 1, and y is shifted to match.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.model.checks import Complexes, Floats, Integers
from qiskit_mimo.model.constellation import QAM, Axes, axes_of, checked_qam
from qiskit_mimo.model.priors import KNOWN


class Streams:
    """Conversions between the streams' symbols and bits, and ranks of the large constellation.

    Its methods are those of ``Axes``, with bits and LLRs flat, stream after stream.

    Attributes:
        qam: The large constellation, on the odd integers.
        widths: The qubits that each of the D axes needs.
        lowest: (D,), the lowest rank that each axis may take.
        units: (Nt,), the scale of each stream's column.
        shift: (Nt,), j for a BPSK stream among others, and else zero.
        qubits: (n,), where the streams' own qubits are among all D·W.
        inverted: (n,), 1 where such a qubit is held inverted.
    """

    def __init__(self, qams: tuple[QAM, ...]) -> None:
        self.qams = qams
        self.qam = QAM(max(qam.order for qam in qams))
        self._axes = axes_of(self.qam)
        streams = [axes_of(qam) for qam in qams]
        parts = self._axes.per_symbol
        self.widths = tuple(
            axes.width if part < axes.per_symbol else 0 for part in range(parts) for axes in streams
        )
        self.lowest = np.array([(self._axes.size - 2**width + 1) // 2 for width in self.widths])
        self.units = np.array([axes.unit for axes in streams])
        self.shift = np.array([1j if axes.per_symbol < parts else 0j for axes in streams])

        # For each axis, where its qubits are among all D·W, and which of them are inverted.
        places: list[list[int]] = []
        flips: list[list[int]] = []
        for axis, width in enumerate(self.widths):
            sign = axis * self._axes.width
            skipped = self._axes.width - width  # The known qubits, which follow the sign.
            places.append([sign if bit == 0 else sign + skipped + bit for bit in range(width)])
            flips.append([int(bit == 1 and skipped > 0) for bit in range(width)])
        self.qubits = np.hstack(places).astype(int)
        self.inverted = np.hstack(flips).astype(int)

        # The same for each of the user's bits.
        self._bits = _in_label_order(places, streams)
        self._flips = _in_label_order(flips, streams)
        self._flips ^= np.hstack([axes.label_flips for axes in streams])

        # The LLRs of all D·W qubits that keep each axis within its stream's levels.
        self._known = KNOWN * (2.0 * self._axes.gray[self.lowest].ravel() - 1)
        self._known[self.qubits] = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Streams, (self.qams,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Streams) and self.qams == other.qams

    def __hash__(self) -> int:
        return hash(self.qams)

    def prior(self, llrs: Floats | None, count: int) -> Floats | None:
        """The large constellation's prior (B, Nt, k), from any LLRs (B, n) of the streams' bits."""
        by_qubit = np.tile(self._known, (count, 1))
        if llrs is not None:
            by_qubit[:, self._bits] = llrs * (1 - 2 * self._flips)
        elif not self._known.any():
            return None
        return self._axes.llrs(by_qubit.reshape(count, len(self.widths), self._axes.width))

    def symbols(self, ranks: Integers) -> Complexes:
        """Ranks (..., D) to symbols (..., Nt)."""
        return (self._axes.symbols(ranks) - self.shift) * self.units

    def ranks(self, symbols: NDArray[Any]) -> Integers:
        """The ranks (..., D) nearest to symbols (..., Nt)."""
        return self.clipped(self._axes.ranks(symbols / self.units + self.shift))

    def clipped(self, ranks: Integers) -> Integers:
        """Ranks (..., D), moved into each stream's own constellation."""
        return ranks.clip(self.lowest, self.lowest + 2 ** np.array(self.widths) - 1)

    def bits(self, ranks: Integers) -> NDArray[np.int8]:
        """Ranks (..., D) to the user's bits (..., n)."""
        return self._flat(self._axes.gray[ranks])[..., self._bits] ^ self._flips.astype(np.int8)

    def llrs(self, qubit_llrs: Floats) -> Floats:
        """Qubit LLRs (..., D, W) to LLRs of the user's bits (..., n)."""
        return self._flat(qubit_llrs)[..., self._bits] * (1 - 2 * self._flips)

    def own_qubits(self, values: NDArray[Any], both: int) -> NDArray[Any]:
        """From a value for every qubit (..., D, W), those of the streams' own qubits (..., n).

        An inverted qubit gets ``both`` − value. So ``both`` is 1 for bits and probabilities, and 0
        for LLRs and pulls.
        """
        held = self._flat(values)[..., self.qubits]
        return np.where(self.inverted, both - held, held)

    def ranks_of_qubits(self, qubits: NDArray[Any]) -> Integers:
        """The streams' own qubits (..., n) to ranks (..., D)."""
        all_qubits = np.full((*qubits.shape[:-1], len(self._known)), self._known > 0, int)
        all_qubits[..., self.qubits] = qubits ^ self.inverted
        return self._axes.ranks_of_qubits(all_qubits)

    def _flat(self, values: NDArray[Any]) -> NDArray[Any]:
        """Reshape (..., D, W) to (..., D·W)."""
        return values.reshape(*values.shape[:-2], len(self._known))


def _in_label_order(by_axis: list[list[int]], streams: list[Axes]) -> Integers:
    """From a number for each qubit of each axis, one for each of the user's bits, shape (n,)."""
    tx = len(streams)
    # Stream t has the axes t and Nt + t.
    by_stream = [np.hstack(by_axis[t::tx])[axes.label_qubits] for t, axes in enumerate(streams)]
    return np.hstack(by_stream).astype(int)


streams_of = functools.lru_cache(maxsize=256)(Streams)


def checked_constellation(qam: object, tx: int) -> tuple[QAM, Streams | None]:
    """The one constellation that detectors work with, and the streams if each has its own."""
    if not isinstance(qam, list | tuple | np.ndarray):
        return checked_qam(qam), None
    if isinstance(qam, np.ndarray) and qam.ndim == 0:
        raise _not_a_qam(qam.item())
    for item in qam:
        if not isinstance(item, QAM):
            raise _not_a_qam(item)
    if len(qam) != tx:
        raise ValueError(f"qam has {len(qam)} constellations, and channel has {tx} streams")
    streams = streams_of(tuple(qam))
    return streams.qam, streams


def _not_a_qam(item: object) -> ValueError:
    return ValueError(
        f"qam must be a QAM, such as QAM(16), or one for each stream, but it holds {item!r}. "
        "Points of your own, such as 8-PSK's, cannot be used"
    )
