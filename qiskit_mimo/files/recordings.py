"""Read users' channels and received vectors, whatever the order of their axes."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model import checks
from ..model.checks import PathLike
from .arrays import ArrayFile, Variable

Array = NDArray[Any]
Shape = tuple[int, ...]

VARIABLES = ("H", "y", "noise_var", "bits")
_LAYOUTS = ("brt", "btr", "rtb", "trb")
_AXES_HELP = "axes (--axes) lists H's axes in order: b for batch, r for receive, t for transmit"


@dataclass(frozen=True, eq=False)
class Recording:
    """The contents of a file, with the batch first, ready for ``detect``.

    Attributes:
        channel: (..., Nr, Nt), or one (Nr, Nt) for all vectors.
        received: (..., Nr).
        noise_variance: N0, shape () or (...); None if the file has none.
        bits: What was sent, (..., Nt, k); None if the file has none.
    """

    channel: Array
    received: Array
    noise_variance: Array | None
    bits: Array | None


def read_recording(
    path: PathLike, *, axes: str | None = None, names: Mapping[str, str] | None = None
) -> Recording:
    """Read ``H``, ``y``, and if present ``noise_var`` and ``bits``, from an .npz or .mat file.

    Names match in any letter case. A cell array is a batch. Nothing is ever unpickled, and a
    variable above 1 GiB is refused.

    Args:
        path: The file.
        axes: The order of H's axes (of each cell, in a cell array): ``"brt"`` is (batch…, Nr, Nt)
            and ``"rtb"`` is MATLAB's (Nr, Nt, batch…); ``"btr"`` and ``"trb"`` put the transmit
            axis first. It is needed unless H and y leave no doubt.
        names: Other names for the variables, such as ``{"H": "csi"}``.
    """
    file, names = ArrayFile(path), dict(names or {})
    for key in names:
        checks.choice("each key of names", key, VARIABLES)
    h, y, noise, bits = (
        _variable(file, names.get(key, key), key in ("H", "y") or key in names) for key in VARIABLES
    )
    layout = _inferred_layout(h, y) if axes is None else _checked_layout(axes)
    channel, batch_last = _stacked("H", _matrices(h, layout), h), layout.endswith("b")
    rx, tx = channel.shape[-2:]
    batch = channel.shape[:-2] or _batch_of(y, rx, batch_last)
    received = _fitted("y", y, batch, [(rx,)], batch_last)
    if noise is not None:
        one = not isinstance(noise, list) and noise.size == 1
        noise = noise.reshape(()) if one else _fitted("noise_var", noise, batch, [()], batch_last)
    if bits is not None:
        bits = _sent_bits(bits, batch, tx, batch_last)
    return Recording(channel, received, noise, bits)


def read_channels(
    path: PathLike,
    *,
    axes: str | None = None,
    name: str | None = None,
    tx: int | None = None,
    rx: int | None = None,
) -> Array:
    """Read measured channels, shape (count, Nr, Nt), for ``sweep`` or ``random_links``.

    Args:
        path: An .npz or .mat file.
        axes: As in :func:`read_recording`. An .npz file has the batch first unless this says
            otherwise. For a .mat file with more than two axes it must be given.
        name: The variable. By default ``H``, or the file's only variable.
        tx: Keep only the matrices with this many transmit antennas.
        rx: Likewise for receive antennas.
    """
    file = ArrayFile(path)
    h = _variable(file, name or (file.names[0] if len(file.names) == 1 else "H"), True)
    cells = h if isinstance(h, list) else [h]
    if axes is None and not file.is_npz and any(cell.ndim > 2 for cell in cells):
        raise ValueError(f"{path}: the order of the axes {cells[0].shape} is needed; {_AXES_HELP}")
    matrices = [m.reshape(-1, *m.shape[-2:]) for m in _matrices(h, _checked_layout(axes or "brt"))]
    found = Counter[str]()
    for m in matrices:
        found[f"{m.shape[2]} tx by {m.shape[1]} rx"] += len(m)
    kept = [m for m in matrices if tx in (None, m.shape[2]) and rx in (None, m.shape[1])]
    if len({m.shape[1:] for m in kept}) != 1:
        held = ", ".join(f"{count} of {size}" for size, count in found.items())
        raise ValueError(f"{path} holds {held}; choose one size with tx and rx, or check axes")
    return np.concatenate(kept)


def _variable(file: ArrayFile, name: str, required: bool) -> Any:
    exact = file.find(name)
    if exact is None:
        if required:
            raise ValueError(
                f"{file.path} has no variable {name}; it has {', '.join(file.names)}. "
                "Give the name to use (--h-name and the like)"
            )
        return None
    value = file.load(exact)
    if not isinstance(value, list):
        return checks.finite_array(exact, value)
    if not value:
        raise ValueError(f"{exact} is an empty cell array")
    return [checks.finite_array(f"{exact}{{{i}}}", cell) for i, cell in enumerate(value, 1)]


def _checked_layout(axes: str) -> str:
    """One of ``_LAYOUTS``, from spellings such as "rtb", "rx,tx,batch" or "tr"."""
    letters = re.sub(r"batch|b+", "b", re.sub(r"[x,\s]", "", str(axes).lower()))
    layout = re.sub("b+", "b", letters if "b" in letters else "b" + letters)
    if layout not in _LAYOUTS:
        raise ValueError(f"axes must be one of {', '.join(_LAYOUTS)}, got {axes!r}; {_AXES_HELP}")
    return layout


def _matrices(h: Variable, layout: str) -> list[Array]:
    """Each cell, or the one array, as (batch…, Nr, Nt)."""
    arranged = []
    for cell in h if isinstance(h, list) else [h]:
        if cell.ndim < 2:
            raise ValueError(f"H must have at least two axes, got shape {cell.shape}")
        first = np.moveaxis(cell, (0, 1), (-2, -1)) if layout.endswith("b") else cell
        arranged.append(first.swapaxes(-1, -2) if "tr" in layout else first)
    return arranged


def _stacked(name: str, parts: list[Array], source: Variable) -> Array:
    if len({part.shape for part in parts}) > 1:
        raise ValueError(f"the cells of {name} differ in shape: {sorted({p.shape for p in parts})}")
    return np.stack(parts) if isinstance(source, list) else parts[0]


def _without_ones(shape: Shape) -> Shape:
    return tuple(size for size in shape if size != 1)


def _batch_of(y: Variable, rx: int, batch_last: bool) -> Shape:
    """The batch of y, for a file with a single channel matrix."""
    if isinstance(y, list):
        return (len(y), *_batch_of(y[0], rx, batch_last))
    shape = _without_ones(y.shape)
    if rx == 1:
        return shape
    rx_first = shape[:1] == (rx,) and (batch_last or shape[-1:] != (rx,))
    return shape[1:] if rx_first else shape[:-1]


def _arranged(value: Array, batch: Shape, core: Shape, batch_last: bool) -> Array | None:
    """``value`` as batch + core, if its axes are those, give or take axes of length one."""
    if _without_ones(value.shape) != _without_ones(core + batch if batch_last else batch + core):
        return None
    if not batch_last:
        return value.reshape(batch + core)
    return np.moveaxis(value.reshape(core + batch), range(len(core)), range(-len(core), 0))


def _fitted(
    name: str, value: Variable, batch: Shape, cores: list[Shape], batch_last: bool
) -> Array:
    """``value`` as batch + one of ``cores``. Its batch is on H's side if that fits."""
    if isinstance(value, list):
        if batch[:1] != (len(value),):
            raise ValueError(f"{name} has {len(value)} cells, but the batch has shape {batch}")
        return _stacked(
            name, [_fitted(name, v, batch[1:], cores, batch_last) for v in value], value
        )
    for last in (batch_last, not batch_last):
        for core in cores:
            if (arranged := _arranged(value, batch, core, last)) is not None:
                return arranged
    raise ValueError(
        f"{name} has shape {value.shape}, but H needs {cores[0]} for each of a batch {batch}; "
        + _AXES_HELP
    )


def _sent_bits(bits: Variable, batch: Shape, tx: int, batch_last: bool) -> Array:
    size = sum(cell.size for cell in bits) if isinstance(bits, list) else bits.size
    k = max(size // (tx * int(np.prod(batch))), 1)
    fitted = _fitted("bits", bits, batch, [(tx, k), (tx * k,), (k, tx)], batch_last)
    if not ((fitted == 0) | (fitted == 1)).all():
        raise ValueError("bits must hold only 0 and 1")
    if k != tx and fitted.shape[len(batch) :] == (k, tx):
        fitted = fitted.swapaxes(-1, -2)
    return fitted.reshape(*batch, tx, k).real.astype(np.int8)


def _reading(h: Variable, y: Variable, layout: str) -> tuple[Array, Array] | None:
    """H and y with the batch first, if both have the shapes of ``layout``."""
    channel, last = _stacked("H", _matrices(h, layout), h), layout.endswith("b")
    batch = channel.shape[:-2] or _batch_of(y, channel.shape[-2], last)
    cells, inner = (y, batch[1:]) if isinstance(y, list) else ([y], batch)
    parts = [_arranged(cell, inner, channel.shape[-2:-1], last) for cell in cells]
    fitting = [part for part in parts if part is not None]
    return (channel, _stacked("y", fitting, y)) if len(fitting) == len(parts) else None


def _unrelated(channel: Array, received: Array) -> bool:
    """Whether y lies no closer to the span of H's columns than a random vector would."""
    rx, tx = channel.shape[-2:]
    if rx <= tx or channel.ndim == 2:
        return False
    inside = np.einsum("...rt,...r->...t", np.linalg.qr(channel)[0].conj(), received)
    energy = np.linalg.norm(received) ** 2
    return bool(energy - np.linalg.norm(inside) ** 2 > 0.7 * (1 - tx / rx) * energy)


def _inferred_layout(h: Variable, y: Variable) -> str:
    """The one reading of the axes that the data allow. H is Nr by Nt wherever that fits."""
    fits = {layout: reading for layout in _LAYOUTS if (reading := _reading(h, y, layout))}
    readings: dict[str, tuple[Array, Array]] = {}
    for layout, reading in fits.items():
        repeated = any(all(map(np.array_equal, reading, other)) for other in readings.values())
        if not repeated and ("rt" in layout or layout.replace("tr", "rt") not in fits):
            readings[layout] = reading
    # By its shape, a batch of 40 2×2 links could also be two 40×2 links. The values tell.
    if readings.keys() == {"brt", "rtb"} and _unrelated(*readings["rtb"]):
        return "brt"
    if len(readings) == 1 and "rt" in (layout := next(iter(readings))):
        return layout
    shapes = [f"cells of {v[0].shape}" if isinstance(v, list) else v.shape for v in (h, y)]
    doubt = f"could be {' or '.join(readings)}" if readings else "do not match"
    raise ValueError(f"the axes of H {shapes[0]} and y {shapes[1]} {doubt}; {_AXES_HELP}")
