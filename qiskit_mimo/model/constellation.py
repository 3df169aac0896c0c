"""QAM constellations, and the Gray code that the qubits carry.

Inside the package a real dimension (an *axis*) takes the odd integers from 1 − L to L − 1.
A *rank* is the position 0 … L − 1 of such a level.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_mimo.model import checks
from qiskit_mimo.model.checks import Complexes, Floats, Integers

ORDERS = (2, 4, 16, 64, 256, 1024, 4096)
LABELINGS = ("ieee80211", "3gpp", "matlab")


@dataclass(frozen=True)
class QAM:
    """BPSK or a square Gray-coded QAM constellation.

    Args:
        order: The number of points: 2 (BPSK, on the real axis), 4, 16, 64, 256, 1024 or 4096.
        labeling: How points are read as bits: ``"ieee80211"``, ``"3gpp"`` or ``"matlab"``.
        unit_energy: Scale to a mean symbol energy of 1. Otherwise levels are ±1, ±3, …

    >>> QAM(16).modulate([[0, 0, 0, 0], [1, 0, 1, 1]])
    array([-3.-3.j,  3.+1.j])
    """

    order: int
    labeling: str = "ieee80211"
    unit_energy: bool = False

    def __post_init__(self) -> None:
        order = checks.integer("order", self.order, 2)
        if order not in ORDERS:
            raise ValueError(f"order must be one of {ORDERS} (BPSK or square QAM), got {order}")
        checks.choice("labeling", self.labeling, LABELINGS)
        checks.set_fields(self, order=order, unit_energy=bool(self.unit_energy))

    @property
    def bits_per_symbol(self) -> int:
        """The bits that a symbol carries, k = log₂(order)."""
        return self.order.bit_length() - 1

    @property
    def energy(self) -> float:
        """Es, the mean of the squared magnitudes of the points."""
        return 1.0 if self.unit_energy else axes_of(self).per_symbol * axes_of(self).energy

    @property
    def points(self) -> Complexes:
        """The points, shape (order,), indexed by label with the first bit highest."""
        return self.modulate(_binary(np.arange(self.order), self.bits_per_symbol))

    def modulate(self, bits: ArrayLike) -> Complexes:
        """Map bits of shape (..., k) to symbols of shape (...)."""
        array = checks.finite_array("bits", bits, real=True)
        if array.shape[-1:] != (self.bits_per_symbol,):
            raise ValueError(
                f"bits must have shape (..., {self.bits_per_symbol}), got {array.shape}"
            )
        if not ((array == 0) | (array == 1)).all():
            raise ValueError("bits must hold only 0 and 1")
        axes = axes_of(self)
        qubits = (array.astype(np.int8) ^ axes.label_flips)[..., np.argsort(axes.label_qubits)]
        return axes.symbols(axes.ranks_of_qubits(qubits))[..., 0]

    def demodulate(self, symbols: ArrayLike) -> NDArray[np.int8]:
        """The bits, shape (..., k), of the point nearest to each of ``symbols``, shape (...)."""
        axes = axes_of(self)
        return axes.bits(axes.ranks(checks.finite_array("symbols", symbols)[..., None]))[..., 0, :]


Constellations = QAM | Sequence[QAM]


def modulation_name(order: int) -> str:
    """A constellation in words, for titles."""
    return "BPSK" if order == 2 else f"{order}-QAM"


def checked_qam(qam: object) -> QAM:
    """``qam`` itself, if it is a constellation."""
    if not isinstance(qam, QAM):
        raise ValueError(f"qam must be a QAM, such as QAM(16); got {qam!r}")
    return qam


def _binary(values: Integers, width: int) -> NDArray[np.int8]:
    """The binary digits (..., ``width``) of ``values`` (...), with the highest first."""
    return ((values[..., None] >> np.arange(width - 1, -1, -1)) & 1).astype(np.int8)


class Axes:
    """Conversions between a constellation's symbols, ranks, qubits and user bits.

    Vectors of ranks or levels follow ``[Re x; Im x]``, with no imaginary half for BPSK.

    Attributes:
        per_symbol: The axes of a symbol: 1 for BPSK, and otherwise 2.
        width: W, the qubits of an axis. It has ``size`` = L levels.
        energy: E, the mean square level.
        unit: The distance from zero to level 1, in the constellation's units.
        levels: The level of each rank, shape (L,).
        gray: The qubits of each rank, shape (L, W), sign first.
        label_qubits: For each bit of a label, which of its symbol's qubits holds it.
        label_flips: For each bit of a label, 1 if it is that qubit inverted.
    """

    def __init__(self, qam: QAM) -> None:
        self.per_symbol = 1 if qam.order == 2 else 2
        self.width = qam.bits_per_symbol // self.per_symbol
        self.size = 1 << self.width
        self.energy = (self.size**2 - 1) / 3
        self.unit: float = (self.per_symbol * self.energy) ** -0.5 if qam.unit_energy else 1.0
        ranks = np.arange(self.size)
        self.levels: Floats = 2.0 * ranks + 1 - self.size
        self.gray = _binary(ranks ^ (ranks >> 1), self.width)
        self.label_qubits = np.arange(qam.bits_per_symbol)
        self.label_flips = np.zeros(qam.bits_per_symbol, np.int8)
        if qam.labeling == "3gpp":
            self.label_qubits = self.label_qubits.reshape(self.per_symbol, self.width).T.ravel()
            self.label_flips[:] = 1
        elif qam.labeling == "matlab" and self.per_symbol == 2:
            self.label_flips[self.width] = 1
        # The ranks of every point, (order, per_symbol), in the order of ``_table_rows``.
        points = np.indices((self.size,) * self.per_symbol).reshape(self.per_symbol, -1).T
        self._symbols = self.complex_form(self.levels[points])[:, 0]
        self._bits = self._in_label_order(self.gray[points])[:, 0] ^ self.label_flips

    def ranks_of_qubits(self, qubits: NDArray[Any]) -> Integers:
        """Qubit values (..., D·W) to ranks (..., D)."""
        grouped = qubits.reshape(*qubits.shape[:-1], qubits.shape[-1] // self.width, self.width)
        return np.bitwise_xor.accumulate(grouped, axis=-1) @ (1 << np.arange(self.width))[::-1]

    def nearest_ranks(self, values: Floats) -> Integers:
        """The rank of the level nearest to each value."""
        return np.clip(np.floor((values + self.size) / 2), 0, self.size - 1).astype(np.int64)

    def ranks(self, symbols: NDArray[Any]) -> Integers:
        """The ranks (..., D) nearest to symbols (..., Nt)."""
        return self.nearest_ranks(self.real_form(symbols))

    def own_qubits(self, values: NDArray[Any], both: int) -> NDArray[Any]:
        """Flatten a value for each qubit from (..., D, W) to (..., n).

        ``both`` is for ``Streams.own_qubits``. With one constellation no qubit is left out or
        inverted, so it is not needed.
        """
        return values.reshape(*values.shape[:-2], values.shape[-2] * self.width)

    def real_form(self, symbols: NDArray[Any]) -> Floats:
        """Symbols (..., Nt) to lattice coordinates (..., D)."""
        parts = (symbols.real, symbols.imag)[: self.per_symbol]
        return np.concatenate(parts, axis=-1, dtype=float) / self.unit

    def complex_form(self, values: Floats) -> Complexes:
        """Lattice coordinates (..., D) to symbols (..., Nt)."""
        if self.per_symbol == 1:
            return (self.unit * values).astype(complex)
        half = values.shape[-1] // 2
        symbols = np.empty((*values.shape[:-1], half), complex)
        symbols.real, symbols.imag = values[..., :half], values[..., half:]
        if self.unit != 1:
            symbols *= self.unit
        return symbols

    def symbols(self, ranks: Integers) -> Complexes:
        """Ranks (..., D) to symbols (..., Nt)."""
        return self._symbols.take(self._table_rows(ranks))

    def _in_label_order(self, values: NDArray[Any]) -> NDArray[Any]:
        """Per-qubit values (..., D, W) to per-label-bit values (..., Nt, k)."""
        half = values.shape[-2] // 2
        if self.per_symbol == 2:
            values = np.concatenate([values[..., :half, :], values[..., half:, :]], axis=-1)
        return values.take(self.label_qubits, axis=-1)

    def bits(self, ranks: Integers) -> NDArray[np.int8]:
        """Ranks (..., D) to the user's bits (..., Nt, k)."""
        return self._bits.take(self._table_rows(ranks), axis=0)

    def _table_rows(self, ranks: Integers) -> Integers:
        """Ranks (..., D) to each symbol's row (..., Nt) in ``_symbols`` and ``_bits``."""
        half = ranks.shape[-1] // 2
        return ranks if self.per_symbol == 1 else ranks[..., :half] * self.size + ranks[..., half:]

    def llrs(self, qubit_llrs: Floats) -> Floats:
        """Qubit LLRs (..., D, W) to LLRs of the user's bits (..., Nt, k)."""
        return self._in_label_order(qubit_llrs) * (1 - 2 * self.label_flips)

    def qubit_llrs(self, llrs: Floats) -> Floats:
        """The inverse of ``llrs``."""
        by_qubit = (llrs * (1 - 2 * self.label_flips)).take(np.argsort(self.label_qubits), axis=-1)
        return np.concatenate(np.split(by_qubit, self.per_symbol, axis=-1), axis=-2)


@functools.cache
def axes_of(qam: QAM) -> Axes:
    """The conversions of a constellation."""
    return Axes(qam)
