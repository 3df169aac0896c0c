"""The ``qiskit-mimo`` command: argument parsing, and one call into the library for each verb."""

import argparse
import contextlib
import os
import re
import sys
import warnings
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any, NoReturn

from qiskit_mimo.cli import commands
from qiskit_mimo.cli.compile import compile_kernels
from qiskit_mimo.cli.descriptions import detector_list
from qiskit_mimo.cli.detect import detect
from qiskit_mimo.cli.detectors import DETECTORS
from qiskit_mimo.cli.output import escape_missing_letters, is_closed_pipe, warn
from qiskit_mimo.experiments.diagnosis.report import FORMATS as DIAGNOSIS_FORMATS
from qiskit_mimo.experiments.paper import STUDIES
from qiskit_mimo.experiments.plots import METRICS
from qiskit_mimo.experiments.result_tables import TABLE_FORMATS
from qiskit_mimo.files.recordings import VARIABLES
from qiskit_mimo.model.constellation import LABELINGS
from qiskit_mimo.model.links import SNR_CONVENTIONS
from qiskit_mimo.version import __version__

_MAX_SNR_POINTS = 1000
_ORDERS_HELP = "bpsk, qpsk, 16, ... 4096; for detect also one for each stream, as in 16,4,64"
_CORRELATION_HELP = "rho of a Kronecker channel, or one for tx and one for rx, as in 0.3,0.9"
_KNOWN = f"{', '.join(DETECTORS)}, or a tuned solver's .json file"
_WITH_THOUSANDS = r"\d{1,3}([, ']\d{3})+"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"qiskit-mimo: error: {message}\n")

    def add_with_default(self, *flags: str, **settings: Any) -> None:
        """``add_argument``, whose help ends with the default if there is one."""
        if settings.get("default") is not None:
            settings["help"] = f"{settings.get('help', '')} (default: %(default)s)".lstrip()
        self.add_argument(*flags, **settings)


class _Counts(argparse.Action):
    """Joins the lists that a flag's words have given."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        setattr(namespace, self.dest, [count for counts in values for count in counts])


def _snrs(text: str) -> list[float]:
    """Numbers and ranges between commas, as in 5,10:22:4."""
    try:
        return [snr for item in text.split(",") for snr in _range(item)]
    except (ValueError, ZeroDivisionError, OverflowError):
        raise argparse.ArgumentTypeError(
            f"{text!r} is neither a list such as 10,15,20 nor first:last:step such as 10:22:4"
        ) from None


def _range(text: str) -> list[float]:
    """One number, or those of first:last or first:last:step, with both ends included.

    If only MATLAB's first:step:last would land on its end, that was probably meant. It is an
    error if our reading takes no step at all, and otherwise a warning.
    """
    numbers = [float(part) for part in text.split(":")]
    if len(numbers) == 1:
        return numbers
    first, last, step = numbers if len(numbers) != 2 else [*numbers, 1]
    steps = (last - first) / step if step else -1
    matlab_steps = (step - first) / last if last and len(numbers) == 3 else -1
    if _lands_on_its_end(matlab_steps) and not _lands_on_its_end(steps):
        advice = (
            f"{text} is read as first:last:step; for MATLAB's first:step:last, write "
            f"{first:g}:{step:g}:{last:g}"
        )
        if steps < 1:
            raise argparse.ArgumentTypeError(advice)
        warn(f"--snr {advice}")
    if not 0 <= steps < _MAX_SNR_POINTS:
        raise ValueError
    return [first + step * i for i in range(int(steps + 1e-9) + 1)]


def _lands_on_its_end(steps: float) -> bool:
    return steps > 0.5 and _is_whole(steps)


def _is_whole(number: float) -> bool:
    return abs(number - round(number)) < 1e-9


def _count(text: str) -> int:
    """A whole number, also as 1e5 or 10,000."""
    plain = text.strip()
    if re.fullmatch(_WITH_THOUSANDS, plain):
        plain = re.sub(r"\D", "", plain)
    with contextlib.suppress(ValueError):
        return int(plain)
    # 10.000 is ten to some readers, and ten thousand to others.
    with contextlib.suppress(ValueError):
        if float(plain).is_integer() and not re.fullmatch(r"\d+\.\d{3}", plain):
            return int(float(plain))
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number such as 10000 or 1e4")


def _counts(text: str) -> list[int]:
    """Whole numbers and ranges between commas. Text such as 2,048 is one number."""
    if re.fullmatch(_WITH_THOUSANDS, text.strip()):
        if "," in text and ",0" not in text:
            apart = text.replace(",", " ")
            warn(f"{text} is read as the one number {_count(text)}; for a list, write {apart}")
        return [_count(text)]
    items = text.split(",")
    return [count for item in items for count in (_sizes(item) if ":" in item else [_count(item)])]


def _order(text: str) -> int:
    """A constellation's order, from a spelling such as qpsk, 16, 16-QAM or qam16."""
    name = re.sub(r"[-_ ]", "", text.lower())
    named = {"bpsk": 2, "qpsk": 4}
    if name in named:
        return named[name]
    if match := re.fullmatch(r"(\d+)(?:qam)?|qam(\d+)", name):
        return int(match[1] or match[2])
    raise argparse.ArgumentTypeError(f"{text!r} is not bpsk, qpsk or an order such as 16 or 16QAM")


def _orders(text: str) -> list[int]:
    return [_order(item) for item in text.split(",")]


def _one_of(choices: Collection[str]) -> dict[str, Any]:
    """The settings of a flag whose choices match in any letter case."""

    def plain(text: str) -> str:
        return re.sub(r"[-_/. ]", "", text.lower())

    spellings = {plain(choice): choice for choice in choices}
    return {"choices": choices, "type": lambda text: spellings.get(plain(text), text)}


def _detector_name(text: str) -> str:
    if text.strip().lower().endswith(".json"):
        return text.strip()
    if (name := text.strip().lower()) not in DETECTORS:
        raise argparse.ArgumentTypeError(f"{text!r} is not one of {_KNOWN}")
    return name


def _detector_names(text: str) -> list[str]:
    return [_detector_name(name) for name in text.split(",")]


def _sizes(text: str) -> list[int]:
    sizes = _snrs(text)
    if not all(map(_is_whole, sizes)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of whole numbers such as 2,3,4")
    return [round(size) for size in sizes]


def _correlation(text: str) -> float | tuple[float, ...]:
    sides = _numbers(text, ",", "0.7, or 0.3,0.9 for tx and rx", 1, 2)
    return sides if len(sides) == 2 else sides[0]


def _inches(text: str) -> tuple[float, ...]:
    return _numbers(text, "[x×,]", "3.5x2.6", 2)


def _numbers(text: str, between: str, example: str, *counts: int) -> tuple[float, ...]:
    """Split ``text`` at the pattern ``between`` into as many numbers as one of ``counts``."""
    # 0,7 is one number to some readers, and two to others.
    with contextlib.suppress(ValueError):
        numbers = tuple(map(float, re.split(between, text.lower())))
        if len(numbers) in counts and not re.fullmatch(r"0,[1-9]\d*", text):
            return numbers
    raise argparse.ArgumentTypeError(f"{text!r} is not written as in {example}")


def _tiles(text: str) -> int | str:
    return "auto" if text.lower() == "auto" else _count(text)


def _add_detection_options(add: Callable[..., Any], lists: bool = False) -> None:
    """With ``lists``, the shots and the layers take several values."""
    counts = {"type": _counts, "nargs": "+", "action": _Counts} if lists else {"type": _count}
    several = "; give one or several, as in 1 2 4 or 1:5" if lists else ""
    add("--qam", type=_orders, required=True, metavar="ORDER", help=_ORDERS_HELP)
    add("--labeling", **_one_of(LABELINGS), default=LABELINGS[0])
    add("--unit-energy", action="store_true", help="points of mean energy 1, not odd integers")
    shots = "the budget of a QAOA detector or a classical sampler (default: see below)"
    add("--shots", **counts, help=shots + several)
    qubits = "the width of the lattice solver (default: 8, 4 for its control, or as suits --noise)"
    add("--qubits", type=_count, help=qubits)
    add("--reps", **counts, help="QAOA's layers (default: 5, or as suits --noise)" + several)
    add("--noise", metavar="MODEL", help="run circuits under eagle, or a fake backend such as fez")
    add("--noise-scale", type=float, metavar="FACTOR", help="multiply that backend's errors")
    add("--tiles", type=_tiles, help="circuits side by side under --noise: a number, or auto")
    add("--seed", type=_count, default=0)


def _add_file_options(add: Callable[..., Any]) -> None:
    add("--axes", help="H's axes in the file, as in brt or rtb (batch, receive, transmit)")
    add("--h-name", metavar="NAME", help="the variable that holds H")
    add("--parts-axis", type=int, metavar="N", help="H's axis of real and imaginary parts, from 0")


def _add_report_options(add: Callable[..., Any]) -> None:
    add("--metric", **_one_of(METRICS), default="ser", help="what the plot shows")
    add("--size", type=_inches, metavar="WxH", help="the plot's size in inches, as in 3.5x2.6")
    add("--title", help="instead of the link's description; give '' for none")
    add("--table", **_one_of(TABLE_FORMATS), default="markdown")


def _parser() -> _Parser:
    parser = _Parser(prog="qiskit-mimo", description="MIMO detection with warm-start QAOA.")
    parser.add_argument("--version", action="version", version=__version__)
    verbs = parser.add_subparsers(dest="verb", required=True)

    def verb(run: Callable[..., None], name: str = "") -> Callable[..., Any]:
        """Add a verb whose help is the docstring of ``run``, and return what adds its arguments."""
        sub = verbs.add_parser(
            name or run.__name__,
            help=run.__doc__,
            epilog=detector_list() if run in (commands.sweep, detect, commands.scaling) else None,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        sub.set_defaults(run=run)
        return sub.add_with_default

    add = verb(commands.sweep)
    add("--tx", type=_count, help="transmit antennas")
    add("--rx", type=_count, help="receive antennas")
    add("--snr", type=_snrs, required=True, help="in dB: 10,15,20 or first:last:step")
    add("--snr-convention", **_one_of(SNR_CONVENTIONS), default="per_antenna")
    add("--detectors", type=_detector_names, default="ml,mmse,qaoa", help="any of those below")
    add("--trials", type=_count, default=10_000, help="the most vectors for each SNR")
    add("--max-errors", type=_count, help="stop an SNR once all detectors have this many")
    add("--correlation", type=_correlation, default=0.0, help=_CORRELATION_HELP)
    add("--csi-error-db", type=float, metavar="DB", help="the error of an estimated channel")
    add("--pilots", type=_count, help="estimate the channel from so many pilots")
    add("--channels", type=Path, metavar="FILE", help="a file of measured channels")
    add("--workers", type=_count, help="by default one per core")
    add("--out", type=Path, metavar="CSV", help="store the results here, and resume from it")
    add("--plot", type=Path, metavar="IMAGE", help="save a plot: .png, .pdf or .svg")
    _add_report_options(add)
    add("--quiet", action="store_true", help="show no progress bar")
    _add_detection_options(add, lists=True)
    _add_file_options(add)

    add = verb(commands.plot)
    add("file", type=Path, help="a sweep's CSV")
    add("--out", type=Path, metavar="IMAGE", help="by default the CSV's name with .png")
    add("--x", default="snr_db", metavar="SETTING", help="plot against reps, shots, tx, ...")
    add("--snr", type=float, metavar="DB", help="the SNR of a plot against a setting")
    _add_report_options(add)
    add("--curve", action="append", metavar="NAME", help="draw only this curve; may be repeated")

    add = verb(detect)
    add("file", type=Path, help="an .npz, .mat or HDF5 file with H and y")
    add("--detector", type=_detector_name, default="qaoa", help="one of those below")
    add("--out", type=Path, metavar="FILE", help="save symbols and bits: .npz or .mat")
    add("--soft", action="store_true", help="also give llrs")
    add("--noise-var", type=float, metavar="N0", help="instead of the file's")
    add("--snr", type=float, metavar="DB", help="instead of a noise variance")
    add("--snr-convention", **_one_of(SNR_CONVENTIONS), default="per_antenna")
    add("--conjugate", action="store_true", help="use the complex conjugate of H")
    add("--split-power", action="store_true", help="divide H by the root of Nt")
    add("--quiet", action="store_true", help="show no progress bar")
    for name in (key.replace("_", "-") for key in VARIABLES if key != "H"):
        add(f"--{name}-name", metavar="NAME", help=f"the variable that holds {name}")
    _add_detection_options(add)
    _add_file_options(add)

    add = verb(commands.scaling)
    add("--tx", type=_sizes, required=True, help="the sizes: 2,3,4 or first:last:step")
    add("--snr", type=float, required=True, metavar="DB")
    add("--snr-convention", **_one_of(SNR_CONVENTIONS), default="per_antenna")
    usual = "lattice,lattice-control,lattice-classical"
    add("--detectors", type=_detector_names, default=usual, help="any of those below")
    add("--trials", type=_count, default=200, help="the links of each size")
    add("--correlation", type=_correlation, default=0.0, help=_CORRELATION_HELP)
    add("--max-shots", type=_count, default=16_384, help="for each link, to estimate a chance")
    add("--plot", type=Path, metavar="IMAGE", help="save a plot: .png, .pdf or .svg")
    add("--size", type=_inches, metavar="WxH", help="the plot's size in inches, as in 3.5x2.6")
    add("--quiet", action="store_true", help="show no progress bar")
    _add_detection_options(add)

    add = verb(commands.diagnose)
    add("journal", type=Path, nargs="+", help="a job journal, or a folder of them")
    add("--name", metavar="CURVE", help="the curve, if a sweep's folder holds several")
    add("--noise", metavar="MODEL", help="compare with a fake backend, such as fez")
    add("--plot", type=Path, metavar="IMAGE", help="save a plot: .png, .pdf or .svg")
    add("--size", type=_inches, metavar="WxH", help="the plot's size in inches, as in 3.5x2.6")
    add("--table", **_one_of(DIAGNOSIS_FORMATS), default="markdown")
    add("--seed", type=_count, default=0)
    add("--quiet", action="store_true", help="show no progress bar")

    add = verb(compile_kernels, "compile")
    add("--workers", type=_count, help="by default one per core")
    add("--quiet", action="store_true", help="show no progress bar")

    add = verb(commands.reproduce)
    add("--out", type=Path, default=Path("results"), metavar="FOLDER")
    add("--only", **_one_of(STUDIES), action="append", help="run only this study; may be repeated")
    add("--quick", action="store_true", help="few trials, to see that all of it runs")
    add("--trials", type=_count, help="instead of each study's own number")
    return parser


def joined_words(arguments: Sequence[str]) -> list[str]:
    """Attach a negative number of dB to its flag, or argparse would take it for an option."""
    words = [word.lower() for word in arguments[:1]]  # The verb.
    for word in arguments[1:]:
        if words[-1] in ("--snr", "--csi-error-db") and re.match(r"-[\d.]", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    escape_missing_letters()
    options = _parser().parse_args(joined_words(sys.argv[1:] if arguments is None else arguments))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            options.run(options)
            sys.stdout.flush()
    except (ValueError, OSError, ImportError, RuntimeError, MemoryError) as error:
        # As with `| head`. Files are saved before anything long is printed.
        if is_closed_pipe(error):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        message = " ".join([str(error), *getattr(error, "__notes__", [])])
        print(f"qiskit-mimo: error: {' '.join(message.split())}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("qiskit-mimo: interrupted; stored rows are kept", file=sys.stderr)
        return 130
    return 0
