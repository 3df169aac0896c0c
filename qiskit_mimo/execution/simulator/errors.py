"""Draw each shot's errors, and group the shots that need the same noiseless run."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.execution.simulator.program import FLIPS_PER_WORD, Runs
from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.native.jit import inlined, kernel
from qiskit_mimo.native.streams import exponential, random_word

# At this mean an odd and an even number of strikes are equally likely, to 1e-9.
CERTAIN_RATE = 10.0


class ErrorTable(NamedTuple):
    """M independent kinds of error, each of which strikes a Poisson number of times in a shot.

    Attributes:
        cumulative: (M,), the running sum of their means.
        flips: (M, words), the rotations that each negates.
        bit_flips: (M,), the measured bits that each flips.
    """

    cumulative: Floats
    flips: NDArray[np.int32]
    bit_flips: Integers


def error_table(rates: Floats, flips: NDArray[np.uint8], bit_flips: Integers) -> ErrorTable:
    """The table of M errors, without those that do nothing, and with equal ones merged.

    Args:
        rates: (M,), the mean number of strikes of each error in a shot.
        flips: (M, J), 1 where an error negates a rotation of the program.
        bit_flips: (M,), the measured bits that each flips, as a mask.
    """
    padded = np.pad(flips, ((0, 0), (0, -flips.shape[1] % FLIPS_PER_WORD)))
    words = np.ascontiguousarray(np.packbits(padded, axis=1, bitorder="little")).view("<i4")
    effects = np.column_stack([bit_flips, words]).astype(np.int64)
    harmful = effects.any(axis=1) & (rates > 0)
    if not harmful.any():
        return ErrorTable(np.empty(0), np.empty((0, 0), np.int32), np.empty(0, np.int64))
    effects, kinds = np.unique(effects[harmful], axis=0, return_inverse=True)
    merged = np.minimum(np.bincount(kinds.ravel(), rates[harmful]), CERTAIN_RATE)
    return ErrorTable(merged.cumsum(), effects[:, 1:].astype(np.int32, "C"), effects[:, 0].copy())


def draw_errors(
    table: ErrorTable, keys: NDArray[np.uint64], shots: int
) -> tuple[Runs, Integers, Integers]:
    """Draw the errors of every shot of C circuits, whose random streams are ``keys`` (C,).

    Returns:
        The runs, one for each distinct set of negated rotations in each circuit. Then the run of
        each shot, and the measured bits that its errors flip, both of shape (C, shots).
    """
    most_runs = len(keys) * (shots if table.flips.size else 1)
    runs = Runs(
        circuit=np.empty(most_runs, np.int64),
        # A shot's flips are gathered in the row after the last run, so there is one row more.
        flips=np.empty((most_runs + 1, table.flips.shape[1]), np.int32),
        shots=np.empty(most_runs, np.int64),
        keys=np.empty(most_runs, np.uint64),
    )
    run_of_shot = np.empty((len(keys), shots), np.int64)
    bit_flips = np.empty((len(keys), shots), np.int64)
    count = _draw(table, keys, runs, run_of_shot, bit_flips)
    used = Runs(runs.circuit[:count], runs.flips[:count], runs.shots[:count], runs.keys[:count])
    return used, run_of_shot, bit_flips


@inlined
def _kind_at(cumulative: Floats, time: float) -> int:
    """The kind of error that strikes at ``time``: the first whose ``cumulative`` is above it."""
    low = 0
    size = len(cumulative)
    while size > 1:
        half = size >> 1
        # A branch here could not be predicted, and an unsigned index needs no test of its sign.
        low += half * (cumulative[np.uint64(low + half - 1)] <= time)
        size -= half
    return low


@inlined
def _run_with(flips: NDArray[np.int32], new: int, first: int, places: Integers) -> int:
    """Find the run of this circuit whose flips equal row ``new``, or else enter and return ``new``.

    ``places`` is a hash table of run numbers, with linear probing. The circuit's runs begin at
    ``first``, so a smaller entry is a free place.
    """
    key = np.uint64(0)
    for word in range(flips.shape[1]):
        key = random_word(key, flips[new, word])
    place = np.int64(key >> np.uint64(1)) & (len(places) - 1)
    while places[place] >= first:
        difference = 0
        for word in range(flips.shape[1]):
            difference |= flips[new, word] ^ flips[places[place], word]
        if not difference:
            return places[place]
        place = (place + 1) & (len(places) - 1)
    places[place] = new
    return new


@kernel
def _draw(
    table: ErrorTable,
    keys: NDArray[np.uint64],
    runs: Runs,
    run_of_shot: Integers,
    bit_flips: Integers,
) -> int:
    """Fill ``runs``, ``run_of_shot`` and ``bit_flips`` for ``draw_errors``, and count the runs.

    A circuit's shots are laid end to end on a line of time. Each is as long as the ``total`` of
    the means, and each kind of error has a part of it as long as its own mean. One Poisson process
    of rate 1 along that line then gives all the strikes, so a shot with none costs no draw.
    """
    shots = run_of_shot.shape[1]
    words = table.flips.shape[1]
    total = table.cumulative[-1] if len(table.cumulative) else 0.0
    size = 2
    while size < 2 * shots and words:
        size *= 2
    places = np.full(size, -1)  # A hash table. Entries of earlier circuits count as free.
    count = 0
    for circuit in range(len(keys)):
        stream = random_word(keys[circuit], 0)
        drawn = 1
        first = count
        clean = -1  # The run of the shots without a strike, once there has been one.
        time = exponential(random_word(stream, 0))  # From the start of the shot to the next strike.
        for shot in range(shots):
            struck = time < total
            run = clean
            bits = 0
            if struck or clean < 0:
                for word in range(words):
                    runs.flips[count, word] = 0
                while time < total:
                    kind = _kind_at(table.cumulative, time)
                    bits ^= table.bit_flips[kind]
                    for word in range(words):
                        runs.flips[count, word] ^= table.flips[kind, word]
                    time += exponential(random_word(stream, drawn))
                    drawn += 1
                run = _run_with(runs.flips, count, first, places)
                if run == count:
                    runs.circuit[run] = circuit
                    runs.shots[run] = 0
                    runs.keys[run] = random_word(keys[circuit], 1 + run - first)
                    count += 1
                if not struck:
                    clean = run
            time -= total
            runs.shots[run] += 1
            run_of_shot[circuit, shot] = run
            bit_flips[circuit, shot] = bits
    return count
