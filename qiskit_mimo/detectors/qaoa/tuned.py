"""The tuned constants in ``tuned.json``, and their values between the cases that were tuned.

``python benchmarks/defaults.py`` writes that file. Each row says what it was tuned ``for``, the
``constants`` that were found, and the ``misses`` that they leave on the tuning links.
"""

import functools
import json
from importlib import resources
from typing import Any

import numpy as np

from qiskit_mimo.model.checks import Floats

FILE = resources.files(__package__) / "tuned.json"


class Table:
    """The rows of one solver that share some values, such as the depth.

    Between rows, every number follows a power law in the other values, corrected toward the
    nearest rows so that it is exact at each.
    """

    def __init__(self, solver: str, **shared: int) -> None:
        rows = [row for row in _rows()[solver] if row["for"].items() >= shared.items()]
        self._axes = [name for name in rows[0]["for"] if name not in shared]
        self._names = list(rows[0]["constants"])
        self._points = np.log([[row["for"][name] for name in self._axes] for row in rows])
        self._values = np.log([[*row["constants"].values(), row["misses"]] for row in rows])
        points = self._points - self._points.mean(axis=0)
        values = self._values - self._values.mean(axis=0)
        self._slopes = np.linalg.lstsq(points, values, rcond=1e-9)[0]

    def constants(self, **at: float) -> dict[str, float]:
        """The constants to three digits. Beyond the rows they stay as they are at the edge."""
        point = np.log([at[name] for name in self._axes])
        logs = self._at(point.clip(self._points.min(axis=0), self._points.max(axis=0)))
        values = np.exp(logs.clip(self._values.min(axis=0), self._values.max(axis=0)))
        return {name: float(f"{x:.3g}") for name, x in zip(self._names, values[:-1], strict=True)}

    def misses(self, **at: float) -> float:
        """The miss rate, which only serves to compare one choice of circuit with another."""
        point = np.log([at[name] for name in self._axes])
        return float(np.exp(self._at(point)[-1]))

    def _at(self, point: Floats) -> Floats:
        """The logarithms of the constants and then of the miss rate, at a ``point`` in logarithms.

        Each row predicts them from its own values, along the slopes that fit all rows. The
        predictions are averaged, with weights that fall as the fourth power of the distance.
        """
        offsets = point - self._points
        weights = ((offsets**2).sum(axis=1) + 1e-9) ** -2
        return weights @ (self._values + offsets @ self._slopes) / weights.sum()


table = functools.cache(Table)


def twin_table(solver: str, reps: int, **shared: int) -> Table:
    """The rows of a solver's twin without entanglement, at the tuned depth nearest to ``reps``."""
    name = f"{solver} twin"
    depths = sorted({row["for"]["reps"] for row in _rows()[name]})
    return table(name, reps=min(depths, key=lambda depth: abs(np.log(depth / reps))), **shared)


@functools.cache
def _rows() -> dict[str, list[dict[str, Any]]]:
    """The rows of ``tuned.json``, by the name of their solver."""
    return json.loads(FILE.read_text("utf-8"))
