"""A sweep's points as Markdown and as LaTeX, in one table for each kind of link."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from qiskit_mimo.experiments import tables
from qiskit_mimo.experiments.latex import latex_table, latex_text
from qiskit_mimo.experiments.statistics import percent
from qiskit_mimo.model.links import SNR_CONVENTIONS

_HEADS = {"ser": "SER", "ber": "BER", "ver": "vector errors", "misses": "ML misses, %"}
_HEAD_WIDTH = 16

# The SweepPoints of each curve, by its name.
Curves = Mapping[str, Sequence[Any]]


def as_markdown(curves: Curves, metrics: Sequence[str]) -> str:
    """The Markdown tables. With no ``metrics`` they have all four, and the time for a vector.

    Columns that would pass 100 characters go on in a table below.
    """
    timed = not metrics
    metrics = metrics or list(_HEADS)
    header = ["dB", "detector", "trials", *(_HEADS[metric] for metric in metrics)]
    if timed:
        header.append("us each")
    sections = []
    for title, named_points in _by_link(curves).items():
        rows = []
        for name, point in named_points:
            counts = point.counts
            row = [f"{point.snr_db:g}", tables.markdown_text(name), counts.trials]
            row += _rates(point, metrics)
            if timed:
                row.append(tables.two_digits(1e6 * counts.seconds / counts.trials))
            rows.append(row)
        sections.append(f"{title}\n\n{tables.wrapped_table(header, rows, keys=2)}")
    return "\n\n".join(sections)


def as_latex(curves: Curves, metrics: Sequence[str]) -> str:
    """The LaTeX tables, by default of the SER. The link stands in a comment, for the caption."""
    metrics = metrics or ["ser"]
    header = ["dB", "Detector", *(latex_text(_HEADS[metric]) for metric in metrics)]
    sections = []
    for title, named_points in _by_link(curves).items():
        groups = []
        for snr, at_snr in itertools.groupby(named_points, _snr_of):
            rows = []
            for name, point in at_snr:
                cells = [name, *_rates(point, metrics)]
                rows.append([f"${snr:g}$", *map(latex_text, cells)])
            groups.append(rows)
        sections.append(f"% {title}\n{latex_table(header, groups)}")
    return "\n\n".join(sections)


def as_wide_latex(curves: Curves, metrics: Sequence[str]) -> str:
    """LaTeX tables with a column for each curve, and each interval below its rate.

    There is a table for each metric, by default for the SER, which its comment names.
    """
    sections = []
    for (title, named_points), metric in itertools.product(
        _by_link(curves).items(), metrics or ["ser"]
    ):
        present = {name for name, _ in named_points}
        names = [name for name in curves if name in present]
        groups = []
        for snr, at_snr in itertools.groupby(named_points, _snr_of):
            cells = {name: _rates(point, [metric])[0] for name, point in at_snr}
            rates, intervals = zip(*(_stacked(cells.get(name, "-")) for name in names), strict=True)
            groups.append([[f"${snr:g}$", *rates], ["", *intervals]])
        table = latex_table(["dB", *map(_column_head, names)], groups, align="c")
        sections.append(f"% {_HEADS[metric]}; {title}\n{table}")
    return "\n\n".join(sections)


def _stacked(cell: str) -> tuple[str, str]:
    """A cell's rate, and its interval in small type."""
    rate, bracket, interval = cell.partition(" [")
    return latex_text(rate), f"{{\\scriptsize [{latex_text(interval)}}}" if bracket else ""


def _column_head(name: str) -> str:
    """A name on a few short lines. The braces keep a leading bracket from being an option."""
    lines = tables.wrapped_name(name, _HEAD_WIDTH)
    stack = r"\\".join(f"{{\\strut {latex_text(line)}}}" for line in lines)
    return latex_text(name) if len(lines) < 2 else f"\\shortstack{{{stack}}}"


TABLE_FORMATS = {"markdown": as_markdown, "latex": as_latex, "latex-wide": as_wide_latex}


def _by_link(curves: Curves) -> dict[str, list[tuple[str, Any]]]:
    """Under the title of each kind of link, its points with their curves' names, by rising SNR."""
    blocks = defaultdict[str, list[tuple[str, Any]]](list)
    for name, points in curves.items():
        curve = points[0].curve
        title = f"{curve.link}; {SNR_CONVENTIONS[curve.snr_convention]}; 95% intervals"
        blocks[title] += [(name, point) for point in points]
    return {title: sorted(named_points, key=_snr_of) for title, named_points in blocks.items()}


def _snr_of(named_point: tuple[str, Any]) -> float:
    return named_point[1].snr_db


def _rates(point: Any, metrics: Sequence[str]) -> list[str]:
    """A point's cell for each metric. One that was not counted is a dash."""
    cells = []
    for metric in metrics:
        rate = getattr(point, metric)
        if rate is None:
            cells.append("-")
        elif metric == "misses":
            cells.append(percent(rate))
        else:
            cells.append(str(rate))
    return cells
