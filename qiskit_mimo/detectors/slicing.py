"""The one place that cuts a batch of links into slices, each of which fits in memory."""

from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.model.batch import LinkBatch
from qiskit_mimo.model.checks import Integers
from qiskit_mimo.native.streams import earlier_copies, row_hashes
from qiskit_mimo.native.threads import joined, spans

# Links are hashed in parts of at least this many, since a tiny part costs more than its links.
_LEAST_HASHED = 256


def in_slices(
    links_at: Callable[[slice], LinkBatch],
    count: int,
    size: int,
    *,
    draws_samples: bool = True,
    seen: Counter[int] | None = None,
) -> Iterator[tuple[slice, LinkBatch]]:
    """The rows of each slice of ``size`` links, with the links that ``links_at`` gives for them.

    A link's random stream comes from its numbers, and from how many copies of it came before. If
    the detector ``draws_samples``, those are counted over the whole batch, so that the slices draw
    what the whole would. The links that earlier batches have ``seen`` count as copies too.
    """
    repeats = None
    if count and draws_samples and (size < count or seen is not None):
        parts = spans(count, max(size, _LEAST_HASHED))
        hashes = joined([row_hashes(links_at(rows).identity) for rows in parts])
        repeats = earlier_copies(hashes) if seen is None else copies_seen(hashes, seen)
    for rows in spans(count, size):
        links = links_at(rows)
        if repeats is not None and links.repeats is None:
            links.repeats = repeats[rows]
        yield rows, links


def copies_seen(hashes: NDArray[np.uint64], seen: Counter[int]) -> Integers:
    """How often each of ``hashes`` came before, here or in ``seen``, to which they are added."""
    before = np.array([seen[each] for each in hashes.tolist()], np.int64)
    seen.update(hashes.tolist())
    return before + earlier_copies(hashes)
