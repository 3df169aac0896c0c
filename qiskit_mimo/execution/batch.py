"""What goes into an execution, and what comes out."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.checks import Floats, Integers
from ..model.hamiltonian import IsingBatch
from ..native.threads import covers

MAX_SAMPLED_QUBITS = 63
USE_BLOCKS = "BlockQAOA detects a link of any size with circuits that fit."


@dataclass(frozen=True)
class CircuitBatch:
    """B problems times R schedules of QAOA circuits, as numbers.

    Attributes:
        hamiltonian: The B cost Hamiltonians, as they enter the circuits.
        start: (B, n), P(qubit = 1) of the initial state.
        mixer: (B, n), the ``x`` of the mixer.
        gammas: (R, p).
        betas: (R, p).
    """

    hamiltonian: IsingBatch
    start: Floats
    mixer: Floats
    gammas: Floats
    betas: Floats

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: slice) -> "CircuitBatch":
        if covers(rows, len(self)):
            return self
        return replace(
            self, hamiltonian=self.hamiltonian[rows], start=self.start[rows], mixer=self.mixer[rows]
        )

    def with_angles(self, gammas: Floats, betas: Floats) -> "CircuitBatch":
        """The same problems under other schedules."""
        return replace(self, gammas=gammas, betas=betas)

    @property
    def num_qubits(self) -> int:
        """n."""
        return self.start.shape[1]

    @property
    def schedules(self) -> int:
        """R."""
        return len(self.gammas)

    @property
    def reps(self) -> int:
        """p."""
        return self.gammas.shape[1]


@dataclass(frozen=True)
class Workload:
    """Circuits of one shape, and the shots for each.

    Attributes:
        identity: (B, any), numbers that tell the problems apart. A simulator draws a problem's
            random stream from them, so its samples do not depend on the batch.
    """

    batch: CircuitBatch
    shots: int
    identity: Floats


@dataclass(frozen=True)
class Samples:
    """The distinct outcomes of B × R circuits.

    Circuit (b, r) gave ``outcomes[i]`` ``counts[i]`` times for ``begin[b, r] <= i < end[b, r]``,
    in rising order of outcome. Entries outside those ranges mean nothing.
    """

    outcomes: Integers
    counts: Integers
    begin: Integers
    end: Integers

    @classmethod
    def from_counts(cls, tables: list[tuple[Any, Any]], schedules: int) -> "Samples":
        """Join one sorted (outcomes, counts) pair per circuit, with schedules running fastest."""
        sizes = np.array([len(outcomes) for outcomes, _ in tables]).reshape(-1, schedules)
        end: NDArray[Any] = sizes.cumsum().reshape(sizes.shape)
        outcomes, counts = (np.concatenate(c, dtype=np.int64) for c in zip(*tables, strict=True))
        return cls(outcomes, counts, end - sizes, end)


class Part(NamedTuple):
    """The samples of some ``rows`` of workload number ``workload``, and the job that took them."""

    workload: int
    rows: slice
    samples: Samples
    job_id: str | None = None
