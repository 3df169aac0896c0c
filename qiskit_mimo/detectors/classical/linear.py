"""Detectors that estimate each symbol and then slice it: ZF, MMSE and SDR."""

from dataclasses import dataclass, field

import numpy as np

from qiskit_mimo.detectors.base import BatchDetector, Decisions, SoftDetector
from qiskit_mimo.detectors.llrs import gaussian_decisions
from qiskit_mimo.detectors.propagation import level_moments
from qiskit_mimo.model.batch import LinkBatch
from qiskit_mimo.model.linalg import ridge_solve
from qiskit_mimo.warm_start.bmbcd import BMBCDWarmStart, relax_links


@dataclass(frozen=True)
class ZFDetector(BatchDetector):
    """Zero forcing: slice the least-squares solution of least norm.

    >>> import qiskit_mimo as qm
    >>> channel, received = [[1, 0.4], [0.3j, 1]], [2.6 + 2.1j, -1.2 + 3.8j]
    >>> qm.ZFDetector().detect(channel, received, qm.QAM(16)).symbols
    array([ 3.+1.j, -1.+3.j])
    """

    def _decide(self, links: LinkBatch) -> Decisions:
        estimate = np.einsum("bdr,br->bd", np.linalg.pinv(links.matrix, 1e-13), links.target)
        return links.within_streams(links.axes.nearest_ranks(estimate)), None


@dataclass(frozen=True)
class MMSEDetector(SoftDetector):
    """The unbiased linear MMSE estimate, sliced. It needs the noise variance.

    With a prior it is soft interference cancellation: the other symbols' means are subtracted,
    and their variances weight the filter.

    Args:
        soft: Also give LLRs, treating the remaining interference as Gaussian.
        llr_clip: LLRs are clipped to ± this.

    >>> import qiskit_mimo as qm
    >>> channel, received = [[1, 0.4], [0.3j, 1]], [2.6 + 2.1j, -1.2 + 3.8j]
    >>> qm.MMSEDetector().detect(channel, received, qm.QAM(16), 0.1).symbols
    array([ 3.+1.j, -1.+3.j])
    """

    def _decide(self, links: LinkBatch) -> Decisions:
        noise = links.noise("MMSEDetector")[:, None]
        gram, matched = links.normal_equations
        mean, variance = level_moments(links)
        biased, inverse_diagonal = ridge_solve(
            gram, matched + noise * mean / variance, noise / variance
        )
        # The estimate keeps only a share of each level, and has the prior's mean for the rest.
        lost = noise / variance * inverse_diagonal
        kept = np.maximum(1 - lost, 1e-12)  # Zero for a dead antenna.
        estimate = (biased - lost * mean) / kept
        spread = variance * lost / kept
        return self._finished(links, *gaussian_decisions(links, estimate, spread, self.soft))


@dataclass(frozen=True)
class SDRDetector(BatchDetector):
    """Slice the estimate of the semidefinite relaxation: the paper's BM-BCD detector.

    Args:
        relaxation: The settings of the BM-BCD solver.

    >>> import qiskit_mimo as qm
    >>> channel, received = [[1, 0.4], [0.3j, 1]], [2.6 + 2.1j, -1.2 + 3.8j]
    >>> qm.SDRDetector().detect(channel, received, qm.QAM(16)).symbols
    array([ 3.+1.j, -1.+3.j])
    """

    relaxation: BMBCDWarmStart = field(default_factory=BMBCDWarmStart)

    def __post_init__(self) -> None:
        if not isinstance(self.relaxation, BMBCDWarmStart):
            raise ValueError(f"relaxation must be a BMBCDWarmStart, got {self.relaxation!r}")

    def _decide(self, links: LinkBatch) -> Decisions:
        estimate = relax_links(self.relaxation, links).estimate
        return links.within_streams(links.axes.nearest_ranks(estimate)), None
