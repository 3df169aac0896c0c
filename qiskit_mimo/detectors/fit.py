"""How well a reading of the data explains them, without trusting any noise variance.

The measure is a description length: the nats that a reading saves in describing y, against
describing it as white noise. A wrong reading saves t nats more than the right one with a chance of
at most exp(−t), so a clear lead is evidence, with few vectors and at any SNR.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_mimo.detectors.tree_search import k_best
from qiskit_mimo.model.batch import Inputs, LinkBatch
from qiskit_mimo.model.checks import Complexes, Floats

# Rounding in a user's file leaves this share of the power as a residual, even with no noise.
ROUNDING = 1e-10
# The most vectors that are examined, and the survivors of the K-best search on each.
_VECTORS = 64
_SURVIVORS = 32
# The noise variances that a Gaussian description may choose from, over the power of y.
_NOISE_GRID = np.logspace(-10, 0, 61)
_CLEAR_LEAD = 9.0


class Fit(NamedTuple):
    """How well some links fit.

    Attributes:
        saving: The nats saved for each entry of y.
        entries: The entries of y that were examined.
        residuals: ‖y − Hx‖² of a near-ML search, for each examined vector.
    """

    saving: float
    entries: int
    residuals: Floats

    def leads(self, other: "Fit", nats: float = _CLEAR_LEAD) -> bool:
        """Whether this is clearly the better, over all that was examined and for each entry."""
        lead = self.saving - other.saving
        return lead > 0.1 and lead * min(self.entries, other.entries) > nats


def examined(inputs: Inputs) -> LinkBatch:
    """Some links from all over a batch, and fewer if they are large."""
    rx, tx = inputs.channel.shape[-2:]
    wanted = min(_VECTORS, max(4, 2**17 // (rx * tx * tx)))
    stride = (inputs.count + wanted - 1) // wanted
    return inputs.links(slice(0, None, stride))


def fit_of(links: LinkBatch) -> Fit:
    """Describe y by lattice points and a residual, or as Gaussian along H, whichever is shorter."""
    count, rx, _ = links.channel.shape
    powers = np.mean(np.abs(_unshifted(links) / links.gain[:, None]) ** 2, axis=1)
    ridge = np.maximum(0.005 * powers / links.axes.energy, 1e-12)
    levels = links.axes.levels[k_best(links, _SURVIVORS, ridge)]
    errors = links.target[:, None] - levels @ links.matrix.swapaxes(1, 2)
    residuals = (errors**2).sum(axis=2).min(axis=1)
    # In units of each link's gain, so that a few strong links do not decide.
    power = powers.mean()
    if not power > 0:
        return Fit(0.0, count * rx, residuals * links.gain**2)
    noise = max(residuals.mean() / rx, ROUNDING * power)
    on_lattice = np.log(power / noise) - links.num_qubits / rx * np.log(2)
    saving = max(on_lattice, _gaussian_saving(links, power), 0.0)
    return Fit(float(saving), count * rx, residuals * links.gain**2)


def _unshifted(links: LinkBatch) -> Complexes:
    """y, shape (B, Nr), without the shift that ``Streams`` adds for a BPSK stream."""
    if links.streams is None:
        return links.received
    return links.received - links.channel @ links.streams.shift


def _gaussian_saving(links: LinkBatch, power: float) -> float:
    """The nats saved for each entry by describing y as Hx + n with Gaussian symbols x.

    ``power`` is the mean square entry of y, in units of each link's gain. Along a left singular
    vector of H, with its columns scaled by the symbols' size, y has the variance (singular value)²
    + N0. Outside their span it has N0. The best N0 on a grid is taken.
    """
    scale = links.gain[:, None]
    widths = np.reshape(links.size.widths, (-1, links.size.tx))
    energies = (4.0**widths - 1).sum(axis=0) / 3
    channel = links.channel * (links.axes.unit * np.sqrt(energies)) / scale[..., None]
    bases, singular, _ = np.linalg.svd(channel, full_matrices=False)
    along = np.abs(np.einsum("brk,br->bk", bases.conj(), _unshifted(links) / scale)) ** 2
    entries = links.received.size
    outside = max(entries * power - along.sum(), 0)

    # A complex entry u of variance v takes ln v + |u|²/v nats, up to a constant.
    noise = power * _NOISE_GRID
    variances = singular.reshape(-1, 1) ** 2 + noise
    lengths = (np.log(variances) + along.reshape(-1, 1) / variances).sum(axis=0)
    lengths += (entries - along.size) * np.log(noise) + outside / noise
    return float(np.log(power) + 1 - lengths.min() / entries)


def columns_fit_better(inputs: Inputs, symbols: Complexes) -> bool:
    """Whether a square y has its vectors in its columns, though ``symbols`` are for its rows."""
    h, y = inputs.channel, inputs.received
    rx = h.shape[-2]
    # The vectors must share one channel, which broadcasting has then given a stride of zero.
    if rx == 1 or inputs.shape[-1:] != (rx,) or h.strides[-3] != 0 or not inputs.count:
        return False
    residual = np.mean(np.abs(y - (h @ symbols[..., None])[..., 0]) ** 2)
    noise = 0.0 if inputs.noise_variance is None else np.mean(inputs.noise_variance)
    if residual <= 2 * noise + ROUNDING * np.mean(np.abs(y) ** 2):
        return False
    rows = replace(inputs, noise_variance=None, whitener=None, prior=None)
    columns = replace(rows, received=y.mT)
    return fit_of(examined(columns)).leads(fit_of(examined(rows)), 6.0)
