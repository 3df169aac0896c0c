"""Compare two curves on the trials that they share.

Both detectors saw the same instances, so their errors rise and fall together from chunk to chunk.
The variance is therefore taken from the differences within chunks, by the delta method.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from qiskit_mimo.experiments.statistics import ErrorCounts, binomial_rate
from qiskit_mimo.experiments.tables import supported_places
from qiskit_mimo.model.checks import Floats

# The field of ErrorCounts behind each metric.
_COUNTED = {
    "ser": "symbol_errors",
    "ber": "bit_errors",
    "ver": "vector_errors",
    "misses": "ml_misses",
}


class Comparison(NamedTuple):
    """A ratio of two rates, or a gap in dB, with its 95% interval from paired trials.

    Attributes:
        value: The estimate.
        low: The interval's lower end.
        high: Its upper end.
    """

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        places = supported_places(min(self.value - self.low, self.high - self.value) or self.high)
        return f"{self.value:.{places}f} [{self.low:.{places}f}, {self.high:.{places}f}]"


class _Errors(NamedTuple):
    """The errors and the trials of K chunks, and the mean errors of a vector that has any."""

    errors: Floats
    trials: Floats
    burst: float

    @property
    def rate(self) -> float:
        return self.errors.sum() / self.trials.sum()

    @property
    def shares(self) -> Floats:
        """What each chunk adds to the error of log(rate), to first order. They sum to zero."""
        return self.errors / self.errors.sum() - self.trials / self.trials.sum()


def paired_ratio(a: Any, b: Any, metric: str) -> Comparison:
    """The rate of the ``SweepPoint`` ``a`` over that of ``b``."""
    ours, theirs = _in_shared_chunks([a, b], metric)
    if not theirs.rate:
        raise ValueError(f"b has no errors at {b.snr_db:g} dB to divide by; run more trials")
    if not ours.rate:
        # Every failure seen is b's. If b's true share is at least p, the ratio is at most 1/p − 1.
        failed = round(theirs.errors.sum() / theirs.burst)
        return Comparison(0.0, 0.0, 1 / binomial_rate(failed, failed).low - 1)
    value = ours.rate / theirs.rate
    margin = _margin([[(1.0, ours), (-1.0, theirs)]])
    return Comparison(float(value), float(value / np.exp(margin)), float(value * np.exp(margin)))


def paired_gap(a: Sequence[Any], b: Sequence[Any], metric: str, target: float) -> Comparison:
    """The SNR at which the points ``a`` cross ``target``, less that at which ``b`` do.

    Between two SNRs, the logarithm of a rate is taken to be a straight line.
    """
    curves = [{point.snr_db: point for point in curve} for curve in (a, b)]
    crossings = [_crossing("a", a, metric, target), _crossing("b", b, metric, target)]
    value = 0.0
    terms: dict[float, list[tuple[float, _Errors]]] = {}
    for sign, curve, (left, right) in zip((1, -1), curves, crossings, strict=True):
        ends = []
        for snr in (left, right):
            # Where both crossings use an SNR, their errors are paired there.
            paired = [c[snr] for c, snrs in zip(curves, crossings, strict=True) if snr in snrs]
            ends.append(_in_shared_chunks([curve[snr], *paired], metric, whole=True)[0])
        log_left = math.log(getattr(curve[left], metric).value)
        log_right = math.log(getattr(curve[right], metric).value)
        fall = log_left - log_right
        part = (log_left - math.log(target)) / fall
        slope = (right - left) / fall
        value += sign * (left + part * (right - left))
        # The crossing's derivative by the log rate at either end is slope · weight.
        for snr, weight, errors in zip((left, right), (1 - part, part), ends, strict=True):
            terms.setdefault(snr, []).append((sign * slope * weight, errors))
    margin = _margin(list(terms.values()))
    return Comparison(value, value - margin, value + margin)


def _crossing(name: str, points: Sequence[Any], metric: str, target: float) -> tuple[float, float]:
    """The two neighbouring SNRs between which the curve ``name`` falls through ``target``."""
    rates = [(point.snr_db, getattr(point, metric).value) for point in points]
    falls = [
        (left, right, after)
        for (left, before), (right, after) in itertools.pairwise(rates)
        if before > target >= after or (left == rates[0][0] and before == target > after)
    ]
    if not falls:
        shown = ", ".join(f"{rate:.2g} at {snr:g} dB" for snr, rate in (rates[0], rates[-1]))
        raise ValueError(
            f"{name} does not fall through {metric}={target:g}: it has {shown}. A gap is never "
            "extrapolated, so sweep more SNRs"
        )
    left, right, rate_after = falls[0]
    if len(falls) > 1 or not rate_after:
        cause = "more than once" if len(falls) > 1 else "toward a point with no errors"
        raise ValueError(f"{name} falls through {metric}={target:g} {cause}; run more trials")
    return left, right


def _in_shared_chunks(points: Sequence[Any], metric: str, whole: bool = False) -> list[_Errors]:
    """The errors of each ``SweepPoint``, in chunks that cover the same trials for all of them.

    Chunks of different sizes are joined up to the boundaries that all points have. Trials that any
    point lacks, as after a row was deleted, are left out for all. With ``whole``, what a point has
    beyond the shared chunks becomes one more chunk at its end.
    """
    edges = [
        {edge for first, counts in point.chunks for edge in (first, first + counts.trials)}
        for point in points
    ]
    spans = list(itertools.pairwise(sorted(set.intersection(*edges))))
    joined = [list(_joined(point.chunks, spans)) for point in points]
    complete = [
        k
        for k, (first, stop) in enumerate(spans)
        if all(by_span[k].trials == stop - first for by_span in joined)
    ]
    if len(complete) < 2:
        raise ValueError(
            f"the curves share {len(complete)} chunks of trials at {points[0].snr_db:g} dB, and an "
            "interval needs at least two; run more trials, or use a smaller chunk"
        )
    by_point = []
    for point, by_span in zip(points, joined, strict=True):
        chunks = [by_span[k] for k in complete]
        errors = [getattr(chunk, _COUNTED[metric]) for chunk in chunks]
        if None in errors:
            raise ValueError(f"metric 'misses' was not counted for {point.curve.detector!r}")
        trials = [chunk.trials for chunk in chunks]
        failed = sum(errors) if metric == "misses" else sum(chunk.vector_errors for chunk in chunks)
        burst = max(sum(errors), 1) / max(failed, 1)
        unshared = point.counts.trials - sum(trials)
        if whole and unshared:
            errors.append(getattr(point.counts, _COUNTED[metric]) - sum(errors))
            trials.append(unshared)
        by_point.append(_Errors(np.array(errors, float), np.array(trials, float), burst))
    return by_point


def _joined(
    chunks: Sequence[tuple[int, ErrorCounts]], spans: Sequence[tuple[int, int]]
) -> Iterator[ErrorCounts]:
    """For each span of trials (first, stop), the sum of the chunks that begin in it."""
    firsts = np.array([first for first, _ in chunks])
    for span in spans:
        begin, end = np.searchsorted(firsts, span)
        yield sum((counts for _, counts in chunks[begin:end]), ErrorCounts())


def _margin(terms: Sequence[Sequence[tuple[float, _Errors]]]) -> float:
    """The 95% margin of a weighted sum of log rates, with one list of terms for each SNR.

    SNRs have instances of their own, so their variances add, with Satterthwaite's degrees of
    freedom. Half a failed vector is added for each curve: agreeing on a few errors proves little.
    """
    from scipy.special import stdtrit

    variances, freedoms = [], []
    for at_snr in terms:
        count = max(len(curve.errors) for _, curve in at_snr)
        shares = [
            weight * np.pad(curve.shares, (0, count - len(curve.errors)))
            for weight, curve in at_snr
        ]
        sums = np.sum(shares, axis=0)
        unseen = sum(
            (weight * curve.burst / curve.errors.sum()) ** 2 / 2 for weight, curve in at_snr
        )
        variances.append(sums @ sums * count / (count - 1) + unseen)
        freedoms.append(count - 1)
    freedom = sum(variances) ** 2 / sum(np.square(variances) / freedoms)
    return float(stdtrit(freedom, 0.975) * math.sqrt(sum(variances)))
