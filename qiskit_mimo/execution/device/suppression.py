"""What Runtime's twirling and dynamical decoupling do to our circuits and to their shots."""

from __future__ import annotations

import json
import math
import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qiskit_mimo.execution.device.runtime import option

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit
    from qiskit.primitives import BaseSamplerV2
    from qiskit.providers import BackendV2

_NUMBER, _EACH = "twirling.num_randomizations", "twirling.shots_per_randomization"
_ADDING_GATES = {
    "twirling": ("enable_gates", "enable_measure", "strategy", "group"),
    "dynamical_decoupling": ("enable", "sequence_type", "scheduling_method", "skip_reset_qubits"),
}
# Runtime's own rule gives a randomization at least so many shots, and makes at most so many.
_USUAL_SHOTS, _MOST = 64, 32
# Every randomization is a parameter set of its own, so we ask for no more than average well.
_FEWEST, _USUAL = 4, 8


class Randomizations(NamedTuple):
    """How twirling splits the shots: the number of random circuits, and the shots of each."""

    number: int
    each: int


def randomizations(primitive: Any, shots: int) -> Randomizations:
    """The split that a circuit of so many shots gets."""
    if not _twirls(primitive):
        return Randomizations(1, shots)
    if _left_to_us(primitive):
        return _our_split(shots)
    # The user has set one count or both, or they are an estimator's. Runtime fills in the rest.
    number = option(primitive, _NUMBER)
    each = option(primitive, _EACH)
    if not isinstance(each, int):
        if isinstance(number, int):
            each = math.ceil(shots / number)
        else:
            each = max(_USUAL_SHOTS, math.ceil(shots / _MOST))
    if not isinstance(number, int):
        number = math.ceil(shots / each)
    return Randomizations(number, each)


def options_for(sampler: BaseSamplerV2, shots: int) -> dict[str, int]:
    """The twirling counts to set for one job. Runtime's automatic ones turn 1 shot into 64."""
    if not _twirls(sampler) or not _left_to_us(sampler):
        return {}
    split = _our_split(shots)
    return {_NUMBER: split.number, _EACH: split.each}


def warn_of_other_shots(sampler: BaseSamplerV2, shots: int) -> None:
    """Warn if the user's own counts add shots or cut them."""
    number, each = randomizations(sampler, shots)
    if number * each != shots and not _left_to_us(sampler):
        warnings.warn(
            f"the twirling counts of sampler give a circuit {number} × {each} shots, where the "
            f"solver asks for {shots}. Leave num_randomizations and shots_per_randomization at "
            "'auto' to keep the shots",
            stacklevel=7,
        )


def added_by(primitive: Any) -> str | None:
    """A primitive's options that add gates, as JSON. It is None if they add none."""
    if not _twirls(primitive) and not option(primitive, "dynamical_decoupling.enable"):
        return None
    given = {}
    for group, names in _ADDING_GATES.items():
        values = {name: option(primitive, f"{group}.{name}") for name in names}
        given[group] = {name: value for name, value in values.items() if value is not None}
    return json.dumps(given)


def as_run(circuit: QuantumCircuit, options: str, backend: BackendV2) -> QuantumCircuit:
    """A compiled circuit as Runtime's client sends it, under the options from ``added_by``."""
    try:
        from qiskit_ibm_runtime import SamplerOptions
        from qiskit_ibm_runtime.executor_sampler.prepare import prepare
    except ImportError:
        message = "this qiskit-ibm-runtime does not show what twirling and decoupling add"
        warnings.warn(f"{message}, so their gates are not counted", stacklevel=2)
        return circuit
    pub = circuit, np.zeros(circuit.num_parameters)
    program, _ = prepare([pub], SamplerOptions(**json.loads(options)), 1, backend=backend)
    return program.items[0].circuit


def _twirls(primitive: Any) -> bool:
    return any(option(primitive, f"twirling.enable_{kind}") for kind in ("gates", "measure"))


def _left_to_us(primitive: Any) -> bool:
    """Whether we choose the twirling counts, as we do for a sampler whose user has set neither.

    An estimator's counts are part of its error mitigation, so they stay Runtime's.
    """
    given = any(isinstance(option(primitive, name), int) for name in (_NUMBER, _EACH))
    return not given and not hasattr(primitive.options, "resilience_level")


def _our_split(shots: int) -> Randomizations:
    """Split the shots exactly, by the divisor that is nearest to the wanted number in ratio.

    If no divisor is in range, as for a large prime, the shots grow by less than an eighth.
    """
    wanted = min(max(shots // _USUAL_SHOTS, _USUAL), _MOST)
    exact = [n for n in range(min(shots, _FEWEST), 2 * _MOST + 1) if shots % n == 0]
    number = min(exact, key=lambda n: abs(math.log(n / wanted)), default=wanted)
    return Randomizations(number, math.ceil(shots / number))
