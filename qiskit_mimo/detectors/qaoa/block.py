"""Detect a large link with many small circuits."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from qiskit_mimo.detectors.base import Detection, Steps, with_arguments
from qiskit_mimo.detectors.qaoa.beam import BeamSearch
from qiskit_mimo.detectors.qaoa.design import Pinned
from qiskit_mimo.detectors.qaoa.engine import QAOADetector, pipeline_of
from qiskit_mimo.detectors.qaoa.linear_ramp import LinearRampQAOA
from qiskit_mimo.detectors.qaoa.on_windows import OnWindows
from qiskit_mimo.detectors.qaoa.solver import FixedAngleSolver
from qiskit_mimo.execution.device.jobs import Recovery
from qiskit_mimo.model import checks
from qiskit_mimo.model.batch import Inputs
from qiskit_mimo.model.checks import PathLike, Seed
from qiskit_mimo.model.constants import constant, seed_field
from qiskit_mimo.model.constellation import Constellations
from qiskit_mimo.native.lazy import lazy

DEFAULT_SHOTS = 512


@dataclass(frozen=True, repr=False)
class BlockQAOA(QAOADetector):
    """A beam search over blocks of antennas, in which QAOA proposes each block's symbols.

    The sorted, MMSE-regularised QR decomposition of the channel is cut into blocks from the
    last row up. At each stage every surviving candidate gets a small problem of its own, and is
    extended with that problem's cheapest distinct samples. All problems of a stage go out
    together. The survivor with the least ‖y − Hx‖² wins.

    Args:
        solver: Samples the blocks: any fixed-angle solver, its mean field or an ``IsingDetector``.
            By default ``LinearRampQAOA(shots=512)``.
            A ``decision`` applies only to a problem that fits one block, which it simply solves.
        block_qubits: The most qubits in a circuit. A block holds whole symbols, and with
            ``WindowQAOA`` or ``LatticeQAOA`` it has one antenna for every two of these qubits.
        candidates: The survivors of each stage, at most 1,024.
        seed: Replaces the solver's seed, unless None.
        soft: Also give max-log LLRs from the last stage's extensions. This needs the noise
            variance.
        llr_clip: LLRs are clipped to ± this.

    >>> import qiskit_mimo as qm
    >>> links = qm.random_links(1, qm.QAM(16), 30, tx=10, rx=10, seed=1)
    >>> detector = qm.BlockQAOA(qm.LatticeQAOA(shots=16), block_qubits=8, seed=1)
    >>> bool((detector.detect(*links.observed).symbols == links.symbols).all())
    True
    """

    solver: FixedAngleSolver | OnWindows | None = None
    block_qubits: int = constant(checks.integer, 1, default=16)
    candidates: int = constant(checks.integer, 1, 1024, default=8)
    seed: Seed = seed_field()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.solver is not None and not isinstance(self.solver, FixedAngleSolver | OnWindows):
            raise ValueError(
                f"solver must be a solver with fixed angles or None, got {self.solver!r}"
            )
        self._engine()

    @lazy
    def _cache(self) -> QAOADetector:
        given = self.solver or LinearRampQAOA(shots=DEFAULT_SHOTS)
        seed = given.seed if self.seed is None else self.seed
        return with_arguments(given, seed=seed, soft=False, llr_clip=self.llr_clip)

    def _sampling(self) -> QAOADetector:
        return self._cache

    def _engine(self, pinned: Pinned | None = None) -> BeamSearch:
        pipeline = pipeline_of(self._cache, pinned)
        return BeamSearch(pipeline, self.block_qubits, self.candidates, self._clip_if_soft())

    def detect(
        self,
        channel: ArrayLike,
        received: ArrayLike,
        qam: Constellations,
        noise_variance: ArrayLike | None = None,
        *,
        noise_covariance: ArrayLike | None = None,
        prior: ArrayLike | None = None,
        journal: PathLike | None = None,
        service: Any = None,
        abandon: Collection[str] = (),
    ) -> Detection:
        """Recover the symbols x from y = Hx + n. Leading axes are a batch, and broadcast.

        Args:
            channel: H, shape (..., Nr, Nt).
            received: y, shape (..., Nr), or columns (..., Nr, 1).
            qam: The constellation of x, or a list with one for each stream.
            noise_variance: N0 per complex entry of y. Without it the QR is not regularised.
            noise_covariance: E[n·nᴴ], shape (..., Nr, Nr), instead of ``noise_variance``.
            prior: ln P(1) − ln P(0) of each bit, shape (..., Nt, k); infinite for a known bit.
            journal: A folder for one job journal a stage. Calling again resumes from it.
            service: Finds recorded jobs by id. By default the service of the sampler's backend.
            abandon: Ids of recorded jobs, of any stage, that are lost for good.
        """
        recovery = Recovery(journal, service, abandon)
        given: dict[str, Any] = {"noise_covariance": noise_covariance, "prior": prior}
        if journal is None:
            return super().detect(channel, received, qam, noise_variance, **given)
        inputs = Inputs.checked(channel, received, qam, noise_variance, **given)
        engine = self._engine(self._pinned())
        engine.slice_size(inputs)  # It refuses blocks that are too large.
        all_at_once = Steps(lambda _: inputs.count, partial(engine.decide, recovery=recovery))
        return self._detection(inputs, all_at_once)
