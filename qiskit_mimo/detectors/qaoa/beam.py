"""The beam search behind ``BlockQAOA``."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.detectors.base import Decisions, slice_size
from qiskit_mimo.detectors.classical.kbest import choose_candidate
from qiskit_mimo.detectors.llrs import finished_llrs
from qiskit_mimo.detectors.qaoa.pipeline import Engine, Pipeline
from qiskit_mimo.execution.batch import USE_BLOCKS
from qiskit_mimo.execution.device import dry_run
from qiskit_mimo.execution.device.jobs import NO_RECOVERY, Recovery
from qiskit_mimo.model.batch import Inputs, LinkBatch, LinkSize
from qiskit_mimo.model.checks import Complexes, Floats, Integers
from qiskit_mimo.model.constellation import QAM
from qiskit_mimo.model.linalg import sorted_qr, unsorted
from qiskit_mimo.model.noise_check import credible_noise, take_noise_on_trust


@dataclass
class BeamSearch(Engine):
    """The ``Engine`` of ``BlockQAOA``. ``llr_clip`` is None if no LLRs are wanted."""

    pipeline: Pipeline
    block_qubits: int
    candidates: int
    llr_clip: float | None

    journal_ending = ""

    def sizes(self, size: LinkSize) -> list[LinkSize]:
        """That of a whole block, and that of the last one if it is smaller."""
        width = min(size.tx, self._block_antennas(size.qam))
        return [LinkSize(tx, size.qam) for tx in (width, size.tx % width) if tx]

    def slice_size(self, inputs: Inputs) -> int:
        """How many links to decide at once. Blocks that are too large are refused."""
        pipeline, tx = self.pipeline, inputs.channel.shape[-1]
        block = self.sizes(LinkSize(tx, inputs.qam))[0]
        try:
            pipeline.check_run(block)
        except ValueError as error:
            cause = str(error).removesuffix(USE_BLOCKS)
            raise ValueError(f"block_qubits is too large: {cause}") from None
        if pipeline.runner.packs_jobs:
            return inputs.count
        planned = pipeline.links_at_once(block) // self.candidates
        return min(slice_size(inputs), 2**21 // (self.candidates**2 * tx), planned, 1024)

    def dry_run(self, links: LinkBatch) -> dry_run.DryRun:
        """The cost with every place of the beam filled."""
        tx, width, stages = links.size.tx, self._block_antennas(links.qam), []
        for stop in range(tx, 0, -width):
            most = min(self.candidates, links.qam.order ** (tx - stop))
            channel = np.ascontiguousarray(links.channel[..., : min(width, stop)])
            block = LinkBatch(channel, links.received, links.qam, links.noise_variance)
            stages.append(self.pipeline.dry_run(block[np.repeat(np.arange(len(links)), most)]))
        return dry_run.total(stages)

    def decide(self, links: LinkBatch, recovery: Recovery = NO_RECOVERY) -> Decisions:
        """Search stage by stage. A journal is a folder, with a file for each stage."""
        tx, width, clip = links.size.tx, self._block_antennas(links.qam), self.llr_clip
        if clip is not None:
            links.noise("soft=True")
        if recovery.journal is not None:
            self.pipeline.runner.check_jobs()
            recovery.open_folder()
            recovery = self.pipeline.recorder.described_in(recovery)
        if tx <= width:
            whole = replace(self.pipeline, llr_clip=clip)
            return whole.decide(links, recovery.inside("stage-1.jsonl"))
        beam = _Beam(links)
        for stage, stop in enumerate(range(tx, 0, -width)):
            block = slice(max(stop - width, 0), stop)
            problems = take_noise_on_trust(beam.problems(block))
            ranks, used = self._proposals(problems, recovery.inside(f"stage-{stage + 1}.jsonl"))
            # The last stage keeps every extension: the true cost judges them, not the QR's.
            beam.extend(block, problems, ranks, used, self.candidates if block.start else None)
        symbols = unsorted(beam.symbols.transpose(0, 2, 1), beam.order).transpose(0, 2, 1)
        # A place that no sample filled repeats the best candidate.
        symbols = np.where(np.isfinite(beam.costs)[..., None], symbols, symbols[:, :1])
        ranks = links.within_streams(links.axes.ranks(symbols))
        best, llrs = choose_candidate(links, ranks, clip is not None)
        return best, None if llrs is None or clip is None else finished_llrs(links, llrs, clip)

    def _proposals(self, problems: LinkBatch, recovery: Recovery) -> tuple[Integers, NDArray[Any]]:
        """Each problem's cheapest distinct samples, (P, K, D), and which places are used."""
        found = []
        for _, links in self.pipeline.slices(problems, recovery):
            parts = self.pipeline.sample([(links, np.arange(len(links)))], recovery)
            found += [part.cheapest(self.candidates) for part in parts]
        ranks, used = zip(*found, strict=True)
        return np.concatenate(ranks), np.concatenate(used)

    def _block_antennas(self, qam: QAM) -> int:
        each = self.pipeline.designer.most_qubits(LinkSize(1, qam))
        if self.block_qubits < each:
            raise ValueError(
                f"block_qubits must be at least {each}, the qubits of one symbol; "
                f"got {self.block_qubits}"
            )
        return self.block_qubits // each


class _Beam:
    """Each link's candidates, in the order of its QR decomposition, the cheapest first.

    Attributes:
        symbols: (B, K, Nt), zero where undecided.
        costs: (B, K), infinite for an empty place.
    """

    def __init__(self, links: LinkBatch) -> None:
        self.links = links
        axes, gain = links.axes, links.gain
        matrix: NDArray[Any]
        target: NDArray[Any]
        if axes.per_symbol == 1:  # Real symbols: the real form has twice the rows to work with.
            matrix, target = links.matrix, links.target
        else:
            matrix = links.channel * (axes.unit / gain)[:, None, None]
            target = links.received / gain[:, None]
        noise = None if links.noise_variance is None else credible_noise(links)
        ridge = None if noise is None else noise / axes.energy
        self.noise = None if noise is None else 2 * noise
        upper, target, self.order = sorted_qr(matrix, target, ridge)
        self.upper, self.target = upper.astype(complex) / axes.unit, target
        self.symbols: Complexes = np.zeros((len(links), 1, upper.shape[2]), complex)
        self.costs: Floats = np.zeros((len(links), 1))

    def problems(self, block: slice) -> LinkBatch:
        """One small problem per live candidate, with the decided symbols subtracted."""
        link, place = np.nonzero(np.isfinite(self.costs))
        decided = np.einsum("bit,bkt->bki", self.upper[:, block], self.symbols)
        links = self.links
        prior = None if links.prior is None else links.prior[link[:, None], self.order[link, block]]
        return LinkBatch(
            np.ascontiguousarray(self.upper[link, block, block]),
            np.ascontiguousarray(self.target[link, block] - decided[link, place]),
            links.qam,
            None if self.noise is None else self.noise[link],
            prior,
            None if links.repeats is None else links.repeats[link],
        )

    def extend(
        self,
        block: slice,
        problems: LinkBatch,
        ranks: Integers,
        used: NDArray[Any],
        keep: int | None,
    ) -> None:
        """Extend each candidate with each proposal for its problem, and ``keep`` the cheapest.

        The proposals are ``ranks`` (problems, C, D), of which ``used`` marks the real samples.
        """
        axes, live = problems.axes, np.isfinite(self.costs)
        each = ranks.shape[1]
        symbols = axes.symbols(ranks)
        errors = problems.received[:, None] - np.einsum("pit,pct->pci", problems.channel, symbols)
        added = np.full((*live.shape, each), np.inf)
        costs = (np.abs(errors) ** 2).sum(axis=2)
        if self.links.priors is not None:
            link, tx = np.nonzero(live)[0], self.order.shape[1]
            block_axes = np.hstack(
                [self.order[link, block] + part * tx for part in range(axes.per_symbol)]
            )
            by_axis = self.links.priors.costs[link[:, None, None], block_axes[:, None], ranks]
            costs += by_axis.sum(axis=2)
        added[live] = np.where(used, costs, np.inf)
        proposed = np.zeros((*added.shape, symbols.shape[2]), complex)
        proposed[live] = symbols
        totals = (self.costs[..., None] + added).reshape(len(live), -1)
        chosen = np.argsort(totals, axis=1, kind="stable")[:, :keep]
        link = np.arange(len(live))[:, None]
        parent, child = np.divmod(chosen, each)
        self.costs, self.symbols = totals[link, chosen], self.symbols[link, parent]
        self.symbols[..., block] = proposed[link, parent, child]
