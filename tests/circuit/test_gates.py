import functools
import io
import pickle

import hypothesis
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm3, qpy
from qiskit.circuit import CircuitError, Parameter, ParameterVector
from qiskit.circuit.library import RXGate
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager
from qiskit.transpiler.passes import HLSConfig
from scipy.linalg import expm

import qiskit_mimo as qm
from qiskit_mimo import (
    CostLayer,
    FixedAngles,
    FlatSchedule,
    LinearRamp,
    LinearRampQAOA,
    WarmStartMixer,
    WarmStartState,
    warm_start_ansatz,
)
from tests.helpers import distribution, one_problem
from tests.systems import OLDER_QISKIT

X = [0.1, 0.5, 0.93, 1.0]


def printed_mixer(x):
    terms = [("X", [i], 2 * np.sqrt(p * (1 - p))) for i, p in enumerate(x)]
    terms += [("Z", [i], 1 - 2 * p) for i, p in enumerate(x)]
    return SparsePauliOp.from_sparse_list(terms, len(x)).to_matrix()


@given(st.lists(st.floats(0, 1), min_size=1, max_size=4), st.floats(-7, 7))
def test_mixer_is_the_evolution_whose_ground_state_is_the_start(x, beta):
    hamiltonian = -printed_mixer(x)
    unitary = Operator(WarmStartMixer(x, beta)).data
    np.testing.assert_allclose(unitary, expm(-1j * beta * hamiltonian), atol=1e-6)
    energy = Statevector(WarmStartState(x)).expectation_value(Operator(hamiltonian)).real
    assert energy == pytest.approx(np.linalg.eigvalsh(hamiltonian)[0])


def test_mixer_at_one_half():
    assert Operator(WarmStartMixer([0.5], 0.3)) == Operator(RXGate(-0.6))


@pytest.mark.parametrize(
    "operator",
    [
        one_problem(order=4).to_ising()[0],
        one_problem(tx=1, order=256).to_ising()[0],
        SparsePauliOp(["ZZZZZ", "ZIZIZ", "IIIII", "IZIII", "IZIII"], [0.3, -1, 2, 0.5, 0.2]),
        SparsePauliOp("II", 0),
    ],
)
def test_cost_layer_is_the_evolution(operator):
    expected = np.diag(np.exp(-0.37j * operator.to_matrix().diagonal()))
    np.testing.assert_allclose(Operator(CostLayer(operator, 0.37)).data, expected, atol=1e-9)


def parameterised():
    t, u = Parameter("t"), Parameter("u")
    problem, circuit = one_problem(tx=1), QuantumCircuit(4)
    gates = [
        WarmStartState(X),
        CostLayer(problem, 2 * t),
        WarmStartMixer(X, t),
        WarmStartMixer(X[::-1], t),
        CostLayer(one_problem(tx=1, seed=2), 0.4),
        WarmStartMixer(X, 3 * t - u),
        WarmStartMixer(X, 0.2),
    ]
    for gate in gates:
        circuit.append(gate, range(4))
    return circuit


def through_qpy(circuit):
    file = io.BytesIO()
    qpy.dump(circuit, file)
    return qpy.load(io.BytesIO(file.getvalue()))[0]


@pytest.mark.parametrize("copy", [through_qpy, lambda c: qasm3.loads(qasm3.dumps(c))])
@pytest.mark.parametrize("bound_first", [False, True])
def test_round_trips_keep_the_unitary(copy, bound_first):
    circuit, values = parameterised(), [0.3, -0.8]
    bound = circuit.assign_parameters(values)
    back = copy(bound) if bound_first else copy(circuit).assign_parameters(values)
    assert Operator(back).equiv(Operator(bound))


def test_inverse_and_binding_after_a_definition_was_made():
    circuit = parameterised()
    circuit.decompose()
    both = circuit.compose(circuit.inverse()).assign_parameters([0.3, -0.8])
    assert Operator(both).equiv(np.eye(16))
    assert isinstance(WarmStartMixer(X, 1).inverse(), WarmStartMixer)


def test_drawing_names_the_gates():
    text = str(warm_start_ansatz(one_problem(tx=1), X, reps=1).draw(fold=-1)).lower()
    assert all(name in text for name in ("start", "cost(γ[0])", "mixer(β[0])"))


def test_schedules():
    np.testing.assert_allclose(LinearRamp(1, 2).angles(4), [[0.25, 0.5, 0.75, 1], [2, 1.5, 1, 0.5]])
    np.testing.assert_allclose(FlatSchedule(1, 2).angles(2), [[1, 1], [2, 2]])
    with pytest.raises(ValueError, match="reps"):
        FixedAngles([1], [2]).angles(2)


@pytest.mark.parametrize("normalization", ["mean_diagonal", "max_coefficient", "none"])
def test_ansatz_is_what_the_solver_runs(normalization):
    problem, ramp = one_problem(tx=1), LinearRamp(0.3, 0.5)
    settings = {"reps": 3, "normalization": normalization}
    expected = distribution(
        LinearRampQAOA(warm_start=X, ramps=[ramp], **settings).circuits(problem)[0]
    )
    free = warm_start_ansatz(problem, X, **settings)
    sloped = warm_start_ansatz(problem, X, LinearRamp(Parameter("g"), 0.5), **settings)
    for circuit in (
        warm_start_ansatz(problem, X, ramp, **settings),
        free.assign_parameters(np.concatenate(ramp.angles(3)[::-1])),
        sloped.assign_parameters([0.3]),
    ):
        np.testing.assert_allclose(Statevector(circuit).probabilities(), expected, atol=1e-9)


def test_normalizations_are_as_documented():
    problem = one_problem()
    true = problem.to_ising()[0]
    sizes = {
        "none": 1,
        "mean_diagonal": np.linalg.norm(problem.channel) ** 2 / 2,
        "max_coefficient": np.abs(true.coeffs).max(),
        "local_field": np.sqrt(np.mean(true.coeffs.real**2 @ true.paulis.z)),
    }
    for name, size in sizes.items():
        layer = warm_start_ansatz(problem, normalization=name).data[1].operation
        assert layer.operator.equiv(true / size)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: WarmStartMixer([1.2], 0.1), "x"),
        (lambda: WarmStartMixer([], 0.1), "x"),
        (lambda: WarmStartMixer([0.5], np.nan), "beta"),
        (lambda: CostLayer(SparsePauliOp("XZ"), 0.1), "diagonal"),
        (lambda: CostLayer(SparsePauliOp("ZZ", 1j), 0.1), "Hermitian"),
        (lambda: warm_start_ansatz(one_problem(), [0.5]), "x must give 8"),
    ],
)
def test_bad_input(call, name):
    with pytest.raises(ValueError, match=name):
        call()


def our_gates(angle):
    operator = SparsePauliOp(["ZZI", "IIZ", "ZZZ", "III"], [0.7, -1.1, 0.4, 2])
    return qm.CostLayer(operator, angle), qm.WarmStartMixer([0.2, 0.5, 0.9], angle)


@pytest.mark.parametrize("kind", [0, 1])
def test_powers_and_matrices(kind):
    angle, exponent, circuit = Parameter("a"), Parameter("k"), QuantumCircuit(3)
    circuit.append(our_gates(angle)[kind].power(exponent), range(3))
    matrix = our_gates(0.4)[kind].to_matrix()
    bound = circuit.assign_parameters({angle: 0.4, exponent: 3})
    np.testing.assert_allclose(
        Operator(bound.decompose()).data, matrix @ matrix @ matrix, atol=1e-12
    )
    np.testing.assert_allclose(Operator(bound).data, matrix @ matrix @ matrix, atol=1e-12)
    with pytest.raises(CircuitError, match="bound"):
        our_gates(angle)[kind].to_matrix()
    np.testing.assert_allclose(qm.WarmStartState([0.36]).to_matrix(), [[0.8, -0.6], [0.6, 0.8]])
    with pytest.raises(CircuitError, match="Operator"):
        qm.WarmStartState([0.5] * 20).to_matrix()


def test_a_cost_layer_keeps_its_own_operator():
    operator = our_gates(0)[0].operator
    layer = qm.CostLayer(operator, 0.4)
    operator.coeffs[0], layer.operator.coeffs[1] = 9, 9
    assert layer.operator == our_gates(0)[0].operator
    assert Operator(layer) == Operator(our_gates(0.4)[0])


@pytest.mark.parametrize("symbolic", [False, True])
def test_the_plugin_and_openqasm_after_qpy(symbolic):
    ramp = qm.LinearRamp(*((Parameter("g"), Parameter("b")) if symbolic else (0.3, 0.4)))
    circuit = qm.warm_start_ansatz(one_problem(tx=1, order=64), None, ramp, reps=2)
    loaded, values = through_qpy(circuit), [0.4, 0.3] * symbolic
    settings = {
        "coupling_map": CouplingMap.from_line(6),
        "basis_gates": ["cx", "rz", "sx"],
        "seed_transpiler": 1,
    }
    manager = generate_preset_pass_manager(2, hls_config=HLSConfig(mimo_cost=["twine"]), **settings)
    ours, expected = manager.run(loaded), Operator(circuit.assign_parameters(values))
    assert ours.count_ops()["cx"] == manager.run(circuit).count_ops()["cx"]
    assert (
        ours.count_ops()["cx"]
        != generate_preset_pass_manager(2, **settings).run(loaded).count_ops()["cx"]
    )
    assert Operator.from_circuit(ours.assign_parameters(values)).equiv(expected)
    assert Operator(qasm3.loads(qasm3.dumps(loaded.decompose())).assign_parameters(values)).equiv(
        expected
    )


def free_gates():
    """With Parameters for all, with expressions, and with numbers among them."""
    x, w, angle = ParameterVector("x", 3), ParameterVector("w", 3), Parameter("angle")
    weights = np.array([w[0], w[1] * w[2], 0.4, w[2], -w[0]], object)
    operator = SparsePauliOp(["ZZI", "IIZ", "ZZZ", "III", "IIZ"], weights)
    circuit = QuantumCircuit(3)
    circuit.append(WarmStartState(x), range(3))
    circuit.append(CostLayer(operator, 2 * angle), range(3))
    circuit.append(WarmStartMixer([x[0], 0.3, 1 - x[2] ** 2], angle), range(3))
    circuit.append(WarmStartMixer(np.array(x), 0.2), range(3))
    return circuit


def with_numbers(angle, w0, w1, w2, *x):
    operator = SparsePauliOp(["ZZI", "IIZ", "ZZZ", "III"], [w0, w1 * w2 - w0, 0.4, w2])
    gates = WarmStartState(x), CostLayer(operator, 2 * angle)
    gates += WarmStartMixer([x[0], 0.3, 1 - x[2] ** 2], angle), WarmStartMixer(x, 0.2)
    return functools.reduce(Operator.compose, map(Operator, gates)).data


def pickled(circuit):
    return pickle.loads(pickle.dumps(circuit))


def decomposed_once(circuit):
    circuit.decompose()
    return circuit


@pytest.mark.parametrize(
    "copy",
    [lambda c: c, through_qpy, decomposed_once, lambda c: c.inverse().inverse(), pickled],
)
@hypothesis.settings(max_examples=6)
@given(st.tuples(*[st.floats(-3, 3)] * 4, *[st.floats(0, 1)] * 3))
def test_free_starts_and_weights_bind_to_the_gates_of_those_numbers(copy, values):
    circuit, expected = copy(free_gates()), with_numbers(*values)
    bound = circuit.assign_parameters(values)
    in_two_steps = circuit.assign_parameters(
        dict(zip(circuit.parameters[1:], values[1:], strict=True))
    )
    for each in (bound, through_qpy(bound), in_two_steps.assign_parameters(values[:1])):
        np.testing.assert_allclose(Operator(each).data, expected, atol=1e-6)
    undone = Operator(circuit.inverse().assign_parameters(values)).data
    np.testing.assert_allclose(undone, expected.conj().T, atol=1e-6)


def test_free_gates_show_their_values_and_are_drawn_exported_and_compiled():
    circuit, values = free_gates(), [0.3, 1, -2, 0.5, 0.1, 0.6, 0.9]
    expected, bound = Operator(with_numbers(*values)), circuit.assign_parameters(values)
    assert bound.data[0].operation.x.tolist() == values[4:]
    assert bound.data[1].operation.operator.equiv(
        SparsePauliOp(["ZZI", "IIZ", "ZZZ", "III"], [1, -2, 0.4, 0.5])
    )
    assert circuit.data[1].operation.operator.parameters == set(circuit.parameters[1:4])
    assert "Start(x[0],x[1],x[2])" in str(circuit.draw(fold=-1))
    half = circuit.assign_parameters(dict(zip(circuit.parameters[1:], values[1:], strict=True)))
    assert Operator(qasm3.loads(qasm3.dumps(bound))).equiv(expected)
    if not OLDER_QISKIT:  # Its export fails for a gate that is only partly bound.
        assert Operator(qasm3.loads(qasm3.dumps(half)).assign_parameters(values[:1])).equiv(
            expected
        )
    line = {"coupling_map": CouplingMap.from_line(3), "basis_gates": ["cx", "rz", "sx"]}
    for config in (None, HLSConfig(mimo_cost=["twine"])):
        compiled = generate_preset_pass_manager(2, hls_config=config, **line).run(circuit)
        assert Operator.from_circuit(compiled.assign_parameters(values)).equiv(expected)


def test_bad_free_gates():
    x = Parameter("x")
    for call, cause in [
        (lambda: WarmStartState([x, 1.5]), "x must hold probabilities"),
        (lambda: CostLayer(SparsePauliOp(["XZ"], np.array([x])), 1), "diagonal"),
        (lambda: CostLayer(SparsePauliOp(["ZZ"], np.array([1j * x])), 1), "Hermitian"),
        (lambda: Operator(free_gates().assign_parameters([2] * 7)), "x must hold probabilities"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call()
