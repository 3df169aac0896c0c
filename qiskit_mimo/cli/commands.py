"""The verbs ``sweep``, ``plot``, ``scaling``, ``diagnose`` and ``reproduce``."""

from __future__ import annotations

import functools
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qiskit_mimo.cli.detectors import detectors_by_setting, named_detectors, noisy_sampler
from qiskit_mimo.cli.output import check_output, warn
from qiskit_mimo.detectors.qaoa.on_windows import IsingDetector
from qiskit_mimo.experiments import plots
from qiskit_mimo.experiments.diagnosis.diagnose import diagnose as run_diagnosis
from qiskit_mimo.experiments.legends import noise_name
from qiskit_mimo.experiments.paper import STUDIES
from qiskit_mimo.experiments.results import SweepResult
from qiskit_mimo.experiments.shots.scaling import scaling as run_scaling
from qiskit_mimo.experiments.storage.store import load_sweep
from qiskit_mimo.experiments.sweeps.sweep import sweep as run_sweep
from qiskit_mimo.files.channels import read_channels
from qiskit_mimo.model import checks
from qiskit_mimo.model.constellation import QAM
from qiskit_mimo.records.description import describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qiskit_mimo.experiments.diagnosis.report import Diagnosis
    from qiskit_mimo.experiments.shots.growth import ScalingResult

_IMAGES = (".png", ".pdf", ".svg")
_ANY_IMAGE = (*_IMAGES, ".jpg", ".jpeg", ".eps", ".gif", ".tif", ".tiff", ".webp", ".fig")
_QUICK_TRIALS = {"ser": 200, "eagle": 200, "fez": 200, "ramp_choice": 500, "complexity": 2}


def _one_constellation(options: Namespace) -> QAM:
    if len(options.qam) > 1:
        raise ValueError(
            f"--qam takes an order for each stream only with detect, not {options.verb}"
        )
    return QAM(options.qam[0], options.labeling, options.unit_energy)


def _figure(options: Namespace, path: Path | None) -> Figure | None:
    """An empty figure, if there is a ``path`` to save a plot in.

    Call it before any time is spent, so that a bad size loses nothing.
    """
    if path is None:
        if options.size or getattr(options, "title", None) is not None:
            raise ValueError("--size and --title are for a plot, so also give --plot")
        return None
    size = options.size or ()
    return plots.new_figure(*size)


def _report(
    result: SweepResult | ScalingResult | Diagnosis,
    figure: Figure | None,
    path: Path | None,
    table: str,
    **drawing: Any,
) -> None:
    """Save the plot and print the table, in that order so that a closed pipe loses no plot."""
    try:
        if figure is not None and path is not None:
            result.plot(figure.subplots(), **drawing)
            plots.save(figure, path)
    finally:
        print(table)
    if path is not None:
        # After a LaTeX table the line is a comment, so that all the output can be pasted.
        comment = "% " if table.startswith("%") else ""
        print(f"\n{comment}Saved {path}")


def _report_sweep(
    result: SweepResult,
    figure: Figure | None,
    path: Path | None,
    options: Namespace,
    **drawing: Any,
) -> None:
    """Report a sweep. A LaTeX table lists what the plot shows, and a Markdown table everything."""
    if options.table != "markdown":
        table = result.table(options.table, metric=options.metric, names=drawing.get("names"))
    else:
        table = result.table(options.table)
    title = True if options.title is None else options.title
    _report(result, figure, path, table, metric=options.metric, title=title, **drawing)


def sweep(options: Namespace) -> None:
    """Measure error rates over SNR."""
    check_output("--plot", options.plot, _IMAGES, options.out)
    if (
        options.out is not None
        and options.out.suffix.lower() in _ANY_IMAGE
        and not options.out.exists()
    ):
        raise ValueError(f"--out stores the results as CSV; for a picture use --plot {options.out}")
    figure = _figure(options, options.plot)
    sizes = {"tx": options.tx, "rx": options.rx}
    channels = None
    if options.channels is not None:
        reading = {"axes": options.axes, "name": options.h_name, "parts_axis": options.parts_axis}
        channels = read_channels(options.channels, **reading, **sizes)
        count, rx, tx = channels.shape
        print(f"Read {count} channels of {tx} tx and {rx} rx, with --axes {options.axes or 'brt'}")
    reps, shots = options.reps or [None], options.shots or [None]
    groups = detectors_by_setting(options.detectors, options, reps, shots)
    # The ML detector makes a sweep count misses, and it is only in the first group.
    counts_misses = options.metric == "misses" or (len(groups) > 1 and "ml" in options.detectors)
    run = functools.partial(
        run_sweep,
        qam=_one_constellation(options),
        snr_db=options.snr,
        **sizes,
        correlation=options.correlation,
        channels=channels,
        csi_error_db=options.csi_error_db,
        pilots=options.pilots,
        snr_convention=options.snr_convention,
        trials=options.trials,
        max_errors=options.max_errors,
        seed=options.seed,
        out=options.out,
        workers=options.workers,
        ml_misses=counts_misses or None,
        progress=not options.quiet,
    )
    result = SweepResult(point for detectors in groups for point in run(detectors=detectors))
    _report_sweep(result, figure, options.plot, options, details=True)


def scaling(options: Namespace) -> None:
    """Measure how the shots needed for 99 in 100 successes grow with the link."""
    check_output("--plot", options.plot, _IMAGES)
    figure = _figure(options, options.plot)
    solvers = {}
    for name, solver in named_detectors(options.detectors, options).items():
        sampler = getattr(solver, "sampler", None)
        if sampler and not isinstance(solver, IsingDetector):
            name += f" ({noise_name(describe(sampler, read=False).data)})"
        solvers[name] = solver
    result = run_scaling(
        solvers,
        _one_constellation(options),
        options.snr,
        tx=options.tx,
        trials=options.trials,
        seed=options.seed,
        progress=not options.quiet,
        correlation=options.correlation,
        snr_convention=options.snr_convention,
        max_shots=options.max_shots,
    )
    _report(result, figure, options.plot, result.table())


def plot(options: Namespace) -> None:
    """Print and plot a stored sweep."""
    out = options.out or options.file.with_suffix(".png")
    check_output("--out", out, _IMAGES, options.file)
    result = load_sweep(options.file)
    if not result.names:
        raise ValueError(f"{options.file} has no rows yet")
    for name in options.curve or []:
        try:
            result[name]
        except KeyError:
            checks.choice("--curve", name, result.names)
    drawing = {"x": options.x, "snr_db": options.snr, "details": options.x == "snr_db"}
    _report_sweep(result, _figure(options, out), out, options, names=options.curve, **drawing)


def diagnose(options: Namespace) -> None:
    """Say what the device did in a journaled run."""
    check_output("--plot", options.plot, _IMAGES, *options.journal)
    figure = _figure(options, options.plot)
    model = None if options.noise is None else noisy_sampler(options.noise, None)[0]
    settings = {"name": options.name, "seed": options.seed, "progress": not options.quiet}
    report = run_diagnosis(options.journal, model=model, **settings)
    text = str(report)
    if options.table == "latex":
        comments = "".join(f"% {line}\n" for line in (*report.faults, *report.notes))
        text = comments + report.table("latex")
    _report(report, figure, options.plot, text)


def reproduce(options: Namespace) -> None:
    """Repeat the paper's tables and figures."""
    if options.trials is not None:
        checks.integer("--trials", options.trials, 1)
    # Its own folder, or a quick run would replace the reports of a full one.
    folder = options.out / "quick" if options.quick else options.out
    folder.mkdir(parents=True, exist_ok=True)
    for name in options.only or STUDIES:
        trials = options.trials
        if trials is None and options.quick:
            trials = _QUICK_TRIALS.get(name, 8)
        try:
            report = STUDIES[name](folder, trials)
        except ImportError as error:
            if options.only:
                raise
            warn(f"skipped {name}: {error}")
            continue
        (folder / f"{name}.md").write_text(f"{report}\n", encoding="utf-8")
        print(f"## {name}\n\n{report}\n", flush=True)
    print(f"Saved tables and figures in {folder}")
