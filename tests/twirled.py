"""Exact noisy distributions: Aer's density matrix, under the Pauli twirls of Aer's own channels."""

import functools

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CPhaseGate
from qiskit.quantum_info import PTM, Operator, SuperOp, pauli_basis
from qiskit.transpiler import PassManager, generate_preset_pass_manager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDelay
from qiskit_aer import AerSimulator, noise

KINDS = ("one-qubit gates", "two-qubit gates", "relaxation", "idle", "readout")


def twirl(error):
    paulis = pauli_basis(error.num_qubits)
    signs = np.array([np.where(paulis.commutes(pauli), 1, -1) for pauli in paulis])
    chances = (signs @ PTM(error).data.diagonal().real).clip(0)
    return noise.pauli_error(list(zip(paulis.to_labels(), chances / chances.sum(), strict=True)))


def device_distribution(circuit, backend, *, without=(), shape=twirl, values=None, cz_phase=0):
    """The clbits' distribution under a backend's errors, less some ``KINDS`` of them.

    With rows of ``values`` for the circuit's parameters, there is one for each row.
    """
    target = backend.target
    if "idle" not in without:
        circuit = PassManager([ALAPScheduleAnalysis(target=target), PadDelay(target=target)]).run(
            circuit
        )

    def decay(qubit, seconds):
        known = target.qubit_properties[qubit]
        return noise.thermal_relaxation_error(known.t1, min(known.t2, 2 * known.t1), seconds)

    def channel(name, qubits, params):
        if name == "delay":
            return None if "idle" in without else SuperOp(decay(qubits[0], params[0] * target.dt))
        known = target[name][qubits]
        if not known.duration:
            return None
        relaxation = decay(qubits[0], known.duration)
        if len(qubits) == 2:
            relaxation = relaxation.expand(decay(qubits[1], known.duration))
        rest = noise.device.models._device_depolarizing_error(qubits, known.error, relaxation)
        error = _composed(rest, relaxation, without, len(qubits))
        if name == "cz" and cz_phase:
            return SuperOp(Operator(CPhaseGate(cz_phase))).compose(error)
        return error

    return _distribution(
        circuit, channel, lambda q: target["measure"][q,].error, without, shape, values
    )


def eagle_distribution(circuit, relaxation, *, values=(), without=(), shape=twirl):
    """Likewise under the paper's model. Parameters get their ``values`` after lowering."""

    @functools.cache
    def of_size(size):
        gate = noise.depolarizing_error([2.639e-4 * 4 / 3, 8.401e-3 * 16 / 15][size - 1], size)
        decay = noise.thermal_relaxation_error(247.6, 105.29, [0.06, 0.66][size - 1] * relaxation)
        return _composed(gate, decay.tensor(decay) if size == 2 else decay, without, size)

    def channel(name, qubits, _):
        return None if name == "rz" else of_size(len(qubits))

    lowered = generate_preset_pass_manager(1, basis_gates=["rz", "sx", "x", "cx"]).run(circuit)
    return _distribution(
        lowered.assign_parameters(values), channel, lambda _: 2.76e-2, without, shape
    )


def _composed(gate, relaxation, without, size):
    """As matrices: composing Aer's errors multiplies out their many circuits, which is slow."""
    total = SuperOp(np.eye(4**size))
    for kind, error in ((KINDS[size - 1], gate), ("relaxation", relaxation)):
        if error is not None and kind not in without:
            total = total.compose(error.to_quantumchannel())
    return total


def _distribution(circuit, channel, misread, without, shape, values=None):
    placed = [(i, tuple(circuit.find_bit(q).index for q in i.qubits)) for i in circuit.data]
    active = sorted(
        {q for i, qubits in placed if i.name not in ("delay", "barrier") for q in qubits}
    )
    small, measured, excited, known = QuantumCircuit(len(active)), {}, set(), {}
    for item, qubits in placed:
        if item.name == "measure":
            measured[circuit.find_bit(item.clbits[0]).index] = qubits[0]
        elif item.name != "barrier" and (item.name != "delay" or qubits[0] in excited):
            wires = [active.index(qubit) for qubit in qubits]
            if item.name != "delay":
                small.append(item.operation, wires)
                excited.update(qubits if item.name != "rz" else ())
            key = item.name, qubits, item.params[0] if item.name == "delay" else None
            if key not in known:
                error = channel(item.name, qubits, item.params)
                known[key] = error and shape(error).to_instruction()
            if known[key] is not None and qubits[0] not in measured.values():
                small.append(known[key], wires, copy=False)
    order = [measured[clbit] for clbit in range(len(measured))]
    small.save_probabilities([active.index(qubit) for qubit in order])
    many = {"fusion_enable": False, "runtime_parameter_bind_enable": True}
    speed = {"fusion_threshold": 1} if values is None else many
    simulator = AerSimulator(method="density_matrix", max_parallel_threads=1, **speed)
    binds = None if values is None else [dict(zip(circuit.parameters, values.T, strict=True))]
    result = simulator.run(small, shots=1, parameter_binds=binds).result()
    chances = np.array([each.data.probabilities for each in result.results]).T
    for clbit, qubit in enumerate(order if "readout" not in without else ()):
        flipped = chances[np.arange(len(chances)) ^ 1 << clbit]
        chances = chances + misread(qubit) * (flipped - chances)
    return chances[:, 0] if values is None else chances.T
