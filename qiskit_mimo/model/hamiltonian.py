"""Diagonal Hamiltonians, and the one whose eigenvalues are the detection costs.

With the parity P(k, i) = Z(k, 0)·…·Z(k, i), the Gray-coded level of axis k is
s = −Σᵢ 2^(W−1−i)·P(k, i). The cost is quadratic in the levels, so it has one term for each
parity and one for each pair of parities.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.model.batch import LinkBatch, LinkSize
from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.model.constellation import QAM, Axes
from qiskit_mimo.model.streams import Streams

if TYPE_CHECKING:
    from qiskit.quantum_info import SparsePauliOp

Support = NDArray[np.bool_]
NORMALIZATIONS = ("mean_diagonal", "max_coefficient", "local_field", "none")
MAX_OPERATOR_QUBITS = 1536


@dataclass(frozen=True)
class IsingBatch:
    """B sums of the same T products of Z, with no constant term.

    Attributes:
        support: (T, n), True where a term has a Z.
        coefficients: (B, T), the weight of each term in each sum.
    """

    support: Support
    coefficients: Floats

    @classmethod
    def from_operator(cls, operator: SparsePauliOp) -> tuple[IsingBatch, float]:
        """A batch of one from a diagonal ``SparsePauliOp``, and the operator's constant term."""
        from qiskit.quantum_info import SparsePauliOp

        if not isinstance(operator, SparsePauliOp):
            raise ValueError(f"operator must be a SparsePauliOp, got {type(operator).__name__}")
        if operator.coeffs.dtype == object:
            raise ValueError("operator has Parameters in its coefficients: bind them first")
        if not np.isfinite(operator.coeffs).all():
            raise ValueError("operator has NaN or infinity in its coefficients")
        merged = operator.simplify(atol=0, rtol=0)
        if merged.paulis.x.any():
            term = merged.paulis[int(merged.paulis.x.any(axis=1).argmax())]
            raise ValueError(f"operator must be diagonal (only I and Z), but has the term {term}")
        if np.abs(merged.coeffs.imag).max() > 1e-12 * np.abs(merged.coeffs).max():
            raise ValueError("operator must be Hermitian, but has complex coefficients")
        has_z = merged.paulis.z.any(axis=1)
        values = merged.coeffs.real
        constant = float(values[~has_z].sum())
        return cls(merged.paulis.z[has_z], values[None, has_z]), constant

    @property
    def num_qubits(self) -> int:
        """The number of qubits, n."""
        return self.support.shape[1]

    @property
    def masks(self) -> Integers:
        """Each term's support as an integer, for at most 63 qubits."""
        return _masks(self.support.tobytes(), self.num_qubits)

    def __getitem__(self, rows: slice | NDArray[Any]) -> IsingBatch:
        return replace(self, coefficients=self.coefficients[rows])

    def scaled(self, factors: Floats) -> IsingBatch:
        """Each Hamiltonian times its factor, shape (B,)."""
        return replace(self, coefficients=self.coefficients * factors[:, None])

    def energies(self, outcomes: Integers, index: int | Integers = 0) -> Floats:
        """The value at each of K outcomes, in one Hamiltonian or in one for each, shape (K,)."""
        energies = np.zeros(len(outcomes))
        for mask, weights in zip(self.masks, self.coefficients.T, strict=True):
            is_odd = np.bitwise_count(outcomes & mask) & 1
            energies += np.where(is_odd, -weights[index], weights[index])
        return energies

    def operator(self, index: int = 0) -> SparsePauliOp:
        """One Hamiltonian, without its zero terms."""
        from qiskit.quantum_info import PauliList, SparsePauliOp

        kept = self.coefficients[index] != 0
        if not kept.any():
            return SparsePauliOp("I" * self.num_qubits, [0.0])
        z = self.support[kept]
        paulis = PauliList.from_symplectic(z, np.zeros_like(z))
        return SparsePauliOp(paulis, self.coefficients[index, kept], copy=False)


@functools.lru_cache(maxsize=32)
def _masks(support: bytes, num_qubits: int) -> Integers:
    """``IsingBatch.masks``, from the support's bytes, since an array cannot be a cache's key."""
    return np.frombuffer(support, bool).reshape(-1, num_qubits) @ (1 << np.arange(num_qubits))


class Terms(NamedTuple):
    """How the T terms of a detection Hamiltonian follow from the normal equations c and G.

    Attributes:
        support: (T, n), True where a term has a Z.
        places: (T,), the entry that gives each term, in c followed by the rows of G.
        weights: (T,), what that entry is multiplied by to give the term's coefficient.
    """

    support: Support
    places: Integers
    weights: Floats


def _detection_terms(tx: int, widths: tuple[int, ...]) -> Terms:
    """The terms of sᵀGs − 2cᵀs, for axes with so many qubits each.

    Let qubit a lie on axis k, and let its parity Pₐ enter that level as −wₐ·Pₐ. The first n terms
    are 2·wₐ·c[k]·Pₐ. The others are 2·wₐ·w_b·G[k, l]·Pₐ·P_b, for each later qubit b on an axis l.
    """
    size = len(widths)
    axis = np.repeat(np.arange(size), widths)
    weight = 2.0 ** np.concatenate([np.arange(width)[::-1] for width in widths])
    parities = np.tril(axis[:, None] == axis)
    a, b = np.triu_indices(len(axis), 1)
    coupled = axis[b] - axis[a] != tx  # G is zero between an antenna's own I and Q.
    a, b = a[coupled], b[coupled]
    return Terms(
        np.concatenate([parities, parities[a] ^ parities[b]]),
        np.concatenate([axis, size * (1 + axis[a]) + axis[b]]),
        2 * np.concatenate([weight, weight[a] * weight[b]]),
    )


@functools.lru_cache(maxsize=32)
def _cached_terms(size: LinkSize) -> Terms:
    return _detection_terms(size.tx, size.widths)


def terms_for(size: LinkSize) -> Terms:
    """The terms of the Hamiltonian of links of this size."""
    qubits = size.qubits
    if qubits > MAX_OPERATOR_QUBITS:
        raise ValueError(
            f"channel and qam give {qubits} qubits, and the operator would take "
            f"{qubits**3 / 2**30:.0f} GiB; the limit is {MAX_OPERATOR_QUBITS} qubits"
        )
    return _cached_terms(size) if qubits <= 64 else _detection_terms(size.tx, size.widths)


def detection_support(tx: int, qam: QAM, streams: Streams | None = None) -> Support:
    """The terms of ``detection_hamiltonian`` for links of a ``LinkSize``."""
    return terms_for(LinkSize(tx, qam, streams)).support


def detection_hamiltonian(links: LinkBatch) -> IsingBatch:
    """The normalised costs, with any prior's, less ``detection_offset``."""
    return _with_pulls(links, None if links.priors is None else links.priors.pulls)


def circuit_hamiltonian(links: LinkBatch) -> IsingBatch:
    """``detection_hamiltonian``, with a prior only as strong as helps a circuit."""
    return _with_pulls(links, None if links.priors is None else links.priors.circuit_pulls)


def _with_pulls(links: LinkBatch, pulls: Floats | None) -> IsingBatch:
    """The links' Hamiltonians, with pull·Z/2 added on each qubit for a prior's ``pulls`` (B, D, W).

    That needs no new term. A qubit's Z is its parity times the one before it on its axis, or for
    a sign the parity itself.
    """
    gram, matched = links.normal_equations
    if links.streams is not None:
        matched = matched - gram @ _centres(links.size)
    costs = quadratic_hamiltonian(links.size, np.concatenate([matched[:, None], gram], axis=1))
    if pulls is not None:
        single_z = np.flatnonzero(costs.support.sum(axis=1) == 1)
        qubits = costs.support[single_z].argmax(axis=1)
        qubit_pulls = links.labels.own_qubits(pulls, 0)
        costs.coefficients[:, single_z] += qubit_pulls[:, qubits] / 2
    return costs


def _centres(size: LinkSize) -> Floats:
    """The mean level of each axis, (D,). It is 0, but an axis with no qubit is fixed at 1."""
    return (np.array(size.widths) == 0).astype(float)


def with_level_costs(hamiltonian: IsingBatch, axes: Axes, costs: Floats) -> IsingBatch:
    """Add a cost (rows, D, L) for each level of each axis, less its mean. It needs no new term.

    That holds for any costs of two or four levels, and for sums over the qubits of more.
    """
    by_axis = hamiltonian.support.reshape(len(hamiltonian.support), -1, axes.width)
    local = np.flatnonzero(by_axis.any(axis=2).sum(axis=1) == 1)
    axis = by_axis[local].any(axis=2).argmax(axis=1)
    # The value, ±1, of each term on one axis at each of its levels. Costs are projected on these.
    signs = 1 - 2 * ((by_axis[local, axis].astype(int) @ axes.gray.T) & 1)
    coefficients = hamiltonian.coefficients.copy()
    coefficients[:, local] += np.einsum("btl,tl->bt", costs[:, axis], signs / axes.size)
    return IsingBatch(hamiltonian.support, coefficients)


def quadratic_hamiltonian(size: LinkSize, equations: Floats) -> IsingBatch:
    """The costs sᵀGs − 2cᵀs, less their means. ``equations`` (..., 1 + D, D) is c above G."""
    terms = terms_for(size)
    flat = equations.reshape(-1, equations.shape[-2] * size.axes)
    return IsingBatch(terms.support, flat.take(terms.places, axis=1) * terms.weights)


def shifted_hamiltonians(links: LinkBatch, matched: Floats) -> IsingBatch:
    """``detection_hamiltonian`` with each of ``matched`` (B, V, D) as c, which gives B·V rows."""
    terms = terms_for(links.size)
    linear = links.num_qubits  # Only the first n terms depend on c.
    coefficients = np.repeat(_with_pulls(links, None).coefficients, matched.shape[1], axis=0)
    flat = matched.reshape(len(coefficients), -1)
    coefficients[:, :linear] = flat.take(terms.places[:linear], axis=1) * terms.weights[:linear]
    return IsingBatch(terms.support, coefficients)


def detection_offset(links: LinkBatch) -> Floats:
    """The mean normalised cost over all symbol vectors, shape (B,)."""
    variances = (4.0 ** np.array(links.size.widths) - 1) / 3
    spread = np.einsum("bii,i->b", links.normal_equations[0], variances)
    target = links.target
    if links.streams is not None:
        target = target - links.matrix @ _centres(links.size)
    offset = np.einsum("br,br->b", target, target) + spread
    if links.priors is not None:
        pulls = links.labels.own_qubits(links.priors.pulls, 0)
        offset += np.abs(pulls).sum(axis=1) / 2
    return offset


def normalized(hamiltonian: IsingBatch, normalization: str, gain: Floats | None) -> IsingBatch:
    """The Hamiltonians as they enter a circuit.

    ``gain`` is that of the links behind ``hamiltonian``, or None for a general operator.
    """
    if normalization == "none":
        return hamiltonian if gain is None else hamiltonian.scaled(gain**2)
    if normalization == "mean_diagonal":
        if gain is None:
            raise ValueError("normalization 'mean_diagonal' needs a MIMO detection problem")
        return hamiltonian
    size = np.abs(hamiltonian.coefficients).max(axis=1, initial=0)
    size[size == 0] = 1
    if normalization == "local_field":
        weights = hamiltonian.support.sum(axis=1) / hamiltonian.num_qubits
        size *= np.sqrt((hamiltonian.coefficients / size[:, None]) ** 2 @ weights)
    return hamiltonian.scaled(1 / np.where(size > 0, size, 1))
