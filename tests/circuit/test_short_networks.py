"""The table's networks are exact, are used wherever they do better, and spare earlier methods."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import PermutationGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager
from qiskit.transpiler.passes import HLSConfig
from qiskit_ibm_runtime.fake_provider import FakeFez

import qiskit_mimo as qm
from benchmarks.networks import LINKS, Attempt, search
from benchmarks.own_ramp import ramp_of
from qiskit_mimo.circuit.networks import append_steps
from qiskit_mimo.circuit.short_networks import FILE, short_networks
from qiskit_mimo.model.hamiltonian import detection_support
from tests.helpers import SAMPLES, samples
from tests.released import programs_0_4
from tests.released.programs_0_3 import problems

FEZ = FakeFez()
CZ_A_LAYER = {2: 2, 3: 5, 4: 9, 5: 15, 6: 23}


def problem(tx=4, order=16):
    return qm.random_links(1, qm.QAM(order), 15, tx=tx, rx=tx, seed=1).problems()[0]


def placed(wires):
    """The gate that takes qubit i to ``wires[i]``."""
    return PermutationGate(np.argsort(wires))


@pytest.mark.parametrize(("tx", "order"), LINKS)
def test_every_network_equals_its_layers_with_the_final_order(tx, order):
    support, rng = detection_support(tx, qm.QAM(order)), np.random.default_rng(tx)
    size = support.shape[1]
    signs = 1 - 2 * (((np.arange(2**size)[:, None] >> np.arange(size) & 1) @ support.T) % 2)
    for wires, steps in short_networks(support):
        circuit, phases = QuantumCircuit(size), np.zeros(2**size)
        circuit.append(placed(wires[0]), range(size))
        for layer in (0, 1):
            angles = rng.normal(size=len(support))
            append_steps(circuit, steps[layer], angles)
            phases += signs @ angles / 2
            in_order = circuit.compose(placed(wires[1 - layer]).inverse(), range(size))
            assert Operator(in_order) == Operator(np.diag(np.exp(-1j * phases)))
            assert all(np.ptp(step.wires) == (step.term is None) for step in steps[layer])


def test_every_row_serves_the_layer_that_it_names():
    names = [row["layer"] for row in json.loads(FILE.read_text())]
    served = {
        f"{tx} tx, order {order}": len(short_networks(detection_support(tx, qm.QAM(order))))
        for tx, order in LINKS
    }
    assert all(served[name] >= names.count(name) for name in names)


def test_the_search_finds_the_shortest_network_of_four_qubits():
    row = search(detection_support(4, qm.QAM(2)), Attempt(range(4), None, 0.2, 0.4, 0), 2000, 15)
    assert len(row.cnots) == 9


@pytest.mark.parametrize("qubits", CZ_A_LAYER)
def test_a_dense_layer_on_fez_is_short_unless_the_method_is_earlier(qubits):
    solver = qm.LatticeQAOA(backend=FEZ, qubits=qubits, reps=1)
    assert solver.dry_run(problem()).two_qubit_gates <= CZ_A_LAYER[qubits]
    assert replace(solver, method=2).dry_run(problem()).two_qubit_gates == qubits**2 - 1


def test_the_papers_circuit_is_shorter_and_has_a_higher_fidelity():
    solver = qm.LinearRampQAOA(backend=FEZ, reps=1)
    now, before = (each.dry_run(problem(2)) for each in (solver, replace(solver, method=2)))
    assert now.two_qubit_gates <= 43 < before.two_qubit_gates
    assert now.expected_fidelity > before.expected_fidelity


def line_of(size, error=1e-3, coherence=1.0):
    backend = GenericBackendV2(size, coupling_map=CouplingMap.from_line(size), seed=1)
    for properties in backend.target["cx"].values():
        properties.error, properties.duration = error, 5e-7
    backend.target.qubit_properties = [
        type(each)(t1=coherence, t2=coherence) for each in backend.target.qubit_properties
    ]
    return backend


def test_the_calibration_chooses_between_fewer_gates_and_less_depth():
    def gates(backend):
        solver = qm.LatticeQAOA(backend=backend, qubits=8, reps=1)
        return solver.dry_run(problem()).two_qubit_gates

    assert gates(line_of(8, error=1e-2)) == 43
    assert gates(line_of(8, error=1e-7, coherence=1e-4)) == 49


@pytest.mark.parametrize("reps", [1, 2, 3])
@pytest.mark.parametrize("own", [False, True])
def test_a_compiled_circuit_samples_what_the_ideal_one_does(reps, own):
    layers = {"ansatz": ramp_of(reps), "angles": (0.9, 0.6)} if own else {"reps": reps}
    solver = qm.LatticeQAOA(qubits=4, windows=1, **layers)
    chances = []
    for each in (solver, replace(solver, backend=line_of(4))):
        (circuit,) = each.circuits(problem())
        measured = {
            circuit.find_bit(item.clbits[0]).index: circuit.find_bit(item.qubits[0]).index
            for item in circuit.get_instructions("measure")
        }
        state = Statevector(circuit.remove_final_measurements(inplace=False))
        chances.append(state.probabilities([measured[bit] for bit in range(4)]))
    assert circuit.count_ops()["cx"] == 9 * reps
    assert np.allclose(*chances)


def test_tiles_take_the_short_network():
    solver = qm.LatticeQAOA(backend=FEZ, qubits=3, reps=2, tiles=4, shots=4)
    assert solver.circuits(problem())[0].count_ops()["cz"] == 4 * 2 * 5


@pytest.mark.parametrize(("size", "cnots"), [(2, 2), (3, 6), (4, 10), (5, 16)])
def test_the_plugin_takes_a_short_network_and_needs_no_swap_between_layers(size, cnots):
    pairs = [("ZZ", [a, b], 0.1 + a + b / 7) for a in range(size) for b in range(a)]
    circuit = QuantumCircuit(size)
    for gamma in (0.3, 0.5, 0.7):
        circuit.append(
            qm.CostLayer(SparsePauliOp.from_sparse_list(pairs, size), gamma), range(size)
        )
        circuit.rx(gamma, range(size))
    config = HLSConfig(mimo_cost=["twine"])
    compiled = generate_preset_pass_manager(2, line_of(size), hls_config=config).run(circuit)
    assert compiled.count_ops()["cx"] <= 3 * cnots
    assert Operator.from_circuit(compiled).equiv(Operator(circuit))


def test_a_journal_of_release_0_4_goes_on_with_its_own_circuits(tmp_path):
    header, *events = (SAMPLES / "release-0.4" / "lattice.jsonl").read_text().splitlines(True)
    journal = tmp_path / "run.jsonl"
    journal.write_text(header + "".join(e for e in events if json.loads(e)["job"] == 0))
    stored = qm.collect_journal(shutil.copy(SAMPLES / "release-0.4" / "lattice.jsonl", tmp_path))
    solver = programs_0_4.solvers()["lattice"]
    assert samples(solver.solve(problems(), journal=journal)) == samples(stored)
    assert samples(solver.solve(problems())) != samples(stored)
