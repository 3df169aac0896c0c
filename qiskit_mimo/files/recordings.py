"""Read users' channels and received vectors, whatever the order of their axes."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qiskit_mimo.detectors.fit import examined, fit_of
from qiskit_mimo.files import layouts
from qiskit_mimo.files.arrays import ArrayFile
from qiskit_mimo.files.layouts import (
    LAYOUTS,
    ONE_STREAM,
    Array,
    Shape,
    checked_layout,
    fitted,
)
from qiskit_mimo.files.limits import Variable
from qiskit_mimo.files.sent import Sent
from qiskit_mimo.model import checks
from qiskit_mimo.model.batch import Inputs
from qiskit_mimo.model.checks import PathLike
from qiskit_mimo.model.constellation import QAM, Constellations

# Each variable, and the other names that it usually goes by.
VARIABLES = {
    "H": (),
    "y": (),
    "noise_var": ("noise_variance", "N0", "No", "nVar", "noiseVar", "noise_power", "sigma2"),
    "noise_cov": ("noise_covariance", "noiseCov", "Rnn"),
    "snr": ("snr_db", "SNRdB"),
    "bits": ("tx_bits", "txBits", "sent_bits"),
    "symbols": ("x", "tx_symbols", "txSymbols", "sent_symbols"),
}


@dataclass(frozen=True, eq=False)
class Recording:
    """The contents of a file, with the batch first, ready for ``detect``. What it lacks is None.

    Attributes:
        channel: (..., Nr, Nt), which may serve several vectors.
        received: The vectors y, (..., Nr).
        noise_variance: N0, shape () or (...).
        bits: What was sent, (..., Nt, k), or flat if each stream has its own constellation.
        noise_covariance: (..., Nr, Nr), also for a file with a variance for each antenna.
        snr_db: The SNR in dB, shape () or (...).
        symbols: What was sent, (..., Nt).
        axes: The order of H's axes in the file.
        notes: What was assumed in reading it, in words.
    """

    channel: Array
    received: Array
    noise_variance: Array | None
    bits: Array | None
    noise_covariance: Array | None = None
    snr_db: Array | None = None
    symbols: Array | None = None
    axes: str = "brt"
    notes: tuple[str, ...] = ()


class Contents:
    """A file's variables, before their axes are known."""

    def __init__(self, path: PathLike, names: Mapping[str, str], parts_axis: int | None) -> None:
        for key in names:
            checks.choice("each key of names", key, VARIABLES)
        self._file = ArrayFile(path)
        self._names = names
        h_parts = required(self._file, names.get("H", "H"), None)
        self._h_name = h_parts[0]  # The other variables are looked for beside H.
        self.h = self._file.load(h_parts)
        self.y = self._file.load(required(self._file, names.get("y", "y"), self._h_name))
        if parts_axis is not None:
            self.h, self.y = layouts.joined_parts(self.h, self.y, parts_axis)

    def recording(self, axes: str | None, qam: Constellations | None) -> Recording:
        """Arrange all variables by ``axes``, or else by the layout that the data show."""
        try:
            given = None if axes is None else checked_layout(axes)
            layout = self._one_stream(given, qam) or given or self._inferred_layout(qam)
            channel, received = layouts.reading(self.h, self.y, layout)
        except ValueError as error:
            if self.may_hold_parts:
                error.add_note("H and y are real: if an axis holds both parts, see --parts-axis.")
            raise
        batch = received.shape[:-1]
        rx, tx = channel.shape[-2:]
        last = layout.endswith("b")
        noise, covariance = self._optional("noise_var", _noise, batch, rx, last) or (None, None)
        stored_covariance = self._optional("noise_cov", _covariance, batch, rx, last)
        if stored_covariance is not None:
            if noise is None and covariance is None:
                covariance = stored_covariance
            else:
                self._file.notes.append("the noise variance is used, and not the covariance")
        qams = None if qam is None or isinstance(qam, QAM) else list(qam)
        if qams is not None and len(qams) != tx:
            raise ValueError(f"qam (--qam) has {len(qams)} orders, and H has {tx} streams")
        sent = Sent(channel, received, last, qams, self._file.notes)
        return Recording(
            channel,
            received,
            noise,
            bits=self._optional("bits", sent.bits),
            noise_covariance=covariance,
            snr_db=self._optional("snr", _one_or_each, batch, last),
            symbols=self._optional("symbols", sent.symbols),
            axes=layout,
            notes=tuple(self._file.notes),
        )

    @property
    def may_hold_parts(self) -> bool:
        """Whether H and y are real, each with an axis of length 2."""
        arrays = [v for v in (self.h, self.y) if isinstance(v, np.ndarray) and 2 in v.shape]
        return len(arrays) == 2 and not any(map(np.iscomplexobj, arrays))

    def doubt_of_real(self, recording: Recording, qam: Constellations | None) -> str | None:
        """A warning if y is real, though its constellation is not or an axis may hold two parts."""
        qams = [] if qam is None else [qam] if isinstance(qam, QAM) else qam
        should_be_complex = self.may_hold_parts or any(each.order > 2 for each in qams)
        if np.iscomplexobj(recording.received) or not should_be_complex:
            return None
        return (
            "y is real, which a received signal seldom is; if an axis holds real and imaginary "
            "parts, name it with parts_axis (--parts-axis)"
        )

    def _optional(self, key: str, arrange: Callable[..., Any], *shapes: Any) -> Any:
        """``arrange(name, value, *shapes)`` of the variable ``key``, or None if it is not there.

        A variable that does not fit is an error if it is surely the one meant. Otherwise it is left
        out, with a note.
        """
        if key in self._names:
            parts = required(self._file, self._names[key], self._h_name)
            return arrange(parts[0], self._file.load(parts), *shapes)
        # Under any but its first documented name, a variable may well mean something else.
        certain = self._file.find([key], self._h_name) if key in ("noise_var", "bits") else None
        try:
            match = certain or self._file.find([key, *VARIABLES[key]], self._h_name)
            if not match:
                return None
            return arrange(match[0], self._file.load(match), *shapes)
        except ValueError as error:
            if certain:
                raise
            self._file.notes.append(f"a variable is not used as {key}: {error}")
            return None

    def _one_stream(self, given: str | None, qam: Constellations | None) -> str | None:
        """The layout of a single stream, if H has y's shape and that reading clearly fits best."""
        h, y = self.h, self.y
        if given in ONE_STREAM or isinstance(h, list) or isinstance(y, list) or h.shape != y.shape:
            return None
        candidates = list(ONE_STREAM)
        if given is not None:  # The batch stays on the side that was given.
            candidates = ["rb" if given.endswith("b") else "br"]
        readings = layouts.readings(h, y)
        readings |= {name: layouts.reading(h, y, name) for name in candidates}
        if qam is None:  # Then only the direction of y can tell, and only with enough vectors.
            fitting = (name for name in candidates if layouts.parallel(*readings[name]))
            layout = next(fitting, None)
        else:
            layout = _best_fit(readings, qam)
        if layout not in ONE_STREAM:
            return None
        self._file.notes.append(f"H is read as {ONE_STREAM[layout]} (--axes {layout})")
        return layout

    def _inferred_layout(self, qam: Constellations | None) -> str:
        """The one layout that the shapes allow, or that fits clearly best."""
        by_shape = layouts.readings(self.h, self.y)
        # A square H is Nr by Nt, as in y = Hx.
        readings = {
            name: arrays
            for name, arrays in by_shape.items()
            if "rt" in name or name.replace("tr", "rt") not in by_shape
        }
        plausible = {name: (h, y) for name, (h, y) in readings.items() if layouts.plausible(h)}
        readings = plausible or readings
        if len(readings) == 1:
            (layout,) = readings
            if "rt" in layout:
                return layout
        # By its shape, a batch of 40 2×2 links could also be two 40×2 links. The values tell.
        if readings.keys() == {"brt", "rtb"} and layouts.unrelated(*readings["rtb"]):
            return "brt"
        winners = [name for name, arrays in readings.items() if not layouts.unrelated(*arrays)]
        if qam is not None:
            best = _best_fit(readings, qam)
            winners = [] if best is None else [best]
        if len(winners) != 1 or (qam is None and len(readings) == 1):
            raise layouts.mismatch(self.h, self.y)
        (layout,) = winners
        self._file.notes.append(
            f"H is read as {LAYOUTS[layout]}, which fits the data (--axes {layout})"
        )
        return layout


def _best_fit(readings: dict[str, tuple[Array, Array]], qam: Constellations) -> str | None:
    """The layout that explains y clearly better than white noise and than each other layout."""
    streams = None if isinstance(qam, QAM) else len(qam)
    fits = {
        layout: fit_of(examined(Inputs.checked(*arrays, qam, None)))
        for layout, arrays in readings.items()
        if layouts.plausible(arrays[0]) and streams in (None, arrays[0].shape[-1])
    }
    for layout, fit in fits.items():
        others = [other for other in fits.values() if other is not fit]
        white_noise = fit._replace(saving=0.0)
        if all(fit.leads(rival) for rival in [white_noise, *others]):
            return layout
    return None


def read_recording(
    path: PathLike,
    *,
    axes: str | None = None,
    names: Mapping[str, str] | None = None,
    qam: Constellations | None = None,
    parts_axis: int | None = None,
) -> Recording:
    """Read ``H``, ``y`` and what else is there from an .npz, .mat or HDF5 file.

    Names match in any letter case, also inside a struct or group. A cell array is a batch. Nothing
    is ever unpickled, no link is followed, and a variable above 1 GiB is refused.

    Args:
        path: The file, whose kind is told by its first bytes.
        axes: The order of H's axes (of each cell, in a cell array): ``"brt"`` is (batch…, Nr, Nt)
            and ``"rtb"`` is MATLAB's (Nr, Nt, batch…); ``"btr"`` and ``"trb"`` put the transmit
            axis first, and ``"br"`` and ``"rb"`` have none, for one stream. It is needed unless H
            and y leave no doubt.
        names: Other names for ``H``, ``y``, ``noise_var``, ``noise_cov``, ``snr``, ``bits`` and
            ``symbols``, such as ``{"H": "data.csi"}``.
        qam: The constellation, or a list with one for each stream. It helps to tell the order of
            the axes from the values.
        parts_axis: The axis of H that holds real and imaginary parts. y must have one too.
    """
    contents = Contents(path, names or {}, parts_axis)
    recording = contents.recording(axes, qam)
    if doubt := contents.doubt_of_real(recording, qam):
        warnings.warn(doubt, stacklevel=2)
    return recording


def required(file: ArrayFile, name: str, beside: str | None) -> tuple[str, ...]:
    """What ``ArrayFile.find`` finds, or an error that lists the file's variables."""
    if found := file.find([name], beside) or file.find([name]):
        return found
    raise ValueError(
        f"{file.path} has no variable {name}; it has {', '.join(file.names)}. "
        "Give the name to use (--h-name and the like)"
    )


def _one_or_each(name: str, value: Variable, batch: Shape, last: bool) -> Array:
    """One number for the whole file, shape (), or one for each vector, shape ``batch``."""
    if not isinstance(value, list) and value.size == 1:
        return value.reshape(())
    return fitted(name, value, batch, [()], last)


def _noise(
    name: str, value: Variable, batch: Shape, rx: int, last: bool
) -> tuple[Array | None, Array | None]:
    """Read a noise variable as (variance, None) or as (None, covariance), as its shape allows.

    A variance for each antenna becomes the diagonal of a covariance.
    """
    try:
        return _one_or_each(name, value, batch, last), None
    except ValueError as error:
        for shape in (batch, ()):
            with contextlib.suppress(ValueError):
                variances = fitted(name, value, shape, [(rx,)], last)
                return None, variances[..., None] * np.eye(rx)
        with contextlib.suppress(ValueError):
            return None, _covariance(name, value, batch, rx, last)
        raise error


def _covariance(name: str, value: Variable, batch: Shape, rx: int, last: bool) -> Array:
    """One covariance for the whole file, (Nr, Nr), or one for each vector, (batch…, Nr, Nr)."""
    shared = not isinstance(value, list) and value.shape == (rx, rx)
    return fitted(name, value, () if shared else batch, [(rx, rx)], last)
