"""Detection by expectation propagation."""

from __future__ import annotations

from dataclasses import dataclass

from qiskit_mimo.detectors.base import Decisions, SoftDetector
from qiskit_mimo.detectors.llrs import gaussian_decisions
from qiskit_mimo.detectors.propagation import propagate
from qiskit_mimo.model import checks
from qiskit_mimo.model.batch import LinkBatch
from qiskit_mimo.model.constants import constant
from qiskit_mimo.model.noise_check import credible_noise


def _checked_step(name: str, value: object) -> float:
    """``value`` as a float in (0, 1]."""
    return checks.number(name, checks.positive(name, value), 0, 1)


@dataclass(frozen=True)
class EPDetector(SoftDetector):
    """Expectation propagation: refine a Gaussian stand-in for each symbol's discrete prior.

    It needs the noise variance. With one iteration it is the MMSE detector.

    Args:
        iterations: The number of passes.
        step: The share of each update that is taken, in (0, 1].
        soft: Also give LLRs, from the last pass's cavity distributions.
        llr_clip: LLRs are clipped to ± this.

    >>> import qiskit_mimo as qm
    >>> channel, received = [[1, 0.4], [0.3j, 1]], [2.6 + 2.1j, -1.2 + 3.8j]
    >>> qm.EPDetector().detect(channel, received, qm.QAM(16), 0.1).symbols
    array([ 3.+1.j, -1.+3.j])
    """

    iterations: int = constant(checks.integer, 1, default=10)
    step: float = constant(_checked_step, default=0.1)

    def _decide(self, links: LinkBatch) -> Decisions:
        noise = credible_noise(links, "EPDetector")
        mean, variance, _ = propagate(links, noise, self.iterations, self.step)
        return self._finished(links, *gaussian_decisions(links, mean, variance, self.soft))
