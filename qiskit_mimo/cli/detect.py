"""The verb ``detect``."""

from argparse import Namespace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_mimo.cli.detectors import named_detectors
from qiskit_mimo.cli.fit_check import (
    Reading,
    best_reading,
    chance_warning,
    constellations,
    fit_warning,
)
from qiskit_mimo.cli.output import check_output, save_arrays, warn
from qiskit_mimo.detectors.base import detect_in_steps
from qiskit_mimo.files.layouts import Array
from qiskit_mimo.files.recordings import VARIABLES, Contents, Recording
from qiskit_mimo.model import checks
from qiskit_mimo.model.batch import Inputs
from qiskit_mimo.model.constellation import QAM, Constellations
from qiskit_mimo.model.links import SNR_CONVENTIONS, ChannelModel
from qiskit_mimo.native.progress import progress_bar

# The steps of the progress bar, and how long a run takes before the bar is shown.
_STEPS = 100
_QUIET_SECONDS = 1.0


def detect(options: Namespace) -> None:
    """Detect the symbols in an .npz, .mat or HDF5 file."""
    check_output("--out", options.out, (".npz", ".mat"), options.file)
    if options.noise_var is not None and options.snr is not None:
        raise ValueError("give --noise-var or --snr, not both")
    qam = constellations(options.qam, options.labeling, options.unit_energy)
    (detector,) = named_detectors([options.detector], options).values()
    name_flags = {key: getattr(options, f"{key.lower()}_name") for key in VARIABLES}
    names = {key: name for key, name in name_flags.items() if name}
    contents = Contents(options.file, names, options.parts_axis)
    data = contents.recording(options.axes, qam)
    if (
        isinstance(qam, QAM)
        and data.bits is not None
        and data.bits.shape[-1] != qam.bits_per_symbol
    ):
        raise ValueError(
            f"the file has {data.bits.shape[-1]} bits a symbol, and --qam {qam.order} has "
            f"{qam.bits_per_symbol}"
        )
    for note in data.notes:
        print(f"Note: {note}")
    reading = Reading(
        data.axes, options.conjugate, options.split_power, tuple(options.qam), options.unit_energy
    )
    channel = reading.adjusted(data.channel)
    variance, covariance = _noise(channel, data, qam, options)
    inputs = Inputs.checked(channel, data.received, qam, variance, covariance)
    misfit = None
    if doubt := contents.doubt_of_real(data, qam):
        warn(doubt)
    elif misfit := fit_warning(contents, reading, inputs):
        warn(misfit)
    with progress_bar(inputs.count, "vector", shown=not options.quiet, delay=_QUIET_SECONDS) as bar:
        detection = detect_in_steps(detector, inputs, _STEPS, bar.update)
    rx, tx = channel.shape[-2:]
    print(f"Detected {inputs.count} vectors ({tx} tx, {rx} rx) with {options.detector}")
    if (sent := _sent_bits(data, inputs)) is not None:
        doubt = None
        if data.bits is not None and isinstance(qam, QAM):
            sent, doubt = best_reading(detection.symbols, sent, inputs.qam)
        _report_errors(detection.bits != sent, inputs)
        if not doubt and not misfit:
            doubt = chance_warning(detection.symbols, sent, inputs)
        if doubt:
            warn(doubt)
    if options.out is not None:
        arrays = {"symbols": detection.symbols, "bits": detection.bits, "llrs": detection.llrs}
        save_arrays(options.out, {key: array for key, array in arrays.items() if array is not None})
        print(f"Saved {options.out}")
        return
    print(np.array2string(detection.symbols, precision=3, threshold=32, edgeitems=2))
    if detection.llrs is not None:
        shown = np.array2string(detection.llrs, precision=2, threshold=128, edgeitems=2)
        print(f"LLRs, which --out saves in full:\n{shown}")


def _noise(
    channel: Array, data: Recording, qam: Constellations, options: Namespace
) -> tuple[ArrayLike | None, Array | None]:
    """The noise variance and covariance: from a flag, else from the file's own, else its SNR."""
    if options.noise_var is not None:
        return options.noise_var, None
    file_has_noise = data.noise_variance is not None or data.noise_covariance is not None
    if options.snr is not None:
        snr, source = options.snr, "--snr"
    elif data.snr_db is not None and not file_has_noise:
        snr, source = data.snr_db, "the file's SNR"
    else:
        return data.noise_variance, data.noise_covariance
    model = ChannelModel(None, None, 0, channel)
    qams = [qam] if isinstance(qam, QAM) else qam
    # With an order for each stream, the SNR is that of their mean energy.
    at_0_db = np.mean([model.noise_variance(stream, 0, options.snr_convention) for stream in qams])
    snr_db = checks.finite_array("snr", snr, real=True).clip(-300, 300)
    noise = at_0_db / 10 ** (snr_db / 10)
    print(f"Note: {source} is read in dB, as {SNR_CONVENTIONS[options.snr_convention]}")
    return noise, None


def _sent_bits(data: Recording, inputs: Inputs) -> Array | None:
    """The file's bits, or else those of its symbols if they are points of the constellation."""
    if data.bits is not None or data.symbols is None:
        return data.bits
    labels = inputs.size.labels
    ranks = labels.ranks(data.symbols)
    step = inputs.streams.units if inputs.streams else np.abs(inputs.qam.points.real).min()
    if (np.abs(labels.symbols(ranks) - data.symbols) < 0.01 * step).all():
        return labels.bits(ranks)
    warn("the sent symbols are not points of the constellation, so no errors are counted")
    return None


def _report_errors(wrong: NDArray[np.bool_], inputs: Inputs) -> None:
    """Print the rates of wrong symbols, bits and vectors, from a mask of the wrong bits."""
    qams = inputs.streams.qams if inputs.streams else [inputs.qam] * inputs.size.tx
    first_bits = np.cumsum([0, *(qam.bits_per_symbol for qam in qams[:-1])])
    symbols = np.logical_or.reduceat(wrong.reshape(inputs.count, -1), first_bits, axis=1)
    for name, mask in (("SER", symbols), ("BER", wrong), ("Vector error rate", symbols.any(-1))):
        print(f"{name} {mask.mean():.4g} ({mask.sum()} of {mask.size})")
