import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Operator
from qiskit.transpiler import generate_preset_pass_manager
from qiskit.transpiler.passes import HLSConfig

from qiskit_mimo import CostLayer, LinearRamp, warm_start_ansatz
from qiskit_mimo.circuit.networks import line_network, uncoupled_groups
from tests.helpers import distribution, one_problem


def replay(support, groups):
    """Follow the parities through a network, and return its CNOTs."""
    wires = [{qubit} for group in groups for qubit in group]
    steps, done = line_network(support, groups), []
    for on, term in steps:
        if term is None:
            wires[on[1]] = wires[on[1]] ^ wires[on[0]]
        else:
            assert wires[on[0]] == set(np.flatnonzero(support[term]))
            done.append(term)
    assert sorted(done) == list(range(len(support)))
    assert wires == [{qubit} for group in groups[::-1] for qubit in group]
    return [on for on, term in steps if term is None]


@pytest.mark.parametrize("order", [2, 4, 16, 64, 256, 1024, 4096])
@pytest.mark.parametrize("tx", [1, 2, 3, 5])
def test_every_order_needs_only_neighbours(order, tx):
    support = one_problem(tx=tx, order=order).to_ising()[0].paulis.z
    groups = uncoupled_groups(support)
    for layout in (groups, groups[::-1], [[qubit] for qubit in range(support.shape[1])]):
        assert all(abs(a - b) == 1 for a, b in replay(support, layout))


@given(
    st.integers(1, 7).flatmap(lambda n: st.tuples(st.just(n), st.sets(st.integers(1, 2**n - 1))))
)
def test_any_diagonal_operator_is_covered(case):
    size, masks = case
    support = (np.array(sorted(masks), int)[:, None] >> np.arange(size) & 1).astype(bool)
    replay(support, uncoupled_groups(support))


@pytest.mark.parametrize("reps", [2, 3])
@pytest.mark.parametrize("level", [1, 2, 3])
def test_plugin_in_a_users_pass_manager(fez, reps, level):
    circuit = warm_start_ansatz(
        one_problem(), np.linspace(0.1, 0.8, 8), LinearRamp(0.3, 0.3), reps=reps
    )
    circuit.measure_all()
    config = HLSConfig(mimo_cost=["twine"])
    compiled = generate_preset_pass_manager(level, fez, hls_config=config, seed_transpiler=1).run(
        circuit
    )
    measured = compiled.copy_empty_like()
    for item in compiled.data:
        if item.name != "barrier":
            measured.append(item)
    circuit.remove_final_measurements()
    expected = np.abs(Operator(circuit).data[:, 0]) ** 2
    np.testing.assert_allclose(distribution(measured), expected, atol=1e-6)
    if level > 1:
        assert compiled.count_ops()["cz"] <= (8**2 - 1 + 6) * reps  # The twine, and ladders.


def test_plugin_on_all_to_all_targets_and_small_terms():
    operator = one_problem().to_ising()[0]

    def compiled(gate, **options):
        circuit = QuantumCircuit(8)
        circuit.append(gate, range(8))
        config = HLSConfig(**{gate.name: [("twine", options)]})
        basis = ["cx", "rz", "rzz"]
        return transpile(circuit, basis_gates=basis, hls_config=config, optimization_level=0)

    exact = compiled(PauliEvolutionGate(operator, 0.2))
    assert exact.count_ops() == {"cx": 8, "rzz": 20, "rz": 8}
    assert Operator(exact) == Operator(CostLayer(operator, 0.2))
    large = operator[np.abs(operator.coeffs) >= 0.1 * np.abs(operator.coeffs).max()]
    pruned = compiled(CostLayer(operator, 0.2), drop_below=0.1)
    assert pruned.size() < exact.size()
    assert Operator(pruned) == Operator(CostLayer(large, 0.2))
