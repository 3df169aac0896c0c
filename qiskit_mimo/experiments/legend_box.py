"""Draw a legend where it hides no data. Importing this file loads Matplotlib."""

import warnings
from collections.abc import Sequence
from typing import Any, Literal, get_args

import numpy as np
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from qiskit_mimo.experiments.tables import wrapped_name
from qiskit_mimo.model.checks import Floats

_Corner = Literal["lower left", "upper right", "lower right", "upper left"]
_CORNERS: tuple[_Corner, ...] = get_args(_Corner)
# The data keep at least this share of the axes' height.
_LEAST_FOR_DATA = 0.2
# The room, in inches, that a marker needs around its centre.
_CLEARANCE = 0.07


def add_legend(
    ax: Axes, lines: Sequence[tuple[str, Line2D]], within: tuple[float, float], **style: Any
) -> None:
    """Name the lines in the corner that needs least room, and lengthen the y axis to make it.

    Call this last, when the axes have their final size. The axis stays ``within`` these values,
    and is left alone if the user has set its limits.
    """
    names, handles = zip(*lines, strict=True)
    legend = ax.legend(handles, ["name"] * len(names), **style)
    legend.set_in_layout(False)
    # Set afterwards, or Matplotlib would read mathematics in a name, and drop one like "_a".
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)
    legend.set_loc(_CORNERS[0])
    ax.figure.figure.draw_without_rendering()
    _wrap_to_fit(ax, legend, names)
    limits = {corner: _limits_for(ax, legend, corner, within) for corner in _CORNERS}
    possible = {corner: ends for corner, ends in limits.items() if ends is not None}
    if not possible:
        legend.set_loc("best")
        warnings.warn(
            "the legend hides some data; give a greater size, or draw fewer names", stacklevel=4
        )
        return
    corner = min(possible, key=lambda corner: possible[corner][1] / possible[corner][0])
    legend.set_loc(corner)
    ax.set_ylim(*possible[corner], auto=None)


def _wrap_to_fit(ax: Axes, legend: Legend, names: Sequence[str]) -> None:
    """Break the longest names until the legend is narrower than the axes."""
    width = max(map(len, names))
    while legend.get_window_extent().width > 0.96 * ax.bbox.width and width > 12:
        width -= 2
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set_text("\n".join(wrapped_name(name, width)))


def _limits_for(
    ax: Axes, legend: Legend, corner: _Corner, within: tuple[float, float]
) -> tuple[float, float] | None:
    """The limits of the logarithmic y axis that leave a corner free, or None if there are none."""
    legend.set_loc(corner)
    box = legend.get_window_extent().padded(_CLEARANCE * ax.figure.dpi)
    box = box.transformed(ax.transAxes.inverted())
    x, y = _drawn(ax).T
    heights = y[(box.x0 <= x) & (x <= box.x1)].clip(0, 1)
    below = corner.startswith("lower")
    # Both are measured from the far edge, which stays where it is.
    reach = 1 - heights.min(initial=1) if below else heights.max(initial=0)
    room = 1 - box.y1 if below else box.y0
    low, high = ax.get_ylim()
    if reach <= room:
        return low, high
    if room < _LEAST_FOR_DATA or not ax.get_autoscaley_on():
        return None
    span = (high / low) ** (reach / room)
    if below:
        return (high / span, high) if high / span >= within[0] else None
    return (low, low * span) if low * span <= within[1] else None


def _drawn(ax: Axes) -> Floats:
    """Points all along the lines of the axes, as fractions of their width and height, (N, 2)."""
    points = [np.empty((0, 2))]
    for line in ax.lines:
        ends = (line.get_transform() - ax.transAxes).transform(line.get_xydata())
        points.append(ends)
        if line.get_linestyle() != "None":
            points.append(np.linspace(ends[:-1], ends[1:], 20).reshape(-1, 2))
    together = np.vstack(points)
    return together[np.isfinite(together).all(axis=1)]
