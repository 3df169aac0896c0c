"""Transpile once per problem shape."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

from ...circuit.networks import Support, is_all_to_all
from ...model import checks
from ..batch import MAX_SAMPLED_QUBITS, CircuitBatch
from ..simulator import statevector
from .calibration import best_line, expected_fidelity
from .template import Template, logical_template

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit
    from qiskit.providers import BackendV2


class Compiler:
    """Makes the templates for one backend or pass manager, or for neither, and keeps them."""

    def __init__(self, sampler: Any, backend: Any, pass_manager: Any) -> None:
        checks.qiskit_object("sampler", sampler, "primitives", "BaseSamplerV2")
        checks.qiskit_object("backend", backend, "providers", "BackendV2")
        if pass_manager is not None and not hasattr(pass_manager, "run"):
            raise ValueError(f"pass_manager must be a PassManager or None, got {pass_manager!r}")
        own = backend_of(sampler)
        if backend is not None and own and not is_aer(own) and own.name != backend.name:
            raise ValueError(f"backend is {backend.name}, but sampler runs on {own.name}")
        self.backend = own if backend is None else backend
        self.pass_manager, self._simulated = pass_manager, sampler is None
        self._for_estimators: dict[str, Compiler] = {}
        self._templates: dict[tuple[object, ...], Template] = {}
        self._fidelities: dict[tuple[object, ...], float | None] = {}

    def check_size(self, num_qubits: int) -> None:
        """Refuse a problem that is too large for where it would be sampled."""
        if not self._simulated:
            if num_qubits > MAX_SAMPLED_QUBITS:
                raise ValueError(
                    f"the problem has {num_qubits} qubits, and a sampler's limit is "
                    f"{MAX_SAMPLED_QUBITS}. {statevector.USE_BLOCKS}"
                )
            return
        statevector.check_size(num_qubits)
        if self.backend is not None:
            warnings.warn(
                "sampler is None, so this runs on the built-in simulator with none of backend's "
                "noise; pass NoisySampler(backend) or a Runtime sampler",
                stacklevel=4,
            )

    def for_estimator(self, estimator: Any, num_qubits: int) -> Compiler:
        """The compiler for circuits that go to ``estimator``, which may name its own backend."""
        if estimator is None:
            statevector.check_size(num_qubits)
        own = backend_of(estimator)
        if own is None or self.backend is not None:
            return self
        if own.name not in self._for_estimators:
            self._for_estimators[own.name] = Compiler(None, own, self.pass_manager)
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
        """The chance that no instruction fails, or None without calibration data."""
        if self.backend is None:
            return None
        key = support.shape, support.tobytes(), reps, readout
        if key not in self._fidelities:
            circuit = self.template(support, reps).circuit
            self._fidelities[key] = expected_fidelity(circuit, self.backend.target, readout=readout)
        return self._fidelities[key]

    def _compile(self, support: Support, reps: int, measured: bool) -> Template:
        from qiskit.transpiler import generate_preset_pass_manager

        manager, backend = self.pass_manager, self.backend
        if backend is not None and support.shape[1] > backend.num_qubits:
            raise ValueError(
                f"the problem has {support.shape[1]} qubits and backend has {backend.num_qubits}. "
                + statevector.USE_BLOCKS
            )
        line = manager is not None if backend is None else not is_all_to_all(backend.coupling_map)
        logical = logical_template(support, reps, line=line, measured=measured)
        if manager is None:
            if backend is None:
                return logical
            layout = best_line(logical.circuit, backend.target) if line else None
            manager = generate_preset_pass_manager(
                2, backend, initial_layout=layout, seed_transpiler=0
            )
        circuit = manager.run(logical.circuit)
        if circuit.layout is None:
            return Template(circuit, logical.final_wires)
        physical = circuit.layout.final_index_layout()
        return Template(circuit, [physical[wire] for wire in logical.final_wires])


def is_aer(backend: Any) -> bool:
    """Whether a backend is an Aer simulator, without importing Aer."""
    return any(kind.__module__.startswith("qiskit_aer") for kind in type(backend).__mro__)


def backend_of(primitive: Any) -> BackendV2 | None:
    """The backend that a primitive's circuits must be compiled for, if it has one."""
    if primitive is None:  # The built-in simulator, which must not load Qiskit.
        return None
    from qiskit.providers import BackendV2

    backend = getattr(primitive, "backend", None)
    backend = backend() if callable(backend) else backend
    # Aer's primitives keep theirs private, and run gates outside its noise model with no noise.
    hidden: Any = getattr(primitive, "_backend", None)
    if backend is None and is_aer(hidden) and hidden.options.noise_model is not None:
        backend = hidden
    return backend if isinstance(backend, BackendV2) else None
