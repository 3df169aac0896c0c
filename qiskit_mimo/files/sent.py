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
    each = np.split(bits, np.cumsum([qam.bits_per_symbol for qam in qams[:-1]]), axis=-1)
    return np.stack([qam.modulate(own) for qam, own in zip(qams, each, strict=True)], axis=-1)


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
        batch, tx = self.received.shape[:-1], self.channel.shape[-1]
        cells = value if isinstance(value, list) else [value]
        if not all(((cell == 0) | (cell == 1)).all() for cell in cells):
            raise ValueError(f"{name} must hold only 0 and 1")
        if (own := self.qams) is not None:
            total = sum(qam.bits_per_symbol for qam in own)
            found = self._arranged(name, value, [(total,)], lambda b: [symbols_of(b, own)])
            return found.real.astype(np.int8)
        k = max(sum(cell.size for cell in cells) // (tx * math.prod(batch)), 1)
        qams = [QAM(2**k, labeling) for labeling in LABELINGS if 2**k in ORDERS]
        found = self._arranged(
            name, value, [(tx, k), (tx * k,), (k, tx)], lambda b: (q.modulate(b) for q in qams)
        )
        return found.real.astype(np.int8)

    def _arranged(
        self,
        name: str,
        value: Variable,
        cores: list[tuple[int, ...]],
        meanings: Callable[[Array], Iterable[Array]],
    ) -> Array:
        """Values are taken in their usual order, unless another clearly explains y."""
        batch = self.received.shape[:-1]
        orders, usual = stream_orders(value, batch, cores[0], self.last), None
        try:
            usual = fitted(name, value, batch, cores, self.last)
        except ValueError as error:
            if not orders:
                raise
            unfitted = error
        if usual is not None and usual.shape[len(batch) :] != cores[0]:
            usual = usual.swapaxes(-1, -2) if usual.ndim > len(batch) + 1 else usual
            usual = usual.reshape(batch + cores[0])
        if orders and sum(size > 1 for size in np.shape(value)) <= 1:
            usual = orders[0][1]
        some, shape = some_vectors(batch), self.channel.shape[-2:]
        channel = np.broadcast_to(self.channel, batch + shape)[some]
        received = self.received[some]
        channel, received = (a / (np.abs(a).max() or 1) for a in (channel, received))

        def likeness(symbols: Array) -> float:
            heard = np.einsum("brt,bt->br", channel, symbols)
            sizes = np.linalg.norm(heard) * np.linalg.norm(received)
            return float(abs(np.vdot(heard, received)) / (sizes or 1))

        def score(values: Array | None) -> float:
            return 0 if values is None else max(map(likeness, meanings(values[some])), default=0)

        words, best = max(orders, key=lambda order: score(order[1]), default=("", None))
        clear = max(0.3, 3 / math.sqrt(received.size))
        if best is not None and score(best) - score(usual) >= clear:
            self.notes.append(f"{name} is read in the order that fits y: {words}")
            return best
        if usual is None:
            raise unfitted
        return usual
