"""Spread a batch over the cores.

Kernels release the GIL, so plain threads suffice. Unlike Numba's parallel loops they are safe
after a fork and when the caller has threads of its own.
"""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numba

_OPERATIONS_PER_PIECE = 1_000_000


def spans(count: int, size: int) -> Iterator[slice]:
    """Cut ``range(count)`` into consecutive slices of at most ``size``."""
    size = max(size, 1)
    return (slice(first, min(first + size, count)) for first in range(0, count, size))


def covers(rows: slice, count: int) -> bool:
    """Whether a slice takes all of ``count`` items, so that no copy is needed."""
    return rows.indices(count) == (0, count, 1)


def run_parallel(
    work: Callable[[slice], object], count: int, operations: float, max_threads: int | None = None
) -> None:
    """Call ``work`` on slices that cover ``range(count)``.

    ``operations`` is a rough cost of one item, so that small jobs stay on the calling thread.
    """
    pieces = min(count, int(count * operations / _OPERATIONS_PER_PIECE))
    threads = min(numba.get_num_threads(), pieces, max_threads or pieces) if pieces > 1 else 1
    if threads == 1:
        work(slice(0, count))
        return
    # Large pieces first and small ones last: few calls, and the threads finish together.
    pending, first = deque[slice](), 0
    while first < count:
        stop = min(first + max((count - first) // (2 * threads), count // pieces), count)
        pending.append(slice(first, stop))
        first = stop

    def drain() -> None:
        try:
            while True:
                try:
                    rows = pending.popleft()
                except IndexError:
                    return
                work(rows)
        finally:
            pending.clear()  # After an error or Ctrl-C, the other threads stop too.

    with ThreadPoolExecutor(threads - 1) as pool:
        helpers = [pool.submit(drain) for _ in range(threads - 1)]
        drain()
    for helper in helpers:
        helper.result()


@contextmanager
def single_threaded() -> Iterator[None]:
    """Keep kernels called from this thread on this thread."""
    before = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        yield
    finally:
        numba.set_num_threads(before)
