"""Notice a noise variance that is far too small, as it is when the channel is only an estimate.

A sampler that believed it would narrow to a single guess. The test needs no guess at the symbols:
in a reduced basis, each coordinate of the least-squares estimate is an integer plus noise, so its
distance to the nearest integer is never more than that noise. It gives no candidate.
"""

from collections.abc import Callable

import numpy as np

from qiskit_mimo.model.batch import LinkBatch, bounded_noise
from qiskit_mimo.model.checks import Complexes, Floats, Integers
from qiskit_mimo.model.linalg import invert_factor, solve_from_factor
from qiskit_mimo.model.reduction import reduced
from qiskit_mimo.native.jit import kernel
from qiskit_mimo.native.scratch import aligned_zeros
from qiskit_mimo.native.threads import run_parallel

# A true variance fails the test about as often as a normal number passes this.
_DEVIATIONS = 4.5
# The distances understate the noise that they show, since they wrap around at half a step.
_MARGIN = 2.0
# Beside a mean diagonal of 1, a smaller ridge would be lost in the rounding of a singular G.
LEAST_RIDGE = 1e-10


def credible_noise(links: LinkBatch, needed_for: str = "") -> Floats:
    """``links.noise``, raised for each link whose y shows that it cannot be true."""
    return links.once("credible noise", lambda: _credible(links, links.noise(needed_for)))


def take_noise_on_trust(links: LinkBatch) -> LinkBatch:
    """Skip the test for links whose y may hold a wrong decision, which is not noise."""
    if links.noise_variance is not None:
        links.once("credible noise", lambda: links.noise(""))
    return links


def noise_or_guess(links: LinkBatch, guess: Callable[[], Integers]) -> Floats:
    """``credible_noise``, or with no variance the mean square residual of a guess at the ranks."""
    if links.noise_variance is not None:
        return credible_noise(links)
    return bounded_noise(links.residual(guess()) / (2 * links.channel.shape[1]))


def _plausible_limit(rx: int, axes: int) -> float:
    """The most noise energy, in units of σ², that y may show before the variance is doubted.

    It is a chi-squared quantile, in Wilson and Hilferty's approximation.
    """
    entries = max(2 * rx, axes)
    return entries * (1 - 2 / (9 * entries) + _DEVIATIONS * (2 / (9 * entries)) ** 0.5) ** 3


def _credible(links: LinkBatch, noise: Floats) -> Floats:
    """The stated ``noise`` (B,), raised for the links that fail the test.

    The noise energy that y shows is its least-squares residual, plus each reduced coordinate's
    squared distance to the lattice, over the factor by which that coordinate amplifies noise. A
    link fails if that passes ``_plausible_limit``. Only those that ``_screen_links`` doubts are
    reduced.
    """
    gram, matched = links.normal_equations
    axes = links.axes
    y = links.received
    gain = links.gain
    rx, tx = links.channel.shape[1:]
    limit = _plausible_limit(rx, links.dimensions)
    residuals = np.empty(len(noise))
    doubts: list[int] = []

    def screen(r: slice) -> None:
        count = _screen_links(
            gram[r], matched[r], y[r], gain[r], noise[r], axes.size, limit, residuals[r]
        )
        doubts.append(count)

    run_parallel(screen, len(noise), links.dimensions**3 + 500)
    if not any(doubts):
        return noise

    (rows,) = (residuals >= 0).nonzero()
    gram, matched = gram[rows], matched[rows]
    stated = np.maximum(noise[rows], LEAST_RIDGE * axes.energy)
    if axes.per_symbol == 2:  # Back to the complex form, which has half the size.
        gram = gram[:, :tx, :tx] + 1j * gram[:, tx:, :tx]
        matched = matched[:, :tx] + 1j * matched[:, tx:]
    ridge = (stated / axes.energy)[:, None].repeat(tx, axis=1)
    basis = reduced(gram.astype(complex), ridge)
    centre = basis.dual @ (basis.change.conj().mT @ matched[..., None])
    # Twice the coordinates of the ranks, which are even integers without noise.
    doubled = centre[..., 0] + basis.undo.sum(axis=2) * (1 + 1j * (axes.per_symbol - 1))
    distances = np.abs(doubled - 2 * np.round(doubled / 2)) ** 2
    amplification = np.einsum("bii->bi", basis.dual).real
    shown = residuals[rows] + (distances / amplification).sum(axis=1)
    entries = max(2 * rx, links.dimensions)
    noise = noise.copy()
    noise[rows] = np.where(shown > limit * stated, _MARGIN * shown / entries, noise[rows])
    return bounded_noise(noise)


@kernel
def _screen_links(
    grams: Floats,
    rights: Floats,
    received: Complexes,
    gain: Floats,
    noise: Floats,
    levels: int,
    limit: float,
    residuals: Floats,
) -> int:
    """Count the links that could fail the test, and put their ‖z − M·estimate‖² in ``residuals``.

    The others get −1. Either their sliced estimate leaves a residual within ``limit`` times the
    noise, or a lattice cell is so small beside the noise that some lattice point is taken to do so.
    """
    size = grams.shape[1]
    top = levels - 1
    energy = (levels**2 - 1) / 3
    doubts = 0
    factor, inverse = aligned_zeros((size, size)), aligned_zeros((size, size))
    work = aligned_zeros((3, size))
    ridge, estimate, sliced = work[0], work[1], work[2]
    for b in range(len(residuals)):
        gram, matched = grams[b], rights[b]
        power = 0.0  # ‖z‖².
        cell = 1.0  # The volume of a lattice cell, √det(G + ridge).
        ridge[:] = max(noise[b] / energy, LEAST_RIDGE)
        invert_factor(gram, ridge, factor, inverse)
        solve_from_factor(inverse, matched, estimate, sliced)  # ``sliced`` is only scratch here.
        for value in received[b]:
            power += (value.real / gain[b]) ** 2 + (value.imag / gain[b]) ** 2
        least = guessed = power  # These become the residuals of ``estimate`` and of ``sliced``.
        for k in range(size):
            sliced[k] = min(max(2 * np.floor(estimate[k] / 2) + 1, -top), top)
            least -= estimate[k] * (matched[k] + ridge[k] * estimate[k])
            cell *= factor[k, k]
        for k in range(size):
            pull = -2 * matched[k]
            for j in range(size):
                pull += gram[k, j] * sliced[j]
            guessed += sliced[k] * pull
        fits = min(guessed, least + size * cell ** (2 / size) / 2) <= limit * ridge[0] * energy
        residuals[b] = -1.0 if fits else max(least, 0.0)
        doubts += not fits
    return doubts
