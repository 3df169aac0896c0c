"""Transpile once per problem shape."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...circuit.networks import Support, is_all_to_all
from ..batch import USE_BLOCKS, CircuitBatch
from .backends import backend_of
from .calibration import best_line
from .noise import DeviceNoise, NoiseModel
from .template import Template, logical_template

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit
    from qiskit.providers import BackendV2


class Compiler:
    """Makes the templates for one backend or pass manager, or for neither, and keeps them."""

    def __init__(
        self, backend: BackendV2 | None, pass_manager: Any, noise: NoiseModel | None = None
    ) -> None:
        self.backend, self.pass_manager = backend, pass_manager
        self.noise = DeviceNoise(backend.target) if noise is None and backend else noise
        self._for_estimators: dict[str, Compiler] = {}
        self._templates: dict[tuple[object, ...], Template] = {}
        self._fidelities: dict[tuple[object, ...], float | None] = {}

    def for_estimator(self, estimator: Any) -> Compiler:
        """The compiler for circuits that go to ``estimator``, which may name its own backend."""
        own = backend_of(estimator)
        if own is None or self.backend is not None:
            return self
        if own.name not in self._for_estimators:
            self._for_estimators[own.name] = Compiler(own, self.pass_manager)
        return self._for_estimators[own.name]

    def template(self, support: Support, reps: int, *, measured: bool = True) -> Template:
        """The template of a shape, ready to run."""
        key = support.shape, support.tobytes(), reps, measured
        if key not in self._templates:
            self._templates[key] = self._compile(support, reps, measured)
        return self._templates[key]

    def circuits(self, batch: CircuitBatch) -> list[QuantumCircuit]:
        """The B·R measured circuits, with their angles bound."""
        template = self.template(batch.hamiltonian.support, batch.reps)
        return [template.circuit.assign_parameters(row) for row in template.values(batch)]

    def fidelity(self, support: Support, reps: int, *, readout: bool = True) -> float | None:
        """The chance that nothing fails or decays, or None without calibration data."""
        if self.noise is None:
            return None
        key = support.shape, support.tobytes(), reps, readout
        if key not in self._fidelities:
            circuit = self.template(support, reps).circuit
            self._fidelities[key] = self.noise.fidelity(circuit, readout=readout)
        return self._fidelities[key]

    def _compile(self, support: Support, reps: int, measured: bool) -> Template:
        from qiskit.transpiler import generate_preset_pass_manager

        manager, backend = self.pass_manager, self.backend
        if backend is not None and support.shape[1] > backend.num_qubits:
            raise ValueError(
                f"the problem has {support.shape[1]} qubits and backend has {backend.num_qubits}. "
                + USE_BLOCKS
            )
        line = manager is not None if backend is None else not is_all_to_all(backend.coupling_map)
        logical = logical_template(support, reps, line=line, measured=measured)
        if manager is None:
            if backend is None:
                return logical
            layout = best_line(logical.circuit, backend.target) if line else None
            # Level 2 saves no two-qubit gate here, and its resynthesis adds pulses and time.
            manager = generate_preset_pass_manager(
                1, backend, initial_layout=layout, seed_transpiler=0
            )
        circuit = manager.run(logical.circuit)
        if circuit.layout is None:
            return Template(circuit, logical.final_wires)
        physical = circuit.layout.final_index_layout()
        return Template(circuit, [physical[wire] for wire in logical.final_wires])
