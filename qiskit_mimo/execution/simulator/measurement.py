"""Exact sampling from a simulated state, without a cumulative sum over all of it.

Sorted uniform draws are made from exponential gaps. One walk then matches them against the
masses of chunks of the state, and opens only the chunks in which a draw falls.
"""

import numpy as np

from qiskit_mimo.execution.simulator.butterflies import Singles
from qiskit_mimo.execution.simulator.phases import LANES
from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.native.jit import inlined
from qiskit_mimo.native.simd import load, splat, total
from qiskit_mimo.native.streams import exponential, random_word

CHUNK = 8 * LANES


@inlined
def probability(state: Singles, index: int) -> float:
    """The squared magnitude of one amplitude."""
    real = state[np.uint64(index)]  # An unsigned index needs no test of its sign.
    imag = state[np.uint64(index + (len(state) >> 1))]
    return np.float64(real * real + imag * imag)


@inlined
def weigh_chunks(state: Singles, masses: Floats, first: int, stop: int) -> None:
    """Fill in the masses, or sums of squared magnitudes, of chunks ``first`` … ``stop`` − 1."""
    for chunk in range(first, stop):
        squares = splat(np.float32(0))
        for at in range(CHUNK * chunk, CHUNK * (chunk + 1), LANES):
            real, imag = load(state, at), load(state, (len(state) >> 1) + at)
            squares = squares + (real * real + imag * imag)
        masses[chunk] = total(squares)


@inlined
def read_probabilities(state: Singles, masses: Floats, wanted: Integers, out: Floats) -> None:
    """Fill ``out`` (K,) with the normalised probabilities of the ``wanted`` outcomes (K,)."""
    norm = 0.0
    for mass in masses:
        norm += mass
    for k in range(len(wanted)):
        out[k] = probability(state, wanted[k]) * (1 / norm)


@inlined
def draw_shots(
    state: Singles,
    key: np.uint64,
    masses: Floats,
    draws: Floats,
    outcomes: Integers,
    counts: Integers,
    end: int,
) -> int:
    """Measure ``state`` ``len(draws) - 1`` times, with the random stream ``key``.

    The distinct outcomes, in rising order, and their counts go into ``outcomes`` and ``counts``
    from ``end`` on, and the new end is returned. ``masses`` is from ``weigh_chunks``, and ``draws``
    is only working memory.
    """
    shots = len(draws) - 1
    norm = 0.0
    last_chunk = 0
    for chunk in range(len(masses)):
        norm += masses[chunk]
        if masses[chunk] > 0:
            last_chunk = chunk
    for shot in range(shots + 1):
        draws[shot] = exponential(random_word(key, shot))
    # The running sums of the gaps are sorted uniform draws between 0 and the last sum, ``span``.
    span = 0.0
    for shot in range(shots + 1):
        span += draws[shot]
        draws[shot] = span
    draws[shots] = np.inf  # This ends every search below.
    stretch = span / norm
    below = 0.0  # The mass walked past so far, on the scale of the draws.
    placed = np.uint64(0)  # The draws that have their outcome. It is an index, so it is unsigned.
    for chunk in range(last_chunk + 1):
        # The last chunk takes all the draws that are left, whatever the rounding.
        above = below + masses[chunk] * stretch if chunk < last_chunk else 2 * span
        if draws[placed] < above:
            # Rounding may leave a sliver of the chunk; it goes to the last possible outcome.
            last = CHUNK * (chunk + 1) - 1
            while probability(state, last) == 0:
                last -= 1
            index = CHUNK * chunk
            while draws[placed] < above:
                below += probability(state, index) * stretch
                edge = above if index == last else min(below, above)
                if draws[placed] < edge:
                    before = placed
                    while draws[placed] < edge:
                        placed += np.uint64(1)
                    outcomes[end] = index
                    counts[end] = placed - before
                    end += 1
                index += 1
        below = above
    return end
