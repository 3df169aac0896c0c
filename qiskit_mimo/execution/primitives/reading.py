"""Read a Qiskit circuit as Pauli rotations, apart from the numbers that are its angles."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from qiskit.circuit import CircuitInstruction, Parameter, ParameterExpression, QuantumCircuit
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

_Angle: TypeAlias = float | ParameterExpression
# An angle as a sum of terms, each of which is the ``source`` and ``weight`` of one ``Rotation``.
_Sum = list[tuple[int | None, float]]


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
    """A circuit's ``structure``, and the values that its rotations' sources refer to.

    A source is a column of ``values``. The first columns are the circuit's parameters. Further ones
    are added as the gates need them, for numbers, for formulas and for the angles of mixers.
    """

    def __init__(self, circuit: QuantumCircuit, parameters: Iterable[Parameter]) -> None:
        self._places = {parameter: number for number, parameter in enumerate(parameters)}
        self._width = len(self._places)  # The number of columns so far.
        self._formulas = Formulas()
        self._numbers: dict[int, float] = {}  # From a column to its fixed value.
        self._computed: dict[int, int] = {}  # From a formula to its column.
        # Each mixer's first column, x and β. They are filled last, since β may need the others.
        self._mixers: list[tuple[int, Floats, _Sum]] = []
        # Expressions that have no formula. Qiskit binds each, as one more input of the formulas.
        self._left_to_qiskit: list[ParameterExpression] = []
        self._turned: set[int] = set()  # The qubits that a rotation has acted on.
        instructions = timed_instructions(circuit)
        rotations: list[tuple[Rotation, ...]] = []
        clbits = []
        measured: set[int] = set()
        for item, (name, qubits, _) in zip(circuit.data, instructions, strict=True):
            if name not in ("barrier", "delay", "measure") and not measured.isdisjoint(qubits):
                raise ValueError(
                    f"pubs: {name} on qubits {qubits} follows a measure of one of them, and only "
                    f"final measurements can be simulated; {ELSEWHERE}"
                )
            if name == "measure":
                clbits.append(circuit.find_bit(item.clbits[0]).index)
                measured.add(qubits[0])
                rotations.append(())
            else:
                rotations.append(tuple(self._rotations(item, qubits)))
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
            computed = self._formulas.values(list(self._computed), inputs, len(given))
            values[:, list(self._computed.values())] = computed
        for first, x, beta in self._mixers:
            values[:, first : first + 2 * len(x)] = mixer_angles(x, _summed(beta, values))
        if not np.isfinite(values).all():
            raise ValueError("pubs: an angle is NaN or infinite, or is not real")
        return values

    def _rotations(self, item: CircuitInstruction, qubits: Qubits) -> Sequence[Rotation]:
        """The rotations of a gate or a reset, which acts on ``qubits`` of the whole circuit."""
        if item.name == "reset":  # It does nothing to a qubit that is still in state 0.
            if qubits[0] in self._turned:
                raise ValueError(f"pubs: reset on qubit {qubits[0]} follows a gate; {ELSEWHERE}")
            return ()
        rotations = self._unitary(item, qubits)
        self._turned.update(qubit for rotation in rotations for qubit in rotation.qubits)
        return rotations

    def _unitary(self, item: CircuitInstruction, qubits: Qubits) -> Sequence[Rotation]:
        """The rotations of a gate: directly if we know its kind, or else from its inner gates."""
        if item.name in ROTATIONS and (
            item.is_standard_gate() or item.name in ("barrier", "delay")
        ):
            return self._standard(item.name, item.params, qubits)
        gate = item.operation
        if isinstance(gate, CostLayer):
            support, weights = terms_of(gate)
            wires = [np.flatnonzero(row).tolist() for row in support]
            labels = ["Z" * len(term_wires) for term_wires in wires]
            paulis = zip(labels, wires, weights, strict=True)
            return self._evolution(paulis, gate.params[0], qubits)
        if isinstance(gate, PauliEvolutionGate) and _commutes(gate.operator):
            return self._evolution(gate.operator.to_sparse_list(), gate.time, qubits)
        if isinstance(gate, WarmStartState) and gate.x.dtype != object:
            turns = zip(qubits, polar_angles(gate.x).tolist(), strict=True)
            return [Rotation("Y", (qubit,), self._number(theta), 1) for qubit, theta in turns]
        if isinstance(gate, WarmStartMixer):
            rotations = []
            for qubit, (phi, theta) in zip(qubits, self._mixer(gate), strict=True):
                about_z = Rotation("Z", (qubit,), phi, 1)
                rotations += [about_z, Rotation("X", (qubit,), theta, 1), about_z]
            return rotations
        if (inner := lowered(gate)) is None:
            raise ValueError(
                f"pubs: {item.name} on qubits {qubits} is not a known unitary; {ELSEWHERE}"
            )
        places = dict(zip(inner.qubits, qubits, strict=True))
        rotations = []
        for inner_item in without_namesakes(inner).data:
            inner_qubits = tuple(places[qubit] for qubit in inner_item.qubits)
            rotations += self._rotations(inner_item, inner_qubits)
        return rotations

    def _mixer(self, gate: WarmStartMixer) -> list[tuple[int, int]]:
        """Add the columns of φ and θ in each qubit's RZ(φ)·RX(θ)·RZ(φ), and return them."""
        x = gate.x
        beta = gate.params[0]
        if x.dtype == object:  # It holds Parameters, so the angles must be formulas.
            columns = []
            for entry in x:
                phi, theta = self._formulas.mixer_angles(self._formula(entry), self._formula(beta))
                columns.append((self._column(phi), self._column(theta)))
            return columns
        first = self._width
        self._width += 2 * len(x)
        self._mixers.append((first, x, self._sum(beta, clifford=False)))
        return [(first + k, first + len(x) + k) for k in range(len(x))]

    def _evolution(
        self, paulis: Iterable[tuple[str, list[int], Any]], time: _Angle, qubits: Qubits
    ) -> Sequence[Rotation]:
        """The rotations of exp(−itH), where H is a sum of commuting ``paulis``.

        Each is its letters, its wires among the gate's ``qubits``, and its coefficient c, which is
        a number or an expression. It becomes a rotation by 2ct.
        """
        rotations = []
        time_terms = self._sum(time, clifford=False)
        for letters, wires, coefficient in paulis:
            on = tuple(qubits[wire] for wire in wires)
            if is_symbolic(coefficient):
                terms = self._sum(coefficient * time, clifford=False)
                factor = 1
            else:
                terms = time_terms
                factor = coefficient.real
            if letters:  # The identity is only a global phase.
                for source, weight in terms:
                    rotations.append(Rotation(letters, on, source, float(2 * weight * factor)))
        return rotations

    def _standard(self, name: str, params: list[_Angle], qubits: Qubits) -> Sequence[Rotation]:
        """The rotations of a gate in ``ROTATIONS``, with one for each term of each angle."""
        if not params:
            return _fixed(name, qubits)
        rotations = []
        for letters, number, quarters in ROTATIONS[name]:
            terms = [_of_quarters(quarters)] if number is None else self._sum(params[number])
            rotations += [Rotation(letters, qubits, *term) for term in terms]
        return rotations

    def _sum(self, angle: _Angle, *, clifford: bool = True) -> _Sum:
        """Write an angle as a sum of multiples of columns, and add any columns that it needs.

        A linear expression has a term for each parameter, and any other gets a column of its own.
        So does a number, except that with ``clifford`` whole quarter turns have the source None.
        """
        if isinstance(angle, Parameter):
            return [(self._places[angle], 1.0)]
        if not isinstance(angle, ParameterExpression) or not angle.parameters:
            angle = float(angle)
            if clifford and math.isfinite(angle):
                quarters = round(angle / (np.pi / 2))
                if abs(quarters) < 1000 and abs(angle - quarters * np.pi / 2) < _ROUNDING:
                    return [_of_quarters(quarters)]
            return [(self._number(angle), 1.0)]
        checked = checked_formula(angle)
        if checked is None:
            return [(self._column(self._formula(angle)), 1.0)]
        places = [self._places[parameter] for parameter in parameters_of(angle)]
        linear = checked.linear
        if linear is None:
            return [(self._column(checked.added_to(self._formulas, places)), 1.0)]
        slopes = zip(places, linear.slopes, strict=True)
        terms: _Sum = sorted((place, slope) for place, slope in slopes if slope)
        if linear.offset or not terms:
            terms += self._sum(linear.offset, clifford=clifford)
        return terms

    def _formula(self, angle: _Angle) -> int:
        """The number of an angle's formula. One that has none becomes an input for Qiskit."""
        try:
            return formula_of(angle, self._formulas, self._places)
        except NoFormulaError:
            self._left_to_qiskit.append(angle)
            return self._formulas.input(len(self._places) + len(self._left_to_qiskit) - 1)

    def _column(self, formula: int) -> int:
        """The column that holds a formula's value, which is added if it is new."""
        if formula not in self._computed:
            self._computed[formula] = self._width
            self._width += 1
        return self._computed[formula]

    def _number(self, value: float) -> int:
        """Add a column that always holds ``value``, and return it."""
        column = self._width
        self._numbers[column] = value
        self._width += 1
        return column


def _of_quarters(quarters: float) -> tuple[int | None, float]:
    """The ``source`` and ``weight`` of a rotation by so many quarter turns."""
    if quarters % 1 == 0:  # A Clifford gate.
        return None, quarters % 4
    return CONSTANT, quarters * np.pi / 2


@functools.lru_cache(maxsize=4096)
def _fixed(name: str, qubits: Qubits) -> tuple[Rotation, ...]:
    """The rotations of a standard gate that has no parameters."""
    return tuple(Rotation(axis, qubits, *_of_quarters(k)) for axis, _, k in ROTATIONS[name])


def _commutes(operator: object) -> bool:
    """Whether an operator's evolution is exactly that of its terms, one after another."""
    if not isinstance(operator, SparsePauliOp) or operator.coeffs.dtype == object:
        return False
    x = operator.paulis.x.astype(np.float32)
    z = operator.paulis.z.astype(np.float32)
    if not x.any():
        return True
    anticommuting = (x @ z.T + z @ x.T) % 2  # 1 for each such pair of terms.
    return not anticommuting.any()


def _summed(angle: _Sum, values: Floats) -> Floats:
    """The value (C,) of an angle in each row of ``values``. Each of its sources is a column."""
    return np.sum([weight * values[:, source] for source, weight in angle], axis=0)
