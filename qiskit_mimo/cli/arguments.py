"""The ``qiskit-mimo`` command: argument parsing, and one call into the library for each verb."""

import argparse
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..experiments.paper import STUDIES
from ..experiments.plots import METRICS
from ..model.constellation import LABELINGS
from ..model.links import SNR_CONVENTIONS
from . import commands
from .detectors import DETECTORS

_MAX_SNR_POINTS = 1000


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"qiskit-mimo: error: {message}\n")


def _snrs(text: str) -> list[float]:
    values: list[float] = []
    try:
        for item in text.split(","):
            numbers = [float(part) for part in item.split(":")]
            if len(numbers) == 1:
                values += numbers
                continue
            first, last, step = numbers if len(numbers) != 2 else [*numbers, 1]
            steps = (last - first) / step
            if not 0 <= steps < _MAX_SNR_POINTS:
                raise ValueError
            values += [first + step * i for i in range(int(steps + 1e-9) + 1)]
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(
            f"{text!r} is neither a list such as 10,15,20 nor first:last:step such as 10:22:4"
        ) from None
    return values


def _detector_name(text: str) -> str:
    if (name := text.strip().lower()) not in DETECTORS:
        raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(DETECTORS)}")
    return name


def _tiles(text: str) -> int | str:
    return "auto" if text.lower() == "auto" else int(text)


def _add_detection_options(add: Callable[..., Any]) -> None:
    add("--qam", type=int, required=True, metavar="ORDER", help="2 (BPSK), 4, 16, ... 4096")
    add("--labeling", choices=LABELINGS, default=LABELINGS[0])
    add("--unit-energy", action="store_true", help="points of mean energy 1, not odd integers")
    add("--shots", type=int, help="for the QAOA detectors, and the samples of klein")
    add("--reps", type=int, help="layers, for the QAOA detectors")
    add("--noise", metavar="MODEL", help="run circuits under eagle, or a fake backend such as fez")
    add("--noise-scale", type=float, metavar="FACTOR", help="multiply that backend's errors")
    add("--tiles", type=_tiles, help="circuits side by side under --noise: a number, or auto")
    add("--seed", type=int, default=0)
    add("--axes", help="H's axes in the file: brt, rtb, btr or trb (batch, receive, transmit)")
    add("--h-name", metavar="NAME", help="the variable that holds H")


def _parser() -> _Parser:
    parser = _Parser(prog="qiskit-mimo", description="MIMO detection with warm-start QAOA.")
    parser.add_argument("--version", action="version", version=__version__)
    verbs = parser.add_subparsers(dest="verb", required=True)
    known = ", ".join(DETECTORS)

    def verb(run: Callable[..., None]) -> Callable[..., Any]:
        sub = verbs.add_parser(run.__name__, help=run.__doc__, allow_abbrev=False)
        sub.set_defaults(run=run)
        return sub.add_argument

    add = verb(commands.sweep)
    add("--tx", type=int, help="transmit antennas")
    add("--rx", type=int, help="receive antennas")
    add("--snr", type=_snrs, required=True, help="in dB: 10,15,20 or first:last:step")
    add("--snr-convention", choices=SNR_CONVENTIONS, default="per_antenna")
    add(
        "--detectors",
        type=lambda text: [*map(_detector_name, text.split(","))],
        default="ml,mmse,qaoa",
        help=f"any of {known}",
    )
    add("--trials", type=int, default=10_000, help="the most vectors for each SNR")
    add("--max-errors", type=int, help="stop an SNR once all detectors have this many")
    add("--correlation", type=float, default=0.0, help="rho of a Kronecker channel")
    add("--channels", type=Path, metavar="FILE", help="measured channels, .npz or .mat")
    add("--workers", type=int, help="by default one per core")
    add("--out", type=Path, metavar="CSV", help="store the results here, and resume from it")
    add("--plot", type=Path, metavar="IMAGE", help="save a plot: .png, .pdf or .svg")
    add("--metric", choices=METRICS, default="ser", help="what the plot shows")
    add("--quiet", action="store_true", help="show no progress bar")
    _add_detection_options(add)

    add = verb(commands.plot)
    add("file", type=Path, help="a sweep's CSV")
    add("--out", type=Path, metavar="IMAGE", help="by default the CSV's name with .png")
    add("--metric", choices=METRICS, default="ser")
    add("--curve", action="append", metavar="NAME", help="draw only this curve; may be repeated")

    add = verb(commands.detect)
    add("file", type=Path, help="an .npz or .mat with H, y and optionally noise_var and bits")
    add("--detector", type=_detector_name, default="qaoa", help=f"one of {known}")
    add("--out", type=Path, metavar="FILE", help="save symbols and bits: .npz or .mat")
    add("--soft", action="store_true", help="also save llrs")
    add("--noise-var", type=float, metavar="N0", help="instead of the file's")
    for name in ("y", "noise-var", "bits"):
        add(f"--{name}-name", metavar="NAME", help=f"the variable that holds {name}")
    _add_detection_options(add)

    add = verb(commands.reproduce)
    add("--out", type=Path, default=Path("results"), metavar="FOLDER")
    add("--only", choices=STUDIES, action="append", help="run only this study; may be repeated")
    add("--quick", action="store_true", help="few trials, to see that all of it runs")
    add("--trials", type=int, help="instead of each study's own number")
    return parser


def joined_words(arguments: Sequence[str]) -> list[str]:
    """Attach a negative SNR to its flag, or argparse would take it for an option."""
    words: list[str] = []
    for word in arguments:
        if words[-1:] == ["--snr"] and re.match(r"-[\d.]", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = _parser().parse_args(joined_words(sys.argv[1:] if arguments is None else arguments))
    try:
        options.run(options)
    except (ValueError, OSError, ImportError, RuntimeError, MemoryError) as error:
        message = " ".join([str(error), *getattr(error, "__notes__", [])])
        print(f"qiskit-mimo: error: {' '.join(message.split())}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("qiskit-mimo: interrupted; stored rows are kept", file=sys.stderr)
        return 130
    return 0
