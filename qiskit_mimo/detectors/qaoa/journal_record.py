"""The record in a journal's header, which says what a run asks for."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from qiskit_mimo.detectors.qaoa.design import Designer
from qiskit_mimo.detectors.qaoa.fingerprints import fingerprints
from qiskit_mimo.detectors.qaoa.plan import Plan
from qiskit_mimo.execution.batch import Shape
from qiskit_mimo.execution.device.jobs import Recovery
from qiskit_mimo.execution.runners import Runner
from qiskit_mimo.model import checks
from qiskit_mimo.model.hamiltonian import detection_support
from qiskit_mimo.records.description import Description, describe
from qiskit_mimo.records.record import VERSION, record_of
from qiskit_mimo.records.values import is_value, plain


@dataclass(frozen=True)
class Recorder:
    """Describes the run of one solver. ``llr_clip`` is None if no LLRs are wanted."""

    designer: Designer
    runner: Runner
    llr_clip: float | None

    @property
    def warm_start(self) -> Any:
        """The solver's argument of that name, or None if it has none."""
        return vars(self.designer.solver).get("warm_start")

    def described_in(self, recovery: Recovery) -> Recovery:
        """``recovery`` with the solver as it is now, unless it holds an earlier description."""
        if recovery.solver is not None:
            return recovery
        solver = self.designer.solver
        if not is_value(self.warm_start):
            # What a user's provider gave is stored and compared, so the provider is not.
            solver = copy.copy(solver)
            checks.set_fields(solver, warm_start="given")
        description = describe(solver)
        description.warn_if_unreadable(f"journal {recovery.journal}")
        return replace(recovery, solver=description)

    def asked(self, solver: dict[str, Any]) -> dict[str, Any]:
        """All of a described solver that decides the run's counts and its results."""
        soft = {"soft": self.llr_clip is not None, "llr_clip": plain(self.llr_clip)}
        asked = solver | {"seed": self.runner.seed} | soft
        asked.pop("attributes", None)  # A subclass's, which no plan reads.
        return asked

    def record(
        self, plans: Sequence[Plan], solver: Description, version: int = VERSION
    ) -> dict[str, Any]:
        """The record of a run of these plans, to compare with one of that ``version``."""
        designer = self.designer
        resolved = designer.pinned_for(plan.links.size for plan in plans).resolved
        built = fingerprints(designer, map(self._shape, plans), version)
        asked = self.asked(solver.data_in(version))
        return record_of(asked, resolved, designer.compiler.backend, built, solver.code)

    def _shape(self, plan: Plan) -> Shape:
        """A plan's terms, and the layers that the solver would give them now."""
        support = detection_support(*plan.windows.size(plan.links))
        if self.designer.solver.ansatz is None:
            return Shape(support, plan.reps, plan.short_networks)
        return Shape(support, self.designer.own_circuit(support), plan.short_networks)
