"""The bits and the symbols that a file says were sent."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_mimo.files.layouts import Array, fitted, some_vectors, stream_orders
from qiskit_mimo.files.limits import Variable
from qiskit_mimo.model.constellation import LABELINGS, ORDERS, QAM


def symbols_of(bits: Array, qams: Sequence[QAM]) -> Array:
    """The symbols (..., Nt) of each vector's flat bits, with a constellation for each stream."""
    boundaries = np.cumsum([qam.bits_per_symbol for qam in qams[:-1]])
    by_stream = np.split(bits, boundaries, axis=-1)
    symbols = [qam.modulate(stream) for qam, stream in zip(qams, by_stream, strict=True)]
    return np.stack(symbols, axis=-1)


@dataclass(frozen=True)
class Sent:
    """Arranges what was sent to match a file's links.

    Attributes:
        last: Whether the file has its batch last.
        qams: Each stream's constellation, if it has its own.
        notes: Takes what is assumed, in words.
    """

    channel: Array
    received: Array
    last: bool
    qams: list[QAM] | None
    notes: list[str]

    def symbols(self, name: str, value: Variable) -> Array:
        """The symbols, shape (..., Nt)."""
        return self._arranged(name, value, [self.channel.shape[-1:]], lambda symbols: [symbols])

    def bits(self, name: str, value: Variable) -> Array:
        """The bits, shape (..., Nt, k), or flat with ``qams``."""
        batch = self.received.shape[:-1]
        tx = self.channel.shape[-1]
        cells = value if isinstance(value, list) else [value]
        if not all(((cell == 0) | (cell == 1)).all() for cell in cells):
            raise ValueError(f"{name} must hold only 0 and 1")
        stream_qams = self.qams
        if stream_qams is not None:
            total = sum(qam.bits_per_symbol for qam in stream_qams)
            bits = self._arranged(name, value, [(total,)], lambda b: [symbols_of(b, stream_qams)])
            return bits.real.astype(np.int8)
        # The number of bits gives the constellation's order, but its labeling may be any.
        k = max(sum(cell.size for cell in cells) // (tx * math.prod(batch)), 1)
        qams = [QAM(2**k, labeling) for labeling in LABELINGS if 2**k in ORDERS]
        cores = [(tx, k), (tx * k,), (k, tx)]
        bits = self._arranged(name, value, cores, lambda b: (qam.modulate(b) for qam in qams))
        return bits.real.astype(np.int8)

    def _arranged(
        self,
        name: str,
        value: Variable,
        cores: list[tuple[int, ...]],
        meanings: Callable[[Array], Iterable[Array]],
    ) -> Array:
        """``value`` as batch + ``cores[0]``, in its usual order unless another clearly explains y.

        ``cores`` are the shapes that the file may have for one vector. ``meanings`` takes values in
        some order, and gives each array of symbols (B, Nt) that they may stand for.
        """
        batch = self.received.shape[:-1]
        orders = stream_orders(value, batch, cores[0], self.last)
        usual = None
        try:
            usual = fitted(name, value, batch, cores, self.last)
        except ValueError as error:
            if not orders:
                raise
            unfitted = error
        if usual is not None and usual.shape[len(batch) :] != cores[0]:
            if usual.ndim > len(batch) + 1:  # The bits are stored as (k, Nt).
                usual = usual.swapaxes(-1, -2)
            usual = usual.reshape(batch + cores[0])
        if orders and sum(size > 1 for size in np.shape(value)) <= 1:
            usual = orders[0][1]  # The values are one long row, whose shape says nothing.
        some = some_vectors(batch)
        channel = np.broadcast_to(self.channel, batch + self.channel.shape[-2:])[some]
        channel = channel / (np.abs(channel).max() or 1)
        received = self.received[some]
        received = received / (np.abs(received).max() or 1)

        def likeness(symbols: Array) -> float:
            """|⟨Hx, y⟩| / (‖Hx‖ ‖y‖) over the examined vectors, from 0 to 1."""
            heard = np.einsum("brt,bt->br", channel, symbols)
            sizes = np.linalg.norm(heard) * np.linalg.norm(received)
            return float(abs(np.vdot(heard, received)) / (sizes or 1))

        def score(values: Array | None) -> float:
            if values is None:
                return 0
            return max(map(likeness, meanings(values[some])), default=0)

        words, best = max(orders, key=lambda order: score(order[1]), default=("", None))
        # By chance alone, the likeness of n entries is about 1/√n.
        clear_lead = max(0.3, 3 / math.sqrt(received.size))
        if best is not None and score(best) - score(usual) >= clear_lead:
            self.notes.append(f"{name} is read in the order that fits y: {words}")
            return best
        if usual is None:
            raise unfitted
        return usual
