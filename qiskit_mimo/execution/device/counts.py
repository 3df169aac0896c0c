"""A job's result as the counts that a journal holds, and those counts as samples."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from qiskit_mimo.execution.batch import Origin, Part, Samples, Workload
from qiskit_mimo.execution.device.journal import JobRecord, Journal
from qiskit_mimo.execution.simulator.trajectories import tally


def counts_in(result: Any, record: JobRecord, workloads: Sequence[Workload]) -> list[Any]:
    """One [outcomes, counts] pair for each copy of each circuit of a job."""
    if len(result) != len(record.spans):
        raise ValueError(f"the job has {len(result)} results for {len(record.spans)} pubs")
    tables = []
    for pub, (number, first, stop), tiling in zip(
        result, record.spans, record.tilings, strict=True
    ):
        batch = workloads[number].batch
        circuits = (stop - first) * batch.per_problem
        outcomes = tiling.outcomes(pub, circuits, batch.num_qubits)
        by_slot = tally(outcomes.reshape(circuits * tiling.copies, -1), 1)
        tables += [table.tolist() for table in by_slot.tables()]
    return tables


def collected_parts(journal: Journal, workloads: Sequence[Workload]) -> list[Part]:
    """The samples of each span of every job whose counts the journal holds."""
    collected = (record for record in journal.jobs if record.counts is not None)
    return [part for record in collected for part in _parts_of(record, workloads)]


def _parts_of(record: JobRecord, workloads: Sequence[Workload]) -> Iterator[Part]:
    counts = record.counts or []
    # For each span, the pairs that each of its problems has.
    pairs = [
        workloads[number].batch.per_problem * (tiling.copies if record.by_copy else 1)
        for (number, _, _), tiling in zip(record.spans, record.tilings, strict=True)
    ]
    expected = sum(
        n * (stop - first) for n, (_, first, stop) in zip(pairs, record.spans, strict=True)
    )
    if expected != len(counts):
        raise ValueError(f"job {record.id} has {len(counts)} circuits, not {expected}")
    tables = iter(counts)
    for place, (number, first, stop) in enumerate(record.spans):
        tiling, per_problem = record.tilings[place], workloads[number].batch.per_problem
        size = (stop - first) * pairs[place]
        samples = Samples.from_counts(list(islice(tables, size)), pairs[place])
        first_tiles = by_slot = None
        if tiling.tiles > 1 and (record.by_copy or tiling.copies == 1):
            first_tiles = tiling.first_tiles(stop - first, per_problem)
            if record.first_tiles is not None:
                first_tiles = np.array(record.first_tiles[place])
        if pairs[place] > per_problem:
            by_slot = samples
            shots = np.repeat(by_slot.outcomes, by_slot.counts)
            samples = tally(shots.reshape((stop - first) * per_problem, -1), per_problem)
        origin = Origin(record.setups[place], tiling.tiles, first_tiles, by_slot)
        yield Part(number, slice(first, stop), samples, record.id, origin)
