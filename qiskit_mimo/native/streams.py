"""Counter-based random streams, cheap enough to give every instance its own."""

import functools

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.native.jit import inlined, kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
# Coarse enough that a change of units keeps the key, fine enough that instances differ.
_KEY_GRID = 2.0**30


@inlined
def random_word(key: np.uint64, counter: int | np.int64) -> np.uint64:
    """Word number ``counter`` of the SplitMix64 stream that starts at ``key``."""
    z = key + np.uint64(counter + 1) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def exponential(word: np.uint64) -> float:
    """−ln of a uniform number made from ``word``, to 1e-12, in a form that vectorises."""
    bits = np.float64(np.int64(word >> np.uint64(12)) + 0.5).view(np.int64)
    # Split into 2**exponent times a mantissa in [√½, √2).
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    z = (mantissa - 1) / (mantissa + 1)
    w = z * z
    series = 1 / 3 + w * (1 / 5 + w * (1 / 7 + w * (1 / 9 + w * (1 / 11 + w / 13))))
    return (52 - exponent) * np.log(2.0) - 2 * z * (1 + w * series)


@kernel
def _hash_rows(root: np.uint64, rows: NDArray[np.float64], keys: NDArray[np.uint64]) -> None:
    """Fill ``keys`` with a hash of ``root`` and of each row."""
    for index in range(len(rows)):
        key = root
        for value in rows[index]:
            key = random_word(key, np.int64(np.rint(min(max(value, -1e9), 1e9) * _KEY_GRID)))
        keys[index] = key


def substreams(keys: NDArray[np.uint64], count: int) -> NDArray[np.uint64]:
    """``count`` unrelated keys from each of ``keys``, one after another."""
    # Not made in the kernel: Ctrl-C in one that returns an array becomes a SystemError.
    made = np.empty((len(keys), count), np.uint64)
    _split_keys(keys, made)
    return made.ravel()


@kernel
def _split_keys(keys: NDArray[np.uint64], made: NDArray[np.uint64]) -> None:
    """Fill each row of ``made`` with unrelated keys from one of ``keys``."""
    for index in range(len(keys)):
        for number in range(made.shape[1]):
            made[index, number] = random_word(keys[index], number)


@kernel
def shuffle_rows(rows: NDArray[np.int64], keys: NDArray[np.uint64]) -> None:
    """Put each row in a random order, drawn from its key."""
    for index in range(len(rows)):
        row = rows[index]
        for last in range(1, len(row)):
            uniform = np.int64(random_word(keys[index], last) >> np.uint64(12)) * 2.0**-52
            other = np.uint64(np.int64(uniform * (last + 1)))
            row[last], row[other] = row[other], row[last]


def _root(seed: int | None) -> np.uint64:
    """The key from which all of a seed's streams derive. For None it is new on each call."""
    return np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]


_remembered_root = functools.lru_cache(maxsize=16)(_root)


def instance_keys(
    seed: int | None, rows: NDArray[np.float64], repeats: NDArray[np.int64] | None = None
) -> NDArray[np.uint64]:
    """One stream key per row, from the seed and the row's values rather than its position.

    An instance therefore draws the same samples in any batch. Copies of a row get streams of their
    own, so that they are independent trials. If the rows are only a part of their batch,
    ``repeats`` gives the ``earlier_copies`` in all of it.
    """
    keys = np.empty(len(rows), np.uint64)
    _hash_rows(_root(None) if seed is None else _remembered_root(seed), rows, keys)
    if repeats is None and len(keys) == 1:
        return keys
    return keys + (earlier_copies(keys) if repeats is None else repeats).astype(np.uint64)


def row_hashes(rows: NDArray[np.float64]) -> NDArray[np.uint64]:
    """A number for each row, which is equal for rows that would share a stream."""
    hashes = np.empty(len(rows), np.uint64)
    _hash_rows(np.uint64(0), rows, hashes)
    return hashes


def earlier_copies(hashes: NDArray[np.uint64]) -> NDArray[np.int64]:
    """For each of ``hashes``, how many equal ones come before it."""
    order = np.argsort(hashes, kind="stable")
    ascending, copies = hashes[order], np.empty(len(hashes), np.int64)
    copies[order] = np.arange(len(hashes)) - np.searchsorted(ascending, ascending)
    return copies
