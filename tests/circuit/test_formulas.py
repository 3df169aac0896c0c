import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp, Statevector

import qiskit_mimo as qm
from qiskit_mimo.circuit import expressions
from tests.circuit.test_gates import free_gates
from tests.helpers import fits, histogram

A, B, C = map(Parameter, "abc")


def test_the_primitives_take_expressions_and_free_gates():
    circuit = free_gates()
    angle, w0, *_, x = circuit.parameters
    circuit.rxx(abs(1j * angle + 2) * (x**0.5).arcsin(), 0, 2)
    circuit.append(qm.WarmStartMixer([0.2], angle * w0), [1])
    values = np.random.default_rng(1).uniform(0, 1, (5000, 7))
    observable = SparsePauliOp(["ZZI", "XIY"], [1, 0.5])
    found = qm.FastEstimator().run([(circuit, observable, values)]).result()[0].data.evs
    rows = [0, 4096, 4999]
    expected = (
        StatevectorEstimator().run([(circuit, observable, values[rows])]).result()[0].data.evs
    )
    np.testing.assert_allclose(found[rows], expected, atol=1e-5)
    job = qm.FastSampler(seed=1).run([(circuit.measure_all(False), values[:2])], shots=4000)
    state = Statevector(circuit.assign_parameters(values[1]))
    assert fits(histogram(job.result()[0].data.meas[1]), state.probabilities())


def test_an_angle_may_pass_through_complex_numbers():
    (circuit := QuantumCircuit(1)).ry(abs(A**0.5) + A, 0)
    found = qm.FastEstimator().run([(circuit, "Z", [[-4], [0.25]])]).result()[0].data.evs
    np.testing.assert_allclose(found, np.cos([-2, 0.75]), atol=1e-6)


@pytest.mark.parametrize(
    ("angle", "expected"),
    [
        (A / (-B * C), -1 / 6),
        (abs((1 - 2j) ** A) + 0 * B * C, 5**0.5),
        (1 * B + 0 * A + 0 * C, 2),
        ((A - A) - 2 + 0 * B * C, -2),
    ],
)
def test_expressions_that_were_misread(angle, expected):
    (circuit := QuantumCircuit(1)).ry(angle, 0)
    found = qm.FastEstimator().run([(circuit, "X", [1, 2, 3])]).result()[0].data.evs
    assert found == pytest.approx(np.sin(expected), abs=1e-6)


@pytest.mark.parametrize("term", [lambda x: x, np.sin])
def test_a_sum_of_a_thousand_terms(term):
    values = np.linspace(-0.01, 0.012, 1000)
    (circuit := QuantumCircuit(1)).ry(sum(map(term, ParameterVector("p", 1000))) ** 2, 0)
    found = qm.FastEstimator().run([(circuit, "X", values)]).result()[0].data.evs
    assert found == pytest.approx(np.sin(term(values).sum() ** 2), abs=1e-6)


def test_a_reading_that_fails_the_check_is_not_used(monkeypatch):
    monkeypatch.setitem(expressions._NAMES, "sin", "cos")
    (circuit := QuantumCircuit(1)).ry(Parameter("fresh").sin(), 0)
    found = qm.FastEstimator().run([(circuit, "X", [0.4])]).result()[0].data.evs
    assert found == pytest.approx(np.sin(np.sin(0.4)), abs=1e-6)
