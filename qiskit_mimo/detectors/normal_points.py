"""Points that cover a normal distribution more evenly than random ones do."""

import functools
import itertools
import math

import numpy as np

from qiskit_mimo.model.checks import Floats

_GOLDEN = (math.sqrt(5) - 1) / 2


@functools.lru_cache(maxsize=16)
def normal_points(count: int, dimensions: int) -> Floats:
    """Standard normal points (count, dimensions), most evenly spread in the first coordinates.

    Each pair of coordinates is a sunflower: radii at equal quantiles, a golden angle apart. The
    pairs visit their points in unrelated orders, and the first point is the origin.
    """
    steps = np.arange(count)
    radii = np.sqrt(-2 * np.log1p(-steps / count))
    coordinates = []
    for pair in range((dimensions + 1) // 2):
        irrational = _irrational(pair)
        order = steps if pair == 0 else np.argsort(np.argsort(steps * irrational % 1))
        angles = 2 * np.pi * (_GOLDEN * order + irrational)
        coordinates += [radii[order] * np.cos(angles), radii[order] * np.sin(angles)]
    return np.array(coordinates[:dimensions]).T.copy()


def _irrational(number: int) -> float:
    """The fractional part of √p, where p is entry ``number`` of the primes 2, 3, 7, 11, …

    5 is left out, because the golden angle is made of its root.
    """
    primes = (
        n for n in range(2, 10**6) if n != 5 and all(n % d for d in range(2, math.isqrt(n) + 1))
    )
    prime = next(itertools.islice(primes, number, None))
    return math.sqrt(prime) % 1
