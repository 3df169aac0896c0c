"""Notice when a constellation does not fit the data."""

from dataclasses import replace

import numpy as np

from ..detectors.base import decided_ranks
from ..detectors.classical.kbest import KBestDetector
from ..model.batch import Inputs, LinkBatch

_INSTANCES = 64


def _median_residual(links: LinkBatch) -> float:
    ranks = decided_ranks(KBestDetector(k=64), links)
    return float(np.median(links.residual(ranks) * links.gain**2))


def scale_warning(inputs: Inputs) -> str | None:
    """What is probably wrong, judged by a near-ML search on a few instances; or None."""
    links = inputs.links(slice(0, None, -(-inputs.count // _INSTANCES)))
    residual, expected = _median_residual(links), 0.0
    if links.noise_variance is not None:
        expected = links.channel.shape[1] * float(np.median(links.noise_variance))
    # Rounding in the user's file leaves a residual even with no noise.
    expected = max(expected, 1e-10 * float(np.median(np.abs(links.received) ** 2)))
    if residual <= 1.2 * expected:
        return None
    other = replace(links.qam, unit_energy=not links.qam.unit_energy)
    alternative = _median_residual(
        LinkBatch(links.channel, links.received, other, links.noise_variance)
    )
    if alternative < 0.5 * residual:
        scale = "unit-energy points" if other.unit_energy else "odd-integer levels"
        return f"the constellation's scale is probably wrong: {scale} fit the data far better"
    if links.noise_variance is not None and residual > 5 * expected:
        return (
            "the residuals are far above the noise variance: the constellation's scale or order, "
            "or the order of H's axes, is probably wrong"
        )
    return None
