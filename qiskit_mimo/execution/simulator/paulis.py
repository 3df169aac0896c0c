"""Pauli operators as Python integers, for following them through Clifford gates."""

from typing import NamedTuple


class Pauli(NamedTuple):
    """i**phase times the X of each qubit in mask ``x``, times the Z of each in mask ``z``."""

    x: int = 0
    z: int = 0
    phase: int = 0

    def times(self, other: "Pauli", phase: int = 0) -> "Pauli":
        """i**phase · self · other."""
        phase += self.phase + other.phase + 2 * (self.z & other.x).bit_count()
        return Pauli(self.x ^ other.x, self.z ^ other.z, phase % 4)

    def anticommutes(self, other: "Pauli") -> bool:
        """Whether swapping the two changes the sign of their product."""
        return bool(((self.x & other.z) ^ (self.z & other.x)).bit_count() & 1)

    def before(self, axis: "Pauli", quarters: int) -> "Pauli":
        """G†·self·G, where G is a rotation about ``axis`` by so many quarter turns."""
        if quarters % 4 == 0 or not self.anticommutes(axis):
            return self
        if quarters % 2:
            return axis.times(self, quarters)
        return self.times(IDENTITY, 2)  # A half turn negates it.

    @property
    def sign(self) -> int:
        """+1 or −1: the sign of a Hermitian Pauli when it is written as a product of X, Y and Z."""
        y_count = (self.x & self.z).bit_count()  # Each Y is i·X·Z, and so takes one factor of i.
        return 1 - (self.phase - y_count) % 4

    @property
    def qubits(self) -> list[int]:
        """The qubits that it acts on."""
        mask = self.x | self.z
        return [qubit for qubit in range(mask.bit_length()) if mask >> qubit & 1]


IDENTITY = Pauli()


class Tableau:
    """A Clifford operation C, as C†·X·C and C†·Z·C for each qubit."""

    def __init__(self, num_qubits: int) -> None:
        self.images = [(Pauli(x=1 << q), Pauli(z=1 << q)) for q in range(num_qubits)]

    def pulled_back(self, pauli: Pauli) -> Pauli:
        """C†·pauli·C."""
        product = Pauli(phase=pauli.phase)
        for qubit in pauli.qubits:
            if pauli.x >> qubit & 1:
                product = product.times(self.images[qubit][0])
            if pauli.z >> qubit & 1:
                product = product.times(self.images[qubit][1])
        return product

    def append(self, axis: Pauli, quarters: int) -> None:
        """Follow C with a rotation about ``axis``."""
        inner = self.pulled_back(axis)
        for qubit in axis.qubits:
            x, z = self.images[qubit]
            self.images[qubit] = x.before(inner, quarters), z.before(inner, quarters)

    def prepend_on(self, qubit: int, axis: Pauli, quarters: int) -> None:
        """Precede C, which must be one-qubit gates, with a rotation of ``qubit`` about ``axis``."""
        x, z = self.images[qubit]
        self.images[qubit] = x.before(axis, quarters), z.before(axis, quarters)


def spelled(letters: str, qubits: tuple[int, ...]) -> Pauli:
    """The product of I, X, Y or Z, a letter for each of ``qubits``."""
    x = z = 0
    for letter, qubit in zip(letters, qubits, strict=True):
        if letter in "XY":
            x += 1 << qubit
        if letter in "YZ":
            z += 1 << qubit
    return Pauli(x, z, letters.count("Y") % 4)
