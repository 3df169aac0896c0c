"""Random expressions have the values that Qiskit binds. Only the public interface is used."""

import operator
import random
import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector

import qiskit_mimo as qm
from tests.helpers import distribution, one_problem
from tests.systems import OLDER_QISKIT

PARAMETERS = [Parameter("a b"), Parameter("input_0"), ParameterVector("γ", 11)[10]]
BINARY = [operator.add, operator.sub, operator.mul, operator.mul, operator.truediv, operator.pow]
METHODS = [
    "sin",
    "cos",
    "tan",
    "arcsin",
    "arccos",
    "arctan",
    "exp",
    "log",
    "abs",
    "sign",
    "conjugate",
]
REALS = [0, 0.0, 1, 2, -1, -0.7, 0.5, 1e-7]
COMPLEX = [1j, 1 - 2j]
SHOTS = 4000


def grown(rng, symbols, numbers, depth):
    if not depth:
        return rng.choice(symbols)

    def part():
        return grown(rng, symbols, numbers, rng.randrange(depth))

    shapes = [
        lambda: -part(),
        lambda: getattr(part(), rng.choice(METHODS))(),
        lambda: part() / (-part() * part()),
        lambda: 0 * part() + 1 * part(),
        lambda: abs(rng.choice(BINARY)(rng.choice(numbers), part())),
        lambda: rng.choice(BINARY)(part(), rng.choice(numbers)),
        lambda: rng.choice(BINARY)(part(), part()),
    ]
    try:
        return rng.choice(shapes)()
    except ZeroDivisionError:
        return part()


def case(seed, numbers):
    """A function that builds an expression, some values, and its real value there by Qiskit."""
    rng = random.Random(seed)
    while True:
        shape, point = rng.random(), [rng.uniform(-2, 2) for _ in PARAMETERS]

        def build(symbols, shape=shape):
            return grown(random.Random(shape), list(symbols), numbers, 3)

        value = complex(build(PARAMETERS).bind_all(dict(zip(PARAMETERS, point, strict=True))))
        if abs(value) < 100 and value.imag == 0:
            return build, point, value.real


@pytest.mark.parametrize("block", range(4))
def test_both_primitives(block):
    for seed in range(60 * block, 60 * (block + 1)):
        build, point, expected = case(seed, REALS + COMPLEX)
        circuit, angle = QuantumCircuit(2), build(PARAMETERS)
        circuit.ry(angle, 0)
        circuit.append(qm.WarmStartMixer([0.5], angle / 2), [1])
        values = [dict(zip(PARAMETERS, point, strict=True))[each] for each in circuit.parameters]
        job = qm.FastEstimator().run([(circuit, ["IX", "IZ", "YI"], values)])
        exact = [np.sin(expected), np.cos(expected), np.sin(expected)]
        np.testing.assert_allclose(job.result()[0].data.evs, exact, atol=1e-4, err_msg=str(angle))
        job = qm.FastSampler(seed=seed).run([(circuit.measure_all(False), values)], shots=SHOTS)
        ones = (job.result()[0].data.meas.array & 1).mean()
        assert ones == pytest.approx(np.sin(expected / 2) ** 2, abs=2.5 / SHOTS**0.5), angle


@pytest.mark.parametrize("block", range(4))
def test_an_ansatz(block):
    """An angle may pass through complex values. A complex constant may only be refused."""
    problem, run = one_problem(tx=1, order=4), 0
    for seed in range(30 * block, 30 * (block + 1)):
        numbers = REALS if seed % 3 else REALS + COMPLEX
        build, point, expected = case(seed, numbers)

        def ansatz(cost, start, angles, build=build):
            # The numbers of the check would follow NumPy's rules, and not Qiskit's.
            assert angles.dtype == object
            circuit = QuantumCircuit(2)
            circuit.ry(build(angles), 0)
            circuit.ry(build(angles) + np.pi / 2, 1)
            return circuit

        solver = qm.LinearRampQAOA(ansatz=ansatz, angles=point, shots=1)
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                (circuit,) = solver.circuits(problem)
        except ValueError as error:
            # An older Qiskit cannot hand a number to the power of a Parameter to SymPy.
            excused = numbers != REALS or (OLDER_QISKIT and "**" in str(error))
            if "complex number" in str(error) and excused:
                continue
            raise
        first, second = (np.sin(each / 2) ** 2 for each in (expected, expected + np.pi / 2))
        exact = np.kron([1 - second, second], [1 - first, first])
        np.testing.assert_allclose(distribution(circuit), exact, atol=1e-7, err_msg=str(seed))
        run += 1
    assert run >= 20
