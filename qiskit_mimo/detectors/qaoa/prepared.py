"""A solver's circuits, for a user to run and bring back."""

from __future__ import annotations

import io
import math
import warnings
import zlib
from collections.abc import Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.detectors.qaoa.decoding import Sampled
from qiskit_mimo.detectors.qaoa.plan import Plan
from qiskit_mimo.detectors.qaoa.result import in_order
from qiskit_mimo.detectors.qaoa.stored import plan_from_json, plan_to_json
from qiskit_mimo.execution.batch import CircuitBatch, Origin
from qiskit_mimo.execution.device.compiler import Compiler
from qiskit_mimo.execution.device.tiles import Tiling, measured_wires
from qiskit_mimo.execution.plausibility import warn_if_impossible
from qiskit_mimo.execution.setup import Circuits, Setup
from qiskit_mimo.model.checks import Floats

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit
    from qiskit.primitives import SamplerPubResult

_VERSION = 3
# The keys of ``_marks`` in a circuit's metadata. A job from release 0.3 has only the first.
_PROBLEMS = "qiskit_mimo_pub"
_CIRCUITS = "qiskit_mimo_circuits"


class Pub(NamedTuple):
    """A circuit, a row of parameter values for each run of it, and the shots for each row."""

    circuit: QuantumCircuit
    parameter_values: Floats
    shots: int


class PreparedRun:
    """The circuits for some problems, as returned by a solver's ``prepare``. It can be pickled.

    Attributes:
        pubs: One ``(circuit, parameter_values, shots)`` for each size of problem, ready for
            ``sampler.run``. All have the same shots. You may transpile a circuit further, as long
            as its register ``meas`` and its Parameters stay.
    """

    def __init__(self, plans: Sequence[Plan], compiler: Compiler, single: bool) -> None:
        self._plans = plans
        self._single = single
        batches = [plan.workload.batch for plan in plans]
        self._marks = list(map(_marks, plans, batches))
        templates = [compiler.tiled(batch.shape) for batch in batches]
        tilings = [
            Tiling.of(template.tiles, batch.per_problem, plan.shots)
            for plan, batch, template in zip(plans, batches, templates, strict=True)
        ]
        shots_per_copy = [
            plan.shots // tiling.copies for plan, tiling in zip(plans, tilings, strict=True)
        ]
        # Runtime needs equal shots in a job, so a pub that wants more gets more copies instead.
        shots = math.gcd(*shots_per_copy)
        self._tilings = [
            Tiling(tiling.tiles, tiling.copies * wanted // shots)
            for tiling, wanted in zip(tilings, shots_per_copy, strict=True)
        ]
        self.pubs: list[Pub] = []
        for marks, batch, template, tiling in zip(
            self._marks, batches, templates, self._tilings, strict=True
        ):
            circuit = template.circuit.copy()
            circuit.metadata = circuit.metadata | marks
            self.pubs.append(Pub(circuit, template.values(batch, tiling=tiling), shots))

    def __repr__(self) -> str:
        return f"<PreparedRun: problems {sum(map(len, self._plans))}, pubs {len(self._plans)}>"

    def __getstate__(self) -> dict[str, Any]:
        """Lists, numbers and bytes, so that a pickle needs nothing else of this release."""
        return vars(self) | {
            "_version": _VERSION,
            "_plans": list(map(plan_to_json, self._plans)),
            "_tilings": list(map(list, self._tilings)),
            "pubs": [_packed(*pub) for pub in self.pubs],
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        version = state.get("_version", 1)
        if version > _VERSION:
            raise ValueError(
                f"this pickle of prepare has format version {version}, and this release reads "
                f"versions up to {_VERSION}: upgrade qiskit-mimo"
            )
        vars(self).update(state)
        if version == 1:  # Release 0.3 pickled its objects.
            self._plans = [plan_from_json(_of_release_0_3(plan)) for plan in state["_plans"]]
            self._marks = [_marks(plan, plan.workload.batch) for plan in self._plans]
            return
        self._plans = list(map(plan_from_json, state["_plans"]))
        self._tilings = [Tiling(*pair) for pair in state["_tilings"]]
        self.pubs = [_unpacked(*pub) for pub in state["pubs"]]

    def decode(self, result: Any) -> Any:
        """What ``solve`` would have returned: one ``QAOAResult``, or a list of them.

        Args:
            result: What the job's ``result()`` gave, or a list with one result for each pub.
        """
        if callable(getattr(result, "result", None)):
            raise ValueError("result is a job: pass job.result()")
        if not hasattr(result, "__getitem__") or not hasattr(result, "__len__"):
            raise ValueError(
                f"result must hold one result for each pub, got a {type(result).__name__}"
            )
        if len(result) != len(self._plans):
            raise ValueError(
                f"result holds {len(result)} pubs, and {len(self._plans)} were prepared"
            )
        parts = [self._sampled(number, pub_result) for number, pub_result in enumerate(result)]
        results = in_order(parts, sum(map(len, self._plans)))
        return results[0] if self._single else results

    def _sampled(self, number: int, result: SamplerPubResult) -> Sampled:
        """The samples in ``result``, once its shape and its marks fit ``pubs[number]``."""
        plan = self._plans[number]
        per_problem = plan.circuits
        qubits = plan.windows.start.shape[2]
        try:
            outcomes = self._tilings[number].outcomes(result, len(plan) * per_problem, qubits)
            marks = result.metadata.get("circuit_metadata") or {}
            expected = self._marks[number]
            if any(marks.get(name, mark) != mark for name, mark in expected.items()):
                raise ValueError("it was prepared for other problems, or with other settings")
        except ValueError as error:
            raise ValueError(f"result[{number}] is not that of pubs[{number}]: {error}") from None
        if _CIRCUITS not in marks:
            warnings.warn(
                f"result[{number}] lacks the metadata of pubs[{number}], so it is taken on trust "
                "to be that of these circuits. If you rebuild a circuit, copy its metadata",
                stacklevel=4,
            )
        tiling, circuit = self._tilings[number], self.pubs[number].circuit
        samples, by_slot = tiling.counted(outcomes, per_problem)
        warn_if_impossible(plan.workload.batch, samples, f"result[{number}]")
        setup = Setup(Circuits([circuit]), measured_wires(circuit, qubits))
        first_tiles = tiling.first_tiles(len(plan), per_problem)
        return Sampled(plan, samples, origin=Origin(setup, tiling.tiles, first_tiles, by_slot))


def _packed(circuit: QuantumCircuit, values: Floats, shots: int | None = None) -> list[Any]:
    """A pub as plain data: its circuit in QPY, the bytes and shape of its values, and its shots."""
    from qiskit import qpy

    file = io.BytesIO()
    qpy.dump(circuit, file)
    return [file.getvalue(), np.asarray(values, "<f8").tobytes(), np.shape(values), shots]


def _unpacked(circuit: bytes, values: bytes, shape: tuple[int, ...], shots: int) -> Pub:
    """The inverse of ``_packed``."""
    from qiskit import qpy

    array = np.frombuffer(values, "<f8").reshape(shape).astype(float)
    return Pub(qpy.load(io.BytesIO(circuit))[0], array, shots)


def _of_release_0_3(plan: Any) -> dict[str, Any]:
    """``plan_to_json`` of a plan that release 0.3 pickled, whose windows are a named tuple."""
    return plan_to_json(replace(plan, windows=SimpleNamespace(**plan.windows._asdict())))


def _marks(plan: Plan, batch: CircuitBatch) -> dict[str, int]:
    """Two checksums that tell pubs of one shape apart: of their problems, and of their circuits.

    The numbers are rounded first, so that a machine whose last bits differ gets the same checksums.
    Adding 0 turns −0.0 into 0.0, which has other bytes.
    """
    windows = plan.windows
    identity = plan.links.identity.astype(np.float32).round(3) + 0
    names = repr((plan.ramps, plan.mixer, plan.normalization)).encode()
    numbers: list[NDArray[Any]] = [
        batch.hamiltonian.coefficients,
        batch.gammas,
        batch.betas,
        windows.rank_map(plan.links).directions,
    ]
    if plan.own:
        numbers.append(np.array([*plan.angles, int(plan.own.fingerprint[:9], 16)], float))
    if plan.links.prior is not None:
        numbers.append(np.tanh(plan.links.prior / 10))
    return {
        _PROBLEMS: zlib.crc32(_bytes(identity, windows.origin, windows.start.round(2)) + names),
        _CIRCUITS: zlib.crc32(_bytes(*(array.round(4) + 0 for array in numbers))),
    }


def _bytes(*arrays: NDArray[Any]) -> bytes:
    return b"".join(array.tobytes() for array in arrays)
