"""Read a file of measured channels, which has no received vectors to check a reading against."""

from __future__ import annotations

import warnings
from collections import Counter

import numpy as np

from qiskit_mimo.files import layouts
from qiskit_mimo.files.arrays import ArrayFile
from qiskit_mimo.files.layouts import AXES_HELP, Array, checked_layout
from qiskit_mimo.files.recordings import required
from qiskit_mimo.model.checks import PathLike

# A guess at the layout is refused if it gives more antennas than these, or too many streams.
_USUAL_RX, _USUAL_TX = 256, 64


def read_channels(
    path: PathLike,
    *,
    axes: str | None = None,
    name: str | None = None,
    tx: int | None = None,
    rx: int | None = None,
    parts_axis: int | None = None,
) -> Array:
    """Read measured channels, shape (count, Nr, Nt), for ``sweep`` or ``random_links``.

    Args:
        path: An .npz, .npy, .mat or HDF5 file.
        axes: The order of the axes, with ``b`` for the batch, ``r`` for receive and ``t`` for
            transmit. ``"brtb"`` has one batch axis in front and the others behind, and ``"brb"`` is
            that for one stream. Without it the batch is first. It must be given for a .mat file
            with more than two axes, and where that guess would make an implausible link.
        name: The variable. By default ``H``, or the file's only variable.
        tx: Keep only the matrices with this many transmit antennas.
        rx: Keep only the matrices with this many receive antennas.
        parts_axis: The axis that holds real and imaginary parts. ``axes`` lists the others.
    """
    file = ArrayFile(path)
    if name is None and not file.find(["H"]) and len(file.names) == 1:
        name = file.names[0]
    elif not name:
        name = "H"
    h = file.load(required(file, name, None))
    cells = h if isinstance(h, list) else [h]
    if parts_axis is not None:
        cells = [layouts.complex_along("H", cell, parts_axis) for cell in cells]
    elif cells[0].ndim > 2 and 2 in cells[0].shape and not any(map(np.iscomplexobj, cells)):
        warnings.warn(
            f"{path} holds real channels of shape {cells[0].shape}; if an axis holds real and "
            "imaginary parts, name it with parts_axis (--parts-axis)",
            stacklevel=2,
        )
    if axes is None:
        _check_guess(file, cells, size_given=tx is not None and rx is not None)
    layout = checked_layout(axes or "brt", split=True)
    if axes is not None and not isinstance(h, list):
        _warn_of_missing_axis(axes, layout, cells[0].ndim)
    matrices = [m.reshape(-1, *m.shape[-2:]) for m in layouts.matrices(cells, layout)]
    count_by_size = Counter[str]()
    for m in matrices:
        count_by_size[f"{m.shape[2]} tx by {m.shape[1]} rx"] += len(m)
    kept = [m for m in matrices if tx in (None, m.shape[2]) and rx in (None, m.shape[1])]
    if len({m.shape[1:] for m in kept}) != 1:
        held = ", ".join(f"{count} of {size}" for size, count in count_by_size.items())
        raise ValueError(f"{path} holds {held}; choose one size with tx and rx")
    return np.concatenate(kept)


def _warn_of_missing_axis(axes: str, layout: str, count: int) -> None:
    """A batch may lack its axis. So may a single stream, whose batch would pass for antennas."""
    named = len(layout) if "b" in axes.lower() else len(layout) - 1
    if count < named and layout.startswith("b") and "t" in layout:
        warnings.warn(
            f"axes names {named} axes, and H has {count}, so one axis of the batch is taken to be "
            f"missing. If it is that of a single stream, say {layout.replace('t', '')}",
            stacklevel=3,
        )


def _check_guess(file: ArrayFile, cells: list[Array], size_given: bool) -> None:
    """Refuse to guess that the batch is first, where the format or the sizes speak against it."""
    for shape in (cell.shape for cell in cells if cell.ndim > 2):
        rx, tx = shape[-2:]
        if not file.batch_first:
            raise ValueError(f"{file.path}: the order of the axes {shape} is needed; {AXES_HELP}")
        if not size_given and (rx > _USUAL_RX or tx > min(max(2 * rx, 4), _USUAL_TX)):
            raise ValueError(
                f"{file.path}: is H {shape} really {tx} tx by {rx} rx? If so, say brt. If the "
                f"batch lies on both sides, say brtb. {AXES_HELP}"
            )
