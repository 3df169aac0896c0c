"""Read a Qiskit circuit as Pauli rotations, apart from the numbers that are its angles."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression, QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp

from qiskit_mimo.circuit.cost_layer import CostLayer, terms_of
from qiskit_mimo.circuit.expressions import NoFormulaError, checked_formula, formula_of
from qiskit_mimo.circuit.formulas import Formulas, real_or_nan
from qiskit_mimo.circuit.lowering import lowered, without_namesakes
from qiskit_mimo.circuit.mixer import WarmStartMixer, WarmStartState
from qiskit_mimo.circuit.probes import bound_values, parameters_of
from qiskit_mimo.circuit.schedules import is_symbolic
from qiskit_mimo.circuit.tilts import polar_angles
from qiskit_mimo.execution.angles import mixer_angles
from qiskit_mimo.execution.device.noise import Qubits, Timed, timed_instructions
from qiskit_mimo.execution.primitives.gates import ROTATIONS
from qiskit_mimo.execution.simulator.frames import Rotation
from qiskit_mimo.execution.simulator.program import CONSTANT
from qiskit_mimo.model.checks import Floats

ELSEWHERE = "run it on Aer, or on NoisySampler for a backend's noise"
# An angle this close to a quarter turn is one: the transpiler's rounding is a few times 1e-15.
_ROUNDING = 1e-12

_Sum = list[tuple[int | None, float]]  # An angle, as the ``source`` and ``weight`` of rotations.


class Structure(NamedTuple):
    """All of a circuit but its numbers. Equal structures share their simulations.

    Attributes:
        rotations: Those of each of the ``instructions``.
        clbits: The clbit that each measurement writes, in their order.
    """

    instructions: tuple[Timed, ...]
    rotations: tuple[tuple[Rotation, ...], ...]
    clbits: tuple[int, ...]


class Reading:
    """A circuit's ``structure``, and the values that its rotations' sources refer to."""

    def __init__(self, circuit: QuantumCircuit, parameters: Any) -> None:
        self._places = {parameter: number for number, parameter in enumerate(parameters)}
        self._width, self._formulas = len(self._places), Formulas()
        # The further columns: numbers, formulas, and the angles of mixers, which may need those.
        self._numbers: dict[int, float] = {}
        self._computed: dict[int, int] = {}
        self._mixers: list[tuple[int, Floats, _Sum]] = []
        # Expressions that have no formula. Qiskit binds each, as one more input of the formulas.
        self._left_to_qiskit: list[ParameterExpression] = []
        instructions, rotations = timed_instructions(circuit), []
        clbits = []
        closed: set[int] = set()
        self._turned: set[int] = set()
        for item, (name, qubits, _) in zip(circuit.data, instructions, strict=True):
            if name not in ("barrier", "delay", "measure") and not closed.isdisjoint(qubits):
                raise ValueError(
                    f"pubs: {name} on qubits {qubits} follows a measure of one of them, and only "
                    f"final measurements can be simulated; {ELSEWHERE}"
                )
            if name == "measure":
                clbits.append(circuit.find_bit(item.clbits[0]).index)
                closed.add(qubits[0])
            rotations.append(() if name == "measure" else tuple(self._rotations(item, qubits)))
        self.structure = Structure(tuple(instructions), tuple(rotations), tuple(clbits))

    def values(self, given: Floats) -> Floats:
        """The columns for circuits whose parameters have the values ``given``, shape (C, K)."""
        values = np.ascontiguousarray(given, float)
        if self._width > given.shape[1]:
            values = np.empty((len(given), self._width))
            values[:, : given.shape[1]] = given
            values[:, list(self._numbers)] = list(self._numbers.values())
        if self._computed:
            inputs = list(given.T.copy())
            for expression in self._left_to_qiskit:
                columns = [self._places[parameter] for parameter in parameters_of(expression)]
                inputs.append(real_or_nan(bound_values(expression, given[:, columns])))
            found = self._formulas.values(list(self._computed), inputs, len(given))
            values[:, list(self._computed.values())] = found
        for first, x, beta in self._mixers:
            values[:, first : first + 2 * len(x)] = mixer_angles(x, _summed(beta, values))
        if not np.isfinite(values).all():
            raise ValueError("pubs: an angle is NaN or infinite, or is not real")
        return values

    def _rotations(self, item: Any, qubits: Qubits) -> Sequence[Rotation]:
        if item.name == "reset":  # It does nothing to a qubit that is still in state 0.
            if qubits[0] in self._turned:
                raise ValueError(f"pubs: reset on qubit {qubits[0]} follows a gate; {ELSEWHERE}")
            return ()
        rotations = self._unitary(item, qubits)
        self._turned.update(qubit for rotation in rotations for qubit in rotation.qubits)
        return rotations

    def _unitary(self, item: Any, qubits: Qubits) -> Sequence[Rotation]:
        if item.name in ROTATIONS and (
            item.is_standard_gate() or item.name in ("barrier", "delay")
        ):
            return self._standard(item.name, item.params, qubits)
        if isinstance(gate := item.operation, CostLayer):
            support, weights = terms_of(gate)
            wires = [np.flatnonzero(row).tolist() for row in support]
            paulis = zip(("Z" * len(own) for own in wires), wires, weights, strict=True)
            return self._evolution(paulis, gate.params[0], qubits)
        if isinstance(gate, PauliEvolutionGate) and _commutes(gate.operator):
            return self._evolution(gate.operator.to_sparse_list(), gate.time, qubits)
        if isinstance(gate, WarmStartState) and gate.x.dtype != object:
            turns = zip(qubits, polar_angles(gate.x).tolist(), strict=True)
            return [Rotation("Y", (qubit,), self._number(theta), 1) for qubit, theta in turns]
        if isinstance(gate, WarmStartMixer):
            return [
                Rotation(letter, (qubit,), theta if letter == "X" else phi, 1)
                for qubit, (phi, theta) in zip(qubits, self._mixer(gate), strict=True)
                for letter in "ZXZ"
            ]
        if (inner := lowered(gate)) is None:
            raise ValueError(
                f"pubs: {item.name} on qubits {qubits} is not a known unitary; {ELSEWHERE}"
            )
        places = dict(zip(inner.qubits, qubits, strict=True))
        return [
            rotation
            for each in without_namesakes(inner).data
            for rotation in self._rotations(each, tuple(places[q] for q in each.qubits))
        ]

    def _mixer(self, gate: WarmStartMixer) -> list[Sequence[int]]:
        """The columns of φ and θ for each qubit."""
        x, beta, first = gate.x, gate.params[0], self._width
        if x.dtype == object:
            each = (self._formulas.mixer_angles(self._formula(p), self._formula(beta)) for p in x)
            return [[self._column(formula) for formula in pair] for pair in each]
        self._width += 2 * len(x)
        self._mixers.append((first, x, self._sum(beta, clifford=False)))
        return [(first + k, first + len(x) + k) for k in range(len(x))]

    def _evolution(self, paulis: Iterable[Any], time: Any, qubits: Qubits) -> Sequence[Rotation]:
        """exp(−itH) for commuting terms, each as its letters, its wires and its coefficient."""
        rotations, shared = [], self._sum(time, clifford=False)
        for letters, wires, size in paulis:
            free, on = is_symbolic(size), tuple(qubits[wire] for wire in wires)
            for source, weight in self._sum(size * time, clifford=False) if free else shared:
                turn = float(2 * weight * (1 if free else size.real))
                rotations += [Rotation(letters, on, source, turn)] * bool(letters)
        return rotations

    def _standard(self, name: str, params: list[Any], qubits: Qubits) -> Sequence[Rotation]:
        if not params:
            return _fixed(name, qubits)
        rotations = []
        for letters, number, quarters in ROTATIONS[name]:
            terms = [_of_quarters(quarters)] if number is None else self._sum(params[number])
            rotations += [Rotation(letters, qubits, *term) for term in terms]
        return rotations

    def _sum(self, angle: Any, *, clifford: bool = True) -> _Sum:
        """An angle as multiples of columns, and with ``clifford`` a number of quarter turns."""
        if isinstance(angle, Parameter):
            return [(self._places[angle], 1.0)]
        if not isinstance(angle, ParameterExpression) or not angle.parameters:
            if math.isfinite(angle := float(angle)) and clifford:
                quarters = round(angle / (np.pi / 2))
                if abs(quarters) < 1000 and abs(angle - quarters * np.pi / 2) < _ROUNDING:
                    return [_of_quarters(quarters)]
            return [(self._number(angle), 1.0)]
        checked = checked_formula(angle)
        if checked is None:
            return [(self._column(self._formula(angle)), 1.0)]
        places, linear = [self._places[each] for each in parameters_of(angle)], checked.linear
        if linear is None:
            return [(self._column(checked.added_to(self._formulas, places)), 1.0)]
        slopes = zip(places, linear.slopes, strict=True)
        terms: _Sum = sorted((place, slope) for place, slope in slopes if slope)
        if linear.offset or not terms:
            terms += self._sum(linear.offset, clifford=clifford)
        return terms

    def _formula(self, angle: Any) -> int:
        try:
            return formula_of(angle, self._formulas, self._places)
        except NoFormulaError:
            self._left_to_qiskit.append(angle)
            return self._formulas.input(len(self._places) + len(self._left_to_qiskit) - 1)

    def _column(self, formula: int) -> int:
        if formula not in self._computed:
            self._computed[formula], self._width = self._width, self._width + 1
        return self._computed[formula]

    def _number(self, value: float) -> int:
        self._numbers[self._width], self._width = value, self._width + 1
        return self._width - 1


def _of_quarters(quarters: float) -> tuple[int | None, float]:
    """The ``source`` and ``weight`` of a rotation by so many quarter turns."""
    return (None, quarters % 4) if quarters % 1 == 0 else (CONSTANT, quarters * np.pi / 2)


@functools.lru_cache(maxsize=4096)
def _fixed(name: str, qubits: Qubits) -> tuple[Rotation, ...]:
    return tuple(Rotation(axis, qubits, *_of_quarters(k)) for axis, _, k in ROTATIONS[name])


def _commutes(operator: Any) -> bool:
    """Whether an operator's evolution is exactly that of its terms, one after another."""
    if not isinstance(operator, SparsePauliOp) or operator.coeffs.dtype == object:
        return False
    x, z = (bits.astype(np.float32) for bits in (operator.paulis.x, operator.paulis.z))
    return not x.any() or not ((x @ z.T + z @ x.T) % 2).any()


def _summed(angle: _Sum, values: Floats) -> Floats:
    return np.sum([weight * values[:, source] for source, weight in angle], axis=0)
