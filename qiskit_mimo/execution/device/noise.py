"""Models of a device's errors: which Pauli errors follow each gate, each wait and each readout.

A channel is a set of rates. Each Pauli strikes a Poisson number of times with that mean, which
gives depolarizing noise and the Pauli twirl of relaxation exactly, and lets channels add.
"""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from qiskit_mimo.execution.device.forks import allow_qiskit_after_fork
from qiskit_mimo.execution.simulator.errors import CERTAIN_RATE

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit
    from qiskit.providers import BackendV2
    from qiskit.transpiler import Target

Qubits = tuple[int, ...]
# A channel: the mean number of strikes of each Pauli. Letter i of a label acts on a gate's qubit i.
Rates = dict[str, float]

# The paper's Eagle r3 figures. Gate errors are total Pauli error probabilities.
EAGLE_GATE_ERRORS = {1: 2.639e-4, 2: 8.401e-3}
EAGLE_READOUT_ERROR = 2.76e-2
EAGLE_T1, EAGLE_T2 = 247.6e-6, 105.29e-6
# The paper gives no gate times. These are FakeBrisbane's, an Eagle r3.
EAGLE_GATE_SECONDS = {1: 60e-9, 2: 660e-9}
EAGLE_BASIS = ["rz", "sx", "x", "cx"]
_EAGLE_NOISY_GATES = ("sx", "x", "cx")

# A gate or a readout that fails this often is reported by IBM's calibration as out of service.
DEAD_ERROR = 0.5
# A qubit that has seen only these is still in state 0, where it does not decay.
_KEEPING_ZERO = ("rz", "id", "barrier", "delay")


class Timed(NamedTuple):
    """An instruction of a circuit. ``delay`` is the length of a delay, and its unit."""

    name: str
    qubits: Qubits
    delay: tuple[float, str] | None = None


def timed_instructions(circuit: QuantumCircuit) -> list[Timed]:
    """Each instruction's name and qubit numbers, which is what a noise model needs to know."""
    index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    return [
        Timed(
            item.name,
            tuple(map(index.__getitem__, item.qubits)),
            (item.params[0], item.operation.unit) if item.name == "delay" else None,
        )
        for item in circuit.data
    ]


def _couples(item: Timed) -> bool:
    """Whether an instruction is a gate on two or more qubits."""
    return len(item.qubits) > 1 and item.name != "barrier"


class NoiseModel(ABC):
    """The errors of a device."""

    def lowered(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The circuit whose instructions the errors follow."""
        return circuit

    @abstractmethod
    def error(self, name: str, qubits: Qubits) -> float:
        """A gate's average infidelity, or the chance that a measurement is flipped."""

    @abstractmethod
    def gate_rates(self, name: str, qubits: Qubits) -> Rates:
        """The channel that follows a gate."""

    def idle_rates(self, instructions: Sequence[Timed]) -> list[dict[int, Rates]]:
        """For each instruction, the channel of each qubit that waited for it."""
        return [{} for _ in instructions]

    def check(self, name: str, qubits: Qubits) -> None:  # noqa: B027
        """Refuse an instruction whose errors are unknown."""

    def calibration(self, instructions: Iterable[Timed] | None = None) -> tuple[Any, ...]:
        """The figures behind the errors of some instructions, or of all. A user may change them."""
        return ()

    def fidelity(self, circuit: QuantumCircuit, *, readout: bool) -> float | None:
        """The product of 1 − error over gates, waits and readouts; None if none is known."""
        all_instructions = timed_instructions(self.lowered(circuit))
        # Decoupling also pulses the qubits that we do not use, and their errors do not count.
        used: set[int] = set()
        for item in all_instructions:
            if item.name == "measure" or _couples(item):
                used.update(item.qubits)
        instructions = [item for item in all_instructions if not used.isdisjoint(item.qubits)]
        errors = [
            self.error(item.name, item.qubits)
            for item in instructions
            if readout or item.name != "measure"
        ]
        for waits in self.idle_rates(instructions):
            errors.extend(map(_infidelity, waits.values()))
        return math.prod(1 - error for error in errors) if any(errors) else None


class DeviceNoise(NoiseModel):
    """A backend's calibration, read as Aer's ``NoiseModel.from_backend`` does, and idle decay.

    ``scale`` multiplies each error and each decay rate.
    """

    def __init__(self, target: Target, *, idle: bool = True, scale: float = 1.0) -> None:
        self.target = target
        self.idle = idle
        self.scale = scale

    def error(self, name: str, qubits: Qubits) -> float:
        """An instruction's calibrated error, times ``scale``."""
        return min(self.scale * self._property(name, qubits, "error"), 1.0)

    def gate_rates(self, name: str, qubits: Qubits) -> Rates:
        """Relaxation for the gate's duration, and depolarizing noise for the rest of its error.

        In dimension d, let relaxation alone leave the average fidelity F. Depolarizing with chance
        p lowers that by p·(d·F − 1)/d, and p is chosen so that the total is the calibrated error.
        """
        seconds = self._property(name, qubits, "duration")
        dimension = 2 ** len(qubits)
        decays = [self._decay(qubit, seconds) for qubit in qubits]
        no_decay = math.prod(map(_chance_of_no_error, decays))
        relaxed_fidelity = (dimension * no_decay + 1) / (dimension + 1)
        excess_error = self.error(name, qubits) - (1 - relaxed_fidelity)
        depolarizing = 0.0
        if excess_error > 0 and dimension * relaxed_fidelity - 1 > 0:
            depolarizing = dimension * excess_error / (dimension * relaxed_fidelity - 1)
        return _gate_channel(depolarizing, decays)

    def idle_rates(self, instructions: Sequence[Timed]) -> list[dict[int, Rates]]:
        """For each instruction, the decay of each of its qubits since that qubit's last gate.

        Each instruction starts as late as it can, as IBM's service schedules them.
        """
        waits = super().idle_rates(instructions)
        if not self.idle:
            return waits
        spans = self._schedule(instructions)
        # When the last gate ended on each qubit that has left state 0. Times count down to zero.
        idle_since: dict[int, float] = {}
        for wait, item, (start, end) in zip(waits, instructions, spans, strict=True):
            if item.name in ("barrier", "delay"):
                continue
            for qubit in item.qubits:
                if qubit in idle_since and idle_since[qubit] - start > 1e-15:
                    wait[qubit] = self._decay(qubit, idle_since[qubit] - start)
                if qubit in idle_since or item.name not in _KEEPING_ZERO:
                    idle_since[qubit] = end
        return waits

    def idle_error(self, qubit: int, seconds: float) -> float:
        """The average infidelity of a wait."""
        return _infidelity(self._decay(qubit, seconds))

    def check(self, name: str, qubits: Qubits) -> None:
        """Refuse an instruction that the backend does not have."""
        if name not in ("barrier", "delay") and not self.target.instruction_supported(name, qubits):
            raise ValueError(
                f"pubs: {name} on qubits {qubits} is not an instruction of the backend, so it has "
                "no noise; transpile the circuit first"
            )

    def calibration(self, instructions: Iterable[Timed] | None = None) -> tuple[Any, ...]:
        """The durations and errors of the instructions, and T1 and T2 of their qubits."""
        target = self.target
        if instructions is None:
            used = {(name, qubits) for name in target for qubits in target[name] if qubits}
        else:
            used = {(item.name, item.qubits) for item in instructions}
        figures: list[Any] = []
        for name, qubits in sorted(used):
            duration = calibrated(target, name, qubits, "duration")
            error = calibrated(target, name, qubits, "error")
            figures.append((name, qubits, duration, error))
        properties = target.qubit_properties or []
        for qubit in sorted({qubit for _, qubits in used for qubit in qubits}):
            if qubit < len(properties):
                figures.append(getattr(properties[qubit], "t1", None))
                figures.append(getattr(properties[qubit], "t2", None))
        return tuple(figures)

    def duration(self, circuit: QuantumCircuit) -> float:
        """A circuit's length in seconds; zero if the backend has no durations."""
        return max((start for start, _ in self._schedule(timed_instructions(circuit))), default=0.0)

    def _schedule(self, instructions: Sequence[Timed]) -> list[tuple[float, float]]:
        """The start and the end of each instruction, in seconds before the end of the circuit.

        Working backward, an instruction ends when the next one on any of its qubits starts.
        """
        next_start: dict[int, float] = {}
        spans = []
        for item in reversed(instructions):
            end = max((next_start.get(qubit, 0.0) for qubit in item.qubits), default=0.0)
            start = end + self._seconds(item)
            spans.append((start, end))
            for qubit in item.qubits:
                next_start[qubit] = start
        return spans[::-1]

    def _property(self, name: str, qubits: Qubits, kind: str) -> float:
        return assumed(self.target, name, qubits, kind)

    def _seconds(self, item: Timed) -> float:
        """How long a gate or a delay takes."""
        if item.delay is None:
            return self._property(item.name, item.qubits, "duration")
        from qiskit.utils import apply_prefix

        length, unit = item.delay
        if not isinstance(length, int | float) or (unit == "dt" and self.target.dt is None):
            raise ValueError("pubs: a delay has no known length in seconds; give it one")
        return length * self.target.dt if unit == "dt" else apply_prefix(length, unit)

    def _decay(self, qubit: int, seconds: float) -> Rates:
        """A qubit's relaxation over ``seconds``. A T1 or T2 that is not stated is infinite."""
        all_properties = self.target.qubit_properties
        properties = all_properties[qubit] if all_properties else None
        t1 = getattr(properties, "t1", None) or math.inf
        t2 = getattr(properties, "t2", None) or math.inf
        return _relaxation(t1, t2, self.scale * seconds)


class EagleNoise(NoiseModel):
    """The paper's model: all-to-all coupling, and the same errors on every qubit."""

    def __init__(self, relaxation: bool) -> None:
        self.relaxation = relaxation

    def lowered(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The circuit in RZ, SX, X and CX."""
        from qiskit.transpiler import generate_preset_pass_manager

        allow_qiskit_after_fork()
        return generate_preset_pass_manager(1, basis_gates=EAGLE_BASIS).run(circuit)

    def error(self, name: str, qubits: Qubits) -> float:
        """The paper's error for an instruction, as an average infidelity without relaxation."""
        if name not in _EAGLE_NOISY_GATES:
            return EAGLE_READOUT_ERROR if name == "measure" else 0.0
        # In dimension d, a Pauli error of total chance p has the average infidelity p/(1 + 1/d).
        return EAGLE_GATE_ERRORS[len(qubits)] / (1 + 0.5 ** len(qubits))

    def gate_rates(self, name: str, qubits: Qubits) -> Rates:
        """The paper's depolarizing noise after a gate, and its relaxation if that is on."""
        if name not in _EAGLE_NOISY_GATES:
            return {}
        size = len(qubits)
        seconds = EAGLE_GATE_SECONDS[size] if self.relaxation else 0.0
        decay = _relaxation(EAGLE_T1, EAGLE_T2, seconds)
        # Depolarizing applies one of 4ⁿ Paulis, and the identity among them is no error.
        depolarizing = EAGLE_GATE_ERRORS[size] / (1 - 0.25**size)
        return _gate_channel(depolarizing, [decay] * size)


class CautiousErrors(NoiseModel):
    """What is assumed of a device that states no errors. It only serves to choose a circuit."""

    IN_WORDS = "errors of 1.5% in a two-qubit gate, 0.1% in a one-qubit gate and 2% in a readout"

    def error(self, name: str, qubits: Qubits) -> float:
        """The assumed error of an instruction."""
        if name in _KEEPING_ZERO:
            return 0.0
        if name == "measure":
            return 0.02
        return 0.015 if len(qubits) > 1 else 0.001

    def gate_rates(self, name: str, qubits: Qubits) -> Rates:
        """Nothing is simulated under these errors."""
        raise NotImplementedError


def noise_model(backend: BackendV2 | None, settings: Mapping[str, Any]) -> NoiseModel | None:
    """The model of a ``FastSampler`` with this ``backend`` and these ``options``."""
    if "relaxation" in settings:
        return EagleNoise(settings["relaxation"])
    if backend is None:
        return None
    return DeviceNoise(backend.target, idle=settings["idle"], scale=settings["noise_scale"])


def calibrated(target: Target, name: str, qubits: Qubits, kind: str) -> float | None:
    """An instruction's ``"error"`` or ``"duration"``, or None if the target states none.

    A coupler's figure holds in both directions, and one under the key None holds on all qubits.
    """
    by_qubits = target.get(name, {})
    for key in (qubits, qubits[::-1], None):
        value = getattr(by_qubits.get(key), kind, None)
        if value is not None:
            return value
    return None


def assumed(target: Target, name: str, qubits: Qubits, kind: str) -> float:
    """The ``calibrated`` figure, or else the worst among the working gates of that name.

    It is zero if none of those is calibrated.
    """
    if (value := calibrated(target, name, qubits, kind)) is not None:
        return value
    others = [gate for gate in target.get(name, {}).values() if gate is not None]
    working = (gate for gate in others if (gate.error or 0) < DEAD_ERROR)
    return max((getattr(gate, kind) or 0.0 for gate in working), default=0.0)


def flip_rate(chance: float) -> float:
    """The Poisson mean λ at which the number of strikes is odd with this chance.

    That chance is (1 − exp(−2λ))/2, so any above a half acts as a half.
    """
    return _decay_exponent(1 - 2 * chance) / 2


def _decay_exponent(kept: float) -> float:
    """−ln(kept) for a factor by which a channel shrinks a state, capped so that it is finite."""
    return min(-math.log(kept), 4 * CERTAIN_RATE) if kept > 0 else 4 * CERTAIN_RATE


def _relaxation(t1: float, t2: float, seconds: float) -> Rates:
    """The Pauli twirl of relaxation: ⟨Z⟩ shrinks by exp(−t/T1), and ⟨X⟩ and ⟨Y⟩ by exp(−t/T2)."""
    flip = seconds / t1 / 4
    return {"X": flip, "Y": flip, "Z": max(seconds / t2 / 2 - flip, 0.0)}  # T2 is at most 2·T1.


def _chance_of_no_error(rates: Rates) -> float:
    """The chance that the strikes of X, Y and Z on one qubit multiply to the identity.

    The channel shrinks each Pauli by exp(−2·(the rates of the other two)). The chance is the mean
    of those three factors and of 1.
    """
    total = sum(rates.values())
    return (1 + sum(math.exp(2 * (rate - total)) for rate in rates.values())) / 4


def _infidelity(rates: Rates) -> float:
    """The average infidelity of a channel on one qubit, the measure that calibrations use."""
    return 2 / 3 * (1 - _chance_of_no_error(rates))


def _gate_channel(depolarizing: float, decays: list[Rates]) -> Rates:
    """The rates of the Paulis on a gate's n qubits, leaving out those that are zero.

    With the chance ``depolarizing`` all n qubits become fully mixed, which gives every Pauli but
    the identity the rate −ln(1 − depolarizing)/4ⁿ. ``decays[i]`` adds a channel on qubit i alone.
    """
    size = len(decays)
    labels = ["".join(letters) for letters in itertools.product("IXYZ", repeat=size)]
    rates = dict.fromkeys(labels[1:], _decay_exponent(1 - depolarizing) / 4**size)
    for place, decay in enumerate(decays):
        for letter, rate in decay.items():
            label = "I" * place + letter + "I" * (size - place - 1)
            rates[label] += rate
    return {label: rate for label, rate in rates.items() if rate > 0}
