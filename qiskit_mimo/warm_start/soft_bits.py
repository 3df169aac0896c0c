"""Rules that turn a relaxed estimate into the probability that each qubit is 1."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qiskit_mimo.model import checks
from qiskit_mimo.model.batch import LinkBatch
from qiskit_mimo.model.checks import Floats
from qiskit_mimo.model.constants import check_constants, constant
from qiskit_mimo.model.linalg import ridge_solve
from qiskit_mimo.model.noise_check import noise_or_guess


@dataclass(frozen=True)
class SigmoidSoftBits:
    """The paper's soft bits: a sigmoid of the distance to each bit's decision boundary.

    Args:
        temperature: T, in units where neighbouring levels are 2 apart.
        clip: Probabilities are kept within [clip, 1 − clip].

    >>> import qiskit_mimo as qm
    >>> problem = qm.MIMODetectionProblem([[1.0]], [2.9 - 1.2j], qm.QAM(16), 0.1)
    >>> qm.BMBCDWarmStart(soft_bits=qm.SigmoidSoftBits(0.01, clip=0.1)).probabilities(problem)
    array([0.9, 0.1, 0.1, 0.9])
    """

    temperature: float = constant(checks.positive, fit=(0.02, 10), default=0.2)
    clip: float = constant(checks.number, 0, 0.5, fit=(1e-4, 0.2), default=0.01)

    def __post_init__(self) -> None:
        check_constants(self)

    def _apply(self, links: LinkBatch, estimate: Floats) -> Floats:
        """P(qubit = 1), shape (B, D·W), from an estimate (B, D)."""
        width = links.axes.width
        # The signed distance to each bit's boundary, which is positive where the bit is 0. The
        # Gray code is a mirror image about the boundary of the bit before.
        distances = [-estimate]
        for bit in range(1, width):
            distances.append(np.abs(distances[-1]) - 2 ** (width - bit))
        ones = (1 - np.tanh(np.stack(distances, axis=-1) / (2 * self.temperature))) / 2
        ones = ones.clip(self.clip, 1 - self.clip)
        if links.priors is not None:
            odds = np.exp(links.priors.tempered_llrs)
            ones = (ones * odds / (ones * odds + 1 - ones)).clip(self.clip, 1 - self.clip)
        return ones.reshape(len(links), -1)


@dataclass(frozen=True)
class GaussianSoftBits:
    """Noise-aware soft bits: the bit marginals of a Gaussian over each dimension's levels.

    Let v = diag (G/σ² + I/E)⁻¹, where σ² = N0/2, E is the mean square level, and neighbouring
    levels are 2 apart. The Gaussian has variance ``spread``·v + ``floor``, and its centre is
    the estimate times 1 + ``stretch``·√(v/E). Without a noise variance, σ² is the mean square
    residual of the sliced estimate.

    The defaults are tuned for five layers and may improve between releases.

    Args:
        spread: The weight of v.
        floor: The variance at zero noise.
        clip: Probabilities are kept within [clip, 1 − clip].
        stretch: Undoes the relaxation's pull toward zero, which grows with the uncertainty.

    >>> import qiskit_mimo as qm
    >>> problem = qm.MIMODetectionProblem([[1.0]], [2.9 - 1.2j], qm.QAM(16), 0.1)
    >>> wide = qm.BMBCDWarmStart(soft_bits=qm.GaussianSoftBits(floor=1000))
    >>> wide.probabilities(problem).round(1)
    array([0.5, 0.5, 0.5, 0.5])
    """

    spread: float = constant(checks.number, 0, fit=(0.005, 100), default=11.8)
    floor: float = constant(checks.positive, fit=(0.002, 10), default=1.07)
    clip: float = constant(checks.number, 0, 0.5, fit=(1e-4, 0.2), default=0.00861)
    stretch: float = constant(checks.number, 0, fit=(1e-3, 20), default=2.27)

    def __post_init__(self) -> None:
        check_constants(self)

    def _apply(self, links: LinkBatch, estimate: Floats) -> Floats:
        """P(qubit = 1), shape (B, D·W), from an estimate (B, D)."""
        energy = links.axes.energy
        priors = links.priors
        estimate, v = informed_estimate(links, estimate, energy)
        if priors is not None:
            # An axis's own prior is applied level by level below. It is divided out of that axis's
            # Gaussian here, or it would count twice.
            precision, mean = priors.wide_gaussian
            kept = 1 - v * precision
            estimate = (estimate - v * (precision + 1 / energy) * mean) / kept
            v = v / kept
        centre = estimate * (1 + self.stretch * np.sqrt(v / energy))
        variance = self.spread * v + self.floor
        # Levels come first, because NumPy is slow along a short last axis.
        energies = (links.axes.levels[:, None, None] - centre) ** 2 / (2 * variance)
        if priors is not None:
            surprise = priors.tempered_surprise(np.sqrt(v / variance).clip(0, 1)[..., None])
            energies += np.moveaxis(surprise, -1, 0)
        weights = np.exp(energies.min(axis=0) - energies)
        ones = np.einsum("lbd,lw->wbd", weights / weights.sum(axis=0), 1.0 * links.axes.gray)
        return ones.transpose(1, 2, 0).reshape(len(links), -1).clip(self.clip, 1 - self.clip)


def soft_bits(
    rule: SigmoidSoftBits | GaussianSoftBits, links: LinkBatch, estimate: Floats
) -> Floats:
    """P(qubit = 1), shape (B, n), from an estimate (B, D) in lattice coordinates."""
    ones = rule._apply(links, estimate)
    if links.priors is None:
        return ones
    llrs = links.priors.llrs
    ones = np.where(links.priors.known, llrs > 0, ones.reshape(llrs.shape))
    return links.labels.own_qubits(ones, 1)


def informed_estimate(links: LinkBatch, estimate: Floats, energy: float) -> tuple[Floats, Floats]:
    """The estimate as any prior moves it, and its variance for levels of ``energy``, each (B, D).

    With the prior's precision Λ, that variance is diag (G/σ² + I/``energy`` + Λ)⁻¹.
    """
    noise = noise_or_guess(links, lambda: links.axes.nearest_ranks(estimate))[:, None]
    gram = links.normal_equations[0]
    if links.priors is None:
        return estimate, noise * ridge_solve(gram, estimate, noise / energy)[1]
    precision, mean = links.priors.wide_gaussian
    pull = noise * (precision * (mean - estimate) + mean / links.axes.energy)
    move, diagonal = ridge_solve(gram, pull, noise * (1 / energy + precision))
    return estimate + move, noise * diagonal
