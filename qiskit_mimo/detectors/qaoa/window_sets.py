"""The kinds of window. Each knows its Hamiltonians, and the ranks that its outcomes stand for."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.model.batch import LinkBatch, LinkSize
from qiskit_mimo.model.checks import Complexes, Floats, Integers
from qiskit_mimo.model.constellation import QAM
from qiskit_mimo.model.hamiltonian import (
    IsingBatch,
    circuit_hamiltonian,
    detection_hamiltonian,
    quadratic_hamiltonian,
    shifted_hamiltonians,
    with_level_costs,
)
from qiskit_mimo.model.problem import MIMODetectionProblem, problems_of


class RankMap(NamedTuple):
    """The ranks of an outcome, before they are clipped to the constellation.

    They are ``origin`` (B, V, D), plus the number in each axis's Gray code of ``widths`` (D,)
    qubits, plus the ``directions`` (B, V, n or 0, D) of the qubits that are 1.
    """

    origin: NDArray[np.int32]
    widths: Integers
    directions: NDArray[np.int32]


@dataclass(frozen=True)
class WindowSet(ABC):
    """V windows for each of B links. A window is a small problem whose answers are the link's.

    Attributes:
        origin: (B, V, D), the ranks of the outcome in which every qubit is 0.
        start: (B, V, n), P(qubit = 1) of the initial state.
    """

    origin: NDArray[np.int32]
    start: Floats

    def __getitem__(self, index: Any) -> Self:
        arrays = {name: value[index] for name, value in vars(self).items() if np.ndim(value)}
        return replace(self, **arrays)

    @abstractmethod
    def size(self, links: LinkBatch) -> LinkSize:
        """The size of a window, as a problem of its own."""

    @abstractmethod
    def hamiltonians(self, links: LinkBatch) -> IsingBatch:
        """The B·V costs, with a prior as far as it enters a circuit."""

    @abstractmethod
    def rank_map(self, links: LinkBatch) -> RankMap:
        """The way from outcomes back to the link's symbols."""

    @abstractmethod
    def centres(self, links: LinkBatch) -> Floats:
        """The middle of each window on the odd-integer lattice, shape (B, V, D)."""

    @abstractmethod
    def problem(self, links: LinkBatch) -> MIMODetectionProblem:
        """The only window of the only link, as a problem of its own."""

    @abstractmethod
    def holds_known_bits(self, links: LinkBatch) -> bool:
        """Whether a start is enough to keep a known bit, so that samples need no clipping."""

    def identity(self, links: LinkBatch, hamiltonians: IsingBatch) -> Floats:
        """The numbers from which a simulator draws each link's random stream."""
        return links.identity


@dataclass(frozen=True)
class AxisWindows(WindowSet):
    """Windows of so many neighbouring ``levels`` on each of the link's own axes.

    With s = centre + t, the cost sᵀGs − 2cᵀs is tᵀGt − 2(c − G·centre)ᵀt and a constant. So the
    windows of a link differ only in their linear terms.
    """

    levels: int

    def size(self, links: LinkBatch) -> LinkSize:
        return LinkSize(links.size.tx, window_qam(links.qam, self.levels))

    def hamiltonians(self, links: LinkBatch) -> IsingBatch:
        small = self._small(links, links.received)
        gram, matched = small.normal_equations
        costs = shifted_hamiltonians(small, matched[:, None] - self.centres(links) @ gram)
        if links.priors is None:
            return costs
        ranks = self.origin[..., None] + np.arange(self.levels)
        level_costs = np.take_along_axis(links.priors.circuit_costs[:, None], ranks, axis=3)
        return with_level_costs(costs, small.axes, level_costs.reshape(-1, *level_costs.shape[2:]))

    def rank_map(self, links: LinkBatch) -> RankMap:
        no_directions = np.empty((*self.origin.shape[:2], 0, links.dimensions), np.int32)
        return RankMap(self.origin, np.array(self.size(links).widths), no_directions)

    def centres(self, links: LinkBatch) -> Floats:
        return 2.0 * self.origin + (self.levels - links.axes.size)

    def problem(self, links: LinkBatch) -> MIMODetectionProblem:
        centre = links.axes.complex_form(self.centres(links)[:, 0])
        received = links.received - np.einsum("brt,bt->br", links.channel, centre)
        return problems_of(self._small(links, received))[0]

    def holds_known_bits(self, links: LinkBatch) -> bool:
        return links.streams is None

    def _small(self, links: LinkBatch, received: Complexes) -> LinkBatch:
        """The links with a window's constellation and this y. They keep their G and their gain."""
        channel = links.channel * links.axes.unit
        return LinkBatch(channel, received, self.size(links).qam, links.noise_variance)


@dataclass(frozen=True)
class WholeWindow(AxisWindows):
    """One window, with just the qubits of the problem itself."""

    def size(self, links: LinkBatch) -> LinkSize:
        return links.size

    def hamiltonians(self, links: LinkBatch) -> IsingBatch:
        return circuit_hamiltonian(links)

    def centres(self, links: LinkBatch) -> Floats:
        return 2.0 * self.origin + (2 ** np.array(links.size.widths) - links.axes.size)

    def problem(self, links: LinkBatch) -> MIMODetectionProblem:
        return super().problem(links) if links.streams is None else problems_of(links)[0]

    def holds_known_bits(self, links: LinkBatch) -> bool:
        return True

    def identity(self, links: LinkBatch, hamiltonians: IsingBatch) -> Floats:
        if links.prior is None:
            return hamiltonians.coefficients
        return detection_hamiltonian(links).coefficients


@dataclass(frozen=True)
class BasisWindows(WindowSet):
    """Windows in a reduced basis, in which each qubit takes one step in a direction of its own.

    Attributes:
        directions: (B, V, n, D), what each qubit adds to the ranks.
        equations: (B, V, 1 + n, n), c above G of the qubits' BPSK problem.
    """

    directions: NDArray[np.int32]
    equations: Floats

    def size(self, links: LinkBatch) -> LinkSize:
        return LinkSize(self.start.shape[2], QAM(2))

    def hamiltonians(self, links: LinkBatch) -> IsingBatch:
        return quadratic_hamiltonian(self.size(links), self.equations)

    def rank_map(self, links: LinkBatch) -> RankMap:
        return RankMap(self.origin, np.zeros(links.dimensions, np.int64), self.directions)

    def centres(self, links: LinkBatch) -> Floats:
        return 2.0 * self.origin + self.directions.sum(axis=2) + (1 - links.axes.size)

    def problem(self, links: LinkBatch) -> MIMODetectionProblem:
        # With G = LLᵀ, the channel Lᵀ and the received vector L⁻¹c have these normal equations.
        matched = self.equations[0, 0, 0]
        factor = np.linalg.cholesky(self.equations[0, 0, 1:])
        return MIMODetectionProblem(factor.T, np.linalg.solve(factor, matched), QAM(2))

    def holds_known_bits(self, links: LinkBatch) -> bool:
        return False


def axis_windows(
    links: LinkBatch, origin: NDArray[np.int32], start: Floats, levels: int
) -> AxisWindows:
    """Windows on the link's own axes, which are a ``WholeWindow`` if one holds every level."""
    if levels == links.axes.size and start.shape[1:] == (1, links.num_qubits):
        return WholeWindow(origin, start, levels)
    return AxisWindows(origin, start, levels)


def window_qam(qam: QAM, levels: int) -> QAM:
    """A window's constellation, on the odd integers. It is never larger than ``qam``."""
    return QAM(min(qam.order, levels**2))
