"""Error counts that add up, and the rates and 95% intervals that they give."""

import math
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.experiments.tables import supported_places

_TAIL = 0.025


class Rate(NamedTuple):
    """An estimated rate and its 95% interval.

    Attributes:
        value: The rate, from 0 to 1.
        low: The interval's lower end.
        high: Its upper end. With no errors, that is the upper bound.
    """

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        if self.value <= self.high / 1000:
            places = 1 - math.floor(math.log10(self.high))  # Two significant digits.
            return f"< {self.high:.{places}f}"
        first_digit = -math.floor(math.log10(self.value))
        places = max(supported_places((self.high - self.low) / 2), first_digit)
        return f"{self.value:.{places}f} [{self.low:.{places}f}, {self.high:.{places}f}]"


def percent(rate: Rate) -> str:
    """A rate and its interval in percent, which is how misses are always shown."""
    return str(Rate(*(100 * value for value in rate)))


def clustered_rate(errors: float, squares: float, trials: int, size: int) -> Rate:
    """The error rate of ``trials`` vectors of ``size`` items whose errors may be correlated.

    ``squares`` sums each vector's squared error count. The interval is Clopper–Pearson's, at the
    number of independent items that would give the observed variance. That number is kept
    between one a vector and ``size`` a vector. With under five errors or five correct items the
    variance says little, so it is one a vector.
    """
    from scipy.special import betaincinv

    rate = errors / (trials * size)
    effective = float(trials)
    if trials > 1 and min(errors, trials * size - errors) >= 5:
        variance = (squares - errors**2 / trials) / (trials - 1) / (trials * size**2)
        independent = rate * (1 - rate) / variance if variance > 0 else math.inf
        effective = min(max(independent, trials), trials * size)
    hits = rate * effective
    low = betaincinv(hits, effective - hits + 1, _TAIL) if rate > 0 else 0.0
    high = betaincinv(hits + 1, effective - hits, 1 - _TAIL) if rate < 1 else 1.0
    if errors:  # At least errors²/squares vectors failed, each in at least one item.
        failed = max(errors**2 / squares, 1)
        low = min(max(low, betaincinv(failed, trials - failed + 1, _TAIL) / size), rate)
    return Rate(rate, float(low), float(high))


def binomial_rate(events: float, trials: int) -> Rate:
    """The rate of independent events, with the Clopper–Pearson interval."""
    return clustered_rate(events, events, trials, 1)


def mean_chance(chances: NDArray[np.float64]) -> Rate:
    """The mean of some chances, with Jeffreys' interval at the count that has their variance.

    One certain event is added to that variance, since a few rare links can carry most of a mean.
    """
    from scipy.special import betaincinv

    rate = float(chances.mean())
    count = len(chances)
    # Their variance, over that of as many events that either happen or do not.
    variance_ratio = (count * chances.var() + 1) / (count * rate * (1 - rate) + 1)
    events = rate * count / variance_ratio + 0.5
    others = (1 - rate) * count / variance_ratio + 0.5
    low, high = betaincinv(events, others, [_TAIL, 1 - _TAIL])
    return Rate(rate, min(float(low), rate), max(float(high), rate))


@dataclass(frozen=True)
class ErrorCounts:
    """What went wrong in some trials. Counts add with ``+``.

    Attributes:
        trials: The vectors that were sent.
        symbol_errors: The symbols that were wrong.
        symbol_errors_squared: The sum over vectors of the squared number of wrong symbols.
        bit_errors: The bits that were wrong.
        bit_errors_squared: The same sum for each vector's wrong bits.
        vector_errors: Vectors with any error.
        ml_misses: Answers that cost more than the ML vector; None if not counted.
        seconds: Time spent in ``detect``, summed over workers.
    """

    trials: int = 0
    symbol_errors: int = 0
    symbol_errors_squared: int = 0
    bit_errors: int = 0
    bit_errors_squared: int = 0
    vector_errors: int = 0
    ml_misses: int | None = 0
    seconds: float = 0.0

    @classmethod
    def of(cls, wrong: NDArray[np.bool_], ml_misses: int | None, seconds: float) -> "ErrorCounts":
        """The counts for a mask of wrong bits, shape (B, Nt, k)."""
        symbols = wrong.any(axis=2).sum(axis=1)
        bits = wrong.sum(axis=(1, 2))
        return cls(
            trials=len(wrong),
            symbol_errors=int(symbols.sum()),
            symbol_errors_squared=int(symbols @ symbols),
            bit_errors=int(bits.sum()),
            bit_errors_squared=int(bits @ bits),
            vector_errors=int(np.count_nonzero(bits)),
            ml_misses=ml_misses,
            seconds=seconds,
        )

    def __add__(self, other: "ErrorCounts") -> "ErrorCounts":
        pairs = zip(astuple(self), astuple(other), strict=True)
        sums: list[Any] = [None if None in pair else sum(pair) for pair in pairs]
        return ErrorCounts(*sums)
