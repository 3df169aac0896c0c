"""One detection problem, as an object that Qiskit pipelines can take apart."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_mimo.model import checks
from qiskit_mimo.model.batch import Inputs, LinkBatch
from qiskit_mimo.model.checks import Complexes, Floats
from qiskit_mimo.model.constellation import Constellations
from qiskit_mimo.model.hamiltonian import detection_hamiltonian, detection_offset
from qiskit_mimo.model.priors import KNOWN
from qiskit_mimo.model.programs import binary_digits, binary_objective

if TYPE_CHECKING:
    from qiskit.primitives import BitArray
    from qiskit.quantum_info import SparsePauliOp
    from qiskit_addon_opt_mapper import OptimizationProblem
    from qiskit_optimization import QuadraticProgram

_DROPPED_BY_QISKIT = 1e-8


class MIMODetectionProblem:
    """Find the symbols x that minimise ‖y − Hx‖².

    Qubit ``k·W + i`` is bit ``i`` (0 is the sign) of real dimension ``k`` of ``[Re x; Im x]``,
    in the reflected Gray code, with W bits per dimension. BPSK has no imaginary half. With a
    constellation for each stream, every dimension has the bits of its own, one after another.

    Args:
        channel: H, shape (Nr, Nt). It is copied.
        received: y, shape (Nr,) or (Nr, 1). It is copied.
        qam: The constellation of x, or a list with one for each stream.
        noise_variance: N0, per complex entry of y, if known.
        noise_covariance: C = E[n·nᴴ], shape (Nr, Nr), instead. The problem then holds H and y
            whitened, with N0 the mean of C's diagonal, so a cost is N0·(y − Hx)ᴴC⁻¹(y − Hx).
        prior: ln P(1) − ln P(0) of each bit, shape (Nt, k), or flat if ``qam`` is a list. Each bit
            that goes against its prior then costs N0 times its LLR's size, which makes a cost N0
            times the negative log posterior, up to a constant. That stops at an amount which the
            data cannot outweigh.

    >>> from qiskit_mimo import QAM
    >>> problem = MIMODetectionProblem([[1.0]], [2.9 - 1.2j], QAM(16))
    >>> problem.num_qubits
    4
    >>> problem.decode("1001")
    array([3.-1.j])
    """

    def __init__(
        self,
        channel: ArrayLike,
        received: ArrayLike,
        qam: Constellations,
        noise_variance: float | None = None,
        *,
        noise_covariance: ArrayLike | None = None,
        prior: ArrayLike | None = None,
    ) -> None:
        inputs = Inputs.checked(channel, received, qam, noise_variance, noise_covariance, prior)
        if inputs.shape:
            raise ValueError(
                "a problem takes one channel (Nr, Nt) and one received vector (Nr,), but they "
                f"form a batch of shape {inputs.shape}; give batches to a detector's detect()"
            )
        self._links = inputs.links(slice(1))

    def __repr__(self) -> str:
        rx, tx = self.channel.shape
        return f"<MIMODetectionProblem: {tx} tx, {rx} rx, {self.qam}, {self.num_qubits} qubits>"

    @property
    def channel(self) -> Complexes:
        """The channel matrix H, shape (Nr, Nt). It is read-only."""
        channel = self._links.channel[0]
        streams = self._links.streams
        return _read_only(channel if streams is None else channel / streams.units)

    @property
    def received(self) -> Complexes:
        """The received vector y, shape (Nr,). It is read-only."""
        links = self._links
        shift = 0 if links.streams is None else links.channel[0] @ links.streams.shift
        return _read_only(links.received[0] - shift)

    @property
    def qam(self) -> Any:
        """The constellation, or a tuple with one for each stream."""
        return self._links.qam if self._links.streams is None else self._links.streams.qams

    @property
    def noise_variance(self) -> float | None:
        """N0 per complex entry, or None."""
        noise = self._links.noise_variance
        return None if noise is None else float(noise[0])

    @property
    def prior(self) -> Floats | None:
        """The prior LLRs, in the shape that was given; None if there are none, or all are zero."""
        if (priors := self._links.priors) is None:
            return None
        prior = self._links.labels.llrs(priors.llrs[0])
        if not prior.any():
            return None
        return np.where(abs(prior) < KNOWN, prior, np.copysign(np.inf, prior))

    @property
    def num_qubits(self) -> int:
        """The bits of all symbols, which is Nt·log₂(order) for one constellation."""
        return self._links.num_qubits

    @property
    def cost_scale(self) -> float:
        """A cost's natural unit, which is the mean of diag G on the odd-integer lattice."""
        return float(self._links.gain[0] ** 2)

    def to_ising(self, *, normalized: bool = False) -> tuple[SparsePauliOp, float]:
        """The operator and offset for which eigenvalue + offset = :meth:`cost`.

        Args:
            normalized: Divide both by :attr:`cost_scale`, so that they have no units. Qiskit's
                Estimators drop terms below 1e-8, and a warning says when that would matter.
        """
        operator, offset = ising_of(self, 1.0 if normalized else self.cost_scale)
        sizes = np.abs(operator.coeffs)
        if sizes[sizes <= _DROPPED_BY_QISKIT].sum() > 1e-6 * sizes.sum():
            warnings.warn(
                "the operator has terms below 1e-8, which Qiskit's Estimators drop; use "
                "to_ising(normalized=True), and multiply results by cost_scale",
                stacklevel=2,
            )
        return operator, offset

    def cost(self, symbols: ArrayLike) -> Any:
        """‖y − Hx‖² and any prior's cost, of ``symbols`` (..., Nt), as a float or shape (...)."""
        x = checks.finite_array("symbols", symbols)
        if x.shape[-1:] != self.channel.shape[1:]:
            raise ValueError(
                f"symbols must have shape (..., {self.channel.shape[1]}), got {x.shape}"
            )
        costs = (np.abs(self.received - x @ self.channel.T) ** 2).sum(axis=-1)
        if (priors := self._links.priors) is None:
            return costs
        ranks = self._links.labels.ranks(x).reshape(1, -1, self._links.dimensions)
        return costs + self.cost_scale * priors.cost_of(ranks).reshape(x.shape[:-1])

    def decode(self, outcomes: ArrayLike | BitArray) -> Complexes:
        """The symbols, shape (..., Nt), that measurement outcomes stand for.

        Args:
            outcomes: A basis-state index, a bitstring (qubit 0 rightmost), an array of either,
                or a ``BitArray``, which gives shape (\\*shape, shots, Nt).
        """
        labels = self._links.labels
        return labels.symbols(labels.ranks_of_qubits(qubit_values(outcomes, self.num_qubits)))

    def to_quadratic_program(self) -> QuadraticProgram:
        """The exact QUBO, whose objective is :meth:`cost`. Needs the ``optimization`` extra.

        Variable ``k·W + i`` is bit ``i`` (0 is the highest) of dimension ``k`` in plain binary,
        not the Gray code of the qubits: read solutions with :meth:`decode_binary`.
        """
        optimization = checks.import_extra("qiskit_optimization", "optimization")
        return self._filled(optimization.QuadraticProgram("mimo_detection"))

    def to_optimization_problem(self) -> OptimizationProblem:
        """:meth:`to_quadratic_program` for qiskit-addon-opt-mapper (extra ``opt-mapper``)."""
        mapper = checks.import_extra("qiskit_addon_opt_mapper", "opt-mapper")
        return self._filled(mapper.OptimizationProblem("mimo_detection"))

    def _filled(self, program: Any) -> Any:
        """An empty ``program`` of either package, given this problem's variables and objective."""
        program.binary_var_list(self.num_qubits, name="b")
        program.minimize(*binary_objective(self._links))
        return program

    def decode_binary(self, variables: ArrayLike) -> Complexes:
        """The symbols (..., Nt) of solutions (..., num_qubits) of :meth:`to_quadratic_program`."""
        values = checks.finite_array("variables", variables, real=True)
        bits = np.rint(values)
        if values.shape[-1:] != (self.num_qubits,):
            raise ValueError(
                f"variables must have shape (..., {self.num_qubits}), got {values.shape}"
            )
        if np.abs(values - bits.clip(0, 1)).max() > 1e-5:
            raise ValueError("variables must hold only 0 and 1")
        lowest, digits = binary_digits(self._links.size)
        return self._links.labels.symbols(lowest + bits.astype(np.int64) @ digits.T)


def ising_of(problem: MIMODetectionProblem, scale: float) -> tuple[SparsePauliOp, float]:
    """The normalised operator and offset, times ``scale``."""
    operator = detection_hamiltonian(problem._links).scaled(np.array([scale])).operator()
    return operator, float(detection_offset(problem._links)[0] * scale)


def links_of(problems: Sequence[MIMODetectionProblem]) -> LinkBatch:
    """Stack problems that have the same ``batch_key``."""
    parts = [problem._links for problem in problems]
    first = parts[0]
    channel = np.concatenate([part.channel for part in parts])
    received = np.concatenate([part.received for part in parts])
    noise = _stacked([part.noise_variance for part in parts])
    prior = _stacked([part.prior for part in parts])
    return LinkBatch(channel, received, first.qam, noise, prior, None, first.streams)


def _stacked(arrays: list[Any]) -> Floats | None:
    """The arrays joined along their first axis, or None for a list of Nones."""
    return None if arrays[0] is None else np.concatenate(arrays)


def batch_key(problem: MIMODetectionProblem) -> tuple[object, ...]:
    """What problems must share to form one batch."""
    links = problem._links
    return links.channel.shape, links.size, links.noise_variance is None, links.prior is None


def problems_of(links: LinkBatch) -> list[MIMODetectionProblem]:
    """A copy of each link of a batch, as a problem."""
    problems = [object.__new__(MIMODetectionProblem) for _ in range(len(links))]
    rows = np.arange(len(links))[:, None]  # An array as the index copies, and a slice would not.
    for row, problem in zip(rows, problems, strict=True):
        problem._links = links[row]
        problem._links.repeats = None
    return problems


def checked_problem(problem: object) -> MIMODetectionProblem:
    """``problem`` itself, if it is one."""
    if not isinstance(problem, MIMODetectionProblem):
        raise ValueError(f"problem must be a MIMODetectionProblem, got {type(problem).__name__}")
    return problem


def _read_only(view: Complexes) -> Complexes:
    view.flags.writeable = False
    return view


def qubit_values(outcomes: ArrayLike | BitArray, num_qubits: int) -> NDArray[np.uint8]:
    """The value of each qubit (..., n), from indices, bitstrings or a ``BitArray``."""
    from qiskit.primitives import BitArray

    if isinstance(outcomes, BitArray):
        if outcomes.num_bits != num_qubits:
            raise ValueError(f"outcomes has {outcomes.num_bits} bits, not {num_qubits}")
        return np.unpackbits(outcomes.array, axis=-1)[..., ::-1][..., :num_qubits]
    if not isinstance(outcomes, np.ndarray) or outcomes.dtype.kind != "i" or num_qubits > 62:
        # Python integers, because indices may pass 64 bits.
        items = np.array(outcomes, dtype=object)
        indices = [_index(item, num_qubits) for item in items.flat]
        outcomes = np.array(indices, dtype=object).reshape(items.shape)
    if outcomes.size == 0:
        raise ValueError("outcomes is empty")
    if int(outcomes.min()) < 0 or int(outcomes.max()) >> num_qubits:
        raise ValueError(f"outcomes must be basis-state indices from 0 to 2**{num_qubits} - 1")
    return ((outcomes[..., None] >> np.arange(num_qubits)) & 1).astype(np.uint8)


def _index(item: object, num_qubits: int) -> int:
    """The basis-state index of one outcome, which is a bitstring or an integer."""
    if isinstance(item, str) and len(item) == num_qubits and set(item) <= {"0", "1"}:
        return int(item, 2)
    if isinstance(item, numbers.Integral) and not isinstance(item, bool):
        return int(item)
    raise ValueError(
        f"outcomes must hold integers or bitstrings of {num_qubits} bits, got {item!r}"
    )
