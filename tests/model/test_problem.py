import itertools
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.primitives import BitArray, StatevectorEstimator
from qiskit.quantum_info import Statevector

import qiskit_mimo as qm
from qiskit_mimo import QAM, MIMODetectionProblem
from tests.helpers import one_problem


def assert_spectrum_is_cost(problem):
    operator, offset = problem.to_ising()
    symbols = problem.decode(np.arange(2**problem.num_qubits))
    costs = (np.abs(problem.received - symbols @ problem.channel.T) ** 2).sum(axis=1)
    eigenvalues = operator.to_matrix(sparse=True).diagonal().real
    np.testing.assert_allclose(eigenvalues + offset, costs, atol=1e-11 * costs.max())
    np.testing.assert_allclose(problem.cost(symbols), costs)
    assert len(np.unique(symbols, axis=0)) == len(symbols)


@pytest.mark.parametrize(
    ("tx", "order"), [(5, 2), (3, 4), (3, 16), (2, 64), (2, 256), (1, 1024), (1, 4096)]
)
def test_eigenvalue_plus_offset_is_the_cost(tx, order):
    assert_spectrum_is_cost(one_problem(tx=tx, order=order))


@given(
    st.integers(1, 3),
    st.integers(1, 4),
    st.sampled_from([2, 4, 16]),
    st.booleans(),
    st.integers(0, 999),
)
def test_any_shape_and_scale(tx, rx, order, unit, seed):
    assert_spectrum_is_cost(one_problem(tx=tx, rx=rx, order=order, unit_energy=unit, seed=seed))


def test_coefficients_are_the_papers_closed_form():
    problem = one_problem(tx=3)
    h, y = problem.channel, problem.received
    m = np.block([[h.real, -h.imag], [h.imag, h.real]])
    g, c = m.T @ m, m.T @ np.r_[y.real, y.imag]
    expected = {}
    for k in range(6):
        expected |= {(2 * k,): 4 * c[k], (2 * k + 1,): 4 * g[k, k], (2 * k, 2 * k + 1): 2 * c[k]}
    for j, k in itertools.combinations(range(6), 2):
        expected[2 * j, 2 * k] = 8 * g[j, k]
        expected[2 * j, 2 * k, 2 * k + 1] = expected[2 * j, 2 * j + 1, 2 * k] = 4 * g[j, k]
        expected[2 * j, 2 * j + 1, 2 * k, 2 * k + 1] = 2 * g[j, k]
    found = {tuple(q): value.real for _, q, value in problem.to_ising()[0].to_sparse_list()}
    assert found == pytest.approx({q: v for q, v in expected.items() if abs(v) > 1e-12})


def test_qubit_order_is_the_documented_one_whatever_the_labeling():
    for labeling in ("ieee80211", "3gpp", "matlab"):
        problem = MIMODetectionProblem(np.eye(2), [0, 0], QAM(16, labeling))
        assert problem.decode(0).tolist() == [-3 - 3j, -3 - 3j]
        assert problem.decode(0b0000_0100).tolist() == [-3 - 3j, 3 - 3j]
        assert problem.decode(0b0010_0000).tolist() == [-3 - 1j, -3 - 3j]


def test_decode_takes_every_form():
    problem, indices = one_problem(tx=3), [5, 4095, 256]
    expected = problem.decode(np.array(indices))
    strings = [f"{i:012b}" for i in indices]
    forms = (
        indices,
        np.uint16(indices),
        strings,
        np.array(strings),
        BitArray.from_samples(strings, 12),
    )
    for form in forms:
        assert np.array_equal(problem.decode(form), expected)
    assert np.array_equal(problem.decode(strings[0]), expected[0])


def test_64_by_64():
    problem = one_problem(tx=64)
    operator, offset = problem.to_ising()
    bits = np.random.default_rng(1).integers(0, 2, 256)
    value = operator.coeffs.real @ (1 - 2 * (operator.paulis.z @ bits % 2)) + offset
    string = "".join(map(str, bits[::-1]))
    assert value == pytest.approx(problem.cost(problem.decode(string)))
    assert np.array_equal(problem.decode(int(string, 2)), problem.decode(string))


@pytest.mark.parametrize("outcome", [-1, 256, "01", "0000000x", 1.5, [], np.array([300])])
def test_bad_outcomes(outcome):
    with pytest.raises(ValueError, match="outcomes"):
        one_problem().decode(outcome)


def test_a_problem_owns_its_arrays():
    channel, received = np.eye(2, dtype=complex), np.ones(2, complex)
    problem = MIMODetectionProblem(channel, received, QAM(4))
    channel[:], received[:] = 5, 5
    assert problem.cost([1, 1]) == 0
    with pytest.raises(ValueError, match="read-only"):
        problem.channel[0, 0] = 2


def test_a_batch_is_not_a_problem():
    with pytest.raises(ValueError, match="batch"):
        MIMODetectionProblem(np.ones((3, 2, 2)), np.ones((3, 2)), QAM(4))


@pytest.mark.parametrize(("tx", "order"), [(3, 2), (2, 16), (1, 64)])
def test_quadratic_program_is_exact(tx, order):
    problem = one_problem(tx=tx, order=order, unit_energy=True)
    program = problem.to_quadratic_program()
    settings = np.array(list(itertools.product([0, 1], repeat=problem.num_qubits)))
    symbols = problem.decode_binary(settings)
    assert len(np.unique(symbols, axis=0)) == len(settings)
    np.testing.assert_allclose([*map(program.objective.evaluate, settings)], problem.cost(symbols))


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "qiskit_optimization", None)
    with pytest.raises(ImportError, match=r"pip install .*\[optimization\]"):
        one_problem().to_quadratic_program()


def test_small_units_are_warned_of_and_can_be_normalised():
    usual = one_problem(order=4)
    tiny = qm.MIMODetectionProblem(usual.channel * 3e-5, usual.received * 3e-5, usual.qam)
    circuit = qm.warm_start_ansatz(usual, [0.2, 0.9, 0.3, 0.6], reps=0)
    expected = Statevector(circuit).probabilities() @ tiny.cost(tiny.decode(np.arange(16)))
    with pytest.warns(UserWarning, match="normalized=True"):
        tiny.to_ising()
    operator, offset = tiny.to_ising(normalized=True)
    mean = StatevectorEstimator().run([(circuit, operator)]).result()[0].data.evs
    assert (mean + offset) * tiny.cost_scale / expected == pytest.approx(1)
