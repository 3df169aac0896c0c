"""What goes into an execution, and what comes out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.circuit.own_circuit import Layers, OwnCircuit
from qiskit_mimo.execution.setup import Setup
from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.model.hamiltonian import IsingBatch, Support
from qiskit_mimo.native.threads import covers

MAX_SAMPLED_QUBITS = 63
USE_BLOCKS = "BlockQAOA detects a link of any size with circuits that fit."


def outcomes_of(qubits: NDArray[Any]) -> NDArray[Any]:
    """The outcomes, as ``Samples`` holds them, for the value of each qubit, shape (..., n)."""
    size = qubits.shape[-1]
    return qubits if size > MAX_SAMPLED_QUBITS else qubits @ (1 << np.arange(size))


class Shape(NamedTuple):
    """All that a template depends on.

    Attributes:
        support: The terms of the cost.
        layers: The number of our layers, or a user's circuit.
        short_networks: Whether a cost layer may take one of those. Earlier methods had none.
    """

    support: Support
    layers: Layers
    short_networks: bool = True

    @property
    def key(self) -> tuple[object, ...]:
        """What stands for it in a dictionary."""
        return *support_key(self.support), self.layers, self.short_networks


def support_key(support: Support) -> tuple[object, ...]:
    """What stands for some terms in a dictionary."""
    return support.shape, support.tobytes()


@dataclass(frozen=True)
class CircuitBatch:
    """B problems of QAOA circuits, as numbers. Each has V variants, each under S schedules.

    That makes R = V·S circuits a problem, with schedules running fastest.

    Attributes:
        hamiltonian: The B·V cost Hamiltonians, as they enter the circuits.
        start: (B·V, n), P(qubit = 1) of the initial state.
        mixer: (B·V, n), the ``x`` of the mixer.
        gammas: (S, p), the cost angle of each schedule and layer.
        betas: (S, p), the mixer angles.
        variants: V, such as the number of windows.
        own: A user's circuit, which takes the place of ours, with its ``angles``. There is then
            one schedule, which is empty.
        short_networks: As in ``Shape``.
    """

    hamiltonian: IsingBatch
    start: Floats
    mixer: Floats
    gammas: Floats
    betas: Floats
    variants: int = 1
    own: OwnCircuit | None = None
    angles: tuple[float, ...] = ()
    short_networks: bool = True

    def __len__(self) -> int:
        return len(self.start) // self.variants

    def __getitem__(self, rows: slice) -> "CircuitBatch":
        if covers(rows, len(self)):
            return self
        first, stop, _ = rows.indices(len(self))
        variant_rows = slice(first * self.variants, stop * self.variants)
        return replace(
            self,
            hamiltonian=self.hamiltonian[variant_rows],
            start=self.start[variant_rows],
            mixer=self.mixer[variant_rows],
        )

    def with_angles(self, gammas: Floats, betas: Floats) -> "CircuitBatch":
        """The same problems under other schedules."""
        return replace(self, gammas=gammas, betas=betas)

    @property
    def num_qubits(self) -> int:
        """The number of qubits, n."""
        return self.start.shape[1]

    @property
    def per_problem(self) -> int:
        """The number of circuits for each problem, R."""
        return self.variants * len(self.gammas)

    @property
    def reps(self) -> int:
        """The number of layers, p."""
        return self.gammas.shape[1] if self.own is None else self.own.layers

    @property
    def shape(self) -> Shape:
        """All that a template for these circuits depends on."""
        return Shape(self.hamiltonian.support, self.own or self.reps, self.short_networks)


@dataclass(frozen=True)
class Workload:
    """Circuits of one shape, and the shots for each.

    Attributes:
        identity: (B, any), numbers that tell the problems apart. A simulator draws a problem's
            random stream from them, so its samples do not depend on the batch.
        repeats: (B,), as in ``LinkBatch``.
    """

    batch: CircuitBatch
    shots: int
    identity: Floats
    repeats: Integers | None = None


class Samples(NamedTuple):
    """The distinct outcomes of B × R circuits.

    Circuit (b, r) gave ``outcomes[i]`` ``counts[i]`` times for ``begin[b, r] <= i < end[b, r]``,
    in rising order of outcome. Entries outside those ranges mean nothing. An outcome is an
    integer, or past 63 qubits a row with the value of each.
    """

    outcomes: Integers
    counts: Integers
    begin: Integers
    end: Integers

    def tables(self) -> list[Integers]:
        """For each circuit in turn, an array of two rows: its outcomes, and their counts."""
        outcomes = self.outcomes
        if outcomes.ndim > 1:  # Rows of qubits become Python's integers, which have no limit.
            powers = 1 << np.arange(outcomes.shape[1]).astype(object)
            outcomes = outcomes.astype(object) @ powers
        ranges = map(slice, self.begin.flat, self.end.flat)
        return [np.array([outcomes[r], self.counts[r]]) for r in ranges]

    def of(self, rows: slice) -> "Samples":
        """The samples of some problems, which keep their places in the arrays."""
        if covers(rows, len(self.begin)):
            return self
        return Samples(self.outcomes, self.counts, self.begin[rows], self.end[rows])

    def packed(self) -> "Samples":
        """The same samples, in arrays with no gaps."""
        sizes = self.end - self.begin
        ends = sizes.cumsum().reshape(sizes.shape)
        shifts = self.end - ends  # How far each circuit's entries move down.
        taken = np.repeat(shifts, sizes.ravel()) + np.arange(ends[-1, -1])
        return Samples(self.outcomes[taken], self.counts[taken], ends - sizes, ends)

    def narrowed(self) -> "Samples":
        """A copy in the smallest integers that hold it, for keeping. Kernels need ``widened``."""
        return Samples(*(array.astype(np.min_scalar_type(array.max())) for array in self))

    def widened(self) -> "Samples":
        """The inverse of ``narrowed``."""
        return Samples(*(array.astype(np.int64) for array in self))

    def by_problem(self) -> Iterator["Samples"]:
        """Each problem's samples in turn, in arrays that hold nothing else."""
        outcomes, counts, begins, ends = self.packed()
        for begin, end in zip(begins[:, None], ends[:, None], strict=True):
            first, stop = begin[0, 0], end[0, -1]
            yield Samples(outcomes[first:stop], counts[first:stop], begin - first, end - first)

    @classmethod
    def from_counts(cls, tables: Sequence[Any], per_problem: int) -> "Samples":
        """Join one sorted (outcomes, counts) pair per circuit."""
        sizes = np.array([len(outcomes) for outcomes, _ in tables]).reshape(-1, per_problem)
        end: Integers = sizes.cumsum().reshape(sizes.shape)
        all_outcomes, all_counts = zip(*tables, strict=True)
        outcomes = np.concatenate(all_outcomes, dtype=np.int64)
        counts = np.concatenate(all_counts, dtype=np.int64)
        return cls(outcomes, counts, end - sizes, end)


class Origin(NamedTuple):
    """Where the samples of B problems were taken. A *slot* is one copy of one circuit.

    Attributes:
        setup: None if no compiled circuit ran, or if an earlier release did not record it.
        tiles: How many circuits lay side by side.
        first_tiles: (B,), the tile of each problem's first slot. Its others take the next tiles in
            turn. It is None if that is not known.
        by_slot: The samples of each slot, if circuits had several copies.
    """

    setup: Setup | None = None
    tiles: int = 1
    first_tiles: Integers | None = None
    by_slot: Samples | None = None

    def by_problem(self, count: int) -> Iterator["Origin"]:
        """The origin of each of ``count`` problems in turn, in arrays that hold nothing else."""
        if self.first_tiles is None:
            return repeat(self, count)
        slots = repeat(None, count) if self.by_slot is None else self.by_slot.by_problem()
        return (
            Origin(self.setup, self.tiles, first_tile, samples and samples.narrowed())
            for first_tile, samples in zip(self.first_tiles[:, None], slots, strict=True)
        )


# The origin of samples that no compiled circuit gave.
NOWHERE = Origin()


class Part(NamedTuple):
    """The samples of some ``rows`` of workload number ``workload``, and the job that took them."""

    workload: int
    rows: slice
    samples: Samples
    job_id: str | None = None
    origin: Origin = NOWHERE
