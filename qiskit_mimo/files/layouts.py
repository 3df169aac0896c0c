"""Put a file's arrays in the order that ``detect`` takes, given the order of H's axes."""

import itertools
import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.files.limits import Variable

Array = NDArray[Any]
Shape = tuple[int, ...]

LAYOUTS = {
    "brt": "(batch, Nr, Nt)",
    "btr": "(batch, Nt, Nr)",
    "rtb": "(Nr, Nt, batch)",
    "trb": "(Nt, Nr, batch)",
}
# MATLAB drops a last axis of length one, as that of a single transmit antenna.
ONE_STREAM = {"br": "(batch, Nr), with one stream", "rb": "(Nr, batch), with one stream"}
# Past this many, an axis is a batch that is being read as antennas.
MOST_ANTENNAS = 1024
_VECTORS_EXAMINED = 256
AXES_HELP = "axes (--axes) lists H's axes in order: b for batch, r for receive, t for transmit"


def checked_layout(axes: str, *, split: bool = False) -> str:
    """A layout, from spellings such as "rtb", "rx,tx,batch" or "tr".

    With ``split``, the batch may also lie on both sides.
    """
    letters = re.sub(r"batch|b+", "b", re.sub(r"[x,\s]", "", str(axes).lower()))
    layout = re.sub("b+", "b", letters if "b" in letters else "b" + letters)
    known = [*LAYOUTS, *ONE_STREAM]
    if split:
        known += ["brtb", "btrb", "brb"]
    if layout not in known:
        raise ValueError(f"axes must be one of {', '.join(known)}, got {axes!r}; {AXES_HELP}")
    return layout


def matrices(h: Variable, layout: str) -> list[Array]:
    """Each cell, or the one array, as (batch…, Nr, Nt). A split batch has one axis in front."""
    cells = h if isinstance(h, list) else [h]
    in_front = layout.count("b") - 1
    arranged = []
    for cell in cells:
        if layout in ONE_STREAM:
            cell = np.expand_dims(cell, 1 if layout == "rb" else -1)
        elif layout == "brb" and cell.ndim > 1:
            cell = np.expand_dims(cell, 2)
        if cell.ndim < 2 + in_front:
            raise ValueError(f"H has shape {cell.shape}, which is too few axes for {layout}")
        if layout.endswith("b"):
            cell = np.moveaxis(cell, (in_front, in_front + 1), (-2, -1))
        if "tr" in layout:
            cell = cell.swapaxes(-1, -2)
        arranged.append(cell)
    return arranged


def plausible(channel: Array) -> bool:
    """Whether these may be the antennas of a link. Other readings are not worth examining."""
    rx, tx = channel.shape[-2:]
    return rx <= MOST_ANTENNAS and tx <= max(4 * rx, 16)


def _stacked(name: str, parts: list[Array], source: Variable) -> Array:
    """``parts`` along a new first axis if ``source`` is a cell array, or else the only part."""
    if len({part.shape for part in parts}) > 1:
        raise ValueError(f"the cells of {name} differ in shape: {sorted({p.shape for p in parts})}")
    return np.stack(parts) if isinstance(source, list) else parts[0]


def _without_ones(shape: Shape) -> Shape:
    return tuple(size for size in shape if size != 1)


def _batch_of(y: Variable, rx: int, batch_last: bool) -> Shape:
    """The shape of y's batch, for a file with a single channel matrix."""
    if isinstance(y, list):
        return (len(y), *_batch_of(y[0], rx, batch_last))
    shape = _without_ones(y.shape)
    if rx == 1:
        return shape
    rx_first = shape[:1] == (rx,) and (batch_last or shape[-1:] != (rx,))
    return shape[1:] if rx_first else shape[:-1]


def _arranged(value: Array, batch: Shape, core: Shape, batch_last: bool) -> Array | None:
    """``value`` with the shape batch + core, or None if its axes are not those.

    The core is the shape that belongs to one vector, such as (Nr,). With ``batch_last``, ``value``
    is stored as core + batch. Axes of length one may be missing or extra.
    """
    stored = core + batch if batch_last else batch + core
    if _without_ones(value.shape) != _without_ones(stored):
        return None
    if not batch_last:
        return value.reshape(stored)
    return np.moveaxis(value.reshape(stored), range(len(core)), range(-len(core), 0))


def fitted(name: str, value: Variable, batch: Shape, cores: list[Shape], batch_last: bool) -> Array:
    """``value`` with the shape batch + core, where a core is a shape that one vector may have.

    The batch is looked for first on the side where H has it, and then on the other.
    """
    if isinstance(value, list):
        if batch[:1] != (len(value),):
            raise ValueError(f"{name} has {len(value)} cells, but the batch has shape {batch}")
        cells = [fitted(name, cell, batch[1:], cores, batch_last) for cell in value]
        return _stacked(name, cells, value)
    for last in (batch_last, not batch_last):
        for core in cores:
            if (arranged := _arranged(value, batch, core, last)) is not None:
                return arranged
    raise ValueError(
        f"{name} has shape {value.shape}, but H and y need {cores[0]} for each of a batch {batch}"
    )


def stream_orders(
    value: Variable, batch: Shape, core: Shape, last: bool
) -> list[tuple[str, Array]]:
    """The ways in which some values may fill batch + core, in words and as views, the usual first.

    NumPy runs the last axis fastest, and MATLAB the first. The batch, the streams and a symbol's
    bits may each run slowest or fastest.
    """
    if isinstance(value, list) or value.size != math.prod(batch + core):
        return []
    shape = batch + core
    batch_axes = list(range(len(batch)))
    core_names = ("the streams", "a symbol's bits")[: len(core)]
    core_groups = [(words, [axis]) for axis, words in enumerate(core_names, len(batch))]
    flats = [value.ravel("C"), value.ravel("F")]
    batch_orders = [("last", batch_axes), ("first", batch_axes[::-1])]
    if last:  # A file with its batch last usually has MATLAB's order.
        flats.reverse()
        batch_orders.reverse()
    orders = []
    for flat, (fastest, vector_axes) in itertools.product(flats, batch_orders):
        vectors = "the vectors"
        if len(batch) > 1:
            vectors += f" along their {fastest} axis first"
        # Each group of axes has its words, and a permutation lists the groups from the slowest.
        for groups in itertools.permutations([(vectors, vector_axes), *core_groups]):
            stored = [axis for _, axes in groups for axis in axes]
            view = flat.reshape([shape[axis] for axis in stored]).transpose(np.argsort(stored))
            description = ", then ".join(words for words, _ in reversed(groups))
            orders.append((description, view))
    return orders


def readings(h: Variable, y: Variable) -> dict[str, tuple[Array, Array]]:
    """H and y with the batch first, by each layout whose shapes fit. Equal ones count once."""
    for match in (_exactly, _broadcasting):
        by_layout: dict[str, tuple[Array, Array]] = {}
        # Of two equal readings the first is kept, so those with the receive axis first lead.
        for layout in sorted(LAYOUTS, key=lambda name: "tr" in name):
            channel = _stacked("H", matrices(h, layout), h)
            received = match(channel, y, layout.endswith("b"))
            if received is None:
                continue
            repeated = any(
                np.array_equal(channel, earlier_h) and np.array_equal(received, earlier_y)
                for earlier_h, earlier_y in by_layout.values()
            )
            if not repeated:
                by_layout[layout] = channel, received
        if by_layout:
            return by_layout
    return {}


def reading(h: Variable, y: Variable, layout: str) -> tuple[Array, Array]:
    """H and y by a layout that was given. y may also have its batch on the other side."""
    channel = _stacked("H", matrices(h, layout), h)
    last = layout.endswith("b")
    for match, side in ((_exactly, last), (_exactly, not last), (_broadcasting, last)):
        if (received := match(channel, y, side)) is not None:
            return channel, received
    raise mismatch(h, y, layout)


def mismatch(h: Variable, y: Variable, layout: str | None = None) -> ValueError:
    """The error for shapes that do not fit. It blames the axes only if another order would fit."""
    shapes = [f"{len(v)} cells of {v[0].shape}" if isinstance(v, list) else v.shape for v in (h, y)]
    both = f"H {shapes[0]} and y {shapes[1]}"
    if others := " or ".join(readings(h, y)):
        doubt = f"do not fit {layout}, but fit" if layout else "could be"
        return ValueError(f"the axes of {both} {doubt} {others}; {AXES_HELP}")
    return ValueError(f"{both} differ in receive antennas or in vectors, in any order of axes")


def _exactly(channel: Array, y: Variable, batch_last: bool) -> Array | None:
    """y as (batch…, Nr), if it has one vector for each matrix of ``channel``; or else None.

    A single matrix, with no batch, serves any number of vectors.
    """
    rx = channel.shape[-2]
    batch = channel.shape[:-2] or _batch_of(y, rx, batch_last)
    if not isinstance(y, list):
        return _arranged(y, batch, (rx,), batch_last)
    cells = [_arranged(cell, batch[1:], (rx,), batch_last) for cell in y]
    fitting = [cell for cell in cells if cell is not None]
    if len(fitting) != len(y) or batch[0] != len(y):
        return None
    return _stacked("y", fitting, y)


def _broadcasting(channel: Array, y: Variable, batch_last: bool) -> Array | None:
    """y as (batch…, Nr), if H's batch broadcasts to y's, as ``detect`` allows; or else None."""
    if isinstance(y, list) or y.ndim < 2:
        return None
    rx = channel.shape[-2]
    received = np.moveaxis(y, 0, -1) if batch_last else y
    if received.shape[-2:] == (rx, 1) and rx > 1:  # Column vectors.
        received = received[..., 0]
    try:
        shared = np.broadcast_shapes(channel.shape[:-2], received.shape[:-1])
    except ValueError:
        return None
    return received if received.shape == (*shared, rx) else None


def some_vectors(batch: Shape) -> tuple[Any, ...]:
    """An index for vectors from all over a batch, and few enough that any file costs the same."""
    count = math.prod(batch)
    odd_step = (count // _VECTORS_EXAMINED) | 1
    places = np.arange(0, count, odd_step)
    return np.unravel_index(places, batch) if batch else (np.newaxis,)


def _share_outside(channel: Array, received: Array) -> float:
    """The share of y's power outside the span of H's columns, over that of a random vector."""
    rx, tx = channel.shape[-2:]
    batch = received.shape[:-1]
    some = some_vectors(batch)
    channel = np.broadcast_to(channel, (*batch, rx, tx))[some]
    received = received[some]
    basis = np.linalg.qr(channel)[0]
    inside = np.einsum("...rt,...r->...t", basis.conj(), received)
    share_inside = np.linalg.norm(inside) ** 2 / (np.linalg.norm(received) ** 2 or np.inf)
    return float(1 - share_inside) / (1 - tx / rx)


def unrelated(channel: Array, received: Array) -> bool:
    """Whether y lies no closer to the span of H's columns than a random vector would."""
    rx, tx = channel.shape[-2:]
    if rx <= tx or channel.ndim == 2:
        return False
    return rx > MOST_ANTENNAS or _share_outside(channel, received) > 0.7


def parallel(channel: Array, received: Array) -> bool:
    """Whether each y clearly lies along its channel's one column."""
    enough = 1 < channel.shape[-2] <= MOST_ANTENNAS and received.size >= 32
    return enough and _share_outside(channel, received) < 0.3


def complex_along(name: str, array: Array, axis: int) -> Array:
    """A real array as complex numbers, whose two parts lie along ``axis``."""
    if np.iscomplexobj(array):
        raise ValueError(f"parts_axis (--parts-axis) needs {name} as a real array")
    if not -array.ndim <= axis < array.ndim or array.shape[axis] != 2:
        raise ValueError(
            f"parts_axis (--parts-axis) must be an axis of length 2 of {name} {array.shape}"
        )
    real, imaginary = np.moveaxis(array, axis, 0)
    return real + 1j * imaginary


def joined_parts(h: Variable, y: Variable, axis: int) -> tuple[Array, Array]:
    """H and y as complex arrays, where axis number ``axis`` of H holds real and imaginary parts."""
    if isinstance(h, list) or isinstance(y, list) or np.iscomplexobj(h) or np.iscomplexobj(y):
        raise ValueError("parts_axis (--parts-axis) needs H and y as real arrays")
    channel = complex_along("H", h, axis)
    # y lacks the transmit axis, which comes after that axis or before it.
    in_h = axis % h.ndim
    places = [in_h - 1, in_h] if in_h == h.ndim - 1 else [in_h, in_h - 1]
    for place in places:
        if 0 <= place < y.ndim and y.shape[place] == 2:
            received = complex_along("y", y, place)
            if readings(channel, received):
                return channel, received
    raise ValueError(f"y {y.shape} has no axis of length 2 that matches that of H {h.shape}")
