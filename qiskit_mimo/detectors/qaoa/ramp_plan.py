"""A plan: everything needed to run the circuits for a batch of links, and to decode them."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...circuit.schedules import FixedAngles, FlatSchedule, LinearRamp, Schedule, angle_table
from ...circuit.tilts import mixer_probabilities
from ...execution.batch import CircuitBatch, Workload
from ...model import checks
from ...model.batch import LinkBatch
from ...model.checks import Floats, Integers
from ...model.constellation import QAM
from ...model.hamiltonian import IsingBatch, detection_hamiltonian, normalized
from ...native.threads import covers

Group = tuple[LinkBatch, Integers]  # Links of one shape, and their places among the problems.

_SCHEDULE_KINDS = {"linear": LinearRamp, "flat": FlatSchedule, "fixed": FixedAngles}


@dataclass(frozen=True)
class Plan:
    """A solver's settings for links of one shape, with every default resolved.

    Attributes:
        positions: (B,), where each link stands among the caller's problems.
        start: (B, n), P(qubit = 1).
        shots: Per circuit.
        llr_clip: None if no LLRs are wanted.
    """

    links: LinkBatch
    positions: Integers
    start: Floats
    ramps: tuple[Schedule, ...]
    reps: int
    shots: int
    mixer: str
    normalization: str
    decision: str
    llr_clip: float | None
    expected_fidelity: float | None

    def __len__(self) -> int:
        return len(self.links)

    def __getitem__(self, rows: slice) -> "Plan":
        if covers(rows, len(self)):
            return self
        part = replace(
            self, links=self.links[rows], positions=self.positions[rows], start=self.start[rows]
        )
        checks.set_fields(part, hamiltonian=self.hamiltonian[rows])  # Rather than build it again.
        return part

    @cached_property
    def hamiltonian(self) -> IsingBatch:
        """The costs in the links' normalised units, by which samples are judged."""
        return detection_hamiltonian(self.links)

    @property
    def circuits(self) -> CircuitBatch:
        """The circuits, as numbers."""
        return CircuitBatch(
            normalized(self.hamiltonian, self.normalization, self.links.gain),
            self.start,
            mixer_probabilities(self.mixer, self.start),
            *angle_table(self.ramps, self.reps),
        )

    @property
    def workload(self) -> Workload:
        """The circuits with their shots."""
        return Workload(self.circuits, self.shots, self.hamiltonian.coefficients)

    def to_json(self) -> dict[str, Any]:
        """The plan as a journal stores it."""
        stored = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return stored | {
            "links": links_to_json(self.links),
            "positions": self.positions.tolist(),
            "start": self.start.tolist(),
            "ramps": schedules_to_json(self.ramps),
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Plan":
        """The inverse of ``to_json``."""
        links, noise = stored["links"], stored["links"]["noise_variance"]
        parsed: dict[str, Any] = {
            "links": LinkBatch(
                np.array(links["channel"], float).view(complex),
                np.array(links["received"], float).view(complex),
                QAM(*(links["qam"][name] for name in ("order", "labeling", "unit_energy"))),
                None if noise is None else np.array(noise, float),
            ),
            "positions": np.array(stored["positions"]),
            "start": np.array(stored["start"], float),
            "ramps": tuple(_SCHEDULE_KINDS[kind](*angles) for kind, *angles in stored["ramps"]),
        }
        return cls(**(stored | parsed))


def links_to_json(links: LinkBatch) -> dict[str, Any]:
    """Links as plain lists, with real and imaginary parts alternating along the last axis."""
    return {
        "channel": links.channel.view(float).tolist(),
        "received": links.received.view(float).tolist(),
        "qam": asdict(links.qam),
        "noise_variance": None if links.noise_variance is None else links.noise_variance.tolist(),
    }


def schedules_to_json(schedules: tuple[Schedule, ...]) -> list[Any]:
    """Each schedule as [kind, gamma, beta]."""
    return [
        [kind, *np.array([schedule.gamma, schedule.beta]).tolist()]
        for schedule in schedules
        for kind, form in _SCHEDULE_KINDS.items()
        if isinstance(schedule, form)
    ]
