"""The one form of a solver's work: V small Ising problems a link, and the way back to symbols."""

from collections import namedtuple
from dataclasses import dataclass, replace

from qiskit_mimo.circuit.own_circuit import OwnCircuit
from qiskit_mimo.circuit.schedules import Schedule, angle_table
from qiskit_mimo.circuit.tilts import mixer_probabilities
from qiskit_mimo.detectors.qaoa.window_sets import WindowSet
from qiskit_mimo.execution.batch import CircuitBatch, Workload
from qiskit_mimo.model.batch import LinkBatch
from qiskit_mimo.model.checks import Integers
from qiskit_mimo.model.hamiltonian import normalized
from qiskit_mimo.native.threads import covers

# The pickles that release 0.3 made of ``prepare`` hold their windows under this name.
Windows = namedtuple("Windows", "levels origin start directions equations")


@dataclass(frozen=True)
class Plan:
    """All that is needed to run the circuits for links of one size, and to decode them.

    Each window gets one circuit for each of the ``ramps``. A journal stores this.

    Attributes:
        positions: (B,), where each link stands among the caller's problems.
        shots: The shots of one circuit.
        llr_clip: None if no LLRs are wanted.
        expected_fidelity: That of one circuit, or None if it meets no known noise.
        own: A user's circuit, with its ``angles``. ``ramps`` then holds one empty schedule.
        short_networks: Whether cost layers may take those, as they may from method 3 on.
    """

    links: LinkBatch
    positions: Integers
    windows: WindowSet
    ramps: tuple[Schedule, ...]
    reps: int
    shots: int
    mixer: str = "warm"
    normalization: str = "mean_diagonal"
    decision: str = "best"
    llr_clip: float | None = None
    expected_fidelity: float | None = None
    own: OwnCircuit | None = None
    angles: tuple[float, ...] = ()
    short_networks: bool = False

    def __len__(self) -> int:
        return len(self.links)

    def __getitem__(self, rows: slice) -> "Plan":
        if covers(rows, len(self)):
            return self
        links, windows = self.links[rows], self.windows[rows]
        return replace(self, links=links, positions=self.positions[rows], windows=windows)

    @property
    def circuits(self) -> int:
        """The number of circuits for each link."""
        return self.windows.start.shape[1] * len(self.ramps)

    @property
    def workload(self) -> Workload:
        """The circuits as numbers, with their shots."""
        links = self.links
        _, count, qubits = self.windows.start.shape
        costs = self.windows.hamiltonians(links)
        start = self.windows.start.reshape(-1, qubits)
        batch = CircuitBatch(
            normalized(costs, self.normalization, links.gain),
            start,
            mixer_probabilities(self.mixer, start),
            *angle_table(self.ramps, 0 if self.own else self.reps),
            variants=count,
            own=self.own,
            angles=self.angles,
            short_networks=self.short_networks,
        )
        return Workload(batch, self.shots, self.windows.identity(links, costs), links.repeats)
