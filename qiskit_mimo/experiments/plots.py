"""Plots in which every curve has its own marker and dashes, so colour is never needed."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qiskit_mimo.experiments.statistics import Rate
from qiskit_mimo.model import checks
from qiskit_mimo.model.checks import PathLike
from qiskit_mimo.model.links import SNR_CONVENTIONS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

METRICS = {
    "ser": "Symbol error rate",
    "ber": "Bit error rate",
    "ver": "Vector error rate",
    "misses": "Misses of the ML vector",
}
# The id that marks a line as one of our curves.
_CURVE = "curve"
_SIZE = 6.4, 4.4
_DIGIT_INCHES = 0.09
_AXES = {
    "tx": "Transmit antennas",
    "rx": "Receive antennas",
    "reps": "Layers",
    "csi_error_db": "Channel error (dB)",
}
_COLOURS = ["#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#B8860B", "#56B4E9"]
_COLOURS += ["#7B3294", "#8C510A", "#808080", "#E7298A", "#66A61E"]
_MARKERS = "os^Dx*P<>hp"
_SIZES = (11, 6.5, 9, 4.5, 7.5)
_DASHES = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))]


def axes_or_new(ax: "Axes | None", size: Sequence[float] | None = None) -> "Axes":
    """The caller's axes, or those of a new pyplot figure of this width and height in inches."""
    if ax is not None:
        if size is not None:
            raise ValueError("size is for a new figure, so do not give it with ax")
        return ax
    import matplotlib.pyplot as plt

    from qiskit_mimo.experiments.figure import PrintableFigure

    inches = _checked_size(size)
    return plt.subplots(FigureClass=PrintableFigure, figsize=inches, layout="constrained")[1]


def new_figure(width: float = _SIZE[0], height: float = _SIZE[1]) -> "Figure":
    """A figure for a file, which needs no display and leaves pyplot alone. Sizes are inches."""
    from qiskit_mimo.experiments.figure import PrintableFigure

    return PrintableFigure(figsize=_checked_size((width, height)), layout="constrained")


def _checked_size(size: Sequence[float] | None) -> tuple[float, float]:
    inches = checks.pair("size", _SIZE if size is None else size)
    width, height = (checks.number("size, in inches,", side, 1, 50) for side in inches)
    return width, height


def _scale(ax: "Axes") -> float:
    """1 for axes as wide as the usual figure's, and less for narrower ones."""
    return min(ax.bbox.width / ax.figure.dpi / (0.75 * _SIZE[0]), 1)


def save(figure: "Figure", path: PathLike) -> None:
    """Save a figure in the format that the name's ending gives."""
    figure.savefig(path, dpi=150)


def curve_style(number: int, ax: "Axes") -> dict[str, Any]:
    """The colour, marker and dashes of a plot's curve with this number."""
    return {
        "color": _COLOURS[number % len(_COLOURS)],
        "marker": _MARKERS[number % len(_MARKERS)],
        "linestyle": _DASHES[number % len(_DASHES)],
        "markerfacecolor": "none",
        # Hollow markers of different sizes all show, also where curves coincide.
        "markersize": _SIZES[number % len(_SIZES)] * _scale(ax),
        "markeredgewidth": _scale(ax) ** 0.5,
        "linewidth": 1.3 * _scale(ax) ** 0.5,
    }


def legend_of(
    ax: "Axes", lines: Sequence[tuple[str, "Line2D"]], within: tuple[float, float], **options: Any
) -> None:
    """A legend that hides no data, for which the y axis may grow ``within`` these values."""
    from qiskit_mimo.experiments.legend_box import add_legend

    style: dict[str, Any] = {"fontsize": "small", "handlelength": 3.2}
    if _scale(ax) <= 0.7:
        style |= {"fontsize": "x-small", "labelspacing": 0.3}
    add_legend(ax, lines, within, **style | options)


def draw_rates(
    ax: "Axes", x: Sequence[float], rates: Sequence[Rate], label: str, number: int | None = None
) -> None:
    """Add one curve with its band, in the style ``number``, or the first that ``ax`` lacks."""
    style = curve_style(len(_curves(ax)) if number is None else number, ax)
    colour = style["color"]
    value, low, high = np.array(rates).T
    seen = value > 0
    (line,) = ax.plot(x, np.where(seen, value, np.nan), label=label, **style)
    line.set_gid(_CURVE)
    if len(x) == 1:
        ax.vlines(np.array(x)[seen], low[seen], high[seen], color=colour, alpha=0.5)
    ax.fill_between(x, low, high, where=seen, color=colour, alpha=0.15, linewidth=0)
    # A point with no errors is a triangle at its upper bound.
    bound: dict[str, Any] = style | {"marker": "v", "linestyle": ""}
    ax.plot(np.array(x)[~seen], high[~seen], **bound)
    ax.set_yscale("log")
    ax.grid(which="major", alpha=0.4)
    ax.grid(which="minor", alpha=0.12)


def label_rates(ax: "Axes", metric: str) -> None:
    """Name the vertical axis. Misses are shown in percent, though their values stay fractions."""
    from matplotlib.ticker import FuncFormatter, LogFormatter

    ax.set_ylabel(METRICS[metric])
    if metric != "misses":
        return

    class Percent(LogFormatter):
        """It labels the minor ticks that Matplotlib would."""

        def __call__(self, x: float, pos: int | None = None) -> str:
            return f"{100 * x:g}%" if super().__call__(x, pos) else ""

    ax.yaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{100 * x:g}%"))
    ax.yaxis.set_minor_formatter(Percent())


def _curves(ax: "Axes") -> list["Line2D"]:
    """The lines that belong in the legend: our curves, and any line that the user has labelled."""
    return [
        line
        for line in ax.lines
        if line.get_gid() == _CURVE or not str(line.get_label()).startswith("_")
    ]


def plot_lines(
    lines: Mapping[str, Mapping[Any, Any]], ax: "Axes", metric: str, numbers: Sequence[int], x: str
) -> None:
    """Draw ``lines``, each of which maps a value of x to a ``SweepPoint``, with a legend.

    A point under the key None does not depend on x, and is drawn right across. ``numbers`` are the
    lines' styles, counted on from the curves that ``ax`` has. ``x`` is an SNR convention or the
    name of a setting.
    """
    from matplotlib.lines import Line2D

    rates = {
        name: {place: getattr(point, metric) for place, point in points.items()}
        for name, points in lines.items()
    }
    if lacking := [name for name, by_place in rates.items() if None in by_place.values()]:
        raise ValueError(f"metric 'misses' was not counted for {lacking}")
    places = sorted({place for by_place in rates.values() for place in by_place} - {None})
    first_style = len(_curves(ax))
    for (name, by_place), number in zip(rates.items(), numbers, strict=True):
        at = [places[0], places[-1]] if None in by_place else sorted(by_place)
        heights = [by_place.get(place) or by_place[None] for place in at]
        draw_rates(ax, at, heights, name, first_style + number)
    shown = [(str(line.get_label()), line) for line in _curves(ax)]
    if any(rate.value == 0 for by_place in rates.values() for rate in by_place.values()):
        bound = Line2D([], [], color="grey", marker="v", linestyle="", markerfacecolor="none")
        bound.set_markersize(6 * _scale(ax))
        shown.append(("no errors: upper bound", bound))
    label_rates(ax, metric)
    if x in SNR_CONVENTIONS:
        ax.set_xlabel(f"{SNR_CONVENTIONS[x]} (dB)")
    else:
        ax.set_xlabel(_AXES.get(x, x.replace("_", " ").capitalize()))
        ax.set_xscale("log" if 0 < 16 * places[0] <= places[-1] else "linear")
    _tick_the_points(ax)
    legend_of(ax, shown, within=(0, 1))


def _tick_the_points(ax: "Axes") -> None:
    """Put a tick at each x of our curves, with a label wherever there is room for one."""
    ours = [np.asarray(line.get_xdata()) for line in ax.lines if line.get_gid() == _CURVE]
    places = np.unique(np.concatenate(ours))
    ax.autoscale_view()
    inches = ax.transData.transform(np.c_[places, np.ones(len(places))])[:, 0] / ax.figure.dpi
    labels: dict[float, str] = {}
    free_from = -np.inf
    for place, centre in zip(places, inches, strict=True):
        half_width = (len(f"{place:g}") + 0.5) * _DIGIT_INCHES / 2
        if centre - half_width >= free_from:
            labels[place] = f"{place:g}".replace("-", "−")
            free_from = centre + half_width
    ax.set_xticks(list(labels), list(labels.values()))
    unlabelled = [place for place in places if place not in labels]
    ax.set_xticks(unlabelled, [""] * len(unlabelled), minor=True)


def set_title(ax: "Axes", text: str) -> None:
    """A title as it is written, in smaller letters over narrow axes."""
    if _scale(ax) < 0.7:
        ax.set_title(text, parse_math=False, fontsize="small")
    else:
        ax.set_title(text, parse_math=False)
