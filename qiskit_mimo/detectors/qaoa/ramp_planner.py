"""Planning: settings and links give circuits, as numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...circuit.schedules import FixedAngles, Schedule, angle_table
from ...circuit.tilts import mixer_probabilities
from ...execution.batch import CircuitBatch, Workload
from ...execution.protocol import Runner
from ...model.batch import LinkBatch
from ...model.checks import Integers
from ...model.hamiltonian import IsingBatch, Support, detection_support, normalized
from ...warm_start.provider import plain_start, start_probabilities
from . import defaults
from .ramp_plan import Plan, schedules_to_json


@dataclass(frozen=True)
class RampPlanner:
    """Plans one circuit a ramp. The fields are ``LinearRampQAOA``'s checked arguments."""

    runner: Runner
    reps: int | None
    shots: int
    ramps: tuple[Schedule, ...] | None
    warm_start: Any
    mixer: str
    normalization: str | None
    decision: str
    soft: bool
    llr_clip: float

    def __post_init__(self) -> None:
        self._ramps(defaults.DEFAULT_REPS if self.reps is None else self.reps)

    def plan(self, links: LinkBatch, positions: Integers | None = None) -> Plan:
        """The paper's Algorithm 2, up to the point where the circuits run."""
        if self.soft:
            links.noise("soft=True")  # Fail before any job is paid for.
        settings, fidelity = self.settings(links), None
        if self.runner.compiler.noise is not None:
            fidelity = self.runner.fidelity(_support(links), settings["reps"])
        return Plan(
            links=links,
            positions=np.arange(len(links)) if positions is None else positions,
            # 1. The cost becomes a Hamiltonian, and is scaled.
            normalization=settings["normalization"],
            # 2. The relaxation gives each qubit's probability: the start, and the mixer's tilt.
            start=start_probabilities(settings["warm_start"], links),
            mixer=self.mixer,
            # 3. Each ramp gives the angles of one circuit.
            ramps=settings["ramps"],
            reps=settings["reps"],
            shots=self.shots // len(settings["ramps"]),
            # 4. One of the samples will be the answer.
            decision=self.decision,
            llr_clip=self.llr_clip if self.soft else None,
            expected_fidelity=fidelity,
        )

    def operator_workload(self, terms: IsingBatch) -> Workload:
        """The circuits for any diagonal operator, which has no relaxation to start from."""
        given = self.warm_start if isinstance(self.warm_start, tuple) else None
        start = plain_start(given, terms.num_qubits)[None]
        reps = self._depth(lambda: terms.support)
        ramps = self._ramps(reps, defaults.GENERAL_RAMPS)
        scaled = normalized(terms, self.normalization or "local_field", None)
        mixer = mixer_probabilities(self.mixer, start)
        batch = CircuitBatch(scaled, start, mixer, *angle_table(ramps, reps))
        return Workload(batch, self.shots // len(ramps), scaled.coefficients)

    def settings(self, links: LinkBatch | None) -> dict[str, Any]:
        """The arguments that have a default, resolved for links of this shape."""
        reps = self._depth(lambda: _support(links))
        tuned = isinstance(self.warm_start, str)
        return {
            "reps": reps,
            "ramps": self._ramps(reps),
            "warm_start": defaults.tuned(reps)[0] if tuned else self.warm_start,
            "normalization": self.normalization or "mean_diagonal",
        }

    def asked(self) -> dict[str, Any]:
        """What the user chose, before defaults are filled in, as a journal stores it."""
        names = "reps", "shots", "decision", "mixer", "normalization", "soft", "llr_clip"
        return {name: getattr(self, name) for name in names} | {
            "ramps": None if self.ramps is None else schedules_to_json(self.ramps),
            "warm_start": "auto" if isinstance(self.warm_start, str) else "given",
            "backend": getattr(self.runner.compiler.backend, "name", None),
        }

    def objection(self, plan: Plan) -> str | None:
        """How a stored plan differs from what was asked, in ways that ``asked`` cannot show."""
        if isinstance(self.warm_start, str):
            return None
        start = start_probabilities(self.warm_start, plan.links)
        return None if np.allclose(plan.start, start, atol=1e-3) else "another warm_start"

    def _depth(self, support: Callable[[], Support]) -> int:
        """The number of layers. ``support`` gives the terms, if a backend needs them."""
        if self.reps is not None:
            return self.reps
        if self.runner.compiler.noise is None:
            return defaults.DEFAULT_REPS
        return defaults.depth(self.runner.fidelity(support(), 1, readout=False))

    def _ramps(self, reps: int, fallback: Any = None) -> tuple[Schedule, ...]:
        if reps == 0:
            return (FixedAngles((), ()),)
        ramps = tuple(self.ramps or fallback or defaults.tuned(reps)[1])
        for ramp in ramps:
            if isinstance(ramp, FixedAngles):
                ramp.angles(reps)
        if self.shots < len(ramps):
            raise ValueError(f"shots must be at least {len(ramps)}, one per ramp; got {self.shots}")
        return ramps


def _support(links: LinkBatch | None) -> Support:
    if links is None:
        raise ValueError("problem is needed, because the backend chooses the depth for it")
    return detection_support(links)
