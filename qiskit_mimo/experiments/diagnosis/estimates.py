"""Means over problems with paired 95% intervals, and the two figures that are fitted to them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qiskit_mimo.experiments.diagnosis.measures import COLUMNS, SCALES
from qiskit_mimo.experiments.tables import supported_places
from qiskit_mimo.model.checks import Floats

# A weighted sum of columns, as the weight of each.
Contrast = Mapping[Any, float]
_KNOTS = ("ideal", *SCALES)
_TRIED_SCALES = np.arange(0, 500 * SCALES[-1] + 1) / 500
# Far below any sampling error, and above the rounding of a single-precision simulator.
_LEAST_ERROR = 1e-6
# An interval that is narrower than this is not shown.
_EXACT = 5e-5


class Estimate(NamedTuple):
    """A figure and its 95% interval.

    Attributes:
        value: The estimate.
        low: The interval's lower end.
        high: Its upper end, which is infinite if the run sets no bound.
    """

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        width = self.high - self.low
        if width < _EXACT:
            return f"{round(self.value, 9) + 0:.3g}"
        places = supported_places(width / 2) if width < math.inf else 2
        value, low, high = (f"{round(each, places) + 0:.{places}f}" for each in self)
        return f"{value} [{low}, {high}]"


class Moments:
    """The running mean and covariance of one measure's columns, over problems."""

    def __init__(self) -> None:
        self.count = 0
        self._sums = np.zeros(len(COLUMNS))
        self._products = np.zeros((len(COLUMNS), len(COLUMNS)))

    def add(self, values: Floats) -> None:
        """Take in some problems, shape (B, columns)."""
        self.count += len(values)
        self._sums += values.sum(axis=0)
        self._products += values.T @ values

    def has(self, column: str | float) -> bool:
        """Whether every problem had a value for this column."""
        return not np.isnan(self._sums[COLUMNS.index(column)])

    def mean(self, contrast: Contrast) -> float:
        """The mean of a weighted sum of columns."""
        means, _ = self._of(list(contrast))
        return float(means @ list(contrast.values()))

    def estimate(self, contrast: Contrast, confidence: float = 0.95) -> Estimate:
        """That mean with Student's interval, which is paired as each problem has all columns."""
        _, covariance = self._of(list(contrast))
        weights, mean = np.array(list(contrast.values())), self.mean(contrast)
        margin = float(self._margin(weights @ covariance @ weights, confidence))
        return Estimate(mean, mean - margin, mean + margin)

    def exceeds(self, higher: str, lower: str, confidence: float) -> bool:
        """Whether one column lies clearly above another. It does not if either is missing."""
        return self.estimate({higher: 1, lower: -1}, confidence).low > 0

    def kept(self) -> Estimate | None:
        """(device − start)/(ideal − start), if the layers clearly gain, with Fieller's interval.

        That interval holds each k for which device − start − k·(ideal − start) may have the mean 0.
        """
        if not self.exceeds("ideal", "start", 0.95):
            return None
        means, covariance = self._of(["device", "ideal", "start"])
        to_gains = np.array([[1, 0, -1], [0, 1, -1]])
        gains = to_gains @ means
        form = np.outer(gains, gains) - self._t(0.95) ** 2 * to_gains @ covariance @ to_gains.T
        root = math.sqrt(max(form[0, 1] ** 2 - form[0, 0] * form[1, 1], 0))
        low, high = (float((form[0, 1] + sign * root) / form[1, 1]) for sign in (-1, 1))
        return Estimate(float(gains[0] / gains[1]), low, high)

    def noise_scale(self) -> Estimate | None:
        """The scales at which the model agrees with the device, or None if there are none."""
        if not self.has(SCALES[0]):
            return None
        weights = np.c_[np.ones(len(_TRIED_SCALES)), -_spline_weights(_TRIED_SCALES)]
        means, covariance = self._of(["device", *_KNOTS])
        misfits = np.abs(weights @ means)
        margins = self._margin(((weights @ covariance) * weights).sum(axis=1), 0.95)
        fitting = misfits <= margins
        if not fitting.any():
            return None
        scales = _TRIED_SCALES[fitting]
        best = float(scales[misfits[fitting].argmin()])
        return Estimate(best, float(scales[0]), math.inf if fitting[-1] else float(scales[-1]))

    def _of(self, columns: list[str | float]) -> tuple[Floats, Floats]:
        """The means of some columns, and the covariance of those means."""
        places = [COLUMNS.index(column) for column in columns]
        means = self._sums[places] / self.count
        scatter = self._products[np.ix_(places, places)] / self.count - np.outer(means, means)
        return means, scatter / max(self.count - 1, 1)

    def _margin(self, variances: Floats, confidence: float) -> Floats:
        return self._t(confidence) * np.sqrt(np.maximum(variances, _LEAST_ERROR**2))

    def _t(self, confidence: float) -> float:
        """Student's factor for a two-sided interval. One problem gives no interval."""
        from scipy.special import stdtrit

        return float(stdtrit(self.count - 1, (1 + confidence) / 2)) if self.count > 1 else math.inf


def model_at(scale: float) -> dict[str | float, float]:
    """The model at any scale up to the largest, as a weighted sum of those that were sampled."""
    return dict(zip(_KNOTS, _spline_weights(np.array([scale]))[0], strict=True))


def _spline_weights(scales: Floats) -> Floats:
    """For each scale, the weights of the knots in a cubic spline through them."""
    from scipy.interpolate import CubicSpline

    return CubicSpline([0, *SCALES], np.eye(len(_KNOTS)), bc_type="natural")(scales)
