"""What each verb of the ``qiskit-mimo`` command does."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from ..experiments import plots
from ..experiments.paper import STUDIES
from ..experiments.results import SweepResult
from ..experiments.store import load_sweep
from ..experiments.sweep import sweep as run_sweep
from ..files.recordings import VARIABLES, read_channels, read_recording
from ..model import checks
from ..model.batch import Inputs
from ..model.constellation import QAM
from .detectors import named_detectors
from .scale_check import scale_warning

_IMAGES = (".png", ".pdf", ".svg")
_QUICK_TRIALS = {"ser": 200, "eagle": 200, "fez": 200, "ramp_choice": 500, "complexity": 2}


def _check_output(flag: str, path: Path | None, endings: tuple[str, ...], *inputs: Any) -> None:
    """Refuse a bad output before any time is spent."""
    if path is None:
        return
    if any(given is not None and path.resolve() == given.resolve() for given in inputs):
        raise ValueError(f"{flag} would overwrite {path}")
    if path.suffix.lower() not in endings:
        raise ValueError(f"{flag} must end in {' or '.join(endings)}, got {path}")
    if not path.parent.is_dir():
        raise ValueError(f"{flag}: the folder {path.parent} does not exist")


def _save_plot(
    result: SweepResult, path: Path, metric: str, names: list[str] | None = None
) -> None:
    figure = plots.new_figure()
    result.plot(figure.subplots(), metric=metric, names=names)
    plots.save(figure, path)
    print(f"\nSaved {path}")


def sweep(options: Namespace) -> None:
    """Measure error rates over SNR."""
    _check_output("--plot", options.plot, _IMAGES, options.out)
    channels, sizes = None, {"tx": options.tx, "rx": options.rx}
    if options.channels is not None:
        channels = read_channels(options.channels, axes=options.axes, name=options.h_name, **sizes)
    result = run_sweep(
        named_detectors(options.detectors, options),
        QAM(options.qam, options.labeling, options.unit_energy),
        options.snr,
        **sizes,
        correlation=options.correlation,
        channels=channels,
        snr_convention=options.snr_convention,
        trials=options.trials,
        max_errors=options.max_errors,
        seed=options.seed,
        out=options.out,
        workers=options.workers,
        ml_misses=True if options.metric == "misses" else None,
        progress=not options.quiet,
    )
    print(result.table())
    if options.plot is not None:
        _save_plot(result, options.plot, options.metric)


def plot(options: Namespace) -> None:
    """Print and plot a stored sweep."""
    out = options.out or options.file.with_suffix(".png")
    _check_output("--out", out, _IMAGES, options.file)
    result = load_sweep(options.file)
    if not result.names:
        raise ValueError(f"{options.file} has no rows yet")
    for name in options.curve or []:
        checks.choice("--curve", name, result.names)
    print(result.table())
    _save_plot(result, out, options.metric, options.curve)


def detect(options: Namespace) -> None:
    """Detect the symbols in an .npz or .mat file."""
    _check_output("--out", options.out, (".npz", ".mat"), options.file)
    qam = QAM(options.qam, options.labeling, options.unit_energy)
    (detector,) = named_detectors([options.detector], options).values()
    names = {key: name for key in VARIABLES if (name := getattr(options, f"{key.lower()}_name"))}
    data = read_recording(options.file, axes=options.axes, names=names)
    if data.bits is not None and data.bits.shape[-1] != qam.bits_per_symbol:
        raise ValueError(
            f"the file has {data.bits.shape[-1]} bits a symbol, and --qam {qam.order} has "
            f"{qam.bits_per_symbol}"
        )
    noise = data.noise_variance if options.noise_var is None else options.noise_var
    inputs = Inputs.checked(data.channel, data.received, qam, noise)
    detection = detector.detect(data.channel, data.received, qam, noise)
    rx, tx = data.channel.shape[-2:]
    print(f"Detected {inputs.count} vectors ({tx} tx, {rx} rx) with {options.detector}")
    if warning := scale_warning(inputs):
        print(f"qiskit-mimo: warning: {warning}; see --unit-energy", file=sys.stderr)
    if data.bits is not None:
        _report_errors(detection.bits, data.bits)
    if options.out is None:
        print(np.array2string(detection.symbols, precision=3, threshold=32, edgeitems=2))
        return
    _save_arrays(options.out, {k: v for k, v in vars(detection).items() if v is not None})
    print(f"Saved {options.out}")


def _report_errors(found: Any, sent: Any) -> None:
    wrong = found != sent
    symbols = wrong.any(axis=-1)
    for name, mask in (("SER", symbols), ("BER", wrong), ("Vector error rate", symbols.any(-1))):
        print(f"{name} {mask.mean():.4g} ({mask.sum()} of {mask.size})")
    square = sent.shape[-1] == sent.shape[-2]
    if square and (found != sent.swapaxes(-1, -2)).mean() < wrong.mean() / 2 - 0.05:
        print(
            "qiskit-mimo: warning: bits seems to be (k, Nt); it is read as (Nt, k)", file=sys.stderr
        )


def _save_arrays(path: Path, arrays: dict[str, Any]) -> None:
    """Write beside the target and then rename, so that a failure leaves an old result whole."""
    partial = path.with_name(f"{path.name}.partial")
    try:
        with partial.open("wb") as file:
            if path.suffix.lower() == ".mat":
                from scipy.io import savemat

                savemat(file, arrays)
            else:
                np.savez(file, **arrays)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def reproduce(options: Namespace) -> None:
    """Repeat the paper's tables and figures."""
    if options.trials is not None:
        checks.integer("--trials", options.trials, 1)
    # Its own folder, or a quick run would replace the reports of a full one.
    folder = options.out / "quick" if options.quick else options.out
    folder.mkdir(parents=True, exist_ok=True)
    for name in options.only or STUDIES:
        trials = options.trials or (_QUICK_TRIALS.get(name, 8) if options.quick else None)
        try:
            report = STUDIES[name](folder, trials)
        except ImportError as error:
            if options.only:
                raise
            print(f"qiskit-mimo: warning: skipped {name}: {error}", file=sys.stderr)
            continue
        (folder / f"{name}.md").write_text(f"{report}\n", encoding="utf-8")
        print(f"## {name}\n\n{report}\n", flush=True)
    print(f"Saved tables and figures in {folder}")
