"""Spread a batch over the cores.

Kernels release the GIL, so plain threads suffice. Unlike Numba's parallel loops they are safe
after a fork and when the caller has threads of its own.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

_T = TypeVar("_T")
_Arrays = TypeVar("_Arrays", bound=tuple[Any, ...])

_OPERATIONS_PER_PIECE = 1_000_000
# Python sees Ctrl-C only between pieces, so none may be long.
_MOST_OPERATIONS_PER_PIECE = 200_000_000
_POLL_SECONDS = 0.05


class _ThreadSettings(threading.local):
    stops: tuple[threading.Event, ...] = ()
    alone = False


_this_thread = _ThreadSettings()


class Stopped(BaseException):
    """Ends a thread's work, after Ctrl-C or an error in the thread that waits for it."""


@contextmanager
def stopping_at(*events: threading.Event) -> Iterator[None]:
    """Make kernels called from this thread raise ``Stopped`` once one of ``events`` is set."""
    before = _this_thread.stops
    _this_thread.stops = (*before, *events)
    try:
        yield
    finally:
        _this_thread.stops = before


def _check_stops() -> None:
    for stop in _this_thread.stops:
        if stop.is_set():
            raise Stopped


def run_watched(work: Callable[[NDArray[np.int64]], _T]) -> _T:
    """Run a kernel of unknown length, which must return soon after its flag becomes nonzero."""
    flag = np.zeros(1, np.int64)
    with ThreadPoolExecutor(1) as pool:
        try:
            future = pool.submit(work, flag)
            while not wait([future], _POLL_SECONDS).done:
                _check_stops()
            return future.result()
        finally:
            flag[0] = 1


def spans(count: int, size: int) -> Iterator[slice]:
    """Cut ``range(count)`` into consecutive slices of at most ``size``."""
    if 0 < count <= size:
        return iter((slice(0, count),))
    size = max(size, 1)
    return (slice(first, min(first + size, count)) for first in range(0, count, size))


def joined(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """The results of ``spans`` as one array, with no copy if there was only one."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def rows_of(arrays: _Arrays, rows: slice) -> _Arrays:
    """The same rows of every array in a named tuple."""
    if covers(rows, len(arrays[0])):
        return arrays
    return type(arrays)(*(array[rows] for array in arrays))


def covers(rows: slice, count: int) -> bool:
    """Whether a slice takes all of ``count`` items, so that no copy is needed."""
    return rows.indices(count) == (0, count, 1)


def thread_count() -> int:
    """How many threads a kernel called from this thread may use."""
    if _this_thread.alone:
        return 1
    try:
        numba.threading_layer()
    except ValueError:
        # Asking Numba would start its thread pool, which fixes the multiprocessing start method.
        count = numba.config.NUMBA_NUM_THREADS
    else:
        count = numba.get_num_threads()
    # Other packages, such as Braket, write −1 there for all cores.
    return int(count if count >= 1 else numba.config.NUMBA_DEFAULT_NUM_THREADS)


def run_parallel(
    work: Callable[[slice], object],
    count: int,
    operations: float,
    max_threads: int | None = None,
    pool: Executor | None = None,
) -> None:
    """Call ``work`` on slices that cover ``range(count)``.

    ``operations`` is a rough cost of one item, so that small jobs stay on the calling thread.
    ``work`` may call this again: only the outermost call with enough items starts threads.
    A caller with many short steps gives a ``pool``, to start them only once.
    """
    if _this_thread.stops:
        _check_stops()
    if count <= 1 or count * operations < 2 * _OPERATIONS_PER_PIECE:
        work(slice(0, count))
        return
    pieces = min(count, int(count * operations / _OPERATIONS_PER_PIECE))
    threads = min(thread_count(), pieces, max_threads or pieces)
    largest = max(1, int(_MOST_OPERATIONS_PER_PIECE / operations))
    if threads == 1:
        for rows in spans(count, largest):
            _check_stops()
            work(rows)
        return
    pending = _shrinking_pieces(count, threads, count // pieces, largest)
    stop, inherited, errors = threading.Event(), _this_thread.stops, []

    def drain() -> None:
        """Do pending pieces until none is left, or until a thread has failed."""
        try:
            with single_threaded(), stopping_at(*inherited, stop):
                while True:
                    _check_stops()
                    try:
                        rows = pending.popleft()
                    except IndexError:
                        return
                    work(rows)
        except BaseException as error:  # After an error or Ctrl-C, the other threads stop too.
            errors.append(error)
            stop.set()

    with nullcontext(pool) if pool else ThreadPoolExecutor(threads - 1) as running:
        try:
            helpers = [running.submit(drain) for _ in range(threads - 1)]
            drain()
            wait(helpers)
        finally:
            stop.set()
    if errors:
        raise errors[0]


def _shrinking_pieces(count: int, threads: int, smallest: int, largest: int) -> deque[slice]:
    """Slices of ``range(count)``, each between the ``smallest`` and the ``largest`` size.

    Large ones first need few calls, and small ones last let the threads finish together.
    """
    pieces, first = deque[slice](), 0
    while first < count:
        size = min(max((count - first) // (2 * threads), smallest), largest)
        pieces.append(slice(first, min(first + size, count)))
        first += size
    return pieces


@contextmanager
def single_threaded() -> Iterator[None]:
    """Keep kernels called from this thread on this thread."""
    before, _this_thread.alone = _this_thread.alone, True
    try:
        yield
    finally:
        _this_thread.alone = before
