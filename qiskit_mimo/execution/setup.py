"""What some circuits ran as, and on what: all that a model of the run needs."""

from __future__ import annotations

import base64
import io
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from qiskit_mimo.native.lazy import lazy

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit


class Circuits:
    """Compiled circuits, which are turned into text or read from it only when that is needed."""

    def __init__(self, given: Sequence[QuantumCircuit] | str) -> None:
        self._given = given

    @lazy
    def loaded(self) -> list[QuantumCircuit]:
        """The circuits as objects."""
        from qiskit import qpy

        if not isinstance(self._given, str):
            return list(self._given)
        return qpy.load(io.BytesIO(zlib.decompress(base64.b64decode(self._given))))

    @lazy
    def text(self) -> str:
        """The circuits in Qiskit's QPY format, compressed with zlib and written in Base64."""
        from qiskit import qpy

        if isinstance(self._given, str):
            return self._given
        file = io.BytesIO()
        # The oldest version of the format, so that a reader with an earlier Qiskit can load it.
        qpy.dump(list(self._given), file, version=qpy.QPY_COMPATIBILITY_VERSION)
        return base64.b64encode(zlib.compress(file.getvalue())).decode()

    def equal(self, other: Circuits) -> bool:
        """Whether two hold the same circuits, which may still have other texts."""
        try:
            return self.text == other.text or self.loaded == other.loaded
        except Exception:  # A later Qiskit wrote one of them.
            return False


@dataclass(frozen=True, eq=False)
class Setup:
    """How the circuits of one plan were run.

    Attributes:
        circuits: The templates. A sampler gets one that holds all tiles, and the built-in simulator
            runs one for each.
        qubits: The physical qubits of each tile, in the order of their measured bits.
        calibration: The device's name and its figures for those qubits, or None without a device.
        added: The options of Runtime that add gates to the circuits, or None.
    """

    circuits: Circuits
    qubits: list[list[int]]
    calibration: dict[str, Any] | None = None
    added: dict[str, Any] | None = None

    def to_json(self) -> dict[str, Any]:
        """The setup as plain data."""
        return vars(self) | {"circuits": self.circuits.text}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Setup:
        """The inverse of ``to_json``."""
        circuits = Circuits(stored["circuits"])
        return cls(circuits, stored["qubits"], stored["calibration"], stored["added"])
